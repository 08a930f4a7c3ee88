"""A net: the sites and interactions of an infinite lattice, with every coupling a number. The solvers work on these.

    H = -sum over bonds J s s' - sum over terms J prod s^power + sum over sites D s^2 - h sum s

Each bond and term is listed once and stands for all its translates. The field h is not part of the net. A site is a
tuple of integers and a cluster a sorted tuple of sites, so both can be compared exactly and used as keys.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import combinations
from operator import sub
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.disorder import NO_DISORDER, Frozen
from cvmtc.lattices.spins import ISING, Spin

Site = tuple[int, ...]
"""The cell's integer coordinates, followed by the index of the site in the cell."""
Cluster = tuple[Site, ...]
"""Sites in sorted order. As a key for all its translates, it has its first site in the cell at the origin."""

MAX_CLUSTER_SITES = 20
MAX_CLUSTER_STATES = 2**MAX_CLUSTER_SITES
"""The solvers hold the probability of each state of a cluster in memory."""


class Bond(NamedTuple):
    """A bond from site `source` of any cell to site `target` of the cell `offset` away."""

    source: int
    target: int
    offset: tuple[int, ...]
    J: float

    @property
    def sites(self) -> Cluster:
        """The two ends as a cluster, which is the same for all translates and both directions of the bond."""
        return at_origin([(*(0,) * len(self.offset), self.source), (*self.offset, self.target)])


class Term(NamedTuple):
    """An interaction that adds to H -J times the product of s^power over some sites, and over each translate."""

    sites: Cluster
    powers: tuple[int, ...]
    J: float

    def moved(self, sites: Array) -> Term:
        """This term on other sites, which are given in the order of `self.sites`."""
        pairs = sorted(zip(map(tuple, sites.tolist()), self.powers, strict=True))
        return Term(at_origin(site for site, _ in pairs), tuple(power for _, power in pairs), self.J)


@dataclass(frozen=True)
class Net:
    """A periodic lattice with its Hamiltonian."""

    name: str
    vectors: tuple[tuple[float, ...], ...]
    """Primitive vectors, Cartesian, one a row."""
    sites: tuple[tuple[float, ...], ...]
    """The fractional coordinates of the sites of one cell."""
    bonds: tuple[Bond, ...]
    clusters: tuple[tuple[str, tuple[Cluster, ...]], ...] = ()
    """Named approximations, the default first."""
    built_in: bool = False
    spins: tuple[Spin, ...] = ()
    """The spin on each site of the cell; by default +1 or -1."""
    terms: tuple[Term, ...] = ()
    """The interactions other than the bonds. No two have the same sites and powers."""
    disorder: Frozen | None = None
    """The random factor on each bond or site, if there is one."""
    named_shells: tuple[int, ...] = field(default=(), compare=False)
    """The shells of neighbours that the user's bonds name by number. Only advice to the user depends on them."""

    def __post_init__(self) -> None:
        if not self.spins:
            object.__setattr__(self, "spins", (ISING,) * len(self.sites))

    @property
    def dim(self) -> int:
        return len(self.vectors)

    @cached_property
    def couplings(self) -> dict[Cluster, float]:
        """The J of each bond, by its two sites."""
        return {bond.sites: bond.J for bond in self.bonds}

    @property
    def spin(self) -> Spin:
        """The spin of the first site, for questions on the kind of spin: a net never mixes spins and Potts states."""
        return self.spins[0]

    @property
    def is_potts(self) -> bool:
        return self.spin.is_potts

    @property
    def random_factor(self) -> Frozen:
        """The distribution of the factor on each bond or site; without disorder, that of the constant 1."""
        return self.disorder or NO_DISORDER

    @cached_property
    def is_ising(self) -> bool:
        """Whether it is the paper's model: spins of +1 or -1, and nothing but bonds."""
        return set(self.spins) == {ISING} and not self.terms and not self.disorder

    @cached_property
    def is_bilinear(self) -> bool:
        """Whether it has only bonds J s s', and no crystal field that favours small spins.

        It then shares the Ising model's theorems: without frustration, order sets in continuously, and a field rounds
        a ferromagnet's transition off (Lee and Yang; Griffiths).
        """
        return all(spin.is_bilinear for spin in self.spins) and not self.terms

    @cached_property
    def is_even(self) -> bool:
        """Whether reversing the order of every site's states keeps the energy in zero field."""
        return not any(sum(term.powers) % 2 for term in self.terms)

    @property
    def is_symmetric(self) -> bool:
        """Whether the fields h and -h are alike."""
        return self.is_even and self.spin.is_numeric

    @cached_property
    def is_aligning(self) -> bool:
        """Whether every interaction is a bond that favours equal neighbours."""
        return all(bond.J > 0 for bond in self.bonds) and not self.terms

    @property
    def is_ferromagnet(self) -> bool:
        """Whether the net is aligning and bilinear, and no disorder reverses a bond."""
        return self.is_aligning and self.is_bilinear and not self.has_random_signs

    @property
    def has_random_signs(self) -> bool:
        return self.random_factor.has_negative_factors

    @cached_property
    def factors(self) -> dict[Cluster, Array]:
        """The table of minus the energy, for each set of sites that has any, with an axis for each site's states."""
        tables = {}
        for sites, J in self.couplings.items():
            first, second = (self.spins[site[-1]].components for site in sites)
            tables[sites] = J * (first[:, None] * second).sum(axis=-1)
        crystal_fields = [
            Term((site,), (2,), -spin.crystal_field)
            for site, spin in zip(self.home, self.spins, strict=True)
            if spin.crystal_field
        ]
        values = [np.array(spin.values) for spin in self.spins]
        for sites, powers, J in (*self.terms, *crystal_fields):
            columns = [values[site[-1]] ** power for site, power in zip(sites, powers, strict=True)]
            tables[sites] = tables.get(sites, 0.0) + J * reduce(np.multiply.outer, columns)
        return tables

    def factors_within(self, sites: Cluster) -> Iterator[tuple[tuple[int, ...], Cluster]]:
        """Each translate of the `factors` that lies within a cluster: its sites' indices in `sites`, and its key."""
        index_of = {site: index for index, site in enumerate(sites)}
        for first in sites:
            shift = (*first[:-1], 0)
            around = {tuple(map(sub, site, shift)): index for site, index in index_of.items()}
            for support in self._factors_from[first[-1]]:
                if all(site in around for site in support):
                    yield tuple(around[site] for site in support), support

    @cached_property
    def _factors_from(self) -> list[list[Cluster]]:
        """The keys of the `factors` that start at each site of the cell."""
        return [[support for support in self.factors if support[0] == site] for site in self.home]

    @cached_property
    def links(self) -> tuple[Bond, ...]:
        """The edges of the net's graph: its bonds, and for each pair of sites in a term a bond as strong as that."""
        links = {bond.sites: bond for bond in self.bonds}
        for term in self.terms:
            for first, second in map(at_origin, combinations(term.sites, 2)):
                if (first, second) not in links or abs(links[first, second].J) < abs(term.J):
                    links[first, second] = Bond(first[-1], second[-1], second[:-1], abs(term.J))
        return tuple(links.values())

    @cached_property
    def graph(self) -> Net:
        """The Ising model of the links, from which clusters are chosen."""
        return self if self.is_ising else replace(self, bonds=self.links, spins=(), terms=(), disorder=None)

    @cached_property
    def steps(self) -> list[list[tuple[Array, float]]]:
        """The links of each site of the cell, as (what the link adds to a `Site`, its coupling)."""
        steps: list[list[tuple[Array, float]]] = [[] for _ in self.sites]
        for source, target, offset, J in self.links:
            step = np.array([*offset, target - source])
            steps[source].append((step, J))
            steps[target].append((-step, J))
        return steps

    @property
    def bonded(self) -> Array:
        """(sites of the cell,): whether each site has a link."""
        return np.array([bool(steps) for steps in self.steps])

    def neighbours(self, site: Site) -> list[Site]:
        """The sites that share a link with this one."""
        return list(map(tuple, (self._step_rows[site[-1]] + site).tolist()))

    @cached_property
    def _step_rows(self) -> list[Array]:
        """The `steps` of each site of the cell as one array, (links, dim + 1), without the couplings."""
        return [np.array([step for step, _ in steps], int).reshape(-1, self.dim + 1) for steps in self.steps]

    @cached_property
    def strengths(self) -> dict[Cluster, float]:
        """Half the range of the energy of each interaction between sites: |J| for an Ising bond."""
        ranges = {sites: float(np.ptp(table)) for sites, table in self.factors.items() if len(sites) > 1}
        return {sites: width / 2 for sites, width in ranges.items() if width}

    @cached_property
    def local_field(self) -> float:
        """The largest field that a site's neighbours can exert: no order survives above this temperature."""
        fields = [0.0] * len(self.sites)
        for sites, strength in self.strengths.items():
            for site in sites:
                fields[site[-1]] += strength
        return max(fields)

    @cached_property
    def onsite_field(self) -> float:
        """Half the largest range of the energy of a site by itself."""
        return max((float(np.ptp(table)) / 2 for sites, table in self.factors.items() if len(sites) == 1), default=0.0)

    def states(self, sites: Cluster) -> int:
        """The number of configurations of a cluster: of its spins, and of the random factors within it."""
        spin_states = math.prod(self.spins[site[-1]].states for site in sites)
        return int(spin_states * len(self.random_factor.factors) ** len(self.random_places(sites)))

    def random_places(self, sites: Cluster) -> list[tuple[int, ...]]:
        """The site or the bond on which each random factor of a cluster sits, as one or two indices into `sites`."""
        if self.disorder is None:
            return []
        if self.disorder.is_on_sites:
            return [(index,) for index in range(len(sites))]
        return list(self.bonds_within(sites))

    @property
    def home(self) -> list[Site]:
        """The sites of the cell at the origin."""
        return [(*(0,) * self.dim, index) for index in range(len(self.sites))]

    def bonds_within(self, sites: Cluster) -> list[tuple[int, int]]:
        """The pairs of these sites that have a link, as indices into `sites`."""
        pairs = combinations(range(len(sites)), 2)
        return [(i, j) for i, j in pairs if at_origin((sites[i], sites[j])) in self.graph.couplings]

    def scaled(self, factor: float) -> Net:
        """The net with every interaction between sites multiplied by `factor`. Fields and crystal fields stay."""
        bonds = tuple(bond._replace(J=bond.J * factor) for bond in self.bonds)
        terms = tuple(term._replace(J=term.J * factor) if len(term.sites) > 1 else term for term in self.terms)
        return replace(self, bonds=bonds, terms=terms)

    def converted(self, factor: float) -> Net:
        """The net with every energy multiplied by `factor`, as for a change of unit."""
        bonds = tuple(bond._replace(J=bond.J * factor) for bond in self.bonds)
        terms = tuple(term._replace(J=term.J * factor) for term in self.terms)
        spins = tuple(replace(spin, crystal_field=spin.crystal_field * factor) for spin in self.spins)
        return replace(self, bonds=bonds, terms=terms, spins=spins)

    @cached_property
    def as_ising(self) -> Net | None:
        """The Ising model that has the same transition in zero field, if every site has two states."""
        if self.terms or self.disorder or any(spin.states > 2 for spin in self.spins):
            return None
        bonds = tuple(bond._replace(J=math.copysign(self.strengths[bond.sites], bond.J)) for bond in self.bonds)
        return replace(self, bonds=bonds, spins=())

    def as_ferromagnet(self) -> Net:
        """The net with |J| for each J. Without frustration, that only reverses the spins of one sublattice."""
        return replace(self, bonds=tuple(bond._replace(J=abs(bond.J)) for bond in self.bonds))

    def positions(self, sites: Array) -> Array:
        """Cartesian coordinates, for sites along the last axis."""
        return np.asarray((sites[..., :-1] + np.array(self.sites)[sites[..., -1]]) @ np.array(self.vectors))

    def nearest_site(self, point: Array) -> tuple[Site, float]:
        """The site nearest to a Cartesian point, and its distance from the point."""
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
    """The cluster of an array with a site in each row."""
    return at_origin(map(tuple, sites.tolist()))


def as_rows(matrix: Array) -> tuple[tuple[float, ...], ...]:
    """A matrix as tuples, which an immutable value can hold."""
    return tuple(map(tuple, matrix.tolist()))
