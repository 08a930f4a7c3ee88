"""The `structure` of a lattice file, as the keys that it stands for: vectors, sites, species and spectators.

The atoms are read from the structure's file, reduced to a primitive cell if there are too many, and moved onto their
exact symmetry. Those of the chosen species become sites, and the rest spectators.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cvmtc.errors import InputError, real
from cvmtc.lattices.atoms import Atoms
from cvmtc.readers.crystals.formats import read_structure
from cvmtc.readers.crystals.structure import Structure, distances
from cvmtc.readers.lattices.species import chosen_species, named_atoms
from cvmtc.readers.lattices.values import MAX_SITES

TOLERANCE = 0.02
"""The default tolerance of the symmetry, in angstrom: more than a relaxation leaves, less than a real distortion."""
_NOTICEABLE = 1e-3
"""Symmetrising gets a note if it moves an atom or a lattice vector by more than this, in angstrom."""
_TOLERANCE_RANGE = (1e-6, 0.25)
"""The tolerances allowed, in angstrom: from the last digit that files give, to where distinct atoms begin to merge."""
_DIGITS = 12
"""Coordinates are rounded to this many places, so that a written file has 0.5 and not 0.49999999999999994."""


def expand_structure(table: dict[str, Any], folder: Path) -> tuple[dict[str, Any], str]:
    """A file's keys with the atoms written out, and a sentence on how they were symmetrised."""
    if clash := table.keys() & {"vectors", "sites", "spectators", "aliases"}:
        raise InputError(f"structure: it gives the {min(clash)} too; remove one of the two")
    structure, name = _structure(table["structure"], folder)
    species = chosen_species(table.get("species"), structure, name)
    tolerance = real("tolerance", table.get("tolerance", TOLERANCE), *_TOLERANCE_RANGE)
    atoms = _small_enough(named_atoms(structure, species), species, tolerance)
    ideal, group = atoms.symmetrised(tolerance)
    atoms_moved = distances(ideal.positions, atoms.positions, atoms.vectors).max()
    cell_moved = np.linalg.norm(ideal.vectors - atoms.vectors, axis=1).max()
    moved = max(atoms_moved, cell_moved)
    origin = f"{name} has the space group {group} to a tolerance of {tolerance:g} angstrom"
    if moved > _NOTICEABLE:
        origin += f", and was moved onto it by up to {moved:.2g}"
        warnings.warn(origin, stacklevel=2)
    others = {key: value for key, value in table.items() if key not in ("structure", "tolerance")}
    return others | _keys(ideal, species), origin


def _structure(given: Any, folder: Path) -> tuple[Structure, str]:
    """The structure that the key gives, and its name for messages."""
    if isinstance(given, Structure):
        return given, "the structure"
    if not isinstance(given, str) or not given.strip() or "\0" in given:
        raise InputError('structure: give the path of a CIF or a POSCAR in quotes, as in structure = "POSCAR"')
    try:
        return read_structure(folder / given.strip()), given.strip()
    except InputError as error:
        raise InputError(f"structure: {error}") from None


def _small_enough(atoms: Atoms, species: list[str], tolerance: float) -> Atoms:
    """The cell as it is, or the primitive one if it has too many spins."""
    if np.isin(atoms.symbols, species).sum() > MAX_SITES:
        atoms = atoms.primitive(tolerance)
    if (spins := np.isin(atoms.symbols, species).sum()) > MAX_SITES:
        raise InputError(
            f"structure: its primitive cell has {spins} atoms with a spin, and the limit is {MAX_SITES}. Name fewer "
            "species, or raise the tolerance if the cell is a slightly distorted multiple of a smaller one"
        )
    return atoms


def _keys(atoms: Atoms, species: list[str]) -> dict[str, Any]:
    """The keys of a lattice file for these atoms. Sites are numbered species by species."""
    positions = np.round(atoms.positions, _DIGITS) + 0.0
    spins = np.concatenate([np.flatnonzero(atoms.symbols == name) for name in species])
    spectators = [name for name in dict.fromkeys(atoms.symbols.tolist()) if name not in species]
    keys = {
        "vectors": (np.round(atoms.vectors, _DIGITS) + 0.0).tolist(),
        "sites": positions[spins].tolist(),
        "species": atoms.symbols[spins].tolist(),
        "spectators": {name: positions[atoms.symbols == name].tolist() for name in spectators},
    }
    if (atoms.aliases[spins] != atoms.symbols[spins]).any():
        keys["aliases"] = atoms.aliases[spins].tolist()
    return keys
