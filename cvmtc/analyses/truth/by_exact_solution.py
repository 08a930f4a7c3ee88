"""What is known exactly: the critical point of a planar Ising model, and the models that have no transition."""

from __future__ import annotations

import math
from dataclasses import replace

from cvmtc.analyses.critical_point import precisely_located
from cvmtc.analyses.truth.request import AUTO, Request, Route
from cvmtc.analyses.truth.result import Extrapolation, found_at
from cvmtc.lattices.connectivity import connected_dimension
from cvmtc.lattices.problem import Problem
from cvmtc.numeric.planar.kac_ward import exact_beta

_GUARD_DIGITS = 5
"""The root is found to this many more digits than are shown."""


def without_transition(request: Request) -> Extrapolation | None:
    """The result for a model that is known to have no transition, whichever method was asked for; else None."""
    is_chain = request.is_written_out and connected_dimension(request.net) < 2
    is_pure_component = request.composition in (0, 1)
    if is_chain or is_pure_component or not request.problem.has_bonds:
        return _no_transition(request, "there is no transition")
    if request.composition is not None:
        return None
    if request.is_in_field and request.net.is_ferromagnet:
        return _no_transition(
            request, "there is no transition: a field rounds that of a ferromagnet off (Lee and Yang)"
        )
    # A series would find a false singularity in a planar model that never orders.
    solution = request.planar_solution if request.method in (AUTO, "exact", "series") else None
    if solution and solution.beta == math.inf:
        return _no_transition(request, f"no transition found above T = {1 / solution.checked_to:.2g}")
    return None


def _no_transition(request: Request, note: str) -> Extrapolation:
    return replace(found_at(request.blank, math.inf, None, "exact"), note=note)


def refusal(request: Request) -> str | None:
    if request.planar_solution:
        return None
    return (
        "the exact solution is for two states and bonds alone, on layers whose bonds do not cross, without a "
        "field or disorder; use --method auto, without --digits"
    )


def compute(request: Request) -> Extrapolation:
    """The zero of Kac and Ward's determinant, to the digits that were asked for."""
    assert request.planar_solution is not None
    result = found_at(request.blank, request.planar_solution.beta, 0.0, "exact: Kac and Ward's determinant")
    result = replace(result, transition="continuous")
    return _sharpened(result, request.problem, request.digits) if request.digits else result


def _sharpened(result: Extrapolation, problem: Problem, digits: int) -> Extrapolation:
    """Adds beta_c and T_c to this many digits. Each coupling counts as the decimal number that was typed."""
    solution = exact_beta(replace(problem.unbiased, coupling=math.copysign(1, problem.coupling)).net)
    assert solution is not None and solution.sharpen is not None
    beta = solution.sharpen(digits + _GUARD_DIGITS)
    return replace(result, **precisely_located(beta, problem.coupling, digits))


ROUTE = Route("exact", refusal, compute)
