"""The paper's maximal messages and moment-matching fields (section III).

A region r gets a message from every ancestor p, which enters the belief of each region whose intersection with p is
exactly r: Definition 1 and Eq. (7). The message carries one field U(p -> r, q) for each subset q that r *owns*, that is
for which r is the smallest region holding q: Definition 2. With more than two states a site, it carries one for each
product of basis functions on such a subset.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from cvmtc.arrays import Array, submasks
from cvmtc.regions.graph import RegionGraph
from cvmtc.regions.space import Space


def owned_subsets(size: int, subregions: Iterable[int]) -> Array:
    """The subsets that a region owns, given the smaller regions inside it; all as masks over its sites."""
    owned = np.ones(1 << size, bool)
    owned[0] = False
    for mask in subregions:
        owned[submasks(mask)] = False
    return np.flatnonzero(owned)


def owned_products(space: Space, size: int, subregions: Iterable[int]) -> int:
    """The number of products of basis functions on the `owned_subsets`: the fields of one message to this region."""
    is_owned = np.zeros(1 << size, bool)
    is_owned[owned_subsets(size, subregions)] = True
    return int(np.count_nonzero(space.by_support(is_owned)))


def moebius(graph: RegionGraph, region: int) -> dict[int, int]:
    """The Moebius function mu(region, p) of each ancestor p. It adds up to zero from the region to any ancestor."""
    values = dict.fromkeys(sorted(graph.ancestors(region), reverse=True), -1)
    for smaller in values:
        for larger in graph.ancestors(smaller):
            values[larger] -= values[smaller]
    return values


def is_gauge_free(graph: RegionGraph, region: int) -> bool:
    """Whether the matrix G of the paper's Appendix C is regular for this region's fields, as Theorems 4 and 5 need.

    Up to its sign, det G is c_r times the product over the ancestors p of c_p mu(r, p) (Lindstroem's theorem).
    """
    ancestors = moebius(graph, region)
    return all(ancestors.values()) and bool(graph.counting[[region, *ancestors]].all())


def parent_to_child_messages(graph: RegionGraph, region: int) -> int:
    """The number of parent-to-child messages that carry a moment which this region owns: the Hasse edges above it."""
    return sum(len(parents(graph, child)) for child in (region, *graph.ancestors(region)))


def parents(graph: RegionGraph, region: int) -> set[int]:
    """The ancestors with no other between them and the region."""
    ancestors = graph.ancestors(region)
    return set(ancestors).difference(*map(graph.ancestors, ancestors))
