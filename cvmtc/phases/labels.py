"""Naming an order: its phase, its wavevector and its order parameter.

An order is the part of the sites' moments that the disordered state lacks. Its wavevector is the strongest Fourier
component of that part, and its name follows from the signs and the period. `moments` are (sites of the supercell, basis
functions), and the even columns hold the functions that are odd in the spin.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.moments import site_moments
from cvmtc.lattices.supercell import Supercell
from cvmtc.lattices.symmetry import SAME_VALUE
from cvmtc.lattices.waves import EXACT_FRACTION, as_fraction, cartesian, diagonal_wavevector, spectrum
from cvmtc.numeric.periodic.system import System
from cvmtc.numeric.periodic.zone import LONGEST_PERIOD, ZoneProbe
from cvmtc.numeric.ties import representative
from cvmtc.phases.disordered import Disordered

INCOMMENSURATE = "incommensurate"
BOND_ORDERED = "bond-ordered"
"""The name of an order in which the correlations break a symmetry, and the moments of single spins do not."""
QUADRUPOLAR = "quadrupolar"
"""The name of an order in which <s^2> breaks a symmetry, and <s> is zero."""
SHORT_PERIOD = 4
"""The longest period, in cells, of an order that is called antiferromagnetic. A longer one is modulated."""
ALIKE = 1e-7
"""Moments that differ by less are equal, where no symmetry makes them so exactly."""
_UNMAGNETIZED = 1e-4
"""A site with less than this fraction of the largest magnetization has no sign."""


@dataclass(frozen=True)
class Order:
    """The name, the wavevector and the strength of an order."""

    phase: str
    wavevector: tuple[float, ...] | None
    """The Cartesian wavevector, in radians per unit length; None if no symmetry is broken."""
    parameter: float = 0.0
    """The order parameter: the mean moment of a ferromagnet, and the root mean square of any other order."""


def _wavevector(system: System, k: Array) -> tuple[float, ...]:
    """The Cartesian form of k, which is in units of the reciprocal vectors."""
    vector = cartesian(system.lattice, system.regions.group, k)
    return vector if system.is_explicit else diagonal_wavevector(abs(vector[0]), system.dim)


def order_of_pattern(system: System, cell: Supercell, moments: Array) -> Order:
    """The order of some moments, from which any part that breaks no symmetry has been taken out."""
    net, sites = system.lattice, site_moments(system.lattice.spins)
    moments = moments * np.tile(net.bonded, len(cell))[:, None]  # a site without bonds takes no part in the order
    if net.is_potts:
        return _potts_order(system, cell, sites.excess(moments))
    if _is_quadrupolar(system, moments):
        squares = sites.mean(sites.excess(moments), 2)
        values = squares if squares.any() else moments.sum(axis=1)
        return replace(_order_of_values(system, cell, values), phase=QUADRUPOLAR)
    return _order_of_values(system, cell, sites.magnetizations(moments))


def _is_quadrupolar(system: System, moments: Array) -> bool:
    """Whether the sites differ in the length of their spins alone."""
    magnetizations = site_moments(system.lattice.spins).magnetizations(moments)
    return not system.lattice.is_potts and bool(abs(magnetizations).max() < _UNMAGNETIZED * abs(moments).max())


def _potts_order(system: System, cell: Supercell, excess: Array) -> Order:
    """The order of Potts states, from the `excess` of each one's probability p over 1 / q, as (sites, states).

    It is named for the principal component of that. The order parameter is sqrt((q sum p^2 - 1) / (q - 1)); in a
    ferromagnet that is (q max p - 1) / (q - 1).
    """
    states = excess.shape[1]
    _, sizes, directions = np.linalg.svd(excess, full_matrices=False)
    direction = representative(directions[sizes >= sizes[0] * (1 - SAME_VALUE)].T)
    order = _order_of_values(system, cell, excess @ direction)
    parameter = float(np.sqrt(states / (states - 1) * (excess**2).sum(axis=1).mean()))
    return replace(order, phase=order.phase.replace("ferri", "antiferro"), parameter=parameter)


def _order_of_values(system: System, cell: Supercell, values: Array) -> Order:
    """The order of one number on each site of a supercell, such as its magnetization."""
    ks, weights = spectrum(cell, values)
    k = ks[np.flatnonzero(weights >= weights.max() * (1 - SAME_VALUE))[0]]
    wavevector = _wavevector(system, k)
    signs = np.sign(values) * (abs(values) > _UNMAGNETIZED * abs(values).max())
    if signs.min() * signs.max() >= 0:
        return Order("ferromagnetic", wavevector, abs(float(values.mean())))
    lengths = np.tile([spin.values[0] for spin in system.lattice.spins], len(cell))
    if not as_fraction(k, SHORT_PERIOD, EXACT_FRACTION):
        name = "modulated"
    elif abs(signs @ lengths) > ALIKE:  # the saturated sublattices would not cancel
        name = "ferrimagnetic"
    else:
        name = "antiferromagnetic"
    return Order(name, wavevector, float(np.sqrt(np.mean(values**2))))


def broken_part(system: System, cell: Supercell, moments: Array, is_biased: bool) -> Array:
    """The sites' moments, less what the disordered state has too.

    A crystal field shortens all equivalent spins alike, and that is no order. Nor is their magnetization in a model
    that `is_biased` by a field or by odd terms.
    """
    net, sites = system.lattice, site_moments(system.lattice.spins)
    common = moments.reshape(len(cell), len(net.sites), -1).mean(axis=0)
    common = common[system.regions.group.site_permutations()].mean(axis=0)
    if net.is_potts:
        excess = sites.excess(common) if is_biased else 0 * sites.excess(common)
        excess[:, 1:] = excess[:, 1:].mean(axis=1, keepdims=True)
        common = sites.of_probabilities(excess)
    elif not is_biased:
        common[:, ::2] = 0
    broken: Array = moments - np.tile(common, (len(cell), 1))
    # By symmetry such a paramagnet has no odd moment at all, so even the faintest one is order.
    is_exact = net.is_bilinear and not is_biased and broken[:, ::2].any()
    return broken if is_exact or abs(broken).max() > ALIKE else 0 * broken


def order_of(system: System, cell: Supercell, moments: Array, is_biased: bool) -> Order:
    """The order of a state with these moments; `paramagnetic` if it has none."""
    broken = broken_part(system, cell, moments, is_biased)
    return order_of_pattern(system, cell, broken) if broken.any() else Order("paramagnetic", None)


def order_of_mode(system: System, probe: ZoneProbe, branch: Disordered) -> Order:
    """The order that sets in at a continuous transition."""
    mode = branch.mode
    assert mode is not None and mode.k is not None
    return order_of_wave(system, mode.k, probe.amplitudes(branch.at(branch.beta), mode))


def order_of_wave(system: System, k: Array, amplitudes: Array) -> Order:
    """The order of a wave with these complex amplitudes on the sites of the primitive cell."""
    fraction = as_fraction(k, LONGEST_PERIOD, EXACT_FRACTION)
    if not amplitudes.any():
        name = BOND_ORDERED
    elif fraction is None:
        name = INCOMMENSURATE
    elif _is_quadrupolar(system, amplitudes):
        name = QUADRUPOLAR
    elif fraction[1] > 1:
        name = "antiferromagnetic" if fraction[1] <= SHORT_PERIOD else "modulated"
    else:
        name = order_of_pattern(system, Supercell.primitive(system.lattice.dim), amplitudes.real).phase
    return Order(name, _wavevector(system, k))
