"""Graphs with attributes: those of networkx, its edge lists with a dictionary on each line, and GraphML.

The coupling is an attribute of an edge and the field one of a node, each found by its name. Numbers under any other
name get a note, or an error where leaving them out would probably change the model.
"""

from __future__ import annotations

import ast
import io
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cvmtc.errors import InputError, shorten
from cvmtc.models.model import Model
from cvmtc.readers.cells import NUMBER, is_comment, lines, split, to_float
from cvmtc.readers.models import headers
from cvmtc.readers.models.edge_list import label_sites
from cvmtc.readers.models.listing import Listing, build, site_label, site_name
from cvmtc.readers.models.matrices import real_array
from cvmtc.readers.source import Options, Source

Attributes = Mapping[Any, Any]
WITH_DICTIONARY = re.compile(r"([^{]*)(\{.*\})\s*(?:#.*)?\s*")
_LONGEST_DICTIONARY = 2000
"""The most characters of a dictionary that are handed to Python's parser, which deep nesting can exhaust."""
_LAYOUT = ("x", "y", "z", "pos", "bipartite", "subset", "block")
"""The attributes under which networkx's generators and drawings put numbers on nodes. None is a field."""


def graph_listing(graph: Any, options: Options) -> Listing:
    """The couplings and fields of a networkx graph.

    dimod marks the graphs that it makes with a `vartype`, and calls couplings and fields `bias`.
    """
    vartype = getattr(getattr(graph, "vartype", None), "name", "").lower() or None
    has_sign = bool(vartype or options.vartype or options.energy_sign)
    site = {node: index for index, node in enumerate(graph)}
    ends = np.array([(site[a], site[b]) for a, b in graph.edges()], np.int64).reshape(-1, 2)
    edges = [graph.graph.get("edge_default", {}) | data for _, _, data in graph.edges(data=True)]
    nodes = [graph.graph.get("node_default", {}) | data for _, data in graph.nodes(data=True)]
    couplings, notes = _couplings(edges, has_sign)
    fields, more = _fields(nodes, has_sign)
    offset = float(getattr(graph, "offset", 0.0)) if vartype else 0.0
    return Listing(list(site), ends, couplings, None, fields, vartype, offset, (*notes, *more))


def _is_number(value: object) -> bool:
    is_text = isinstance(value, str) and NUMBER.fullmatch(value.strip())
    return bool(is_text) or (isinstance(value, numbers.Number) and not isinstance(value, bool))


def _numeric_keys(items: Sequence[Attributes]) -> list[str]:
    """The attributes under which any of these edges or nodes has a number."""
    return list(
        dict.fromkeys(key for item in items for key, x in item.items() if isinstance(key, str) and _is_number(x))
    )


def _values(what: str, items: Sequence[Attributes], keys: Sequence[str], default: float) -> Any:
    """The number of each edge or node under the first of the `keys` that it has, or else the default."""
    given = [next((item[key] for key in keys if key in item), default) for item in items]
    given = [to_float(value.strip()) if isinstance(value, str) else value for value in given]
    values = real_array(what, given)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"{what} ({', '.join(keys)}) must be finite numbers, one each")
    return values


def _check_sign(keys: Sequence[str], has_sign: bool) -> None:
    """Refuse dimod's names for couplings and fields, unless the file or the user has said which sign they have."""
    if not has_sign and (biases := [key for key in keys if key.lower() in ("bias", "linear", "quadratic")]):
        raise InputError(
            f"the attribute {biases[0]!r} may have either sign: in dimod the energy is plus the sum. Rename it to J on "
            "edges and h on nodes, for H = -sum J s s - sum h s; or, for a file, give --vartype or --energy-sign"
        )


def _couplings(edges: Sequence[Attributes], has_sign: bool) -> tuple[Any, list[str]]:
    """The coupling of each edge, 1 where it has none, and notes on what was assumed."""
    present = dict.fromkeys(key for edge in edges for key in edge if isinstance(key, str))
    named = [key for key in present if headers.is_coupling(key)]
    keys: list[str]
    if "J" in named:
        keys = [key for key in ("J", "weight") if key in named]
    elif len(named) == 1:
        keys = named
    else:
        keys = []
    unused = [key for key in _numeric_keys(edges) if key not in keys and key != "id"]
    if not keys and (unused or named):
        raise InputError(f"the edges have numbers under {', '.join(map(repr, unused or named))}; name the coupling J")
    _check_sign(keys, has_sign)
    if len(keys) > 1 and any("J" in edge and "weight" in edge for edge in edges):
        unused.append("weight")
    notes = [f"the couplings are {keys[0]!r}, not {' or '.join(map(repr, unused))}"] if unused else []
    if keys and (bare := sum(not any(key in edge for key in keys) for edge in edges)):
        notes.append(f"{bare} of {len(edges)} edges have no {keys[0]!r}, so their J was taken as 1")
    return _values("the couplings", edges, keys, 1.0), notes


def _fields(nodes: Sequence[Attributes], has_sign: bool) -> tuple[Any, list[str]]:
    """The field on each node, 0 where it has none, and a note on any other numbers. The name `h` comes first."""
    present = dict.fromkeys(key for node in nodes for key in node if isinstance(key, str))
    keys = sorted((key for key in present if headers.is_field(key)), key=lambda key: key != "h")
    _check_sign(keys, has_sign)
    unused = [
        key for key in _numeric_keys(nodes) if key not in keys and key not in _LAYOUT and not headers.is_remark(key)
    ]
    if not keys and (doubtful := [key for key in unused if headers.is_coupling(key) or key in ("B", "b", "mu")]):
        raise InputError(f"the nodes have numbers under {doubtful[0]!r}; name a field h, or remove them")
    unused += [key for key in keys[1:] if any(key in node and keys[0] in node for node in nodes)]
    notes = [f"the nodes' numbers under {', '.join(map(repr, unused))} were not used; a field is h"] if unused else []
    return _values("the fields", nodes, keys, 0.0), notes


def read_networkx(source: Source) -> Model:
    """The model of networkx's edge list, which has lines such as `0 1 {'weight': 0.8}`."""
    line_numbers, edges = [], []
    sites: list[str] = []
    for number, line in lines(source.text):
        match = WITH_DICTIONARY.fullmatch(line)
        if is_comment(line) and not (match and re.match(r"#\S", line)):
            continue
        if match is None or len(ends := split(number, match[1].rstrip(" \t,;"))) != 2 or is_comment(line):
            raise InputError(f"line {number}: expected two sites and their attributes, as in 0 1 {{'weight': 0.8}}")
        line_numbers.append(number)
        sites += map(site_name, ends)
        edges.append(_dictionary(number, match[2]))
    names = {name: index for index, name in enumerate(dict.fromkeys(sites))}
    labels, indices = label_sites(list(names), lambda name: line_numbers[sites.index(name) // 2])
    couplings, notes = _couplings(edges, bool(source.options.vartype or source.options.energy_sign))
    pairs = indices[np.array([names[site] for site in sites], np.int64).reshape(-1, 2)]
    return build(Listing(labels, pairs, couplings, np.array(line_numbers), notes=tuple(notes)), source.options)


def _dictionary(line: int, text: str) -> Attributes:
    """The attributes on a line. Only constants are accepted, and numpy's scalars, which print as `np.float64(0.8)`."""
    bare = re.sub(r"\b(?:np|numpy)\.(?:float|u?int)[0-9]+\(([^()]*)\)", r"\1", text)
    try:
        parsed = ast.literal_eval(bare) if len(bare) <= _LONGEST_DICTIONARY else None
    except (ValueError, SyntaxError, TypeError, RecursionError):
        parsed = None
    if not isinstance(parsed, dict) or any(isinstance(x, float) and not math.isfinite(x) for x in parsed.values()):
        raise InputError(f"line {line}: {shorten(text)} is not a dictionary of plain values; nothing is evaluated")
    return parsed


def read_graphml(source: Source) -> Model:
    """The model of one graph in GraphML, read by networkx. Parallel edges count as a bond that is listed twice."""
    import networkx

    if re.search(r"<!(DOCTYPE|ENTITY)", source.text):
        raise InputError("GraphML with a DOCTYPE is not read, since its entities could expand; remove it")
    if len(re.findall(r"<(?:\w+:)?graph[\s>]", source.text)) > 1:
        raise InputError("it holds several graphs; save the one to solve by itself")
    declares_encoding = re.match(rb"\s*<\?xml[^>]*encoding=.(?!utf)", source.data, re.IGNORECASE)
    data = source.data if declares_encoding else re.sub(r"\A\s*<\?xml[^>]*>", "", source.text).encode()
    try:
        graph = networkx.read_graphml(io.BytesIO(data), force_multigraph=True)
    except (networkx.NetworkXException, SyntaxError, ValueError, LookupError) as error:
        raise InputError(f"not valid GraphML: {error}") from None
    listing = graph_listing(networkx.relabel_nodes(graph, site_label), source.options)
    return build(listing, source.options)
