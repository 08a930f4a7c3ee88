"""Reaching a fixed point: plain 4M sweeps, then damped ones, then the double loop."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.errors import Status
from cvmtc.numeric.finite.beliefs import Beliefs

SOLVERS = ("4m", "damped", "double-loop")
_DAMPED_RATE = 0.5
_PATIENCE = 100
"""Steps without a new lowest residual, after which an iteration has stalled."""


@dataclass(frozen=True, eq=False)
class Outcome:
    beliefs: Beliefs
    solver: str
    sweeps: int
    residual: float
    status: Status


def converge(start: Callable[[], Beliefs], tolerance: float, max_sweeps: int, solvers: tuple[str, ...]) -> Outcome:
    """Try each solver in turn. One that stalled near a solution hands its beliefs on; else the next starts anew."""
    beliefs, spent, residual = start(), 0, 0.0
    for solver in solvers:
        if not residual < 0.01:
            spent += beliefs.sweeps
            beliefs = start()
        last = solver == solvers[-1]
        residual, status = _iterate(beliefs, solver, tolerance, max_sweeps - spent, last)
        if status == "ok" or spent + beliefs.sweeps >= max_sweeps:
            break
    return Outcome(beliefs, solver, spent + beliefs.sweeps, residual, status)


def _iterate(beliefs: Beliefs, solver: str, tolerance: float, limit: int, last: bool) -> tuple[float, Status]:
    scale = 1 + beliefs.span()
    noise = 2e-16 * scale * (10 + float(abs(beliefs.network.wiring.counting).max()))
    double_loop = _DoubleLoop(beliefs, limit) if solver == "double-loop" else None
    step = double_loop or partial(beliefs.sweep, 1.0 if solver == "4m" else _DAMPED_RATE)
    momentum = _Momentum(beliefs)
    history: list[float] = []
    best, best_at, residual = math.inf, 0, math.inf
    while beliefs.sweeps < limit or not history:
        history.append(residual := step())
        progress.report(f"{solver}: sweep {beliefs.sweeps}, residual {residual:.1e}")
        if not residual < 1e3 * (scale + history[0]):
            return residual, "breakdown" if double_loop and residual < math.inf else "not-converged"
        if residual <= max(min(noise, 1e-7), tolerance * _closing_rate(history)):
            return residual, "ok"
        if residual < 0.9 * best:
            best, best_at = residual, len(history)
        elif len(history) - best_at > _PATIENCE:
            if double_loop:
                if beliefs.span() > 200 + 10 * scale:
                    return residual, "breakdown"  # the minimum has zero probabilities, so its fields are infinite
                double_loop.tighten()
            elif not last:
                break
            best, best_at = residual, len(history)
        if len(history) >= 60 and residual < 0.01:
            momentum.observe(residual)
        elif momentum.count:
            momentum = _Momentum(beliefs, 2 * momentum.block)
    return residual, "ok" if residual <= tolerance else "not-converged"


def _closing_rate(history: list[float]) -> float:
    """Slow convergence leaves an error far above the residual, so the tolerance is tightened by this factor."""
    span = min(len(history) - 1, 10)
    if not span:
        return 0.01
    return min(1.0, max(0.01, 5 * (1 - (history[-1] / history[-1 - span]) ** (1 / span))))


class _DoubleLoop:
    """It is sure to converge only if the inner problem is solved well, so that is tightened whenever it stalls."""

    def __init__(self, beliefs: Beliefs, limit: int) -> None:
        self.beliefs, self.limit, self.effort = beliefs, limit, 1

    def tighten(self) -> None:
        self.effort = min(2 * self.effort, 64)

    def __call__(self) -> float:
        """One outer step and its inner ones; returns the undamped 4M residual."""
        change = self.beliefs.project(outer=True)
        for count in range(1, 10 * self.effort):
            error = self.beliefs.project(outer=False)
            if not math.isfinite(change + error):
                return math.inf
            if (count > self.effort and error <= 0.2 * min(change, 1)) or self.beliefs.sweeps + 1 >= self.limit:
                break
        return self.beliefs.sweep(0.0)


class _Momentum:
    """Nesterov's extrapolation over blocks of steps, which takes the square root of the time that slow modes need.

    Unlike Anderson or Newton steps, it leaves an unstable fixed point unstable, so it cannot settle on the paramagnet
    below the critical temperature. Oscillating modes must die out within a block, so a rising residual lengthens it.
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
        if residual > 5 * self.lowest:
            self.block, self.lowest, helps = 2 * self.block, residual, False
        self.steps, self.count, self.lowest = 0, self.count + 1 if helps else 0, min(self.lowest, residual)
        self.previous, self.launched = current, current + self.count / (self.count + 3) * velocity
        self.beliefs.load(self.launched.copy())
