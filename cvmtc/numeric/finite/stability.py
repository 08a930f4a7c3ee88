"""The softest mode of a finite model's paramagnet.

The linearised 4M equations have a zero mode exactly where the Hessian of the free energy has one. In a paramagnet that
happens among the odd products of spins. The matrix is sparse and symmetric, so Lanczos finds its lowest eigenvalue.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.finite.hessian import Hessian, factorise_if_positive
from cvmtc.numeric.finite.lanczos import lowest_pair

_DENSE = 200
"""A matrix up to this size is diagonalised whole."""
_SUPPLE_IF_THIN, _SUPPLE = 50, 3000
"""Stiffer matrices have so wide a spectrum that it pays to invert them."""
_ROUGH, _FINE = 1e-4, 1e-7
"""Residuals that show where the eigenvalue is, and that give its digits: its error is their square over the gap."""
_ROUGH_INVERSE = 1e-2
"""With an inverse the pivots prove the sign, so a rough eigenvalue is needed only to choose the next step."""
_FIRST_LOOK, _MOST_PRODUCTS, _MOST_SOLVES = 30, 10_000, 3000
_SOFT = 2e-3
"""Only the digits of an eigenvalue that is closer to zero than this matter."""
_SHIFTS = 3e-6 * 30.0 ** np.arange(14)
_NOT_FOUND = "the lowest eigenvalue of the stability matrix was not found"
_FRESH = 0.1
"""So much of a random vector is added to the last mode, in case another has overtaken it."""


@dataclass(frozen=True, eq=False)
class SoftMode:
    eigenvalue: float
    vector: Array
    stiffness: float
    """The largest entry of an inverse covariance; rounding errors in the eigenvalue grow with it."""


def softest_mode(hessian: Hessian, moments: Array, guess: SoftMode | None) -> SoftMode:
    inverses = hessian.inverses(moments)
    stiffness = float(np.max([abs(inverse).max() for inverse in inverses], initial=1.0))
    if not np.isfinite(stiffness):
        return SoftMode(0.0, np.zeros(hessian.size), np.inf)
    start = np.random.default_rng(0).normal(size=hessian.size) / np.sqrt(hessian.size)
    if guess is not None:
        start = guess.vector + _FRESH * start
    is_supple = stiffness < (_SUPPLE_IF_THIN if hessian.is_thin else _SUPPLE)
    return SoftMode(*_lowest(hessian.matrix(inverses), start, is_supple), stiffness)


def site_amplitudes(hessian: Hessian, moments: Array, mode: SoftMode) -> Array:
    """The change of each site's magnetization in a mode, with unit norm and the largest one positive."""
    amplitudes = hessian.site_changes(moments, mode.vector)[hessian.network.regions.place]
    return np.asarray(amplitudes / np.linalg.norm(amplitudes) * np.sign(amplitudes[abs(amplitudes).argmax()]))


def _lowest(matrix: sparse.csr_array, start: Array, is_supple: bool) -> tuple[float, Array]:
    if len(start) <= _DENSE:
        values, vectors = np.linalg.eigh(matrix.toarray())
        return float(values[0]), vectors[:, 0]
    if is_supple and (found := lowest_pair(matrix.__matmul__, start, _residual, _MOST_PRODUCTS, _FIRST_LOOK)):
        return found
    return _lowest_by_inverse(matrix, start)


def _residual(eigenvalue: float) -> float:
    return _FINE if abs(eigenvalue) < _SOFT else _ROUGH


def _lowest_by_inverse(matrix: sparse.csr_array, start: Array) -> tuple[float, Array]:
    """Invert at a shift that the pivots prove to be below the spectrum."""
    diagonal = matrix.diagonal()
    for shift in _SHIFTS:
        matrix.setdiag(diagonal + shift)  # a sum would drop the zeros, and irregular patterns fill in far more
        if factors := factorise_if_positive(matrix):
            break
    else:
        raise NoAnswerError("not-converged", _NOT_FOUND)

    def residual(inverse: float) -> float:
        return abs(inverse) * (_FINE if abs(1 + shift * inverse) <= _SOFT * abs(inverse) else _ROUGH_INVERSE)

    found = lowest_pair(lambda vector: -factors.solve(vector), start, residual, _MOST_SOLVES, 2)
    if found is None:
        raise NoAnswerError("not-converged", _NOT_FOUND)
    return -1 / found[0] - float(shift), found[1]
