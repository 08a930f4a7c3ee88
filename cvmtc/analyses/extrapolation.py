"""An estimate of the true critical point, with an uncertainty. It never reads a reference value."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from cvmtc import progress
from cvmtc.analyses.phases.diagram import Diagram
from cvmtc.arrays import Array
from cvmtc.errors import InputError, NoAnswerError, Status, checked, whole
from cvmtc.files import FilePath
from cvmtc.lattices import catalog
from cvmtc.lattices.lattice import Lattice
from cvmtc.lattices.symmetry import space_group
from cvmtc.numeric import singularity
from cvmtc.numeric.high_temperature import MAX_ORDER, susceptibility_series
from cvmtc.numeric.periodic.stability import ZoneProbe
from cvmtc.numeric.periodic.system import system_for
from cvmtc.numeric.singularity import Estimate, Universality
from cvmtc.regions.graph import TooLargeError
from cvmtc.regions.periodic import shortest_loop

MAX_DIM = 5
_HOPELESS = 0.15
"""A relative uncertainty beyond which the error bar itself cannot be trusted."""

# In three dimensions, the exponents of the conformal bootstrap. An order with several components has no one class:
# the ranges run from the four-state Potts model to Ising in two dimensions, and from Ising to O(4) in three.
_ISING = {2: Universality((1.75,), 1.0, 2), 3: Universality((1.23708,), 0.523, 3)}
_ISING |= {4: Universality((1.0,), 0.0, 4), 5: Universality((1.0,), 0.5, 5)}
_OTHER = {2: Universality((7 / 6, 1.75), 0.0, 2), 3: Universality((1.23708, 1.47), 0.523, 3)}


@dataclass(frozen=True, kw_only=True)
class Extrapolation:
    lattice: str
    beta_c: float | None = None
    uncertainty: float | None = None
    """Of beta_c. The true value should lie within twice this."""
    t_c: float | None = None
    method: str | None = None
    status: Status = "ok"
    order: int | None = None
    """Of the series."""
    cvm_beta_c: float | None = None
    """For comparison: from the lattice's default cluster, or from pairs if that has no answer."""
    note: str | None = None
    evidence: tuple[Estimate, ...] = field(default=(), repr=False)
    """The `family`, `order` and `beta` of every approximant."""


def extrapolate(
    lattice: FilePath | None = None,
    *,
    dim: int | None = None,
    coupling: float = 1.0,
    order: int | None = None,
    strict: bool = True,
) -> Extrapolation:
    """The true beta_c of a continuous transition, from the exact high-temperature series of the susceptibility.

    The cluster variation method says which order sets in, and whether continuously. `order` stops the series early.
    """
    source, coupling = catalog.resolve(lattice, dim), catalog.check_coupling(coupling)
    if isinstance(source, int):
        if source > MAX_DIM:
            raise InputError(f"extrapolate goes up to {MAX_DIM} dimensions; beyond, use `critical --cluster tesseract`")
        source = catalog.hypercubic(source)
    order = MAX_ORDER if order is None else whole("the order", order, singularity.MIN_ORDER, MAX_ORDER)
    result = Extrapolation(lattice=source.name)
    if (rank := source.connected_dimension()) < 2:
        note = "there is no transition: the bonds connect sites along at most one direction"
        return replace(result, beta_c=math.inf, t_c=0.0, method="exact", status="no-transition", note=note)
    try:
        diagram = _diagram(source, coupling)
        found = diagram.transition()
        result = replace(result, cvm_beta_c=found.beta)
        if found.kind == "first-order":
            raise NoAnswerError(
                "breakdown",
                f"the transition is first order (at T = {1 / found.beta:.5g} with {diagram.system.cluster}): the "
                "susceptibility does not diverge there, so no series can locate it. Use `critical`",
            )
        if diagram.searches and found.kind is None:
            method = f"cluster variation, {diagram.system.cluster}"
            return replace(result, beta_c=math.inf, t_c=0.0, method=method, status="no-transition", note=found.note)
        result = _from_series(result, source.scaled(coupling), diagram, rank, order)
    except NoAnswerError as error:
        result = replace(result, status=error.status, note=error.reason)
    return checked(result, strict)


def _diagram(lattice: Lattice, coupling: float) -> Diagram:
    try:
        diagram = Diagram(system_for(lattice if lattice.dim <= 3 else lattice.dim, None, coupling), 0.0)
        diagram.transition()
        return diagram
    except (TooLargeError, NoAnswerError):
        return Diagram(system_for(lattice, "pair", coupling), 0.0)


def _from_series(result: Extrapolation, lattice: Lattice, diagram: Diagram, rank: int, order: int) -> Extrapolation:
    if isinstance(diagram.probe, ZoneProbe):
        branch = diagram.disordered
        assert branch.mode is not None and branch.mode.k is not None
        k, wave = branch.mode.k, diagram.probe.amplitudes(branch.at(branch.beta), branch.mode)
        if not wave.any():
            raise NoAnswerError("breakdown", "the bonds order and the spins do not, so no susceptibility diverges")
        is_ising = _has_one_component(lattice, k, wave)
    else:  # flipping the spins of the ordered pattern turns an unfrustrated lattice into a ferromagnet
        lattice = replace(lattice, bonds=tuple(bond._replace(J=abs(bond.J)) for bond in lattice.bonds))
        k, wave, is_ising = np.zeros(lattice.dim), np.ones(len(lattice.sites)), True
    classes = np.arange(len(wave))
    if is_ising and len(wave) > 1:
        classes = space_group(lattice).site_permutations().min(axis=0)
    roots = {int(site): float((classes == site).mean()) for site in np.unique(classes)}
    series = susceptibility_series(lattice, wave, k, roots, shortest_loop(lattice, 8) or 9, order)
    if len(series) <= singularity.MIN_ORDER:
        raise NoAnswerError(
            "not-converged", f"with so many bonds the series stops at order {len(series) - 1}: too short"
        )
    progress.report("fitting approximants")
    universality = (_ISING if is_ising else _OTHER)[rank]
    found = singularity.locate(series, universality)
    if found.uncertainty > _HOPELESS * found.beta:
        raise NoAnswerError(
            "not-converged",
            f"the approximants disagree by {found.uncertainty / found.beta:.0%}; there may be no transition",
        )
    unit = max(abs(bond.J) for bond in lattice.bonds)
    gamma = " to ".join(f"{gamma:.6g}" for gamma in universality.gammas)
    return replace(
        result,
        beta_c=found.beta / unit,
        uncertainty=found.uncertainty / unit,
        t_c=unit / found.beta,
        order=len(series) - 1,
        method=f"high-temperature series; assumes the universal {rank}D {'Ising ' * is_ising}exponent gamma = {gamma}",
        note=None
        if is_ising
        else "this order has several components; the estimate holds only if it sets in continuously",
        evidence=tuple(replace(estimate, beta=estimate.beta / unit) for estimate in found.estimates),
    )


def _has_one_component(lattice: Lattice, k: Array, wave: Array) -> bool:
    """Whether every symmetry takes the unstable wave to plus or minus itself."""
    sites = np.array([(*cell, a) for cell in product(range(3), repeat=lattice.dim) for a in range(len(wave))])

    def values(sites: Array) -> Array:
        return np.asarray(wave[sites[..., -1]] * np.exp(2j * np.pi * sites[..., :-1] @ k))

    own, images = values(sites), values(space_group(lattice).apply(sites))
    mismatch = np.minimum(abs(images - own).max(axis=1), abs(images + own).max(axis=1))
    return bool(abs(own.imag).max() < 1e-6 and mismatch.max() < 1e-6)
