"""Splitting lines into cells, whichever separator a person or a spreadsheet used."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator

from cvmtc.errors import InputError

INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][+-]?[0-9]+)?")


def to_float(text: str) -> float:
    """The value of a `NUMBER`, which may have a decimal comma or Fortran's exponent; NaN for any other text."""
    return float(text.lower().replace(",", ".").replace("d", "e")) if NUMBER.fullmatch(text) else math.nan


def rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each line that is not empty or a `#` comment."""
    for number, line in enumerate(io.StringIO(text), 1):
        if "#" in line:
            line = _without_comment(line)
        cells = line.split()
        if "," in line or ";" in line or '"' in line or (len(cells) > 3 and "\t" in line):
            cells = _cells(number, line.strip(" \n"))
        if cells:
            yield number, cells


def _without_comment(line: str) -> str:
    if line.lstrip().startswith('"#'):  # a spreadsheet quotes a comment that has a comma in it
        return ""
    match = re.match(r'(?:[^"#]|"[^"]*")*+(?=#)', line)
    return match[0] if match else line


def _cells(number: int, line: str) -> list[str]:
    if number == 1 and re.fullmatch(r"sep=.", line, re.IGNORECASE):
        return []
    bare = re.sub(r'"[^"]*"', "x", line)
    words = bare.split()
    decimal_commas = len(words) >= 3 and all(re.fullmatch(r"[+-]?[0-9]+,[0-9][^,]*", w) for w in words if "," in w)
    if ";" in bare:
        separator = ";"
    elif "," in bare and not decimal_commas:
        separator = ","
    else:
        separator = "\t" if bare.strip().count("\t") >= 2 else " "
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    while cells and not cells[-1]:
        cells.pop()
    return cells
