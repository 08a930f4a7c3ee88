"""The kinds of region, drawn in their Hasse diagram."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes

from cvmtc.analyses.lattice.listings import RegionKind
from cvmtc.arrays import Array
from cvmtc.plots.figure import COLOURS, figure

_PROJECTION = np.array([[1, 0], [0, 1], [0.42, 0.3], [-0.27, 0.45]])
"""Where each of up to four axes points on the page: obliquely, so that no two corners of a tesseract coincide."""
_RADIUS = 0.3
"""The radius of the largest region's picture."""
_COLUMN_WIDTH = 1.5
_ROW_HEIGHT = 1.2
_BEND = 0.35
"""The curvature of an arrow that has to pass a column."""


def plot_regions(kinds: list[RegionKind], path: str) -> None:
    """Draw the Hasse diagram, the largest regions on the left.

    An arrow goes from parent to child, and is labelled with the number of such parents.
    """
    depths: list[int] = []
    columns = defaultdict(list)
    for index, kind in enumerate(kinds):
        depths.append(1 + max((depths[parent] for parent in kind.parents), default=-1))
        columns[depths[-1]].append(index)
    centres = {
        index: np.array([_COLUMN_WIDTH * depth, _ROW_HEIGHT * ((len(members) - 1) / 2 - rank)])
        for depth, members in columns.items()
        for rank, index in enumerate(members)
    }
    shapes = [_flatten(kind) for kind in kinds]
    scale = _RADIUS / (max(abs(shape).max() for shape in shapes) or 1)
    width = _COLUMN_WIDTH * len(columns) - 0.3
    height = _ROW_HEIGHT * max(map(len, columns.values())) + 0.4
    inches = min(1.7, 24 / max(width, height))
    with figure(path, inches * width, inches * height) as canvas:
        axes = canvas.subplots()
        for index, kind in enumerate(kinds):
            _draw_region(axes, kind, centres[index], scale * shapes[index])
            for parent, count in kind.parents.items():
                bend = _BEND if depths[index] - depths[parent] > 1 else 0.0
                _draw_arrow(axes, centres[parent], centres[index], bend, str(count))
        axes.set(xlim=(-0.6, width - 0.6), ylim=(-height / 2 - 0.05, height / 2 - 0.05), aspect="equal")
        axes.set_axis_off()
        axes.set_title("Regions, with counting numbers $c$ and numbers of parents", fontsize=10, wrap=True)


def _draw_region(axes: Axes, kind: RegionKind, centre: Array, shape: Array) -> None:
    """Draw a region's sites and bonds, coloured by the sign of its counting number, above a caption."""
    if kind.counting_number > 0:
        colour = COLOURS[0]
    elif kind.counting_number < 0:
        colour = COLOURS[1]
    else:
        colour = "0.6"
    points = centre + shape
    for bond in kind.bonds:
        axes.plot(*points[list(bond)].T, color=colour, linewidth=1.2)
    axes.plot(*points.T, "o", color=colour)
    caption = f"$c = {kind.counting_number}$\n{kind.per_site:.4g} per site"
    axes.text(centre[0], centre[1] - _RADIUS - 0.07, caption, ha="center", va="top", fontsize=9)


def _draw_arrow(axes: Axes, parent: Array, child: Array, bend: float, label: str) -> None:
    """Draw an arrow between the regions with these centres. The label sits on the arc, 70% of the way along."""
    gap = np.array([_RADIUS + 0.1, 0])
    start, end = parent + gap, child - gap
    arrow = {"arrowstyle": "->", "color": "0.45", "connectionstyle": f"arc3,rad={-bend}"}
    axes.annotate("", tuple(end), tuple(start), arrowprops=arrow)
    along = end - start
    sideways = np.array([-along[1], along[0]])
    x, y = start + 0.7 * along + 0.42 * bend * sideways
    axes.text(x, y, label, ha="center", va="center", fontsize=8, backgroundcolor="white")


def _flatten(kind: RegionKind) -> Array:
    """The region's sites on the page, centred on the origin."""
    points = np.array(kind.points)
    flat = points @ _PROJECTION[: points.shape[1]]
    return np.asarray(flat - (flat.max(axis=0) + flat.min(axis=0)) / 2)
