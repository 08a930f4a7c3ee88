"""A text file as the grid of cells that a spreadsheet would show, in which an empty cell keeps its place."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator

from cvmtc.readers.cells import Row, cells_between, is_comment, rows, separator_of, without_comment

_ERROR_MARK = re.compile(r"#(?=N/A|DIV/0!|[A-Z]{3,6}[!?])")
"""The # of a spreadsheet's error, which starts no comment."""
_EXTRA_ROWS = 3
"""The rows of a matrix outnumber its columns by less than this, even with names above it and no diagonal."""


def filled(cells: list[str]) -> list[str]:
    """A row without the empty cells at its end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def is_long(text: str) -> bool:
    """Whether there are far more rows than columns, as in most edge lists. Only the first rows of those are read."""
    width = 0
    for count, (_, line) in enumerate(row for row in _content(text) if row[1].strip(" \t,;")):
        width = max(width, len(re.findall(r"[,;\t]| +", line)) + 1)
        if count >= width + _EXTRA_ROWS:
            return True
    return False


def sheets(text: str) -> Iterator[list[Row]]:
    """The grids that the text may stand for, the most literal first.

    An empty row or column can be part of a matrix, as in a triangle with an empty diagonal, or only a margin.
    """
    content = list(_content(_ERROR_MARK.sub("", text)))
    if separator := _separator([line for _, line in content]):
        grid = [
            (number, cells_between(separator, number, line))
            for number, line in content
            if separator in line or line.strip()
        ]
        if square := _as_square(grid):
            yield square
        if (used := [row for row in grid if any(row[1])]) != square:
            yield used
        margin = min((next(index for index, cell in enumerate(cells) if cell) for _, cells in used), default=0)
        for start in range(max(margin - 1, 1), margin + 1):  # an upper triangle may own the last empty column
            yield [(number, cells[start:]) for number, cells in used]
    yield plain_sheet(text)


def plain_sheet(text: str) -> list[Row]:
    """The least literal grid: each line is split by itself, with no empty row and no empty cell at a row's end."""
    return list(rows(_ERROR_MARK.sub("", text)))


def _content(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, but for comments and Excel's first line `sep=;`."""
    for number, line in enumerate(io.StringIO(text), 1):
        if not (is_comment(line) or re.match("sep=", line, re.IGNORECASE)):
            yield number, without_comment(line).strip(" \n")


def _separator(lines: list[str]) -> str | None:
    """The character between the cells of all lines; None for spaces, which cannot mark an empty cell."""
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    if any(";" in line for line in bare):
        return ";"
    if {separator_of(line) for line in bare if "," in line} == {","}:
        return ","
    return "\t" if any("\t" in line for line in bare) else None


def _as_square(grid: list[Row]) -> list[Row]:
    """The grid without its frame of empty cells, if it is square with the empty rows counted; else an empty list."""
    size = len(grid[0][1]) if grid else 0
    square, beyond = grid[:size], grid[size:]
    if len(square) < size or any(len(cells) != size for _, cells in square) or any(any(cells) for _, cells in beyond):
        return []
    used = [site for site in range(size) if any(square[site][1]) or any(cells[site] for _, cells in square)]
    inside = slice(used[0], used[-1] + 1) if used else slice(0)
    return [(number, cells[inside]) for number, cells in square[inside]]
