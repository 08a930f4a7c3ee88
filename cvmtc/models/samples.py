"""Finite samples of a lattice, with random couplings and fields.

A seed must give the same sample in every release, so the order of the draws is fixed: one factor for each bond of the
periodic sample, or for each site, and then one field for each site that is left.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError, real, whole
from cvmtc.lattices.disorder import Disorder
from cvmtc.lattices.net import Net
from cvmtc.lattices.problem import Problem
from cvmtc.models.model import MAX_SPINS, Model, from_triples

MAX_DIM = 12
"""The largest dimension of a sample. With three cells a side, it already has half a million spins."""
MAX_SEED = 2**63 - 1
MAX_BONDS = 50_000_000
"""The most bonds of a sample. A larger one is refused before it can fill the memory."""
_MAX_FIELD_STD = 1e20
"""The largest standard deviation of the fields. It keeps every drawn field far below `errors.MAX_VALUE`."""


@dataclass(frozen=True)
class Recipe:
    """Everything about a sample but its seed."""

    lattice: Net
    shape: tuple[int, ...]
    disorder: Disorder
    field_std: float
    periodic: bool

    @property
    def sites(self) -> int:
        """The number of sites of a sample, counting any that are empty."""
        return math.prod(self.shape) * len(self.lattice.sites)

    def sample(self, seed: int) -> Model:
        """The sample of this seed. Sites are numbered cell by cell in row-major order; empty ones are left out."""
        rng = np.random.default_rng(whole("the seed", seed, 0, MAX_SEED))
        bonds, couplings, exists = self._clean_bonds()
        labels: Sequence[int] = range(self.sites)
        if self.disorder.is_on_sites:
            is_present = self.disorder.draw(self.sites, rng) != 0
            labels = np.flatnonzero(is_present).tolist()
            if not labels:
                raise InputError(f"{self.disorder} leaves a sample with no site; keep more, or raise the size")
            couplings *= is_present[bonds].all(axis=1)
            new_number = np.cumsum(is_present) - 1
            bonds = new_number[bonds]
        else:
            couplings *= self.disorder.draw(len(couplings), rng)
        keep = exists & (couplings != 0)
        model = from_triples(labels, bonds[keep], couplings[keep], self.lattice.name)
        return replace(model, fields=rng.normal(0, self.field_std, model.spins) + 0.0)  # adding 0 turns -0 into 0

    def _clean_bonds(self) -> tuple[Array, Array, Array]:
        """The bonds of the periodic sample without disorder: their sites, their couplings, and which of them exist.

        With open boundaries, those that wrap around do not.
        """
        per_cell = len(self.lattice.sites)
        cells = np.indices(self.shape).reshape(len(self.shape), -1)
        sides = np.array(self.shape)[:, None]
        ends, exists = [], []
        for source, target, offset, _ in self.lattice.bonds:
            moved = cells + np.array(offset)[:, None]
            other = np.ravel_multi_index(tuple(moved), self.shape, mode="wrap")
            ends.append(np.column_stack([np.arange(len(other)) * per_cell + source, other * per_cell + target]))
            exists.append(self.periodic | ((moved >= 0) & (moved < sides)).all(axis=0))
        couplings = np.tile([bond.J for bond in self.lattice.bonds], cells.shape[1])
        return np.stack(ends, axis=1).reshape(-1, 2), couplings, np.stack(exists, axis=1).ravel()


def recipe(problem: Problem, size: int | Sequence[int], couplings: str, field_std: float, periodic: bool) -> Recipe:
    """The recipe that the arguments of `generate` describe, once they are checked."""
    whole("the dimension of a sample", problem.dim, 1, MAX_DIM, "`critical` and `sweep` take the infinite lattice")
    net = problem.net
    if not net.is_ising:
        raise InputError(f"a sample has spins of +1 or -1 and bonds alone, and {net.name} has other spins or terms")
    shape = _checked_shape(net, size)
    if periodic and any(bond.source == bond.target and not np.mod(bond.offset, shape).any() for bond in net.bonds):
        raise InputError("at this size a periodic bond joins a site to itself; raise the size or use --open")
    std = real("the standard deviation of the fields", field_std, 0, _MAX_FIELD_STD)
    return Recipe(net, shape, Disorder.parse(couplings), std * problem.material.kelvin, periodic)


def _checked_shape(net: Net, size: int | Sequence[int]) -> tuple[int, ...]:
    """The number of cells along each axis. A single size serves for all."""
    sides = size if isinstance(size, Sequence) else [size]
    shape = tuple(whole("the size", side, 1, MAX_SPINS) for side in sides)
    if len(shape) == 1:
        shape *= net.dim
    if len(shape) != net.dim:
        raise InputError(f"give one size, or one for each of the lattice's {net.dim} dimensions")
    cells = math.prod(shape)
    for parts, in_cell, limit in ("spins", len(net.sites), MAX_SPINS), ("bonds", len(net.bonds), MAX_BONDS):
        if cells * in_cell > limit:
            most_cells = min(MAX_SPINS // len(net.sites), MAX_BONDS // max(len(net.bonds), 1))
            raise InputError(
                f"the sample has {cells * in_cell:,} {parts}, and the limit is {limit:,}; lower the size to at most "
                f"{most_cells:,} cells in all"
            )
    return shape
