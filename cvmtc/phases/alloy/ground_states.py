"""The common-tangent construction at T = 0: the convex hull of the energies of ordered structures."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cvmtc.lattices.moments import site_moments
from cvmtc.lattices.patterns import Pattern, energy, uniform_patterns
from cvmtc.lattices.supercell import Supercell
from cvmtc.numeric.periodic.system import System
from cvmtc.phases.candidates import ground_states_in_fields
from cvmtc.phases.ordered import SAME_LOG_Z, TIED


class HullPoint(NamedTuple):
    """A structure's magnetization and energy, from which the convex hull is built."""

    m: float
    """The magnetization."""
    energy: float
    """The energy per site, without the field."""


class GroundStates:
    """The structures that have the lowest energy in some field, of those that fit the supercells searched."""

    def __init__(self, system: System, supercell: Supercell | None) -> None:
        self._system = system
        net = system.lattice
        sites = site_moments(net.spins)
        patterns = [*ground_states_in_fields(system, supercell), *uniform_patterns(net)]
        if net.is_symmetric:  # only those of positive fields were listed
            magnetized = [pattern for pattern in patterns if pattern.moments.mean() > 0]
            patterns += [Pattern.of(pattern.cell, sites.reversed(pattern.moments)) for pattern in magnetized]
        self.points = {pattern: self._point(pattern) for pattern in sorted(patterns, key=self._complexity)}
        """The magnetization and the energy of each structure, the simplest first."""

    def _point(self, pattern: Pattern) -> HullPoint:
        net = self._system.lattice
        sites, copies = site_moments(net.spins), self._system.dim / net.dim
        m = sites.magnetizations(pattern.moments).mean()
        return HullPoint(float(m), float(energy(net, pattern.cell, sites.probabilities(pattern.moments), 0.0, copies)))

    def _complexity(self, pattern: Pattern) -> tuple[int, int]:
        """The `ordered.complexity` of the states that grow from a pattern, found without setting up their equations."""
        group = self._system.regions.group.keeping_pattern(pattern.cell, pattern.moments)
        return len(group.cell), -len(group)

    @cached_property
    def coexistence_fields(self) -> list[float]:
        """The slopes of the hull, in rising order. In each of these fields two ground states coexist."""
        lowest = {round(m, SAME_LOG_Z): level for m, level in sorted(self.points.values(), reverse=True)}
        corners = sorted(lowest.items())
        return sorted({(e2 - e1) / (m2 - m1) for (m1, e1), (m2, e2) in pairwise(corners)})

    def grand_potentials(self, field: float) -> dict[Pattern, float]:
        """The grand potential per site of each structure at T = 0: its energy minus h m."""
        return {pattern: point.energy - field * point.m for pattern, point in self.points.items()}

    def energy_at(self, m: float) -> float:
        """The ground-state energy per site at this magnetization: the height of the hull, or of its highest tangent."""
        return max(min(self.grand_potentials(field).values()) + field * m for field in self.coexistence_fields)

    def stable_in(self, field: float) -> list[Pattern]:
        """The structures of lowest grand potential in a field."""
        potentials = self.grand_potentials(field)
        lowest = min(potentials.values())
        return [
            pattern for pattern, potential in potentials.items() if np.isclose(potential, lowest, rtol=TIED, atol=0)
        ]

    def within_reach(self, beta: float, field: float) -> list[Pattern]:
        """The structures that could be stable at this beta and field. Entropy makes up for at most T ln 2 of energy."""
        potentials = self.grand_potentials(field)
        lowest = min(potentials.values())
        return [pattern for pattern, potential in potentials.items() if beta * (potential - lowest) <= math.log(2)]

    def has_symmetry_of(self, pattern: Pattern) -> bool:
        """Whether some ground state has the symmetry of this pattern, so that the two grow into the same states."""
        system = self._system
        alike = (known for known in self.points if self._complexity(known) == self._complexity(pattern))
        return any(system.equations_for(known) is system.equations_for(pattern) for known in alike)
