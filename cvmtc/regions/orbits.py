"""Periodic regions reduced by a symmetry group: the unknowns of the lattice equations.

Each belief is exp(sum over subsets q of theta[r, q] s_q), normalised. A *kind* is an orbit of regions, and a *slot* an
orbit of pairs (r, q), with one unknown theta. Slots exist for sites, bonds and the subsets that several regions share;
any other subset has theta = 0. The *owner* of a subset is the smallest region that holds it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from cvmtc.arrays import Array, bits, row_keys, spread, submasks, unique_rows
from cvmtc.lattices.net import as_cluster
from cvmtc.lattices.symmetry import Group
from cvmtc.regions.periodic import PeriodicRegions, Region


@dataclass(frozen=True, eq=False)
class Kind:
    region: Region
    sites: Array
    """The sites of its representative."""
    per_site: Fraction
    stabiliser: Array
    """The permutations of its sites that the group makes."""

    @property
    def size(self) -> int:
        return len(self.sites)

    @cached_property
    def canonical(self) -> Array:
        """The smallest mask equivalent to each mask, be it a state or a subset."""
        table = np.arange(1 << self.size)
        for permutation in self.stabiliser:
            np.minimum(table, spread(permutation), out=table)
        return table


class Kinds:
    """The orbits of the regions under a group, from large to small."""

    def __init__(self, regions: PeriodicRegions, group: Group) -> None:
        self.group = group
        self.all: list[Kind] = []
        self._found: dict[tuple[bytes, int], tuple[int, Array]] = {}
        for region in regions.regions.values():
            shape = np.array(region.sites, np.int64)
            for index, cell in enumerate(group.cell.cells):
                if (shape.tobytes(), index) not in self._found:
                    self._add(region, shape + np.append(cell, 0))

    def _keys(self, regions: Array) -> list[tuple[bytes, int]]:
        """For (regions, sites, dim + 1), each sorted: its shape, and its first cell's place in the supercell."""
        firsts = regions[:, 0, :-1]
        shapes = regions.astype(np.int64)
        shapes[:, :, :-1] -= firsts[:, None]
        cells = self.group.cell.index(firsts).tolist() if len(self.group.cell) > 1 else [0] * len(regions)
        return [(shape.tobytes(), cell) for shape, cell in zip(shapes, cells, strict=True)]

    def _add(self, region: Region, sites: Array) -> None:
        images = self.group.apply(sites)
        flat = images.reshape(-1, images.shape[-1])
        orders = row_keys(flat - flat.min()).reshape(len(images), -1).argsort(axis=1)
        own, *keys = self._keys(np.concatenate([sites[None], np.take_along_axis(images, orders[..., None], axis=1)]))
        for key, order in zip(keys, orders, strict=True):
            self._found.setdefault(key, (len(self.all), order))
        stabiliser = unique_rows(orders[[key == own for key in keys]])
        per_site = Fraction(len(set(keys)), len(self.group.cell) * self.group.per_cell)
        self.all.append(Kind(region, sites, per_site, stabiliser))

    def locate(self, sites: Array) -> tuple[int, Array]:
        """The kind of the region with these sorted sites, and the place of each in the representative."""
        return self._found[self._keys(sites[None])[0]]

    def members(self) -> Iterator[tuple[int, Array, Array]]:
        """Every region of the cell: its kind, its sites and their places in the representative."""
        for (shape, cell), (index, places) in self._found.items():
            sites = np.frombuffer(shape, np.int64).reshape(len(places), -1)
            yield index, sites + np.append(self.group.cell.cells[cell], 0), places


@dataclass(frozen=True, eq=False)
class Frame:
    """A subregion on which a belief is marginalised, to read off the fields of the subsets that it owns."""

    mask: int
    subsets: Array
    """As masks over the frame's own sites."""
    slots: Array


@dataclass(frozen=True, eq=False)
class Block:
    """The slots of one kind of region with a non-zero weight."""

    kind: Kind
    weight: Fraction
    """Counting number times regions per site."""
    span: slice
    """Its slots among all the slots."""
    subsets: Array
    """A representative of each slot."""
    slot_of: Array
    """The slot of every subset, or -1."""
    frames: list[Frame]


class Layout:
    """All the slots, and the orbit of subsets that each belongs to."""

    def __init__(
        self, regions: PeriodicRegions, group: Group, weight: Callable[[Kind], Fraction] | None = None
    ) -> None:
        self.kinds = Kinds(regions, group)
        self.blocks: dict[int, Block] = {}
        self._lattice = regions.lattice
        names: list[Array] = []
        anchors = []
        for index, kind in enumerate(self.kinds.all):
            if kind.region.counting:
                subsets, frames, name, anchor = self._slots(kind)
                slot_of = np.full(1 << kind.size, -1, np.int32)
                slot_of[kind.canonical[subsets]] = np.arange(len(subsets))
                start = sum(map(len, names))
                share = weight(kind) if weight else kind.per_site * kind.region.counting
                span = slice(start, start + len(subsets))
                self.blocks[index] = Block(kind, share, span, subsets, slot_of[kind.canonical], frames)
                names.append(name)
                anchors.append(anchor)
        _, first, self.orbit = np.unique(np.concatenate(names), return_index=True, return_inverse=True)
        owner_cells = np.concatenate(anchors)
        self.offset = owner_cells - group.cell.wrap(owner_cells)
        """The translation from the home supercell to each slot's subset, which sets its Bloch phase."""
        blocks = list(self.blocks.values())
        self.copies = np.concatenate([np.bincount(block.slot_of + 1)[1:] for block in blocks])
        """How many subsets of the region each slot stands for."""
        self.block_of = np.repeat(np.arange(len(blocks)), [len(block.subsets) for block in blocks])
        masks = np.concatenate([block.subsets for block in blocks])
        self.order = np.bitwise_count(masks[first]).astype(int)
        """The number of spins in each orbit's subsets."""
        self.coupling = np.zeros(len(first))
        self.site = np.full(len(first), -1)
        """For an orbit of single sites, one of them, numbered within the supercell."""
        for orbit in np.flatnonzero(self.order <= 2):
            sites = blocks[self.block_of[first[orbit]]].kind.sites[bits(int(masks[first[orbit]]))]
            self.coupling[orbit] = self._lattice.couplings.get(as_cluster(sites), 0.0)
            if len(sites) == 1:
                self.site[orbit] = group.cell.site_index(sites[0], group.per_cell)

    def _slots(self, kind: Kind) -> tuple[Array, list[Frame], Array, Array]:
        """A subset for each slot; the frames; and each slot's orbit and the first cell of its owner."""
        region, everything = kind.region, (1 << kind.size) - 1
        owner = np.full(everything + 1, everything, np.int32)
        for mask in sorted(region.subregions, key=int.bit_count, reverse=True):
            owner[submasks(mask)] = mask
        wanted = (owner != everything) | (not region.basic)
        wanted[[1 << i for i in range(kind.size)]] = True
        wanted[[1 << i | 1 << j for i, j in self._lattice.bonds_within(region.sites)]] = True
        wanted[0] = False
        subsets: list[Array] = []
        frames, names, anchors = [], [], []
        for mask in (everything, *(mask for mask in region.subregions if kind.canonical[mask] == mask)):
            inside = submasks(mask)
            (local,) = np.nonzero(wanted[inside] & (owner[inside] == mask))
            local = local[np.unique(kind.canonical[inside[local]], return_index=True)[1]]
            if mask != everything and len(local):
                frames.append(Frame(mask, local, sum(map(len, subsets)) + np.arange(len(local))))
            sites = kind.sites[bits(mask)]
            index, places = self.kinds.locate(sites)
            subsets.append(inside[local])
            names.append(index << 32 | self.kinds.all[index].canonical[spread(places)[local]])
            anchors.append(np.tile(sites[0, :-1], (len(local), 1)))
        return np.concatenate(subsets), frames, np.concatenate(names), np.concatenate(anchors)

    def embed(self, finer: Layout) -> Array:
        """For each slot of a layout with less symmetry, the slot of this one that it equals."""
        found = []
        for block in finer.blocks.values():
            index, places = self.kinds.locate(block.kind.sites)
            found.append(self.blocks[index].span.start + self.blocks[index].slot_of[spread(places)[block.subsets]])
        return np.concatenate(found)
