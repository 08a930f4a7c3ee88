"""The true transition beside a cluster's: computing it, filling in its columns, and saying how the two differ."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from cvmtc.analyses.critical_point import CriticalPoint
from cvmtc.analyses.reference_words import COMPUTED, EXTRAPOLATE, QUICK
from cvmtc.analyses.references import Reference, relative_error
from cvmtc.errors import InputError
from cvmtc.lattices.problem import Problem

if TYPE_CHECKING:
    from cvmtc.phases.search import LatticeSearch

_ROUGHEST = 0.02
"""The largest relative uncertainty of a quick value. A rougher one cannot judge a cluster that is a few percent off."""
_WORTH_A_NOTE = 0.035
"""The relative error of a cluster's T_c that gets a note. An error of 2% is harmless, and one of 5% misleads."""


def computed_reference(problem: Problem, field: float, effort: str, guide: LatticeSearch | None) -> Reference | None:
    """The true transition by the routes of `extrapolate`; None if they have none.

    `effort` is `quick` or `full`. `guide` is the cluster's search, which a quick estimate reuses.
    """
    from cvmtc.analyses.truth.extrapolation import QUICK_BUDGET, true_transition
    from cvmtc.analyses.truth.request import Request
    from cvmtc.analyses.truth.result import ANOTHER_ORDER, relative_uncertainty

    request = Request(problem, field)
    if effort == QUICK:
        request = replace(request, budget=QUICK_BUDGET, known_search=guide)
    try:
        result = true_transition(request)
    except InputError:  # no route takes this model
        return None
    if result.beta_c is None:
        return None
    if effort == QUICK and result.status == "ok" and relative_uncertainty(result) > _ROUGHEST:
        return None
    method = result.method or ""
    source = method if method.startswith("exact") else COMPUTED + method
    if result.beta_c == math.inf:
        return Reference(math.inf, 0.0, f"{source}; {result.note}")
    # The simulation compares its order with that of its own guide, which need not be the user's cluster.
    is_same_guide = guide is not None and result.cluster == guide.system.cluster
    is_another_order = is_same_guide and ANOTHER_ORDER in (result.note or "")
    return Reference(result.beta_c, result.uncertainty or 0.0, source, result.transition, is_another_order)


def alloy_reference(problem: Problem, composition: float) -> Reference | None:
    """The true transition at a fixed composition; None if the simulation has none."""
    from cvmtc.analyses.truth.extrapolation import true_transition
    from cvmtc.analyses.truth.request import Request

    try:
        result = true_transition(Request(problem, composition=composition))
    except InputError:  # the simulation does not take this model
        return None
    if result.beta_c is None:
        return None
    return Reference(result.beta_c, result.uncertainty or 0.0, f"{COMPUTED}{result.method}", result.transition)


def with_reference(point: CriticalPoint, reference: Reference | None) -> CriticalPoint:
    """The row with the columns of this reference, and the relative error of its own beta_c."""
    if reference is None:
        return point
    return replace(
        point,
        reference_beta_c=reference.beta_c,
        reference_uncertainty=reference.uncertainty,
        reference_source=reference.source,
        reference_t_c=1 / reference.beta_c,
        reference_t_c_uncertainty=reference.uncertainty / reference.beta_c**2,
        reference_transition=reference.transition if reference.beta_c < math.inf else None,
        relative_error=relative_error(point.beta_c, reference.beta_c),
    )


def differences(point: CriticalPoint, reference: Reference) -> list[str]:
    """The notes on what the cluster gets wrong, the most serious first. A T_c of 0 means no transition."""
    if point.t_c is None:
        return []
    true_t_c = 1 / reference.beta_c
    if true_t_c == 0:
        artefact = f"the true model does not order here, and this order is an artefact of {point.cluster}"
        return [f"do not trust this: {artefact}"] if point.t_c > 0 else []
    if point.t_c == 0:
        return [f"do not trust this: the true model orders at T = {true_t_c:.4g}, which {point.cluster} misses"]
    notes = []
    if reference.transition not in (None, point.transition):
        notes.append(f"the true transition is {reference.transition}, not {point.transition}")
    if reference.is_another_order:
        notes.append("the true order has another wavevector than the cluster's, which `extrapolate` prints")
    error = point.t_c / true_t_c - 1
    if abs(error) > _WORTH_A_NOTE:
        notes.append(f"the cluster's T_c is {abs(error):.0%} too {'high' if error > 0 else 'low'}")
    return notes


def missing_reference_note(effort: str) -> str:
    """The note for a row whose true T_c was sought with this effort, and not found."""
    if effort == QUICK:
        return f"a few seconds did not give the true T_c: run {EXTRAPOLATE}"
    return f"the true T_c was not found, and {EXTRAPOLATE} says why"
