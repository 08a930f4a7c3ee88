"""The lowest eigenpair of a large symmetric operator.

Only the lowest Ritz pair is wanted, and that converges without reorthogonalisation. Leaving it out, and restarting
only when memory runs short, makes this several times faster than ARPACK (`make bench`).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy

from cvmtc.arrays import Array

_BASIS_BYTES = 400_000_000
"""The iteration restarts once its basis takes this much memory."""
_FEWEST_STEPS = 30
"""The fewest Lanczos steps between two restarts, however large the vectors."""
_MOST_STEPS = 1000
"""The most Lanczos steps between two restarts, however small the vectors."""
_CHECK_RATIO = 1.25
"""The Ritz pair is computed whenever the number of steps has grown by this factor."""


def lowest_pair(
    apply: Callable[[Array], Array],
    start: Array,
    tolerance: Callable[[float], float],
    most_steps: int,
    first_check: int,
) -> tuple[float, Array] | None:
    """The lowest eigenvalue and unit eigenvector of the operator `apply`, by Lanczos from the vector `start`.

    None unless the residual falls below `tolerance(eigenvalue)` within `most_steps`. Convergence is first checked after
    `first_check` steps.
    """
    depth = int(np.clip(_BASIS_BYTES // (4 * len(start)), _FEWEST_STEPS, min(_MOST_STEPS, most_steps)))
    basis = np.empty((depth, len(start)), np.float32)  # the eigenvalue does not depend on it, only the vector
    for _ in range(most_steps // depth):
        value, start, has_converged = _cycle(apply, start, tolerance, basis, first_check)
        if has_converged:
            return value, start
    return None


def _cycle(
    apply: Callable[[Array], Array], start: Array, tolerance: Callable[[float], float], basis: Array, next_check: int
) -> tuple[float, Array, bool]:
    """Lanczos steps until convergence, or until `basis` is full: the lowest Ritz pair, and whether it has converged."""
    diagonal, off_diagonal = np.zeros(len(basis)), np.zeros(len(basis))
    previous = current = start / np.linalg.norm(start)
    exhausted = min(tolerance(0.0), tolerance(1.0))  # a shorter new vector means that the Krylov space has ended
    length = 0.0
    for step in range(len(basis)):
        basis[step] = current
        image = daxpy(previous, apply(current), a=-length)
        diagonal[step] = image @ current
        image = daxpy(current, image, a=-diagonal[step])
        off_diagonal[step] = length = (image @ image) ** 0.5
        if step + 1 >= min(next_check, len(basis)) or length <= exhausted:
            values, vectors = eigh_tridiagonal(
                diagonal[: step + 1], off_diagonal[:step], select="i", select_range=(0, 0), check_finite=False
            )
            has_converged = length * abs(vectors[-1, 0]) <= tolerance(values[0])
            if has_converged:
                break
            next_check = int(_CHECK_RATIO * next_check) + 1
        image *= 1 / length
        previous, current = current, image
    vector = (vectors[:, 0].astype(np.float32) @ basis[: step + 1]).astype(float)
    return float(values[0]), vector / np.linalg.norm(vector), has_converged
