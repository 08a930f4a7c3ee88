"""The report of `critical --composition`."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import cvmtc
from cvmtc.analyses.reference_words import EXTRAPOLATE
from cvmtc.cli.parameters import Scan
from cvmtc.cli.transitions import COLUMNS, DETAILS, LAST_COLUMNS, STYLES, searched_footnotes, shown_references
from cvmtc.errors import FAILURES
from cvmtc.output.report import Report, rows_of
from cvmtc.output.writer import Destination, write

_COLUMNS = (*COLUMNS, "composition", "order", "composition_ordered", "field", *LAST_COLUMNS)
_SHOWN = ("composition", "t_c", "transition", "order", "composition_ordered", "field", "status")
FOOTNOTE = "order, composition_ordered: the phase that appears at t_c. field: the one that holds the composition there."


def alloy_report(
    scan: Scan, settings: dict[str, Any], plot: str | None, boundaries: str | None, fallback: str
) -> Report:
    """The report of `critical --composition`. This also writes the `plot` and the file of `boundaries`, if given.

    `settings` are further arguments of `alloy_diagram`. `fallback` is the command `extrapolate` for the same alloy, for
    the notes that point to it.
    """
    is_traced = bool(plot or boundaries)
    if is_traced:
        scan.single("--plot" if plot else "--boundaries")
    diagrams = []

    def compute(**arguments: Any) -> None:
        diagrams.append(cvmtc.alloy_diagram(**arguments, **settings, boundaries=is_traced, strict=False))

    def with_command(point: cvmtc.CriticalPoint) -> cvmtc.CriticalPoint:
        return replace(point, note=point.note and point.note.replace(EXTRAPOLATE, f"`{fallback}`"))

    def report_of(points: list[cvmtc.CriticalPoint]) -> Report:
        return _report_of([with_command(point) for point in points])

    rows = scan.finished_rows(len(settings["compositions"]), _COLUMNS, report_of)
    scan.run_into(rows, compute)
    diagram = diagrams[0]
    if boundaries:
        columns = [field.name for field in fields(cvmtc.BoundaryPoint)]
        write(Report(columns, rows_of(diagram.boundaries, columns)), Destination("csv", boundaries))
    if plot:
        from cvmtc.plots.alloy_diagram import plot_alloy_diagram

        plot_alloy_diagram(diagram, plot)
    return replace(rows.report(), remark=diagram.note, has_failed=diagram.status in FAILURES)


def _report_of(points: list[cvmtc.CriticalPoint]) -> Report:
    clusters = list(dict.fromkeys(point.cluster for point in points))
    references = shown_references(points)
    return Report(
        _COLUMNS,
        rows_of(points, _COLUMNS),
        f"{points[0].lattice}, {' and '.join(clusters)}",
        [FOOTNOTE, *searched_footnotes(points)],
        details=[name for name in DETAILS if name not in references],
        order=[*_SHOWN, *references, *(["cluster"] if len(clusters) > 1 else [])],
        last_columns=LAST_COLUMNS,
        styles=STYLES | {"field": "{:.6g}".format, "composition_ordered": "{:.6g}".format},
        keys=["composition"],
    )
