"""VASP's POSCAR. Each line is checked before ASE reads it: ASE's errors name no line, and it ignores extra atoms."""

from __future__ import annotations

import io
import re
from typing import Any

from ase.io.vasp import read_vasp

from cvmtc.errors import shorten
from cvmtc.readers.crystals.ase_atoms import from_ase
from cvmtc.readers.crystals.elements import element
from cvmtc.readers.crystals.structure import Structure, check_atom_count
from cvmtc.readers.numbered import Lines, leading_numbers

_WORD = re.compile(r"[^\s,;]+")


def read_poscar(text: str) -> Structure:
    """The atoms of a POSCAR or a CONTCAR, in the order of the file."""
    title, _, rest = text.partition("\n")
    if not title.strip() and not leading_numbers(rest.lstrip().partition("\n")[0]):  # blank lines before the title
        title = rest.lstrip().partition("\n")[0]
    lines = Lines(text, after=text[: text.index(title)].count("\n") + 1)
    scale = lines.numbers("the scale", 1, 3)
    if not all(scale):
        raise lines.error("the scale is zero")
    vectors = [lines.numbers("a lattice vector", 3) for _ in range(3)]
    symbols, counts = _composition(lines, title)
    mode = lines.text("Direct or Cartesian")
    if mode[0] in "sS":  # Selective dynamics
        mode = lines.text("Direct or Cartesian")
    if mode[0].lower() not in "dckf":
        raise lines.error(f"expected Direct or Cartesian, not {shorten(mode)}")
    total = sum(counts)
    check_atom_count(total)
    points = [lines.numbers(f"the position of atom {atom + 1} of the {total} counted", 3) for atom in range(total)]
    if lines.is_followed_by_numbers(3):  # velocities come only after a blank line or a word
        lines.text("")
        raise lines.error(f"there are more positions than the {total} atoms counted; correct the counts")
    rows: list[list[Any]] = [["structure"], scale, *vectors, symbols, counts, [mode], *points]
    clean = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    return from_ase(read_vasp(io.StringIO(clean)))


def _composition(lines: Lines, title: str) -> tuple[list[str], list[int]]:
    """The elements, and the atoms of each. VASP 4 has no line of species, and by custom lists them in the title."""
    line = lines.text("the species")
    is_vasp_4 = bool(leading_numbers(line))
    if is_vasp_4:
        counts = leading_numbers(line)
        words = _WORD.findall(title)[: len(counts)]
    else:
        counts = leading_numbers(lines.text("the number of atoms of each species"))
        words = _WORD.findall(re.split("[!#]", line)[0])
    symbols = [symbol for word in words if (symbol := element(word))]
    if is_vasp_4 and len(symbols) < len(counts):
        raise lines.error("the species are not named; add a line with their symbols before these counts")
    if unknown := [word for word in words if not element(word)]:
        raise lines.error(f"unknown species {shorten(unknown[0])}; give the symbols of elements", back=1)
    if len(symbols) != len(counts) or any(count < 1 or count % 1 for count in counts):
        raise lines.error(f"expected a whole count for each of the {len(symbols)} species, {' '.join(symbols)}")
    return symbols, list(map(int, counts))
