"""Families of basic clusters that any lattice has, from which `--cluster auto` builds its ladder.

    diameter:N   the largest sets of sites no two of which are further apart than the Nth distance between sites
    spans:N      those, and for each bond that they miss, the shortest paths of strong bonds between its ends
    ball:N       a site with its first N shells
    hops:N       the largest sets of sites within N bonds of each other; hops:1 is the cliques
    rings:N      of the strong bonds: the cliques, and the shortest rings of up to N sites through each two bonds

Two names joined by a plus, as in `diameter:2+rings:4`, give the clusters of both.

A *rung* is one family with one N. All are found on the lattice's `backbone`, so neither its cell nor a negligible bond
changes them. The last two use no coordinates. The strong bonds are those of its `skeleton`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache
from itertools import combinations
from operator import sub

import numpy as np

from cvmtc.arrays import bits
from cvmtc.errors import InputError, shorten, whole
from cvmtc.lattices.backbone import backbone, skeleton
from cvmtc.lattices.cells import transfer
from cvmtc.lattices.net import MAX_CLUSTER_SITES, Cluster, Net, Site, at_origin
from cvmtc.regions.graph import TooLargeError

FAMILIES = {
    "diameter": range(1, 41),
    "spans": range(1, 41),
    "rings": range(3, MAX_CLUSTER_SITES + 1),
    "hops": range(1, 11),
    "ball": range(1, 21),
}
"""The families of rungs, with the values of N that each takes."""
JOIN = "+"
MAX_CLUSTERS = 300
"""The most basic clusters for each site of the cell."""
_SAME_DISTANCE = 1.02
"""Distances within this ratio make one shell: a slightly strained crystal gets the clusters of the ideal one."""
_NEIGHBOURHOOD = 500
"""The number of sites around each site that are examined: far more than can share a cluster with it."""

Distances = list[dict[Site, float]]
"""The distance from each site of the home cell to each of the sites around it."""


def parse_rung(name: str) -> list[tuple[str, int]] | None:
    """The family and the N of each part of a name such as `diameter:2+rings:4`; None for any other name."""
    parts = [_parse_part(part.strip()) for part in name.split(JOIN)]
    if any(parts) and not all(parts):
        raise InputError(f"cannot read the cluster {shorten(name)}; join only rungs, as in diameter:2+rings:4")
    if len(parts) > 2 and all(parts):
        raise InputError(f"the cluster {shorten(name)} joins {len(parts)} rungs, and the limit is 2; leave some out")
    return [part for part in parts if part] or None


def rung_name(parts: Iterable[tuple[str, int]]) -> str:
    """The standard spelling of what `parse_rung` reads."""
    return JOIN.join(f"{family}:{number}" for family, number in parts)


def _parse_part(name: str) -> tuple[str, int] | None:
    """The family and the N of a name such as `diameter:2`; None if it names no family."""
    family = next((family for family in FAMILIES if re.match(rf"{family} ?([:=]|$)", name)), None)
    if family is None:
        return None
    if (match := re.fullmatch(r"[a-z]+ ?[:=] ?([0-9]{1,9})", name)) is None:
        raise InputError(f"cannot read the cluster {shorten(name)}; give a number, as in {family}:3")
    return family, whole(f"the N of {family}:N", int(match[1]), FAMILIES[family][0], FAMILIES[family][-1])


def rung_clusters(net: Net, family: str, number: int) -> frozenset[Cluster]:
    """The basic clusters of more than two sites, one of each class of translates."""
    core = backbone(net.graph)
    build: dict[str, Callable[[Net, int], set[Cluster]]] = {
        "diameter": _by_diameter,
        "spans": _by_spans,
        "rings": _by_rings,
        "hops": _by_hops,
        "ball": _by_ball,
    }
    clusters = build[family](core, number)
    if (sites := max(map(len, clusters), default=0)) > MAX_CLUSTER_SITES:
        raise TooLargeError(f"it has {sites} sites, and the limit is {MAX_CLUSTER_SITES}")
    return frozenset(clusters if core == net.graph else transfer(clusters, core, net))


def missed_bonds(net: Net, clusters: Iterable[Cluster]) -> list[Cluster]:
    """The bonds that lie in none of these clusters."""
    covered = {at_origin(pair) for cluster in clusters for pair in combinations(cluster, 2)}
    return [bond for bond in net.graph.couplings if bond not in covered]


@lru_cache(maxsize=64)
def _by_diameter(net: Net, number: int) -> set[Cluster]:
    """The clusters of `diameter:N`."""
    return _compact_sets(net, _lengths(net), _shell_radius(net, number))


def _by_spans(net: Net, number: int) -> set[Cluster]:
    """The clusters of `spans:N`."""
    clusters, strong = _by_diameter(net, number), skeleton(net)
    spans = (_between(strong, *bond) for bond in missed_bonds(net, clusters))
    return clusters | {span for span in spans if len(span) > 2}


def _by_ball(net: Net, number: int) -> set[Cluster]:
    """The clusters of `ball:N`."""
    radius = _shell_radius(net, number)
    balls = [
        (home, *(site for site, length in row.items() if length <= radius))
        for home, row in zip(net.home, _lengths(net), strict=True)
    ]
    return {piece for ball in balls for piece in _pieces(net, ball)}


@lru_cache(maxsize=16)
def _by_hops(net: Net, number: int) -> set[Cluster]:
    """The clusters of `hops:N`."""
    return _compact_sets(net, _hops(net), number)


def _by_rings(net: Net, number: int) -> set[Cluster]:
    """The clusters of `rings:N`."""
    strong = skeleton(net)
    return {ring for ring in _rings(strong) if len(ring) <= number} | _by_hops(strong, 1)


def _shell_radius(net: Net, number: int) -> float:
    """The outer radius of the Nth shell of neighbours, or of the last one in the neighbourhood."""
    lengths = np.sort([length for row in _lengths(net) for length in row.values()])
    ends_a_shell = lengths[1:] > _SAME_DISTANCE * lengths[:-1]
    radii = [*lengths[:-1][ends_a_shell], lengths[-1]]
    return float(radii[min(number, len(radii)) - 1])


def _between(net: Net, start: Site, end: Site) -> Cluster:
    """The sites on the shortest paths between two; none if no short path joins them."""
    parents: dict[Site, list[Site]] = {}
    for layer in _layers(net, start):
        parents |= layer
        if end in layer:
            return at_origin({site for path in _paths(parents, end) for site in path})
    return ()


def _layers(net: Net, start: Site, walls: Collection[Site] = ()) -> Iterator[dict[Site, list[Site]]]:
    """The sites one bond from `start`, then two, and so on, each with its neighbours in the layer before.

    The search can reach the `walls`, but does not go on from them.
    """
    seen, layer = {start}, [start]
    while layer and len(seen) < _NEIGHBOURHOOD:
        parents: dict[Site, list[Site]] = {}
        for site in layer:
            for other in net.neighbours(site):
                if other not in seen:
                    parents.setdefault(other, []).append(site)
        yield parents
        seen.update(parents)
        layer = [site for site in parents if site not in walls]


@lru_cache(maxsize=8)
def _hops(net: Net) -> Distances:
    """Distances counted in bonds."""
    return [{site: hops for hops, layer in enumerate(_layers(net, home), 1) for site in layer} for home in net.home]


@lru_cache(maxsize=8)
def _lengths(net: Net) -> Distances:
    """Distances in space, but only to the sites that bonds lead to: uncoupled layers must share no cluster."""
    rows = []
    for home, around in zip(net.home, _hops(net), strict=True):
        gaps = net.positions(np.array(list(around))) - net.positions(np.array(home))
        rows.append(dict(zip(around, np.linalg.norm(gaps, axis=1).tolist(), strict=True)))
    return rows


def _distance(distances: Distances, first: Site, second: Site) -> float:
    """The distance between any two sites; infinite if they are outside each other's neighbourhood."""
    seen_from_first = (*map(sub, second[:-1], first), second[-1])
    return distances[first[-1]].get(seen_from_first, np.inf)


def _compact_sets(net: Net, distances: Distances, diameter: float) -> set[Cluster]:
    """The maximal sets of sites within a diameter, each split into the pieces that its bonds join.

    They are the maximal cliques of the graph that links every two sites within that distance. Each is found from its
    first site.
    """
    clusters: set[Cluster] = set()
    for home, row in zip(net.home, distances, strict=True):
        near = [site for site, distance in row.items() if distance <= diameter]
        if len(near) > 2**net.dim * MAX_CLUSTER_SITES:  # a ball of twice a cluster's width holds no more
            raise TooLargeError(
                f"{len(near)} sites lie within its diameter of one, too many for the limit of {MAX_CLUSTER_SITES}"
            )
        links = [0] * len(near)
        for i, j in combinations(range(len(near)), 2):
            if _distance(distances, near[i], near[j]) <= diameter:
                links[i] |= 1 << j
                links[j] |= 1 << i
        later = sum(1 << i for i, site in enumerate(near) if site > home)
        for count, clique in enumerate(_maximal_cliques(links, later)):
            if (sites := 1 + clique.bit_count()) > MAX_CLUSTER_SITES:
                raise TooLargeError(f"it has at least {sites} sites, and the limit is {MAX_CLUSTER_SITES}")
            if count > MAX_CLUSTERS:
                raise TooLargeError(
                    f"the {len(near)} sites around one form more basic clusters than the limit of {MAX_CLUSTERS}"
                )
            clusters.update(_pieces(net, (home, *(near[i] for i in bits(clique)))))
    return clusters


def _maximal_cliques(links: list[int], allowed: int) -> Iterator[int]:
    """The maximal cliques of a graph that lie within the `allowed` nodes, all as bits (Bron and Kerbosch).

    networkx has this too, but importing it would add a fifth of a second to every run.
    """
    pending = [(0, allowed, (1 << len(links)) - 1 - allowed)]
    while pending:
        clique, candidates, excluded = pending.pop()
        if not candidates | excluded:
            yield clique
            continue
        _, pivot = max(((links[node] & candidates).bit_count(), node) for node in bits(candidates | excluded))
        for node in bits(candidates & ~links[pivot]):
            pending.append((clique | (1 << node), candidates & links[node], excluded & links[node]))
            candidates ^= 1 << node
            excluded |= 1 << node


def _pieces(net: Net, sites: Cluster) -> list[Cluster]:
    """The connected pieces of more than two sites; bonds are basic clusters anyway."""
    pieces = [{site} for site in sites]
    for i, j in net.bonds_within(sites):
        touched = [piece for piece in pieces if sites[i] in piece or sites[j] in piece]
        pieces = [piece for piece in pieces if piece not in touched] + [set().union(*touched)]
    return [at_origin(piece) for piece in pieces if len(piece) > 2]


@lru_cache(maxsize=8)
def _rings(net: Net) -> set[Cluster]:
    """The shortest cycles without a shortcut through each two bonds of a site: on a planar lattice, its faces.

    By Euler's formula a cell has at least as many rings as bonds less sites. While there are fewer, cycles with a
    shortcut are added too, from the shortest up.
    """
    cycles: dict[Cluster, bool] = {}  # whether each has a shortcut
    for home in net.home:
        around = net.neighbours(home)
        for start in around:
            goals = {site for site in around if site > start}
            parents: dict[Site, list[Site]] = {}
            for length, layer in enumerate(_layers(net, start, walls={home, *around}), 3):
                if not goals or length > MAX_CLUSTER_SITES:
                    break
                parents |= layer
                closed = [(home, *path) for goal in goals & set(layer) for path in _paths(parents, goal)]
                cycles |= {at_origin(cycle): _has_shortcut(net, cycle) for cycle in closed}
                goals -= set(layer)
    rings = {cycle for cycle, has_shortcut in cycles.items() if not has_shortcut}
    for length in sorted(set(map(len, cycles))):
        if len(rings) < len(net.bonds) - len(net.sites):
            of_length = (cycle for cycle in cycles if len(cycle) == length)
            rings |= {cycle for cycle in of_length if len(net.bonds_within(cycle)) == length}  # those with no chord
    return rings


def _has_shortcut(net: Net, cycle: Cluster) -> bool:
    """Whether some site is nearer to the opposite one than half the way round."""
    half, hops = len(cycle) // 2, _hops(net)
    return any(_distance(hops, site, cycle[index - half]) < half for index, site in enumerate(cycle))


def _paths(parents: dict[Site, list[Site]], site: Site) -> list[Cluster]:
    """Every way back from a site to where the search began."""
    if site not in parents:
        return [(site,)]
    return [(site, *path) for parent in parents[site] for path in _paths(parents, parent)]
