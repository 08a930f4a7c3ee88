"""The report of `critical` over a list of strengths of disorder."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import cvmtc
from cvmtc.cli.parameters import Scan
from cvmtc.cli.transitions import LAST_COLUMNS, STYLES, columns_for, shown_references, title_of
from cvmtc.errors import InputError, joined
from cvmtc.output.report import Report, rows_of

if TYPE_CHECKING:
    from cvmtc.lattices.disorder import Disorder


def disorder_report(
    scan: Scan,
    compute: Callable[..., list[cvmtc.CriticalPoint]],
    coupling: float,
    fields: list[float] | None,
    plot: str | None,
) -> Report:
    """The report with a row for each disorder. Along a list of one kind, this also locates where the order ends."""
    from cvmtc.lattices.disorder import Disorder

    kinds = [Disorder.parse(arguments["disorder"]) for arguments in scan.arguments]
    is_one_kind = len({(kind.kind, kind.ratio) for kind in kinds}) == 1
    is_line = scan.varied == ["disorder"] and is_one_kind and len(fields or [0.0]) == 1
    if plot and not is_line:
        raise InputError("--plot draws T_c against the strength of one kind of disorder; give no other list")
    columns = (*columns_for(fields, has_disorder=True), *LAST_COLUMNS)
    seeks_limits = is_line and not any(fields or [])
    limits = None
    footnotes: list[str] = []

    def settle(points: list[cvmtc.CriticalPoint]) -> int:
        """The number of final rows. Which row gets the note on the end of order is known only once all are finished."""
        return 0 if seeks_limits else len(points)

    rows = scan.finished_rows(len(fields or [0.0]), columns, partial(_report_of, columns, footnotes), settle)
    points = scan.run_into(rows, compute)
    if seeks_limits and (bracket := _bracket(kinds, points)):
        first, last = bracket
        arguments = {name: value for name, value in scan.arguments[0].items() if name != "disorder"}
        arguments |= {"cluster": points[first].cluster, "coupling": coupling}
        limits = cvmtc.disorder_limits(**arguments, ordered=str(kinds[first]), disordered=str(kinds[last]))
        footnotes += _described(limits)
        points[last] = replace(points[last], note=joined(points[last].note, *footnotes))
    if plot:
        from cvmtc.plots.disorder import plot_disorder

        plot_disorder(points, kinds, limits, plot)
    return rows.report()


def _report_of(columns: tuple[str, ...], footnotes: list[str], points: list[cvmtc.CriticalPoint]) -> Report:
    """The report of these points. People see an optional column only if some row has a value in it."""
    clusters = list(dict.fromkeys(point.cluster for point in points if point.t_c != 0 or point.supercells))
    optional = ("nishimori_t", "bethe_spin_glass_t")
    is_shown = {name: any(getattr(point, name) for point in points) for name in optional}
    is_shown |= {"field": "field" in columns, "cluster": len(clusters) > 1}
    order = ("field", "cluster", "beta_c", "t_c", "bethe_beta_c", *optional, "transition", "phase", "status")
    shown = [name for name in order if is_shown.get(name, True)] + shown_references(points)
    title = title_of(points[0].lattice, clusters)
    styles = STYLES | dict.fromkeys(optional, "{:.6g}".format)
    return Report(
        columns, rows_of(points, columns), title, footnotes, order=shown, styles=styles, last_columns=LAST_COLUMNS
    )


def _bracket(kinds: list[Disorder], points: list[cvmtc.CriticalPoint]) -> tuple[int, int] | None:
    """Two rows between which to seek the end of order; None if no row has order.

    The first has the highest T_c among those with some disorder. The second is the nearest row without order, or else
    the one with the lowest T_c.
    """
    t_c = {row: point.t_c for row, point in enumerate(points) if point.t_c is not None}
    ordered = [row for row in t_c if t_c[row]]
    if not ordered:
        return None
    random = [row for row in ordered if kinds[row].is_random]
    first = max(random or ordered, key=lambda row: t_c[row])
    last = min(t_c, key=lambda row: (t_c[row], abs(kinds[row].value - kinds[first].value)))
    return first, last


def _described(limits: cvmtc.DisorderLimits) -> Iterator[str]:
    """A footnote for each limit that was found."""
    if limits.threshold is not None:
        yield f"threshold: order vanishes at {limits.kind}:{limits.threshold:.4g} ({limits.cluster})"
    if limits.percolation is not None:
        yield f"percolation threshold: {limits.percolation:g} ({limits.percolation_source})"
    if limits.multicritical is not None:
        where = f"{limits.kind}:{limits.multicritical:.5g}, T = {limits.multicritical_t:.5g}"
        yield f"multicritical point: {where} ({limits.cluster})"
