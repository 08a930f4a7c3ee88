"""Shells of neighbours: the pairs of sites at the smallest distance, the next smallest, and so on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.lattices.net import Bond, Net

TOLERANCE = 1e-3
"""Lengths closer than this fraction are equal, so that 0.866 serves for sqrt(3)/2."""
MAX_PAIRS = 3_000_000
"""The most pairs of sites whose distances are held in memory at once."""
_AMBIGUOUS = 0.01
"""Shells closer than this fraction of the nearest distance may be one shell, typed with too few digits."""
_RADIUS_GROWTH = 1.5
"""The search for shells widens by this factor until it has enough."""
_FAR_PAST_LIMIT = 100
"""A distance is refused without a search if its estimated number of pairs is this many times the limit."""
_ADVISED_MARGIN = 5 * TOLERANCE
"""A range of distances that we suggest is wider by this fraction at each end, so that rounding it loses no pair."""


@dataclass(frozen=True)
class Shell:
    """All the pairs of sites at one distance."""

    distance: float
    bonds: tuple[Bond, ...]
    """A bond with J = 1 for each pair and its translates."""


def shells(lattice: Net, count: int) -> list[Shell]:
    """The first `count` shells. The search widens until it sees one more, so that the last is complete."""
    radius = float(np.linalg.norm(lattice.vectors, axis=1).min()) / len(lattice.sites)
    while True:
        radius *= _RADIUS_GROWTH
        pairs, distances = _pairs_within(lattice, radius)
        order = np.argsort(distances)
        is_gap = np.diff(np.log(distances[order])) > TOLERANCE
        groups = np.split(order, 1 + np.flatnonzero(is_gap))
        if len(groups) > count:
            return [Shell(float(distances[group[0]]), _as_bonds(pairs[np.sort(group)])) for group in groups[:count]]


@lru_cache(maxsize=4)
def spacing(lattice: Net) -> float:
    """The distance between the nearest sites."""
    return shells(lattice, 1)[0].distance


def pairs_between(lattice: Net, low: float, high: float, limit: int) -> tuple[Bond, ...]:
    """A bond with J = 1 for each pair of sites whose distance is in a range, ends included."""
    ball_volume = math.pi ** (lattice.dim / 2) / math.gamma(lattice.dim / 2 + 1) * high**lattice.dim
    pairs_in_reach = len(lattice.sites) ** 2 * ball_volume / abs(np.linalg.det(lattice.vectors))
    if pairs_in_reach > _FAR_PAST_LIMIT * limit:
        raise InputError(
            f"distance reaches about {pairs_in_reach / 2:.2g} bonds in a cell, and the limit is {limit:,}; give a "
            "shorter one, in the vectors' unit"
        )
    pairs, distances = _pairs_within(lattice, high * (1 + TOLERANCE))
    return _as_bonds(pairs[distances >= low * (1 - TOLERANCE)])


def are_nearly_equal(inner: Shell, outer: Shell, nearest: Shell) -> bool:
    """Whether two successive shells are so close that a user could mean both by the number of one."""
    return outer.distance - inner.distance < _AMBIGUOUS * nearest.distance


def advice_to_merge(lattice: Net, inner: Shell, outer: Shell) -> str:
    """A sentence that tells the user how to give two shells of nearly equal distance one coupling."""
    neighbours = 2 * (len(inner.bonds) + len(outer.bonds)) / len(lattice.sites)
    low, high = (1 - _ADVISED_MARGIN) * inner.distance, (1 + _ADVISED_MARGIN) * outer.distance
    return f"For both ({neighbours:.3g} neighbours a site), write distance = [{low:.4g}, {high:.4g}] instead of shell"


def _pairs_within(lattice: Net, radius: float) -> tuple[Array, Array]:
    """The pairs of sites closer than `radius`, as rows (source, target, offset...), and their distances.

    Each pair is there in both directions.
    """
    vectors, sites = np.array(lattice.vectors), np.array(lattice.sites)
    gaps = sites[None] - sites[:, None]
    wraps = np.rint(gaps)  # taking these off leaves each gap within half a cell
    reach = np.ceil(radius * np.linalg.norm(np.linalg.inv(vectors), axis=0) + 0.5)  # in cells, along each axis
    candidates = np.prod(2 * reach + 1) * len(sites) ** 2
    if candidates > MAX_PAIRS:
        raise InputError(
            f"the cell is too skewed to search for neighbours: that takes {candidates:,.0f} pairs, and the limit is "
            f"{MAX_PAIRS:,}; use shorter, more orthogonal vectors"
        )
    cells = np.array(list(product(*(range(-int(n), int(n) + 1) for n in reach))))
    lengths = np.linalg.norm(((gaps - wraps)[:, :, None] + cells) @ vectors, axis=-1)
    source, target, cell = np.nonzero((lengths > 0) & (lengths < radius))
    offsets = cells[cell] - wraps[source, target].astype(int)
    return np.column_stack([source, target, offsets]), lengths[source, target, cell]


def _as_bonds(pairs: Array) -> tuple[Bond, ...]:
    """One bond with J = 1 for each pair, whichever of its directions are listed."""
    bonds = (Bond(source, target, tuple(offset), 1.0) for source, target, *offset in pairs.tolist())
    return tuple({bond.sites: bond for bond in bonds}.values())
