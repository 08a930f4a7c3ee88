"""Files that people take for a lattice and that cvmtc does not read: what each is, and how to export one that it does.

They are recognised by their names and first bytes. None is ever unpacked or unpickled.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from cvmtc.errors import InputError
from cvmtc.files import COMPRESSED, FilePath, display_name

LOOKED_AT = 20_000
"""The number of characters at the start of a file that are searched for signs of its format."""


@dataclass(frozen=True)
class Signature:
    """Patterns, in any letter case, for the whole name of a file and for something that only its format holds."""

    names: str
    contents: str = ""

    def is_name_of(self, path: FilePath) -> bool:
        name = Path(path).stem if Path(path).suffix.lower() in COMPRESSED else Path(path).name
        return bool(self.names and re.fullmatch(self.names, name, re.IGNORECASE))

    def is_in(self, text: str) -> bool:
        return bool(self.contents and re.search(self.contents, text[:LOOKED_AT], re.MULTILINE | re.IGNORECASE))


_AS_EXPANSION = (
    "write its clusters and ECI as ATAT's lat.in, clusters.out and eci.out, or as the [[terms]] of a lattice file"
)
_BY_ASE = "Check it in ASE, and export a CIF with `ase convert FILE my.cif`"
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\(dp[01]\n|c(copy_reg|__builtin__)\n")
_FOREIGN = (
    (
        "a VESTA file",
        Signature(r".*\.vesta", r"\A\s*#VESTA_FORMAT"),
        "In VESTA, choose File > Export Data, and save a CIF",
    ),
    (
        "a cluster expansion of icet",
        Signature(r".*\.(ce|cs)"),
        f"It holds pickled Python, which is not safe to load. From icet, {_AS_EXPANSION}",
    ),
    (
        "MSON, the JSON of pymatgen and smol",
        Signature(r".*\.mson", r'"@module"\s*:|\A\s*\{(?s:.*)"lattice"\s*:\s*\{(?s:.*)"matrix"'),
        f'Export a structure with pymatgen\'s structure.to(filename="my.cif"). For an expansion, {_AS_EXPANSION}',
    ),
    (
        "a control file of FullProf",
        Signature(r".*\.(pcr|fst|cfl)"),
        "Have FullProf write a CIF, with Rpa = -1",
    ),
    ("a file of Jana", Signature(r".*\.m[45]0"), "Have Jana write a CIF, from its CIF utilities"),
    ("a project of GSAS", Signature(r".*\.(gpx|exp)"), "In GSAS, export the phase as a CIF"),
    ("a file of CrystalMaker", Signature(r".*\.(cmdf|cmdx|cmtx)"), "In CrystalMaker, export a CIF"),
    ("a file of Materials Studio", Signature(r".*\.(xsd|xtd|car|msi)"), "In Materials Studio, export a CIF"),
    ("a structure of WIEN2k", Signature(r".*\.struct"), "Export a CIF with WIEN2k's struct2cif"),
    ("a data file of LAMMPS", Signature(r".*\.(lmp|lammps|lammpstrj)", r"\bxlo xhi\b"), _BY_ASE),
    ("a file of SIESTA", Signature(r".*\.(fdf|xv)"), "Give its STRUCT_OUT file, or export a CIF"),
    ("a database of ASE", Signature(r".*\.(db|aselmdb)"), "Export one row with `ase convert FILE@id=1 my.cif`"),
    ("a molecule, which has no cell", Signature(r".*\.(mol2?|sdf)"), "Give a crystal, as a CIF or a POSCAR"),
)
"""The formats that are not read: what each is, how to recognise it, and what the user can do."""


def is_foreign(path: FilePath, text: str) -> bool:
    return any(signature.is_name_of(path) or signature.is_in(text) for _, signature, _ in _FOREIGN)


def refuse_if_recognised(path: FilePath, text: str) -> None:
    """Raise an error with advice if the file is in one of these formats. This is for files that are no valid input."""
    for description, signature, advice in _FOREIGN:
        if signature.is_name_of(path) or signature.is_in(text):
            raise InputError(f"{display_name(path)} is {description}, which cvmtc does not read. {advice}")


def refuse_binary(path: FilePath, data: bytes) -> None:
    """Raise an error if the file is a Python pickle."""
    if _PICKLE.match(data) or Signature(r".*\.(pkl|pickle|pckl)").is_name_of(path):
        raise InputError(
            f"{display_name(path)} is a Python pickle, which cvmtc never loads, since it could run any code. In the "
            "program that wrote it, export the structure as a CIF or a POSCAR"
        )
