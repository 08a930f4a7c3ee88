"""From the fields theta of one region's belief to the fields phi of its marginals, and the derivative d phi / d theta.

phi[q] is the q-field of the belief's marginal on the owner of q. Everything is computed from logarithms and conditional
probabilities, which stay accurate when the probabilities themselves are far below rounding error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from cvmtc.arrays import Array, bits, restrict, spin_products, spread, walsh
from cvmtc.numeric.periodic.arithmetic import Arithmetic
from cvmtc.regions.orbits import Block, Frame

_WIDEST_RANGE = 600
"""Beyond this range of log-weights, each marginal needs its own scale, or it underflows."""


@dataclass(frozen=True, eq=False)
class Belief:
    phi: Array
    differentiate: Callable[[], Any]

    @cached_property
    def slope(self) -> Any:
        """d phi / d theta, a matrix or a linear operator."""
        return self.differentiate()


class Marginaliser(Protocol):
    degeneracy: Array
    """How many states each entry of `log_weights` stands for."""
    entry: Array
    """The entry of each state."""

    def log_weights(self, theta: Array) -> Array: ...

    def __call__(self, theta: Array) -> Belief: ...


class Tabulated:
    """For regions with few inequivalent states: integer tables over those, in any precision.

        phi = transform @ ln(counts @ exp(features @ theta))

    `features` is (states, slots), `counts` is (states of all frames, states) and `transform` is (slots, those).
    """

    def __init__(self, block: Block, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        states, self.entry, degeneracy = np.unique(block.kind.canonical, return_inverse=True, return_counts=True)
        self.degeneracy = arithmetic.array(degeneracy)
        subsets = np.argsort(block.slot_of, kind="stable")[np.count_nonzero(block.slot_of < 0) :]
        firsts = np.flatnonzero(np.diff(block.slot_of[subsets], prepend=-1))
        self.features = arithmetic.array(np.add.reduceat(spin_products(states, subsets), firsts, axis=1, dtype=int))
        rows: dict[bytes, int] = {}  # equivalent states of the frames have equal rows, kept once
        transform = np.zeros((len(block.subsets), sum(1 << frame.mask.bit_count() for frame in block.frames)))
        for frame in block.frames:
            size = 1 << frame.mask.bit_count()
            pairs = restrict(block.kind.size, frame.mask) * len(states) + self.entry
            counts = np.bincount(pairs, minlength=size * len(states)).reshape(size, -1)
            columns = np.array([rows.setdefault(row.tobytes(), len(rows)) for row in counts])
            np.add.at(transform, (frame.slots[:, None], columns), spin_products(frame.subsets, np.arange(size)) / size)
        self.counts = arithmetic.array(np.frombuffer(b"".join(rows), np.intp).reshape(-1, len(states)))
        self.transform = arithmetic.array(transform[:, : len(rows)])
        self.own = ~transform.any(axis=1)

    def log_weights(self, theta: Array) -> Array:
        return np.asarray(self.features @ theta)

    def __call__(self, theta: Array) -> Belief:
        logs = self.log_weights(theta)
        shift = logs.max()
        if self.arithmetic.is_double and shift - logs.min() > _WIDEST_RANGE:
            logs = np.where(self.counts > 0, logs, -np.inf)
            shift = logs.max(axis=1, keepdims=True)
        joint = self.counts * self.arithmetic.exp(logs - shift)
        marginal = joint.sum(axis=1)
        phi = self.transform @ (self.arithmetic.log(marginal) + np.ravel(shift - np.max(shift, initial=-np.inf)))

        def differentiate() -> Array:
            slope: Array = self.transform @ (joint @ self.features / marginal[:, None])
            slope[self.own, self.own] = 1
            return slope

        return Belief(np.where(self.own, theta, phi), differentiate)


class Transformed:
    """For large regions: Walsh-Hadamard transforms, each marginal taken from the smallest one that contains it."""

    def __init__(self, block: Block) -> None:
        self.slot_of = block.slot_of.astype(np.intp)
        self.entry = np.arange(len(block.slot_of))
        self.degeneracy = np.ones(len(block.slot_of))
        self.steps: list[tuple[Frame, int, Array]] = []
        masks = [len(block.slot_of) - 1]
        for frame in sorted(block.frames, key=lambda frame: -frame.mask.bit_count()):
            parent = max(i for i, mask in enumerate(masks) if mask & frame.mask == frame.mask)
            places = list(enumerate(bits(masks[parent])))
            kept = spread(i for i, bit in places if frame.mask >> bit & 1)
            summed = spread(i for i, bit in places if not frame.mask >> bit & 1)
            self.steps.append((frame, parent, (summed[:, None] + kept).astype(np.int32)))
            masks.append(frame.mask)

    def log_weights(self, theta: Array) -> Array:
        return walsh(np.append(theta, 0.0)[self.slot_of])

    def _read_fields(self, theta: Array, logs: list[Array]) -> Array:
        phi = theta.copy()
        for (frame, _, _), marginal in zip(self.steps, logs[1:], strict=True):
            phi[frame.slots] = walsh(marginal)[frame.subsets] / len(marginal)
        return phi

    def __call__(self, theta: Array) -> Belief:
        logs, conditionals = [self.log_weights(theta)], []
        for _, parent, index in self.steps:
            values = logs[parent][index]
            shift = values.max(axis=0)
            weights = np.exp(values - shift)
            total = weights.sum(axis=0)
            logs.append(np.log(total) + shift)
            conditionals.append(weights / total)

        def differentiate() -> LinearOperator:
            averages = [
                csr_array((p.T.ravel(), index.T.ravel(), np.arange(0, p.size + 1, len(p), dtype=np.int32)))
                for p, (_, _, index) in zip(conditionals, self.steps, strict=True)
            ]

            def apply(change: Array) -> Array:
                changes = [self.log_weights(change)]
                for average, (_, parent, _) in zip(averages, self.steps, strict=True):
                    changes.append(average @ changes[parent])
                return self._read_fields(change, changes)

            return LinearOperator((len(theta), len(theta)), apply, dtype=float)

        return Belief(self._read_fields(theta, logs), differentiate)
