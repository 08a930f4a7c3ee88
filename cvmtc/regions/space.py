"""The states of a region, and the products of basis functions over it.

Both are numbered alike, in mixed radix with a digit for each variable, the first the lowest. A state's digit is the
variable's state; a product's is the basis function that it takes from that variable, 0 being the constant. With two
states a site, a product is a subset of the spins, and the transforms are Walsh and Hadamard's.

The variables are the spins and then, if there is quenched disorder, a frozen one for each site or each bond.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array, bits, digit_sums, spin_products, submasks, walsh
from cvmtc.lattices.net import Cluster, Net
from cvmtc.lattices.spins import contrast_basis, spin_basis

_STATES_PER_PRODUCT = 64
"""Variables with up to this many states together go through one matrix product."""
_STATES_PER_LOOKUP = 1024
"""Variables with up to this many states together have their basis functions in one table."""


class Variable(NamedTuple):
    """A spin, or a frozen variable of the disorder, within a region."""

    places: tuple[int, ...]
    """The indices of the region's sites on which it sits: one site, or the two ends of a bond."""
    states: int
    is_frozen: bool = False

    def moved(self, places: Sequence[int] | dict[int, int]) -> Variable:
        """This variable in another region, in which site i has the index `places[i]`."""
        return Variable(tuple(sorted(places[place] for place in self.places)), self.states, self.is_frozen)

    @property
    def mask(self) -> int:
        return sum(1 << place for place in self.places)

    @property
    def basis(self) -> Array:
        """(states, functions): the variable's basis functions. They are orthogonal, and the first is constant."""
        return (contrast_basis if self.is_frozen else spin_basis)(self.states)


class Space:
    """The numbering of a region's states and products, and the transforms between the two.

    Make one with `space_of`, so that regions with the same variables share their tables.
    """

    def __init__(self, variables: tuple[Variable, ...]) -> None:
        self.variables = variables
        self.radices = [variable.states for variable in variables]
        self.size = math.prod(self.radices)
        self.strides = {variable: math.prod(self.radices[:i]) for i, variable in enumerate(variables)}
        self.spin_states = math.prod(variable.states for variable in variables if not variable.is_frozen)
        self.is_binary = set(self.radices) == {2}
        self.is_ising = self.is_binary and self.spin_states == self.size
        self._parts: dict[int, Space] = {}

    def digits(self, numbers: Array) -> Array:
        """(numbers, variables): the digits of some states or products."""
        return np.asarray(numbers[:, None] // np.array(list(self.strides.values())) % self.radices)

    def part(self, mask: int) -> Space:
        """The space of the sites in `mask`, with the variables that lie wholly on them."""
        if mask not in self._parts:
            renumbered = {place: index for index, place in enumerate(bits(mask))}
            self._parts[mask] = _space(tuple(v.moved(renumbered) for v in self.variables if not v.mask & ~mask))
        return self._parts[mask]

    def into(self, other: Space, places: Sequence[int]) -> Array:
        """The table that renumbers states or products, as site i goes to `places[i]` of another region."""
        if self.is_ising and other.is_ising:
            return digit_sums(self.radices, [1 << place for place in places])
        return digit_sums(self.radices, [other.strides[variable.moved(places)] for variable in self.variables])

    def inside(self, mask: int) -> Array:
        """The products over some of the sites, in the order of `part(mask)`."""
        return submasks(mask) if self.is_ising else self.part(mask).into(self, bits(mask))

    def outside(self, mask: int) -> Array:
        """The states of the variables not wholly on `mask`. Every state is one of these plus one of `inside(mask)`."""
        others = [variable for variable in self.variables if variable.mask & ~mask]
        return digit_sums([variable.states for variable in others], [self.strides[variable] for variable in others])

    def restrict(self, mask: int) -> Array:
        """The state of `part(mask)` in each state."""
        strides = iter(self.part(mask).strides.values())
        return digit_sums(self.radices, [0 if v.mask & ~mask else next(strides) for v in self.variables])

    def by_support(self, values: Array) -> Array:
        """A value for each product, from `values` for each mask of sites: that of the sites on which it depends."""
        return values if self.is_ising else values[self._supports]

    @cached_property
    def _supports(self) -> Array:
        """The mask of the sites on which each product depends."""
        supports = np.zeros(1, np.int32)
        for variable in self.variables:
            supports = np.concatenate([supports, *[supports | variable.mask] * (variable.states - 1)])
        return supports

    def degrees(self, products: Array) -> Array:
        """The degree of each product in the spins. It changes sign under a flip of them all if that is odd."""
        if self.is_binary:
            return np.asarray(np.bitwise_count(products % self.spin_states), int)
        return np.asarray(self.digits(products % self.spin_states).sum(axis=1))

    def functions(self, states: Array, products: Array) -> Array:
        """(states, products): the value of each product in each state."""
        if self.is_binary:
            return spin_products(states, products)
        values = np.ones((len(states), len(products)))
        for matrix in self._lookups:
            states, rows = np.divmod(states, len(matrix))
            products, columns = np.divmod(products, len(matrix))
            values *= matrix[:, columns][rows]
        return values

    @cached_property
    def norms(self) -> Array:
        """The squared norm of each product: its square, summed over the states."""
        if self.is_binary:
            return np.full(self.size, float(self.size))
        return np.asarray(reduce(np.kron, [(v.basis**2).sum(axis=0) for v in self.variables[::-1]]))

    def log_weights(self, fields: Array) -> Array:
        """The log-weight of each state: the sum of the products times their fields. Each row may be a region."""
        return walsh(fields) if self.is_binary else _apply(self._groups, fields)

    def fields(self, logs: Array) -> Array:
        """The field of each product, given the log-weight of each state: the inverse of `log_weights`."""
        if self.is_binary:
            return walsh(logs) / self.size
        return np.asarray(_apply([matrix.T for matrix in self._groups], logs) / self.norms)

    @cached_property
    def _groups(self) -> list[Array]:
        """The basis as the few small Kronecker factors that the transforms apply in turn."""
        return self._joint_bases(_STATES_PER_PRODUCT)

    @cached_property
    def _lookups(self) -> list[Array]:
        """The basis as the Kronecker factors in which `functions` looks its values up."""
        return self._joint_bases(_STATES_PER_LOOKUP)

    def _joint_bases(self, most: int) -> list[Array]:
        """The Kronecker product of the bases of each run of variables with up to `most` states, lowest digits first."""
        matrices: list[Array] = [np.ones((1, 1))]
        for variable in self.variables:
            if len(matrices[-1]) * variable.states > most:
                matrices.append(np.ones((1, 1)))
            matrices[-1] = np.kron(variable.basis, matrices[-1])
        return matrices


def _apply(matrices: list[Array], values: Array) -> Array:
    """Multiply the last axis by the Kronecker product of matrices, one at a time."""
    done = len(matrices[0])
    result = values.reshape(-1, done) @ matrices[0].T
    for matrix in matrices[1:]:
        result = matrix @ result.reshape(-1, len(matrix), done)
        done *= len(matrix)
    return np.asarray(result.reshape(values.shape))


_space = lru_cache(maxsize=512)(Space)


def space_of(net: Net, sites: Cluster) -> Space:
    """The space of a region: its spins, and then any frozen variables on its sites or its bonds."""
    variables = [Variable((place,), net.spins[site[-1]].states) for place, site in enumerate(sites)]
    values = len(net.random_factor.factors)
    variables += [Variable(places, values, is_frozen=True) for places in net.random_places(sites)]
    return _space(tuple(variables))
