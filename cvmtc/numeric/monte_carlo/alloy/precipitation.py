"""A first-order transition: which structure precipitates first, and where its common tangent with the alloy lies."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.alloy import isopleth, structures, tangent
from cvmtc.numeric.monte_carlo.alloy.isopleth import ORDERED, Isopleth, top_of
from cvmtc.numeric.monte_carlo.alloy.runner import Onset, Runner, betas_around
from cvmtc.numeric.monte_carlo.alloy.structures import Structure
from cvmtc.numeric.monte_carlo.alloy.tangent import Precipitate
from cvmtc.numeric.monte_carlo.order import Order
from cvmtc.numeric.monte_carlo.sizes import Noisy
from cvmtc.numeric.transition_kinds import FIRST_ORDER

_SCREENING_SITES = 600
"""The fewest sites of a sample that gives a rough free energy."""
_SCREENING_SWEEPS = 192
_SEARCH_SHARE = 0.15
"""Annealing may take this share of the budget, and so may screening."""
_CLOSE_BEHIND = 0.04
"""Screening is so rough that a precipitate whose beta is this far behind the leader's may still be the first."""
_LEADERS = 3
"""The most phases that are followed up in large samples, and the fewest structures that are screened."""
_SAME_PHASE = 0.004
"""Precipitates whose magnetizations and energies over T differ by less are one phase."""
_LARGE_SITES = 3000
"""The fewest sites of the first large sample."""
_GROWTH = 2.5
"""Each large sample has this many times the sites of the last."""
_SHARE_OF_A_LARGER_SAMPLE = 0.7
"""A further sample is run only if it takes at most this share of the work that is left."""
_LARGE_SWEEPS = 720
_WIDE_WINDOW = (0.88, 1.08)
"""The first large sample has most of its lanes between these multiples of the expected beta."""
_NARROW_WINDOW = (0.95, 1.04)
"""The later samples have most of their lanes between these multiples."""
_LANES_BELOW_WINDOW = 24
"""The other lanes carry the integral of the energy from beta = 0 up to the window."""


def candidate_structures(runner: Runner, alloy: Isopleth) -> list[Structure]:
    """The structures that may precipitate, the likeliest first."""
    if runner.piece.net.is_aligning:  # it can only unmix
        return [structures.pure_component(runner.piece, sign) for sign in (1, -1)]
    boxes = structures.small_boxes(runner.piece)
    affordable = _SEARCH_SHARE * runner.resources.budget / sum(box.sweep_seconds for box in boxes)
    sweeps = min(structures.ANNEALING_SWEEPS, round(affordable))
    tasks = [partial(structures.anneal, box, alloy, sweeps, runner.generator()) for box in boxes]
    annealed = runner.resources.run(tasks, "annealing for ordered structures")
    found = [structure for result in annealed for structure in result.structures]
    return structures.likely_precipitates(found, alloy)


def screened_structures(runner: Runner, alloy: Isopleth, candidates: list[Structure]) -> list[Precipitate]:
    """As many candidates as can be afforded, relaxed in small samples. Those that precipitate first come first."""
    tasks: list[Callable[[], Precipitate]] = []
    allowed = _SEARCH_SHARE * runner.resources.budget
    for structure in candidates:
        box = runner.box(structure.period, _SCREENING_SITES)
        work = tangent.SWEEPS_PER_MEASURED * _SCREENING_SWEEPS * box.sweep_seconds
        if work <= allowed or len(tasks) < _LEADERS:
            allowed -= work
            tasks.append(partial(tangent.compare, structure, alloy, box, _SCREENING_SWEEPS, runner.generator()))
    return sorted(runner.resources.run(tasks, f"free energies of {len(tasks)} structures"), key=rough_beta)


def rough_beta(precipitate: Precipitate) -> float:
    """The beta at which a precipitate would appear, but no hotter than it lasts; infinite if it would not appear."""
    if not len(precipitate.lanes):
        return math.inf
    onset = precipitate.onset()
    if precipitate.first_stable == 0:
        return float(precipitate.betas[0])
    if onset is None or onset.value > (1 + 2 * _CLOSE_BEHIND) * precipitate.betas[-1]:
        return math.inf
    return max(onset.value, float(precipitate.betas[0]))


def leading_phases(ranked: list[Precipitate]) -> list[Precipitate]:
    """The distinct phases that may be the first to precipitate. Of structures that relax to one, the simplest."""
    close = [phase for phase in ranked if rough_beta(phase) < (1 + _CLOSE_BEHIND) * rough_beta(ranked[0])]
    groups: list[list[Precipitate]] = []
    for phase in close:
        group = next((group for group in groups if is_same_phase(group[0], phase)), None)
        if group is None:
            groups.append([phase])
        else:
            group.append(phase)
    return [min(group, key=lambda phase: phase.structure.period) for group in groups[:_LEADERS]]


def is_same_phase(first: Precipitate, second: Precipitate) -> bool:
    """Whether two structures have relaxed to the same magnetization and energy."""
    lane = first.lanes[-1]
    magnetizations = first.averages.magnetization[:, lane].mean() - second.averages.magnetization[:, lane].mean()
    energies = first.averages.energy[:, lane].mean() - second.averages.energy[:, lane].mean()
    return bool(max(abs(magnetizations), abs(first.isopleth.betas[lane] * energies)) < _SAME_PHASE)


def common_tangent(
    runner: Runner, structure: Structure, beta: float, to_beat: float = math.inf
) -> Onset | Isopleth | None:
    """The first-order transition to a structure, from ever larger samples; if there is none, their isopleth.

    It is None if the work runs out, or if the transition is no hotter than the beta `to_beat`.
    """
    tangents: list[Precipitate] = []
    alloy = None
    sites, window = float(_LARGE_SITES), _WIDE_WINDOW
    for number in count(1):
        box = runner.box(math.lcm(structure.period, 2 if structure.period < 4 else 1), sites)
        work = (isopleth.SWEEPS_PER_MEASURED + tangent.SWEEPS_PER_MEASURED) * _LARGE_SWEEPS * box.sweep_seconds
        if work > (1 if alloy is None else _SHARE_OF_A_LARGER_SAMPLE) * runner.resources.left:
            break
        alloy = runner.cooled(box, betas_around(beta, window, _LANES_BELOW_WINDOW), _LARGE_SWEEPS)
        task = partial(tangent.compare, structure, alloy, box, _LARGE_SWEEPS, runner.generator())
        (precipitate,) = runner.resources.run([task], f"free energies of {box.sites:,} sites")
        if rough_beta(precipitate) > (1 - runner.goal) * to_beat:
            return None
        if precipitate.has_common_tangent:
            tangents.append(precipitate)
        elif not (number == 1 and len(precipitate.lanes)):  # a trace of hysteresis may widen in a larger sample
            break
        if number > 1 and _limit(tangents).error <= runner.goal * beta:
            break
        beta = rough_beta(precipitate) if tangents else alloy.last_beta
        sites, window = _GROWTH * box.sites, _NARROW_WINDOW
    return _first_order(tangents) if tangents else alloy


def _limit(tangents: list[Precipitate]) -> Noisy:
    """The beta of a common tangent, extrapolated in 1 / (the sites) from the two largest samples, if there are two."""
    large = tangents[-1]
    beta, noise = large.tangent_beta
    if len(tangents) == 1:
        return Noisy(beta, math.hypot(noise, large.finite_size_error))
    small = tangents[-2]
    lever = small.box.sites / (large.box.sites - small.box.sites)
    shift = lever * (beta - small.tangent_beta.value)
    noise = math.hypot((1 + lever) * noise, lever * small.tangent_beta.error)
    return Noisy(beta + shift, math.hypot(noise, max(abs(shift), large.finite_size_error) / 2))


def _first_order(tangents: list[Precipitate]) -> Onset:
    """The transition to a precipitate, from its common tangents in growing samples."""
    precipitate = tangents[-1]
    alloy, box, betas, onset = precipitate.isopleth, precipitate.box, precipitate.betas, precipitate.tangent_beta
    lane = precipitate.lane_at(onset.value)
    is_ordered = precipitate.averages.order[lane] > ORDERED
    contrast = precipitate.averages.contrast[:, lane].reshape(*box.shape, -1)
    magnetizations = precipitate.averages.magnetization.mean(axis=0)[precipitate.lanes]
    return Onset(
        beta=_limit(tangents),
        kind=FIRST_ORDER,
        method=f"common tangent, from the free energies of both phases in up to {box.sites:,} sites",
        field=float(np.interp(onset.value, alloy.betas, alloy.fields)),
        other_m=float(np.interp(onset.value, betas, magnetizations)),
        structure=structures.periodic_part(contrast) if is_ordered else np.ones_like(precipitate.structure.spins),
        wavevector=Order(box.piece, is_biased=True).at(strongest_wave_of(contrast)).wavevector if is_ordered else None,
    )


def strongest_wave_of(contrast: Array) -> Array:
    """The wave with the largest amplitude in a (*shape, sites of the cell) mean configuration."""
    amplitudes = np.fft.fftn(contrast, axes=range(contrast.ndim - 1))
    return top_of((abs(amplitudes) ** 2).sum(axis=-1))
