"""Space groups, as integer maps on the sites of a lattice.

spglib finds the operations that keep the positions of the sites. Each is stored as where it takes the sites of one
cell, so that applying it is exact. Those that change a spin or a coupling are then dropped.

A site is a row of integers: the coordinates of its cell, and last its index within the cell.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations, product
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.net import Cluster, Net, Term, as_cluster
from cvmtc.lattices.shells import TOLERANCE, spacing
from cvmtc.lattices.supercell import Supercell

SAME_VALUE = 1e-6
"""Two sites of a pattern whose values differ by less are alike."""
SAME_PLACE = 3 * TOLERANCE
"""Points closer than this fraction of the distance between neighbours are one."""
_PADDING_LENGTHS = np.array([1, 1.37, 1.83])
"""The relative lengths of the vectors that make a chain or a layer three-dimensional, as spglib needs.

They are unequal, so that they add no rotation.
"""


@dataclass(frozen=True, eq=False)
class Group:
    """A space group: the translations of `cell`, times a list of operations.

    Operation g takes site a of cell n to the site `images[g, a]`, moved by `n @ rotations[g]` cells.
    """

    cell: Supercell
    rotations: Array
    images: Array

    def __len__(self) -> int:
        return len(self.rotations)

    @property
    def per_cell(self) -> int:
        """The number of sites in a primitive cell."""
        return int(self.images.shape[1])

    def apply(self, sites: Array) -> Array:
        """The image of each site (axis 1) under each operation (axis 0)."""
        moved = self.images[:, sites[:, -1]]
        moved[..., :-1] += sites[:, :-1] @ self.rotations
        return moved

    def orbit(self, cluster: Cluster) -> list[Cluster]:
        """The image of a cluster under each operation, translated to the origin."""
        return [as_cluster(image) for image in self.apply(np.array(cluster))]

    def term_images(self, term: Term) -> list[Term]:
        """The image of a term under each operation."""
        return [term.moved(image) for image in self.apply(np.array(term.sites))]

    def subgroup(self, keep: Array | np.bool) -> Group:
        """The operations that a mask or a list of indices selects."""
        return Group(self.cell, self.rotations[keep], self.images[keep])

    def keeping_clusters(self, clusters: Collection[Cluster]) -> Group:
        """The operations that map this set of clusters onto itself."""
        keep = [[image in clusters for image in self.orbit(cluster)] for cluster in clusters]
        return self.subgroup(np.array(keep, bool).reshape(-1, len(self)).all(axis=0))

    def site_permutations(self) -> Array:
        """(operations, sites of the supercell): the index of each site's image."""
        return self.cell.site_index(self.apply(self.cell.sites(self.per_cell)), self.per_cell)

    def site_classes(self) -> Array:
        """For each site of the supercell, the lowest index among its images. Equivalent sites share that number."""
        return np.asarray(self.site_permutations().min(axis=0))

    def keeping_pattern(self, cell: Supercell, values: Array) -> Group:
        """The operations that keep a supercell and a row of values on each of its sites.

        This group must be that of the primitive cell.
        """
        rotated_periods = np.array(cell.matrix) @ self.rotations
        are_still_periods = ~cell.wrap(rotated_periods).any(axis=(1, 2))
        keeping_cell = self.subgroup(are_still_periods)
        # Each operation that keeps the supercell, followed by each primitive translation within the supercell.
        shifts = np.pad(cell.cells, ((0, 0), (0, 1)))
        images = (keeping_cell.images[:, None] + shifts[:, None]).reshape(-1, *self.images.shape[1:])
        group = Group(cell, np.repeat(keeping_cell.rotations, len(cell), axis=0), images)
        changes = abs(values[group.site_permutations()] - values)
        return group.subgroup((changes < SAME_VALUE).all(axis=(1, 2)))

    def translations(self) -> Group:
        """The translations of the cell alone."""
        dim = self.rotations.shape[1]
        return Group(self.cell, np.eye(dim, dtype=int)[None], Supercell.primitive(dim).sites(self.per_cell)[None])


@lru_cache(maxsize=32)
def space_group(lattice: Net) -> Group:
    """The operations that keep the sites, their spins and the interactions."""
    group = _group_of_positions(lattice)
    spin_kinds = np.array([lattice.spins.index(spin) for spin in lattice.spins])
    group = group.subgroup((spin_kinds[group.site_permutations()] == spin_kinds).all(axis=1))
    terms = set(lattice.terms)
    unfiltered, checked_terms = group, set[Term]()
    for term in lattice.terms:
        if term in checked_terms:
            continue
        orbit = unfiltered.term_images(term)
        if terms.issuperset(orbit):  # then no term of this orbit rules an operation out
            checked_terms.update(orbit)
        else:
            group = group.subgroup(np.array([image in terms for image in group.term_images(term)]))
    for bond, J in lattice.couplings.items():
        group = group.subgroup(np.array([lattice.couplings.get(image) == J for image in group.orbit(bond)]))
    return group


def _group_of_positions(lattice: Net) -> Group:
    """The distinct operations that keep the positions of the sites."""
    sites = np.array(lattice.sites)
    rotations, images = [], []
    for rotation, translation in _geometric_operations(lattice):
        points = (sites @ rotation + translation) @ np.array(lattice.vectors)
        rotations.append(rotation)
        images.append([lattice.nearest_site(point)[0] for point in points])
    moved = np.array(images)
    moved[..., :-1] -= moved[:, :1, :-1].copy()  # so that each takes the first site into the cell at the origin
    group = Group(Supercell.primitive(lattice.dim), np.array(rotations), moved)
    one_row_each = np.column_stack([group.rotations.reshape(len(group), -1), moved.reshape(len(group), -1)])
    return group.subgroup(np.unique(one_row_each, axis=0, return_index=True)[1])


def _geometric_operations(lattice: Net) -> list[tuple[Array, Array]]:
    """The maps x -> x R + t of fractional coordinates that keep the sites, each as (R, t)."""
    dim = lattice.dim
    if dim > 3:  # spglib stops at three dimensions, and only hypercubic lattices have more
        axes = np.eye(dim, dtype=int)
        signs = list(product((1, -1), repeat=dim))
        return [(axes[list(order)] * sign, np.zeros(dim)) for order in permutations(range(dim)) for sign in signs]
    vectors = np.array(lattice.vectors) / spacing(lattice)
    padded = np.diag(np.linalg.norm(vectors) * _PADDING_LENGTHS)
    padded[:dim, :dim] = vectors
    positions = np.pad(np.array(lattice.sites), ((0, 0), (0, 3 - dim)))
    symmetry = ask_spglib("get_symmetry", (padded, positions, [1] * len(positions)), symprec=SAME_PLACE)
    if symmetry is None:
        return [(np.eye(dim, dtype=int), np.zeros(dim))]
    return [
        (rotation.T[:dim, :dim].astype(np.int64), translation[:dim])
        for rotation, translation in zip(symmetry["rotations"], symmetry["translations"], strict=True)
        if not rotation[:dim, dim:].any() and not rotation[dim:, :dim].any()
    ]


def ask_spglib(function: str, argument: Any, **options: Any) -> Any:
    """Call a function of spglib. The result is None if it fails: spglib 2 returns that, and spglib 3 raises."""
    import spglib

    with warnings.catch_warnings(), suppress(getattr(spglib, "SpglibError", RuntimeError)):
        warnings.simplefilter("ignore", DeprecationWarning)
        return getattr(spglib, function)(argument, **options)
    return None
