"""The tables of a finite model's regions in one flat array, and a schedule over them that threads can share."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from cvmtc.arrays import Array, spin_products, walsh
from cvmtc.numeric.finite import kernels
from cvmtc.numeric.finite.terms import index_terms, visit_terms
from cvmtc.numeric.finite.wiring import wire
from cvmtc.regions.finite import FiniteRegions

_RUN_LENGTH = 4096
"""The number of inner regions that one thread takes in a row. It is fixed, so that no result depends on the threads."""
_BLOCK_ENTRIES = 1 << 16
"""The number of entries that numpy works on at a time, so that its temporaries stay in the cache."""
_CACHE_LINE = 64
"""The length of a line of the processor's cache, in bytes."""
_LARGE_TABLES = 10_000_000
"""Before allocating more entries than this, it is worth handing free memory back to the system."""


@dataclass(frozen=True)
class Level:
    """The inner regions of one size that are all simple, in the sense of `wire`, or all not simple."""

    size: int
    is_simple: bool
    """Whether the quick kernels can update these regions."""
    groups: list[list[tuple[int, int]]]
    """Runs (first, last) of inner regions. The runs of a group share no member, so threads may update them at once."""


def _release_free_memory() -> None:
    """Return freed memory to the system. glibc keeps a sixth of the peak, in pieces too small for a large array."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


class Network:
    """Where each region's table lies in a flat array, and what can be done to all tables at once.

    A table has an entry for each state of its region. After `transform` it has one for each subset of the region's
    spins.
    """

    def __init__(self, regions: FiniteRegions, threads: int = 1) -> None:
        self.regions, self.graph = regions, regions.graph
        self.threads = threads
        self.is_ising = not regions.model.tables
        self.offset, self._active, self.spans = self._lay_out()
        self.wiring, self.inner_regions, is_simple = wire(
            self.graph, self.offset, None if self.is_ising else regions.states
        )
        self.levels = list(self._schedule(is_simple))
        self.alternates = len({level.size for level in self.levels}) == 1
        """Whether sweeps go forwards and backwards in turn, as they do if all inner regions have one size."""
        self._most_members = int(np.diff(self.wiring.starts).max(initial=0))
        self.largest_counting = int(abs(self.graph.counting).max())

    def _lay_out(self) -> tuple[Array, list[Array], list[tuple[int, int, int]]]:
        """Place the tables. A region with c_r = 0 needs none.

        Returns where each region's table starts, with the end of all last. Then, for each length of table: its regions;
        and (start, stop, length) of their tables.
        """
        graph = self.graph
        lengths = np.where(graph.counting != 0, 1 << graph.sizes.astype(np.int32), 0)
        offset = np.cumsum(np.concatenate([[0], lengths]), dtype=np.int32)
        bounds = [(first, last) for first, last in pairwise(graph.level_starts) if offset[last] > offset[first]]
        active = [(first + np.flatnonzero(graph.counting[first:last])).astype(np.int32) for first, last in bounds]
        return offset, active, [(int(offset[a]), int(offset[b]), 1 << int(graph.sizes[a])) for a, b in bounds]

    def _schedule(self, is_simple: Array) -> Iterator[Level]:
        """Cut the inner regions into levels, each level into runs, and group the runs that share no member."""
        kinds = 2 * self.wiring.size + is_simple
        level_starts = np.flatnonzero(np.diff(kinds, prepend=0)).tolist()
        for first, last in pairwise([*level_starts, len(kinds)]):
            bounds = np.append(np.arange(first, last, _RUN_LENGTH), last)
            runs = list(pairwise(bounds.tolist()))
            colours = kernels.colour_runs(self.wiring, bounds, self.offset[-1]) if len(runs) > 1 else np.zeros(1, int)
            if colours.max() >= kernels.LAST_COLOUR:  # the colours ran out: one run at a time
                colours = np.arange(len(runs))
            groups = [[runs[run] for run in np.flatnonzero(colours == colour)] for colour in np.unique(colours)]
            yield Level(int(self.wiring.size[first]), bool(is_simple[first]), groups)

    def empty_tables(self) -> Array:
        """An array for all tables, aligned so that no vector straddles two lines of the processor's cache."""
        if self.offset[-1] > _LARGE_TABLES:
            _release_free_memory()
        room = np.empty(self.offset[-1] + _CACHE_LINE // 8)
        start = (-room.ctypes.data % _CACHE_LINE) // room.itemsize
        return room[start : start + self.offset[-1]]

    def workspace(self) -> Array:
        """Room for the quick kernels: four marginals for each member of one inner region, and two more rows."""
        return np.empty(4 * self._most_members + 8)

    def _visit_terms(self, sites: Array, values: Array, tables: Array, entries: Array) -> None:
        """`terms.visit_terms` on the regions of every size."""
        index = index_terms(sites, self.regions.model.spins)
        for level, first in zip(self.graph.levels, self.graph.level_starts, strict=False):
            visit_terms(index, level, self.offset[first:], values, tables, entries)

    @cached_property
    def term_entries(self) -> list[Array]:
        """For each kind of term in `regions.terms`, the index of each term's moment in some table that holds it."""
        by_kind = [np.zeros(len(sites), np.uint32) for sites, _ in self.regions.terms]
        for entries, (sites, _) in zip(by_kind, self.regions.terms, strict=True):
            self._visit_terms(sites, np.zeros(0), np.zeros(0), entries)
        return by_kind

    def minus_energy(self, beta: float) -> Array:
        """-beta E_r in each state of each region."""
        tables = self.empty_tables()
        tables[:] = 0
        for sites, values in self.regions.terms:
            if values.any():
                self._visit_terms(sites, beta * values, tables, np.zeros(0, np.uint32))
        return self.transform(tables)

    def means(self, moments: Array) -> list[Array]:
        """For each kind of the model's terms, the mean of each term's product of spins."""
        return [moments[entries] for entries in self.term_entries]

    def blocks(self, tables: Array) -> Iterator[tuple[Array, Array]]:
        """The regions in blocks of one size: their indices, and a view of their tables as (regions, states)."""
        for regions, (start, stop, length) in zip(self._active, self.spans, strict=True):
            rows, step = tables[start:stop].reshape(-1, length), max(1, _BLOCK_ENTRIES // length)
            for first in range(0, len(rows), step):
                yield regions[first : first + step], rows[first : first + step]

    def sites(self, regions: Array) -> Array:
        """The sites of some regions of one size, as (regions, sites in each)."""
        level = int(np.searchsorted(self.graph.level_starts, regions[0], side="right")) - 1
        return np.asarray(self.graph.levels[level][regions - self.graph.level_starts[level]])

    def centre(self, logs: Array) -> float:
        """Give every table the mean zero, in place; returns the largest size of an entry."""
        return max(kernels.centre(logs, *span) for span in self.spans)

    def transform(self, tables: Array) -> Array:
        """The Walsh-Hadamard transform of every table, in place: fields to log-weights, or probabilities to moments."""
        for _, block in self.blocks(tables):
            block[:] = walsh(block)
        return tables

    def add_fields(self, logs: Array, fields: Array) -> None:
        """Add sum_i fields[i] s_i in each state of each region."""
        for regions, block in self.blocks(logs):
            sites = self.sites(regions)
            block += fields[sites] @ spin_products(1 << np.arange(sites.shape[1]), np.arange(block.shape[1]))

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.threads)

    @property
    def can_use_threads(self) -> bool:
        """Whether one sweep is large enough to keep several threads busy."""
        return any(len(runs) > 2 for level in self.levels for runs in level.groups)

    def run(self, level: Level, step: int, job: Callable[[int, int], float]) -> float:
        """The largest result of `job(first, last)` over the runs of a level, taken forwards or backwards."""

        def run_all(runs: list[tuple[int, int]]) -> float:
            return max((job(*run) for run in runs), default=0.0)

        largest = 0.0
        for runs in level.groups[::step]:
            if self.threads == 1 or len(runs) <= 2:
                largest = max(largest, run_all(runs))
            else:
                shares = [runs[thread :: self.threads] for thread in range(self.threads)]
                largest = max(largest, *self._pool.map(run_all, shares))
        return largest
