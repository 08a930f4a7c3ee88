"""Stepping onto the solution that branches off where a state turns unstable.

There the Jacobian has a null vector, the soft mode. The new branch is parametrised by its amplitude along that mode,
and the drive becomes an unknown. Newton's method then has the Jacobian bordered by one row and one column, which is
regular. This is Keller's branch switching.
"""

from __future__ import annotations

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.periodic.equations import Equations, State
from cvmtc.numeric.periodic.linear import solver_for

_CONVERGED = 1e-11
"""Newton's method has converged once a step is this small. Near a singular point, rounding allows little better."""
_MAX_STEPS = 30
"""The most steps of Newton's method. It takes a handful where it converges at all."""


class Bifurcation:
    """A state at its instability, as `start`, and its soft `mode`, scaled so that the largest field changes by 1."""

    def __init__(self, marginal: State, equations: Equations, beta: float, field: float) -> None:
        """`equations` are dense, and have the lower symmetry of the new solution."""
        theta = marginal.theta[marginal.equations.layout.embed(equations.layout)]
        self.start = State(equations, equations.drive(beta, field), theta, "all")
        _, _, singular_vectors = np.linalg.svd(np.asarray(self.start.jacobian("all"), float))
        mode = singular_vectors[-1]
        self.mode = mode / abs(mode).max()

    def branch(self, amplitude: float, direction: Array) -> tuple[float, State]:
        """The solution at this amplitude of the mode, as (distance, state).

        The state's drive is that of `start` plus distance * direction.
        """
        start = self.start
        source = -direction[start.equations.layout.orbit]  # d residual / d distance
        theta, distance = start.theta + amplitude * self.mode, 0.0
        for _ in range(_MAX_STEPS):
            state = State(start.equations, start.drive + distance * direction, theta, "all")
            bordered = np.block([[np.asarray(state.jacobian("all")), source[:, None]], [self.mode, np.zeros(1)]])
            step = solver_for(bordered)(np.append(state.residual, 0))
            theta, distance = theta - step[:-1], distance - float(step[-1])
            if abs(step).max() < _CONVERGED:
                return distance, State(start.equations, start.drive + distance * direction, theta, "all")
        raise NoAnswerError("not-converged", "the ordered state could not be followed from its instability")
