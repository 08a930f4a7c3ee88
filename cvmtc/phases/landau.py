"""Whether the order that branches off at an instability grows on cooling or on warming.

Along that branch beta = beta_c (1 + a m^2 + b m^4 + ...), with m the amplitude of the order. The transition can be
continuous only if a > 0, and a tricritical point is where a changes sign.
"""

from __future__ import annotations

from cvmtc.numeric.failures import numerical_failures
from cvmtc.numeric.periodic.bifurcation import Bifurcation
from cvmtc.phases.diagram import Diagram

_AMPLITUDE = 0.01
"""The amplitude m at which, and at twice which, a is estimated. Then b drops out, and the error is about m^4."""


@numerical_failures()
def landau_coefficient(diagram: Diagram) -> float | None:
    """The coefficient a; None if the disordered state has no instability whose order fits a small supercell."""
    branch = diagram.disordered
    pattern = diagram.unstable_pattern() if branch.mode else None
    if not pattern:
        return None
    equations = diagram.system.equations_for(pattern)
    if not equations.is_dense:
        return None
    bifurcation = Bifurcation(branch.at(branch.beta), equations, branch.beta, diagram.field)

    def estimate(amplitude: float) -> float:
        """(beta / beta_c - 1) / m^2 = a + b m^2 + ..."""
        distance, _ = bifurcation.branch(amplitude, bifurcation.start.drive)
        return distance / amplitude**2

    return (4 * estimate(_AMPLITUDE) - estimate(2 * _AMPLITUDE)) / 3  # Richardson's extrapolation to m = 0
