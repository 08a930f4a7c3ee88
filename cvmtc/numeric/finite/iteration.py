"""Iterating from one start to a stable fixed point, that is, to a local minimum of the free energy.

Each solver takes over when the one before is slow or fails:

- `4m`: plain sweeps.
- `damped`: sweeps that go half way.
- `anderson`: sweeps with Anderson's mixing (`acceleration`).
- `newton`: Newton's method on the free energy (`minimum`).
- `double-loop`: that of Heskes, Albers and Kappen, which is slow but only descends.

Anderson's and Newton's methods can stop on a saddle, so their answers are tested with the Hessian. Convergence is
always judged on the undamped residual, and work is counted in sweeps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.errors import Status
from cvmtc.numeric.finite import minimum
from cvmtc.numeric.finite.acceleration import Anderson, Momentum
from cvmtc.numeric.finite.beliefs import DAMPED, Beliefs
from cvmtc.numeric.finite.hessian import Hessian

SOLVERS = ("4m", "damped", "anderson", "newton", "double-loop")
ACCELERATED = ("4m", "anderson", "newton", "double-loop")
"""The usual sequence of solvers."""
WITHOUT_HESSIAN = ("4m", "damped", "double-loop")
"""The solvers that cannot settle on a saddle, so that their answers need no test with the Hessian."""
ROUGH_TOLERANCE = 0.01
"""A tolerance that only shows where a start leads. Such a result is no answer, and is not tested."""

# Judging the residual.
_NEAR = 0.01
"""Beliefs with a smaller residual are near a solution, and in the range where the iteration is linear."""
_DIVERGED = 1e3
"""A residual this many times the fields' own size has diverged."""
_ROUNDING = 2e-16
"""The residual's rounding error for a field and a counting number of 1."""
_MAX_ROUNDING = 1e-7
"""A residual larger than this is never put down to rounding."""
_RATE_STEPS = 10
"""The rate of convergence is averaged over this many steps."""
_TIGHTEST = 0.01
"""The tolerance is tightened by up to this factor when convergence is slow."""
_STALL_STEPS = 100
"""This many steps without progress are a stall."""
_PROGRESS = 0.9
"""A step makes progress if its residual is below this fraction of the lowest so far."""
_MOMENTUM_FROM = 60
"""An iteration that needs more steps than this is slow enough to gain from momentum."""

# When plain sweeps hand over to Anderson's mixing.
_TRIAL_SWEEPS = 20
"""Plain sweeps run at least this many times, to show their rate of convergence."""
_MIXING_COST = 60
"""The cost of Anderson's mixing and its test, in sweeps. Plain sweeps go on if this many more would converge."""
_MANY_SPINS = 20_000
"""On this many spins, Anderson's history falls out of the processor's cache."""
_MIXING_COST_FOR_MANY = 250
"""The cost of Anderson's mixing and its test, in sweeps, on `_MANY_SPINS` or more."""

# Anderson's mixing.
_USUAL_BLOCK = (1.0, 1.0, DAMPED)
"""The rates of the sweeps between two mixings. The damped one quiets the oscillating modes."""
_DAMPED_BLOCK = (DAMPED, DAMPED, DAMPED)
"""The rates of the sweeps between two mixings once progress is poor. Cold glasses need every sweep damped."""
_REVIEW_BLOCKS = 40
"""Progress is reviewed at intervals of this many blocks."""
_REVIEW_GAIN = 0.05
"""From one review to the next, the lowest residual must fall to this fraction."""
_MIXED_TOLERANCE = 0.1
"""The tolerance is tightened by this factor: a problem that needs mixing has an error far above its residual."""

# The test for a minimum, and Newton's method. On a stiff Hessian, conjugate gradients can run almost without end.
_TEST_SWEEPS = 400
"""The most sweeps that one test for a minimum may cost."""
_NEWTON_SWEEPS = 2000
"""The most sweeps that Newton's method may cost, if another solver comes after it."""
_NOISE = 1e-3
"""The size of the random fields that test an answer on which the Hessian is undecided."""
_MAX_DESCENTS = 3
"""Newton's method starts anew from a saddle until it has made this many descents."""

# The double loop.
_SPAN_FACTOR = 2
"""Log-beliefs that span this many times their range at the start, plus `_SPAN_MARGIN`, are running to infinity.

A start is already as polarised as the couplings allow.
"""
_SPAN_MARGIN = 20
"""The constant part of the bound on the span of the log-beliefs, which matters for weak couplings."""
_SPAN_CHECK_STEPS = 20
"""The span is measured only once in this many steps, since that is a pass over all tables."""
_INNER_ACCURACY = 0.2
"""The inner loop ends once its change is this fraction of the outer step's."""
_MAX_INNER_STEPS = 64
"""Each stall doubles the least number of inner steps, up to this many."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where an iteration ended."""

    beliefs: Beliefs
    solver: str
    """The name of the last solver that ran."""
    sweeps: int
    residual: float
    status: Status


def converge(start: Callable[[], Beliefs], tolerance: float, max_sweeps: int, solvers: tuple[str, ...]) -> Outcome:
    """Try each solver in turn, until one succeeds or `max_sweeps` are spent.

    A solver continues from the beliefs of the one before if it can use them, and else from a new `start()`.
    """
    beliefs = start()
    abandoned_sweeps = 0
    residual = math.inf
    for index, solver in enumerate(solvers):
        if index > 0 and not _can_continue(solvers[index - 1], solver, residual, beliefs):
            abandoned_sweeps += beliefs.sweeps
            beliefs = start()
        successor = solvers[index + 1] if index + 1 < len(solvers) else None
        residual, status = _Run(beliefs, tolerance, max_sweeps - abandoned_sweeps, successor).with_solver(solver)
        if status == "ok" or abandoned_sweeps + beliefs.sweeps >= max_sweeps:
            break
    return Outcome(beliefs, solver, abandoned_sweeps + beliefs.sweeps, residual, status)


def _can_continue(before: str, solver: str, residual: float, beliefs: Beliefs) -> bool:
    """Whether `solver` can take over the beliefs that the solver `before` it left."""
    if solver in WITHOUT_HESSIAN:  # it tests nothing, so it must not take over near what may be a saddle
        return residual < _NEAR and (before in WITHOUT_HESSIAN or beliefs.even)
    return residual < math.inf and residual < beliefs.span()


class _Run:
    """One solver's turn with some beliefs, which may last until they have had `limit` sweeps.

    With a `successor` waiting, the solver gives up as soon as it stalls.
    """

    def __init__(self, beliefs: Beliefs, tolerance: float, limit: int, successor: str | None) -> None:
        self.beliefs = beliefs
        self.tolerance = tolerance
        self.limit = limit
        self.successor = successor
        self.field_scale = 1 + beliefs.span()
        rounding = _ROUNDING * self.field_scale * (10 + beliefs.network.largest_counting)
        self.rounding = min(rounding, _MAX_ROUNDING)
        self.residual = math.inf

    def with_solver(self, solver: str) -> tuple[float, Status]:
        """Run the solver; returns its last residual and how it ended."""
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
    def _has_sweeps_left(self) -> bool:
        return self.beliefs.sweeps < self.limit

    def _report(self, solver: str) -> None:
        progress.report(f"{solver}: sweep {self.beliefs.sweeps}, residual {self.residual:.1e}")

    def _iterate(self, solver: str, step: Callable[[], float]) -> Status:
        """Repeat a step that leaves saddles by itself and returns the residual. Momentum is added once it is slow."""
        double_loop = step if isinstance(step, _DoubleLoop) else None
        is_mixing_next = self.successor == "anderson"
        momentum = Momentum(self.beliefs)
        history: list[float] = []
        lowest, last_progress = math.inf, 0
        while self._has_sweeps_left:
            self.residual = residual = step()
            history.append(residual)
            self._report(solver)

            if not residual < _DIVERGED * (self.field_scale + history[0]):
                return "breakdown" if double_loop and residual < math.inf else "not-converged"
            if residual <= max(self.rounding, self.tolerance * _tightening(history)):
                return "ok"
            if is_mixing_next and self._is_mixing_quicker(history):
                return "not-converged"
            if double_loop and len(history) % _SPAN_CHECK_STEPS == 0 and self._do_probabilities_vanish():
                return "breakdown"

            if residual < _PROGRESS * lowest:
                lowest, last_progress = residual, len(history)
            elif len(history) - last_progress > _STALL_STEPS:
                if self.successor:
                    return "not-converged"
                if double_loop:
                    double_loop.tighten()
                lowest, last_progress = residual, len(history)

            if len(history) >= _MOMENTUM_FROM and residual < _NEAR and not is_mixing_next:
                momentum.observe(residual)
            elif momentum.streak:  # momentum has thrown the beliefs out of the linear range
                momentum = Momentum(self.beliefs, 2 * momentum.block)
        return "ok" if self.residual <= self.tolerance else "not-converged"

    def _do_probabilities_vanish(self) -> bool:
        return self.beliefs.span() > _SPAN_MARGIN + _SPAN_FACTOR * self.field_scale

    def _is_mixing_quicker(self, history: list[float]) -> bool:
        """Whether, at their present rate, plain sweeps would take longer than Anderson's mixing."""
        if len(history) < _TRIAL_SWEEPS:
            return False
        spins = self.beliefs.network.regions.model.spins
        sweeps = _MIXING_COST if spins < _MANY_SPINS else _MIXING_COST_FOR_MANY
        return history[-1] * min(_rate(history), 1) ** sweeps > self.tolerance

    def _anderson(self) -> Status:
        """Mix after each block of sweeps. If progress is poor, damp every sweep; if it still is, give up."""
        mixer = Anderson(self.beliefs)
        rates = _USUAL_BLOCK
        goal = max(self.rounding, _MIXED_TOLERANCE * self.tolerance)
        lowest = lowest_at_review = math.inf
        blocks = 0
        while self.limit - self.beliefs.sweeps > len(rates):
            for rate in rates:
                self.residual = self.beliefs.sweep(rate)
            self._report("anderson")
            if self.residual <= goal:
                needs_test = not self.beliefs.even and self.tolerance < ROUGH_TOLERANCE
                return self._test_for_minimum() if needs_test else "ok"
            if not self.residual < _DIVERGED * self.field_scale:
                break
            lowest = min(lowest, self.residual)
            blocks += 1
            if blocks == 1 or blocks % _REVIEW_BLOCKS == 0:
                if lowest > _REVIEW_GAIN * lowest_at_review:
                    if rates == _DAMPED_BLOCK or (lowest < _NEAR and self.successor):
                        break
                    rates, lowest = _DAMPED_BLOCK, self.residual
                    mixer.forget()
                lowest_at_review = lowest
            mixer.extrapolate()
        return "not-converged"

    def _test_for_minimum(self) -> Status:
        """`ok` if the beliefs are a minimum. A saddle is pushed along its unstable mode, where that is known.

        If the Hessian is too ill-conditioned to tell, the push is random: damped sweeps return only to a minimum.
        """
        if not self._has_sweeps_left:
            return "not-converged"
        limit = min(self.limit, self.beliefs.sweeps + _TEST_SWEEPS)
        is_minimum, downhill = minimum.is_minimum(Hessian.of(self.beliefs.network), self.beliefs, limit)
        if is_minimum is None:
            spins = self.beliefs.network.regions.model.spins
            self._perturb(_NOISE * np.random.default_rng(0).normal(1, 1, spins))
            return self._iterate("damped", partial(self.beliefs.sweep, DAMPED))
        if downhill is not None:
            self._perturb(downhill)
        return "ok" if is_minimum else "not-converged"

    def _perturb(self, fields: Array) -> None:
        """Let the messages feel a field on each site for one sweep."""
        if self._has_sweeps_left:
            self.beliefs.push(fields)
            self.beliefs.sweep(DAMPED)
            self.beliefs.push(-fields)

    def _newton(self) -> Status:
        """Descend by Newton's method, and again from any saddle that it stops on."""
        if self.beliefs.even:  # it would break the symmetry that the caller wants kept
            return "not-converged"
        limit = self.limit - 1  # the last sweep measures the residual
        if self.successor:
            limit = min(limit, self.beliefs.sweeps + _NEWTON_SWEEPS)
        hessian = Hessian.of(self.beliefs.network)
        for _ in range(_MAX_DESCENTS):
            status = minimum.descend(hessian, self.beliefs, self.tolerance, limit)
            if not self._has_sweeps_left:
                break
            self.residual = self.beliefs.sweep(0.0)
            if status != "ok":
                return status
            if not self.residual <= max(self.tolerance, self.rounding):
                break
            # A factorisation has tested the last step already.
            if hessian.is_cheap_to_factorise or self._test_for_minimum() == "ok":
                return "ok"
        return "not-converged"


def _rate(history: list[float]) -> float:
    """The mean factor by which each of the last steps has shrunk the residual."""
    steps = min(len(history) - 1, _RATE_STEPS)
    if steps == 0:
        return 1.0
    return float((history[-1] / history[-1 - steps]) ** (1 / steps))


def _tightening(history: list[float]) -> float:
    """The factor by which slow convergence tightens the tolerance.

    The error is about residual / (1 - rate), and is kept within five tolerances.
    """
    return min(1.0, max(_TIGHTEST, 5 * (1 - _rate(history))))


class _DoubleLoop:
    """The steps of the double loop. It is sure to converge only if its inner problem is solved well."""

    def __init__(self, beliefs: Beliefs, limit: int) -> None:
        self.beliefs = beliefs
        self.limit = limit
        self.least_inner_steps = 1

    def tighten(self) -> None:
        """Solve the inner problem better from now on."""
        self.least_inner_steps = min(2 * self.least_inner_steps, _MAX_INNER_STEPS)

    def __call__(self) -> float:
        """Take one outer step and its inner ones; returns the 4M residual, for which one sweep is always left."""
        if self.beliefs.sweeps + 1 < self.limit:
            outer_change = self.beliefs.double_loop_step(outer=True)
            for count in range(1, min(10 * self.least_inner_steps, self.limit - self.beliefs.sweeps)):
                inner_change = self.beliefs.double_loop_step(outer=False)
                if not math.isfinite(outer_change + inner_change):
                    return math.inf
                if count > self.least_inner_steps and inner_change <= _INNER_ACCURACY * min(outer_change, 1):
                    break
        return self.beliefs.sweep(0.0)
