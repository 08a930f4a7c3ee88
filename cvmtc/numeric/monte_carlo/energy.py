"""The energy of a site among its neighbours, and of a whole sample, in every lane. `sample.py` has the formula."""

from __future__ import annotations

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.jit import lean_inline, lean_kernel
from cvmtc.numeric.monte_carlo.lanes import LANES, Lanes, convert, full, load, load_repeated, store, where
from cvmtc.numeric.monte_carlo.sample import POTTS, TWO_STATES, Sample

INTERACTION = 0
"""The index of the energy between sites."""
ONE_SITE = 1
"""The index of the energy of fields and crystal fields."""
_CELLS_AT_ONCE = 1024
"""Sums over this many cells keep five digits in float32. They are then added in float64."""


@lean_inline
def coupling(sample: Sample, cell: int, group: int) -> Lanes:
    """The coupling of a group in a cell. Under disorder it differs between the lanes."""
    groups = len(sample.power)
    is_disordered = len(sample.couplings) > groups
    return load_repeated(sample.couplings, cell * groups + group if is_disordered else np.int64(group))


@lean_inline
def neighbour(sample: Sample, cell: int, entry: int) -> np.uint32:
    """The number of the site that an entry of a group stands for."""
    return sample.neighbours[np.uint64(cell), sample.column[entry]]  # type: ignore[no-any-return]


@lean_inline
def raised(spin: Lanes, power: int) -> Lanes:
    """A power of a stored spin, as float32."""
    base = convert(spin, np.float32)
    result = base
    for _ in range(1, power):
        result *= base
    return result


@lean_inline
def bond_sum(sample: Sample, spins: Array, cell: int, group: int) -> Lanes:
    """The sum of the spins at the other ends of a group of bonds, as int8."""
    total = full(0, np.int8)
    for entry in range(sample.first_entry[group], sample.first_entry[group + 1]):
        total += load(spins, neighbour(sample, cell, entry))
    return total


@lean_inline
def aligned_neighbours(sample: Sample, spins: Array, cell: int, group: int, spin: Lanes) -> Lanes:
    """For two states: the site's spin times the sum over a group of bonds, or times 1 for a field; as float32."""
    total = bond_sum(sample, spins, cell, group) if sample.others[group] else full(1, np.int8)
    return convert(where(spin < 0, 0 - total, total), np.float32)


@lean_inline
def sum_of_products(sample: Sample, spins: Array, cell: int, group: int) -> Lanes:
    """The sum over a group's terms of the product of the other spins, as float32."""
    first, last = sample.first_entry[group], sample.first_entry[group + 1]
    others = sample.others[group]
    if others == 0:
        return full(1, np.float32)
    if others == 1 and sample.entry_power[first] == 1:
        return convert(bond_sum(sample, spins, cell, group), np.float32)
    if sample.kind == TWO_STATES:
        total = full(0, np.int8)
        for term in range(first, last, others):
            signs = full(0, np.int8)
            for entry in range(term, term + others):
                signs ^= load(spins, neighbour(sample, cell, entry))
            total += signs | 1  # for bytes that are +1 or -1, this is their product
        return convert(total, np.float32)
    large_total = full(0, np.float32)
    for term in range(first, last, others):
        product = full(1, np.float32)
        for entry in range(term, term + others):
            product *= raised(load(spins, neighbour(sample, cell, entry)), sample.entry_power[entry])
        large_total += product
    return large_total


@lean_inline
def equal_neighbours(sample: Sample, spins: Array, cell: int, group: int, state: Lanes) -> Lanes:
    """For Potts spins: how many of a group's sites are in a state, as int8. A field counts as one site in state 0."""
    if sample.others[group] == 0:
        return convert(state == 0, np.int8)
    count = full(0, np.int8)
    for entry in range(sample.first_entry[group], sample.first_entry[group + 1]):
        count += convert(load(spins, neighbour(sample, cell, entry)) == state, np.int8)
    return count


def measure_energy(sample: Sample, spins: Array) -> Array:
    """(2, LANES): the two parts of the energy."""
    by_group = np.zeros((len(sample.power), LANES))
    add_up = _add_up_ising_groups if sample.is_ising else _add_up_groups
    for first in range(0, len(sample.neighbours), _CELLS_AT_ONCE):
        sums = np.zeros(by_group.shape, np.float32)
        add_up(sample, spins, first, min(first + _CELLS_AT_ONCE, len(sample.neighbours)), sums)
        by_group += sums
    by_group /= -1.0 - sample.others[:, None]  # each of a term's sites has counted it
    is_one_site = sample.others == 0
    return np.array([by_group[~is_one_site].sum(axis=0), by_group[is_one_site].sum(axis=0)])


@lean_kernel
def _add_up_ising_groups(sample: Sample, spins: Array, first: int, last: int, sums: Array) -> None:
    """`_add_up_groups` for two states, with bonds and fields."""
    per_cell = len(sample.states)
    for cell in range(first, last):
        for site in range(per_cell):
            spin = load(spins, cell * per_cell + site)
            for group in range(sample.first_group[site], sample.first_group[site + 1]):
                value = coupling(sample, cell, group) * aligned_neighbours(sample, spins, cell, group, spin)
                store(sums, group, load(sums, group) + value)


@lean_kernel
def _add_up_groups(sample: Sample, spins: Array, first: int, last: int, sums: Array) -> None:
    """Add minus the energy of each group, in the cells from `first` up to `last`, to its row of `sums`."""
    per_cell = len(sample.states)
    for cell in range(first, last):
        for site in range(per_cell):
            spin = load(spins, cell * per_cell + site)
            for group in range(sample.first_group[site], sample.first_group[site + 1]):
                if sample.kind == POTTS:
                    value = convert(equal_neighbours(sample, spins, cell, group, spin), np.float32)
                else:
                    value = raised(spin, sample.power[group]) * sum_of_products(sample, spins, cell, group)
                store(sums, group, load(sums, group) + coupling(sample, cell, group) * value)
