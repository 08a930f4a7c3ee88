"""Replicas of an alloy, each at its own temperature, and at its own chemical potential or composition.

A configuration with the energy E, whose spins of +1 or -1 add up to M, has the weight

    exp(-beta E + b M - stiffness (M - target)^2 / 2 - pinning (the sites that differ from a reference)).

b is the *reduced field*: beta times half the difference of the chemical potentials. Without stiffness this is the
semi-grand-canonical ensemble. With it, M stays within a few spins of the target, and its mean offset measures the field
that would hold it there (the variance-constrained ensemble of Sadigh et al., Phys. Rev. B 85, 184203 (2012)).

A flip at a held composition is soon undone at one of the sites that are visited next. If those were its neighbours,
atoms would only diffuse, and long waves of the composition would not relax. So the cells are visited in a random order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.symmetry import space_group
from cvmtc.numeric.jit import lean_kernel
from cvmtc.numeric.monte_carlo.energy import coupling, measure_energy, sum_of_products
from cvmtc.numeric.monte_carlo.geometry import Piece, Shape
from cvmtc.numeric.monte_carlo.integration import BLOCKS
from cvmtc.numeric.monte_carlo.lanes import LANES, convert, full, load, store, where
from cvmtc.numeric.monte_carlo.random_numbers import boltzmann_threshold, new_streams, uniform
from cvmtc.numeric.monte_carlo.sample import Sample, build_sample
from cvmtc.numeric.monte_carlo.updates import ATTEMPTED

_SNAPSHOTS = 6
"""The configurations in each block that enter the mean configuration."""
_STIFFNESS = 1 / 16
"""It keeps M within four of its target, and adds only 1/8 to the cost of a flip over T."""
_COOLING_STEPS = 40
"""Cooling lowers the temperature in this many steps."""
_FIRST_SHARE = 0.4
"""Cooling starts at this share of each replica's beta."""
_SECONDS = {"site": 170e-9, "group": 15e-9, "entry": 1.7e-9, "call": 6e-5}
"""The nominal work of each operation on all the lanes."""
_LEAST_VARIANCE = 1e-3
"""A sample whose spins have a smaller variance is a pure component."""

# The rows of the kernel's parameters.
_BETA = 0
_FIELD = 1
_SPRING = 2
_PINNING = 3

# The rows of its sums: E, M - target, and the sum of each spin times the reference's.
_ENERGY = 0
_OFFSET = 1
_OVERLAP = 2


@dataclass(frozen=True, eq=False)
class Box:
    """A periodic sample of an alloy."""

    piece: Piece
    shape: Shape

    @cached_property
    def sample(self) -> Sample:
        return build_sample(self.piece, self.shape, np.random.default_rng(0))

    @property
    def sites(self) -> int:
        return self.piece.sites(self.shape)

    @property
    def side(self) -> float:
        """The side of a cube with as many sites."""
        return float(self.sites ** (1 / self.piece.rank))

    @property
    def sweep_seconds(self) -> float:
        """The nominal work of one sweep of all the lanes."""
        interactions = self.piece.interactions
        entries = sum(len(term.sites) * (len(term.sites) - 1) for term in interactions)
        groups = len({term.J for term in interactions})
        per_site = _SECONDS["site"] + _SECONDS["group"] * groups + _SECONDS["entry"] * entries / len(self.piece.homes)
        return self.sites * per_site

    @cached_property
    def sublattices(self) -> Array:
        """A number for each site, which is the same for sites that the lattice's symmetry makes alike."""
        classes = space_group(self.piece.net).site_classes()
        return np.tile(classes[self.piece.homes[:, -1]], math.prod(self.shape))

    def contrast(self, values: Array) -> Array:
        """(sites, ...) values, less their mean over each sublattice: the part that breaks the lattice's symmetry."""
        result = np.array(values, np.float32)
        for sublattice in np.unique(self.sublattices):
            sites = self.sublattices == sublattice
            result[sites] -= result[sites].mean(axis=0)
        return result


class Averages(NamedTuple):
    """What a run measured, per site. The first four are (BLOCKS, LANES)."""

    energy: Array
    """The energy without that of the field."""
    magnetization: Array
    field: Array
    """The reduced field in which a replica would have that magnetization without any stiffness."""
    unpinned: Array
    """The share of the sites that differ from the reference."""
    contrast: Array
    """(sites, LANES): the mean configuration, less its uniform part."""

    @property
    def order(self) -> Array:
        """For each lane, the Edwards-Anderson parameter: near 0 in a fluid, 1 in perfect order or a frozen state."""
        variance = np.maximum(1 - self.magnetization.mean(axis=0) ** 2, _LEAST_VARIANCE)
        return np.asarray((self.contrast**2).mean(axis=0) / variance)


class Ensemble:
    """One replica of a box in each lane. They start from random spins with the magnetization m, a number or a row."""

    def __init__(self, box: Box, rng: np.random.Generator, m: Array | float) -> None:
        self.box, self.rng = box, rng
        self.betas = np.zeros(LANES)
        self.fields = np.arctanh(np.broadcast_to(m, LANES))
        self.is_held = np.ones(LANES, bool)
        """The lanes that keep their first magnetization. The others keep their field."""
        self.pinning = np.zeros(LANES)
        self.reference = np.ones(box.sites, np.int8)
        self.work = 0.0
        self._ideal_fields = self.fields.copy()
        self._targets = np.rint(np.broadcast_to(m, LANES) * box.sites)
        self._streams = new_streams(rng)
        self._shuffled_cells = rng.permutation(len(box.sample.neighbours))
        self._sweep_seconds = box.sweep_seconds
        self.start_from(np.ones(box.sites, np.int8))

    def start_from(self, spins: Array) -> None:
        """Put every lane into one configuration. In a held lane, random spins are then flipped to reach the target."""
        self.spins = np.repeat(spins.astype(np.int8)[:, None], LANES, axis=1)
        for lane in np.flatnonzero(self.is_held):
            flips = int(spins.sum() - self._targets[lane]) // 2
            in_excess = np.flatnonzero(spins == np.sign(flips))
            self.spins[self.rng.choice(in_excess, min(abs(flips), len(in_excess)), replace=False), lane] *= -1
        self._energy = measure_energy(self.box.sample, self.spins).sum(axis=0, keepdims=True)
        self._offset = np.array([self.spins.sum(axis=0, dtype=np.int32) - self._targets], np.float32)

    def release(self, betas: Array | float, fields: Array | float) -> None:
        """Let the composition of every lane go, at these betas and reduced fields."""
        self.is_held = np.zeros(LANES, bool)
        self.betas, self.fields = np.full(LANES, betas), np.full(LANES, fields)

    def sweep(self, sweeps: int) -> Array:
        """Make Metropolis sweeps. It returns the first four fields of `Averages`, as (4, LANES) means."""
        springs = _STIFFNESS * self.is_held
        parameters = np.array([self.betas, self.fields, springs, self.pinning], np.float32)
        sums = np.zeros((3, LANES))
        state = self.spins, self._energy, self._offset, self._streams
        cells = self._shuffled_cells if self.is_held.any() else np.arange(len(self._shuffled_cells))
        _sweeps(self.box.sample, cells, *state, parameters, self.reference, sweeps, sums)
        self.work += _SECONDS["call"] + sweeps * self._sweep_seconds
        energy, offset, overlap = sums / sweeps
        sites = self.box.sites
        magnetization = (self._targets + offset) / sites
        return np.array([energy / sites, magnetization, self.fields - springs * offset, (1 - overlap / sites) / 2])

    def settle(self, sweeps: int, steps: int = BLOCKS) -> None:
        """Sweep without measuring. Each held lane learns the field that centres it on its target."""
        for _ in range(steps):
            _, _, self.fields, _ = self.sweep(math.ceil(sweeps / steps))

    def cool(self, betas: Array, sweeps: int, first_share: float = _FIRST_SHARE) -> None:
        """Lower the temperature of held lanes step by step. A sudden quench would leave defects."""
        for share in np.geomspace(first_share, 1, _COOLING_STEPS):
            growth = np.divide(share * betas, self.betas, out=np.ones(LANES), where=self.betas > 0)
            self.fields = self._ideal_fields + growth * (self.fields - self._ideal_fields)
            self.betas = share * betas
            self.settle(math.ceil(sweeps / _COOLING_STEPS), steps=1)

    def measure(self, sweeps: int) -> Averages:
        """Sweep, and return the averages."""
        snapshots = BLOCKS * _SNAPSHOTS
        total = np.zeros(self.spins.shape, np.int8)
        records = []
        for _ in range(snapshots):
            records.append(self.sweep(math.ceil(sweeps / snapshots)))
            total += self.spins
        energy, magnetization, field, unpinned = np.reshape(records, (BLOCKS, -1, 4, LANES)).mean(axis=1).swapaxes(0, 1)
        return Averages(energy, magnetization, field, unpinned, self.box.contrast(total) / snapshots)


@lean_kernel
def _sweeps(
    sample: Sample,
    cells: Array,
    spins: Array,
    energy_now: Array,
    offset_now: Array,
    streams: Array,
    parameters: Array,
    reference: Array,
    sweeps: int,
    sums: Array,
) -> None:
    """Metropolis sweeps through `cells`. They update E and M - target, and add each sweep's measurements to `sums`."""
    per_cell = len(sample.states)
    for _ in range(sweeps):
        offset = load(offset_now, 0)
        energy_change = full(0, np.float32)
        offsets = full(0, np.float32)
        overlap = full(0, np.float32)
        for cell in cells:
            for site in range(per_cell):
                number = cell * per_cell + site
                old = load(spins, number)
                spin = convert(old, np.float32)
                local_field = full(0, np.float32)
                for group in range(sample.first_group[site], sample.first_group[site + 1]):
                    local_field += coupling(sample, cell, group) * sum_of_products(sample, spins, cell, group)
                change = 2 * spin * local_field
                agreement = spin * reference[number]
                cost = load(parameters, _BETA) * change + 2 * spin * load(parameters, _FIELD)
                cost += load(parameters, _PINNING) * agreement
                cost += 2 * load(parameters, _SPRING) * (1 - spin * offset)
                is_flipped = uniform(streams) < boltzmann_threshold(cost, 1, ATTEMPTED)
                store(spins, number, where(is_flipped, 0 - old, old))
                energy_change += where(is_flipped, change, 0)
                offset -= where(is_flipped, 2 * spin, 0)
                offsets += offset
                overlap += agreement
        store(energy_now, 0, load(energy_now, 0) + convert(energy_change, np.float64))
        store(offset_now, 0, offset)
        store(sums, _ENERGY, load(sums, _ENERGY) + load(energy_now, 0))
        store(sums, _OFFSET, load(sums, _OFFSET) + convert(offsets, np.float64) * (1 / len(spins)))
        store(sums, _OVERLAP, load(sums, _OVERLAP) + convert(overlap, np.float64))
