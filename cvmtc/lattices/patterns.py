"""Periodic spin patterns: the seeds from which ordered states are grown."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cvmtc.arrays import Array, spin_products
from cvmtc.lattices.net import Net
from cvmtc.lattices.supercell import Supercell, supercells
from cvmtc.lattices.symmetry import SAME_VALUE, space_group
from cvmtc.lattices.waves import cartesian, spectrum

MAX_ENUMERATED = 16
"""All spin patterns are listed for a cell of up to this many sites."""
_SEARCHED_CELLS, _SEARCHED_SITES = 6, 12
"""Enough for three sublattices in each of two layers; the number of supercells grows as the square."""
_ENERGY_DIGITS = 11
"""Energies that agree to so many places, in units of the local field, are degenerate."""
_DEGENERATE, _EXAMINED = 3, 60
"""So many different ground states are kept for each magnetization, out of the first so many."""


@dataclass(frozen=True)
class Pattern:
    cell: Supercell
    values: tuple[float, ...]
    """From -1 to 1, for each site of the cell."""

    @classmethod
    def of(cls, cell: Supercell, values: Array) -> Pattern:
        return cls(cell, tuple((np.round(values, 7) + 0.0).tolist()))

    @property
    def magnetization(self) -> float:
        return float(np.mean(self.values))


def without_reversed(patterns: list[Pattern]) -> list[Pattern]:
    """Without those that are an earlier one with every spin reversed."""
    reverses = [Pattern.of(pattern.cell, -np.array(pattern.values)) for pattern in patterns]
    return [pattern for place, pattern in enumerate(patterns) if pattern not in reverses[:place]]


def _bonds(lattice: Net, cell: Supercell) -> tuple[Array, Array, Array]:
    """The two ends and the coupling of every bond in the cell, with periodic boundaries."""
    ends = np.array(list(lattice.couplings))[:, :, None] + np.pad(cell.cells, ((0, 0), (0, 1)))
    index = cell.site_index(ends, len(lattice.sites))
    return index[:, 0].ravel(), index[:, 1].ravel(), np.repeat(list(lattice.couplings.values()), len(cell))


def bond_energy(lattice: Net, cell: Supercell, spins: Array) -> Array:
    """The energy per site without a field, for patterns along the last axis."""
    first, second, J = _bonds(lattice, cell)
    matrix = np.zeros((spins.shape[-1],) * 2)
    np.add.at(matrix, (first, second), J)
    return np.asarray(-((spins @ matrix) * spins).mean(axis=-1))


def unfrustrated_pattern(lattice: Net) -> Pattern | None:
    """A pattern of one or two cells that satisfies every bond, if there is one."""
    for cell in (*supercells(lattice.dim, 1), *supercells(lattice.dim, 2)):
        first, second, J = _bonds(lattice, cell)
        spins = np.zeros(len(cell) * len(lattice.sites))
        while not spins.all():
            crossing = np.flatnonzero(abs(spins[first]) != abs(spins[second]))
            if not len(crossing):
                spins[np.flatnonzero(spins == 0)[0]] = 1
            for bond in crossing[:1]:
                known, new = (first[bond], second[bond]) if spins[first[bond]] else (second[bond], first[bond])
                spins[new] = spins[known] * np.sign(J[bond])
        if (spins[first] * spins[second] * J > 0).all():
            return Pattern.of(cell, spins if spins.sum() >= 0 else -spins)
    return None


def automatic_cells(lattice: Net) -> int:
    """The most primitive cells in a supercell that is searched unasked."""
    return max(1, min(_SEARCHED_CELLS, _SEARCHED_SITES // len(lattice.sites)))


def ground_states(lattice: Net, cells: Iterable[Supercell]) -> list[Pattern]:
    """The patterns on these cells that have the lowest energy in some range of non-negative fields.

    Of degenerate patterns, three with different structure factors are kept, from the smallest cells.
    """
    scale = lattice.local_field
    lowest: dict[float, tuple[float, list[Pattern]]] = {}
    for cell in cells:
        size = len(cell) * len(lattice.sites)
        if size > MAX_ENUMERATED:
            continue
        spins = spin_products(np.arange(1 << size), 1 << np.arange(size)).astype(float)
        energies, totals = np.round(bond_energy(lattice, cell, spins) / scale, _ENERGY_DIGITS), spins.sum(axis=1)
        for total in range(size % 2, size + 1, 2):
            energy = energies[totals == total].min()
            best, patterns = lowest.get(total / size, (np.inf, []))
            found = [Pattern.of(cell, row) for row in spins[(totals == total) & (energies == energy)][:4]]
            if energy <= best:
                lowest[total / size] = energy, (patterns if energy == best else []) + found
    hull: list[float] = []  # the lower convex hull of energy against magnetization
    for m in sorted(lowest):
        while hull and _is_above(*((x, lowest[x][0]) for x in hull[-2:]), (m, lowest[m][0])):
            hull.pop()
        hull.append(m)
    return [pattern for m in hull for pattern in _distinct(lattice, lowest[m][1])]


def _is_above(*points: tuple[float, float]) -> bool:
    """Whether the last point but one is off the hull, which is mirrored in m = 0."""
    if len(points) == 2:
        return points[0][1] > points[1][1]
    (m0, e0), (m1, e1), (m2, e2) = points
    return (e1 - e0) * (m2 - m0) >= (e2 - e0) * (m1 - m0) - 10.0 ** (1 - _ENERGY_DIGITS)


def _distinct(lattice: Net, patterns: list[Pattern]) -> list[Pattern]:
    kept: dict[object, Pattern] = {}
    for pattern in patterns[:_EXAMINED]:
        ks, weights = spectrum(pattern.cell, np.array(pattern.values))
        peaks = [
            (*cartesian(lattice, space_group(lattice), k), w)
            for k, w in zip(ks, weights, strict=True)
            if w > SAME_VALUE**2
        ]
        kept.setdefault(tuple(sorted(map(tuple, np.round(peaks, 6).tolist()))), pattern)
        if len(kept) == _DEGENERATE:
            break
    return list(kept.values())
