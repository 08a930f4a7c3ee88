"""The eigenvalues of largest modulus, by Arnoldi's iteration with explicit restarts.

See Saad, Numerical Methods for Large Eigenvalue Problems, chapter 6. ARPACK tests for convergence only when it
restarts. This tests as it goes, which saves half of the products when the start is good.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError

BASIS_SIZE = 40
"""The most vectors in the Krylov basis."""
_RESTARTS = 5
"""The most times that the basis is built, before the iteration gives up."""
_EXHAUSTED = 1e-14
"""A new direction this much shorter than the product is rounding error: the basis spans an invariant subspace."""
_QUICK_PRODUCT = 2000
"""On vectors up to this length a product is quicker than a test for convergence, so only one step in four has one."""


def leading_eigenpairs(
    multiply: Callable[[Array], Array], start: Array, count: int, tolerance: float
) -> tuple[Array, Array]:
    """The `count` eigenvalues of largest modulus, and their eigenvectors as rows of unit length.

    Each residual is below `tolerance` times the largest eigenvalue. A degenerate eigenvalue is found once.
    """
    for _ in range(_RESTARTS):
        values, vectors, has_converged = _iterate(multiply, start, count, tolerance)
        if has_converged:
            return values, vectors
        start = vectors.sum(axis=0) if np.iscomplexobj(start) else vectors.real.sum(axis=0)
    raise NoAnswerError("not-converged", "the largest eigenvalues of a strip lie too close to others to be found")


def _iterate(
    multiply: Callable[[Array], Array], start: Array, count: int, tolerance: float
) -> tuple[Array, Array, bool]:
    """The leading Ritz values and vectors once they converge or the basis is full, and whether they have converged."""
    basis = np.empty((BASIS_SIZE + 1, len(start)), start.dtype)
    hessenberg = np.zeros((BASIS_SIZE + 1, BASIS_SIZE), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    test_every = 1 if len(start) > _QUICK_PRODUCT else 4
    for size in range(1, BASIS_SIZE + 1):
        vector = multiply(basis[size - 1])
        length = np.linalg.norm(vector)
        for _ in range(2):  # Gram and Schmidt's method needs a second pass to be accurate
            overlaps = (basis[:size] @ vector.conj()).conj()
            vector -= overlaps @ basis[:size]
            hessenberg[:size, size - 1] += overlaps
        remainder = np.linalg.norm(vector)
        is_exhausted = bool(remainder <= _EXHAUSTED * length)
        if is_exhausted or size % test_every == 0:
            values, coefficients = np.linalg.eig(hessenberg[:size, :size])
            leading = np.argsort(-abs(values), kind="stable")[:count]
            residuals = remainder * abs(coefficients[-1, leading])
            has_converged = is_exhausted or (size > count and residuals.max() <= tolerance * abs(values).max())
            if has_converged or size == BASIS_SIZE:
                break
        hessenberg[size, size - 1] = remainder
        basis[size] = vector / remainder
    chosen = coefficients[:, leading].T
    # Real and imaginary parts apart, or numpy would make a complex copy of the basis.
    vectors = chosen.real @ basis[:size] + 1j * (chosen.imag @ basis[:size])
    return values[leading], vectors, bool(has_converged)
