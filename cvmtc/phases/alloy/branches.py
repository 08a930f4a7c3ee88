"""One phase of an alloy at one temperature, followed through the field."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cvmtc.numeric.periodic.stability import Mode, Probe
from cvmtc.phases.alloy.model import Alloy
from cvmtc.phases.alloy.names import Structure, structure_of
from cvmtc.phases.ordered import Phase, is_above, is_unstable

SAME_M = 1e-7
"""Magnetizations that differ by less are equal."""
_FROZEN = 0.02
"""The entropy per site below which a state is not tested for instabilities: it has too few defects to order."""
_BESIDE = 0.2
"""A failed move is tried again from the branch's start if it was shorter than this fraction of the way from there.

Such a short move can fail merely because it begins at a bifurcation.
"""


@dataclass(frozen=True, eq=False)
class Point:
    """A phase in one field: a point of its free energy curve, with the field as the slope of the tangent there."""

    branch: Branch = field(repr=False)
    field: float
    phase: Phase
    m: float
    """The magnetization."""
    structure: Structure
    is_mirrored: bool = False
    """Whether `phase` is the mirror image of this point."""

    @cached_property
    def log_z(self) -> float:
        return self.phase.observables.log_z

    @cached_property
    def probe(self) -> Probe | None:
        """The test of this state against waves; None if it has none."""
        alloy = self.branch.alloy
        is_uniform = self.phase.state.equations is alloy.system.equations()
        return alloy.probe if is_uniform else alloy.ordered.probe(self.phase)

    @cached_property
    def instability(self) -> Mode | None:
        """A wave that lowers its free energy, if there is one."""
        if abs(self.phase.observables.entropy) < _FROZEN:
            return None
        mode = self.probe and self.probe.softest(self.phase.state)
        return mode if mode and is_unstable(mode) else None

    @property
    def is_past_instability(self) -> bool:
        """Whether its branch was unstable on the way here. It is then a mixture of orders, with a spurious entropy."""
        on_the_way = map(self.branch.at, self.branch.grid_up_to(self.field))
        return any(point and point.instability for point in on_the_way)

    def ties_with(self, other: Point) -> bool:
        """Whether the two have the same ln Z and composition, as variants of one phase do."""
        is_level = not is_above(self.log_z, other.log_z) and not is_above(other.log_z, self.log_z)
        return is_level and abs(self.m - other.m) < SAME_M

    def leads_to(self, other: Point) -> bool:
        """Whether following its branch to the other's field gives that state, with no change of symmetry."""
        moved = self.branch.at(other.field) if self.structure == other.structure else None
        return moved is not None and moved.ties_with(other)

    def mirrored(self) -> Point:
        """This point with the two components exchanged, for an alloy in which that is a symmetry."""
        return replace(self, field=-self.field, m=-self.m, is_mirrored=not self.is_mirrored)


class Branch:
    """A phase as a function of the field. It ends at its spinodal, and its order may fade away before that."""

    def __init__(self, alloy: Alloy, beta: float, field: float, phase: Phase) -> None:
        self.alloy, self.beta = alloy, beta
        self.start = self.point(field, phase)
        self._points = {field: self.start}
        self._ends = -math.inf, math.inf

    def point(self, field: float, phase: Phase) -> Point:
        """The point of a solved state of this branch, with its magnetization and its structure."""
        m = float(phase.observables.magnetizations.mean())
        return Point(self, field, phase, m, structure_of(self.alloy.system, phase))

    def at(self, field: float) -> Point | None:
        """The point of the branch in a field; None past its end.

        The branch is always followed away from its start, since a faded order would not grow again on the way back.
        """
        if field not in self._points and self._ends[0] < field < self._ends[1]:
            low, high = sorted((self.start.field, field))
            on_the_way = (known for known in self._points if low <= known <= high)
            nearest = min(on_the_way, key=lambda known: abs(known - field))
            point = self._moved(self._points[nearest], field)
            if point is None and abs(nearest - field) < _BESIDE * (high - low):
                point = self._moved(self.start, field)
            if point:
                self._points[field] = point
            elif not min(self._points) < field < max(self._points):
                self.end_at(field)
        return self._points.get(field)

    def end_at(self, field: float) -> None:
        """End the branch at this field, so that it is followed no further from its start."""
        low, high = self._ends
        self._ends = (low, min(high, field)) if field > self.start.field else (max(low, field), high)

    def grid_up_to(self, field: float) -> list[float]:
        """The fields of the alloy's grid that lie between the branch's start and `field`, from the start on."""
        low, high = sorted((self.start.field, field))
        between = (grid_field for grid_field in self.alloy.field_grid if low < grid_field < high)
        return sorted(between, reverse=field < self.start.field)

    def upper_bound(self, field: float) -> float:
        """An upper bound on the branch's ln Z in a field; infinite outside the fields that are solved.

        ln Z is convex in the field, and so lies below the chord between two known points.
        """
        fields = sorted(self._points)
        log_zs = [self._points[known].log_z for known in fields]
        return float(np.interp(field, fields, log_zs, left=math.inf, right=math.inf))

    def _moved(self, point: Point, field: float) -> Point | None:
        """The point that continuation from `point` reaches in this field; None if the state ends on the way."""
        state = self.alloy.in_field(field).move(point.phase.state, self.beta)
        return self.point(field, Phase(state, point.phase.pattern)) if state else None
