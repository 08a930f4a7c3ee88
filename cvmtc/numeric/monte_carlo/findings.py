"""What a simulation returns, and how the evidence is put into it: the number, the method, the notes and the curves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cvmtc.errors import NoAnswerError
from cvmtc.numeric.monte_carlo.coexistence import Coexistence
from cvmtc.numeric.monte_carlo.resources import HOPELESS, MORE_TIME, rough_temperature
from cvmtc.numeric.monte_carlo.reweighting import smooth_histogram
from cvmtc.numeric.monte_carlo.sequence import SizeSequence
from cvmtc.numeric.monte_carlo.sizes import Size, jackknife_error
from cvmtc.numeric.monte_carlo.survey import Survey
from cvmtc.numeric.monte_carlo.universality import ISING
from cvmtc.numeric.transition_kinds import FIRST_ORDER

UNKNOWN_KIND = "these sizes cannot tell a continuous transition from a weakly first-order one"


@dataclass(frozen=True)
class Curve:
    """One size's curve in a plot: Binder's cumulant against beta, or the histogram of the energy per site."""

    sites: int
    x: tuple[float, ...]
    y: tuple[float, ...]
    errors: tuple[float, ...] = ()
    """The statistical errors of the cumulant. A histogram has none."""


@dataclass(frozen=True, kw_only=True)
class Simulated:
    """The result of a simulation."""

    beta: float
    """The inverse temperature of the transition; infinite if nothing orders."""
    uncertainty: float | None = None
    kind: str | None = None
    method: str = ""
    wavevector: tuple[float, ...] | None = None
    is_modulated: bool = False
    """Whether the order has no short period, so that its wavevector may be incommensurate."""
    is_another_order: bool = False
    """Whether the order differs from the one that the hint predicted."""
    notes: tuple[str, ...] = ()
    curves: tuple[Curve, ...] = ()


def no_transition(coldest_beta: float) -> Simulated:
    """The result for a model that showed no transition down to this beta."""
    evidence = "neither the structure factor at any wavevector nor the specific heat grows with the size"
    note = f"no transition found above T = {rough_temperature(coldest_beta)}: {evidence}"
    return Simulated(beta=math.inf, notes=(note,))


def from_free_energies(coexistence: Coexistence) -> Simulated:
    """The result of thermodynamic integration, with the energies of both phases as a histogram."""
    energies = np.concatenate(coexistence.energies)
    points, density = smooth_histogram(energies, np.ones(len(energies)), 0.0)
    return Simulated(
        beta=coexistence.beta.value,
        uncertainty=coexistence.beta.error,
        kind=FIRST_ORDER,
        method=f"free energies of both phases, in up to {coexistence.sites:,} sites",
        curves=(Curve(coexistence.sites, tuple(points.tolist()), tuple(density.tolist())),),
    )


def from_sizes(sizes: SizeSequence, breaks_symmetry: bool) -> Simulated:
    """The result of finite-size scaling. It raises `NoAnswerError` if the sizes support none."""
    evidence = sizes.evidence
    if not sizes.survey.has_order and evidence.shows_no_transition:
        return no_transition(sizes.survey.coldest)
    fit = evidence.fit if evidence.shows_transition else None
    may_be_crossover = not breaks_symmetry and fit is not None and evidence.kind != FIRST_ORDER
    if fit is None or fit.uncertainty > HOPELESS * fit.beta or may_be_crossover:
        raise NoAnswerError("not-converged", _why_there_is_no_number(sizes))
    curve = _cumulant if evidence.follows_order and evidence.kind != FIRST_ORDER else _histogram
    return Simulated(
        beta=fit.beta,
        uncertainty=fit.uncertainty,
        kind=evidence.kind,
        method=_method(sizes),
        notes=() if evidence.kind else (UNKNOWN_KIND,),
        curves=tuple(curve(size) for size in evidence.sizes),
    )


def _method(sizes: SizeSequence) -> str:
    """The text of the `method` column: the updates, the quantity that was fitted, and what was assumed."""
    evidence = sizes.evidence
    updates = "cluster" if any(batch.uses_clusters for batch in sizes.batches.values()) else "local"
    largest = evidence.sizes[-1]
    samples = f"{largest.samples:,} samples of " if sizes.piece.is_random else ""
    text = f"{updates} updates with parallel tempering; {evidence.quantity} of {len(evidence.sizes)} sizes"
    text += f", up to {samples}{largest.sites:,} sites"
    if evidence.assumes_ising_class:
        rank = sizes.piece.rank
        text += f"; assumes the universal {rank}D Ising ratio {ISING[rank].binder} and omega = {ISING[rank].omega}"
    return text


def _why_there_is_no_number(sizes: SizeSequence) -> str:
    """The note for sizes that give no transition temperature."""
    evidence = sizes.evidence
    if not evidence.is_enough:
        reason = f"{sizes.obstacle or 'three sizes do not fit in the time allowed'}; {MORE_TIME}"
        if sizes.survey.has_order:
            return reason
        t_peak = rough_temperature(sizes.survey.beta)
        return f"small samples have a peak of the specific heat near T = {t_peak}, but {reason}"
    largest = evidence.sizes[-1]
    t_peak = rough_temperature(evidence.pseudocritical_beta(largest).value)
    if not evidence.follows_order:
        return (
            f"the specific heat has a peak at T = {t_peak} that still grows at {largest.sites:,} sites. It may be "
            f"a weak transition, or be rounded off; {MORE_TIME}"
        )
    if evidence.shows_transition:
        return f"the sizes up to {largest.sites:,} sites agree on no transition; {MORE_TIME}"
    cause = "at a Kosterlitz-Thouless transition" if sizes.piece.rank == 2 else "in samples that freeze"
    return f"the order gets no sharper in samples of up to {largest.sites:,} sites, as {cause}"


def onset_of_order(surveyed: Survey) -> str:
    """A sentence with what the survey alone can say of the transition."""
    if surveyed.bounds is None:
        return f"Small samples order below about T = {rough_temperature(surveyed.beta)}"
    hot, cold = surveyed.bounds
    return f"The order sets in between T = {rough_temperature(cold)} and {rough_temperature(hot)}"


def _cumulant(size: Size) -> Curve:
    """Binder's cumulant, 1 - <m^4> / (3 <m^2>^2), across the size's window."""
    cumulants = 1 - size.binder(size.fine_betas) / 3
    columns = size.fine_betas, cumulants[0], jackknife_error(cumulants)
    return Curve(size.sites, *(tuple(column.tolist()) for column in columns))


def _histogram(size: Size) -> Curve:
    energies, density = size.results[0].histogram
    return Curve(size.sites, tuple(energies.tolist()), tuple(density.tolist()))
