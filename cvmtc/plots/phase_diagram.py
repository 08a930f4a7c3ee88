"""The transition temperature against the field."""

from __future__ import annotations

from collections import defaultdict

from cvmtc.analyses.critical import CriticalPoint
from cvmtc.plots.figure import COLOURS, LABELS, MARKERS, column, figure, plain


def plot_phase_diagram(points: list[CriticalPoint], path: str) -> None:
    points = sorted(points, key=lambda point: point.field)
    groups = defaultdict(list)
    for point in points:
        groups[f"{point.phase}, {point.transition}" if point.transition else point.status].append(point)
    with figure(path, 6, 4.6) as canvas:
        axes = canvas.subplots()
        axes.plot(column(points, "field"), column(points, "t_c"), color="0.5", linewidth=1)
        axes.fill_between(column(points, "field"), column(points, "t_c"), color="0.94")
        for index, (label, group) in enumerate(groups.items()):
            colour = COLOURS[index % len(COLOURS)]
            marker = "x" if group[0].t_c is None else MARKERS[index % len(MARKERS)]
            face = colour if group[0].transition == "first-order" else "white"
            heights = [point.t_c or 0 for point in group]
            axes.plot(
                column(group, "field"), heights, marker, color=colour, mfc=face, label=label, clip_on=False, zorder=3
            )
        axes.set(
            xlabel=LABELS["field"],
            ylabel=LABELS["temperature"],
            title=plain(f"{points[0].lattice}, {points[0].cluster}"),
        )
        axes.set_ylim(0, 1.2 * max(point.t_c or 0 for point in points) or 1)
        axes.text(0.97, 0.95, "disordered", transform=axes.transAxes, ha="right", va="top")
        canvas.legend(loc="outside lower center", ncols=2, fontsize=9)
