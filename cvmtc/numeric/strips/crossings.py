"""The temperature at which two strips have the same scaled gap.

The scaled gap X is the width over the correlation length. It grows with the width in a disordered phase, falls in an
ordered one, and is the same for all widths at a critical point.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.failures import root_between
from cvmtc.numeric.strips.strip import SMALLEST_GAP, Strip

_ACCURACY = 1e-10
"""The relative accuracy of the beta of a crossing. The fits magnify its error up to a thousand times."""
_SHARE_OF_MOVE = 2e-5
"""While the crossings still move, it is enough to find each to this share of the last move."""
_PREDICTORS = 4
"""This many crossings predict the next."""
_SECANT_STEPS = 8
"""The most steps of the secant method. If it needs more, its guess was too poor."""
_LARGEST_CHANGE = 1.0
"""A step of the secant method changes ln X by at most this."""
_SMALLEST_CHANGE = 3e-5
"""A step of the secant method changes ln X by at least this, so that rounding error does not spoil the slope."""
_FIRST_STEP = 0.01
"""The first step in ln beta of the search for a change of sign. Each later step is twice the last."""
_LARGEST_STEP = 0.24
"""The largest step in ln beta, both of that search and of the secant method."""
_SLOPE_STEP = 1e-8
"""The step in ln beta that gives a first rough slope. It must be small enough to resolve a first-order transition."""
_CLOSED = 100 * SMALLEST_GAP
"""If the wide strip's gap is below this, the model counts as ordered, whatever the gap of the narrow one."""


class Crossing(NamedTuple):
    """Where a narrow strip and a wide one have the same scaled gap."""

    narrow: int
    """The width of the narrow strip, in columns."""
    wide: int
    """The width of the wide strip, in columns."""
    beta: float
    scaled_gap: float
    narrow_slope: float
    """-d ln X / d ln beta of the narrow strip."""
    wide_slope: float
    """-d ln X / d ln beta of the wide strip."""

    @property
    def width(self) -> float:
        """The geometric mean of the two widths."""
        return math.sqrt(self.narrow * self.wide)

    @property
    def thermal_exponent(self) -> float:
        """1 / nu: the slope grows as the width to this power. It is 2 at a first-order transition, or more."""
        return math.log(self.wide_slope / self.narrow_slope) / math.log(self.wide / self.narrow)


def find_crossing(
    narrow: Strip, wide: Strip, earlier: Sequence[Crossing], start: float, coldest: float
) -> Crossing | None:
    """The crossing that follows the earlier ones, or else the one nearest to the inverse temperature `start`.

    None if the wide strip has the larger scaled gap down to the inverse temperature `coldest`.
    """
    if earlier:
        start, last = _expected_beta(earlier), earlier[-1]
        growth = (wide.width / narrow.width) ** last.thermal_exponent
        slopes = np.array([last.wide_slope, growth * last.wide_slope])
        move = abs(last.beta / earlier[-2].beta - 1) if len(earlier) > 1 else 0.0
        if crossing := _by_secants(narrow, wide, start, slopes, max(_ACCURACY, _SHARE_OF_MOVE * move)):
            return crossing
    bracket = _bracket(narrow, wide, start, coldest)
    if bracket is None:
        return None
    beta = root_between(lambda beta: _excess(narrow, wide, beta), min(bracket), max(bracket), _ACCURACY)
    change = _log_gaps(narrow, wide, beta) - _log_gaps(narrow, wide, beta * math.exp(_SLOPE_STEP))
    return _by_secants(narrow, wide, beta, change / _SLOPE_STEP, _ACCURACY)


def _expected_beta(earlier: Sequence[Crossing]) -> float:
    """The predicted beta of the next crossing, from a polynomial in 1 / width^2 through the last few."""
    last = earlier[-_PREDICTORS:]
    step = last[-1].wide - last[-1].narrow
    widths = np.array([crossing.narrow for crossing in last] + [last[-1].wide]) + step / 2
    x = (widths[-1] / widths) ** 2
    expected = np.polyval(np.polyfit(x[:-1], [crossing.beta for crossing in last], len(last) - 1), x[-1])
    last_move = abs(last[-1].beta - last[-2].beta) if len(last) > 1 else 0.0
    return float(np.clip(expected, last[-1].beta - last_move, last[-1].beta + last_move))


def _by_secants(narrow: Strip, wide: Strip, beta: float, slopes: Array, accuracy: float) -> Crossing | None:
    """The secant method in ln beta, from a guess of the crossing and of both slopes. None if the guess is too poor."""
    log_gaps = _log_gaps(narrow, wide, beta)
    last_step = 0.0
    for _ in range(_SECANT_STEPS):
        if not 0 < slopes[0] < slopes[1]:
            return None
        step = (log_gaps[1] - log_gaps[0]) / (slopes[1] - slopes[0])
        # The error is about the slope times the distances of the last two points from the crossing.
        allowed = max(accuracy * slopes[1], _SMALLEST_CHANGE**2)
        if last_step and abs(step * (step + last_step)) * slopes[1] ** 2 < allowed:
            scaled_gap = math.exp(log_gaps[1] - slopes[1] * step)
            return Crossing(narrow.width, wide.width, beta * math.exp(step), scaled_gap, *slopes.tolist())
        change = np.clip(abs(step) * slopes[1], _SMALLEST_CHANGE, _LARGEST_CHANGE)
        last_step = math.copysign(min(change / slopes[1], _LARGEST_STEP), step)
        beta *= math.exp(last_step)
        before, log_gaps = log_gaps, _log_gaps(narrow, wide, beta)
        slopes = (before - log_gaps) / last_step
    return None


def _bracket(narrow: Strip, wide: Strip, beta: float, coldest: float) -> tuple[float, float] | None:
    """Two inverse temperatures with the crossing between them, found by cooling or heating."""
    is_disordered = _excess(narrow, wide, beta) > 0
    hottest, step = beta * beta / coldest, _FIRST_STEP
    while hottest <= beta <= coldest:
        last, beta = beta, beta * math.exp(step if is_disordered else -step)
        if (_excess(narrow, wide, beta) > 0) != is_disordered:
            return last, beta
        step = min(2 * step, _LARGEST_STEP)
    return None


def _excess(narrow: Strip, wide: Strip, beta: float) -> float:
    """ln (X of the wide strip / X of the narrow one): positive in the disordered phase."""
    ratio = wide.scaled_gap(beta) / narrow.scaled_gap(beta)
    return math.log(ratio) if wide.gaps[beta] > _CLOSED else -1.0


def _log_gaps(narrow: Strip, wide: Strip, beta: float) -> Array:
    """ln X of the narrow strip and of the wide one."""
    return np.log([narrow.scaled_gap(beta), wide.scaled_gap(beta)])
