"""The regions of a finite model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow, reverse_cuthill_mckee

from cvmtc.arrays import Array
from cvmtc.errors import InputError, choice
from cvmtc.models.model import Model
from cvmtc.regions.cycles import Adjacency, chordless_cycles, cubes, loop_length, three_by_three
from cvmtc.regions.graph import RegionGraph, TooLargeError, build, by_size

NAMED = ("pair", "triangle", "plaquette", "cube", "3x3")
LONGEST_DEFAULT_LOOP = 6
MAX_TABLE_ENTRIES = 500_000_000
"""The most states of all regions together: 4 GB of beliefs."""


@dataclass(frozen=True, eq=False)
class FiniteRegions:
    """The graph numbers the sites so that neighbours are close, which speeds up both memory and messages."""

    model: Model
    cluster: str
    graph: RegionGraph
    place: Array
    """The graph's number for each site of the model."""
    notes: tuple[str, ...]

    @cached_property
    def terms(self) -> list[tuple[Array, Array]]:
        """The model's terms, on the graph's sites."""
        return [(np.sort(self.place[sites], axis=1), values) for sites, values in self.model.terms]

    @cached_property
    def is_convex(self) -> bool:
        """Whether the positive counting numbers can pay for the negative ones below them.

        The free energy is then convex at every temperature (Pakzad and Anantharam), as on trees and ladders.
        """
        graph, size = self.graph, len(self.graph)
        c = graph.counting
        positive, negative = np.flatnonzero(c > 0), np.flatnonzero(c < 0)
        if c.sum() < 0 or not len(negative):
            return not len(negative)
        region = np.repeat(np.arange(size), np.diff(graph.starts))
        pays = (c[graph.ancestor] > 0) & (c[region] < 0)
        source = np.concatenate([np.full(len(positive), size), graph.ancestor[pays], negative])
        target = np.concatenate([positive, region[pays], np.full(len(negative), size + 1)])
        capacity = np.concatenate([c[positive], c[graph.ancestor[pays]], -c[negative]]).astype(np.int32)
        network = csr_array((capacity, (source.astype(np.int32), target.astype(np.int32))), shape=(size + 2,) * 2)
        return bool(maximum_flow(network, size, size + 1).flow_value == -c[negative].sum())


def check_cluster(cluster: str) -> str:
    """The standard spelling of a cluster's name."""
    if (longest := loop_length(cluster.strip().lower())) is not None:
        return f"loops:{longest}"
    try:
        return choice("cluster for a graph:", cluster, NAMED)
    except InputError as error:
        raise InputError(f"{error}, loops:N; or list any basic clusters with --regions") from None


def loop_name(length: int | None) -> str:
    """The cluster made of a graph's shortest loops, if it has any."""
    return {None: "pair", 3: "triangle", 4: "plaquette"}.get(length, f"loops:{length}")


def finite_regions(model: Model, cluster: str | None = None, given: list[list[int]] | None = None) -> FiniteRegions:
    """The regions from the named clusters, from given ones, or else from the shortest loops.

    Every interaction and every site that they leave uncovered is a basic cluster of its own.
    """
    if given is not None and cluster is not None:
        raise InputError("give either --cluster or --regions, not both")
    name = cluster and check_cluster(cluster)
    bonds = model.terms[1][0]
    both = np.concatenate([bonds, bonds[:, ::-1]]).astype(np.int32)
    links = csr_array((np.ones(len(both), bool), tuple(both.T)), shape=(model.spins,) * 2)
    place = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True)).astype(np.int32)
    adjacency = Adjacency(model.spins, place[bonds])

    def assemble(name: str, basics: list[Array], *notes: str) -> FiniteRegions:
        _check_size(basics)
        graph = build([*basics, *(place[sites] for sites, _ in model.terms)])
        _check_size(list(graph.levels))
        return FiniteRegions(model, name, graph, place, notes)

    try:
        if given is not None:
            return assemble("regions", [place[rows] for rows in by_size(given)])
        if name:
            basics = _clusters(adjacency, name)
            absent = name != "pair" and not any(map(len, basics))
            return assemble(name, basics, *[f"the graph has no {name}, so this is the pair approximation"] * absent)
        for length in range(3, LONGEST_DEFAULT_LOOP + 1):
            if cycles := chordless_cycles(adjacency, length):
                picked = loop_name(length)
                note = f"picked --cluster {picked}: the shortest loops have {length} sites"
                return assemble(picked, [cycles[length]], note)
        return assemble("pair", [], f"picked --cluster pair: there are no loops of up to {LONGEST_DEFAULT_LOOP} sites")
    except TooLargeError as error:
        raise TooLargeError(
            f"the region graph is too large: {error}. Use --cluster pair, or choose fewer clusters with --regions"
        ) from None


def _check_size(levels: list[Array]) -> None:
    entries = sum(len(rows) << rows.shape[1] for rows in levels)
    if entries > MAX_TABLE_ENTRIES:
        raise TooLargeError(f"its beliefs have {entries:.1e} entries, and the limit is {MAX_TABLE_ENTRIES:.0e}")


def _clusters(adjacency: Adjacency, name: str) -> list[Array]:
    if name == "pair":
        return []
    if longest := loop_length(name):
        return list(chordless_cycles(adjacency, longest).values())
    length = 3 if name == "triangle" else 4
    cycles = chordless_cycles(adjacency, length).get(length, np.zeros((0, length), np.int32))
    if name == "cube":
        return [cubes(adjacency, cycles)]
    return [three_by_three(cycles) if name == "3x3" else cycles]
