"""Periodic spin patterns, from which the solvers grow ordered states.

The likely orders of a lattice are its ground states. They are found by listing every state of small supercells, and
keeping those on the lower convex hull of energy against magnetization: each of these is the lowest in some field.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count, product

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.moments import site_moments
from cvmtc.lattices.net import Cluster, Net, as_rows
from cvmtc.lattices.supercell import Supercell, supercells
from cvmtc.lattices.symmetry import SAME_VALUE, space_group
from cvmtc.lattices.waves import cartesian, spectrum

MAX_ENUMERATED = 2**16
"""The most states of a supercell whose spin patterns are all listed."""
_SEARCHED_CELLS = 6
"""The most cells of a supercell that is searched by default: enough for three sublattices in each of two layers."""
_SEARCHED_STATES = 2**12
"""The most states of a supercell that is searched by default."""
_ENERGY_DIGITS = 11
"""Energies that agree to this many places, in units of the local field, are degenerate."""
_HULL_TOLERANCE = 10.0 ** (1 - _ENERGY_DIGITS)
"""A point this close to an edge of the convex hull is on it, and is the lowest in no range of fields."""
_KEPT_PER_CELL = 4
"""This many degenerate states of one magnetization are taken from each supercell."""
_EXAMINED = 60
"""The most degenerate states of one magnetization whose structure factors are compared, smallest cells first."""
_KEPT_DEGENERATE = 3
"""The most degenerate states of one magnetization that are kept. Each costs a solution of the equations."""
_MOMENT_DIGITS = 7
"""A pattern's moments are rounded to this many places, so that equal patterns compare equal."""
_PEAK_DIGITS = 6
"""Structure factors that agree to this many places are the same."""
_MAX_SIZINGS = 32
"""The most ways to choose the lengths of the spins in one order."""


@dataclass(frozen=True)
class Pattern:
    """A state that repeats with a supercell."""

    cell: Supercell
    values: tuple[tuple[float, ...], ...]
    """The moments of each site of the cell; for an Ising spin, just its mean."""

    @classmethod
    def of(cls, cell: Supercell, moments: Array) -> Pattern:
        """The pattern of these moments, (sites, functions), rounded so that equal patterns compare equal."""
        return cls(cell, as_rows(np.round(moments, _MOMENT_DIGITS) + 0.0))

    @classmethod
    def of_states(cls, net: Net, cell: Supercell, states: Array) -> Pattern:
        """The pattern in which each site is in one definite state."""
        return cls.of(cell, site_moments(net.spins).of_states(states))

    @property
    def moments(self) -> Array:
        return np.array(self.values)


def without_reversed(net: Net, patterns: list[Pattern]) -> list[Pattern]:
    """These patterns, without those that are an earlier one with every spin reversed."""
    reverses = [Pattern.of(pattern.cell, site_moments(net.spins).reversed(pattern.moments)) for pattern in patterns]
    return [pattern for index, pattern in enumerate(patterns) if pattern not in reverses[:index]]


def sites_in(cell: Supercell, net: Net, clusters: list[Cluster]) -> Array:
    """(clusters, cells, sites): each translate of some clusters of one size, numbered with periodic boundaries."""
    shifts = np.pad(cell.cells, ((0, 0), (0, 1)))  # a translation leaves the index within the cell
    return cell.site_index(np.array(clusters)[:, None] + shifts[:, None], len(net.sites))


def _bonds(lattice: Net, cell: Supercell) -> tuple[Array, Array, Array]:
    """The two ends and the coupling of every bond in the cell, with periodic boundaries."""
    index = sites_in(cell, lattice, list(lattice.couplings))
    return index[..., 0].ravel(), index[..., 1].ravel(), np.repeat(list(lattice.couplings.values()), len(cell))


def energy(net: Net, cell: Supercell, probabilities: Array, field: float = 0.0, copies: float = 1.0) -> Array:
    """The energy per site of independent spins with these probabilities, which are (..., sites, states).

    `copies` multiplies the bonds, as when a chain stands for the hypercubic lattice of that dimension.
    """
    sites = site_moments(net.spins)
    site_count = probabilities.shape[-2]
    components = sites.mean_components(probabilities)
    total = -field * components[0].sum(axis=-1)
    if net.bonds:
        first, second, J = _bonds(net, cell)
        couplings = np.zeros((site_count, site_count))
        np.add.at(couplings, (first, second), copies * J)
        for component in components:
            total -= ((component @ couplings) * component).sum(axis=-1)
    crystal_fields = [spin.crystal_field for spin in net.spins]
    if any(crystal_fields):
        total += sites.mean(probabilities, 2) @ np.tile(crystal_fields, len(cell))
    powers = {power for term in net.terms for power in term.powers}
    means = {power: sites.mean(probabilities, power) for power in powers}
    for term in net.terms:
        translates = sites_in(cell, net, [term.sites])[0]
        factors = [means[power][..., index] for power, index in zip(term.powers, translates.T, strict=True)]
        total -= term.J * np.prod(factors, axis=0).sum(axis=-1)
    return np.asarray(total / site_count)


def uniform_patterns(net: Net) -> list[Pattern]:
    """The patterns with all spins up, all down, and all at each step between.

    If the fields h and -h are alike, only those that h > 0 can favour are listed.
    """
    steps = max(spin.distinct_states for spin in net.spins)
    if not net.is_symmetric:
        favoured = steps
    elif net.is_bilinear:
        favoured = 1
    else:
        favoured = (steps + 1) // 2
    cell, down = Supercell.primitive(net.dim), _down_states(net)
    return [Pattern.of_states(net, cell, np.rint(step * down / (steps - 1)).astype(int)) for step in range(favoured)]


def _down_states(net: Net) -> Array:
    """The last state of each site of the cell. State 0 is up."""
    return np.array([spin.states - 1 for spin in net.spins])


def avoiding_first_state(net: Net, pattern: Pattern) -> Pattern:
    """A Potts pattern in which the sites that are not in the first state take all the others alike."""
    sites = site_moments(net.spins)
    probabilities = sites.probabilities(pattern.moments)
    probabilities[:, 1:] = probabilities[:, 1:].mean(axis=1, keepdims=True)
    return Pattern.of(pattern.cell, sites.of_probabilities(probabilities))


def with_shorter_spins(net: Net, pattern: Pattern) -> list[Pattern]:
    """A pattern of spins at full length, and its copies with each smaller |s| that a crystal field may favour.

    Sites with the same spin shorten together. If that leaves too many choices, all sites do.
    """
    if net.is_bilinear or not net.spin.is_numeric:
        return [pattern]
    kinds = list(dict.fromkeys(net.spins))
    sizes = [spin.sizes for spin in kinds]
    if math.prod(sizes) <= _MAX_SIZINGS:
        shortenings = list(product(*map(range, sizes)))
    else:
        shortenings = [tuple(min(step, size - 1) for size in sizes) for step in range(max(sizes))]
    kind_of_site = np.tile([kinds.index(spin) for spin in net.spins], len(pattern.cell))
    down = np.tile(_down_states(net), len(pattern.cell))
    is_up = pattern.moments[:, 0] > 0
    patterns = []
    for shortening in shortenings:
        steps = np.array(shortening)[kind_of_site]
        patterns.append(Pattern.of_states(net, pattern.cell, np.where(is_up, steps, down - steps)))
    return patterns


def unfrustrated_pattern(lattice: Net) -> Pattern | None:
    """A pattern of one or two cells that satisfies every bond, if there is one and bonds are all there is.

    None for a Potts antiferromagnet, which has many such patterns, among which its entropy chooses.
    """
    if lattice.terms or (lattice.spin.interchangeable_states and not lattice.is_aligning):
        return None
    for cell in (*supercells(lattice.dim, 1), *supercells(lattice.dim, 2)):
        first, second, J = _bonds(lattice, cell)
        signs = _signs_along_tree(len(cell) * len(lattice.sites), first, second, J)
        if (signs[first] * signs[second] * J > 0).all():
            magnetization = signs @ np.tile([spin.values[0] for spin in lattice.spins], len(cell))
            is_down = signs * np.copysign(1, magnetization) < 0
            return Pattern.of_states(lattice, cell, np.where(is_down, np.tile(_down_states(lattice), len(cell)), 0))
    return None


def _signs_along_tree(sites: int, first: Array, second: Array, J: Array) -> Array:
    """+1 or -1 for each site, such that the bonds of a spanning tree are satisfied. The others may not be."""
    signs = np.zeros(sites)  # 0 until the tree reaches the site
    while not signs.all():
        frontier = np.flatnonzero(abs(signs[first]) != abs(signs[second]))
        if len(frontier):
            bond = frontier[0]
            known, new = (first[bond], second[bond]) if signs[first[bond]] else (second[bond], first[bond])
            signs[new] = signs[known] * np.sign(J[bond])
        else:  # start another connected piece
            signs[np.flatnonzero(signs == 0)[0]] = 1
    return signs


def cells_within(lattice: Net, states: int) -> int:
    """The most primitive cells that have no more than this many states together; at least one."""
    per_cell = math.prod(spin.states for spin in lattice.spins)
    return next(cells for cells in count(1) if per_cell ** (cells + 1) > states)


def automatic_cells(lattice: Net) -> int:
    """The most primitive cells in a supercell that is searched by default."""
    return min(_SEARCHED_CELLS, cells_within(lattice, _SEARCHED_STATES))


def ground_states(lattice: Net, cells: Iterable[Supercell]) -> list[Pattern]:
    """The patterns on these cells that have the lowest energy in some range of fields; if h and -h are alike, of h > 0.

    Of degenerate patterns, three with different structure factors are kept, from the smallest cells.
    """
    energies: dict[float, float] = {}
    patterns: dict[float, list[Pattern]] = {}
    for cell in cells:
        for magnetization, level, states in _lowest_by_magnetization(lattice, cell):
            if level < energies.get(magnetization, math.inf):
                energies[magnetization], patterns[magnetization] = level, []
            if level == energies[magnetization]:
                patterns[magnetization] += [Pattern.of_states(lattice, cell, row) for row in states]
    hull = _lower_hull(sorted(energies.items()), is_mirrored=lattice.is_symmetric)
    return [pattern for magnetization, _ in hull for pattern in _distinct(lattice, patterns[magnetization])]


def _lowest_by_magnetization(lattice: Net, cell: Supercell) -> Iterator[tuple[float, float, Array]]:
    """The lowest states of each magnetization in a supercell, as (magnetization, scaled energy, a few states).

    The energy per site is in units of the local field plus the on-site field.
    """
    spins = lattice.spins * len(cell)
    radices = [spin.states for spin in spins]
    if math.prod(radices) > MAX_ENUMERATED:
        return
    states = np.indices(radices[::-1]).reshape(len(spins), -1)[::-1].T  # one a row; the first site varies fastest
    energies = energy(lattice, cell, np.eye(max(radices))[states]) / (lattice.local_field + lattice.onsite_field)
    energies = np.round(energies, _ENERGY_DIGITS)
    totals = sum(spin.in_field[column] for spin, column in zip(spins, states.T, strict=True))
    for total in np.unique(totals).tolist():
        if total >= 0 or not lattice.is_symmetric:
            level = energies[totals == total].min()
            yield total / len(spins), level, states[(totals == total) & (energies == level)][:_KEPT_PER_CELL]


def _lower_hull(points: list[tuple[float, float]], is_mirrored: bool) -> list[tuple[float, float]]:
    """The corners of the lower convex hull of sorted (magnetization, energy) points, by Andrew's monotone chain.

    If `is_mirrored`, each point has an image at the opposite magnetization, so the hull starts at the lowest energy.
    """
    hull: list[tuple[float, float]] = []
    for point in points:
        while len(hull) > 1 and not _is_below_chord(hull[-2], hull[-1], point):
            hull.pop()
        if is_mirrored and len(hull) == 1 and hull[0][1] > point[1]:
            hull.pop()
        hull.append(point)
    return hull


def _is_below_chord(left: tuple[float, float], middle: tuple[float, float], right: tuple[float, float]) -> bool:
    """Whether the middle point lies below the straight line through the other two, by more than rounding error."""
    (m0, e0), (m1, e1), (m2, e2) = left, middle, right
    return (e1 - e0) * (m2 - m0) < (e2 - e0) * (m1 - m0) - _HULL_TOLERANCE


def _distinct(lattice: Net, patterns: list[Pattern]) -> list[Pattern]:
    """The first few of these patterns that differ in their structure factors, and so are not images of each other."""
    kept: dict[object, Pattern] = {}
    for pattern in patterns[:_EXAMINED]:
        ks, weights = spectrum(pattern.cell, pattern.moments)
        peaks = [
            (*cartesian(lattice, space_group(lattice), k), weight)
            for k, weight in zip(ks, weights, strict=True)
            if weight > SAME_VALUE**2
        ]
        structure_factor = tuple(sorted(as_rows(np.round(peaks, _PEAK_DIGITS))))
        kept.setdefault(structure_factor, pattern)
        if len(kept) == _KEPT_DEGENERATE:
            break
    return list(kept.values())
