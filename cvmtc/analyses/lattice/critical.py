"""The critical point of a lattice: `critical`, and `critical_line` for several fields.

The Ising model on a hypercubic lattice, with pairs or plaquettes and no field, is solved by the paper's own formulas
(Sec. IV B). Everything else goes to `phases.search`. The row then gets Bethe's value, and the true one if that is known
or asked for. If there is no true value, it gets the doubts of `phases.trust` as notes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np

from cvmtc import progress
from cvmtc.analyses.critical_point import (
    MAX_FIELD,
    CriticalPoint,
    SupercellSpec,
    blank_point,
    located,
    precisely_located,
)
from cvmtc.analyses.lattice.true_values import computed_reference, differences, missing_reference_note, with_reference
from cvmtc.analyses.paper import plaquette
from cvmtc.analyses.reference_words import EFFORTS, KNOWN
from cvmtc.analyses.references import is_published, true_value
from cvmtc.errors import InputError, NoAnswerError, checked, choice, joined, reals
from cvmtc.lattices.connectivity import connection_notes
from cvmtc.lattices.material import checked_digits
from cvmtc.lattices.problem import Problem
from cvmtc.lattices.waves import diagonal_wavevector
from cvmtc.numeric import hypercubic
from cvmtc.readers.catalog import LatticeSpec, ModelOptions, resolve

if TYPE_CHECKING:
    from cvmtc.phases.search import LatticeSearch

MAX_DIGITS = 10_000
"""The most digits of a closed form."""
_GUARD_DIGITS = 10
"""A closed form gets this many more digits than are asked for, so that the last one is rounded right."""
_SOLVER_GUARD_DIGITS = 5
"""The solver gets this many more digits than are asked for: fewer than a closed form, since its digits cost more."""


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
    composition: float | None = None,
    disorder: str | None = None,
    reference: str = KNOWN,
    **model: Unpack[ModelOptions],
) -> CriticalPoint:
    """The highest temperature at which a lattice orders.

    Args:
        lattice: a built-in name, a lattice file or a `Lattice`; or give `dim` for the hypercubic lattice.
        cluster: the approximation; `pair` is Bethe, and `auto` the best sound rung of a ladder of clusters.
        coupling: multiplies every bond, so -1 makes an antiferromagnet.
        supercell: one more period to search for ordered states, as its sides or as rows of lattice vectors.
        digits: also compute `precise_beta_c` and `precise_t_c`, to this many significant digits.
        strict: raise `NoAnswerError` instead of returning a result whose `status` is a failure.
        composition: the fraction of up spins, to hold instead of a field.
        disorder: `diluted:P`, `sites:P`, `pm:P`, `binary:P:R` or `gaussian:MEAN`, for the average over all samples.
        reference: where the true T_c beside the cluster's may come from: `known`, for published and exact values only;
            `quick`, also what a few seconds can compute; or `full`, for `extrapolate`. It never changes `t_c`.
        model: `spin=S` for s = -S, ..., S; `crystal_field=D`, for H to gain D sum s^2; `potts=Q`; or
            `unit="meV"`, for couplings and fields in that unit and temperatures in kelvin.
    """
    if composition is not None:
        from cvmtc.analyses.lattice.alloys import alloy_diagram

        if field or digits or disorder:
            raise InputError("a composition takes the place of a field, and goes with neither digits nor disorder")
        return alloy_diagram(
            lattice, compositions=[composition], boundaries=False, dim=dim, cluster=cluster, coupling=coupling,
            supercell=supercell, strict=strict, reference=reference, **model,
        ).points[0]  # fmt: skip
    (point,) = critical_line(
        lattice, fields=[field], dim=dim, cluster=cluster, coupling=coupling, supercell=supercell, digits=digits,
        strict=strict, disorder=disorder, reference=reference, **model,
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
    disorder: str | None = None,
    reference: str = KNOWN,
    **model: Unpack[ModelOptions],
) -> list[CriticalPoint]:
    """`critical` in each of several fields: the boundary of the ordered phases."""
    effort = choice("reference", reference, EFFORTS)
    values = reals("field", fields, -MAX_FIELD, MAX_FIELD)
    problem = resolve(lattice, dim, coupling, disorder, **model)
    digits = checked_digits(digits, MAX_DIGITS, problem.material)
    name = (cluster or "plaquette").strip().lower()
    if not problem.has_bonds:
        point = replace(blank_point(problem, cluster or "pair"), **located(math.inf), note="no bond is left")
        return progress.collect(replace(point, field=field) for field in values)
    is_the_papers = problem.is_by_dimension and problem.model.is_ising and name in ("pair", "plaquette")
    if is_the_papers and not any(values) and supercell is None and not (digits and disorder):
        point = _by_the_paper(problem, name)
        if digits and problem.dim > 1:
            closed_form = plaquette.closed_form_beta(name, problem.dim, digits + _GUARD_DIGITS)
            point = replace(point, **precisely_located(closed_form, problem.coupling, digits))
        point = _with_reference_or_doubts(point, [], problem, effort, None)
        return progress.collect(point for _ in values)

    from cvmtc.phases.search import LatticeSearch

    search = LatticeSearch(problem, cluster, supercell)
    search.check(values, digits)
    tracked = progress.track(values, progress.ROWS)
    return progress.collect(checked(_in_field(search, field, digits, effort), strict) for field in tracked)


def _in_field(search: LatticeSearch, field: float, digits: int | None, effort: str) -> CriticalPoint:
    """The row of one field. If a smaller cluster had to answer, its note says why."""
    answering = search.for_transition(field)
    point = critical_point(answering, field, digits, effort=effort)
    return replace(point, note=joined(point.note, answering.replacement))


def critical_point(
    search: LatticeSearch, field: float = 0.0, digits: int | None = None, with_bethe: bool = True, effort: str = KNOWN
) -> CriticalPoint:
    """One row, with its reference and its notes; a failure is a row too. `effort` is as `reference` in `critical`."""
    from cvmtc.analyses.lattice import quenched

    def change(rough: _Solved, fine: _Solved) -> float:
        return quenched.relative_change(rough.point.beta_c, fine.point.beta_c)

    rough, fine = quenched.refined(search, lambda each: _solved(each, field, digits), change)
    point, quadrature_error = fine.point, change(rough, fine)
    if quadrature_error > quenched.UNSETTLED and point.beta_c is not None:
        point = replace(blank_point(search.problem, point.cluster), field=field, status="not-converged")
    point = replace(point, note=joined(point.note, quenched.quadrature_note(quadrature_error)))
    if with_bethe:
        point = replace(point, bethe_beta_c=_bethe_beta(search, field))
    if search.problem.disorder:
        point = quenched.with_disorder(point, search.problem)
    return _with_reference_or_doubts(point, fine.doubts, search.problem, effort, search)


def _with_reference_or_doubts(
    point: CriticalPoint, doubts: list[str], problem: Problem, effort: str, search: LatticeSearch | None
) -> CriticalPoint:
    """The row with the true value and its differences from that; or, if there is none, with the doubts as notes."""
    field = point.field or 0.0
    with_doubts = replace(point, note=joined(point.note, *doubts))
    reference = None if field else true_value(problem)
    if reference and is_published(problem):
        return with_reference(point, reference)
    if reference is None and effort != KNOWN:
        progress.draft(with_doubts)
        reference = computed_reference(problem, field, effort, search)
        with_doubts = replace(with_doubts, note=joined(with_doubts.note, missing_reference_note(effort)))
    if reference is None:
        return with_doubts
    return replace(with_reference(point, reference), note=joined(*differences(point, reference), point.note))


def _bethe_beta(search: LatticeSearch, field: float) -> float | None:
    """beta_c in Bethe's approximation; None if it has no answer, or its quadrature does not converge."""
    from cvmtc.analyses.lattice import quenched

    if search.problem.needs_quadrature:
        pairs = search.with_cluster("pair")
        rough, fine = quenched.refined(pairs, lambda each: each.bethe_beta(field), quenched.relative_change)
        return fine if quenched.relative_change(rough, fine) <= quenched.UNSETTLED else None
    return search.bethe_beta(field)


class _Solved(NamedTuple):
    """A cluster's row, before it gets its reference."""

    point: CriticalPoint
    doubts: list[str]
    """What speaks against the row. These become notes only if the true value is not known."""


def _solved(search: LatticeSearch, field: float, digits: int | None) -> _Solved:
    """The transition in one field with the search's cluster."""
    from cvmtc.phases import trust

    problem, doubts = search.problem, []
    point = replace(blank_point(problem, search.system.cluster), field=field)
    point = replace(point, supercells=search.diagram(field).searched)
    try:
        transition = search.transition(field)
        if field == search.neutral_field:
            doubts += trust.doubts(search, transition)
        doubts += trust.doubts_of_geometry(search, transition)
        if problem.bias and not field:
            doubts += trust.neutral_doubts(search, "without the terms of one site")
        point = replace(point, **located(transition.beta), transition=transition.kind, note=transition.note)
        if transition.order:
            point = replace(point, phase=transition.order.phase, wavevector=transition.order.wavevector)
            if digits:
                beta_J = search.precise_beta(digits + _SOLVER_GUARD_DIGITS)
                point = replace(point, **precisely_located(beta_J, problem.coupling, digits))
    except NoAnswerError as error:
        point = replace(point, beta_c=None, t_c=None, status=error.status, note=error.reason)
    if problem.source:
        point = replace(point, note=joined(point.note, *connection_notes(problem.net)))
    return _Solved(point, doubts)


def _by_the_paper(problem: Problem, cluster: str) -> CriticalPoint:
    """The row of the hypercubic Ising model with pairs or plaquettes, from the paper's formulas."""
    dim, coupling = problem.dim, problem.model.bonds[0].J
    bethe = float(hypercubic.bethe(np.array([float(dim)]))[0])
    beta = bethe if cluster == "pair" else float(plaquette.plaquette_beta([dim])[0])
    point = replace(blank_point(problem, cluster), bethe_beta_c=bethe / abs(coupling), **located(beta / abs(coupling)))
    if point.status != "ok":
        return replace(point, note="there is no transition: a chain orders only at T = 0")
    return replace(
        point,
        transition="continuous",
        phase="ferromagnetic" if coupling > 0 else "antiferromagnetic",
        wavevector=diagonal_wavevector(0.0 if coupling > 0 else math.pi, dim),
    )
