"""The commands for random samples: generate and ensemble."""

from __future__ import annotations

from collections import Counter
from typing import Any

import click

import cvmtc
from cvmtc.cli import options
from cvmtc.cli.critical import LOCALISED_FOOTNOTE, STYLES
from cvmtc.cli.lists import DISORDERS, REAL, REALS, SIZE
from cvmtc.cli.parameters import Scan, Setting
from cvmtc.files import is_stream
from cvmtc.output.progress_bar import progress_bar
from cvmtc.output.report import Report, rows_of
from cvmtc.output.writer import write_text

_KINDS = "ferro, pm[:P] (a fraction P reversed), gaussian[:MEAN] or diluted:P (a fraction P kept)"
_recipe = options.together(
    options.lattice,
    click.option("--size", type=SIZE, required=True, help="Cells a side: 64, or 64x32."),
    click.option("--seed", type=int, default=0, help="The same seed gives the same samples; 0 by default."),
    options.coupling,
    click.option("--field-std", type=REAL, default=0.0, help="Add Gaussian fields with this standard deviation."),
    click.option("--open/--periodic", "is_open", default=False, help="The boundaries; periodic by default."),
)


@click.command(
    epilog=options.examples(
        "generate --lattice square --size 64 --couplings pm --seed 1 -o sample.txt",
        "generate --lattice cubic --size 8 --field-std 0.1 --open | cvmtc solve - --beta 0.2",
    )
)
@_recipe
@click.option("--couplings", default="ferro", metavar="KIND", help=f"{_KINDS}.")
@options.output
def generate(lattice: str | None, settings: list[Setting], output: str | None, is_open: bool, **given: Any) -> None:
    """Write a random sample of a lattice as an edge list."""
    options.check_files({"output": output, "lattice": lattice})
    with progress_bar():
        model = cvmtc.generate(Scan(lattice, settings).single("generate"), periodic=not is_open, **given)

        from cvmtc.readers.edge_list import format_edge_list

        size, boundary = "x".join(map(str, given["size"])), "open" if is_open else "periodic"
        comment = (
            f"{model.name} {size}, {boundary}, {given['couplings']}, seed {given['seed']}. "
            "Lines are i j J or i i h, for H = -sum J s s - sum h s"
        )
        text = format_edge_list(model, comment)
    write_text(text, None if output == "-" else output)


@click.command(
    epilog=options.examples(
        "ensemble --lattice square --size 32 --couplings diluted:0.8 --samples 200 --seed 1 --summary",
        "ensemble --lattice square --size 32 --couplings pm:0:0.1:6 --samples 20 --plot disorder.png",
        "ensemble --dim 3 --size 8 --couplings diluted:0.6 --samples 500 --jobs 4 --csv -o run.csv --resume",
    )
)
@_recipe
@click.option("--couplings", type=DISORDERS, required=True, help=f"{_KINDS}. P may be a list: diluted:0.6,0.8.")
@click.option("--samples", type=int, required=True, help="How many of each kind of couplings.")
@click.option("--cluster", metavar="NAME", help="As for `solve`; by default the lattice's shortest loops.")
@click.option("--temperatures", type=REALS, help="Average thermodynamics at these, instead of critical points.")
@click.option(
    "--summary/--per-sample", default=None, help="Means and standard errors: the default with --temperatures."
)
@click.option("--jobs", type=int, default=1, metavar="N", help="Local processes; 1 by default.")
@click.option("--scheduler", metavar="tcp://HOST:PORT", help="Run on this Dask cluster instead.")
@click.option("--resume", is_flag=True, help="Keep the samples that the run with this -o FILE has finished.")
@options.plot("T_c against disorder, or the averaged curves")
@options.reporting
def ensemble(
    lattice: str | None, settings: list[Setting], is_open: bool, summary: bool | None, plot: str | None, **given: Any
) -> Report:
    """Average over random samples of a lattice.

    With -o FILE, finished samples are saved as they come: in FILE itself if it is CSV with a row for each sample, and
    otherwise in FILE.samples.csv.
    """
    from cvmtc.analyses import ensemble_store

    thermal, to = given["temperatures"] is not None, options.destination()
    summary = thermal if summary is None else summary
    in_place = to.format == "csv" and not summary
    store = None if to.path is None or is_stream(to.path) else to.path + ".samples.csv" * (not in_place)
    if store and store != to.path:
        ensemble_store.check_companion(to.path or "", store, given["resume"])
    rows = cvmtc.ensemble(Scan(lattice, settings).single("ensemble"), periodic=not is_open, store=store, **given)
    summaries = cvmtc.summarize(rows)
    title = f"{rows[0].lattice} {rows[0].size}, {rows[0].cluster}"
    if plot:
        from cvmtc.plots.ensembles import plot_ensemble

        plot_ensemble(summaries, title, plot)
    counts = ", ".join(f"{count} {status}" for status, count in Counter(row.status for row in rows).items())
    footnotes = [f"Samples{' and temperatures' * thermal}: {counts}."]
    if not thermal:
        footnotes.append(LOCALISED_FOOTNOTE)
    if summary:
        quantities = ensemble_store.THERMAL if thermal else ensemble_store.CRITICAL
        means = [name + end for name in quantities for end in ("", "_error")]
        counted = ("temperature", "samples") if thermal else ("samples", "no_transition")
        columns: tuple[str, ...] = ("couplings", *counted, "failed", *means, "status", "note")
        styles = {name: ("{:.2g}" if name.endswith("_error") else "{:.6g}").format for name in means}
        return Report(columns, rows_of(summaries, columns), title, footnotes, styles=styles)
    columns = ensemble_store.columns(thermal)
    details = ("lattice", "size", "cluster", "total_rows", "run")
    return Report(columns, rows_of(rows, columns), title, footnotes, details, styles=STYLES)
