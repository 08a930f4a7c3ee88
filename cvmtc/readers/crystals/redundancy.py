"""Checking a filled cell against what else its CIF says: the multiplicities of the sites, the formula and Z."""

from __future__ import annotations

import math
from dataclasses import dataclass

from cvmtc.readers.crystals.cif_block import Block
from cvmtc.readers.crystals.contacts import Disagreement
from cvmtc.readers.crystals.elements import parse_formula, with_letter_case
from cvmtc.readers.crystals.orbits import Orbit
from cvmtc.readers.crystals.structure import FULL, Structure

_EXACT = 0.01
"""The relative error allowed in the number of atoms of an element that fills whole sites."""
_NOMINAL = 0.25
"""The relative error allowed for any other element, whose refined occupancies need not match a nominal formula."""
_ISODISTORT_SETTING = "alternate (possibly nonstandard) setting"


@dataclass(frozen=True)
class Formula:
    """The chemical formula that a CIF states."""

    text: str
    atoms: dict[str, float]
    """The number of atoms of each element in one formula unit. Empty if the file has no formula that can be read."""
    units: float | None
    """Z, the number of formula units in the cell."""


def read_formula(block: Block) -> Formula:
    """The formula and Z.

    pymatgen and the Materials Project give the whole cell as the sum, and count Z for the structural formula.
    """
    text = block.text("_chemical_formula_sum", "_chemical_formula_structural")
    atoms = parse_formula(text) or {}
    column = block.column("_cell_formula_units_z")
    units = column.number() if column else None
    structural = block.text("_chemical_formula_structural")
    reduced = parse_formula(with_letter_case(structural, atoms))
    if units and reduced and reduced.keys() == atoms.keys():
        is_whole_cell = all(math.isclose(atoms[name], units * reduced[name], rel_tol=_EXACT) for name in atoms)
        if is_whole_cell:
            return Formula(structural, reduced, units)
    return Formula(text, atoms, units or None)


def check_multiplicities(orbits: list[Orbit], order: int, text: str) -> list[Disagreement]:
    """A disagreement for the first site whose orbit has another size than its stated multiplicity; else none.

    `order` is that of the group. `text` is the whole CIF, which shows the program that wrote it.

    Two programs have their own use for the tag. SHELXL-97 gives the order of a site's symmetry: 1 for a general
    position. ISODISTORT, in a setting that the user chose, counts the atoms of another cell. And a split site, with
    partial occupancy, may have had its halves merged.
    """
    stated = [(orbit, orbit.site.multiplicity) for orbit in orbits if orbit.site.multiplicity]
    whole = [(len(orbit.positions), given) for orbit, given in stated if orbit.site.occupancy >= FULL]
    could_be_orders = "shelx" in text.lower() or any(given < size for size, given in whole)
    if whole and could_be_orders and all(size * given == order for size, given in whole):
        return []
    if _ISODISTORT_SETTING in text and len({given / size for size, given in whole}) == 1:
        return []
    for orbit, given in stated:
        size = len(orbit.positions)
        is_split = orbit.site.occupancy < FULL and given % size == 0
        if size != given and not is_split:
            mismatch = f"{orbit.site.label} has the multiplicity {given}, but the symmetry puts {size} in the cell"
            return [Disagreement(mismatch, is_fatal=True)]
    return []


def check_formula(structure: Structure, formula: Formula, is_magnetic: bool) -> list[Disagreement]:
    """A disagreement unless the cell holds Z formula units or, without a Z, has the elements in the formula's ratios.

    A mismatch is fatal for an element that has a whole number in the formula and fills its sites. Hydrogen is often
    not located, and is not counted. A magnetic CIF may list only its magnetic atoms, and keep the Z of a smaller cell.
    """
    expected = {name: atoms for name, atoms in formula.atoms.items() if name != "H"}
    if not expected:
        return []
    occupancies = {name: structure.occupancies[structure.elements == name] for name in expected}
    in_cell = {name: float(shares.sum()) for name, shares in occupancies.items()}
    exact = [name for name, shares in occupancies.items() if expected[name].is_integer() and (shares >= FULL).all()]
    if is_magnetic:
        exact = [name for name in exact if in_cell[name]]
    present = [name for name in [*exact, *expected] if in_cell[name]]
    units = in_cell[present[0]] / expected[present[0]] if present else 1.0
    if formula.units:
        cells = max(round(units / formula.units), 1) if is_magnetic else 1
        units = formula.units * cells
    wrong = [
        name
        for name, atoms in expected.items()
        if not math.isclose(in_cell[name], units * atoms, rel_tol=_EXACT if name in exact else _NOMINAL)
    ]
    if not wrong:
        return []
    contents = " ".join(f"{name}{count:.4g}" for name, count in in_cell.items())
    claim = f"{formula.text} with Z = {formula.units:g}" if formula.units else formula.text
    is_fatal = any(name in exact for name in wrong)
    return [Disagreement(f"the formula is {claim}, but the cell holds {contents}", is_fatal)]
