"""A model from a file in any of the formats, or from arrays and graphs; and basic clusters from a file."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from cvmtc.arrays import Array
from cvmtc.errors import InputError, choice, shorten
from cvmtc.files import FilePath, display_name, read_text
from cvmtc.models.edge_list import parse_edge_list
from cvmtc.models.factor_graph import parse_evidence, parse_fg, parse_uai
from cvmtc.models.model import MAX_REGION_SITES, MAX_SPINS, Model, from_triples
from cvmtc.models.rows import rows

T = TypeVar("T")


def read_model(
    path: FilePath,
    *,
    input_format: str | None = None,
    energy_sign: str | None = None,
    duplicates: str | None = None,
    evidence: FilePath | bool = True,
) -> Model:
    """Read an edge list, a UAI file or a libDAI `.fg` file; `-` is standard input.

    Args:
        input_format: `edges`, `uai` or `fg`; by default the contents decide.
        energy_sign: `plus` for an edge list whose energy is plus the sum.
        duplicates: for a bond listed twice, `sum` adds the values and `same` counts equal ones once.
        evidence: a UAI evidence file; True takes `FILE.evid` if it is there, and False takes none.
    """
    energy_sign = energy_sign and choice("energy sign", energy_sign, ("minus", "plus"))
    duplicates = duplicates and choice("rule for duplicates", duplicates, ("sum", "same"))
    text = read_text(path)
    kind = choice("input format", input_format, ("edges", "uai", "fg")) if input_format else _detect(path, text)
    if kind == "edges":
        if not isinstance(evidence, bool):
            raise InputError("evidence goes with a UAI or .fg file; in an edge list, use a strong field")
        return replace(_within(path, parse_edge_list, text, energy_sign, duplicates), name=display_name(path))
    if energy_sign == "plus" or duplicates:
        raise InputError(f"{display_name(path)} holds weights; --energy-sign and --duplicates are for edge lists")
    if evidence is True:
        beside = Path(str(path).removesuffix(".gz") + ".evid")
        evidence = beside if beside.is_file() else False
    observed = {} if isinstance(evidence, bool) else _within(evidence, parse_evidence, read_text(evidence))
    model = _within(path, parse_uai if kind == "uai" else parse_fg, text, observed)
    notes = (f"{len(observed)} spins are fixed by the evidence in {evidence}",) if observed else ()
    return replace(model, name=display_name(path), notes=notes)


def _within(path: FilePath, parse: Callable[..., T], *arguments: object) -> T:
    try:
        return parse(*arguments)
    except InputError as error:
        raise InputError(f"{display_name(path)}: {error}") from None


def _detect(path: FilePath, text: str) -> str:
    suffix = Path(str(path).lower().removesuffix(".gz")).suffix
    if suffix in (".uai", ".fg"):
        return suffix[1:]
    lines = (match[0].split() for match in re.finditer(r"^[ \t]*[^#\s][^#\n]*", text, re.MULTILINE))
    head = list(islice(lines, 2))
    if head and head[0][0].upper() in ("MARKOV", "BAYES") and len(head[0]) != 3:
        return "uai"
    return "fg" if len(head) == 2 and all(len(words) == 1 and words[0].isdigit() for words in head) else "edges"


def as_model(source: Any, fields: Any = None) -> Model:
    """The model of a `Model`, a path, a matrix, a pair (bonds, couplings) or a networkx graph, with `fields` added."""
    if isinstance(source, Model):
        model = source
    elif isinstance(source, str | os.PathLike):
        model = read_model(source)
    elif hasattr(source, "is_multigraph"):
        model = _from_graph(source)
    elif isinstance(source, tuple) and len(source) == 2:
        model = _from_bonds(*source, spins=np.size(fields) if np.ndim(fields) else 0)
    else:
        model = _from_matrix(source)
    if fields is None:
        return model
    values = _numbers("the fields", fields)
    if values.shape not in ((), (model.spins,)):
        raise InputError(f"give one field, or one for each of the {model.spins} spins, not shape {values.shape}")
    if model.observed:
        raise InputError("fields cannot be added to a model with evidence")
    return replace(model, fields=model.fields + values)


def _numbers(what: str, values: Any) -> Array:
    try:
        if not np.iscomplexobj(values):
            return np.asarray(values, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be real numbers, not {shorten(values)}")


def _from_matrix(source: Any) -> Model:
    matrix = source if sparse.issparse(source) else _numbers("the couplings", source)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"a coupling matrix must be square, not {matrix.shape}; or pass a pair (bonds, couplings)")
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data = _numbers("the couplings", matrix.data)
    matrix.eliminate_zeros()
    upper, lower = sparse.triu(matrix, 1), sparse.tril(matrix, -1).T
    if upper.nnz and lower.nnz and abs(upper - lower).max() > 1e-12 * abs(upper).max():
        raise InputError("a coupling matrix must be symmetric or triangular, so that each bond has one value")
    entries = sparse.coo_array(sparse.triu(matrix if upper.nnz else matrix.T))
    return from_triples(range(matrix.shape[0]), np.column_stack(entries.coords).astype(np.int64), entries.data)


def _from_bonds(bonds: Any, couplings: Any, spins: int) -> Model:
    ends, values = _numbers("the bonds", bonds), _numbers("the couplings", couplings)
    if ends.ndim != 2 or ends.shape[1] != 2 or not ((ends >= 0) & (ends < MAX_SPINS) & (ends == np.rint(ends))).all():
        raise InputError("the bonds must be rows of two site numbers, counted from 0")
    if values.shape not in ((), (len(ends),)):
        raise InputError(f"give one coupling, or one for each of the {len(ends)} bonds, not shape {values.shape}")
    labels = range(max(spins, int(ends.max(initial=-1)) + 1))
    model = from_triples(labels, ends.astype(np.int64), np.broadcast_to(values, len(ends)))
    if len(model.bonds) < np.count_nonzero(ends[:, 0] != ends[:, 1]):
        raise InputError("a bond is listed twice, perhaps in both directions; list each once")
    return model


def _from_graph(graph: Any) -> Model:
    if graph.is_directed() or graph.is_multigraph():
        raise InputError("the graph must be a simple undirected networkx.Graph, so that each bond has one value")
    site = {node: i for i, node in enumerate(graph)}
    triples = [(a, b, data.get("J", data.get("weight", 1.0))) for a, b, data in graph.edges(data=True)]
    triples += [(node, node, data.get("h", data.get("field", 0.0))) for node, data in graph.nodes(data=True)]
    ends = np.array([(site[a], site[b]) for a, b, _ in triples], np.int64).reshape(-1, 2)
    return from_triples(list(site), ends, _numbers("the couplings and fields", [value for _, _, value in triples]))


def read_clusters(source: FilePath | Iterable[Sequence[Hashable]], model: Model) -> list[list[int]]:
    """Basic clusters, one a line of a file or an item of a list, as site numbers."""
    site: dict[Hashable, int] = {str(label): i for i, label in enumerate(model.labels)}
    entries: Iterable[tuple[str, Sequence[Hashable]]]
    if isinstance(source, str | os.PathLike):
        entries = ((f"{display_name(source)}: line {number}", cells) for number, cells in rows(read_text(source)))
    else:
        entries = ((f"region {number}", labels) for number, labels in enumerate(source, 1))
    clusters = []
    for where, labels in entries:
        if unknown := [label for label in labels if str(label) not in site]:
            raise InputError(f"{where}: the model has no site {shorten(unknown[0])}; name sites as the model does")
        cluster = [site[str(label)] for label in labels]
        if len(set(cluster)) < len(cluster):
            raise InputError(f"{where}: a site is listed twice; list each once")
        if len(cluster) > MAX_REGION_SITES:
            raise InputError(f"{where}: {len(cluster)} sites are past the limit of {MAX_REGION_SITES}; use fewer")
        clusters.append(cluster)
    if not clusters:
        raise InputError("no regions are given; list the sites of one basic cluster a line")
    return clusters
