"""One field of the phase diagram: where order sets in on cooling, and the state at any temperature."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cvmtc import progress
from cvmtc.analyses.phases.disordered import Disordered
from cvmtc.analyses.phases.labels import INCOMMENSURATE, Order, order_of, order_of_mode, order_of_pattern
from cvmtc.analyses.phases.ordered import MAX_WAVE_SITES, OrderedStates, Phase
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.backbone import skeleton
from cvmtc.lattices.net import Net
from cvmtc.lattices.patterns import Pattern, automatic_cells, bond_energy, ground_states, without_reversed
from cvmtc.lattices.supercell import Supercell, supercells
from cvmtc.lattices.waves import as_fraction, fitting_near
from cvmtc.numeric.failures import numerical_failures, root_between
from cvmtc.numeric.mean_field import mean_field
from cvmtc.numeric.periodic.stability import Mode, Probe
from cvmtc.numeric.periodic.system import System
from cvmtc.numeric.periodic.zone import ZoneProbe
from cvmtc.regions.graph import TooLargeError

COLDEST = 0.01
"""The search for a transition stops at this temperature, in units of the weakest coupling."""
_COLDEST_FOR_RUNGS = 0.1
"""The same for a frustrated rung, in units of the weakest bond that holds the lattice together."""
_SHORT_PERIOD = 4
_RUNG_SEEDS, _RUNG_EXCESS, _RUNG_WAVES = 3, 0.2, 2
"""A rung grows so many ground states, up to this energy above the lowest over T, and so many patterns of its wave."""
_FIRST_CHECKPOINT, _RUNG_CHECKPOINTS = 1.8, 4
"""A rung looks for a jump from this multiple of mean field's beta_c on; with no instability, at so many points."""


@dataclass(frozen=True)
class Transition:
    beta: float
    """Infinite if there is none."""
    kind: str | None = None
    order: Order | None = None
    note: str | None = None
    seeds: tuple[Pattern, ...] = ()
    """Patterns of the order that sets in, if it fits a small supercell."""

    @property
    def has_long_period(self) -> bool:
        """Whether a large cluster had better follow its wave than build its supercell."""
        return not self.seeds or len(self.seeds[0].cell) > _SHORT_PERIOD


def needs_search(system: System, field: float) -> bool:
    """If one pattern satisfies every bond, no other order can come before it, unless a field frustrates it."""
    return system.unfrustrated is None or bool(field and system.is_explicit and not system.lattice.is_ferromagnet)


def _coldest_beta(system: System, field: float) -> float:
    is_brief = system.is_rung and not (field or system.unfrustrated)
    net, coldest = (skeleton(system.lattice), _COLDEST_FOR_RUNGS) if is_brief else (system.lattice, COLDEST)
    weakest = min(abs(bond.J) for bond in net.bonds)
    return min(1 / (coldest * weakest), 1e6 / max(system.local_field, field))


def _small_cells(lattice: Net) -> list[Supercell]:
    return [cell for size in range(1, automatic_cells(lattice) + 1) for cell in supercells(lattice.dim, size)]


@lru_cache(maxsize=8)
def _ground_states(lattice: Net, given: Supercell | None) -> list[Pattern]:
    return [*ground_states(lattice, _small_cells(lattice)), *ground_states(lattice, [given] if given else [])]


class Diagram:
    """For a field h >= 0; the opposite field has the opposite spins.

    With a `guide`, the transition of a smaller cluster, no other order than that one is searched for.
    """

    def __init__(
        self,
        system: System,
        field: float,
        supercell: Supercell | None = None,
        beta_max: float = 0,
        guide: Transition | None = None,
    ) -> None:
        self.system, self.field, self.supercell, self.guide = system, field, supercell, guide
        self.limit = max(beta_max, _coldest_beta(system, field))
        self.expected = next(iter(guide.seeds), None) if guide else system.unfrustrated
        """The order that is assumed where none is searched for."""
        self.probe = self._choose_probe()
        self.searches = isinstance(self.probe, ZoneProbe) and not guide
        self.ordered = OrderedStates(system, field, self.searches)

    def _choose_probe(self) -> Probe:
        system = self.system
        if self.guide and self.guide.has_long_period:
            assert self.guide.order and self.guide.order.wavevector
            k = np.array(system.lattice.vectors) @ self.guide.order.wavevector / (2 * np.pi)
            return ZoneProbe(system, system.equations(), around=k)
        if not self.guide and needs_search(system, self.field):
            try:
                return ZoneProbe(system, system.equations())
            except TooLargeError:
                if self.expected is None:
                    raise
        assert self.expected is not None
        return Probe(system.equations(), system.equations_for(self.expected))

    @cached_property
    def disordered(self) -> Disordered:
        return Disordered(self.system, self.field, self.probe, self.limit)

    @property
    def is_smooth(self) -> bool:
        """A ferromagnet in a field has no transition (Lee and Yang)."""
        return bool(self.field) and self.system.lattice.is_ferromagnet

    @property
    def _may_jump(self) -> bool:
        """Without frustration or a field, the transition is continuous."""
        return not self.guide.has_long_period if self.guide else bool(self.searches or self.field)

    @property
    def searched(self) -> str:
        """Which supercells are searched, in words."""
        if self.guide and self.guide.has_long_period:
            return "none for the transition, which follows the wave that smaller clusters find; below it, a few"
        if self.guide:
            return "only that of the order which smaller clusters find"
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
        if self.guide:
            patterns = [p for p in _ground_states(lattice, self.supercell) if len(p.cell) <= _SHORT_PERIOD]
        elif not self.searches:
            assert self.expected is not None
            uniform = Pattern.of(Supercell.primitive(lattice.dim), np.ones(len(lattice.sites)))
            patterns = [self.expected, *([uniform] if self.field else [])]
        else:
            patterns = _ground_states(lattice, self.supercell)
        copies = self.system.dim / lattice.dim
        energies = {
            p: copies * float(bond_energy(lattice, p.cell, np.array(p.values))) - self.field * p.magnetization
            for p in patterns
        }
        seeds = {pattern: energy - min(energies.values()) for pattern, energy in energies.items()}
        return seeds | dict.fromkeys(self._wave_seeds, 0.0)

    @cached_property
    def _wave(self) -> tuple[float, Mode] | None:
        """The spin wave that goes unstable, and its beta. A rung that has none takes mean field's."""
        branch = self.disordered
        may_guess = self.system.is_rung and self.system.cluster != "pair" and not self.field
        if may_guess and (branch.mode is None or branch.mode.parity == "even"):
            guess = mean_field(self.system.lattice)
            return min(guess.beta, branch.beta), Mode(0.0, "odd", guess.k)
        return (branch.beta, branch.mode) if branch.mode else None

    def _fits_small_cell(self, mode: Mode) -> bool:
        return mode.k is not None and as_fraction(mode.k, automatic_cells(self.system.lattice), 1e-6) is not None

    @cached_property
    def _wave_seeds(self) -> list[Pattern]:
        """The patterns of that wave, and of the nearest waves that fit the supercells."""
        if self.guide:
            return list(self.guide.seeds)
        if not self.searches or self._wave is None:
            return []
        (beta, mode), group = self._wave, self.system.regions.group
        assert mode.k is not None
        cells = _small_cells(self.system.lattice)
        nearby = [] if self._fits_small_cell(mode) else fitting_near(group, cells, mode.k, 0.05)
        nearby += fitting_near(group, [self.supercell], mode.k, 0.2) if self.supercell else []
        patterns = self.ordered.descendants(Phase(self.disordered.at(beta)), mode, nearby)
        return without_reversed(patterns)[:_RUNG_WAVES] if self.system.is_rung and not self.field else patterns

    def _patterns(self, beta: float) -> list[Pattern]:
        """Entropy can make up for at most T ln 2 of energy. A rung tries only the likeliest seeds."""
        if not self.system.is_rung:
            return [pattern for pattern, excess in self._seeds.items() if beta * excess <= math.log(2)]
        close = [pattern for pattern, excess in self._seeds.items() if beta * excess <= _RUNG_EXCESS]
        close.sort(key=lambda pattern: (round(beta * self._seeds[pattern], 9), len(pattern.cell)))
        return list(dict.fromkeys([*close[:_RUNG_SEEDS], *self._wave_seeds]))

    @cached_property
    def _outcome(self) -> Transition | NoAnswerError:
        if self.is_smooth:
            return Transition(math.inf, note="there is no transition: a field rounds that of a ferromagnet off")
        try:
            return self._first_transition()
        except NoAnswerError as error:
            return error

    @numerical_failures()
    def _first_transition(self) -> Transition:
        branch = self.disordered
        if self.system.is_rung and branch.failure and branch.failure.status == "not-converged":
            raise branch.failure  # its ordered states would be slow to grow, and a smaller rung can answer
        if self._may_jump and (found := self._first_order()):
            return found
        if branch.failure:
            raise branch.failure
        if branch.mode is None:
            return Transition(math.inf, note=f"there is no transition down to T = {1 / branch.beta:.3g}")
        return self._continuous()

    def _continuous(self) -> Transition:
        branch = self.disordered
        seeds: list[Pattern] = []
        if isinstance(self.probe, ZoneProbe):
            assert branch.mode is not None
            order = order_of_mode(self.system, self.probe, branch)
            seeds = self._wave_seeds if self._fits_small_cell(branch.mode) else []
        elif self.guide and self.guide.order:
            order = self.guide.order
        else:
            assert self.expected is not None
            order = order_of_pattern(self.system, self.expected.cell, np.array(self.expected.values))
        return Transition(branch.beta, "continuous", order, seeds=tuple(seeds))

    @property
    def fold(self) -> float | None:
        """The beta at which the disordered branch folds back, if no transition comes first."""
        failure = self.disordered.failure
        return self.disordered.beta if failure and self._outcome is failure and failure.status == "breakdown" else None

    def transition(self) -> Transition:
        if isinstance(self._outcome, NoAnswerError):
            raise self._outcome
        return self._outcome

    def _checkpoints(self) -> list[float]:
        """Where the ordered states are compared with the disordered one, from hot to cold."""
        end, start = self.disordered.beta * (1 - 1e-7), 1.5 / self.system.local_field
        if self.system.is_rung and not self.field:
            start = _FIRST_CHECKPOINT * mean_field(self.system.lattice).beta
            end = end if self.disordered.mode else min(end, start * 1.5**_RUNG_CHECKPOINTS)
        count = max(1, math.ceil(math.log(max(end / start, 1), 1.5)))
        return list(np.geomspace(end, start, count, endpoint=False)[::-1].tolist())

    def _first_order(self) -> Transition | None:
        """The hottest point where an ordered state ties with the disordered one, while that is still stable."""
        for beta in self._checkpoints():
            progress.report(f"comparing ordered states: T = {1 / beta:.6g}")
            phases = self.ordered.physical(self._wave_seeds if self.guide else self._patterns(beta), beta)
            rivals = [phase for phase in phases if self._advantage(phase, beta) > 0]
            if self.system.is_rung:  # of states with one free energy, the simplest stands for all
                rivals = list({round(phase.observables.log_z, 9): phase for phase in reversed(rivals)}.values())
            crossings = [self._crossing(phase, beta) for phase in rivals]
            for crossing, phase in sorted(
                crossings, key=lambda item: (round(math.log(item[0]), 9), item[1].complexity)
            ):
                if self.ordered.instability(phase) is None:
                    order = order_of(self.system, phase, self.field)
                    return Transition(crossing, "first-order", order, seeds=(phase.pattern,) if phase.pattern else ())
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
                root = root_between(lambda b: self._gap(warmed(b), b), hotter, beta, 1e-14)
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
        if phase.pattern and self.guide and self.guide.has_long_period:
            return "the order that sets in has a long period; these states are the best of the few periods tried"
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

    @numerical_failures()
    def equilibrium(self, beta: float) -> Phase:
        """The stable physical state of lowest free energy."""
        disordered = None
        if not self.is_smooth and beta <= self.disordered.beta:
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
        if not self.is_smooth and self.disordered.failure:
            raise self.disordered.failure
        if not self.is_smooth and beta <= self.disordered.beta * (1 + 1e-11):
            return Phase(self.disordered.at(self.disordered.beta))
        raise NoAnswerError("not-converged", "no stable state was found on the supercells searched; try --supercell")
