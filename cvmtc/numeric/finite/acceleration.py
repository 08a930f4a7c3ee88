"""Two ways to extrapolate a slow iteration. Both mix log-beliefs affinely, which keeps sum_r c_r theta_r = beta J."""

from __future__ import annotations

import math

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.finite.beliefs import Beliefs

MAX_DEPTH, MIN_DEPTH = 20, 3
HISTORY_BYTES = 300_000_000
"""Anderson's history is kept within this, down to `MIN_DEPTH` steps on the largest samples."""
_RIDGE = 1e-6
"""Added to the normalised Gram matrix: about the rounding error of its single-precision vectors."""
_LEVERAGE = 100
"""A past step is not stretched to explain a residual this many times larger: its rounding error would be too."""
_LONGEST_JUMP = 3.0
"""No entry of a log-belief is extrapolated by more than this."""
_RELAPSE = 5
"""A residual this many times the lowest shows that momentum is feeding an oscillation."""


class Anderson:
    """From the last steps x -> g(x), with f = g - x, go to g - dG gamma, where gamma minimises |f - dF gamma|.

    Like Newton's method, it converges to saddles as readily as to minima, so its answer must be tested.
    """

    def __init__(self, beliefs: Beliefs) -> None:
        self.beliefs, self.point = beliefs, beliefs.logs()
        size = len(self.point)
        self.depth = int(np.clip(HISTORY_BYTES // (12 * size), MIN_DEPTH, MAX_DEPTH))
        self.images = np.empty((self.depth, size))
        self.changes = np.empty((self.depth, size), np.float32)  # they only choose gamma
        self.gram = np.zeros((self.depth, self.depth))
        self.forget()

    def forget(self) -> None:
        self.count, self.overlaps, self.lengths = 0, np.zeros(self.depth), np.ones(self.depth)
        self.last: tuple[Array, Array] | None = None

    def extrapolate(self) -> None:
        """Call after each block of sweeps."""
        image = self.beliefs.logs()
        change = (image - self.point).astype(np.float32)
        last, self.last = self.last, (image, change)
        self.point = image
        if last is None or not self._record(image - last[0], change - last[1], change):
            return
        used = min(self.count, self.depth)
        ridge = _RIDGE + float(change @ change) / (_LEVERAGE * self.lengths[:used]) ** 2
        gamma = np.linalg.solve(self.gram[:used, :used] + np.diag(ridge), self.overlaps[:used])
        jump = gamma @ self.images[:used]
        jump *= -min(1.0, _LONGEST_JUMP / max(jump.max(), -jump.min(), _RIDGE))
        self.point = np.add(image, jump, out=jump)
        np.copyto(self.beliefs.tables, self.point)
        self.beliefs.load(self.beliefs.tables)

    def _record(self, image_step: Array, change_step: Array, change: Array) -> bool:
        """Store a step, scaled to unit length."""
        norm = math.sqrt(float(change_step @ change_step))
        if not 0 < norm < math.inf:
            self.forget()
            return False
        slot, self.count = self.count % self.depth, self.count + 1
        used, self.lengths[slot] = min(self.count, self.depth), norm
        np.multiply(image_step, 1 / norm, out=self.images[slot])
        np.multiply(change_step, np.float32(1 / norm), out=self.changes[slot])
        row = self.changes[:used] @ self.changes[slot]
        self.gram[slot, :used] = self.gram[:used, slot] = row
        self.overlaps[:used] = self.changes[:used] @ change
        return True


class Momentum:
    """Nesterov's extrapolation over blocks of steps, which takes the square root of the time that slow modes need.

    It leaves an unstable fixed point unstable, so it cannot settle on a saddle. Oscillating modes must die out within
    a block, so a rising residual lengthens it.
    """

    def __init__(self, beliefs: Beliefs, block: int = 6) -> None:
        self.beliefs = beliefs
        self.block, self.steps, self.count, self.lowest = block, 0, 0, math.inf
        self.previous: Array | None = None
        self.launched: Array | None = None

    def observe(self, residual: float) -> None:
        self.steps += 1
        if self.steps < self.block:
            return
        current = self.beliefs.logs()
        velocity = np.zeros(1) if self.previous is None else current - self.previous
        helps = self.launched is not None and np.einsum("i,i", current - self.launched, velocity) > 0
        if residual > _RELAPSE * self.lowest:
            self.block, self.lowest, helps = 2 * self.block, residual, False
        self.steps, self.count, self.lowest = 0, self.count + 1 if helps else 0, min(self.lowest, residual)
        self.previous, self.launched = current, current + self.count / (self.count + 3) * velocity
        np.copyto(self.beliefs.tables, self.launched)
        self.beliefs.load(self.beliefs.tables)
