"""The exact high-temperature series of the susceptibility, on any lattice.

A cluster approximation reproduces this series up to the first graph that its clusters miss. Here none is missed. The
first few sites of a path are summed over whole, which keeps the lattice's symmetry. With ' for the lattice without
site v, and t_S for the product of tanh(beta J) over the bonds from v to a set S of its neighbours,

    <s_v s_x> = sum over odd S of t_S <s_S s_x>' / sum over even S of t_S <s_S>'.

Sets that a symmetry relates are computed once, by `recursion`, and are shared out among the cores.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.lattices.net import Net
from cvmtc.lattices.symmetry import SAME_VALUE, space_group
from cvmtc.numeric.jit import Workers
from cvmtc.numeric.series.approximants import power
from cvmtc.numeric.series.recursion import STEP, Box, Scratch, correlations

MAX_ORDER = 40
"""The highest order that is computed. Only a lattice with very few neighbours gets this far before its time is up."""
MAX_NEIGHBOURS = 62
"""The most neighbours that a site may have, since a set of its bonds is kept as the bits of one integer."""
_MAX_BOX = 12_000_000
"""The most distances that are stored: one from each site of the central cell to each site of the box."""
_MAX_SETS = 300_000
"""The most sets of one site's neighbours that are listed at once."""
_FAR = 127
"""The distance of a site that no path of the series reaches."""
_MANY_PATHS = 100_000
"""A site is summed over whole only if about this many paths go on from it. With fewer, Python's overhead dominates."""
_ALWAYS_SPLIT = 2
"""Until a path has this many sites, the next is summed over whole even with no symmetry left, to share out the work."""
_BATCHES = 4
"""The sets of one size are dealt into this many jobs. It is fixed, so that the jobs do not depend on the cores."""
_WAVE_RADIUS = 3
"""A symmetry that keeps the wave within this many bonds of a site is taken to keep it everywhere."""

Pending = Callable[[], Array]
"""Series that the threads are computing. Calling it waits for them, and returns them."""


def tanh_series(ratio: float, order: int) -> Array:
    """The series of y = tanh(ratio * atanh x) through this order, from (1 - x^2) y' = ratio (1 - y^2)."""
    y = np.zeros(order + 2)
    y[1] = ratio
    for n in range(2, order + 1):
        y[n + 1] = ((n - 1) * y[n - 1] - ratio * y[: n + 1] @ y[n::-1]) / (n + 1)
    return y[: order + 1]


class _TooLargeError(Exception):
    """The next order is past a limit of memory, so the series ends here."""


class _Expansion:
    """The series to one order: a box of the lattice that holds every path, and the jobs that work in it."""

    def __init__(self, net: Net, wave: Array, k: Array, girth: int, order: int, workers: Workers) -> None:
        self.net, self.order, self.workers = net, order, workers
        self.jobs: list[Future[int]] = []
        self.radius = (order + 1) * abs(np.array([bond.offset for bond in net.bonds])).max(axis=0)
        self.shape = (*(2 * self.radius + 1).tolist(), len(net.sites))
        if math.prod(self.shape) * len(net.sites) > _MAX_BOX:
            raise _TooLargeError
        self.strides = np.array([math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))])
        axes = (component * np.arange(-r, r + 1) for component, r in zip(k, self.radius, strict=True))
        k_dot_cell = np.ravel(sum(np.ix_(*axes)))
        self.waves = (np.exp(2j * np.pi * k_dot_cell)[:, None] * wave).ravel()
        self.box = self._box(girth)
        self.branching = 2 * len(net.bonds) / len(net.sites) - 1  # the ways in which a path can go on
        self._per_thread = threading.local()

    def _box(self, girth: int) -> Box:
        """The box as the kernels read it, still without its wave."""
        net = self.net
        per_cell = len(net.sites)
        size = math.prod(self.shape)
        strongest = max(abs(bond.J) for bond in net.bonds)
        couplings = sorted({bond.J for bond in net.bonds})
        steps = [[int(step @ self.strides) for step, _ in site_steps] for site_steps in net.steps]
        bonds = np.zeros((per_cell, max(map(len, steps)) + 1, 3), np.int64)
        for a, site_steps in enumerate(net.steps):
            for e, (step, J) in enumerate(site_steps):
                back = steps[a + step[-1]].index(-steps[a][e])
                bonds[a, e] = steps[a][e], back, couplings.index(J)
        centre = int(self.radius @ self.strides[:-1])
        distance = np.full((per_cell, size), _FAR, np.int8)
        for a in range(per_cell):  # a breadth-first search from each site of the central cell
            rim = np.array([centre + a])
            for length in range(self.order + 1):
                distance[a, rim] = length
                rim = np.unique(rim[:, None] + bonds[rim % per_cell, :, STEP])
                rim = rim[distance[a, rim] == _FAR]
        tanh = np.array([tanh_series(J / strongest, self.order) for J in couplings])
        basis = np.tile(np.arange(per_cell, dtype=np.int8), size // per_cell)
        return Box(basis, bonds, tanh, distance, np.zeros(0), centre, girth)

    def from_site(self, root: int) -> Pending:
        """The sum over x of <s_root s_x>, times the wave at x over that at the root."""
        origin = self.box.centre + root
        values = (self.waves * self.waves[origin].conjugate()).real.copy()
        whole = space_group(self.net)
        group = whole.subgroup(whole.images[:, root, -1] == root)

        def images(sites: Array) -> Array:
            """The images of some sites under the symmetries that keep the root, as (operations, sites)."""
            points = np.column_stack(np.unravel_index(sites, self.shape)) - (*self.radius, 0)
            return np.asarray((group.apply(points) - group.images[:, root, None]) @ self.strides + origin)

        (near,) = np.nonzero(self.box.distance[root] <= _WAVE_RADIUS)
        keeps_wave = (abs(values[images(near)] - values[near]) < SAME_VALUE).all(axis=1)
        group = group.subgroup(keeps_wave)
        return _Walk(self, self.box._replace(wave=values), images).onwards([], origin, np.arange(len(group)))

    def _scratch(self) -> Scratch:
        """The calling thread's scratch arrays, which are made on first use."""
        if not hasattr(self._per_thread, "scratch"):
            sites, levels = len(self.box.basis), self.order + 3
            self._per_thread.scratch = Scratch(
                removed=np.zeros(sites, np.int64),
                visits=np.zeros(sites, np.int8),
                sources=np.zeros((levels, levels), np.int64),
                work=np.zeros((levels, 2, self.order + 1)),
            )
        scratch: Scratch = self._per_thread.scratch
        return scratch

    def submit(self, box: Box, gone: list[int], sources: Array, orders: Array) -> Pending:
        """The `correlations` of each row of `sources`, on the lattice without the sites that are `gone`."""
        series = np.zeros((len(orders), self.order + 1))
        parts = min(_BATCHES, len(orders))

        def work(part: int) -> int:
            rows = slice(part, None, parts)
            batch = np.zeros_like(series[rows])
            steps = correlations(box, self._scratch(), np.array(gone), sources[rows].copy(), orders[rows].copy(), batch)
            series[rows] = batch
            return steps

        jobs = [self.workers.submit(partial(work, part)) for part in range(parts)]
        self.jobs += jobs

        def finish() -> Array:
            for job in jobs:
                job.result()
            return series

        return finish


@dataclass(frozen=True, eq=False)
class _Walk:
    """The first sites of the paths from one root, which are summed over whole by the formula at the top."""

    expansion: _Expansion
    box: Box
    images: Callable[[Array], Array]
    """Gives the images of some sites under the symmetries that keep the root, as (operations, sites)."""

    def onwards(self, gone: list[int], v: int, operations: Array) -> Pending:
        """The sum over x of <s_v s_x> times the wave, on the lattice without the sites that are `gone`.

        The `operations` keep v and each of those sites.
        """
        order = self.expansion.order - len(gone)
        gone = [*gone, v]
        bonds = [(v + step, kind) for step, _, kind in self.box.bonds[self.box.basis[v]].tolist() if step]
        bonds = sorted((site, kind) for site, kind in bonds if site not in gone)
        sites, kinds = np.array(bonds, np.int64).reshape(-1, 2).T
        permutations = np.searchsorted(sites, self.images(sites)[operations])  # of the neighbours
        is_split = len(gone) < _ALWAYS_SPLIT or len(operations) > 1
        parts: list[tuple[int, Array, Pending]] = []
        for size in range(1, len(sites) + 1):
            if size + size // 2 > order:  # a bond to each spin, and then all but one of them must pair off
                break
            sets, copies = _distinct_sets(permutations, size)
            factors = copies[:, None] * _product(list(self.box.tanh[kinds[sets.T]]))  # t_S, times its equivalents
            if size == 1 and is_split and self.expansion.branching ** (order - 1) > _MANY_PATHS:
                calls = [self.onwards(gone, int(sites[u]), operations[permutations[:, u] == u]) for u in sets[:, 0]]
                parts.append((size, factors, partial(_gathered, calls)))
            else:
                orders = np.full(len(sets), order - size)
                parts.append((size, factors, self.expansion.submit(self.box, gone, sites[sets], orders)))
        return partial(self._finish, v, parts)

    def _finish(self, v: int, parts: list[tuple[int, Array, Pending]]) -> Array:
        """The term x = v, plus the sum over the odd sets divided by that over the even ones."""
        one = np.eye(self.expansion.order + 1)[0]
        odd, even = np.zeros(len(one)), one.copy()
        for size, factors, series in parts:
            total = _product([factors, series()]).sum(axis=0)
            if size % 2:
                odd += total
            else:
                even += total
        return np.asarray(self.box.wave[v] * one + np.convolve(odd, power(even, -1))[: len(one)])


def _gathered(calls: list[Pending]) -> Array:
    """Wait for some pending series, and stack them."""
    return np.array([call() for call in calls])


def _distinct_sets(permutations: Array, size: int) -> tuple[Array, Array]:
    """One set of this many neighbours from each orbit under some permutations, and the sizes of the orbits."""
    if math.comb(permutations.shape[1], size) > _MAX_SETS:
        raise _TooLargeError
    sets = np.array(list(combinations(range(permutations.shape[1]), size)))
    images = [(1 << permutation)[sets].sum(axis=1) for permutation in np.unique(permutations, axis=0)]  # as bits
    keys = np.min(images, axis=0)
    _, first, copies = np.unique(keys, return_index=True, return_counts=True)
    return sets[first], copies


def _product(factors: list[Array]) -> Array:
    """The product of some (rows, orders) series, row by row and cut at the same order."""
    result = factors[0]
    for factor in factors[1:]:
        orders = factor.shape[1]
        before, result = result, np.zeros_like(factor)
        for n in range(orders):
            result[:, n:] += before[:, n, None] * factor[:, : orders - n]
    return result


def susceptibility_series(
    net: Net, wave: Array, k: Array, roots: dict[int, float], girth: int, workers: Workers
) -> Iterator[tuple[Array, int]]:
    """The coefficients of T chi in x = tanh(beta max |J|), to one order after another, each with its count of steps.

    chi is the response to the field wave[a] exp(2 pi i k.n) on site a of cell n. `roots` gives one site of each class
    of equivalent ones, with its share of the cell. No loop of the lattice may be shorter than `girth`.
    """
    if (neighbours := max(map(len, net.steps))) > MAX_NEIGHBOURS:
        raise InputError(
            f"a site has {neighbours:,} neighbours, and the limit for a series is {MAX_NEIGHBOURS}; use --method "
            "monte-carlo, or `critical`, which is close to the true value with this many neighbours"
        )
    for order in range(1, MAX_ORDER + 1):
        progress.report(f"high-temperature series: order {order}")
        try:
            expansion = _Expansion(net, wave, k, girth, order, workers)
            calls = [expansion.from_site(root) for root in roots]
        except _TooLargeError:
            return
        total = np.array(list(roots.values())) @ _gathered(calls)
        yield total / total[0], sum(job.result() for job in expansion.jobs)
