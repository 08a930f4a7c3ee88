"""The boundary of the disordered phase near one composition, from ordinary simulations at fixed fields.

A continuous transition is hard to locate at a fixed composition, because the isopleth meets the critical line at a
tangent (Fisher, Phys. Rev. 176, 257 (1968)). So the transition is found at a fixed field, and the magnetization is then
measured there. That is one point of the boundary. `interpolation.py` joins such points.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.connectivity import distinct_components
from cvmtc.numeric.monte_carlo.alloy.ensemble import Box, Ensemble
from cvmtc.numeric.monte_carlo.alloy.runner import Runner
from cvmtc.numeric.monte_carlo.findings import Simulated
from cvmtc.numeric.monte_carlo.hint import Hint
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.order import Order
from cvmtc.numeric.monte_carlo.shapes import fitted_to, similar_shapes
from cvmtc.numeric.monte_carlo.simulation import simulate_component
from cvmtc.numeric.monte_carlo.sizes import Noisy
from cvmtc.numeric.monte_carlo.universality import ISING
from cvmtc.numeric.transition_kinds import FIRST_ORDER

_AMPLIFICATION = 3.0
"""An error of T_c at a fixed field also moves the magnetization, and so counts up to this many times."""
_SITES = {2: 1000, 3: 3000}
"""The fewest sites of the larger sample in which the magnetization is measured, by dimension."""
_SWEEPS_PER_AREA = 5
"""It is measured for this many sweeps times the square of the side, as the relaxation time grows that way."""
_MOST_MEASURING = 0.05
"""But the measurement takes no more than this share of the budget."""
_PROBE = 0.3
"""The lanes' reduced fields differ by this over the root of the sites, which is small enough for a linear response."""
_DOUBT_OF_EXTRAPOLATION = 0.3
"""This share of the step to infinite size joins the error, since the Ising exponent is assumed for it."""


@dataclass(frozen=True)
class BoundaryPoint:
    """The transition in one field, and the magnetization of the disordered phase there."""

    field: float
    transition: Simulated
    beta: Noisy
    m: Noisy
    dm_dbeta: float
    dm_dfield: float

    @property
    def m_error(self) -> float:
        """The uncertainty of the magnetization, with the part that comes from that of beta."""
        return math.hypot(self.m.error, self.dm_dbeta * self.beta.error)


class _Response(NamedTuple):
    """The magnetization of one sample, and its derivatives."""

    m: Noisy
    dm_dbeta: float
    dm_dfield: float
    work: float


def transition_in_field(runner: Runner, field: float, hint: Hint, share: float) -> Simulated:
    """The ordinary simulation in a field, with this share of the work that is left. It raises if nothing orders."""
    net = runner.piece.net
    (component,) = distinct_components(net)
    seed = int(runner.generator().integers(2**63))  # batches are named by their seed, and not by their field
    resources = replace(runner.resources, seed=seed, budget=share * runner.resources.left, spent=0.0, expected=0.0)
    try:
        found = simulate_component(net, component, field, hint, runner.goal / _AMPLIFICATION, resources)
    finally:
        runner.resources.spent += resources.spent
    if found.beta == math.inf:
        raise NoAnswerError("not-converged", "no long-range order was found")
    return found


def boundary_point(runner: Runner, field: float, hint: Hint, share: float) -> BoundaryPoint:
    """The point in a field. Its magnetization is extrapolated from two sizes as L^-(d - 1/nu), like an energy."""
    found = transition_in_field(runner, field, hint, share)
    assert found.uncertainty is not None
    beta = Noisy(found.beta, found.uncertainty)
    boxes = _two_boxes(runner, found)
    tasks = [partial(_response, box, runner.m, beta, field, _sweeps(runner, box), runner.generator()) for box in boxes]
    small, large = runner.resources.run(tasks, f"the composition at the transition, in {boxes[1].sites:,} sites")

    rank = runner.piece.rank
    lever = 1 / ((boxes[1].side / boxes[0].side) ** (rank - 1 / ISING[rank].nu) - 1)
    shift = lever * (large.m.value - small.m.value)
    error = math.hypot((1 + lever) * large.m.error, lever * small.m.error, _DOUBT_OF_EXTRAPOLATION * shift)
    if found.kind == FIRST_ORDER:
        # Samples that pass between the phases do not have the disordered one's magnetization. That shows as a
        # susceptibility that grows with the size, and the excess variance tells how far off they are.
        excess = max(large.dm_dfield - small.dm_dfield, 0.0)
        error = math.hypot(error, math.sqrt(excess / (beta.value * runner.piece.spins[0].values[0] * boxes[1].sites)))
    return BoundaryPoint(field, found, beta, Noisy(large.m.value + shift, error), large.dm_dbeta, large.dm_dfield)


def _two_boxes(runner: Runner, found: Simulated) -> tuple[Box, Box]:
    """Two similar samples that fit the order, of which the second is about twice as long."""
    piece = runner.piece
    wavevector = found.wavevector or np.zeros(piece.net.dim)
    order = Order(piece, is_biased=True).at(piece.periods @ piece.net.vectors @ wavevector / (2 * math.pi))
    boxes: list[Box] = []
    for shape in similar_shapes(piece, order.period or (1,) * piece.rank):
        boxes.append(Box(piece, fitted_to(order, shape)))
        if boxes[-1].sites >= max(_SITES[piece.rank], 2 * boxes[0].sites):
            break
    large = boxes.pop()
    return min(boxes, key=lambda box: abs(2 * box.side - large.side)), large


def _sweeps(runner: Runner, box: Box) -> int:
    affordable = _MOST_MEASURING * runner.resources.budget / box.sweep_seconds
    return round(min(_SWEEPS_PER_AREA * box.side**2, affordable))


def _response(box: Box, m: float, beta: Noisy, field: float, sweeps: int, rng: np.random.Generator) -> _Response:
    """Cool the alloy to beta, release its composition, and fit its magnetization by a plane in beta and the field."""
    spin = box.piece.spins[0].values[0]
    steps = np.array([beta.error, _PROBE / (math.sqrt(box.sites) * beta.value * spin)])
    signs: Array = np.tile(list(product((-1, 1), repeat=2)), (LANES // 4, 1))
    betas, fields = ((beta.value, field) + signs * steps).T

    ensemble = Ensemble(box, rng, m)
    ensemble.cool(betas, sweeps // 8)
    ensemble.release(betas, betas * fields * spin)
    ensemble.settle(sweeps // 2)
    ms = ensemble.measure(sweeps).magnetization.mean(axis=0)

    changes = ms @ signs / LANES
    residuals = ms - ms.mean() - signs @ changes
    dm_dbeta, dm_dfield = (changes / steps).tolist()
    mean = Noisy(float(ms.mean()), float(residuals.std(ddof=3) / math.sqrt(LANES)))
    return _Response(mean, dm_dbeta, dm_dfield, ensemble.work)
