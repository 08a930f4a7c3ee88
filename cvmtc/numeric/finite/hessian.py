"""The Hessian of a finite model's free energy, over the moments that regions share.

    H = sum_r c_r C_r^-1,

where C_r is the covariance, in region r's belief, of the products of spins that r shares with other regions. It is
sparse and symmetric, and a solution is a local minimum exactly where it is positive definite.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary, proxy

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cvmtc.arrays import Array, submasks
from cvmtc.numeric.finite.network import Network
from cvmtc.numeric.jit import kernel
from cvmtc.regions.graph import TooLargeError

MAX_ENTRIES = 200_000_000
_THIN = 1e9
"""A matrix is cheap to factorise, as in two dimensions, if its size times its bandwidth squared is below this."""
_PLANAR_BANDWIDTH, _LARGEST_PLANAR = 40, 500_000
"""Or if the bandwidth squared is below this times the size, up to this size."""
_LAID_OUT: WeakKeyDictionary[Network, Hessian] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Group:
    """Regions (rows) that share equally many subsets (columns)."""

    regions: Array
    masks: Array
    variables: Array
    """The row of the Hessian for each."""


class Hessian:
    """Its layout. With `odd`, only over odd products: in a paramagnet those decouple, and hold the instability."""

    def __init__(self, network: Network, odd: bool = False) -> None:
        self.network = network
        regions, subsets, names = _shared_subsets(network, odd)
        variables = np.cumsum(np.bincount(names) > 0, dtype=np.int32)[names] - 1
        self.size = int(variables.max()) + 1
        counts = np.bincount(regions)
        if (counts**2).sum() > MAX_ENTRIES:
            raise TooLargeError(
                f"the stability matrix has {(counts**2).sum():.1e} entries, and the limit is {MAX_ENTRIES:.0e}. "
                "Choose a smaller cluster"
            )
        order = np.argsort(regions, kind="stable")
        self.groups = []
        for count in np.unique(counts[counts > 0]):
            rows = order[counts[regions[order]] == count].reshape(-1, count)
            self.groups.append(Group(regions[rows[:, 0]], subsets[rows], variables[rows]))

    @classmethod
    def of(cls, network: Network) -> Hessian:
        """The one over all products, which is laid out once for a network."""
        if network not in _LAID_OUT:
            _LAID_OUT[network] = cls(proxy(network))
        return _LAID_OUT[network]

    def means(self, moments: Array, group: Group) -> Array:
        return np.asarray(moments[self.network.offset[group.regions, None] + group.masks])

    def covariance(self, moments: Array, group: Group, masks: Array) -> Array:
        """(regions, masks, shared subsets), between other subsets of each region and its shared ones."""
        starts = self.network.offset[group.regions, None]
        products = moments[starts[:, :, None] + (masks[:, :, None] ^ group.masks[:, None, :])]
        return np.asarray(products - moments[starts + masks][:, :, None] * self.means(moments, group)[:, None, :])

    def inverses(self, moments: Array, floor: float = 0.0) -> list[Array]:
        """C_r^-1 for each group. `floor` is added to every variance; a singular covariance gives infinities."""
        starts = self.network.offset
        return [_inverses(moments, starts[group.regions], group.masks, floor) for group in self.groups]

    def weights(self, shift: float = 0.0) -> list[Array]:
        """c_r + shift |c_r| for each group. A shift of 1 or more makes the free energy convex."""
        countings = (self.network.graph.counting[group.regions] for group in self.groups)
        return [counting + shift * abs(counting) for counting in countings]

    @cached_property
    def _structure(self) -> tuple[Array, Array, Array]:
        """The place in the matrix's data of each entry of each inverse; then its columns and its row pointers."""
        variables = (group.variables.astype(np.int64) for group in self.groups)
        keys = np.concatenate([(v[:, :, None] * self.size + v[:, None, :]).ravel() for v in variables])
        distinct, places = np.unique(keys, return_inverse=True)
        pointers = np.searchsorted(distinct, np.arange(self.size + 1) * self.size)
        return places.astype(np.int32), (distinct % self.size).astype(np.int32), pointers.astype(np.int32)

    def matrix(self, inverses: list[Array], shift: float = 0.0) -> sparse.csr_array:
        places, columns, pointers = self._structure
        terms = zip(self.weights(shift), inverses, strict=True)
        entries = np.concatenate([(weight[:, None, None] * inverse).ravel() for weight, inverse in terms])
        return sparse.csr_array((np.bincount(places, entries), columns, pointers), shape=(self.size,) * 2)

    def collect(self, values: list[Array]) -> Array:
        """Sum over the regions that hold each moment."""
        parts = zip(self.groups, values, strict=True)
        return np.asarray(sum(np.bincount(group.variables.ravel(), part.ravel(), self.size) for group, part in parts))

    @cached_property
    def is_thin(self) -> bool:
        sites = self.network.regions.model.spins
        bandwidth = float(np.ptp(self.network.regions.terms[1][0], axis=1).max(initial=0)) * self.size / sites
        is_planar = bandwidth**2 < _PLANAR_BANDWIDTH * self.size and self.size < _LARGEST_PLANAR
        return is_planar or self.size * bandwidth**2 < _THIN

    def site_changes(self, moments: Array, change: Array, floor: float = 0.0) -> Array:
        """How the magnetization of each site, in the graph's numbering, follows a change of the shared moments."""
        amplitudes = np.zeros(self.network.regions.model.spins)
        for group, inverse in zip(self.groups, self.inverses(moments, floor), strict=True):
            fields = inverse @ change[group.variables, None]
            sizes = self.network.graph.sizes[group.regions]
            for size in np.unique(sizes).tolist():
                chosen = sizes == size
                part = Group(group.regions[chosen], group.masks[chosen], group.variables[chosen])
                response = self.covariance(moments, part, 1 << np.arange(size)[None]) @ fields[chosen]
                amplitudes[self.network.sites(part.regions)] = response[..., 0]
        return amplitudes


@kernel
def _inverses(moments: Array, starts: Array, masks: Array, floor: float) -> Array:
    """By Gauss-Jordan sweeps, which keep a matrix symmetric and need no pivoting if it is positive definite."""
    count = masks.shape[1]
    result, row = np.empty((len(starts), count, count)), np.empty(count)
    for region, start in enumerate(starts):
        matrix, shared = result[region], masks[region]
        for i in range(count):
            for j in range(count):
                product = moments[start + (shared[i] ^ shared[j])]
                matrix[i, j] = moments[start + shared[i]] * moments[start + shared[j]] - product
            matrix[i, i] -= floor
        for k in range(count):  # sweeping every pivot turns -C into C^-1
            scale = 1 / matrix[k, k]
            for j in range(count):
                row[j] = matrix[k, j]
            for i in range(count):
                for j in range(count):
                    matrix[i, j] -= row[i] * row[j] * scale
            for j in range(count):
                matrix[k, j] = matrix[j, k] = row[j] * scale
            matrix[k, k] = -scale
    return result


def entries_of(network: Network) -> int:
    """An upper bound on the entries of the inverse covariances, without listing them."""
    graph = network.graph
    links = np.bincount(graph.ancestor, minlength=len(graph))
    owned = np.add.reduceat(network.wiring.owned, np.sort(network.wiring.owned_start), dtype=np.int32).max(initial=0)
    return int((np.minimum(links * owned + owned, 1 << graph.sizes.astype(np.int64)) ** 2).sum())


def _shared_subsets(network: Network, odd: bool) -> tuple[Array, Array, Array]:
    """Each subset that a frame owns, in each member of the frame: the member, its mask there, and a name for it."""
    graph, wiring = network.graph, network.wiring
    frame_of = np.zeros(len(graph), np.int32)
    frame_of[network.frames] = np.arange(len(network.frames))
    frames = np.concatenate([np.repeat(frame_of, np.diff(graph.starts)), frame_of[network.frames]])
    holders = np.concatenate([graph.ancestor, network.frames])
    masks = np.concatenate([graph.mask, (1 << wiring.size.astype(np.int32)) - 1])
    found = []
    for mask in np.unique(masks).tolist():
        chosen = np.flatnonzero((masks == mask) & (graph.counting[holders] != 0))
        inside = submasks(mask)
        wanted = np.flatnonzero(np.bitwise_count(inside) % 2 | (not odd))
        names = wiring.owned_start[frames[chosen], None] + wanted
        row, column = np.nonzero(wiring.owned[names])
        found.append((holders[chosen[row]], inside[wanted[column]], names[row, column]))
    regions, subsets, names = map(np.concatenate, zip(*found, strict=True))
    return regions, subsets, names


def factorise_if_positive(matrix: sparse.csr_array) -> Any:
    """SuperLU's factors, or None unless the matrix is positive definite: without pivoting, the pivots show that."""
    options = {"diag_pivot_thresh": 0, "permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    try:
        factors = splu(sparse.csc_array(matrix.T), **options)
    except RuntimeError:  # a pivot of exactly zero
        return None
    return factors if (factors.U.diagonal() > 0).all() else None
