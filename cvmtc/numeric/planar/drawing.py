"""Drawing a connected layer in its plane, and seeing whether any bonds cross there."""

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
    """(sites, 2)."""
    ends: Array
    """(bonds, 2): the site at either end."""
    offsets: Array
    """(bonds, 2): the cell of the second end."""
    couplings: Array

    @property
    def directions(self) -> Array:
        """(bonds, 2): from the first end to the second."""
        return np.asarray(self.points[self.ends[:, 1]] + self.offsets - self.points[self.ends[:, 0]])


def planar_drawing(net: Net, layer: Component) -> Drawing | None:
    """The layer seen from above or, if bonds cross there, with each site at the centre of its neighbours (Tutte)."""
    drawing = _from_above(net, layer)
    if len(drawing.ends) > 3 * len(drawing.points):  # Euler's formula on the torus
        return None
    return next((found for found in (drawing, _relaxed(drawing)) if not _has_crossing(found)), None)


def _from_above(net: Net, layer: Component) -> Drawing:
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
    sites = np.eye(len(drawing.points))
    incidence = sites[drawing.ends[:, 1]] - sites[drawing.ends[:, 0]]
    points = np.linalg.lstsq(incidence, -drawing.offsets)[0]
    return Drawing(points, drawing.ends, drawing.offsets, drawing.couplings)


def _has_crossing(drawing: Drawing) -> bool:
    """Whether two bonds cross, or one passes through a site."""
    steps = drawing.directions
    lengths = np.linalg.norm(steps, axis=1)
    if lengths.min() < _TOUCHING or lengths.max() > _LONGEST:
        return True
    starts = drawing.points[drawing.ends[:, 0]] % 1
    reach = int(2 * abs(steps).max()) + 2
    along = steps / lengths[:, None]
    across = along[:, ::-1] * (-1, 1)
    for shift in product(range(-reach, reach + 1), repeat=2):
        # In the frame of each bond (axis 0): the sites, then both ends of every other bond (axis 1).
        sites = (drawing.points % 1 + shift) - starts[:, None]
        x, y = np.einsum("bsi,bi->bs", sites, along), np.einsum("bsi,bi->bs", sites, across)
        if ((abs(y) < _TOUCHING) & (x > _TOUCHING) & (x < lengths[:, None] - _TOUCHING)).any():
            return True
        first = starts + shift - starts[:, None]
        x0, y0 = np.einsum("bsi,bi->bs", first, along), np.einsum("bsi,bi->bs", first, across)
        dx, dy = along @ steps.T, across @ steps.T
        straddles = (y0 * (y0 + dy) < 0) & (np.minimum(abs(y0), abs(y0 + dy)) > _TOUCHING)
        meeting = x0 - y0 * dx / np.where(straddles, dy, 1)
        if (straddles & (meeting > 0) & (meeting < lengths[:, None])).any():
            return True
    gaps = drawing.points[:, None] - drawing.points
    return bool((abs(gaps - np.rint(gaps)).max(axis=2) < _TOUCHING).sum() > len(drawing.points))
