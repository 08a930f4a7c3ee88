"""All the phases of an alloy at one temperature, and the stable one in any field: the envelope of their ln Z.

Branches start from the pure components, the ground states and some seeds. Where the highest is unstable to a wave, the
orders that the wave leads to are grown and join them. ln Z is convex in the field, which bounds a branch from above and
the envelope from below, so that most branches need not be solved in most fields.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

from cvmtc.errors import NoAnswerError
from cvmtc.lattices.patterns import Pattern
from cvmtc.numeric.failures import numerical_failures
from cvmtc.numeric.periodic.bifurcation import Bifurcation
from cvmtc.numeric.periodic.equations import Equations
from cvmtc.numeric.periodic.stability import Mode, margin
from cvmtc.numeric.periodic.zone import ZoneProbe
from cvmtc.phases.alloy.branches import Branch, Point
from cvmtc.phases.alloy.model import Alloy, Seed
from cvmtc.phases.alloy.names import Structure, structure_of_moments
from cvmtc.phases.disordered import Disordered
from cvmtc.phases.ordered import Phase, complexity, has_too_much_entropy, is_above

_FIRST_AMPLITUDE = 0.1
"""The amplitude of the unstable mode at which the branch of a new order is started from its bifurcation."""
_FAR_BELOW = 0.03
"""A branch is ended where its ln Z per site is this far below the envelope, as it is taken not to reach it again."""
_NEARLY_LEVEL = 1e-7
"""A branch is solved in a field if the upper bound on its ln Z comes this close to the envelope's lower bound."""
_GENERATIONS = 3
"""The most times, in one field, that an unstable state may give way to the orders that it leads to."""


class Envelope:
    """The branches of an alloy at one temperature. If the components are alike, only fields from zero up are solved."""

    def __init__(self, alloy: Alloy, beta: float, seeds: Iterable[Seed]) -> None:
        self.alloy, self.beta = alloy, beta
        self.branches: list[Branch] = []
        self.seed_fields: list[float] = []
        self.stable_points: dict[float, Point] = {}
        """The stable states found since the last branch was added, by field."""
        self.incomplete_fields: set[float] = set()
        """The fields in which an unstable state lies above every stable one, so that some order was missed."""
        self._tangent_points: dict[float, Point] = {}
        """The states whose tangents bound the envelope from below, by field."""
        self._compared: set[tuple[Branch, float]] = set()
        self._grown_from: set[tuple[Branch, Structure, bool]] = set()
        self._cooled: set[object] = set()
        self._start_branches(seeds)

    def _start_branches(self, seeds: Iterable[Seed]) -> None:
        """Start the branches of the pure components, the ground states, the `seeds` and the disordered state."""
        alloy, is_symmetric = self.alloy, self.alloy.net.is_symmetric
        for sign in (1,) if is_symmetric else (1, -1):
            self._start(*alloy.nearly_pure(self.beta, sign))
        orders = [
            pattern for pattern, states in alloy.in_favourite_field.items() if states.field >= 0 or not is_symmetric
        ]
        for field, phase in (*alloy.ordered_seeds(self.beta, orders), *seeds):
            if field < 0 and is_symmetric:
                continue
            self.seed_fields.append(field)
            if not self._has_branch(phase.state.equations, field):
                state = alloy.in_field(field).move(phase.state, self.beta)
                if state is not None:
                    self._start(field, Phase(state, phase.pattern))
        for field, phase in alloy.disordered_between_orders(self.beta):
            self.seed_fields.append(field)
            self._add(field, phase)

    def _start(self, field: float, phase: Phase) -> None:
        """Start a branch, unless its order has melted or it is a mixture of ordered states."""
        branch = Branch(self.alloy, self.beta, field, phase)
        has_melted = phase.pattern is not None and not branch.start.structure.waves
        if not has_melted and not has_too_much_entropy(phase):
            self.branches.append(branch)
            self._tangent_points.setdefault(field, branch.start)

    def _add(self, field: float, phase: Phase | None) -> bool:
        """Start a branch if it is new, and say whether it was. Of degenerate states, the first stands for all."""
        if phase is None:
            return False
        branch = Branch(self.alloy, self.beta, field, phase)
        known = self._points(field, with_metastable=True)
        if any(point.ties_with(branch.start) and not point.is_past_instability for point in known):
            return False
        self.branches.append(branch)
        self.stable_points.clear()
        self.incomplete_fields.clear()
        return True

    @numerical_failures()
    def stable_point(self, field: float) -> Point | None:
        """The locally stable state of highest ln Z; of equal ones, the simplest. New orders are grown as needed."""
        if field in self.stable_points:
            return self.stable_points[field]
        best, unstable = self._highest(field)
        for _ in range(_GENERATIONS):
            if not self._find_new_branch(field, unstable, has_stable_state=best is not None):
                break
            best, unstable = self._highest(field)
        if best is None or any(is_above(point.log_z, best.log_z) for point in unstable):
            self.incomplete_fields.add(field)
        if best:
            self.stable_points[field] = self._tangent_points[field] = best
        return best

    def is_highest_unstable(self, field: float) -> bool:
        """Whether, of the states known so far in a field, an unstable one has a higher ln Z than every stable one."""
        _, unstable = self._highest(field)
        return bool(unstable)

    def _highest(self, field: float) -> tuple[Point | None, list[Point]]:
        """The highest stable state, and the unstable ones above it.

        Until the order that an unstable state leads to is found, a metastable state has to stand in for it.
        """
        best, unstable = _highest_of(self._points(field))
        return (best, unstable) if best else _highest_of(self._points(field, with_metastable=True))

    def _points(self, field: float, with_metastable: bool = False) -> list[Point]:
        """The branches' states in a field. One whose order has faded into that of another is not followed further."""
        branches = (branch for branch in self.branches if self._may_reach_envelope(branch, field) or with_metastable)
        points = [point for branch in branches if (point := branch.at(field))]
        for faded in (point for point in points if point.structure != point.branch.start.structure):
            simpler = (point for point in points if point.phase.complexity < faded.phase.complexity)
            if any(point.ties_with(faded) and not point.is_past_instability for point in simpler):
                faded.branch.end_at(field)
        return points

    def _lower_bound(self, field: float) -> float:
        """A lower bound on the envelope's ln Z in a field: the highest of the known tangents."""
        return max(point.log_z + self.beta * point.m * (field - point.field) for point in self._tangent_points.values())

    def _may_reach_envelope(self, branch: Branch, field: float) -> bool:
        """Whether the bounds on ln Z allow a branch to be the stable one in this field.

        On the way from its start to this field, the branch is ended where it has fallen far below the envelope.
        """
        for on_the_way in branch.grid_up_to(field):
            if (branch, on_the_way) in self._compared:
                continue
            self._compared.add((branch, on_the_way))
            point = branch.at(on_the_way)
            if point and point.log_z < self._lower_bound(on_the_way) - _FAR_BELOW:
                branch.end_at(on_the_way)
        return not is_above(self._lower_bound(field), branch.upper_bound(field) + _NEARLY_LEVEL)

    def _has_branch(self, equations: Equations, field: float) -> bool:
        """Whether a branch with the symmetry of these equations exists in this field, and may be the stable one."""
        alike = (branch for branch in self.branches if branch.start.phase.state.equations is equations)
        return any(self._may_reach_envelope(branch, field) and branch.at(field) for branch in alike)

    def _find_new_branch(self, field: float, unstable: list[Point], has_stable_state: bool) -> bool:
        """Look for the phases that are missing in a field, and say whether one was found."""
        if not has_stable_state and self.add_disordered(field):
            return True
        return any(self._grow_orders(point, has_stable_state) for point in unstable)

    def _grow_orders(self, point: Point, has_stable_state: bool) -> bool:
        """Add the orders that an unstable state leads to, and say whether any was new.

        That is done once on each side of its branch's start, unless nothing is stable in this field.
        """
        assert point.instability is not None
        side = (point.branch, point.structure, point.field > point.branch.start.field)
        if side in self._grown_from and has_stable_state:
            return False
        self._grown_from.add(side)
        field, before = point.field, len(self.branches)
        ground_states = [] if has_stable_state else self.alloy.ground_states.within_reach(self.beta, field)
        for pattern in (*self._patterns_of_wave(point, point.instability), *ground_states):
            if not self._has_branch(self.alloy.system.equations_for(pattern), field):
                self._add(field, self.alloy.in_field(field).grow(pattern, self.beta))
        return len(self.branches) > before

    def add_disordered(self, field: float, between: tuple[Branch, Branch] | None = None) -> bool:
        """Add the disordered state that cooling in a field leads to: once for each field, or each pair of branches."""
        occasion = between or field
        if occasion in self._cooled or not field:
            return False
        self._cooled.add(occasion)
        cooled = Disordered(self.alloy.system, field, self.alloy.probe, self.beta)
        return cooled.beta >= self.beta and self._add(field, Phase(cooled.at(self.beta)))

    def add_bifurcation(self, marginal: Point, mode: Mode) -> None:
        """Add the order that branches off at a continuous transition. So close to that, no pattern would grow."""
        for pattern in self._patterns_of_wave(marginal, mode):
            equations = self.alloy.system.equations_for(pattern)
            if not equations.is_dense:
                continue
            with suppress(NoAnswerError), numerical_failures():
                fork = Bifurcation(marginal.phase.state, equations, self.beta, marginal.field)
                distance, state = fork.branch(_FIRST_AMPLITUDE, self.beta * equations.in_field)
                if margin(state, "all") > 0:
                    self._add(marginal.field + distance, Phase(state, pattern))
                    return

    def _patterns_of_wave(self, point: Point, mode: Mode) -> list[Pattern]:
        """The orders that an unstable wave, or one as soft, may lead to; the simplest first."""
        system = self.alloy.system
        if not isinstance(point.probe, ZoneProbe):
            return [system.unfrustrated] if system.unfrustrated else []
        modes = point.probe.ties(point.phase.state, mode)
        patterns = [pattern for tied in modes for pattern in self.alloy.ordered.descendants(point.phase, tied)]
        patterns.sort(key=lambda pattern: structure_of_moments(system, pattern.cell, pattern.moments).stars)
        return sorted(patterns, key=lambda pattern: complexity(system.equations_for(pattern)))


def _highest_of(points: list[Point]) -> tuple[Point | None, list[Point]]:
    """The stable point of highest ln Z, and the unstable ones above it.

    Stability is costly to test, so the points are tested from the top down.
    """
    untested = list(points)
    unstable: list[Point] = []
    past_instability: list[Point] = []
    while untested:
        top = max(point.log_z for point in untested)
        highest = (point for point in untested if not is_above(top, point.log_z))
        point = min(highest, key=lambda tied: tied.phase.complexity)
        untested.remove(point)
        if has_too_much_entropy(point.phase):
            continue
        if point.is_past_instability:
            past_instability.append(point)
        elif point.instability:
            unstable.append(point)
        else:
            return point, unstable
    return None, [*unstable, *(point for point in past_instability if point.instability)]
