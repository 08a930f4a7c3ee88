"""The ladder of a lattice: the approximations that `--cluster auto` chooses among, from pairs upwards.

Each family of `rungs` is followed for as long as its rungs are quick to solve. Their cost is judged before any solving,
by the number of states of a cluster and by the number of unknown fields after symmetry.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from operator import sub

from cvmtc import progress
from cvmtc.lattices.net import Cluster, Net, Site
from cvmtc.regions.graph import TooLargeError
from cvmtc.regions.messages import owned_products
from cvmtc.regions.orbits import Layout
from cvmtc.regions.periodic import PeriodicRegions, periodic_regions
from cvmtc.regions.rungs import FAMILIES, JOIN, missed_bonds, rung_clusters, rung_name
from cvmtc.regions.space import space_of

MAX_STATES = 2**16
"""The most states of a basic cluster: 16 Ising spins."""
MAX_SHAPES = 40
"""The most basic clusters for each site of the cell."""
QUICK_UNKNOWNS = 280
"""A rung with up to this many fields, after symmetry, is solved in a few tenths of a second."""
SMALL_OVERLAP = 100
"""A rung is small if its clusters share up to this many products a site, as cubes do."""
MAX_UNKNOWNS = 4000
"""A small rung is kept up to this many fields: a large cell with little symmetry would otherwise have pairs alone."""
_DISORDERED_UNKNOWNS = 500
"""The most fields of a quick rung with quenched disorder, counting those on its frozen variables."""
_FOR_FAR_BONDS = ("ball",)
"""The families that are on the ladder only if every other rung misses a bond.

A ball can cut through a ring, and then overshoots.
"""


@dataclass(frozen=True)
class Rung:
    """One approximation of the ladder, with the measures by which it is ranked."""

    name: str
    sites: int
    """The number of sites of its largest cluster."""
    moments: int
    """The number of moments in a cell that several regions share: see `shared_moments`."""
    missed: float
    """The part of the sum of |J| that lies in no cluster larger than a pair."""
    clusters: frozenset[Cluster] = field(repr=False)
    """Its basic clusters of more than two sites."""


@lru_cache(maxsize=64)
def shared_moments(regions: PeriodicRegions) -> int:
    """The number of products of basis functions in a cell that lie in more than one region."""
    inner = (region for region in regions.regions.values() if not region.basic)
    return sum(_owned(regions.lattice, region.sites, region.subregions) for region in inner)


@lru_cache(maxsize=64)
def is_small(regions: PeriodicRegions) -> bool:
    """Whether the basic clusters share no more than `SMALL_OVERLAP` products a site."""
    basics = frozenset(sites for sites, region in regions.regions.items() if region.basic and len(sites) > 2)
    return sum(_overlaps(regions.lattice, basics).values()) <= SMALL_OVERLAP * len(regions.lattice.sites)


def is_quick_under_disorder(regions: PeriodicRegions) -> bool:
    """Whether a rung is still quick with the frozen variables, which multiply its states and its fields."""
    if max(map(regions.lattice.states, regions.regions)) > MAX_STATES:
        return False
    return len(Layout(regions, regions.group).orbit) <= _DISORDERED_UNKNOWNS


@lru_cache(maxsize=8)
def ladder(net: Net) -> tuple[Rung, ...]:
    """The distinct rungs of a net on its primitive cell, from pairs up. Each family ends where it grows too large."""
    rungs = [Rung("pair", 2, len(net.sites), 1.0, frozenset())]
    for family in FAMILIES:
        progress.report(f"building the ladder of clusters: {family}")
        if family in _FOR_FAR_BONDS and not all(rung.missed for rung in rungs):
            continue
        for name, clusters in _members(net, family):
            if any(rung.clusters == basic_clusters(net, clusters) for rung in rungs):
                continue
            if (rung := quick_rung(net, name, clusters)) is None:
                break
            rungs.append(rung)
    return tuple(sorted(rungs, key=lambda rung: (rung.sites, rung.moments)))


def further_clusters(net: Net, start: Rung) -> dict[str, frozenset[Cluster]]:
    """The clusters, by name, of every rung that may hold more loops than `start`. Many are too large to be quick.

    They are the members of each family, whether on the ladder or past its end, and `start` joined with each rung.
    """
    by_name = {name: clusters for family in FAMILIES for name, clusters in _members(net, family)}
    for rung in ladder(net):
        if not (rung.clusters <= start.clusters or start.clusters <= rung.clusters):
            by_name[f"{start.name}{JOIN}{rung.name}"] = start.clusters | rung.clusters
    return by_name


def _members(net: Net, family: str) -> Iterator[tuple[str, frozenset[Cluster]]]:
    """The name and the clusters of each rung of a family, up to the first that has too many states or shapes."""
    for number in FAMILIES[family]:
        try:
            clusters = rung_clusters(net, family, number)
        except TooLargeError:
            return
        if max(map(net.states, clusters), default=0) > MAX_STATES or len(clusters) > MAX_SHAPES * len(net.sites):
            return
        yield rung_name([(family, number)]), clusters


def basic_clusters(net: Net, clusters: frozenset[Cluster]) -> frozenset[Cluster]:
    """The clusters that lie in no translate of another."""
    return frozenset(_overlaps(net, clusters))


def quick_rung(net: Net, name: str, clusters: frozenset[Cluster]) -> Rung | None:
    """The rung with this name and these clusters; None if it has too many unknowns."""
    shared = sum(_overlaps(net, clusters).values())
    limit = MAX_UNKNOWNS if shared <= SMALL_OVERLAP * len(net.sites) else QUICK_UNKNOWNS
    if shared > limit * len(periodic_regions(net, "pair").group):  # the basic clusters alone have too many fields
        return None
    try:
        regions = periodic_regions(net, name)
    except TooLargeError:
        return None
    if len(Layout(regions, regions.group).orbit) > limit:
        return None
    basics = basic_clusters(net, clusters)
    missed = sum(abs(net.graph.couplings[bond]) for bond in missed_bonds(net, basics))
    share = missed / sum(abs(J) for J in net.graph.couplings.values())
    return Rung(name, max(map(len, basics)), shared_moments(regions), share, basics)


def _owned(net: Net, sites: Cluster, parts: Iterable[int]) -> int:
    """The number of products on these sites that lie in none of the `parts`, which are masks."""
    return owned_products(space_of(net, sites), len(sites), parts)


@lru_cache(maxsize=64)
def _overlaps(net: Net, clusters: frozenset[Cluster]) -> dict[Cluster, int]:
    """The number of products that each basic cluster shares with other clusters or with its own translates.

    A cluster that lies in a translate of another is not basic, and is left out.
    """
    holders: defaultdict[int, list[tuple[int, Site]]] = defaultdict(list)
    for index, cluster in enumerate(clusters):
        for site in cluster:
            holders[site[-1]].append((index, site))
    shared_products = {}
    for number, cluster in enumerate(clusters):
        masks: Counter[tuple[int, ...]] = Counter()  # for each cluster and translation, the sites that it shares
        for position, site in enumerate(cluster):
            for index, other in holders[site[-1]]:
                masks[index, *map(sub, site, other)] += 1 << position
        no_translation = (0,) * len(cluster[0])
        del masks[number, *no_translation]
        whole = (1 << len(cluster)) - 1
        if whole not in masks.values():
            shared_products[cluster] = net.states(cluster) - 1 - _owned(net, cluster, set(masks.values()))
    return shared_products
