"""The regions of a finite model: choosing its basic clusters, and building their region graph.

The clusters are those that the user names or lists. By default they are the short loops of the graph that no shorter
ones fill, since loops are what Bethe's approximation misses.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_flow, reverse_cuthill_mckee

from cvmtc.arrays import Array
from cvmtc.errors import InputError, choice
from cvmtc.models.model import Model
from cvmtc.regions.cycles import Adjacency, chordless_cycles, cubes, has_hub, link_matrix, loop_length, three_by_three
from cvmtc.regions.graph import RegionGraph, TooLargeError, build, by_size

AUTO, EXACT = "auto", "exact"
NAMED = (AUTO, "pair", "triangle", "plaquette", "cube", "3x3", EXACT)
LONGEST_DEFAULT_LOOP = 6
"""The most sites of a loop that is a basic cluster by default: the hexagons of the honeycomb and diamond lattices."""
_LEAST_COVERAGE = 0.2
"""The fraction of the bonds that loops of five or six sites must cover, without shorter ones, to be taken.

The loops that dilution leaves in a square or cubic lattice cover far less, and gain little.
"""
MAX_TABLE_ENTRIES = 500_000_000
"""The most states of all regions together: 4 GB of beliefs."""
_MAX_DEFAULT_ENTRIES = 4_000_000
"""The most states of all default loops together in a model of tables, which has no compiled kernels."""
MAX_SHARED_STATES = 2**16
"""The most states of a region that lies in another."""


@dataclass(frozen=True, eq=False)
class FiniteRegions:
    """A model with its region graph.

    The graph renumbers the sites so that neighbours are close (reverse Cuthill-McKee), which speeds up both memory and
    messages.
    """

    model: Model
    cluster: str
    graph: RegionGraph
    place: Array
    """The graph's number for each site of the model."""
    notes: tuple[str, ...]
    simpler: str | None = None
    """The cluster to try if a picked one fails: the shortest loops if it mixed several lengths, and else pairs."""

    @property
    def fallbacks(self) -> list[str]:
        """The clusters to try in turn if this one fails."""
        return list(dict.fromkeys([self.simpler, "pair"])) if self.simpler else []

    @cached_property
    def states(self) -> Array:
        """The number of states of each of the graph's sites."""
        return np.asarray(self.model.free_states[np.argsort(self.place)], np.int64)

    @cached_property
    def terms(self) -> list[tuple[Array, Array]]:
        """The model's terms, on the graph's sites."""
        return [
            (np.sort(self.place[sites], axis=1).astype(np.int32, copy=False), values)
            for sites, values in self.model.terms
        ]

    @cached_property
    def is_convex(self) -> bool:
        """Whether the positive counting numbers can be shared out to cancel the negative ones of the regions inside.

        The free energy is then convex at every temperature (Pakzad and Anantharam), as on trees and ladders. The test
        is a maximum flow: from a source to the regions with c > 0, on to those with c < 0 inside them, and to a sink.
        """
        graph, size = self.graph, len(self.graph)
        c = graph.counting
        positive, negative = np.flatnonzero(c > 0), np.flatnonzero(c < 0)
        if len(negative) == 0:
            return True
        if c.sum() < 0:
            return False
        region = np.repeat(np.arange(size), np.diff(graph.starts))
        can_cancel = (c[graph.ancestor] > 0) & (c[region] < 0)
        outer, inner = graph.ancestor[can_cancel], region[can_cancel]
        source, sink = size, size + 1
        tails = np.concatenate([np.full(len(positive), source), outer, negative]).astype(np.int32)
        heads = np.concatenate([positive, inner, np.full(len(negative), sink)]).astype(np.int32)
        capacities = np.concatenate([c[positive], c[outer], -c[negative]]).astype(np.int32)
        network = csr_array((capacities, (tails, heads)), shape=(size + 2, size + 2))
        return bool(maximum_flow(network, source, sink).flow_value == -c[negative].sum())

    @cached_property
    def is_exact(self) -> bool:
        """Whether the regions form a junction tree, on which the method is exact.

        The counting numbers of each connected piece add up to 1, less 1 for each loop that is left.
        """
        pieces = connected_components(self._incidence(), directed=False)[0]
        return bool(self.graph.counting.sum() == pieces and self.is_convex)

    def _incidence(self) -> csr_array:
        """(regions, regions): each region's ancestors."""
        graph = self.graph
        return csr_array((np.ones(len(graph.ancestor), bool), graph.ancestor, graph.starts), shape=(len(graph),) * 2)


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
    if name == EXACT:
        raise InputError("a finite model has no exact critical point; --cluster exact is for `solve`")
    bonds, _ = model.terms[1]  # the terms of two spins, and their couplings
    links = link_matrix(model.spins, bonds)
    new_number = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True)).astype(np.int32)
    adjacency = Adjacency(model.spins, new_number[bonds])
    states = model.free_states[np.argsort(new_number)] if model.tables else None

    def assemble(name: str, basics: list[Array], *notes: str, simpler: str | None = None) -> FiniteRegions:
        """The regions of these basic clusters, unless they are too large."""
        limit = _MAX_DEFAULT_ENTRIES if model.tables and simpler else MAX_TABLE_ENTRIES
        _check_size(basics, states, limit)
        graph = build([*basics, *(new_number[sites] for sites, _ in model.terms)])
        _check_size(list(graph.levels), states, MAX_TABLE_ENTRIES)
        if states is not None:
            _check_overlaps(graph, states)
        return FiniteRegions(model, name, graph, new_number, notes, simpler)

    try:
        if given is not None:
            return assemble("regions", [new_number[rows] for rows in by_size(given)])
        if name and name != AUTO:
            basics = _clusters(adjacency, name)
            if name != "pair" and not any(map(len, basics)):
                return assemble(name, basics, f"the graph has no {name}, so this is the pair approximation")
            return assemble(name, basics)
        loops = _unfilled_loops(adjacency, new_number[bonds])
        if not loops:
            note = f"picked --cluster pair: there are no loops of up to {LONGEST_DEFAULT_LOOP} sites"
            return assemble("pair", [], note)
        if len(loops) == 1:
            ((length, cycles),) = loops.items()
            picked = loop_name(length)
            note = f"picked --cluster {picked}: the shortest loops have {length} sites"
            return assemble(picked, [cycles], note, simpler="pair")
        note = f"picked the loops of {' and '.join(map(str, loops))} sites that no shorter ones fill"
        return assemble(AUTO, list(loops.values()), note, simpler=loop_name(min(loops)))
    except TooLargeError as error:
        raise TooLargeError(
            f"the region graph is too large: {error}. Use --cluster pair, or choose fewer clusters with --regions"
        ) from None


def first_regions(model: Model, cluster: str | None, given: list[list[int]] | None) -> FiniteRegions:
    """The regions to try first: those of `finite_regions`, or pairs if the default loops are too many."""
    try:
        return finite_regions(model, cluster, given)
    except TooLargeError:
        if given is not None or cluster not in (None, AUTO):
            raise
    return replace(finite_regions(model, "pair"), notes=("picked --cluster pair: the loops are too many",))


def fallback_note(cluster: str, failed: str, status: str) -> str:
    """The note that says why `cluster` was taken instead of the one that `failed`."""
    subject = "the mixture of loops" if failed == AUTO else failed
    verb = "breaks down" if status == "breakdown" else "does not converge"
    return f"picked --cluster {cluster}, since {subject} {verb} here"


def _unfilled_loops(adjacency: Adjacency, bonds: Array) -> dict[int, Array]:
    """The default basic clusters, by length.

    They are the triangles, the squares that are not the rim of four triangles, and the longer loops that have a *bare*
    bond: one that lies in no shorter loop.
    """
    loops = chordless_cycles(adjacency, 4)
    if 3 in loops and 4 in loops:
        loops[4] = loops[4][~has_hub(adjacency, loops[4])]
    for length in range(5, LONGEST_DEFAULT_LOOP + 1):
        bare = bonds[~_lie_in(adjacency.sites, bonds, loops.values())]
        if len(bare) <= _LEAST_COVERAGE * len(bonds):
            break
        has_no_shorter_loops = len(bare) == len(bonds)
        bare_graph = Adjacency(adjacency.sites, bare)
        cycles = _cycles(bare_graph, length)
        if has_no_shorter_loops:
            loops[length] = cycles
        elif _lie_in(adjacency.sites, bare, [cycles]).sum() > _LEAST_COVERAGE * len(bonds):
            cycles = _cycles(adjacency, length)
            has_bare_bond = bare_graph.joins(cycles, np.roll(cycles, 1, axis=1)).any(axis=1)
            loops[length] = cycles[has_bare_bond]
    return {length: cycles for length, cycles in loops.items() if len(cycles)}


def _cycles(adjacency: Adjacency, length: int) -> Array:
    """(cycles, length): the chordless cycles of exactly this length."""
    return chordless_cycles(adjacency, length).get(length, np.zeros((0, length), np.int32))


def _lie_in(sites: int, bonds: Array, loops: Iterable[Array]) -> Array:
    """Whether each bond is a side of some loop."""
    sides = [np.column_stack([cycles.ravel(), np.roll(cycles, 1, axis=1).ravel()]) for cycles in loops if len(cycles)]
    if not sides:
        return np.zeros(len(bonds), bool)
    first, second = np.concatenate(sides).T
    ends = np.minimum(first, second), np.maximum(first, second)
    covered = csr_array((np.ones(len(first), bool), ends), (sites, sites))
    return np.asarray(covered[np.minimum(*bonds.T), np.maximum(*bonds.T)])


def _check_size(levels: list[Array], states: Array | None, limit: int) -> None:
    """Refuse regions with more than `limit` states in all. `states` is None if every site has two."""
    if states is None:
        entries = sum(len(rows) << rows.shape[1] for rows in levels)
    else:
        entries = sum(states[rows].prod(axis=1, dtype=float).sum() for rows in levels)
    if entries > limit:
        raise TooLargeError(f"its beliefs have {entries:.1e} entries, and the limit is {limit:.0e}")


def _check_overlaps(graph: RegionGraph, states: Array) -> None:
    """Refuse a region with more than `MAX_SHARED_STATES` that lies in another."""
    sizes = np.concatenate([states[rows].prod(axis=1) for rows in graph.levels])
    if (most := sizes[np.diff(graph.starts) > 0].max(initial=0)) > MAX_SHARED_STATES:
        raise TooLargeError(f"two clusters share {most:,} states, and the limit is {MAX_SHARED_STATES:,}")


def _clusters(adjacency: Adjacency, name: str) -> list[Array]:
    """The basic clusters with this standard name, as arrays of rows of sites."""
    if name == "pair":
        return []
    if longest := loop_length(name):
        return list(chordless_cycles(adjacency, longest).values())
    cycles = _cycles(adjacency, 3 if name == "triangle" else 4)
    if name == "cube":
        return [cubes(adjacency, cycles)]
    return [three_by_three(cycles) if name == "3x3" else cycles]
