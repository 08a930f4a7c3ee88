"""What theory says before any simulation: the priors of finite-size scaling.

A continuous transition whose order parameter has one real component is in the Ising class. Its Binder ratio and its
correction exponent are then known, and published universal values are used for them. The result's `method` says so.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from cvmtc.lattices.waves import EXACT_FRACTION
from cvmtc.numeric.monte_carlo.geometry import Shape
from cvmtc.numeric.monte_carlo.order import Order
from cvmtc.numeric.monte_carlo.scaling import Limit, Priors


@dataclass(frozen=True)
class IsingClass:
    """Universal values of the Ising class in one dimension of space."""

    binder: float
    """<m^4> / <m^2>^2 at the critical point of a periodic cube or square."""
    nu: float
    """The exponent of the correlation length."""
    beta: float
    """The exponent of the order parameter."""
    omega: float
    """The exponent of the leading correction to scaling."""
    obliqueness: float
    """How far the ratio moves if the sides are not at right angles, as in the cell of the fcc or triangular lattice."""
    elongation: float
    """The ratio rises by about this times the squared logarithm of the aspect ratio."""


ISING = {
    2: IsingClass(binder=1.16792, nu=1.0, beta=0.125, omega=1.75, obliqueness=0.006, elongation=0.14),
    3: IsingClass(binder=1.6036, nu=0.630, beta=0.326, omega=0.83, obliqueness=0.025, elongation=0.3),
}
"""Salas and Sokal, J. Stat. Phys. 98, 551 (2000), and Hasenbusch, Phys. Rev. B 82, 174433 (2010). The effects of the
shape are the rough sizes that Kamieniarz and Bloete found in two dimensions (J. Phys. A 26, 201), and we in three."""

_LAST_DIGIT = 5e-4
"""The width of a published limit."""
_MISJUDGED_ASPECT = 1.4
"""Unless symmetry fixes them, the ratios of the correlation lengths may be wrong by this factor."""
_OTHER_CLASS = 0.1
"""The prior probability that the limit is far from the Ising value, as near a tricritical point or in a poor shape."""
_ANY_LIMIT = 0.5
"""A width that lets the data alone decide the limit."""
_TYPICAL_OMEGA = 0.8
"""The correction exponent of the O(n) classes in three dimensions, and of three Potts states in two."""
_SLOW_OMEGA = 0.4
"""Under disorder and from four dimensions up, corrections fall as a low power or as a logarithm."""
_BINDER_AMPLITUDES = (0.05, 0.15, 0.45)
"""The ratio of the smallest cubic sample is off by the first, and that of layered or frustrated magnets by more."""
_BINDER_SCATTERS = (0.0, 0.01)
"""Similar samples lie on a smooth curve, unless odd and even sides differ."""
_MODULATED_BINDER_SCATTERS = (0.02, 0.06)
"""The samples of a modulated order are not similar to each other."""
_PEAK_AMPLITUDES = (0.3, 1.0, 3.0)
"""The expected corrections to the distance of a peak, in roundings. Its scatters follow, as for Binder's ratio."""
_PEAK_SCATTERS = (0.04, 0.12)
_MODULATED_PEAK_SCATTERS = (0.1, 0.3)
_MISFIT_SHIFT = 6.0
"""A sample that is off a whole number of waves by d orders colder, by about this times d^2 roundings."""
_ANY_DISTANCE = 1.5
"""A peak lies about its own width from the transition."""


def binder_priors(order: Order, shape: Shape, is_ising_class: bool) -> Priors:
    """The priors for the fit of Binder's ratio, if the largest sample has this shape."""
    scatters = _BINDER_SCATTERS if order.period is not None else _MODULATED_BINDER_SCATTERS
    if not is_ising_class:
        gaussian = 1 + 2 / order.components
        anywhere = Limit((3 + gaussian) / 4, _ANY_LIMIT)  # a critical state is nearer to the ordered 1
        return Priors((anywhere,), _BINDER_AMPLITUDES, scatters, _omega(order), partial(_misfit, order))
    ising = ISING[order.piece.rank]
    limits = (_ising_limit(order, shape), Limit(ising.binder, _ANY_LIMIT, _OTHER_CLASS))
    return Priors(limits, _BINDER_AMPLITUDES, scatters, ising.omega, partial(_misfit, order))


def peak_priors(order: Order, follows_order: bool) -> Priors:
    """The priors for the fit of the position of a peak."""
    is_modulated = follows_order and order.period is None
    scatters = _MODULATED_PEAK_SCATTERS if is_modulated else _PEAK_SCATTERS
    misfit = partial(_misfit, order) if is_modulated else lambda shape: 0.0
    return Priors((Limit(0.0, _ANY_DISTANCE),), _PEAK_AMPLITUDES, scatters, _omega(order), misfit)


def _misfit(order: Order, shape: Shape) -> float:
    """By how many roundings a sample's transition moves because its sides are not whole numbers of waves."""
    waves = np.array(order.star) * shape
    return _MISFIT_SHIFT * float(((waves - np.rint(waves)) ** 2).sum(axis=1).mean())


def _omega(order: Order) -> float:
    return _SLOW_OMEGA if order.piece.is_random or order.piece.rank > 3 else _TYPICAL_OMEGA


def _ising_limit(order: Order, shape: Shape) -> Limit:
    """The universal Binder ratio of a shape. It is less certain the further the shape is from a cube."""
    piece = order.piece
    ising = ISING[piece.rank]
    doubt = 0.0 if piece.is_isotropic else math.log(_MISJUDGED_ASPECT)
    rise = ising.elongation * (math.log(piece.aspect(shape)) ** 2 + doubt**2)
    is_oblique = abs(np.triu(piece.metric, 1)).max() > EXACT_FRACTION * piece.metric.max()
    return Limit(ising.binder + rise, _LAST_DIGIT + 1.5 * rise + (ising.obliqueness if is_oblique else 0.0))
