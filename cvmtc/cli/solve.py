"""The command that solves a finite model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import click

import cvmtc
from cvmtc.cli import bundles, options
from cvmtc.cli.bundles import Reading
from cvmtc.cli.lists import REAL, REALS
from cvmtc.errors import InputError, scales
from cvmtc.files import write_atomically
from cvmtc.output.report import Report, rows_of
from cvmtc.tabular import to_csv

_COLUMNS = (
    "beta", "spins", "cluster", "log_z", "free_energy", "energy", "entropy", "magnetization", "sweeps", "residual",
    "solver", "status", "temperature", "edwards_anderson", "note",
)  # fmt: skip


@click.command(
    epilog=options.examples(
        "solve sample.txt --beta 0.4 --marginals m.csv",
        "solve sample.txt --temperatures 1.5:3.5:21 --plot curves.png",
        "solve model.uai --cluster pair",
    )
)
@click.argument("file")
@click.option("--beta", type=REALS, help="One or more inverse temperatures; 1 by default for UAI and .fg files.")
@click.option("--temperatures", type=REALS, help="Instead of --beta: 2,2.5,3 or 1.5:3.5:41 (start, stop, count).")
@click.option(
    "--cluster", metavar="NAME", help="pair, triangle, plaquette, cube, 3x3, loops:N or exact; else short loops."
)
@options.together(options.regions, bundles.reading)
@click.option("--marginals", metavar="FILE", help="Write each site's magnetization as CSV.")
@click.option("--correlations", metavar="FILE", help="Write each bond's correlation as CSV.")
@click.option(
    "--solver", type=options.one_of("4m", "damped", "anderson", "newton", "double-loop"), help="Use only this one."
)
@click.option("--tolerance", type=REAL, default="1e-9", help="For the undamped residual; 1e-9 by default.")
@click.option("--max-sweeps", type=int, default=50_000, metavar="N", help="Give up after this many; 50,000 by default.")
@click.option("--threads", type=int, metavar="N", help="By default, one for each core, up to 8.")
@options.plot("the curves over temperature")
@options.reporting
def solve(
    file: str,
    beta: list[float] | None,
    temperatures: list[float] | None,
    marginals: str | None,
    correlations: str | None,
    plot: str | None,
    cluster: str | None,
    regions: str | None,
    reading: Reading,
    solver: str | None,
    tolerance: float,
    max_sweeps: int,
    threads: int | None,
) -> Report:
    """Solve a finite model: ln Z and marginals.

    FILE is an edge list (`i j J` a line, `i i h` for a field), a matrix (text, .mtx, .npy, .npz), a graph (networkx's
    edge list, GraphML), dimod's COO or JSON, or a UAI, .LG or libDAI .fg file; - is standard input.
    """
    if beta and temperatures:
        raise InputError("give either --beta or --temperatures, not both")
    betas = [1 / T for T in scales("temperature", temperatures)] if temperatures else beta
    model = reading.read(file)
    solutions = cvmtc.solve_many(
        model,
        betas,
        cluster=cluster,
        regions=regions,
        solver=solver,
        tolerance=tolerance,
        max_sweeps=max_sweeps,
        threads=threads,
        strict=False,
    )
    if temperatures:
        solutions = [replace(solution, temperature=T) for solution, T in zip(solutions, temperatures, strict=True)]
    if marginals:
        _write_each(marginals, ("site", "magnetization"), [model.labels], solutions, "magnetizations")
    if correlations:
        ends = [[model.labels[site] for site in end] for end in model.bonds.T.tolist()]
        _write_each(correlations, ("i", "j", "correlation"), ends, solutions, "correlations")
    if plot:
        from cvmtc.plots.thermodynamics import plot_solutions

        plot_solutions(solutions, plot)
    styles = {"residual": "{:.1e}".format}
    return Report(_COLUMNS, rows_of(solutions, _COLUMNS), details=("temperature", "edwards_anderson"), styles=styles)


def _write_each(
    path: str, columns: tuple[str, ...], keys: list[Any], solutions: list[cvmtc.Solution], name: str
) -> None:
    """A row for each site or bond; with several temperatures, a last column says which."""
    several = len(solutions) > 1

    def rows() -> Iterator[tuple[object, ...]]:
        for solution in solutions:
            values = getattr(solution, name)
            for row in zip(*keys, [None] * len(keys[0]) if values is None else values.tolist(), strict=True):
                yield (*row, solution.beta) if several else row

    write_atomically(path, to_csv((*columns, "beta") if several else columns, rows()))
