"""Telling the ordered phases of an alloy apart, and their Strukturbericht names on the fcc and bcc lattices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.cells import primitive, same_supercell
from cvmtc.lattices.net import Net
from cvmtc.lattices.shells import shells
from cvmtc.lattices.supercell import Supercell
from cvmtc.lattices.symmetry import space_group
from cvmtc.lattices.waves import cartesian, spectrum
from cvmtc.numeric.monte_carlo.geometry import Piece
from cvmtc.numeric.periodic.system import System
from cvmtc.phases.labels import broken_part
from cvmtc.phases.ordered import Phase

_PRESENT = 1e-6
"""A wave with a smaller amplitude is absent, and two whose amplitudes differ by less are equal."""
_PLACES = 2
"""The decimal places to which k^2 is rounded, in units of (2 pi / a)^2 with a the edge of the cubic cell."""
_CUBIC = {12: ("fcc", 4), 8: ("bcc", 2)}
"""The name of a cubic lattice and the sites in its conventional cell, by the number of nearest neighbours."""
# k^2 at the special points of the Brillouin zone: X, L and W of fcc, and H and P of bcc.
_X = _H = 1.0
_L = _P = 0.75
_W = 1.25
_NAMES = {
    ("fcc", ((_X, 1),)): "L1_0",
    ("fcc", ((_X, 3),)): "L1_2",
    ("fcc", ((_X, 1), (_X, 2))): "L'",
    ("fcc", ((_L, 1),)): "L1_1",
    ("fcc", ((_X, 1), (_W, 2))): "D0_22",
    ("fcc", ((_W, 2),)): "A2B2",
    ("fcc", ((0.89, 2),)): "Pt2Mo",
    ("bcc", ((_H, 1),)): "B2",
    ("bcc", ((_P, 2),)): "B32",
    ("bcc", ((_P, 2), (_H, 1))): "D0_3",
    ("bcc", ((0.44, 2),)): "C11_b",
}
"""The name of each structure, by its lattice and its `Structure.waves`."""
_DISTINCT_IN_D0_3 = 3
"""The number of different sublattices in D0_3. With four, the same waves make F-43m."""


@dataclass(frozen=True)
class Structure:
    """The name and the waves of an order. Two states with equal structures have the same symmetry."""

    name: str
    waves: tuple[tuple[float, int], ...] = ()
    """The order's waves in groups of equal length and amplitude, each as (k^2, the number of waves)."""

    @property
    def stars(self) -> int:
        """The number of different lengths among the wavevectors."""
        return len({square for square, _ in self.waves})


DISORDERED = Structure("disordered")


def structure_of(system: System, phase: Phase) -> Structure:
    """The structure of a solved state."""
    return structure_of_moments(system, phase.cell, phase.observables.moments)


def structure_of_moments(system: System, cell: Supercell, moments: Array) -> Structure:
    """The structure of a state with these moments on the sites of a supercell."""
    net = system.lattice
    values = broken_part(system, cell, moments, is_biased=True)[:, 0]
    if abs(values).max() < _PRESENT:
        return DISORDERED
    if system.is_explicit and (small := primitive(net)) is not net:
        cell, values = _on_primitive(net, small, cell, values)
        net = small
    return _structure(net, cell, values, is_whole_lattice=system.is_explicit)


def name_of_block(piece: Piece, block: Array) -> str:
    """The name of the structure that repeats a simulation's block of spins, which is (*period, sites of the cell)."""
    net, period = piece.net, block.shape[:-1]
    if np.ptp(block) == 0:
        return DISORDERED.name
    if piece.rank == net.dim and len(net.sites) == 1 and round(abs(np.linalg.det(piece.periods))) == 1:
        cell = Supercell.spanned_by((np.diag(period) @ piece.periods).tolist())
        values = np.empty(block.size)
        values[cell.site_index(piece.net_sites(period), 1)] = block.ravel() - block.mean()
        return _structure(net, cell, values, is_whole_lattice=True).name
    axes = tuple(range(piece.rank))
    repeats = sum(np.array_equal(np.roll(block, shift, axes), block) for shift in np.ndindex(period))
    return f"{block.size // repeats}-sublattice"


def _structure(net: Net, cell: Supercell, values: Array, is_whole_lattice: bool) -> Structure:
    """The structure of `values`, the part of each site's magnetization that breaks the symmetry.

    The net must be on its primitive cell.
    """
    ks, weights = spectrum(cell, values)
    present = np.sqrt(weights) > _PRESENT / len(cell)
    kind, edge = _cubic_lattice(net) if is_whole_lattice else (None, 1.0)
    squares = [round(_length_squared(net, tuple(k)) * edge**2, _PLACES) for k in ks[present]]
    waves = _grouped(squares, np.sqrt(weights[present]).tolist())
    distinct = 1 + np.count_nonzero(np.diff(np.sort(values)) > _PRESENT)
    name = _NAMES.get((kind or "", waves), f"{_period(cell, ks[present]) * len(net.sites)}-sublattice")
    return Structure("F-43m" if name == "D0_3" and distinct > _DISTINCT_IN_D0_3 else name, waves)


def _on_primitive(net: Net, small: Net, cell: Supercell, values: Array) -> tuple[Supercell, Array]:
    """A supercell of `net` and the values on its sites, rewritten for `small`: the same lattice on a smaller cell."""
    small_cell = same_supercell(cell, net, small)
    points = small.positions(small_cell.sites(len(small.sites)))
    sites = np.array([net.nearest_site(point)[0] for point in points])
    return small_cell, values[cell.site_index(sites, len(net.sites))]


@cache
def _length_squared(net: Net, k: tuple[float, ...]) -> float:
    """(|k| / 2 pi)^2 for the shortest Cartesian form of a wavevector."""
    return float((np.array(cartesian(net, space_group(net), np.array(k))) ** 2).sum()) / (2 * np.pi) ** 2


def _grouped(squares: list[float], amplitudes: list[float]) -> tuple[tuple[float, int], ...]:
    """The waves in groups of equal k^2 and amplitude, as `Structure.waves` holds them."""
    groups: list[list[tuple[float, float]]] = []
    for wave in sorted(zip(squares, amplitudes, strict=True)):
        if groups and wave[0] == groups[-1][0][0] and wave[1] - groups[-1][0][1] < _PRESENT:
            groups[-1].append(wave)
        else:
            groups.append([wave])
    return tuple(sorted((group[0][0], len(group)) for group in groups))


def _period(cell: Supercell, ks: Array) -> int:
    """The number of cells in the smallest supercell that holds these waves."""
    phase_factors = np.exp(2j * np.pi * cell.cells @ ks.T)
    keeps_every_wave = (abs(phase_factors - 1) < _PRESENT).all(axis=1)
    return len(cell) // int(keeps_every_wave.sum())


@lru_cache(maxsize=8)
def _cubic_lattice(net: Net) -> tuple[str | None, float]:
    """`fcc` or `bcc` with the edge of the cubic cell; for any other lattice, None with the distance of neighbours."""
    (nearest,) = shells(net, 1)
    name, sites = _CUBIC.get(2 * len(nearest.bonds), (None, 0))
    if name is None or net.dim < 3 or len(net.sites) > 1:
        return None, nearest.distance
    return name, float(sites * abs(np.linalg.det(net.vectors))) ** (1 / 3)
