"""The clusters of one lattice side by side."""

from __future__ import annotations

from cvmtc.analyses.critical_point import CriticalPoint
from cvmtc.analyses.lattice.tables import REFERENCE
from cvmtc.plots.figure import axis_label, figure, plain
from cvmtc.plots.phase_diagram import mark_by_phase


def plot_ladder(points: list[CriticalPoint], path: str) -> None:
    """T_c of each cluster, from mean field down the page, against the reference as a line."""
    clusters = [point for point in points if point.cluster != REFERENCE]
    with figure(path, 6, 1.8 + 0.3 * len(clusters)) as canvas:
        axes = canvas.subplots()
        heights = list(range(len(clusters)))
        mark_by_phase(axes, clusters, [point.t_c or 0 for point in clusters], heights)
        if (true := points[0].reference_beta_c) is not None:
            axes.axvline(1 / true, color="black", linewidth=1, label=f"true $T_c = {1 / true:.4g}$", clip_on=False)
        for height, point in zip(heights, clusters, strict=True):
            if point.t_c:
                axes.annotate(f"{point.t_c:.4g}", (point.t_c, height), (7, -3), textcoords="offset points", fontsize=8)
        axes.set_yticks(heights, [plain(point.cluster) for point in clusters])
        axes.set(
            xlabel=axis_label("t_c", points[0].unit), title=plain(points[0].lattice), ylim=(len(clusters) - 0.5, -0.5)
        )
        axes.set_xlim(0, 1.15 * max(point.t_c or 0 for point in clusters))
        axes.grid(axis="y", color="0.92")
        canvas.legend(loc="outside lower center", ncols=2, fontsize=9)
