"""Correlations as exact series in t = tanh(beta J), by taking bonds away one at a time.

For a bond e from v to u, and any other spins s_A,

    <s_v s_A> = (<s_v s_A>' + t <s_u s_A>') / (1 + t <s_u s_v>'),

where ' marks the graph without e. A site with no bond left is uncorrelated, and every step costs a power of t, so the
recursion ends.

Each call has a *level*, its depth, and two series of its own in `Scratch.work`. Its *sum* collects the result, and its
*ratio* is the product of 1 / (1 + t <s_u s_v>') over the bonds of v that it has taken away so far.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.jit import lean_inline, lean_kernel

# The last axis of `Box.bonds`.
STEP = 0
"""The index of a bond's step in site number. A step of 0 ends the list of a site's bonds."""
BACK = 1
"""The index of a bond's number as seen from its other end."""
KIND = 2
"""The index of a bond's row of `Box.tanh`."""

# The middle axis of `Scratch.work`.
_SUM = 0
_RATIO = 1

_EVERY_SITE = -1
"""The target that stands for a sum, weighted by the wave, over all the sites that the path has not visited."""


class Box(NamedTuple):
    """The sites within reach of a central cell, numbered so that a bond is a fixed step."""

    basis: Array
    """For each site of the box, its index in the cell."""
    bonds: Array
    """The `STEP`, `BACK` and `KIND` of each bond, as (sites of the cell, bonds, 3)."""
    tanh: Array
    """The series of tanh(beta J), as (distinct couplings, orders)."""
    distance: Array
    """The distances in bonds, as (sites of the central cell, sites of the box)."""
    wave: Array
    """The weight of each site of the box in the susceptibility."""
    centre: int
    """The first site of the central cell."""
    girth: int
    """A lower bound on the number of bonds in a loop."""


class Scratch(NamedTuple):
    """The working arrays of one thread. Each call puts back the bonds that it removed and the visits that it made."""

    removed: Array
    """For each site, its removed bonds, as bits."""
    visits: Array
    """For each site, how often the path has been there."""
    sources: Array
    """The sites of the spins in the correlation at each level, as (levels, most spins)."""
    work: Array
    """The sum and the ratio of each level, as (levels, 2, orders)."""


@lean_inline
def _gap(box: Box, first: int, second: int) -> int:
    """The distance between two sites, in bonds of the whole lattice."""
    basis = box.basis[second]
    return int(box.distance[basis, first + box.centre + basis - second])


@lean_inline
def _absorb(box: Box, work: Array, level: int, kind: int, reach: int, into: int) -> None:
    """Take the next level's result into this level, through the order `reach`.

    That result is first multiplied by t. If `into` is `_RATIO`, the ratio is divided by 1 plus that product. If it is
    `_SUM`, the product times the ratio is added to the sum.
    """
    for n in range(reach, -1, -1):
        total = 0.0
        for k in range(1, n + 1, 2):
            total += box.tanh[kind, k] * work[level + 1, _SUM, n - k]
        work[level + 1, _SUM, n] = total
    for n in range(1, reach + 1):
        total = work[level + 1, _SUM, n]
        for k in range(box.girth, n):
            total += work[level, _RATIO, k] * work[level + 1, _SUM, n - k]
        work[level, into, n] += -total if into == _RATIO else total


@lean_inline
def _begin(work: Array, level: int, order: int) -> None:
    """Start a level with the sum 0 and the ratio 1."""
    for n in range(order + 1):
        work[level, _SUM, n] = work[level, _RATIO, n] = 0.0
    work[level, _RATIO, 0] = 1.0


@lean_inline
def _restore(box: Box, s: Scratch, v: int, removed: int, bonds: int) -> None:
    """Put back those of a site's first bonds that were not `removed` before."""
    basis = box.basis[v]
    for e in range(bonds):
        if not removed >> e & 1:
            s.removed[v + box.bonds[basis, e, STEP]] ^= 1 << box.bonds[basis, e, BACK]
    s.removed[v] = removed


@lean_kernel
def _direct_paths(
    bonds: Array,
    basis: Array,
    tanh: Array,
    distance: Array,
    removed: Array,
    sums: Array,
    v: int,
    shift: int,
    order: int,
    length: int | np.int64,
    weight: float,
) -> None:
    """Add to `sums` the weight of each path from v to the target, by its length, if at most one step is to spare.

    Such a path has no loop, and only the first term of each tanh counts. `distance[u + shift]` is from u to the target.
    """
    site_bonds = bonds[basis[v]]
    for e in range(len(site_bonds) - 1):
        u = v + site_bonds[e, STEP]
        if distance[u + shift] <= order - length and u != v and not removed[v] >> e & 1:
            onwards = weight * tanh[site_bonds[e, KIND], 1]
            if distance[u + shift]:
                _direct_paths(bonds, basis, tanh, distance, removed, sums, u, shift, order, length + 1, onwards)
            else:
                sums[length] += onwards


@lean_kernel
def _of_two(box: Box, s: Scratch, v: int, target: int, order: int, level: int) -> int:
    """Put the series of <s_v s_target> in the sum of a level, and return the number of steps that it took.

    A negative target is `_EVERY_SITE`.
    """
    bonds, work = box.bonds, s.work
    _begin(work, level, order)
    if v == target:
        work[level, _SUM, 0] = 1.0
        return 1
    basis, removed = box.basis[v], s.removed[v]
    steps = 1
    if target < 0:
        work[level, _SUM, 0] = 0.0 if s.visits[v] else box.wave[v]
        s.visits[v] += 1
    spare = order - (1 if target < 0 else _gap(box, v, target))  # the orders left for closed loops
    if target >= 0 and spare < 2:
        goal, sums, first = box.basis[target], work[level, _SUM], np.int64(1)
        distance, shift = box.distance[goal], box.centre + goal - target
        _direct_paths(bonds, box.basis, box.tanh, distance, s.removed, sums, v, shift, order, first, 1.0)
        return 1 << (order // 2)  # about the number of those paths
    e = -1
    while bonds[basis, e + 1, STEP] and order:
        e += 1
        if removed >> e & 1:
            continue
        u, kind = v + bonds[basis, e, STEP], bonds[basis, e, KIND]
        if order == 1:  # the last bond: only the first term of its tanh counts
            if u == target or (target < 0 and not s.visits[u]):
                work[level, _SUM, 1] += box.tanh[kind, 1] * (1.0 if target >= 0 else box.wave[u])
            continue
        s.removed[v] |= 1 << e
        s.removed[u] |= 1 << bonds[basis, e, BACK]
        if spare >= box.girth:  # the denominator, which needs a loop through this bond
            steps += _of_two(box, s, u, v, spare - 1, level + 1)
            _absorb(box, work, level, kind, spare, _RATIO)
        if target < 0 or _gap(box, u, target) < order:  # the numerator
            steps += _of_two(box, s, u, target, order - 1, level + 1)
            _absorb(box, work, level, kind, order, _SUM)
    _restore(box, s, v, removed, e + 1 if order > 1 else 0)
    if target < 0:
        s.visits[v] -= 1
    return steps


@lean_inline
def _least_order(box: Box, sources: Array, count: int) -> int:
    """A lower bound on the bonds that it takes to pair off these sites. Of an odd number, one stays single."""
    total = largest = 0
    for i in range(count):
        nearest = 1 << 8
        for j in range(count):
            if i != j:
                nearest = min(nearest, _gap(box, sources[i], sources[j]))
        total, largest = total + nearest, max(largest, nearest)
    return (total - largest * (count & 1) + 1) // 2


@lean_kernel
def _of_many(box: Box, s: Scratch, count: int, order: int, level: Any) -> int:
    """Like `_of_two`, for the mean product of the spins on the first `count` of the level's sources.

    An odd number of them is multiplied by the spin on `_EVERY_SITE`. The bonds that go are those of the last source.
    """
    sources, deeper, work = s.sources[level], s.sources[level + 1], s.work
    least = _least_order(box, sources, count)
    if count in (1, 2) and least <= order:
        return _of_two(box, s, sources[0], sources[1] if count == 2 else _EVERY_SITE, order, level)
    _begin(work, level, order)
    if count == 0 or least > order:
        work[level, _SUM, 0] = 1.0 if count == 0 else 0.0
        return 1
    v, steps = sources[count - 1], 1
    if count & 1:
        if not s.visits[v]:  # the term in which the other spin is s_v itself
            for i in range(count - 1):
                deeper[i] = sources[i]
            steps += _of_many(box, s, count - 1, order, level + 1)
            for n in range(order + 1):
                work[level, _SUM, n] = box.wave[v] * work[level + 1, _SUM, n]
        s.visits[v] += 1
    basis, removed, e = box.basis[v], s.removed[v], -1
    while box.bonds[basis, e + 1, STEP]:
        e += 1
        if removed >> e & 1:
            continue
        u, kind = v + box.bonds[basis, e, STEP], box.bonds[basis, e, KIND]
        s.removed[v] |= 1 << e
        s.removed[u] |= 1 << box.bonds[basis, e, BACK]
        if order - least >= box.girth:
            steps += _of_two(box, s, u, v, order - least - 1, level + 1)
            _absorb(box, work, level, kind, order - least, _RATIO)
        left = 0
        for i in range(count - 1):
            if sources[i] != u:
                deeper[left] = sources[i]
                left += 1
        if left == count - 1:  # else s_u squared has dropped out
            deeper[left] = u
            left += 1
        steps += _of_many(box, s, left, order - 1, level + 1)
        _absorb(box, work, level, kind, order, _SUM)
    _restore(box, s, v, removed, e + 1)
    if count & 1:
        s.visits[v] -= 1
    return steps


@lean_kernel
def correlations(box: Box, s: Scratch, gone: Array, sources: Array, orders: Array, series: Array) -> int:
    """Fill a row of `series` with `_of_many` for each row of `sources`, on the lattice without the sites `gone`.

    Each row has its own order. Returns the number of steps that they took.
    """
    for v in gone:
        s.visits[v] = 1
        for bond in box.bonds[box.basis[v]]:
            s.removed[v + bond[STEP]] |= 1 << bond[BACK]
    steps = 0
    for row, order in enumerate(orders):
        for i in range(sources.shape[1]):
            s.sources[0, i] = sources[row, i]
        steps += _of_many(box, s, sources.shape[1], order, np.int64(0))
        for n in range(order + 1):
            series[row, n] = s.work[0, _SUM, n]
    for v in gone:
        s.visits[v] = 0
        for bond in box.bonds[box.basis[v]]:
            s.removed[v + bond[STEP]] = 0
    return steps
