"""A net: the sites and bonds of an infinite lattice, with every coupling a number. The solvers work on these."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from operator import sub
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array

Site = tuple[int, ...]
"""The cell's integer coordinates, followed by the index of the site in the cell."""
Cluster = tuple[Site, ...]

MAX_CLUSTER_SITES = 20


class Bond(NamedTuple):
    """From site `source` of any cell to site `target` of the cell `offset` away."""

    source: int
    target: int
    offset: tuple[int, ...]
    J: float

    @property
    def sites(self) -> Cluster:
        return at_origin([(*(0,) * len(self.offset), self.source), (*self.offset, self.target)])


@dataclass(frozen=True)
class Net:
    name: str
    vectors: tuple[tuple[float, ...], ...]
    """Primitive vectors, Cartesian, one a row."""
    sites: tuple[tuple[float, ...], ...]
    """Fractional coordinates."""
    bonds: tuple[Bond, ...]
    clusters: tuple[tuple[str, tuple[Cluster, ...]], ...] = ()
    """Named approximations, the default first."""
    built_in: bool = False

    @property
    def dim(self) -> int:
        return len(self.vectors)

    @cached_property
    def couplings(self) -> dict[Cluster, float]:
        return {bond.sites: bond.J for bond in self.bonds}

    @property
    def is_ferromagnet(self) -> bool:
        return all(bond.J > 0 for bond in self.bonds)

    @cached_property
    def steps(self) -> list[list[tuple[Array, float]]]:
        """For each site of the cell, what each of its bonds adds to a `Site`, with the coupling."""
        steps: list[list[tuple[Array, float]]] = [[] for _ in self.sites]
        for source, target, offset, J in self.bonds:
            step = np.array([*offset, target - source])
            steps[source].append((step, J))
            steps[target].append((-step, J))
        return steps

    @property
    def bonded(self) -> Array:
        """For each site of the cell, whether it has a bond."""
        return np.array([bool(steps) for steps in self.steps])

    def neighbours(self, site: Site) -> list[Site]:
        return list(map(tuple, (self._step_rows[site[-1]] + site).tolist()))

    @cached_property
    def _step_rows(self) -> list[Array]:
        return [np.array([step for step, _ in steps], int).reshape(-1, self.dim + 1) for steps in self.steps]

    @property
    def local_field(self) -> float:
        """The largest field that a site's neighbours can exert: no order survives above this temperature."""
        return max(sum(abs(J) for _, J in steps) for steps in self.steps)

    @property
    def home(self) -> list[Site]:
        """The sites of the cell at the origin."""
        return [(*(0,) * self.dim, index) for index in range(len(self.sites))]

    def bonds_within(self, sites: Cluster) -> list[tuple[int, int]]:
        """The pairs of these sites that have a bond, by their places."""
        pairs = combinations(range(len(sites)), 2)
        return [(i, j) for i, j in pairs if at_origin((sites[i], sites[j])) in self.couplings]

    def scaled(self, factor: float) -> Net:
        return replace(self, bonds=tuple(bond._replace(J=bond.J * factor) for bond in self.bonds))

    def as_ferromagnet(self) -> Net:
        """With |J| for each J. Without frustration, that only renames the spins of one sublattice."""
        return replace(self, bonds=tuple(bond._replace(J=abs(bond.J)) for bond in self.bonds))

    def positions(self, sites: Array) -> Array:
        """Cartesian coordinates, for sites along the last axis."""
        return np.asarray((sites[..., :-1] + np.array(self.sites)[sites[..., -1]]) @ np.array(self.vectors))

    def nearest_site(self, point: Array) -> tuple[Site, float]:
        """The site at a Cartesian point, and how far off the point is."""
        cells = point @ np.linalg.inv(self.vectors) - np.array(self.sites)
        misses = np.linalg.norm((cells - np.rint(cells)) @ np.array(self.vectors), axis=1)
        index = int(misses.argmin())
        return (*map(int, np.rint(cells[index])), index), float(misses[index])


def at_origin(sites: Iterable[Site]) -> Cluster:
    """The sites in order, translated so that the first is in the cell at the origin."""
    ordered = sorted(sites)
    shift = (*ordered[0][:-1], 0)
    return tuple(tuple(map(sub, site, shift)) for site in ordered)


def as_cluster(sites: Array) -> Cluster:
    return at_origin(map(tuple, sites.tolist()))


def as_rows(matrix: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, matrix.tolist()))
