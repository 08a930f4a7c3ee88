"""One strip, and the gaps ln(lambda_0 / |lambda|) of its transfer matrix: the inverse correlation lengths, in rows."""

from __future__ import annotations

import math

import numpy as np

from cvmtc.arrays import TINY, Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.strips.arnoldi import BASIS_SIZE, leading_eigenpairs
from cvmtc.numeric.strips.elimination import elimination_of
from cvmtc.numeric.strips.machine import Machine
from cvmtc.numeric.strips.momentum import Orbits
from cvmtc.numeric.strips.rows import Rows
from cvmtc.numeric.strips.transfer import TransferMatrix

SMALLEST_GAP = 1e-12
"""The smallest gap that is reported. A smaller one is lost in the error of the eigenvalues."""
_TOLERANCE = 2e-12
"""The accuracy of the eigenvectors. The fits to the crossings magnify an error a thousand times."""
_ROUGH_TOLERANCE = 1e-6
"""The accuracy of the eigenvectors for the gaps of other momenta, which only give an exponent."""
_BALANCED = 4.0
"""A matrix is balanced once its row sums are within this factor of each other."""
_BALANCING_STEPS = 30
"""The most steps of the power method that balance the matrix at one temperature."""
_NEGLIGIBLE = 1e-200
"""The least entry of the diagonal D. A state with less weight cannot matter, within `_LARGEST_LOG_FACTOR`."""
_LARGEST_LOG_FACTOR = 200.0
"""The most that frustration may cost the likeliest states, as beta times a row's energy, before weights underflow."""
_NOISE = 1e-3
"""The share of random numbers in a start from the last temperature, in case another eigenvalue has overtaken."""


class Strip:
    """A strip whose width is a multiple of the order's period. It starts each temperature from the last.

    At low temperature the entries of an eigenvector span hundreds of orders of magnitude, and the small ones matter.
    So the iteration is on D^-1 T D, with a diagonal D near the leading eigenvector. That has the eigenvalues of T, and
    is nearly a stochastic matrix.
    """

    def __init__(self, rows: Rows, width: int, period: int, machine: Machine) -> None:
        self.width = width
        self.gaps: dict[float, float] = {}
        """The smallest gap at each inverse temperature so far."""
        self._machine = machine
        elimination = elimination_of(rows, width)
        machine.charge(elimination.table_bytes)  # building a byte takes about as long as a multiplication
        self._plan = elimination.plan()
        self._orbits = Orbits(self._plan, rows.column_states**period, width // period)
        self._diagonal = np.ones(len(self._orbits))
        self._second = self._noise()
        """The second eigenvector, in the balanced basis."""

    @property
    def work(self) -> int:
        """The work of one product with the transfer matrix."""
        return self._plan.work

    def scaled_gap(self, beta: float) -> float:
        """The width times the smallest gap. At a critical point it does not depend on the width."""
        if beta not in self.gaps:
            self.gaps[beta] = self._smallest_gap(beta)
        return self.width * self.gaps[beta]

    def gap_with_momentum(self, beta: float, momentum: int) -> float:
        """The smallest gap of the states whose momentum is 2 pi `momentum` / width above one of the order's."""
        matrix = self._balanced_matrix(beta)
        allowed = self._orbits.allowed(momentum)

        def multiply(vector: Array) -> Array:
            product = self._orbits.multiply_with_momentum(matrix, self._diagonal * vector, momentum)
            return np.asarray(allowed * product / self._diagonal)

        largest, _ = leading_eigenpairs(lambda v: self._multiply(matrix, v), self._ones(), 1, _ROUGH_TOLERANCE)
        moving, _ = leading_eigenpairs(multiply, allowed * self._noise() + 0j, 1, _ROUGH_TOLERANCE)
        return _gap(largest[0], moving[0])

    def _smallest_gap(self, beta: float) -> float:
        """ln(lambda_0 / |lambda_1|) at momentum zero. Both eigenvectors are kept, to start the next temperature."""
        matrix = self._balanced_matrix(beta)
        start = self._ones() + self._second
        values, vectors = leading_eigenpairs(lambda v: self._multiply(matrix, v), start, 2, _TOLERANCE)
        if len(values) < 2:
            raise NoAnswerError("not-converged", f"a strip has a single state left at T = {1 / beta:.3g}")
        first, second = vectors.real
        if first.min() * first.max() > 0:  # else the two are degenerate, and this is a mixture
            self._diagonal = np.maximum(self._diagonal * abs(first) / abs(first).max(), _NEGLIGIBLE)
            second = second / first
        self._second = second / abs(second).max()
        return _gap(values[0], values[1])

    def _balanced_matrix(self, beta: float) -> TransferMatrix:
        """The transfer matrix, after the diagonal has been fitted to it by the power method.

        Geometric means damp the oscillation that an antiferromagnet's eigenvalue near -lambda_0 would cause.
        """
        matrix = TransferMatrix(self._plan, beta, self._machine)
        for step in range(_BALANCING_STEPS):
            with np.errstate(all="ignore"):
                product = self._orbits.multiply(matrix, self._diagonal, rescale=True)
            if not matrix.log_factor < _LARGEST_LOG_FACTOR:
                raise NoAnswerError("not-converged", f"the weights of a strip underflow at T = {1 / beta:.3g}")
            product = np.maximum(product, _NEGLIGIBLE)
            row_sums = product / self._diagonal
            if row_sums.max() <= _BALANCED * row_sums.min():
                break
            self._diagonal = np.sqrt(product) * np.sqrt(self._diagonal) if step else product
            self._second = self._second + _NOISE * self._noise()
        return matrix

    def _multiply(self, matrix: TransferMatrix, vector: Array) -> Array:
        """D^-1 T D times a vector."""
        return np.asarray(self._orbits.multiply(matrix, self._diagonal * vector) / self._diagonal)

    def _ones(self) -> Array:
        return np.ones(len(self._orbits))

    def _noise(self) -> Array:
        """A vector with a part of every eigenvector; always the same one."""
        return np.random.default_rng(0).uniform(-1, 1, len(self._orbits))


def _gap(largest: complex, other: complex) -> float:
    """ln |largest / other| of two eigenvalues, and at least `SMALLEST_GAP`."""
    return max(math.log(abs(largest) / max(abs(other), TINY)), SMALLEST_GAP)


def memory_needed(rows: Rows, width: int, period: int) -> int:
    """The bytes for a strip: two whole vectors, its orbits and all narrower strips', and Arnoldi's short vectors."""
    elimination, states = elimination_of(rows, width), rows.column_states**width
    short_vectors = (BASIS_SIZE + 16) * states * period // width
    return int(2 * 8 * max(elimination.sizes) + 2 * 6 * states + 8 * short_vectors + elimination.table_bytes)
