"""The true transition of a binary alloy at a fixed composition, from a Monte Carlo simulation."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from cvmtc.analyses.truth.request import Request, Route
from cvmtc.analyses.truth.result import Extrapolation, found_at
from cvmtc.errors import InputError, joined
from cvmtc.lattices.cells import primitive
from cvmtc.lattices.connectivity import components

if TYPE_CHECKING:
    from cvmtc.numeric.monte_carlo.alloy.runner import Onset
    from cvmtc.numeric.monte_carlo.geometry import Piece

SECONDS = 90.0
"""The default budget, in nominal seconds of one core. Two slow cores then finish within two minutes."""
_MOST_DIMENSIONS = 3
MOST_DILUTE = 0.002
"""A sample must hold some dozens of the rarer atoms, and below this composition it would be too large."""


def refusal(request: Request) -> str | None:
    assert request.composition is not None
    if request.problem.dim > _MOST_DIMENSIONS:
        return f"an alloy is simulated in up to {_MOST_DIMENSIONS} dimensions; `critical` takes more"
    if min(request.composition, 1 - request.composition) < MOST_DILUTE:
        return (
            f"the composition {request.composition:g} is too dilute to simulate; the limit is {MOST_DILUTE:g} from a "
            "pure component. `critical` takes it"
        )
    return None


def compute(request: Request) -> Extrapolation:
    """The hottest point at which the alloy is no longer one disordered phase."""
    from cvmtc.analyses.truth.batch_runs import BatchRunner, Placement
    from cvmtc.analyses.truth.samples_file import SamplesFile
    from cvmtc.numeric.jit import Workers
    from cvmtc.numeric.monte_carlo.alloy.onset import find_onset
    from cvmtc.numeric.monte_carlo.resources import Resources

    assert request.composition is not None
    piece = _piece(request)
    budget = SECONDS * request.effort
    with Workers(request.thread_count) as workers:
        in_memory = SamplesFile(None, model="", resume=False)
        resources = Resources(BatchRunner(Placement(), in_memory, workers), workers, request.seed, budget)
        found = find_onset(piece, 2 * request.composition - 1, request.goal, resources)
    beta, error = found.beta
    result = found_at(request.blank, beta, error, joined("Monte Carlo", found.method) or "")
    result = replace(result, transition=found.kind, note=joined(*found.notes))
    return result if beta == math.inf else _with_new_phase(result, request, piece, found)


def _piece(request: Request) -> Piece:
    """The lattice, or one of its layers. It stands for the whole alloy only if all the pieces are alike."""
    from cvmtc.lattices.connectivity import distinct_components
    from cvmtc.numeric.monte_carlo.geometry import piece_of

    net = primitive(replace(request.net, clusters=()))
    kinds = distinct_components(net)
    if len(kinds) > 1 or not net.bonded.all() or len({part.rank for part in components(net)}) > 1:
        raise InputError(
            "the sites fall into unlike parts with no coupling between them, which would share the atoms unevenly; "
            "give each part as a lattice of its own"
        )
    return piece_of(net, kinds[0], 0.0, 1 / net.local_field)


def _with_new_phase(result: Extrapolation, request: Request, piece: Piece, found: Onset) -> Extrapolation:
    """The result, with the name and the composition of the phase that appears, and the field that holds the alloy's."""
    from cvmtc.phases.alloy.names import name_of_block
    from cvmtc.phases.labels import INCOMMENSURATE

    problem, spin = request.problem, piece.spins[0].values[0]
    field = None
    if found.field is not None:
        field = found.field / (found.beta.value * spin * problem.material.kelvin) - problem.bias
    order = None
    if found.is_modulated:
        order = INCOMMENSURATE
    elif found.structure is not None:
        order = name_of_block(piece, found.structure)
    return replace(
        result,
        field=field,
        order=order,
        composition_ordered=None if found.other_m is None else (1 + found.other_m) / 2,
        wavevector=found.wavevector,
    )


ROUTE = Route("monte-carlo", refusal, compute)
