"""Recognising a file that holds a crystal structure, and handing it to its reader.

CIF and POSCAR have readers here, which check each line. ASE reads the other `FORMATS`.
"""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from cvmtc.errors import InputError
from cvmtc.files import FilePath, decode, display_name, read_bytes
from cvmtc.readers import heisenberg
from cvmtc.readers.crystals import foreign
from cvmtc.readers.crystals.ase_atoms import read_with_ase
from cvmtc.readers.crystals.foreign import Signature
from cvmtc.readers.crystals.structure import Structure
from cvmtc.readers.source import errors_naming

MAX_STRUCTURE_BYTES = 64 << 20
"""The largest structure file. The output of a whole relaxation, or a CIF with its reflections, may be this large."""


@dataclass(frozen=True)
class Format:
    """A format of structure files, and how to recognise it."""

    name: str
    """ASE's name for the format."""
    description: str
    signature: Signature
    unread: str = ""
    """A pattern for what ASE would pass over, though it changes the crystal: symmetry, or partial occupancy."""


_NUMBER = r"[ \t,;]*[-+]?[0-9.][-+0-9.eEdD]*"
_SCALE_AND_VECTORS = rf"\A\s*?.*\n+{_NUMBER}.*\n+((?>{_NUMBER}){{3}}.*\n+){{3}}"
"""How a POSCAR starts: a title, a line with a number, and three lines of three."""
CIF = Format("cif", "a CIF", Signature(r".*\.m?cif", r"^[ \t]*_cell[_.]length_a\b"))
POSCAR = Format("vasp", "a POSCAR", Signature(r".*(poscar|contcar).*|.*\.vasp", _SCALE_AND_VECTORS))
TRAJECTORY = Format("traj", "an ASE trajectory", Signature(r".*\.traj", r"\A- of UlmASE-Trajectory"))
FORMATS = (
    CIF,
    TRAJECTORY,
    Format("xsf", "an XSF file", Signature(r".*\.a?xsf", r"^[ \t]*PRIMVEC\b")),
    Format("extxyz", "an extended XYZ file", Signature(r".*\.(ext)?xyz", r'\A\s*[0-9]+[ \t]*\n.*\bLattice="')),
    Format("espresso-out", "output of Quantum ESPRESSO", Signature(r".*\.pwo", r"^[ \t]*Program PWSCF\b")),
    Format("espresso-in", "input of Quantum ESPRESSO", Signature(r".*\.pwi", r"^[ \t]*&system\b"), r"\bspace_group\b"),
    Format("aims", "a geometry of FHI-aims", Signature(r"geometry\.in.*", r"^[ \t]*lattice_vector[ \t]+[-+0-9.]")),
    Format(
        "castep-cell",
        "a cell of CASTEP",
        Signature(r".*\.cell", r"^[ \t]*%block[ \t]+lattice_(cart|abc)"),
        r"\bmixture\b",
    ),
    Format("abinit-in", "input of ABINIT", Signature(r".*\.abi", r"^[ \t]*znucl[ \t]+[0-9]"), r"\b(spgroup|natrd)\b"),
    Format("gen", "a geometry of DFTB+", Signature(r".*\.gen")),
    Format("struct_out", "a structure of SIESTA", Signature(r".*\.struct_out")),
    Format("json", "ASE's JSON", Signature("", r'\A\s*\{\s*"1":\s*\{(?s:.*)"positions"')),
    Format("res", "a SHELX file", Signature(r".*\.(res|ins)"), r"^(SYMM|FVAR)|\A(?!(?s:.*)^LATT[ \t]+-1\b)"),
    Format("proteindatabank", "a PDB file", Signature(r".*\.pdb", r"^CRYST1 "), r"^CRYST1.{49}(?!P 1 *[0-9]* *$)\S"),
    Format("vasp-xml", "a vasprun.xml", Signature(r"vasprun.*\.xml", r"^<modeling>")),
    Format("vasp-out", "an OUTCAR", Signature(r".*outcar.*", r"\A\s*vasp\.[0-9](?s:.*)POTCAR:")),
    Format("vasp-xdatcar", "an XDATCAR", Signature(r".*xdatcar.*", r"^Direct configuration=")),
    POSCAR,
)
"""The formats that are read. ASE never guesses a format, so that only these readers run: none executes or unpickles."""


def format_of(path: FilePath, text: str) -> Format | None:
    """The format, by what the file holds or else by its name; None if it is none of them.

    A CIF may start with a long text, so all of it is searched.
    """
    if re.search(CIF.signature.contents, text, re.MULTILINE | re.IGNORECASE):
        return CIF
    by_contents = [kind for kind in FORMATS if kind.signature.is_in(text)]
    is_named_toml = Path(path).suffix.lower() == ".toml"
    by_name = [kind for kind in FORMATS if kind.signature.is_name_of(path) and not is_named_toml]
    by_both = [kind for kind in by_contents if kind in by_name]
    if by_contents in ([], [POSCAR]) and foreign.is_foreign(path, text):
        return None
    return next(iter(by_both + by_contents + by_name), None)


def text_of(path: FilePath, data: bytes) -> str:
    """The decoded file; of ASE's binary trajectory, only the start. Any other binary file is refused."""
    head = data[: foreign.LOOKED_AT].decode("latin-1")
    if TRAJECTORY.signature.is_in(head):
        return head
    try:
        foreign.refuse_binary(path, data)
        text = decode(data, display_name(path))
    except InputError:
        heisenberg.refuse_if_recognised(path)
        foreign.refuse_if_recognised(path, head)
        raise
    if not text.strip():
        raise InputError(
            f"{display_name(path)} is empty; give a lattice file, or a structure such as a CIF or a POSCAR"
        )
    return text


def read_structure(path: FilePath) -> Structure:
    """The structure in a file. One that shows no sign of any format is taken for a POSCAR, which has no mark."""
    data = read_bytes(path, MAX_STRUCTURE_BYTES)
    text = text_of(path, data)
    heisenberg.refuse_if_recognised(path, text)
    kind = format_of(path, text)
    if kind is None:
        foreign.refuse_if_recognised(path, text)
    return parse_structure(path, data, text, kind or POSCAR)


def parse_structure(path: FilePath, data: bytes, text: str, kind: Format) -> Structure:
    """The structure in a file of a known format, checked for atoms that are too close.

    The readers are imported here, so that a lattice without a structure never waits for gemmi and ASE.
    """
    from cvmtc.readers.crystals.cif import read_cif
    from cvmtc.readers.crystals.contacts import close_contacts
    from cvmtc.readers.crystals.poscar import read_poscar

    with errors_naming(path):
        if kind is CIF:
            return read_cif(text)
        if kind.unread and re.search(kind.unread, text, re.MULTILINE | re.IGNORECASE):
            raise InputError(
                f"this is {kind.description} that relies on symmetry operations or on partial occupancy, which ASE "
                "does not read in that format; export a CIF"
            )
        if kind is POSCAR:
            structure = read_poscar(text)
        else:
            structure = read_with_ase(data if kind is TRAJECTORY else text.encode(), kind.name, kind.description)
        for contact in close_contacts(structure):
            if contact.is_fatal:
                raise InputError(f"{contact.text}; check the coordinates, and whether they are fractional or Cartesian")
            warnings.warn(f"check {display_name(path)}: {contact.text}", stacklevel=2)
        return structure.without_copies()
