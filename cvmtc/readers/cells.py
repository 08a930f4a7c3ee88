"""Splitting lines into cells, whichever separator a person or a spreadsheet used.

Each line is split by itself, at semicolons, commas, tabs or spaces. A comma may also mark decimals, as in `0 1 0,5`.
"""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Callable, Iterator

from cvmtc import progress
from cvmtc.errors import MAX_VALUE, InputError, shorten
from cvmtc.models.model import check_size

INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][+-]?[0-9]+)?")
_TUPLE_OR_WORD = re.compile(r"\((?:[^()]|\([^()]*\))*\)|[^\s,;]+")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9][^,]*")
_PERHAPS_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
"""A number such as 1,500, whose comma could mark either decimals or thousands."""
_LINES_PER_REPORT = 20_000
"""Progress is reported after this many lines, which take a small part of a second."""

Row = tuple[int, list[str]]
"""A line's number and its cells."""


def to_float(text: str) -> float:
    """The value of a `NUMBER`, which may have a decimal comma or Fortran's exponent; NaN for any other text."""
    return float(text.lower().replace(",", ".").replace("d", "e")) if NUMBER.fullmatch(text) else math.nan


def numbers(texts: list[str], line_of: Callable[[int], int]) -> list[float]:
    """The values of a file's cells, which must mark decimals in one clear way. `line_of` gives a cell's line."""
    values, commas, has_points = [], [], False
    for index, text in enumerate(texts):
        try:
            value = float(text)
            has_points = has_points or "." in text
        except ValueError:
            value = to_float(text)
            if "," in text:
                commas.append(index)
        if not math.isfinite(value) or "_" in text:
            raise InputError(f"line {line_of(index)}: {shorten(text)} is not a finite number; give the coupling")
        if abs(value) > MAX_VALUE:
            check_size(f"line {line_of(index)}: the number", value)
        values.append(value)
    if commas and (has_points or all(_PERHAPS_THOUSANDS.fullmatch(texts[at]) for at in commas)):
        raise InputError(
            f"line {line_of(commas[0])}: the comma in {texts[commas[0]]!r} could mark decimals or thousands; use points"
        )
    return values


def lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that hold something, with their numbers. Excel's first line `sep=;` holds nothing."""
    for number, line in enumerate(io.StringIO(text), 1):
        if not number % _LINES_PER_REPORT:
            progress.report(f"reading line {number:,}")
        if line.strip(" \t\n,;") and not (number == 1 and re.fullmatch(r"sep=.\s*", line, re.IGNORECASE)):
            yield number, line


def is_comment(line: str) -> bool:
    """Whether a line starts with #. A spreadsheet quotes a comment that has a comma in it."""
    return line.lstrip().startswith(("#", '"#'))


def hash_positions(line: str) -> list[int]:
    """The index of each # in a line that is outside quotes."""
    return [match.start() for match in re.finditer(r'"[^"]*"|#', line) if match[0] == "#"]


def rows(text: str) -> Iterator[Row]:
    """The cells of each line, without comments. This is for files in which no cell starts with #."""
    for number, line in lines(text):
        if not is_comment(line) and (cells := split(number, without_comment(line))):
            yield number, cells


def without_comment(line: str) -> str:
    """A line up to the first # that is neither quoted nor inside a word."""
    if "#" not in line:
        return line
    for at in hash_positions(line):
        if line[at - 1] in " \t,;":
            return line[:at]
    return line


def split(number: int, line: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    cells = line.split()
    if cells and cells[0].startswith("("):  # networkx names the sites of a grid (0, 1)
        return _TUPLE_OR_WORD.findall(line)
    if not ("," in line or ";" in line or '"' in line or (len(cells) > 3 and "\t" in line)):  # spaces alone
        return cells
    line = line.strip(" \n")
    separator = separator_of(re.sub(r'"[^"]*"', "x", line))
    if separator == " ":
        line = line.replace("\t", " ").strip()
    cells = cells_between(separator, number, line)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def cells_between(separator: str, number: int, line: str) -> list[str]:
    """All cells of a line, empty ones too, without their quotes."""
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None


def separator_of(bare: str) -> str:
    """The character between the cells of a line, which is given without its quoted parts."""
    words = bare.split()
    if ";" in bare:
        return ";"
    has_decimal_commas = len(words) >= 3 and all(_DECIMAL_COMMA.fullmatch(word) for word in words if "," in word)
    if "," in bare and not has_decimal_commas:
        return ","
    return "\t" if bare.strip().count("\t") >= 2 else " "
