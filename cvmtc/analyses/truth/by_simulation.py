"""The true critical point from a Monte Carlo simulation."""

from __future__ import annotations

import math
from dataclasses import replace

from cvmtc.analyses.truth.request import MAX_SIMULATED_DIM, Request, Route
from cvmtc.analyses.truth.result import ANOTHER_ORDER, Extrapolation, found_at
from cvmtc.errors import joined
from cvmtc.lattices.cells import primitive

SECONDS = 30.0
"""The default budget, in nominal seconds of one core. Two slow cores then finish within a minute."""
_QUICK_SECONDS = 5.0
"""The budget of a quick estimate."""


def refusal(request: Request) -> str | None:
    if request.is_written_out:
        return None
    return (
        f"a simulation goes up to {MAX_SIMULATED_DIM} dimensions, not {request.problem.dim}, and the series is for two "
        "states without a field or disorder; `critical` takes this model, and is close in so many dimensions"
    )


def compute(request: Request) -> Extrapolation:
    """Simulate the primitive cell's lattice, starting from the cluster's order and from any stored batches."""
    from cvmtc.analyses.truth.batch_runs import BatchRunner, Placement
    from cvmtc.analyses.truth.samples_file import SamplesFile
    from cvmtc.analyses.truth.samples_v1 import Migration
    from cvmtc.numeric.jit import Workers
    from cvmtc.numeric.monte_carlo.resources import Resources
    from cvmtc.numeric.monte_carlo.simulation import simulate
    from cvmtc.phases.hints import hint_for

    net = replace(request.problem, quadrature=None).unbiased.net
    net = primitive(replace(net, clusters=())) if net.dim <= 3 else net
    field = request.search.solved_field(request.field)
    hint = hint_for(net, request.search, request.field, request.cluster_transition)

    placement = Placement(**request.placement or {})
    model = repr((net.sites, net.bonds, net.terms, net.spins, str(request.problem.disorder), field, request.seed))
    file = SamplesFile(placement.store, model, placement.resume)
    migration = Migration(file.v1_rows, request.seed)
    seconds = _QUICK_SECONDS if request.is_quick else SECONDS * request.effort
    with Workers(request.thread_count) as workers:
        resources = Resources(BatchRunner(placement, file, workers), workers, request.seed, seconds)
        found = simulate(net, field, hint, request.goal, resources, migration.sizes)

    notes = [ANOTHER_ORDER, *found.notes] if found.is_another_order else list(found.notes)
    if net.has_random_signs and found.beta == math.inf:
        notes.append("a spin glass was not looked for")
    if migration.unmatched:
        notes.append(f"{len(migration.unmatched)} batches from cvmtc 0.3.0 could not be used, and stay in the file")
    result = found_at(request.guided, found.beta, found.uncertainty, joined("Monte Carlo", found.method) or "")
    return replace(result, transition=found.kind, wavevector=found.wavevector, note=joined(*notes), curves=found.curves)


ROUTE = Route("monte-carlo", refusal, compute)
