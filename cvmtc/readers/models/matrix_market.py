"""Matrix Market files, through scipy. Sites are numbered from 1, as the format does."""

from __future__ import annotations

import io
import re
from dataclasses import replace

import numpy as np
from scipy import sparse

from cvmtc.errors import InputError, shorten
from cvmtc.models.model import Model, check_spins
from cvmtc.readers.cells import lines
from cvmtc.readers.models.listing import build
from cvmtc.readers.models.matrices import matrix_listing
from cvmtc.readers.source import Source

_REAL = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
_VALUES = {"real": _REAL, "double": _REAL, "integer": r"[+-]?[0-9]+", "unsigned-integer": r"\+?[0-9]+", "pattern": ""}
"""The pattern of a value of each kind that the banner can name."""
_SYMMETRIES = {"general": "general", "symmetric": "symmetric", "hermitian": "symmetric"}
"""The symmetries that couplings can have, and what each amounts to for real numbers."""


def read_matrix_market(source: Source) -> Model:
    """The model of a real or integer matrix, dense or sparse, or of a pattern, whose entries count as 1."""
    from scipy.io import mmread

    layout, kind, text = _checked(source.text)
    try:
        matrix = mmread(io.BytesIO(text.encode()))
    except (ValueError, OverflowError, MemoryError) as error:
        raise InputError(f"not a valid Matrix Market file: {error}") from None
    if layout == "coordinate" and source.options.duplicates != "sum" and sparse.csr_array(matrix).nnz < matrix.nnz:
        raise InputError("an entry is listed twice, or in both triangles of a symmetric matrix; list each once")
    listing = matrix_listing(matrix, source.options, range(1, np.shape(matrix)[0] + 1))
    notes = ["the file has a pattern and no values, so every entry was taken as 1"] if kind == "pattern" else []
    return build(replace(listing, notes=(*listing.notes, *notes)), source.options)


def _checked(text: str) -> tuple[str, str, str]:
    """The layout, the kind of value and the text to parse. scipy would read `1,5` as 1, so each line is checked."""
    body = lines(text)
    banner = next(body, (0, ""))[1].lower().split()
    if len(banner) != 5 or banner[:2] != ["%%matrixmarket", "matrix"] or banner[2] not in ("coordinate", "array"):
        raise InputError("a Matrix Market file starts as in `%%MatrixMarket matrix coordinate real symmetric`")
    _, _, layout, kind, symmetry = banner
    if kind not in _VALUES or symmetry not in _SYMMETRIES:
        raise InputError(f"the matrix is {kind} and {symmetry}; couplings must be real, and symmetric or general")
    symmetry = _SYMMETRIES[symmetry]
    size_line = re.compile(r"[0-9]{1,18}\s+[0-9]{1,18}" + (r"\s+[0-9]{1,18}" if layout == "coordinate" else ""))
    entry = re.compile((r"[0-9]+\s+[0-9]+\b\s*" if layout == "coordinate" else "") + _VALUES[kind])
    kept: list[str] = []
    for number, line in body:
        if not line.lstrip().startswith("%"):
            if not (entry if kept else size_line).fullmatch(line.strip()):
                raise InputError(f"line {number}: {shorten(line.strip())} does not fit a {kind} {layout} matrix")
            kept.append(line.strip().replace("+", "") + "\n")
    _check_size(kept, symmetry)
    parsed_as = "pattern" if kind == "pattern" else "real"
    return layout, kind, f"%%MatrixMarket matrix {layout} {parsed_as} {symmetry}\n" + "".join(kept)


def _check_size(body: list[str], symmetry: str) -> None:
    """Check that the first line of the `body` gives a square, and agrees with the number of lines after it."""
    height, width, *count = map(int, body[0].split()) if body else (0, 0)
    if height != width or not height:
        raise InputError(f"the matrix is {height:,} by {width:,}; it must be square, with a row for each site")
    check_spins("the matrix", height)
    dense_count = height * (height + 1) // 2 if symmetry == "symmetric" else height**2
    promised = count[0] if count else dense_count
    if promised != len(body) - 1:
        raise InputError(f"the size line promises {promised:,} entries, but there are {len(body) - 1:,}")
