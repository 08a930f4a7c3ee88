"""Reaching a stable fixed point by plain 4M sweeps, Anderson's mixing, Newton's method and the double loop, in turn."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cvmtc import progress
from cvmtc.errors import Status
from cvmtc.numeric.finite import minimum
from cvmtc.numeric.finite.acceleration import Anderson, Momentum
from cvmtc.numeric.finite.beliefs import DAMPED, Beliefs
from cvmtc.numeric.finite.hessian import Hessian

SOLVERS = ("4m", "damped", "anderson", "newton", "double-loop")
ACCELERATED = ("4m", "anderson", "newton", "double-loop")
UNTESTED = ("4m", "damped", "double-loop")
"""These cannot settle on a saddle, so they need no Hessian."""

SCOUTING = 0.01
"""A tolerance that only shows where a start leads. Such a result is no answer, and is not tested."""
_NEAR = 0.01
"""Beliefs with a smaller residual are near a solution, and in the range where the iteration is linear."""
_RUNAWAY = 1e3
"""A residual this many times the fields' own size has diverged."""
_ROUNDING, _LOOSEST_NOISE = 2e-16, 1e-7
"""The residual's rounding error for a field and a counting number of 1, and the most that is ever put down to it."""
_PATIENCE, _PROGRESS = 100, 0.9
"""So many steps that do not bring the residual below this fraction of its lowest value are a stall."""
_TRIAL, _QUICK = 20, 60
"""Plain sweeps get so many to show their rate, and go on if at that rate so many more will do."""
_MANY_SPINS, _QUICK_FOR_MANY = 20_000, 250
"""On so many spins, Anderson's history falls out of the cache, and mixing and testing cost more sweeps' worth."""
_MOMENTUM_FROM = 60
_TIGHTEST = 0.01
"""The tolerance is tightened by up to this factor when convergence is slow."""
_SLACK, _STRETCH, _INSPECTION = 20, 2, 20
"""A start is as polarised as the couplings allow, and a double loop that succeeds stays within its range. One whose
log-beliefs span the first plus the second times that range is running to zero probabilities. It is checked so often."""
_MIXED, _ALL_DAMPED = (1.0, 1.0, DAMPED), (DAMPED,) * 3
"""The rates in a block of Anderson's: one damped sweep quiets the oscillating modes, except in cold glasses."""
_REVIEW, _WORTHWHILE = 40, 0.05
"""After every so many blocks, Anderson's lowest residual must have fallen to this fraction."""
_ACCELERATED_TOLERANCE = 0.1
"""An accelerated answer was a slow one, whose error is far above its residual."""
_LONGEST_TEST, _NEWTONS_TURN = 400, 2000
"""Conjugate gradients can take without end on a stiff Hessian, so a test and Newton's method get so many sweeps."""
_SHAKE = 1e-3
_MAX_ESCAPES = 3
_MAX_EFFORT = 64


@dataclass(frozen=True, eq=False)
class Outcome:
    beliefs: Beliefs
    solver: str
    sweeps: int
    residual: float
    status: Status


def converge(start: Callable[[], Beliefs], tolerance: float, max_sweeps: int, solvers: tuple[str, ...]) -> Outcome:
    """Try each solver in turn. One hands its beliefs on if the next can use them; else that starts anew."""
    beliefs, spent = start(), 0
    residual = math.inf
    for place, solver in enumerate(solvers):
        if place and not _can_go_on(solvers[place - 1], solver, residual, beliefs):
            spent += beliefs.sweeps
            beliefs = start()
        run = _Run(beliefs, tolerance, max_sweeps - spent, successor=solvers[place + 1 : place + 2])
        residual, status = run.with_solver(solver)
        if status == "ok" or spent + beliefs.sweeps >= max_sweeps:
            break
    return Outcome(beliefs, solver, spent + beliefs.sweeps, residual, status)


def _can_go_on(before: str, solver: str, residual: float, beliefs: Beliefs) -> bool:
    """A solver that tests nothing must not take over near what may be a saddle."""
    if solver in UNTESTED:
        return residual < _NEAR and (before in UNTESTED or beliefs.even)
    return residual < math.inf and residual < beliefs.span()


class _Run:
    """One solver's turn with some beliefs, which may last until they have had `limit` sweeps."""

    def __init__(self, beliefs: Beliefs, tolerance: float, limit: int, successor: tuple[str, ...]) -> None:
        self.beliefs, self.tolerance, self.limit, self.successor = beliefs, tolerance, limit, successor
        self.scale = 1 + beliefs.span()
        noise = _ROUNDING * self.scale * (10 + beliefs.network.largest_counting)
        self.noise = min(noise, _LOOSEST_NOISE)
        self.residual = math.inf

    def with_solver(self, solver: str) -> tuple[float, Status]:
        if solver == "anderson":
            status = self._anderson()
        elif solver == "newton":
            status = self._newton()
        elif solver == "double-loop":
            status = self._iterate(solver, _DoubleLoop(self.beliefs, self.limit))
        else:
            status = self._iterate(solver, partial(self.beliefs.sweep, 1.0 if solver == "4m" else DAMPED))
        return self.residual, status

    @property
    def _has_time(self) -> bool:
        return self.beliefs.sweeps < self.limit

    def _report(self, solver: str) -> None:
        progress.report(f"{solver}: sweep {self.beliefs.sweeps}, residual {self.residual:.1e}")

    def _iterate(self, solver: str, step: Callable[[], float]) -> Status:
        """An iteration that leaves saddles by itself, with momentum once it is slow."""
        momentum = Momentum(self.beliefs)
        history: list[float] = []
        best, best_at = math.inf, 0
        while self._has_time:
            history.append(residual := step())
            self.residual = residual
            self._report(solver)
            if not residual < _RUNAWAY * (self.scale + history[0]):
                return "breakdown" if isinstance(step, _DoubleLoop) and residual < math.inf else "not-converged"
            if residual <= max(self.noise, self.tolerance * _closing_factor(history)):
                return "ok"
            if self.successor == ("anderson",) and self._is_slow(history):
                return "not-converged"
            if isinstance(step, _DoubleLoop) and not len(history) % _INSPECTION and self._is_vanishing():
                return "breakdown"
            if residual < _PROGRESS * best:
                best, best_at = residual, len(history)
            elif len(history) - best_at > _PATIENCE:
                if self.successor:
                    return "not-converged"
                if isinstance(step, _DoubleLoop):
                    step.tighten()
                best, best_at = residual, len(history)
            if len(history) >= _MOMENTUM_FROM and residual < _NEAR and self.successor != ("anderson",):
                momentum.observe(residual)
            elif momentum.count:
                momentum = Momentum(self.beliefs, 2 * momentum.block)
        return "ok" if self.residual <= self.tolerance else "not-converged"

    def _is_vanishing(self) -> bool:
        return self.beliefs.span() > _SLACK + _STRETCH * self.scale

    def _is_slow(self, history: list[float]) -> bool:
        ahead = _QUICK if self.beliefs.network.regions.model.spins < _MANY_SPINS else _QUICK_FOR_MANY
        return len(history) >= _TRIAL and history[-1] * min(_rate(history), 1) ** ahead > self.tolerance

    def _anderson(self) -> Status:
        mixer, rates = Anderson(self.beliefs), _MIXED
        goal = max(self.noise, _ACCELERATED_TOLERANCE * self.tolerance)
        best = reviewed = math.inf
        blocks = 0
        while self.limit - self.beliefs.sweeps > len(rates):
            for rate in rates:
                self.residual = self.beliefs.sweep(rate)
            self._report("anderson")
            if self.residual <= goal:
                return "ok" if self.beliefs.even or self.tolerance >= SCOUTING else self._test()
            if not self.residual < _RUNAWAY * self.scale:
                break
            best, blocks = min(best, self.residual), blocks + 1
            if blocks == 1 or not blocks % _REVIEW:
                if best > _WORTHWHILE * reviewed:
                    if rates == _ALL_DAMPED or (best < _NEAR and self.successor):
                        break
                    rates, best = _ALL_DAMPED, self.residual
                    mixer.forget()
                reviewed = best
            mixer.extrapolate()
        return "not-converged"

    def _test(self) -> Status:
        """Ok for a minimum. A saddle is pushed along its unstable mode, where that is known.

        If the Hessian is too ill-conditioned to tell, the beliefs are shaken: damped sweeps return only to a minimum.
        """
        if not self._has_time:
            return "not-converged"
        limit = min(self.limit, self.beliefs.sweeps + _LONGEST_TEST)
        is_minimum, push = minimum.is_minimum(self._hessian(), self.beliefs, limit)
        if is_minimum is None:
            push = _SHAKE * np.random.default_rng(0).normal(1, 1, self.beliefs.network.regions.model.spins)
        if push is not None and self._has_time:
            self.beliefs.push(push)
            self.beliefs.sweep(DAMPED)
            self.beliefs.push(-push)
        if is_minimum is None:
            return self._iterate("damped", partial(self.beliefs.sweep, DAMPED))
        return "ok" if is_minimum else "not-converged"

    def _hessian(self) -> Hessian:
        return Hessian.of(self.beliefs.network)

    def _newton(self) -> Status:
        if self.beliefs.even:
            return "not-converged"
        limit = min(self.limit - 1, self.beliefs.sweeps + _NEWTONS_TURN if self.successor else self.limit)
        for _ in range(_MAX_ESCAPES):
            status = minimum.descend(self._hessian(), self.beliefs, self.tolerance, limit)
            if not self._has_time:
                break
            self.residual = self.beliefs.sweep(0.0)
            if status != "ok" or not self.residual <= max(self.tolerance, self.noise):
                return "breakdown" if status == "breakdown" else "not-converged"
            if self._hessian().is_thin or self._test() == "ok":  # a factorisation has tested the last step already
                return "ok"
        return "not-converged"


def _rate(history: list[float]) -> float:
    """The factor by which each of the last steps has shrunk the residual."""
    span = min(len(history) - 1, 10)
    return float((history[-1] / history[-1 - span]) ** (1 / span)) if span else 1.0


def _closing_factor(history: list[float]) -> float:
    """Slow convergence leaves an error far above the residual, so the tolerance is tightened by this factor."""
    return min(1.0, max(_TIGHTEST, 5 * (1 - _rate(history))))


class _DoubleLoop:
    """It is sure to converge only if the inner problem is solved well, so that is tightened whenever it stalls."""

    def __init__(self, beliefs: Beliefs, limit: int) -> None:
        self.beliefs, self.limit, self.effort = beliefs, limit, 1

    def tighten(self) -> None:
        self.effort = min(2 * self.effort, _MAX_EFFORT)

    def __call__(self) -> float:
        """One outer step and its inner ones, leaving time for the last: the undamped 4M residual."""
        if self.beliefs.sweeps + 1 < self.limit:
            change = self.beliefs.project(outer=True)
            for count in range(1, min(10 * self.effort, self.limit - self.beliefs.sweeps)):
                error = self.beliefs.project(outer=False)
                if not math.isfinite(change + error):
                    return math.inf
                if count > self.effort and error <= 0.2 * min(change, 1):
                    break
        return self.beliefs.sweep(0.0)
