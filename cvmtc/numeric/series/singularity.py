"""beta_c and its uncertainty from a susceptibility series, by pooling many approximants.

Near the transition chi ~ t^-gamma (1 + a t^theta + ...), with t = 1 - beta / beta_c. Where all the exponents are known,
the last coefficients are fitted to that form. Elsewhere beta_c is the median of Pade and differential approximants.
The uncertainty is an estimate of one standard deviation, and no bound.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.series import approximants
from cvmtc.numeric.series.high_temperature import tanh_series

MIN_ORDER = 6
"""The lowest order of a series that is analysed. A shorter one has too few approximants to compare."""
UNBIASED = "unbiased Pade"
_PLAIN = "Pade"
_VARIABLES = (1.0, 0.5)
"""Every approximant is taken in x = tanh(ratio beta max|J|), for each of these ratios."""
_QUORUM = 0.4
"""At least this fraction of the approximants must find the singularity."""
_FITS_QUORUM = 0.7
"""At least this fraction of the fits of powers must find the singularity."""
_ONE_SIGMA = 0.68
"""The share of a normal distribution within one standard deviation."""
_LEAST_FIT_ORDER = 5
"""The largest fit has five amplitudes and x_c, so it needs the coefficients up to this order."""
_CORRECTION = 0.02
"""The typical relative shift of beta_c by corrections to scaling, times order^(1 + theta)."""
_NEXT_CORRECTION = 0.007
"""The typical relative shift of beta_c, times order^(1 + theta), that is left once the leading correction is fitted."""
_STRETCHED = ((3, 0.25), (3, 1.0), (4, 0.5), (4, 0.75), (4, 1.0))
"""The stretched fits, as (number of powers, stretch). A stretch spreads each power over the later ones."""
_NEGLIGIBLE_CHANGE = 2e-4
"""A fit whose beta_c changes with the order by less than this fraction gains no more weight: that can be chance."""
_ASSUMED_CHANGE = 2e-3
"""The relative change that is assumed for a fit which has no value at the earlier orders."""


@dataclass(frozen=True)
class Universality:
    """What is assumed about the critical exponents."""

    gammas: tuple[float, ...]
    """The exponent of the susceptibility; or the ends of its range, if it is not known."""
    theta: float
    """The exponent of the leading correction to scaling."""
    dim: int
    alpha: float | None = None
    """The exponent of the specific heat, where all the exponents are known well enough to fit the series with them."""


@dataclass(frozen=True)
class Estimate:
    """beta_c from one approximant, of the series cut at one order."""

    family: str
    order: int
    beta: float


@dataclass(frozen=True)
class Singularity:
    """The pooled beta_c, in units of the strongest coupling, and the estimates that went into it."""

    beta: float
    uncertainty: float
    estimates: list[Estimate]


def locate(series: Array, universality: Universality) -> Singularity:
    """The singularity of a series in tanh(beta). If gamma is known only within a range, the uncertainty covers that."""
    if universality.alpha is not None:
        fitted = _by_power_fits(series, universality, universality.alpha)
        if fitted is not None:
            return fitted
    last = len(series) - 1
    earlier = max(last * 3 // 4, 4)  # the order from which the drift is measured
    orders = range(earlier - 1, last + 1)
    with np.errstate(all="ignore"):
        by_gamma = [_estimates(series, gamma, universality, orders) for gamma in universality.gammas]
    centres, errors = zip(*(_pooled(estimates, universality, earlier, last) for estimates in by_gamma), strict=True)
    uncertainty = float(np.hypot(np.ptp(centres) / 2, max(errors)))
    finite = [estimate for estimates in by_gamma for estimate in estimates if np.isfinite(estimate.beta)]
    return Singularity(float(np.mean(centres)), uncertainty, finite)


def _pooled(estimates: list[Estimate], universality: Universality, earlier: int, last: int) -> tuple[float, float]:
    """The median of the approximants of the last two orders, all with one gamma, and its uncertainty.

    The uncertainty adds in quadrature their spread, the disagreement of the approximants that assume no exponent, the
    drift that is still to come if the error falls as order^-(1 + theta), and a typical size of that error.
    """
    biased = {estimate.family for estimate in estimates} - {UNBIASED}
    # Plain Pade approximants ignore the correction to scaling, which shifts them from three dimensions up.
    trusted = biased - {_PLAIN} if universality.dim > 2 else biased
    now, before = _betas(estimates, last, trusted), _betas(estimates, earlier, trusted)
    if np.isfinite(now).mean() < _QUORUM or not np.isfinite(before).any():
        raise NoAnswerError("not-converged", "the series shows no consistent singularity at a finite temperature")
    centre = float(np.nanmedian(now))
    spread = np.nanquantile(abs(_betas(estimates, last, biased) - centre), _ONE_SIGMA)
    unbiased = _betas(estimates, last, {UNBIASED})
    disagreement = np.nanmedian(unbiased) - centre if np.isfinite(unbiased).any() else 3 * spread
    decay = 1 + universality.theta
    drift = (centre - np.nanmedian(before)) / ((last / earlier) ** decay - 1)
    return centre, float(np.linalg.norm([spread, disagreement, drift, _CORRECTION * centre / last**decay]))


def _by_power_fits(series: Array, universality: Universality, alpha: float) -> Singularity | None:
    """The mean of fits that hold the corrections to scaling, each weighted by how little it changes with the order.

    The uncertainty adds in quadrature their spread, that change, and a typical size of the next correction. None if too
    few of them find a singularity.
    """
    (gamma,) = universality.gammas
    theta = universality.theta
    last = len(series) - 1
    powers = [-gamma, theta - gamma, 1 - gamma, 1 + theta - gamma]
    fit = approximants.power_fit
    fits: list[tuple[str, Callable[[Array], float]]] = [
        ("powers", partial(fit, exponents=powers[:3])),
        # A bipartite lattice has the singularity of the antiferromagnet's energy at -x_c.
        ("powers, mirrored", partial(fit, exponents=powers[:3], mirrored=[1 - alpha, 2 - alpha])),
        *(("powers, stretched", partial(fit, exponents=powers[:count], stretch=b)) for count, b in _STRETCHED),
        ("confluent Pade", lambda part: _median(approximants.confluent(part, gamma, theta))),
    ]
    scale = _first_guess(series, gamma)
    scaled = series * scale ** np.arange(len(series))
    orders = range(last - 3, last + 1)
    with np.errstate(all="ignore"):
        roots = [[call(scaled[: n + 1]) if n >= _LEAST_FIT_ORDER else np.nan for n in orders] for _, call in fits]
        betas = np.arctanh(scale * np.array(roots))  # (fits, orders)

    # Orders are taken in pairs, since odd and even ones differ systematically.
    before, now = betas[:, :2].mean(axis=1), betas[:, 2:].mean(axis=1)
    odd_even = abs(betas[:, 3] - betas[:, 2]) / 2
    changes = np.nan_to_num(abs(now - before), nan=_ASSUMED_CHANGE * scale) + odd_even
    is_found = np.isfinite(changes)
    if is_found.mean() < _FITS_QUORUM:
        return None
    now, changes = now[is_found], changes[is_found]
    weights = 1 / (changes**2 + (_NEGLIGIBLE_CHANGE * scale) ** 2) ** 2
    centre = float(np.average(now, weights=weights))
    scatter = np.average((now - centre) ** 2 + changes**2, weights=weights)
    uncertainty = float(np.sqrt(scatter + (_NEXT_CORRECTION * centre / last ** (1 + theta)) ** 2))
    estimates = [
        Estimate(name, order, beta)
        for (name, _), row in zip(fits, betas.tolist(), strict=True)
        for order, beta in zip(orders, row, strict=True)
        if np.isfinite(beta)
    ]
    return Singularity(centre, uncertainty, estimates)


def _median(values: list[float]) -> float:
    """The median of the finite values; NaN if there are none."""
    finite = [value for value in values if np.isfinite(value)]
    return float(np.median(finite)) if finite else np.nan


def _first_guess(series: Array, gamma: float) -> float:
    """A rough tanh(beta_c), by which the series is scaled."""
    guess = approximants.first_pole(series, gamma)
    if not guess < 1:
        raise NoAnswerError("not-converged", "the series shows no singularity at a finite temperature")
    return guess


def _betas(estimates: list[Estimate], order: int, families: set[str]) -> Array:
    """The beta_c of some families of approximants, at this order and the one before."""
    return np.array([e.beta for e in estimates if order - 1 <= e.order <= order and e.family in families])


def _estimates(series: Array, gamma: float, universality: Universality, orders: range) -> list[Estimate]:
    """beta_c from every approximant of every family, at each order and in each variable; NaN where one finds none."""
    families: dict[str, Callable[[Array, float], list[float]]] = {
        _PLAIN: approximants.biased_pade,
        "first-order differential": partial(approximants.differential, order=1),
        "second-order differential": partial(approximants.differential, order=2),
        UNBIASED: approximants.unbiased_pade,
    }
    if universality.dim == 3:
        families["confluent Pade"] = partial(approximants.confluent, theta=universality.theta)
    guess, estimates = _first_guess(series, gamma), []
    for ratio in _VARIABLES:
        scale = np.tanh(ratio * np.arctanh(guess))
        scaled = approximants.compose(series, tanh_series(1 / ratio, len(series) - 1)) * scale ** np.arange(len(series))
        for order, (name, family) in product(orders, families.items()):
            betas = np.arctanh(scale * np.array(family(scaled[: order + 1], gamma))) / ratio
            estimates += [Estimate(name, order, beta) for beta in betas.tolist()]
    return estimates
