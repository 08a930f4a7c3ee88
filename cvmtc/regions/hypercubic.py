"""Cubes of dimension k as basic clusters of the hypercubic lattice in any dimension d >= k.

The regions are the faces of a k-cube whatever d is. So they are built once, in k dimensions, and only the numbers of
them depend on d.
"""

from __future__ import annotations

from fractions import Fraction
from math import comb

from cvmtc.regions.orbits import Kind


def face_dimension(size: int) -> int:
    """The dimension of a face with `size` sites, which is a power of two."""
    return size.bit_length() - 1


def faces_above(dim: int, face: int, larger: int) -> int:
    """The number of faces of dimension `larger` that hold a given face of dimension `face`."""
    return (1 << (larger - face)) * comb(dim - face, larger - face)


def counting_number(dim: int, k: int, face: int) -> int:
    """The counting number of a face of dimension `face`, with k-cubes as the basic clusters.

    Eq. (3) makes it the alternating sum of the numbers of faces that hold it.
    """
    return sum((-1) ** (larger - face) * faces_above(dim, face, larger) for larger in range(face, k + 1))


def weight(dim: int, k: int, kind: Kind) -> Fraction:
    """Counting number times regions per site in `dim` dimensions, for a kind of face built in k dimensions."""
    face = face_dimension(kind.size)
    return kind.per_site * Fraction(comb(dim, face), comb(k, face)) * int(counting_number(dim, k, face))
