"""All the batches of one size, as curves against beta with their statistical errors.

The ladders are independent simulations, so an error is that of the jackknife that leaves out one ladder at a time. It
holds the autocorrelation and, under disorder, the spread between samples.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.batches import Measured
from cvmtc.numeric.monte_carlo.geometry import Shape

_SLOWEST = 1 / 12
"""A run is in equilibrium if it is measured for 12 autocorrelation times, after nearly four that are discarded."""
_FINE_POINTS = 200
"""A peak is located on this many betas."""
_SMALLEST_MEAN = 1e-100
"""It stands for a mean of zero, whose logarithm is taken."""


class Noisy(NamedTuple):
    """A value with its statistical error."""

    value: float
    error: float

    @classmethod
    def of_jackknife(cls, values: Array) -> Noisy:
        """The first of the values, with the error that the later ones give it."""
        return cls(float(values[0]), float(jackknife_error(values)))


def jackknife_error(values: Array) -> Array:
    """The error of the first row of values. Each later row is the same estimate with one ladder left out."""
    return np.asarray(values[1:].std(axis=0) * math.sqrt(len(values) - 2))


@dataclass(frozen=True, eq=False)
class Size:
    """The measurements of one shape of sample.

    Each curve returns (1 + ladders, betas): the estimate from all the ladders, and then without each of them.
    """

    shape: Shape
    sites: int
    window: tuple[float, float]
    results: tuple[Measured, ...]

    @property
    def length(self) -> float:
        """The side of a cube with as many sites."""
        return float(self.sites ** (1 / len(self.shape)))

    @property
    def work(self) -> float:
        return sum(result.work for result in self.results)

    @property
    def samples(self) -> int:
        """The number of samples of disorder."""
        return round(sum(result.weights[:, 0].sum() for result in self.results))

    @property
    def slowness(self) -> float:
        """The autocorrelation time, as a share of the measured steps."""
        return float(np.mean([result.slowness for result in self.results]))

    @property
    def is_settled(self) -> bool:
        """Whether the runs were long enough to be in equilibrium."""
        return self.slowness <= _SLOWEST

    @property
    def barrier(self) -> float:
        """ln(peak / valley) of the energy's histogram."""
        return float(np.mean([result.barrier for result in self.results]))

    @cached_property
    def _log_means(self) -> CubicSpline:
        """ln <m^2>, ln <m^4> and the logarithm of the energy's variance, as functions of beta."""
        rows = [(result.weights, result.squares, result.fourths, result.variances) for result in self.results]
        ladders: Array = np.concatenate(rows, axis=1)
        total = ladders.sum(axis=1, keepdims=True)
        weights, *sums = np.maximum(np.concatenate([total, total - ladders], axis=1), _SMALLEST_MEAN)
        return CubicSpline(np.linspace(*self.window, weights.shape[1]), np.log(sums / weights), axis=2)

    @property
    def fine_betas(self) -> Array:
        """A fine grid across the window, on which curves are searched and drawn."""
        return np.linspace(*self.window, _FINE_POINTS)

    def log_squares(self, beta: float) -> Array:
        """ln <m^2>."""
        return np.asarray(self._log_means(beta)[0])

    def binder(self, betas: Array | float) -> Array:
        """<m^4> / <m^2>^2 (Binder, Z. Phys. B 43, 119 (1981))."""
        squares, fourths, _ = self._log_means(betas)
        return np.asarray(np.exp(fourths - 2 * squares))

    def binder_slope(self, beta: float) -> float:
        """The derivative of Binder's ratio with respect to beta."""
        squares, fourths, _ = self._log_means(beta, 1)[:, 0]
        return float(self.binder(beta)[0] * (fourths - 2 * squares))

    def steepness(self, beta: float) -> Array:
        """d ln <m^2> / d beta, which grows as L^(1/nu) at a critical point."""
        return np.asarray(self._log_means(beta, 1)[0])

    def susceptibility(self, betas: Array | float) -> Array:
        """Var(m^2) / <m^2>, which is four times the variance of |m| where that is small."""
        squares, fourths, _ = self._log_means(betas)
        return np.asarray(np.exp(fourths - squares) - np.exp(squares))

    def specific_heat(self, betas: Array | float) -> Array:
        """beta^2 Var E, per site."""
        return np.asarray(np.square(betas) * np.exp(self._log_means(betas)[2]) / self.sites)

    def rounding(self, beta: float) -> float:
        """1 / sqrt(Var E): the range of beta over which this size rounds a transition off."""
        return math.exp(-self._log_means(self.clipped(beta))[2, 0] / 2)

    def clipped(self, beta: float) -> float:
        """The nearest beta within the window."""
        return min(max(beta, self.window[0]), self.window[1])

    def peak(self, curve: Curve) -> Noisy:
        """The beta of a curve's maximum. It is an end of the window if the curve is highest there."""
        betas = self.fine_betas
        values = curve(self, betas)
        top = int(values[0].argmax())
        if top in (0, len(betas) - 1):
            return Noisy(float(betas[top]), math.inf)
        before, at, after = values[:, top - 1 : top + 2].T
        curvature = before[0] + after[0] - 2 * at[0]
        return Noisy.of_jackknife(betas[top] + (betas[1] - betas[0]) * (before - after) / (2 * curvature))


Curve = Callable[[Size, Array], Array]
