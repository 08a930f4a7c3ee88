"""Finding where each of a model's terms lies in the tables of the regions that contain it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.jit import kernel


class TermIndex(NamedTuple):
    """Terms of one number of spins. Those whose lowest site is i are the rows `order[starts[i]:starts[i + 1]]`."""

    starts: Array
    order: Array
    sites: Array


def index_terms(sites: Array, spins: int) -> TermIndex:
    """The index of some terms among a model's `spins` sites. `sites` is (terms, spins in each), with sorted rows."""
    starts = np.concatenate([[0], np.cumsum(np.bincount(sites[:, 0], minlength=spins))])
    return TermIndex(starts, _group(sites, starts), sites)


@kernel
def _group(sites: Array, starts: Array) -> Array:
    """The order that sorts the terms by their lowest site: a counting sort."""
    order, filled = np.empty(len(sites), np.int32), starts.copy()
    for term in range(len(sites)):
        order[filled[sites[term, 0]]] = term
        filled[sites[term, 0]] += 1
    return order


@kernel
def visit_terms(index: TermIndex, regions: Array, offset: Array, values: Array, tables: Array, entries: Array) -> None:
    """Write each term's value into the `tables` of the regions that contain it, at the entry of its subset.

    If `values` is empty, record instead one such entry for each term in `entries`. `regions` has rows of sorted sites,
    and `offset` says where their tables start.
    """
    size, spins = regions.shape[1], index.sites.shape[1]
    for region in range(len(regions)):
        if offset[region + 1] == offset[region]:
            continue
        for lowest in range(size - spins + 1):
            site = regions[region, lowest]
            for candidate in range(index.starts[site], index.starts[site + 1]):
                term = index.order[candidate]
                subset, found = 1 << lowest, 1  # which of the term's sites the region has, and how many
                for place in range(lowest + 1, size):
                    if found < spins and regions[region, place] == index.sites[term, found]:
                        subset |= 1 << place
                        found += 1
                if found == spins and len(values):
                    tables[offset[region] + subset] = values[term]
                elif found == spins:
                    entries[term] = offset[region] + subset
