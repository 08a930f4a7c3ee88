"""Shells of neighbours: the pairs of sites at the smallest distance, the next smallest, and so on."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from cvmtc.errors import InputError
from cvmtc.lattices.lattice import Bond, Lattice

TOLERANCE = 1e-3
"""Lengths closer than this fraction are equal, so that 0.866 serves for sqrt(3)/2."""
MAX_PAIRS = 3_000_000


@dataclass(frozen=True)
class Shell:
    distance: float
    bonds: tuple[Bond, ...]
    """One for each pair and its translates, with J = 1."""


def shells(lattice: Lattice, count: int) -> list[Shell]:
    """The first `count` shells."""
    vectors, sites = np.array(lattice.vectors), np.array(lattice.sites)
    gaps = sites[None] - sites[:, None]
    wraps = np.rint(gaps)
    radius = float(np.linalg.norm(vectors, axis=1).min()) / len(sites)
    while True:
        radius *= 1.5
        reach = np.ceil(radius * np.linalg.norm(np.linalg.inv(vectors), axis=0) + 0.5)
        if np.prod(2 * reach + 1) * len(sites) ** 2 > MAX_PAIRS:
            raise InputError("the cell is too skewed to search for neighbours; use shorter, more orthogonal vectors")
        cells = np.array(list(product(*(range(-int(n), int(n) + 1) for n in reach))))
        lengths = np.linalg.norm(((gaps - wraps)[:, :, None] + cells) @ vectors, axis=-1)
        near = np.argwhere((lengths > 0) & (lengths < radius))
        distances = lengths[tuple(near.T)]
        order = np.argsort(distances)
        groups = np.split(order, 1 + np.flatnonzero(np.diff(np.log(distances[order])) > TOLERANCE))
        if len(groups) > count:
            break
    found = []
    for group in groups[:count]:
        bonds = (Bond(int(i), int(j), tuple(map(int, cells[n] - wraps[i, j])), 1.0) for i, j, n in near[np.sort(group)])
        found.append(Shell(float(distances[group[0]]), tuple({bond.sites: bond for bond in bonds}.values())))
    return found
