"""Expanding the susceptibility of the order that a cluster finds, and locating its singularity."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from cvmtc.analyses.truth.result import Extrapolation, found_at
from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.cells import primitive
from cvmtc.lattices.connectivity import connected_dimension
from cvmtc.lattices.net import Net
from cvmtc.lattices.symmetry import space_group
from cvmtc.lattices.waves import K_ACCURACY
from cvmtc.numeric.failures import numerical_failures
from cvmtc.numeric.jit import Workers
from cvmtc.numeric.periodic.zone import ZoneProbe
from cvmtc.numeric.series import hypercubic, singularity
from cvmtc.numeric.series.high_temperature import susceptibility_series
from cvmtc.numeric.series.singularity import Singularity, Universality
from cvmtc.phases.diagram import Transition
from cvmtc.phases.labels import BOND_ORDERED
from cvmtc.phases.search import LatticeSearch
from cvmtc.regions.periodic import shortest_loop

STEPS = 150_000_000
"""The default budget, in steps of the recursion: about five seconds on two cores."""
_HOPELESS = 0.15
"""A relative uncertainty beyond which the error bar itself cannot be trusted."""
_WORTH_A_FIT = 100_000
"""An order that takes fewer steps than this is quicker than its fit."""
_SETTLED = 3.5e-4
"""In three dimensions, further orders hardly improve on two in a row with this relative uncertainty."""
_SETTLED_HIGH = 1e-5
"""Above four dimensions, a relative uncertainty that is not worth seconds to improve."""
_TRIAL = 0.1
"""If another route waits, the series has this share of its steps to show that it can reach the goal."""
_PROMISING = 8.0
"""After that it goes on only while its uncertainty is within this many times the goal."""
_LONGEST_LOOP = 8
"""The search for the lattice's shortest loop stops at this length."""

# In three dimensions, the exponents of the conformal bootstrap. An order with several components has no one class:
# the ranges run from the four-state Potts model to Ising in two dimensions, and from Ising to O(4) in three.
_ISING = {
    2: Universality((1.75,), 1.0, 2),
    3: Universality((1.23708,), 0.523, 3, alpha=0.11),
    4: Universality((1.0,), 0.0, 4),
}
_OTHER = {
    2: Universality((7 / 6, 1.75), 0.0, 2),
    3: Universality((1.23708, 1.47), 0.523, 3),
}


@dataclass(frozen=True)
class Effort:
    """When the series stops."""

    steps: float
    order: int
    precision: float | None
    """The relative uncertainty to reach; None to go on until the steps are spent."""
    give_up_above: float | None
    """The relative uncertainty that another route would reach, if one waits."""
    threads: int
    may_settle: bool
    """Whether it may stop early without a precision."""


def from_series(result: Extrapolation, search: LatticeSearch, effort: Effort) -> Extrapolation:
    """The singularity of the susceptibility's series. The cluster says which order it is the susceptibility of."""
    if search.problem.dim >= hypercubic.LEAST_DIM:
        order, found = _in_high_dimension(search.problem.dim, effort)
        return _reported(result, _ising(search.problem.model).as_ferromagnet(), order, found, "mean-field", (1.0,))
    if search.system.unfrustrated is None:
        _require_continuous(search.transition(search.neutral_field), search.system.cluster)
    wave = _order_wave(search)
    if not wave.amplitudes.any():
        raise NoAnswerError("not-converged", f"the cluster {result.cluster} finds no wave of the spins to expand")
    net, rank = wave.net, connected_dimension(wave.net)
    is_ising = net.is_ferromagnet or _has_one_component(net, wave.k, wave.amplitudes)
    universality = (_ISING if is_ising else _OTHER)[rank]
    if not net.is_ferromagnet:  # frustration adds singularities that a sum of a few powers cannot hold
        universality = replace(universality, alpha=None)
    order, found = _expand(wave, is_ising, universality, effort)
    if found.uncertainty > _HOPELESS * found.beta:
        raise NoAnswerError(
            "not-converged",
            f"the approximants disagree by {found.uncertainty / found.beta:.0%}; there may be no transition",
        )
    kind = f"universal {rank}D Ising" if is_ising else f"universal {rank}D"
    return _reported(result, net, order, found, kind, universality.gammas)


def _reported(
    result: Extrapolation, net: Net, order: int, found: Singularity, kind: str, gammas: tuple[float, ...]
) -> Extrapolation:
    """The result's row for a singularity, which was found in units of the strongest bond."""
    unit = max(abs(bond.J) for bond in net.bonds)
    gamma = " to ".join(f"{gamma:.6g}" for gamma in gammas)
    method = f"high-temperature series; assumes the {kind} exponent gamma = {gamma}"
    caveat = "with frustration, the estimate holds only if the order sets in continuously"
    return replace(
        found_at(result, found.beta / unit, found.uncertainty / unit, method),
        order=order,
        transition="continuous" if net.is_ferromagnet else None,
        note=None if net.is_ferromagnet else caveat,
        evidence=tuple(replace(estimate, beta=estimate.beta / unit) for estimate in found.estimates),
    )


def _in_high_dimension(dim: int, effort: Effort) -> tuple[int, Singularity]:
    """The order reached, and the zero of 1 / chi. The higher order takes seconds, so the lower is tried first."""
    with Workers(effort.threads) as workers:
        for order in sorted({min(order, effort.order) for order in hypercubic.ORDERS}):
            found = hypercubic.locate_zero(hypercubic.inverse_susceptibility(dim, order, workers), dim)
            if effort.may_settle and found.uncertainty <= (effort.precision or _SETTLED_HIGH) * found.beta:
                break
    return order, found


def _require_continuous(found: Transition, cluster: str) -> None:
    """Refuse a series unless the cluster finds a continuous transition to an order of the spins."""
    if found.kind == "first-order":
        raise NoAnswerError(
            "breakdown",
            f"the cluster {cluster} finds a transition of first order, at T = {1 / found.beta:.5g}. A cluster can be "
            "wrong about that, but if it is right no series can locate the transition, so none was tried. "
            "Use --method monte-carlo",
        )
    if found.order is None or found.order.phase == BOND_ORDERED:
        raise NoAnswerError(
            "not-converged",
            f"the cluster {cluster} finds no order of the spins, so there is no susceptibility to expand. That does "
            "not show that the model has no transition",
        )


@dataclass(frozen=True, eq=False)
class _Wave:
    """The order whose susceptibility is expanded: `amplitudes[a] exp(2 pi i k . n)` on site a of cell n of a net."""

    net: Net
    k: Array
    amplitudes: Array


def _ising(net: Net) -> Net:
    assert net.as_ising is not None
    return net.as_ising


def _order_wave(search: LatticeSearch) -> _Wave:
    """The cluster's unstable wave. Without frustration, the uniform one of the equivalent ferromagnet."""
    if search.system.unfrustrated:
        net = _ising(search.problem.unbiased.net).as_ferromagnet()
        net = primitive(replace(net, clusters=())) if net.dim <= 3 else net
        return _Wave(net, np.zeros(net.dim), np.ones(len(net.sites)))
    diagram = search.diagram(search.neutral_field)
    if search.ladder and not isinstance(diagram.probe, ZoneProbe):
        diagram = search.ladder.guiding_diagram()
    branch = diagram.disordered
    if not isinstance(diagram.probe, ZoneProbe) or branch.mode is None or branch.mode.k is None:
        raise NoAnswerError("not-converged", f"the cluster {diagram.system.cluster} finds no unstable wave to expand")
    return _Wave(
        diagram.system.lattice, branch.mode.k, diagram.probe.amplitudes(branch.at(branch.beta), branch.mode)[:, 0]
    )


@numerical_failures()
def _expand(wave: _Wave, is_ising: bool, universality: Universality, effort: Effort) -> tuple[int, Singularity]:
    """Order after order, until the effort is spent or two in a row reach the precision."""
    roots = _root_weights(wave, is_ising)
    girth = shortest_loop(wave.net, _LONGEST_LOOP) or _LONGEST_LOOP + 1
    may_settle = universality.dim == 3 and effort.precision is None and effort.may_settle
    costs = [1, 1]
    uncertainties = [np.inf]
    series = np.ones(1)
    with Workers(effort.threads) as workers:
        orders = susceptibility_series(wave.net, wave.amplitudes, wave.k, roots, girth, workers)
        for series, cost in islice(orders, effort.order):
            costs.append(cost)
            if sum(costs) + _cost_of_next(costs) > effort.steps:
                break
            is_on_trial = bool(effort.give_up_above) and sum(costs) > _TRIAL * effort.steps
            needs_fit = effort.precision or is_on_trial or may_settle
            if needs_fit and len(series) > singularity.MIN_ORDER and cost > _WORTH_A_FIT:
                uncertainties.append(_relative_uncertainty(series, universality))
                before, last = uncertainties[-2:]
                is_precise = max(before / 2, last) <= (effort.precision or 0)
                has_settled = may_settle and max(before, last) <= _SETTLED
                is_too_slow = is_on_trial and last > _PROMISING * (effort.give_up_above or 0)
                if is_precise or has_settled or is_too_slow:
                    break
    if len(series) <= singularity.MIN_ORDER:
        raise NoAnswerError(
            "not-converged",
            f"with so many bonds the series stops at order {len(series) - 1}, and a fit needs order "
            f"{singularity.MIN_ORDER}; use --method monte-carlo",
        )
    return len(series) - 1, singularity.locate(series, universality)


def _root_weights(wave: _Wave, is_ising: bool) -> dict[int, float]:
    """The sites from which correlations are summed, each with the share of the cell that is equivalent to it."""
    classes = np.arange(len(wave.amplitudes))
    if is_ising and len(classes) > 1:
        classes = space_group(wave.net).site_classes()
    return {int(site): float((classes == site).mean()) for site in np.unique(classes)}


def _cost_of_next(costs: list[int]) -> float:
    """The steps that the next order will take. Odd and even orders differ, so the growth is taken over two."""
    growth = math.sqrt(max(costs[-1] / costs[-3], 1))
    return costs[-1] * growth


def _relative_uncertainty(series: Array, universality: Universality) -> float:
    with suppress(NoAnswerError):
        found = singularity.locate(series, universality)
        return found.uncertainty / found.beta
    return np.inf


def _has_one_component(lattice: Net, k: Array, wave: Array) -> bool:
    """Whether every symmetry takes the unstable wave to plus or minus itself."""
    sites = np.array([(*cell, a) for cell in product(range(3), repeat=lattice.dim) for a in range(len(wave))])

    def values(sites: Array) -> Array:
        return np.asarray(wave[sites[..., -1]] * np.exp(2j * np.pi * sites[..., :-1] @ k))

    original = values(sites)
    images = values(space_group(lattice).apply(sites))
    mismatch = np.minimum(abs(images - original).max(axis=1), abs(images + original).max(axis=1))
    return bool(abs(original.imag).max() < K_ACCURACY and mismatch.max() < K_ACCURACY)
