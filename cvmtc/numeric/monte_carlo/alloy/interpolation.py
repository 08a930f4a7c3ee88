"""From a few points of a phase boundary to the transition at the alloy's own composition.

Both beta_c and the magnetization are smooth functions of the field, and each is fitted by a parabola. Two points do not
fix a parabola, so its curvature has a prior, as in `scaling.py`. The uncertainty then grows away from the points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from cvmtc.arrays import TINY, Array
from cvmtc.numeric.monte_carlo.alloy.boundary import BoundaryPoint
from cvmtc.numeric.monte_carlo.sizes import Noisy

_CURVATURE_OF_BETA = 20.0
"""A large value of the boundary's (d^2 beta / dm^2) / beta at its top. The square antiferromagnet has 14."""
_CURVATURE_OF_M = 6.0
"""A large value of (d^2 m / dh^2) / (dm / dh)^2 along the boundary."""
_STRAIGHT = 1e-9
"""A parabola with a smaller curvature is a line, as that through two points is but for rounding errors."""


class _Parabola:
    """A weighted least-squares fit, whose second derivative has a Gaussian prior of width `curvature`."""

    def __init__(self, xs: Array, values: Array, errors: Array, curvature: float) -> None:
        design = np.vstack([np.vander(xs, 3, increasing=True) / errors[:, None], [0, 0, 2 / curvature]])
        self._inverse = np.linalg.pinv(design)
        self.curve = Polynomial(self._inverse @ np.append(values / errors, 0))

    def slope(self, x: float) -> float:
        return float(self.curve.deriv()(x))

    def error(self, x: float) -> float:
        return float(np.linalg.norm([1, x, x**2] @ self._inverse))


def interpolated(points: Sequence[BoundaryPoint], m: float) -> tuple[Noisy, float]:
    """The beta and the field at which the boundary through two or more points has the magnetization m."""
    fields, ms, m_errors = np.array([(point.field, point.m.value, point.m_error) for point in points]).T
    betas, beta_errors = np.array([point.beta for point in points]).T

    # The parabolas' variable is the field, shifted and scaled so that it is about the distance from m.
    line = Polynomial(np.polyfit(fields, ms - m, 1, w=1 / m_errors)[::-1])
    xs = line(fields)
    # The second term is the curvature that beta has if T_c falls linearly.
    curvature = _CURVATURE_OF_BETA * betas.mean() + 2 * (np.ptp(betas) / np.ptp(xs)) ** 2 / betas.mean()
    beta_fit = _Parabola(xs, betas, beta_errors, curvature)
    m_fit = _Parabola(xs, ms - m, m_errors, _CURVATURE_OF_M)

    roots = np.real(m_fit.curve.trim(_STRAIGHT).roots()).astype(float)
    x = float(roots[abs(roots).argmin()])
    steepness = beta_fit.slope(x) / max(abs(m_fit.slope(x)), TINY)
    error = math.hypot(beta_fit.error(x), steepness * m_fit.error(x))
    error = max(error, float(beta_errors.min()))  # the points share their errors of finite size
    (field,) = (line - x).roots()
    return Noisy(float(beta_fit.curve(x)), error), float(field)
