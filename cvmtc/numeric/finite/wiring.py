"""A region graph as the flat arrays that the kernels read.

For each inner region they list its members, and for each member a *view*: the way in which the inner region lies in
it. A view maps the member's states to the inner region's, and all pairs of regions that overlap alike share one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array, restrict
from cvmtc.numeric.jit import kernel
from cvmtc.regions.graph import RegionGraph, TooLargeError

LANES = 16
"""The number of a table's entries that one vector instruction takes."""


class Wiring(NamedTuple):
    """The inner regions and their members, as flat arrays. Inner regions are numbered r in the order of a sweep."""

    counting: Array
    """The counting number of each inner region."""
    size: Array
    """The number of sites of each inner region."""
    starts: Array
    """Where each inner region's members begin in `table`, `weight` and `view_of`.

    Those of r are the entries `starts[r]:starts[r + 1]`. If r is a member itself, it is the last.
    """
    table: Array
    """Where each member's table begins."""
    weight: Array
    """The counting number of each member."""
    view_of: Array
    """The view of each member."""
    length: Array
    """For each view, the length of the member's table."""
    state_start: Array
    states: Array
    """The inner region's state in each state of the member. Those of a view begin at `state_start[view]`."""
    pattern_start: Array
    patterns: Array
    """The bit patterns that `_patterns` makes. Those of a view begin at `pattern_start[view]`."""
    owned_start: Array
    owned: Array
    """Whether an inner region owns each of its subsets. Those of r begin at `owned_start[r]`."""
    radix_start: Array
    radices: Array
    """The number of states of each site of an inner region r, from `radix_start[r]` on. Empty for Ising spins."""
    allowed: Array
    """Whether each entry of the tables is an allowed state; empty if all are."""


def wire(graph: RegionGraph, offset: Array, site_states: Array | None) -> tuple[Wiring, Array, Array]:
    """The wiring; the graph's number for each inner region; and whether each is *simple*.

    A simple region is one or two Ising spins that own only their product, and the quick kernels can update it. Inner
    regions go from large to small, with the simple ones of a size last. `offset[r]` is where region r's table begins,
    and `site_states` is each site's number of states, or None for Ising spins.
    """
    inner = np.flatnonzero(np.diff(graph.starts)).astype(np.int32)
    subsets = np.left_shift(1, graph.sizes[inner], dtype=np.int64)
    owned_start = np.full(len(graph), -1, np.int32 if subsets.sum() < 2**31 else np.int64)
    owned_start[inner] = np.cumsum(subsets) - subsets
    owned = np.ones(subsets.sum(), bool)
    is_simple = _mark_owned(owned, owned_start, inner, graph.sizes, graph.ancestor, graph.mask)
    is_simple &= site_states is None

    is_out_of_order = is_simple[:-1] & ~is_simple[1:] & (np.diff(graph.sizes[inner]) == 0)
    if is_out_of_order.any():
        order = np.lexsort((is_simple, -graph.sizes[inner]))
        inner, is_simple = inner[order], is_simple[order]

    # A view's key is its mask, plus a base that is different for each shape of the member.
    radices, shape_of = _shapes(graph, site_states)
    bases = np.cumsum([0, *(1 << len(shape) for shape in radices)])
    starts, table, weight, view, keys = _list_members(
        inner, shape_of, bases, graph.counting, offset, graph.starts, graph.ancestor, graph.mask
    )
    limit = np.iinfo(view.dtype).max
    if len(keys) > limit:
        raise TooLargeError(
            f"the regions overlap in {len(keys):,} different ways, and the limit is {limit:,}. Choose smaller clusters"
        )
    shapes = np.searchsorted(bases, keys, side="right") - 1
    states = [restrict(radices[shape], int(mask)) for shape, mask in zip(shapes, keys - bases[shapes], strict=True)]
    patterns = [_patterns(of_view) for of_view in states] if site_states is None else []
    radix_starts = np.cumsum([0, *map(len, radices)], dtype=np.int64)
    wiring = Wiring(
        counting=graph.counting[inner].astype(np.int32),
        size=graph.sizes[inner],
        starts=starts,
        table=table,
        weight=weight,
        view_of=view,
        length=np.array(list(map(len, states)), np.int64),
        state_start=np.cumsum([0, *map(len, states)]),
        states=np.concatenate([*states, [0]]).astype(np.uint16),
        pattern_start=np.cumsum([0, *map(len, patterns)]),
        patterns=np.concatenate([*patterns, [[0, 0]]]).astype(np.int64),
        owned_start=owned_start[inner],
        owned=owned,
        radix_start=radix_starts[:0] if site_states is None else radix_starts[shape_of[inner]],
        radices=np.array([] if site_states is None else [count for shape in radices for count in shape], np.int64),
        allowed=np.zeros(0, bool),
    )
    return wiring, inner, is_simple


def _shapes(graph: RegionGraph, site_states: Array | None) -> tuple[list[list[int]], Array]:
    """The distinct *shapes*, each a list of the numbers of states of a region's sites; and each region's shape."""
    radices: list[list[int]] = []
    shape_of = []
    for level in graph.levels:
        index: Array = np.zeros(len(level), np.int32)
        distinct: Array = np.full((1, level.shape[1]), 2)
        if site_states is not None:
            distinct, index = np.unique(site_states[level], axis=0, return_inverse=True)
        shape_of.append((index + len(radices)).astype(np.int32))
        radices += distinct.tolist()
    return radices, np.concatenate(shape_of)


def _patterns(states: Array) -> Array:
    """(chunks of `LANES` states, 2): bit i is set if the inner region's first, or second, spin is down in state i."""
    chunks = states.reshape(-1, min(len(states), LANES))
    lanes = 1 << np.arange(chunks.shape[1])
    return np.column_stack([(chunks >> spin & 1) @ lanes for spin in (0, 1)])


@kernel
def _mark_owned(owned: Array, owned_start: Array, inner: Array, sizes: Array, region: Array, mask: Array) -> Array:
    """Clear in `owned` each subset that lies in a smaller region; returns whether each inner region is simple.

    A smaller region is the sites `mask[i]` of `region[i]`. `owned_start` is -1 for a region that is not an inner one.
    """
    for i in range(len(region)):
        if owned_start[region[i]] >= 0:
            subset = mask[i]
            while subset:
                owned[owned_start[region[i]] + subset] = False
                subset = (subset - 1) & mask[i]
    is_simple = np.empty(len(inner), np.bool_)
    for r, inner_region in enumerate(inner):
        first = owned_start[inner_region]
        owned[first] = False
        owns_a_spin = sizes[inner_region] == 2 and (owned[first + 1] or owned[first + 2])
        is_simple[r] = sizes[inner_region] <= 2 and not owns_a_spin
    return is_simple


@kernel
def _list_members(
    inner: Array,
    shape_of: Array,
    bases: Array,
    counting: Array,
    offset: Array,
    starts: Array,
    ancestor: Array,
    mask: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """`Wiring`'s arrays `starts`, `table`, `weight` and `view_of`; and the key of each view."""
    most = len(ancestor) + len(inner)
    table, weight, view = np.empty(most, np.uint32), np.empty(most, np.int32), np.empty(most, np.uint16)
    view_of = np.full(bases[-1], -1, np.int32)  # by key
    views = [0 for _ in range(0)]  # an empty list whose type numba can tell
    ends = np.zeros(len(inner) + 1, np.int32)
    count = 0
    for r, inner_region in enumerate(inner):
        for link in range(starts[inner_region], starts[inner_region + 1] + 1):
            is_itself = link == starts[inner_region + 1]
            member = inner_region if is_itself else ancestor[link]
            if counting[member]:
                key = bases[shape_of[member] + 1] - 1 if is_itself else bases[shape_of[member]] + mask[link]
                if view_of[key] < 0:
                    view_of[key] = len(views)
                    views.append(key)
                table[count], weight[count], view[count] = offset[member], counting[member], view_of[key]
                count += 1
        ends[r + 1] = count
    return ends, table[:count], weight[:count], view[:count], np.array(views)
