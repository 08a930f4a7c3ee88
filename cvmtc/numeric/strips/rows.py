"""A layer cut into parallel rows. A strip is a stack of rows, each closed into a ring of some cells, its width."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations, product

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.strips.layer import Factor, Layer

Direction = tuple[int, int]
"""A lattice vector of a layer, whose two integers have no common divisor."""

_SAME_HEIGHT = 1e-6
"""Sites that lie less than this fraction of a row apart are on the same line."""
_SIZE_DIGITS = 9
"""Two fronts are equally large if the logarithms of their sizes agree to this many decimal places."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The layer in coordinates (column, row, site): columns count around the strip, and rows along it."""

    direction: Direction
    """The lattice vector from one column to the next."""
    states: tuple[int, ...]
    """The number of states of each site of the cell."""
    factors: tuple[Factor, ...]
    """The terms of the energy, each moved so that its lowest site is in row 0."""
    front: tuple[tuple[int, int], ...]
    """The sites of a column, as (row, site), that interact with rows below 0. The transfer matrix acts on these."""

    @property
    def column_states(self) -> int:
        """The number of states of one column of the front. A strip of width L has this to the power L."""
        return math.prod(self.states[site] for _, site in self.front)

    @property
    def reach(self) -> int:
        """The most columns between two sites that interact."""
        return max(int(np.ptp(factor.sites[:, 0])) for factor in self.factors)


@lru_cache(maxsize=32)
def cut_into_rows(layer: Layer, direction: Direction) -> Rows:
    """The rows along a direction. Each site is given to that row which makes the front smallest."""
    to_strip = np.rint(np.linalg.inv([direction, _next_row(direction)])).astype(np.int64)
    positions = layer.positions @ to_strip
    columns = np.floor(positions[:, 0] - positions[0, 0] + _SAME_HEIGHT).astype(np.int64)
    factors = [
        Factor(np.column_stack([sites[:, :2] @ to_strip, sites[:, 2]]), energies) for sites, energies in layer.factors
    ]

    rows = _rows_of_sites(factors, layer.states, heights=positions[:, 1])
    cells = np.column_stack([columns, rows, np.zeros_like(rows)])
    moved = tuple(_from_row_zero(sites + cells[sites[:, 2]], energies) for sites, energies in factors)
    return Rows(direction, layer.states, moved, _front(moved))


def _rows_of_sites(factors: list[Factor], states: tuple[int, ...], heights: Array) -> Array:
    """The row to give each site of the cell: the best straight cut, then improved by moving one site at a time."""
    pairs = np.array([(*upper[1:], *lower[1:]) for sites, _ in factors for upper, lower in permutations(sites, 2)])
    upper_row, upper_site, lower_row, lower_site = pairs.T
    log_states = np.log2(states)

    def log_front(rows: Array) -> float:
        depths = np.zeros(len(states), np.int64)
        np.maximum.at(depths, upper_site, upper_row + rows[upper_site] - lower_row - rows[lower_site])
        return round(float(depths @ log_states), _SIZE_DIGITS)

    straight_cuts = [np.floor(heights - height + _SAME_HEIGHT).astype(np.int64) for height in heights]
    rows = min(straight_cuts, key=log_front)
    steps = np.eye(len(states), dtype=np.int64)
    while (best := min([rows, *(rows + steps), *(rows - steps)], key=log_front)) is not rows:
        rows = best
    return np.asarray(rows)


def _next_row(direction: Direction) -> Direction:
    """A short vector that spans a single cell together with the direction."""
    x, y = direction
    bound = max(abs(x), abs(y))
    candidates = [(u, v) for u, v in product(range(-bound, bound + 1), repeat=2) if x * v - y * u == 1]
    return min(candidates, key=lambda vector: math.hypot(*vector))


def _from_row_zero(sites: Array, energies: Array) -> Factor:
    """A factor moved along the strip, so that its lowest site is in row 0."""
    return Factor(sites - (0, sites[:, 1].min(), 0), energies)


def _front(factors: tuple[Factor, ...]) -> tuple[tuple[int, int], ...]:
    """The front of one column. A site that lies n rows above the lowest of a factor is in it in rows 0 to n - 1."""
    front = {(row, site) for factor in factors for _, top, site in factor.sites.tolist() for row in range(top)}
    return tuple(sorted(front))
