"""Solving the rungs of a ladder within a budget of work, and telling which of them are sound.

A rung is *sound* if it has an answer, and that is not a known artefact of small clusters; see `_sound_transition`.

On a frustrated lattice the order must be searched for, over all waves and many supercells. Only small rungs can afford
that. The best sound one of those is the *guide*, and a larger rung tries only the order that the guide finds. If there
is no guide, it tries the wave that orders first in mean field.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from cvmtc import progress
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.backbone import backbone
from cvmtc.lattices.cells import primitive, same_supercell
from cvmtc.lattices.net import Net
from cvmtc.lattices.patterns import unfrustrated_pattern
from cvmtc.lattices.supercell import Supercell
from cvmtc.numeric.mean_field import mean_field
from cvmtc.numeric.periodic.system import System
from cvmtc.numeric.work import Budget, OutOfWorkError, uncounted
from cvmtc.phases.candidates import Guided, diagram_for, has_long_period, needs_search
from cvmtc.phases.diagram import Diagram, Transition
from cvmtc.phases.evidence import has_negative_entropy_at_instability, why_order_is_expected
from cvmtc.phases.labels import BOND_ORDERED, order_of_wave
from cvmtc.regions.graph import TooLargeError
from cvmtc.regions.ladder import Rung, is_quick_under_disorder, is_small, ladder, shared_moments
from cvmtc.regions.periodic import periodic_regions

SEARCHED_MOMENTS = 70
"""The most shared moments in a cell with which a rung that has no guide can afford to search for its order."""
_FOLLOWED_MOMENTS = 400
"""The most shared moments in a cell with which a rung can follow a wave of long period in a second or two."""
TOLERABLY_MISSED = 0.05
"""The part of the sum of |J| that a rung may leave as pairs and still be ranked by its size alone.

Bonds that are left as pairs act like a mean field, which matters less than the size if they are weak.
"""
_WEAK_FIELD = 0.1
"""The fraction of the local field up to which a large rung keeps following the long wave of zero field.

The guide is not asked in such a field, since a small rung locks into a short period much too soon.
"""
_WORK = 14e6
"""The most work for all the rungs of a ladder, in the units of `numeric.work`."""
_SHARE_OF_ONE_RUNG = 0.75
"""The part of the remaining work that one rung may use, so that a smaller one can still answer after it."""


@dataclass(frozen=True)
class SoundRung:
    """A sound rung, with its transition in zero field."""

    rung: Rung
    transition: Transition


class RungSolver:
    """The rungs of one net, each solved when it is first asked for."""

    def __init__(self, net: Net, supercell: Supercell | None = None, is_choosing: bool = True) -> None:
        """`is_choosing` is false if the user named the rung, which may then take as long as its own search needs."""
        self._is_choosing = is_choosing
        self.net = primitive(replace(net, clusters=()))
        self.supercell = supercell and same_supercell(supercell, net, self.net)
        self._systems: dict[str, System] = {}
        self._zero_field: dict[str, Diagram] = {}
        self._solved: dict[str, SoundRung | None] = {}
        """The rungs that were tried; None for those that are unsound or too slow."""
        self._budget = Budget(_WORK)
        self.bond_ordered_rung: str | None = None
        """The first rung that was found to order the bonds and not the spins."""

    @cached_property
    def _core(self) -> Net:
        """The net whose ladder this is: the backbone without disorder, as a ferromagnet if it is not frustrated."""
        core = backbone(replace(self.net, disorder=None))
        return primitive(core.as_ferromagnet()) if unfrustrated_pattern(core) else core

    def system(self, name: str) -> System:
        """The rung of this name, on the net itself."""
        if name not in self._systems:
            regions = periodic_regions(self.net, name)
            self._systems[name] = System(regions, self.net.name, self.net.dim, is_rung=True)
        return self._systems[name]

    def diagram(self, name: str, field: float = 0.0, beta_max: float = 0.0) -> Diagram:
        """A rung's diagram in a field, with the disordered branch followed at least to `beta_max`."""
        known = None if field else self._zero_field.get(name)
        if known and beta_max <= known.limit:
            return known
        diagram = self._new_diagram(name, field, beta_max)
        if not field:
            self._zero_field.setdefault(name, diagram)
        return diagram

    def _new_diagram(self, name: str, field: float, beta_max: float) -> Diagram:
        """A new diagram of a rung, which tries the guide's order or else searches for one.

        If there is no guide and the rung is too large to search, it tries the order of mean field.
        """
        system, assumed = self.system(name), self._assumed_transition(name, field)
        if assumed is not None:
            return Guided(system, field, assumed, self.supercell, beta_max)
        try:
            return diagram_for(system, field, self.supercell, beta_max)
        except TooLargeError:
            if self._guide_rung or not self.net.is_ising:
                raise
            return Guided(system, field, _mean_field_guide(system), self.supercell, beta_max)

    def _is_small(self, name: str) -> bool:
        return is_small(self.system(name).regions)

    def is_quick(self, name: str) -> bool:
        """Whether a rung needs no search for its order, or can afford one."""
        system = self.system(name)
        if self.net.disorder and not is_quick_under_disorder(system.regions):
            return False
        if not needs_search(system, 0.0) or self._is_small(name):
            return True
        guide, moments = self._assumed_transition(name, 0.0), shared_moments(system.regions)
        if guide is None:
            return moments <= SEARCHED_MOMENTS
        return not has_long_period(guide) or moments <= _FOLLOWED_MOMENTS

    @cached_property
    def _guide_rung(self) -> SoundRung | None:
        """The best sound rung of the small ones, which search for their own order."""
        small = (rung for rung in self._largest_first if self._is_small(rung.name))
        return next(self._sound(small), None)

    def guiding_diagram(self) -> Diagram:
        """The guide's diagram in zero field. Only for a ladder whose large rung took its order from a guide."""
        assert self._guide_rung is not None
        return self.diagram(self._guide_rung.rung.name)

    def _assumed_transition(self, name: str, field: float) -> Transition | None:
        """The transition whose order a rung assumes; None if it searches by itself."""
        system = self.system(name)
        if not needs_search(system, field) or self._is_small(name):
            return None
        if self._guide_rung:
            return self._guiding_transition(self._guide_rung, field)
        is_slow_to_search = self._is_choosing and shared_moments(system.regions) > SEARCHED_MOMENTS
        return _mean_field_guide(system) if is_slow_to_search and self.net.is_ising and not field else None

    def _guiding_transition(self, guide: SoundRung, field: float) -> Transition | None:
        """The guide's transition in a field, if it has an order of the spins to pass on."""
        if field and self.system("pair").unfrustrated:
            return None
        is_weak = abs(field) < _WEAK_FIELD * self.net.local_field
        if is_weak and _orders_spins(guide.transition) and has_long_period(guide.transition):
            return guide.transition
        try:
            transition = self.diagram(guide.rung.name, field).transition()
        except NoAnswerError:
            return None
        return transition if _orders_spins(transition) else None

    def _sound(self, rungs: Iterable[Rung], most_work: float = _WORK) -> Iterator[SoundRung]:
        """The sound ones among these rungs, solved in turn until `most_work` is spent."""
        reserve = max(self._budget.left - most_work, 0.0)
        for rung in rungs:
            if rung.name not in self._solved:
                self._solved[rung.name] = self._solve(rung, _SHARE_OF_ONE_RUNG * (self._budget.left - reserve))
            if solved := self._solved[rung.name]:
                yield solved

    def _solve(self, rung: Rung, most_work: float) -> SoundRung | None:
        """A rung with its transition; None if it is unsound, or takes more than `most_work`. Pairs have no limit."""
        try:
            with uncounted() if rung.name == "pair" else self._budget.spending(most_work):
                transition = self._sound_transition(rung.name)
        except OutOfWorkError:
            return None
        return SoundRung(rung, transition) if transition else None

    def _sound_transition(self, name: str) -> Transition | None:
        """A rung's transition in zero field; None if the rung is too slow, fails, or is unsound."""
        try:
            if not self.is_quick(name):
                return None
            progress.report(f"trying the cluster {name}")
            with progress.silence():
                diagram = self.diagram(name)
                transition = diagram.transition()
                if transition.order is None:  # unsound if it misses a likely order
                    return None if why_order_is_expected(diagram, self.bond_ordered_rung) else transition
                if transition.order.phase == BOND_ORDERED:  # an artefact of small clusters
                    self.bond_ordered_rung = self.bond_ordered_rung or name
                    return None
                return None if has_negative_entropy_at_instability(diagram) else transition
        except (NoAnswerError, TooLargeError):
            return None

    @cached_property
    def _largest_first(self) -> list[Rung]:
        """The rungs that hold nearly every bond, the largest first; then the rest, by how much they miss."""
        rungs = ladder(self._core)
        return sorted(rungs, key=lambda rung: (max(rung.missed, TOLERABLY_MISSED), -rung.sites, -rung.moments))


def _orders_spins(transition: Transition) -> bool:
    """Whether a transition breaks a symmetry by an order of the spins."""
    return (
        transition.order is not None
        and transition.order.wavevector is not None
        and transition.order.phase != BOND_ORDERED
    )


def _mean_field_guide(system: System) -> Transition:
    """The transition to the wave that orders first in mean field, for a ladder that has no guide."""
    wave = mean_field(system.lattice)
    return Transition(wave.beta, "continuous", order_of_wave(system, wave.k, wave.amplitudes))
