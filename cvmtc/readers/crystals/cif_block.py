"""The data block of a CIF that holds its structure, as columns of text. gemmi parses the file."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from gemmi import cif

from cvmtc.errors import InputError, shorten
from cvmtc.readers.cells import to_float
from cvmtc.readers.crystals.cif_repairs import WORD, repaired

_COORDINATES = ("_atom_site_fract_x", "_atom_site_cartn_x")
_PAULING_FILE = re.compile(r"^data_(\S+)-standardized_unitcell\b(?s:.*)^data_\1-published_cell\b", re.MULTILINE)
"""The names of the two blocks in which that database gives one crystal."""
_LARGEST = 1e6
"""No length, angle, coordinate or count of a crystal is larger."""


@dataclass(frozen=True)
class Column:
    """The values of one tag. A tag outside a loop has a single one."""

    tag: str
    values: tuple[str, ...]
    """The text of each value; empty where the file has `?` or `.`."""
    lines: tuple[int, ...]
    """The line of each value."""

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"line {self.lines[row]}: {message}")

    def number(self, row: int = 0) -> float:
        """A value without its uncertainty: 0.2543 for 0.2543(3). It may be a fraction."""
        numerator, _, denominator = re.sub(r"\s*\([0-9.]*\)?$", "", self.values[row]).partition("/")
        value = to_float(numerator) / (to_float(denominator or "1") or math.nan)
        if not abs(value) <= _LARGEST:
            raise self.error(row, f"{self.tag} must be a number, not {shorten(self.values[row] or '?')}")
        return value


@dataclass(frozen=True)
class Block:
    """The columns of a data block, by tag.

    Tags are in lower case, with an underscore for a dot. One without any known value is left out.
    """

    columns: dict[str, list[Column]]
    """The columns with each tag. There is a list of them, since a careless file gives a tag more than once."""

    def column(self, *tags: str) -> Column | None:
        """The column of the first of these tags that the block has. If the tag is repeated, its values must agree."""
        tag = next((tag for tag in tags if tag in self.columns), None)
        if tag is None:
            return None
        first, *repeats = self.columns[tag]
        for repeat in repeats:
            if repeat.values != first.values:
                raise repeat.error(0, f"{repeat.tag} has another value on line {first.lines[0]}; keep one of the two")
        return first

    def text(self, *tags: str) -> str:
        """The first value of the first of these tags that the block has; empty if it has none."""
        column = self.column(*tags)
        return column.values[0] if column else ""


def read_block(text: str) -> Block:
    """The one block that lists atoms. It inherits the tags of blocks without a cell, such as `data_global`.

    The Pauling File gives one crystal twice, in its standardised cell and then as it was published. The first is read.
    """
    strict = repaired(text)
    lines = strict.split("\n")
    try:
        document = cif.read_string(strict, check_level=0)
    except (ValueError, RuntimeError) as error:
        raise _syntax_error(str(error), lines) from None
    blocks = [_columns(block, lines) for block in document]
    structures = [block for block in blocks if block.keys() & _COORDINATES]
    if len(structures) == 2 and _PAULING_FILE.search(text):
        structures = structures[:1]
    if not structures:
        raise InputError(f"it lists no atoms; give a CIF with a loop that has _atom_site_label and {_COORDINATES[0]}")
    if len(structures) > 1:
        raise InputError(f"it holds {len(structures)} structures; copy the data_ block that you want into its own file")
    general = [block for block in blocks if "_cell_length_a" not in block]
    inherited = {tag: columns for block in general for tag, columns in block.items()}
    return Block(inherited | structures[0])


def _columns(block: cif.Block, lines: list[str]) -> dict[str, list[Column]]:
    """The columns of a block by tag, without those that have no known value."""
    listed = []
    for item in block:
        if item.pair:
            tag, value = cast(tuple[str, str], item.pair)
            listed.append(Column(tag, (_text(value),), (item.line_number,)))
        elif item.loop:
            width, values = item.loop.width(), item.loop.values
            value_lines = [number for number, _ in _loop_values(lines, item.line_number)]
            for index, tag in enumerate(item.loop.tags):
                listed.append(Column(tag, tuple(map(_text, values[index::width])), tuple(value_lines[index::width])))
    columns: dict[str, list[Column]] = {}
    for column in listed:
        if any(column.values):
            columns.setdefault(column.tag.lower().replace(".", "_"), []).append(column)
    return columns


def _text(value: str) -> str:
    """A value without its quotes; empty for an unknown one."""
    text = cif.as_string(value).strip()
    return "" if text in ("?", ".") else text


def _loop_words(lines: list[str], start: int) -> Iterator[tuple[int, str]]:
    """The tags and values of the loop on line `start`, each with its line."""
    words = ((number, word) for number in range(start, len(lines) + 1) for word in WORD.findall(lines[number - 1]))
    for _, word in words:
        if word.lower() == "loop_":
            break
    has_values = False
    for number, word in words:
        if word.lower().startswith(("loop_", "data_")) or (has_values and word.startswith("_")):
            return
        has_values = not word.startswith("_")
        yield number, word


def _loop_values(lines: list[str], start: int) -> list[tuple[int, str]]:
    return [(number, word) for number, word in _loop_words(lines, start) if not word.startswith("_")]


def _syntax_error(message: str, lines: list[str]) -> InputError:
    """The error for gemmi's message, with its line. For an uneven loop, that is the first row of the wrong length."""
    parts = re.match(r"\w+:([0-9]+)\S* (.*)", message)
    if not parts:
        return InputError(f"this is not a valid CIF: {message}")
    start, reason = min(int(parts[1]), len(lines)), parts[2]
    if "number of values" in reason:
        width = sum(word.startswith("_") for _, word in _loop_words(lines, start))
        for number in dict.fromkeys(number for number, _ in _loop_values(lines, start)):
            if (count := len(WORD.findall(lines[number - 1]))) != width:
                return InputError(f"line {number}: this row has {count} values, and its loop {width} tags; correct it")
    return InputError(f"line {start}: {shorten(lines[start - 1])} is not valid in a CIF ({reason}); correct the line")
