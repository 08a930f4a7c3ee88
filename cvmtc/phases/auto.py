"""`--cluster auto`: picking the best sound rung of a ladder.

The principle is that the loops which a cluster leaves out raise its T_c. So a rung gives way to one that holds more of
the loops and is *colder*, that is, has a lower T_c.

1. Pick a first rung. Without frustration every loop raises T_c, so it is the coldest of the ladder. With frustration a
   rung can be cold because it leaves out competing bonds, so it is the largest rung that holds them.
2. Of the rungs that hold clearly more loops, take the sound one that holds most, if it is colder.
3. With frustration, solve a few small rungs as cross-checks, which `trust` compares with the result.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import dropwhile, islice

from cvmtc.numeric.ties import ranked
from cvmtc.phases.more_loops import rungs_with_more_loops
from cvmtc.phases.rung_solver import RungSolver, SoundRung
from cvmtc.regions.ladder import Rung, ladder

AUTO = "auto"
_MORE_LOOPS = 0.02
"""A rung is worth trying instead of another if it holds this much more of the loops' total weight."""
_CROSS_CHECKS = 2
"""The number of small rungs that the best one is compared with under frustration. Three values of T_c show a trend."""
_TIED = 1e-9
"""Rungs whose beta_c agree to this fraction are the same approximation."""

# A first-order transition that is too weak to believe.
_WEAKLY_FIRST_ORDER = 0.002
"""A first-order transition within this fraction of beta of the instability is too weak for a cluster to resolve."""
_CLOSE = 0.05
"""A rung with a continuous transition replaces a weakly first-order one if their beta_c agree to this fraction."""

# Parts of the ladder's budget, in the units of `numeric.work`.
_WORK_TO_IMPROVE = 5e6
"""The work for the rungs that hold more loops than the first one: a few seconds."""
_WORK_TO_CROSS_CHECK = 2.5e6
"""The work for the cross-checks, which mostly decide only a note."""


class Ladder(RungSolver):
    """The choice among the rungs of one net."""

    _added: Sequence[Rung] = ()
    """The rungs that `best` ranked, some of which may lie beyond the ladder."""

    @property
    def rungs(self) -> tuple[Rung, ...]:
        """The rungs of the ladder, and any that `best` found beyond them."""
        return tuple(dict.fromkeys([*ladder(self._core), *self._added]))

    @cached_property
    def _compared_on(self) -> Ladder:
        """The ladder on which rungs are compared: the core's, if that is not frustrated or if there is disorder."""
        is_on_core = self._core != self.net and (self._core.is_aligning or self.net.disorder)
        return Ladder(self._core) if is_on_core else self

    @cached_property
    def _ranking(self) -> list[SoundRung]:
        """The best sound rung first, and then those that it was preferred to."""
        return self._unfrustrated_ranking() if self._core.is_aligning else self._frustrated_ranking()

    def _unfrustrated_ranking(self) -> list[SoundRung]:
        """The sound rungs of a net without frustration, the lowest T_c first.

        Rungs at the top whose ordered state folds back are dropped. One beyond the ladder may then take their place
        if it merely holds no fewer loops than the next.
        """
        rungs = ladder(self._core)
        coldest_first = ranked(self._sound(rungs), lambda solved: -math.log(solved.transition.beta), _TIED)
        ranking = list(dropwhile(self._order_folds_back, coldest_first)) or coldest_first
        more_loops = _MORE_LOOPS if ranking == coldest_first else 0.0
        return self._with_improvement(ranking, more_loops, besides=rungs)

    def _frustrated_ranking(self) -> list[SoundRung]:
        """The best sound rungs of a frustrated net: the largest, after any improvement on it.

        If the first has only a weakly first-order transition, and the next a continuous one close by, the next leads.
        """
        guide = self._guide_rung  # it is solved first, so that its work is not charged to a large rung
        first = next(self._sound(self._largest_first), None) or guide
        ranking = self._with_improvement([first] if first else [], _MORE_LOOPS)
        if ranking and self._is_weakly_first_order(ranking[0]):
            others = [solved for solved in [*ranking, *self._cross_checks] if solved != ranking[0]]
            if others and _is_continuous_and_close(others[0], ranking[0]):
                return list(dict.fromkeys([others[0], *ranking]))
        return ranking

    def _with_improvement(
        self, ranking: list[SoundRung], more_loops: float, besides: Sequence[Rung] = ()
    ) -> list[SoundRung]:
        """The ranking, with a better rung in front if there is one.

        That is the sound rung with the most loops, if it holds `more_loops` more of their weight than the present
        best, and is colder. The rungs `besides` are not tried.
        """
        start = ranking[0].rung if ranking else ladder(self._core)[0]
        candidates = (rung for rung in rungs_with_more_loops(self._core, start, more_loops) if rung not in besides)
        candidate = next(self._sound(candidates, _WORK_TO_IMPROVE), None)
        if candidate is None:
            return ranking
        if ranking and candidate.transition.beta <= ranking[0].transition.beta * (1 + _TIED):
            return ranking
        return [candidate, *ranking]

    def _order_folds_back(self, solved: SoundRung) -> bool:
        """Whether a rung's ordered state ends on warming, short of its transition. It is not tested under disorder."""
        return not self.net.disorder and self.diagram(solved.rung.name).order_folds_back

    def _is_weakly_first_order(self, solved: SoundRung) -> bool:
        """Whether a rung's transition is first-order, but barely ahead of the disordered state's instability."""
        if solved.transition.kind != "first-order":
            return False
        instability = self.diagram(solved.rung.name).disordered.beta
        return solved.transition.beta > (1 - _WEAKLY_FIRST_ORDER) * instability

    @cached_property
    def _cross_checks(self) -> list[SoundRung]:
        """The best small rungs above pairs, which each search for their own order. Only frustration calls for them."""
        if self._core.is_aligning:
            return []
        small = (rung for rung in self._largest_first if self._is_small(rung.name) and rung.name != "pair")
        return list(islice(self._sound(small, _WORK_TO_CROSS_CHECK), _CROSS_CHECKS))

    @cached_property
    def compared(self) -> list[SoundRung]:
        """The sound rungs that were compared, the best first. Without frustration, or with disorder, on the core."""
        return list(dict.fromkeys([*self._compared_on._ranking, *self._compared_on._cross_checks]))

    def _preferred(self) -> Iterator[Rung]:
        """Every rung, the best first. Some come twice. The cross-checks are solved only if they are reached."""
        self._added = [solved.rung for solved in self._compared_on._ranking]
        yield from self._added
        yield from (solved.rung for solved in self.compared)
        yield from self._largest_first

    @cached_property
    def best(self) -> str:
        """The name of the best rung that is sound on the net itself.

        One whose ordered state folds back is taken only for want of another, and pairs for want of any.
        """
        folding = []
        for solved in self._sound(self._preferred()):
            if not self._order_folds_back(solved):
                return solved.rung.name
            folding.append(solved.rung.name)
        return folding[0] if folding else "pair"

    @cached_property
    def best_small(self) -> str:
        """The name of the best rung that is small enough to search for its own order."""
        small = (solved.rung.name for solved in self.compared if self._is_small(solved.rung.name))
        return next(small, self._guide_rung.rung.name if self._guide_rung else "pair")


def _is_continuous_and_close(other: SoundRung, first_order: SoundRung) -> bool:
    """Whether `other` has a continuous transition at nearly the beta of `first_order`."""
    gap = other.transition.beta / first_order.transition.beta - 1
    return other.transition.kind == "continuous" and abs(gap) < _CLOSE
