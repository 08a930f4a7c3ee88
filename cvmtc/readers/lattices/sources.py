"""Telling apart what a path may hold, and reading the lattice from it.

It may be a lattice file, a cluster expansion from the alloy toolkit ATAT, or a bare crystal structure. The input of
another code is recognised only to say why it cannot be used.
"""

from __future__ import annotations

import re
import tomllib
from pathlib import Path

from cvmtc.errors import InputError
from cvmtc.files import FilePath, display_name, read_bytes
from cvmtc.readers import heisenberg
from cvmtc.readers.crystals import foreign
from cvmtc.readers.crystals.formats import MAX_STRUCTURE_BYTES, format_of, parse_structure, text_of
from cvmtc.readers.lattices import atat
from cvmtc.readers.lattices.definition import MAX_FILE_BYTES, Definition, define
from cvmtc.readers.lattices.species import likely_species
from cvmtc.readers.source import errors_naming


def read_definition(path: FilePath, species: list[str] | None = None, may_be_bare: bool = False) -> Definition:
    """The lattice at a path. A file is tried as TOML first, and only then as a structure or another code's input.

    With `may_be_bare`, a structure without couplings is accepted, and its `species` carry the spins.
    """
    if folder := _expansion_folder(Path(path)):
        return atat.read_expansion(folder)
    name = "lattice" if str(path) == "-" else Path(path).stem
    data = read_bytes(path, MAX_STRUCTURE_BYTES)
    text = text_of(path, data)
    try:
        with errors_naming(path):
            _check_size(data)
            document = _toml(text)
    except InputError:
        heisenberg.refuse_if_recognised(path, text)
        kind = format_of(path, text)
        if kind is None:
            foreign.refuse_if_recognised(path, text)
            raise
        if not may_be_bare:
            raise _no_couplings(path) from None
        structure = parse_structure(path, data, text, kind)
        with errors_naming(path):
            return define({"structure": structure, "species": species or likely_species(structure)}, name)
    with errors_naming(path):
        try:
            return define(document, name, Path(path).parent)
        except InputError as error:
            raise InputError(f"{_line_of(str(error), text)}{error}") from None


def _toml(text: str) -> dict[str, object]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}. Write `key = value`, with plain numbers such as 0.5") from None


def _expansion_folder(path: Path) -> Path | None:
    """The folder of an ATAT expansion, if the path is a folder or names one of ATAT's files; else None."""
    try:
        if path.name.lower() in (atat.LATTICE, atat.CLUSTERS, atat.INTERACTIONS) and path.exists():
            return path.parent
        if str(path) == "-" or not path.is_dir():
            return None
        if not atat.file_in(path, atat.LATTICE).exists():
            for member in (path, *sorted(path.iterdir())):
                heisenberg.refuse_if_recognised(member)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path") from None
    return path


def _check_size(data: bytes) -> None:
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"it has {len(data):,} bytes, and the limit for a lattice file is {MAX_FILE_BYTES >> 20} MiB. Describe one "
            "cell, with its bonds by shell; a finite sample goes to `cvmtc solve`"
        )


def _no_couplings(path: FilePath) -> InputError:
    return InputError(
        f"{display_name(path)} is a crystal structure, and has no couplings. `cvmtc convert {path} -o my.toml` "
        "writes a lattice file to put them in"
    )


def _line_of(message: str, text: str) -> str:
    """`line N: ` for an error message that starts with a key and perhaps an entry's number; empty if not found.

    "bonds, entry 2: ..." points to the second line that reads `[[bonds]]`, and "unit: ..." to the line `unit = ...`.
    """
    if not (about := re.match(r"(\w+)(?:, entry ([0-9]+))?", message)):
        return ""
    pattern = re.compile(rf"""\s*(\[*\s*["']?{about[1]}["']?\s*[\]=])""", re.IGNORECASE)
    lines = [number for number, line in enumerate(text.split("\n"), 1) if pattern.match(line)]
    entry = int(about[2] or 1)
    return f"line {lines[entry - 1]}: " if entry <= len(lines) else ""
