"""The atoms of a crystal, as far as they decide which bonds are equivalent.

Two pairs of sites at one distance need not have one coupling: their species may differ, or the atoms without a spin
(the *spectators*) between them. So a shell of neighbours is split into its orbits under the crystal's space group.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress
from string import ascii_lowercase

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.net import Bond, Net
from cvmtc.lattices.shells import Shell, spacing
from cvmtc.lattices.symmetry import SAME_PLACE, Group, space_group

Points = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Crystal:
    """The names of a net's sites, and the atoms without a spin that lie between them."""

    species: tuple[str, ...] = ()
    """The species of each site; empty if the sites have no names."""
    spectators: tuple[tuple[str, Points], ...] = ()
    """The atoms without a spin: each species, with the fractional coordinates of its atoms."""
    origin: str | None = None
    """Where the positions came from, and how they were symmetrised."""
    aliases: tuple[str, ...] = ()
    """A second name for each site, if they have one: its label in a CIF, or the element if the species is the label."""

    def sites_named(self, name: str) -> list[int]:
        """The sites of this species, in any letter case; if there are none, the sites with this alias."""
        for names in (self.species, self.aliases):
            if sites := [site for site, label in enumerate(names) if label.lower() == name.strip().lower()]:
                return sites
        return []

    def group(self, net: Net) -> Group:
        """The symmetries of a net that also keep these atoms."""
        group = space_group(net)
        if self.species:
            names = np.array(self.species)
            group = group.subgroup((names[group.site_permutations()] == names).all(axis=1))
        sites, vectors = np.array(net.sites), np.array(net.vectors)
        for _, coordinates in self.spectators:
            points = np.array(coordinates)
            shifts = sites[group.images[:, 0, -1]] - sites[0] @ group.rotations
            images = points @ group.rotations + shifts[:, None]
            misses = np.array([separations(image, points, vectors).min(axis=1).max() for image in images])
            group = group.subgroup(misses < 2 * SAME_PLACE * spacing(net))
        return group

    def pair(self, bond: Bond) -> tuple[str, ...]:
        """The species at a bond's ends, in alphabetical order."""
        return tuple(sorted(self.species[site] for site in (bond.source, bond.target))) if self.species else ()

    def classes(self, net: Net, number: int, shell: Shell) -> dict[str, tuple[Bond, ...]]:
        """The bonds of a shell that the symmetry makes equivalent, by label: `2`, or else `2a`, `2b` and so on."""
        group = self.group(net)
        remaining = sorted(shell.bonds, key=self.pair)
        classes = []
        while remaining:
            orbit = set(group.orbit(remaining[0].sites))
            is_equivalent = [bond.sites in orbit for bond in remaining]
            classes.append(tuple(compress(remaining, is_equivalent)))
            remaining = [bond for bond, taken in zip(remaining, is_equivalent, strict=True) if not taken]
        if len(classes) == 1:
            return {str(number): classes[0]}
        return {f"{number}{_letters(index)}": bonds for index, bonds in enumerate(classes)}


def separations(first: Array, second: Array, vectors: Array) -> Array:
    """(first, second): the distances between two sets of fractional points, with periodic boundaries.

    The nearest image is found by rounding, which is exact for distances well below the size of the cell.
    """
    gaps = first[:, None] - second
    return np.asarray(np.linalg.norm((gaps - np.rint(gaps)) @ vectors, axis=-1))


def _letters(index: int) -> str:
    """The letters that label the class with this index: a to z, then aa, ab and so on."""
    rest, last = divmod(index, len(ascii_lowercase))
    return (_letters(rest - 1) if rest else "") + ascii_lowercase[last]
