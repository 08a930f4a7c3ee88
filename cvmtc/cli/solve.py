"""The command `solve`: a row for each temperature of a finite model, and files of its marginals and correlations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import click

import cvmtc
from cvmtc.cli import bundles, options
from cvmtc.cli.bundles import Reading
from cvmtc.cli.delivery import FinishedRows
from cvmtc.cli.help import CONDITIONS, METHOD, OUTPUT, RUNNING, command
from cvmtc.cli.lists import REAL, REALS
from cvmtc.errors import InputError, scales
from cvmtc.output.report import Report, rows_of
from cvmtc.tabular import to_csv

if TYPE_CHECKING:
    from cvmtc.arrays import Array

_COLUMNS = (
    "beta", "spins", "cluster", "log_z", "free_energy", "energy", "entropy", "magnetization", "sweeps", "residual",
    "solver", "status", "temperature", "edwards_anderson", "note",
)  # fmt: skip
_DETAILS = ("temperature", "edwards_anderson")


@command(
    "solve sample.txt --beta 0.4 --marginals m.csv",
    "solve sample.txt --temperatures 1.5:3.5:21 --plot curves.png",
    "solve model.uai --cluster pair",
)
@click.argument("file")
@CONDITIONS.option("--beta", type=REALS, help="One or more inverse temperatures; 1 by default for UAI and .fg files.")
@CONDITIONS.option("--temperatures", type=REALS, help="Instead of --beta: 2,2.5,3 or 1.5:3.5:41 (start, stop, count).")
@METHOD.option(
    "--cluster",
    metavar="NAME",
    help="pair (Bethe), triangle, plaquette, cube, 3x3, loops:N or exact. By default, the model's short loops.",
)
@options.together(options.regions, bundles.reading)
@OUTPUT.option("--marginals", metavar="FILE", help="Write each site's magnetization, or probabilities, as CSV.")
@OUTPUT.option("--correlations", metavar="FILE", help="Write each bond's correlation as CSV.")
@METHOD.option(
    "--solver", type=options.one_of("4m", "damped", "anderson", "newton", "double-loop"), help="Use only this solver."
)
@METHOD.option(
    "--tolerance", type=REAL, default="1e-9", help="The undamped residual that counts as converged; 1e-9 by default."
)
@METHOD.option("--max-sweeps", type=int, default=50_000, metavar="N", help="Give up after N sweeps; 50,000 by default.")
@RUNNING.option("--threads", type=int, metavar="N", help="How many threads; by default one for each core, up to 8.")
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
    # A temperature is printed as it was typed: 1 / beta can differ in the last digit.
    temperature_at = {1 / T: T for T in temperatures or []}

    def report_of(solutions: list[cvmtc.Solution], start: int) -> Report:
        table = [
            {**row, "temperature": temperature_at.get(solution.beta, solution.temperature)}
            for row, solution in zip(rows_of(solutions, _COLUMNS), solutions, strict=True)
        ]
        writers = {marginals: _marginals_text, correlations: _correlations_text}
        files = {path: partial(text, model, solutions, rows.total > 1) for path, text in writers.items() if path}
        return Report(_COLUMNS, table, details=_DETAILS, styles={"residual": "{:.1e}".format}, attachments=files)

    rows = FinishedRows(len(betas or [1.0]), report_of)
    compute = partial(
        cvmtc.solve_many,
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
    rows.gather(compute)
    if plot:
        from cvmtc.plots.thermodynamics import plot_solutions

        plot_solutions(rows.results, plot)
    return rows.report()


def _marginals_text(model: cvmtc.Model, solutions: list[cvmtc.Solution], is_list: bool) -> str:
    """The CSV of `--marginals`. If some variable has more than two states, it has a column for each state."""
    states = [] if model.states is None or model.states.max() <= 2 else range(model.states.max())
    columns = ("site", "magnetization", *(f"p_{state}" for state in states))
    return _csv_of_each(columns, [model.labels], solutions, _marginals, is_list)


def _correlations_text(model: cvmtc.Model, solutions: list[cvmtc.Solution], is_list: bool) -> str:
    """The CSV of `--correlations`."""
    ends = [[model.labels[site] for site in end] for end in model.bonds.T.tolist()]
    columns = ("i", "j", "correlation")
    return _csv_of_each(columns, ends, solutions, lambda solution: _cells(solution.correlations), is_list)


def _cells(values: Array | None) -> list[list[Any]]:
    """A list of one column, with gaps where a variable is no spin; an empty list if there is no answer."""
    if values is None:
        return []
    return [[None if math.isnan(value) else value for value in values.tolist()]]


def _marginals(solution: cvmtc.Solution) -> list[list[Any]]:
    """The columns of one solution: the magnetizations, and perhaps the probability of each state."""
    columns, states = _cells(solution.magnetizations), solution.model.states
    if solution.probabilities is not None and states is not None and states.max() > 2:
        for state, column in enumerate(solution.probabilities.T.tolist()):
            columns.append([p if state < count else None for p, count in zip(column, states.tolist(), strict=True)])
    return columns


def _csv_of_each(
    columns: tuple[str, ...],
    keys: list[Any],
    solutions: list[cvmtc.Solution],
    values: Callable[[cvmtc.Solution], list[list[Any]]],
    is_list: bool,
) -> str:
    """CSV with a row for each site or bond: its `keys`, then its `values`. Over a list of temperatures, also beta."""
    blank_column = [None] * len(keys[0])

    def rows() -> Iterator[tuple[object, ...]]:
        for solution in solutions:
            cells = values(solution) or [blank_column] * (len(columns) - len(keys))
            for row in zip(*keys, *cells, strict=True):
                yield (*row, solution.beta) if is_list else row

    return to_csv((*columns, "beta") if is_list else columns, rows())
