"""Reading a CIF.

A CIF lists one atom of each orbit, and often leaves the setting of its space group in doubt. So each symmetry that it
could mean is used to fill the cell, which gives one *reading*. A reading is checked against what else the file says
(multiplicities and the formula) and for atoms that are too close. The one that agrees best is taken; a tie between
different crystals is refused.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.lattices.atoms import MAX_ATOMS
from cvmtc.readers.crystals import cif_symmetry, redundancy
from cvmtc.readers.crystals.cif_block import read_block
from cvmtc.readers.crystals.cif_sites import Site, read_cell, read_sites
from cvmtc.readers.crystals.cif_symbols import group_number
from cvmtc.readers.crystals.contacts import Disagreement, close_contacts, scattered_copies
from cvmtc.readers.crystals.operations import Symmetry
from cvmtc.readers.crystals.orbits import Orbit, count_atoms, in_tabulated_order, orbits_of, same_points, structure_of
from cvmtc.readers.crystals.structure import FULL, Structure, check_atom_count, too_many_atoms

_MOST_TRIED = 4 * MAX_ATOMS
"""The most atoms of a reading that is tried. A wrong origin can give several times the atoms of the right one."""
_SAME_OCCUPANCY = 0.005
"""The relative tolerance in recognising FullProf's occupancies: it prints 1/48 as 0.02083."""


@dataclass(frozen=True, eq=False)
class _Reading:
    """The crystal that one symmetry gives, and what speaks against it."""

    symmetry: Symmetry
    orbits: list[Orbit]
    structure: Structure
    disagreements: list[Disagreement]

    @property
    def is_possible(self) -> bool:
        return not any(disagreement.is_fatal for disagreement in self.disagreements)

    @property
    def objections(self) -> str:
        """What speaks against the reading, in words: only the fatal disagreements, if there are any."""
        fatal = [disagreement for disagreement in self.disagreements if disagreement.is_fatal]
        return ", and ".join(disagreement.text for disagreement in fatal or self.disagreements)


@dataclass(frozen=True, eq=False)
class _Contents:
    """What a CIF says apart from its symmetry."""

    vectors: Array
    sites: list[Site]
    formula: redundancy.Formula
    is_magnetic: bool
    text: str

    def readings(self, symmetries: list[Symmetry]) -> list[_Reading]:
        """The reading of each symmetry.

        One with too many atoms is an error, unless it only completes the operations that the file lists.
        """
        readings: list[_Reading] = []
        for symmetry in symmetries:
            if reading := self._read_with(symmetry):
                readings.append(reading)
            elif not (readings and readings[0].symmetry.is_listed):
                raise too_many_atoms(count_atoms(self.sites, symmetry.operations, self.vectors))
        return readings

    def _read_with(self, symmetry: Symmetry) -> _Reading | None:
        """The cell that this symmetry fills, with what speaks against it; None if it has too many atoms to be tried."""
        orbits = orbits_of(self.sites, symmetry.operations, self.vectors, _MOST_TRIED)
        if orbits is None:
            return None
        if _has_fullprof_occupancies(orbits, len(symmetry.operations)):
            orbits = [replace(orbit, site=replace(orbit.site, occupancy=1.0)) for orbit in orbits]
            note = "the CIF's occupancies are FullProf's shares of the general position, and were read as full sites"
            symmetry = replace(symmetry, note="; ".join(filter(None, [symmetry.note, note])))
        every_atom = structure_of(orbits, self.vectors)
        structure = every_atom.without_copies()
        disagreements = redundancy.check_multiplicities(orbits, len(symmetry.operations), self.text)
        disagreements += redundancy.check_formula(structure, self.formula, self.is_magnetic)
        disagreements += close_contacts(every_atom, is_as_listed=len(symmetry.operations) == 1)
        for orbit in orbits:
            if orbit.site.occupancy >= FULL:
                disagreements += scattered_copies(f"the images of {orbit.site.label}", orbit.copies, structure)
        return _Reading(symmetry, orbits, structure, disagreements)


def read_cif(text: str) -> Structure:
    """All the atoms in the cell of a CIF, magnetic or not."""
    block = read_block(text)
    vectors = read_cell(block)
    formula = redundancy.read_formula(block)
    sites = read_sites(block, vectors, formula.atoms)
    contents = _Contents(vectors, sites, formula, cif_symmetry.is_magnetic(block), text)
    reading = _choose(contents.readings(cif_symmetry.possible_symmetries(block, vectors)))
    check_atom_count(len(reading.structure.positions))
    number = group_number(block)
    if number is None or cif_symmetry.lists_ordinary_operations(block):
        return reading.structure
    return structure_of(in_tabulated_order(reading.orbits, number, vectors), vectors).without_copies()


def _has_fullprof_occupancies(orbits: list[Orbit], order: int) -> bool:
    """Whether the occupancies are FullProf's for full sites: each site's multiplicity over the `order` of the group.

    Sites of one multiplicity are no evidence, and nor is a single partial site: those may just be half empty.
    """
    shares = np.array([len(orbit.positions) / order for orbit in orbits])
    occupancies = [orbit.site.occupancy for orbit in orbits]
    is_telling = len(set(shares)) > 1 and (shares < 1).sum() > 1
    return is_telling and np.allclose(occupancies, shares, rtol=_SAME_OCCUPANCY, atol=0)


def _choose(readings: list[_Reading]) -> _Reading:
    """The one crystal that agrees best with the file, among the conventional readings if any of them is possible."""
    possible = [reading for reading in readings if reading.is_possible]
    if not possible:
        raise _contradiction(readings)
    possible = [reading for reading in possible if reading.symmetry.is_conventional] or possible
    fewest = min(len(reading.disagreements) for reading in possible)
    chosen, *equals = (reading for reading in possible if len(reading.disagreements) == fewest)
    if rivals := [reading for reading in equals if _is_rival(reading, chosen)]:
        raise _ambiguity([chosen, *rivals])
    _report(chosen, [reading for reading in readings if reading is not chosen and reading not in equals])
    return chosen


def _report(chosen: _Reading, rejected: list[_Reading]) -> None:
    """Note what was assumed, which setting was taken and why, and what still disagrees."""
    notes = [chosen.symmetry.note]
    rivals = [reading for reading in rejected if reading.symmetry.is_conventional and reading.disagreements]
    if rivals and not chosen.symmetry.is_listed:
        reason = f"with {rivals[0].symmetry.name}, {rivals[0].objections}"
        notes.append(f"the CIF leaves its symmetry in doubt. It was read as {chosen.symmetry.name}, since {reason}")
    if chosen.disagreements:
        notes.append(f"check the CIF: {chosen.objections}")
    for note in filter(None, notes):
        warnings.warn(note, stacklevel=2)


def _is_rival(other: _Reading, chosen: _Reading) -> bool:
    """Whether the `other` reading is a different crystal from the `chosen` one.

    If the chosen operations are listed in the file, only full sites are compared, since no other can have a spin.
    """
    least = FULL if chosen.symmetry.is_listed else 0.0

    def atoms(structure: Structure, name: str) -> Array:
        counts = (structure.elements == name) & (structure.occupancies >= least)
        return np.asarray(structure.positions[counts])

    first, second = other.structure, chosen.structure
    return not all(same_points(atoms(first, name), atoms(second, name), first.vectors) for name in set(first.elements))


def _contradiction(readings: list[_Reading]) -> InputError:
    """The error for a file that has no possible reading."""
    conventional = [reading for reading in readings if reading.symmetry.is_conventional]
    reasons = "; ".join(f"with {reading.symmetry.name}, {reading.objections}" for reading in conventional)
    return InputError(
        f"the CIF contradicts itself: {reasons}. Check that its symmetry is complete, and in the setting of its "
        "coordinates. If the atoms are right, correct or remove the item that disagrees"
    )


def _ambiguity(readings: list[_Reading]) -> InputError:
    """The error for a file with several equally good readings. It names their crystals, and the line to add."""
    choices = " or ".join(
        f"{reading.symmetry.name} ({_composition(reading.structure)} in the cell)" for reading in readings
    )
    example = f"_space_group_name_H-M_alt '{readings[-1].symmetry.name}'"
    name_it = f"Name the setting, with its origin choice, as in {example}, or list the symmetry operations"
    fix = readings[0].symmetry.fix or name_it
    return InputError(f"the symmetry is ambiguous: it may be {choices}, and nothing in the CIF decides. {fix}")


def _composition(structure: Structure) -> str:
    """The number of atoms of each element in the cell, as in `Fe2 O4`."""
    elements = structure.elements.tolist()
    return " ".join(f"{name}{elements.count(name)}" for name in dict.fromkeys(elements))
