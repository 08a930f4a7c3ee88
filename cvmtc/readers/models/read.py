"""A finite model from a file in any of the formats, or from any of the objects that Python users hold."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cvmtc import progress
from cvmtc.errors import InputError, choice, shorten, whole
from cvmtc.files import FilePath, display_name, read_bytes
from cvmtc.models.model import MAX_SPINS, Model
from cvmtc.readers import heisenberg
from cvmtc.readers.models import formats
from cvmtc.readers.models.dimod_models import dimod_listing, is_dimod_model
from cvmtc.readers.models.graphs import graph_listing
from cvmtc.readers.models.listing import build
from cvmtc.readers.models.matrices import matrix_listing, real_array
from cvmtc.readers.models.numpy_files import bond_listing
from cvmtc.readers.source import Options, Source, errors_naming


def read_model(
    path: FilePath,
    *,
    input_format: str | None = None,
    energy_sign: str | None = None,
    duplicates: str | None = None,
    evidence: FilePath | bool = True,
    vartype: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    sites: int | None = None,
) -> Model:
    """Read a finite model; `-` is standard input. Whatever had to be assumed is in its `notes`.

    Args:
        input_format: `edges`, `networkx`, `matrix`, `mtx`, `npy`, `npz`, `graphml`, `dimod`, `uai`, `lg` or `fg`; by
            default the contents and the name decide.
        energy_sign: `plus` for a file whose energy is plus the sum.
        duplicates: for a bond listed twice, `sum` adds the values and `same` counts equal ones once.
        evidence: a UAI evidence file; True takes `FILE.evid` if it is there, and False takes none.
        vartype: `spin` or `binary`, as in dimod's header: the energy is then plus the sum.
        columns: those of the two sites and the coupling, by their names or counted from 1.
        sites: how many a matrix in a text file has. It decides whether a first row of numbers holds names or couplings,
            and whether a triangle includes its diagonal.
    """
    options = Options(
        energy_sign and choice("energy sign", energy_sign, ("minus", "plus")),
        duplicates and choice("rule for duplicates", duplicates, ("sum", "same")),
        vartype and choice("vartype", vartype, ("spin", "binary")),
        None if columns is None else _three_columns(columns),
        evidence,
        None if sites is None else whole("the number of sites", sites, 1, MAX_SPINS),
    )
    named = input_format and choice("input format", input_format, formats.READERS)
    progress.report("reading the model")
    source = Source(path, read_bytes(path), options, is_named=bool(named))
    with errors_naming(path), heisenberg.recognising(path, source.data):
        kind = named or formats.detect(source)
        if kind not in formats.WEIGHTS and not isinstance(evidence, bool):
            raise InputError("evidence goes with a UAI or .fg file; with couplings, use a strong field")
        if options.columns and kind not in ("edges", "npy", "npz"):
            raise InputError(f"--columns is for tables, and this file is in the format {kind}; leave it out")
        if options.sites and kind != "matrix":
            raise InputError(f"--sites is for a matrix as text, and this file is in the format {kind}; leave it out")
        return replace(formats.READERS[kind](source), name=display_name(path))


def _three_columns(given: str | Sequence[str | int]) -> tuple[str, ...]:
    """The value of `columns`, as three names or numbers in text."""
    names = tuple(str(name).strip() for name in (given.split(",") if isinstance(given, str) else given))
    if len(names) != 3 or not all(names):
        raise InputError(f"--columns takes the two sites and the coupling, as in source,target,J, not {shorten(given)}")
    return names


def as_model(source: Any, fields: Any = None) -> Model:
    """The model of any object that `solve` takes, with `fields` added."""
    model = _convert(source, spins=np.size(fields) if np.ndim(fields) else 0)
    if fields is None:
        return model
    values = real_array("the fields", fields)
    if values.shape not in ((), (model.spins,)):
        raise InputError(f"give one field, or one for each of the {model.spins} spins, not shape {values.shape}")
    if model.observed or model.tables:
        raise InputError("fields cannot be added to a model with evidence, forbidden states or more than two states")
    return replace(model, fields=model.fields + values)


def _convert(source: Any, spins: int) -> Model:
    """The model of a `Model`, a path, dimod's model, a networkx graph, a pair (bonds, couplings), or a matrix.

    `spins` is the least number of sites of such a pair.
    """
    if isinstance(source, Model):
        return source
    if isinstance(source, str | os.PathLike):
        return read_model(source)
    if is_dimod_model(source):
        return build(dimod_listing(source), Options())
    if hasattr(source, "is_multigraph"):
        if source.is_directed() or source.is_multigraph():
            raise InputError("the graph must be a simple undirected networkx.Graph, so that each bond has one value")
        return build(graph_listing(source, Options()), Options())
    if isinstance(source, tuple) and len(source) == 2:
        listing = bond_listing(source[0], source[1], spins)
        model = build(listing, Options(duplicates="sum"))
        if len(model.bonds) < np.count_nonzero(listing.ends[:, 0] != listing.ends[:, 1]):
            raise InputError("a bond is listed twice, perhaps in both directions; list each once")
        return model
    return build(replace(matrix_listing(source, Options()), notes=()), Options())
