"""What `extrapolate` returns."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TYPE_CHECKING

from cvmtc.errors import Status

if TYPE_CHECKING:
    from cvmtc.numeric.monte_carlo.findings import Curve
    from cvmtc.numeric.series.singularity import Estimate
    from cvmtc.numeric.strips.study import Finding

ANOTHER_ORDER = "the simulation finds another order than the cluster does"
_NEAR_ENOUGH = 1.5
"""An uncertainty within this factor of the precision that was asked for gets no note."""


@dataclass(frozen=True, kw_only=True)
class Extrapolation:
    """The true transition of a model. `cli/extrapolate.py` lists the fields that are printed as columns."""

    lattice: str
    beta_c: float | None = None
    uncertainty: float | None = None
    """The uncertainty of beta_c. The true value should lie within twice this."""
    t_c: float | None = None
    method: str | None = None
    """It starts with `exact`, `transfer matrix`, `high-temperature series` or `Monte Carlo`."""
    status: Status = "ok"
    order: int | str | None = None
    """The order of the series. At a fixed composition: the name of the phase that appears, as in `critical`."""
    cvm_beta_c: float | None = None
    """For comparison, the beta_c that `cluster` gives."""
    note: str | None = None
    evidence: tuple[Estimate, ...] = dataclasses.field(default=(), repr=False)
    """The `family`, `order` and `beta` of every approximant."""
    cluster: str | None = None
    """The cluster that picked the order: the lattice's default, or that of `auto` if the default has no answer."""
    transition: str | None = None
    """`continuous` or `first-order`; None if the method cannot tell."""
    t_c_uncertainty: float | None = None
    wavevector: tuple[float, ...] | None = None
    """The wavevector of the order that a simulation found, or that the strips were fitted to."""
    field: float | None = 0.0
    """The uniform field. At a fixed composition, it is the field that holds the alloy at its transition."""
    precise_beta_c: Decimal | None = None
    precise_t_c: Decimal | None = None
    """`precise_beta_c` and `precise_t_c` have the `digits` that were asked for."""
    curves: tuple[Curve, ...] = dataclasses.field(default=(), repr=False)
    """For each size of a simulation: `x` and `y` of Binder's ratio, with its `errors`; or of a histogram."""
    unit: str | None = None
    """The unit of fields and energies. If there is one, temperatures are in kelvin."""
    eta: float | None = None
    nu: float | None = None
    """The exponents `eta` and `nu` of a continuous transition are measured on strips."""
    universality: str | None = None
    """`Ising`, `three-state Potts` or `four-state Potts`, if both exponents agree with that class."""
    strips: Finding | None = dataclasses.field(default=None, repr=False)
    """The strips' `crossings`, and the `curves` of their scaled gaps."""
    composition: float | None = None
    """The fraction of up spins, if that was fixed."""
    composition_ordered: float | None = None
    """The composition of the phase that appears at the transition."""


def found_at(result: Extrapolation, beta: float, uncertainty: float | None, method: str) -> Extrapolation:
    """The result with a transition at beta, or with none if beta is infinite."""
    if beta == math.inf or uncertainty is None:
        return replace(result, beta_c=math.inf, t_c=0.0, method=method, status="no-transition")
    return replace(
        result, beta_c=beta, uncertainty=uncertainty, t_c=1 / beta, t_c_uncertainty=uncertainty / beta**2, method=method
    )


def relative_uncertainty(result: Extrapolation) -> float:
    """The uncertainty over beta_c; infinite if there is no number."""
    if result.uncertainty is None or not result.beta_c:
        return math.inf
    return result.uncertainty / result.beta_c


def precision_note(result: Extrapolation, precision: float | None) -> str | None:
    """The note for a number that falls well short of the precision that was asked for."""
    if precision and result.status == "ok" and relative_uncertainty(result) > _NEAR_ENOUGH * precision:
        return "this precision could not be reached within the work allowed"
    return None
