"""Symmetries that flip only some of the spins, and the waves that they add to an order.

With terms of three or more spins, flipping a sublattice can keep the energy. The Baxter-Wu model, with a term on each
triangle, is unchanged by a flip of two of its three sublattices. That turns its ferromagnet into three other ground
states, and a sample has to fit all four.

A flip keeps the energy if it reverses an even number of the factors of every term. These are linear equations modulo 2,
which are solved by Gaussian elimination. A set of sites is an integer, with a bit for each site.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.waves import EXACT_FRACTION
from cvmtc.numeric.monte_carlo.geometry import Piece, Shape, cell_numbers

_SIDES = (4, 6)
"""The sides of the blocks that are searched, in cells. They hold every period that a crystal's symmetry can fix."""
_MOST_GENERATORS = 4
"""A block with more independent flips can flip each line or plane of spins by itself, and no wave then orders."""


@lru_cache(maxsize=8)
def waves_of_flips(piece: Piece) -> Array:
    """(waves, rank): the wavevectors in the patterns of the flips that keep the energy. The uniform wave is one."""
    waves = [np.zeros(piece.rank)]
    if piece.rank > 3 or all(len(interaction.sites) <= 2 for interaction in piece.interactions):
        return np.array(waves)
    for side in _SIDES:
        shape = (side,) * piece.rank
        for signs in _flips(piece, shape):
            amplitudes = np.fft.fftn(signs, axes=range(piece.rank), norm="forward")
            waves.extend(np.argwhere(abs(amplitudes).max(axis=-1) > EXACT_FRACTION) / side)
    return np.unique(waves, axis=0)


def _flips(piece: Piece, shape: Shape) -> Iterator[Array]:
    """Each flip of a periodic block that keeps the energy, as (*shape, sites of the cell) signs."""
    sites = piece.sites(shape)
    generators = _null_space(_odd_sites_of_terms(piece, shape), sites)
    if len(generators) > _MOST_GENERATORS:
        return
    flips = [0]
    for generator in generators:
        flips += [flip ^ generator for flip in flips]
    for flip in flips:
        is_flipped = np.array([flip >> site & 1 for site in range(sites)])
        yield (1 - 2 * is_flipped).reshape(*shape, -1)


def _odd_sites_of_terms(piece: Piece, shape: Shape) -> Iterator[int]:
    """For each term in each cell of the block, the sites whose flip reverses it. The shortest terms come first."""
    for interaction in sorted(piece.interactions, key=lambda interaction: len(interaction.sites)):
        odd = interaction.sites[np.remainder(interaction.powers, 2) == 1]
        numbers = cell_numbers(shape, odd[:, :-1]) * len(piece.homes) + odd[:, -1]
        for row in numbers.tolist():
            sites = 0
            for site in row:
                sites ^= 1 << site
            yield sites


def _null_space(equations: Iterable[int], unknowns: int) -> list[int]:
    """A basis of the sets that share an even number of members with each of these sets."""
    basis = [1 << unknown for unknown in range(unknowns)]
    for equation in equations:
        odd = [member for member in basis if (member & equation).bit_count() % 2]
        even = [member for member in basis if member not in odd]
        basis = even + [member ^ odd[0] for member in odd[1:]]
        if not basis:
            break
    return basis
