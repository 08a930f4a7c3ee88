"""The true transition of a binary alloy at a fixed composition, from a Monte Carlo simulation."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from cvmtc.analyses.truth.request import AUTO, Request
from cvmtc.analyses.truth.result import Extrapolation, found_at, precision_note
from cvmtc.errors import InputError, NoAnswerError, joined
from cvmtc.lattices.cells import primitive
from cvmtc.lattices.composition import check_binary
from cvmtc.lattices.connectivity import components, connected_dimension, connection_notes

if TYPE_CHECKING:
    from cvmtc.numeric.monte_carlo.alloy.runner import Onset
    from cvmtc.numeric.monte_carlo.geometry import Piece

SECONDS = 60.0
"""The default budget, in nominal seconds of one core."""
GOAL = 5e-3
"""The default relative uncertainty, so that the true value is within 1%."""
_MOST_DIMENSIONS = 3
MOST_DILUTE = 0.002
"""A sample must hold some dozens of the rarer atoms, and below this composition it would be too large."""


def alloy_transition(request: Request, composition: float) -> Extrapolation:
    """The hottest point at which this alloy is no longer one disordered phase. A failure is in its `status`."""
    _check(request)
    result = replace(request.blank, composition=composition, field=None)
    if composition in (0, 1) or connected_dimension(request.net) < 2:
        return replace(found_at(result, math.inf, None, "exact"), note="there is no transition")
    if min(composition, 1 - composition) < MOST_DILUTE:
        raise InputError(
            f"the composition {composition:g} is too dilute to simulate; the limit is {MOST_DILUTE:g} from a pure "
            "component. `critical` takes it"
        )
    try:
        result = _simulated(request, result, composition)
    except NoAnswerError as error:
        result = replace(result, status=error.status, note=error.reason)
    return replace(result, note=joined(result.note, *connection_notes(request.problem.net)))


def _check(request: Request) -> None:
    check_binary(request.problem.model)
    if request.field:
        raise InputError("a composition takes the place of a field; give one or the other")
    if request.method not in (AUTO, "monte-carlo"):
        raise InputError("a composition is for --method monte-carlo; leave out the method, --order and --digits")
    if request.problem.dim > _MOST_DIMENSIONS:
        raise InputError(f"an alloy is simulated in up to {_MOST_DIMENSIONS} dimensions; `critical` takes more")


def _simulated(request: Request, result: Extrapolation, composition: float) -> Extrapolation:
    from cvmtc.analyses.truth.batch_runs import BatchRunner, Placement
    from cvmtc.analyses.truth.samples_file import SamplesFile
    from cvmtc.numeric.jit import Workers
    from cvmtc.numeric.monte_carlo.alloy.onset import find_onset
    from cvmtc.numeric.monte_carlo.resources import Resources

    piece = _piece(request)
    goal = request.precision or GOAL
    budget = SECONDS * max(1.0, (GOAL / goal) ** 2)
    with Workers(request.thread_count) as workers:
        in_memory = SamplesFile(None, model="", resume=False)
        resources = Resources(BatchRunner(Placement(), in_memory, workers), workers, request.seed, budget)
        found = find_onset(piece, 2 * composition - 1, goal, resources)
    beta, error = found.beta
    result = found_at(result, beta, error, joined("Monte Carlo", found.method) or "")
    if beta == math.inf:
        return replace(result, note=joined(*found.notes))
    note = joined(*found.notes, precision_note(result, request.precision))
    return replace(_with_new_phase(result, request, piece, found), transition=found.kind, note=note)


def _piece(request: Request) -> Piece:
    """The lattice, or one of its layers. It stands for the whole alloy only if all the pieces are alike."""
    from cvmtc.numeric.monte_carlo.geometry import distinct_components, piece_of

    net = primitive(replace(request.net, clusters=()))
    kinds = distinct_components(net)
    if len(kinds) > 1 or not net.bonded.all() or len({own.rank for own in components(net)}) > 1:
        raise InputError(
            "the sites fall into unlike parts with no coupling between them, which would share the atoms unevenly; "
            "give each part as a lattice of its own"
        )
    return piece_of(net, kinds[0], 0.0, 1 / net.local_field)


def _with_new_phase(result: Extrapolation, request: Request, piece: Piece, found: Onset) -> Extrapolation:
    """With the name and the composition of the phase that appears, and the field that holds the alloy's."""
    from cvmtc.phases.alloy.names import name_of_block

    problem, spin = request.problem, piece.spins[0].values[0]
    field = None
    if found.field is not None:
        field = found.field / (found.beta.value * spin * problem.material.kelvin) - problem.bias
    return replace(
        result,
        field=field,
        order=None if found.structure is None else name_of_block(piece, found.structure),
        composition_ordered=None if found.other_m is None else (1 + found.other_m) / 2,
        wavevector=found.wavevector,
    )
