"""Strips of one direction and of ever greater width, with the crossing of each with the next."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from cvmtc.errors import NoAnswerError
from cvmtc.numeric.strips.crossings import Crossing, find_crossing
from cvmtc.numeric.strips.elimination import elimination_of
from cvmtc.numeric.strips.exponents import Exponents
from cvmtc.numeric.strips.machine import Machine
from cvmtc.numeric.strips.refusals import MergedGapsError
from cvmtc.numeric.strips.rows import Rows
from cvmtc.numeric.strips.strip import Strip, memory_needed

FEWEST_CROSSINGS = 3
"""The fewest crossings that give an answer. With fewer, nothing shows whether they settle."""
MEMORY_LIMIT = 1.7e9
"""The most memory for the strips, in bytes. With the rest of the program that stays under 2 GB."""
_FEWEST_STATES = 16
"""The fewest states of the narrowest strip. One with fewer says little about the plane."""
_PRODUCTS = 45
"""About this many products with each of two transfer matrices find their crossing, once earlier ones predict it."""
_FARTHEST_MOVE = 1.4
"""A crossing is sought within this factor of the last one's beta."""
_ZIGZAG = 0.03
"""If ln X at the crossings goes up and down by more than this, the order does not fit all the widths."""
_SMALLEST_SCALED_GAP = 2e-6
"""Below this scaled gap, rounding spoils its slope. At a first-order transition it falls exponentially with width."""
_SAME_GAP = 0.1
"""Two scaled gaps have merged where their ratio is within this power of the widths' ratio."""
_MERGED_RANGE = 1.5
"""Two scaled gaps must be merged over this ratio of temperatures to rule out one sharp transition."""
_ASPECT_STRIPS = 3
"""The aspect is extrapolated from this many widths."""
_ASPECT_SHARE = 1e-3
"""A strip is used for the aspect if one product takes under this share of the work so far. It needs about a hundred."""
_ASPECT_SETTLED = 0.15
"""A measured aspect is used if it is within this fraction of its limit."""


@dataclass(frozen=True)
class Shape:
    """The direction of the strips, and the step from one width to the next."""

    rows: Rows
    period: int
    """The step from one width to the next, in columns. An order of this period fits around every strip."""
    aspect: float | None
    """The aspect that symmetry fixes, from `Layer.aspect`; None if it has to be measured."""

    @property
    def narrowest(self) -> int:
        """The width of the first strip, in columns."""
        least = max(2, self.rows.reach, math.log2(_FEWEST_STATES) / math.log2(self.rows.column_states))
        return self.period * math.ceil(least / self.period)

    def widths_within(self, budget: float) -> Iterator[int]:
        """The widths whose crossings can be found with about this much work, and within the limit on memory."""
        width = self.narrowest
        while self.rows.column_states**width < MEMORY_LIMIT:
            budget -= _PRODUCTS * elimination_of(self.rows, width).work
            if budget < 0 or memory_needed(self.rows, width, self.period) > MEMORY_LIMIT:
                return
            yield width
            width += self.period

    def has_enough_widths(self, budget: float) -> bool:
        """Whether the budget allows enough widths for `FEWEST_CROSSINGS` crossings."""
        return next(islice(self.widths_within(budget), FEWEST_CROSSINGS, None), None) is not None


class StripSequence:
    """The strips of one shape so far. The first crossing is sought from beta = `start` to `coldest`."""

    def __init__(self, shape: Shape, start: float, coldest: float, machine: Machine) -> None:
        self.shape = shape
        self.strips = [Strip(shape.rows, shape.narrowest, shape.period, machine)]
        self.crossings: list[Crossing] = []
        """The crossings of successive strips, with none missing between them."""
        self.spent = 0.0
        """The work that the crossings have taken, in multiplications."""
        self._start, self._coldest, self._machine = start, coldest, machine
        self._products = float(_PRODUCTS)
        """The number of products with each transfer matrix that the last crossing took."""
        self._aspects: dict[int, float] = {}
        """The measured aspect of each width."""

    @property
    def is_broken(self) -> bool:
        """Whether two strips did not cross, or the crossings zigzag. The narrowest pair need not cross."""
        if not self.crossings:
            return len(self.strips) > 2
        steps = np.diff(np.log([crossing.scaled_gap for crossing in self.crossings]))
        zigzags = any(a * b < 0 and min(abs(a), abs(b)) > _ZIGZAG for a, b in pairwise(steps))
        return zigzags or self.crossings[-1].wide < self.strips[-1].width

    @property
    def merged_below(self) -> float | None:
        """The temperature below which the gaps of the two widest strips merge; None if they do not."""
        narrow, wide = self.strips[-2:]
        betas = sorted(narrow.gaps.keys() & wide.gaps.keys())
        allowed = _SAME_GAP * math.log(wide.width / narrow.width)
        merged = [beta for beta in betas if abs(math.log(wide.scaled_gap(beta) / narrow.scaled_gap(beta))) < allowed]
        return 1 / merged[0] if merged and merged[-1] > _MERGED_RANGE * merged[0] else None

    @property
    def next_cost(self) -> float:
        """The work that the next crossing will take; infinite if it is past the limits of memory or of rounding."""
        rows, period, widest = self.shape.rows, self.shape.period, self.strips[-1]
        if memory_needed(rows, widest.width + period, period) > MEMORY_LIMIT:
            return math.inf
        if len(self.crossings) > 1:
            before, last = (crossing.scaled_gap for crossing in self.crossings[-2:])
            if last * last / before < _SMALLEST_SCALED_GAP:
                return math.inf
        return self._products * (widest.work + elimination_of(rows, widest.width + period).work)

    def widen(self) -> None:
        """Add the next strip, and its crossing with the last."""
        narrow, spent_before = self.strips[-1], self._machine.spent
        wide = Strip(self.shape.rows, narrow.width + self.shape.period, self.shape.period, self._machine)
        start = self.crossings[-1].beta if self.crossings else self._start
        coldest = start * _FARTHEST_MOVE if self.crossings else self._coldest
        try:
            crossing = find_crossing(narrow, wide, self.crossings, start, coldest)
        except NoAnswerError:  # too cold for the eigenvalues to be found
            crossing = None
        cost = self._machine.spent - spent_before
        if self.crossings:
            self._products = cost / (narrow.work + wide.work)
        self.spent += cost
        self.strips.append(wide)
        if crossing:
            self.crossings.append(crossing)
        if len(self.crossings) > 1 and Exponents.of(self.crossings, None).have_merged:
            raise MergedGapsError(1 / self.crossings[-1].beta)

    def exponents(self) -> Exponents:
        """The exponents that the crossings so far give."""
        return Exponents.of(self.crossings, self.shape.aspect or self._measured_aspect())

    def _measured_aspect(self) -> float | None:
        """The aspect, extrapolated to infinite width; None if it cannot be measured or has not settled.

        The lowest state that moves around the strip has a scaled gap that is larger by 2 pi times the aspect.
        """
        pairs = list(zip(self.strips[-len(self.crossings) :], self.crossings, strict=True))
        cheap = sum(strip.work <= _ASPECT_SHARE * self.spent for strip, _ in pairs)
        chosen = pairs[: max(cheap, min(_ASPECT_STRIPS, len(pairs) - 1))][-_ASPECT_STRIPS:]
        try:
            aspects = [self._aspect_of(strip, crossing.beta) for strip, crossing in chosen]
        except NoAnswerError:
            return None
        inverse_squares = [strip.width**-2.0 for strip, _ in chosen]
        limit = float(np.polyfit(inverse_squares, aspects, len(chosen) - 1)[-1])
        return limit if abs(aspects[-1] - limit) < _ASPECT_SETTLED * limit else None

    def _aspect_of(self, strip: Strip, beta: float) -> float:
        """The aspect as one strip measures it, at the beta of its crossing."""
        if strip.width not in self._aspects:
            moving = strip.width * strip.gap_with_momentum(beta, 1)
            self._aspects[strip.width] = (moving - strip.scaled_gap(beta)) / (2 * math.pi)
        return self._aspects[strip.width]
