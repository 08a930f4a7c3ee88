"""Drawing a connected layer in its plane, and seeing whether any bonds cross there.

Kac and Ward's formula needs the angles of a drawing with straight bonds and no crossing. Any such drawing will do.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.cells import short_basis
from cvmtc.lattices.connectivity import Component
from cvmtc.lattices.net import Net

_TOUCHING = 1e-4
"""Lines nearer than this, in cells, touch: coordinates are typed with a few digits."""
_LONGEST = 6
"""A bond across more cells than this is taken to cross another, which keeps the test quick."""


@dataclass(frozen=True, eq=False)
class Drawing:
    """A periodic graph in the plane, with the unit square as its cell."""

    points: Array
    """The position of each site, as (sites, 2)."""
    ends: Array
    """The sites at the two ends of each bond, as (bonds, 2)."""
    offsets: Array
    """The cell of each bond's second end, as (bonds, 2)."""
    couplings: Array
    """The J of each bond."""

    @property
    def directions(self) -> Array:
        """The vector from each bond's first end to its second, as (bonds, 2)."""
        return np.asarray(self.points[self.ends[:, 1]] + self.offsets - self.points[self.ends[:, 0]])


def planar_drawing(net: Net, layer: Component) -> Drawing | None:
    """A drawing with no crossing; None if both of the two that are tried have one.

    The first is the layer seen from above. The second has each site at the centre of its neighbours (Tutte).
    """
    drawing = _from_above(net, layer)
    if len(drawing.ends) > 3 * len(drawing.points):  # Euler's formula on the torus
        return None
    if not _has_crossing(drawing):
        return drawing
    relaxed = _relaxed(drawing)
    return None if _has_crossing(relaxed) else relaxed


def _from_above(net: Net, layer: Component) -> Drawing:
    """The layer projected on its plane, in the coordinates of its own two shortest periods."""
    vectors = np.array(net.vectors)
    to_plane = np.linalg.pinv(short_basis(layer.periods @ vectors))
    number = {site: index for index, site in enumerate(layer.cells)}
    points = net.positions(np.array([(*cell, site) for site, cell in layer.cells.items()])) @ to_plane
    bonds = [bond for bond in net.bonds if bond.source in number]
    ends = np.array([(number[bond.source], number[bond.target]) for bond in bonds])
    periods = np.array([layer.cells[bond.source] + bond.offset - layer.cells[bond.target] for bond in bonds])
    offsets = np.rint(periods @ vectors @ to_plane).astype(int)
    return Drawing(points, ends, offsets, np.array([bond.J for bond in bonds]))


def _relaxed(drawing: Drawing) -> Drawing:
    """Tutte's drawing: the points that minimise the sum of the squared lengths of the bonds."""
    sites = np.eye(len(drawing.points))
    incidence = sites[drawing.ends[:, 1]] - sites[drawing.ends[:, 0]]
    points = np.linalg.lstsq(incidence, -drawing.offsets)[0]
    return Drawing(points, drawing.ends, drawing.offsets, drawing.couplings)


def _has_crossing(drawing: Drawing) -> bool:
    """Whether two bonds cross, a bond passes through a site, or two sites coincide."""
    steps = drawing.directions
    lengths = np.linalg.norm(steps, axis=1)
    if lengths.min() < _TOUCHING or lengths.max() > _LONGEST:
        return True
    starts = drawing.points[drawing.ends[:, 0]] % 1
    reach = int(2 * abs(steps).max()) + 2
    along = steps / lengths[:, None]
    across = along[:, ::-1] * (-1, 1)
    # Axis 0 is the bond from whose start we look: x is along it and y across. Axis 1 is a site or another bond.
    dx, dy = along @ steps.T, across @ steps.T

    def seen_from_bonds(points: Array) -> tuple[Array, Array]:
        gaps = points - starts[:, None]
        return np.einsum("bsi,bi->bs", gaps, along), np.einsum("bsi,bi->bs", gaps, across)

    for shift in product(range(-reach, reach + 1), repeat=2):
        x, y = seen_from_bonds(drawing.points % 1 + shift)
        is_on_bond = (abs(y) < _TOUCHING) & (x > _TOUCHING) & (x < lengths[:, None] - _TOUCHING)
        if is_on_bond.any():
            return True
        x, y = seen_from_bonds(starts + shift)
        straddles = (y * (y + dy) < 0) & (np.minimum(abs(y), abs(y + dy)) > _TOUCHING)
        meeting = x - y * dx / np.where(straddles, dy, 1)
        if (straddles & (meeting > 0) & (meeting < lengths[:, None])).any():
            return True
    gaps = drawing.points[:, None] - drawing.points
    coincide = abs(gaps - np.rint(gaps)).max(axis=2) < _TOUCHING
    return bool(coincide.sum() > len(drawing.points))  # each site coincides with itself
