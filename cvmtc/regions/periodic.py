"""The regions of an infinite lattice: one for each class of translates.

A region that holds a site is an intersection of basic clusters that hold it. So the finite *patch* of all basic
clusters that touch one cell has every region of that cell, with all its ancestors and hence its counting number.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import prod

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError, choice, shorten
from cvmtc.lattices.net import MAX_CLUSTER_SITES, MAX_CLUSTER_STATES, Cluster, Net, Site, as_cluster, at_origin
from cvmtc.lattices.symmetry import Group, space_group
from cvmtc.regions.cycles import MAX_LOOP, Adjacency, chordless_cycles, loop_length
from cvmtc.regions.graph import RegionGraph, TooLargeError, build, by_size
from cvmtc.regions.rungs import parse_rung, rung_clusters, rung_name

MAX_PATCH = 1000
"""The most basic clusters that may touch one cell."""
_MAX_BALL = 10_000
"""The most sites that are searched for loops."""
MAX_REGIONS = 2000
"""The most regions in one cell."""
SMALLER_CLUSTER = "Choose a smaller one, or --cluster auto; `table --lattice` lists those that fit"
"""The advice that ends the refusal of a cluster that is too large."""


@dataclass(frozen=True, eq=False)
class Region:
    """A region and all its translates. Its first site is in the home cell."""

    sites: Cluster
    counting: int
    basic: bool
    """Whether it lies in no other region."""
    node: int
    """Its number in the patch's graph, where its ancestry is complete."""
    subregions: dict[int, Cluster]
    """Each smaller region inside it, by mask."""


@dataclass(frozen=True, eq=False)
class PeriodicRegions:
    """The regions of one lattice in the approximation named `cluster`."""

    lattice: Net
    cluster: str
    group: Group
    """The operations that keep the couplings and the basic clusters."""
    regions: dict[Cluster, Region]
    """The regions by their sites, from large to small."""
    patch: RegionGraph
    patch_sites: list[Site]
    """The lattice's site for each of the patch's."""

    def shape(self, node: int) -> Cluster:
        """A region of the patch, translated to the home cell."""
        return at_origin(self.patch_sites[i] for i in self.patch.sites(node))


@lru_cache(maxsize=64)
def periodic_regions(lattice: Net, cluster: str) -> PeriodicRegions:
    """The regions of a named approximation."""
    name = cluster.strip().lower()
    try:
        return _construct(lattice, *_basic_clusters(lattice, name))
    except TooLargeError as error:
        raise TooLargeError(f"the cluster {name} is too large: {error}. {SMALLER_CLUSTER}") from None


def _construct(lattice: Net, name: str, basics: set[Cluster]) -> PeriodicRegions:
    """The regions of these basic clusters. Any term or site that they leave out is a basic cluster of its own."""
    everything = [*basics, *lattice.factors, *((site,) for site in lattice.home)]
    if (states := max(map(lattice.states, everything))) > MAX_CLUSTER_STATES:
        counted = "configurations of its spins and its disorder" if lattice.disorder else "states"
        raise TooLargeError(f"it has {states:,} {counted}, and the limit is {MAX_CLUSTER_STATES:,}")
    if (touching := sum(len({site[:-1] for site in cluster}) for cluster in basics)) > MAX_PATCH:
        raise TooLargeError(f"at least {touching:,} basic clusters touch one cell, and the limit is {MAX_PATCH:,}")
    graph, sites = _patch(everything)
    number = {site: i for i, site in enumerate(sites)}
    firsts = np.concatenate([level[:, 0] for level in graph.levels])
    nodes = np.flatnonzero(np.isin(firsts, [number[site] for site in lattice.home])).tolist()
    if len(nodes) > MAX_REGIONS:
        raise TooLargeError(f"it has {len(nodes)} regions in a cell, and the limit is {MAX_REGIONS}")
    result = PeriodicRegions(lattice, name, space_group(lattice).keeping_clusters(basics), {}, graph, sites)
    shape = lru_cache(None)(result.shape)
    for node in nodes:
        ancestors = graph.ancestors(node)
        counting = int(graph.counting[node])
        result.regions[shape(node)] = Region(shape(node), counting, basic=not ancestors, node=node, subregions={})
        for ancestor, mask in ancestors.items():
            result.regions[shape(ancestor)].subregions[mask] = shape(node)
    return result


def _patch(clusters: list[Cluster]) -> tuple[RegionGraph, list[Site]]:
    """The region graph of all translates of these clusters that touch the home cell, and its sites."""
    translates = [
        list(map(tuple, (np.array(cluster) - (*cell, 0)).tolist()))
        for cluster in clusters
        for cell in {site[:-1] for site in cluster}
    ]
    sites = sorted({site for cluster in translates for site in cluster})
    number = {site: i for i, site in enumerate(sites)}
    return build(by_size([number[site] for site in cluster] for cluster in translates)), sites


def shortest_loop(lattice: Net, longest: int = MAX_LOOP) -> int | None:
    """The girth of the lattice; None if it is above `longest`."""
    return next((n for n in range(3, longest + 1) if _loops(lattice, n)), None)


def _basic_clusters(lattice: Net, name: str) -> tuple[str, set[Cluster]]:
    """The standard spelling of a cluster's name, and one of each class of translates of its basic clusters.

    The name is one that the lattice defines, `pair`, `loops:N`, a rung such as `diameter:2`, or a block such as `2x3`.
    """
    named = dict(lattice.clusters) | {"pair": ()}
    if name.replace("_", "-") not in named:
        if (longest := loop_length(name)) is not None:
            for length in range(3, longest + 1):  # the short loops may already be too many, and are quick to list
                cycles = _loops(lattice, length)
                if len(cycles) > MAX_PATCH:
                    break
            return f"loops:{longest}", set(map(as_cluster, cycles))
        if parts := parse_rung(name):
            return rung_name(parts), {cluster for part in parts for cluster in rung_clusters(lattice, *part)}
        if re.fullmatch(r"[0-9]{1,9}( ?[x×] ?[0-9]{1,9})+", name):
            sides = [int(side) for side in re.findall("[0-9]+", name)]
            return "x".join(map(str, sides)), {_block(lattice, name, sides)}
    try:
        name = choice(f"cluster for {lattice.name}:", name, named)
    except InputError as error:
        blocks = ", or a block such as 2x3" if len(lattice.sites) == 1 else ""
        raise InputError(f"{error}, auto, loops:N, diameter:N{blocks}") from None
    group = space_group(lattice)
    return name, {image for cluster in named[name] for image in group.orbit(cluster)}


def _block(lattice: Net, name: str, sides: list[int]) -> Cluster:
    """The sites of a box with these sides along the first axes."""
    if len(lattice.sites) > 1 or len(sides) > lattice.dim or not all(sides):
        raise InputError(
            f"the block {shorten(name)} does not fit {lattice.name}. A block needs a lattice with one site in its "
            "cell, and at most one side of 1 or more for each dimension"
        )
    if prod(sides) > MAX_CLUSTER_SITES:
        raise TooLargeError(f"it has {prod(sides):,} sites, and the limit is {MAX_CLUSTER_SITES}")
    all_sides = sides + [1] * (lattice.dim - len(sides))
    return tuple((*cell, 0) for cell in product(*map(range, all_sides)))


def _loops(lattice: Net, longest: int) -> list[Array]:
    """The chordless cycles, found in the ball of sites that one through the home cell can reach.

    At most `MAX_PATCH` + 1 of each length are returned, which is enough to show that they are too many.
    """
    rim = lattice.home
    ball = set(rim)
    for _ in range(longest // 2):
        rim = list({other for site in rim for other in lattice.neighbours(site)} - ball)
        ball.update(rim)
        if len(ball) > _MAX_BALL:
            raise TooLargeError(
                f"its loops of up to {longest} sites reach at least {len(ball):,} sites from one cell, and the limit "
                f"is {_MAX_BALL:,}"
            )
    sites = sorted(ball)
    number = {site: i for i, site in enumerate(sites)}
    edges = [(number[a], number[b]) for a in sites for b in lattice.neighbours(a) if a < b and b in number]
    roots = np.array([number[site] for site in lattice.home])
    cycles = chordless_cycles(Adjacency(len(sites), np.array(edges).reshape(-1, 2)), longest, roots)
    return [cycle for rows in cycles.values() for cycle in np.array(sites)[rows[: MAX_PATCH + 1]]]
