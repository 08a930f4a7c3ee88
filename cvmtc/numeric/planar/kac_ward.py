"""The exact critical point of a planar lattice (Kac and Ward; Cimasoni and Duminil-Copin, arXiv:1209.0951).

The free energy is the integral of ln det(1 - W(k)) over the zone, and is singular where that determinant vanishes. At
the centre and the three corners of the zone the determinant is the square of a Pfaffian, whose zeros are simple:

    Pf(A + B coth(beta J)),     with a row for each end of each bond.

A[e, f] = 1 if the ends e and f meet at a site and e leaves it at the smaller angle. B joins the two ends of a bond in
the same way, with the sign exp(i k . offset). Both hold integers, so the Pfaffian can be taken in any precision.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache, partial
from itertools import pairwise, product
from operator import itemgetter

import gmpy2
import numpy as np

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.lattices.cells import primitive
from cvmtc.lattices.connectivity import components, connected_dimension
from cvmtc.lattices.net import Net
from cvmtc.numeric.failures import root_between
from cvmtc.numeric.planar.drawing import Drawing, planar_drawing

_FINE_STEP = 1.03
"""The ratio of successive beta while it is warm, where frustration can make order come and go within a few per cent."""
_COARSE_STEP = 1.3
"""The ratio of successive beta where there is no frustration, or beyond `_WARM`."""
_UNFRUSTRATED_STEPS = 100
"""The most coarse steps without frustration. They span 11 decades, and the search ends at the one zero."""
_WARM = 4.0
"""The beta max|J| up to which steps are fine."""
_GUARD_BITS = 100
"""This many bits of precision are left after the worst cancellation."""
_WORK = 3e7
"""Cooling stops when the bits of precision, times the square of the matrix's size, pass this: about a second."""
_MAX_BITS = 30_000
"""Cooling also stops when the bits of precision alone pass this: on a small matrix the time goes into tanh."""
_FIRST_STEP = 1e-14
"""The first relative step of the secant method: about the error of the zero that doubles give."""


@dataclass(frozen=True)
class Exact:
    """The exact critical point."""

    beta: float
    """The critical beta; infinite if there is no transition."""
    checked_to: float = math.inf
    """The largest beta that was searched."""
    sharpen: Callable[[int], Decimal] | None = None
    """A function that gives beta to any number of digits; None if there is no transition."""


@lru_cache(maxsize=32)
def exact_beta(net: Net) -> Exact | None:
    """The hottest transition of any piece of the net; None unless each is finite, a chain or a planar Ising layer."""
    rank = connected_dimension(net)
    if rank < 2:
        return Exact(math.inf)
    if rank > 2 or net.as_ising is None:
        return None
    net = primitive(net.as_ising)
    drawings = [planar_drawing(net, component) for component in components(net) if component.rank == 2]
    if not all(drawings):
        return None
    zeros = [_first_zero(drawing) for drawing in drawings if drawing]
    hottest = min(zeros, key=lambda exact: exact.beta)
    return replace(hottest, checked_to=min(exact.checked_to for exact in zeros))


class _Pfaffian:
    """Pf(A + B coth(beta J)) times the product of tanh(beta J), at one k: 1 at infinite temperature, up to its sign."""

    def __init__(self, drawing: Drawing, twist: tuple[int, ...]) -> None:
        """`twist` is k / pi: 0 or 1 along each axis."""
        directions = np.concatenate([drawing.directions, -drawing.directions])  # one for each end of each bond
        angles = np.arctan2(directions[:, 1] + 0.0, directions[:, 0])  # adding zero makes -0.0 positive
        sites = drawing.ends.T.ravel()
        self.couplings = drawing.couplings * (-1) ** (drawing.offsets @ twist % 2)
        order = np.lexsort((angles, sites))  # the ends at one site are adjacent, which keeps the matrix sparse
        before = np.sign(angles - angles[:, None]).astype(int)
        self.corners = (before * (sites == sites[:, None]))[np.ix_(order, order)]
        """The matrix A."""
        self.first, self.second = np.argsort(order).reshape(2, -1)
        """The rows of each bond's two ends."""
        self.signs = np.diag(before, len(self.couplings)).tolist()
        """For each bond: 1 if its first end has the smaller angle, and else -1."""

    def bits(self, beta: float) -> int:
        """The bits needed at beta: the terms are of order 1, and can cancel to the weight of breaking every bond."""
        return _GUARD_BITS + math.ceil(2 * beta * float(abs(self.couplings).sum()) / math.log(2))

    def __call__(self, beta: float, more_bits: int = 0) -> gmpy2.mpfr:
        """The value at beta. Each coupling counts as the decimal number that it prints as."""
        with gmpy2.context(precision=self.bits(float(beta)) + more_bits):
            tanh = {J: gmpy2.tanh(gmpy2.mpfr(beta) * gmpy2.mpfr(repr(J))) for J in set(self.couplings.tolist())}
            factors = [tanh[J] for J in self.couplings.tolist()]
            matrix = self.corners.astype(object) * gmpy2.mpfr(1)
            entries = np.array([-sign / factor for sign, factor in zip(self.signs, factors, strict=True)])
            matrix[self.first, self.second] += entries
            matrix[self.second, self.first] -= entries
            return _pfaffian(matrix) * abs(math.prod(factors))


def _pfaffian(matrix: Array) -> gmpy2.mpfr:
    """The Pfaffian of an antisymmetric matrix, by eliminating two rows at a time (Parlett and Reid)."""
    result = gmpy2.mpfr(1)
    while len(matrix):
        pivot = int(abs(matrix[0]).argmax())
        if not matrix[0, pivot]:
            return gmpy2.mpfr(0)
        result *= matrix[0, pivot] * (-1) ** (pivot - 1)
        rest = np.delete(np.arange(len(matrix)), (0, pivot))
        first, second = matrix[0, rest] / matrix[0, pivot], matrix[pivot, rest]
        matrix = matrix[np.ix_(rest, rest)]
        rows, columns = np.flatnonzero(second), np.flatnonzero(first)
        update = np.outer(second[rows], first[columns])
        matrix[np.ix_(rows, columns)] += update
        matrix[np.ix_(columns, rows)] -= update.T
    return result


def _first_zero(drawing: Drawing) -> Exact:
    """Cool until one of the four Pfaffians changes sign, and locate that zero."""
    pfaffians = [_Pfaffian(drawing, twist) for twist in product((0, 1), repeat=2)]
    betas = _cooling(drawing, pfaffians[0])
    hot = [pfaffian(betas[0]) for pfaffian in pfaffians]
    for warmer, colder in pairwise(betas):
        progress.report(f"the exact solution: T = {1 / colder:.6g}")
        crossed = [pfaffian for pfaffian, value in zip(pfaffians, hot, strict=True) if pfaffian(colder) * value <= 0]
        if crossed:
            beta, first = min(((_zero(each, warmer, colder), each) for each in crossed), key=itemgetter(0))
            return Exact(beta, sharpen=partial(_sharpened, first, beta))
    return Exact(math.inf, betas[-1])


def _cooling(drawing: Drawing, pfaffian: _Pfaffian) -> list[float]:
    """The betas to visit: from mean field's, before which nothing orders, to where the precision costs too much."""
    strengths = abs(drawing.couplings)
    most_bits = min(_MAX_BITS, _WORK / len(pfaffian.corners) ** 2)
    betas = [1 / float(np.bincount(drawing.ends.ravel(), np.repeat(strengths, 2)).max())]
    if not _is_frustrated(drawing):  # there is exactly one zero
        return [betas[0] * _COARSE_STEP**n for n in range(_UNFRUSTRATED_STEPS)]
    while betas[-1] * strengths.max() < _WARM:
        betas.append(betas[-1] * _FINE_STEP)
    while pfaffian.bits(betas[-1]) < most_bits:
        betas.append(betas[-1] * _COARSE_STEP)
    return betas


def _is_frustrated(drawing: Drawing) -> bool:
    """Whether no pattern satisfies every bond, even one that changes sign from cell to cell.

    Each bond is a linear equation modulo 2. Its unknowns say whether each site is down, and whether the pattern changes
    sign along either axis. Gaussian elimination reaches 0 = 1 exactly if there is no solution.
    """
    sites = len(drawing.points)
    bonds = zip(drawing.ends.tolist(), drawing.offsets.tolist(), drawing.couplings.tolist(), strict=True)
    reduced: list[int] = []
    for (a, b), (x, y), J in bonds:
        unknowns = (1 << a) ^ (1 << b) ^ ((x % 2) << sites) ^ ((y % 2) << (sites + 1))
        row = (unknowns << 1) | (J < 0)  # the lowest bit is the right-hand side
        for other in reduced:
            row = min(row, row ^ other)  # this clears the highest bit of the other row
        if row:
            reduced.append(row)
    return 1 in reduced


def _zero(pfaffian: _Pfaffian, warmer: float, colder: float) -> float:
    """The zero of a Pfaffian between two values of beta, to the accuracy of a double."""
    scale = abs(pfaffian(warmer))
    return root_between(lambda beta: float(pfaffian(beta) / scale), warmer, colder, float(np.finfo(float).eps))


def _sharpened(pfaffian: _Pfaffian, beta: float, digits: int) -> Decimal:
    """A zero to many digits, by the secant method."""
    bits = math.ceil(digits * math.log2(10))
    with gmpy2.context(precision=bits + _GUARD_BITS):
        before, now = gmpy2.mpfr(beta), gmpy2.mpfr(beta) * (1 + _FIRST_STEP)
        value = pfaffian(before, bits)
        while abs(now - before) > now * gmpy2.mpfr(2) ** -bits:
            previous, value = value, pfaffian(now, bits)
            before, now = now, now - value * (now - before) / (value - previous)
        return Decimal(f"{now:.{digits}g}")
