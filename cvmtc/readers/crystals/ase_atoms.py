"""ASE's `Atoms` as a `Structure`, and the files of other codes, which ASE reads."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cvmtc.errors import InputError
from cvmtc.readers.crystals.structure import Structure, check_atom_count

_VACUUM = 1000.0
"""The period, in angstrom, that is given to a direction in which a slab does not repeat."""


def from_ase(atoms: Any) -> Structure:
    """The structure of ASE's `Atoms`. A direction that is not periodic gets so much vacuum that no bond crosses it."""
    check_atom_count(len(atoms))
    vectors = np.array(atoms.cell.complete())
    if not atoms.cell.rank or not np.isfinite([*vectors, *atoms.positions]).all() or not atoms.cell.complete().volume:
        raise InputError("the structure has no cell, or its vectors are linearly dependent; give three lattice vectors")
    is_open = ~atoms.cell.mask()
    if atoms.pbc.any():  # with none set, the user has left ASE's default, and the cell is meant to repeat
        is_open |= ~atoms.pbc
    for axis in np.flatnonzero(is_open):
        vectors[axis] *= _VACUUM / np.linalg.norm(vectors[axis])
    positions = atoms.positions @ np.linalg.inv(vectors)
    occupants = [(index, *share) for index, shares in enumerate(_occupancies(atoms)) for share in shares.items()]
    indices, elements, occupancies = map(np.array, zip(*occupants, strict=True))
    return Structure(vectors, positions[indices], elements, elements, occupancies.astype(float))


def _occupancies(atoms: Any) -> list[dict[str, float]]:
    """For each atom, the share of each element on its site.

    ASE keeps them by kind of site. If the kinds are lost, an atom takes the emptiest site that holds its element.
    """
    by_kind = {str(kind): shares for kind, shares in atoms.info.get("occupancy", {}).items()}
    kinds = atoms.arrays.get("spacegroup_kinds", [None] * len(atoms))
    occupancies = []
    for symbol, kind in zip(atoms.get_chemical_symbols(), kinds, strict=True):
        candidates = [by_kind[str(kind)]] if str(kind) in by_kind else by_kind.values()
        holding = [shares for shares in candidates if symbol in shares]
        occupancies.append(min(holding, key=lambda shares: min(shares.values()), default={symbol: 1.0}))
    return occupancies


def read_with_ase(data: bytes, ase_format: str, description: str) -> Structure:
    """The last structure in a file. ASE gets a copy by itself, since some of its readers look at the files nearby."""
    from ase.io import read

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "structure"
        path.write_bytes(data)
        try:
            frames = read(path, index=":", format=ase_format)
        except Exception as error:  # each of ASE's readers fails in its own way on a damaged file
            reason = str(error).replace(str(path), "the file")[:200] or type(error).__name__
            raise InputError(f"ASE cannot read it as {description} ({reason}); export a CIF or a POSCAR") from None
    if not frames:
        raise InputError(f"ASE finds no atoms in it, as {description}; export a CIF or a POSCAR")
    if len(frames) > 1:
        warnings.warn(f"the file holds {len(frames)} structures, and the last was read", stacklevel=2)
    return from_ase(frames[-1])
