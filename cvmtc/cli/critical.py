"""The command `critical`. Its options pick one of four reports: of a finite sample, of an alloy at given compositions,
over a list of disorders, or of a lattice in any number of fields.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import cvmtc
from cvmtc.analyses.reference_words import COMPUTED, EFFORTS, EXTRAPOLATE, KNOWN, QUICK
from cvmtc.cli import bundles, options
from cvmtc.cli.alloys import alloy_report
from cvmtc.cli.bundles import LatticeChoice, Reading
from cvmtc.cli.diagrams import Locator, TricriticalSearch, described
from cvmtc.cli.disorder import disorder_report
from cvmtc.cli.headline import cluster_line, extrapolate_command, headline, rounded_styles
from cvmtc.cli.help import CONDITIONS, FINITE_MODEL, METHOD, OUTPUT, command
from cvmtc.cli.lists import REALS
from cvmtc.cli.parameters import Scan
from cvmtc.cli.transitions import (
    DETAILS,
    LAST_COLUMNS,
    LOCALISED_FOOTNOTE,
    STYLES,
    columns_for,
    reference_footnotes,
    searched_footnotes,
    shown_references,
    title_of,
    with_column_after_status,
)
from cvmtc.errors import InputError
from cvmtc.output.report import Report, rows_of
from cvmtc.output.writer import Destination, write

REFERENCE_OF_ONE_ROW = QUICK
"""The default of `--reference` for a single row. A list gets only what is known, so that it stays quick."""


@command(
    "critical --dim 3",
    "critical --dim 2 --digits 50",
    "critical --lattice fcc --cluster tetrahedron-octahedron",
    "critical --lattice square --coupling -1 --fields 0:4:21 --plot diagram.png",
    "critical --lattice configs/j1-j2-scan.toml --set J2=-1:0:21 --plot diagram.png",
    "critical --dim 2 --spin 1 --crystal-field 0:2:41 --plot blume-capel.png",
    "critical --lattice fcc --coupling -1 --composition 0.05:0.95:37 --plot alloy.png",
    "critical --dim 3 --disorder sites:0.8",
    "critical --dim 2 --disorder diluted:0.4:1:25 --plot diluted.png",
    "critical --model sample.txt --cluster plaquette --mode mode.csv",
)
@options.together(bundles.lattice_choice, options.cluster, options.coupling)
@CONDITIONS.option(
    "--fields", "--field", type=REALS, help="A row for each field: 0,1,2 or 0:4:21 (start, stop, count)."
)
@options.together(options.composition, options.disorder, options.supercell)
@METHOD.option(
    "--reference",
    type=options.one_of(*EFFORTS),
    help="How to get the true T_c. known: look it up (the default for a list). quick: compute it in a few seconds "
    "(the default for one row). full: compute it as `extrapolate` does.",
)
@METHOD.option("--digits", type=int, metavar="N", help="Give beta_c and t_c to N significant digits.")
@options.plot("the phase diagram over a list")
@OUTPUT.option("--boundaries", metavar="FILE", help="With --composition: write every line of the diagram as CSV.")
@FINITE_MODEL.option("--model", metavar="FILE", help="The sample's file, in any format that `solve` reads.")
@FINITE_MODEL.option("--mode", metavar="FILE", help="Write the sample's unstable mode, site by site, as CSV.")
@FINITE_MODEL.option("--ignore-fields", is_flag=True, help="Set the sample's fields to zero.")
@options.together(options.regions, bundles.reading)
@options.reporting
def critical(
    choice: LatticeChoice,
    cluster: str | None,
    coupling: float,
    fields: list[float] | None,
    compositions: list[float] | None,
    disorders: list[str] | None,
    supercell: str | None,
    digits: int | None,
    reference: str | None,
    plot: str | None,
    boundaries: str | None,
    model: str | None,
    mode: str | None,
    ignore_fields: bool,
    regions: str | None,
    reading: Reading,
) -> Report:
    """Find the critical point of a lattice or a sample.

    Give one of --dim, --lattice and --model. For a lattice, the row has the T_c of the cluster variation method,
    whether the transition is continuous or first-order, and the true T_c where that is known or can be computed.
    """
    if model is not None:
        on_lattice = [*bundles.names(LatticeChoice), "coupling", "fields", "supercell", "digits", "plot"]
        options.refuse(
            [*on_lattice, "compositions", "boundaries", "disorders", "reference"], "is for lattices, not for --model"
        )
        sample = reading.read(model)
        point = cvmtc.critical_sample(
            sample, cluster=cluster, regions=regions, ignore_fields=ignore_fields, strict=False
        )
        return _sample_report(sample, point, mode)
    options.refuse(["mode", "ignore_fields", "regions", *bundles.names(Reading)], "goes with --model")
    if compositions:
        options.refuse(["fields", "digits", "disorders"], "does not go with --composition")
        settings = {"compositions": compositions, "cluster": cluster, "coupling": coupling, "supercell": supercell}
        settings["reference"] = reference or KNOWN
        fallback = extrapolate_command(choice, coupling, composition=compositions)
        return alloy_report(choice.scan(), settings, plot, boundaries, fallback)
    options.refuse(["boundaries"], "goes with --composition")
    scan = choice.scan(disorder=disorders)
    is_one_row = len(scan.arguments) == len(fields or [0.0]) == 1
    compute = partial(
        cvmtc.critical_line,
        reference=reference or (REFERENCE_OF_ONE_ROW if is_one_row else KNOWN),
        fields=fields or [0.0],
        cluster=cluster,
        coupling=coupling,
        supercell=supercell,
        digits=digits,
        strict=False,
    )
    if len(disorders or ()) > 1:
        return disorder_report(scan, compute, coupling, fields, plot)
    locate = partial(_tricritical, coupling=coupling, field=(fields or [0.0])[0])
    command = extrapolate_command(choice, coupling, fields=fields, disorder=disorders)
    return _run_lattices(scan, compute, locate, fields, plot, command)


def _tricritical(**arguments: Any) -> cvmtc.TricriticalPoint | None:
    """`cvmtc.tricritical`. Looking that name up imports the solvers, so it is put off until the call."""
    return cvmtc.tricritical(**arguments)


def _run_lattices(
    scan: Scan,
    compute: Callable[..., list[cvmtc.CriticalPoint]],
    locate: Locator,
    fields: list[float] | None,
    plot: str | None,
    command: str,
) -> Report:
    """Solve each lattice in each field. Along a single list, also seek tricritical points and draw the plot.

    `command` is the call of `extrapolate` for the same model, for the notes that point to it.
    """
    is_over_fields = fields is not None and (len(fields) > 1 or not scan.varied)
    varies_one_quantity = len(scan.varied) == (0 if is_over_fields else 1)
    if plot and not varies_one_quantity:
        raise InputError(
            "--plot draws T_c against one quantity; give one list: --fields, --crystal-field, --disorder or --set"
        )
    columns = (*columns_for(fields, has_disorder="disorder" in scan.arguments[0]), *LAST_COLUMNS)
    search = None
    if varies_one_quantity:
        parameter = next(iter(scan.varied), "field")
        xs = [values.get(parameter, field) for values in scan.values for field in fields or [0.0]]
        search = TricriticalSearch(parameter, xs, partial(locate, **scan.arguments[0]))

    def report_of(points: list[cvmtc.CriticalPoint]) -> Report:
        points = [_with_command(point, command) for point in points]
        return _lattice_report(points, search.found if search else [], columns, scan, is_list=rows.total > 1)

    # A row that may yet get a tricritical point in its note is not ready to print. Without a search, all rows are.
    count_ready = search.settle if search else len
    rows = scan.finished_rows(len(fields or [0.0]), columns, report_of, count_ready)
    rows.describe_draft = cluster_line
    points = scan.run_into(rows, compute)
    if plot and search:
        from cvmtc.plots.phase_diagram import plot_phase_diagram

        plot_phase_diagram(points, search.values, search.parameter, search.found, plot)
    return rows.report()


def _with_command(point: cvmtc.CriticalPoint, command: str) -> cvmtc.CriticalPoint:
    """The point, with the whole command wherever its note only names `extrapolate`."""
    return replace(point, note=point.note.replace(EXTRAPOLATE, f"`{command}`")) if point.note else point


def _lattice_report(
    points: list[cvmtc.CriticalPoint],
    tricritical_points: list[cvmtc.TricriticalPoint],
    columns: tuple[str, ...],
    scan: Scan,
    is_list: bool,
) -> Report:
    """The report of a lattice's critical points.

    People see every column of a single point, and for a list those that can differ between its rows.
    """
    rows = [
        {**row, "beta_c": point.precise_beta_c or point.beta_c, "t_c": point.precise_t_c or point.t_c}
        for row, point in zip(rows_of(points, columns), points, strict=True)
    ]
    report = Report(columns, rows, styles=STYLES, last_columns=LAST_COLUMNS)
    has_computed = any((point.reference_source or "").startswith(COMPUTED) for point in points)
    if not is_list:
        (point,) = points
        report = replace(report, headline=headline(point), details=DETAILS, footnotes=searched_footnotes(points))
        if has_computed:
            return replace(report, details=(*DETAILS, "relative_error"), styles=STYLES | rounded_styles(point))
        return report
    sources = [] if has_computed else reference_footnotes(points)
    footnotes = [*map(described, tricritical_points), *sources, *searched_footnotes(points)]
    clusters = {point.cluster for point in points}
    is_shown = {
        "field": "field" in columns,
        "cluster": len(clusters) > 1,
        "reference_beta_c": bool(scan.varied) and not has_computed and any(point.reference_source for point in points),
    }
    order = ("field", "cluster", "beta_c", "t_c", "reference_beta_c", "transition", "phase", "wavevector", "status")
    shown = [name for name in order if is_shown.get(name, True)]
    if has_computed:
        shown += shown_references(points)
    return replace(report, title=title_of(points[0].lattice, clusters), footnotes=footnotes, order=shown)


def _sample_report(model: cvmtc.Model, point: cvmtc.CriticalPoint, mode: str | None) -> Report:
    """The row of a finite model. With a path for the `mode`, also write that file."""
    if mode:
        amplitudes = [None] * model.spins if point.mode is None else point.mode.tolist()
        rows = [{"site": site, "amplitude": value} for site, value in zip(model.labels, amplitudes, strict=True)]
        write(Report(("site", "amplitude"), rows), Destination("csv", mode))
    columns = (*with_column_after_status("participation_ratio"), *LAST_COLUMNS)
    return Report(columns, rows_of([point], columns), footnotes=[LOCALISED_FOOTNOTE], details=DETAILS, styles=STYLES)
