"""A binary alloy at fixed compositions: its transitions, and its temperature-composition diagram."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Unpack

from cvmtc import progress
from cvmtc.analyses.critical_point import CriticalPoint, SupercellSpec, blank_point, located
from cvmtc.analyses.lattice.true_values import alloy_reference, differences, missing_reference_note, with_reference
from cvmtc.analyses.reference_words import EFFORTS, EXTRAPOLATE, FULL, KNOWN, QUICK
from cvmtc.errors import InputError, NoAnswerError, Status, checked, choice, joined
from cvmtc.lattices.composition import checked_compositions
from cvmtc.lattices.connectivity import connection_notes
from cvmtc.lattices.problem import Problem
from cvmtc.numeric.transition_kinds import FIRST_ORDER
from cvmtc.numeric.work import Budget, OutOfWorkError
from cvmtc.phases.alloy.boundaries import Boundaries, trace
from cvmtc.phases.alloy.model import Alloy, Seed
from cvmtc.phases.alloy.names import DISORDERED, structure_of
from cvmtc.phases.alloy.onset import Onset
from cvmtc.phases.alloy.rungs import Answer, ClusterChoice
from cvmtc.phases.diagram import Transition
from cvmtc.readers.catalog import LatticeSpec, ModelOptions, resolve

_DIGITS = 14
"""The decimals to which a composition is rounded, so that mirror images such as 0.3 and 0.7 are solved once."""
_ZERO_FIELD = 1e-11
"""A field below this fraction of the local field is zero but for rounding, as in a symmetric miscibility gap."""
_WORK_OF_A_BACKGROUND = 5e7
"""The work allowed for the boundaries of `affordable_diagram`, in the units of `numeric.work`: about one simulation."""
_SCALE_COMPOSITIONS = (0.5, 0.25, 0.75)
"""The compositions whose T_c set the temperature scale of a diagram, whichever were asked for."""


@dataclass(frozen=True, kw_only=True)
class BoundaryPoint:
    """Two phases that meet at one temperature. At a continuous transition their compositions are equal."""

    boundary: int
    """The points of one line share this number."""
    temperature: float
    transition: str
    left_order: str
    left_composition: float
    right_order: str
    right_composition: float
    field: float
    """The field in which the two phases meet: half the difference of the components' chemical potentials."""


@dataclass(frozen=True, kw_only=True)
class AlloyDiagram:
    """The temperature-composition diagram of a binary alloy."""

    points: tuple[CriticalPoint, ...]
    """The transition at each composition: the hottest point at which that alloy is no longer one disordered phase."""
    boundaries: tuple[BoundaryPoint, ...] = ()
    doubtful: tuple[float, ...] = ()
    """The temperatures at which boundaries are missing, or may be."""
    components: tuple[str, ...] = ()
    """What s = -1 and s = +1 stand for, if the lattice says."""
    status: Status = "ok"
    """Whether the boundaries could be traced. Each of the `points` has its own status."""
    note: str | None = None
    """What is missing from the boundaries, or doubtful about them."""


def alloy_diagram(
    lattice: LatticeSpec | None = None,
    *,
    compositions: float | Iterable[float],
    boundaries: bool = True,
    dim: int | None = None,
    cluster: str | None = None,
    coupling: float = 1.0,
    supercell: SupercellSpec | None = None,
    strict: bool = True,
    reference: str = KNOWN,
    **model: Unpack[ModelOptions],
) -> AlloyDiagram:
    """`critical` at each fraction of up spins; and, unless `boundaries` is off, every line of the phase diagram."""
    values = checked_compositions(compositions)
    effort = choice("reference", reference, EFFORTS)
    if effort == QUICK:
        raise InputError("the true transition at a composition takes up to two minutes; ask for the reference `full`")
    study = AlloyStudy(resolve(lattice, dim, coupling, **model), cluster, supercell)
    rows = (study.critical_point(x, effort) for x in progress.track(values, progress.ROWS))
    points = tuple(progress.collect(checked(point, strict) for point in rows))
    diagram = AlloyDiagram(points=points, components=study.problem.material.components)
    return checked(study.with_boundaries(diagram), strict) if boundaries else diagram


def affordable_diagram(problem: Problem, compositions: list[float]) -> AlloyDiagram:
    """The default cluster's diagram, as a background for true transitions. It has no boundaries if those are slow."""
    study = AlloyStudy(problem, None, None)
    points = tuple(study.critical_point(x) for x in compositions)
    diagram = AlloyDiagram(points=points, components=problem.material.components)
    if not any(point.t_c for point in points):
        return diagram
    try:
        with Budget(_WORK_OF_A_BACKGROUND).spending():
            return study.with_boundaries(diagram)
    except OutOfWorkError:
        return diagram


class AlloyStudy:
    """The transitions of one alloy. Each composition is solved once, and with it any mirror image."""

    def __init__(self, problem: Problem, cluster: str | None, supercell: object, beta_max: float = 0.0) -> None:
        self.problem = problem
        self.clusters = ClusterChoice(problem, cluster, supercell, beta_max)
        self.system = self.clusters.any_search.system
        self._answers: dict[float, Answer] = {}

    def is_mirrored(self, composition: float) -> bool:
        """Whether this composition x is solved as its mirror image 1 - x, which has all spins reversed."""
        return self.system.lattice.is_symmetric and composition < 0.5

    def answer(self, composition: float) -> Answer:
        """The transition at this composition or at its mirror image, with the cluster that found it."""
        solved = round(1 - composition if self.is_mirrored(composition) else composition, _DIGITS)
        if solved not in self._answers:
            self._answers[solved] = self.clusters.answer(solved)
        return self._answers[solved]

    def user_field(self, field: float) -> float:
        """The applied field in the user's unit, from the solver's field, which includes the single-site terms."""
        is_zero = abs(field) < _ZERO_FIELD * self.system.local_field
        return (0.0 if is_zero else field / self.problem.material.kelvin) - self.problem.bias

    @cached_property
    def lattice_notes(self) -> list[str]:
        """The notes on a user's lattice that falls into pieces."""
        return connection_notes(self.problem.net) if self.problem.source else []

    def critical_point(self, composition: float, effort: str = KNOWN) -> CriticalPoint:
        """The row of one composition; a failure is a row too. `effort` is as `reference` in `critical`."""
        point = replace(blank_point(self.problem, self.clusters.name), composition=composition, field=None)
        if composition in (0, 1):
            return replace(point, **located(math.inf))
        answer = self.answer(composition)
        point = replace(point, cluster=answer.cluster, supercells=answer.onset.searched if answer.onset else None)
        if isinstance(answer.outcome, NoAnswerError):
            point = replace(point, status=answer.outcome.status, note=answer.outcome.reason)
        else:
            assert answer.onset is not None
            point = self._with_transition(point, answer.onset, answer.outcome)
        point = self._beside_the_truth(point, answer.doubts, effort)
        return replace(point, note=joined(point.note, *self.lattice_notes))

    def _with_transition(self, point: CriticalPoint, onset: Onset, transition: Transition) -> CriticalPoint:
        """The row with T_c, the field, and the name and the composition of the phase that appears."""
        note = None if transition.kind == FIRST_ORDER else transition.note
        point = replace(point, **located(transition.beta), transition=transition.kind, note=note)
        if transition.order is None:
            return point
        composition = point.composition or 0.0
        sign = -1 if self.is_mirrored(composition) else 1
        structure = structure_of(onset.system, transition.new_phase) if transition.new_phase else None
        if structure is None and transition.order.phase == "ferromagnetic":
            structure = DISORDERED
        if transition.new_phase and transition.kind == FIRST_ORDER:
            composition = onset.alloy.composition(sign * float(transition.new_phase.observables.magnetizations.mean()))
        return replace(
            point,
            field=self.user_field(sign * onset.field_at(transition.beta)),
            phase="miscibility gap" if structure == DISORDERED else transition.order.phase,
            order=structure.name if structure else transition.order.phase,
            wavevector=transition.order.wavevector,
            composition_ordered=composition,
        )

    def _beside_the_truth(self, point: CriticalPoint, doubts: tuple[str, ...], effort: str) -> CriticalPoint:
        """The row with a simulated reference and its differences from that; if there is none, with the doubts."""
        if effort == FULL:
            reference = alloy_reference(self.problem, point.composition or 0.0)
            if reference:
                note = joined(*differences(point, reference), point.note)
                return replace(with_reference(point, reference), note=note)
            return replace(point, note=joined(point.note, *doubts, missing_reference_note(effort)))
        advice = f"run {EXTRAPOLATE} for the true T_c" if doubts or point.t_c is None else None
        return replace(point, note=joined(point.note, *doubts, advice))

    def seeds(self, answer: Answer) -> dict[float, Seed]:
        """Where to start the search for ordered phases: {T_c: (field, ordered phase)}, or nothing if none is known."""
        outcome = answer.outcome
        if answer.onset is None or isinstance(outcome, NoAnswerError) or outcome.new_phase is None:
            return {}
        return {1 / outcome.beta: (answer.onset.field_at(outcome.beta), outcome.new_phase)}

    def with_boundaries(self, diagram: AlloyDiagram) -> AlloyDiagram:
        """The diagram with its phase boundaries. They all come from one cluster: the first that finds a transition."""
        points = [*map(self.critical_point, _SCALE_COMPOSITIONS), *diagram.points]
        cluster = next((point.cluster for point in points if point.t_c), None)
        if cluster is None:
            failure = next((point for point in points if point.t_c is None), None)
            status = failure.status if failure else "no-transition"
            return replace(diagram, status=status, note="no composition has a transition, so there are no boundaries")
        alloy = self.clusters.alloy(cluster)
        hottest = max(point.t_c or 0.0 for point in points if point.cluster == cluster)
        answers = [answer for answer in self._answers.values() if answer.cluster == cluster]
        seeds = {T: seed for answer in answers for T, seed in self.seeds(answer).items()}
        traced = trace(alloy, hottest, seeds)
        is_mixed = any(point.t_c and point.cluster != cluster for point in diagram.points)
        return replace(
            diagram,
            boundaries=tuple(self._boundary_points(alloy, traced)),
            doubtful=tuple(sorted({*traced.failures, *traced.incomplete})),
            status="not-converged" if traced.failures else "ok",
            note=joined(*_gaps(traced), f"the boundaries are those of {cluster}" if is_mixed else None),
        )

    def _boundary_points(self, alloy: Alloy, traced: Boundaries) -> Iterator[BoundaryPoint]:
        """The points of the traced lines, as compositions and in the user's unit."""
        for number, line in enumerate(traced.lines(), 1):
            for T, tie_line in line:
                yield BoundaryPoint(
                    boundary=number,
                    temperature=T,
                    transition=tie_line.kind,
                    left_order=tie_line.left.structure.name,
                    left_composition=alloy.composition(tie_line.left.m),
                    right_order=tie_line.right.structure.name,
                    right_composition=alloy.composition(tie_line.right.m),
                    field=self.user_field(tie_line.left.field),
                )


def _gaps(traced: Boundaries) -> Iterator[str]:
    """The notes on the temperatures at which boundaries are missing."""

    def span(temperatures: Iterable[float]) -> str:
        return " to ".join(dict.fromkeys(f"{end(temperatures):.4g}" for end in (min, max)))

    if traced.failures:
        reason = traced.failures[max(traced.failures)].reason
        yield f"boundaries are missing at T = {span(traced.failures)}: {reason}"
    if traced.incomplete:
        yield f"at T = {span(traced.incomplete)}, some order of longer period is missing from the boundaries"
