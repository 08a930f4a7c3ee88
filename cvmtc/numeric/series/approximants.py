"""Where a series f(x) ~ (1 - x/x_c)^-gamma is singular, by several families of approximants.

Each family takes the coefficients, scaled so that x_c is near 1, and returns one estimate of x_c for each of its
approximants that uses them all: NaN where that has no real singularity nearby. The methods are the standard ones of
series analysis; A. J. Guttmann reviews them in Phase Transitions and Critical Phenomena, volume 13 (1989).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.polynomial import polynomial as poly
from scipy.special import binom

from cvmtc.arrays import Array

_WINDOW = 0.25
"""Only a singularity within this fraction of the first guess can be the physical one."""
_REAL = 1e-9
"""A root whose imaginary part is smaller than this counts as real."""
_SPURIOUS = 0.05
"""A pole whose amplitude is smaller than this is spurious: a zero beside it nearly cancels it."""
_FIRST_STEP = 1e-3
"""The first step of the secant method that tunes x_c: about the error of the first guess."""
_TUNED = 1e-7
"""The secant method has converged once a step is this small, far below the scatter of the approximants."""
_MAX_STEPS = 15
"""If the secant method takes more steps than this, there is no root nearby."""


def power(series: Array, exponent: float) -> Array:
    """f^exponent, for a series f that starts with 1 (J. C. P. Miller's recurrence)."""
    result = np.ones(len(series))
    for n in range(1, len(series)):
        k = np.arange(1, n + 1)
        result[n] = ((exponent + 1) * k - n) * series[k] @ result[n - k] / n
    return result


def compose(outer: Array, inner: Array) -> Array:
    """The series of outer(inner(x)), where inner(0) = 0."""
    result = np.zeros(len(outer))
    for coefficient in outer[::-1]:
        result = np.convolve(result, inner)[: len(outer)]
        result[0] += coefficient
    return result


def _log_derivative(series: Array) -> Array:
    """f' / f, which has one coefficient fewer."""
    return np.convolve(poly.polyder(series), power(series, -1))[: len(series) - 1]


def _times_powers(series: Array, count: int) -> Array:
    """A matrix whose column j has the coefficients of x^j f(x), for j below `count`."""
    return np.column_stack([np.pad(series, (j, 0))[: len(series)] for j in range(count)])


def _pade(series: Array, poles: int) -> tuple[Array, Array]:
    """The numerator and the denominator of the Pade approximant with this many poles that uses every coefficient."""
    top = len(series) - poles
    columns = _times_powers(series, poles + 1)
    denominator = np.append(1, np.linalg.lstsq(columns[top:, 1:], -series[top:])[0])
    return columns[:top] @ denominator, denominator


def _near_diagonal(terms: int) -> range:
    """The numbers of poles that give numerator and denominator about equal degrees. Those converge best."""
    return range(max(1, (terms - 1) // 2 - 1), min((terms - 1) // 2 + 3, terms - 1))


def _positive_roots(polynomial: Array) -> Array:
    roots = poly.polyroots(polynomial)
    return np.asarray(roots[(abs(roots.imag) < _REAL) & (roots.real > 0)].real)


def _root_near_one(polynomial: Array) -> float:
    """The real root nearest to 1; NaN if there is none within the window."""
    roots = _positive_roots(polynomial)
    return float(min(roots[abs(roots - 1) < _WINDOW], key=lambda root: abs(root - 1), default=math.nan))


def first_pole(series: Array, gamma: float) -> float:
    """A first guess at x_c, for a series that has not been scaled.

    It is the median, over Pade approximants of f^(1/gamma) at the last four orders, of the first positive pole.
    """
    scale = 1 / max(abs(series[1:]) ** (1 / np.arange(1, len(series))))
    root = power(series * scale ** np.arange(len(series)), 1 / gamma)
    firsts = []
    for terms in range(len(root) - 3, len(root) + 1):
        for numerator, denominator in (_pade(root[:terms], count) for count in _near_diagonal(terms)):
            poles = _positive_roots(denominator)
            amplitudes = -poly.polyval(poles, numerator) / poly.polyval(poles, poly.polyder(denominator)) / poles
            firsts.append(poles[amplitudes > _SPURIOUS].min(initial=np.inf))
    return float(scale * np.median(firsts))


def biased_pade(series: Array, gamma: float) -> list[float]:
    """The poles of Pade approximants of f^(1/gamma), which has a simple pole at x_c."""
    root = power(series, 1 / gamma)
    return [_root_near_one(_pade(root, poles)[1]) for poles in _near_diagonal(len(root))]


def unbiased_pade(series: Array, gamma: float) -> list[float]:
    """The poles of Pade approximants of f'/f, which has a simple pole at x_c whatever gamma is."""
    slope = _log_derivative(series)
    return [_root_near_one(_pade(slope, poles)[1]) for poles in _near_diagonal(len(slope))]


def differential(series: Array, gamma: float, order: int) -> list[float]:
    """Differential approximants of the first or second `order`, biased to the exponent gamma.

    The series is fitted to sum_k Q_k(x) (x d/dx)^k f = P(x), with polynomials Q and P. That allows a regular
    background, and for order 2 a second power too. The solution is singular at a root of the last polynomial Q_m, with
    the exponent gamma if Q_(m-1) = (gamma + m - 1) x Q_m' there.

    The degrees are chosen so that two independent equations fit. Some mix of them meets both conditions where a 2 x 2
    determinant vanishes, and that gives x_c.
    """
    derivatives = [series * np.arange(len(series)) ** k for k in range(order + 1)]

    def conditions(polynomials: list[Array]) -> tuple[Array, Array]:
        """The two polynomials that must vanish at x_c."""
        last, before = polynomials[-1], polynomials[-2]
        return last, poly.polysub(before, (gamma + order - 1) * poly.polymulx(poly.polyder(last)))

    estimates = []
    for terms_of_P, extra_in_Q0 in product(range(4), (-1, 0, 1)):
        unknowns = len(series) + 2 - terms_of_P
        sizes = [unknowns // (order + 1)] * order
        sizes[0] += extra_in_Q0
        sizes.append(unknowns - sum(sizes))
        if min(sizes) < 2:
            continue
        matrix = np.hstack(list(map(_times_powers, derivatives, sizes)))[terms_of_P:]  # P absorbs the first orders
        null_vectors = np.linalg.svd(matrix).Vh[-2:]
        (a, b), (c, d) = (conditions(np.split(vector, np.cumsum(sizes)[:-1])) for vector in null_vectors)
        estimates.append(_root_near_one(poly.polysub(poly.polymul(a, d), poly.polymul(b, c))))
    return estimates


def confluent(series: Array, gamma: float, theta: float) -> list[float]:
    """Pade approximants in Roskies' variable y = 1 - (1 - x/x_c)^theta, which makes the leading correction regular.

    x_c is tuned by the secant method, until the approximant of theta (1 - y) d ln f / dy equals gamma at y = 1.
    """
    n = np.arange(len(series))
    x_of_y = np.where(n > 0, -binom(1 / theta, n) * (-1.0) ** n, 0)

    def mismatch(poles: int, x_c: float) -> float:
        exponent = np.convolve(_log_derivative(compose(series, x_c * x_of_y)), [theta, -theta])[:-1]
        numerator, denominator = _pade(exponent, poles)
        return float(numerator.sum() / denominator.sum() - gamma)

    def tune(poles: int) -> float:
        function = partial(mismatch, poles)
        before, now = 1.0, 1 + _FIRST_STEP
        value = function(before)
        for _ in range(_MAX_STEPS):
            previous, value = value, function(now)
            before, now = now, now - value * (now - before) / (value - previous or math.nan)
            if not abs(now - 1) < _WINDOW or abs(now - before) < _TUNED:
                break
        return now if abs(now - before) < _TUNED else math.nan

    return [tune(poles) for poles in _near_diagonal(len(series) - 1)]


def power_fit(series: Array, exponents: Sequence[float], mirrored: Sequence[float] = (), stretch: float = 0) -> float:
    """x_c such that the last coefficients are those of a sum of powers of 1 - x/x_c, and `mirrored` ones of 1 + x/x_c.

    A `stretch` b first changes the variable to (1 + b) x / (1 + b x), which moves all other singularities away.
    """
    n = np.arange(len(series))
    if stretch:
        series = compose(series, np.where(n > 0, (stretch / (1 + stretch)) ** (n - 1.0) / (1 + stretch), 0))
    last = n[-len(exponents) - len(mirrored) - 1 :]
    columns = [binom(e, last) * (-1.0) ** last for e in exponents] + [binom(e, last) for e in mirrored]
    basis = np.column_stack([column / abs(column).max() for column in columns])
    # There is one coefficient more than there are powers. Times x_c^n, they must have no part outside the powers' span.
    outside = np.linalg.svd(basis).U[:, -1]
    root = _root_near_one(outside * series[last])
    return root / (1 + stretch - stretch * root)
