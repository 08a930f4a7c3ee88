"""A strong first-order transition, from the free energies of its two phases: thermodynamic integration.

A large sample stays in the phase in which it starts, so each ln Z is an integral from a state where it is known
(Binder, Z. Phys. B 45, 61 (1981); the pinning follows Frenkel and Ladd, J. Chem. Phys. 81, 3188 (1984)):

    hot phase:   ln Z = sum of ln(states) - the integral of <E> over beta, from 0;
    cold phase:  ln Z = -beta E_0 + the integral of <the sites that differ from a configuration> over the strength of a
                 field that pins them to it, from 0 to infinity. That configuration has the energy E_0.

Each lane is one node of Gauss's rule. No replica has to cross the barrier between the phases, and the corrections of
finite size are exponentially small.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.energy import INTERACTION
from cvmtc.numeric.monte_carlo.geometry import Piece, Shape, scaled, tiled
from cvmtc.numeric.monte_carlo.integration import BLOCKS, gauss_rule, pinning_rule
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.resources import Resources
from cvmtc.numeric.monte_carlo.sample import Sample, build_sample, stored_spins
from cvmtc.numeric.monte_carlo.shapes import MOST_SITES, round_block
from cvmtc.numeric.monte_carlo.sizes import Noisy, Size
from cvmtc.numeric.monte_carlo.tempering import SWEEPS_IN_A_MOVE, Replicas, planned_sweep_seconds
from cvmtc.numeric.monte_carlo.updates import Pinning
from cvmtc.numeric.monte_carlo.windows import Window

_NODES = LANES // 2
_HOT = slice(None, _NODES)
"""The lanes in the hot phase."""
_COLD = slice(_NODES, None)
_SETTLING_STEPS = 60
"""A run anneals for this many steps, and then discards as many again. A step is one move."""
_SCAN_STEPS = 120
"""The measured steps of a scan for hysteresis."""
_INTEGRATION_STEPS = 240
"""The measured steps of an integration."""
_APART = 6.0
"""Both phases last where their energies differ by this many standard deviations. Slow critical states reach four."""
_FEWEST_APART = 5
"""They must do so at this many betas of a scan, which then give the latent heat as a parabola."""
_STEADY = 0.94
"""A latent heat keeps this share during a scan. At a critical point the gap decays as a power, to 0.85 or less."""
_IMPASSABLE_BARRIER = 12.0
"""A sample does not cross a barrier of this ln(peak / valley) within a run."""
_FIRST_SITES = (1500, 4000)
"""The first sample is large enough to have that barrier, within these limits on its sites."""
_GROWTH = 1.3
"""Each sample is longer than the last by this factor."""
_NEAR = 0.02
"""The free energies must have been taken within this share of the beta at which they cross."""
_ATTEMPTS = 5
"""The most times that a window is moved to where the free energies would cross."""


@dataclass(frozen=True)
class Coexistence:
    """The beta at which the free energies of the two phases cross, in a sample with this many sites."""

    beta: Noisy
    sites: int
    energies: tuple[Array, Array]
    """For a plot: the energies between sites, per site, that the hot and the cold phase had near the transition."""


@dataclass(frozen=True)
class _Attempt:
    """What one sample has shown."""

    found: Coexistence | None
    """None if the two phases did not both last where their free energies cross."""
    window: Window
    """Where a larger sample should look."""
    work: float


def integrate(
    resources: Resources, piece: Piece, pattern: Array, window: Window, goal: float, size: Size | None
) -> Coexistence | None:
    """The transition in or near a window, from ever larger pairs of samples until the goal is reached.

    `pattern` is a block of the cold phase, and `size` the one that showed two phases, if it was not the survey.
    """
    block = round_block(piece, pattern.shape[:-1])
    multiple = math.ceil((_first_sites(size) / piece.sites(block)) ** (1 / piece.rank))
    found = None
    while found is None or found.beta.error > goal * found.beta.value:
        larger = math.ceil(_GROWTH * multiple)
        shapes = scaled(block, multiple), scaled(block, larger)
        if sum(_work(piece, shape) for shape in shapes) > resources.left or piece.sites(shapes[1]) > MOST_SITES:
            break
        tasks = [partial(_attempt, piece, shape, pattern, window, resources.generator(*shape)) for shape in shapes]
        small, large = resources.run(tasks, f"free energies of {piece.sites(shapes[1]):,} sites")
        if large.found is None:
            return None
        if small.found is not None:
            found = replace(large.found, beta=_combined(small.found.beta, large.found.beta))
        window, multiple = large.window, math.ceil(_GROWTH * larger) if small.found else larger
    return found


def _first_sites(size: Size | None) -> float:
    """The sites of the first sample, from the barrier that a size has shown."""
    if size is None:
        return _FIRST_SITES[0]
    rank = len(size.shape)
    growth = _IMPASSABLE_BARRIER / max(size.barrier, 1.0)  # of the surface between the phases
    return float(np.clip(size.sites * growth ** (rank / (rank - 1)), *_FIRST_SITES))


def _combined(small: Noisy, large: Noisy) -> Noisy:
    """The larger sample's value. Half the difference between the two joins its error."""
    return Noisy(large.value, math.hypot(large.error, (large.value - small.value) / 2))


def _work(piece: Piece, shape: Shape) -> float:
    """The nominal seconds of one scan and one integration."""
    steps = 4 * _SETTLING_STEPS + _SCAN_STEPS + _INTEGRATION_STEPS
    return steps * (SWEEPS_IN_A_MOVE + 1) * planned_sweep_seconds(piece, shape)


def _attempt(piece: Piece, shape: Shape, pattern: Array, window: Window, rng: np.random.Generator) -> _Attempt:
    """Scan a window for hysteresis, take the free energies in its middle, and follow them to their crossing."""
    sample = build_sample(piece, shape, rng)
    ordered = tiled(pattern, shape)
    work = 0.0
    for _ in range(_ATTEMPTS):
        betas = np.linspace(*window, _NODES)
        scanned = _run(sample, ordered, np.tile(betas, 2), None, _SCAN_STEPS, rng)
        work += scanned.work
        apart = _hysteresis(scanned.energies[:, INTERACTION])
        if len(apart) < _FEWEST_APART or _is_merging(scanned.energies[:, INTERACTION], apart):
            break
        middle = apart[len(apart) // 2]
        totals = scanned.energies.sum(axis=1).mean(axis=0)
        latent_heat = Polynomial.fit(betas[apart], (totals[_HOT] - totals[_COLD])[apart], 2)
        excess, its_work = _excess_log_z(piece, sample, ordered, betas[middle], rng)
        work += its_work
        beta = _crossing(latent_heat, betas[middle], excess.value, (betas[apart[0]], betas[apart[-1]]))
        error = abs(excess.error / latent_heat(betas[middle]))
        half_width = min((window[1] - window[0]) / 2, max(_NEAR * beta, abs(beta - betas[middle]) / 2))
        window = beta - half_width, beta + half_width
        if betas[apart[1]] <= beta <= betas[apart[-2]] and abs(beta - betas[middle]) <= _NEAR * beta + 2 * error:
            phases = scanned.energies[:, INTERACTION, [middle, _NODES + middle]].T / len(ordered)
            return _Attempt(Coexistence(Noisy(beta, error), len(ordered), (phases[0], phases[1])), window, work)
    return _Attempt(None, window, work)


def _crossing(latent_heat: Polynomial, beta: float, excess: float, known: Window) -> float:
    """The zero of ln Z_cold - ln Z_hot, from its value at one beta. Its slope is the latent heat, known in a range."""
    difference = latent_heat.integ(lbnd=beta, k=excess)
    root = beta
    for _ in range(3):  # Newton's steps
        inside = np.clip(root, *known)
        root = inside - difference(inside) / latent_heat(inside)
    return float(np.clip(root, known[0] / 2, 2 * known[1]))


def _hysteresis(energies: Array) -> Array:
    """The nodes at which the two phases stayed apart, from the (steps, LANES) energies of a scan."""
    means, spreads = energies.mean(axis=0), energies.std(axis=0)
    return np.flatnonzero(abs(means[_HOT] - means[_COLD]) > _APART * np.maximum(spreads[_HOT], spreads[_COLD]))


def _is_merging(energies: Array, nodes: Array) -> bool:
    """Whether the gap between the phases shrinks in time, as it does where they are only slow to relax."""
    gaps = np.abs(energies[:, _HOT] - energies[:, _COLD])[:, nodes]
    early, late = gaps[: len(gaps) // 4].mean(axis=0), gaps[-len(gaps) // 4 :].mean(axis=0)
    return bool(np.median(late / early) < _STEADY)


def _excess_log_z(
    piece: Piece, sample: Sample, ordered: Array, beta: float, rng: np.random.Generator
) -> tuple[Noisy, float]:
    """ln Z of the cold phase less that of the hot one, and the work. The pinning is to the `ordered` states."""
    nodes, weights = gauss_rule(_NODES)
    strengths, pinning_weights = pinning_rule(_NODES, 2 * beta * (piece.net.local_field + _onsite_field(piece)))
    pinning = Pinning(stored_spins(sample, ordered), np.array([[*np.zeros(_NODES), *strengths]], np.float32))
    betas = beta * np.concatenate([nodes, np.ones(_NODES)])
    run = _run(sample, ordered, betas, pinning, _INTEGRATION_STEPS, rng)

    hot = len(sample.neighbours) * np.log(sample.states).sum() - beta * run.energies.sum(axis=1)[:, _HOT] @ weights
    cold = -beta * run.ordered_energy + run.unpinned[:, _COLD] @ pinning_weights
    blocks = (cold - hot).reshape(BLOCKS, -1).mean(axis=1)
    return Noisy(float(blocks.mean()), float(blocks.std(ddof=1) / math.sqrt(BLOCKS))), run.work


def _onsite_field(piece: Piece) -> float:
    """A bound on half the change of a site's energy by itself, in the field and its crystal field."""
    largest = max(1.0, *(spin.values[0] for spin in piece.spins))
    return sum(abs(term.J) * largest ** term.powers[0] for term in piece.interactions if len(term.sites) == 1)


class _Run(NamedTuple):
    """The measurements of lanes that stay at fixed temperatures."""

    energies: Array
    """(steps, 2, LANES)."""
    unpinned: Array
    """(steps, LANES): the sites that differ from the pinning's configuration."""
    ordered_energy: float
    """The energy of the configuration that the cold lanes started from."""
    work: float


def _run(
    sample: Sample, ordered: Array, betas: Array, pinning: Pinning | None, steps: int, rng: np.random.Generator
) -> _Run:
    """Measure the hot lanes from random spins, and the cold ones from the `ordered` states."""
    replicas = Replicas(sample, rng)
    replicas.start_from(ordered, np.arange(LANES)[_COLD])
    ordered_energy = float(replicas.energies()[:, -1].sum())
    replicas.anneal(betas, _SETTLING_STEPS, 1, pinning)
    replicas.advance(betas, _SETTLING_STEPS, pinning)
    energies, unpinned = [], []
    for _ in range(steps):
        replicas.advance(betas, 1, pinning)
        energies.append(replicas.energies())
        if pinning is not None:
            unpinned.append((replicas.spins != pinning.reference[:, None]).sum(axis=0, dtype=np.int32))
    return _Run(np.array(energies), np.array(unpinned), ordered_energy, replicas.work)
