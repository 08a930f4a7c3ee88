"""Replicas of a sample, and parallel tempering among them (Hukushima and Nemoto, J. Phys. Soc. Jpn. 65, 1604 (1996)).

A *ladder* is a set of replicas at increasing beta, its *rungs*. Neighbours on a ladder exchange their temperatures now
and then. The 64 lanes hold several ladders that never meet, so each is an independent simulation.

Work is counted in *nominal seconds*, from the operations done, so that no result depends on a clock.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.clusters import bonds_of, swendsen_wang
from cvmtc.numeric.monte_carlo.energy import measure_energy
from cvmtc.numeric.monte_carlo.geometry import Piece, Shape
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.random_numbers import new_streams
from cvmtc.numeric.monte_carlo.sample import Sample, build_sample, stored_spins
from cvmtc.numeric.monte_carlo.updates import Pinning, metropolis_sweeps

SWEEPS_IN_A_MOVE = 2
"""A *move* is this many Metropolis sweeps, and one cluster update if those are in use."""
STEP_SECONDS = 1.5e-4
"""A *step* is some moves, a measurement and an exchange. This is its work in the interpreter."""
_SECONDS = {"site": 55e-9, "group": 8e-9, "entry": 1.1e-9, "bond": 55e-9, "link": 4e-9}
"""The work of each operation on all the lanes, as measured on one core with AVX2."""
_GENERAL_SLOWDOWN = 1.7
"""The kernel for any spin and term is this many times slower than that for Ising spins."""
_ROUNDING_ERROR = 1e-5
"""The relative rounding error of an energy, which is summed in float32."""
_LAGS_PER_TIME = 3
"""The lags beyond this many autocorrelation times add more noise than signal."""
_FIRST_SHARE = 0.5
"""Annealing starts at this share of each replica's beta."""


class Replicas:
    """One replica of a sample in each lane, starting from random spins."""

    def __init__(self, sample: Sample, rng: np.random.Generator, uses_clusters: bool = False) -> None:
        self.sample = sample
        self.rng = rng
        states = np.tile(sample.states, len(sample.neighbours))[:, None]
        self.spins = stored_spins(sample, rng.integers(states, size=(len(states), LANES), dtype=np.int8))
        self.is_annealed = np.ones(LANES, bool)
        """The lanes that start from random spins."""
        self.work = 0.0
        self._streams = new_streams(rng)
        self._bonds = bonds_of(sample) if uses_clusters else None

    def start_from(self, states: Array, lanes: Array) -> None:
        """Put some lanes into one configuration, which has a state for each site."""
        self.spins[:, lanes] = stored_spins(self.sample, states)[:, None]
        self.is_annealed[lanes] = False

    def advance(self, betas: Array, moves: int, pinning: Pinning | None = None) -> None:
        """Make this many moves, with a beta for each lane."""
        self.work += STEP_SECONDS + (moves * SWEEPS_IN_A_MOVE + 1) * sweep_seconds(self.sample)
        if self._bonds is None:
            metropolis_sweeps(self.sample, self.spins, betas, self._streams, moves * SWEEPS_IN_A_MOVE, pinning)
            return
        for _ in range(moves):
            crossed = swendsen_wang(self.sample, self._bonds, self.spins, betas, self._streams, self.rng)
            metropolis_sweeps(self.sample, self.spins, betas, self._streams, SWEEPS_IN_A_MOVE)
            self.work += _SECONDS["bond"] * len(self._bonds.ends) + _SECONDS["link"] * crossed

    def anneal(self, betas: Array, steps: int, moves: int, pinning: Pinning | None = None) -> None:
        """Cool the lanes that start from random spins down to their betas. A sudden quench would leave defects."""
        for share in np.linspace(_FIRST_SHARE, 1, steps):
            self.advance(np.where(self.is_annealed, share * betas, betas), moves, pinning)

    def energies(self) -> Array:
        """(2, LANES): the energy between sites, and that of single sites."""
        return measure_energy(self.sample, self.spins)


def sweep_seconds(sample: Sample) -> float:
    """The work of one Metropolis sweep."""
    counts = {"site": len(sample.states), "group": len(sample.power), "entry": len(sample.column)}
    per_cell = sum(_SECONDS[operation] * count for operation, count in counts.items())
    return len(sample.neighbours) * per_cell * (1 if sample.is_ising else _GENERAL_SLOWDOWN)


def planned_sweep_seconds(piece: Piece, shape: Shape) -> float:
    """The nominal seconds of one sweep, for a sample that has not been built yet."""
    small = build_sample(piece, tuple(piece.reach + 1), np.random.default_rng(0))
    return sweep_seconds(small) * math.prod(shape) / len(small.neighbours)


def first_lanes(rungs: int) -> Array:
    """(rungs, ladders): the lane that starts on each rung of each ladder."""
    return np.arange(LANES).reshape(rungs, -1)


def temper(replicas: Replicas, ladder: Array, steps: int, moves: int) -> Iterator[tuple[Array, Array]]:
    """After each step, yield the lane on each rung, (rungs, ladders), and the energies of the lanes.

    Even and odd pairs of rungs take turns to exchange, each with the probability min(1, exp(d beta dE)).
    """
    lanes = first_lanes(len(ladder))
    betas = np.empty(LANES)
    for step in range(steps):
        betas[lanes] = ladder[:, None]
        replicas.advance(betas, moves)
        energies = replicas.energies()
        yield lanes.copy(), energies
        hot, cold = slice(step % 2, -1, 2), slice(step % 2 + 1, None, 2)
        totals = energies.sum(axis=0)[lanes]
        cost = (ladder[cold] - ladder[hot])[:, None] * (totals[hot] - totals[cold])
        is_accepted = cost < replicas.rng.standard_exponential(cost.shape)
        lanes[hot], lanes[cold] = (
            np.where(is_accepted, lanes[cold], lanes[hot]),
            np.where(is_accepted, lanes[hot], lanes[cold]),
        )


def autocorrelation_time(values: Array, realizations: int) -> float:
    """The integrated autocorrelation time of (steps, rungs, ladders) measurements, in steps.

    It is that of the sum over each ladder's rungs, which exchanges alone do not renew. Ladders that still remember how
    they started differ from each other, and so show a long time too. The sum over lags stops at a multiple of the time
    found so far (Madras and Sokal, J. Stat. Phys. 50, 109 (1988)).
    """
    residuals = values - values.mean(axis=0 if realizations > 1 else (0, 2), keepdims=True)
    spreads = residuals.std(axis=(0, 2))
    fluctuates = spreads > _ROUNDING_ERROR * abs(values).max()
    if not fluctuates.any():
        return 0.5
    series = (residuals[:, fluctuates] / spreads[fluctuates, None]).sum(axis=1)
    variance = np.mean(series**2)
    time = 0.5
    for lag in range(1, len(series) // 2):
        if lag > _LAGS_PER_TIME * time:
            break
        time += np.mean(series[lag:] * series[:-lag]) / variance
    return max(0.5, float(time))
