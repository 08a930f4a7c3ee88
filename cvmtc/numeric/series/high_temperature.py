"""The exact high-temperature series of the susceptibility, on any lattice.

A cluster approximation reproduces this series up to the first graph that its clusters miss. Here it is computed with
nothing missed, by taking bonds away one at a time. For a bond e from v to u with t = tanh(beta J), and any site x,

    <s_v s_x> = (<s_v s_x>' + t <s_u s_x>') / (1 + t <s_u s_v>'),

where ' marks the graph without e. A site with no bond left is uncorrelated, and every step costs a power of t, so the
recursion ends.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.lattices.net import Net
from cvmtc.numeric.jit import interruptibly, lean_kernel

BUDGET = 400_000_000
"""Steps of the recursion, which decide how many orders are reached."""
MAX_ORDER = 40
MAX_NEIGHBOURS = 62
_MAX_BOX = 20_000_000
_REMOVED, _VISITS, _BASIS = range(3)
_STEP, _BACK, _KIND = range(3)
_SUM, _RATIO = range(2)
_FAR = 127
"""The distance of a site that no path of the series reaches."""


class _Box(NamedTuple):
    sites: Array
    """For each site: its removed bonds as bits, how often the path has visited it, and its number in the cell."""
    bonds: Array
    """For each site of the cell and each of its bonds: the step in site number, the bond's number seen from its other
    end, and its row of `tanh`. A step of 0 ends the list."""
    tanh: Array
    distance: Array
    """From each site of the central cell, in bonds."""
    wave: Array
    work: Array
    centre: int
    girth: int


@lean_kernel
def _correlate(box: _Box, v: int, target: int, order: int, level: int) -> int:
    """Put the series of <s_v s_target> in `box.work[level, _SUM]`, and return the number of steps.

    A target of -1 stands for the sum, weighted by the wave, over the sites that the path has not visited.
    """
    sites, bonds, tanh, work = box.sites, box.bonds, box.tanh, box.work
    for n in range(order + 1):
        work[level, _SUM, n] = work[level, _RATIO, n] = 0.0
    if v == target:
        work[level, _SUM, 0] = 1.0
        return 1
    work[level, _RATIO, 0] = 1.0
    basis, removed, steps = sites[v, _BASIS], sites[v, _REMOVED], 1
    goal = sites[max(target, 0), _BASIS]
    shift = box.centre + goal - target
    if target < 0:
        work[level, _SUM, 0] = 0.0 if sites[v, _VISITS] else box.wave[v]
        sites[v, _VISITS] += 1
    spare = order - (1 if target < 0 else box.distance[goal, v + shift])  # the orders left for closed loops
    e = -1
    while bonds[basis, e + 1, _STEP] and order:
        e += 1
        if removed >> e & 1:
            continue
        u, kind = v + bonds[basis, e, _STEP], bonds[basis, e, _KIND]
        if order == 1:
            if u == target or (target < 0 and not sites[u, _VISITS]):
                work[level, _SUM, 1] += tanh[kind, 1] * (1.0 if target >= 0 else box.wave[u])
            continue
        sites[v, _REMOVED] |= 1 << e
        sites[u, _REMOVED] |= 1 << bonds[basis, e, _BACK]
        for closing in (True, False):
            reach = spare if closing else order
            if spare < box.girth if closing else target >= 0 and box.distance[goal, u + shift] >= order:
                continue
            steps += _correlate(box, u, v if closing else target, reach - 1, level + 1)
            for n in range(reach, -1, -1):  # multiply the result by t
                total = 0.0
                for k in range(1, n + 1, 2):
                    total += tanh[kind, k] * work[level + 1, _SUM, n - k]
                work[level + 1, _SUM, n] = total
            for n in range(1, reach + 1):  # divide the ratio by 1 plus that, or add their product to the sum
                total = work[level + 1, _SUM, n]
                for k in range(box.girth, n):
                    total += work[level, _RATIO, k] * work[level + 1, _SUM, n - k]
                if closing:
                    work[level, _RATIO, n] -= total
                else:
                    work[level, _SUM, n] += total
    for done in range(e + 1 if order > 1 else 0):
        if not removed >> done & 1:
            sites[v + bonds[basis, done, _STEP], _REMOVED] ^= 1 << bonds[basis, done, _BACK]
    sites[v, _REMOVED] = removed
    if target < 0:
        sites[v, _VISITS] -= 1
    return steps


def tanh_series(ratio: float, order: int) -> Array:
    """tanh(ratio * atanh x), from (1 - x^2) y' = ratio (1 - y^2)."""
    y = np.zeros(order + 2)
    y[1] = ratio
    for n in range(2, order + 1):
        y[n + 1] = ((n - 1) * y[n - 1] - ratio * y[: n + 1] @ y[n::-1]) / (n + 1)
    return y[: order + 1]


def _box(lattice: Net, order: int, girth: int, wave: Array, k: Array) -> _Box | None:
    """All the sites within `order` bonds of a central cell, numbered so that a bond is a fixed step."""
    per_cell = len(lattice.sites)
    radius = (order + 1) * abs(np.array([bond.offset for bond in lattice.bonds])).max(axis=0)
    shape = (*(2 * radius + 1).tolist(), per_cell)
    if np.prod(shape, dtype=float) * per_cell > _MAX_BOX:
        return None
    strides = np.array([np.prod(shape[axis + 1 :], dtype=int) for axis in range(len(shape))])
    strongest = max(abs(bond.J) for bond in lattice.bonds)
    couplings = sorted({bond.J for bond in lattice.bonds})
    steps = [[int(step @ strides) for step, _ in own] for own in lattice.steps]
    bonds = np.zeros((per_cell, max(map(len, steps)) + 1, 3), np.int64)
    for a, own in enumerate(lattice.steps):
        for e, (step, J) in enumerate(own):
            bonds[a, e] = steps[a][e], steps[a + step[-1]].index(-steps[a][e]), couplings.index(J)
    sites = np.zeros((np.prod(shape), 3), np.int64)
    sites[:, _BASIS] = np.arange(len(sites)) % per_cell
    centre = int(radius @ strides[:-1])
    distance = np.full((per_cell, len(sites)), _FAR, np.int8)
    for a in range(per_cell):
        rim = np.array([centre + a])
        for length in range(order + 1):
            distance[a, rim] = length
            rim = np.unique(rim[:, None] + bonds[rim % per_cell, :, _STEP])
            rim = rim[distance[a, rim] == _FAR]
    phase = sum(np.ix_(*(component * np.arange(-r, r + 1) for component, r in zip(k, radius, strict=True))))
    values = (np.exp(2j * np.pi * np.ravel(phase))[:, None] * wave).real.ravel()
    tanh = np.array([tanh_series(J / strongest, order) for J in couplings])
    return _Box(sites, bonds, tanh, distance, values, np.zeros((order + 2, 2, order + 1)), centre, girth)


def susceptibility_series(
    lattice: Net, wave: Array, k: Array, roots: dict[int, float], girth: int, max_order: int = MAX_ORDER
) -> Array:
    """Coefficients of T chi in x = tanh(beta max |J|), to the highest order within the budget.

    chi is the response to the field wave[a] exp(2 pi i k.n) on site a of cell n. `roots` gives one site of each class
    of equivalent ones, with its share of the cell. No loop of the lattice may be shorter than `girth`.
    """
    if max(map(len, lattice.steps)) > MAX_NEIGHBOURS:
        raise InputError(f"a site has more neighbours than the limit of {MAX_NEIGHBOURS}; use fewer bonds")
    series, costs = np.ones(1), [1, 1]
    for order in range(1, max_order + 1):
        if sum(costs) + costs[-1] * (costs[-1] / costs[-min(3, order + 1)]) ** 0.5 > BUDGET:
            break
        progress.report(f"high-temperature series: order {order}")
        total, cost = np.zeros(order + 1), 0
        for root, share in roots.items():
            if (box := _box(lattice, order, girth, wave * wave[root].conjugate(), k)) is None:
                return series
            cost += interruptibly(partial(_correlate, box, box.centre + root, -1, order, 0))
            total += share * box.work[0, _SUM]
        series = total / total[0]
        costs.append(cost)
    return series
