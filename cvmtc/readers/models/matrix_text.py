"""A matrix of couplings as text: telling it from an edge list, and choosing among the layouts that fit it.

`sheets` gives the grids of cells that the text may stand for, and `matrix_layouts` the layouts that fit each. A layout
is *valid* if its cells are numbers that give each bond one value. A file of up to three columns may also be a correct
edge list, and is then read as one, unless it names its sites both above and to the left.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError, shorten
from cvmtc.models.model import Model
from cvmtc.readers.cells import NUMBER, Row
from cvmtc.readers.models.edge_list import read_edge_list
from cvmtc.readers.models.listing import build, site_label
from cvmtc.readers.models.matrices import has_one_value_a_bond, matrix_listing
from cvmtc.readers.models.matrix_layouts import EDGE_COLUMNS, EMPTY, MISSING, Layout, Likelihood, is_word, layouts
from cvmtc.readers.models.sheets import is_long, plain_sheet, sheets
from cvmtc.readers.models.table import is_column_numbers
from cvmtc.readers.source import Source


def is_matrix_text(source: Source) -> bool:
    """Whether the file is a matrix, or so nearly one that its fault is best explained as that of a matrix."""
    if source.options.sites:
        return True
    if source.options.columns or is_long(source.text):
        return False
    table = [cells for _, cells in plain_sheet(source.text)]
    width = max(map(len, table), default=0)
    if len(table) < 2 or width < 2:
        return False
    is_nearly_square = width > EDGE_COLUMNS and abs(len(table) - width) <= 1
    is_unlike_edges = is_nearly_square and not _has_header_of_edges(table)
    is_too_wide_for_edges = width > EDGE_COLUMNS + 1 and not any(map(is_word, table[0]))
    if is_unlike_edges and is_too_wide_for_edges and not _is_edge_list(source):
        return True  # without the cost of reading all its numbers
    candidates = _candidates(source)
    if any(_has_names_of_matrix(layout, table) for layout in chain(*candidates)):
        return True
    if valid := _first_that(_is_valid, candidates):
        if min(width, valid[0].sites) > EDGE_COLUMNS:
            return True
        return any(_is_regular(layout, table) for layout in valid) and not _is_edge_list(source)
    return is_unlike_edges and not _is_edge_list(source)


def _candidates(source: Source) -> list[list[Layout]]:
    """For each grid that the text may stand for: the layouts that fit it."""
    return [list(layouts(grid)) for grid in sheets(source.text)]


def _has_header_of_edges(table: list[list[str]]) -> bool:
    """Whether the first row is mostly words, and these do not come again as the names of rows."""
    first, *rest = table
    words = set(filter(is_word, first))
    row_names = words.intersection(cells[0] for cells in rest)
    return is_column_numbers(first) or (2 * len(words) > len(first) and len(row_names) < 2)


def _has_names_of_matrix(layout: Layout, table: list[list[str]]) -> bool:
    """Whether a layout's names stand above and to the left, in a way that no edge list could match by chance."""
    if not layout.has_names_twice or layout.sites > EDGE_COLUMNS:
        return layout.has_names_twice
    if all(map(is_word, layout.names or ())):
        return _has_numbers(layout) and _is_regular(layout, table)
    return not NUMBER.fullmatch(table[0][0]) and _is_valid(layout) and _is_regular(layout, table)


def _is_regular(layout: Layout, table: list[list[str]]) -> bool:
    """Whether a small matrix is unlike a short edge list with a fault, such as a lost cell or a repeated bond.

    Its rows are not numbered, and its diagonal and each triangle are full or empty. The corner may always be empty.
    """
    is_number = _are_numbers(layout)
    if layout.sites == 1:
        return layout.has_names_twice and bool(is_number.all())
    has_row_numbers = NUMBER.fullmatch(table[-1][0]) and (layout.names != table[0] or len(table[-1]) > layout.sites)
    if layout.names and has_row_numbers and not layout.has_names_twice:
        return False
    corner, *diagonal = is_number.diagonal()
    if not all(diagonal) and (corner or any(diagonal)):
        return False
    below = np.tri(layout.sites, k=-1, dtype=bool)
    sparser, fuller = sorted([is_number[below], is_number[below.T]], key=np.count_nonzero)
    shows_three_sites = layout.sites >= EDGE_COLUMNS and (len(table) >= EDGE_COLUMNS or not layout.is_assumed)
    return bool(fuller.all() and (sparser.all() or (shows_three_sites and not sparser.any())))


def read_matrix_text(source: Source) -> Model:
    """The model of a matrix in a text file, with a note on each guess about its layout."""
    layout, notes = _choose(source)
    labels = [site_label(name) for name in layout.names or ()]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"the site {shorten(twice)} is named twice; name each once")
    listing = matrix_listing(layout.values, source.options, labels or None)
    if _has_empty_bonds(layout):
        notes.append(f"the empty cells of the matrix were read as no bond, among {layout.sites:,} sites")
    if layout.sites <= EDGE_COLUMNS and not (layout.has_names_twice or source.is_named or source.options.sites):
        notes.append("the file was read as a matrix, since it is no edge list")
    return build(replace(listing, notes=(*listing.notes, *notes)), source.options)


def _is_edge_list(source: Source) -> bool:
    """Whether the file reads as an edge list without an error."""
    try:
        read_edge_list(source)
    except InputError:
        return False
    return True


def _is_valid(layout: Layout) -> bool:
    """Whether a layout's cells are numbers that give each bond one value."""
    with suppress(InputError):
        return has_one_value_a_bond(layout.values)
    return False


def _first_that(test: Callable[[Layout], bool], candidates: list[list[Layout]]) -> list[Layout]:
    """The layouts that pass the test, from the most literal grid that has any."""
    passing = (list(filter(test, of_grid)) for of_grid in candidates)
    return next(filter(None, passing), [])


def _choose(source: Source) -> tuple[Layout, list[str]]:
    """The one layout that is meant, and a note if that is a guess. An even choice is left to the user."""
    candidates = _candidates(source)
    sizes = sorted({layout.sites for of_grid in candidates for layout in of_grid})
    if not sizes:
        raise _shape_error(plain_sheet(source.text))
    if sites := source.options.sites:
        if sites not in sizes:
            raise InputError(f"the matrix has {' or '.join(map(str, sizes))} sites, not {sites}; correct --sites")
        candidates = [[layout for layout in of_grid if layout.sites == sites] for of_grid in candidates]
    # If none is valid, reading the first explains why; and with a vartype the two triangles may differ.
    fitting = _first_that(_is_valid, candidates) or next(filter(None, candidates))
    best, *others = sorted(fitting, key=lambda layout: layout.likelihood, reverse=True)
    if sites or best.likelihood == Likelihood.CERTAIN:
        return best, []
    rival = next((layout for layout in others if layout.sites != best.sites and _has_numbers(layout)), None)
    if rival and not _has_numbers(best):
        return rival, []
    if rival and rival.likelihood == best.likelihood:
        raise InputError(
            f"the matrix could be {_described(best)}, or {_described(rival)}. "
            f"Decide with --sites {best.sites} or --sites {rival.sites}"
        )
    if not (rival or best.is_assumed):
        return best, []
    less_literal = (layout for layout in chain(*candidates) if layout.sites != best.sites and _is_valid(layout))
    note = f"the matrix was read as {_described(best)}"
    if other := rival or next(less_literal, None):
        note += f"; for {_described(other)}, give --sites {other.sites}"
    return best, [note]


def _described(layout: Layout) -> str:
    return f"{layout.sites} sites, with {layout.meaning}"


def _has_numbers(layout: Layout) -> bool:
    """Whether no cell of the matrix is a word."""
    return not any(map(is_word, {cell for _, cells in layout.rows for cell in cells}))


def _shape_error(grid: list[Row]) -> InputError:
    """The error for a grid that fits no layout. It gives the size, and the first line that is out of step."""
    lengths = [len(cells) for _, cells in grid]
    usual = max(sorted(set(lengths)), key=lengths.count, default=0)
    above = set(filter(is_word, grid[0][1])) if grid else set()
    faults = [
        f", but the name {shorten(cells[0])} on line {number} heads no column"
        for number, cells in grid
        if len(above) > 1 and is_word(cells[0]) and cells[0] not in above
    ]
    faults += [f", but line {number} has {len(cells)}" for number, cells in grid if len(cells) != usual]
    return InputError(
        f"a matrix must be square or one triangle, with any names above and to the left alike; this has {len(grid)} "
        f"rows of {usual} cells{next(iter(faults), '')}. For an edge list with further columns, give --columns"
    )


def _are_numbers(layout: Layout) -> Array:
    """A mask of the cells that hold a value, and not a mark for the lack of one."""
    return np.array([[cell not in EMPTY and cell not in MISSING for cell in cells] for _, cells in layout.rows])


def _has_empty_bonds(layout: Layout) -> bool:
    """Whether some pair of sites has a number in neither triangle."""
    is_number = _are_numbers(layout)
    return not (is_number | is_number.T | np.eye(layout.sites, dtype=bool)).all()
