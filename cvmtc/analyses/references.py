"""Published and exact values, for display beside computed ones. Nothing is computed from them but their difference.

The published ones are read from the tables in `cvmtc/data`, each with its source. The exact beta_c of a planar Ising
lattice is computed, by Kac and Ward's determinant.
"""

from __future__ import annotations

import csv
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from importlib.resources import files

from cvmtc.lattices.connectivity import connected_dimension
from cvmtc.lattices.patterns import unfrustrated_pattern
from cvmtc.lattices.problem import Problem

SETS = {"best": "best-known.csv", "paper": "paper.csv"}
"""The tables of beta_c: the best values known, and those that the paper compares with."""
EXACT_SERIES_SOURCE = "Fisher and Gaunt, Phys. Rev. 133, A224 (1964); not checked against that paper's text"


@dataclass(frozen=True)
class Reference:
    """A true beta_c, with its uncertainty and its source. It is infinite if there is no transition."""

    beta_c: float
    uncertainty: float
    source: str
    transition: str | None = "continuous"
    """The kind of the transition, if that is known. All the published and the exact ones are continuous."""
    is_another_order: bool = False
    """Whether the true order has another wavevector than the order of the cluster that guided the search."""


@cache
def _rows(name: str) -> list[dict[str, str]]:
    """The rows of a table in `cvmtc/data`."""
    return list(csv.DictReader((files("cvmtc") / "data" / name).read_text(encoding="utf-8").splitlines()))


def reference(lattice: str, collection: str = "best", J: float = 1.0) -> Reference | None:
    """The published beta_c of a built-in ferromagnet with the coupling J, from one of the `SETS`."""
    if lattice == "hypercubic-1" and collection == "best":
        return Reference(math.inf, 0.0, "exact: a chain has no transition")
    row = next((row for row in _rows(SETS[collection]) if row["lattice"] == lattice), None)
    return Reference(float(row["beta_c"]) / J, float(row["uncertainty"]) / J, row["source"]) if row else None


def is_published(problem: Problem) -> bool:
    """Whether the problem is a built-in, unfrustrated lattice of two states, whose beta_c is the ferromagnet's."""
    ising = problem.model.as_ising
    return bool(ising and problem.is_built_in and (problem.is_by_dimension or unfrustrated_pattern(ising)))


def true_value(problem: Problem) -> Reference | None:
    """The true beta_c in zero field: published for a built-in unfrustrated lattice, and exact for a planar one."""
    ising = problem.model.as_ising
    if ising and is_published(problem):
        return reference(problem.name, J=abs(ising.bonds[0].J))
    if problem.dim > 3:
        return None

    from cvmtc.numeric.planar.kac_ward import exact_beta

    if (exact := exact_beta(problem.net)) is None:
        return None
    if connected_dimension(problem.net) < 2:
        return Reference(math.inf, 0.0, "exact: chains and finite groups have no transition")
    source = "exact: computed by Kac and Ward's determinant"
    if exact.beta == math.inf:
        source += f", with no transition down to T = {1 / exact.checked_to:.2g}"
    return Reference(exact.beta, 0.0, source)


def percolation(lattice: str, kind: str) -> tuple[float, str] | None:
    """The percolation threshold of a built-in lattice under `diluted` or `sites` disorder, with its source."""
    row = next((row for row in _rows("percolation.csv") if row["lattice"] == lattice), {})
    return (float(row[kind]), row["source"]) if kind in ("diluted", "sites") and row.get(kind) else None


def relative_error(value: float | None, true: float | None) -> float | None:
    """value / true - 1; None unless both are finite."""
    if value is None or true is None or not math.isfinite(value + true):
        return None
    return value / true - 1


def exact_series() -> list[Fraction]:
    """The known coefficients of 1 / (2 d beta_c) in powers of 1/d."""
    return [Fraction(row["coefficient"]) for row in _rows("exact-series.csv")]
