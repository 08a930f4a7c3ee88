"""Matrix Market files, through scipy. Sites are numbered from 1, as the format does."""

from __future__ import annotations

import io
import re
from dataclasses import replace

import numpy as np
from scipy import sparse

from cvmtc.errors import InputError, shorten
from cvmtc.models.model import MAX_SPINS, Model
from cvmtc.readers.cells import lines
from cvmtc.readers.listing import build
from cvmtc.readers.matrices import matrix_listing
from cvmtc.readers.source import Source

_VALUES = {"real": r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", "integer": r"[+-]?[0-9]+", "pattern": ""}


def read_matrix_market(source: Source) -> Model:
    from scipy.io import mmread

    layout, kind, text = _checked(source.text)
    try:
        matrix = mmread(io.BytesIO(text.encode()))
    except (ValueError, OverflowError, MemoryError) as error:
        raise InputError(f"not a valid Matrix Market file: {error}") from None
    if layout == "coordinate" and source.options.duplicates != "sum" and sparse.csr_array(matrix).nnz < matrix.nnz:
        raise InputError("an entry is listed twice, or in both triangles of a symmetric matrix; list each once")
    listing = matrix_listing(matrix, source.options, range(1, np.shape(matrix)[0] + 1))
    notes = ["the file has a pattern and no values, so every entry was taken as 1"] * (kind == "pattern")
    return build(replace(listing, notes=(*listing.notes, *notes)), source.options)


def _checked(text: str) -> tuple[str, str, str]:
    """The layout, the kind of value and the text to parse. scipy would read `1,5` as 1, so each line is checked."""
    body = lines(text)
    banner = next(body, (0, ""))[1].lower().split()
    if len(banner) != 5 or banner[:2] != ["%%matrixmarket", "matrix"] or banner[2] not in ("coordinate", "array"):
        raise InputError("a Matrix Market file starts as in `%%MatrixMarket matrix coordinate real symmetric`")
    _, _, layout, kind, symmetry = banner
    if kind not in _VALUES or symmetry not in ("general", "symmetric"):
        raise InputError(f"the matrix is {kind} and {symmetry}; couplings must be real, and symmetric or general")
    is_sparse = layout == "coordinate"
    size_line = re.compile(r"\s*([0-9]{1,18})\s+([0-9]{1,18})" + r"\s+([0-9]{1,18})" * is_sparse + r"\s*")
    entry = re.compile(r"\s*" + r"[0-9]+\s+[0-9]+\b\s*" * is_sparse + _VALUES[kind] + r"\s*")
    kept: list[str] = []
    for number, line in body:
        if not line.lstrip().startswith("%"):
            if not (entry if kept else size_line).fullmatch(line):
                raise InputError(f"line {number}: {shorten(line.strip())} does not fit a {kind} {layout} matrix")
            kept.append(line.strip().replace("+", "") + "\n")
    height, width, *count = map(int, kept[0].split()) if kept else (0, 0)
    if height != width or not 0 < height <= MAX_SPINS:
        raise InputError(f"the matrix is {height:,} by {width:,}; it must be square, within the limit of {MAX_SPINS:,}")
    promised = count[0] if count else height * (height + 1) // 2 if symmetry == "symmetric" else height**2
    if promised != len(kept) - 1:
        raise InputError(f"the size line promises {promised:,} entries, but there are {len(kept) - 1:,}")
    return layout, kind, f"%%MatrixMarket matrix {layout} {kind} {symmetry}\n" + "".join(kept)
