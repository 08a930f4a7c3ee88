"""Ordered states, grown from spin patterns on supercells.

Free spins in fields that pin them to a pattern are an exact solution. The bonds are turned on as the pins are turned
off, and continuation carries that solution to an ordered state of the real model. It is kept if it is stable and is not
a spurious mixture. A state that is unstable to a wave gives new patterns, its *descendants*: itself with that wave
added, on a supercell that holds both.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.moments import site_moments
from cvmtc.lattices.patterns import Pattern
from cvmtc.lattices.supercell import Supercell
from cvmtc.lattices.waves import EXACT_FRACTION, K_ACCURACY, as_fraction
from cvmtc.numeric.failures import numerical_failures
from cvmtc.numeric.periodic.continuation import follow
from cvmtc.numeric.periodic.equations import Equations, State
from cvmtc.numeric.periodic.observables import Observables
from cvmtc.numeric.periodic.stability import MARGINAL, Mode, margin
from cvmtc.numeric.periodic.system import System
from cvmtc.numeric.periodic.zone import ZoneProbe
from cvmtc.numeric.ties import ranked, tied_groups
from cvmtc.regions.graph import TooLargeError

# Comparing states.
SAME_LOG_Z = 9
"""The number of decimal places to which two energies must agree to be tied."""
TIED = 10.0**-SAME_LOG_Z
"""The largest difference between tied values of ln Z, or of the logarithm of a beta found from them."""
_ROUNDING = 1e-11
"""The relative error of ln Z."""

# Growing a state. That is costly, so it is done on a fixed grid of temperatures, and the result is warmed from there.
_GRID_RATIO = 1.25
"""The ratio between successive values of beta on the grid of temperatures."""
_GRID_MARGIN = 0.05
"""The least part of a step of the grid by which a state is grown colder than it is wanted."""
_RESOLUTION = 0.004
"""The `resolution` of continuation: an ordered state that ends need not be followed to its very end."""

# Recognising a mixture of ordered states.
_UNMAGNETIZED = 1e-9
"""Odd moments below this are rounding error: the state has fallen back onto the paramagnet."""
_ENTROPY_SLACK = 0.02
"""CVM may exceed the bound on the entropy by this much without being a mixture, which exceeds it by about ln 2."""

# Descendants.
MAX_WAVE_SITES = 16
"""The most sites of a supercell that is built by default to hold an unstable wave."""
_MISSES = (K_ACCURACY, 0.005, 0.02, 0.1, 0.5)
"""The allowed distances from a wave to the commensurate one that replaces it, tried in turn until a period fits."""
_WAVE_ON_ORDER = 1.5
"""The amplitude of the wave that is added to an ordered state's pinning fields: enough to reverse its weaker spins."""
_WAVE_ON_DISORDER = 3
"""The amplitude of the wave that is added to the disordered state, where it alone must nearly saturate the spins."""


def is_above(log_z: float, other: float) -> bool:
    """Whether one ln Z exceeds another by more than rounding error."""
    return log_z > other + _ROUNDING * (1 + abs(log_z))


@dataclass(frozen=True, eq=False)
class Phase:
    """A solution of the CVM equations, with the pattern that it was grown from; the disordered one has none."""

    state: State
    pattern: Pattern | None = None

    @cached_property
    def observables(self) -> Observables:
        return Observables(self.state)

    @property
    def cell(self) -> Supercell:
        """The supercell on which it is solved."""
        return self.state.equations.layout.kinds.group.cell

    @property
    def complexity(self) -> tuple[int, int]:
        return complexity(self.state.equations)


def complexity(equations: Equations) -> tuple[int, int]:
    """A key that sorts states by the size of their supercell, and then the most symmetric first.

    Small clusters cannot tell some orders apart. Of those, the first in this order is reported.
    """
    group = equations.layout.kinds.group
    return len(group.cell), -len(group)


def by_free_energy(phases: Iterable[Phase]) -> list[Phase]:
    """The states with the lowest free energy first; of equal ones, the simplest."""
    return ranked(sorted(phases, key=lambda phase: phase.complexity), _minus_log_z, TIED / 10)


def distinct_phases(phases: Iterable[Phase]) -> list[Phase]:
    """The simplest state of each free energy, the lowest first."""
    groups = tied_groups(sorted(phases, key=lambda phase: phase.complexity), _minus_log_z, TIED)
    return [group[0] for group in groups]


def is_tied(first: Phase, second: Phase) -> bool:
    """Whether two states have the same free energy."""
    return abs(first.observables.log_z - second.observables.log_z) <= TIED


def _minus_log_z(phase: Phase) -> float:
    return -phase.observables.log_z


def is_unstable(mode: Mode) -> bool:
    """Whether a mode's margin is negative by much more than rounding error."""
    return mode.margin < -10 * MARGINAL


def has_too_much_entropy(phase: Phase) -> bool:
    """Whether a solution has more entropy than any periodic state with its marginals. No ferromagnet's does."""
    if phase.state.equations.layout.lattice.is_ferromagnet:
        return False
    return phase.observables.entropy > phase.observables.entropy_bound() + _ENTROPY_SLACK


class OrderedStates:
    """The ordered states in one field. Each depends on its pattern and temperature alone, not on earlier calls."""

    def __init__(self, system: System, field: float, search_zone: bool, is_brief: bool = False) -> None:
        """With `search_zone`, each state is tested against all waves, by a `ZoneProbe` that may be brief."""
        self.system, self.field, self.search_zone, self._is_brief = system, field, search_zone, is_brief
        self._equations: dict[Pattern, Equations] = {}
        self._grown: dict[tuple[Pattern, int], State | None] = {}
        self._probes: dict[Equations, ZoneProbe | None] = {}

    def in_field(self, field: float) -> OrderedStates:
        """The ordered states of another field, which share the equations and the probes."""
        other = copy(self)
        other.field, other._grown = field, {}
        return other

    def grow(self, pattern: Pattern, beta: float, must_differ: bool = False) -> Phase | None:
        """The state of a pattern: warmed from the grid of temperatures, or else grown at beta itself.

        With `must_differ`, the state is wanted only if it differs clearly from the disordered one. A branch that runs
        into the disordered state, whose equations may be singular at beta, is then given up early.
        """
        colder = self.on_grid(pattern, beta)
        state = self.move(colder, beta) if colder else None
        if state is None:
            state = self._release(pattern, beta, may_end_singular=not must_differ)
        return Phase(state, pattern) if state else None

    def on_grid(self, pattern: Pattern, beta: float) -> State | None:
        """The state of a pattern at the next colder point of the grid of temperatures; None if it has none there."""
        index = math.ceil(math.log(beta * self.system.local_field, _GRID_RATIO) + _GRID_MARGIN)
        if (pattern, index) not in self._grown:
            state = self._release(pattern, _GRID_RATIO**index / self.system.local_field)
            self._grown[pattern, index] = state and state.bare()
        return self._grown[pattern, index]

    def _release(self, pattern: Pattern, beta: float, may_end_singular: bool = True) -> State | None:
        """Pin free spins to the pattern with a field on each, then turn the bonds on as the pins are turned off."""
        if pattern not in self._equations:
            self._equations[pattern] = self.system.equations_for(pattern)
        pins = site_moments(self.system.lattice.spins).pins(pattern.moments)
        return self.move(self._equations[pattern].pinned(pins), beta, may_end_singular)

    def move(self, state: State, beta: float, may_end_singular: bool = True) -> State | None:
        """Follow a state to beta; None if it ends, or is then unstable within its own symmetry."""
        try:
            with numerical_failures():
                state = follow(
                    state, state.equations.drive(beta, self.field), _RESOLUTION, may_end_singular=may_end_singular
                )
                return state if margin(state, "all") > -MARGINAL else None
        except NoAnswerError:
            return None

    def probe(self, phase: Phase) -> ZoneProbe | None:
        """The test of a state against waves; None without `search_zone`, or if the supercell is too large."""
        equations = phase.state.equations
        if equations not in self._probes:
            try:
                probe = ZoneProbe(self.system, equations, is_brief=self._is_brief) if self.search_zone else None
                self._probes[equations] = probe
            except TooLargeError:
                self._probes[equations] = None
        return self._probes[equations]

    def is_unchecked(self, phase: Phase) -> bool:
        """Whether the state is too large to be tested against waves, though it should be."""
        return self.search_zone and self.probe(phase) is None

    def instability(self, phase: Phase) -> Mode | None:
        """A wave that lowers the free energy of this state, if there is one."""
        probe = self.probe(phase)
        mode = probe and probe.softest(phase.state)
        return mode if mode and is_unstable(mode) else None

    def descendants(self, phase: Phase, mode: Mode, also: Iterable[Array] = ()) -> list[Pattern]:
        """The patterns into which an unstable state may fall: at the period nearest the mode's, and `also` others."""
        probe = self.probe(phase)
        if probe is None or mode.k is None:
            return []
        amplitudes = probe.amplitudes(phase.state, mode)
        longest_period = max(1, MAX_WAVE_SITES // len(amplitudes))
        ks = [_closest_fraction(mode.k, longest_period), *also]
        return [pattern for k in ks for pattern in _wave_patterns(phase, k, amplitudes)]

    def physical(self, patterns: Iterable[Pattern], beta: float, must_differ: bool = False) -> list[Phase]:
        """The states grown from these patterns, without spurious mixtures, the lowest free energy first."""
        phases = (self.grow(pattern, beta, must_differ) for pattern in patterns)
        return by_free_energy(phase for phase in phases if phase and not self.is_mixture(phase))

    def is_mixture(self, phase: Phase) -> bool:
        """Whether a solution is a mixture of ordered states, to which CVM gives a spurious entropy.

        Past its first instability the zero-field paramagnet is one, even if it is stable again. The odd moments, in the
        even columns, show whether a state has fallen back onto it.
        """
        net = self.system.lattice
        was_magnetized = net.is_bilinear or not phase.pattern or phase.pattern.moments[:, ::2].any()
        has_lost_it = was_magnetized and abs(phase.observables.moments[:, ::2]).max() < _UNMAGNETIZED
        if has_lost_it and net.is_even and not self.field:
            return True
        return has_too_much_entropy(phase)

    def lowest(
        self, patterns: Iterable[Pattern], beta: float, floor: float = -math.inf, depth: int = 2
    ) -> Phase | None:
        """The stable state of lowest free energy, if its ln Z is above `floor`.

        An unstable state is replaced by its descendants, for up to `depth` generations.
        """
        best = None
        tried: dict[int, float] = {}  # for each size of supercell, the latest ln Z whose descendants were grown
        for phase in self.physical(patterns, beta):
            log_z = phase.observables.log_z
            if not is_above(log_z, floor):
                break
            if (mode := self.instability(phase)) is None:
                return phase
            if depth and log_z < tried.get(len(phase.cell), math.inf) - TIED:
                tried[len(phase.cell)] = log_z
                if descendant := self.lowest(self.descendants(phase, mode), beta, max(floor, log_z), depth - 1):
                    best, floor = descendant, descendant.observables.log_z
        return best


def _closest_fraction(k: Array, longest: int) -> Array:
    """The simplest wavevector that comes close to k with a period of up to `longest` cells."""
    numerators, denominator = next(filter(None, (as_fraction(k, longest, miss) for miss in _MISSES)))
    return numerators / denominator


def _wave_patterns(phase: Phase, k: Array, amplitudes: Array) -> Iterator[Pattern]:
    """The patterns of a state with a commensurate wave added, for a few shifts of the wave along the lattice."""
    fraction = as_fraction(k, MAX_WAVE_SITES, EXACT_FRACTION)
    assert fraction is not None
    numerators, denominator = fraction
    cell = phase.cell.commensurate_with(numerators, denominator)
    per_cell = len(amplitudes) // len(phase.cell)
    sites = cell.sites(per_cell)
    in_old_cell = phase.cell.site_index(sites, per_cell)
    periods = (sites[:, :-1] - phase.cell.wrap(sites[:, :-1])) @ np.linalg.inv(phase.cell.matrix)
    wave = amplitudes[in_old_cell] * np.exp(2j * np.pi * periods @ numerators / denominator)[:, None]
    if not wave.any():
        return
    moments = site_moments(phase.state.equations.layout.lattice.spins)
    pins = moments.pins(phase.observables.moments[in_old_cell])
    strength = _WAVE_ON_ORDER if phase.pattern else _WAVE_ON_DISORDER
    angles = [0, np.pi]
    if denominator > 2:  # the crests and the nodes of a longer wave may lie on sites or between them
        angles += [np.pi / denominator, np.pi / 2 / denominator]
    for angle in angles:
        shifted = (wave * np.exp(1j * angle)).real
        yield Pattern.of(cell, moments.of_fields(pins + strength * shifted))
