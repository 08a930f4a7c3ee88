"""Naming an order: its phase, its wavevector and its order parameter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.supercell import Supercell
from cvmtc.lattices.symmetry import SAME_VALUE
from cvmtc.lattices.waves import EXACT_FRACTION, as_fraction, cartesian, diagonal_wavevector, spectrum
from cvmtc.numeric.periodic.system import System
from cvmtc.numeric.periodic.zone import LONGEST_PERIOD, ZoneProbe
from cvmtc.phases.disordered import Disordered
from cvmtc.phases.ordered import Phase

INCOMMENSURATE, BOND_ORDERED = "incommensurate", "bond-ordered"
SHORT_PERIOD = 4
"""An order that repeats within so many cells is an antiferromagnet, and a longer one is modulated."""
_ZERO = 1e-7
"""Sites whose magnetizations in a field differ by less are alike."""
_UNMAGNETIZED = 1e-4
"""A site with less than this fraction of the largest magnetization has no sign."""


@dataclass(frozen=True)
class Order:
    phase: str
    wavevector: tuple[float, ...] | None
    parameter: float = 0.0


def _wavevector(system: System, k: Array) -> tuple[float, ...]:
    vector = cartesian(system.lattice, system.regions.group, k)
    return vector if system.is_explicit else diagonal_wavevector(abs(vector[0]), system.dim)


def order_of_pattern(system: System, cell: Supercell, values: Array) -> Order:
    """Name the part of the magnetizations that breaks a symmetry."""
    values = values * np.tile(system.lattice.bonded, len(cell))  # a site without bonds takes no part in the order
    ks, weights = spectrum(cell, values)
    k = ks[np.flatnonzero(weights >= weights.max() * (1 - SAME_VALUE))[0]]
    wavevector = _wavevector(system, k)
    signs = np.sign(values) * (abs(values) > _UNMAGNETIZED * abs(values).max())
    if signs.min() * signs.max() >= 0:
        return Order("ferromagnetic", wavevector, abs(float(values.mean())))
    name = "ferrimagnetic" if signs.sum() else "antiferromagnetic"
    name = name if as_fraction(k, SHORT_PERIOD, EXACT_FRACTION) else "modulated"
    return Order(name, wavevector, float(np.sqrt(np.mean(values**2))))


def order_of(system: System, phase: Phase, field: float) -> Order:
    values = phase.observables.magnetizations
    if field:  # a field magnetizes all equivalent sites alike, and that is no order
        means = values.reshape(len(phase.cell), -1).mean(axis=0)[system.regions.group.site_permutations()].mean(axis=0)
        values = values - np.tile(means, len(phase.cell))
    if abs(values).max() <= (_ZERO if field else 0):
        return Order("paramagnetic", None)
    return order_of_pattern(system, phase.cell, values)


def order_of_mode(system: System, probe: ZoneProbe, branch: Disordered) -> Order:
    """The order that sets in at a continuous transition."""
    mode = branch.mode
    assert mode is not None and mode.k is not None
    return order_of_wave(system, mode.k, probe.amplitudes(branch.at(branch.beta), mode))


def order_of_wave(system: System, k: Array, amplitudes: Array) -> Order:
    fraction = as_fraction(k, LONGEST_PERIOD, EXACT_FRACTION)
    if not amplitudes.any():
        name = BOND_ORDERED
    elif fraction is None:
        name = INCOMMENSURATE
    elif fraction[1] > 1:
        name = "antiferromagnetic" if fraction[1] <= SHORT_PERIOD else "modulated"
    else:
        name = order_of_pattern(system, Supercell.primitive(system.lattice.dim), amplitudes.real).phase
    return Order(name, _wavevector(system, k))
