"""A finite model: a list of sites with fields, bonds and interactions of any order, as arrays."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cvmtc.arrays import Array, row_keys
from cvmtc.errors import MAX_VALUE, InputError
from cvmtc.models.tables import Tables

MAX_SPINS = 20_000_000
"""The most spins of a model. A larger one is refused before it can fill the memory."""
MAX_REGION_SITES = 16
"""The most sites of a region, since the solvers sum over its 2^n states."""


def check_spins(what: str, count: int) -> None:
    """Refuse more spins than `MAX_SPINS`."""
    if count > MAX_SPINS:
        raise InputError(
            f"{what} has {count:,} spins, and the limit is {MAX_SPINS:,}. Solve a smaller sample, or each connected "
            "part by itself"
        )


def check_size(what: str, energy: float) -> None:
    """Refuse an energy that is not finite, or is larger than `MAX_VALUE`."""
    if not math.isfinite(energy):
        raise InputError(f"{what} is {energy}; give a finite number")
    if abs(energy) > MAX_VALUE:
        raise InputError(f"{what} has the size {abs(energy):g}, and the limit is {MAX_VALUE:g}; use a larger unit")


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """H = -constant - sum_i h_i s_i - sum_bonds J s_i s_j - (the same for products of more spins).

    Make one with `read_model` or `generate`. Sites are numbered from 0, in the order of `labels`.

    If some variable has more than two states, or some state is forbidden, the energy is in `tables` instead, one for
    each of the terms. The couplings and fields are then zero.
    """

    labels: Sequence[Hashable]
    """The name of each site, as it was given."""
    bonds: Array
    """(bonds, 2): the two sites of each bond. No pair appears twice."""
    couplings: Array
    """(bonds,): the J of each bond."""
    fields: Array
    """(spins,): the h of each site."""
    higher: tuple[tuple[Array, Array], ...] = ()
    """Products of three or more spins: for each size, the sorted sites (rows) and the couplings."""
    constant: float = 0.0
    observed: dict[int, int] = field(default_factory=dict)
    """The spin, or with `tables` the state, of each site that evidence fixes.

    The interactions of these sites are already folded into the rest of the model.
    """
    default_beta: float | None = None
    name: str = "model"
    notes: tuple[str, ...] = ()
    states: Array | None = None
    """(spins,): the number of states of each variable; None without `tables`."""
    tables: tuple[Tables, ...] = ()

    def __post_init__(self) -> None:
        if not len(self.labels):
            raise InputError("the model has no spin; give at least one bond or field")
        check_spins("the model", len(self.labels))
        for _, values in self.terms:
            check_size("a coupling or field", float(abs(values).max(initial=0)))

    def __repr__(self) -> str:
        return f"<Model {self.name}: {self.spins} spins, {len(self.bonds)} bonds>"

    @property
    def spins(self) -> int:
        return len(self.labels)

    @cached_property
    def free_states(self) -> Array:
        """(spins,): the number of states that the solvers sum over. With `tables`, an observed site has one."""
        if self.states is None:
            return np.broadcast_to(2, self.spins)
        return np.where(np.isin(np.arange(self.spins), list(self.observed)), 1, self.states)

    @property
    def free_bonds(self) -> Array:
        """(bonds,): whether both ends of each bond are unobserved."""
        return np.asarray(~np.isin(self.bonds, list(self.observed)).any(axis=1))

    @property
    def terms(self) -> list[tuple[Array, Array]]:
        """The terms of H as (sites, coefficients): the fields, the bonds between free spins, and each higher order."""
        free = self.free_bonds if self.observed else slice(None)
        return [(np.arange(self.spins)[:, None], self.fields), (self.bonds[free], self.couplings[free]), *self.higher]

    @property
    def is_symmetric(self) -> bool:
        """Whether flipping every free spin keeps the energy."""
        return not self.tables and not any(values.any() for sites, values in self.terms if sites.shape[1] % 2)

    def without_fields(self) -> Model:
        """The model with its fields, and every other product of an odd number of spins, set to zero."""
        higher = tuple(
            (sites, np.zeros_like(values) if sites.shape[1] % 2 else values) for sites, values in self.higher
        )
        return replace(self, fields=np.zeros(self.spins), higher=higher)


def merge_terms(sites: Array, values: Array) -> tuple[Array, Array]:
    """Add up the terms on the same sites, keeping each where it first appears."""
    _, first, group = np.unique(row_keys(np.sort(sites, axis=1)), return_index=True, return_inverse=True)
    order = np.argsort(first)
    return sites[first[order]], np.bincount(group, values, len(first))[order].astype(float)


def from_triples(labels: Sequence[Hashable], ends: Array, values: Array, name: str = "model") -> Model:
    """The model of rows (i, j) with a value each: a field where i = j, a coupling elsewhere. Repeats add up."""
    is_field = ends[:, 0] == ends[:, 1]
    fields = np.bincount(ends[is_field, 0], values[is_field], len(labels)).astype(float)
    return Model(labels, *merge_terms(ends[~is_field], values[~is_field]), fields, name=name)
