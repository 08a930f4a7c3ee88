"""Reaching a fixed point: plain 4M sweeps, then damped ones, then the double loop."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.numeric.finite.beliefs import Beliefs

SOLVERS = ("4m", "damped", "double-loop")
_PATIENCE = 150
"""Sweeps without a new lowest residual, after which message passing is given up."""


@dataclass(frozen=True, eq=False)
class Outcome:
    beliefs: Beliefs
    solver: str
    sweeps: int
    residual: float
    converged: bool


def converge(start: Callable[[], Beliefs], tolerance: float, max_sweeps: int, solvers: tuple[str, ...]) -> Outcome:
    """Try each solver in turn. One that stalled near a solution hands its beliefs on; otherwise the next starts anew."""
    beliefs, spent, residual = start(), 0, 0.0
    for solver in solvers:
        if not residual < 0.01:
            spent += beliefs.sweeps
            beliefs = start()
        last = solver == solvers[-1]
        limit = max_sweeps - spent if last else beliefs.sweeps + (max_sweeps - spent - beliefs.sweeps) // 2
        residual, converged = _iterate(beliefs, solver, tolerance, limit, last)
        if converged:
            break
    return Outcome(beliefs, solver, spent + beliefs.sweeps, residual, converged)


def _iterate(beliefs: Beliefs, solver: str, tolerance: float, limit: int, last: bool) -> tuple[float, bool]:
    scale = 1 + float(abs(beliefs.tables).max() if not beliefs.linear else 0)
    noise = 1e-15 * scale * (10 + float(abs(beliefs.network.wiring.counting).max()))
    step = _DoubleLoop(beliefs) if solver == "double-loop" else lambda: beliefs.sweep(1.0 if solver == "4m" else 0.4)
    momentum = _Momentum(beliefs)
    history: list[float] = []
    best, best_at, residual = math.inf, beliefs.sweeps, math.inf
    while beliefs.sweeps < limit:
        residual = step()
        history.append(residual)
        if not residual < 1e3 * (scale + history[0]):
            return residual, False
        progress.report(f"{solver}: sweep {beliefs.sweeps}, residual {residual:.1e}")
        if residual <= max(noise, tolerance * _closing_rate(history)):
            return residual, True
        if residual < 0.9 * best:
            best, best_at = residual, beliefs.sweeps
        elif beliefs.sweeps - best_at > _PATIENCE and not last:
            break
        if len(history) >= (2 if solver == "double-loop" else 100) and len(history) % 2 == 0:
            momentum.push()
    return residual, residual <= tolerance


def _closing_rate(history: list[float]) -> float:
    """Slow convergence leaves an error far above the residual, so the tolerance is tightened by this factor."""
    span = min(len(history) - 1, 10)
    if not span or not history[-1 - span]:
        return 0.001
    return min(1.0, max(0.001, 5 * (1 - (history[-1] / history[-1 - span]) ** (1 / span))))


class _DoubleLoop:
    def __init__(self, beliefs: Beliefs) -> None:
        self.beliefs, self.change = beliefs, 1.0

    def __call__(self) -> float:
        """One outer step, after inner ones that are accurate enough for it; returns the undamped 4M residual."""
        self.change = self.beliefs.project(outer=True)
        for _ in range(50):
            if not self.beliefs.project(outer=False) > 0.2 * self.change:
                break
        return self.beliefs.sweep(0.0) if math.isfinite(self.change) else math.inf


class _Momentum:
    """Nesterov's extrapolation, restarted when it overshoots.

    It takes the square root of the time that slow modes need. Unlike Anderson or Newton steps, it leaves an unstable
    fixed point unstable, so it cannot settle on the paramagnet below the critical temperature.
    """

    def __init__(self, beliefs: Beliefs) -> None:
        self.beliefs, self.count = beliefs, 0
        self.previous: Array | None = None
        self.launched: Array | None = None

    def push(self) -> None:
        current = self.beliefs.logs()
        velocity = np.zeros(1) if self.previous is None else current - self.previous
        helps = self.launched is not None and np.einsum("i,i", current - self.launched, velocity) > 0
        self.count = self.count + 1 if helps else 0
        self.previous, self.launched = current, current + self.count / (self.count + 3) * velocity
        self.beliefs.load(self.launched.copy())
