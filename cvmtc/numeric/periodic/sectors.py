"""The slots of one parity, and solving the linearised equations on them by block elimination.

A region's marginals depend on its own fields alone, so d phi / d theta is block-diagonal, with a block for each kind
of region. The regions are coupled only through one sum for each orbit. Inverting the blocks leaves a Schur complement
over the orbits.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cvmtc.arrays import Array
from cvmtc.numeric import work
from cvmtc.numeric.periodic.linear import Dense


@dataclass(frozen=True, eq=False)
class Sector:
    """The slots of one parity, with their orbits. The other arrays here run over these slots alone."""

    slots: Array
    """The index of each of the sector's slots among all the slots."""
    orbits: Array
    """The index of each of the sector's orbits among all the orbits."""
    orbit: Array
    """Each slot's orbit, as an index into `orbits`."""
    block: Array
    """Each slot's kind of region."""

    @cached_property
    def _grouping(self) -> tuple[Array, Array]:
        """The order that sorts the slots by orbit, and where each orbit starts in it."""
        order = np.argsort(self.orbit, kind="stable")
        return order, np.flatnonzero(np.diff(self.orbit[order], prepend=-1))

    def collect(self, values: Array) -> Array:
        """The sums of the rows of `values` over the slots of each orbit."""
        order, firsts = self._grouping
        return np.asarray(np.add.reduceat(values[order], firsts))

    @cached_property
    def groups(self) -> dict[int, Array]:
        """For each kind of region that has slots in the sector, their indices into `slots`."""
        return {index: np.flatnonzero(self.block == index) for index in np.unique(self.block).tolist()}

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The row and the column of each entry of a matrix with one block for each kind of region."""
        rows = np.concatenate([np.repeat(group, len(group)) for group in self.groups.values()])
        columns = np.concatenate([np.tile(group, len(group)) for group in self.groups.values()])
        return rows, columns

    @cached_property
    def blocks_by_size(self) -> list[Array]:
        """For each size of block, the indices of those blocks' entries in `pairs`, as (blocks, size, size)."""
        sizes = np.array([len(group) for group in self.groups.values()])
        firsts = np.cumsum(sizes**2) - sizes**2
        return [firsts[sizes == n, None, None] + np.arange(n * n).reshape(n, n) for n in np.unique(sizes).tolist()]

    @cached_property
    def orbit_pairs(self) -> Array:
        """Where each entry of `pairs` falls in a flattened matrix over the orbits."""
        rows, columns = self.pairs
        return np.asarray(self.orbit[rows] * len(self.orbits) + self.orbit[columns])


class Eliminated:
    """Solves S x - E collect(c S x - w x) = b, where S has a block for each region and E copies an orbit to its slots.

    With x = S^-1 (b + E y) and collect(c E) = 1, that leaves one unknown y for each orbit, a few times fewer:

        collect(w S^-1 E) y = collect(c b - w S^-1 b).
    """

    def __init__(self, sector: Sector, slopes: Array, counting: Array, shifted: Array) -> None:
        """`slopes` has the entries of S in the order of the sector's `pairs`; `counting` is c, and `shifted` is w."""
        self.sector, self.counting, self.shifted = sector, counting, shifted
        entries = np.empty_like(slopes)
        for blocks in sector.blocks_by_size:
            work.spend(work.units(calls=4, entries=6 * blocks.size, operations=blocks.size * blocks.shape[1]))
            entries[blocks] = np.linalg.inv(slopes[blocks])
        rows, columns = sector.pairs
        row_starts = np.searchsorted(rows, np.arange(len(shifted) + 1))
        self._inverse = csr_array((entries, columns, row_starts))
        size = len(sector.orbits)
        self._reduced = Dense(np.bincount(sector.orbit_pairs, shifted[rows] * entries, size**2).reshape(size, size))
        self.condition = max(self._reduced.condition, 1) * float(abs(entries).max())

    def __call__(self, rhs: Array, tolerance: float = 0) -> Array:
        source = self.sector.collect((self.counting * rhs.T - self.shifted * (self._inverse @ rhs).T).T)
        return np.asarray(self._inverse @ (rhs + self._reduced(source)[self.sector.orbit]))
