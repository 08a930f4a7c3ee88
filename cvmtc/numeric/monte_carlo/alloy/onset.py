"""The driver: from the isopleth and the structures that may precipitate, to the transition with its uncertainty.

1. Cool the disordered alloy until it orders, unmixes or freezes.
2. Anneal small samples for structures, and compare the free energy of each likely one with the alloy's.
3. Repeat that comparison for the leaders in large samples. If one has a common tangent with the alloy while both last,
   the transition is of first order, and that is where it lies.
4. Else there is too little hysteresis, and the alloy changes by itself: by unmixing, or by ordering in some wave.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.failures import numerical_failures
from cvmtc.numeric.monte_carlo.alloy import isopleth, structures, unmixing
from cvmtc.numeric.monte_carlo.alloy.isopleth import Isopleth
from cvmtc.numeric.monte_carlo.alloy.ordering import order_with_wave, ordering
from cvmtc.numeric.monte_carlo.alloy.precipitation import (
    candidate_structures,
    common_tangent,
    leading_phases,
    rough_beta,
    screened_structures,
)
from cvmtc.numeric.monte_carlo.alloy.runner import Onset, Runner, betas_around
from cvmtc.numeric.monte_carlo.alloy.tangent import Precipitate
from cvmtc.numeric.monte_carlo.geometry import Piece
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.order import Order
from cvmtc.numeric.monte_carlo.resources import HOPELESS, MORE_TIME, Resources, rough_temperature
from cvmtc.numeric.monte_carlo.sizes import Noisy
from cvmtc.numeric.transition_kinds import CONTINUOUS, FIRST_ORDER

_SURVEY_SITES = 1500
"""The fewest sites of the sample that is cooled first."""
_SURVEY_PERIOD = {2: 12, 3: 6}
"""By dimension: the first sample's sides are multiples of this, so that it holds the common orders."""
_SURVEY_SWEEPS = 400
_FIRST_BETAS = (0.5, 250.0)
"""The first run spans these betas, in units of one over the local field."""
_ERROR_OF_SCREENING = 0.02
"""Once the leader's beta is known from large samples, one that is this far behind it is out."""
_LEAST_ERROR = 2e-3
"""The relative error of the integrals over the lanes, and of what else the scatter of the blocks does not show."""
_GAP_SITES = {2: (576, 1296, 2304), 3: (500, 1400, 2700)}
"""By dimension: the sites of the samples that locate the top of a miscibility gap."""
_SATURATED = 0.02
"""A specific heat below this shows that the alloy is in its ground states."""


@numerical_failures()
def find_onset(piece: Piece, m: float, goal: float, resources: Resources) -> Onset:
    """The transition of the alloy with the magnetization m, from -1 to 1, to the relative uncertainty `goal`."""
    found = _onset(Runner(piece, m, goal, resources))
    beta, error = found.beta
    if error > HOPELESS * beta:
        reason = f"the alloy changes near T = {rough_temperature(beta)}, but the sizes do not agree on where"
        raise NoAnswerError("not-converged", reason)
    return replace(found, beta=Noisy(beta, math.hypot(error, _LEAST_ERROR * beta)))


def _onset(runner: Runner) -> Onset:
    """The hottest common tangent of the disordered alloy with a candidate phase.

    If there is none, the transition is that at which the alloy orders or unmixes by itself on cooling.
    """
    alloy = _survey(runner)
    ranked = screened_structures(runner, alloy, candidate_structures(runner, alloy))
    leaders = leading_phases(ranked)
    hottest: Onset | None = None
    larger = alloy
    for leader in leaders:
        to_beat = hottest.beta.value if hottest else math.inf
        if rough_beta(leader) > (1 + _ERROR_OF_SCREENING) * to_beat:
            continue
        result = common_tangent(runner, leader.structure, rough_beta(leader), to_beat)
        if isinstance(result, Onset) and result.beta.value < to_beat:
            hottest = result
        elif isinstance(result, Isopleth) and result.end < LANES:
            larger = result
    if hottest:
        return hottest
    if alloy.end == LANES and not leaders:
        return _without_transition(alloy)
    if larger.end == LANES:
        raise NoAnswerError("not-converged", _lost_precipitate(leaders[0]))
    k = larger.strongest_wave()
    is_longest_wave = k.any() and abs(k * larger.box.shape).max().round() == 1
    found_alone = _unmixing(runner, larger) if is_longest_wave else ordering(runner, larger, k, ranked, leaders)
    if leaders and _may_come_first(leaders[0], found_alone, k):
        raise NoAnswerError("not-converged", _lost_precipitate(leaders[0]))
    return found_alone


def _may_come_first(leader: Precipitate, found: Onset, k: Array) -> bool:
    """Whether small samples show another phase well above the transition that was found in the wave k.

    A continuous transition's own order is no other phase, though small samples show it too early.
    """
    if rough_beta(leader) >= (1 - 3 * _ERROR_OF_SCREENING) * found.beta.value:
        return False
    order = Order(leader.box.piece, is_biased=True).at(k)
    return found.kind != CONTINUOUS or order_with_wave([leader], order) is None


def _survey(runner: Runner) -> Isopleth:
    """The isopleth over all temperatures, and then again with its lanes where the alloy is disordered."""
    box = runner.box(_SURVEY_PERIOD.get(runner.piece.rank, 2), _SURVEY_SITES)
    if 2 * isopleth.SWEEPS_PER_MEASURED * _SURVEY_SWEEPS * box.sweep_seconds > runner.resources.left / 2:
        raise NoAnswerError("not-converged", "this expansion has too many terms for the work allowed; " + MORE_TIME)
    betas = np.geomspace(*_FIRST_BETAS, LANES - 1) / runner.piece.net.local_field
    rough = runner.cooled(box, np.append(0, betas), _SURVEY_SWEEPS // 2)
    if rough.end == LANES:
        return rough
    return runner.cooled(box, betas_around(rough.last_beta, (0.4, 1.15), lanes_below=12), _SURVEY_SWEEPS)


def _unmixing(runner: Runner, alloy: Isopleth) -> Onset:
    """The edge of a miscibility gap, from growing samples. The difference of the last two joins the error."""
    gaps: list[unmixing.Gap] = []
    beta, error, sites = alloy.last_beta, math.inf, 0
    for wanted in _GAP_SITES.get(runner.piece.rank, ()):
        box = runner.round_box(max(wanted, sites + 1))
        if error <= runner.goal * beta or unmixing.MOST_RUNS / 2 * unmixing.run_seconds(box) > runner.resources.left:
            break
        task = partial(unmixing.binodal, box, runner.m, beta, runner.generator())
        (result,) = runner.resources.run([task], f"the miscibility gap, in {box.sites:,} sites")
        if result.gap is None:
            continue
        gaps.append(result.gap)
        beta, sites = result.gap.beta.value, box.sites
        if len(gaps) > 1:
            error = math.hypot(result.gap.beta.error, beta - gaps[-2].beta.value)
    if len(gaps) < 2:
        reason = f"small samples unmix near T = {rough_temperature(beta)}, but the gap was not located; {MORE_TIME}"
        raise NoAnswerError("not-converged", reason)
    return Onset(
        beta=Noisy(beta, error),
        kind=CONTINUOUS if gaps[-1].is_critical else FIRST_ORDER,
        method=f"equal weights of two compositions, in up to {sites:,} sites; assumes an Ising critical point",
        field=gaps[-1].field,
        other_m=gaps[-1].other_m,
        structure=structures.pure_component(runner.piece, 1).spins,
    )


def _lost_precipitate(leader: Precipitate) -> str:
    """The note for a phase that only the small samples showed."""
    t_onset = rough_temperature(rough_beta(leader))
    return f"in small samples a second phase appears near T = {t_onset}, but large ones did not confirm it; {MORE_TIME}"


def _without_transition(alloy: Isopleth) -> Onset:
    """The result for an alloy that is still a fluid in the coldest lane. It raises unless that is its ground state."""
    two_cold_lanes = [LANES - 8, LANES - 1]
    betas, energies = alloy.betas[two_cold_lanes], alloy.averages.energy.mean(axis=0)[two_cold_lanes]
    specific_heat = -betas.prod() * np.diff(energies)[0] / np.diff(betas)[0]
    coldest = f"T = {rough_temperature(alloy.last_beta)}"
    if specific_heat > _SATURATED:
        raise NoAnswerError("not-converged", f"the alloy is disordered down to {coldest}, where the search stops")
    note = f"no transition found: the alloy is still disordered at {coldest}, where its energy has stopped falling"
    return Onset(beta=Noisy(math.inf, 0.0), notes=(note,))
