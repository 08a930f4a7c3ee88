"""Following one branch of solutions as the drive changes, by predictor-corrector continuation.

Each step predicts the fields along the branch's tangent, and corrects them by Newton's method. The equations have many
solutions, so a step whose correction is large or does not shrink is refused and tried again shorter. Where the steps
fall to nothing, the branch has folded back. See Allgower and Georg, Numerical Continuation Methods (Springer, 1990).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric import work
from cvmtc.numeric.periodic.arithmetic import Number
from cvmtc.numeric.periodic.equations import State
from cvmtc.numeric.periodic.internal_symmetry import Projection
from cvmtc.numeric.periodic.linear import SINGULAR

# The corrector: Newton's method.
_TRUST_RADIUS = 0.25
"""A prediction that is further than this from the solution, in any field, may belong to another branch."""
_CONTRACTION = 0.8
"""Newton's steps must shrink by this factor, or the guess was too far off."""
_NOISE = 4
"""Newton's method has converged once the residual is within this many rounding errors."""
_STALLED_NOISE = 400
"""A residual of up to this many rounding errors is accepted if it stops falling."""
_INTERMEDIATE_RESIDUAL = 1e-9
"""The residual that is enough for a point which only leads to the next one.

The number of steps below this residual depends on rounding, so their work is not counted.
"""
_ROUGHEST_SOLVE = 1e-2
"""The relative accuracy of the linear solves far from the solution, where a step is only roughly right anyway."""
_FINEST_SOLVE = 1e-6
"""The relative accuracy of the linear solves close to the solution. The next step corrects the rest."""
_MAX_NEWTON_STEPS = 60
"""The most steps of Newton's method: enough even where each only halves the error, as at an instability."""

# The predictor. Its steps are fractions of the line from the first drive to the last.
_AIMED_MISS = 0.4 * _TRUST_RADIUS
"""The next step is sized for its prediction to miss by this much, so that it is seldom refused."""
_MAX_STEPS = 2000
"""A branch that takes more steps than this counts as ended."""
_SMALLEST_STEP = 1e-16
"""A smaller step is lost in the rounding of the drive."""
_TINY_STEP = 0.002
"""Steps this small show that a singular point is near."""
_NEARLY_THERE = 0.05
"""With less than this fraction of the line left, tiny steps are taken to show that its end is a singular point."""
FINE = 1e-7
"""The resolution that locates a fold to the digits that are printed."""


class BranchEndError(NoAnswerError):
    """The solution could not be followed past `state`."""

    def __init__(self, state: State) -> None:
        super().__init__("not-converged", "the solution could not be followed to this point")
        self.state = state


def correct(state: State, tolerance: float = 0.0, project: Projection | None = None) -> tuple[State, float] | None:
    """Newton's method: the solution and the size of the first step, or None if the steps do not shrink.

    Convergence is judged on the undamped residual, down to `tolerance` or to rounding error. Each step is passed
    through `project`, if there is one.
    """
    first_size = 0.0
    previous_size = _TRUST_RADIUS / _CONTRACTION
    error = np.inf
    for _ in range(_MAX_NEWTON_STEPS):
        with work.uncounted(error < _INTERMEDIATE_RESIDUAL):
            error = abs(state.residual).max(initial=0)
        noise = state.equations.noise * (1 + abs(state.theta).max())
        goal = max(_NOISE * noise, tolerance)
        if error <= goal:
            return state, first_size
        try:
            with work.uncounted(error < _INTERMEDIATE_RESIDUAL):
                step = state.pad(state.newton_solver(state.residual, _linear_accuracy(error, goal)), state.parity)
        except NoAnswerError:
            return None
        if project:
            step = project(step)
        size = abs(step).max()
        if not size < _CONTRACTION * previous_size:  # also if it is not a number
            return (state, first_size) if error <= _STALLED_NOISE * noise else None
        first_size = first_size or float(size)
        previous_size = size
        state = replace(state, theta=state.theta - step)
    return None


def _linear_accuracy(error: Number, goal: Number) -> float:
    """The relative accuracy to ask of a linear solve.

    It is enough to keep the convergence quadratic, and no more than it takes to pass the goal tenfold.
    """
    needed = max(float(error), float(goal / error) / 10)
    return min(_ROUGHEST_SOLVE, max(needed, _FINEST_SOLVE))


def _next_tangent(state: State, direction: Array, previous: Array | None) -> Array:
    """The tangent of the branch: d theta as the drive moves along `direction`. `previous` is the last tangent.

    When it is very cold, the fields of a cluster's rarest states drop out of the equations, which are then singular to
    rounding error. Those fields have long been linear in beta, so they keep the slope that they had.
    """
    if previous is None or not state.equations.is_dense or state.newton_solver.condition <= SINGULAR:
        return state.tangent(direction)
    explained = state.jacobian(state.parity) @ previous[state.equations.sectors[state.parity].slots]
    undetermined = previous - state.pad(state.newton_solver(explained), state.parity)
    return np.asarray(state.tangent(direction) + undetermined)


def follow(
    state: State,
    drive: Array,
    resolution: float = FINE,
    project: Projection | None = None,
    may_end_singular: bool = True,
) -> State:
    """The solution at `drive`, reached along a straight line by predictor-corrector steps.

    Raises `BranchEndError` if the branch ends first.

    Args:
        resolution: the branch ends once a step falls below this fraction of the distance left, or of the beta J at
            which the bonds of a site add up to 1 if that is less.
        project: a projection onto a symmetry that the solution must keep.
        may_end_singular: if false, give up as soon as tiny steps show that `drive` is a singular point.
    """
    direction, equations = drive - state.drive, state.equations
    if not direction.any():
        return state
    length = float(abs(direction).max())
    remaining = 1.0
    step = min(1.0, _TRUST_RADIUS * (1 + float(abs(state.drive).max())) / length)
    tangent = None
    for _ in range(_MAX_STEPS):
        tangent = _next_tangent(state, direction, tangent)
        if project:
            tangent = project(tangent)
        while True:
            step = min(step, remaining)
            is_last = step == remaining
            guess = replace(state, drive=drive - direction * (remaining - step), theta=state.theta + tangent * step)
            tolerance = 0.0 if is_last or not equations.arithmetic.is_double else _INTERMEDIATE_RESIDUAL
            if corrected := correct(guess, tolerance, project):
                break
            step /= 3
            unresolved = resolution * min(remaining * length, 1 / max(1.0, equations.bonds_per_site))
            is_end_singular = step < _TINY_STEP and remaining < _NEARLY_THERE
            if step * length < unresolved or step < _SMALLEST_STEP or (is_end_singular and not may_end_singular):
                raise BranchEndError(state)
        state, miss = corrected
        if is_last:
            return state
        remaining -= step
        # The miss of a linear prediction goes as the step squared.
        growth = (_AIMED_MISS / max(miss, _INTERMEDIATE_RESIDUAL)) ** 0.5
        step *= min(3, max(0.5, growth))
    raise BranchEndError(state)
