"""The kinds of region, drawn in their Hasse diagram."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from cvmtc.analyses.lattice.listings import RegionKind
from cvmtc.arrays import Array
from cvmtc.plots.figure import COLOURS, figure

_PROJECTION = np.array([[1, 0], [0, 1], [0.42, 0.3], [-0.27, 0.45]])
_RADIUS = 0.3


def plot_regions(kinds: list[RegionKind], path: str) -> None:
    """The largest regions are on the left. An arrow goes from parent to child, with the number of such parents."""
    depth: list[int] = []
    levels = defaultdict(list)
    for index, kind in enumerate(kinds):
        depth.append(1 + max((depth[parent] for parent in kind.parents), default=-1))
        levels[depth[-1]].append(index)
    place = {
        index: np.array([1.5 * level, 1.2 * ((len(members) - 1) / 2 - rank)])
        for level, members in levels.items()
        for rank, index in enumerate(members)
    }
    shapes = [_flatten(kind) for kind in kinds]
    scale = _RADIUS / (max(abs(shape).max() for shape in shapes) or 1)
    width, height = 1.5 * len(levels) - 0.3, 1.2 * max(map(len, levels.values())) + 0.4
    inches = min(1.7, 24 / max(width, height))
    with figure(path, inches * width, inches * height) as canvas:
        axes = canvas.subplots()
        for index, kind in enumerate(kinds):
            points = place[index] + scale * shapes[index]
            colour = COLOURS[0] if kind.counting_number > 0 else COLOURS[1] if kind.counting_number else "0.6"
            for bond in kind.bonds:
                axes.plot(*points[list(bond)].T, color=colour, linewidth=1.2)
            axes.plot(*points.T, "o", color=colour)
            label = f"$c = {kind.counting_number}$\n{kind.per_site:.4g} per site"
            axes.text(place[index][0], place[index][1] - _RADIUS - 0.07, label, ha="center", va="top", fontsize=9)
            for parent, count in kind.parents.items():
                gap = np.array([_RADIUS + 0.1, 0])
                start, end = place[parent] + gap, place[index] - gap
                bend = 0.35 * (depth[index] - depth[parent] > 1)
                arrow = {"arrowstyle": "->", "color": "0.45", "connectionstyle": f"arc3,rad={-bend}"}
                axes.annotate("", tuple(end), tuple(start), arrowprops=arrow)
                x, y = start + 0.7 * (end - start) + 0.42 * bend * (end - start)[::-1] * (-1, 1)
                axes.text(x, y, str(count), ha="center", va="center", fontsize=8, backgroundcolor="white")
        axes.set(xlim=(-0.6, width - 0.6), ylim=(-height / 2 - 0.05, height / 2 - 0.05), aspect="equal")
        axes.set_axis_off()
        axes.set_title("Regions, with counting numbers $c$ and numbers of parents", fontsize=10, wrap=True)


def _flatten(kind: RegionKind) -> Array:
    points = np.array(kind.points)
    flat = points @ _PROJECTION[: points.shape[1]]
    return np.asarray(flat - (flat.max(axis=0) + flat.min(axis=0)) / 2)
