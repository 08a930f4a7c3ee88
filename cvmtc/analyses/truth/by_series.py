"""The true critical point from a high-temperature series: when it applies, and how far it is taken."""

from __future__ import annotations

from cvmtc.analyses.truth.request import AUTO, Request, Route
from cvmtc.analyses.truth.result import Extrapolation
from cvmtc.errors import InputError, NoAnswerError

MIN_ORDER = 6
"""A shorter series has too few approximants to compare."""
MAX_ORDER = 40
_ROUGH_GOAL = 1e-3
"""A simulation reaches a larger relative uncertainty within a second or two, so `auto` does not try a series."""
_MOST_EFFORT = 30.0
"""A finer precision multiplies the steps by up to this: an order or two."""


def refusal(request: Request) -> str | None:
    if request.net.as_ising is not None and not request.is_in_field:
        return None
    return "the series is for two states and bonds alone, without a field or disorder; use --method auto"


def compute(request: Request) -> Extrapolation:
    """The series' estimate. With the method `auto`, it gives way to a simulation wherever that does better."""
    can_simulate = request.method == AUTO and request.is_written_out
    if not can_simulate:
        return _expanded(request, give_up_above=None)
    if request.goal > _ROUGH_GOAL:
        raise NoAnswerError("not-converged", "a simulation reaches this precision sooner than a series")
    if not request.is_unfrustrated:
        raise NoAnswerError("not-converged", "with frustration, a series cannot tell a first-order transition")
    try:
        return _expanded(request, give_up_above=request.goal)
    except InputError as limit:
        raise NoAnswerError("not-converged", str(limit)) from limit


def _expanded(request: Request, give_up_above: float | None) -> Extrapolation:
    """Expand the series. It stops early if it will not reach the uncertainty `give_up_above`."""
    from cvmtc.analyses.truth.series_expansion import STEPS, Effort, from_series

    order = request.order or MAX_ORDER
    most = 1.0 if give_up_above else _MOST_EFFORT
    share = _MOST_EFFORT if order < MAX_ORDER else min(request.effort, most)
    precision = request.goal if request.is_quick else request.precision
    effort = Effort(STEPS * share, order, precision, give_up_above, request.thread_count, may_settle=order == MAX_ORDER)
    return from_series(request.guided, request.search, effort)


ROUTE = Route("series", refusal, compute)
