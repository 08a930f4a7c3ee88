"""An alloy that orders by itself on cooling: continuously, or with too little hysteresis for small samples."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.monte_carlo.alloy import structures
from cvmtc.numeric.monte_carlo.alloy.boundary import BoundaryPoint, boundary_point, interpolated, transition_in_field
from cvmtc.numeric.monte_carlo.alloy.isopleth import ORDERED, Isopleth
from cvmtc.numeric.monte_carlo.alloy.precipitation import common_tangent, is_same_phase, strongest_wave_of
from cvmtc.numeric.monte_carlo.alloy.runner import Onset, Runner
from cvmtc.numeric.monte_carlo.alloy.tangent import Precipitate
from cvmtc.numeric.monte_carlo.findings import Simulated
from cvmtc.numeric.monte_carlo.hint import Hint
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.order import Order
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
    match = _order_with_wave(screened, Order(runner.piece, is_biased=True).at(k))
    if match and not any(is_same_phase(phase, match) for phase in tried):
        found = common_tangent(runner, match.structure, alloy.last_beta)
        if isinstance(found, Onset):
            return found
    is_symmetric = runner.m == 0 and runner.piece.net.is_even
    hint = Hint(alloy.last_beta, is_biased=not is_symmetric, k=np.linalg.pinv(runner.piece.periods) @ k)
    try:
        onset = _in_zero_field(runner, hint) if is_symmetric else _along_the_boundary(runner, alloy, hint)
    except NoAnswerError as error:
        cooled = f"a cooled sample orders or freezes near T = {1 / alloy.last_beta:.3g}"
        raise NoAnswerError(error.status, f"{cooled}. At its chemical potential, {error.reason}") from None
    return replace(onset, structure=match.structure.spins if match else None)


def _order_with_wave(screened: list[Precipitate], order: Order) -> Precipitate | None:
    """Of the structures that relax to this wave where the alloy has just ordered: the simplest of its composition."""
    distances = {}
    for own in screened:
        lane = min(own.isopleth.end + _INSIDE_THE_ORDER, LANES - 1)
        contrast = own.averages.contrast[:, lane].reshape(*own.box.shape, -1)
        has_wave = own.averages.order[lane] > ORDERED and np.allclose(order.distance_to(strongest_wave_of(contrast)), 0)
        if has_wave and not own.structure.is_uniform:
            relaxed = replace(own, structure=replace(own.structure, spins=structures.periodic_part(contrast)))
            distances[relaxed] = abs(own.averages.magnetization[:, lane].mean() - own.isopleth.m)
    alike = [own for own, distance in distances.items() if distance < min(distances.values()) + _SAME_COMPOSITION]
    return min(alike, key=lambda own: own.structure.period, default=None)


def _in_zero_field(runner: Runner, hint: Hint) -> Onset:
    """The transition of equal parts in an expansion that is symmetric in the two species, whose field is zero."""
    found = transition_in_field(runner, 0.0, hint, share=1.0)
    assert found.uncertainty is not None
    return _onset(runner, Noisy(found.beta, found.uncertainty), 0.0, [found])


def _along_the_boundary(runner: Runner, alloy: Isopleth, hint: Hint) -> Onset:
    """The transition from points of the boundary, whose fields close in on the alloy's by the secant method."""
    field = alloy.last_field / (alloy.last_beta * runner.piece.spins[0].values[0])
    points = [boundary_point(runner, field, hint, _SHARES[0])]
    field = _second_field(points[0], runner.m)
    for share in _SHARES[1:]:
        nearest = min(points, key=lambda point: abs(point.field - field))
        try:
            points.append(boundary_point(runner, field, replace(hint, beta=nearest.beta.value), share))
        except NoAnswerError:
            if len(points) == 1 and share == _SHARES[-1]:
                raise
            field = (field + nearest.field) / 2  # it may lie beyond the last field in which anything orders
            continue
        beta, field = interpolated(_best_pair(points, runner.m), runner.m)
        if beta.error <= runner.goal * beta.value:
            break
    pair = _best_pair(points, runner.m)
    beta, field = interpolated(pair, runner.m)
    return _onset(runner, beta, field, [point.transition for point in pair])


def _second_field(first: BoundaryPoint, m: float) -> float:
    """A field that should give about the magnetization m, or one a little beyond it.

    Along the boundary, m responds to the field about half as strongly as at a fixed temperature.
    """
    missing = m - first.m.value
    step = np.copysign(max(abs(missing), _SHORTEST_STEP), missing)
    return float(first.field + 2 * step / first.dm_dfield)


def _best_pair(points: Iterable[BoundaryPoint], m: float) -> tuple[BoundaryPoint, BoundaryPoint]:
    """The two points that give the smallest uncertainty at the magnetization m."""
    return min(combinations(points, 2), key=lambda pair: interpolated(pair, m)[0].error)


def _onset(runner: Runner, beta: Noisy, field: float, transitions: list[Simulated]) -> Onset:
    """The result, with the kind and the order of the last of the transitions that it rests on."""
    last = transitions[-1]
    fields = "in zero field" if len(transitions) == 1 else "interpolated between two chemical potentials"
    return Onset(
        beta=beta,
        kind=last.kind,
        method=f"{fields}; {last.method}",
        field=beta.value * field * runner.piece.spins[0].values[0],
        other_m=runner.m if last.kind == CONTINUOUS else None,
        wavevector=last.wavevector,
        notes=last.notes,
    )
