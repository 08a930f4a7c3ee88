"""A cell full of atoms as a file describes it: with elements, labels and occupancies, and no spins yet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.lattices.atoms import MAX_ATOMS

FULL = 0.995
"""The least occupancy that counts as 1."""
SAME_SITE = 0.3
"""Atoms that are closer than this, in angstrom, stand on one site."""
COARSE_ROUNDING = 0.0101
"""The fractional coordinates of the copies of an atom differ by up to this if 1/3 is typed as 0.33."""


@dataclass(frozen=True, eq=False)
class Structure:
    """The atoms of a cell. Each array but `vectors` has a row for each atom; several elements may share a position."""

    vectors: Array
    """The lattice vectors as rows, in angstrom."""
    positions: Array
    """The fractional coordinates, with shape (atoms, 3)."""
    elements: Array
    labels: Array
    """The name of the atom's site in a CIF, such as `Co2`; in other formats, its element."""
    occupancies: Array

    def without_copies(self) -> Structure:
        """The structure in which the atoms of one element on one site are a single atom, with the label of the first.

        Their occupancies add up, as for Fe2+ and Fe3+ that share a site.
        """
        groups = same_sites(self.positions, self.vectors, self.elements)
        first = [group[0] for group in groups]
        positions = np.array([centre(self.positions[group]) for group in groups])
        occupancies = np.array([min(self.occupancies[group].sum(), 1.0) for group in groups])
        return Structure(self.vectors, positions, self.elements[first], self.labels[first], occupancies)


def shortest_steps(points: Array, origin: Array) -> Array:
    """The fractional vectors from `origin` to the nearest translate of each point."""
    steps = points - origin
    return np.asarray(steps - np.rint(steps))


def distances(points: Array, origin: Array, vectors: Array) -> Array:
    """The distance from `origin` to each fractional point, across the faces of the cell too. Short ones are exact."""
    return np.asarray(np.linalg.norm(shortest_steps(points, origin) @ vectors, axis=-1))


def centre(points: Array) -> Array:
    """The mean of nearby points, in the cell of the first."""
    return np.asarray(points[0] + shortest_steps(points, points[0]).mean(axis=0))


def same_sites(points: Array, vectors: Array, kinds: Array | None = None) -> list[Array]:
    """The indices of the points on each site, in the order of their first. Only points of one kind are grouped.

    A point that is near any member joins its group (single linkage), so the groups have the symmetry of the points.
    """
    groups = []
    left = np.arange(len(points))
    while len(left):
        members, left = [left[0]], left[1:]
        for member in members:  # the list grows on the way
            is_near = distances(points[left], points[member], vectors) < SAME_SITE
            if kinds is not None:
                is_near &= kinds[left] == kinds[member]
            members += list(left[is_near])
            left = left[~is_near]
        groups.append(np.sort(members))
    return groups


def check_atom_count(count: int) -> None:
    if not count:
        raise InputError("the structure has no atoms; give at least one")
    if count > MAX_ATOMS:
        raise too_many_atoms(count)


def too_many_atoms(count: int) -> InputError:
    return InputError(
        f"the cell has {count:,} atoms, and the limit is {MAX_ATOMS:,}. Give a primitive cell, or leave out atoms that "
        "carry no spin"
    )
