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
"""The most entries in all the inverse covariances together, which bounds the memory."""
_CHEAP_BAND_WORK = 1e9
"""A matrix is cheap to factorise if its size times its bandwidth squared is below this."""
_PLANAR_BANDWIDTH = 40
"""A matrix counts as planar, and so cheap to factorise, if its bandwidth squared is below this times its size.

That is the case in two dimensions, where the factors fill in little.
"""
_LARGEST_PLANAR = 500_000
"""The size up to which a planar matrix counts as cheap to factorise."""
_HESSIANS: WeakKeyDictionary[Network, Hessian] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Group:
    """Regions that share equally many subsets with others, so that their covariances stack into one array."""

    regions: Array
    """The index of each region in the graph, as (regions,)."""
    masks: Array
    """Each shared subset, as bits of its region's sites: (regions, subsets)."""
    variables: Array
    """Each shared subset's row of the Hessian: (regions, subsets)."""


class Hessian:
    """The layout of a network's Hessian, which `matrix` fills for given moments.

    With `odd`, it is only over the odd products of spins. In a paramagnet those decouple, and hold the instability.
    """

    def __init__(self, network: Network, odd: bool = False) -> None:
        self.network = network
        regions, subsets, names = _shared_subsets(network, odd)
        is_used = np.bincount(names) > 0
        variables = np.cumsum(is_used, dtype=np.int32)[names] - 1  # the names, renumbered without gaps
        self.size = int(variables.max()) + 1
        counts = np.bincount(regions)
        if (counts**2).sum() > MAX_ENTRIES:
            raise TooLargeError(
                f"the stability matrix has {(counts**2).sum():.1e} entries, and the limit is {MAX_ENTRIES:.0e}. "
                "Choose a smaller cluster"
            )
        order = np.argsort(regions, kind="stable")
        self.groups: list[Group] = []
        for count in np.unique(counts[counts > 0]):
            rows = order[counts[regions[order]] == count].reshape(-1, count)
            self.groups.append(Group(regions[rows[:, 0]], subsets[rows], variables[rows]))

    @classmethod
    def of(cls, network: Network) -> Hessian:
        """A network's Hessian over all products. It is laid out once, and freed with the network."""
        if network not in _HESSIANS:
            _HESSIANS[network] = cls(proxy(network))
        return _HESSIANS[network]

    def means(self, moments: Array, group: Group) -> Array:
        """(regions, shared subsets): the mean of each shared product in each region of a group."""
        return np.asarray(moments[self.network.offset[group.regions, None] + group.masks])

    def covariance(self, moments: Array, group: Group, masks: Array) -> Array:
        """(regions, masks, shared subsets): the covariance of the products `masks` with each region's shared ones."""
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
        """The sparsity pattern: the index in the CSR data of each entry of each inverse; the columns; the pointers."""
        variables = (group.variables.astype(np.int64) for group in self.groups)
        keys = np.concatenate([(v[:, :, None] * self.size + v[:, None, :]).ravel() for v in variables])
        distinct, indices = np.unique(keys, return_inverse=True)
        pointers = np.searchsorted(distinct, np.arange(self.size + 1) * self.size)
        return indices.astype(np.int32), (distinct % self.size).astype(np.int32), pointers.astype(np.int32)

    def matrix(self, inverses: list[Array], shift: float = 0.0) -> sparse.csr_array:
        """sum_r (c_r + shift |c_r|) C_r^-1, from the `inverses`."""
        indices, columns, pointers = self._structure
        terms = zip(self.weights(shift), inverses, strict=True)
        entries = np.concatenate([(weight[:, None, None] * inverse).ravel() for weight, inverse in terms])
        return sparse.csr_array((np.bincount(indices, entries), columns, pointers), shape=(self.size,) * 2)

    def collect(self, values: list[Array]) -> Array:
        """For each row of the Hessian, the sum of the (regions, shared subsets) `values` that belong to it."""
        parts = zip(self.groups, values, strict=True)
        return np.asarray(sum(np.bincount(group.variables.ravel(), part.ravel(), self.size) for group, part in parts))

    @cached_property
    def is_cheap_to_factorise(self) -> bool:
        """Whether a sparse factorisation is cheap, by the bandwidth that the longest bond in the numbering suggests."""
        sites = self.network.regions.model.spins
        bonds, _ = self.network.regions.terms[1]
        bandwidth = float(np.ptp(bonds, axis=1).max(initial=0)) * self.size / sites
        is_planar = bandwidth**2 < _PLANAR_BANDWIDTH * self.size and self.size < _LARGEST_PLANAR
        return is_planar or self.size * bandwidth**2 < _CHEAP_BAND_WORK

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
    """(regions, subsets, subsets): the inverse covariance of the products `masks`, from the moments at `starts`.

    It uses Gauss-Jordan sweeps, which keep a matrix symmetric and need no pivoting if it is positive definite.
    """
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
    """An upper bound on the number of entries of the inverse covariances, found without listing them."""
    graph = network.graph
    links = np.bincount(graph.ancestor, minlength=len(graph))
    owned = np.add.reduceat(network.wiring.owned, np.sort(network.wiring.owned_start), dtype=np.int32)
    shared = (links + 1) * owned.max(initial=0)  # by the region itself, and by each region inside it
    return int((np.minimum(shared, 1 << graph.sizes.astype(np.int64)) ** 2).sum())


def _shared_subsets(network: Network, odd: bool) -> tuple[Array, Array, Array]:
    """Each subset that an inner region owns, once for each of that region's members.

    Returns the member, the subset's mask there, and a number that is the same for the subset in every member.
    """
    graph, wiring = network.graph, network.wiring
    index_of = np.zeros(len(graph), np.int32)
    index_of[network.inner_regions] = np.arange(len(network.inner_regions))
    owners = np.concatenate([np.repeat(index_of, np.diff(graph.starts)), index_of[network.inner_regions]])
    holders = np.concatenate([graph.ancestor, network.inner_regions])
    masks = np.concatenate([graph.mask, (1 << wiring.size.astype(np.int32)) - 1])
    parts = []
    for mask in np.unique(masks).tolist():
        chosen = np.flatnonzero((masks == mask) & (graph.counting[holders] != 0))
        inside = submasks(mask)
        wanted = np.flatnonzero(np.bitwise_count(inside) % 2) if odd else np.arange(len(inside))
        names = wiring.owned_start[owners[chosen], None] + wanted
        row, column = np.nonzero(wiring.owned[names])
        parts.append((holders[chosen[row]], inside[wanted[column]], names[row, column]))
    regions, subsets, names = map(np.concatenate, zip(*parts, strict=True))
    return regions, subsets, names


def factorise_if_positive(matrix: sparse.csr_array) -> Any:
    """SuperLU's factors, or None unless the matrix is positive definite: without pivoting, the pivots show that."""
    options = {"diag_pivot_thresh": 0, "permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    try:
        factors = splu(sparse.csc_array(matrix.T), **options)
    except RuntimeError:  # a pivot of exactly zero
        return None
    return factors if (factors.U.diagonal() > 0).all() else None
