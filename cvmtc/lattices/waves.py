"""Wavevectors: grids over the Brillouin zone, the waves that fit a supercell, and the structure factor of a pattern.

Inside the program a wavevector is in units of the reciprocal vectors of a cell; users see Cartesian ones. Its *star* is
the set of its images under the point group and k -> -k.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product

import numpy as np

from cvmtc.arrays import Array, row_keys
from cvmtc.lattices.net import Net
from cvmtc.lattices.supercell import Supercell
from cvmtc.lattices.symmetry import Group

MAX_COMPONENTS = 16
"""The most components that are printed. In more dimensions, equal components are given as one number."""
EXACT_FRACTION = 1e-9
"""The distance within which a component of k is exactly a fraction, but for rounding error."""
K_ACCURACY = 1e-6
"""The accuracy of a wavevector found by minimisation, which is about the square root of the rounding error."""
_POINTS = {1: 24, 2: 12, 3: 6}
"""The grid's points along each axis, by dimension. They are multiplied by the cells that the longest bond reaches."""
_MAX_REFINEMENT = {1: 14, 2: 6, 3: 3}
"""The largest factor by which long bonds multiply the grid's points along an axis, by dimension."""
_SAME_LENGTH = 4
"""Wavevectors that agree to this many places are equally long: the lattice's vectors were typed with few digits."""
_SAME_WAVE = 9
"""Wavevectors that fit supercells are the same if they agree to this many places."""


def zone_grid(lattice: Net, group: Group, coarse: bool = False) -> Array:
    """A grid over the Brillouin zone of the group's cell, one point from each star, the simplest fractions first.

    Longer bonds give the dispersion finer structure, and so get a finer grid. A `coarse` one has only the centre
    and the boundary points.
    """
    matrix = np.array(group.cell.matrix)
    reach = abs(np.array([bond.offset for bond in lattice.links]) @ np.linalg.inv(matrix)).max()
    refinement = int(np.clip(np.ceil(reach - K_ACCURACY), 1, _MAX_REFINEMENT[lattice.dim]))
    n = 2 if coarse else _POINTS[lattice.dim] * refinement
    points = np.array(list(product(range(n), repeat=lattice.dim)))
    rotations = np.unique(np.rint(matrix @ group.rotations @ np.linalg.inv(matrix)).astype(int), axis=0)
    images = np.concatenate([sign * points @ rotations.transpose(0, 2, 1) % n for sign in (1, -1)])
    star_labels = row_keys(images.reshape(-1, lattice.dim)).reshape(len(images), -1).min(axis=0)
    points = points[np.unique(star_labels, return_index=True)[1]]
    denominators = n // np.gcd(np.gcd.reduce(points, axis=1), n)
    return np.asarray(points[np.argsort(denominators, kind="stable")] / n)


def as_fraction(k: Array, largest: int, tolerance: float) -> tuple[Array, int] | None:
    """The numerators and the smallest denominator, up to `largest`, that come within `tolerance` of k."""
    for denominator in range(1, largest + 1):
        if abs(k - np.rint(k * denominator) / denominator).max() <= tolerance:
            return np.rint(k * denominator).astype(int), denominator
    return None


def cartesian(lattice: Net, group: Group, k: Array) -> tuple[float, ...]:
    """A primitive wavevector as users see it, in radians per unit length.

    Of its star and their translates by reciprocal vectors it is the shortest, and of those the one most along x.
    """
    star = np.concatenate([group.rotations @ k, -group.rotations @ k])
    star = star - np.ceil(star - 0.5)  # each component in (-1/2, 1/2]
    nearby_zones = range(-2, 3) if lattice.dim <= 3 else [0]  # a hypercubic zone is that box itself
    shifts = np.array(list(product(nearby_zones, repeat=lattice.dim)))
    reciprocal = np.linalg.inv(lattice.vectors).T
    points = (star[:, None] + shifts).reshape(-1, lattice.dim) @ reciprocal
    scale = abs(reciprocal).max()
    lengths = np.linalg.norm(points, axis=1)
    shortest = points[lengths < lengths.min() + 10**-_SAME_LENGTH * scale]
    by_x_then_y = np.lexsort(np.round(shortest / scale, _SAME_LENGTH).T[::-1])
    best = shortest[by_x_then_y[-1]]
    return tuple((2 * np.pi * np.where(abs(best) < K_ACCURACY * scale, 0.0, best)).tolist())


def diagonal_wavevector(component: float, dim: int) -> tuple[float, ...]:
    """A wavevector with equal components; in many dimensions, the component is given once."""
    return (component,) * (dim if dim <= MAX_COMPONENTS else 1)


def _fitting(cell: Supercell) -> Array:
    """The primitive wavevectors that fit a supercell."""
    matrix = np.array(cell.matrix)
    ks = Supercell.spanned_by(matrix.T.tolist()).cells @ np.linalg.inv(matrix).T
    return np.asarray(np.rint(ks * len(cell)) / len(cell))


def fitting_near(group: Group, cells: Iterable[Supercell], k: Array, distance: float) -> list[Array]:
    """The two wavevectors nearest to k, within a distance, that fit one of these supercells or an image of it."""
    stars = [(group.rotations @ _fitting(cell).T).transpose(0, 2, 1) for cell in cells]
    ks = np.concatenate([star.reshape(-1, len(k)) for star in stars])
    ks = ks[np.unique(np.round(ks, _SAME_WAVE) % 1, axis=0, return_index=True)[1]]
    gaps = abs((ks - k + 0.5) % 1 - 0.5).max(axis=1)
    return [ks[i] for i in np.argsort(gaps, kind="stable")[:2] if gaps[i] <= distance]


def spectrum(cell: Supercell, values: Array) -> tuple[Array, Array]:
    """The primitive wavevectors that fit a supercell, and the weight of each in values on its sites."""
    ks = _fitting(cell)
    amplitudes = np.exp(-2j * np.pi * ks @ cell.cells.T) @ values.reshape(len(cell), -1) / len(cell)
    return ks, (abs(amplitudes) ** 2).mean(axis=1)
