"""The hottest point at which an alloy of one composition is no longer one disordered phase.

The disordered alloy is cooled at its composition. At each temperature its free energy has a tangent, whose slope is the
field that holds that composition. A second phase precipitates once its own free energy touches that tangent: once, in
that field, it has the same ln Z. If none does before the disordered state turns unstable, the transition is continuous.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from cvmtc.errors import NoAnswerError
from cvmtc.lattices.connectivity import connected_dimension
from cvmtc.lattices.patterns import Pattern
from cvmtc.numeric.failures import root_between
from cvmtc.numeric.periodic.constrained import follow_at_magnetization
from cvmtc.numeric.periodic.equations import State
from cvmtc.numeric.periodic.zone import ZoneProbe
from cvmtc.numeric.ties import ranked
from cvmtc.phases.alloy.model import Alloy
from cvmtc.phases.diagram import Diagram, Transition
from cvmtc.phases.disordered import Disordered
from cvmtc.phases.evidence import NO_ENTROPY
from cvmtc.phases.labels import BOND_ORDERED, order_of_mode, order_of_pattern
from cvmtc.phases.ordered import TIED, OrderedStates, Phase, distinct_phases, has_too_much_entropy

_JUST_BELOW = (1.02, 1.1)
"""The order of a continuous transition is named at the first of these multiples of its beta at which it grows."""
_NEARLY = 0.99
"""The fraction of the disordered branch's last beta from which the orders of its unstable wave are always grown."""
_BESIDE = 0.05
"""The step in magnetization that tests for the top of a spinodal, as a fraction of the way to a pure component.

It is well beyond the resolution of a miscibility gap.
"""
_COLD_ENOUGH = 0.25
"""The fraction of the coldest beta beyond which it is no failure if rounding error ends the disordered branch."""
_BRIEF_SEEDS = 3
"""The number of ground states that a brief search grows: those of lowest grand potential."""
_ROUGH_BETA = 1e-3
"""The relative accuracy of the beta of zero entropy, at which a brief search ends."""
_AT_GROUND_STATE = 0.02
"""The largest difference from the ground states' energy per site, over T, of an alloy that has reached them."""


class _AtFixedComposition(Disordered):
    """The disordered state at a fixed magnetization. It goes on into a miscibility gap, as far as the spinodal."""

    _negligible = 1e-10
    """A margin up to this size counts as zero, since the equations are singular at the spinodal."""
    _has_hidden_symmetry = True

    def __init__(self, alloy: Alloy, magnetization: float) -> None:
        self.magnetization, self._spin = magnetization, alloy.spin
        super().__init__(alloy.system, 0.0, alloy.probe, alloy.coldest_beta)
        self.at = lru_cache(4)(self.at)  # type: ignore[method-assign]

    def _origin(self) -> State:
        sites = len(self.system.lattice.sites)
        return self.equations.pinned(np.full((sites, 1), math.atanh(self.magnetization / self._spin)))

    def _follow(self, state: State, beta: float) -> State:
        return follow_at_magnetization(state, beta, self.magnetization)


class Onset(Diagram):
    """The first transition on cooling an alloy of one composition.

    The ordered states are compared with the disordered one in the field that holds its composition.
    """

    def __init__(self, alloy: Alloy, composition: float) -> None:
        super().__init__(alloy.system, 0.0, alloy.probe, 0.0)
        self.alloy, self.magnetization, self.ordered = alloy, alloy.magnetization(composition), alloy.ordered
        self.is_biased = bool(self.magnetization) or not alloy.net.is_symmetric

    @property
    def searched(self) -> str:
        return "those of the ground states at every composition, and of unstable waves"

    @property
    def _may_be_first_order(self) -> bool:
        return self.is_biased or self.system.unfrustrated is None

    @cached_property
    def disordered(self) -> Disordered:
        if not self.is_biased:
            return Disordered(self.system, 0.0, self.probe, self.alloy.coldest_beta)
        branch = _AtFixedComposition(self.alloy, self.magnetization)
        is_cold_enough = branch.beta >= _COLD_ENOUGH * self.alloy.coldest_beta
        if is_cold_enough and branch.failure and branch.failure.status == "not-converged":
            branch.failure = None
        return branch

    def field_at(self, beta: float) -> float:
        """The slope of the tangent: the field that holds the composition."""
        state = self.disordered.at(beta)
        return state.equations.field_of(state.drive) if self.is_biased else 0.0

    def is_disordered_at(self, beta: float) -> bool:
        """Whether the alloy is known to be one disordered phase at this beta."""
        try:
            return beta <= min(self.transition().beta, self.disordered.beta)
        except NoAnswerError:
            return False

    @property
    def has_negative_entropy(self) -> bool:
        """Whether the disordered state's entropy is negative where its branch ends. Some order must then come first."""
        return self._entropy(self.disordered.beta) < -NO_ENTROPY

    def why_order_is_expected(self) -> str | None:
        """The reason, if any, to expect an order although the cluster finds no transition.

        An alloy that never orders must end, still disordered, among its ground states, with every coupling at work.
        """
        net, beta = self.alloy.net, self.disordered.beta
        if self.system.is_explicit and connected_dimension(net) < 2:
            return None
        if self.has_negative_entropy:
            return "the entropy of its disordered state turns negative"
        if beta * min(net.strengths.values()) < 1:
            return "the weakest couplings act only below that"
        observables = Phase(self.disordered.at(beta)).observables
        energy = (observables.entropy - observables.log_z) / beta + self.field_at(beta) * self.magnetization
        excess = beta * (energy - self.alloy.ground_states.energy_at(self.magnetization))
        if abs(excess) > _AT_GROUND_STATE:
            return f"its energy ends {'above' if excess > 0 else 'below'} that of the ground states"
        return None

    def _ordered_at(self, beta: float) -> OrderedStates:
        return self.alloy.in_field(self.field_at(beta))

    def _patterns(self, beta: float) -> list[Pattern]:
        alloy, field = self.alloy, self.field_at(beta)
        patterns = alloy.ground_states.within_reach(beta, field)
        if alloy.is_brief:
            potentials = alloy.ground_states.grand_potentials(field)
            patterns = ranked(patterns, lambda pattern: beta * potentials[pattern], TIED)[:_BRIEF_SEEDS]
        return [*patterns, *alloy.entropic_orders]

    def _first_order_range(self) -> tuple[float, float]:
        """The range of beta in which a first-order transition is looked for.

        A brief search ends where the disordered state runs out of entropy: a true order would have come by then.
        """
        start, end = super()._first_order_range()
        if self.alloy.is_brief and self.has_negative_entropy:
            end = min(end, root_between(self._entropy, 0.0, self.disordered.beta, _ROUGH_BETA))
        return start, end

    def _entropy(self, beta: float) -> float:
        """The entropy per site of the disordered state."""
        return float(Phase(self.disordered.at(beta)).observables.entropy)

    @cached_property
    def _wave_seeds(self) -> list[Pattern]:
        """The patterns of the wave that ends the disordered branch."""
        branch = self.disordered
        if branch.mode is None or not isinstance(self.probe, ZoneProbe):
            return []
        return self.ordered.descendants(Phase(branch.at(branch.beta)), branch.mode)

    def _lower_states(self, beta: float) -> list[Phase]:
        """The phases that lie below the tangent.

        Ground states are brought from their favourite fields, where all compositions share them. The orders of the
        unstable wave are grown only where something orders.
        """
        alloy, ordered, patterns = self.alloy, self._ordered_at(beta), self._patterns(beta)
        sources = [phase for _, phase in alloy.ordered_seeds(beta, patterns)]
        means = (float(pattern.moments.mean()) for pattern in patterns)
        pure_components = {round(mean) for mean in means if abs(mean) == 1}
        for sign in pure_components:
            sources.append(alloy.nearly_pure(beta, sign)[1])
        moved = [Phase(state, source.pattern) for source in sources if (state := ordered.move(source.state, beta))]
        rivals = [phase for phase in moved if not has_too_much_entropy(phase) and self._advantage(phase, beta) > 0]
        if rivals or beta > _NEARLY * self.disordered.beta:
            tried = {phase.state.equations for phase in moved}
            waves = [seed for seed in self._wave_seeds if self.system.equations_for(seed) not in tried]
            rivals += self._below_disordered(waves, beta)
        return distinct_phases(rivals)

    def unstable_pattern(self) -> Pattern | None:
        return next(iter(self._wave_seeds), self.system.unfrustrated)

    def _continuous(self) -> Transition:
        if isinstance(self.probe, ZoneProbe):
            order = order_of_mode(self.system, self.probe, self.disordered)
        else:
            pattern = self.system.unfrustrated
            assert pattern is not None
            order = order_of_pattern(self.system, pattern.cell, pattern.moments)
        transition = Transition(self.disordered.beta, "continuous", order)
        if self.is_biased and order.phase == "ferromagnetic" and not self._is_top_of_spinodal():
            raise NoAnswerError(
                "breakdown",
                f"the disordered state ends at T = {1 / transition.beta:.5g}, and no other takes over from it",
            )
        if order.phase == BOND_ORDERED:
            return replace(transition, note="an order of the bonds alone is usually an artefact of too small a cluster")
        with suppress(NoAnswerError):
            return replace(transition, new_phase=self._just_below(transition.beta))
        return transition

    def _is_top_of_spinodal(self) -> bool:
        """Whether the composition is at the top of the spinodal, where alone a miscibility gap opens continuously."""
        shifts = (sign * _BESIDE * (self.alloy.spin - abs(self.magnetization)) for sign in (1, -1))
        return all(
            _AtFixedComposition(self.alloy, self.magnetization + shift).beta > self.disordered.beta for shift in shifts
        )

    def _just_below(self, beta: float) -> Phase | None:
        """The ordered state just below a continuous transition; None if none grows.

        It has to be grown, since a wave does not fix the order: B32 and D0_3 share theirs.
        """
        seeds = self._wave_seeds or list(filter(None, [self.system.unfrustrated]))
        ordered = self._ordered_at(beta)
        grown = (phase for ratio in _JUST_BELOW for phase in ordered.physical(seeds, ratio * beta))
        return next((phase for phase in grown if self.order_of(phase).wavevector), None)
