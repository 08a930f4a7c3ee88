"""Which cluster answers at a composition: the one that the user named, or the best rung that can be afforded.

At a fixed composition a cluster has to search all orders by itself, so only the small rungs of the ladder can serve.
They are tried in turn, within a budget of work, and the first sound one answers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from cvmtc import progress
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.composition import check_binary
from cvmtc.lattices.problem import Problem
from cvmtc.numeric.work import Budget, OutOfWorkError
from cvmtc.phases.alloy.model import Alloy
from cvmtc.phases.alloy.onset import Onset
from cvmtc.phases.auto import AUTO, Ladder
from cvmtc.phases.diagram import Transition
from cvmtc.phases.evidence import is_refuted
from cvmtc.phases.labels import BOND_ORDERED
from cvmtc.phases.rung_solver import SEARCHED_MOMENTS, TOLERABLY_MISSED
from cvmtc.phases.search import LatticeSearch, cluster_names
from cvmtc.phases.trust import neutral_doubts
from cvmtc.regions.graph import TooLargeError
from cvmtc.regions.ladder import Rung, is_small
from cvmtc.regions.periodic import periodic_regions

_WORK = 7e6
"""The most work for all the rungs at one composition, in the units of `numeric.work`."""
_LEAST_WORK = 1e6
"""The work of a tetrahedron. Each rung leaves this much, so that a smaller one can still answer after it."""
_MOST_REGIONS = 150
"""The most regions in a cell. Every supercell sets each up anew, and with more that alone takes the time allowed."""


class _NoOrderError(NoAnswerError):
    """A cluster finds no transition, but is too small for that to be believed."""


@dataclass(frozen=True)
class Answer:
    """One cluster's transition at one composition, or its failure, with the doubts on it."""

    cluster: str
    onset: Onset | None
    """The search that gave the outcome; None if no cluster could be afforded."""
    outcome: Transition | NoAnswerError
    doubts: tuple[str, ...] = ()


class ClusterChoice:
    """The clusters for one alloy. Each is set up once, for all the compositions."""

    def __init__(self, problem: Problem, cluster: str | None, supercell: object = None, beta_max: float = 0.0) -> None:
        check_binary(problem.model)
        self._is_default = cluster is None or cluster.strip().lower() == AUTO
        self._picks_rungs = _picks_rungs(problem, cluster)
        self._search = LatticeSearch(problem, "pair" if self._picks_rungs else cluster, supercell, beta_max)
        self._alloys = {} if self._picks_rungs else {self._search.system.cluster: Alloy(self._search)}
        self._too_slow: set[str] = set()

    @property
    def name(self) -> str:
        """The cluster's name; `auto` if a rung is picked for each composition."""
        return AUTO if self._picks_rungs else self._search.system.cluster

    @property
    def any_search(self) -> LatticeSearch:
        """The search of one of the clusters, for what they all share: the net, and its scale of energy."""
        return self._search

    def answer(self, composition: float) -> Answer:
        """The transition at a composition, from the best rung or from the one cluster that serves for all."""
        return self._of_best_rung(composition) if self._picks_rungs else self._of_given_cluster(composition)

    def _of_given_cluster(self, composition: float) -> Answer:
        """The answer of the one cluster that serves for all compositions.

        If it is too small to find an order that is expected, a default cluster breaks down. One that the user named
        reports no transition, with a doubt.
        """
        ((name, alloy),) = self._alloys.items()
        onset = Onset(alloy, composition)
        try:
            transition = onset.transition()
            if self._is_default:
                _check_against_exact_solution(onset, transition)
            reason = None if transition.order else onset.why_order_is_expected()
        except NoAnswerError as error:
            return Answer(name, onset, error, self._doubts_of_given_cluster)
        if reason and self._is_default:
            return Answer(name, onset, _too_small(onset, reason))
        missed_order = (f"this cluster may be too small to find the order: {reason}",) if reason else ()
        return Answer(name, onset, transition, (*missed_order, *self._doubts_of_given_cluster))

    @cached_property
    def _doubts_of_given_cluster(self) -> tuple[str, ...]:
        with progress.silence():
            return tuple(neutral_doubts(self._search, "judged in zero field"))

    def _of_best_rung(self, composition: float) -> Answer:
        """The answer of the best sound rung that the budget allows; failing that, the first failure.

        Once a rung has found no order, smaller ones are skipped: an order that they found would be an artefact.
        """
        budget = Budget(_WORK)
        failures: list[Answer] = []
        fewest_moments = 0
        for rung in self._rungs:
            if rung.moments < fewest_moments or rung.name in self._too_slow or budget.left < _LEAST_WORK:
                continue
            progress.report(f"trying the cluster {rung.name}")
            granted = max(budget.left - _LEAST_WORK, _LEAST_WORK)
            try:
                with budget.spending(granted), progress.silence():
                    answer = self._of_rung(rung, composition)
            except (OutOfWorkError, TooLargeError):
                if granted > _WORK / 2:
                    self._too_slow.add(rung.name)
                continue
            if isinstance(answer.outcome, Transition):
                return replace(answer, doubts=_doubts_of_rung(rung))
            failures.append(answer)
            if isinstance(answer.outcome, _NoOrderError):
                fewest_moments = rung.moments + 1
        if failures:
            return failures[0]
        reason = "with so many couplings, no cluster can search all orders in a few seconds"
        return Answer(AUTO, None, NoAnswerError("not-converged", reason))

    def _of_rung(self, rung: Rung, composition: float) -> Answer:
        """The answer of one rung, which is a failure if the rung is not sound at this composition."""
        onset = Onset(self.alloy(rung.name), composition)
        later = self._rungs[self._rungs.index(rung) + 1 :]
        has_larger = any(other.moments > rung.moments and other.missed <= rung.missed for other in later)
        try:
            if has_larger and onset.disordered.mode is None and onset.has_negative_entropy:  # spare the work
                raise _too_small(onset, "the entropy of its disordered state turns negative")
            return Answer(rung.name, onset, _sound_transition(onset, rung, is_only_rung=len(self._rungs) == 1))
        except NoAnswerError as error:
            return Answer(rung.name, onset, error)

    def alloy(self, cluster: str) -> Alloy:
        """The alloy with this cluster, which is set up on first use."""
        if cluster not in self._alloys:
            self._alloys[cluster] = Alloy(self._search.with_cluster(cluster), is_brief=True)
        return self._alloys[cluster]

    @cached_property
    def _rungs(self) -> list[Rung]:
        """The rungs that can search all orders, the best first: by the couplings that they hold, and then by size.

        Among equals a small rung comes before a middling one, which takes ten times as long.
        """
        ladder = Ladder(self._search.problem.unbiased.net)
        is_slow = {}
        for rung in ladder.rungs:
            regions = periodic_regions(ladder.net, rung.name)
            if len(regions.regions) <= _MOST_REGIONS and (is_small(regions) or rung.moments <= SEARCHED_MOMENTS):
                is_slow[rung] = not is_small(regions)

        def rank(rung: Rung) -> tuple[float, bool, int, int]:
            return max(rung.missed, TOLERABLY_MISSED), is_slow[rung], -rung.sites, -rung.moments

        return sorted(is_slow, key=rank)


def _picks_rungs(problem: Problem, cluster: str | None) -> bool:
    """Whether the cluster is `auto`, for an alloy that may order. One that unmixes takes the rung of zero field."""
    if problem.source is None or problem.net.is_aligning or AUTO in dict(problem.source.clusters):
        return False
    return (cluster or cluster_names(problem)[0]).strip().lower() == AUTO


def _sound_transition(onset: Onset, rung: Rung, is_only_rung: bool) -> Transition:
    """The rung's transition, unless that or its absence is a known artefact of small clusters."""
    transition = onset.transition()
    _check_against_exact_solution(onset, transition)
    if transition.order is None:
        misses_couplings = rung.missed > 0 and not is_only_rung
        reason = "it holds some couplings only as pairs" if misses_couplings else onset.why_order_is_expected()
        if reason:
            raise _too_small(onset, reason)
    elif transition.order.phase == BOND_ORDERED:
        raise NoAnswerError("breakdown", f"{rung.name} orders the bonds alone, which is an artefact of small clusters")
    elif transition.kind == "continuous" and onset.has_negative_entropy:
        raise NoAnswerError("breakdown", f"the entropy of {rung.name} turns negative before it orders")
    return transition


def _check_against_exact_solution(onset: Onset, transition: Transition) -> None:
    """Raise a breakdown if the cluster finds an order that the exact solution does not have.

    That is known only on a planar lattice in zero field: for equal parts of two components that are alike.
    """
    if not onset.is_biased and onset.system.is_explicit and is_refuted(onset.alloy.net, transition):
        reason = f"the exact solution has no transition, so the order that {onset.system.cluster} finds is an artefact"
        raise NoAnswerError("breakdown", reason)


def _too_small(onset: Onset, reason: str) -> NoAnswerError:
    """The breakdown of a cluster that finds no order, though `reason` says to expect one."""
    coldest = 1 / onset.disordered.beta
    return _NoOrderError("breakdown", f"{onset.system.cluster} finds no order down to T = {coldest:.3g}, but {reason}")


def _doubts_of_rung(rung: Rung) -> tuple[str, ...]:
    """The notes on the accuracy of a rung that holds many couplings only as pairs."""
    if rung.name == "pair":
        return ("no cluster larger than a pair is both sound and quick here, and T_c may be off by 30% or more",)
    if rung.missed > TOLERABLY_MISSED:
        return (f"{rung.name} holds {rung.missed:.0%} of the couplings only as pairs, and T_c may be off by 10 to 30%",)
    return ()
