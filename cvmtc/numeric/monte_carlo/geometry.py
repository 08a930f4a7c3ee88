"""The shape of the samples: one connected piece of a lattice, cut about as long as its correlations are each way.

Finite-size scaling holds for samples that are roughly cubes in units of the correlation lengths. A layered magnet
therefore gets flat samples, and a magnet of chains long ones. The ratios of the correlation lengths are estimated from
the Bethe approximation, whose inverse susceptibility is a sum of sinh(2 beta J) cos(k . r) over the bonds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from cvmtc.arrays import Array
from cvmtc.lattices.cells import short_basis
from cvmtc.lattices.connectivity import Component
from cvmtc.lattices.net import Net, Term
from cvmtc.lattices.spins import Spin
from cvmtc.lattices.waves import EXACT_FRACTION

_RIGID_BOND = 12.0
"""A larger 2 beta J than this makes a bond no stiffer, so that the sums over bonds keep their digits."""
_LEAST_STIFFNESS = 0.05
"""Where competing bonds cancel, fluctuations still leave about this share of a direction's stiffness."""
_STEP_IN_K = 1e-3
"""The step of the finite differences that give the curvature of the dispersion."""
_SAME_METRIC = 0.02
"""A candidate for a symmetry must keep the metric to this share. The spectrum then decides on it."""
_SAME_SPECTRUM = 1e-7
"""A symmetry keeps the couplings' spectrum to this share."""
_GENERAL_WAVE = (0.137, 0.291, 0.419)
"""A wavevector whose components no symmetry relates."""
_DIGITS = 6
"""Lengths are rounded to this many digits, so that rounding error never decides a sample's shape."""

Shape = tuple[int, ...]
"""The number of cells along each axis of a piece."""


class Interaction(NamedTuple):
    """H gains -J times the product of s^power over the sites, in every cell. For Potts spins it is -J delta."""

    sites: Array
    """(sites, rank + 1): the cell in the piece's own axes, then the site within it."""
    powers: tuple[int, ...]
    J: float


@dataclass(frozen=True, eq=False)
class Piece:
    """A connected part of a net, such as one layer, with a cell and axes of its own."""

    net: Net
    periods: Array
    """(rank, dim): its cell's vectors, in units of the net's."""
    homes: Array
    """(sites, dim + 1): the sites of that cell, as the net names them."""
    interactions: tuple[Interaction, ...]
    """The field is among them."""
    metric: Array
    """(rank, rank): the scalar products of its cell's vectors, in correlation lengths, up to a common factor."""

    @property
    def rank(self) -> int:
        """The dimension in which it extends."""
        return len(self.periods)

    @property
    def is_random(self) -> bool:
        """Whether it has quenched disorder, so that its samples differ from each other."""
        return len(self.net.random_factor.factors) > 1

    @property
    def spins(self) -> tuple[Spin, ...]:
        return tuple(self.net.spins[site] for site in self.homes[:, -1])

    @cached_property
    def rotations(self) -> Array:
        """(operations, rank, rank): the symmetries of the couplings, as they act on a wavevector.

        They can be more than the crystal has, as in a monoclinic crystal whose measured couplings are hexagonal. On
        short axes, each is a matrix of 0 and +-1 that keeps the metric, and the couplings' spectrum at a general wave.
        """
        if self.rank > 3:
            return np.eye(self.rank, dtype=int)[None]
        matrices = np.array(list(product((-1, 0, 1), repeat=self.rank**2))).reshape(-1, self.rank, self.rank)
        lengths = np.sqrt(np.diag(self.metric))
        changes = (matrices @ self.metric @ matrices.mT - self.metric) / np.outer(lengths, lengths)
        candidates = matrices[abs(changes).max(axis=(1, 2)) < _SAME_METRIC]
        couplings = [interaction.J for interaction in self.interactions]
        k = np.array(_GENERAL_WAVE[: self.rank])
        spectrum = self.spectrum(couplings, k)
        differences = [abs(self.spectrum(couplings, matrix @ k) - spectrum).max() for matrix in candidates]
        return np.asarray(candidates[np.array(differences) <= _SAME_SPECTRUM * abs(spectrum).max()])

    def spectrum(self, weights: Sequence[float], k: Array) -> Array:
        """The eigenvalues of the Fourier transform of some weights, each of which joins an interaction's sites."""
        first, second, interaction = self._pairs
        phases = np.exp(2j * np.pi * (second - first)[:, :-1] @ k)
        matrix = np.zeros((len(self.homes),) * 2, complex)
        np.add.at(matrix, (first[:, -1], second[:, -1]), np.take(weights, interaction) * phases)
        return np.asarray(np.linalg.eigvalsh(matrix + matrix.conj().T))

    @cached_property
    def _pairs(self) -> tuple[Array, ...]:
        """For every pair of sites in an interaction: the first site, the second, and the interaction's index."""
        terms = enumerate(self.interactions)
        pairs = [(first, second, index) for index, term in terms for first, second in combinations(term.sites, 2)]
        return tuple(np.array(column) for column in zip(*pairs, strict=True))

    @property
    def is_isotropic(self) -> bool:
        """Whether symmetry makes the correlation length the same in every direction, so that `metric` is exact."""
        if self.net.dim > 3:
            return True
        traces = np.trace(self.rotations, axis1=1, axis2=2)
        traces_of_squares = np.trace(self.rotations @ self.rotations, axis1=1, axis2=2)
        invariant_tensors = np.mean(traces**2 + traces_of_squares) / 2  # the character of the symmetric square
        return bool(round(invariant_tensors) == 1)

    @property
    def reach(self) -> Array:
        """How many cells the longest interaction spans along each axis. A sample must be longer."""
        return np.asarray(np.max([np.ptp(term.sites[:, :-1], axis=0) for term in self.interactions], axis=0))

    def sites(self, shape: Shape) -> int:
        return math.prod(shape) * len(self.homes)

    def sides(self, shape: Shape) -> Array:
        """The lengths of a sample's sides in correlation lengths, up to a common factor."""
        lengths = np.sqrt(np.diag(self.metric))
        return np.asarray(np.round(lengths / lengths.min(), _DIGITS) * shape)

    def aspect(self, shape: Shape) -> float:
        """The ratio of a sample's longest side to its shortest, in correlation lengths."""
        sides = self.sides(shape)
        return float(sides.max() / sides.min())

    def net_sites(self, shape: Shape) -> Array:
        """(sites, dim + 1): the sites of a sample, as the net names them."""
        cells = np.indices(shape).reshape(self.rank, -1).T @ self.periods
        sites = np.pad(cells, ((0, 0), (0, 1)))[:, None] + self.homes
        return np.asarray(sites.reshape(-1, self.net.dim + 1))


def scaled(shape: Shape, multiple: int) -> Shape:
    return tuple(multiple * side for side in shape)


def cell_numbers(shape: Shape, offsets: Array) -> Array:
    """(cells, offsets): the number of the cell at each offset from each cell, with periodic boundaries."""
    cells = np.indices(shape).reshape(len(shape), -1, 1)
    return np.asarray(np.ravel_multi_index(tuple(cells + offsets.T[:, None]), shape, mode="wrap"))


def fits(pattern: Array, shape: Shape) -> bool:
    """Whether copies of a (*period, sites of the cell) block fill a sample."""
    return not np.remainder(shape, pattern.shape[:-1]).any()


def tiled(pattern: Array, shape: Shape) -> Array:
    """A value for each site of a sample, from copies of a block that fits it."""
    return np.tile(pattern, (*np.floor_divide(shape, pattern.shape[:-1]), 1)).ravel()


def piece_of(net: Net, component: Component, field: float, beta: float, k: Array | None = None) -> Piece:
    """The piece on short axes. `beta` is near the transition, and `k` the wavevector expected there, if any."""
    homes = np.array([(*cell, site) for site, cell in component.cells.items()])
    interactions = _interactions(net, component, component.periods, field)
    piece = Piece(net, component.periods, homes, interactions, np.eye(component.rank))
    piece = _on_short_axes(piece, component, field, _stiffness_without_frustration(piece, beta))
    if k is None or net.terms or net.is_potts or net.disorder:
        return piece
    curvature = _dispersion_curvature(piece, beta, piece.periods @ k)
    return _on_short_axes(piece, component, field, _lowered_by_frustration(np.linalg.inv(piece.metric), curvature))


def _on_short_axes(piece: Piece, component: Component, field: float, stiffness: Array) -> Piece:
    """The same piece on the axes that are shortest in correlation lengths, whose squares are the stiffness."""
    vectors = np.linalg.cholesky(np.linalg.inv(stiffness))
    short = short_basis(vectors)
    periods = np.rint(short @ np.linalg.inv(vectors)).astype(int) @ piece.periods
    interactions = _interactions(piece.net, component, periods, field)
    return replace(piece, periods=periods, interactions=interactions, metric=short @ short.T)


def _interactions(net: Net, component: Component, periods: Array, field: float) -> tuple[Interaction, ...]:
    """Every term of the energy that lies in a component, on the axes `periods`."""
    terms = [Term(bond.sites, (1, 1), bond.J) for bond in net.bonds] + list(net.terms)
    for site, spin in zip(net.home, net.spins, strict=True):
        terms += [Term((site,), (1,), field), Term((site,), (2,), -spin.crystal_field)]
    number = {site: index for index, site in enumerate(component.cells)}
    to_own_axes = np.linalg.pinv(periods)
    found = []
    for sites, powers, J in terms:
        if J and sites[0][-1] in number:
            cells = np.array([site[:-1] - component.cells[site[-1]] for site in sites])
            own_cells = np.rint((cells - cells[0]) @ to_own_axes).astype(int)
            found.append(Interaction(np.column_stack([own_cells, [number[site[-1]] for site in sites]]), powers, J))
    return tuple(found)


def _bond_weight(piece: Piece, interaction: Interaction, beta: float) -> float:
    """sinh(2 beta |J|), with the size of the spins taken into J."""
    spins = [piece.spins[site] for site in interaction.sites[:, -1]]
    size = math.prod(spin.values[0] ** power for spin, power in zip(spins, interaction.powers, strict=True))
    energy_range = abs(interaction.J) * (1 if piece.net.is_potts else 2 * size)
    return math.sinh(min(beta * energy_range, _RIGID_BOND))


def _stiffness_without_frustration(piece: Piece, beta: float) -> Array:
    """The squared correlation lengths as a tensor, if every bond helped the order.

    It is the conductivity of a network with the bonds' weights as conductances, and is exact on the square lattice.
    """
    unit = np.eye(len(piece.homes))
    potential_drops, field_drops = [], []
    for interaction in piece.interactions:
        root = math.sqrt(_bond_weight(piece, interaction, beta) / len(interaction.sites))
        for first, second in combinations(interaction.sites, 2):
            potential_drops.append(root * (unit[second[-1]] - unit[first[-1]]))
            field_drops.append(root * (second[:-1] - first[:-1]))
    potentials = np.linalg.lstsq(np.array(potential_drops), np.array(field_drops))[0]
    currents = np.array(field_drops) - np.array(potential_drops) @ potentials
    return np.asarray(currents.T @ currents)


def _dispersion_curvature(piece: Piece, beta: float, k: Array) -> Array:
    """The same tensor with the signs of the bonds: the curvature at k, averaged over its symmetric images."""
    weights = [math.copysign(_bond_weight(piece, bond, beta), bond.J) for bond in piece.interactions]

    def inverse_susceptibility(q: Array) -> float:
        return -float(piece.spectrum(weights, q)[-1])

    def second_difference(a: Array, b: Array) -> float:
        along = inverse_susceptibility(k + a + b) + inverse_susceptibility(k - a - b)
        across = inverse_susceptibility(k + a - b) + inverse_susceptibility(k - a + b)
        return along - across

    steps = _STEP_IN_K * np.eye(piece.rank)
    curvature = np.array([[second_difference(a, b) for a in steps] for b in steps])
    return np.asarray(np.mean(piece.rotations.mT @ curvature @ piece.rotations, axis=0))


def _lowered_by_frustration(stiffness: Array, curvature: Array) -> Array:
    """The curvature, up to a factor, kept within `_LEAST_STIFFNESS` of the unfrustrated stiffness in each direction."""
    ratios, directions = eigh(curvature, stiffness)
    if ratios.max() < EXACT_FRACTION * np.trace(stiffness) * _STEP_IN_K**2:  # a flat band
        return stiffness
    ratios = np.clip(np.round(ratios / ratios.max(), _DIGITS // 2), _LEAST_STIFFNESS, 1)
    axes = stiffness @ directions
    return np.asarray(axes * ratios @ axes.T)
