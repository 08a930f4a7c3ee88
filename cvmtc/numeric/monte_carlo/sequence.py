"""A sequence of ever larger sizes, each aimed at the transition from what the smaller ones have shown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from cvmtc.arrays import TINY
from cvmtc.numeric.monte_carlo.batches import Batch
from cvmtc.numeric.monte_carlo.clusters import do_clusters_help
from cvmtc.numeric.monte_carlo.evidence import BARRIER, Evidence
from cvmtc.numeric.monte_carlo.geometry import Shape
from cvmtc.numeric.monte_carlo.order import RIVAL
from cvmtc.numeric.monte_carlo.pace import Pace
from cvmtc.numeric.monte_carlo.resources import Resources
from cvmtc.numeric.monte_carlo.shapes import MOST_SITES, can_be_round, fitted_to, flat_shapes, similar_shapes
from cvmtc.numeric.monte_carlo.sizes import Size
from cvmtc.numeric.monte_carlo.survey import Survey
from cvmtc.numeric.monte_carlo.windows import (
    SURVEY_ERROR,
    Window,
    moved_window,
    narrowed_window,
    next_window,
    window_around,
)

FIRST_BATCHES = 2
"""A new size starts with this many batches. The number of threads does not enter, so it changes no result."""
_FIRST_MOVES = 2
"""The moves in a step of the first size, whose autocorrelation time is not known yet."""
_ATTEMPTS = 6
"""The most runs of one size, to find its transition and to reach equilibrium."""
_CHANGES_OF_ORDER = 3
"""After this many changes, the wavevector is taken to drift with the size, and the specific heat is followed."""
_LEAST_GROWTH = 1.3
"""Each size has at least this many times the sites of the last."""


class SizeSequence:
    """The sizes that have been run, and what they show. `add` runs a larger one, and `extend` refines an old one."""

    def __init__(self, resources: Resources, survey: Survey, inherited: Sequence[Size] = ()) -> None:
        """`inherited` are sizes from a stored run of an earlier release, which join the evidence."""
        self.resources = resources
        self.survey = survey
        self.piece = survey.order.piece
        self.is_round = can_be_round(self.piece, survey.period)
        self.batches: dict[Size, Batch] = {}
        """The sizes, from the smallest up, each with its first batch."""
        self.two_phases: Size | None = None
        """The last run, if it showed two phases between which the replicas hardly pass."""
        self.obstacle: str | None = None
        """Why no larger size can be added, if that is so."""
        self.pace: Pace | None = None
        self._inherited = list(inherited)
        self._changes_of_order = 0
        self._clusters_help = do_clusters_help(self.piece, survey.pattern, survey.beta)
        self.evidence = self._evidence()

    def _evidence(self) -> Evidence:
        follows_order = self.survey.has_order and self.is_round and self._changes_of_order < _CHANGES_OF_ORDER
        sizes = sorted([*self._inherited, *self.batches], key=lambda size: size.sites)
        return Evidence(self.survey.order, follows_order, sizes)

    @property
    def next_shape(self) -> Shape:
        """The shape of the size that `add` would run."""
        largest = max((size.sites for size in self.batches), default=0)
        shapes = (similar_shapes if self.is_round else flat_shapes)(self.piece, self.survey.period)
        fitted = (fitted_to(self.survey.order, shape) if self.is_round else shape for shape in shapes)
        return next(shape for shape in fitted if self.piece.sites(shape) > _LEAST_GROWTH * largest)

    @property
    def cost_of_next(self) -> float:
        """The nominal seconds that `add` would take; infinite if there can be no larger size."""
        sites = self.piece.sites(self.next_shape)
        if self.obstacle or sites > MOST_SITES:
            return math.inf
        return FIRST_BATCHES * self.pace.at(sites, self._clusters_help).batch_seconds if self.pace else 0.0

    def extend(self, size: Size, more: int) -> None:
        """Run this many more batches of a size."""
        numbers = range(len(size.results), len(size.results) + more)
        results = self.resources.measure([replace(self.batches[size], number=number) for number in numbers])
        longer = replace(size, results=(*size.results, *results))
        self.batches = {longer if each is size else each: batch for each, batch in self.batches.items()}
        self.evidence = self._evidence()

    def add(self) -> None:
        """Run the next size until it is in equilibrium, covers the transition, and shows the expected order."""
        shape = self.next_shape
        window = self._next_window(self.piece.sites(shape))
        for _ in range(_ATTEMPTS):
            size, batch = self._run(shape, window)
            peak = self.evidence.pseudocritical_beta(size)
            if self._finds_another_order(size):
                break
            if self._shows_two_phases(size) and self.two_phases is None:
                self.two_phases = size
                if not size.is_settled:
                    break
            if size.is_settled and (peak.error < math.inf or self._covers_survey(window)):
                self.batches[size] = batch
                break
            if peak.error == math.inf:
                window = moved_window(size, peak.value)
                self.obstacle = "the transition moves too far from one size to the next"
            else:
                window = narrowed_window(size, peak.value)
                self.obstacle = "larger samples do not reach equilibrium in the time allowed"
            assert self.pace is not None
            cost = FIRST_BATCHES * self.pace.at(size.sites, self._clusters_help).batch_seconds
            if cost > self.resources.left or window[0] > self.survey.coldest:
                break
        self.evidence = self._evidence()

    def _run(self, shape: Shape, window: Window) -> tuple[Size, Batch]:
        """The first batches of a shape, as a size, and the settings with which more can be run."""
        sites = self.piece.sites(shape)
        pace = self.pace and self.pace.at(sites, self._clusters_help)
        batch = Batch(
            order=self.survey.order,
            follows_order=self.evidence.follows_order,
            shape=shape,
            window=window,
            moves=pace.moves if pace else _FIRST_MOVES,
            uses_clusters=pace.uses_clusters if pace else False,
            pattern=self.survey.pattern,
            seed=self.resources.seed,
            number=0,
        )
        results = self.resources.measure([replace(batch, number=number) for number in range(FIRST_BATCHES)])
        size = Size(shape, sites, window, tuple(results))
        self.pace = Pace.of(size, batch)
        self.obstacle = None
        return size, batch

    def _next_window(self, sites: int) -> Window:
        """The window for a new size: from the last size's peak, or else from the survey."""
        if self.batches and self.evidence.fit:
            last = list(self.batches)[-1]
            peak = self.evidence.pseudocritical_beta(last)
            if peak.error < math.inf:
                return next_window(last, peak.value, self.evidence.fit, sites)
        rounding = 1 / math.sqrt(max(self.survey.variance * sites, TINY))
        return window_around(self.survey.beta, rounding, SURVEY_ERROR * self.survey.beta)

    def _covers_survey(self, window: Window) -> bool:
        """Whether the window holds the survey's estimate. A size that has no peak in it is too small to have one."""
        margin = 2 * SURVEY_ERROR * self.survey.beta
        return window[0] < self.survey.beta - margin and self.survey.beta + margin < window[1]

    def _shows_two_phases(self, size: Size) -> bool:
        """Whether a size has a high barrier, or fails to settle once any barrier has been seen."""
        highest = max(each.barrier for each in (*self.batches, size))
        return size.barrier > BARRIER.first_order or (not size.is_settled and highest > BARRIER.single_peak)

    def _finds_another_order(self, size: Size) -> bool:
        """Whether another wave is clearly the stronger in every batch of a size. It is then followed from now on."""
        rival = min(size.results, key=lambda result: result.rivalry)
        if not self.evidence.follows_order or rival.rivalry < RIVAL:
            return False
        self._changes_of_order += 1
        order = self.survey.order.at(rival.peak)
        if order.period is None and self.survey.order.period is None:  # the smaller sizes were as near as they could be
            self.survey = replace(self.survey, order=order)
            return True
        period = order.period or (1,) * self.piece.rank
        self.survey = replace(self.survey, order=order, period=period, pattern=None, beta=sum(size.window) / 2)
        self.is_round = can_be_round(self.piece, period)
        self.batches, self._inherited, self.pace = {}, [], None
        return True
