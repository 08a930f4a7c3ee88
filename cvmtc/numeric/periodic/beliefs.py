"""One region's belief, Eq. (7), from its fields theta, and what is needed to take its marginals, Eq. (8).

phi[q] is the field on s_q in the belief's marginal on the owner of q. A small region is `Tabulated`, and `stacks` gives
its phi and d phi / d theta. A large one is `Transformed`, and `cascade` gives them. Both work with logarithms and
conditional probabilities, which stay accurate when the probabilities themselves are far below rounding error.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.disorder import Frozen
from cvmtc.numeric.periodic.arithmetic import DOUBLE, Arithmetic
from cvmtc.numeric.periodic.distributions import Conditional, Conditions, Distribution
from cvmtc.regions.orbits import Block

_PIECE = 4_000_000
"""This many values of products are held at a time, which bounds the memory."""


@dataclass(frozen=True, eq=False)
class Belief:
    """The fields phi of the beliefs' marginals, one for each slot, and their derivative, computed only on demand."""

    phi: Array
    differentiate: Callable[[], Any]

    @cached_property
    def slope(self) -> Any:
        """d phi / d theta, as the entries of its blocks or as a function that applies it."""
        return self.differentiate()


class Marginaliser(ABC):
    """Turns the fields of one region into its belief, as a table with an entry for each class of equivalent states."""

    degeneracy: Array
    """How many states each entry of `log_weights` stands for."""
    entry: Array
    """For each state of the region, the index of its entry in the table."""

    def __init__(self, block: Block, disorder: Frozen | None, states: Array, arithmetic: Arithmetic) -> None:
        self.arithmetic, space = arithmetic, block.kind.space
        self._conditions = None
        if disorder and space.spin_states < space.size:
            self._conditions = Conditions(space, disorder, states, self.degeneracy, arithmetic)

    @abstractmethod
    def log_weights(self, theta: Array) -> Array:
        """sum_q theta[q] s_q for each entry."""

    @property
    def is_conditional(self) -> bool:
        """Whether the region has frozen variables: those of quenched disorder, on which its belief is conditional."""
        return self._conditions is not None

    def distribution(self, theta: Array) -> Distribution:
        """The normalised belief with the fields theta."""
        if self._conditions:
            return Conditional(self.log_weights(theta), self._conditions, self.arithmetic)
        return Distribution(self.log_weights(theta), self.degeneracy, self.arithmetic)

    def joint_logs(self, logs: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The logarithm of the belief up to a constant, and the linear map from a change of `logs` to its change.

        `logs` is the result of `log_weights`. Without frozen variables it is that logarithm already.
        """
        if self._conditions is None:
            return logs, np.asarray
        conditional = Conditional(logs, self._conditions, self.arithmetic)
        return logs + conditional.shifts, conditional.centred


class Tabulated(Marginaliser):
    """For regions with few inequivalent states: exact tables over those, in any precision.

        phi = transform @ ln(counts @ exp(features @ theta))

    `features` is (states, slots), and gives the log-weights. `counts` is (states of all frames, states), and sums the
    weights into marginals. `transform` is (slots, states of all frames), and expands their logarithms in products.
    """

    def __init__(self, block: Block, disorder: Frozen | None, arithmetic: Arithmetic) -> None:
        space, canonical = block.kind.space, block.kind.canonical
        (states,) = np.nonzero(canonical == np.arange(space.size))
        self.entry = np.searchsorted(states, canonical)
        self.degeneracy = arithmetic.array(np.bincount(self.entry))
        super().__init__(block, disorder, states, arithmetic)
        self.features = arithmetic.array(_features(block, states))
        counts, transform, norms = self._tabulate_frames(block, len(states))
        self.counts = arithmetic.array(counts)
        self.transform = arithmetic.array(transform) / arithmetic.array(norms)
        self.is_owner = ~transform.any(axis=1)
        """For each slot, whether the region itself owns its product, so that phi = theta."""

    def _tabulate_frames(self, block: Block, entries: int) -> tuple[Array, Array, Array]:
        """The table `counts`; the table `transform`, not yet divided by the norms of the products; and those norms."""
        space = block.kind.space
        rows: dict[bytes, int] = {}  # equivalent states of the frames have equal rows, kept once
        transform = np.zeros((len(block.products), sum(space.part(frame.mask).size for frame in block.frames)))
        norms = np.ones((len(block.products), 1))
        for frame in block.frames:
            part = space.part(frame.mask)
            pairs = space.restrict(frame.mask) * entries + self.entry
            counts = np.bincount(pairs, minlength=part.size * entries).reshape(part.size, -1)
            columns = np.array([rows.setdefault(row.tobytes(), len(rows)) for row in counts])
            values = part.functions(np.arange(part.size), frame.products)
            np.add.at(transform, (frame.slots[:, None], columns), values.T)
            norms[frame.slots, 0] = part.norms[frame.products]
        distinct_counts = np.frombuffer(b"".join(rows), np.intp).reshape(-1, entries)
        return distinct_counts, transform[:, : len(rows)], norms

    def log_weights(self, theta: Array) -> Array:
        return np.asarray(self.features @ theta)


def _features(block: Block, states: Array) -> Array:
    """The sum of each slot's products in each of these states, as (states, slots)."""
    without_slot = np.count_nonzero(block.slot_of < 0)
    products = np.argsort(block.slot_of, kind="stable")[without_slot:]
    firsts = np.flatnonzero(np.diff(block.slot_of[products], prepend=-1))
    pieces = np.array_split(states, 1 + len(states) * len(products) // _PIECE)
    values = (block.kind.space.functions(piece, products) for piece in pieces)
    return np.concatenate([np.add.reduceat(piece, firsts, axis=1, dtype=float) for piece in values])


class Transformed(Marginaliser):
    """For large regions: a fast transform over all their states, Walsh and Hadamard's for Ising spins."""

    def __init__(self, block: Block, disorder: Frozen | None) -> None:
        self.space, self.slot_of = block.kind.space, block.slot_of
        self.entry = np.arange(self.space.size)
        self.degeneracy = np.ones(self.space.size)
        super().__init__(block, disorder, self.entry, DOUBLE)

    def log_weights(self, theta: Array) -> Array:
        return self.space.log_weights(np.append(theta, 0.0)[self.slot_of])  # slot -1 reads the appended zero
