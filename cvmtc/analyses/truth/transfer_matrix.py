"""The strips of a model: their guide, their budget, and what their finding means for the result."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cvmtc.analyses.truth.request import AUTO, Request
from cvmtc.analyses.truth.result import Extrapolation, found_at
from cvmtc.lattices.cells import primitive, without_spectators
from cvmtc.lattices.net import Net
from cvmtc.lattices.symmetry import space_group
from cvmtc.numeric.strips.layer import Layer, layers_of
from cvmtc.numeric.strips.refusals import MergedGapsError, NoCrossingError, StripsError
from cvmtc.numeric.strips.study import Effort, Finding, check_size, study
from cvmtc.numeric.strips.survey import Guide
from cvmtc.numeric.transition_kinds import CONTINUOUS, FIRST_ORDER
from cvmtc.phases import auto
from cvmtc.phases.labels import BOND_ORDERED, INCOMMENSURATE
from cvmtc.phases.rung_solver import TOLERABLY_MISSED
from cvmtc.phases.search import LatticeSearch, cluster_names
from cvmtc.regions.graph import TooLargeError

METHOD = "transfer matrix"
GOAL = 1e-5
"""The relative uncertainty at which the strips stop by default."""
QUICK_GOAL = 1e-4
WORK = 8e9
"""The default budget, in multiplications: about three seconds of one core."""
_PRECISION_FACTOR = 60.0
"""A precision that is asked for may take this many times the work. That about reaches the limit on memory."""
_CONTINUOUS_POTTS = 4
"""With more states, a Potts ferromagnet has a first-order transition: Baxter, J. Phys. C 6, L445 (1973)."""


def from_strips(request: Request) -> Extrapolation:
    """The transition of the layer that orders first, from strips of growing width.

    A small cluster guides them, since the best can take longer than the strips. The best is used if that has no order.
    """
    net = primitive(without_spectators(request.net))
    result = request.blank
    try:
        layers = layers_of(net, request.problem.material.kelvin * (request.field + request.problem.bias))
        effort = _effort(request, len(layers))
        for layer in layers:
            check_size(layer, effort)
        request = _with_small_cluster(request) or request
        result = request.guided
        guide = _guide(request, net)
        hottest = _hottest(layers, guide, effort)
        if guide.waves is None:
            _check_unguided(request, hottest)
    except StripsError as error:
        return _without_number(result, error, request)
    return replace(_with_finding(result, hottest, request), wavevector=_wavevector(request))


def _hottest(layers: list[Layer], guide: Guide, effort: Effort) -> Finding:
    """The transition of that layer which orders first."""
    try:
        findings = [study(layer, guide, effort) for layer in layers]
    except StripsError as error:
        if len(layers) == 1:
            raise
        raise StripsError(f"in one of {len(layers)} different layers, {error.reason}") from None
    return min(findings, key=lambda finding: finding.limit.beta)


def _without_number(result: Extrapolation, error: StripsError, request: Request) -> Extrapolation:
    """The result if the strips find no transition. The error is raised instead if another route should try."""
    if isinstance(error, MergedGapsError | NoCrossingError) and result.cvm_beta_c == math.inf:
        return replace(found_at(result, math.inf, None, METHOD), note=f"no transition found: {error.reason}")
    if isinstance(error, MergedGapsError) or request.method != AUTO:
        return replace(result, method=METHOD, status=error.status, note=error.reason)
    raise error


def _with_small_cluster(request: Request) -> Request | None:
    """The request with the ladder's smallest rung that holds the bonds as its guide, if that finds an order."""
    if request.known_search or cluster_names(request.problem)[0] != auto.AUTO:
        return None
    rungs = auto.Ladder(request.net).rungs
    smallest = next((rung for rung in rungs if rung.missed <= TOLERABLY_MISSED), None)
    if smallest is None:
        return None
    try:
        small = replace(request, known_search=LatticeSearch(request.problem, smallest.name))
        return small if _wavevector(small) else None
    except TooLargeError:
        return None


def _wavevector(request: Request) -> tuple[float, ...] | None:
    """The wavevector of the cluster's order, if that is a periodic order of the spins."""
    order = request.cluster_transition.order if request.cluster_transition else None
    if order is None or order.phase in (INCOMMENSURATE, BOND_ORDERED):
        return None
    return order.wavevector


def _check_unguided(request: Request, finding: Finding) -> None:
    """Require evidence that a crossing is a transition, where the cluster found no order for the widths to fit."""
    found, temperature = request.cluster_transition, 1 / finding.limit.beta
    if found and found.beta == math.inf and (request.is_in_field or not request.net.is_even):
        raise StripsError(
            f"the strips cross near T = {temperature:.4g}, but the cluster method finds no transition: a field may "
            "round it off over lengths beyond their widths"
        )
    breaks_no_symmetry = found and found.order and found.order.wavevector is None
    if not (finding.exponents.universality or (breaks_no_symmetry and finding.exponents.kind == FIRST_ORDER)):
        raise StripsError(
            "the cluster method finds no order of short period for the strips to fit, and their crossings near "
            f"T = {temperature:.4g} do not show a known universality class"
        )


def _guide(request: Request, net: Net) -> Guide:
    """The cluster's order and temperature. Along a line, the last row tells how far off that temperature is."""
    found, wavevector, last = request.cluster_transition, _wavevector(request), request.previous
    if found is None or found.beta == math.inf:
        return Guide(1 / net.local_field, is_bound=True)
    if wavevector is None:
        return Guide(found.beta)
    waves = space_group(net).rotations @ (np.array(net.vectors) @ wavevector) / (2 * math.pi)
    if last and last.strips and last.cvm_beta_c and last.wavevector == wavevector:
        return Guide(found.beta * last.strips.crossings[0].beta / last.cvm_beta_c, waves)
    return Guide(found.beta, waves)


def _effort(request: Request, layers: int) -> Effort:
    """The goal and the budget of one layer, out of this many different ones."""
    budget = WORK * request.budget / layers
    may_extend = request.precision and not request.is_quick
    goal = request.precision or (QUICK_GOAL if request.is_quick else GOAL)
    extended_budget = budget * _PRECISION_FACTOR if may_extend else budget
    useless_above = max(request.goal, request.default_goal) if request.method == AUTO else math.inf
    return Effort(goal, budget, extended_budget, request.thread_count, useless_above)


def _with_finding(blank: Extrapolation, finding: Finding, request: Request) -> Extrapolation:
    """The result with the transition, its kind and its exponents."""
    method = f"{METHOD}; strips up to {finding.crossings[-1].wide} cells wide"
    result = replace(found_at(blank, finding.limit.beta, finding.limit.uncertainty, method), strips=finding)
    net, exponents = request.net, finding.exponents
    if net.is_potts and net.is_aligning and net.spins[0].states > _CONTINUOUS_POTTS and not request.is_in_field:
        note = "it is of first order by Baxter's result for more than four states; strips are too narrow to show that"
        return replace(result, transition=FIRST_ORDER, note=None if exponents.kind == FIRST_ORDER else note)
    if exponents.kind != CONTINUOUS:
        return replace(result, transition=exponents.kind)
    return replace(
        result,
        transition=CONTINUOUS,
        eta=exponents.eta.limit if exponents.eta else None,
        nu=1 / exponents.thermal.limit,
        universality=exponents.universality.name if exponents.universality else None,
    )
