"""beta_c J of the hypercubic ferromagnet by the methods of the paper's table, for many dimensions at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise
from scipy.special import i0e

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError

Formula = Callable[[Array, Array], Array]
"""A function of the paper's t = tanh(beta J + (2d - 3) U), and of the dimension d."""
_SCAN_RATIO = 1.1
"""The ratio of successive t in the search for a root. The determinant's two roots are further apart than this."""
_COLDEST_T = 0.999
"""The t at which the search ends: neither root lies beyond."""
_SERIES_RANGE = 0.1
"""Below this s, five terms of the series of I0(s) give its logarithm to rounding error."""


def first_instability(determinant: Formula, beta: Formula, dims: Array) -> Array:
    """beta(t, d) at the smallest t in (0, 1) where determinant(t, d) changes sign; infinite if it never does.

    With the plaquette's determinant this is the paper's condition det K = 0 (section IV B).
    """
    low = 0.25 / dims  # half of mean field's t, below which nothing orders
    high = low.copy()
    start = np.sign(determinant(low, dims))
    searching = np.ones(len(dims), bool)
    found = np.zeros(len(dims), bool)
    while searching.any():
        low = np.where(searching, high, low)
        high = np.where(searching, np.minimum(_SCAN_RATIO * high, (1 + high) / 2), high)
        found |= searching & (np.sign(determinant(high, dims)) != start)
        searching &= ~found & (high < _COLDEST_T)
    result = np.full(len(dims), np.inf)
    if found.any():
        root = elementwise.find_root(determinant, (low[found], high[found]), args=(dims[found],))
        if not root.success.all():
            raise NoAnswerError("not-converged", "the root of the stability determinant was not found")
        result[found] = beta(root.x, dims[found])
    return result


def mean_field(dims: Array) -> Array:
    """beta_c = 1 / (2d)."""
    return np.asarray(0.5 / dims)


def bethe(dims: Array) -> Array:
    """tanh(beta_c) = 1 / (2d - 1)."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.arctanh(1 / (2 * dims - 1)))


def watson(dims: Array) -> Array:
    """Watson's integral, d * integral over s > 0 of (exp(-s) I0(s))^d, for d > 2.

    The double-exponential substitution d s = exp(2 sinh u) tames both the peak at large d and the slow tail at d = 3.
    """
    step = 1 / 32
    total = np.zeros(len(dims))
    for u in np.arange(-4, 4.5, step):
        x = np.exp(2 * np.sinh(u))
        s = x / dims
        q = np.minimum(s, 1) ** 2 / 4  # for small s the logarithm is multiplied by a large d, so it needs its series
        series = np.log1p(q * (1 + q / 4 * (1 + q / 9 * (1 + q / 16 * (1 + q / 25))))) - s
        logarithm = np.where(s < _SERIES_RANGE, series, np.log(i0e(s)))  # of exp(-s) I0(s)
        total += np.exp(dims * logarithm) * x * 2 * np.cosh(u) * step
    return total


def loop_corrected(dims: Array) -> Array:
    """Bethe with loop corrections: tanh(beta_c) = (1 + r (r P - 1)) / n, with n = 2d - 1 and r = (n - 1) / n.

    P is Watson's integral, which diverges for d <= 2: there the result is NaN. The formula was reconstructed from the
    four values that the paper quotes from Montanari and Rizzo, not read in their paper.
    """
    result = np.full(len(dims), np.nan)
    n = 2 * dims[dims > 2] - 1
    r = (n - 1) / n
    result[dims > 2] = np.arctanh((1 + r * (r * watson(dims[dims > 2]) - 1)) / n)
    return result
