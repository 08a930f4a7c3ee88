"""The command `sweep`: the thermodynamics of a lattice, with a row for each temperature and field or composition."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import cvmtc
from cvmtc.cli import bundles, options
from cvmtc.cli.bundles import LatticeChoice
from cvmtc.cli.help import CONDITIONS, OUTPUT, command
from cvmtc.cli.lists import REALS
from cvmtc.cli.parameters import Scan, problem_of
from cvmtc.cli.transitions import searched_footnotes
from cvmtc.output.report import Report, rows_of

_ALLOY = ("composition", "order", "order_1", "composition_1", "share_1", "order_2", "composition_2", "share_2")
_SHOWN_FOR_ALLOY = (
    "composition", "temperature", "order", "composition_1", "composition_2", "share_2", "free_energy", "energy",
    "entropy", "specific_heat", "field", "status",
)  # fmt: skip
_ALLOY_FOOTNOTE = "The energies leave out the field, which holds the composition. share_2: of the second of two phases."


@command(
    "sweep --dim 2 --temperatures 1.5:3.5:41 --plot thermodynamics.pdf",
    "sweep --lattice cubic --cluster cube --temperatures 4,5 --fields 0,0.1 --csv",
    "sweep --lattice fcc --coupling -1 --composition 0.8 --temperatures 1:2:11",
    "sweep --dim 3 --temperatures 4 --messages",
)
@options.together(bundles.lattice_choice, options.cluster, options.coupling)
@CONDITIONS.option("--temperatures", type=REALS, required=True, help="As 2,2.5,3 or 1.5:3.5:41 (start, stop, count).")
@CONDITIONS.option(
    "--fields",
    "--field",
    type=REALS,
    default="0",
    help="Uniform fields, written as the temperatures are; zero by default.",
)
@options.together(options.composition, options.disorder)
@OUTPUT.option("--messages", is_flag=True, help="Add the paper's U, u_P and u_L (hypercubic plaquette).")
@options.together(options.supercell, options.plot("the curves"))
@options.reporting
def sweep(
    choice: LatticeChoice,
    cluster: str | None,
    coupling: float,
    temperatures: list[float],
    fields: list[float],
    compositions: list[float] | None,
    disorders: list[str] | None,
    messages: bool,
    supercell: str | None,
    plot: str | None,
) -> Report:
    """Compute the energy, entropy and order against temperature."""
    if compositions:
        options.refuse(["fields", "messages", "disorders"], "does not go with --composition")
    scan = choice.scan(disorder=disorders)
    if plot:
        scan.single("--plot")
    columns = _columns(with_messages=messages, is_alloy=bool(compositions))
    compute = partial(
        cvmtc.sweep,
        temperatures=temperatures,
        fields=fields,
        cluster=cluster,
        coupling=coupling,
        supercell=supercell,
        messages=messages,
        compositions=compositions,
        strict=False,
    )
    rows_each = len(temperatures) * len(compositions or fields)
    rows = scan.finished_rows(rows_each, columns, partial(_report_of, columns, scan))
    points = scan.run_into(rows, compute)
    if plot and compositions:
        from cvmtc.plots.thermodynamics import plot_alloy_sweep

        problem = problem_of(scan.single("--plot"))
        plot_alloy_sweep(points, problem.name, problem.material.components, plot)
    elif plot:
        from cvmtc.analyses.lattice.comparisons import comparisons
        from cvmtc.phases.search import LatticeSearch
        from cvmtc.plots.thermodynamics import plot_sweep

        problem = problem_of(scan.single("--plot"), coupling)
        search = LatticeSearch(problem, cluster, supercell, 1 / min(temperatures))
        plot_sweep(points, comparisons(search, points), plot)
    return rows.report()


def _columns(with_messages: bool, is_alloy: bool) -> tuple[str, ...]:
    columns = (
        "temperature", "field", "phase", "free_energy", "energy", "entropy", "magnetization", "order_parameter",
        "specific_heat", "susceptibility", "status",
    )  # fmt: skip
    messages = ("U", "u_P", "u_L") if with_messages else ()
    alloy = _ALLOY if is_alloy else ()
    return (*columns, *messages, "wavevector", "supercells", "note", "cluster", "mean_s2", *alloy)


def _report_of(columns: tuple[str, ...], scan: Scan, points: list[cvmtc.SweepPoint]) -> Report:
    """The report of these points. People do not see the columns that say the same in every row."""
    clusters = list(dict.fromkeys(point.cluster for point in points))
    is_detail = {
        "supercells": True,
        "wavevector": not any(any(point.wavevector or ()) for point in points),
        "cluster": len(clusters) == 1,
        "mean_s2": all(point.mean_s2 in (None, 0.25, 1.0) for point in points),  # constant for two states
    }
    cluster_footnotes = [f"cluster: {clusters[0]}"] if len(clusters) == 1 else []
    report = Report(
        columns,
        rows_of(points, columns),
        details=[name for name in is_detail if is_detail[name]],
        footnotes=[*_compensation(points, scan), *cluster_footnotes, *searched_footnotes(points)],
        styles=dict.fromkeys(columns[3:], "{:.8g}".format),
    )
    if "composition" not in columns:
        return report
    shown = _SHOWN_FOR_ALLOY if len(clusters) == 1 else ("cluster", *_SHOWN_FOR_ALLOY)
    return replace(report, order=shown, footnotes=[_ALLOY_FOOTNOTE, *report.footnotes], keys=["composition"])


def _compensation(points: list[cvmtc.SweepPoint], scan: Scan) -> Iterator[str]:
    """A footnote for each compensation point: where a ferrimagnet's sublattices cancel, and m changes sign."""
    ordered = [point for point in points if point.phase == "ferrimagnetic" and not point.field and not scan.varied]
    for cold, warm in pairwise(sorted(ordered, key=lambda point: point.temperature)):
        if (cold.magnetization or 0) * (warm.magnetization or 0) < 0:
            yield f"compensation point: between T = {cold.temperature:g} and {warm.temperature:g}"
