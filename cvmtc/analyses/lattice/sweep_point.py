"""One row of `sweep`, in a field or at a fixed composition."""

from __future__ import annotations

from dataclasses import dataclass, replace

from cvmtc.errors import InputError, Status
from cvmtc.lattices.material import Material
from cvmtc.numeric.periodic.system import System
from cvmtc.phases.diagram import MAX_DRIVE

WORST_CONDITION = 1e12
"""The largest condition number of the linearised equations at which a specific heat or a susceptibility is given."""


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """The stable state at one temperature and field. Quantities are per site; the energy includes the field."""

    temperature: float
    field: float | None
    """The applied field. At a fixed composition, it is the field that holds that composition."""
    phase: str | None = None
    free_energy: float | None = None
    energy: float | None = None
    entropy: float | None = None
    magnetization: float | None = None
    order_parameter: float | None = None
    specific_heat: float | None = None
    susceptibility: float | None = None
    """d magnetization / d field."""
    status: Status = "ok"
    U: float | None = None
    """The paper's field from a plaquette to a link, if `messages` were asked for."""
    u_P: float | None = None
    """The paper's field from a plaquette to a spin."""
    u_L: float | None = None
    """The paper's field from a link to a spin."""
    wavevector: tuple[float, ...] | None = None
    supercells: str | None = None
    note: str | None = None
    cluster: str | None = None
    mean_s2: float | None = None
    """The mean of s^2; None for Potts states."""
    unit: str | None = None
    """The unit of fields and energies. If there is one, temperatures are in kelvin."""
    composition: float | None = None
    """The fraction of up spins, if that was fixed. The energies then leave out the field."""
    order: str | None = None
    """The names of an alloy's one or two phases.

    Each also has its own name, composition and share of the sites below. Phase 1 is the poorer in up spins.
    """
    order_1: str | None = None
    composition_1: float | None = None
    share_1: float | None = None
    order_2: str | None = None
    composition_2: float | None = None
    share_2: float | None = None


def check_temperature(system: System, T: float, field: float) -> None:
    """Refuse a temperature so low that beta times the field on a site is past `MAX_DRIVE`."""
    coldest = (system.local_field / system.dim + system.lattice.onsite_field + field) / MAX_DRIVE
    if coldest > T:
        raise InputError(
            f"the temperature {T:g} is below the limit of {coldest:.3g} for these bonds and fields; "
            "give a higher temperature"
        )


def in_unit(point: SweepPoint, material: Material) -> SweepPoint:
    """The row in the material's unit and with its constant, from one with energies in the unit of the temperature."""
    if point.free_energy is None or point.energy is None:
        return replace(point, unit=material.unit)
    return replace(
        point,
        free_energy=material.energy(point.free_energy),
        energy=material.energy(point.energy),
        susceptibility=point.susceptibility and point.susceptibility * material.kelvin,
        unit=material.unit,
    )
