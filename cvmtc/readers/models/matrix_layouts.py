"""The ways to lay a matrix out in a grid: with or without names, whole or one triangle, with or without a diagonal.

The shape and the names decide whether a layout fits. A grid can fit several, with different numbers of sites.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.readers.cells import INTEGER, NUMBER, Row, numbers, to_float
from cvmtc.readers.models.matrices import gaps
from cvmtc.readers.models.sheets import filled

EDGE_COLUMNS = 3
"""The columns of an edge list. A file this narrow, or a matrix this small, could be rows `i j J`."""
EMPTY = frozenset(["", "-", "--", "–", "—", ".", "*", "x", "X", "×"])
"""What people write where there is no bond or no field."""
MISSING = frozenset(["nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "<NA>", "None", "null", "NULL"])
"""What programs write where they have no value."""


class Likelihood(IntEnum):
    """How likely a layout is, beside another that fits the same grid."""

    UNLIKELY = 0
    POSSIBLE = 1
    LIKELY = 2
    CERTAIN = 3


@dataclass(frozen=True)
class Layout:
    """One way to read a grid of cells as a matrix of couplings."""

    rows: list[Row]
    """The square of cells that hold the couplings, with "" for those that the file leaves out."""
    meaning: str
    """What this layout takes the file to be, for messages."""
    likelihood: Likelihood = Likelihood.POSSIBLE
    names: list[str] | None = None
    has_names_twice: bool = False
    """Whether the same names stand above and to the left."""
    is_assumed: bool = False
    """Whether the layout is a guess, of which the user is told even if no other fits."""

    @property
    def sites(self) -> int:
        return len(self.rows)

    @cached_property
    def values(self) -> Array:
        """The matrix, with 0 for an empty cell. A value may be missing only on the diagonal or in a whole triangle."""
        sites = self.sites
        cells = [cell for _, row in self.rows for cell in row]
        texts = ["0" if cell in EMPTY or cell in MISSING else cell for cell in cells]
        matrix = np.reshape(numbers(texts, lambda index: self.rows[index // sites][0]), (sites, sites))
        if MISSING.isdisjoint(cells):
            return matrix
        is_missing = np.reshape([cell in MISSING for cell in cells], matrix.shape)
        unexplained = np.argwhere(is_missing & ~gaps(np.where(is_missing, np.nan, matrix)))
        if len(unexplained):
            row, column = unexplained[0]
            number, line = self.rows[row]
            raise InputError(f"line {number}: an entry is missing: it reads {line[column]!r}. Fill it in, or write 0")
        return matrix


def layouts(grid: list[Row]) -> Iterator[Layout]:
    """Every layout that fits, those with names first."""
    if _starts_with_count(grid):
        grid = grid[1:]
    if not grid:
        return
    first, below = filled(grid[0][1]), grid[1:]
    yield from _named_on_both_sides(first, below)
    if _are_names_alone(first, below):
        yield from _named(first, below, "names in the first row")
    left, beside = [cells[0] for _, cells in grid], _without_first_column(grid)
    if _are_names_alone(left, beside):
        for layout in _named(left, beside, "names in the first column"):
            yield replace(layout, is_assumed=not any(map(is_word, left)))
    if len(set(filter(is_word, first))) < 2:  # one word may be a mistyped number, but more are names
        for sites in len(grid), len(grid) + 1:
            yield from _of_size(grid, sites)


def _starts_with_count(grid: list[Row]) -> bool:
    """Whether the first line only counts the sites of a square below it."""
    sites = len(grid) - 1
    return sites > 2 and filled(grid[0][1]) == [str(sites)] and len(grid[1][1]) == sites


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a mark for the lack of one."""
    return not (NUMBER.fullmatch(cell) or cell in EMPTY or cell in MISSING or re.fullmatch("(?i)[+-]?inf", cell))


def _without_first_column(grid: list[Row]) -> list[Row]:
    return [(number, cells[1:]) for number, cells in grid]


def _counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    values = [to_float(cell) for cell in cells]
    return any(values == list(range(start, start + len(cells))) for start in (0, 1))


def _are_names(cells: list[str]) -> bool:
    """Whether these cells can name sites: they are words, or different whole numbers."""
    values = [to_float(cell) for cell in cells]
    if any(map(is_word, cells)):
        return all(cells) and not any(value % 1 > 0 for value in values)
    return all(value % 1 == 0 for value in values) and len(set(values)) == len(values) > 0


def _are_names_alone(names: list[str], body: list[Row]) -> bool:
    """Whether these cells can name the sites of `body` from one side only.

    No second copy confirms them there, so if they are numbers they must count up beside a whole square.
    """
    if len(names) < 2 or not _are_names(names):
        return False
    is_square = len(body) == len(names) and all(len(cells) >= len(names) for _, cells in body)
    return any(map(is_word, names)) or (_counts_up(names) and is_square)


def _named(names: list[str], body: list[Row], meaning: str) -> Iterator[Layout]:
    """The layouts of `body` with a site for each of these names."""
    for layout in _of_size(body, len(names)):
        yield Layout(layout.rows, meaning, names=names)


def _named_on_both_sides(first: list[str], below: list[Row]) -> Iterator[Layout]:
    """The layouts with names above and to the left. R, and any file with spaces, has no cell in the corner."""
    left, body = [cells[0] for _, cells in below], _without_first_column(below)
    if not below or len(first) - len(left) not in (0, 1):
        return
    top = first[-len(left) :]
    corner = first[0] if len(first) > len(top) else ""
    if [name.casefold() for name in top] == [name.casefold() for name in left]:
        top = left
    has_title = is_word(corner) and top == left and len(set(top)) == len(top)
    if not (has_title or (_are_names(top) and _are_names(left))):
        return
    if NUMBER.fullmatch(corner) and not (_counts_up(top) or any(map(is_word, top))):
        return
    likelihood = _likelihood_of_names(corner, top, body)
    for square in _named(top, body, "names in the first row and column"):
        layout = replace(square, likelihood=likelihood)
        if top == left:
            yield replace(layout, has_names_twice=True)
        elif sorted(top) == sorted(left):
            row_named = dict(zip(left, layout.rows, strict=True))
            yield replace(layout, rows=[row_named[name] for name in top], has_names_twice=True)
        elif top[:-1] == left[1:] and len(top) > 1:  # an upper triangle, whose first column and last row are left out
            shifted = [(number, ["", *cells]) for number, cells in layout.rows]
            yield replace(layout, rows=[*shifted, _empty_row(shifted)], names=[left[0], *top])
        elif top[1:] == left[:-1] and len(top) > 1:  # a lower one, without its first row and last column
            widened = [(number, [*cells, ""]) for number, cells in layout.rows]
            yield replace(layout, rows=[_empty_row(widened), *widened], names=[*top, left[-1]])
        elif _counts_up(left) and all(map(is_word, top)):  # R and pandas number rows that have no names
            yield layout


def _likelihood_of_names(corner: str, names: list[str], body: list[Row]) -> Likelihood:
    """How likely it is that the first row and column name the sites, and are not the couplings of one more site."""
    if is_word(corner) or any(map(is_word, names)):
        return Likelihood.CERTAIN
    if NUMBER.fullmatch(corner):
        return Likelihood.UNLIKELY
    are_plain = all(name.isdecimal() for name in names)
    if are_plain and _writes_whole_numbers_with_decimals(body):
        return Likelihood.CERTAIN
    if _counts_up(names):
        return Likelihood.LIKELY
    if not are_plain:
        return Likelihood.UNLIKELY
    is_corner_alone_empty = all(NUMBER.fullmatch(cell) for _, cells in body for cell in filled(cells))
    are_in_order = names == sorted(names, key=float)
    return Likelihood.LIKELY if is_corner_alone_empty and are_in_order else Likelihood.POSSIBLE


def _writes_whole_numbers_with_decimals(body: list[Row]) -> bool:
    """Whether a coupling of 1 is always 1.0, as in pandas."""
    spellings = {cell for _, cells in body for cell in cells}
    return not any(map(INTEGER.fullmatch, spellings)) and any(to_float(cell) % 1 == 0 for cell in spellings)


def _empty_row(beside: list[Row]) -> Row:
    number, cells = beside[0]
    return number, [""] * len(cells)


def _of_size(grid: list[Row], sites: int) -> Iterator[Layout]:
    """The layouts of bare couplings with this number of sites."""
    if not grid or max(len(filled(cells)) for _, cells in grid) > sites:
        return
    if len(grid) == sites:
        yield from _with_every_row(grid)
    elif len(grid) == sites - 1 and sites > 2:
        yield from _without_the_empty_row(grid)


def _padded(grid: list[Row], sites: int, on_the_left: bool = False) -> list[Row]:
    """Each row cut or filled with empty cells to this many sites."""
    if on_the_left:
        return [(number, [""] * (sites - len(cells)) + cells[:sites]) for number, cells in grid]
    return [(number, cells[:sites] + [""] * (sites - len(cells))) for number, cells in grid]


def _with_every_row(grid: list[Row]) -> Iterator[Layout]:
    """The layout that has a row for each site: a whole square, a triangle, or rows that skip the diagonal.

    Short rows must follow one of these patterns, since a single one could also have lost a cell.
    """
    sites, lengths = len(grid), [len(cells) for _, cells in grid]
    reaches_diagonal, stops_before = list(range(1, sites + 1)), list(range(sites))
    is_whole = min(lengths) >= sites
    if not is_whole and lengths == [sites] * (sites - 1) + [sites - 1]:  # an empty last cell is easily lost
        is_whole = sites > 2 and not any(cells[site] for site, (_, cells) in enumerate(grid[:-1]))
    if is_whole:
        yield Layout(_padded(grid, sites), "couplings in every row and column")
    elif lengths in (reaches_diagonal, stops_before):
        yield Layout(_padded(grid, sites), "a triangle with its diagonal")
    elif lengths[::-1] in (reaches_diagonal, stops_before):
        yield Layout(_padded(grid, sites, on_the_left=True), "a triangle with its diagonal")
    elif sites > EDGE_COLUMNS and set(lengths) == {sites - 1}:  # as when spaces stand for the diagonal
        spread = [(number, [*cells[:site], "", *cells[site:]]) for site, (number, cells) in enumerate(grid)]
        square = [tuple(cells) for _, cells in spread]
        if square == list(zip(*square, strict=True)):
            yield Layout(spread, "rows that skip the diagonal", is_assumed=True)


def _without_the_empty_row(grid: list[Row]) -> Iterator[Layout]:
    """The layout of a triangle without its diagonal, which has one row fewer than there are sites."""
    sites, lengths = len(grid) + 1, [len(cells) for _, cells in grid]
    is_padded = min(lengths) >= sites
    is_lower = is_padded and not any(any(cells[row + 1 :]) for row, (_, cells) in enumerate(grid))
    is_upper = is_padded and not any(any(cells[: row + 1]) for row, (_, cells) in enumerate(grid))
    if is_lower or lengths == list(range(1, sites)):
        rows = _padded(grid, sites)
        beside_diagonal = [cells[row] for row, (_, cells) in enumerate(rows)]
        rows = [_empty_row(rows), *rows]
    elif is_upper or lengths[::-1] == list(range(1, sites)):
        rows = _padded(grid, sites, on_the_left=True)
        beside_diagonal = [cells[row + 1] for row, (_, cells) in enumerate(rows)]
        rows = [*rows, _empty_row(rows)]
    else:
        return
    looks_like_a_diagonal = not any(abs(to_float(cell)) > 0 for cell in beside_diagonal)
    likelihood = Likelihood.UNLIKELY if looks_like_a_diagonal else Likelihood.POSSIBLE
    yield Layout(rows, "a triangle without its diagonal", likelihood, is_assumed=True)
