"""An alloy that orders by itself on cooling: continuously, or with too little hysteresis for small samples."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.monte_carlo.alloy import structures
from cvmtc.numeric.monte_carlo.alloy.boundary import BoundaryPoint, boundary_point, transition_in_field
from cvmtc.numeric.monte_carlo.alloy.interpolation import interpolated
from cvmtc.numeric.monte_carlo.alloy.isopleth import ORDERED, Isopleth
from cvmtc.numeric.monte_carlo.alloy.precipitation import common_tangent, is_same_phase, strongest_wave_of
from cvmtc.numeric.monte_carlo.alloy.runner import Onset, Runner
from cvmtc.numeric.monte_carlo.alloy.tangent import Precipitate
from cvmtc.numeric.monte_carlo.findings import Simulated
from cvmtc.numeric.monte_carlo.hint import Hint
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.order import Order
from cvmtc.numeric.monte_carlo.resources import rough_temperature
from cvmtc.numeric.monte_carlo.sizes import Noisy
from cvmtc.numeric.transition_kinds import CONTINUOUS

_INSIDE_THE_ORDER = 4
"""This many lanes past the end of the disordered alloy, its order is well formed."""
_SAME_COMPOSITION = 0.1
"""Structures whose magnetizations differ by less than this fit the alloy equally well."""
_SHARES = (0.4, 0.7, 0.8, 0.8)
"""The share of the remaining work that each field in turn may take. Two fields are needed, and are often enough."""
_SHORTEST_STEP = 0.01
"""The second field aims at least this far from the first in magnetization, so that the two give a slope."""


def ordering(runner: Runner, alloy: Isopleth, k: Array, screened: list[Precipitate], tried: list[Precipitate]) -> Onset:
    """The transition of an alloy that orders in the wave k.

    A large sample may still show hysteresis. So a common tangent is sought first, with the `screened` structure that
    has this wave, unless that is among those that have been `tried`.
    """
    match = order_with_wave(screened, Order(runner.piece, is_biased=True).at(k))
    if match and not any(is_same_phase(phase, match) for phase in tried):
        found = common_tangent(runner, match.structure, alloy.last_beta)
        if isinstance(found, Onset):
            return found
    is_symmetric = runner.m == 0 and runner.piece.net.is_even
    hint = Hint(alloy.last_beta, is_biased=not is_symmetric, k=np.linalg.pinv(runner.piece.periods) @ k)
    try:
        onset = _in_zero_field(runner, hint) if is_symmetric else _along_the_boundary(runner, alloy, hint)
    except NoAnswerError as error:
        t_end = rough_temperature(alloy.last_beta)
        cooled = f"the alloy stays disordered down to about T = {t_end}, where it orders or freezes"
        raise NoAnswerError(error.status, f"{cooled}. At its chemical potential, {error.reason}") from None
    return replace(onset, structure=match.structure.spins if match else None)


def order_with_wave(screened: list[Precipitate], order: Order) -> Precipitate | None:
    """Of the structures that relax to this wave where the alloy has just ordered: the simplest of its composition."""
    distances = {}
    for phase in screened:
        lane = min(phase.isopleth.end + _INSIDE_THE_ORDER, LANES - 1)
        contrast = phase.averages.contrast[:, lane].reshape(*phase.box.shape, -1)
        has_wave = phase.averages.order[lane] > ORDERED and np.allclose(
            order.distance_to(strongest_wave_of(contrast)), 0
        )
        if has_wave and not phase.structure.is_uniform:
            relaxed = replace(phase, structure=replace(phase.structure, spins=structures.periodic_part(contrast)))
            distances[relaxed] = abs(phase.averages.magnetization[:, lane].mean() - phase.isopleth.m)
    alike = [phase for phase, distance in distances.items() if distance < min(distances.values()) + _SAME_COMPOSITION]
    return min(alike, key=lambda phase: phase.structure.period, default=None)


def _in_zero_field(runner: Runner, hint: Hint) -> Onset:
    """The transition of equal parts in an expansion that is symmetric in the two species, whose field is zero."""
    found = transition_in_field(runner, 0.0, hint, share=1.0)
    assert found.uncertainty is not None
    return _onset(runner, Noisy(found.beta, found.uncertainty), 0.0, found, "at one chemical potential")


def _along_the_boundary(runner: Runner, alloy: Isopleth, hint: Hint) -> Onset:
    """The transition from points of the boundary, whose fields close in on the alloy's by the secant method."""
    field = alloy.last_field / (alloy.last_beta * runner.piece.spins[0].values[0])
    points = [boundary_point(runner, field, hint, _SHARES[0])]
    field = _second_field(points[0], runner.m)
    for share in _SHARES[1:]:
        nearest = min(points, key=lambda point: abs(point.field - field))
        try:
            points.append(boundary_point(runner, field, replace(hint, beta=nearest.beta.value), share))
        except NoAnswerError as error:
            failure = error
            field = (field + nearest.field) / 2  # it may lie beyond the last field in which anything orders
            continue
        beta, field = interpolated(points, runner.m)
        if beta.error <= runner.goal * beta.value:
            break
    if len(points) == 1:
        raise failure
    beta, field = interpolated(points, runner.m)
    nearest = min(points, key=lambda point: abs(point.field - field))
    return _onset(runner, beta, field, nearest.transition, f"interpolated from {len(points)} chemical potentials")


def _second_field(first: BoundaryPoint, m: float) -> float:
    """A field that should give about the magnetization m, or one a little beyond it.

    Along the boundary, m responds to the field about half as strongly as at a fixed temperature.
    """
    missing = m - first.m.value
    step = np.copysign(max(abs(missing), _SHORTEST_STEP), missing)
    return float(first.field + 2 * step / first.dm_dfield)


def _onset(runner: Runner, beta: Noisy, field: float, nearest: Simulated, fields: str) -> Onset:
    """The result, with the kind and the order of the nearest simulated transition. `fields` starts its method."""
    return Onset(
        beta=beta,
        kind=nearest.kind,
        method=f"{fields}; {nearest.method}",
        field=beta.value * field * runner.piece.spins[0].values[0],
        other_m=runner.m if nearest.kind == CONTINUOUS else None,
        wavevector=nearest.wavevector,
        is_modulated=nearest.is_modulated,
        notes=nearest.notes,
    )
