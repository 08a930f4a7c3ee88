"""Finite-size scaling: from several sizes to the transition of the infinite lattice, and its uncertainty.

At beta_c, a dimensionless quantity R of a sample of length L tends to a limit that depends only on the universality
class and on the sample's shape:

    R_L(beta_c) = R* + b1 x + b2 x^2 + b3 x^3,    x = (L / L_1)^-omega,

where L_1 is the smallest length. R is Binder's ratio, or the distance of a peak from beta in units of its width. Each
size gives R and its slope near beta_c, which makes the equation linear in the unknowns beta_c, R* and b.

A few sizes cannot fix all of these. So each has a prior, as in constrained curve fitting (Lepage et al., Nucl. Phys. B
Proc. Suppl. 106, 12 (2002)), and the uncertainty of beta_c includes the corrections that the sizes do not resolve.
Fits with narrow and with wide priors are averaged by their evidence (Jay and Neil, Phys. Rev. D 103, 114502 (2021)), so
data that contradict a narrow prior overrule it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.geometry import Shape
from cvmtc.numeric.monte_carlo.sizes import Curve, Noisy, Size

_CORRECTIONS = 3
"""The number of powers of x in the fit."""
_PRIOR_OF_BETA = 0.3
"""The width of the prior of beta_c, relative to the first guess. It is so wide that it has no effect."""
_NONLINEARITY = 0.5
"""Where R is extrapolated from the end of a window, this share of the change is added to its error."""
_ITERATIONS = 4
"""Binder's ratio is linearized about the last estimate of beta_c this many times."""


class Point(NamedTuple):
    """R of one size at a beta."""

    size: Size
    length: float
    value: float
    error: float
    """The statistical error."""
    systematic: float
    """The error from a shape that does not fit the order, or from a beta outside the window."""
    slope: float
    """dR / d beta."""


class Limit(NamedTuple):
    """A prior of R*."""

    mean: float
    width: float
    probability: float = 1.0


@dataclass(frozen=True)
class Priors:
    """What is assumed before the fit. Each combination of a limit, an amplitude and a scatter is one fit."""

    limits: tuple[Limit, ...]
    amplitudes: tuple[float, ...]
    """The expected sizes of the b."""
    scatters: tuple[float, ...]
    """The scatter of R between sizes beyond its statistical error, as where they fit an order unequally well."""
    omega: float
    misfit: Callable[[Shape], float]
    """By how many roundings a shape that does not fit the order may move its transition."""


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimate of beta_c, averaged over the priors, with the data that gave it."""

    beta: float
    uncertainty: float
    points: tuple[Point, ...]
    priors: Priors
    weights: Array
    """The posterior probability of each combination of the priors."""
    unresolved: float = 0.0
    """The part of the uncertainty that the fit knows nothing of. It shrinks with the largest size's rounding."""

    def with_unresolved(self, error: float) -> Fit:
        """This fit, with a further error added in quadrature."""
        return replace(
            self, uncertainty=math.hypot(self.uncertainty, error), unresolved=math.hypot(self.unresolved, error)
        )

    def variance_with(self, points: Sequence[Point]) -> float:
        """The variance of beta_c if the data had these lengths, errors and slopes. It tells what is worth running."""
        unresolved = self.unresolved * self.points[-1].slope / points[-1].slope
        return float(self.weights @ _fits(points, self.priors, self.beta)[1]) + unresolved**2


def _fits(points: Sequence[Point], priors: Priors, beta: float) -> Array:
    """(3, combinations): beta_c - beta, its variance, and the logarithm of the evidence. The points are at `beta`."""
    lengths, values, errors, systematics, slopes = np.array([point[1:] for point in points]).T
    powers = (lengths[:, None] / lengths.min()) ** (-priors.omega * np.arange(1, _CORRECTIONS + 1))
    rows = []
    for limit, amplitude, scatter in product(priors.limits, priors.amplitudes, priors.scatters):
        covariance = (
            limit.width**2 + amplitude**2 * powers @ powers.T + np.diag(errors**2 + systematics**2 + scatter**2)
        )
        residuals = limit.mean - values
        weighted_slopes, weighted_residuals = np.linalg.solve(covariance, np.column_stack([slopes, residuals])).T
        variance = 1 / (slopes @ weighted_slopes + (_PRIOR_OF_BETA * beta) ** -2)
        shift = variance * residuals @ weighted_slopes
        chi_squared = residuals @ weighted_residuals - shift**2 / variance
        log_volume = np.linalg.slogdet(covariance)[1] - math.log(variance)
        rows.append((shift, variance, math.log(limit.probability) - (chi_squared + log_volume) / 2))
    return np.array(rows).T


def _averaged(points: Sequence[Point], priors: Priors, beta: float) -> Fit:
    """The average of the fits by their evidence. Their spread joins the uncertainty."""
    shifts, variances, log_evidence = _fits(points, priors, beta)
    weights = softmax(log_evidence)
    shift = float(weights @ shifts)
    uncertainty = math.sqrt(weights @ (variances + (shifts - shift) ** 2))
    return Fit(beta + shift, uncertainty, tuple(points), priors, weights)


def fit_peaks(sizes: Sequence[Size], curve: Curve, priors: Priors) -> Fit | None:
    """The fit of R = (beta of the curve's peak - beta) / rounding. None if no size has the peak in its window."""
    peaks = [(size, peak) for size in sizes if (peak := size.peak(curve)).error < math.inf]
    if not peaks:
        return None
    beta = peaks[-1][1].value
    points = []
    for size, peak in peaks:
        rounding = size.rounding(peak.value)
        value, error = (peak.value - beta) / rounding, peak.error / rounding
        points.append(Point(size, size.length, value, error, priors.misfit(size.shape), -1 / rounding))
    return _averaged(points, priors, beta)


def fit_binder(sizes: Sequence[Size], priors: Priors, beta: float) -> Fit | None:
    """The fit of Binder's ratio, starting from a guess of beta_c. None if no size's ratio falls there."""
    fit = None
    for _ in range(_ITERATIONS):
        points = [point for size in sizes if (point := _binder_point(size, priors, beta)).slope < 0]
        if not points:
            return None
        fit = _averaged(points, priors, beta)
        beta = fit.beta
    return fit


def _binder_point(size: Size, priors: Priors, beta: float) -> Point:
    """Binder's ratio of a size at a beta. Beyond the window it is continued as a straight line."""
    inside = size.clipped(beta)
    ratio = Noisy.of_jackknife(size.binder(inside))
    slope = size.binder_slope(inside)
    change = slope * (beta - inside)
    systematic = math.hypot(_NONLINEARITY * change, slope * size.rounding(inside) * priors.misfit(size.shape))
    return Point(size, size.length, ratio.value + change, ratio.error, systematic, slope)


def growth_exponent(small: Size, large: Size, before: Array, after: Array) -> Noisy:
    """The power of the length by which a positive quantity grows, from its jackknife values on two sizes."""
    first, second = (Noisy.of_jackknife(np.log(abs(values))) for values in (before, after))
    log_ratio = math.log(large.length / small.length)
    return Noisy((second.value - first.value) / log_ratio, math.hypot(first.error, second.error) / log_ratio)
