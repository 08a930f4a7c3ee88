"""The driver: what to simulate next, until the transition is known well enough or the budget is spent.

Each round either adds a larger size or adds batches to one that there is, whichever the fit expects to lower the
variance of beta_c most for its work. Where the replicas cannot pass between two phases, their free energies are used.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from cvmtc.numeric.monte_carlo.batches import MEASURED_STEPS
from cvmtc.numeric.monte_carlo.coexistence import Coexistence, integrate
from cvmtc.numeric.monte_carlo.pace import AIMED_TIME
from cvmtc.numeric.monte_carlo.scaling import Fit, Point
from cvmtc.numeric.monte_carlo.sequence import FIRST_BATCHES, SizeSequence

_SMALLEST_LAST_SIZE = 1000
"""No result rests on samples with fewer sites alone, if a larger one can be afforded."""
_FOR_DOUBTS = 0.3
"""Up to this share of the budget goes into sizes that only tell whether there is a transition, and of which kind."""
_LEAST_RETURN = 0.15
"""Doubling the work must lower the variance by this share, and less work in proportion. Pure noise would give 0.5."""
_LEAST_GAIN = 0.02
"""A step that lowers the variance by less than this share is never taken."""

Step = Callable[[], None]


class _Option(NamedTuple):
    """A step that could be taken next."""

    step: Step
    points: Sequence[Point]
    """What the fit would have after it."""
    work: float


def study(sizes: SizeSequence, goal: float) -> Coexistence | None:
    """Grow the sizes until the relative uncertainty reaches the goal. A strong first-order transition is returned."""
    if sizes.survey.hysteresis and (found := _integrated(sizes, sizes.survey.hysteresis, goal)):
        return found
    has_integrated = False
    while step := _next_step(sizes, goal):
        step()
        if sizes.two_phases and not has_integrated:
            has_integrated = True
            if found := _integrated(sizes, sizes.two_phases.window, goal):
                return found
    return None


def _integrated(sizes: SizeSequence, window: tuple[float, float], goal: float) -> Coexistence | None:
    """The crossing of the two phases' free energies. It needs an ordered pattern, and a lattice without disorder."""
    pattern = sizes.survey.pattern
    if pattern is None or sizes.piece.is_random:
        return None
    return integrate(sizes.resources, sizes.piece, pattern, window, goal, sizes.two_phases)


def _next_step(sizes: SizeSequence, goal: float) -> Step | None:
    """What to run next; None if the study is over. A transition is first established, and only then refined."""
    evidence, resources = sizes.evidence, sizes.resources
    add = sizes.add if sizes.cost_of_next <= resources.left else None
    if not evidence.is_enough or (add and evidence.sizes[-1].sites < _SMALLEST_LAST_SIZE):
        return add
    if not sizes.survey.has_order and evidence.shows_no_transition:
        return None
    is_cheap = resources.spent + sizes.cost_of_next < _FOR_DOUBTS * resources.budget
    if not evidence.shows_transition or (not sizes.survey.has_order and evidence.kind is None):
        return add if is_cheap or not sizes.survey.has_order else None
    assert evidence.fit is not None
    shortfall = (evidence.fit.uncertainty / (goal * evidence.fit.beta)) ** 2
    resources.expected = min(resources.budget, resources.spent * shortfall)
    if shortfall > 1 and add and len(sizes.batches) < 3:
        return add
    if shortfall > 1:
        return _best_step(sizes, evidence.fit, shortfall)
    return add if is_cheap and evidence.follows_order and evidence.kind is None else None


def _best_step(sizes: SizeSequence, fit: Fit, shortfall: float) -> Step | None:
    """The affordable step that lowers the variance of beta_c most for its work, counting no gain past the goal."""
    resources = sizes.resources
    variance = fit.variance_with(fit.points)
    best, best_return = None, 0.0
    for step, points, work in _options(sizes, fit, shortfall):
        gain = 1 - fit.variance_with(points) / variance
        is_worth_it = gain > max(_LEAST_GAIN, _LEAST_RETURN * min(1, work / max(resources.spent, work)))
        its_return = min(gain, 1 - 1 / shortfall) / work
        if work <= resources.left and is_worth_it and its_return > best_return:
            best, best_return = step, its_return
    return best


def _options(sizes: SizeSequence, fit: Fit, shortfall: float) -> Iterator[_Option]:
    """More batches for each size in the fit, and a larger size."""
    for point in fit.points:
        if point.size in sizes.batches:
            done = len(point.size.results)
            each = point.size.work / done
            more = min(done, int(sizes.resources.left / each), FIRST_BATCHES * math.ceil(done * (shortfall - 1)))
            better = point._replace(error=point.error * math.sqrt(done / (done + more)))
            points = [better if other is point else other for other in fit.points]
            if more:
                yield _Option(partial(sizes.extend, point.size, more), points, more * each)
    yield _Option(sizes.add, [*fit.points, _expected_point(sizes, fit.points[-1])], max(sizes.cost_of_next, 0.1))


def _expected_point(sizes: SizeSequence, last: Point) -> Point:
    """What the first batches of the next size would give."""
    growth = sizes.piece.sites(sizes.next_shape) / last.size.sites
    independent_values = len(last.size.results) / last.size.slowness
    return last._replace(
        length=last.length * growth ** (1 / sizes.piece.rank),
        error=last.error * math.sqrt(independent_values / (FIRST_BATCHES * MEASURED_STEPS / AIMED_TIME)),
        slope=last.slope * math.sqrt(growth),
    )
