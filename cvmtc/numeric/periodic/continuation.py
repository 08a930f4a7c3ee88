"""Following one solution as the drive changes, without jumping to another."""

from __future__ import annotations

from dataclasses import replace

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.periodic.equations import State

_TRUST = 0.25
"""A prediction that is further than this from the solution, in any field, may belong to another branch."""


class BranchEndError(NoAnswerError):
    """The solution could not be followed past `state`."""

    def __init__(self, state: State) -> None:
        super().__init__("not-converged", "the solution could not be followed to this point")
        self.state = state


def correct(state: State, tolerance: float = 0.0) -> tuple[State, float] | None:
    """Newton's method: the solution and the size of the first step, or None if the steps do not shrink.

    Convergence is judged on the undamped residual, down to `tolerance` or to rounding error.
    """
    first, previous = 0.0, _TRUST / 0.8
    for _ in range(60):
        error = abs(state.residual).max(initial=0)
        floor = 4 * state.equations.noise * (1 + abs(state.theta).max())
        if error <= max(floor, tolerance):
            return state, first
        try:
            accuracy = min(1e-2, max(float(error), 0.1 * float(max(floor, tolerance) / error), 1e-6))
            step = state.solver(state.residual, accuracy)
        except NoAnswerError:
            return None
        size = abs(step).max()
        if not size < 0.8 * previous:
            return (state, first) if error <= 100 * floor else None
        first, previous = first or float(size), size
        state = replace(state, theta=state.theta - state.pad(step, state.parity))
    return None


def follow(state: State, drive: Array, resolution: float = 1e-7) -> State:
    """The solution at `drive`, reached along a straight line by predictor-corrector steps.

    The branch is taken to end once the steps fall below `resolution` times the distance left, or times the
    beta J at which the bonds of a site add up to 1.
    """
    direction = drive - state.drive
    if not direction.any():
        return state
    scale = float(abs(direction).max())
    unit = 1 / max(1.0, float(state.equations.per_site[state.equations.layout.coupling != 0].sum()))
    remaining, step = 1.0, min(1.0, 0.25 * (1 + float(abs(state.drive).max())) / scale)
    for _ in range(2000):
        tangent = state.tangent(direction)
        while True:
            step = min(step, remaining)
            last = step == remaining
            guess = replace(state, drive=drive - direction * (remaining - step), theta=state.theta + tangent * step)
            if found := correct(guess, 0.0 if last or not state.equations.arithmetic.is_double else 1e-9):
                break
            step /= 3
            if step * scale < resolution * min(remaining * scale, unit) or step < 1e-16:
                raise BranchEndError(state)
        state, miss = found
        if last:
            return state
        remaining -= step
        step *= min(3.0, max(0.5, (0.4 * _TRUST / max(miss, 1e-9)) ** 0.5))
    raise BranchEndError(state)
