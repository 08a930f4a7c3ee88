"""The formats of finite models: which one a file is in, and who reads it.

The format is decided first, and only that reader runs. A signature in the contents counts most, then the file's
ending, and last the shape of its first lines.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from itertools import islice

from cvmtc.errors import InputError
from cvmtc.models.model import Model
from cvmtc.readers.cells import is_comment, lines
from cvmtc.readers.models.dimod_models import read_dimod_json
from cvmtc.readers.models.edge_list import read_edge_list
from cvmtc.readers.models.graphs import WITH_DICTIONARY, read_graphml, read_networkx
from cvmtc.readers.models.libdai import read_fg
from cvmtc.readers.models.matrix_market import read_matrix_market
from cvmtc.readers.models.matrix_text import is_matrix_text, read_matrix_text
from cvmtc.readers.models.numpy_files import read_npy, read_npz
from cvmtc.readers.models.uai import read_uai
from cvmtc.readers.source import Source

READERS: dict[str, Callable[[Source], Model]] = {
    "edges": read_edge_list,
    "networkx": read_networkx,
    "matrix": read_matrix_text,
    "mtx": read_matrix_market,
    "npy": read_npy,
    "npz": read_npz,
    "graphml": read_graphml,
    "dimod": read_dimod_json,
    "uai": read_uai,
    "lg": partial(read_uai, are_logarithms=True),
    "fg": read_fg,
}
WEIGHTS = ("uai", "lg", "fg")
"""The formats that hold tables of weights, and so take evidence."""

_HEAD = 4096
"""A signature is sought in this many bytes at the start of a file."""
_SHAPE_LINES = 100
"""This many lines show the shape of a file."""
_BINARY_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04.{26}[^/]{1,200}?\.npy": "npz",
    rb"PK\x03\x04": "a zip archive or a spreadsheet's workbook",
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB \d": "a MATLAB file",
    rb"PAR1": "a Parquet file",
    rb"ARROW1": "a Feather file",
    rb"DIMOD[A-Z]": "dimod's binary format",
}
"""The first bytes of binary formats.

Here and in the next two tables, a value is a key of `READERS`, or else the name of a format that is not read.
"""
_TEXT_SIGNATURES = {
    r"\A\s*%%?MatrixMarket": "mtx",
    r"\A\s*<(?s:.*)<graphml": "graphml",
    r"\A\s*<graphml": "graphml",
    r"\A\s*<(?s:.*)(<gexf|gexf\.net)": "GEXF",
    r"\A\s*<(\?xml|!DOCTYPE|BIF|html)": "XML other than GraphML",
    r"""\A\s*(\{\s*["}]|\[\s*[\[{])""": "dimod",
    r"^\s*graph\s*\[\s*$": "GML",
    r"\A\s*\*(vertices|network)\b": "Pajek's format",
    r"\A\s*(strict\s+)?(di)?graph\b[^\n]*\{": "Graphviz's DOT",
    r"\A\s*network\b[^\n]*\{": "a Bayesian network in BIF",
    r"^p +qubo +\S+ +\d+ +\d+ +\d+": "qbsolv's QUBO format",
    r"^p +(w?cnf|edge|col|sp|max) +\d+ +\d+": "a DIMACS file",
    r"^\s*vectors\s*=\s*\[": "a lattice file (give that to --lattice)",
}
_ENDINGS = {
    ".uai": "uai", ".lg": "lg", ".fg": "fg", ".mtx": "mtx", ".npy": "npy", ".npz": "npz", ".graphml": "graphml",
    ".adjlist": "networkx's adjacency list", ".wcsp": "toulbar2's WCSP", ".cfn": "toulbar2's CFN",
    ".lp": "a linear program", ".g6": "graph6", ".s6": "sparse6", ".gml": "GML", ".evid": "evidence (see --evidence)",
}  # fmt: skip


def detect(source: Source) -> str:
    """The format of a file, as a key of `READERS`. A format that is known but not read is refused by name."""
    kind = _by_signature(source) or _ENDINGS.get(source.suffix) or _by_shape(source)
    if kind not in READERS:
        raise InputError(
            f"this is {kind}, which is not read as a model. Save it as CSV with the columns i, j and J, or in one of "
            f"the formats {', '.join(READERS)}"
        )
    return kind


def _by_signature(source: Source) -> str | None:
    for signature, name in _BINARY_SIGNATURES.items():
        if re.match(signature, source.data[:_HEAD], re.DOTALL):
            return name
    head = source.text[:_HEAD]
    flags = re.IGNORECASE | re.MULTILINE
    return next((name for signature, name in _TEXT_SIGNATURES.items() if re.search(signature, head, flags)), None)


def _by_shape(source: Source) -> str:
    """The format of a text without a signature.

    UAI starts with MARKOV or BAYES, which in a row of three cells would be a site's name. libDAI starts with two lone
    counts.
    """
    content = (line for _, line in lines(source.text[: _SHAPE_LINES * _HEAD]) if not is_comment(line))
    head = list(islice(content, _SHAPE_LINES))
    if head and WITH_DICTIONARY.fullmatch(head[0]):
        return "networkx"
    words = [line.partition("#")[0].split() for line in head if line.split()[:1] not in (["c"], ["C"])]
    if words and words[0][0].upper() in ("MARKOV", "BAYES") and len(words[0]) != 3:
        return "uai"
    if len(words) > 1 and all(len(line) == 1 and line[0].isdigit() for line in words[:2]):
        return "fg"
    return "matrix" if is_matrix_text(source) else "edges"
