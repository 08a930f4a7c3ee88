"""Finding a model's terms in the tables of its regions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.jit import kernel


class TermIndex(NamedTuple):
    """Terms of one number of spins, grouped by their lowest site."""

    starts: Array
    order: Array
    sites: Array


def index_terms(sites: Array, spins: int) -> TermIndex:
    """`sites` is (terms, spins in each), sorted along each row."""
    starts = np.concatenate([[0], np.cumsum(np.bincount(sites[:, 0], minlength=spins))])
    return TermIndex(starts, _group(sites, starts), sites)


@kernel
def _group(sites: Array, starts: Array) -> Array:
    order, filled = np.empty(len(sites), np.int32), starts.copy()
    for term in range(len(sites)):
        order[filled[sites[term, 0]]] = term
        filled[sites[term, 0]] += 1
    return order


@kernel
def visit_terms(index: TermIndex, regions: Array, offset: Array, values: Array, tables: Array, entries: Array) -> None:
    """For each term in each of some regions (rows of sorted sites), whose tables start at `offset`:

    put its value in `tables`, at the subset that it is; or, with no values, note that place in `entries`.
    """
    size, spins = regions.shape[1], index.sites.shape[1]
    for region in range(len(regions)):
        if offset[region + 1] == offset[region]:
            continue
        for lowest in range(size - spins + 1):
            site = regions[region, lowest]
            for candidate in range(index.starts[site], index.starts[site + 1]):
                term, subset, found = index.order[candidate], 1 << lowest, 1
                for place in range(lowest + 1, size):
                    if found < spins and regions[region, place] == index.sites[term, found]:
                        subset, found = subset | 1 << place, found + 1
                if found == spins and len(values):
                    tables[offset[region] + subset] = values[term]
                elif found == spins:
                    entries[term] = offset[region] + subset
