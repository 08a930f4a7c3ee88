"""The common tangents of an alloy at one temperature, and its equilibrium at any composition.

The stable phase is found on a grid of fields. Where it differs between two neighbours, something lies between them:
a common tangent, whose slope is the field in which both have the same ln Z; or a continuous transition, where one turns
unstable; or a third phase, which halving the interval brings out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import TypeVar

from scipy.optimize import brentq

from cvmtc.errors import NoAnswerError
from cvmtc.numeric.failures import numerical_failures
from cvmtc.numeric.periodic.continuation import follow
from cvmtc.numeric.periodic.equations import State
from cvmtc.numeric.transition_kinds import CONTINUOUS, FIRST_ORDER
from cvmtc.phases.alloy.branches import SAME_M, Point
from cvmtc.phases.alloy.envelope import Envelope
from cvmtc.phases.alloy.model import Alloy, Seed
from cvmtc.phases.alloy.names import DISORDERED
from cvmtc.phases.ordered import Phase, is_above

Result = TypeVar("Result")

_STRIDE = 0.15
"""The widest range of compositions that is taken for one phase without a look inside it for another."""

# Fields, in units of `Alloy.field_scale`.
_FIELD_ACCURACY = 1e-12
"""The accuracy of the field that gives a wanted magnetization."""
_TANGENT_ACCURACY = 100 * _FIELD_ACCURACY
"""The change of the field below which Newton's method has found a common tangent."""
_MARGIN_ACCURACY = 1e-8
"""The accuracy of the field of an instability, where the equations are singular."""
_UNRESOLVED = 3e-5
"""The narrowest interval of fields that is split."""
_NARROW = 0.01
"""The width of an interval below which an unexplained change of phase prompts a search for a disordered state."""

_DISCONTINUITY = 0.01
"""A larger change of magnetization across the narrowest interval of fields is a first-order transition."""
_NEWTON_STEPS = 8
"""The most steps of Newton's method for a common tangent."""
_MAX_BRANCHES = 30
"""The most branches of one isotherm. With more, ever longer periods are appearing, as in a devil's staircase."""
_RETRIES = 3
"""The most searches for one composition. Each may come upon a phase that the grid of fields missed."""
_CLOSE_ENOUGH = 1e-5
"""The largest error in the magnetization of a state that is accepted, as is needed right beside a tie line."""
_INSIDE = 0.02
"""The least distance of a split from the ends of an interval, and the step past an instability, over the width."""


@dataclass(frozen=True)
class TieLine:
    """Two phases on a common tangent, the poorer in up spins on the left. A continuous transition has no length."""

    kind: str
    left: Point
    right: Point

    def mirrored(self) -> TieLine:
        """This tie line with the two components exchanged."""
        return TieLine(self.kind, self.right.mirrored(), self.left.mirrored())


class _NewBranchError(Exception):
    """A phase was found that may be stable where others were thought to be, so the search starts again."""


class Isotherm:
    """A cut through the phase diagram at one temperature."""

    def __init__(self, alloy: Alloy, beta: float, seeds: Iterable[Seed] = ()) -> None:
        self.alloy, self.beta, self.is_symmetric = alloy, beta, alloy.net.is_symmetric
        self._envelope = Envelope(alloy, beta, seeds)
        self._branch_count = len(self._envelope.branches)
        self.failure: NoAnswerError | None = None
        """The reason why `tie_lines` had to leave out some fields, if it did."""

    @property
    def is_incomplete(self) -> bool:
        """Whether an unstable state has the lowest free energy somewhere, so that some longer period was missed."""
        return bool(self._envelope.incomplete_fields)

    def tie_lines(self) -> list[TieLine]:
        """All the tie lines at this temperature, in the order of rising magnetization."""
        return self._settled(self._tie_lines)

    def at(self, m: float) -> Point | TieLine:
        """The phase with this magnetization, or the tie line that spans it."""
        if self.is_symmetric and m < 0:
            return self.at(-m).mirrored()
        return self._settled(lambda: self._at(m))

    def _settled(self, search: Callable[[], Result]) -> Result:
        """Repeat a search until it runs through without finding a new phase."""
        while self._branch_count <= _MAX_BRANCHES:
            with suppress(_NewBranchError):
                return search()
        raise self._failure("ever longer periods appear")

    def _failure(self, reason: str) -> NoAnswerError:
        return NoAnswerError("not-converged", f"at T = {1 / self.beta:.5g} {reason}")

    def _check_branches(self) -> None:
        """Raise `_NewBranchError` if the envelope has gained a branch since the last check."""
        if self._branch_count < len(self._envelope.branches):
            self._branch_count = len(self._envelope.branches)
            raise _NewBranchError

    def _stable(self, field: float) -> Point:
        """The stable state in a field. Raises if there is none, or if the search for it found a new phase."""
        point = self._envelope.stable_point(field)
        self._check_branches()
        if point is None:
            raise self._failure("this cluster has no stable state at some compositions; try another, or --supercell")
        return point

    def _grid(self) -> list[float]:
        """The fields that are examined first: the alloy's grid, and those in which branches or seeds start."""
        starts = [branch.start.field for branch in self._envelope.branches]
        return sorted({*starts, *self._envelope.seed_fields, *self.alloy.field_grid})

    def _tie_lines(self) -> list[TieLine]:
        """One search for all the tie lines, between each two neighbours of the grid of fields."""
        lines, self.failure = [], None
        for pair in pairwise(self._grid()):
            try:
                lines += self._between(*map(self._stable, pair))
            except NoAnswerError as error:
                self.failure = error
        if not self.is_symmetric:
            return lines
        mirror_images = [line.mirrored() for line in reversed(lines)]
        gap = self._central_gap()
        return [*mirror_images, gap, *lines] if gap else [*mirror_images, *lines]

    def _central_gap(self) -> TieLine | None:
        """The tie line in zero field between a magnetized state and its mirror image; None if it is not magnetized."""
        point = self._stable(0.0)
        point = replace(point, m=abs(point.m))
        return TieLine(FIRST_ORDER, point.mirrored(), point) if point.m > SAME_M else None

    def _at(self, m: float) -> Point | TieLine:
        """One search for the phase or the tie line with the magnetization m.

        The magnetization rises with the field, so bisection finds the interval of the grid that holds m.
        """
        if self.is_symmetric and m <= abs(self._stable(0.0).m):
            return self._central_gap() or self._stable(0.0)
        fields = self._grid()
        while len(fields) > 2:
            middle = len(fields) // 2
            fields = fields[: middle + 1] if self._stable(fields[middle]).m > m else fields[middle:]
        for _ in range(_RETRIES):
            low, high = fields
            for tie_line in self._between(self._stable(low), self._stable(high)):
                if tie_line.left.m <= m <= tie_line.right.m:
                    return tie_line if tie_line.kind == FIRST_ORDER else tie_line.left
                nudge = _MARGIN_ACCURACY * self.alloy.field_scale
                if tie_line.right.m < m:
                    low = tie_line.right.field + nudge
                else:
                    high = min(high, tie_line.left.field - nudge)
            root = self._root(lambda field: self._stable(field).m - m, low, high, _FIELD_ACCURACY)
            point = self._stable(root)
            if abs(point.m - m) < _CLOSE_ENOUGH:
                return point
            # The magnetization skips m, across a phase that the grid missed. Search between the nearest known states.
            known = self._envelope.stable_points.values()
            below = max(state.field for state in known if state.m < m)
            above = min(state.field for state in known if state.m > m)
            fields = [below, above]
        raise self._failure("no state or pair of states with this composition was found")

    def _root(self, function: Callable[[float], float], first: float, second: float, accuracy: float) -> float:
        """The field in which a function is zero. If rounding error leaves no change of sign, the nearer end."""
        function = cache(function)
        if function(first) * function(second) > 0:
            return min(first, second, key=lambda field: abs(function(field)))
        return float(brentq(function, first, second, xtol=accuracy * self.alloy.field_scale, disp=False))

    def _between(self, left: Point, right: Point) -> list[TieLine]:
        """The tie lines between the stable points of two fields."""
        width = right.field - left.field
        is_one_phase = left.leads_to(right) or right.leads_to(left)
        if is_one_phase and right.m - left.m <= 2 * self.alloy.spin * _STRIDE:
            return []
        if width < _UNRESOLVED * self.alloy.field_scale:
            return self._within_narrowest(left, right)
        split = left.field + width / 2
        transition = None if is_one_phase else self._common_tangent(left, right) or self._instability(left, right)
        if transition:
            lines = self._if_on_envelope(transition, left, right)
            if lines is not None:
                return lines
            field = transition.left.field if isinstance(transition, TieLine) else transition.field
            if left.field + _INSIDE * width < field < right.field - _INSIDE * width:
                split = field  # a third phase is stable there
        elif not is_one_phase and width < _NARROW * self.alloy.field_scale:
            self._envelope.add_disordered(split, (left.branch, right.branch))
        middle = self._stable(split)
        return [*self._between(left, middle), *self._between(middle, right)]

    def _within_narrowest(self, left: Point, right: Point) -> list[TieLine]:
        """The tie line, if any, between two points whose fields are too close to split.

        The transition is first-order if the composition is discontinuous, and continuous if only the structure changes.
        """
        width = right.field - left.field
        rise = (right.log_z - left.log_z) / self.beta
        if abs(rise - width * (left.m + right.m) / 2) > width * self.alloy.spin:  # one ends without meeting the other
            self._envelope.incomplete_fields.add(left.field)
        if right.m - left.m > _DISCONTINUITY:
            return [TieLine(FIRST_ORDER, left, right)]
        if left.structure == right.structure or self._envelope.incomplete_fields & {left.field, right.field}:
            return []
        return [TieLine(CONTINUOUS, left, replace(left, structure=right.structure))]

    def _if_on_envelope(self, transition: TieLine | Point, left: Point, right: Point) -> list[TieLine] | None:
        """The tie lines between two points, given a common tangent or an instability; None if that is metastable."""
        point = transition.left if isinstance(transition, TieLine) else transition
        if is_above(self._stable(point.field).log_z, point.log_z):
            return None
        if isinstance(transition, TieLine):
            return [*self._between(left, transition.left), transition, *self._between(transition.right, right)]
        return self._around_instability(transition, left, right)

    def _around_instability(self, marginal: Point, left: Point, right: Point) -> list[TieLine] | None:
        """The tie lines between two points, one of whose phases turns unstable at `marginal`.

        The phase that follows it continuously may be a third one. None if no phase is found to do so.
        """
        is_left = marginal.structure == left.structure
        beyond = self._just_beyond(marginal, towards=right.field if is_left else left.field)
        if beyond is None:
            return None
        if beyond.structure == marginal.structure or abs(beyond.m - marginal.m) > _DISCONTINUITY:
            return None  # a narrow phase may lie between the two
        new = replace(marginal, structure=beyond.structure)
        if is_left:
            return [*self._between(left, marginal), TieLine(CONTINUOUS, marginal, new), *self._between(beyond, right)]
        return [*self._between(left, beyond), TieLine(CONTINUOUS, new, marginal), *self._between(marginal, right)]

    def _just_beyond(self, marginal: Point, towards: float) -> Point | None:
        """The stable point just past an instability; None if the order that it leads to is not found."""
        field = marginal.field + _INSIDE * (towards - marginal.field)
        if self._envelope.is_highest_unstable(field):
            assert marginal.probe is not None
            self._envelope.add_bifurcation(marginal, marginal.probe.softest(marginal.phase.state))
        point = self._envelope.stable_point(field)
        self._check_branches()
        return None if field in self._envelope.incomplete_fields else point

    def _common_tangent(self, left: Point, right: Point) -> TieLine | None:
        """The tie line on which the branches of two points coexist; None if none is found with both ends stable.

        It is found by Newton's method: the slope of the chord between two points of f(m) is the next field for both.
        """
        first, second = left, right
        for _ in range(_NEWTON_STEPS):
            if second.m - first.m < SAME_M:
                return None
            rise = (first.log_z - second.log_z) / self.beta - first.m * first.field + second.m * second.field
            slope = rise / (second.m - first.m)
            if first.field == second.field and abs(slope - first.field) < _TANGENT_ACCURACY * self.alloy.field_scale:
                is_stable = not (first.instability or second.instability)
                return TieLine(FIRST_ORDER, first, second) if is_stable else None
            field = min(max(slope, left.field), right.field)
            next_first, next_second = left.branch.at(field), right.branch.at(field)
            if next_first is None or next_second is None:
                return None
            first, second = next_first, next_second
        return None

    def _instability(self, left: Point, right: Point) -> Point | None:
        """The point at which one of two phases turns unstable on its way to the other; None if neither does."""
        more_symmetric_first = sorted([(left, right), (right, left)], key=lambda pair: len(pair[0].structure.waves))
        for start, other in more_symmetric_first:
            if other.structure not in (start.structure, DISORDERED):
                with suppress(NoAnswerError), numerical_failures():
                    if point := self._limit_of_stability(start, other.field):
                        return point
        return None

    def _limit_of_stability(self, point: Point, towards: float) -> Point | None:
        """The last stable state of a phase on its way to a field; None if it is still stable there."""
        probe, states = point.probe, {point.field: point.phase.state}
        if probe is None:
            return None

        def solved(field: float) -> State:
            nearest = states[min(states, key=lambda known: abs(known - field))]
            return states.setdefault(field, follow(nearest, nearest.equations.drive(self.beta, field)))

        mode = probe.softest(solved(towards))
        if mode.margin >= 0 or probe.softest(point.phase.state, mode).margin < 0:
            return None

        def margin(field: float) -> float:
            return probe.softest(solved(field), mode).margin

        field = self._root(margin, point.field, towards, _MARGIN_ACCURACY)
        onto_stable_side = math.copysign(2 * _MARGIN_ACCURACY * self.alloy.field_scale, point.field - towards)
        field += onto_stable_side
        marginal = point.branch.point(field, Phase(solved(field), point.phase.pattern))
        return replace(marginal, structure=point.structure)
