"""Two ways to speed up a slow iteration: Anderson's mixing and Nesterov's momentum.

Both take affine combinations of earlier log-beliefs, which keeps sum_r c_r theta_r = beta J.
"""

from __future__ import annotations

import math

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.finite.beliefs import Beliefs

# Anderson's mixing.
_MAX_DEPTH = 20
"""The most past steps that are mixed."""
_HISTORY_BYTES = 300_000_000
"""The most memory that the past steps may take, in bytes. Fewer are kept if they would take more."""
_MIN_DEPTH = 3
"""This many past steps are kept even on the largest samples."""
_BYTES_PER_ENTRY = 8 + 4
"""A past step stores a double and a single for each entry of the tables."""
_RIDGE = 1e-6
"""The ridge on the diagonal of the normalised Gram matrix: about the rounding error of its single-precision vectors."""
_MAX_STRETCH = 100
"""A past step is hardly used against a residual this many times larger, which would magnify its rounding error."""
_LONGEST_STEP = 3.0
"""No entry of a log-belief is extrapolated by more than this."""

# Momentum.
_FIRST_BLOCK = 6
"""The number of steps between two extrapolations, at first. Oscillating modes must die out within them."""
_OSCILLATING = 5
"""A residual this many times the lowest shows that momentum is feeding an oscillation."""


class Anderson:
    """Anderson's mixing, J. ACM 12, 547 (1965), of the map x -> g(x) that a block of sweeps makes of the log-beliefs.

    Let f = g - x, and let the columns of dG and dF be the changes of g and f in the last few steps. The next point is
    g - dG gamma, where gamma minimises |f - dF gamma|. Like Newton's method, this converges to saddles as readily as
    to minima, so its answer must be tested.
    """

    def __init__(self, beliefs: Beliefs) -> None:
        self.beliefs = beliefs
        self.x = beliefs.logs()
        size = len(self.x)
        self.depth = int(np.clip(_HISTORY_BYTES // (_BYTES_PER_ENTRY * size), _MIN_DEPTH, _MAX_DEPTH))
        self.dG = np.empty((self.depth, size))
        self.dF = np.empty((self.depth, size), np.float32)  # it only chooses gamma, so single precision will do
        self.gram = np.zeros((self.depth, self.depth))
        self.forget()

    def forget(self) -> None:
        """Empty the history."""
        self.count = 0
        self.lengths = np.ones(self.depth)
        self.last: tuple[Array, Array] | None = None

    def extrapolate(self) -> None:
        """Move the beliefs to the next point. Call this after each block of sweeps."""
        g = self.beliefs.logs()
        f = (g - self.x).astype(np.float32)
        last, self.last = self.last, (g, f)
        self.x = g
        if last is None:
            return
        last_g, last_f = last
        if not self._record(g - last_g, f - last_f):
            return
        used = min(self.count, self.depth)
        ridge = _RIDGE + float(f @ f) / (_MAX_STRETCH * self.lengths[:used]) ** 2
        overlaps = (self.dF[:used] @ f).astype(float)
        gamma = np.linalg.solve(self.gram[:used, :used] + np.diag(ridge), overlaps)
        step = gamma @ self.dG[:used]
        largest = max(step.max(), -step.min(), _RIDGE)
        step *= -min(1.0, _LONGEST_STEP / largest)
        self.x = np.add(g, step, out=step)
        self.beliefs.overwrite(self.x)

    def _record(self, dg: Array, df: Array) -> bool:
        """Store a step over the oldest, scaled so that |df| = 1. If it has no length, forget all and return False."""
        length = math.sqrt(float(df @ df))
        if not 0 < length < math.inf:
            self.forget()
            return False
        slot = self.count % self.depth
        self.count += 1
        used = min(self.count, self.depth)
        self.lengths[slot] = length
        np.multiply(dg, 1 / length, out=self.dG[slot])
        np.multiply(df, np.float32(1 / length), out=self.dF[slot])
        self.gram[slot, :used] = self.gram[:used, slot] = self.dF[:used] @ self.dF[slot]
        return True


class Momentum:
    """Nesterov's momentum over blocks of steps, restarted whenever it points uphill (O'Donoghue and Candes).

    Slow modes then need the square root of their usual time. An unstable fixed point stays unstable, so this cannot
    settle on a saddle.
    """

    def __init__(self, beliefs: Beliefs, block: int = _FIRST_BLOCK) -> None:
        self.beliefs = beliefs
        self.block = block
        self.steps = 0
        self.streak = 0  # the number of blocks in a row in which momentum has helped
        self.lowest = math.inf
        self.previous: Array | None = None  # the log-beliefs at the end of the last block
        self.extrapolated: Array | None = None  # the log-beliefs from which this block started

    def observe(self, residual: float) -> None:
        """Count one step, and extrapolate the beliefs if it ends a block."""
        self.steps += 1
        if self.steps < self.block:
            return
        self.steps = 0
        current = self.beliefs.logs()
        velocity = np.zeros(1) if self.previous is None else current - self.previous
        has_helped = self.extrapolated is not None and np.einsum("i,i", current - self.extrapolated, velocity) > 0
        if residual > _OSCILLATING * self.lowest:
            self.block *= 2
            self.lowest = residual
            has_helped = False
        self.lowest = min(self.lowest, residual)
        self.streak = self.streak + 1 if has_helped else 0
        self.previous = current
        self.extrapolated = current + self.streak / (self.streak + 3) * velocity
        self.beliefs.overwrite(self.extrapolated)
