"""The command that finds the true transition."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from typing import Any

import cvmtc
from cvmtc import progress
from cvmtc.cli import alloys, bundles, options
from cvmtc.cli.bundles import LatticeChoice
from cvmtc.cli.help import CONDITIONS, METHOD, RUNNING, command
from cvmtc.cli.lists import REAL, REALS
from cvmtc.cli.parameters import Scan, problem_of
from cvmtc.files import is_stream
from cvmtc.output.report import Report, rows_of

_LAST_COLUMNS = ("eta", "nu", "universality")
"""These follow the columns of parameters and units. A new column goes at their end, so that no released one moves."""
_FIRST_COLUMNS = (
    "lattice", "beta_c", "uncertainty", "t_c", "method", "status", "order", "cvm_beta_c", "note", "cluster",
    "transition", "t_c_uncertainty", "wavevector",
)  # fmt: skip
_COLUMNS = (*_FIRST_COLUMNS, *_LAST_COLUMNS)
"""The columns of a CSV, in order. Each is a field of `Extrapolation`."""
_SHOWN = (
    "lattice", "beta_c", "uncertainty", "t_c", "t_c_uncertainty", "transition", "universality", "eta", "nu",
    "wavevector", "method", "status", "order", "cvm_beta_c", "note", "cluster",
)  # fmt: skip
"""The columns of the table for people, in order."""

_ALLOY_COLUMNS = (*_FIRST_COLUMNS, "composition", "composition_ordered", "field", *_LAST_COLUMNS)
_ALLOY_SHOWN = (
    "composition",
    "t_c",
    "t_c_uncertainty",
    "transition",
    "order",
    "composition_ordered",
    "field",
    "status",
)
_UNCERTAINTY_STYLES = dict.fromkeys(("uncertainty", "t_c_uncertainty"), "{:.2g}".format)


@command(
    "extrapolate --lattice cubic",
    "extrapolate --lattice kagome --digits 40",
    "extrapolate --lattice square --coupling -1 --fields 0.5:3.5:7 --plot boundary.pdf",
    "extrapolate --lattice fcc --coupling -1 --plot histograms.pdf",
    "extrapolate --lattice configs/alloy.toml --composition 0.25,0.5,0.75 --plot alloy.pdf",
    "extrapolate --dim 3 --disorder sites:0.8 -o run.txt --resume",
    "extrapolate --dim 3 --spin 1 --precision 2e-4",
)
@options.together(bundles.lattice_choice, options.coupling)
@CONDITIONS.option(
    "--fields", "--field", type=REALS, help="A row for each field: 0.5,1,2, or 0:2:5 for five from 0 to 2."
)
@options.together(options.composition, options.disorder)
@METHOD.option(
    "--method",
    type=options.one_of("auto", "exact", "strips", "series", "monte-carlo"),
    default="auto",
    help="How to find it; auto by default.",
)
@METHOD.option(
    "--precision",
    type=REAL,
    metavar="X",
    help="The relative uncertainty to reach; a finer one takes longer. By default 5e-4 to 5e-3, by the kind of model.",
)
@METHOD.option("--seed", type=int, default=0, metavar="N", help="The seed of the Monte Carlo; 0 by default.")
@METHOD.option("--order", type=int, metavar="N", help="Use the series, and stop it at this order.")
@METHOD.option("--digits", type=int, metavar="N", help="Give the exact beta_c and t_c to N significant digits.")
@RUNNING.option("--threads", type=int, metavar="N", help="By default, one for each core. No result depends on it.")
@RUNNING.option("--jobs", type=int, metavar="N", help="With --disorder: local processes, instead of threads.")
@options.together(options.scheduler, options.resume)
@options.plot("the evidence")
@options.reporting
def extrapolate(
    choice: LatticeChoice,
    fields: list[float] | None,
    compositions: list[float] | None,
    disorders: list[str] | None,
    plot: str | None,
    **settings: Any,
) -> Report:
    """Find the true transition, with an error bar.

    It takes up to a minute, by the first of these methods that applies and is precise enough:

    \b
      exact        two states in zero field, with bonds that do not cross
      strips       transfer matrices, for any model in two dimensions
      series       the high-temperature series, for two states and bonds alone
      monte-carlo  a simulation, for any model

    With --disorder it averages over samples, for about a minute. With -o FILE they are saved in FILE.samples.csv.

    With --composition it finds where that alloy orders or unmixes, in up to two minutes for each composition.
    """
    if compositions:
        options.refuse(["fields", "disorders"], "does not go with --composition")
        return _alloy_report(choice.scan(), compositions, plot, settings)
    scan = choice.scan(field=fields, disorder=disorders)
    if plot and (disorders or len(scan.varied) > 1):
        scan.single("--plot")
    path, numbers = options.destination().path, count(1)
    previous = None

    def compute(**arguments: Any) -> Iterator[cvmtc.Extrapolation]:
        nonlocal previous
        store = None
        if disorders and path and not is_stream(path):
            store = f"{path}.{next(numbers)}.samples.csv" if scan.varied else f"{path}.samples.csv"
        previous = cvmtc.extrapolate(**arguments, **settings, store=store, previous=previous, strict=False)
        yield previous

    rows = scan.finished_rows(1, _COLUMNS, _report_of)
    results = scan.run_into(rows, lambda **arguments: progress.collect(compute(**arguments)))
    if plot and scan.varied:
        from cvmtc.plots.extrapolation import plot_boundary

        (name,) = scan.varied
        plot_boundary(results, name, [values[name] for values in scan.values], plot)
    elif plot:
        from cvmtc.plots.extrapolation import plot_extrapolation

        plot_extrapolation(results[0], plot)
    return rows.report()


def _alloy_report(scan: Scan, compositions: list[float], plot: str | None, settings: dict[str, Any]) -> Report:
    """A row for each composition. The plot shows them over the cluster's phase diagram."""
    from cvmtc.lattices.composition import checked_compositions

    checked_compositions(compositions)
    if plot:
        scan.single("--plot")

    def compute(**arguments: Any) -> None:
        each = progress.track(compositions, progress.ROWS)
        progress.collect(cvmtc.extrapolate(**arguments, **settings, composition=x, strict=False) for x in each)

    def report_of(results: list[cvmtc.Extrapolation]) -> Report:
        methods = dict.fromkeys(result.method for result in results if result.method)
        return Report(
            _ALLOY_COLUMNS,
            rows_of(results, _ALLOY_COLUMNS),
            results[0].lattice,
            [alloys.FOOTNOTE, *methods],
            order=_ALLOY_SHOWN,
            styles=dict.fromkeys(("t_c", "composition_ordered", "field"), "{:.5g}".format) | _UNCERTAINTY_STYLES,
            keys=["composition"],
            last_columns=_LAST_COLUMNS,
        )

    rows = scan.finished_rows(len(compositions), _ALLOY_COLUMNS, report_of)
    results = scan.run_into(rows, compute)
    if plot:
        from cvmtc.analyses.lattice.alloys import affordable_diagram
        from cvmtc.plots.alloy_diagram import plot_alloy_diagram

        problem = problem_of(scan.arguments[0], settings["coupling"])
        plot_alloy_diagram(affordable_diagram(problem, compositions), plot, results)
    return rows.report()


def _report_of(results: list[cvmtc.Extrapolation]) -> Report:
    """The report for models in a field, with the exact values where `--digits` asked for them."""
    rows = [
        {**row, "beta_c": result.precise_beta_c or result.beta_c, "t_c": result.precise_t_c or result.t_c}
        for row, result in zip(rows_of(results, _COLUMNS), results, strict=True)
    ]
    digits = "{:#.7g}" if any(result.uncertainty for result in results) else "{:.13g}"
    styles = dict.fromkeys(("beta_c", "t_c", "cvm_beta_c"), digits.format)
    styles |= _UNCERTAINTY_STYLES
    styles |= dict.fromkeys(("eta", "nu"), "{:.3f}".format)
    return Report(_COLUMNS, rows, order=_SHOWN, styles=styles, last_columns=_LAST_COLUMNS)
