"""The regions of a lattice reduced by a symmetry group: the unknowns of its equations.

The belief of the paper's Eq. (7) is written as exp(sum over q of theta[r, q] s_q), normalised. Here s_q is a product of
basis functions of some of the region's sites (see `space`), and theta[r, q] is beta J_q plus the fields of all the
messages that act on q in r. Symmetry makes many of them equal, and each is then kept once:

- A *kind* is an orbit of regions under the group, such as all the plaquettes.
- A *slot* is an orbit of pairs (r, q), and has one unknown theta. There are slots for the products on one site, those
  in the energy, and those that several regions share. Any other product has theta = 0.
- A *block* is all the slots of one kind.
- The *owner* of a product is the smallest region that holds its sites (the paper's Definition 2).
- A *frame* is an owner, seen as a part of a larger region.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from cvmtc.arrays import Array, bits, row_keys, submasks, unique_rows
from cvmtc.lattices.symmetry import Group
from cvmtc.regions.operators import Operator, operators_of
from cvmtc.regions.periodic import PeriodicRegions, Region
from cvmtc.regions.space import Space, space_of


@dataclass(frozen=True, eq=False)
class Kind:
    """An orbit of regions, given by one representative."""

    region: Region
    sites: Array
    """The sites of its representative."""
    per_site: Fraction
    """The number of regions of this kind for each site of the lattice."""
    stabiliser: Array
    """The permutations of its sites that the group makes."""
    space: Space

    @property
    def size(self) -> int:
        return len(self.sites)

    @cached_property
    def canonical(self) -> Array:
        """The lowest-numbered image under the stabiliser, of each state or product of the region."""
        table = np.arange(self.space.size)
        for permutation in self.stabiliser[1:].tolist():
            np.minimum(table, self.space.into(self.space, permutation), out=table)
        return table

    def distinct(self, masks: list[int]) -> list[int]:
        """The masks, of those given, that are the smallest in their orbits under the stabiliser."""
        chosen = np.array(masks, np.int64)
        has_site = (chosen[:, None] >> np.arange(self.size)) & 1
        images = has_site @ (1 << self.stabiliser.T)
        return list(chosen[images.min(axis=1) == chosen].tolist())


class Kinds:
    """The orbits of the regions under a group, from large to small."""

    def __init__(self, regions: PeriodicRegions, group: Group) -> None:
        self.group, self._lattice = group, regions.lattice
        self.all: list[Kind] = []
        self._kind_by_key: dict[tuple[bytes, int], tuple[int, Array]] = {}
        """The number of each region's kind, and the index of each of its sites in the representative, by `_keys`."""
        for region in regions.regions.values():
            shape = np.array(region.sites, np.int64)
            for index, cell in enumerate(group.cell.cells):
                if (shape.tobytes(), index) not in self._kind_by_key:
                    self._add(region, shape + np.append(cell, 0))

    def _keys(self, regions: Array) -> list[tuple[bytes, int]]:
        """A key for each region of a (regions, sorted sites, dim + 1) array: its shape, and its first cell's index."""
        firsts = regions[:, 0, :-1]
        shapes = regions.astype(np.int64)
        shapes[:, :, :-1] -= firsts[:, None]
        cells = self.group.cell.index(firsts).tolist() if len(self.group.cell) > 1 else [0] * len(regions)
        return [(shape.tobytes(), cell) for shape, cell in zip(shapes, cells, strict=True)]

    def _add(self, region: Region, sites: Array) -> None:
        """Make a new kind of the region with these sites, and record each of its images as being of that kind."""
        images = self.group.apply(sites)
        flat = images.reshape(-1, images.shape[-1])
        orders = row_keys(flat - flat.min()).reshape(len(images), -1).argsort(axis=1)  # each sorts one image's sites
        sorted_images = np.take_along_axis(images, orders[..., None], axis=1)
        representative_key, *keys = self._keys(np.concatenate([sites[None], sorted_images]))
        for key, order in zip(keys, orders, strict=True):
            self._kind_by_key.setdefault(key, (len(self.all), order))
        stabiliser = unique_rows(orders[[key == representative_key for key in keys]])
        per_site = Fraction(len(set(keys)), len(self.group.cell) * self.group.per_cell)
        self.all.append(Kind(region, sites, per_site, stabiliser, space_of(self._lattice, region.sites)))

    def locate(self, sites: Array) -> tuple[int, Array]:
        """The number of the kind of the region with these sorted sites, and each site's index in the representative."""
        return self._kind_by_key[self._keys(sites[None])[0]]

    def members(self) -> Iterator[tuple[int, Array, Array]]:
        """Every region of the supercell: the number of its kind, its sites, and their indices in the representative."""
        for (shape, cell), (index, places) in self._kind_by_key.items():
            sites = np.frombuffer(shape, np.int64).reshape(len(places), -1)
            yield index, sites + np.append(self.group.cell.cells[cell], 0), places


@dataclass(frozen=True, eq=False)
class Frame:
    """A subregion on which a belief is marginalised, to read off the fields of the products that it owns."""

    mask: int
    products: Array
    """The products that the frame owns, numbered over the frame's sites alone."""
    slots: Array
    """The slot of each product, counted within the block."""


@dataclass(frozen=True, eq=False)
class Block:
    """The slots of one kind of region with a non-zero weight."""

    kind: Kind
    weight: Fraction
    """Counting number times regions per site."""
    span: slice
    """The range of the block's slots among all the slots."""
    products: Array
    """One product of the region for each slot."""
    slot_of: Array
    """The slot of each product of the region, counted within the block; -1 if it has none."""
    frames: list[Frame]
    minus_energy: Operator
    in_field: Operator


class Layout:
    """All the slots, and the orbit of products that each belongs to.

    The slots of one orbit hold the same product in regions of different kinds. Eq. (8) says that its mean is the same
    in them all.
    """

    def __init__(
        self, regions: PeriodicRegions, group: Group, weight: Callable[[Kind], Fraction] | None = None
    ) -> None:
        """`weight` replaces a kind's counting number times its regions per site, as `hypercubic` needs."""
        self.kinds, self.lattice = Kinds(regions, group), regions.lattice
        self.blocks: dict[int, Block] = {}
        """The blocks, by the number of their kind. A kind whose counting number is zero has none."""
        orbit_keys, owner_cells = self._add_blocks(weight)
        blocks = list(self.blocks.values())

        _, self.first, self.orbit = np.unique(orbit_keys, return_index=True, return_inverse=True)
        """A slot of each orbit, and the orbit of each slot."""
        self.offset = owner_cells - group.cell.wrap(owner_cells)
        """The translation from the home supercell to each slot's product, which sets its Bloch phase."""
        self.copies = np.concatenate([np.bincount(block.slot_of + 1)[1:] for block in blocks])
        """The number of products of its region that each slot stands for."""
        self.block_of = np.repeat(np.arange(len(blocks)), [len(block.products) for block in blocks])
        """The index of each slot's block among the blocks."""
        self.order = np.concatenate([block.kind.space.degrees(block.products) for block in blocks])[self.first]
        """The degree of each orbit's products: with two states, their number of spins."""
        self.site_slots = self._site_slots()
        """The site of each slot whose product is a function of one spin, by slot."""
        self.site = np.full(len(self.first), -1)
        """A site of each orbit of one-spin products, numbered within the supercell; -1 for any other orbit."""
        sites = np.array(list(self.site_slots.values()))
        self.site[self.orbit[list(self.site_slots)]] = group.cell.site_index(sites, group.per_cell)

    def _add_blocks(self, weight: Callable[[Kind], Fraction] | None) -> tuple[Array, Array]:
        """Fill `blocks`. Returns, for each slot, a key of its orbit and the first cell of its owner."""
        operators = operators_of(self.lattice)
        orbit_keys, owner_cells = [], []
        start = 0
        for index, kind in enumerate(self.kinds.all):
            if kind.region.counting == 0:
                continue
            minus_energy = operators.minus_energy(kind.region.sites, kind.space)
            products, frames, keys, cells = self._slots(kind, list(minus_energy.coefficients))
            slot_of_canonical = np.full(kind.space.size, -1, np.int32)
            slot_of_canonical[kind.canonical[products]] = np.arange(len(products))
            self.blocks[index] = Block(
                kind=kind,
                weight=weight(kind) if weight else kind.per_site * kind.region.counting,
                span=slice(start, start + len(products)),
                products=products,
                slot_of=slot_of_canonical[kind.canonical],
                frames=frames,
                minus_energy=minus_energy,
                in_field=operators.in_field(kind.region.sites, kind.space),
            )
            start += len(products)
            orbit_keys.append(keys)
            owner_cells.append(cells)
        return np.concatenate(orbit_keys), np.concatenate(owner_cells)

    def _site_slots(self) -> dict[int, Array]:
        """The site of each slot whose product is a function of one spin, by slot."""
        site_of_slot = {}
        for block in self.blocks.values():
            for (variable, stride), site in zip(block.kind.space.strides.items(), block.kind.sites, strict=False):
                for product in range(stride, variable.states * stride, stride):
                    slot = int(block.slot_of[product])
                    if block.products[slot] == product:
                        site_of_slot[block.span.start + slot] = site
        return site_of_slot

    def _slots(self, kind: Kind, in_energy: list[int]) -> tuple[Array, list[Frame], Array, Array]:
        """The slots of one kind, grouped by their owners.

        Returns a product for each slot; the frames; and for each slot a key of its orbit and its owner's first cell.
        """
        space = kind.space
        whole = (1 << kind.size) - 1
        owner, needs_slot = _owners_and_unknowns(kind, in_energy)
        products: list[Array] = []
        frames, keys, cells = [], [], []
        for mask in (whole, *kind.distinct(list(kind.region.subregions))):
            # `owned` is numbered over the owner's sites, and has one product of each orbit of the stabiliser.
            inside = space.inside(mask)
            (owned,) = np.nonzero(needs_slot[inside] & (owner[inside] == mask))
            _, first = np.unique(kind.canonical[inside[owned]], return_index=True)
            owned = owned[first]
            if mask != whole and len(owned):
                frames.append(Frame(mask, owned, sum(map(len, products)) + np.arange(len(owned))))
            products.append(inside[owned])

            # An orbit is known by the owner's kind, and by the product's number in that kind's representative.
            sites = kind.sites[bits(mask)]
            index, places = self.kinds.locate(sites)
            representative = self.kinds.all[index]
            renumbered = space.part(mask).into(representative.space, places.tolist())[owned]
            keys.append((index << 32) | representative.canonical[renumbered])
            cells.append(np.tile(sites[0, :-1], (len(owned), 1)))
        return np.concatenate(products), frames, np.concatenate(keys), np.concatenate(cells)

    def embed(self, finer: Layout) -> Array:
        """The slot of this layout that each slot of `finer`, a layout with less symmetry, is equal to."""
        slots = []
        for block in finer.blocks.values():
            index, places = self.kinds.locate(block.kind.sites)
            coarse = self.blocks[index]
            products = block.kind.space.into(coarse.kind.space, places.tolist())[block.products]
            slots.append(coarse.span.start + coarse.slot_of[products])
        return np.concatenate(slots)


def _owners_and_unknowns(kind: Kind, in_energy: list[int]) -> tuple[Array, Array]:
    """Two arrays over a region's products: the mask of each one's owner, and whether its theta can be non-zero."""
    region, space = kind.region, kind.space
    whole = (1 << kind.size) - 1
    owner = np.full(whole + 1, whole, np.int32)
    for mask in sorted(region.subregions, key=int.bit_count, reverse=True):  # the smallest is written last
        owner[submasks(mask)] = mask
    is_unknown = (owner != whole) | (not region.basic)  # the subsets that are shared with another region
    is_unknown[[1 << i for i in range(kind.size)]] = True

    owner, is_unknown = space.by_support(owner), space.by_support(is_unknown)
    is_unknown[in_energy] = True
    is_unknown[:: space.spin_states] = False  # a function of the frozen variables alone only normalises
    return owner, is_unknown
