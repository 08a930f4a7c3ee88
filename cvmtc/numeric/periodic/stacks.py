"""The marginals of small regions, the right side of Eq. (8), from the tables of `beliefs.Tabulated`.

    phi = transform @ ln(counts @ exp(features @ theta))

A supercell has dozens of kinds of region, but few shapes of table. Tables of one shape are stacked along a first axis,
and go through numpy together.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric import work
from cvmtc.numeric.periodic.beliefs import Belief, Tabulated
from cvmtc.regions.orbits import Block

_WIDEST_RANGE = 600
"""If the log-weights span more than this, each marginal is scaled by its largest term, since it could underflow."""


class Stacks:
    """The function from theta to phi, on all the slots. Its slope has each block's matrix, flattened, in turn."""

    def __init__(self, blocks: list[Block], tables: list[Tabulated]) -> None:
        by_shape = defaultdict(list)
        for index, table in enumerate(tables):
            by_shape[table.features.shape, table.counts.shape].append(index)
        sizes = np.array([len(block.products) for block in blocks])
        first_slots, first_entries = np.cumsum(sizes) - sizes, np.cumsum(sizes**2) - sizes**2
        self._stacks, slots, entries = [], [], []
        for members in by_shape.values():
            size = sizes[members[0]]
            slots.append(first_slots[members, None] + np.arange(size))
            entries.append(first_entries[members, None] + np.arange(size**2))
            self._stacks.append(_Stack([tables[index] for index in members], slots[-1]))
        self._slot_order = np.argsort(np.concatenate(slots, axis=None))
        self._entry_order = np.argsort(np.concatenate(entries, axis=None))

    def __call__(self, theta: Array) -> Belief:
        beliefs = [stack(theta) for stack in self._stacks]
        phi = np.concatenate([belief.phi for belief in beliefs], axis=None)[self._slot_order]
        return Belief(phi, lambda: np.concatenate([belief.slope for belief in beliefs], axis=None)[self._entry_order])


class _Stack:
    """Regions whose tables have one shape. The first axis of every array runs over these regions."""

    def __init__(self, tables: list[Tabulated], slots: Array) -> None:
        self.tables, self.slots, self.arithmetic = tables, slots, tables[0].arithmetic
        self.features = np.stack([table.features for table in tables])
        self.counts = np.stack([table.counts for table in tables])
        self.transform = np.stack([table.transform for table in tables])
        self.is_owner = np.stack([table.is_owner for table in tables])
        self.conditional = [region for region, table in enumerate(tables) if table.is_conditional]

    def __call__(self, all_theta: Array) -> Belief:
        """phi as (regions, slots), and its slope as (regions, slots, slots), from theta on all the slots."""
        work.spend(work.units(calls=10 * (1 + len(self.conditional)), entries=self.counts.size / 10))
        theta = all_theta[self.slots]
        logs = (self.features @ theta[:, :, None])[:, :, 0]
        responses = {}
        for region in self.conditional:
            logs[region], responses[region] = self.tables[region].joint_logs(logs[region])
        logs = logs - logs.max(axis=1, keepdims=True)
        is_wide = self.arithmetic.is_double and logs.min() < -_WIDEST_RANGE
        log_marginals, average = self._scaled_marginals(logs) if is_wide else self._marginals(logs)

        def differentiate() -> Array:
            """d ln(marginal) / d theta is the mean of the features over the states that make up the marginal."""
            operations = (self.counts.size + self.transform.size) * theta.shape[1]
            work.spend(work.units(calls=8, entries=self.features.size, operations=operations))
            changes = self.features.copy() if responses else self.features
            for index, respond in responses.items():
                changes[index] = respond(changes[index])
            slope: Array = self.transform @ average(changes)
            region, slot = np.nonzero(self.is_owner)
            slope[region, slot, slot] = 1
            return slope

        phi = np.where(self.is_owner, theta, (self.transform @ log_marginals)[:, :, 0])
        return Belief(phi, differentiate)

    def _marginals(self, logs: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The marginals' logarithms as a column, and a function that averages columns over each marginal's states."""
        weights = self.arithmetic.exp(logs)[:, :, None]
        marginals = self.counts @ weights
        return self.arithmetic.log(marginals), lambda columns: self.counts @ (weights * columns) / marginals

    def _scaled_marginals(self, logs: Array) -> tuple[Array, Callable[[Array], Array]]:
        """`_marginals` with the terms of each marginal taken relative to its largest, so that none underflows."""
        terms = np.where(self.counts > 0, logs[:, None, :], -np.inf)
        largest = terms.max(axis=2, keepdims=True)
        weights = self.counts * np.exp(terms - largest)
        marginals = weights.sum(axis=2, keepdims=True)
        return np.log(marginals) + largest, lambda columns: weights @ columns / marginals
