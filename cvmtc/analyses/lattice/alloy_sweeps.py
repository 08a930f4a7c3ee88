"""Thermodynamics of a binary alloy at fixed compositions, with the lever rule where it splits into two phases."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvmtc import progress
from cvmtc.analyses.lattice.alloys import AlloyStudy
from cvmtc.analyses.lattice.sweep_point import WORST_CONDITION, SweepPoint, check_temperature, in_unit
from cvmtc.arrays import TINY
from cvmtc.errors import NoAnswerError, joined
from cvmtc.numeric.failures import numerical_failures
from cvmtc.phases.alloy.branches import Branch, Point
from cvmtc.phases.alloy.isotherm import Isotherm, TieLine
from cvmtc.phases.alloy.model import Alloy
from cvmtc.phases.alloy.rungs import Answer
from cvmtc.phases.labels import order_of
from cvmtc.phases.ordered import Phase

TWO_PHASE = "two-phase"
_INCOMPLETE = "an unstable state lies lower at some composition, so an order of longer period may have been missed"

Parts = list[tuple[float, Point]]
"""The one or two phases of an alloy, each with its share of the sites."""


def alloy_points(study: AlloyStudy, Ts: list[float], compositions: list[float]) -> Iterator[SweepPoint]:
    """The equilibrium at each composition and temperature in turn. A failure is a point too."""
    check_temperature(study.system, min(Ts), study.system.local_field)
    for composition, T in progress.track([(x, T) for x in compositions for T in Ts], progress.ROWS):
        point = SweepPoint(temperature=T, field=None, composition=composition, cluster=study.clusters.name)
        progress.report(f"composition {composition:g}, T = {T:.6g}")
        with progress.silence():
            point = _mixture(point, study, study.answer(composition)) if 0 < composition < 1 else _pure(point, study)
        point = replace(point, note=joined(point.note, *study.lattice_notes))
        yield in_unit(point, study.problem.material)


def _pure(point: SweepPoint, study: AlloyStudy) -> SweepPoint:
    """The row of a pure component, at a composition of 0 or 1. All spins are alike, so there is no entropy."""
    net = study.system.lattice
    spin = net.spins[0].values[0]
    m = spin if point.composition else -spin
    bonds = sum(bond.J for bond in net.bonds) * m**2 * study.system.dim / net.dim
    terms = sum(term.J * m ** sum(term.powers) for term in net.terms)
    crystal_fields = sum(site_spin.crystal_field for site_spin in net.spins) * m**2
    energy = (crystal_fields - bonds - terms) / len(net.sites) - _field_of_terms(study) * m
    return replace(
        point,
        phase="pure",
        free_energy=energy,
        energy=energy,
        magnetization=m,
        entropy=0.0,
        order_parameter=0.0,
        specific_heat=0.0,
        susceptibility=0.0,
    )


def _field_of_terms(study: AlloyStudy) -> float:
    """The uniform field that the problem's single-site terms amount to, in the unit of the temperature."""
    return study.problem.bias * study.problem.material.kelvin


def _mixture(point: SweepPoint, study: AlloyStudy, answer: Answer) -> SweepPoint:
    """The row of a composition between 0 and 1, with any doubts about its cluster. A failure is a row too."""
    point = replace(point, cluster=answer.cluster)
    try:
        point = _equilibrium(point, study, answer)
    except NoAnswerError as error:
        point = replace(point, status=error.status, note=error.reason)
    return replace(point, note=joined(point.note, *answer.doubts))


@numerical_failures()
def _equilibrium(point: SweepPoint, study: AlloyStudy, answer: Answer) -> SweepPoint:
    """The row of the alloy's equilibrium state, which has one phase or two.

    Above its transition the alloy is disordered. Below, the state is read off the isotherm, whose search for phases
    starts from the order that set in.
    """
    onset, outcome = answer.onset, answer.outcome
    if onset is None:
        assert isinstance(outcome, NoAnswerError)
        raise outcome
    alloy, beta, composition = onset.alloy, 1 / point.temperature, point.composition or 0.0
    point = replace(point, supercells=onset.searched)
    if isinstance(outcome, NoAnswerError):
        point = replace(point, note=f"its transition is not known: {outcome.reason}")
    if onset.is_disordered_at(beta):
        state = Branch(alloy, beta, onset.field_at(beta), Phase(onset.disordered.at(beta))).start
        return _measured(point, study, alloy, [(1.0, state.mirrored() if study.is_mirrored(composition) else state)])
    isotherm = Isotherm(alloy, beta, study.seeds(answer).values())
    m = alloy.magnetization(composition)
    stable = isotherm.at(m)
    if isotherm.is_incomplete:
        point = replace(point, note=joined(point.note, _INCOMPLETE))
    if not isinstance(stable, TieLine):
        return _measured(point, study, alloy, [(1.0, stable)])
    share = (m - stable.left.m) / (stable.right.m - stable.left.m)  # the lever rule
    return _measured(point, study, alloy, [(1 - share, stable.left), (share, stable.right)])


def _measured(point: SweepPoint, study: AlloyStudy, alloy: Alloy, parts: Parts) -> SweepPoint:
    """The row with the thermodynamics of these phases, per site.

    The free energy is Helmholtz's: like the energy, it leaves out the field that holds the composition.
    """
    T, first = point.temperature, parts[0][1]
    m = alloy.magnetization(point.composition or 0.0)
    shares = np.array([share for share, _ in parts])
    free_energy = first.field * m - T * first.log_z - _field_of_terms(study) * m
    entropy = float(shares @ [part.phase.observables.entropy for _, part in parts])
    orders = [order_of(alloy.system, part.phase.cell, part.phase.observables.moments, True) for _, part in parts]
    point = replace(
        point,
        field=study.user_field(first.field),
        phase=orders[0].phase if len(parts) == 1 else TWO_PHASE,
        order=" + ".join(part.structure.name for _, part in parts),
        wavevector=next((order.wavevector for order in orders if order.wavevector), None),
        order_parameter=float(shares @ [order.parameter for order in orders]),
        free_energy=free_energy,
        energy=free_energy + T * entropy,
        entropy=entropy,
        magnetization=m,
        mean_s2=alloy.spin**2,
    )
    point = replace(point, order_1=first.structure.name, composition_1=alloy.composition(first.m), share_1=parts[0][0])
    for share, second in parts[1:]:
        point = replace(point, order_2=second.structure.name, composition_2=alloy.composition(second.m), share_2=share)
    return _with_responses(point, parts)


def _with_responses(point: SweepPoint, parts: Parts) -> SweepPoint:
    """The row with the specific heat at fixed composition, and the susceptibility.

    On warming, the field moves at the rate r = dh/dT that keeps the composition, or keeps two phases in equilibrium.
    The specific heat is beta^2 times the variance of -H + (h - T r) M, averaged over the phases by their shares. For
    one phase, h - T r is the field that makes this variance least. For two, r = -(s2 - s1) / (m2 - m1) by the
    Clausius-Clapeyron relation.
    """
    T, first, last = point.temperature, parts[0][1], parts[-1][1]
    if first is last:
        response = _variance(first, 0, 1)
        covariance = (_variance(first, 1, first.field + 1) - _variance(first, 1, first.field - 1)) / 4
        field = first.field - covariance / (response + TINY)
    else:
        response = math.inf
        entropy_gain = last.phase.observables.entropy - first.phase.observables.entropy
        field = first.field + T * entropy_gain / (last.m - first.m)
    heat = sum(share * _variance(part, 1, field) for share, part in parts) / T**2
    if math.isnan(heat):
        return replace(point, note=joined(point.note, "it is too cold, or too near a transition, for the responses"))
    return replace(point, specific_heat=max(heat, 0.0), susceptibility=max(response, 0.0) / T)


def _variance(point: Point, energy: float, field: float) -> float:
    """The variance per site of `field` * M - `energy` * H; NaN if rounding error would spoil it."""
    equations = point.phase.state.equations
    signed_field = -field if point.is_mirrored else field
    operator = energy * equations.minus_energy + signed_field * equations.in_field
    value, condition = point.phase.observables.variance(operator)
    return float(value) if condition < WORST_CONDITION else math.nan
