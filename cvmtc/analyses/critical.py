"""The critical point of a lattice."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from cvmtc import progress
from cvmtc.analyses import paper
from cvmtc.analyses.references import relative_error, true_value
from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError, Status, checked, joined, reals, whole
from cvmtc.lattices import catalog
from cvmtc.lattices.connectivity import connection_notes
from cvmtc.lattices.problem import LatticeSpec, Problem
from cvmtc.lattices.waves import diagonal_wavevector
from cvmtc.numeric import hypercubic

if TYPE_CHECKING:
    from cvmtc.analyses.phases.search import LatticeSearch

MAX_DIGITS = 10_000
MAX_FIELD = 1e36

SupercellSpec = str | Sequence[int] | Sequence[Sequence[int]]


@dataclass(frozen=True, kw_only=True)
class CriticalPoint:
    """Where order sets in on cooling. With no transition, `beta_c` is infinite and `t_c` is 0."""

    lattice: str
    dim: int | None
    cluster: str
    beta_c: float | None = None
    t_c: float | None = None
    bethe_beta_c: float | None = None
    reference_beta_c: float | None = None
    relative_error: float | None = None
    """beta_c / reference_beta_c - 1."""
    transition: str | None = None
    wavevector: tuple[float, ...] | None = None
    """Cartesian, in radians per unit length."""
    status: Status = "ok"
    field: float = 0.0
    phase: str | None = None
    reference_uncertainty: float | None = None
    reference_source: str | None = None
    supercells: str | None = None
    """Which were searched for ordered states."""
    note: str | None = None
    precise_beta_c: Decimal | None = None
    precise_t_c: Decimal | None = None
    """These two have the `digits` that were asked for."""
    participation_ratio: float | None = None
    """For a finite model: the fraction of the sites that the unstable mode covers."""
    mode: Array | None = dataclasses.field(default=None, repr=False, compare=False)
    """For a finite model: that mode's amplitude on each site, with unit norm."""


def located(beta: float) -> dict[str, Any]:
    """The entries of a `CriticalPoint` that follow from beta_c."""
    return {"beta_c": beta, "t_c": 1 / beta, "status": "ok" if beta < math.inf else "no-transition"}


def critical(
    lattice: LatticeSpec | None = None,
    *,
    dim: int | None = None,
    cluster: str | None = None,
    coupling: float = 1.0,
    field: float = 0.0,
    supercell: SupercellSpec | None = None,
    digits: int | None = None,
    strict: bool = True,
) -> CriticalPoint:
    """The highest temperature at which a lattice orders.

    Args:
        lattice: a built-in name, a lattice file or a `Lattice`; or give `dim` for the hypercubic lattice.
        cluster: the approximation; `pair` is Bethe, and `auto` the best sound rung of a ladder of clusters.
        coupling: multiplies every bond, so -1 makes an antiferromagnet.
        supercell: one more period to search for ordered states, as its sides or as rows of lattice vectors.
        digits: also compute `precise_beta_c` and `precise_t_c`, to this many significant digits.
        strict: raise `NoAnswerError` instead of returning a result whose `status` is a failure.
    """
    (point,) = critical_line(
        lattice, fields=[field], dim=dim, cluster=cluster, coupling=coupling, supercell=supercell, digits=digits,
        strict=strict,
    )  # fmt: skip
    return point


def critical_line(
    lattice: LatticeSpec | None = None,
    *,
    fields: Iterable[float],
    dim: int | None = None,
    cluster: str | None = None,
    coupling: float = 1.0,
    supercell: SupercellSpec | None = None,
    digits: int | None = None,
    strict: bool = True,
) -> list[CriticalPoint]:
    """`critical` in each of several fields: the boundary of the ordered phases."""
    values = reals("field", fields, -MAX_FIELD, MAX_FIELD)
    problem = Problem.of(lattice, dim, coupling)
    digits = None if digits is None else whole("the number of digits", digits, 1, MAX_DIGITS)
    name = (cluster or "plaquette").strip().lower()
    if problem.source is None and name in ("pair", "plaquette") and not any(values) and supercell is None:
        point = with_reference(_by_the_paper(problem.dim, name, problem.coupling), problem)
        if digits and problem.dim > 1:
            closed_form = paper.closed_form_beta(name, problem.dim, digits + 10)
            point = _with_digits(point, closed_form, problem.coupling, digits)
        return [point] * len(values)

    from cvmtc.analyses.phases.search import LatticeSearch

    search = LatticeSearch(problem, cluster, supercell)
    search.check(values, digits)
    tracked = progress.track(values, "fields") if len(values) > 1 else values
    return [checked(critical_point(search, field, digits), strict) for field in tracked]


def critical_point(search: LatticeSearch, field: float = 0.0, digits: int | None = None) -> CriticalPoint:
    """One row, with its reference and its notes; a failure is a row too."""
    from cvmtc.analyses.phases.trust import doubts

    problem = search.problem
    point = CriticalPoint(lattice=problem.name, dim=problem.dim, cluster=search.system.cluster, field=field)
    point = replace(point, supercells=search.diagram(field).searched, bethe_beta_c=search.bethe_beta(field))
    try:
        found = search.transition(field)
        note = joined(found.note, *([] if field else doubts(search, found)))
        point = replace(point, **located(found.beta), transition=found.kind, note=note)
        if found.order:
            point = replace(point, phase=found.order.phase, wavevector=found.order.wavevector)
            if digits:
                point = _with_digits(point, search.precise_beta(digits + 5), problem.coupling, digits)
    except NoAnswerError as error:
        point = replace(point, beta_c=None, t_c=None, status=error.status, note=error.reason)
    if problem.source:
        point = replace(point, note=joined(point.note, *connection_notes(problem.net)))
    return point if field else with_reference(point, problem)


def _by_the_paper(dim: int, cluster: str, coupling: float) -> CriticalPoint:
    bethe = float(hypercubic.bethe(np.array([float(dim)]))[0])
    beta = bethe if cluster == "pair" else float(paper.plaquette_beta([dim])[0])
    point = CriticalPoint(
        lattice=catalog.hypercubic_name(dim),
        dim=dim,
        cluster=cluster,
        bethe_beta_c=bethe / abs(coupling),
        **located(beta / abs(coupling)),
    )
    if point.status != "ok":
        return replace(point, note="there is no transition: a chain orders only at T = 0")
    return replace(
        point,
        transition="continuous",
        phase="ferromagnetic" if coupling > 0 else "antiferromagnetic",
        wavevector=diagonal_wavevector(0.0 if coupling > 0 else math.pi, dim),
    )


def with_reference(point: CriticalPoint, problem: Problem) -> CriticalPoint:
    if (known := true_value(problem)) is None:
        return point
    return replace(
        point,
        reference_beta_c=known.beta_c,
        reference_uncertainty=known.uncertainty,
        reference_source=known.source,
        relative_error=relative_error(point.beta_c, known.beta_c),
    )


def _with_digits(point: CriticalPoint, beta_J: Decimal, coupling: float, digits: int) -> CriticalPoint:
    """The coupling counts as the decimal number that was typed."""
    J, context = Decimal(repr(abs(coupling))), Context(prec=digits)
    return replace(point, precise_beta_c=context.divide(beta_J, J), precise_t_c=context.divide(J, beta_J))
