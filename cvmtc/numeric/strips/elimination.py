"""The transfer matrix as a product of sparse matrices, each of which sums over one site of a row.

A vector has an entry for each state of the front: the sites that interact with those already summed over. Summing over
a site takes it out of the front, and brings its neighbours in. After a whole row, the front is the same one row on.

A run of such steps touches only a few sites, and is the same small matrix for every state of the others. These runs,
the stages, are what the compiled loop works through, on pieces of the vector that fit into the processor's cache.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array, digit_sums
from cvmtc.numeric.strips.rows import Rows

Site = tuple[int, int, int]
"""A site of a strip, as (column, row, index in the cell). Where sites number a state, the first is the lowest digit."""

_STAGE_STATES = 2**9
"""The most states of the sites that a stage touches. With the lanes, its two buffers then take half a megabyte."""
_STAGE_STEPS = 12
"""The most steps in a stage. The vector is rescaled between stages, and more steps could underflow in the cold."""
_LANES = 81
"""The most states of untouched sites that a step handles in one inner loop, which becomes vector instructions."""
_OVERHEAD = 200_000
"""The interpreter takes as long for a product as the compiled loop does for this many multiplications."""


class _Step(NamedTuple):
    """The sum over one site."""

    site: Site
    """The site that is summed over."""
    factors: list[tuple[list[Site], Array]]
    """The sites and the energies of each factor that holds this site, and holds none that was summed over before."""

    @property
    def touched(self) -> set[Site]:
        """The sites on which the step depends."""
        return {self.site}.union(*(sites for sites, _ in self.factors))


class Stage(NamedTuple):
    """A run of steps. The index of an entry of its input is a block's offset + a touched offset + a lane's offset."""

    block_offsets: Array
    """The offset of each state of the untouched sites that the outer loop runs over."""
    touched_offsets: Array
    """The offset of each state of the sites that the steps touch."""
    lane_offsets: Array
    """The offset of each state of the untouched sites that the inner loop runs over."""
    shapes: Array
    """The number of rows of each step's sparse matrix, and of entries in each row, as (steps, 2)."""
    sources: Array
    """The column of each entry, row after row and step after step."""
    energies: Array
    """The energy of each entry, above the lowest of its step."""


@dataclass(frozen=True, eq=False)
class Plan:
    """How to multiply by the transfer matrix of one strip, at any temperature."""

    stages: tuple[Stage, ...]
    radices: tuple[int, ...]
    """The number of states of each site of the front, column after column."""
    strides: tuple[int, ...]
    """For each site of the front, one row on: its stride in the output of the last stage."""
    longest: int
    """The length of the longest vector between two stages."""
    work: int
    """The work of one product with the transfer matrix, in multiplications."""


class Elimination:
    """The steps that sum over one row of a strip."""

    def __init__(self, rows: Rows, width: int) -> None:
        self._rows = rows
        self._front = [(column, row, site) for column in range(width) for row, site in rows.front]
        self._steps = list(self._greedy_steps(width))
        self.sizes = list(self._sizes_after(set(self._front), self._steps))
        """The number of states of the front after each step."""

    @property
    def work(self) -> int:
        """The multiplications in one product with the transfer matrix, and their equivalent in the interpreter."""
        steps = zip(self.sizes, self._steps, strict=True)
        return _OVERHEAD + sum(size * self._radix(step.site) for size, step in steps)

    @property
    def table_bytes(self) -> int:
        """The memory for building the stages' tables: a number for each site and state that a step touches."""
        return sum(8 * len(step.touched) * self._states(step.touched) for step in self._steps)

    def plan(self) -> Plan:
        """The tables of all the stages."""
        layout, stages, longest = self._front, [], 0
        for steps in self._runs():
            stage, layout = self._stage(layout, steps)
            stages.append(stage)
            longest = max(longest, self._states(layout))
        strides = self._strides(layout)
        next_front = [(column, row + 1, site) for column, row, site in self._front]
        radices = tuple(map(self._radix, self._front))
        return Plan(tuple(stages), radices, tuple(strides[site] for site in next_front), longest, self.work)

    def _greedy_steps(self, width: int) -> Iterator[_Step]:
        """The steps in order. Each sums over the site that leaves the smallest front; of equal ones, the first."""
        factors = [
            ([((column + shift) % width, row, site) for column, row, site in factor.sites.tolist()], factor.energies)
            for shift in range(width)
            for factor in self._rows.factors
        ]
        row = [(column, 0, site) for column in range(width) for site in range(len(self._rows.states))]
        pending = {site: _Step(site, [factor for factor in factors if site in factor[0]]) for site in row}
        front = set(self._front)

        def growth(step: _Step) -> float:
            return self._states(step.touched - front) / self._radix(step.site)

        while pending:
            step = pending.pop(min(pending.values(), key=growth).site)
            yield step
            front = (front | step.touched) - {step.site}
            for site in step.touched & pending.keys():
                pending[site] = _Step(site, [factor for factor in pending[site].factors if step.site not in factor[0]])

    def _sizes_after(self, sites: set[Site], steps: Sequence[_Step]) -> Iterator[int]:
        """The number of states of a front that starts as `sites`, after each of these steps."""
        for step in steps:
            sites = (sites | step.touched) - {step.site}
            yield self._states(sites)

    def _runs(self) -> Iterator[list[_Step]]:
        """The steps, split into runs that are as long as a stage may be."""
        front = set(self._front)
        run: list[_Step] = []
        for step in self._steps:
            longer = [*run, step]
            inputs = front & _touched_by(longer)
            largest = max(self._states(inputs), *self._sizes_after(inputs, longer))
            if run and (largest > _STAGE_STATES or len(longer) > _STAGE_STEPS):
                yield run
                front = (front | _touched_by(run)) - {done.site for done in run}
                longer = [step]
            run = longer
        yield run

    def _stage(self, layout: list[Site], steps: list[_Step]) -> tuple[Stage, list[Site]]:
        """The stage for an input whose digits are the sites of `layout`, and the layout of its output."""
        all_touched = _touched_by(steps)
        touched = [site for site in layout if site in all_touched]
        untouched = [site for site in layout if site not in all_touched]
        count = max(count for count in range(len(untouched) + 1) if self._states(untouched[:count]) <= _LANES)
        lanes, blocks = untouched[:count], untouched[count:]
        offsets = [self._indices(sites, self._strides(layout)) for sites in (blocks, touched, lanes)]

        sources, energies = [], []
        for step in steps:
            kept = [site for site in touched if site != step.site]
            after = kept + sorted(step.touched - {step.site, *touched})
            entries = [step.site, *after]
            sources.append(self._indices(entries, self._strides(touched)).reshape(-1, self._radix(step.site)))
            energies.append(self._energies(entries, step))
            touched = after
        shapes = np.array([table.shape for table in sources])
        flat_sources = np.concatenate([table.ravel() for table in sources])
        block_offsets, touched_offsets, lane_offsets = offsets
        stage = Stage(block_offsets, touched_offsets, lane_offsets, shapes, flat_sources, np.concatenate(energies))
        return stage, lanes + touched + blocks

    def _energies(self, sites: list[Site], step: _Step) -> Array:
        """The energy of a step's factors in each state of some sites, above the lowest."""
        states = np.arange(self._states(sites))
        strides = self._strides(sites)
        digits = {site: states // strides[site] % self._radix(site) for site in step.touched}
        total = np.zeros(len(states))
        for factor_sites, energies in step.factors:
            total += energies[tuple(digits[site] for site in factor_sites)]
        return np.asarray(total - total.min())

    def _radix(self, site: Site) -> int:
        """The number of states of one site."""
        return self._rows.states[site[2]]

    def _states(self, sites: Iterable[Site]) -> int:
        """The number of joint states of some sites."""
        return math.prod(map(self._radix, sites))

    def _strides(self, layout: list[Site]) -> dict[Site, int]:
        """The stride of each site in a vector whose digits are the sites of `layout`."""
        strides, stride = {}, 1
        for site in layout:
            strides[site] = stride
            stride *= self._radix(site)
        return strides

    def _indices(self, sites: list[Site], strides: dict[Site, int]) -> Array:
        """For each state of some sites, its index in a vector with these strides. Sites without one add nothing."""
        return digit_sums([self._radix(site) for site in sites], [strides.get(site, 0) for site in sites])


@lru_cache(maxsize=100)
def elimination_of(rows: Rows, width: int) -> Elimination:
    """The `Elimination` of a strip. It is cached, since a strip's cost is asked for many times before it is built."""
    return Elimination(rows, width)


def _touched_by(steps: Iterable[_Step]) -> set[Site]:
    return set().union(*(step.touched for step in steps))
