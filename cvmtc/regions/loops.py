"""How much of a lattice's short loops a set of clusters leaves out.

Bethe's approximation is exact on a tree, so all that a larger cluster gains is the loops that it holds. In the
high-temperature expansion a loop has the weight prod tanh(beta J). Clusters reproduce that weight if the loop can be
cut into triangles of sites that each lie in one cluster: a square that is a cluster, say, or two that share a bond.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations

import numpy as np

from cvmtc.arrays import Array, ranges
from cvmtc.lattices.net import Cluster, Net

LONGEST_LOOP = 6
"""The most bonds of a loop that is weighed: enough for the hexagons of the honeycomb and diamond lattices."""
_MOST_PATHS = 1500
"""The most paths of each length from each site. More are thinned out, which bounds the work with many shells."""
_MOST_LOOPS = 10_000
"""The most loops of each length in a cell. More are thinned out, as paths are."""
_CELLS = 128
"""A site is coded as one integer, whose digits in this base are its cell's coordinates."""


Paths = tuple[Array, Array]
"""The coded sites of some paths, one path a row, and the size of the weight of each."""


class Loops:
    """The loops of up to six bonds of an Ising net, with the sizes of their weights at one beta."""

    def __init__(self, net: Net, beta: float) -> None:
        self._per_cell = len(net.sites)
        self._digits = np.array([*(self._per_cell * _CELLS**axis for axis in range(net.dim)), 1])
        self._degrees = np.array([len(steps) for steps in net.steps])
        self._steps = np.array([step for steps in net.steps for step, _ in steps]) @ self._digits
        self._factors = np.tanh([beta * abs(J) for steps in net.steps for _, J in steps])
        paths = [self._paths_from(site) for site in range(self._per_cell)]
        self._by_length = [self._of_length(paths, length) for length in range(3, LONGEST_LOOP + 1)]

    def _paths_from(self, site: int) -> list[Paths]:
        """The self-avoiding paths from a site, for each number of bonds from none to half the longest loop."""
        by_length: list[Paths] = [(np.array([[site]]), np.ones(1))]
        first_bonds = np.cumsum(self._degrees) - self._degrees
        for _ in range(LONGEST_LOOP // 2):
            paths, weights = by_length[-1]
            last = paths[:, -1] % self._per_cell
            row = np.repeat(np.arange(len(paths)), self._degrees[last])
            bond = ranges(first_bonds[last], self._degrees[last])
            ends = paths[row, -1] + self._steps[bond]
            is_new = (paths[row] != ends[:, None]).all(axis=1)
            longer = np.column_stack([paths[row], ends])[is_new]
            by_length.append(_thinned(longer, (weights[row] * self._factors[bond])[is_new], _MOST_PATHS))
        return by_length

    def _of_length(self, paths: list[list[Paths]], length: int) -> _Polygons:
        """The loops of `length` bonds, each made of two half paths.

        A loop is found from each of its sites, in both directions, so its weight is shared among those.
        """
        closed = (_closed(from_site[length // 2], from_site[length - length // 2]) for from_site in paths)
        per_site = [_thinned(loops, weights, _MOST_LOOPS // self._per_cell) for loops, weights in closed]
        loops, weights = map(np.concatenate, zip(*per_site, strict=True))
        keys = np.array([self._triangles(loops[:, corners]) for corners in combinations(range(length), 3)])
        triangles, index = np.unique(keys, return_inverse=True)
        return _Polygons(length, weights / (2 * length), triangles, index.reshape(keys.shape))

    def _triangles(self, corners: Array) -> Array:
        """A key for each row of three coded sites, which all translates of that triangle share."""
        first, second, third = corners.T
        span = self._per_cell * _CELLS ** (len(self._digits) - 1)
        return np.asarray(((second - first) * span + third - first) * self._per_cell + first % self._per_cell)

    def left_out(self, clusters: Iterable[Cluster]) -> float:
        """The part of the loops' total weight that these clusters and their translates do not hold."""
        keys = [self._triangles((np.array(sites) @ self._digits)[_ordered_triples(len(sites))]) for sites in clusters]
        held = np.concatenate([np.zeros(0, int), *keys])
        missed = sum(polygons.weights[~polygons.can_be_cut_into(held)].sum() for polygons in self._by_length)
        total = sum(polygons.weights.sum() for polygons in self._by_length)
        return float(missed / total) if total else 0.0


@dataclass(frozen=True, eq=False)
class _Polygons:
    """The loops of one length."""

    length: int
    weights: Array
    triangles: Array
    """The distinct keys of three sites of a loop."""
    triangle_of: Array
    """(choices of three corners, loops): the index in `triangles` of those corners of that loop."""

    def can_be_cut_into(self, held: Array) -> Array:
        """Whether each loop has a triangulation made only of the triangles `held`.

        By dynamic programming: its part from corner i to corner j has one if some held triangle (i, k, j) leaves two
        parts that do.
        """
        choices = combinations(range(self.length), 3)
        is_held = dict(zip(choices, np.isin(self.triangles, held)[self.triangle_of], strict=True))
        can_cut = {(i, i + 1): np.ones(len(self.weights), bool) for i in range(self.length - 1)}
        for gap in range(2, self.length):
            for i in range(self.length - gap):
                j = i + gap
                ways = [can_cut[i, k] & can_cut[k, j] & is_held[i, k, j] for k in range(i + 1, j)]
                can_cut[i, j] = np.logical_or.reduce(ways)
        return can_cut[0, self.length - 1]


@cache
def _ordered_triples(sites: int) -> Array:
    """(triples, 3): every way to pick three of this many sites in order."""
    return np.array(list(permutations(range(sites), 3)), int).reshape(-1, 3)


def _thinned(rows: Array, weights: Array, most: int) -> Paths:
    """A random sample of about `most` rows with their new weights, by Russian roulette with a fixed seed.

    A light row survives with a probability in proportion to its weight, and then stands for those that do not.
    """
    if len(rows) <= most:
        return rows, weights
    light = weights.sum() / most
    survives = weights > light * np.random.default_rng(0).random(len(rows))
    return rows[survives], np.maximum(weights[survives], light)


def _closed(out: Paths, back: Paths) -> Paths:
    """The loops made of two paths from one site that meet only at their other ends, with their weights."""
    (first, first_weights), (second, second_weights) = out, back
    order = np.argsort(second[:, -1], kind="stable")
    starts = np.searchsorted(second[order, -1], first[:, -1])
    counts = np.searchsorted(second[order, -1], first[:, -1], side="right") - starts
    row, other = np.repeat(np.arange(len(first)), counts), order[ranges(starts, counts)]
    apart = (first[row, 1:-1, None] != second[other, None, 1:-1]).all(axis=(1, 2))
    row, other = row[apart], other[apart]
    return np.hstack([first[row], second[other, -2:0:-1]]), first_weights[row] * second_weights[other]
