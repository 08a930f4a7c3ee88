"""A periodic sample of a lattice, as the flat arrays that the kernels read.

A spin is stored as a small integer: twice its value, or +1 and -1 if it has two states, or the number of its Potts
state. Each site lists the interactions that it takes part in. Those with the same coupling and powers form a *group*,
such as a shell of neighbours, whose spins are added up as integers before one multiplication by the coupling:

    the energy of a site = - sum over its groups of  J s^power  sum over the group's terms of  (product of other spins).

A field is a term with no other spin. Under quenched disorder the lanes hold different couplings.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.geometry import Interaction, Piece, Shape, cell_numbers
from cvmtc.numeric.monte_carlo.lanes import DISTINCT_LANES

# The kinds of spin, each with its own update.
TWO_STATES = 0
MANY_STATES = 1
POTTS = 2

_LARGEST_SUM = 127
"""The largest sum that an int8 holds. A shell with more neighbours is split into several groups."""


class Sample(NamedTuple):
    """The sites and the couplings of a sample. Only the last three arrays grow with its size.

    Site a of cell n has the number n * (sites in a cell) + a.
    """

    kind: int
    """`TWO_STATES`, `MANY_STATES` or `POTTS`."""
    is_ising: bool
    """Whether it has two states, and nothing but bonds and fields. Such a sample has faster kernels."""
    states: Array
    """The number of states of each site of the cell."""
    first_group: Array
    """Site a has the groups from `first_group[a]` up to `first_group[a + 1]`."""
    power: Array
    """For each group: the power of the site's own spin."""
    others: Array
    """For each group: the number of other sites in each of its terms. It is 1 for bonds."""
    first_entry: Array
    """Where each group starts in `column` and `entry_power`. They have an *entry* for each other site of each term."""
    column: Array
    """Where an entry's site stands in a row of `neighbours`."""
    entry_power: Array
    """The power of an entry's spin."""
    neighbours: Array
    """(cells, columns): the numbers of the sites around each cell."""
    couplings: Array
    """(groups, DISTINCT_LANES). Under disorder each cell has rows of its own, one cell after another."""
    occupied: Array
    """(sites, DISTINCT_LANES): 1, or 0 for a vacancy. It has no rows if the model has no vacancies."""


class _Term(NamedTuple):
    """An interaction as one of its sites sees it."""

    interaction: int
    """Its index among those of the piece."""
    origin: Array
    """The cell that this translate of the interaction belongs to, relative to the site's."""
    others: Array
    """(sites, rank + 1), also relative to the site's cell."""
    powers: tuple[int, ...]


class _Group(NamedTuple):
    """Interactions of one site that share a coupling, so that their spins can be summed as integers."""

    site: int
    power: int
    J: float
    terms: list[_Term]


def stored_spins(sample: Sample, states: Array) -> Array:
    """The integers that stand for states 0, 1, ... of the sites, which run along the first axis."""
    if sample.kind == POTTS:
        return states.astype(np.int8)
    return np.asarray(_highest_spins(sample, states) - 2 * states, np.int8)


def states_of(sample: Sample, spins: Array) -> Array:
    """The inverse of `stored_spins`."""
    if sample.kind == POTTS:
        return spins.copy()
    return np.asarray((_highest_spins(sample, spins) - spins) // 2)


def _highest_spins(sample: Sample, like: Array) -> Array:
    highest = np.tile(sample.states - 1, len(sample.neighbours)).astype(np.int8)
    return highest.reshape(-1, *[1] * (like.ndim - 1))


def build_sample(piece: Piece, shape: Shape, rng: np.random.Generator, realizations: int = 1) -> Sample:
    """The sample of a given shape. Under disorder, lane i holds realization i modulo their number."""
    groups = list(_groups(piece))
    terms = [term for group in groups for term in group.terms]
    entries = np.concatenate([term.others for term in terms])
    around, column = np.unique(entries, axis=0, return_inverse=True)
    neighbours = cell_numbers(shape, around[:, :-1]) * len(piece.spins) + around[:, -1]
    entry_counts = [sum(len(term.others) for term in group.terms) for group in groups]
    couplings, occupied = _couplings(piece, shape, groups, rng, realizations)
    return Sample(
        kind=_kind(piece),
        is_ising=_kind(piece) == TWO_STATES and all(len(term.others) <= 1 for term in terms),
        states=np.array([spin.states for spin in piece.spins]),
        first_group=np.searchsorted([group.site for group in groups], range(len(piece.spins) + 1)).astype(np.uint32),
        power=np.array([group.power for group in groups], np.uint32),
        others=np.array([len(group.terms[0].others) for group in groups], np.uint32),
        first_entry=np.cumsum([0, *entry_counts]).astype(np.uint32),
        column=column.astype(np.uint32),
        entry_power=np.array([power for term in terms for power in term.powers], np.uint32),
        neighbours=np.ascontiguousarray(neighbours, np.uint32),
        couplings=_in_lanes(couplings),
        occupied=_in_lanes(occupied),
    )


def _kind(piece: Piece) -> int:
    if piece.net.is_potts:
        return POTTS
    return TWO_STATES if all(spin.states == 2 for spin in piece.spins) else MANY_STATES


def _in_lanes(values: Array) -> Array:
    """(rows, realizations), repeated to the width that the kernels read."""
    return np.ascontiguousarray(np.tile(values, DISTINCT_LANES // values.shape[1]), np.float32)


def _for_stored_spins(piece: Piece, interaction: Interaction) -> Interaction:
    """The same energy in terms of the stored integers. An even power of a spin with two states is a constant."""
    if piece.net.is_potts:
        return interaction
    spins = [piece.spins[site] for site in interaction.sites[:, -1]]
    powers = np.array(interaction.powers)
    units = np.array([spin.values[0] / (spin.states - 1) for spin in spins])
    J = interaction.J * math.prod(units**powers)
    powers = np.where([spin.states == 2 for spin in spins], powers % 2, powers)
    return Interaction(interaction.sites, tuple(powers.tolist()), J)


def _groups(piece: Piece) -> Iterator[_Group]:
    """The groups of each site of the cell in turn. Under disorder every term is a group of its own."""
    alike: dict[tuple[int, int, float, tuple[int, ...]], list[_Term]] = defaultdict(list)
    for index, interaction in enumerate(piece.interactions):
        sites, powers, J = _for_stored_spins(piece, interaction)
        places = np.flatnonzero(powers).tolist()
        for place in places:
            rest = [other for other in places if other != place]
            own_cell = np.append(sites[place, :-1], 0)
            term = _Term(index, -own_cell[:-1], sites[rest] - own_cell, tuple(powers[other] for other in rest))
            alike[int(sites[place, -1]), powers[place], J, term.powers].append(term)
    largest_spin = max(spin.states for spin in piece.spins) - 1
    for (site, power, J, other_powers), terms in sorted(alike.items(), key=lambda item: item[0]):
        size = 1 if piece.is_random or not other_powers else _LARGEST_SUM // largest_spin
        for first in range(0, len(terms), size):
            yield _Group(site, power, J, terms[first : first + size])


def _couplings(
    piece: Piece, shape: Shape, groups: list[_Group], rng: np.random.Generator, realizations: int
) -> tuple[Array, Array]:
    """The couplings of the groups and the occupation of the sites, with a column for each realization."""
    clean = np.array([group.J for group in groups])[:, None]
    no_vacancies = np.ones((0, 1))
    disorder = piece.net.disorder
    if disorder is None:
        return clean, no_vacancies
    cells = math.prod(shape)
    count = len(piece.spins) if disorder.is_on_sites else len(piece.interactions)
    drawn = rng.choice(np.array(disorder.factors, np.float32), (cells, count, realizations), p=disorder.probabilities)
    factors = np.ones((cells, len(groups), realizations), np.float32)
    for index, group in enumerate(groups):
        (term,) = group.terms
        sites = piece.interactions[term.interaction].sites
        if disorder.is_on_sites:
            its_cells = cell_numbers(shape, sites[:, :-1] + term.origin)
            factors[:, index] = drawn[its_cells, sites[:, -1]].prod(axis=1)
        elif len(sites) == 2:
            factors[:, index] = drawn[cell_numbers(shape, term.origin[None])[:, 0], term.interaction]
    occupied = drawn.reshape(-1, realizations) if disorder.is_on_sites else no_vacancies
    return (factors * clean).reshape(-1, realizations), occupied
