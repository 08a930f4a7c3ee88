"""Basic clusters found from the bonds alone: chordless cycles, and the blocks that plaquettes make.

A cycle is chordless if no bond joins two of its sites but its own sides. Cycles are listed by growing whole arrays of
paths one bond at a time, and dropping each path as soon as it has a chord.
"""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array

from cvmtc.arrays import Array, ranges, unique_rows
from cvmtc.errors import InputError, shorten, whole
from cvmtc.regions.graph import TooLargeError

MAX_LOOP = 12
"""The largest N of `loops:N`. The number of paths grows exponentially with it."""
MAX_CYCLES = 20_000_000
"""The most cycles that are listed, which bounds the memory."""
_MAX_STEPS = 10_000_000
"""The most paths that a search for loops may extend, which takes some seconds."""
_MAX_STEPS_PER_SITE = 1000
"""The further paths that are allowed for each site, so that a large sparse graph is not refused for its size."""
_MAX_CUBE_WORK = 3e8
"""The most steps of a search for cubes, which take some seconds."""
_PATHS_AT_ONCE = 500_000
"""This many paths are extended together, which bounds the memory."""
_PLAQUETTES_AT_ONCE = 10_000
"""This many plaquettes are searched for cubes together. Each makes some dozens of candidates."""


def loop_length(cluster: str) -> int | None:
    """The N of a cluster named `loops:N`; None for any other name."""
    if not cluster.startswith("loops"):
        return None
    match = re.fullmatch(r"loops ?[:=] ?([0-9]{1,9})", cluster)
    if match is None:
        raise InputError(f"cannot read the cluster {shorten(cluster)}; give the longest loop, as in loops:6")
    return whole("the N of loops:N", int(match[1]), 3, MAX_LOOP)


def link_matrix(sites: int, edges: Array) -> csr_array:
    """The symmetric matrix of an undirected graph, as scipy's graph routines take it."""
    both = np.concatenate([edges, edges[:, ::-1]]).astype(np.int32)
    return csr_array((np.ones(len(both), bool), tuple(both.T)), shape=(sites, sites))


class Adjacency:
    """An undirected graph whose neighbours and bonds can be looked up for whole arrays of sites at once."""

    def __init__(self, sites: int, edges: Array) -> None:
        self.sites = sites
        first, second = edges.astype(np.int64).T
        # A bond from i to j has the key i * sites + j, and is listed in both directions.
        self.keys = np.sort(np.concatenate([first * sites + second, second * sites + first]))
        self.neighbour = (self.keys % sites).astype(np.int32)
        self.degree = np.bincount(self.keys // sites, minlength=sites)
        self.starts = np.cumsum(self.degree) - self.degree

    def joins(self, first: Array, second: Array) -> Array:
        """Whether a bond joins each pair of sites."""
        keys = first.astype(np.int64) * self.sites + second
        nearest = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.asarray(self.keys[nearest] == keys)

    def expand(self, sites: Array) -> tuple[Array, Array]:
        """Every neighbour of each of these sites, as two arrays: the index into `sites`, and the neighbour."""
        counts = self.degree[sites]
        return np.repeat(np.arange(len(sites)), counts), self.neighbour[ranges(self.starts[sites], counts)]


def chordless_cycles(graph: Adjacency, longest: int, roots: Array | None = None) -> dict[int, Array]:
    """The chordless cycles by length, each a row in order around the cycle.

    With `roots`, only those whose lowest-numbered site is a root.
    """
    # A cycle is grown from its site of highest degree, so that a path never fans out through a hub.
    rank = np.arange(graph.sites)
    if roots is None:
        roots = rank.copy()
        rank[np.argsort(-graph.degree, kind="stable")] = roots
    steps = 0
    most_steps = _MAX_STEPS + _MAX_STEPS_PER_SITE * graph.sites
    by_length: defaultdict[int, list[Array]] = defaultdict(list)
    total = 0
    pending = [roots[:, None].astype(np.int32)]
    while pending:
        paths = pending.pop()
        work = int(graph.degree[paths[:, -1]].sum())
        if work > _PATHS_AT_ONCE and len(paths) > 1:
            pending += np.array_split(paths, min(len(paths), work // _PATHS_AT_ONCE + 1))
            continue
        steps += work
        if steps > most_steps:
            raise TooLargeError(
                f"listing the loops of up to {longest} sites among {graph.sites:,} sites with "
                f"{len(graph.keys) // 2:,} bonds takes more than the limit of {most_steps:,} steps"
            )
        if total > MAX_CYCLES:
            raise TooLargeError(
                f"there are at least {total:,} loops of up to {longest} sites, and the limit is {MAX_CYCLES:,}"
            )
        length = paths.shape[1] + 1
        paths, is_closed = _extended(graph, paths, rank, must_close=length == longest)
        cycles = paths[is_closed & (paths[:, 1] < paths[:, -1])]  # each is met in both directions
        if len(cycles):
            by_length[length].append(cycles)
            total += len(cycles)
        if length < longest and not is_closed.all():
            pending.append(paths[~is_closed])
    return {length: np.concatenate(by_length[length]) for length in sorted(by_length)}


def _extended(graph: Adjacency, paths: Array, rank: Array, must_close: bool) -> tuple[Array, Array]:
    """The chordless paths that are one bond longer, and whether each ends beside its first site.

    The first site of a path keeps the lowest `rank` in it, so that a cycle is grown from only one of its sites.
    """
    row, site = graph.expand(paths[:, -1])
    length = paths.shape[1] + 1
    keep = rank[site] > rank[paths[row, 0]]
    if length > 2:
        keep &= site != paths[row, -2]
        if must_close:
            keep &= site > paths[row, 1]
    row, site = row[keep], site[keep]
    is_closed = graph.joins(paths[row, 0], site) if length > 2 else np.zeros(len(row), bool)
    if must_close:
        row, site, is_closed = row[is_closed], site[is_closed], is_closed[is_closed]
    paths = np.column_stack([paths[row], site])
    for inner in range(1, length - 2):
        is_chordless = ~graph.joins(paths[:, inner], paths[:, -1])
        paths, is_closed = paths[is_chordless], is_closed[is_chordless]
    return paths, is_closed


def has_hub(graph: Adjacency, cycles: Array) -> Array:
    """Whether some site is joined to every site of each cycle."""
    row, site = graph.expand(cycles[:, 0])
    for corner in range(1, cycles.shape[1]):
        joined = graph.joins(cycles[row, corner], site)
        row, site = row[joined], site[joined]
    return np.bincount(row, minlength=len(cycles)) > 0


def _corners(plaquettes: Array) -> Array:
    """Each plaquette from each of its corners, as (corner, lower neighbour, higher neighbour, opposite), sorted."""
    turned = np.concatenate([np.roll(plaquettes, turn, axis=1) for turn in range(4)])
    return unique_rows(np.column_stack([turned[:, 0], np.sort(turned[:, [1, 3]], axis=1), turned[:, 2]]))


def cubes(graph: Adjacency, plaquettes: Array) -> Array:
    """The sets of eight sites that are wired as a cube: a plaquette, and a copy of it one bond away."""
    batches = [np.zeros((0, 8), np.int32)]
    if (work := (graph.degree[plaquettes].max(axis=1, initial=0) ** 2).sum()) > _MAX_CUBE_WORK:
        raise TooLargeError(
            f"searching {len(plaquettes):,} plaquettes for cubes takes {work:.1e} steps, and the limit is "
            f"{_MAX_CUBE_WORK:.0e}"
        )
    for start in range(0, len(plaquettes), _PLAQUETTES_AT_ONCE):
        rows = plaquettes[start : start + _PLAQUETTES_AT_ONCE]
        for corner in range(4):  # add a neighbour of each corner in turn, joined to the one added before
            row, site = graph.expand(rows[:, corner])
            rows = rows[row]
            keep = (site[:, None] != rows).all(axis=1) & (site > rows.min(axis=1))
            rows = np.column_stack([rows[keep], site[keep]])
            if corner:
                rows = rows[graph.joins(rows[:, -2], rows[:, -1])]
        batches.append(unique_rows(np.sort(rows[graph.joins(rows[:, 4], rows[:, 7])], axis=1)))
    return unique_rows(np.concatenate(batches))


def three_by_three(plaquettes: Array) -> Array:
    """The nine-site blocks of a square grid: the four plaquettes around a site that is in exactly four."""
    corners = _corners(plaquettes)
    is_centre = np.bincount(corners[:, 0]) == 4
    around = np.sort(corners[is_centre[corners[:, 0]]].reshape(-1, 16), axis=1)  # four plaquettes, with repeats
    is_new = np.diff(around, axis=1, prepend=-1) != 0
    is_block = is_new.sum(axis=1) == 9
    return np.asarray(around[is_block][is_new[is_block]].reshape(-1, 9))
