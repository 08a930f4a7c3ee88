"""The true transition: the public function, and the choice among the routes to it."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from cvmtc.analyses.critical_point import MAX_FIELD
from cvmtc.analyses.truth import by_alloy_simulation, by_exact_solution, by_series, by_simulation, by_strips
from cvmtc.analyses.truth.by_series import MAX_ORDER, MIN_ORDER
from cvmtc.analyses.truth.request import AUTO, Request, Route
from cvmtc.analyses.truth.result import Extrapolation, precision_note, relative_uncertainty
from cvmtc.errors import InputError, NoAnswerError, checked, choice, joined, real, whole
from cvmtc.files import FilePath
from cvmtc.lattices.composition import check_binary, checked_compositions
from cvmtc.lattices.connectivity import connection_notes
from cvmtc.lattices.material import checked_digits
from cvmtc.models.samples import MAX_SEED
from cvmtc.readers.catalog import LatticeSpec, ModelOptions, resolve

ROUTES = (by_exact_solution.ROUTE, by_strips.ROUTE, by_series.ROUTE, by_simulation.ROUTE)
"""In the order in which `auto` tries them: the quickest first."""
ALLOY_ROUTES = (by_alloy_simulation.ROUTE,)
"""The routes at a fixed composition."""
METHODS = (AUTO, *(route.name for route in ROUTES))

MAX_DIGITS = 1000
FINEST_PRECISION = 1e-15
ROUGHEST_PRECISION = 0.1
QUICK_BUDGET = 0.1
"""The share of the default work that a quick estimate may spend."""
_BEYOND_SIMULATION = 1e-4
"""A simulation would take hours to reach a finer goal, so it is not tried after strips that did well."""


def extrapolate(
    lattice: LatticeSpec | None = None,
    *,
    dim: int | None = None,
    coupling: float = 1.0,
    field: float = 0.0,
    method: str = AUTO,
    precision: float | None = None,
    seed: int = 0,
    order: int | None = None,
    digits: int | None = None,
    threads: int | None = None,
    strict: bool = True,
    disorder: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: FilePath | None = None,
    resume: bool = False,
    previous: Extrapolation | None = None,
    composition: float | None = None,
    **model: Unpack[ModelOptions],
) -> Extrapolation:
    """The true beta_c, with an uncertainty. The arguments not listed here are those of `critical`.

    Args:
        method: `exact`, `strips`, `series` or `monte-carlo`; by default the first of these that reaches the precision.
        precision: the relative uncertainty at which to stop. A finer one than the default also allows more time.
        seed: of a simulation. The result does not depend on `threads`, by default one for each core.
        order: stop the series there; this implies the series.
        digits: also compute `precise_beta_c` and `precise_t_c`; this implies the exact solution.
        jobs, scheduler, store, resume: with `disorder`, as in `ensemble`. By default its samples run on threads.
        previous: the result for a neighbouring point of a phase boundary. Strips then start from it.
        composition: the fraction of up spins, to hold instead of a field; this implies the simulation.
    """
    problem = resolve(lattice, dim, coupling, disorder, **model)
    if disorder is None and (jobs or scheduler or store or resume):
        raise InputError("--jobs, --scheduler and --resume are for the samples of --disorder; use --threads")
    if resume and store is None:
        raise InputError("--resume needs the file of the earlier run; add -o FILE")
    if composition is not None:
        (composition,) = checked_compositions([composition])
        check_binary(problem.model)
        if field:
            raise InputError("a composition takes the place of a field; give one or the other")
    request = Request(
        problem,
        field=real("the field", field, -MAX_FIELD, MAX_FIELD),
        composition=composition,
        precision=None if precision is None else real("the precision", precision, FINEST_PRECISION, ROUGHEST_PRECISION),
        seed=whole("the seed", seed, 0, MAX_SEED),
        order=None if order is None else whole("the order", order, MIN_ORDER, MAX_ORDER),
        digits=checked_digits(digits, MAX_DIGITS, problem.material),
        threads=None if threads is None else whole("the number of threads", threads, 1, 256),
        method=_implied(choice("method", method, METHODS), order, digits, composition),
        previous=previous,
        placement={"jobs": jobs, "scheduler": scheduler, "store": store, "resume": resume},
    )
    return checked(true_transition(request), strict)


def true_transition(request: Request) -> Extrapolation:
    """The answer to a request, with its notes. A failure is in its `status`."""
    try:
        result = by_exact_solution.without_transition(request) or _best_result(request)
    except NoAnswerError as error:
        result = replace(request.guided, status=error.status, note=error.reason)
    notes = connection_notes(request.problem.net) if request.is_written_out else []
    return replace(result, note=joined(result.note, precision_note(result, request.precision), *notes))


def _best_result(request: Request) -> Extrapolation:
    """The result of the first route that reaches the goal. If none does, the one with the smallest uncertainty."""
    results, failures = [], []
    for route in _routes_for(request):
        try:
            result = route.compute(request)
        except NoAnswerError as failure:
            failures.append(failure)
            continue
        if _is_final(result, request):
            return result
        results.append(result)
    if not results:
        raise failures[-1]
    return min(results, key=relative_uncertainty)


def _is_final(result: Extrapolation, request: Request) -> bool:
    """Whether no further route is needed. A route that returns no number has shown that there is none to find."""
    if result.status != "ok" or result.uncertainty == 0:
        return True
    is_out_of_reach = result.strips is not None and request.goal < _BEYOND_SIMULATION
    return relative_uncertainty(result) <= (request.default_goal if is_out_of_reach else request.goal)


def _routes_for(request: Request) -> list[Route]:
    """The routes that the user allows and that apply to the model."""
    routes = ROUTES if request.composition is None else ALLOY_ROUTES
    allowed = [route for route in routes if request.method in (AUTO, route.name)]
    applying = [route for route in allowed if route.refusal(request) is None]
    if not applying:
        raise InputError(allowed[-1].refusal(request))
    return applying


def _implied(method: str, order: int | None, digits: int | None, composition: float | None) -> str:
    """The method, where an option belongs to only one."""
    options = ("--order", order, "series"), ("--digits", digits, "exact"), ("--composition", composition, "monte-carlo")
    for option, value, needed in options:
        if value is not None:
            if method not in (AUTO, needed):
                raise InputError(f"{option} is for --method {needed}; leave it out")
            method = needed
    return method
