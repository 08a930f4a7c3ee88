"""The isopleth: the disordered alloy of one composition, cooled until it orders, unmixes or freezes.

Its free energy follows by thermodynamic integration from infinite temperature, where the entropy is the ideal one:

    -beta f(beta) = ideal entropy - the integral of the energy over beta.

While the alloy is one disordered phase, holding its composition changes that only by about 1 / (the sites).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import entr

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.alloy.ensemble import Averages, Box, Ensemble
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.order import Order

ORDERED = 0.25
"""A replica whose Edwards-Anderson parameter is above this is no longer a disordered fluid."""
SWEEPS_PER_MEASURED = 2.0
"""A run makes this many sweeps in all for each one that is measured."""
_BESIDE_THE_END = 2
"""The structure factor is averaged over this many lanes on either side of the first ordered one."""


@dataclass(frozen=True, eq=False)
class Isopleth:
    """An alloy of one composition, with a temperature in each lane."""

    box: Box
    m: float
    """The magnetization: twice the composition, less one."""
    betas: Array
    """The beta of each lane, rising from 0."""
    averages: Averages
    spins: Array
    """(sites, LANES): the last configurations."""
    work: float

    @cached_property
    def end(self) -> int:
        """The first lane that is ordered, unmixed or frozen; or the number of lanes."""
        ordered = np.flatnonzero(self.averages.order > ORDERED)
        return int(ordered[0]) if len(ordered) else LANES

    @property
    def last_beta(self) -> float:
        """The beta at which the disordered alloy ends, or else the coldest."""
        return float(self.betas[min(self.end, LANES - 1)])

    @property
    def last_field(self) -> float:
        """The reduced field that holds the composition at `last_beta`."""
        return float(self.fields[min(self.end, LANES - 1)])

    @property
    def fields(self) -> Array:
        """The reduced field that holds the composition at each beta."""
        return np.asarray(self.averages.field.mean(axis=0))

    @cached_property
    def log_z(self) -> Array:
        """(BLOCKS, LANES): -beta f per site. It means nothing in the lanes from `end` on, which repeat the last."""
        composition = (1 + self.m) / 2
        betas = self.betas[: self.end]
        integral = CubicSpline(betas, self.averages.energy[:, : self.end], axis=1).antiderivative()
        return np.asarray(entr(composition) + entr(1 - composition) - integral(np.minimum(self.betas, betas[-1])))

    def strongest_wave(self) -> Array:
        """The wave at the top of the structure factor where the disordered phase ends, with components up to 1/2."""
        order = Order(self.box.piece, is_biased=True)
        structure = order.structure_factor(self.box.sample, self.box.shape, self.spins)
        near_the_end = structure[..., self.end - _BESIDE_THE_END : self.end + _BESIDE_THE_END + 1].mean(axis=-1)
        return top_of(near_the_end)


def top_of(structure: Array) -> Array:
    """The wave at which a structure factor is largest; of equal ones, the first."""
    place = np.unravel_index(np.round(structure / structure.max(), 6).argmax(), structure.shape)
    k = np.divide(place, structure.shape)
    return np.asarray(k - np.rint(k))


def cool_alloy(box: Box, m: float, betas: Array, sweeps: int, rng: np.random.Generator) -> Isopleth:
    """Cool each lane from random spins to its beta, and then measure it for `sweeps` sweeps."""
    ensemble = Ensemble(box, rng, m)
    ensemble.cool(betas, sweeps // 2)
    ensemble.settle(sweeps // 2)
    averages = ensemble.measure(sweeps)
    return Isopleth(box, m, betas, averages, ensemble.spins, ensemble.work)
