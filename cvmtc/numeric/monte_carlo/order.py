"""The order parameter: the size of a star of waves in the spins, and the structure factor that shows which star.

A wave's *amplitude* at a site of the cell is the mean over all cells of exp(-2 pi i k . cell) times a *variable* of
that site: its spin s, or |s|, or for Potts spins the occupation of each state. A *star* is a wavevector with its
symmetric images. m^2 adds up the squared amplitudes of the star, and is 1 in a perfect order of two states.

A k is in units of the piece's reciprocal vectors. `__init__.py` defines *piece* and *lane*.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import fftn

from cvmtc.arrays import TINY, Array
from cvmtc.lattices.symmetry import space_group
from cvmtc.lattices.waves import EXACT_FRACTION, as_fraction, cartesian
from cvmtc.numeric.monte_carlo.geometry import Piece, Shape
from cvmtc.numeric.monte_carlo.lanes import DISTINCT_LANES, LANES
from cvmtc.numeric.monte_carlo.sample import Sample
from cvmtc.numeric.monte_carlo.sublattice_flips import waves_of_flips

RIVAL = 1.6
"""A wave replaces the expected one if its structure factor is this many times as high."""
_LONGEST_PERIOD = 6
"""No symmetry of a crystal fixes a wave with a longer period."""
_SAME_WAVE = 0.03
"""No sample is long enough to tell a wave from an image that is closer than this."""
_DIGITS = 10
"""Waves and weights are rounded to this many digits, so that equal ones compare as equal."""
_LANES_AT_ONCE = 8
"""The lanes in one Fourier transform, which takes 40 times the memory of their spins."""
_RESOLUTION = 0.12
"""A peak of a structure factor is located to about this share of the spacing of the waves that fit the sample."""


@dataclass(frozen=True, eq=False)
class Order:
    """An order parameter: the waves of the spins whose summed intensity is m^2."""

    piece: Piece
    is_biased: bool
    """Whether the disordered state is magnetized, which is then no part of the order."""
    is_quadrupolar: bool = False
    """Whether the variable is |s|, and not s."""
    star: tuple[tuple[float, ...], ...] = ()
    """The waves, with components from 0 up to 1."""
    components: int = 1
    """The number of real components of the order parameter."""
    polarization: tuple[float, ...] | None = None
    """If there is one component, the unit vector over the sites of the cell on which the amplitudes are projected."""

    def with_wave(self, k: Array) -> Order:
        """This order, with a wave and all its images added. A wave very near a symmetry element is put on it."""
        shifts = self._operations @ k - k
        shifts = shifts - np.rint(shifts)
        k = k + shifts[abs(shifts).max(axis=1) < _SAME_WAVE].mean(axis=0)
        images = self._operations @ k
        if not (self.is_biased or self.is_quadrupolar):
            # A flip of a sublattice that keeps the energy shifts each wave to that of an equivalent order.
            images = np.concatenate([images + wave for wave in waves_of_flips(self.piece)])
        waves = np.round(images % 1, _DIGITS) % 1
        star = tuple(sorted({*self.star, *map(tuple, waves.tolist())}))
        return replace(self, star=star, components=len(star), polarization=None)

    def at(self, k: Array) -> Order:
        """The order that has only this wave and its symmetric images."""
        return replace(self, star=()).with_wave(k)

    def distance_to(self, k: Array) -> Array:
        """The distance along each axis from a wave to the nearest one of the star."""
        shifts = k - np.array(self.star)
        shifts = abs(shifts - np.rint(shifts))
        return np.asarray(shifts[np.round(shifts**2, _DIGITS).sum(axis=1).argmin()])

    @cached_property
    def period(self) -> Shape | None:
        """The cells along each axis after which the order repeats; None if it is modulated.

        Only a wave that the symmetry holds in place is commensurate at a continuous transition (Lifshitz's condition).
        """
        fractions = [as_fraction(column, _LONGEST_PERIOD, EXACT_FRACTION) for column in np.array(self.star).T]
        if None in fractions or not all(map(self._is_held_by_symmetry, np.array(self.star))):
            return None
        return tuple(fraction[1] for fraction in fractions if fraction)

    @property
    def _operations(self) -> Array:
        """The symmetries of the structure factor: those of the piece, with and without k -> -k."""
        return np.concatenate([self.piece.rotations, -self.piece.rotations])

    def _is_held_by_symmetry(self, k: Array) -> bool:
        """Whether the symmetries that keep a wave leave it no direction in which to move."""
        operations = self._operations
        shifts = operations @ k - k
        keeps_k = abs(shifts - np.rint(shifts)).max(axis=1) < EXACT_FRACTION
        return not operations[keeps_k].sum(axis=0).any()  # the sum projects on the directions in which k is free

    @property
    def wavevector(self) -> tuple[float, ...]:
        """The Cartesian wavevector of the first wave, as users see it."""
        net = self.piece.net
        k = np.linalg.pinv(self.piece.periods) @ self.star[0]
        return cartesian(net, space_group(net), k) if net.dim <= 3 else tuple((2 * np.pi * k).tolist())

    def fft_indices(self, shape: Shape) -> Array:
        """(waves, rank): where the star's waves, or the nearest that fit, lie in a sample's Fourier transform."""
        cycles = np.round(np.array(self.star) * shape, _DIGITS // 2)  # so that rounding error never breaks a tie
        return np.unique(np.rint(cycles).astype(int) % shape, axis=0)

    def height_in(self, structure: Array) -> float:
        """The largest value of a sample's structure factor at this order's waves."""
        return float(structure[tuple(self.fft_indices(structure.shape).T)].max())

    def variables(self, sample: Sample, spins: Array) -> list[Array]:
        """Each variable of the (sites, LANES) spins as int8, with zeros at the vacancies."""
        if self.piece.net.is_potts:
            variables = [(spins == state).view(np.int8) for state in range(self.piece.spins[0].states)]
        else:
            variables = [abs(spins) if self.is_quadrupolar else spins]
        if not len(sample.occupied):
            return variables
        occupied = np.tile(sample.occupied.astype(np.int8), LANES // DISTINCT_LANES)
        return [variable * occupied for variable in variables]

    @cached_property
    def scales(self) -> Array:
        """For each variable at each site of the cell: the factor that gives a perfect order m^2 of about 1."""
        spins = self.piece.spins
        if self.piece.net.is_potts:
            return np.full(spins[0].states * len(spins), math.sqrt(spins[0].states / len(spins)))
        levels = [np.arange(1 - spin.states, spin.states, 2) for spin in spins]
        spreads = np.array([np.std(abs(values) if self.is_quadrupolar else values) for values in levels])
        return np.asarray(np.divide(len(spins) ** -0.5, spreads, out=np.zeros(len(spins)), where=spreads > 0))

    @cached_property
    def symmetry_breaking(self) -> Array:
        """The projector that removes from the uniform amplitudes what the disordered state has too.

        For Potts spins that is the sum of the occupations. In a field it is also the background magnetization: a mode
        that points along the field, and is the same on all the sites that symmetry makes alike.
        """
        net = self.piece.net
        sites = self.piece.homes[:, -1]  # their indices in the net's cell
        states = self.piece.spins[0].states if net.is_potts else 1
        differences = np.eye(states) - 1 / states if net.is_potts else np.eye(1)
        projector = np.kron(differences, np.eye(len(sites)))
        if self.is_biased or self.is_quadrupolar:
            classes = space_group(net).site_classes()[sites] if len(sites) > 1 else sites
            alike = classes == classes[:, None]
            mean_over_class = alike / alike.sum(axis=1)
            along_field = differences[0] / np.linalg.norm(differences[0])  # a field favours the Potts state 0
            projector -= np.kron(np.outer(along_field, along_field), mean_over_class)
        return projector

    def structure_factor(self, sample: Sample, shape: Shape, spins: Array) -> Array:
        """(*shape, lanes): the m^2 of every wave that fits the sample."""
        variables = [variable.reshape(*shape, -1, LANES) for variable in self.variables(sample, spins)]
        structure = np.empty((*shape, LANES))
        for first in range(0, LANES, _LANES_AT_ONCE):
            lanes = slice(first, first + _LANES_AT_ONCE)
            values = np.concatenate([variable[..., lanes] for variable in variables], axis=-2) * self.scales[:, None]
            amplitudes = fftn(values, axes=range(len(shape)), norm="forward")
            uniform = (0,) * len(shape)
            amplitudes[uniform] = self.symmetry_breaking @ amplitudes[uniform]
            structure[..., lanes] = (amplitudes.real**2 + amplitudes.imag**2).sum(axis=-2)
        return structure


class OrderMeter:
    """Measures m^2 on one sample. It first adds up the cells that a period of the waves makes alike."""

    def __init__(self, order: Order, sample: Sample, shape: Shape) -> None:
        self._order, self._sample = order, sample
        indices = order.fft_indices(shape)
        self._repeats = np.gcd.reduce([*indices, shape])  # how often the waves repeat along each axis
        self._period = shape // self._repeats
        cells = np.indices(self._period).reshape(len(shape), -1)
        angles = 2 * np.pi * (indices / shape) @ cells
        self._waves = np.concatenate([np.cos(angles), np.sin(angles)]) / math.prod(shape)
        self._has_uniform_wave = not indices[0].any()

    def amplitudes(self, spins: Array) -> Array:
        """The amplitudes of the order's waves, as (cosine and sine waves, variables and sites, lanes)."""
        sums = np.concatenate([self._folded(variable) for variable in self._order.variables(self._sample, spins)], 1)
        amplitudes = (self._waves @ sums).reshape(len(self._waves), -1, LANES) * self._order.scales[:, None]
        if self._has_uniform_wave:
            amplitudes[0] = self._order.symmetry_breaking @ amplitudes[0]
        return np.asarray(amplitudes)

    def squares(self, spins: Array) -> Array:
        """m^2 in each lane."""
        amplitudes = self.amplitudes(spins)
        if self._order.polarization is not None:
            return np.asarray((self._order.polarization @ amplitudes[0]) ** 2)
        return np.asarray((amplitudes**2).sum(axis=(0, 1)))

    def _folded(self, variable: Array) -> Array:
        """(cells of a period, sites and lanes): the sum over all the periods."""
        cells = 1
        for repeats, period in zip(self._repeats, self._period, strict=True):
            variable = variable.reshape(cells, repeats, -1).sum(axis=1, dtype=np.int32)
            cells *= period
        return variable.reshape(cells, -1)


def peak_of(structure: Array) -> Array:
    """The wave at the top of a structure factor. Near its peak 1 / S is a parabola (Ornstein and Zernike)."""
    inverse = 1 / np.maximum(np.round(structure / max(structure.max(), TINY), _DIGITS), 10.0**-_DIGITS)
    place = np.array(np.unravel_index(inverse.argmin(), inverse.shape))
    offsets = np.zeros(len(place))
    for axis, step in enumerate(np.eye(len(place), dtype=int)):
        before, at, after = (inverse[tuple((place + side * step) % inverse.shape)] for side in (-1, 0, 1))
        if before + after > 2 * at:
            offsets[axis] = (before - after) / (before + after - 2 * at) / 2
    offsets = np.where(abs(offsets) > _RESOLUTION, np.round(offsets, 2), 0)
    return np.asarray((place + offsets) / inverse.shape)
