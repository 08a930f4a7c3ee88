"""Which ordered states a diagram tries. There are four answers, each a subclass of `Diagram`.

    KnownOrder    one pattern satisfies every bond, so no search is needed
    Search        every wave of the Brillouin zone, and the ground states of every small supercell
    BriefSearch   the same with fewer seeds and temperatures, for a small rung of the ladder
    Guided        only the order that a smaller rung found, for a large one

`diagram_for` picks among the first three.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.backbone import skeleton
from cvmtc.lattices.net import Net
from cvmtc.lattices.patterns import (
    Pattern,
    automatic_cells,
    avoiding_first_state,
    ground_states,
    unfrustrated_pattern,
    uniform_patterns,
    with_shorter_spins,
    without_reversed,
)
from cvmtc.lattices.supercell import Supercell, supercells
from cvmtc.lattices.waves import K_ACCURACY, as_fraction, fitting_near
from cvmtc.numeric.mean_field import mean_field
from cvmtc.numeric.periodic.stability import Mode, Probe
from cvmtc.numeric.periodic.system import System
from cvmtc.numeric.periodic.zone import ZoneProbe
from cvmtc.numeric.ties import ranked
from cvmtc.phases.diagram import CHECKPOINT_RATIO, Diagram, Transition
from cvmtc.phases.labels import INCOMMENSURATE, SHORT_PERIOD, order_of_mode, order_of_pattern
from cvmtc.phases.ordered import MAX_WAVE_SITES, TIED, Phase, distinct_phases
from cvmtc.regions.graph import TooLargeError

# Seeds from an unstable wave. Distances are in units of the reciprocal vectors.
_NEAR_WAVE = 0.05
"""A wave that fits a small supercell is tried if it is this close to the unstable one, which may lock into it."""
_NEAR_GIVEN_WAVE = 0.2
"""A wave that fits the user's supercell is tried up to this larger distance from the unstable one."""
_FINE_GRID = 55440
"""The points along each axis of the grid to which a wavevector is rounded. Every period up to twelve divides it."""

# What a brief search leaves out.
_BRIEF_COLDEST = 0.1
"""The temperature at which a brief search stops, in units of the weakest bond that holds the lattice together."""
_BRIEF_SEEDS = 3
"""The most ground states that a brief search grows: the lowest in energy."""
_BRIEF_EXCESS = 0.2
"""The most energy per site above the lowest, over T, of a seed that is grown. Entropy seldom makes up for more."""
_BRIEF_WAVES = 2
"""The most patterns of the unstable wave that a brief search grows."""
_BRIEF_START = 1.8
"""The multiple of mean field's beta_c from which a brief search looks for a first-order transition."""
_BRIEF_CHECKPOINTS = 4
"""The most temperatures at which a brief search looks for a first-order transition, if there is no instability."""

# The test that an ordered state does not fold back on warming.
_WELL_ORDERED = 0.5
"""The fraction of T_c at which the ordered state is grown. There it is close to its ground state."""
_BARELY_ORDERED = 0.97
"""The fraction of T_c up to which the ordered state must survive. Closer to T_c its equations turn singular."""


def needs_search(system: System, field: float) -> bool:
    """Whether the order must be searched for, on a lattice that has a Brillouin zone to search.

    If one pattern satisfies every bond, no other order can come before it, unless a field frustrates it.
    """
    if not system.is_explicit:
        return False
    return system.unfrustrated is None or bool(field and not system.lattice.is_aligning)


def diagram_for(system: System, field: float, supercell: Supercell | None = None, beta_max: float = 0.0) -> Diagram:
    """The diagram of a system in a field, with a search for the order if it needs one.

    `supercell` is one more period to search, and the disordered branch is followed at least to `beta_max`.
    """
    if needs_search(system, field):
        try:
            probe = ZoneProbe(system, system.equations())
            search = BriefSearch if system.is_rung else Search
            return search(system, field, probe, supercell, beta_max)
        except TooLargeError:
            if system.unfrustrated is None:
                raise
    return KnownOrder(system, field, system.unfrustrated or _checkerboard(system.lattice), beta_max)


def _checkerboard(net: Net) -> Pattern:
    """The order of a Potts antiferromagnet on two sublattices."""
    signs = unfrustrated_pattern(net.graph)
    assert signs is not None
    return avoiding_first_state(net, Pattern.of_states(net, signs.cell, 1 * (signs.moments[:, 0] < 0)))


def has_long_period(transition: Transition) -> bool:
    """Whether an order's period is so long that a large cluster should follow its wave and build no supercell."""
    return not transition.seeds or len(transition.seeds[0].cell) > SHORT_PERIOD


def _on_fine_grid(k: Array) -> Array:
    """A wavevector without its last digits, which are noise, and would decide between equally near waves."""
    return np.asarray(np.rint(k * _FINE_GRID) / _FINE_GRID)


def _small_cells(net: Net) -> list[Supercell]:
    """Every supercell that is searched by default."""
    return [cell for size in range(1, automatic_cells(net) + 1) for cell in supercells(net.dim, size)]


@lru_cache(maxsize=8)
def _ground_states(net: Net, given: Supercell | None) -> list[Pattern]:
    """The ground states, in any field, of the small supercells and a given one.

    With more than bilinear bonds, the uniform states are added, and the orders that entropy favours in a Potts model.
    """
    patterns = [*ground_states(net, _small_cells(net)), *ground_states(net, [given] if given else [])]
    if net.is_bilinear:
        return patterns
    entropic = [avoiding_first_state(net, pattern) for pattern in patterns] if net.is_potts else []
    return list(dict.fromkeys([*patterns, *entropic, *uniform_patterns(net)]))


def seeds_of(system: System) -> list[Pattern]:
    """Every pattern that may be a ground state in zero field."""
    if needs_search(system, 0.0):
        return _ground_states(system.lattice, None)
    return with_shorter_spins(system.lattice, system.unfrustrated or _checkerboard(system.lattice))


def ground_states_in_fields(system: System, supercell: Supercell | None) -> list[Pattern]:
    """Every pattern that may be a ground state in some field; if h and -h are alike, in some h > 0."""
    return _ground_states(system.lattice, supercell) if needs_search(system, 1.0) else seeds_of(system)


def _within_reach(net: Net, excess: dict[Pattern, float], beta: float) -> list[Pattern]:
    """The patterns that may be stable at this beta, given the energy per site of each above the lowest.

    With q states a site, entropy can make up for at most T ln q of energy. Under disorder all are kept, since these
    energies are those of the clean lattice.
    """
    if net.disorder:
        return list(excess)
    most = math.log(max(spin.states for spin in net.spins))
    return [pattern for pattern, energy in excess.items() if beta * energy <= most]


class KnownOrder(Diagram):
    """The diagram of a lattice on which one pattern satisfies every bond.

    That pattern competes only with its copies with shorter spins and, in a field, with the uniform states.
    """

    def __init__(self, system: System, field: float, pattern: Pattern, beta_max: float) -> None:
        super().__init__(system, field, Probe(system.equations(), system.equations_for(pattern)), beta_max)
        self.pattern = pattern
        uniform = uniform_patterns(system.lattice) if field else []
        self._excess = self.excess_energies([*seeds_of(system), *uniform])

    @property
    def searched(self) -> str:
        cell = "primitive" if len(self.pattern.cell) == 1 else "doubled"
        return f"the {cell} cell, whose order satisfies every bond"

    @property
    def _may_be_first_order(self) -> bool:
        return not self._has_only_bonds

    def unstable_pattern(self) -> Pattern:
        return self.pattern

    def _patterns(self, beta: float) -> list[Pattern]:
        return _within_reach(self.system.lattice, self._excess, beta)

    def _continuous(self) -> Transition:
        order = order_of_pattern(self.system, self.pattern.cell, self.pattern.moments)
        return Transition(self.disordered.beta, "continuous", order)

    @cached_property
    def order_folds_back(self) -> bool:
        beta = self.transition().beta
        if beta == math.inf:
            return False
        cold = self.ordered.physical(self._patterns(beta / _WELL_ORDERED), beta / _WELL_ORDERED)
        return not any(self.ordered.move(phase.state, beta / _BARELY_ORDERED) for phase in cold)


class Search(Diagram):
    """A diagram that tries every wave of the Brillouin zone, and the ground states of every small supercell."""

    _tests_ordered_states = True
    """Whether the ordered states too are tested against every wave."""

    def __init__(
        self, system: System, field: float, probe: Probe, supercell: Supercell | None, beta_max: float
    ) -> None:
        super().__init__(system, field, probe, beta_max, search_zone=self._tests_ordered_states)
        self.supercell = supercell

    @property
    def searched(self) -> str:
        cells = automatic_cells(self.system.lattice)
        automatic = f"all of up to {cells} cells" if cells > 1 else "the primitive cell"
        given = f"{self.supercell}, " if self.supercell else ""
        return f"{given}{automatic}, and those of unstable waves up to {MAX_WAVE_SITES} sites"

    @property
    def _may_be_first_order(self) -> bool:
        return True

    def _ground_states(self) -> list[Pattern]:
        return _ground_states(self.system.lattice, self.supercell)

    @cached_property
    def _excess(self) -> dict[Pattern, float]:
        """The energy per site of each seed above the lowest. The seeds of the unstable wave count as lowest."""
        return self.excess_energies(self._ground_states()) | dict.fromkeys(self._wave_seeds, 0.0)

    def _patterns(self, beta: float) -> list[Pattern]:
        return _within_reach(self.system.lattice, self._excess, beta)

    @cached_property
    def _wave_seeds(self) -> list[Pattern]:
        return self._find_wave_seeds()

    def _find_wave_seeds(self) -> list[Pattern]:
        """The patterns of the wave that ends the disordered branch."""
        branch = self.disordered
        return self._patterns_of(branch.mode, branch.beta) if branch.mode else []

    def _patterns_of(self, mode: Mode, beta: float) -> list[Pattern]:
        """The patterns of a wave of the disordered state, and of the nearest waves that fit the supercells."""
        assert mode.k is not None
        k = _on_fine_grid(mode.k)
        group, cells = self.system.regions.group, _small_cells(self.system.lattice)
        nearby = [] if self._fits_small_cell(mode) else fitting_near(group, cells, k, _NEAR_WAVE)
        if self.supercell:
            nearby += fitting_near(group, [self.supercell], k, _NEAR_GIVEN_WAVE)
        return self.ordered.descendants(Phase(self.disordered.at(beta)), mode, nearby)

    def _fits_small_cell(self, mode: Mode) -> bool:
        """Whether a mode's wave repeats within a supercell of the size that is searched by default."""
        return mode.k is not None and as_fraction(mode.k, automatic_cells(self.system.lattice), K_ACCURACY) is not None

    def unstable_pattern(self) -> Pattern | None:
        return next(iter(self._continuous().seeds), None)

    def _continuous(self) -> Transition:
        branch = self.disordered
        assert branch.mode is not None and isinstance(self.probe, ZoneProbe)
        seeds = self._wave_seeds if self._fits_small_cell(branch.mode) else []
        return Transition(branch.beta, "continuous", order_of_mode(self.system, self.probe, branch), seeds=tuple(seeds))

    def caveat(self, phase: Phase) -> str | None:
        if phase.pattern is None:
            return None
        if self.ordered.is_unchecked(phase):
            return "the supercell is too large to test this state against longer periods"
        order = self._outcome.order if isinstance(self._outcome, Transition) else None
        if order and order.phase == INCOMMENSURATE:
            return "the order that sets in is incommensurate; these states are the best of the periods searched"
        return None


class BriefSearch(Search):
    """The search of a rung, which must be quick: only the likeliest seeds and, with bonds alone, fewer temperatures."""

    def _coldest_beta(self) -> float:
        if not self._has_only_bonds or self.system.lattice.disorder:
            return super()._coldest_beta()
        return 1 / (_BRIEF_COLDEST * min(skeleton(self.system.lattice).strengths.values()))

    def _patterns(self, beta: float) -> list[Pattern]:
        """The few ground states of lowest energy, the smallest of equal ones first, and the seeds of the wave."""
        close = [pattern for pattern, excess in self._excess.items() if beta * excess <= _BRIEF_EXCESS]
        close.sort(key=lambda pattern: len(pattern.cell))
        close = ranked(close, lambda pattern: beta * self._excess[pattern], TIED)
        return list(dict.fromkeys([*close[:_BRIEF_SEEDS], *self._wave_seeds]))

    def _find_wave_seeds(self) -> list[Pattern]:
        """The patterns of the unstable wave; with only bonds, just the first few.

        If no wave of the spins goes unstable, mean field's is tried: it may set in at a first-order transition.
        """
        branch = self.disordered
        if not self._has_only_bonds:
            return super()._find_wave_seeds()
        if self.system.cluster != "pair" and (branch.mode is None or branch.mode.parity == "even"):
            guess = mean_field(self.system.lattice)
            patterns = self._patterns_of(Mode(0.0, "odd", _on_fine_grid(guess.k)), min(guess.beta, branch.beta))
        else:
            patterns = super()._find_wave_seeds()
        return without_reversed(self.system.lattice, patterns)[:_BRIEF_WAVES]

    def _first_order_range(self) -> tuple[float, float]:
        start, end = super()._first_order_range()
        if not self._has_only_bonds:  # with fields or other terms, an order may come and go again
            return start, end
        start = _BRIEF_START * mean_field(self.system.lattice).beta
        if self.disordered.mode is None:
            end = min(end, start * CHECKPOINT_RATIO**_BRIEF_CHECKPOINTS)
        return start, end

    def _lower_states(self, beta: float) -> list[Phase]:
        """The ordered states below the disordered one in free energy. Of tied states, the simplest stands for all."""
        return distinct_phases(super()._lower_states(beta))

    def _first_transition(self) -> Transition:
        failure = self.disordered.failure
        if failure and failure.status == "not-converged":
            raise failure  # its ordered states would be slow to grow, and a smaller rung can answer
        return super()._first_transition()


class Guided(BriefSearch):
    """The diagram of a large rung, which tries only the order that a smaller one found.

    The order is tried on its supercell or, if its period is long, as a wave.
    """

    _tests_ordered_states = False

    def __init__(
        self, system: System, field: float, guide: Transition, supercell: Supercell | None, beta_max: float
    ) -> None:
        assert guide.order is not None and guide.order.wavevector is not None
        self.order, self.seeds = guide.order, list(guide.seeds)
        self.follows_wave = has_long_period(guide)
        self._expects_first_order = guide.kind == "first-order"
        if self.follows_wave:
            k = np.array(system.lattice.vectors) @ guide.order.wavevector / (2 * np.pi)
            probe: Probe = ZoneProbe(system, system.equations(), around=k)
        else:
            probe = Probe(system.equations(), system.equations_for(guide.seeds[0]))
        super().__init__(system, field, probe, supercell, beta_max)

    @property
    def searched(self) -> str:
        if self.follows_wave:
            return "none for the transition, which follows the wave that smaller clusters find; below it, a few"
        return "only the supercell in which smaller clusters ordered"

    @property
    def _may_be_first_order(self) -> bool:
        return not self.follows_wave

    def _first_order_range(self) -> tuple[float, float]:
        """The range of beta in which a first-order transition is looked for.

        If the smaller rung's transition is continuous, one comparison just before the instability is enough.
        """
        start, end = super()._first_order_range()
        if self._has_only_bonds and self.disordered.mode and not self._expects_first_order:
            return end, end
        return start, end

    def _ground_states(self) -> list[Pattern]:
        return [pattern for pattern in super()._ground_states() if len(pattern.cell) <= SHORT_PERIOD]

    def _find_wave_seeds(self) -> list[Pattern]:
        return self.seeds

    def _lower_states(self, beta: float) -> list[Phase]:
        return self._below_disordered(self.seeds, beta)[:1]

    def _continuous(self) -> Transition:
        if self.follows_wave:
            return super()._continuous()
        return Transition(self.disordered.beta, "continuous", self.order)

    def caveat(self, phase: Phase) -> str | None:
        if phase.pattern and self.follows_wave:
            return "the order that sets in has a long period; these states are the best of the few periods tried"
        return None
