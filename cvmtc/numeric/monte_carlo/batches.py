"""A batch: one run of all the lanes on one size. It is the unit of work that goes to a thread, a process or a cluster.

Under quenched disorder each ladder has a sample of its own. A clean lattice is the case of one sample for them all.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvmtc.arrays import TINY, Array
from cvmtc.numeric.monte_carlo.energy import INTERACTION
from cvmtc.numeric.monte_carlo.geometry import Shape, fits, tiled
from cvmtc.numeric.monte_carlo.lanes import DISTINCT_LANES, LANES
from cvmtc.numeric.monte_carlo.order import Order, OrderMeter, peak_of
from cvmtc.numeric.monte_carlo.reweighting import barrier_height, smooth_histogram, weights_at
from cvmtc.numeric.monte_carlo.sample import build_sample
from cvmtc.numeric.monte_carlo.tempering import Replicas, autocorrelation_time, first_lanes, temper

ANNEALING_STEPS = 10
"""A batch is cooled for this many steps, then settles for the discarded ones, and is then measured."""
DISCARDED_STEPS = 45
MEASURED_STEPS = 150
STEPS = ANNEALING_STEPS + DISCARDED_STEPS + MEASURED_STEPS
GRID_POINTS = 13
"""The measurements are reweighted to this many betas, evenly spaced from one end of the ladder to the other."""
_CLEAN_RUNGS = 8
"""The rungs of a ladder without disorder. The lanes then hold eight independent ladders."""


@dataclass(frozen=True, eq=False)
class Measured:
    """What a batch found. The sums are (ladders, betas), weighted, over each ladder's measurements."""

    key: str
    weights: Array
    """The sums of the weights. Their mean over the ladders of one sample is 1."""
    squares: Array
    """The sums of m^2."""
    fourths: Array
    """The sums of m^4."""
    variances: Array
    """The sums of the squared deviations of the energy from the mean of its sample."""
    histogram: Array
    """(2, points): the energy between sites, per site, and its density at the beta where it varies most. It differs
    between two phases even where the total energy hardly does."""
    peak: Array
    """The wave at the top of the structure factor of the hotter rungs, where it is broad enough to interpolate."""
    rivalry: float
    """The top of the structure factor of all the rungs, over its value at the order's own waves."""
    barrier: float
    """ln(peak / valley) of the histogram."""
    slowness: float
    """The autocorrelation time, as a share of the measured steps."""
    work: float
    """The nominal seconds that the batch took."""


@dataclass(frozen=True, eq=False)
class Batch:
    """One independent run of one size: parallel tempering across a window of temperatures. Call it to run it."""

    order: Order
    follows_order: bool
    """Whether m^2 has to be in equilibrium too, and not only the energy."""
    shape: Shape
    window: tuple[float, float]
    """The smallest and the largest beta."""
    moves: int
    """The number of moves in each step."""
    uses_clusters: bool
    pattern: Array | None
    """The states of a block of cells. Half of the replicas start from copies of it, the others from random spins."""
    seed: int
    number: int
    """It tells apart the batches that have the same settings."""

    @cached_property
    def key(self) -> str:
        """A digest of the settings, which names the batch in a stored run and seeds its random numbers."""
        order = self.order
        measured = (order.piece.homes.tolist(), order.piece.periods.tolist(), order.star, order.polarization)
        settings = (self.follows_order, self.shape, self.window, self.moves, self.uses_clusters, self.seed, self.number)
        return hashlib.sha256(repr((measured, settings)).encode()).hexdigest()[:16]

    @property
    def realizations(self) -> int:
        """The number of different samples of disorder in the lanes."""
        return DISTINCT_LANES if self.order.piece.is_random else 1

    @property
    def ladder(self) -> Array:
        """The betas of the rungs."""
        rungs = LANES // self.realizations if self.realizations > 1 else _CLEAN_RUNGS
        return np.linspace(*self.window, rungs)

    def __call__(self) -> Measured:
        """Run the replicas, and reweight their measurements to a grid of temperatures across the window."""
        replicas = self._started()
        meter = OrderMeter(self.order, replicas.sample, self.shape)
        record = []
        for step, (lanes, energies) in enumerate(temper(replicas, self.ladder, STEPS - ANNEALING_STEPS, self.moves)):
            if step >= DISCARDED_STEPS:
                squares = meter.squares(replicas.spins)
                record.append((squares[lanes], energies.sum(axis=0)[lanes], energies[INTERACTION][lanes]))
        squares, totals, interactions = (np.array(column) for column in zip(*record, strict=True))
        followed = (interactions, squares) if self.follows_order else (interactions,)
        time = max(autocorrelation_time(values, self.realizations) for values in followed)
        structures = self.order.structure_factor(replicas.sample, self.shape, replicas.spins)
        structure = structures.mean(axis=-1)
        return Measured(
            key=self.key,
            **self._reweighted(squares, totals, interactions),
            peak=peak_of(structures[..., lanes[: len(lanes) // 2].ravel()].mean(axis=-1)),
            rivalry=float(structure.max() / max(self.order.height_in(structure), TINY)),
            slowness=time / MEASURED_STEPS,
            work=replicas.work,
        )

    def _started(self) -> Replicas:
        """The replicas, each at the beta of its first rung."""
        rng = np.random.default_rng(int(self.key, 16))
        sample = build_sample(self.order.piece, self.shape, rng, self.realizations)
        replicas = Replicas(sample, rng, self.uses_clusters)
        lanes = first_lanes(len(self.ladder))
        if self.pattern is not None and fits(self.pattern, self.shape):
            ordered = lanes[len(lanes) // 2 :] if self.realizations > 1 else lanes[:, ::2]
            replicas.start_from(tiled(self.pattern, self.shape), ordered.ravel())
        replicas.anneal(np.repeat(self.ladder, lanes.shape[1]), ANNEALING_STEPS, self.moves)
        return replicas

    def _reweighted(self, squares: Array, totals: Array, interactions: Array) -> dict[str, Any]:
        """The fields of `Measured` that depend on beta, from (steps, rungs, ladders) measurements."""
        betas = np.linspace(*self.window, GRID_POINTS)
        samples = np.split(totals, self.realizations, axis=-1)
        weights = np.concatenate(
            [weights_at(betas, self.ladder, energies) * energies.shape[-1] for energies in samples], axis=-1
        )

        def sums(values: Array | float) -> Array:
            return np.asarray((weights * values).sum(axis=(1, 2)).T)

        def deviations(values: Array) -> Array:
            means = sums(values) if self.realizations > 1 else sums(values).mean(axis=0, keepdims=True)
            return np.asarray(values - means.T[:, None, None])

        at_peak = sums(deviations(interactions) ** 2).sum(axis=0).argmax()
        centred = deviations(interactions)[at_peak] + sums(interactions)[:, at_peak].mean()
        piece = self.order.piece
        energies, density = smooth_histogram(centred.ravel(), weights[at_peak].ravel(), piece.net.local_field)
        return {
            "weights": sums(1.0),
            "squares": sums(squares),
            "fourths": sums(squares**2),
            "variances": sums(deviations(totals) ** 2),
            "histogram": np.array([energies / piece.sites(self.shape), density * piece.sites(self.shape)]),
            "barrier": barrier_height(density),
        }
