"""dimod's binary quadratic models: the objects, and the JSON of `to_serializable`. Their energy is plus the sum.

The JSON is a few flat lists, so it is read here and dimod need not be installed.
"""

from __future__ import annotations

import json
from collections.abc import Hashable
from typing import Any

import numpy as np

from cvmtc.errors import InputError, shorten
from cvmtc.models.model import Model
from cvmtc.readers.models.listing import Listing, build, site_name
from cvmtc.readers.models.matrices import real_array
from cvmtc.readers.source import Source


def is_dimod_model(source: object) -> bool:
    """Whether an object has the attributes of dimod's models."""
    return all(hasattr(source, name) for name in ("linear", "quadratic", "vartype", "offset"))


def dimod_listing(model: Any) -> Listing:
    """The biases of a `BinaryQuadraticModel`."""
    if not hasattr(model.vartype, "name"):
        raise InputError("of dimod's models, only a BinaryQuadraticModel is an Ising model")
    site = {label: index for index, label in enumerate(model.variables)}
    quadratic = dict(model.quadratic)
    ends = np.array([(site[u], site[v]) for u, v in quadratic], np.int64).reshape(-1, 2)
    values = real_array("the biases", list(quadratic.values()))
    fields = real_array("the biases", [model.linear[label] for label in site])
    return Listing(list(site), ends, values, None, fields, model.vartype.name.lower(), float(model.offset))


def read_dimod_json(source: Source) -> Model:
    try:
        document = json.loads(source.text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("type") != "BinaryQuadraticModel":
        is_graph = isinstance(document, dict) and "nodes" in document
        kind = "networkx's JSON, which is not read; write GraphML" if is_graph else "JSON of an unknown kind"
        raise InputError(f"it is {kind}. The one JSON that is read is dimod's, from to_serializable()")
    try:
        return build(_listing(document), source.options)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"dimod's JSON has a missing or damaged entry ({error}); save it again") from None


def _listing(document: dict[str, Any]) -> Listing:
    """The biases in the JSON of version 3 of dimod's schema."""
    schema, vartype = document["version"]["bqm_schema"], document["variable_type"].lower()
    if not schema.startswith("3.") or vartype not in ("spin", "binary"):
        raise InputError(f"schema {shorten(schema)} with {shorten(vartype)} is not read; save it with a current dimod")
    labels = list(map(_label, document["variable_labels"]))
    keys = ("linear_biases", "quadratic_biases", "quadratic_head", "quadratic_tail")
    fields, values, heads, tails = (real_array(key, document[key]) for key in keys)
    if fields.shape != (len(set(labels)),) or len(labels) != len(fields):
        raise InputError("there must be one linear bias for each variable, and each variable must have its own label")
    if not (values.ndim == 1 and values.shape == heads.shape == tails.shape):
        raise InputError("there must be a head and a tail for each quadratic bias")
    ends = np.column_stack([heads, tails])
    if not np.isin(ends, np.arange(len(labels))).all() or (heads == tails).any():
        raise InputError("each head and tail must be the numbers of two different variables")
    offset = float(real_array("the offset", document["offset"]))
    return Listing(labels, ends.astype(np.int64), values, None, fields, vartype, offset)


def _label(value: Any) -> Hashable:
    """A variable's label. JSON has turned any tuple into a list."""
    if isinstance(value, list):
        return tuple(map(_label, value))
    return site_name(value) if isinstance(value, str) else value
