"""An alloy with its cluster: what all compositions and temperatures share, and the states that its phases grow from."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from itertools import pairwise

import numpy as np

from cvmtc.errors import InputError, NoAnswerError
from cvmtc.lattices.patterns import Pattern
from cvmtc.numeric.periodic.equations import State
from cvmtc.numeric.periodic.stability import Probe
from cvmtc.numeric.periodic.zone import ZoneProbe
from cvmtc.phases.alloy.ground_states import GroundStates
from cvmtc.phases.alloy.names import DISORDERED, structure_of
from cvmtc.phases.disordered import Disordered
from cvmtc.phases.ordered import OrderedStates, Phase, is_tied
from cvmtc.phases.search import LatticeSearch
from cvmtc.regions.graph import TooLargeError
from cvmtc.regions.ladder import is_small

_COLDEST = 0.01
"""A search stops at this temperature, in units of the local field."""
_PADDING = 0.05
"""The reach of the grid of fields past the last change of ground state, in units of `Alloy.field_scale`."""
_INTERVALS = 8
"""The number of intervals of the grid of fields from zero up. If the components differ, the grid has twice as many."""
_NUDGE = 1e-3
"""The small field that replaces zero when the disordered state is cooled, in units of `Alloy.field_scale`.

A state that is cooled in no field at all keeps a symmetry that other fields break.
"""
_SATURATED = 10.0
"""The field on a nearly pure alloy, beyond the local field, over T. It leaves under one defect in a million sites."""

Seed = tuple[float, Phase]
"""A field, and a state in it from which to follow a phase. The state may be of a nearby temperature."""


class Alloy:
    """A binary alloy with one cluster. Its fields are in the unit of the net, and include the problem's `bias`."""

    def __init__(self, search: LatticeSearch, is_brief: bool = False) -> None:
        """With `is_brief`, as for a rung that `auto` tries, a transition is sought only to the likeliest orders."""
        self.is_brief = is_brief
        if not search.system.arithmetic.is_double:
            raise InputError(
                f"--composition is limited to double precision, and in {search.system.dim:,} dimensions the cluster "
                f"{search.system.cluster} needs {search.system.arithmetic.bits} bits; choose a smaller one"
            )
        self.search, self.system, self.net = search, search.system, search.system.lattice
        self.spin = self.net.spins[0].values[0]
        self.probe = self._probe()
        self.ordered = OrderedStates(self.system, 0.0, isinstance(self.probe, ZoneProbe), is_brief=True)
        self.in_field = self.ordered.in_field
        self._ordered_phases: dict[State, Phase | None] = {}

    def _probe(self) -> Probe:
        """The test of the disordered state for instabilities: in the whole zone, or else in its one known order."""
        system, equations = self.system, self.system.equations()
        if system.is_explicit and not self.net.is_aligning:
            try:
                return ZoneProbe(system, equations, is_brief=True)
            except TooLargeError:
                if system.unfrustrated is None:
                    raise
        assert system.unfrustrated is not None
        return Probe(equations, system.equations_for(system.unfrustrated))

    @property
    def coldest_beta(self) -> float:
        """The beta at which a search for a transition stops."""
        return 1 / (_COLDEST * self.system.local_field)

    def magnetization(self, composition: float) -> float:
        """The mean spin of an alloy in which this fraction of the spins is up."""
        return self.spin * (2 * composition - 1)

    def composition(self, magnetization: float) -> float:
        """The fraction of the spins that is up, in an alloy with this mean spin."""
        return (1 + magnetization / self.spin) / 2

    @property
    def field_scale(self) -> float:
        """The field h that acts on a spin as strongly as all its neighbours together."""
        return self.system.local_field / self.spin

    @cached_property
    def ground_states(self) -> GroundStates:
        return GroundStates(self.system, self.search.supercell)

    @cached_property
    def field_grid(self) -> list[float]:
        """Evenly spaced fields across all the ground states; if the components are alike, from zero up."""
        fields = self.ground_states.coexistence_fields
        padding = _PADDING * self.field_scale
        if self.net.is_symmetric:
            return list(np.linspace(0.0, fields[-1] + padding, _INTERVALS + 1).tolist())
        return list(np.linspace(fields[0] - padding, fields[-1] + padding, 2 * _INTERVALS + 1).tolist())

    def nearly_pure(self, beta: float, sign: int) -> Seed:
        """The dilute solution in one component, in a field so strong that it leaves no other state."""
        field = sign * (self.system.local_field + self.net.onsite_field + _SATURATED / beta) / self.spin
        pins = np.full((len(self.net.sites), 1), beta * field * self.spin)
        state = self.in_field(field).move(self.system.equations().pinned(pins), beta)
        if state is None:
            raise NoAnswerError("not-converged", f"the nearly pure alloy could not be solved at T = {1 / beta:.5g}")
        return field, Phase(state)

    def disordered_between_orders(self, beta: float) -> list[Seed]:
        """The disordered state in the fields where two ordered ground states coexist. It lasts longest there."""
        return [(branch.field, Phase(branch.at(beta))) for branch in self._cooled_between_orders if beta < branch.beta]

    @cached_property
    def _cooled_between_orders(self) -> list[Disordered]:
        """The disordered branch in each field where two ordered ground states coexist."""
        between = self.ground_states.coexistence_fields[1:-1]
        fields = [field or _NUDGE * self.field_scale for field in between if field >= 0 or not self.net.is_symmetric]
        return [Disordered(self.system, field, self.probe, self.coldest_beta) for field in fields]

    def ordered_seeds(self, beta: float, patterns: Collection[Pattern]) -> list[Seed]:
        """Seeds of these orders, each grown in its favourite field at a temperature a little below 1 / beta.

        Those that have melted, or that tie with an earlier one in the same field, are left out.
        """
        seeds: list[Seed] = []
        for pattern, states in self.in_favourite_field.items():
            phase = self._ordered_phase(states, pattern, beta) if pattern in patterns else None
            in_same_field = (other for field, other in seeds if field == states.field)
            if phase and not any(is_tied(phase, other) for other in in_same_field):
                seeds.append((states.field, phase))
        return seeds

    def _ordered_phase(self, states: OrderedStates, pattern: Pattern, beta: float) -> Phase | None:
        """The state of a pattern at the next colder point of the grid of temperatures; None if the order has melted."""
        state = states.on_grid(pattern, beta)
        if state is None:
            return None
        if state not in self._ordered_phases:
            phase = Phase(state, pattern)
            self._ordered_phases[state] = None if structure_of(self.system, phase) == DISORDERED else phase
        return self._ordered_phases[state]

    @cached_property
    def in_favourite_field(self) -> dict[Pattern, OrderedStates]:
        """The ordered states in each order's *favourite field*, by its pattern.

        That is the middle of the range of fields in which it is a ground state, or zero for an entropic order.
        """
        states = dict.fromkeys(self.entropic_orders, self.in_field(0.0))
        for low, high in pairwise(self.ground_states.coexistence_fields):
            middle = (low + high) / 2
            states |= dict.fromkeys(self.ground_states.stable_in(middle), self.in_field(middle))
        return states

    @cached_property
    def entropic_orders(self) -> tuple[Pattern, ...]:
        """The patterns of the order that sets in at zero field, if that is no ground state."""
        if self.is_brief and not is_small(self.system.regions):
            return ()
        try:
            patterns = self.search.transition(self.search.neutral_field).seeds
        except NoAnswerError:
            return ()
        return tuple(pattern for pattern in patterns if not self.ground_states.has_symmetry_of(pattern))
