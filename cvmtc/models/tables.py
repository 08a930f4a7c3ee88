"""Energies as tables, for variables with any number of states and for states that are forbidden."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cvmtc.arrays import Array


@dataclass(frozen=True, eq=False)
class Tables:
    """All the tables of a model that span the same number of sites. In each, the first site's state varies fastest."""

    sites: Array
    """(tables, sites in each): the sites that each table spans."""
    starts: Array
    """The bounds of the tables: table t is entries `starts[t]:starts[t + 1]` of `values` and `allowed`."""
    values: Array
    """Minus the energy of each entry. Each table adds up to zero, and a forbidden state has zero."""
    allowed: Array
    """Whether each entry has a weight above zero."""

    def each(self, entries: Array, states: Array) -> Iterator[tuple[list[int], Array]]:
        """The sites of each table, and its part of an array like `values`, with an axis for each site."""
        for sites, start, stop in zip(self.sites, self.starts, self.starts[1:], strict=False):
            yield sites.tolist(), entries[start:stop].reshape(states[sites], order="F")

    def logs(self, beta: float = 1.0) -> Array:
        """The logarithms of the Boltzmann weights; minus infinity for a forbidden state."""
        return np.where(self.allowed, beta * self.values, -np.inf)


def tables_of(logs: dict[tuple[int, ...], Array], size: int) -> tuple[Tables, float]:
    """The tables of the log-weights on sets of `size` sites, each less its mean; and the sum of those means."""
    flat = [table.ravel(order="F") for table in logs.values()]
    starts = np.cumsum([0, *map(len, flat)])
    values = np.concatenate([np.zeros(0), *flat])
    allowed = values > -np.inf
    table_of_entry = np.repeat(np.arange(len(flat)), np.diff(starts))
    sums = np.bincount(table_of_entry, np.where(allowed, values, 0))
    means = sums / np.maximum(np.bincount(table_of_entry, allowed), 1)
    centred = np.where(allowed, values - means[table_of_entry], 0.0)
    sites = np.array(list(logs), np.int64).reshape(-1, size)
    return Tables(sites, starts, centred, allowed), float(means.sum())
