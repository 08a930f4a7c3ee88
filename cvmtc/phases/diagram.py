"""One field of the phase diagram: where order sets in on cooling, and the state at any temperature.

The disordered branch is cooled to its first instability. At a few checkpoints before that, from hot to cold, ordered
states are grown and their ln Z is compared with its own. One that lies lower in free energy is warmed until the two
cross, which is a first-order transition. If there is none, the transition is continuous, at the instability.

The subclasses of `Diagram`, in `candidates`, say which ordered states are tried.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvmtc import progress
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.moments import site_moments
from cvmtc.lattices.patterns import Pattern, energy
from cvmtc.numeric.failures import numerical_failures, root_between
from cvmtc.numeric.periodic.stability import Probe
from cvmtc.numeric.periodic.system import System
from cvmtc.numeric.ties import ranked
from cvmtc.phases.disordered import Disordered
from cvmtc.phases.labels import ALIKE, Order, order_of
from cvmtc.phases.ordered import TIED, OrderedStates, Phase, is_above

COLDEST = 0.01
"""The search for a transition stops at this temperature, in units of the weakest coupling."""
MAX_DRIVE = 1e6
"""The largest beta times the field on a site that is solved for."""
_FAINT_ORDER = 1 + 1e-11
"""Up to this multiple of beta_c, the order is too faint to grow, and the state at beta_c stands for it."""

# The search for a first-order transition.
CHECKPOINT_RATIO = 1.5
"""The largest ratio between successive values of beta at which ordered states are compared with the disordered one."""
_BEFORE_THE_END = 1 - 1e-7
"""At its very end the disordered branch is singular, so the last comparison is at this fraction of that beta."""
_FIRST_WARMING = 0.02
"""The first relative step in T of an ordered state towards its crossing. It is small, since the state may soon end."""
_LARGEST_WARMING = 0.2
"""The largest relative step in T towards a crossing, which keeps the bracket around the crossing narrow."""
_SMALLEST_WARMING = 1e-10
"""A state that cannot be warmed by this much has ended."""
_MERGED = 1e-8
"""An ordered state that ends with no more advantage in ln Z than this has merged with the disordered one."""
_CROSSING_ACCURACY = 1e-14
"""The relative accuracy of the beta of a crossing: all that doubles allow."""

_NO_SYMMETRY_BROKEN = "this first-order transition breaks no symmetry: it is like that from a gas to a liquid"


@dataclass(frozen=True)
class Transition:
    """The first transition on cooling."""

    beta: float
    """The inverse temperature of the transition; infinite if there is none."""
    kind: str | None = None
    """`continuous` or `first-order`."""
    order: Order | None = None
    note: str | None = None
    seeds: tuple[Pattern, ...] = ()
    """Patterns of the order that sets in, if it fits a small supercell."""
    new_phase: Phase | None = field(default=None, compare=False, repr=False)
    """The ordered state that takes over, if it was grown: at a first-order transition it always is."""


class _Crossing(NamedTuple):
    """An ordered state at the beta where its free energy equals the disordered one's."""

    beta: float
    phase: Phase


class Diagram(ABC):
    """The states of one system in one field. Each is solved when it is first asked for."""

    def __init__(self, system: System, field: float, probe: Probe, beta_max: float, search_zone: bool = False) -> None:
        """`probe` tests the disordered state's stability. With `search_zone`, ordered states are tested for waves."""
        self.system, self.field, self.probe = system, field, probe
        strongest = max(system.local_field, system.lattice.onsite_field, abs(field))
        self.limit = max(beta_max, min(self._coldest_beta(), MAX_DRIVE / strongest))
        """The beta to which the disordered branch is followed, if it stays stable."""
        self.ordered = OrderedStates(system, field, search_zone)

    @property
    @abstractmethod
    def searched(self) -> str:
        """Which supercells are searched, in words."""

    @property
    @abstractmethod
    def _may_be_first_order(self) -> bool:
        """Whether a transition of first order is looked for."""

    @abstractmethod
    def _patterns(self, beta: float) -> list[Pattern]:
        """The seeds of the ordered states that could be stable at this beta."""

    @abstractmethod
    def _continuous(self) -> Transition:
        """The transition at the instability that ends the disordered branch."""

    @abstractmethod
    def unstable_pattern(self) -> Pattern | None:
        """A pattern with the order of that instability, if it fits a small supercell."""

    def caveat(self, phase: Phase) -> str | None:
        """A note on what the search that found this state could not cover."""
        return None

    @cached_property
    def order_folds_back(self) -> bool:
        """Whether the ordered state ends on warming, short of the transition. Only a known order is tested."""
        return False

    def _ordered_at(self, beta: float) -> OrderedStates:
        """The ordered states in the field that the disordered state has at this beta, which varies in an alloy."""
        return self.ordered

    def _coldest_beta(self) -> float:
        """Where the search for a transition stops."""
        net = self.system.lattice
        coldest = net.disorder.coldest if net.disorder and self._has_only_bonds else COLDEST
        return 1 / (coldest * min(net.strengths.values()))

    def excess_energies(self, patterns: list[Pattern]) -> dict[Pattern, float]:
        """The energy per site of each pattern, above the lowest of them."""
        net = self.system.lattice
        sites, copies = site_moments(net.spins), self.system.dim / net.dim
        energies = {
            pattern: float(energy(net, pattern.cell, sites.probabilities(pattern.moments), self.field, copies))
            for pattern in patterns
        }
        return {pattern: value - min(energies.values()) for pattern, value in energies.items()}

    @property
    def _has_only_bonds(self) -> bool:
        """Whether there is nothing but bonds: no field, no crystal field that competes with them, no other term."""
        return not self.field and self.system.lattice.is_bilinear

    @cached_property
    def is_biased(self) -> bool:
        """Whether the disordered state is magnetized. With odd terms it need not be, as in the Baxter-Wu model."""
        if self.field or self.system.lattice.is_even:
            return bool(self.field)
        warm = self.disordered.at(min(1 / self.system.local_field, self.disordered.beta / 2))  # far from any order
        return bool(abs(Phase(warm).observables.magnetizations).max() > ALIKE)

    def order_of(self, phase: Phase) -> Order:
        """The name, the wavevector and the order parameter of a state."""
        return order_of(self.system, phase.cell, phase.observables.moments, self.is_biased)

    @cached_property
    def disordered(self) -> Disordered:
        """The disordered branch, cooled to its first instability or to `limit`."""
        return Disordered(self.system, self.field, self.probe, self.limit)

    @property
    def is_smooth(self) -> bool:
        """Whether this is a ferromagnet in a field, which has no transition (Lee and Yang)."""
        return bool(self.field) and self.system.lattice.is_ferromagnet

    @property
    def fold(self) -> float | None:
        """The beta at which the disordered branch folds back, if no transition comes first."""
        failure = self.disordered.failure
        if failure and self._outcome is failure and failure.status == "breakdown":
            return self.disordered.beta
        return None

    def transition(self) -> Transition:
        """The first transition on cooling. Raises `NoAnswerError` if the cluster has no answer."""
        if isinstance(self._outcome, NoAnswerError):
            raise self._outcome
        return self._outcome

    @cached_property
    def _outcome(self) -> Transition | NoAnswerError:
        """The transition, or the failure to find it: both are kept, so that neither is computed twice."""
        if self.is_smooth:
            return Transition(math.inf, note="there is no transition: a field rounds that of a ferromagnet off")
        try:
            with numerical_failures():
                return self._first_transition()
        except NoAnswerError as error:
            return error

    def _first_transition(self) -> Transition:
        """A first-order transition if there is one, and else what ends the disordered branch."""
        branch = self.disordered
        if self._may_be_first_order and (first_order := self._first_order()):
            return first_order
        if branch.failure:
            raise branch.failure
        if branch.mode is None:
            return Transition(math.inf, note=f"there is no transition down to T = {1 / branch.beta:.3g}")
        return self._continuous()

    def _first_order_range(self) -> tuple[float, float]:
        """The range of beta in which a first-order transition is looked for. No order comes before mean field's."""
        return CHECKPOINT_RATIO / self.system.local_field, self.disordered.beta * _BEFORE_THE_END

    def _lower_states(self, beta: float) -> list[Phase]:
        """The ordered states whose free energy is below the disordered one's."""
        return self._below_disordered(self._patterns(beta), beta)

    def _below_disordered(self, patterns: list[Pattern], beta: float) -> list[Phase]:
        """Of the states grown from these patterns, those whose free energy is below the disordered one's."""
        phases = self._ordered_at(beta).physical(patterns, beta, must_differ=True)
        return [phase for phase in phases if self._advantage(phase, beta) > 0]

    def _first_order(self) -> Transition | None:
        """The hottest point where an ordered state ties with the disordered one, while that is still stable."""
        start, end = self._first_order_range()
        count = max(1, math.ceil(math.log(max(end / start, 1), CHECKPOINT_RATIO)))
        checkpoints = np.geomspace(end, start, count, endpoint=False)[::-1]  # from just past `start` to `end`
        for beta in checkpoints.tolist():
            progress.report(f"comparing ordered states: T = {1 / beta:.6g}")
            if crossings := [self._crossing(phase, beta) for phase in self._lower_states(beta)]:
                return self._first_stable(crossings)
        return None

    def _first_stable(self, crossings: list[_Crossing]) -> Transition:
        """The transition at the hottest crossing whose ordered state is stable; of tied ones, the simplest."""
        simplest_first = sorted(crossings, key=lambda crossing: crossing.phase.complexity)
        hottest_first = ranked(simplest_first, lambda crossing: math.log(crossing.beta), TIED)
        for beta, phase in hottest_first:
            if self.ordered.instability(phase) is None:
                order = self.order_of(phase)
                note = None if order.wavevector else _NO_SYMMETRY_BROKEN
                seeds = (phase.pattern,) if phase.pattern else ()
                return Transition(beta, "first-order", order, note, seeds, phase)
        raise NoAnswerError(
            "not-converged",
            f"an ordered state takes over near T = {1 / hottest_first[0].beta:.5g}, but is unstable to a longer "
            "period; try --supercell",
        )

    def _disordered_log_z(self, beta: float) -> float:
        return Phase(self.disordered.at(beta)).observables.log_z

    def _advantage(self, phase: Phase, beta: float) -> float:
        """A state's ln Z per site minus the disordered state's; 0 if the difference is rounding error."""
        ordered, disordered = phase.observables.log_z, self._disordered_log_z(beta)
        return ordered - disordered if is_above(ordered, disordered) or is_above(disordered, ordered) else 0.0

    def _crossing(self, phase: Phase, beta: float) -> _Crossing:
        """Warm an ordered state in steps until its free energy passes the disordered one, and find where they meet."""

        def warmed(target: float) -> Phase:
            if (state := self._ordered_at(target).move(phase.state, target)) is None:
                raise NoAnswerError("not-converged", f"an ordered state was lost near T = {1 / target:.5g}")
            return Phase(state, phase.pattern)

        def gap(target: float) -> float:
            return warmed(target).observables.log_z - self._disordered_log_z(target)

        step = _FIRST_WARMING
        while step > _SMALLEST_WARMING:
            hotter = beta / (1 + step)
            state = self._ordered_at(hotter).move(phase.state, hotter)
            advantage = self._advantage(Phase(state), hotter) if state else 0.0
            if advantage < 0:
                root = root_between(gap, hotter, beta, _CROSSING_ACCURACY)
                return _Crossing(root, warmed(root))
            if state and advantage:
                phase, beta = Phase(state, phase.pattern), hotter
                step = min(1.5 * step, _LARGEST_WARMING)
            else:  # it has ended, or fallen onto the disordered state
                step /= 3
        if self._advantage(phase, beta) > _MERGED:
            raise NoAnswerError("breakdown", f"the ordered solution ends at T = {1 / beta:.5g} without a transition")
        return _Crossing(beta, phase)

    @numerical_failures()
    def equilibrium(self, beta: float) -> Phase:
        """The stable physical state of lowest free energy."""
        disordered = None
        if not self.is_smooth and beta <= self.disordered.beta:
            disordered = Phase(self.disordered.at(beta))
            if not self._may_be_first_order:
                return disordered
            if isinstance(self._outcome, Transition) and beta <= self._outcome.beta:
                return disordered
        floor = disordered.observables.log_z if disordered else -math.inf
        if phase := self.ordered.lowest(self._patterns(beta), beta, floor):
            return phase
        if disordered:
            if isinstance(self._outcome, NoAnswerError) and self._lower_states(beta):
                raise self._outcome  # something lies lower, but its stable form was not found
            return disordered
        if not self.is_smooth and self.disordered.failure:
            raise self.disordered.failure
        if not self.is_smooth and beta <= self.disordered.beta * _FAINT_ORDER:
            return Phase(self.disordered.at(self.disordered.beta))
        raise NoAnswerError("not-converged", "no stable state was found on the supercells searched; try --supercell")
