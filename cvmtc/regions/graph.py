"""The region graph of any set of basic clusters: the paper's section II.

The regions are the basic clusters and all their intersections. Going from large to small, each gets the counting number
of Eq. (3), so that every site and every interaction is counted once.

A finite model uses the graph directly; a lattice builds it on a patch. A model can have millions of regions, so they
are handled a *level* at a time: an array of all the regions of one size, with the sorted sites of one in each row.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cvmtc.arrays import Array, row_keys, unique_rows
from cvmtc.errors import InputError

MAX_OVERLAPS = 300_000_000
"""The most pairs of overlapping regions that one step may examine."""
_OVERLAPS_AT_ONCE = 2_000_000
"""This many pairs of overlapping regions go into one sparse product, which bounds its memory."""
_REGIONS_AT_ONCE = 200_000
"""This many regions have their ancestors sorted together, which bounds the memory of the sort."""


class TooLargeError(InputError):
    """A region graph is past a limit; smaller clusters may not be."""


@dataclass(frozen=True, eq=False)
class RegionGraph:
    """Regions with their ancestors and counting numbers. They are numbered from large to small."""

    levels: tuple[Array, ...]
    """The regions of each size, as an array with the sorted sites of one region in each row."""
    counting: Array
    """The counting numbers, Eq. (3): c_r = 1 - (the sum of c_p over the ancestors p of r)."""
    starts: Array
    """The bounds of each region's entries in `ancestor` and `mask`: those of r are `starts[r]:starts[r + 1]`."""
    ancestor: Array
    """The ancestors of all the regions, one region after another."""
    mask: Array
    """The region's sites within each entry of `ancestor`, as bits."""

    def __len__(self) -> int:
        return len(self.counting)

    @cached_property
    def level_starts(self) -> Array:
        """The number of the first region of each level, and last the number of regions."""
        return np.cumsum([0, *map(len, self.levels)])

    @cached_property
    def sizes(self) -> Array:
        """(regions,): the number of sites of each region."""
        return np.repeat(np.array([level.shape[1] for level in self.levels], np.int8), np.diff(self.level_starts))

    def sites(self, region: int) -> tuple[int, ...]:
        level = int(np.searchsorted(self.level_starts, region, side="right")) - 1
        return tuple(self.levels[level][region - self.level_starts[level]].tolist())

    def ancestors(self, region: int) -> dict[int, int]:
        """Each region that strictly contains this one, with the mask of this one in it."""
        span = slice(self.starts[region], self.starts[region + 1])
        return dict(zip(self.ancestor[span].tolist(), self.mask[span].tolist(), strict=True))

    def holders(self, subsets: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The regions that contain each subset, in batches of (row of `subsets`, region, the subset's mask there)."""
        for start, level in zip(self.level_starts, self.levels, strict=False):
            if level.shape[1] >= subsets.shape[1]:
                for row, region, mask in _containments(subsets, level):
                    yield row, region + start, mask


def by_size(clusters: Iterable[Sequence[int]]) -> list[Array]:
    """Group clusters into the arrays that `build` takes."""
    groups = defaultdict(list)
    for cluster in clusters:
        groups[len(cluster)].append(cluster)
    return [np.array(group) for group in groups.values()]


def build(clusters: Iterable[Array]) -> RegionGraph:
    """The regions that these clusters generate, with their ancestors and counting numbers.

    Each array has clusters of one size as its rows. A cluster inside another is dropped, so bonds and sites may be
    included.
    """
    sorted_clusters = (np.sort(rows, axis=1).astype(np.int32) for rows in clusters)
    levels = _closure(_maximal(_merge(sorted_clusters)))
    offsets = np.cumsum([0, *map(len, levels)])
    counting = np.ones(offsets[-1], np.int64)
    starts = np.zeros(offsets[-1] + 1, np.int32)
    ancestors, masks = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    indexes: list[csr_array] = []  # `_by_site` of each larger level
    sites = max(int(level.max()) for level in levels) + 1
    for index, level in enumerate(levels[1:], 1):
        indexes.append(_by_site(levels[index - 1], sites))
        _check_overlaps(max(_overlap_count(level, by_site) for by_site in indexes))
        for first in range(0, len(level), _REGIONS_AT_ONCE):
            rows = level[first : first + _REGIONS_AT_ONCE]
            row, region, mask = _ancestors(rows, indexes, offsets)
            here = slice(offsets[index] + first, offsets[index] + first + len(rows))
            counting[here] -= np.bincount(row, counting[region], len(rows)).astype(np.int64)  # Eq. (3)
            starts[1:][here] = np.bincount(row, minlength=len(rows))
            ancestors.append(region)
            masks.append(mask)
    np.cumsum(starts, out=starts)
    return RegionGraph(tuple(levels), counting, starts, np.concatenate(ancestors), np.concatenate(masks))


def _ancestors(rows: Array, indexes: list[csr_array], offsets: Array) -> tuple[Array, Array, Array]:
    """The ancestors of the regions `rows`, as three arrays sorted by row: (row, ancestor, the row's mask there)."""
    batches = [(np.zeros(0, np.int32),) * 3]
    for start, by_site in zip(offsets, indexes, strict=False):
        for row, region, mask in _batches(rows, by_site):
            inside = np.bitwise_count(mask) == rows.shape[1]
            batches.append((row[inside], region[inside] + np.int32(start), mask[inside]))
    row, region, mask = map(np.concatenate, zip(*batches, strict=True))
    order = np.argsort(row, kind="stable")
    return row[order], region[order], mask[order]


def _merge(arrays: Iterable[Array]) -> list[Array]:
    """The distinct rows, one array for each size, the largest first."""
    groups = defaultdict(list)
    for rows in arrays:
        if rows.size:
            groups[rows.shape[1]].append(rows)
    return [unique_rows(np.concatenate(groups[size])) for size in sorted(groups, reverse=True)]


def _maximal(levels: list[Array]) -> list[Array]:
    """The clusters that lie in no larger one: the paper's R_0."""
    kept: list[Array] = []
    for level in levels:
        is_maximal = np.ones(len(level), bool)
        for larger in kept:
            for row, _, _ in _containments(level, larger):
                is_maximal[row] = False
        if is_maximal.any():
            kept.append(level[is_maximal])
    return kept


def _closure(basic: list[Array]) -> list[Array]:
    """Every intersection of basic clusters: intersect the newest regions with them until none is new."""
    large = [level for level in basic if level.shape[1] > 2]
    # A bond that is a basic cluster meets any other in a single site, so a hub of many bonds needs no pairing.
    uses = np.bincount(np.concatenate([level.ravel() for level in basic]))
    shared_ends = [level[uses[level] > 1][:, None] for level in basic if level.shape[1] == 2]
    known = {level.shape[1]: level for level in _merge([*basic, *shared_ends])}
    newest = large
    while newest:
        intersections = _merge(part for level in newest for other in large for part in _intersections(level, other))
        newest = []
        for level in intersections:
            old = known.get(level.shape[1], level[:0])
            both = np.concatenate([old, level])
            first = np.unique(row_keys(both), return_index=True)[1]
            known[level.shape[1]] = both[first]
            if level.shape[1] > 1 and len(first) > len(old):
                newest.append(both[first[first >= len(old)]])
    return [known[size] for size in sorted(known, reverse=True)]


def _intersections(rows: Array, others: Array) -> Iterator[Array]:
    """Batches of the non-empty intersections of `rows` with `others`, except those that are a whole row."""
    size = rows.shape[1]
    for _, row, mask in _overlaps(others, rows):
        keys = np.sort((row.astype(np.int64) << size) | mask)  # a row and a mask in one integer
        keys = keys[np.diff(keys, prepend=-1) != 0]
        masks = (keys & ((1 << size) - 1)).astype(np.int32)
        counts = np.bitwise_count(masks)
        for count in np.flatnonzero(np.bincount(counts, minlength=size)[:size]):
            chosen = counts == count
            yield unique_rows(_subsets(rows, keys[chosen] >> size, masks[chosen], int(count)))


def _subsets(rows: Array, chosen: Array, masks: Array, count: int) -> Array:
    """The sites that each mask, with `count` bits set, picks from its row."""
    columns = []
    for _ in range(count):
        lowest_bit = masks & -masks
        position = np.bitwise_count(lowest_bit - 1)
        columns.append(rows.ravel()[chosen * rows.shape[1] + position])
        masks = masks ^ lowest_bit
    return np.column_stack(columns)


def _containments(rows: Array, regions: Array) -> Iterator[tuple[Array, Array, Array]]:
    """The `regions` of one level that contain each row, in batches of (row, region, the row's mask there)."""
    size = rows.shape[1]
    if size == regions.shape[1]:  # to contain is then to be equal, and a level is sorted
        keys = row_keys(np.concatenate([regions, rows]))
        position = np.minimum(np.searchsorted(keys[: len(regions)], keys[len(regions) :]), len(regions) - 1)
        (row,) = np.nonzero(keys[position] == keys[len(regions) :])
        yield row, position[row], np.full(len(row), (1 << size) - 1, np.int32)
        return
    for row, region, mask in _overlaps(rows, regions):
        inside = np.bitwise_count(mask) == size
        yield row[inside], region[inside], mask[inside]


def _overlaps(rows: Array, regions: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Every row and region that share a site, in batches of (row, region, mask of the shared sites in the region).

    Giving a region's i-th site the weight 2^i makes one sparse product compute all the masks.
    """
    if not len(rows):
        return
    by_site = _by_site(regions, int(max(rows.max(), regions.max())) + 1)
    _check_overlaps(_overlap_count(rows, by_site))
    yield from _batches(rows, by_site)


def _by_site(regions: Array, sites: int) -> csr_array:
    """(sites, regions): the sparse matrix with 2^i where a site is the i-th of a region."""
    return _incidence(regions, 1 << np.arange(regions.shape[1]), sites).T.tocsr()


def _overlap_count(rows: Array, by_site: csr_array) -> int:
    """The number of times that a site of a row is a site of a region, which is the work of `_batches`."""
    return int(np.diff(by_site.indptr)[rows].sum(dtype=np.int64))


def _check_overlaps(count: int) -> None:
    if count > MAX_OVERLAPS:
        raise TooLargeError(f"the clusters overlap in {count:.1e} ways, and the limit is {MAX_OVERLAPS:.0e}")


def _batches(rows: Array, by_site: csr_array) -> Iterator[tuple[Array, Array, Array]]:
    """The batches of `_overlaps`, for regions that are already indexed by `_by_site`."""
    step = max(1, len(rows) * _OVERLAPS_AT_ONCE // max(_overlap_count(rows, by_site), 1))
    for start in range(0, len(rows), step):
        incidence = _incidence(rows[start : start + step], np.ones(rows.shape[1]), by_site.shape[0])
        product = (incidence @ by_site).tocoo()
        yield (product.row + start).astype(np.int32), product.col.astype(np.int32), product.data


def _incidence(rows: Array, weights: Array, sites: int) -> csr_array:
    """(rows, sites): the sparse matrix with `weights[i]` at the i-th site of each row."""
    pointers = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
    data = np.tile(weights.astype(np.int32), len(rows))
    return csr_array((data, rows.ravel().astype(np.int32), pointers), shape=(len(rows), sites))
