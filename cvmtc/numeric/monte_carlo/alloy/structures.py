"""The structures that may precipitate from an alloy, found by simulated annealing of small samples.

A sample with L cells along each axis holds every order whose period divides L, so several L are annealed. Most lanes
end cold, at compositions across the whole range, and give ground states. The others end just below the transition at
the alloy's own composition, and give the orders that only entropy favours.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.alloy.ensemble import Box, Ensemble
from cvmtc.numeric.monte_carlo.alloy.isopleth import Isopleth
from cvmtc.numeric.monte_carlo.energy import measure_energy
from cvmtc.numeric.monte_carlo.geometry import Piece, tiled
from cvmtc.numeric.monte_carlo.lanes import LANES

ANNEALING_SWEEPS = 1600
"""The sweeps of one annealing run, if they can be afforded."""
_PERIODS = {2: (6, 7, 8, 9, 10, 12, 14, 15, 16, 18, 20, 24), 3: (2, 3, 4, 5, 6, 7, 8, 9, 10)}
"""The sides of the samples, by the dimension."""
_MOST_SITES = 1100
"""A sample with more sites would keep too many defects."""
_ALWAYS_TRIED = 4
"""Periods up to this one are annealed however many sites they have."""
_WARM_LANES = 8
"""This many lanes stay at the alloy's own composition."""
_WARM_BETA = 1.2
"""The warm lanes end at this multiple of the beta at which the disordered alloy ends."""
_COLD_BETA = 2.0
"""The cold lanes end at this multiple."""
_PUREST = 0.85
"""The magnetizations of the cold lanes reach to plus and minus this."""
_RELEASED_SHARE = 0.25
"""This part of the sweeps is at a fixed field, so that a sample can reach the composition of a perfect structure."""
_KEPT_CONTRAST = 0.7
"""A mean configuration has a period if averaging over its translates keeps this share of the variance."""
_WITHIN_REACH = 0.12
"""The most by which entropy may make up for a structure's energy per site, over T, if the structure is to be tried."""
_GROUND_STATES = 12
"""The most ground states that are tried."""
_THERMAL = 3
"""Of the warm samples' orders, this many of the shortest periods are tried, and as many of the lowest energies."""
_DIGITS = 5
"""Energies, in local fields, that agree to this many places are equal."""
_COLDEST_FIELDS = 0.3
"""The isopleth's fields count from this share of its last beta on."""


@dataclass(frozen=True, eq=False)
class Structure:
    """A periodic arrangement of the two species."""

    spins: Array
    """(period, ..., period, sites of the cell): +1 or -1."""
    energy: float
    """The energy per site."""
    is_thermal: bool = False
    """Whether it is the order of a warm sample, which need not be near any ground state."""

    @property
    def period(self) -> int:
        return len(self.spins)

    @property
    def m(self) -> float:
        return float(self.spins.mean())

    @property
    def is_uniform(self) -> bool:
        return abs(self.m) == 1


@dataclass(frozen=True)
class Annealed:
    """The structures that one annealing run found."""

    structures: list[Structure]
    work: float


def small_boxes(piece: Piece) -> list[Box]:
    """A sample for each period: its smallest multiple in which no interaction meets one site twice."""
    sides = set()
    for period in _PERIODS.get(piece.rank, (2, 3, 4)):
        side = period
        while _wraps_onto_itself(piece, side):
            side += period
        if period <= _ALWAYS_TRIED or piece.sites((side,) * piece.rank) <= _MOST_SITES:
            sides.add(side)
    return [Box(piece, (side,) * piece.rank) for side in sorted(sides, reverse=True)]


def _wraps_onto_itself(piece: Piece, side: int) -> bool:
    """Whether two sites of an interaction coincide in a periodic sample with this side."""
    steps = np.array([b - a for term in piece.interactions for a, b in combinations(term.sites, 2)])
    return bool(((steps[:, -1] == 0) & ~(steps[:, :-1] % side).any(axis=1)).any())


def anneal(box: Box, isopleth: Isopleth, sweeps: int, rng: np.random.Generator) -> Annealed:
    """The structures that the lanes of one box end in, and those made of copies of a corner of them."""
    is_warm = np.arange(LANES) < _WARM_LANES
    targets = np.concatenate([np.full(_WARM_LANES, isopleth.m), np.linspace(-_PUREST, _PUREST, LANES - _WARM_LANES)])
    ensemble = Ensemble(box, rng, targets)
    betas = isopleth.last_beta * np.where(is_warm, _WARM_BETA, _COLD_BETA)
    ensemble.cool(betas, round((1 - _RELEASED_SHARE) * sweeps), first_share=0.25)
    ensemble.is_held = is_warm
    averages = ensemble.measure(round(_RELEASED_SHARE * sweeps))

    means = averages.contrast + averages.magnetization.mean(axis=0)
    blocks = np.where(means > 0, 1, -1).astype(np.int8).reshape(*box.shape, -1, LANES)
    structures: list[Structure] = []
    for period in _divisors(box.shape[0]):
        corners = blocks[(slice(period),) * box.piece.rank]
        structures += _with_energies(box, corners)
    lowest = averages.energy.mean(axis=0)[is_warm].argmin()
    thermal = periodic_part(averages.contrast[:, lowest].reshape(*box.shape, -1))
    (warm, *_) = _with_energies(box, np.repeat(thermal[..., None], LANES, axis=-1))
    return Annealed([*structures, Structure(warm.spins, warm.energy, is_thermal=True)], ensemble.work)


def _divisors(side: int) -> list[int]:
    return [period for period in range(1, side + 1) if side % period == 0]


def _with_energies(box: Box, blocks: Array) -> Iterator[Structure]:
    """The structures made of copies of each lane's block."""
    spins = np.stack([tiled(blocks[..., lane], box.shape) for lane in range(LANES)], axis=1)
    energies = measure_energy(box.sample, spins).sum(axis=0) / box.sites
    for lane, energy in enumerate(energies.tolist()):
        yield Structure(blocks[..., lane], energy)


def periodic_part(contrast: Array) -> Array:
    """The smallest block that nearly repeats in a (*shape, sites of the cell) contrast, rounded to +1 and -1."""
    shape, rank = contrast.shape[:-1], contrast.ndim - 1
    for period in _divisors(int(np.gcd.reduce(shape))):
        split = [size for side in shape for size in (side // period, period)]
        block = contrast.reshape(*split, -1).mean(axis=tuple(range(0, 2 * rank, 2)))
        if np.mean(block**2) >= _KEPT_CONTRAST * np.mean(contrast**2):
            break
    return np.where(block > 0, 1, -1).astype(np.int8)


def likely_precipitates(found: list[Structure], isopleth: Isopleth) -> list[Structure]:
    """The thermal orders, and those of lowest energy in some field of the isopleth; the likeliest first."""
    piece = isopleth.box.piece
    pure = [pure_component(piece, sign) for sign in (1, -1)]
    ground = _distinct([*pure, *(each for each in found if not each.is_thermal)], piece)
    lanes = (isopleth.betas >= _COLDEST_FIELDS * isopleth.last_beta) & (isopleth.betas <= isopleth.last_beta)
    betas, fields = isopleth.betas[lanes], isopleth.fields[lanes]
    potentials = np.array([betas * each.energy - fields * each.m for each in ground])
    excess = np.round((potentials - potentials.min(axis=0)).min(axis=1), _DIGITS)
    best = [
        ground[index] for index in np.argsort(excess, kind="stable")[:_GROUND_STATES] if excess[index] <= _WITHIN_REACH
    ]
    uniform = [each for each in pure if each not in best]
    thermal = _distinct([each for each in found if each.is_thermal and not each.is_uniform], piece)
    thermal = [*thermal[:_THERMAL], *sorted(thermal, key=lambda each: round(each.energy, _DIGITS))[:_THERMAL]]
    in_order = [*best[:_THERMAL], *thermal[:1], *best[_THERMAL:], *thermal[1:], *uniform]
    return sorted(_distinct(in_order, piece), key=in_order.index)


def pure_component(piece: Piece, sign: int) -> Structure:
    """The structure in which every spin has this sign."""
    spin = sign * piece.spins[0].values[0]
    energy = -sum(term.J * spin ** sum(term.powers) for term in piece.interactions) / len(piece.homes)
    return Structure(np.full((1,) * piece.rank + (len(piece.homes),), sign), energy)


def _distinct(structures: list[Structure], piece: Piece) -> list[Structure]:
    """One structure for each composition and energy: that with the shortest period. Short periods come first."""
    kept: dict[tuple[float, float], Structure] = {}
    for each in sorted(structures, key=lambda each: each.period):
        kept.setdefault((round(each.m, _DIGITS), round(each.energy / piece.net.local_field, _DIGITS)), each)
    return list(kept.values())
