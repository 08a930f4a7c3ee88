"""Methods side by side over dimensions, as in the paper's Table I.

For Ising spins, the paper's methods and mean field are formulas, evaluated for all dimensions at once. Larger clusters
and other spins go to the lattice solver, one dimension at a time.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sized
from dataclasses import dataclass
from itertools import islice
from typing import Any, Unpack

import numpy as np

from cvmtc import progress
from cvmtc.analyses import references
from cvmtc.analyses.paper.plaquette import plaquette_beta
from cvmtc.errors import InputError, NoAnswerError, Status, checked, choice, whole
from cvmtc.lattices.hypercubic import CUBES, MAX_DIM, hypercubic_name
from cvmtc.lattices.problem import Problem
from cvmtc.numeric import hypercubic
from cvmtc.readers.catalog import ModelOptions, resolve

METHODS = ("reference", "plaquette", "loop_corrected", "bethe", "mean_field", "cube", "tesseract")
PAPER_METHODS = METHODS[:4]
MAX_ROWS = 100_000
"""The most dimensions in one table."""
_FORMULAS = {
    "plaquette": plaquette_beta,
    "loop_corrected": hypercubic.loop_corrected,
    "bethe": hypercubic.bethe,
    "mean_field": hypercubic.mean_field,
}
"""beta_c J of Ising spins, for an array of dimensions; NaN where the method does not exist."""
_CLUSTERS = {"bethe": "pair", "plaquette": "plaquette", "cube": "cube", "tesseract": "tesseract", "mean_field": None}
"""The cluster of each method that the lattice solver can compute; None for mean field."""


@dataclass(frozen=True, kw_only=True)
class TableRow:
    """The critical point in one dimension, by each method. One that was not asked for, or does not exist, is None."""

    dim: int
    reference: float | None = None
    plaquette: float | None = None
    loop_corrected: float | None = None
    bethe: float | None = None
    mean_field: float | None = None
    cube: float | None = None
    tesseract: float | None = None
    reference_uncertainty: float | None = None
    reference_source: str | None = None
    status: Status = "ok"
    note: str | None = None


def check_methods(methods: Iterable[str]) -> list[str]:
    """The standard names of some methods, each once. `pair` is another name for `bethe`."""
    names = ("bethe" if name.strip().lower() == "pair" else name for name in methods)
    return list(dict.fromkeys(choice("method", name, METHODS) for name in names))


def table(
    dims: Iterable[int] = range(2, 7),
    *,
    methods: Iterable[str] = PAPER_METHODS,
    quantity: str = "beta",
    reference: str = "best",
    strict: bool = True,
    **model: Unpack[ModelOptions],
) -> list[TableRow]:
    """The critical point of the hypercubic ferromagnet with J = 1, by several methods.

    Args:
        methods: from `plaquette`, `loop_corrected`, `bethe`, `mean_field`, `cube` and `tesseract`.
        quantity: `beta`, `temperature`, or `error` for beta_c / reference - 1.
        reference: `best` for the best known values, or `paper` for the paper's older ones.
        model: other spins, as in `critical`. The loop correction is known only for the Ising model.
    """
    wanted = _check_dims(dims)
    quantity = choice("quantity", quantity, ("beta", "temperature", "error"))
    collection = choice("set of references", reference, references.SETS)
    names = check_methods([methods] if isinstance(methods, str) else methods)
    ising = resolve(None, 1, **model).model.as_ising
    unit = ising.bonds[0].J if ising else 1.0
    by_formula = [name for name in names if name in _FORMULAS and ising]
    by_solver = [name for name in names if name in _CLUSTERS and name not in by_formula]
    columns = {name: (_FORMULAS[name](np.array(wanted, float)) / unit).tolist() for name in by_formula}
    rows = []
    for index, dim in enumerate(progress.track(wanted, "dimensions")):
        betas = {name: column[index] for name, column in columns.items() if not math.isnan(column[index])}
        cells: dict[str, Any] = {}
        for name in by_solver:
            if name in ("cube", "tesseract") and dim < CUBES[name]:
                continue
            try:
                betas[name] = _by_the_solver(resolve(None, dim, **model), _CLUSTERS[name])
            except NoAnswerError as error:
                cells |= {"status": error.status, "note": f"{name}: {error.reason}"}
        known = references.reference(hypercubic_name(dim), collection, unit) if ising else None
        if known:
            betas["reference"] = known.beta_c
            slope = {"beta": 1, "temperature": known.beta_c**-2, "error": 1 / known.beta_c}[quantity]
            cells |= {"reference_uncertainty": known.uncertainty * slope, "reference_source": known.source}
        for name, beta in betas.items():
            cells[name] = _as_quantity(quantity, beta, known.beta_c if known else None)
        rows.append(checked(TableRow(dim=dim, **cells), strict))
    return rows


def _check_dims(dims: Iterable[int]) -> list[int]:
    """The dimensions as a list. No more are read than it takes to pass the limit."""
    wanted = [whole("the dimension", dim, 1, MAX_DIM) for dim in islice(dims, MAX_ROWS + 1)]
    if not wanted:
        raise InputError("give at least one dimension")
    if len(wanted) > MAX_ROWS:
        count = f"{len(dims):,}" if isinstance(dims, Sized) else f"{len(wanted):,} or more"
        raise InputError(f"{count} dimensions are past the limit of {MAX_ROWS:,}; make the table in parts")
    return wanted


def _as_quantity(quantity: str, beta: float, reference: float | None) -> float | None:
    """A beta_c as `beta`, as `temperature`, or as its relative `error`."""
    if quantity == "error":
        return references.relative_error(beta, reference)
    return 1 / beta if quantity == "temperature" else beta


def _by_the_solver(problem: Problem, cluster: str | None) -> float:
    """beta_c in zero field with this cluster, or in mean field if there is none."""
    from cvmtc.phases.mean_field import mean_field_transition
    from cvmtc.phases.search import LatticeSearch

    with progress.silence():
        if cluster is None:
            return mean_field_transition(problem).beta
        return LatticeSearch(problem, cluster).transition(0.0).beta
