"""The limit of the crossings at infinite width, with an uncertainty.

Near a critical point, X = X_c + a (beta - beta_c) L^y + the sum of b_i L^-omega_i, with y = 1/nu. So the widths L and M
cross at beta_c + the sum of c_i (L^-omega_i - M^-omega_i) / (M^y - L^y), which is linear in beta_c and the c_i. See
Derrida and de Seze, J. Physique 43, 475 (1982).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from cvmtc.numeric.strips.crossings import Crossing
from cvmtc.numeric.strips.exponents import Exponents
from cvmtc.numeric.transition_kinds import FIRST_ORDER

Fit = Callable[[Sequence[Crossing]], float]
"""A function that extrapolates the last few of some crossings to beta_c."""

# The terms of a fit.
_LATTICE_POWERS = (2.0, 4.0, 6.0)
"""The correction exponents omega that the lattice itself brings, in every universality class."""
_TERMS = 3
"""The number of corrections in a full fit, which takes one crossing more than this."""
_LARGEST_MODEL_POWER = 1.5
"""The largest omega that is fitted for the model itself. A larger one cannot be told from the lattice's first."""
_RIVAL_SHIFT = 0.3
"""A rival fit tests the choice of omega. It has half the omega, and at least this much less."""

# The *doubt*, a weight for the parts of the uncertainty that come from not knowing the omegas.
_FAR_FROM_CLASS = 0.03
"""The doubt is 1 when 1/nu is this far from that of its class: the class's omegas may not hold yet."""
_FAST_DRIFT = 0.08
"""Without a known class, the doubt is 1 when 1/nu changes this fast with ln(width)."""
_DOUBT_WITH_CLASS = (0.05, 2.0)
"""The least and the greatest doubt where the universality class is known."""
_DOUBT_WITHOUT_CLASS = (0.35, 1.0)
"""The least and the greatest doubt for a continuous transition of no known class."""

# The uncertainty. The *drift* of a fit is its change with ln(width).
_DRIFT_AHEAD = (0.06, 0.2)
"""The range of ln(width) over which a fit is expected to keep its last drift, at a doubt of 0 and of 1."""
_EARLIER_DRIFT_SHARE = 0.5
"""A fit may be at a turning point, so its drift counts as at least this share of its earlier drift, after decay."""
_SHORTER_FIT_SHARE = 0.15
"""The share in place of `_EARLIER_DRIFT_SHARE` if the earlier drift involved a fit that lacked terms."""
_DRIFT_DECAY = 8
"""The drift of a good fit falls with this power of the width."""
_LAST_TERM_SHARE = 0.1
"""This share of the change that the last term of a fit made is added to the uncertainty."""
_RANGE_SHARE = 0.1
"""This share of the range of the crossings is added to the uncertainty, if there are too few for a full fit."""
_RUNAWAY_STEPS = 3
"""The fits run away if their drift grows over this many widths."""
_RUNAWAY_SHARE = 0.05
"""A growing drift of the fits counts if it is this share of that of the crossings. A smaller one is a turning point."""
_RUNAWAY_DRIFT = 3e-6
"""A growing drift of the fits counts only above this fraction of beta. A smaller one may be noise."""
_NOISE = 1e-8
"""The relative error of a fit that the errors of the eigenvalues cause."""


class Limit(NamedTuple):
    """beta_c at infinite width, and its uncertainty."""

    beta: float
    uncertainty: float
    runs_away: bool = False
    """Whether the fits move ever faster as the strips widen. The uncertainty then means nothing."""

    @property
    def relative_uncertainty(self) -> float:
        return self.uncertainty / abs(self.beta)


def extrapolated(crossings: Sequence[Crossing], exponents: Exponents) -> Limit:
    """The limit of the crossings at infinite width, from the best fit.

    Its uncertainty adds in quadrature how the fit changes with the widths, the omegas and their number.
    """
    known = exponents.universality
    y = known.thermal_exponent if known else exponents.thermal.last
    omega = known.correction_exponent if known else _ashkin_teller_correction(exponents.thermal.limit)
    terms = min(_TERMS, len(crossings) - 1)
    fit: Fit = partial(power_fit, y=y, powers=_powers(omega, terms))
    if exponents.kind == FIRST_ORDER:
        return _first_order_limit(crossings, fit)

    beta = fit(crossings)
    doubt = _doubt(exponents) if terms == _TERMS else max(_doubt(exponents), 1)
    rival_omega = omega - max(omega / 2, _RIVAL_SHIFT)
    from_widths = np.interp(doubt, (0, 1), _DRIFT_AHEAD) * _drift(fit, crossings)
    rival: Fit = partial(power_fit, y=y, powers=_powers(rival_omega, terms))
    from_omega = doubt * _disagreement(fit, rival, crossings)
    from_terms = doubt * _LAST_TERM_SHARE * (beta - power_fit(crossings, y, _powers(omega, terms - 1)))
    betas = [crossing.beta for crossing in crossings]
    from_missing_terms = _RANGE_SHARE * np.ptp(betas) if terms < _TERMS else 0.0
    uncertainty = math.hypot(from_widths, from_omega, from_terms, from_missing_terms, _NOISE * beta)
    return Limit(beta, uncertainty, _runs_away(crossings, y, omega))


def _first_order_limit(crossings: Sequence[Crossing], rival: Fit) -> Limit:
    """The limit at a first-order transition: the geometric fit, checked against a `rival` with powers.

    Where the crossings converge fast, their last step bounds the error.
    """
    beta = _geometric_fit(crossings)
    from_fits = math.hypot(_DRIFT_AHEAD[-1] * _drift(_geometric_fit, crossings), beta - rival(crossings))
    bound = max(abs(crossings[-1].beta - crossings[-2].beta), abs(beta - crossings[-1].beta))
    return Limit(beta, math.hypot(min(from_fits, bound), _NOISE * beta))


def power_fit(crossings: Sequence[Crossing], y: float, powers: Sequence[float]) -> float:
    """beta_c of the curve through the last crossings that has these omegas, or as many of them as the crossings fix."""
    used = crossings[-len(powers) - 1 :]
    narrow = np.array([crossing.narrow for crossing in used]) / used[-1].wide
    wide = np.array([crossing.wide for crossing in used]) / used[-1].wide
    step = np.log(wide / narrow)
    # (L^-omega - M^-omega) / omega, written so that omega = 0 gives a logarithm
    columns = [wide**-power * step * exprel(power * step) / (wide**y - narrow**y) for power in powers[: len(used) - 1]]
    matrix = np.column_stack([np.ones(len(used)), *columns])
    return float(np.linalg.solve(matrix, [crossing.beta for crossing in used])[0])


def _geometric_fit(crossings: Sequence[Crossing]) -> float:
    """beta_c of a first-order transition, from which a crossing's distance is proportional to 1 / slope."""
    before, last = crossings[-2:]
    return last.beta + (last.beta - before.beta) / (last.wide_slope / before.wide_slope - 1)


def _disagreement(fit: Fit, rival: Fit, crossings: Sequence[Crossing]) -> float:
    """The difference between two fits.

    They may just be passing each other, so it is at least their difference one crossing earlier, times the `_decay`.
    """
    difference = abs(fit(crossings) - rival(crossings))
    if len(crossings) <= _TERMS + 1:
        return difference
    before = abs(fit(crossings[:-1]) - rival(crossings[:-1]))
    return max(difference, before * _decay(crossings))


def _decay(crossings: Sequence[Crossing]) -> float:
    """The factor by which the error of a good fit falls as the last crossing is added."""
    return (crossings[-2].width / crossings[-1].width) ** _DRIFT_DECAY


def _drift(fit: Fit, crossings: Sequence[Crossing]) -> float:
    """The size of a fit's change with ln(width) as the last crossing was added.

    The fit may be at a turning point, so this is at least a share of the change before, times the `_decay`.
    """
    drift = abs(_last_drift(fit, crossings))
    if len(crossings) <= _TERMS:
        return drift
    share = _EARLIER_DRIFT_SHARE if len(crossings) > _TERMS + 1 else _SHORTER_FIT_SHARE
    return max(drift, share * _decay(crossings) * abs(_last_drift(fit, crossings[:-1])))


def _last_drift(fit: Fit, crossings: Sequence[Crossing]) -> float:
    """The change of a fit with ln(width) as the last crossing was added, with its sign."""
    return (fit(crossings) - fit(crossings[:-1])) / math.log(crossings[-1].width / crossings[-2].width)


def _runs_away(crossings: Sequence[Crossing], y: float, omega: float) -> bool:
    """Whether the drift grows, as a weak but relevant term makes it do: the coupling of two layers, or a small field.

    Such a term moves the transition far more than it has moved the crossings so far.
    """
    terms = min(_TERMS, len(crossings) - _RUNAWAY_STEPS - 1)
    if terms < 0:
        return False
    fit = partial(power_fit, y=y, powers=_powers(omega, terms))
    counts = range(len(crossings) - _RUNAWAY_STEPS + 1, len(crossings) + 1)
    drifts = np.array([_last_drift(fit, crossings[:count]) for count in counts])
    of_crossings = max(abs(_last_drift(lambda some: some[-1].beta, crossings[:count])) for count in counts)
    least = max(_RUNAWAY_SHARE * of_crossings, _RUNAWAY_DRIFT * crossings[-1].beta)
    forward = drifts * np.sign(drifts[-1])
    return bool(forward[0] > least and (np.diff(forward) > 0).all())


def _powers(omega: float, terms: int) -> list[float]:
    """The omegas of a fit: the model's own, and then the lattice's."""
    return [omega, *(power for power in _LATTICE_POWERS if power > omega)][:terms]


def _doubt(exponents: Exponents) -> float:
    """The doubt in the omegas: near 0 once 1/nu is that of a known class, and 1 or more while it is far or drifts."""
    if exponents.kind is None:
        return 1.0
    if exponents.universality is None:
        return float(np.clip(abs(exponents.thermal.drift) / _FAST_DRIFT, *_DOUBT_WITHOUT_CLASS))
    distance = abs(exponents.thermal.last - exponents.universality.thermal_exponent)
    return float(np.clip((distance / _FAR_FROM_CLASS) ** 2, *_DOUBT_WITH_CLASS))


def _ashkin_teller_correction(y: float) -> float:
    """omega on the line of the Ashkin-Teller and eight-vertex models, where exponents vary, at the point with this y.

    If the energy has the dimension x = 2 - y, the leading irrelevant operators have 4 x and 4 / x (Kadanoff and Brown,
    Ann. Phys. 121, 318 (1979)). Past the end of the line, as for weak first-order transitions, they are marginal.
    """
    x = max(2 - y, 1 / 2)
    return min(max(min(4 * x, 4 / x) - 2, 0), _LARGEST_MODEL_POWER)
