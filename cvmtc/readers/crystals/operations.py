"""Symmetry operations x -> R x + t on fractional coordinates, each as the 4 x 4 matrix [[R, t], [0, 1]]."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import gemmi
import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError

MAX_OPERATIONS = 20_000
"""The most operations of a group. A cubic one has 48 for each primitive cell, and a magnetic cell may hold hundreds."""
MISFIT = 0.02
"""An operation that strains the cell by more than this fraction is no symmetry of it."""
IDENTITY = np.eye(4)[None]
INVERSION = np.diag([-1.0, -1.0, -1.0, 1.0])[None]

_NUMBER = r"[0-9]{1,9}\.?[0-9]*|\.[0-9]+"
_TERM = re.compile(
    rf"(?P<sign>[+-]|^)(?P<factor>{_NUMBER})?(?:/(?P<divisor>[1-9][0-9]{{0,8}}))?"
    r"(?:\*?(?P<axis>x[1-3]|[xyz])(?:/(?P<late_divisor>[1-9][0-9]{0,8}))?)?"
)
"""One term of a coordinate in an operation, such as `-x`, `+1/2`, `3/2y` or `z/2`."""
_AXES = {"x": 0, "y": 1, "z": 2, "x1": 0, "x2": 1, "x3": 2, None: 3}
"""The column of the matrix for each axis; a term without one is the translation."""
_DENOMINATORS = ((12, 4e-3), (200, 1e-4))
"""Pairs (denominator, error). A decimal stands for a fraction up to that denominator if it is within that error.

So 0.33 is 1/3, and 0.0417 is 1/24.
"""
_AS_TYPED = 1e-4
"""A decimal this near to its fraction is used as it is typed."""
_GRID = 1_000_003
"""Operations are compared on a grid this fine. It is prime, so that few fractions fall half way between its points."""


@dataclass(frozen=True, eq=False)
class Symmetry:
    """One way to read a file's symmetry."""

    name: str
    """What messages call this symmetry."""
    operations: Array
    """The matrices of the group, with shape (operations, 4, 4)."""
    is_conventional: bool = True
    """Whether a crystallographer would take the file to mean this. Others are tried if no conventional one fits."""
    note: str | None = None
    """What to tell the user if this symmetry is the one that is taken."""
    is_listed: bool = False
    """Whether the file spells these operations out."""
    fix: str | None = None
    """What the user should do if another reading is as good; None for the usual advice, to name the setting."""


def parse_operation(text: str) -> Array | None:
    """The matrix of a triplet such as `-1/2x+3/2y, y+0.5, z`; None if it is none.

    What follows the third field moves no atom: time reversal, or the phase of a modulation. gemmi's own parser takes
    neither that, nor `1/2x`, nor the fifths and sevenths of a magnetic cell.
    """
    fields = re.sub(r"[\s'\"]", "", text.lower()).replace("+-", "-").split(",")
    if len(fields) < 3 or not all(fields[:3]):
        return None
    matrix = np.diag([0.0, 0.0, 0.0, 1.0])
    for row, field in enumerate(fields[:3]):
        for piece in filter(None, re.split(r"(?=[+-])", field)):
            term = _TERM.fullmatch(piece)
            if not term or not (term["factor"] or term["axis"]):
                return None
            size = float(term["factor"] or 1) / int(term["divisor"] or 1) / int(term["late_divisor"] or 1)
            matrix[row, _AXES[term["axis"]]] += -size if term["sign"] == "-" else size
    exact = _with_exact_fractions(matrix)
    return np.where(abs(exact - matrix) < _AS_TYPED, matrix, exact)


@lru_cache(maxsize=1024)
def _nearest_fraction(value: float) -> float:
    """The simple fraction that a decimal stands for, or else the decimal itself."""
    if abs(value - round(value)) < _AS_TYPED:
        return round(value)
    for denominator, error in _DENOMINATORS:
        fraction = Fraction(value).limit_denominator(denominator)
        if abs(fraction - value) < error:
            return float(fraction)
    return value


def _with_exact_fractions(matrices: Array) -> Array:
    return np.reshape([_nearest_fraction(value) for value in matrices.ravel().tolist()], matrices.shape).astype(float)


def operations_of(group: gemmi.GroupOps) -> Array:
    """The matrices of a group of gemmi, with shape (operations, 4, 4)."""
    return np.array([operation.float_seitz() for operation in group])


def _keys(operations: Array) -> list[bytes]:
    """A hashable key for each operation. Operations that differ by a translation of the lattice have the same."""
    on_grid = np.rint(operations * _GRID + 0.1).astype(np.int64)
    on_grid[:, :3, 3] %= _GRID
    return [matrix.tobytes() for matrix in on_grid]


def is_subset(some: Array, others: Array) -> bool:
    """Whether each of some operations is among the others, up to a translation of the lattice."""
    return set(_keys(_with_exact_fractions(some))) <= set(_keys(_with_exact_fractions(others)))


def generated_group(operations: Array) -> Array:
    """The group that these operations generate: the distinct ones in their order, followed by the rest.

    Each operation that is not yet in the group becomes a generator, and products are added until none is new.
    """
    exact = _with_exact_fractions(operations)
    group = dict(zip(_keys(IDENTITY), IDENTITY, strict=True))
    generators = []
    for key, operation in zip(_keys(exact), exact, strict=True):
        if key in group:
            continue
        generators.append(operation)
        newest = list(group.values())
        while newest:
            products = (np.array(newest)[:, None] @ np.array(generators)).reshape(-1, 4, 4)
            products[:, :3, 3] %= 1
            unseen = {key: product for key, product in zip(_keys(products), products, strict=True) if key not in group}
            group |= unseen
            newest = list(unseen.values())
            if len(group) > MAX_OPERATIONS:
                raise InputError(
                    f"the products of its {len(operations):,} symmetry operations pass the limit of "
                    f"{MAX_OPERATIONS:,}, so they are no space group; look for a mistyped one"
                )
    listed = dict(zip(_keys(exact), operations, strict=True))
    return np.array([*listed.values(), *(operation for key, operation in group.items() if key not in listed)])


def strains(operations: Array, vectors: Array) -> Array:
    """For each operation, how much it changes the lengths and angles of a cell, as a fraction. A symmetry has 0."""
    metric = vectors @ vectors.T
    lengths = np.sqrt(metric.diagonal())
    rotations = operations[:, :3, :3]
    changes = (rotations.mT @ metric @ rotations - metric) / np.outer(lengths, lengths)
    return np.asarray(abs(changes).max(axis=(1, 2)) / 2)


def images(operations: Array, point: Array) -> Array:
    """The image of a fractional point under each operation, inside the cell."""
    return np.asarray((operations[:, :3, :3] @ point + operations[:, :3, 3] % 1.0) % 1.0)
