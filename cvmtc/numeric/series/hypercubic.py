"""The critical point of the hypercubic lattice in any dimension above four, from the series of a few low ones.

Only graphs with no bridge contribute to 1 / chi beyond its first order. One of n bonds spans at most n / 2 dimensions,
so that coefficient is a polynomial in d of that degree, which its values at d = 0, 1, ..., n / 2 fix.
"""

from __future__ import annotations

import math
from itertools import islice

import numpy as np
from numpy.polynomial import polynomial as poly

from cvmtc.arrays import Array
from cvmtc.lattices.hypercubic import hypercubic_net
from cvmtc.numeric.failures import root_between
from cvmtc.numeric.jit import Workers
from cvmtc.numeric.series.approximants import power
from cvmtc.numeric.series.high_temperature import susceptibility_series
from cvmtc.numeric.series.singularity import Estimate, Singularity

LEAST_DIM = 5
"""The lowest dimension in which gamma = 1 with no logarithm, so that 1 / chi has a simple zero."""
ORDERS = (9, 11)
"""The highest orders that series in four and in five dimensions fix. The next needs six, whose box is too large."""
_GIRTH = 4
"""The number of bonds in the shortest loop, a square."""
_BRACKET = (0.9, 1.25)
"""The range in which 2 d tanh(beta_c) is sought. It falls from 1.14 in five dimensions to 1."""
_ROUNDING = 1e-14
"""The relative accuracy of a root."""


def inverse_susceptibility(dim: int, order: int, workers: Workers) -> Array:
    """The coefficients of 1 / chi in 2 d tanh(beta J), by Newton's interpolation in d from the low dimensions."""
    known = [np.eye(order + 1)[0]]  # a single spin, in no dimensions
    for low in range(1, min(order // 2, dim) + 1):
        orders = susceptibility_series(hypercubic_net(low), np.ones(1), np.zeros(low), {0: 1.0}, _GIRTH, workers)
        series, _ = next(islice(orders, order - 1, None))
        known.append(np.rint(power(series, -1)))  # in tanh(beta J), the coefficients are whole numbers
    terms = [float(math.comb(dim, k)) * np.diff(known, k, axis=0)[0] for k in range(len(known))]
    return np.asarray(np.sum(terms, axis=0) / (2.0 * dim) ** np.arange(order + 1))


def locate_zero(inverse: Array, dim: int) -> Singularity:
    """The zero of 1 / chi cut at order n, extrapolated from n - 2 and n with an error that falls as n^(1 - d/2).

    The uncertainty adds in quadrature half the difference between the last odd and even orders, and the last change.
    """

    def cut_at(order: int) -> float:
        root = root_between(lambda x: float(poly.polyval(x, inverse[: order + 1])), *_BRACKET, _ROUNDING)
        return math.atanh(root / (2 * dim))

    def extrapolated(order: int) -> float:
        ratio = ((order - 2) / order) ** (dim / 2 - 1)
        return cut_at(order) + (cut_at(order) - cut_at(order - 2)) * float(ratio / (1 - ratio))

    orders = range(len(inverse) - 3, len(inverse))
    earlier, other_parity, beta = betas = [extrapolated(order) for order in orders]
    uncertainty = math.hypot((beta - other_parity) / 2, beta - earlier, _ROUNDING * beta)
    estimates = [Estimate("zero of 1 / chi", *pair) for pair in zip(orders, betas, strict=True)]
    return Singularity(beta, uncertainty, estimates)
