"""A matrix of couplings, from Python or as text."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from cvmtc.arrays import Array
from cvmtc.errors import InputError, shorten
from cvmtc.models.model import MAX_SPINS, Model
from cvmtc.readers.cells import NUMBER, Row, numbers, rows
from cvmtc.readers.edge_list import read_edge_list
from cvmtc.readers.listing import Listing, build, site_label
from cvmtc.readers.source import Options, Source

_ASYMMETRY = 1e-12
"""The two triangles may differ by this fraction of the largest coupling: rounding error."""


def real_array(what: str, values: Any) -> Array:
    try:
        if not np.iscomplexobj(values):
            return np.asarray(values, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be real numbers, not {shorten(values)}")


def has_one_value_a_bond(matrix: Any) -> bool:
    """Whether it is symmetric or triangular."""
    upper, lower = sparse.triu(matrix, 1).tocsr(), sparse.tril(matrix, -1).T.tocsr()
    if not (upper.count_nonzero() and lower.count_nonzero()):
        return True
    return not abs(upper - lower).max() > _ASYMMETRY * abs(upper).max()


def matrix_listing(given: Any, options: Options, labels: Sequence[Hashable] | None = None) -> Listing:
    """Each pair counts once, and the diagonal holds the fields. With a vartype, every entry counts, as in x Q x."""
    matrix = given if sparse.issparse(given) else real_array("the couplings", given)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"a coupling matrix must be square, not {matrix.shape}; or pass a pair (bonds, couplings)")
    if matrix.shape[0] > MAX_SPINS:
        raise InputError(f"the matrix has {matrix.shape[0]:,} rows, which is past the limit of {MAX_SPINS:,} spins")
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data = real_array("the couplings", matrix.data)
    if not np.isfinite(matrix.data).all():
        raise InputError("every entry of a coupling matrix must be a finite number; write 0 where there is no bond")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    has_upper, has_lower = sparse.triu(matrix, 1).nnz, sparse.tril(matrix, -1).nnz
    notes = ["the diagonal of the matrix was read as the fields"] * bool(
        matrix.diagonal().any() and not options.vartype
    )
    if options.adds_repeats(options.vartype):
        notes += ["both triangles of the matrix were added up, as in x Q x"] * bool(has_upper and has_lower)
    elif has_one_value_a_bond(matrix):
        matrix = sparse.triu(matrix if has_upper else matrix.T)
    else:
        raise InputError("a coupling matrix must be symmetric or triangular, so that each bond has one value")
    entries = sparse.coo_array(matrix)
    ends = np.column_stack(entries.coords).astype(np.int64)
    return Listing(labels or range(matrix.shape[0]), ends, entries.data, notes=tuple(notes))


def is_matrix_text(source: Source) -> bool:
    """Whether the rows make a square. One of two or three columns could be an edge list, and is if it can be."""
    head = list(islice(rows(source.text), 6))
    if source.options.columns or not head or len(head[-1][1]) < 2:
        return False
    if len(head) > 5:  # a long edge list must not be split here: its rows are too narrow for so many
        return len(head[-1][1]) > 4 and _square(list(islice(rows(source.text), len(head[-1][1]) + 2))) is not None
    if (square := _square(head)) is None:
        return False
    _, body = square
    if len(body) > 3:
        return True
    if not all(NUMBER.fullmatch(cell) for _, cells in body for cell in cells):
        return False
    return has_one_value_a_bond(_values(body)) and (len(head[-1][1]) > len(body) or not _is_edge_list(source))


def _is_edge_list(source: Source) -> bool:
    try:
        read_edge_list(source)
    except InputError:
        return False
    return True


def _square(table: list[Row]) -> tuple[list[str] | None, list[Row]] | None:
    """The names and the rows of a square of numbers, which may have names above, or above and to the left."""
    (_, first), *rest = table
    if all(len(cells) == len(table) for _, cells in table) and all(map(NUMBER.fullmatch, first)):
        return None, table
    names = first[len(first) - len(rest) :]
    if not rest or not 0 <= len(first) - len(rest) <= 1:
        return None
    if [cells[0] for _, cells in rest] == names and all(len(cells) == len(rest) + 1 for _, cells in rest):
        return names, [(number, cells[1:]) for number, cells in rest]
    are_numbers = all(len(cells) == len(first) and all(map(NUMBER.fullmatch, cells)) for _, cells in rest)
    are_names = names == list(map(str, range(len(names)))) or not any(map(NUMBER.fullmatch, names))
    if are_numbers and are_names and names == first and has_one_value_a_bond(_values(rest)):
        return names, rest
    return None


def _values(body: list[Row]) -> Array:
    cells = [cell for _, row in body for cell in row]
    return np.reshape(numbers(cells, lambda place: body[place // len(body)][0]), (len(body), -1))


def read_matrix_text(source: Source) -> Model:
    table = list(rows(source.text))
    if not table or (square := _square(table)) is None:
        raise InputError(
            f"a matrix must be square, with any names in one order above and left; this has {len(table)} rows"
        )
    names, body = square
    labels = [site_label(name) for name in names or ()]
    if len(set(labels)) < len(labels):
        raise InputError(f"line {table[0][0]}: a site is named twice; name each once")
    listing = matrix_listing(_values(body), source.options, labels or None)
    if len(body) <= 3 and not (names or source.is_named):
        listing = replace(listing, notes=(*listing.notes, "the file was read as a matrix, since it is no edge list"))
    return build(listing, source.options)
