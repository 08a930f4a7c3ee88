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
_NEAR_ZERO = 2e-3
"""An eigenvalue closer to zero than this is needed to all its digits. Elsewhere a rough value will do."""
_FINE = 1e-7
"""The residual of Lanczos for an eigenvalue near zero. The eigenvalue's error is its square over the gap."""
_RANDOM_SHARE = 0.1
"""The start is the last mode plus this much of a random vector, in case another mode has overtaken it."""

# Lanczos on the matrix itself.
_MAX_STIFFNESS = 3000
"""A matrix with a larger stiffness than this has so wide a spectrum that it pays to invert it."""
_MAX_STIFFNESS_IF_CHEAP = 50
"""The limit in place of `_MAX_STIFFNESS` where a factorisation is cheap."""
_ROUGH = 1e-4
"""The residual of Lanczos that shows roughly where the eigenvalue is."""
_FIRST_CHECK = 30
"""Convergence is first checked after this many steps, since fewer are not enough."""
_MAX_PRODUCTS = 10_000
"""After this many steps on the matrix itself, its inverse is tried instead."""

# Lanczos on its inverse.
_SHIFTS = 3e-6 * 30.0 ** np.arange(14)
"""The shifts that are added to the diagonal in turn, until the matrix is positive definite."""
_ROUGH_INVERSE = 1e-2
"""The relative residual far from zero. The pivots prove the sign, so the value only chooses the next temperature."""
_MAX_SOLVES = 3000
"""After this many steps on the inverse, the search has failed."""
_NOT_FOUND = "the lowest eigenvalue of the stability matrix was not found"


@dataclass(frozen=True, eq=False)
class SoftMode:
    """The lowest eigenvalue of the Hessian, and its eigenvector over the shared moments."""

    eigenvalue: float
    vector: Array
    stiffness: float
    """The largest entry of an inverse covariance; rounding errors in the eigenvalue grow with it."""


def softest_mode(hessian: Hessian, moments: Array, guess: SoftMode | None) -> SoftMode:
    """The Hessian's lowest mode at these moments. `guess` is the mode at a nearby temperature."""
    inverses = hessian.inverses(moments)
    stiffness = float(np.max([abs(inverse).max() for inverse in inverses], initial=1.0))
    if not np.isfinite(stiffness):
        return SoftMode(0.0, np.zeros(hessian.size), np.inf)
    start = np.random.default_rng(0).normal(size=hessian.size) / np.sqrt(hessian.size)
    if guess is not None:
        start = guess.vector + _RANDOM_SHARE * start
    is_well_conditioned = stiffness < (_MAX_STIFFNESS_IF_CHEAP if hessian.is_cheap_to_factorise else _MAX_STIFFNESS)
    return SoftMode(*_lowest(hessian.matrix(inverses), start, is_well_conditioned), stiffness)


def site_amplitudes(hessian: Hessian, moments: Array, mode: SoftMode) -> Array:
    """The change of each site's magnetization in a mode, with unit norm and the largest one positive."""
    amplitudes = hessian.site_changes(moments, mode.vector)[hessian.network.regions.place]
    return np.asarray(amplitudes / np.linalg.norm(amplitudes) * np.sign(amplitudes[abs(amplitudes).argmax()]))


def _lowest(matrix: sparse.csr_array, start: Array, is_well_conditioned: bool) -> tuple[float, Array]:
    """The lowest eigenpair, by the quickest method that suits the matrix."""
    if len(start) <= _DENSE:
        values, vectors = np.linalg.eigh(matrix.toarray())
        return float(values[0]), vectors[:, 0]
    if is_well_conditioned:
        pair = lowest_pair(lambda vector: matrix @ vector, start, _residual_needed, _MAX_PRODUCTS, _FIRST_CHECK)
        if pair is not None:
            return pair
    return _lowest_by_inverse(matrix, start)


def _residual_needed(eigenvalue: float) -> float:
    return _FINE if abs(eigenvalue) < _NEAR_ZERO else _ROUGH


def _lowest_by_inverse(matrix: sparse.csr_array, start: Array) -> tuple[float, Array]:
    """The lowest eigenpair, by Lanczos on -(matrix + shift)^-1, at a shift that makes that negative definite."""
    diagonal = matrix.diagonal()
    for shift in _SHIFTS:
        matrix.setdiag(diagonal + shift)  # a sum would drop the zeros, and irregular patterns fill in far more
        if factors := factorise_if_positive(matrix):
            break
    else:
        raise NoAnswerError("not-converged", _NOT_FOUND)

    def residual(inverse: float) -> float:
        is_near_zero = abs(1 + shift * inverse) <= _NEAR_ZERO * abs(inverse)  # the eigenvalue is -1 / inverse - shift
        return abs(inverse) * (_FINE if is_near_zero else _ROUGH_INVERSE)

    pair = lowest_pair(lambda vector: -factors.solve(vector), start, residual, _MAX_SOLVES, first_check=2)
    if pair is None:
        raise NoAnswerError("not-converged", _NOT_FOUND)
    inverse, vector = pair
    return -1 / inverse - float(shift), vector
