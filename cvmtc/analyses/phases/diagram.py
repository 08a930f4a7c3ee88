"""One field of the phase diagram: where order sets in on cooling, and the state at any temperature."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import brentq

from cvmtc import progress
from cvmtc.analyses.phases.disordered import Disordered
from cvmtc.analyses.phases.labels import INCOMMENSURATE, Order, order_of, order_of_mode
from cvmtc.analyses.phases.ordered import MAX_WAVE_SITES, OrderedStates, Phase
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.lattice import Lattice
from cvmtc.lattices.patterns import Pattern, automatic_cells, bond_energy, ground_states
from cvmtc.lattices.supercell import Supercell, supercells
from cvmtc.lattices.waves import as_fraction, fitting_near
from cvmtc.numeric.periodic.stability import Probe, ZoneProbe
from cvmtc.numeric.periodic.system import System
from cvmtc.regions.graph import TooLargeError

COLDEST = 0.01
"""The search for a transition stops at this temperature, in units of the weakest coupling."""


@dataclass(frozen=True)
class Transition:
    beta: float
    """Infinite if there is none."""
    kind: str | None = None
    order: Order | None = None
    note: str | None = None


def _small_cells(lattice: Lattice) -> list[Supercell]:
    return [cell for size in range(1, automatic_cells(lattice) + 1) for cell in supercells(lattice.dim, size)]


@lru_cache(maxsize=8)
def _ground_states(lattice: Lattice, given: Supercell | None) -> list[Pattern]:
    return [*ground_states(lattice, _small_cells(lattice)), *ground_states(lattice, [given] if given else [])]


class Diagram:
    """For a field h >= 0; the opposite field has the opposite spins."""

    def __init__(self, system: System, field: float, supercell: Supercell | None = None, beta_max: float = 0) -> None:
        self.system, self.field, self.supercell = system, field, supercell
        weakest = min(abs(bond.J) for bond in system.lattice.bonds)
        self.limit = max(beta_max, min(1 / (COLDEST * weakest), 1e6 / max(system.local_field, field)))
        self.probe = self._choose_probe()
        self.searches = isinstance(self.probe, ZoneProbe)
        self.ordered = OrderedStates(system, field, self.searches)

    def _choose_probe(self) -> Probe:
        """If one pattern satisfies every bond, no other order can come before it, unless a field frustrates it."""
        system, pattern = self.system, self.system.unfrustrated
        if pattern is None or (self.field and system.is_explicit and not system.lattice.is_ferromagnet):
            try:
                return ZoneProbe(system, system.equations())
            except TooLargeError:
                if pattern is None:
                    raise
        return Probe(system.equations(), system.equations_for(pattern))

    @cached_property
    def disordered(self) -> Disordered:
        return Disordered(self.system, self.field, self.probe, self.limit)

    @property
    def _is_smooth(self) -> bool:
        """A ferromagnet in a field has no transition (Lee and Yang)."""
        return bool(self.field) and self.system.lattice.is_ferromagnet

    @property
    def _may_jump(self) -> bool:
        """Without frustration or a field, the transition is continuous."""
        return self.searches or bool(self.field)

    @property
    def searched(self) -> str:
        """Which supercells are searched, in words."""
        if not self.searches:
            assert self.system.unfrustrated is not None
            cells = len(self.system.unfrustrated.cell)
            return f"the {'primitive' if cells == 1 else 'doubled'} cell, whose order satisfies every bond"
        cells = automatic_cells(self.system.lattice)
        automatic = f"all of up to {cells} cells" if cells > 1 else "the primitive cell"
        given = f"{self.supercell}, " if self.supercell else ""
        return f"{given}{automatic}, and those of unstable waves up to {MAX_WAVE_SITES} sites"

    @cached_property
    def _seeds(self) -> dict[Pattern, float]:
        """Each starting pattern, with its energy above the lowest of them."""
        lattice = self.system.lattice
        if not self.searches:
            assert self.system.unfrustrated is not None
            uniform = Pattern.of(Supercell.primitive(lattice.dim), np.ones(len(lattice.sites)))
            patterns = [self.system.unfrustrated, *([uniform] if self.field else [])]
        else:
            patterns = _ground_states(lattice, self.supercell)
        copies = self.system.dim / lattice.dim
        energies = {
            p: copies * float(bond_energy(lattice, p.cell, np.array(p.values))) - self.field * p.magnetization
            for p in patterns
        }
        seeds = {pattern: energy - min(energies.values()) for pattern, energy in energies.items()}
        if self.searches and (mode := self.disordered.mode) and mode.k is not None:
            group, locked = self.system.regions.group, as_fraction(mode.k, automatic_cells(lattice), 1e-6)
            nearby = [] if locked else fitting_near(group, _small_cells(lattice), mode.k, 0.05)
            nearby += fitting_near(group, [self.supercell], mode.k, 0.2) if self.supercell else []
            critical = Phase(self.disordered.at(self.disordered.beta))
            seeds |= dict.fromkeys(self.ordered.descendants(critical, mode, nearby), 0.0)
        return seeds

    def _patterns(self, beta: float) -> list[Pattern]:
        """Entropy can make up for at most T ln 2 of energy."""
        return [pattern for pattern, excess in self._seeds.items() if beta * excess <= math.log(2)]

    @cached_property
    def _outcome(self) -> Transition | NoAnswerError:
        if self._is_smooth:
            return Transition(math.inf, note="there is no transition: a field rounds that of a ferromagnet off")
        branch = self.disordered
        try:
            if self._may_jump and (found := self._first_order()):
                return found
        except NoAnswerError as error:
            return error
        if branch.failure:
            return branch.failure
        if branch.mode is None:
            return Transition(math.inf, note=f"there is no transition down to T = {1 / branch.beta:.3g}")
        return Transition(branch.beta, "continuous", order_of_mode(self.system, self.probe, branch))

    def transition(self) -> Transition:
        if isinstance(self._outcome, NoAnswerError):
            raise self._outcome
        return self._outcome

    def _first_order(self) -> Transition | None:
        """The hottest point where an ordered state ties with the disordered one, while that is still stable."""
        end, start = self.disordered.beta * (1 - 1e-7), 1.5 / self.system.local_field
        count = max(1, math.ceil(math.log(max(end / start, 1), 1.5)))
        for beta in np.geomspace(end, start, count, endpoint=False)[::-1].tolist():
            progress.report(f"comparing ordered states: T = {1 / beta:.6g}")
            phases = self.ordered.physical(self._patterns(beta), beta)
            crossings = [self._crossing(phase, beta) for phase in phases if self._advantage(phase, beta) > 0]
            for crossing, phase in sorted(
                crossings, key=lambda item: (round(math.log(item[0]), 9), item[1].complexity)
            ):
                if self.ordered.instability(phase) is None:
                    return Transition(crossing, "first-order", order_of(self.system, phase, self.field))
            if crossings:
                raise NoAnswerError(
                    "not-converged",
                    f"an ordered state takes over near T = {1 / min(c for c, _ in crossings):.5g}, but is unstable to "
                    "a longer period; try --supercell",
                )
        return None

    def _gap(self, phase: Phase, beta: float) -> float:
        return phase.observables.log_z - Phase(self.disordered.at(beta)).observables.log_z

    def _advantage(self, phase: Phase, beta: float) -> float:
        """How much higher its ln Z is than the disordered state's; 0 if that is rounding error."""
        gap = self._gap(phase, beta)
        return gap if abs(gap) > 1e-11 * (1 + abs(phase.observables.log_z)) else 0.0

    def _crossing(self, phase: Phase, beta: float) -> tuple[float, Phase]:
        """Warm an ordered state until its free energy meets the disordered one."""

        def warmed(target: float) -> Phase:
            if (state := self.ordered.move(phase.state, target)) is None:
                raise NoAnswerError("not-converged", f"an ordered state was lost near T = {1 / target:.5g}")
            return Phase(state, phase.pattern)

        step = 0.02
        while step > 1e-10:
            hotter = beta / (1 + step)
            state = self.ordered.move(phase.state, hotter)
            advantage = self._advantage(Phase(state), hotter) if state else 0.0
            if advantage < 0:
                root = brentq(lambda b: self._gap(warmed(b), b), hotter, beta, xtol=1e-14 * beta)
                return root, warmed(root)
            if state and advantage:
                phase, beta, step = Phase(state, phase.pattern), hotter, min(1.5 * step, 0.2)
            else:
                step /= 3
        if self._advantage(phase, beta) > 1e-8:
            raise NoAnswerError("breakdown", f"the ordered solution ends at T = {1 / beta:.5g} without a transition")
        return beta, phase

    def caveat(self, phase: Phase) -> str | None:
        """What the search behind an ordered state could not cover."""
        if phase.pattern is None or not self.searches:
            return None
        if self.ordered.is_unchecked(phase):
            return "the supercell is too large to test this state against longer periods"
        if (
            isinstance(self._outcome, Transition)
            and self._outcome.order
            and self._outcome.order.phase == INCOMMENSURATE
        ):
            return "the order that sets in is incommensurate; these states are the best of the periods searched"
        return None

    def equilibrium(self, beta: float) -> Phase:
        """The stable physical state of lowest free energy."""
        disordered = None
        if not self._is_smooth and beta <= self.disordered.beta:
            disordered = Phase(self.disordered.at(beta))
            if not self._may_jump or (isinstance(self._outcome, Transition) and beta <= self._outcome.beta):
                return disordered
        floor = disordered.observables.log_z if disordered else -math.inf
        if phase := self.ordered.lowest(self._patterns(beta), beta, floor):
            return phase
        if disordered:
            rivals = self.ordered.physical(self._patterns(beta), beta)
            if isinstance(self._outcome, NoAnswerError) and any(self._advantage(rival, beta) > 0 for rival in rivals):
                raise self._outcome  # something lies lower, but its stable form was not found
            return disordered
        if not self._is_smooth and self.disordered.failure:
            raise self.disordered.failure
        if not self._is_smooth and beta <= self.disordered.beta * (1 + 1e-11):
            return Phase(self.disordered.at(self.disordered.beta))
        raise NoAnswerError("not-converged", "no stable state was found on the supercells searched; try --supercell")
