"""Choosing among values that symmetry makes equal, and that rounding error makes unequal.

Which of two equal numbers comes out lower depends on the processor. So values within a tolerance count as tied, and a
tie goes to the one that is listed first. Rounding to some digits would not do: equal values can lie on both sides of a
digit's boundary.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from cvmtc.arrays import Array

Item = TypeVar("Item")

_TAKES_PART = 1e-4
"""A coordinate takes part in a space of vectors if its weight there is at least this fraction of the largest."""
_SAME_SIZE = 1e-6
"""Entries of a vector whose sizes differ by less than this fraction are equally large."""


def first_lowest(values: Sequence[float] | Array, tolerance: float) -> int:
    """The index of the first value that is within the tolerance of the lowest."""
    return int(np.argmax(np.asarray(values) <= np.min(values) + tolerance))


def levels(values: Sequence[float] | Array, tolerance: float) -> Array:
    """The rank of each value, from 0 for the lowest. Values within the tolerance of each other share one."""
    order = np.argsort(values)
    rising = np.asarray(values)[order]
    ranks = np.zeros(len(order), int)
    ranks[order[1:]] = np.cumsum(rising[1:] > rising[:-1] + tolerance)
    return ranks


def tied_groups(items: Iterable[Item], value: Callable[[Item], float], tolerance: float) -> list[list[Item]]:
    """The items in groups of equal value, the lowest first. Within a group they keep their order."""
    listed = list(items)
    ranks = levels([value(item) for item in listed], tolerance)
    groups: list[list[Item]] = [[] for _ in set(ranks)]
    for item, rank in zip(listed, ranks, strict=True):
        groups[rank].append(item)
    return groups


def ranked(items: Iterable[Item], value: Callable[[Item], float], tolerance: float) -> list[Item]:
    """The items by rising value. Tied ones keep their order."""
    return [item for group in tied_groups(items, value, tolerance) for item in group]


def representative(vectors: Array) -> Array:
    """A vector in the span of the columns of `vectors` that does not depend on which basis of it they are.

    For a degenerate eigenvalue LAPACK returns any basis. This is the projection onto the span of the last coordinate
    axis that takes part in it.
    """
    basis = np.linalg.qr(vectors)[0]
    weights = (abs(basis) ** 2).sum(axis=1)
    axis = np.flatnonzero(weights >= _TAKES_PART * weights.max())[-1]
    return np.asarray(basis @ basis[axis].conj())


def largest_entry(values: Array) -> complex:
    """The first of the entries that are largest in size."""
    sizes = abs(values).ravel()
    return complex(values.flat[first_lowest(-sizes, _SAME_SIZE * sizes.max())])
