"""A region graph laid out in flat arrays for the kernels, with a schedule that threads can share."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from cvmtc.arrays import Array, restrict, walsh
from cvmtc.numeric.finite import kernels
from cvmtc.regions.finite import FiniteRegions

_RUN = 4096
"""Frames that one thread takes in a row. It is fixed, so that no result depends on the number of threads."""


@dataclass(frozen=True)
class Level:
    """The frames of one size, as groups of runs that may be updated at the same time."""

    size: int
    simple: bool
    groups: list[list[tuple[int, int]]]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Network:
    def __init__(self, regions: FiniteRegions, threads: int = 1) -> None:
        self.regions, self.graph = regions, regions.graph
        self.threads = threads
        self.offset = np.concatenate([[0], np.cumsum((self.graph.counting != 0) << self.graph.sizes.astype(np.int64))])
        self.wiring = self._wire()
        self.levels = list(self._schedule())
        self._locate_terms()

    def _wire(self) -> kernels.Wiring:
        graph = self.graph
        active, sizes = graph.counting != 0, graph.sizes.astype(np.int32)
        counts = np.diff(graph.starts)
        frames = np.flatnonzero(counts).astype(np.int32)
        member = np.insert(graph.ancestor, graph.starts[frames + 1], frames)
        mask = np.insert(graph.mask, graph.starts[frames + 1], (1 << sizes[frames]) - 1)
        ends = np.cumsum(active[member])[np.cumsum(counts[frames] + 1) - 1]
        mask, member = mask[active[member]], member[active[member]]
        shape = 1 << sizes[member] | mask
        present = np.flatnonzero(np.bincount(shape, minlength=1)).tolist()
        tables = [restrict(key.bit_length() - 1, key ^ 1 << key.bit_length() - 1) for key in present]
        view_of = np.zeros(max(present, default=0) + 1, np.int32)
        view_of[present] = np.cumsum([0, *map(len, tables)])[:-1]
        owned_start = np.full(len(graph), -1)
        owned_start[frames] = np.cumsum(1 << sizes[frames]) - (1 << sizes[frames])
        owned = np.ones((1 << sizes[frames]).sum(), bool)
        owned[owned_start[frames]] = False
        kernels.mark_owned(owned, owned_start, graph.ancestor, graph.mask)
        return kernels.Wiring(
            offset=self.offset,
            counting=graph.counting.astype(float),
            frame=frames,
            size=sizes[frames],
            starts=np.concatenate([[0], ends]),
            member=member,
            view_start=view_of[shape],
            views=np.concatenate([*tables, [0]]).astype(np.uint16),
            owned_start=owned_start[frames],
            owned=owned,
        )

    def _schedule(self) -> Iterator[Level]:
        w = self.wiring
        for first, last in pairwise([*np.flatnonzero(np.diff(w.size, prepend=0)).tolist(), len(w.size)]):
            size = int(w.size[first])
            simple = size <= 2 and w.owned[w.owned_start[first] :][: last - first << size].sum() == last - first
            bounds = np.append(np.arange(first, last, _RUN), last)
            colours = kernels.colour_runs(w, bounds)
            groups = [
                [run for run, own in zip(pairwise(bounds.tolist()), colours, strict=True) if own == colour]
                for colour in np.unique(colours)
            ]
            if colours.max() >= 62:
                groups = [[run] for run in pairwise(bounds.tolist())]
            yield Level(size, bool(simple), groups)

    def _locate_terms(self) -> None:
        """Put each term's coefficient in every table that holds it, and note one such place for its moment."""
        coefficients = np.zeros(self.offset[-1])
        self.term_entries = []
        for sites, values in self.regions.terms:
            entries = np.zeros(len(sites), np.int64)
            for row, region, mask in self.graph.holders(sites):
                active = self.graph.counting[region] != 0
                row, entry = row[active], self.offset[region[active]] + mask[active]
                coefficients[entry] = values[row]
                entries[row] = entry
            self.term_entries.append(entries)
        self.minus_energy = self.transform(coefficients)
        """-E_r in each state of each region."""

    @cached_property
    def _blocks(self) -> list[tuple[Array, slice]]:
        starts = self.graph.level_starts
        return [
            (first + np.flatnonzero(self.graph.counting[first:last]), slice(self.offset[first], self.offset[last]))
            for first, last in pairwise(starts)
            if self.offset[last] > self.offset[first]
        ]

    def blocks(self, tables: Array) -> Iterator[tuple[Array, Array]]:
        """For each size: the regions that have tables, and a view of those with one a row."""
        for regions, span in self._blocks:
            yield regions, tables[span].reshape(len(regions), -1)

    def sites(self, regions: Array) -> Array:
        """The sites of some regions of one size."""
        level = int(np.searchsorted(self.graph.level_starts, regions[0], side="right")) - 1
        return np.asarray(self.graph.levels[level][regions - self.graph.level_starts[level]])

    def transform(self, tables: Array) -> Array:
        """The Walsh-Hadamard transform of every table, in place."""
        for _, block in self.blocks(tables):
            block[:] = walsh(block)
        return tables

    def field_tables(self, fields: Array) -> Array:
        """sum_i fields[i] s_i in each state of each region."""
        tables = np.zeros(self.offset[-1])
        for regions, block in self.blocks(tables):
            sites = self.sites(regions)
            block[:, 1 << np.arange(sites.shape[1])] = fields[sites]
        return self.transform(tables)

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.threads)

    def run(self, level: Level, step: int, job: Callable[[int, int], float]) -> float:
        """The largest result of `job(first, last)` over the runs of a level, taken forwards or backwards."""

        def share(runs: list[tuple[int, int]]) -> float:
            return max((job(*run) for run in runs), default=0.0)

        largest = 0.0
        for runs in level.groups[::step]:
            if self.threads == 1 or len(runs) == 1:
                largest = max(largest, share(runs))
            else:
                largest = max(largest, *self._pool.map(share, [runs[i :: self.threads] for i in range(self.threads)]))
        return largest
