"""Linear solves with the Jacobian, for Newton's method, the responses and the stability.

`solver_for` picks LAPACK's LU factorisation for a matrix of doubles, Gaussian elimination for one in multiple
precision, and GMRES for an operator that can only be applied to vectors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import get_lapack_funcs, pinv
from scipy.sparse.linalg import LinearOperator

from cvmtc.arrays import TINY, Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric import work
from cvmtc.numeric.failures import numerical_failures

_MAX_KRYLOV = 400
"""The most steps of GMRES. It is never restarted, so this bounds its memory."""
SINGULAR = 1e13
"""A matrix with a larger condition number counts as singular: doubles have no digit left to trust."""
_ACCURACY = 1e-11
"""The relative residual of an iterative solve, unless less is asked for: enough for the responses."""


class Solver(Protocol):
    """Solves A x = rhs for one matrix A. Only an iterative solver heeds the `tolerance`."""

    @property
    def condition(self) -> float:
        """An estimate of the condition number; 1 where it does not limit the accuracy."""
        ...

    def __call__(self, rhs: Array, tolerance: float = _ACCURACY) -> Array: ...


class Dense:
    """LU factorisation in doubles.

    A matrix that is singular to rounding error gets its pseudoinverse instead. That leaves out the singular directions,
    on which no observable depends.
    """

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        work.spend(work.units(calls=20, entries=matrix.nbytes / 4, operations=matrix.nbytes * len(matrix) / 16))
        factorise, estimate, self._substitute = get_lapack_funcs(("getrf", "gecon", "getrs"), (matrix,))
        self.factors, self.pivots, _ = factorise(matrix)
        one_norm = abs(matrix).sum(axis=0).max()
        reciprocal_condition, _ = estimate(self.factors, one_norm)
        self.condition = 1 / max(float(reciprocal_condition), TINY)

    @cached_property
    def _pseudoinverse(self) -> Array:
        work.spend(work.units(entries=10 * self.matrix.size, operations=4 * len(self.matrix) ** 3))
        with numerical_failures():
            return np.asarray(pinv(np.nan_to_num(self.matrix), rtol=1 / SINGULAR))

    def __call__(self, rhs: Array, tolerance: float = 0) -> Array:
        if self.condition > SINGULAR:
            return np.asarray(self._pseudoinverse @ rhs)
        return np.asarray(self._substitute(self.factors, self.pivots, rhs)[0])


class Precise:
    """Gaussian elimination with partial pivoting, on gmpy2 numbers: ten times faster than mpmath's."""

    condition = 1.0

    def __init__(self, matrix: Array) -> None:
        lu, order = matrix.copy(), np.arange(len(matrix))
        for i in range(len(lu)):
            pivot = i + int(abs(lu[i:, i]).argmax())
            if not lu[pivot, i]:
                raise NoAnswerError("not-converged", "the linearised equations are singular")
            lu[[i, pivot]], order[[i, pivot]] = lu[[pivot, i]], order[[pivot, i]]
            rows = i + 1 + np.flatnonzero(lu[i + 1 :, i])
            lu[rows, i] /= lu[i, i]
            lu[rows, i + 1 :] -= np.outer(lu[rows, i], lu[i, i + 1 :])
        self.factors, self.order = lu, order

    def __call__(self, rhs: Array, tolerance: float = 0) -> Array:
        x, lu = rhs[self.order].astype(object), self.factors
        for i in range(len(x)):
            x[i] = x[i] - lu[i, :i] @ x[:i]
        for i in reversed(range(len(x))):
            x[i] = (x[i] - lu[i, i + 1 :] @ x[i + 1 :]) / lu[i, i]
        return x


def arnoldi(apply: Callable[[Array], Array], start: Array, steps: int) -> Iterator[tuple[Array, Array]]:
    """Arnoldi's iteration. After each step it yields an orthonormal Krylov basis, as rows, and the Hessenberg matrix.

    The Hessenberg matrix is the operator in this basis, with one more row for the part that leaves it. A caller can
    stop after any step, which for the softest mode is three times faster than ARPACK's full restarts.
    """
    basis, projected = np.empty((steps + 1, len(start))), np.zeros((steps + 1, steps))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, steps + 1):
        work.spend(work.units(calls=10, entries=size * len(start) / 10))
        image = apply(basis[size - 1])
        for _ in range(2):  # Gram-Schmidt twice keeps the basis orthogonal to rounding error
            overlaps = basis[:size] @ image
            projected[:size, size - 1] += overlaps
            image = image - overlaps @ basis[:size]
        norm = np.linalg.norm(image)
        projected[size, size - 1] = norm
        yield basis[:size], projected[: size + 1, :size]
        if not norm:
            return
        basis[size] = image / norm


class Krylov:
    """GMRES: Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 856 (1986).

    scipy's is a fifth slower, and does not give the condition number that the responses need.
    """

    def __init__(self, operator: LinearOperator) -> None:
        self.operator = operator
        self.condition = 1.0

    def __call__(self, rhs: Array, tolerance: float = _ACCURACY) -> Array:
        if not rhs.any():
            return rhs
        # The left null vector of the Hessenberg matrix. Its norm is the factor by which the residual has fallen.
        null = np.ones(1)
        for basis, projected in arnoldi(self.operator.matvec, rhs, min(len(rhs), _MAX_KRYLOV)):
            subdiagonal = max(projected[-1, -1], TINY**0.25)  # it is 0 once the basis holds the exact solution
            null = np.append(null, -(null @ projected[:-1, -1]) / subdiagonal)
            if np.linalg.norm(null) * tolerance >= 1:
                rhs_in_basis = np.linalg.norm(rhs) * np.eye(len(null))[0]
                weights, _, _, singular = np.linalg.lstsq(projected, rhs_in_basis)
                self.condition = max(self.condition, float(singular[0] / max(singular[-1], TINY)))
                return np.asarray(weights @ basis)
        raise NoAnswerError("not-converged", "GMRES did not solve the linearised equations")


def solver_for(matrix: Array | LinearOperator) -> Solver:
    """The solver that suits a matrix or an operator."""
    if not isinstance(matrix, np.ndarray):
        return Krylov(matrix)
    return Precise(matrix) if matrix.dtype == object else Dense(matrix)
