"""Edge lists: `i j J` for a bond and `i i h` for a field. Also dimod's COO and the Gset files.

There are two readers that give the same result. `_read_any` takes every layout that `table` knows, line by line.
`_read_plain` takes only long lists of bare numbers, through numpy.
"""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.errors import MAX_VALUE, InputError, shorten
from cvmtc.models.model import MAX_SPINS, Model
from cvmtc.readers.cells import INTEGER, NUMBER, Row, numbers, to_float
from cvmtc.readers.models.listing import Listing, build, site_name
from cvmtc.readers.models.table import SPREADSHEET_ERROR, read_table
from cvmtc.readers.source import Source

_MISSING = ("nan", "NaN", "<NA>", "N/A", "n/a")
"""What programs write for a missing value. A site with such a name is an error."""
_PERHAPS_MISSING = ("NA", "None", "null", "NULL")
"""Words for a missing value that could also be a site's name, and so get a note."""
_PLAIN_FROM = 1 << 16
"""From this many characters, a list of bare numbers goes through numpy, which is faster."""
_CHUNK = 1 << 22
"""numpy reads a long list in pieces of about this many characters, which bounds the memory."""
_LOOKED_AT = 200
"""This many characters of the data show whether a list has a header, or a first row that could be one."""
_WRITTEN_ROWS = 100_000
"""Rows are written this many at a time, between reports of progress."""
_PREAMBLE = re.compile(r"(?:#[ \t][^\n]*\n)*+(?:([0-9]{1,18}(?: [0-9]{1,18})?) *\n)?")
"""Any comments at the start, and a line that counts the sites and perhaps the bonds."""
_MAX_CUT_FILE = re.compile(r".*\.(gset|mc|maxcut|rud|rudy)|g[0-9]{1,2}(\.txt)?|.*max.?cut.*")
"""The names of files of max-cut problems, whose couplings have the other sign."""


def read_edge_list(source: Source) -> Model:
    """The model of an edge list. A first line that counts the bonds must be right."""
    listing, count = _read_plain(source) or _read_any(source)
    if count and len(count[1]) == 2:
        entries, bonds = len(listing.ends), np.count_nonzero(listing.ends[:, 0] != listing.ends[:, 1])
        if int(count[1][1]) not in (entries, bonds):
            raise InputError(
                f"line {count[0]}: read as the counts of sites and bonds, it promises {count[1][1]} bonds, but there "
                f"are {entries}. Is the file cut short, or does this line lack its coupling?"
            )
    vartype = _vartype(source.text)
    is_settled = vartype or source.options.vartype or source.options.energy_sign
    sign_notes = [] if is_settled else _sign_notes(source, count)
    return build(replace(listing, vartype=vartype, notes=(*listing.notes, *sign_notes)), source.options)


def format_edge_list(model: Model, comment: str) -> str:
    """The model as an edge list that reads back exactly. A site with no bond gets a line for its field, even of 0."""
    listed = (model.fields != 0) | (np.bincount(model.bonds.ravel(), minlength=model.spins) == 0)
    sites = np.flatnonzero(listed)
    ends = np.concatenate([model.bonds, np.column_stack([sites, sites])])
    if not isinstance(model.labels, range):
        ends = np.array(model.labels)[ends]
    values = np.concatenate([model.couplings, model.fields[listed]])

    def piece(start: int) -> str:
        part = slice(start, start + _WRITTEN_ROWS)
        rows = zip(*ends[part].T.tolist(), values[part].tolist(), strict=True)
        return "".join(f"{i} {j} {value!r}\n" for i, j, value in rows)

    pieces = map(piece, progress.track(range(0, len(ends), _WRITTEN_ROWS), "writing the edge list"))
    return "".join(chain([f"# {' '.join(comment.split())}\n"], pieces))


def _vartype(text: str) -> str | None:
    """`spin` or `binary`, if any comment declares a vartype as dimod's do."""
    first_lines: dict[str, int] = {}
    for match in re.finditer(r"#[^\n]*?\bvartype[ \t]*[=:][ \t]*[\"']?(?:Vartype\.)?(\w*)", text, re.IGNORECASE):
        line = text.count("\n", 0, match.start()) + 1
        if match[1].lower() not in ("spin", "binary"):
            raise InputError(f"line {line}: unknown vartype {shorten(match[1])}; use SPIN or BINARY")
        first_lines.setdefault(match[1].lower(), line)
        if len(first_lines) > 1:
            raise InputError(
                f"line {line}: the vartype differs from that on line {min(first_lines.values())}; keep one"
            )
    return next(iter(first_lines), None)


def _sign_notes(source: Source, count: Row | None) -> list[str]:
    """A note if the file's name or its first line suggests a convention with the other sign."""
    name, read_as = source.plain_path.name.lower(), "was read as H = -sum J s s"
    if source.suffix == ".coo" or "qubo" in name:
        return [f"the file has no vartype header and {read_as}; for one from dimod, give --vartype spin or binary"]
    if _MAX_CUT_FILE.fullmatch(name) or (count and len(count[1]) == 2):
        return [f"the file {read_as}; a max-cut file has the other sign, so give --energy-sign plus or minus"]
    return []


def _read_plain(source: Source) -> tuple[Listing, Row | None] | None:
    """The result of `_read_any` for a long list of bare numbers, ten times faster. None for any other text."""
    text = source.text
    preamble = _PREAMBLE.match(text)
    assert preamble is not None
    start = preamble.end()
    if len(text) < _PLAIN_FROM or source.options.columns or not text[start].isdigit():
        return None
    table = read_table(text[: text.find("\n", start + _LOOKED_AT) + 1], None)
    if table.header or table.notes:
        return None
    pieces, position = [], start
    while position < len(text):
        progress.report("reading the model", position, len(text))
        end = text.find("\n", position + _CHUNK) + 1 or len(text)
        if (piece := _plain_rows(text[position:end])) is None:
            return None
        pieces.append(piece)
        position = end
    progress.report("reading the model", len(text), len(text))
    rows = np.concatenate(pieces)
    sites, ends = np.unique(rows["ends"], return_inverse=True)
    first_line = text.count("\n", 0, start) + 1
    if table.count and int(table.count[1][0]) != len(sites):
        return None
    is_range = sites[-1] - sites[0] == len(sites) - 1
    labels = range(sites[0], sites[-1] + 1) if is_range else sites.tolist()
    return Listing(labels, ends.reshape(-1, 2), rows["value"], first_line + np.arange(len(rows))), table.count


def _plain_rows(text: str) -> Array | None:
    """The records (ends, value) of these lines; None unless each is two sites and a number.

    A site must be a whole number without a sign or leading zeros, since `007` and `7` would be two spellings of one
    site.
    """
    codes = np.frombuffer(b"\n" + text.encode() + b"\n", np.uint8)
    is_blank = codes <= ord(" ")
    word_starts = np.flatnonzero(is_blank[:-1] & ~is_blank[1:]) + 1
    line_count = text.count("\n") + (0 if text.endswith("\n") else 1)
    if len(word_starts) != 3 * line_count:
        return None
    site_starts = word_starts.reshape(-1, 3)[:, :2]
    has_sign = codes[site_starts] < ord("0")
    has_leading_zero = (codes[site_starts] == ord("0")) & ~is_blank[site_starts + 1]
    if has_sign.any() or has_leading_zero.any():
        return None
    try:
        rows = np.loadtxt(io.StringIO(text), [("ends", np.int64, 2), ("value", float)], comments=None, ndmin=1)
    except ValueError:
        return None
    return rows if (abs(rows["value"]) <= MAX_VALUE).all() else None


def _read_any(source: Source) -> tuple[Listing, Row | None]:
    """The entries of any table of sites and couplings, and the line that counts them, if there is one."""
    table = read_table(source.text, source.options.columns)
    lines = np.array([entry.line for entry in table.entries], np.int64)
    values = numbers([entry.coupling for entry in table.entries], lines.item)
    names: dict[str, int] = {}
    ends = [names.setdefault(site_name(site), len(names)) for entry in table.entries for site in entry.sites]
    if table.header and not names.keys().isdisjoint(name for name in table.header[1] if not name.isdecimal()):
        raise InputError(f"line {table.header[0]}: {shorten(table.header[1][-1])} is not a number; give the coupling")

    def line_of(name: str) -> int:
        return int(lines[ends.index(names[name]) // 2])

    for name in names:
        if name in _MISSING or (name.startswith("#") and SPREADSHEET_ERROR.fullmatch(name)):
            raise InputError(f"line {line_of(name)}: the site is missing: it reads {name!r}. Fill it in")
    notes = [
        f"{name!r} on line {line_of(name)} was read as a site's name" for name in _PERHAPS_MISSING if name in names
    ]
    labels, indices = label_sites(list(names), line_of, table.count)
    pairs = indices[np.array(ends, np.int64).reshape(-1, 2)]
    return Listing(labels, pairs, np.array(values), lines, notes=(*table.notes, *notes)), table.count


def label_sites(
    names: list[str], line_of: Callable[[str], int], count: Row | None = None
) -> tuple[Sequence[Hashable], Array]:
    """The labels as given, in numerical order if they are numbers, and the index of each name among them.

    If the `count` line promises more sites than are named, the missing numbers are added as sites without bonds.
    """
    spellings = _numbered_sites(names, line_of)
    is_numbered = len(spellings) == len(names)
    if count and (total := int(count[1][0])) != len(names):
        promise = f"line {count[0]}: read as the count of sites, it promises {total:,}"
        if total > MAX_SPINS:
            raise InputError(f"{promise}, which is past the limit of {MAX_SPINS:,} spins. Correct or remove it")
        first = 0 if 0 in spellings else 1
        promised = range(first, first + total)
        if not is_numbered or not all(number in promised for number in spellings):
            raise InputError(f"{promise}, which does not fit the {len(names)} sites named below. Correct or remove it")
        spellings = {number: str(number) for number in promised} | spellings
    if not is_numbered:
        return names, np.arange(len(names))
    ordered = sorted(spellings)
    labels = [number if spellings[number] == str(number) else spellings[number] for number in ordered]
    index_of = {spellings[number]: index for index, number in enumerate(ordered)}
    return labels, np.array([index_of[name] for name in names], int)


def _numbered_sites(names: list[str], line_of: Callable[[str], int]) -> dict[int, str]:
    """The spelling of each name that is a whole number, such as `7` or `7.0`. A name like `1e3` is only a name."""
    spellings: dict[int, str] = {}
    for name in names:
        if INTEGER.fullmatch(name):
            value: float = int(name)
        elif NUMBER.fullmatch(name) and re.search("[.,]", name):
            value = to_float(name)
        else:
            continue
        if value % 1 != 0:
            raise InputError(
                f"line {line_of(name)}: the site {shorten(name)} is a fraction; the columns are `i j J`, unless "
                "--columns says otherwise"
            )
        if (other := spellings.setdefault(int(value), name)) != name:
            raise InputError(f"line {line_of(name)}: is {name!r} the site {other!r}? Spell each site one way")
    return spellings
