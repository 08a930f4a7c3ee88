"""Thermodynamic curves, of a lattice or of a finite model."""

from __future__ import annotations

from operator import attrgetter
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from cvmtc.plots.figure import COLOURS, axis_label, column, composition_label, figure, plain

if TYPE_CHECKING:
    from cvmtc.analyses.lattice.comparisons import Comparisons
    from cvmtc.analyses.lattice.sweep_point import SweepPoint
    from cvmtc.analyses.sample.solution import Solution


_MARKED_POINTS = 30
"""A curve with fewer points than this has a marker on each."""
_LOGARITHMIC_RANGE = 30
"""A susceptibility that varies by a larger factor gets a logarithmic axis."""


def panels(canvas: Figure, names: tuple[str, ...], x: str = "temperature", unit: str | None = None) -> dict[str, Any]:
    """The axes for each of these quantities, by name, in two rows of panels that share the quantity `x`."""
    grid = canvas.subplots(2, (len(names) + 1) // 2, sharex=True)
    for axes in grid[-1]:
        axes.set_xlabel(axis_label(x, unit))
    for axes, name in zip(grid.flat, names, strict=True):
        axes.set_ylabel(axis_label(name, unit))
    return dict(zip(names, grid.flat, strict=True))


def plot_sweep(points: list[SweepPoint], comparisons: Comparisons, path: str) -> None:
    """Draw a sweep against temperature with a curve for each field, or the reverse if there are more fields."""
    by_field = len({point.field for point in points}) > len({point.temperature for point in points})
    x, other, symbol = ("field", "temperature", "T") if by_field else ("temperature", "field", "h")
    order = "magnetization" if any(point.field for point in points) else "order_parameter"
    values = list(dict.fromkeys(column(points, other)))
    first = comparisons.transitions[0]
    t_c = {} if by_field else {point.field: point.t_c for point in comparisons.transitions}
    names: tuple[str, ...] = ("free_energy", "energy", "entropy", order, "specific_heat", "susceptibility")
    if len({point.mean_s2 for point in points} - {None}) > 1:
        names = (*names[:3], "mean_s2", "magnetization", "order_parameter", *names[4:])
    with figure(path, 1 + 1.5 * len(names), 6) as canvas:
        grid = panels(canvas, names, x, first.unit)
        for index, value in enumerate(values):
            curve = sorted((point for point in points if getattr(point, other) == value), key=attrgetter(x))
            colour, xs = COLOURS[index % len(COLOURS)], column(curve, x)
            label = f"${symbol} = {value:g}$" if len(values) > 1 or value else plain(first.cluster)
            marker = "." if len(xs) < _MARKED_POINTS else ""
            for name, axes in grid.items():
                axes.plot(xs, column(curve, name), color=colour, marker=marker, label=label, zorder=3)
                if (critical := t_c.get(value)) and xs[0] <= critical <= xs[-1]:
                    axes.axvline(critical, color=colour, linewidth=0.8, linestyle=":", label=f"$T_c = {critical:.5g}$")
        for name, axes in grid.items():
            for label, curve in comparisons.curves.items():
                colour, dashes = (COLOURS[1], "--") if label == "Bethe" else ("black", "-")
                axes.plot(column(curve, x), column(curve, name), dashes, color=colour, linewidth=1, label=label)
        susceptibilities = [point.susceptibility for point in points if point.susceptibility]
        if susceptibilities and max(susceptibilities) > _LOGARITHMIC_RANGE * min(susceptibilities) > 0:
            grid["susceptibility"].set_yscale("log")
        canvas.suptitle(plain(f"{first.lattice}, {first.cluster}"))
        canvas.legend(*grid["energy"].get_legend_handles_labels(), loc="outside lower center", ncols=6)


def plot_alloy_sweep(points: list[SweepPoint], lattice: str, components: tuple[str, ...], path: str) -> None:
    """Draw an alloy's sweep against T, a curve for each composition, or the reverse. Open circles mark two phases."""
    by_composition = len({point.composition for point in points}) > len({point.temperature for point in points})
    x, other, symbol = ("composition", "temperature", "T") if by_composition else ("temperature", "composition", "x")
    names = ("free_energy", "energy", "entropy", "order_parameter", "specific_heat", "field")
    with figure(path, 10, 6) as canvas:
        grid = panels(canvas, names, x, points[0].unit)
        for name, axes in grid.items():
            for value in dict.fromkeys(column(points, other)):
                curve = sorted((point for point in points if getattr(point, other) == value), key=attrgetter(x))
                (line,) = axes.plot(column(curve, x), column(curve, name), ".-", label=f"${symbol} = {value:g}$")
                two_phases = [point for point in curve if point.share_2 is not None]
                axes.plot(
                    column(two_phases, x), column(two_phases, name), "o", color=line.get_color(), mfc="white", ms=4
                )
            if by_composition and axes.get_xlabel():
                axes.set_xlabel(composition_label(components))
        canvas.suptitle(plain(f"{lattice}, {points[0].cluster}; open circles have two phases"))
        canvas.legend(*grid["energy"].get_legend_handles_labels(), loc="outside lower center", ncols=6)


def plot_solutions(solutions: list[Solution], path: str) -> None:
    """The thermodynamics of a finite model against temperature."""
    solutions = sorted(solutions, key=attrgetter("temperature"))
    with figure(path, 7.5, 5.5) as canvas:
        for name, axes in panels(canvas, ("free_energy", "energy", "entropy", "magnetization")).items():
            axes.plot(column(solutions, "temperature"), column(solutions, name), marker=".")
        clusters = " and ".join(dict.fromkeys(solution.cluster for solution in solutions))
        canvas.suptitle(plain(f"{solutions[0].model.name}: {solutions[0].spins:,} spins, {clusters}"))
