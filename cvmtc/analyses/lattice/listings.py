"""What there is to choose from: the lattices, and the regions of an approximation.

For each kind of region, `list_regions` gives its counting number, Eq. (3) of the paper, and counts the fields of the
maximal messages into it (Definitions 1 and 2), beside those that parent-to-child messages would need.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import comb
from typing import Unpack

import numpy as np

from cvmtc.numeric.periodic.system import System
from cvmtc.phases.search import LatticeSearch, cluster_names
from cvmtc.readers import catalog
from cvmtc.readers.catalog import LatticeSpec, ModelOptions, resolve
from cvmtc.regions import hypercubic, messages
from cvmtc.regions.orbits import Kind, Kinds

Point = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class LatticeEntry:
    """One named cluster of one lattice."""

    lattice: str
    dim: int
    cluster: str
    sites: int
    """The number of sites in the largest basic cluster."""
    default: bool


def list_lattices(lattices: Iterable[LatticeSpec] | None = None) -> list[LatticeEntry]:
    """The named clusters of each lattice, by default of each built-in one. For `auto`, the rung that it picks."""
    entries = []
    for name in catalog.BUILT_IN if lattices is None else lattices:
        problem = resolve(name)
        systems = (LatticeSearch(problem, cluster).system for cluster in cluster_names(problem))
        distinct = {system.cluster: system for system in systems}  # `auto` may pick a cluster that is also named
        for index, (cluster, system) in enumerate(distinct.items()):
            size = max(map(len, system.regions.regions))
            entries.append(
                LatticeEntry(lattice=system.name, dim=system.dim, cluster=cluster, sites=size, default=index == 0)
            )
    return entries


@dataclass(frozen=True, kw_only=True)
class RegionKind:
    """The regions that the symmetry makes equivalent. All counts but `per_site` are for one region."""

    size: int
    counting_number: int
    per_site: float
    ancestors: int
    fields: int
    """The number of 4M fields into a region: one from each ancestor for each basis function that the region owns."""
    parent_to_child_fields: int
    """The fields that parent-to-child messages use for the same moments."""
    gauge_free: bool
    """Whether the paper's fields into the region are independent, and enough to match its moments."""
    points: tuple[Point, ...] = field(repr=False)
    """The Cartesian positions of one such region."""
    bonds: tuple[tuple[int, int], ...] = field(repr=False)
    """The bonds of that region, as pairs of indices into `points`."""
    parents: dict[int, int] = field(repr=False, hash=False)
    """The number of parents of each kind. Kinds are numbered as `list_regions` lists them."""
    states: int = 0
    """The number of states of the region's spins."""


def list_regions(
    lattice: LatticeSpec | None = None,
    *,
    dim: int | None = None,
    cluster: str | None = None,
    **model: Unpack[ModelOptions],
) -> list[RegionKind]:
    """The kinds of region of an approximation, from large to small."""
    system = LatticeSearch(resolve(lattice, dim, **model), cluster).system
    kinds = Kinds(system.regions, system.regions.group)
    rows = [_describe(system, kinds, kind) for kind in kinds.all]
    return rows if system.dim == system.lattice.dim else [_in_more_dimensions(system, row) for row in rows]


def _describe(system: System, kinds: Kinds, kind: Kind) -> RegionKind:
    """The row of one kind of region, counted on a finite patch of the region graph."""
    graph, node, sites = system.regions.patch, kind.region.node, kind.region.sites
    owned = messages.owned_products(kind.space, kind.size, kind.region.subregions)
    parents = [kinds.locate(np.array(system.regions.shape(parent)))[0] for parent in messages.parents(graph, node)]
    return RegionKind(
        size=kind.size,
        states=kind.space.size,
        counting_number=kind.region.counting,
        per_site=float(kind.per_site),
        ancestors=len(graph.ancestors(node)),
        fields=owned * len(graph.ancestors(node)),
        parent_to_child_fields=owned * messages.parent_to_child_messages(graph, node),
        gauge_free=messages.is_gauge_free(graph, node),
        points=tuple(map(tuple, system.lattice.positions(kind.sites).tolist())),
        bonds=tuple(system.lattice.bonds_within(sites)),
        parents={index: parents.count(index) for index in sorted(set(parents))},
    )


def _in_more_dimensions(system: System, row: RegionKind) -> RegionKind:
    """The row of a face of the k-cube, recounted for the hypercubic lattice of more than k dimensions.

    The Moebius function between faces is +1 or -1, so the fields are gauge-free unless a counting number is zero.
    """
    dim, k, face = system.dim, system.lattice.dim, hypercubic.face_dimension(row.size)
    above = {larger: hypercubic.faces_above(dim, face, larger) for larger in range(face, k + 1)}
    owned, ancestors = row.fields // max(row.ancestors, 1), sum(above.values()) - 1
    return replace(
        row,
        counting_number=hypercubic.counting_number(dim, k, face),
        per_site=float(comb(dim, face)),
        ancestors=ancestors,
        fields=owned * ancestors,
        parent_to_child_fields=owned * sum(above[child] * 2 * (dim - child) for child in range(face, k)),
        gauge_free=all(hypercubic.counting_number(dim, k, larger) for larger in above),
        parents=dict.fromkeys(row.parents, 2 * (dim - face)),
    )
