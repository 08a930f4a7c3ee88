"""The layout of an edge list: its count line, its header, its columns and its comments.

The lines before the data are taken off first. The columns of the sites and the coupling then come from `--columns`,
from the names in the header, or from their order. Sites may have a # in their names, so a # starts a comment only where
it cannot be part of a row. Whatever is guessed gets a note.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from cvmtc.errors import InputError, shorten
from cvmtc.readers.cells import INTEGER, NUMBER, Row, hash_positions, is_comment, lines, rows, split, to_float
from cvmtc.readers.models import headers
from cvmtc.readers.models.headers import Columns

SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|DIV/0!|[A-Z]{3,6}[!?]|#+)")
"""What a spreadsheet writes in a cell whose formula failed, or that is too narrow."""
_IN_ORDER = (0, 1, 2)
"""The columns of a table without a header: `i j J`."""


class Entry(NamedTuple):
    """One row of the data, still as text."""

    line: int
    sites: tuple[str, str]
    coupling: str


@dataclass
class Table:
    """What an edge list holds."""

    count: Row | None = None
    """The first line, if it counts the sites (`n`) or the sites and the bonds (`n m`)."""
    header: Row | None = None
    entries: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_table(text: str, given: tuple[str, ...] | None) -> Table:
    """The rows of an edge list, as text. `given` is the value of `--columns`."""
    table, body = Table(), lines(text)
    is_unweighted = _is_unweighted(text)
    comment, first = _read_preamble(table, body, is_unweighted)
    if first is None:
        if not table.count:
            raise InputError("there are no bonds or fields; write one `i j J` a line")
        return table
    cells = _first_cells(*first)
    if not table.header and is_column_numbers(cells):
        if cells[0] == "" or (given and set(given) <= set(cells) and "0" in given):
            table.header, first = (first[0], cells), None
        elif not given:
            table.notes.append(
                f"line {first[0]} was read as a bond, but may be a header of column numbers; if it is, delete it"
            )
    body = chain([first] if first else [], body)
    columns, width = _choose_columns(table, text, given, comment, len(cells), is_unweighted)
    _read_body(table, body, columns, width)
    return table


def _first_cells(number: int, line: str) -> list[str]:
    """The cells of a line before the columns are known. A # starts a comment if a whole row or a count precedes it."""
    for at in hash_positions(line):
        cells = split(number, line[:at])
        if not cells:
            continue
        is_apart = line[at - 1] in " \t" or NUMBER.fullmatch(cells[-1])
        if is_apart and len(cells) > 2:
            return cells
        if is_apart and all(map(INTEGER.fullmatch, cells)) and len(split(number, line)) != 3:
            return cells
    return split(number, line)


def _looks_numeric(cell: str) -> bool:
    """Whether a cell is a number, even a mistyped one, and so is no name in a header."""
    return bool(re.match(r"[+-]?[.,]?[0-9][^a-zA-Z]*([eEdD][+-]?[0-9]+)?$|[+-]?(nan|inf)$", cell, re.IGNORECASE))


def is_column_numbers(cells: list[str]) -> bool:
    """Whether a row is 0, 1, 2 or 1, 2, 3: the header that pandas gives columns that have no names."""
    named = cells[1:] if cells[:1] == [""] else cells
    return named in (["0", "1", "2"], ["1", "2", "3"])


def _is_unweighted(text: str) -> bool:
    """Whether there are several rows, each of two cells."""
    widths = (len(cells) for _, cells in rows(text))
    return next(widths, 0) == next(widths, 0) == 2 and all(width == 2 for width in widths)


def _read_preamble(
    table: Table, body: Iterator[tuple[int, str]], is_unweighted: bool
) -> tuple[Row | None, tuple[int, str] | None]:
    """Take any count line and header into the table. Returns the last comment before the data, and its first line."""
    comment = None
    for number, line in body:
        if is_comment(line) and not _may_be_data(number, line):
            comment = number, _with_units(split(number, line.strip().removeprefix("#")))
            continue
        cells = _first_cells(number, line)
        is_count = len(cells) <= 2 and all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells)
        if is_unweighted:
            is_header = headers.site_columns(cells) is not None and len(cells[0]) > 1
        else:
            is_header = sum(map(bool, cells)) >= 3 and not any(map(_looks_numeric, cells))
        if is_count and not (table.count or table.header or is_unweighted):
            table.count = number, cells
        elif is_header and not table.header:
            table.header = number, _with_units(cells)
        else:
            return comment, (number, line)
    return comment, None


def _may_be_data(number: int, line: str) -> bool:
    """Whether a line that starts with # could be a row whose first cell does."""
    if not re.match(r'\s*"?#[^\s,;]', line):
        return False
    cells = split(number, line)
    return len(cells) >= 3 and any(map(NUMBER.fullmatch, cells[2:])) and _starts_with_site(cells)


def _starts_with_site(cells: list[str]) -> bool:
    """Whether a first cell that starts with # is a site: a spreadsheet's error, or a name like the second cell's."""
    is_error = SPREADSHEET_ERROR.fullmatch(cells[0]) and (cells[0].strip("#") or len(cells) == 3)
    return bool(is_error or re.fullmatch(r"#\w+", cells[1]))


def _with_units(names: list[str]) -> list[str]:
    """The names of a header, each with the unit in brackets that a space has split from it."""
    joined: list[str] = []
    for name in names:
        if joined and re.fullmatch(r"\(.*\)|\[.*\]", name):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined


def _choose_columns(
    table: Table, text: str, given: tuple[str, ...] | None, comment: Row | None, width: int, is_unweighted: bool
) -> tuple[Columns, int]:
    """The columns to read, and how many cells a row may have.

    `width` is that of the first row of data, and `comment` the last comment before it, which may be the header.
    """
    if table.header and len(table.header[1]) == width - 1 and _has_row_numbers(text, table.header[0]):
        table.header = table.header[0], ["", *table.header[1]]
    if not table.header and comment and len(comment[1]) == width > 2:
        settled = headers.site_columns(comment[1]) and headers.by_names(comment[1])
        changes_reading = settled and (width > 3 or settled[2] != 2)
        if settled and changes_reading and headers.is_coupling(comment[1][settled[2]]):
            table.header = comment
            table.notes.append(f"the comment on line {comment[0]} was read as the header")
    line, names = table.header or (0, [])
    width = len(names) or width
    if given:
        columns = headers.as_given(given, names) if names or not "".join(given).isdecimal() else None
        indices = columns or tuple(int(number) - 1 for number in given)
        if len(set(indices)) < 3 or not 0 <= min(indices) <= max(indices) < width:
            raise InputError(f"--columns must give three different columns, counted from 1 to {width}")
        return indices, width
    if is_unweighted:
        _check_first_row(text, has_header=bool(names))
        table.notes.append("the rows have no coupling, so every J was taken as 1")
        return (0, 1), 2
    if not names:
        return _IN_ORDER, 3
    if columns := headers.by_names(names):
        _check_other_columns(table, text, columns)
        return columns, width
    return _by_contents(table, text, line, names), width


def _check_first_row(text: str, has_header: bool) -> None:
    """Refuse a list without couplings whose first row looks like a header that lacks a column.

    That is two names that occur nowhere else, and that stand above numbers or include the name of a coupling.
    """
    (line, first), *rest = rows(text)
    others = {cell for _, cells in rest for cell in cells}
    is_apart = others.isdisjoint(first) and not any(map(NUMBER.fullmatch, first))
    if is_apart and not has_header and (all(map(NUMBER.fullmatch, others)) or any(map(headers.is_coupling, first))):
        raise InputError(f"line {line}: the header {shorten(', '.join(first))} does not name two sites; write i, j")


def _rows_after(text: str, line: int) -> Iterator[Row]:
    return (row for row in rows(text) if row[0] > line)


def _has_row_numbers(text: str, header_line: int) -> bool:
    """Whether the first column counts the rows. R, and pandas with tabs, write no name above that column."""
    firsts = [cells[0] for _, cells in _rows_after(text, header_line)]
    return len(firsts) > 1 and any(firsts == [str(n) for n in range(start, start + len(firsts))] for start in (0, 1))


def _check_other_columns(table: Table, text: str, columns: Columns) -> None:
    """Note any further column of numbers. One that is named as a field is an error: the model would lack it."""
    assert table.header is not None
    line, names = table.header
    others = [index for index, name in enumerate(names) if index not in columns and not headers.is_remark(name)]
    numeric: dict[int, int] = {}
    for number, cells in _rows_after(text, line) if others else ():
        for index in others:
            if index < len(cells) and NUMBER.fullmatch(cells[index]):
                numeric.setdefault(index, number)
    for index, number in numeric.items():
        if headers.is_field(names[index]):
            raise InputError(
                f"line {number}: the column {shorten(names[index])} has numbers too. Give a field as a row `i i h`, "
                "or leave the column out with --columns SITE,SITE,COUPLING"
            )
    if numeric:
        table.notes.append(f"the numbers under {', '.join(shorten(names[index]) for index in numeric)} were not used")


def _by_contents(table: Table, text: str, line: int, names: list[str]) -> Columns:
    """The columns of a header with three unknown names: `i j J`, if their contents allow nothing else."""
    named = [index for index, name in enumerate(names) if name]
    if len(named) == 3 and not headers.site_columns(names):
        body = [cells for _, cells in _rows_after(text, line) if len(cells) == len(names)]
        first, second, third = ([to_float(cells[index]) for cells in body] for index in named)
        have_names = any(map(math.isnan, first)) and any(map(math.isnan, second))
        if have_names or any(value % 1 for value in third) or is_column_numbers(names):
            table.notes.append(f"the columns {shorten(', '.join(filter(None, names)))} were read as site, site, J")
            return tuple(named)
    raise headers.unsettled(line, names)


def _read_body(table: Table, body: Iterator[tuple[int, str]], columns: Columns, width: int) -> None:
    """Add an entry to the table for each row. A line that is neither a whole row nor a comment is an error."""
    needed = max(columns) + 1
    doubtful = []  # comments that look like bonds
    for number, line in body:
        cells = _cells(number, line, columns) if "#" in line else split(number, line)
        is_whole = needed <= len(cells) <= width and all(cells[index] for index in columns)
        if "#" in line and is_comment(line) and not _may_be_data(number, line):
            if is_whole and len(columns) > 2 and NUMBER.fullmatch(cells[columns[2]]) and re.match(r"#\w", cells[0]):
                doubtful.append(_entry(number, cells, columns))
        elif is_whole:
            table.entries.append(_entry(number, cells, columns))
        elif cells:
            raise InputError(
                f"line {number}: expected two sites and a number, `i j J`, but found {shorten(' | '.join(cells))}. "
                + ("Choose three columns with --columns" if len(cells) > 3 else "Start a comment with #")
            )
    if doubtful:
        _settle_commented_rows(table, doubtful)


def _entry(number: int, cells: list[str], columns: Columns) -> Entry:
    coupling = cells[columns[2]] if len(columns) > 2 else "1"
    return Entry(number, (cells[columns[0]], cells[columns[1]]), coupling)


def _settle_commented_rows(table: Table, doubtful: list[Entry]) -> None:
    """Add the rows that start with # to the table, if other rows have such sites. Else note that they are comments."""
    if any(site.startswith("#") for entry in table.entries for site in entry.sites):
        table.entries = sorted(table.entries + doubtful)
    else:
        table.notes.append(f"line {doubtful[0].line} looks like a bond, but starts with # and was read as a comment")


def _cells(number: int, line: str, columns: Columns) -> list[str]:
    """The cells of a line with a #, which starts a comment only after a whole row, and not inside the last site."""
    last = max(columns)
    for at in hash_positions(line):
        cells = split(number, line[:at])
        if len(cells) <= last:
            continue
        ends_in_number = columns[-1] == last and len(columns) > 2
        is_apart = line[at - 1] in " \t" and (line[at + 1 : at + 2].isspace() or not re.search("[,;]", line[:at]))
        if ends_in_number or is_apart or line[at - 1] in ",;":
            return cells
    return split(number, line)
