"""Following a solution in beta at a fixed magnetization, as for an alloy of fixed composition.

The uniform field is then one more unknown of Newton's method, and the magnetization one more equation. Steps in beta
grow after a success and shrink after a failure, as in `continuation`.
"""

from __future__ import annotations

from dataclasses import replace

from cvmtc.errors import NoAnswerError
from cvmtc.numeric.periodic.continuation import FINE, BranchEndError
from cvmtc.numeric.periodic.equations import State
from cvmtc.numeric.periodic.observables import Observables

_LARGEST_PREDICTION = 2.0
"""Newton's first step at a new beta serves as the prediction, and may change a field by this much."""
_LARGEST_CORRECTION = 0.25
"""A second step that changes a field by more than this may lead to another branch."""
_CONTRACTION = 0.8
"""Each step of Newton's method after the second must shrink by this factor, or the guess was too far off."""
_NOISE = 8
"""Newton's method has converged once its error is within this many rounding errors."""
_STALLED_NOISE = 4000
"""An error of up to this many rounding errors is accepted if it stops falling, as it does near the spinodal."""
_SOLVE_ACCURACY = 1e-8
"""The relative accuracy of the linear solves. The next step of Newton's method corrects the rest."""
_MAX_NEWTON_STEPS = 30
"""If Newton's method needs more steps than this, a shorter step in beta is tried."""
_MAX_STEPS = 500
"""A branch that takes more steps in beta than this counts as ended."""


def follow_at_magnetization(state: State, beta: float, magnetization: float) -> State:
    """The solution at `beta` with this magnetization per site, from one that has it already."""
    minus_energy, reached = state.equations.minus_energy, state.equations.beta_of(state.drive)
    step = beta - reached
    for _ in range(_MAX_STEPS):
        if reached == beta:
            return state
        target = beta if abs(step) >= abs(beta - reached) else reached + step
        guess = replace(state, drive=state.drive + minus_energy * (target - reached))
        if corrected := _correct(guess, magnetization):
            state, reached = corrected, target
            step *= 1.5
        else:
            step /= 3
            if abs(step) < FINE * reached:
                break
    raise BranchEndError(state)


def _correct(state: State, magnetization: float) -> State | None:
    """Newton's method at a fixed magnetization; None if the steps do not shrink.

    Each step removes the residual, and adds as much of the response to the field as makes the magnetization right.
    """
    equations, in_field = state.equations, state.equations.in_field
    largest_step = _LARGEST_PREDICTION
    for count in range(_MAX_NEWTON_STEPS):
        observables = Observables(state)
        miss = magnetization - observables.mean(in_field)
        error = max(abs(state.residual).max(), abs(miss)) / (equations.noise * (1 + abs(state.theta).max()))
        if error <= _NOISE:
            return state
        try:
            step = -state.solver(state.residual, _SOLVE_ACCURACY)
            response = state.solver(in_field[equations.layout.orbit], _SOLVE_ACCURACY)
        except NoAnswerError:
            return None
        field_step = (miss - observables.change(in_field, step)) / observables.change(in_field, response)
        step = step + field_step * response
        size = abs(step).max()
        if not size < largest_step:  # also if it is not a number
            return state if error <= _STALLED_NOISE else None
        largest_step = _LARGEST_CORRECTION if count == 0 else _CONTRACTION * size
        state = replace(state, drive=state.drive + field_step * in_field, theta=state.theta + step)
    return None
