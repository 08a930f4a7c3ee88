"""Thermodynamics of a lattice at any temperature and field: `sweep`.

At each point, `phases.diagram` finds the stable state of lowest free energy, and `thermodynamics` measures it. This
module checks the request, refines the quadrature of Gaussian disorder, and adds the notes that say how far to trust a
point.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Unpack

from cvmtc import progress
from cvmtc.analyses.critical_point import MAX_FIELD, SupercellSpec, blank_point
from cvmtc.analyses.lattice import quenched
from cvmtc.analyses.lattice.alloy_sweeps import alloy_points
from cvmtc.analyses.lattice.alloys import AlloyStudy
from cvmtc.analyses.lattice.sweep_point import SweepPoint, check_temperature, in_unit
from cvmtc.analyses.lattice.thermodynamics import measured, with_messages
from cvmtc.errors import InputError, NoAnswerError, checked, joined, reals, scales
from cvmtc.lattices.composition import checked_compositions
from cvmtc.lattices.connectivity import connection_notes
from cvmtc.lattices.hypercubic import hypercubic_name
from cvmtc.lattices.waves import diagonal_wavevector
from cvmtc.numeric.periodic.system import System
from cvmtc.phases.diagram import Diagram, Transition
from cvmtc.phases.search import LatticeSearch
from cvmtc.phases.trust import doubts
from cvmtc.readers.catalog import LatticeSpec, ModelOptions, resolve

MAX_POINTS = 100_000
"""The most points of one sweep, which bounds its time and its memory."""
_NEAR_FOLD = 0.8
"""The responses diverge at a fold. Beyond this fraction of its beta, that artefact is a large part of them."""
_ONE_REPLICA = "with random signs, the averages of an ordered state can be several percent off"


def sweep(
    lattice: LatticeSpec | None = None,
    *,
    temperatures: float | Iterable[float],
    fields: float | Iterable[float] = 0.0,
    dim: int | None = None,
    cluster: str | None = None,
    coupling: float = 1.0,
    supercell: SupercellSpec | None = None,
    messages: bool = False,
    strict: bool = True,
    compositions: float | Iterable[float] | None = None,
    disorder: str | None = None,
    **model: Unpack[ModelOptions],
) -> list[SweepPoint]:
    """The equilibrium state at each field and temperature. No point depends on the others.

    With `messages`, the hypercubic plaquette also gives the paper's U, u_P and u_L. `compositions` are fractions of up
    spins, to hold instead of fields. The other arguments are those of `critical`.
    """
    Ts, hs = scales("temperature", temperatures), reals("field", fields, -MAX_FIELD, MAX_FIELD)
    xs = None if compositions is None else checked_compositions(compositions)
    if xs and (any(hs) or messages):
        raise InputError("a composition takes the place of a field, and has no --messages; give one or the other")
    if (count := len(Ts) * len(xs or hs)) > MAX_POINTS:
        raise InputError(f"{count:,} points are past the limit of {MAX_POINTS:,}; use fewer, or run the sweep in parts")
    problem = resolve(lattice, dim, coupling, disorder, **model)
    if xs:
        points = alloy_points(AlloyStudy(problem, cluster, supercell, beta_max=1 / min(Ts)), Ts, xs)
    else:
        search = LatticeSearch(problem, cluster, supercell, beta_max=1 / min(Ts))
        points = (_each_point if disorder is None else _averaged)(search, Ts, hs, messages)
    return progress.collect(checked(point, strict) for point in points)


def _averaged(search: LatticeSearch, Ts: list[float], hs: list[float], messages: bool) -> Iterator[SweepPoint]:
    """The points of a model with quenched disorder, with the notes on its quadrature and on a possible glass."""
    lines = quenched.with_glass_lines(blank_point(search.problem, ""), search.problem)
    for rough, point in _rough_and_fine(search, Ts, hs, messages):
        quadrature_error = _relative_change(rough, point)
        if quadrature_error > quenched.UNSETTLED and point.status == "ok":
            kept = {name: getattr(point, name) for name in ("temperature", "field", "cluster", "unit")}
            point = SweepPoint(**kept, status="not-converged")
        notes = [point.note, quenched.quadrature_note(quadrature_error)]
        if search.system.lattice.has_random_signs:
            notes += quenched.glass_notes(lines, point.temperature)
            if point.order_parameter:
                notes.append(_ONE_REPLICA)
        yield replace(point, note=joined(*notes))


def _rough_and_fine(
    search: LatticeSearch, Ts: list[float], hs: list[float], messages: bool
) -> Iterable[tuple[SweepPoint, SweepPoint]]:
    """Each point with the last two quadratures of a Gaussian; for other disorder, the same point twice.

    The quadrature is refined until no point changes, so with a Gaussian no point is final before all are.
    """
    if not search.problem.needs_quadrature:
        return ((point, point) for point in _each_point(search, Ts, hs, messages))

    def solve(refined: LatticeSearch) -> list[SweepPoint]:
        grid = progress.track(range(len(Ts) * len(hs)), f"quadrature of {refined.problem.quadrature} points")
        return [point for _, point in zip(grid, _each_point(refined, Ts, hs, messages), strict=True)]

    def largest_change(rough: list[SweepPoint], fine: list[SweepPoint]) -> float:
        return max(map(_relative_change, rough, fine))

    rough, fine = quenched.refined(search, solve, largest_change)
    return zip(rough, fine, strict=True)


def _relative_change(rough: SweepPoint, fine: SweepPoint) -> float:
    """The largest relative change of the free energy, the energy or the order parameter between two quadratures."""
    names = ("free_energy", "energy", "order_parameter")
    return max(quenched.relative_change(getattr(rough, name), getattr(fine, name)) for name in names)


def sweep_points(search: LatticeSearch, Ts: list[float], hs: list[float]) -> list[SweepPoint]:
    """The equilibrium state at each field and temperature, for a cluster that is already chosen. A failure raises."""
    return [checked(point, strict=True) for point in _each_point(search, Ts, hs, messages=False)]


def _each_point(search: LatticeSearch, Ts: list[float], hs: list[float], messages: bool) -> Iterator[SweepPoint]:
    """The rows of a sweep in the user's unit, each as soon as it is solved. A failure is a row too."""
    search.check(hs)
    system = search.system
    check_temperature(system, min(Ts), max(abs(search.solved_field(h)) for h in hs))
    is_hypercubic = system.lattice.built_in and system.name == hypercubic_name(system.dim) and system.dim > 1
    if messages and not (is_hypercubic and system.lattice.is_ising and system.cluster in ("plaquette", "loops:4")):
        raise InputError("--messages is for the Ising plaquette on a hypercubic lattice of two or more dimensions")

    zero_field = _ZeroField(search)
    for field, T in progress.track([(h, T) for h in hs for T in Ts], progress.ROWS):
        progress.report(f"T = {T:.6g}, field {field:g}")
        with system.arithmetic.active(), progress.silence():
            point = _point(search, zero_field, T, field, messages)
        yield in_unit(point, search.problem.material)


class _ZeroField:
    """What the transition in zero field means for the other points. It is located only if one of them needs it."""

    def __init__(self, search: LatticeSearch) -> None:
        self.search = search

    @cached_property
    def diagram(self) -> Diagram | None:
        """The phase diagram in zero field; None if the search refuses that field."""
        with suppress(InputError):
            return self.search.diagram(self.search.neutral_field)
        return None

    @cached_property
    def transition(self) -> Transition | None:
        """The transition in zero field; None if it has no answer."""
        with suppress(NoAnswerError):
            return self.diagram.transition() if self.diagram else None
        return None

    @cached_property
    def curie_beta(self) -> float:
        """The beta at which the lattice becomes a ferromagnet; infinite if it does not."""
        if self.diagram and self.search.system.lattice.is_ferromagnet and self.diagram.disordered.failure:
            return self.diagram.disordered.beta
        transition = self.transition
        if transition and transition.order and transition.order.phase == "ferromagnetic":
            return transition.beta
        return math.inf

    @cached_property
    def doubts(self) -> list[str]:
        """What speaks against the transition in zero field."""
        return doubts(self.search, self.transition) if self.transition else []

    @cached_property
    def connection(self) -> list[str]:
        """The notes on a user's lattice that falls into pieces."""
        return connection_notes(self.search.problem.net) if self.search.problem.source else []


def _point(search: LatticeSearch, zero_field: _ZeroField, T: float, field: float, messages: bool) -> SweepPoint:
    """The row of one temperature and field, with its notes."""
    system, diagram = search.system, search.diagram(field)
    blank = SweepPoint(temperature=T, field=field, supercells=diagram.searched, cluster=system.cluster)
    point = replace(blank, field=field + search.problem.bias)
    try:
        phase = diagram.equilibrium(1 / T)
        if phase.pattern and search.has_refuted_order(field):
            raise NoAnswerError("breakdown", search.refutation)
        point = measured(replace(point, note=diagram.caveat(phase)), system, phase, diagram)
        if diagram.field > 0 and point.phase == "paramagnetic" and zero_field.curie_beta < math.inf:
            point = _magnetized(point, system, below_curie=zero_field.curie_beta < 1 / T)
        if messages:
            point = with_messages(point, system, phase)
        # A ferromagnet in a field has no disordered branch of its own, so the fold is that of zero field.
        fold = (zero_field.diagram or diagram).fold if diagram.is_smooth else diagram.fold
        fold_note = _fold_note(system, fold, 1 / T, is_disordered=phase.pattern is None)
    except NoAnswerError as error:
        return replace(blank, status=error.status, note=joined(error.reason, *zero_field.connection))
    zero_field_doubts = [] if diagram.field else zero_field.doubts
    return replace(point, field=field, note=joined(point.note, fold_note, *zero_field_doubts, *zero_field.connection))


def _fold_note(system: System, fold: float | None, beta: float, is_disordered: bool) -> str | None:
    """The note for a cluster whose paramagnet folds back at beta = `fold`. A paramagnet near the fold is an error."""
    if fold is None:
        return None
    where = f"the paramagnet of {system.cluster} folds back at T = {1 / fold:.5g}"
    if is_disordered and beta > _NEAR_FOLD * fold:
        raise NoAnswerError(
            "breakdown", f"{where}, and just above that its responses are artefacts; --cluster auto avoids this"
        )
    return f"{where}, so trust this cluster only far from there"


def _magnetized(point: SweepPoint, system: System, below_curie: bool) -> SweepPoint:
    """The row of a ferromagnet in a field, whose order parameter is |m|.

    It has no sharp phases, so it is called ferromagnetic below its T_c in zero field, and paramagnetic above.
    """
    point = replace(point, order_parameter=abs(point.magnetization or 0.0))
    if below_curie:
        return replace(point, phase="ferromagnetic", wavevector=diagonal_wavevector(0.0, system.dim))
    return point
