"""Single-spin updates: Metropolis sweeps over all the lanes at once (Metropolis et al., J. Chem. Phys. 21, 1087).

The sites are visited in order. Each lane is one replica, with its own temperature and its own random numbers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.jit import lean_inline, lean_kernel
from cvmtc.numeric.monte_carlo.energy import aligned_neighbours, coupling, equal_neighbours, raised, sum_of_products
from cvmtc.numeric.monte_carlo.lanes import Lanes, convert, full, load, store, where
from cvmtc.numeric.monte_carlo.random_numbers import boltzmann_threshold, random_below, uniform
from cvmtc.numeric.monte_carlo.sample import POTTS, Sample

ATTEMPTED = 31 / 32
"""The share of moves that are attempted. With all of them, spins that flip at no cost would flip in step for ever."""


class Pinning(NamedTuple):
    """For thermodynamic integration: a site that differs from a reference has its weight lowered by exp(-strength)."""

    reference: Array
    """A stored spin for each site."""
    strength: Array
    """(1, LANES), as float32."""


def metropolis_sweeps(
    sample: Sample, spins: Array, betas: Array, streams: Array, sweeps: int, pinning: Pinning | None = None
) -> None:
    """Attempt to change every spin, this many times. `spins` is (sites, LANES), and `betas` has one for each lane."""
    lanes = betas.astype(np.float32)[None]
    if sample.is_ising and pinning is None:
        _ising_sweeps(sample, spins, lanes, streams, sweeps)
    else:
        _general_sweeps(sample, spins, lanes, streams, sweeps, pinning)


@lean_kernel
def _ising_sweeps(sample: Sample, spins: Array, betas: Array, streams: Array, sweeps: int) -> None:
    """Sweeps of two-state spins with bonds and fields. A flip costs 2 s h, where h is the local field."""
    per_cell = len(sample.states)
    for _ in range(sweeps):
        for cell in range(len(sample.neighbours)):
            for site in range(per_cell):
                spin = load(spins, cell * per_cell + site)
                binding = full(0, np.float32)
                for group in range(sample.first_group[site], sample.first_group[site + 1]):
                    binding += coupling(sample, cell, group) * aligned_neighbours(sample, spins, cell, group, spin)
                threshold = boltzmann_threshold(binding * load(betas, 0), 2, ATTEMPTED)
                store(spins, cell * per_cell + site, where(uniform(streams) < threshold, 0 - spin, spin))


@lean_kernel
def _general_sweeps(
    sample: Sample, spins: Array, betas: Array, streams: Array, sweeps: int, pinning: Pinning | None
) -> None:
    """Sweeps of any spins and terms: each site is offered one of its other states."""
    per_cell = len(sample.states)
    for _ in range(sweeps):
        for cell in range(len(sample.neighbours)):
            for site in range(per_cell):
                number = cell * per_cell + site
                old = load(spins, number)
                new = another_state(sample, streams, site, old)
                cost = _energy_change(sample, spins, cell, site, old, new) * load(betas, 0)
                if pinning is not None:
                    reference = pinning.reference[number]
                    leaves = convert(old == reference, np.int8) - convert(new == reference, np.int8)
                    cost += load(pinning.strength, 0) * convert(leaves, np.float32)
                threshold = boltzmann_threshold(cost, 1, ATTEMPTED)
                store(spins, number, where(uniform(streams) < threshold, new, old))


@lean_inline
def another_state(sample: Sample, streams: Array, site: int, old: Lanes) -> Lanes:
    """One of a site's other states, each with the same probability."""
    states = sample.states[site]
    step = random_below(streams, states - 1) + 1 if states > 2 else full(1, np.int8)
    if sample.kind == POTTS:
        new = old + step
        return where(new < states, new, new - states)
    new = old + step + step  # a spin is stored as 2 s, so its states lie two apart
    return where(new < states, new, new - 2 * states)


@lean_inline
def _energy_change(sample: Sample, spins: Array, cell: int, site: int, old: Lanes, new: Lanes) -> Lanes:
    """The change of the energy if a site's spin goes from `old` to `new`."""
    change = full(0, np.float32)
    for group in range(sample.first_group[site], sample.first_group[site + 1]):
        if sample.kind == POTTS:
            before = equal_neighbours(sample, spins, cell, group, old)
            after = equal_neighbours(sample, spins, cell, group, new)
            loss = convert(before - after, np.float32)
        else:
            power = sample.power[group]
            loss = (raised(old, power) - raised(new, power)) * sum_of_products(sample, spins, cell, group)
        change += coupling(sample, cell, group) * loss
    return change
