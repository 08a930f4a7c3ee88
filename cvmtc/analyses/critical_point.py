"""The result of `critical`, for a lattice or for a finite sample.

A `CriticalPoint` is one row of a table. An analysis starts from a blank one and fills in what it learns, so a row whose
solver failed still says which lattice and cluster it was for.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import TYPE_CHECKING, Any

from cvmtc.arrays import Array
from cvmtc.errors import Status

if TYPE_CHECKING:
    from cvmtc.lattices.problem import Problem

MAX_FIELD = 1e36
"""The largest size of an applied field that is accepted."""

SupercellSpec = str | Sequence[int] | Sequence[Sequence[int]]


@dataclass(frozen=True, kw_only=True)
class CriticalPoint:
    """Where order sets in on cooling. With no transition, `beta_c` is infinite and `t_c` is 0."""

    lattice: str
    dim: int | None
    cluster: str
    beta_c: float | None = None
    t_c: float | None = None
    bethe_beta_c: float | None = None
    reference_beta_c: float | None = None
    relative_error: float | None = None
    """beta_c / reference_beta_c - 1."""
    transition: str | None = None
    wavevector: tuple[float, ...] | None = None
    """The wavevector of the order: Cartesian, in radians per unit length."""
    status: Status = "ok"
    field: float | None = 0.0
    """The applied field. At a fixed composition, it is the field that holds that composition at the transition."""
    phase: str | None = None
    reference_uncertainty: float | None = None
    reference_source: str | None = None
    supercells: str | None = None
    """Which supercells were searched for ordered states, in words."""
    note: str | None = None
    precise_beta_c: Decimal | None = None
    """beta_c to the `digits` that were asked for."""
    precise_t_c: Decimal | None = None
    """T_c to the `digits` that were asked for."""
    participation_ratio: float | None = None
    """The fraction of a finite model's sites that its unstable mode covers."""
    mode: Array | None = dataclasses.field(default=None, repr=False, compare=False)
    """The amplitude of a finite model's unstable mode on each site, with unit norm."""
    unit: str | None = None
    """The unit of fields and energies. If there is one, temperatures are in kelvin."""
    composition: float | None = None
    """The fraction of up spins, if that was fixed."""
    order: str | None = None
    """The name of the ordered phase that appears, at a fixed composition."""
    composition_ordered: float | None = None
    """The composition of the ordered phase that appears."""
    nishimori_t: float | None = None
    """The temperature of the Nishimori line, for bonds of random sign."""
    bethe_spin_glass_t: float | None = None
    """The temperature of the spin-glass instability in Bethe's approximation, for bonds of random sign."""
    reference_t_c: float | None = None
    """The true T_c, where it is known or was computed. It is 0 if there is truly no transition."""
    reference_t_c_uncertainty: float | None = None
    reference_transition: str | None = None


def blank_point(problem: Problem, cluster: str) -> CriticalPoint:
    """The row of a problem and a cluster, with no result in it yet."""
    return CriticalPoint(lattice=problem.name, dim=problem.dim, cluster=cluster, unit=problem.material.unit)


def located(beta: float) -> dict[str, Any]:
    """The entries of a `CriticalPoint` that follow from beta_c."""
    return {"beta_c": beta, "t_c": 1 / beta, "status": "ok" if beta < math.inf else "no-transition"}


def precisely_located(beta_J: Decimal, coupling: float, digits: int) -> dict[str, Any]:
    """beta_c and T_c to this many digits, from beta_c |J|. The coupling counts as the decimal number that was typed."""
    J = Decimal(repr(abs(coupling)))
    context = Context(prec=digits)
    return {"precise_beta_c": context.divide(beta_J, J), "precise_t_c": context.divide(J, beta_J)}
