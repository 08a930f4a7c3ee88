"""One connected layer of a net, as a model on a two-dimensional lattice."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.cells import short_basis
from cvmtc.lattices.connectivity import Component, components, distinct_components
from cvmtc.lattices.net import Net
from cvmtc.lattices.symmetry import space_group
from cvmtc.numeric.strips.refusals import StripsError

_WEAKEST_JOINT = 2e-3
"""Sheets that are joined only by interactions below this fraction of the strongest are refused.

A stronger joint shows in the drift of the crossings.
"""


class Factor(NamedTuple):
    """One term of the energy: a table over the states of a few sites. It repeats in every cell."""

    sites: Array
    """The two coordinates of each site's cell, and its index in the cell, as (sites, 3)."""
    energies: Array
    """The energy of each joint state, with one axis for each site."""


@dataclass(frozen=True, eq=False)
class Layer:
    """A model on a two-dimensional lattice: the sites of one cell, the terms of its energy, and its symmetry."""

    states: tuple[int, ...]
    """The number of states of each site of the cell."""
    factors: tuple[Factor, ...]
    positions: Array
    """The position of each site in units of the layer's two lattice vectors, as (sites, 2)."""
    periods: Array
    """The layer's two lattice vectors in cells of the net, as (2, dim)."""
    rotations: Array
    """The model's point group, as (operations, 2, 2). Each takes the lattice vector v to v @ rotation."""

    def aspect(self, direction: tuple[int, int]) -> float | None:
        """The area of a cell over the square of a lattice vector's length, as the correlations measure them.

        None unless a rotation by 60, 90 or 120 degrees makes the correlations isotropic.
        """
        is_proper = np.rint(np.linalg.det(self.rotations)) == 1
        if not (is_proper & (abs(np.trace(self.rotations, axis1=1, axis2=2)) < 2)).any():
            return None
        metric = (self.rotations @ self.rotations.transpose(0, 2, 1)).sum(axis=0)
        return float(np.sqrt(np.linalg.det(metric)) / (direction @ metric @ direction))


def layers_of(net: Net, field: float) -> list[Layer]:
    """The pieces of a net that extend in two directions, in a uniform field; of those alike by symmetry, only one."""
    _check_not_barely_joined(net)
    return [_layer(net, component, field) for component in distinct_components(net) if component.rank == 2]


def _check_not_barely_joined(net: Net) -> None:
    """Refuse a layer that consists of sheets which only very weak interactions join.

    A coupling g between two critical sheets moves T_c by about g^(4/7), but the crossings of narrow strips by only g.
    """
    least = _WEAKEST_JOINT * max(abs(link.J) for link in net.links)
    strong = replace(net.graph, bonds=tuple(link for link in net.links if abs(link.J) >= least))
    sheets = [component for component in components(strong) if component.rank == 2]
    for whole in (component for component in components(net) if component.rank == 2):
        inside = [sheet for sheet in sheets if sheet.cells.keys() <= whole.cells.keys()]
        copies = sum(round(abs(np.linalg.det(sheet.periods @ np.linalg.pinv(whole.periods)))) for sheet in inside)
        if copies > 1:
            raise StripsError(f"{copies} sheets are joined so weakly that this shows only on lengths beyond any strip")


def _layer(net: Net, component: Component, field: float) -> Layer:
    """The `Layer` of one connected piece of a net, with its two shortest periods as the lattice vectors."""
    vectors = np.array(net.vectors)
    periods = np.rint(short_basis(component.periods @ vectors) @ np.linalg.inv(vectors)).astype(np.int64)
    members = sorted(component.cells)
    home_cells = np.zeros((len(net.sites), net.dim), np.int64)  # a cell in which each site belongs to this piece
    home_cells[members] = [component.cells[site] for site in members]

    factors = []
    for cluster, table in net.factors.items():
        sites = np.array(cluster)
        kinds = sites[:, -1]
        if kinds[0] not in component.cells:
            continue
        shifts = sites[:, :-1] - home_cells[kinds]
        cells = np.rint((shifts - shifts[0]) @ np.linalg.pinv(periods)).astype(np.int64)
        factors.append(Factor(np.column_stack([cells, np.searchsorted(members, kinds)]), -table))
    if field:
        for index, site in enumerate(members):
            factors.append(Factor(np.array([[0, 0, index]]), -field * net.spins[site].in_field))

    points = net.positions(np.column_stack([home_cells[members], members]))
    positions = points @ np.linalg.pinv(periods @ vectors)
    group = space_group(net)
    keeps_layer = np.isin(group.site_permutations()[:, members[0]], members)
    rotations = np.rint(periods @ group.rotations[keeps_layer] @ np.linalg.pinv(periods)).astype(np.int64)
    return Layer(
        tuple(net.spins[site].states for site in members),
        _without_site_energies(factors),
        positions,
        periods,
        rotations,
    )


def _without_site_energies(factors: list[Factor]) -> tuple[Factor, ...]:
    """Factors with the same total energy, in which each single site's is shared among its interactions by strength.

    Where a field and the bonds nearly cancel, each factor then has its lowest energy in the states that matter. Their
    weights would otherwise underflow at low temperature.
    """
    interactions = [factor for factor in factors if len(factor.sites) > 1 and np.ptp(factor.energies)]
    strengths: dict[int, float] = defaultdict(float)
    for sites, energies in interactions:
        for site in sites[:, 2].tolist():
            strengths[site] += np.ptp(energies)
    site_energies: dict[int, Array] = defaultdict(lambda: np.zeros(1))
    for sites, energies in factors:
        if len(sites) == 1:
            site = int(sites[0, 2])
            site_energies[site] = site_energies[site] + energies

    shared = []
    for sites, energies in interactions:
        shares = [site_energies[site] * np.ptp(energies) / strengths[site] for site in sites[:, 2].tolist()]
        shared.append(Factor(sites, energies + reduce(np.add.outer, shares)))
    return tuple(shared)
