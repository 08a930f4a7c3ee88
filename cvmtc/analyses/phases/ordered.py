"""Ordered states, grown from spin patterns on supercells."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.patterns import Pattern
from cvmtc.lattices.supercell import Supercell
from cvmtc.lattices.waves import as_fraction
from cvmtc.numeric.failures import numerical_failures
from cvmtc.numeric.periodic.continuation import follow
from cvmtc.numeric.periodic.equations import Equations, State
from cvmtc.numeric.periodic.observables import Observables
from cvmtc.numeric.periodic.stability import MARGINAL, Mode, margin
from cvmtc.numeric.periodic.system import System
from cvmtc.numeric.periodic.zone import ZoneProbe
from cvmtc.regions.graph import TooLargeError

MAX_WAVE_SITES = 16
"""The largest supercell that is built unasked to hold an unstable wave."""
_RUNG = 1.25


@dataclass(frozen=True, eq=False)
class Phase:
    """A solution, and the pattern that it was grown from; None for the disordered branch."""

    state: State
    pattern: Pattern | None = None

    @cached_property
    def observables(self) -> Observables:
        return Observables(self.state)

    @property
    def cell(self) -> Supercell:
        return self.state.equations.layout.kinds.group.cell

    @property
    def complexity(self) -> tuple[int, int]:
        """Small clusters cannot tell some orders apart. Of those, the smallest and most symmetric is reported."""
        return len(self.cell), -len(self.state.equations.layout.kinds.group)


class OrderedStates:
    """The ordered states in one field. Each depends on its pattern and temperature alone, not on earlier calls."""

    def __init__(self, system: System, field: float, search_zone: bool) -> None:
        self.system, self.field, self.search_zone = system, field, search_zone
        self._equations: dict[Pattern, Equations] = {}
        self._rungs: dict[tuple[Pattern, int], State | None] = {}
        self._probes: dict[Equations, ZoneProbe | None] = {}

    def grow(self, pattern: Pattern, beta: float) -> Phase | None:
        """Warm the pattern's state from the next colder rung of a fixed ladder, or else release it at beta itself."""
        rung = math.ceil(math.log(beta * self.system.local_field, _RUNG) + 0.05)
        if (pattern, rung) not in self._rungs:
            state = self._release(pattern, _RUNG**rung / self.system.local_field)
            self._rungs[pattern, rung] = state and state.bare()
        colder = self._rungs[pattern, rung]
        state = (colder and self.move(colder, beta)) or self._release(pattern, beta)
        return Phase(state, pattern) if state else None

    def _release(self, pattern: Pattern, beta: float) -> State | None:
        """Pin free spins to the pattern with a field on each, then turn the bonds on as the pins are turned off."""
        if pattern not in self._equations:
            self._equations[pattern] = self.system.equations_for(pattern)
        pins = np.arctanh(0.95 * np.array(pattern.values))
        return self.move(self._equations[pattern].uncoupled(pins), beta)

    def move(self, state: State, beta: float) -> State | None:
        """Follow a state to beta; None if it ends, or is then unstable within its own symmetry."""
        try:
            with numerical_failures():
                state = follow(state, state.equations.drive(beta, self.field), resolution=0.004)
                return state if margin(state, "all") > -MARGINAL else None
        except NoAnswerError:
            return None

    def _probe(self, phase: Phase) -> ZoneProbe | None:
        equations = phase.state.equations
        if equations not in self._probes:
            try:
                self._probes[equations] = ZoneProbe(self.system, equations) if self.search_zone else None
            except TooLargeError:
                self._probes[equations] = None
        return self._probes[equations]

    def is_unchecked(self, phase: Phase) -> bool:
        """Whether the state is too large to be tested against waves, though it should be."""
        return self.search_zone and self._probe(phase) is None

    def instability(self, phase: Phase) -> Mode | None:
        """A wave that lowers the free energy of this state, if there is one."""
        probe = self._probe(phase)
        mode = probe and probe.softest(phase.state)
        return mode if mode and mode.margin < -10 * MARGINAL else None

    def descendants(self, phase: Phase, mode: Mode, also: Iterable[Array] = ()) -> list[Pattern]:
        """The patterns into which an unstable state may fall: at the period closest to the mode's, and at others."""
        probe = self._probe(phase)
        if probe is None or mode.k is None:
            return []
        amplitudes = probe.amplitudes(phase.state, mode)
        ks = [_closest_fraction(mode.k, max(1, MAX_WAVE_SITES // len(amplitudes))), *also]
        return [pattern for k in ks for pattern in _wave_patterns(phase, k, amplitudes)]

    def physical(self, patterns: Iterable[Pattern], beta: float) -> list[Phase]:
        """The states grown from these patterns, without spurious mixtures, the lowest free energy first."""
        phases = [phase for pattern in patterns if (phase := self.grow(pattern, beta)) and not self.is_mixture(phase)]
        return sorted(phases, key=lambda phase: (-round(phase.observables.log_z, 10), phase.complexity))

    def is_mixture(self, phase: Phase) -> bool:
        """Past its first instability the zero-field paramagnet is a mixture of ordered states, even if it is stable."""
        if not self.field and abs(phase.observables.magnetizations).max() < 1e-9:
            return True
        if self.system.lattice.is_ferromagnet:
            return False
        return phase.observables.entropy > phase.observables.entropy_bound() + 0.02

    def lowest(
        self, patterns: Iterable[Pattern], beta: float, floor: float = -math.inf, depth: int = 2
    ) -> Phase | None:
        """The stable state of lowest free energy, if its ln Z is above `floor`. Unstable ones lead to descendants."""
        best, tried = None, set()
        for phase in self.physical(patterns, beta):
            log_z = phase.observables.log_z
            if log_z <= floor + 1e-11 * (1 + abs(log_z)):
                break
            if (mode := self.instability(phase)) is None:
                return phase
            if depth and (key := (round(log_z, 9), len(phase.cell))) not in tried:
                tried.add(key)
                if found := self.lowest(self.descendants(phase, mode), beta, max(floor, log_z), depth - 1):
                    best, floor = found, found.observables.log_z
        return best


def _closest_fraction(k: Array, longest: int) -> Array:
    """The simplest wavevector that comes close to k with a period of up to `longest` cells."""
    numerators, denominator = next(
        filter(None, (as_fraction(k, longest, miss) for miss in (1e-6, 0.005, 0.02, 0.1, 0.5)))
    )
    return numerators / denominator


def _wave_patterns(phase: Phase, k: Array, amplitudes: Array) -> Iterator[Pattern]:
    """The state with a commensurate wave added, in a few phases."""
    fraction = as_fraction(k, MAX_WAVE_SITES, 1e-9)
    assert fraction is not None
    numerators, denominator = fraction
    cell = phase.cell.commensurate_with(numerators, denominator)
    per_cell = len(amplitudes) // len(phase.cell)
    sites = cell.sites(per_cell)
    home = phase.cell.site_index(sites, per_cell)
    periods = (sites[:, :-1] - phase.cell.wrap(sites[:, :-1])) @ np.linalg.inv(phase.cell.matrix)
    wave = amplitudes[home] * np.exp(2j * np.pi * periods @ numerators / denominator)
    base = phase.observables.magnetizations[home]
    angles = (0, np.pi) if denominator <= 2 else (0, np.pi, np.pi / denominator, np.pi / 2 / denominator)
    for angle in angles if wave.any() else ():
        kick = (wave * np.exp(1j * angle)).real
        yield Pattern.of(cell, np.tanh(np.arctanh(0.95 * base) + (1.5 if phase.pattern else 3) * kick))
