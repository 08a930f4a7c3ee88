"""A cell full of atoms: its primitive cell, and its exact symmetry.

Coordinates from a relaxation or a refinement are symmetric only to a tolerance, which splits shells of neighbours.
spglib finds the operations that hold to that tolerance, and averaging over them makes them exact.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.crystal import separations
from cvmtc.lattices.symmetry import ask_spglib

MAX_ATOMS = 1000
"""The most atoms in a cell. The search for symmetry compares every pair of them under every operation."""


@dataclass(frozen=True, eq=False)
class Atoms:
    """All the atoms in one cell of a crystal, with or without a spin."""

    vectors: Array
    """(3, 3): the cell's Cartesian vectors, one a row."""
    positions: Array
    """(atoms, 3): fractional coordinates."""
    symbols: Array
    """The name of each atom. A symmetry maps atoms only onto those of the same name."""
    aliases: Array
    """A second name for each atom, which does not count for the symmetry."""

    @property
    def _cell(self) -> tuple[Array, Array, Array]:
        """The cell as spglib takes it: the vectors, the positions, and a number for each atom's name."""
        return self.vectors, self.positions, np.unique(self.symbols, return_inverse=True)[1]

    def primitive(self, tolerance: float) -> Atoms:
        """The same crystal on its primitive cell.

        An alias is dropped everywhere if one of its atoms is folded onto an atom without it.
        """
        standardized = ask_spglib(
            "standardize_cell", self._cell, to_primitive=True, no_idealize=True, symprec=tolerance
        )
        if standardized is None:
            return self
        vectors, positions, kinds = standardized
        symbols = np.unique(self.symbols)[kinds]
        folded = self.positions @ self.vectors @ np.linalg.inv(vectors)
        targets = separations(folded, positions, vectors).argmin(axis=1)
        aliases = np.empty(len(positions), self.aliases.dtype)
        aliases[targets] = self.aliases
        is_mixed = np.isin(targets, targets[aliases[targets] != self.aliases])
        is_lost = np.isin(aliases, self.aliases[is_mixed])
        return Atoms(vectors, positions, symbols, np.where(is_lost, symbols, aliases))

    def symmetrised(self, tolerance: float) -> tuple[Atoms, str]:
        """The atoms averaged over the operations that hold to a tolerance, and the name of that space group.

        The cell keeps its orientation, and the atoms their order.
        """
        symmetry = ask_spglib("get_symmetry_dataset", self._cell, symprec=tolerance)
        if symmetry is None:
            return self, "P1"
        vectors = self._mean_vectors(symmetry.rotations)
        positions = self._mean_positions(symmetry.rotations, symmetry.translations)
        return replace(self, vectors=vectors, positions=positions), symmetry.international

    def _mean_positions(self, rotations: Array, translations: Array) -> Array:
        """The positions with each atom moved to the mean of the images that land near it. Their centre stays."""
        is_other_species = self.symbols[:, None] != self.symbols
        total_shifts = np.zeros_like(self.positions)
        for rotation, translation in zip(rotations, translations, strict=True):
            images = self.positions @ rotation.T + translation
            distances = separations(images, self.positions, self.vectors)
            nearest = np.where(is_other_species, np.inf, distances).argmin(axis=1)
            shifts = images - self.positions[nearest]
            shifts -= np.rint(shifts)
            total_shifts[nearest] += shifts - shifts.mean(axis=0)
        return np.asarray(self.positions + total_shifts / len(rotations))

    def _mean_vectors(self, rotations: Array) -> Array:
        """The vectors after the pure strain that turns their metric into its mean over the rotations."""
        metric = self.vectors @ self.vectors.T
        mean_metric = (rotations.mT @ metric @ rotations).mean(axis=0)
        inverse = np.linalg.inv(self.vectors)
        squared_stretches, axes = np.linalg.eigh(inverse @ mean_metric @ inverse.T)
        return np.asarray(self.vectors @ (axes * np.sqrt(squared_stretches)) @ axes.T)
