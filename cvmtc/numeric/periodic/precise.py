"""Refining a solution, or a critical point, in multiple precision.

A solution in doubles is so close that Newton's method needs only a few steps with more bits. A ferromagnet's beta_c is
refined as the zero of its inverse susceptibility, which takes only linear solves and no eigenvalues.
"""

from __future__ import annotations

import math
import sys
from dataclasses import replace

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.periodic.arithmetic import Number
from cvmtc.numeric.periodic.continuation import correct
from cvmtc.numeric.periodic.equations import State
from cvmtc.numeric.periodic.observables import Observables
from cvmtc.numeric.periodic.system import System

MAX_SLOTS = 150
"""The most unknowns that are solved for in multiple precision."""
_GUARD_BITS = 20
"""Bits beyond the digits that are asked for, which rounding error may spoil."""
_MAX_STEPS = 60
"""The most steps of the secant method. Each multiplies the correct digits by 1.6, so this is ample."""
_FIRST_STEP = 1e-13
"""The secant's first step, as a fraction of beta: about the error of the beta_c that doubles give."""
_SAME_ROOT = 1e-8
"""A zero further than this fraction from the beta_c that doubles give is a different zero, and is refused."""


def _converged(guess: State) -> State:
    """The solution next to a guess, by Newton's method."""
    if (corrected := correct(guess)) is None:
        raise NoAnswerError("not-converged", "the equations are too nearly singular to solve here")
    return corrected[0]


def sharpen(precise: System, state: State, beta: Number, field: float) -> State:
    """The solution `state`, refined in the system `precise`. The caller must make that system's arithmetic active."""
    equations = precise.equations(state.equations.layout.kinds.group)
    theta: Array = precise.arithmetic.array(state.theta)
    return _converged(State(equations, equations.drive(precise.arithmetic.number(beta), field), theta, state.parity))


def critical_beta(system: System, state: State, beta: float, digits: int) -> Number:
    """The zero of a ferromagnet's inverse susceptibility next to `beta`, by the secant method."""
    precise = system.with_bits(math.ceil(digits * math.log2(10)) + system.arithmetic.bits + _GUARD_BITS)
    with precise.arithmetic.active():
        number = precise.arithmetic.number
        point = number(beta)
        previous = None  # the point before, and its inverse susceptibility
        state = sharpen(precise, state, point, 0)
        for _ in range(_MAX_STEPS):
            try:
                susceptibility, _ = Observables(state).variance(state.equations.in_field)
            except NoAnswerError:  # singular to the last bit: this is the zero
                step = 0
                break
            inverse = 1 / susceptibility
            if previous is None:
                step = point * _FIRST_STEP
            else:
                previous_point, previous_inverse = previous
                step = -inverse * (point - previous_point) / (inverse - previous_inverse)
            previous = (point, inverse)
            point = point + step
            if abs(step) < point * number(10) ** -max(digits + 1, sys.float_info.dig):
                break
            drive = state.equations.drive(point, 0)
            state = _converged(replace(state, drive=drive, theta=state.theta + state.tangent(drive - state.drive)))
        if not (abs(step) < point * number(10) ** -digits and abs(point / beta - 1) < _SAME_ROOT):
            raise NoAnswerError("not-converged", "the critical point did not converge in multiple precision")
        return point
