"""A matrix of couplings, dense or sparse, as a list of bonds and fields."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from cvmtc.arrays import Array
from cvmtc.errors import InputError, shorten
from cvmtc.models.model import check_spins
from cvmtc.readers.models.listing import Listing
from cvmtc.readers.source import Options

_ASYMMETRY = 1e-12
"""The two triangles may differ by this fraction of the largest coupling: rounding error."""


def real_array(what: str, values: Any) -> Array:
    """The values as an array of floats. `what` is what an error calls them."""
    try:
        if not np.iscomplexobj(values):
            return np.asarray(values, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be real numbers, not {shorten(values)}")


def has_one_value_a_bond(matrix: Any) -> bool:
    """Whether a matrix is symmetric or triangular, so that it gives each bond one value."""
    upper, lower = sparse.triu(matrix, 1).tocsr(), sparse.tril(matrix, -1).T.tocsr()
    if not (upper.count_nonzero() and lower.count_nonzero()):
        return True
    return not abs(upper - lower).max() > _ASYMMETRY * abs(upper).max()


def gaps(matrix: Array) -> Array:
    """A mask of the NaNs that only mark an unused part: a diagonal with no field, or a triangle beside a filled one."""
    is_nan, has_value = np.isnan(matrix), np.nan_to_num(matrix) != 0
    below = np.tri(len(matrix), k=-1, dtype=bool)
    diagonal = np.eye(len(matrix), dtype=bool)
    unused = np.zeros_like(is_nan) if has_value[diagonal].any() else diagonal
    for triangle in below, below.T:
        if is_nan[triangle].all() and has_value[triangle.T].any():
            unused = unused | triangle
    return np.asarray(is_nan & unused)


def without_gaps(matrix: Array) -> Array:
    """A square matrix with 0 in its `gaps`."""
    return np.where(gaps(matrix), 0.0, matrix) if np.isnan(matrix).any() else matrix


def matrix_listing(given: Any, options: Options, labels: Sequence[Hashable] | None = None) -> Listing:
    """The bonds and fields of a matrix. Each pair counts once, and the diagonal holds the fields.

    With a vartype, every entry counts, as in x Q x.
    """
    matrix = _checked(given)
    labels = labels or range(matrix.shape[0])
    has_upper, has_lower = sparse.triu(matrix, 1).nnz, sparse.tril(matrix, -1).nnz
    notes = []
    if matrix.diagonal().any() and not options.vartype:
        notes.append("the diagonal of the matrix was read as the fields")
    if options.adds_repeats(options.vartype):
        if has_upper and has_lower:
            notes.append("both triangles of the matrix were added up, as in x Q x")
    elif has_one_value_a_bond(matrix):
        matrix = sparse.triu(matrix if has_upper else matrix.T)
    else:
        raise _asymmetry_error(matrix, labels)
    entries = sparse.coo_array(matrix)
    ends = np.column_stack(entries.coords).astype(np.int64)
    return Listing(labels, ends, entries.data, notes=tuple(notes))


def _checked(given: Any) -> Any:
    """A dense or sparse square of finite numbers, as a sparse array that stores no zero."""
    matrix = given if sparse.issparse(given) else real_array("the couplings", given)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"a coupling matrix must be square, not {matrix.shape}; or pass a pair (bonds, couplings)")
    check_spins("the matrix", matrix.shape[0])
    matrix = sparse.csr_array(matrix if sparse.issparse(matrix) else without_gaps(matrix), copy=True)
    matrix.data = real_array("the couplings", matrix.data)
    if not np.isfinite(matrix.data).all():
        raise InputError("every entry of a coupling matrix must be a finite number; write 0 where there is no bond")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _asymmetry_error(matrix: Any, labels: Sequence[Hashable]) -> InputError:
    """The error that names the pair of sites whose two entries differ most."""
    difference = sparse.coo_array(sparse.triu(abs(matrix - matrix.T)))
    i, j = (int(index[difference.data.argmax()]) for index in difference.coords)
    return InputError(
        "a coupling matrix must be symmetric or triangular, so that each bond has one value, but that of the sites "
        f"{shorten(labels[i])} and {shorten(labels[j])} is {matrix[i, j]:.15g} above the diagonal and "
        f"{matrix[j, i]:.15g} below. Correct it, or add the two triangles up with --duplicates sum"
    )
