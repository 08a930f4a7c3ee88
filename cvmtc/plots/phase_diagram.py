"""The transition temperature against the field, or against a parameter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from matplotlib.axes import Axes

from cvmtc.analyses.critical_point import CriticalPoint
from cvmtc.analyses.lattice.tricritical import TricriticalPoint
from cvmtc.analyses.reference_words import COMPUTED
from cvmtc.output.report import wavevector_text
from cvmtc.plots.figure import COLOURS, MARKERS, axis_label, column, figure, plain


def plot_phase_diagram(
    points: list[CriticalPoint], xs: list[float], parameter: str, tricritical_points: list[TricriticalPoint], path: str
) -> None:
    """The line of transitions, shaded below. `xs` holds the value of the parameter at each point."""
    order = sorted(range(len(xs)), key=xs.__getitem__)
    points, xs = [points[i] for i in order], sorted(xs)
    cluster = points[0].cluster if len({point.cluster for point in points}) == 1 else "the best sound clusters"
    with figure(path, 6, 4.6) as canvas:
        axes = canvas.subplots()
        line = sorted(
            [*zip(xs, column(points, "t_c"), strict=True), *((point.value, point.t_c) for point in tricritical_points)]
        )
        line_x, line_t = zip(*line, strict=True)
        axes.plot(line_x, line_t, color="0.5", linewidth=1)
        axes.fill_between(line_x, line_t, color="0.94")
        for point in tricritical_points:
            label = f"tricritical point ({point.value:.5g}, {point.t_c:.5g})"
            axes.plot(point.value, point.t_c, "k*", markersize=10, label=label, zorder=4, clip_on=False)
        mark_true_values(axes, points, xs, with_known=parameter != "field")
        mark_by_phase(axes, points, xs, [point.t_c or 0 for point in points])
        axes.set(
            xlabel=axis_label(parameter, points[0].unit),
            ylabel=axis_label("temperature", points[0].unit),
            title=plain(f"{points[0].lattice}, {cluster}"),
        )
        highest = max(max(point.t_c or 0, point.reference_t_c or 0) for point in points)
        axes.set_ylim(0, 1.2 * highest if highest else 1)
        axes.text(0.97, 0.95, "disordered", transform=axes.transAxes, ha="right", va="top")
        canvas.legend(loc="outside lower center", ncols=2, fontsize=9)


def mark_true_values(axes: Axes, points: list[CriticalPoint], xs: Sequence[float], with_known: bool = True) -> None:
    """Draw the true T_c of each point. Computed ones have bars of twice the uncertainty, and exact ones a line."""
    true = column(points, "reference_t_c")
    if any((point.reference_source or "").startswith(COMPUTED) for point in points):
        bars = [2 * uncertainty for uncertainty in column(points, "reference_t_c_uncertainty")]
        label = "true value, with twice its uncertainty"
        axes.errorbar(xs, true, bars, fmt="k.", capsize=2, linewidth=0.8, label=label, zorder=4, clip_on=False)
    elif with_known and any(point.reference_beta_c for point in points):
        axes.plot(xs, true, "k.-", linewidth=0.8, markersize=4, label="exact", clip_on=False)


def mark_by_phase(axes: Axes, points: list[CriticalPoint], xs: Sequence[float], ys: Sequence[float]) -> None:
    """Mark the points with a colour for each phase, filled if first-order. A cross is a point with no answer."""
    phases = _phase_names(points)
    styles = {phase: index for index, phase in enumerate(dict.fromkeys(phases))}
    groups = defaultdict(list)
    for row, (phase, point) in enumerate(zip(phases, points, strict=True)):
        groups[phase, point.transition].append(row)
    for (phase, transition), rows in groups.items():
        colour = COLOURS[styles[phase] % len(COLOURS)]
        axes.plot(
            [xs[row] for row in rows],
            [ys[row] for row in rows],
            "x" if points[rows[0]].t_c is None else MARKERS[styles[phase] % len(MARKERS)],
            color=colour,
            mfc=colour if transition == "first-order" else "white",
            label=f"{phase}, {transition}" if transition else phase,
            clip_on=False,
            zorder=3,
        )


def _phase_names(points: list[CriticalPoint]) -> list[str]:
    """The legend's name for each point. Antiferromagnets with different wavevectors are told apart by those."""
    names = [point.phase or point.status for point in points]
    waves = [wavevector_text(point.wavevector or ()) if point.phase == "antiferromagnetic" else "" for point in points]
    if len(set(waves) - {""}) < 2:
        return list(names)
    return [f"{name} {wave}".strip() for name, wave in zip(names, waves, strict=True)]
