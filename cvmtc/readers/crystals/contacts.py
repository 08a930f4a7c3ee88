"""Atoms that lie too close together: the sign of a wrong setting, or of a mistyped coordinate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from ase.data import atomic_numbers, covalent_radii

from cvmtc.arrays import Array
from cvmtc.readers.crystals.structure import COARSE_ROUNDING, FULL, SAME_SITE, Structure, distances, shortest_steps

_IMPOSSIBLE = 0.5
"""No bond is shorter than this fraction of the sum of the covalent radii (Cordero et al. 2008, as ASE has them)."""
_SHORTEST_INVENTED = 0.9
"""The shortest bond of an invented crystal, in angstrom. Its bonds may be about 1, whatever its atoms are called."""
_SUSPECT = 0.6
"""A distance below this fraction of the sum of the covalent radii is suspect.

Even the bonds of uranyl, and quadruple bonds between metals, are longer.
"""
_SHORTEST_PERIOD = 2.0
"""A cell with an edge shorter than this, in angstrom, is a model in its own units, to which no radii apply."""
_ROUNDING = 0.05
"""Copies of an atom that are nearer than this, in angstrom, differ only by the rounding of its coordinates."""


@dataclass(frozen=True)
class Disagreement:
    """Something in a structure that speaks against it."""

    text: str
    is_fatal: bool
    """Whether it rules the structure out. If not, it gets a note, and counts against a setting that is in doubt."""


def close_contacts(structure: Structure, is_as_listed: bool = True) -> list[Disagreement]:
    """The worst pair of atoms that are too close, if any. Partly occupied sites may overlap: only one is ever filled.

    Where a file lists every atom there is no symmetry to get wrong, so a distance that could be invented is allowed.
    """
    if np.linalg.norm(structure.vectors, axis=1).min() < _SHORTEST_PERIOD:
        return []
    full = np.flatnonzero(structure.occupancies >= FULL)
    radii = np.array([covalent_radii[atomic_numbers[symbol]] for symbol in structure.elements])
    contacts = []
    for rank, atom in enumerate(full[:-1]):
        others = full[rank + 1 :]
        apart = distances(structure.positions[others], structure.positions[atom], structure.vectors)
        bond_lengths = radii[atom] + radii[others]
        is_copy = (apart < SAME_SITE) & (structure.elements[others] == structure.elements[atom])
        for index in np.flatnonzero(apart < _SUSPECT * bond_lengths):
            pair = [atom, others[index]]
            names = " and ".join(structure.labels[pair])
            if is_copy[index]:
                for disagreement in scattered_copies(names, structure.positions[pair], structure):
                    contacts.append((apart[index], disagreement))
            else:
                is_unit_length = round(apart[index], 2) == 1
                may_be_invented = is_unit_length or (is_as_listed and apart[index] >= _SHORTEST_INVENTED)
                is_fatal = apart[index] < _IMPOSSIBLE * bond_lengths[index] and not may_be_invented
                contacts.append((apart[index], _too_close(names, apart[index], bool(is_fatal))))
    contacts.sort(key=lambda contact: (not contact[1].is_fatal, round(contact[0], 3)))
    return [disagreement for _, disagreement in contacts[:1]]


def scattered_copies(names: str, copies: Array, structure: Structure) -> list[Disagreement]:
    """A disagreement if points that are taken for one atom are further apart than rounding explains; else none."""
    spread = distances(copies, copies[0], structure.vectors).max()
    if spread < _ROUNDING:
        return []
    is_coarsely_rounded = abs(shortest_steps(copies, copies[0])).max() < COARSE_ROUNDING
    if is_coarsely_rounded or spread < 2 * _ROUNDING:
        return [Disagreement(f"{names} are {spread:.2f} angstrom apart, and count as one atom", is_fatal=False)]
    return [_too_close(names, spread, is_fatal=True)]


def _too_close(names: str, distance: float, is_fatal: bool) -> Disagreement:
    if distance < _ROUNDING:
        return Disagreement(f"{names} share a site, and each fills it", is_fatal)
    return Disagreement(f"{names} are only {distance:.2f} angstrom apart", is_fatal)
