"""Supercells: the periods of ordered states.

Many sets of vectors span one supercell. Their Hermite normal form is unique, so it serves to compare supercells and to
list them all (Hart and Forcade, Phys. Rev. B 77, 224115 (2008)).
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError, shorten

_MAX_ENTRY = 1000
"""Larger numbers in a user's supercell are refused before any arithmetic, which they could overflow."""


def integer_basis(vectors: Array) -> Array:
    """(rank, dim): the Hermite normal form of the lattice that integer rows span, by Euclid's algorithm."""
    rows = list(vectors.astype(np.int64))
    rank = 0
    for column in range(vectors.shape[1]):
        for other in range(rank + 1, len(rows)):
            while rows[other][column]:
                quotient = rows[rank][column] // rows[other][column]
                rows[rank], rows[other] = rows[other], rows[rank] - quotient * rows[other]
        if rank < len(rows) and rows[rank][column]:
            pivot = rows[rank] = rows[rank] * np.sign(rows[rank][column])
            rows[:rank] = [row - row[column] // pivot[column] * pivot for row in rows[:rank]]
            rank += 1
    return np.array(rows[:rank], np.int64).reshape(rank, vectors.shape[1])


@dataclass(frozen=True)
class Supercell:
    """A supercell, given by its vectors in units of the primitive ones: the rows of a Hermite normal form."""

    matrix: tuple[tuple[int, ...], ...]

    @classmethod
    def primitive(cls, dim: int) -> Supercell:
        return cls.spanned_by(np.eye(dim, dtype=int).tolist())

    @classmethod
    def spanned_by(cls, vectors: Sequence[Sequence[int]]) -> Supercell:
        """The supercell of any integer vectors of full rank."""
        return cls(tuple(map(tuple, integer_basis(np.array(vectors)).tolist())))

    @property
    def shape(self) -> tuple[int, ...]:
        """The diagonal of the matrix. The cells of a box with these sides are those of the supercell, once each."""
        return tuple(row[i] for i, row in enumerate(self.matrix))

    def __len__(self) -> int:
        return prod(self.shape)

    def __str__(self) -> str:
        if np.count_nonzero(self.matrix) == len(self.matrix):
            return "x".join(map(str, self.shape))
        return ";".join(",".join(map(str, row)) for row in self.matrix)

    @cached_property
    def cells(self) -> Array:
        """(cells, dim): the primitive cells in the supercell, in the order of `index`."""
        return np.array(list(product(*map(range, self.shape))))

    def wrap(self, cells: Array) -> Array:
        """Translate cells into the supercell."""
        for i, row in enumerate(np.array(self.matrix)):
            cells = cells - (cells[..., i] // row[i])[..., None] * row
        return cells

    def index(self, cells: Array) -> Array:
        """The row of `self.cells` that holds each of these cells, or its periodic image."""
        return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(self.wrap(cells), -1, 0)), self.shape))

    def sites(self, per_cell: int) -> Array:
        """(sites, dim + 1): the sites in the supercell, in the order of `site_index`."""
        return np.array([(*cell, site) for cell in self.cells for site in range(per_cell)])

    def site_index(self, sites: Array, per_cell: int) -> Array:
        """The row of `self.sites` that holds each site or its image. A primitive cell has `per_cell` sites."""
        return np.asarray(self.index(sites[..., :-1]) * per_cell + sites[..., -1])

    def commensurate_with(self, numerators: Array, denominator: int) -> Supercell:
        """The smallest multiple of this cell that holds a wave, given in units of this cell's reciprocal vectors."""
        steps = np.array(list(product(range(denominator + 1), repeat=len(self.matrix))))
        periods = steps[steps @ numerators % denominator == 0]
        return Supercell.spanned_by((periods @ np.array(self.matrix)).tolist())


def supercells(dim: int, cells: int) -> Iterator[Supercell]:
    """Every supercell of exactly this many primitive cells: each Hermite normal form with that determinant."""
    above_diagonal = [(i, j) for j in range(dim) for i in range(j)]
    for diagonal in product(range(1, cells + 1), repeat=dim):
        if prod(diagonal) != cells:
            continue
        for entries in product(*(range(diagonal[j]) for _, j in above_diagonal)):
            matrix = np.diag(diagonal)
            for row_and_column, entry in zip(above_diagonal, entries, strict=True):
                matrix[row_and_column] = entry
            yield Supercell(tuple(map(tuple, matrix.tolist())))


def parse_supercell(given: Any, dim: int, max_cells: int) -> Supercell:
    """The supercell that a user gave, with at most `max_cells` cells.

    It is given by its sides, as `2x2x1` or (2, 2, 1), or by its vectors, as `1,1;1,-1` or ((1, 1), (1, -1)).
    """
    try:
        if isinstance(given, str):
            parts = [[int(n) for n in re.split(r"[x×, ]+", row.strip().lower())] for row in given.split(";")]
            given = parts[0] if len(parts) == 1 else parts
        values = np.array(given)
        matrix = np.diag(values) if values.ndim == 1 else values
        is_valid = matrix.dtype.kind == "i" and matrix.shape == (dim, dim) and abs(matrix).max() < _MAX_ENTRY
    except (ValueError, OverflowError):
        is_valid = False
    if not is_valid or abs(np.linalg.det(matrix)) < 0.5:
        raise InputError(
            f"cannot use the supercell {shorten(given)}; give {dim} sides, as in {'x'.join('2' * dim)}, or {dim} "
            "independent vectors in units of the lattice's, as in '1,1;1,-1'"
        )
    cell = Supercell.spanned_by(matrix.tolist())
    if len(cell) > max_cells:
        raise InputError(
            f"the supercell has {len(cell)} cells, and the limit for this lattice is {max_cells}; give a smaller one, "
            "or leave --supercell out"
        )
    return cell
