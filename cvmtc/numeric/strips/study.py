"""The transition of one layer: a survey of narrow strips, then wider ones until the goal or the budget is reached."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvmtc import progress
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.failures import numerical_failures
from cvmtc.numeric.jit import Workers
from cvmtc.numeric.strips.crossings import Crossing
from cvmtc.numeric.strips.exponents import Exponents
from cvmtc.numeric.strips.layer import Layer
from cvmtc.numeric.strips.limit import Limit, extrapolated
from cvmtc.numeric.strips.machine import Machine
from cvmtc.numeric.strips.refusals import MergedGapsError, NoCrossingError, StripsError
from cvmtc.numeric.strips.sequence import FEWEST_CROSSINGS, Shape, StripSequence
from cvmtc.numeric.strips.survey import LONGEST_PERIOD, Guide, Survey, shapes_of
from cvmtc.numeric.work import OutOfWorkError

_OVERRUN = 1.5
"""A crossing that takes longer than foreseen is broken off at this multiple of the budget."""
_SURE_CROSSINGS = 5
"""With fewer crossings than this, a small uncertainty may be luck, and is no reason to stop."""
_FIRST_LOOK = 0.15
"""This share of the budget is always spent."""
_GAIN = 8.0
"""After the first look, the rest of the budget shrinks the uncertainty by at most about this factor."""
_CLEARLY_BETTER = 2.0
"""If the first direction leaves the kind open, the second is taken if its uncertainty is this many times smaller."""
_ROUGHEST = 1e-2
"""The largest relative uncertainty of an answer. Beyond it the crossings have not settled, and it means little."""
_ROUGHEST_OF_UNKNOWN_KIND = 3e-3
"""The largest relative uncertainty of an answer whose exponents leave the kind of transition open."""
_CURVES = 5
"""The most widths whose curves of the scaled gap are computed for a plot."""
_CURVE_POINTS = 7
"""The number of temperatures on each curve."""
_CURVE_SHARE = 2e-4
"""One product on the widest strip whose curve is drawn may take this share of the work so far."""
_CURVE_RANGE = 0.4
"""The change of ln X from the middle of the widest strip's curve to either end."""


@dataclass(frozen=True)
class Effort:
    """How accurate a study should be, and how much work it may do."""

    goal: float
    """The relative uncertainty at which to stop."""
    budget: float
    """The work that may be done, in multiplications."""
    extended_budget: float
    """The work that may be done if the goal is not reached within `budget`."""
    threads: int = 1
    useless_above: float = math.inf
    """The largest relative uncertainty that is of use. The work ends as soon as this is out of reach."""


class GapCurve(NamedTuple):
    """The scaled gap of one width at some inverse temperatures."""

    width: int
    betas: tuple[float, ...]
    scaled_gaps: tuple[float, ...]


@dataclass(frozen=True)
class Finding:
    """The result of a study: beta_c and the exponents, with the crossings and the gap curves behind them."""

    limit: Limit
    exponents: Exponents
    crossings: tuple[Crossing, ...]
    curves: tuple[GapCurve, ...]


class _Estimate(NamedTuple):
    """The limit and the exponents that a sequence of strips gives so far."""

    limit: Limit
    exponents: Exponents

    @classmethod
    def of(cls, sequence: StripSequence) -> _Estimate:
        exponents = sequence.exponents()
        return cls(extrapolated(sequence.crossings, exponents), exponents)


@numerical_failures()
def study(layer: Layer, guide: Guide, effort: Effort) -> Finding:
    """The hottest transition of a layer. Raises `NoAnswerError`, with the reason, if the strips cannot find it."""
    with Workers(effort.threads - 1) as workers:
        machine = Machine(workers, effort.threads, _OVERRUN * effort.extended_budget)
        progress.report("narrow strips")
        try:
            sequence, estimate, cross_check = _surveyed(layer, guide, effort, machine)
        except OutOfWorkError:
            raise StripsError("the crossings of even the narrowest strips take too long to find") from None
        with suppress(OutOfWorkError):
            while _is_worth_widening(sequence, estimate, effort, machine.spent):
                width = sequence.strips[-1].width + sequence.shape.period
                progress.report(
                    f"strips of width {width}; uncertainty so far {estimate.limit.relative_uncertainty:.0e}"
                )
                sequence.widen()
                if sequence.is_broken:
                    raise _why_broken([sequence], guide)
                estimate = _Estimate.of(sequence)
        limit = _reconciled(estimate.limit, cross_check)
        _check_settled(sequence, limit, estimate.exponents)
        machine.limit = math.inf
        return Finding(limit, estimate.exponents, tuple(sequence.crossings), _curves(sequence, limit.beta))


def _surveyed(
    layer: Layer, guide: Guide, effort: Effort, machine: Machine
) -> tuple[StripSequence, _Estimate, Limit | None]:
    """The sequence to go on with, what it shows so far, and the limit from another direction."""
    survey = Survey(layer, guide, effort.budget, machine)
    sequences = survey.best_sequences()
    if not (sequences or survey.broken) and effort.extended_budget > effort.budget:
        survey = Survey(layer, guide, effort.extended_budget, machine)
        sequences = survey.best_sequences()
    if not sequences:
        raise _why_broken(survey.broken, guide) if survey.broken else _why_too_few(survey.shapes, effort)
    estimates = [_Estimate.of(sequence) for sequence in sequences]
    if len(sequences) == 1:
        return sequences[0], estimates[0], None
    first, second = (estimate.limit for estimate in estimates)
    is_second_better = _CLEARLY_BETTER * second.relative_uncertainty < first.relative_uncertainty
    if is_second_better and not estimates[0].exponents.kind and len(sequences[1].crossings) > FEWEST_CROSSINGS:
        return sequences[1], estimates[1], first
    return sequences[0], estimates[0], second


def _is_worth_widening(sequence: StripSequence, estimate: _Estimate, effort: Effort, spent: float) -> bool:
    """Whether to compute the next strip, given the uncertainty so far and the work that is `spent`."""
    uncertainty, spent_after = estimate.limit.relative_uncertainty, spent + sequence.next_cost
    if spent_after <= _FIRST_LOOK * effort.budget:
        return True
    if estimate.exponents.gaps_merge or uncertainty > _GAIN * effort.useless_above:
        return False
    if spent_after <= effort.budget:
        is_sure = len(sequence.crossings) >= _SURE_CROSSINGS and estimate.exponents.kind
        return uncertainty > effort.goal or estimate.limit.runs_away or not is_sure
    return uncertainty > effort.goal and spent_after <= effort.extended_budget


def _reconciled(limit: Limit, other: Limit | None) -> Limit:
    """The limit, with a larger uncertainty if it disagrees with the `other` one, from strips in another direction.

    Those have other corrections, so a disagreement shows that the uncertainty was too small.
    """
    if other is None:
        return limit
    excess = abs(limit.beta - other.beta) / 2 - 2 * other.uncertainty
    return limit._replace(uncertainty=max(limit.uncertainty, excess))


def _check_settled(sequence: StripSequence, limit: Limit, exponents: Exponents) -> None:
    """Raise a `StripsError` if the gaps merge, the fits run away or the uncertainty is too large."""
    before, last = sequence.crossings[-2:]
    if exponents.gaps_merge:
        raise MergedGapsError(1 / last.beta)
    roughest = _ROUGHEST if exponents.kind else _ROUGHEST_OF_UNKNOWN_KIND
    if limit.runs_away or not 0 < limit.uncertainty / limit.beta <= roughest:
        raise StripsError(
            f"the crossings of the strips do not settle: they move from T = {1 / before.beta:.6g} to "
            f"{1 / last.beta:.6g} as the width grows to {last.wide}"
        )


def _why_broken(sequences: list[StripSequence], guide: Guide) -> StripsError:
    """The error that says why the crossings of these sequences broke off."""
    if temperature := sequences[0].merged_below:
        return MergedGapsError(temperature)
    if crossed := next((sequence for sequence in sequences if sequence.crossings), None):
        return StripsError(
            f"narrow strips cross near T = {1 / crossed.crossings[0].beta:.3g}, but wider ones do not follow: the "
            "order does not fit their widths, or there is no sharp transition"
        )
    coldest = 1 / min(max(sequence.strips[-1].gaps, default=guide.beta) for sequence in sequences)
    return NoCrossingError(coldest)


def check_size(layer: Layer, effort: Effort) -> None:
    """Refuse a layer of which too few widths fit, whatever its order."""
    shapes = shapes_of(layer, waves=None)
    if not any(shape.has_enough_widths(effort.extended_budget) for shape in shapes):
        raise _why_too_few(shapes, effort)


def _why_too_few(shapes: list[Shape], effort: Effort) -> StripsError:
    """The error that says why no shape has enough widths."""
    if not shapes:
        return StripsError(f"the order has a period of more than {LONGEST_PERIOD} cells, which too few strips fit")
    factor = min(shape.rows.column_states**shape.period for shape in shapes)
    reason = f"too few widths fit: {FEWEST_CROSSINGS + 1} are needed, each with {factor:,} times the states of the last"
    if effort.extended_budget == effort.budget and any(shape.has_enough_widths(math.inf) for shape in shapes):
        reason += "; --precision allows more work"
    return StripsError(reason)


def _curves(sequence: StripSequence, beta: float) -> tuple[GapCurve, ...]:
    """The scaled gaps around the transition, of the widest strips for which that is cheap."""
    allowed = _CURVE_SHARE * sequence.spent + sequence.strips[1].work
    strips = [strip for strip in sequence.strips if strip.work <= allowed][-_CURVES:]
    crossings = [crossing for crossing in sequence.crossings if crossing.wide <= strips[-1].width]
    crossing = (crossings or sequence.crossings[:1])[-1]
    margin = min(_CURVE_RANGE / crossing.wide_slope, 0.1)
    hottest = min(beta, crossing.beta) * (1 - margin)
    coldest = max(beta, crossing.beta) * (1 + margin)
    betas = np.linspace(hottest, coldest, _CURVE_POINTS).tolist()
    try:
        return tuple(GapCurve(strip.width, tuple(betas), tuple(map(strip.scaled_gap, betas))) for strip in strips)
    except NoAnswerError:
        return ()
