"""The network of a model whose energy is given as tables: with any number of states, and with forbidden ones.

A forbidden state keeps a finite entry in its region's table, which every step updates like the others. It is only left
out of the sums. So the tables still add up to the model's energy, and can be mixed and extrapolated.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np

from cvmtc.arrays import Array
from cvmtc.models.constraints import impossible
from cvmtc.numeric.finite import kernels
from cvmtc.numeric.finite.network import Network
from cvmtc.numeric.jit import kernel
from cvmtc.regions.finite import FiniteRegions


class TableNetwork(Network):
    """A `Network` for any number of states.

    Its *moments* are the probabilities of each region's states, and its *fields* have a value for each state of a site.
    """

    def __init__(self, regions: FiniteRegions, threads: int = 1) -> None:
        super().__init__(regions, threads)
        if not all(tables.allowed.all() for tables in regions.model.tables):
            self._forbid_states()

    def _forbid_states(self) -> None:
        """Mark the states that the model forbids, and spread them until overlapping regions agree (arc consistency)."""
        violations = np.zeros(self.offset[-1])
        for kind, tables in enumerate(self.regions.model.tables):
            self._visit(kind, np.where(tables.allowed, 0.0, 1.0), violations, reads=False)
        self.wiring = self.wiring._replace(allowed=violations == 0)
        while kernels.forbid_unsupported(self.wiring):
            pass
        if not all(block.any(axis=1).all() for _, block in self.blocks(self.wiring.allowed)):
            raise impossible(self.regions.model)

    def _lay_out(self) -> tuple[Array, list[Array], list[tuple[int, int, int]]]:
        """As `Network._lay_out`. Regions of one size differ in length here, so the tables are sorted by length."""
        lengths = np.concatenate([self.regions.states[level].prod(axis=1) for level in self.graph.levels])
        lengths *= self.graph.counting != 0
        order = np.argsort(-lengths, kind="stable")
        ends = np.cumsum([0, *lengths[order]])
        offset = np.append(ends[np.argsort(order)], ends[-1]).astype(np.int32)
        bounds = [0, *(1 + np.flatnonzero(np.diff(lengths[order], append=0))).tolist()]
        spans = [(int(ends[a]), int(ends[b]), int(lengths[order[a]])) for a, b in pairwise(bounds)]
        return offset, [order[a:b] for a, b in pairwise(bounds)], spans

    @cached_property
    def _holders(self) -> list[list[tuple[Array, Array, Array]]]:
        """For each kind of table, batches of (table, the start of a region that holds it, that region's sites)."""
        by_kind: list[list[tuple[Array, Array, Array]]] = []
        for sites, _ in self.regions.terms:
            batches = []
            if len(sites):
                for table, region, _ in self.graph.holders(sites):
                    has_table = self.graph.counting[region] != 0
                    table, region = table[has_table], region[has_table]
                    if len(region):
                        batches.append((table.astype(np.int64), self.offset[region], self.sites(region)))
            by_kind.append(batches)
        return by_kind

    def _visit(self, kind: int, values: Array, beliefs: Array, reads: bool) -> None:
        """Add the `values` of one kind of table to the `beliefs`; or, if it `reads`, fill them with marginals."""
        tables = self.regions.model.tables[kind]
        scopes = self.regions.place[tables.sites]
        for batch in self._holders[kind]:
            _visit_tables(*batch, scopes, tables.starts, self.regions.states, values, beliefs, reads)

    def minus_energy(self, beta: float) -> Array:
        logs = np.zeros(self.offset[-1])
        for kind, tables in enumerate(self.regions.model.tables):
            self._visit(kind, beta * tables.values, logs, reads=False)
        return logs

    def add_fields(self, logs: Array, fields: Array) -> None:
        self._visit(0, fields, logs, reads=False)

    def transform(self, tables: Array) -> Array:
        """The tables unchanged: with any number of states, the probabilities themselves are the moments."""
        return tables

    def means(self, moments: Array) -> list[Array]:
        """The probability of each entry of the model's tables."""
        by_kind = [np.zeros(len(tables.values)) for tables in self.regions.model.tables]
        for kind, probabilities in enumerate(by_kind):
            self._visit(kind, probabilities, moments, reads=True)
        return by_kind


def network_for(regions: FiniteRegions, threads: int = 1) -> Network:
    """The kind of network that the model needs."""
    return TableNetwork(regions, threads) if regions.model.tables else Network(regions, threads)


@kernel
def _visit_tables(
    tables: Array,
    offsets: Array,
    regions: Array,
    scopes: Array,
    starts: Array,
    states: Array,
    values: Array,
    beliefs: Array,
    reads: bool,
) -> None:
    """Add each table's values to a region's belief; or, if it `reads`, replace them by that belief's marginal.

    Pair i is the table `tables[i]` and the region with the sites `regions[i]`, whose belief starts at `offsets[i]`.
    `scopes` has the sites of each table, `starts` its place in `values`, and `states` each site's number of states.
    """
    size = regions.shape[1]
    digits = np.empty(size, np.int64)  # the state of each of the region's sites
    steps = np.empty(size, np.int64)  # how far the table's entry moves when that state grows by 1
    for pair, table in enumerate(tables):
        sites, stride = regions[pair], 1
        steps[:] = digits[:] = 0
        for site in scopes[table]:
            steps[np.searchsorted(sites, site)] = stride
            stride *= states[site]
        if reads:
            values[starts[table] : starts[table + 1]] = 0
        entry, state, place = starts[table], offsets[pair], 0
        while place < size:
            if reads:
                values[entry] += beliefs[state]
            else:
                beliefs[state] += values[entry]
            state, place = state + 1, 0
            while place < size and digits[place] + 1 == states[sites[place]]:  # carry, as an odometer does
                entry -= digits[place] * steps[place]
                digits[place], place = 0, place + 1
            if place < size:
                digits[place] += 1
                entry += steps[place]
