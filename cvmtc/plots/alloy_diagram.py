"""The temperature-composition diagram of a binary alloy."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from matplotlib.axes import Axes

from cvmtc.analyses.lattice.alloys import AlloyDiagram, BoundaryPoint
from cvmtc.analyses.truth.result import Extrapolation
from cvmtc.plots.figure import COLOURS, axis_label, column, composition_label, figure, plain

_NARROW = 0.07
"""The width in composition that a name of four letters needs. A narrower region has its name beside it."""
_TALL = 0.3
"""A region counts as tall if it spans this share of the diagram's height."""
_SLIVER = 0.04
"""A region that spans less than this share of the diagram's height has no room for its name."""

Edges = tuple[BoundaryPoint, BoundaryPoint]
"""The boundaries on the left and on the right of one phase, at one temperature."""


def plot_alloy_diagram(diagram: AlloyDiagram, path: str, simulated: Sequence[Extrapolation] = ()) -> None:
    """The cluster's boundaries and transitions, and over them any true transitions with their uncertainties."""
    first = diagram.points[0]
    true = [result for result in simulated if result.t_c]
    transitions = [*(point.t_c or 0 for point in diagram.points), *column(true, "t_c")]
    top = 1.12 * max([*transitions, *column(diagram.boundaries, "temperature")]) or 1
    with figure(path, 6.5, 5) as canvas:
        axes = canvas.subplots()
        _draw_lines(axes, diagram.boundaries, diagram.doubtful)
        _name_phases(axes, tuple(point for point in diagram.boundaries if point.temperature not in diagram.doubtful))
        ordered = [point for point in diagram.points if point.t_c]
        t_cs = column(ordered, "t_c")
        axes.plot(column(ordered, "composition"), t_cs, "o", ms=3, color=COLOURS[1], label="cluster's $T_c$")
        if true:
            x, t_c, errors = (column(true, name) for name in ("composition", "t_c", "t_c_uncertainty"))
            axes.errorbar(x, t_c, errors, fmt="s", ms=4, color="black", zorder=3, label="Monte Carlo")
        if failed := [point for point in diagram.points if point.t_c is None]:
            axes.plot(column(failed, "composition"), [0.04 * top] * len(failed), "x", color="0.3", label="no answer")
        if diagram.boundaries:
            coldest = min(column(diagram.boundaries, "temperature"))
            axes.axhspan(0, coldest, facecolor="none", edgecolor="0.85", hatch="//", linewidth=0, label="not computed")
        for T in diagram.doubtful:
            axes.axhline(T, color=COLOURS[3], linewidth=0.8, linestyle=":", label="incomplete")
        axes.text(0.03, 0.96, "disordered", transform=axes.transAxes, va="top")
        axes.set(xlim=(0, 1), ylim=(0, top), title=plain(f"{first.lattice}, {first.cluster}"))
        axes.set(xlabel=composition_label(diagram.components), ylabel=axis_label("temperature", first.unit))
        handles, labels = axes.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))
        canvas.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=5, fontsize=9)


def _draw_lines(axes: Axes, points: tuple[BoundaryPoint, ...], doubtful: tuple[float, ...]) -> None:
    """Draw the boundaries and shade the regions of two phases. Nothing is joined towards a doubtful temperature."""
    temperatures = sorted({*column(points, "temperature"), *doubtful})
    trusted = [pair for pair in pairwise(temperatures) if not set(pair) & set(doubtful)]
    colder, hotter = {hot: cold for cold, hot in trusted}, dict(trusted)
    lines = defaultdict(list)
    for point in points:
        lines[point.boundary].append(point)
    for line in lines.values():
        Ts, lefts, rights = (column(line, name) for name in ("temperature", "left_composition", "right_composition"))
        if line[0].transition == "continuous":
            axes.plot(lefts, Ts, "--", color=COLOURS[0], linewidth=1.2, label="continuous")
        else:
            below = colder.get(Ts[0], Ts[0])
            axes.fill_betweenx(
                [below, *Ts], [lefts[0], *lefts], [rights[0], *rights], color="0.85", linewidth=0, label="two phases"
            )
            axes.plot([*lefts, *rights[::-1]], [*Ts, *Ts[::-1]], color=COLOURS[0], linewidth=1.2)
    # Where a phase begins (end 0) or ends (end -1), a level line joins its two sides.
    for (name, _), rows in _regions(points).items():
        for end in (0,) if name == "disordered" else (0, -1):
            left, right = rows[end]
            if end == 0:
                is_known = left.temperature in colder
            else:
                is_known = left.temperature in hotter or left.temperature == temperatures[-1]
            if is_known and left is lines[left.boundary][end] and right is lines[right.boundary][end]:
                dashes = "--" if left.transition == "continuous" else "-"
                axes.plot(_span(rows[end]), [left.temperature] * 2, dashes, color=COLOURS[0], linewidth=1.2)


def _regions(points: tuple[BoundaryPoint, ...]) -> dict[tuple[str, int], list[Edges]]:
    """The edges of each region of one phase between two boundaries, from cold to hot, by its name and a number."""
    isotherms = defaultdict(list)
    for point in sorted(points, key=lambda point: (point.temperature, point.field)):
        isotherms[point.temperature].append(point)
    regions: dict[tuple[str, int], list[Edges]] = defaultdict(list)
    for isotherm in isotherms.values():
        for left, right in pairwise(isotherm):
            middle = (left.right_composition + right.left_composition) / 2
            known = (key for key, rows in regions.items() if key[0] == left.right_order and _is_near(rows[-1], middle))
            regions[next(known, (left.right_order, len(regions)))].append((left, right))
    return regions


def _span(edges: Edges) -> tuple[float, float]:
    """The least and the greatest composition of the phase between these edges."""
    left, right = edges
    return left.right_composition, right.left_composition


def _is_near(edges: Edges, composition: float) -> bool:
    low, high = _span(edges)
    return low - _NARROW / 2 < composition < high + _NARROW / 2


def _name_phases(axes: Axes, points: tuple[BoundaryPoint, ...]) -> None:
    """Write the name of each ordered phase halfway up its region, or low in a small one, which narrows upwards.

    A lobe, which is a region at the compositions of another with the same name, gets none.
    """
    named: dict[str, list[Edges]] = defaultdict(list)
    for (name, _), rows in _regions(points).items():
        Ts = [left.temperature for left, _ in rows]
        is_lobe = any(_is_near(edges, sum(_span(rows[0])) / 2) for edges in named[name])
        if name == "disordered" or is_lobe or Ts[-1] - Ts[0] < _SLIVER * max(column(points, "temperature")):
            continue
        named[name] += rows
        is_tall = Ts[-1] - Ts[0] > _TALL * max(column(points, "temperature"))
        height = Ts[0] + (Ts[-1] - Ts[0]) * (0.45 if is_tall else 0.15)
        T, edges = min(zip(Ts, rows, strict=True), key=lambda pair: abs(pair[0] - height))
        low, high = _span(edges)
        text = re.sub(r"_(\w+)", r"$_{\\mathrm{\1}}$", name)
        middle = (low + high) / 2
        if high - low > _NARROW * len(name) / 4:
            axes.text(middle, T, text, ha="center", va="bottom", fontsize=9)
        else:
            side, inwards = ("left", 1) if middle < 0.5 else ("right", -1)
            leader = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
            offset = (10 * inwards, 12)
            axes.annotate(text, (middle, T), offset, textcoords="offset points", ha=side, fontsize=9, arrowprops=leader)
