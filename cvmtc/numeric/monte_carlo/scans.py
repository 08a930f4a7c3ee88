"""A scan: a short run of one sample on two ladders that span a wide range of temperatures, for the survey."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.geometry import Shape, tiled
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.order import Order
from cvmtc.numeric.monte_carlo.sample import Sample, build_sample, states_of
from cvmtc.numeric.monte_carlo.tempering import SWEEPS_IN_A_MOVE, Replicas, first_lanes, planned_sweep_seconds, temper

_LADDERS = 2
RUNGS = LANES // _LADDERS
_ANNEALING_STEPS = 15
_DISCARDED_STEPS = 25
_MEASURED_STEPS = 40
_STEPS_PER_SNAPSHOT = 4
"""The structure factor is costly, so it is taken only once in this many steps."""
_LOCAL_MOVES = 3
"""The moves in a step without cluster updates. They cost about as much as one move with them."""
_LAGGING = 0.07
"""A ladder with a smaller share of the other's susceptibility is in another phase, and not merely in two domains."""
_TRANSFORM_SECONDS = 1.5e-6
"""The work of a structure factor, for each site and variable."""


@dataclass(frozen=True, eq=False)
class Scan:
    """What a scan measured. The first axis of each array runs over the rungs."""

    shape: Shape
    betas: Array
    susceptibilities: Array
    """The cells times the m^2 of each configuration's strongest wave, on the more ordered ladder."""
    lags: Array
    """Whether the other ladder is far less ordered."""
    structures: Array
    """The mean structure factor."""
    variances: Array
    """The variance of the energy, per site."""
    states: Array
    """(rungs, *shape, sites of the cell): the last configuration of the more ordered ladder."""
    sample: Sample
    snapshots: list[tuple[Array, Array]]
    """The spins, and the lane on each rung."""
    work: float

    @classmethod
    def mean_of(cls, scans: Sequence[Scan]) -> Scan:
        """The average of several scans of one shape. Its configurations are those of the first."""
        return replace(
            scans[0],
            susceptibilities=np.mean([each.susceptibilities for each in scans], axis=0),
            structures=np.mean([each.structures for each in scans], axis=0),
            variances=np.mean([each.variances for each in scans], axis=0),
        )


def scan_seconds(order: Order, shape: Shape) -> float:
    """About the work of a scan."""
    sweeps = (_ANNEALING_STEPS + _DISCARDED_STEPS + _MEASURED_STEPS) * (_LOCAL_MOVES * SWEEPS_IN_A_MOVE + 1)
    return sweeps * planned_sweep_seconds(order.piece, shape)


def scan(
    order: Order, shape: Shape, betas: Array, pattern: Array | None, uses_clusters: bool, rng: np.random.Generator
) -> Scan:
    """Temper a sample over the betas, and measure its structure factor and the variance of its energy on each rung.

    One ladder starts from random spins, and the other from copies of the pattern if there is one.
    """
    sample = build_sample(order.piece, shape, rng, _LADDERS)
    replicas = Replicas(sample, rng, uses_clusters)
    moves = 1 if uses_clusters else _LOCAL_MOVES
    if pattern is not None:
        replicas.start_from(tiled(pattern, shape), first_lanes(RUNGS)[:, 0])
    replicas.anneal(np.repeat(betas, _LADDERS), _ANNEALING_STEPS, moves)

    energies, snapshots = [], []
    for step, (lanes, parts) in enumerate(temper(replicas, betas, _DISCARDED_STEPS + _MEASURED_STEPS, moves)):
        if step >= _DISCARDED_STEPS:
            energies.append(parts.sum(axis=0)[lanes])
            if len(energies) % _STEPS_PER_SNAPSHOT == 0:
                snapshots.append((replicas.spins.copy(), lanes))

    peaks = np.zeros((RUNGS, _LADDERS))
    structures = np.zeros((RUNGS, *shape))
    for spins, lanes in snapshots:
        structure = np.moveaxis(order.structure_factor(sample, shape, spins), -1, 0)[lanes] / len(snapshots)
        peaks += structure.reshape(RUNGS, _LADDERS, -1).max(axis=2)
        structures += structure.mean(axis=1)
    ordered_lanes = lanes[np.arange(RUNGS), np.round(peaks, 9).argmax(axis=1)]
    return Scan(
        shape=shape,
        betas=betas,
        susceptibilities=math.prod(shape) * peaks.max(axis=1),
        lags=peaks.min(axis=1) < _LAGGING * peaks.max(axis=1),
        structures=structures,
        variances=np.var(energies, axis=0).mean(axis=1) / len(spins),
        states=states_of(sample, spins[:, ordered_lanes]).T.reshape(RUNGS, *shape, -1),
        sample=sample,
        snapshots=snapshots,
        work=replicas.work + _TRANSFORM_SECONDS * len(snapshots) * math.prod(shape) * len(order.scales),
    )
