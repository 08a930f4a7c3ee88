"""A sum of local terms as coefficients of the products of basis functions in a region.

The main one is the energy E_r of the paper's Eq. (2): all the terms whose sites lie in region r. For Ising spins the
products are those of the spins themselves, and the coefficients of -E_r are the couplings.
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.net import Cluster, Net
from cvmtc.regions.space import Space, Variable, space_of

_ROUNDING = 1e-14
"""A coefficient this far below the largest of its term is what rounding left of zero."""


class Operator(NamedTuple):
    """A function of a region's state: constant + sum over q of coefficients[q] s_q, with q numbered as in `Space`."""

    coefficients: dict[int, float]
    constant: float

    def at(self, products: Array) -> Array:
        """The coefficient of each of some products; zero for those that do not appear."""
        values = np.zeros(len(products))
        present = np.isin(products, list(self.coefficients))
        values[present] = [self.coefficients[product] for product in products[present].tolist()]
        return values


class _Expansion(NamedTuple):
    """One term, in a form that can be moved into any region that holds it."""

    products: list[tuple[list[tuple[Variable, int]], float]]
    """The products in the term, each as its (variable, basis function) pairs, with its coefficient."""
    constant: float


class Operators:
    """The energy and the field term of one net, in any region. Each term is expanded only once."""

    def __init__(self, net: Net) -> None:
        self.net = net
        self._energies: dict[Cluster, _Expansion] = {}
        self._fields = [self._expand((site,), net.spins[site[-1]].in_field) for site in net.home]

    def minus_energy(self, sites: Cluster, space: Space) -> Operator:
        """-E_r: the terms that lie within a region, without the uniform field."""
        factors = list(self.net.factors_within(sites))
        for _, support in factors:
            if support not in self._energies:
                self._energies[support] = self._expand(support, self.net.factors[support])
        return _summed(space, [(places, self._energies[support]) for places, support in factors])

    def in_field(self, sites: Cluster, space: Space) -> Operator:
        """The sum over a region's sites of the quantity that the uniform field multiplies: s, for a spin."""
        return _summed(space, [((place,), self._fields[site[-1]]) for place, site in enumerate(sites)])

    def _expand(self, support: Cluster, table: Array) -> _Expansion:
        """A term, given as a table over the states of its sites, as a sum of products of basis functions.

        Frozen variables multiply the term. What depends on them alone is averaged into the constant.
        """
        space = space_of(self.net, support)
        values = table.ravel(order="F")  # the first site is the lowest digit
        mean = float(table.mean())
        if disorder := self.net.disorder:
            for _ in space.variables[len(support) :]:
                values, mean = np.kron(disorder.factors, values), mean * disorder.mean
        fields = space.fields(values)
        (kept,) = np.nonzero(abs(fields) > _ROUNDING * abs(fields).max())
        kept = kept[kept % space.spin_states > 0]  # those that depend on some spin
        products = [
            ([(variable, digit) for variable, digit in zip(space.variables, digits, strict=True) if digit], value)
            for digits, value in zip(space.digits(kept).tolist(), fields[kept].tolist(), strict=True)
        ]
        return _Expansion(products, mean)


def _summed(space: Space, terms: list[tuple[tuple[int, ...], _Expansion]]) -> Operator:
    """The sum of some terms, each given with the indices of its sites in the region."""
    coefficients: defaultdict[int, float] = defaultdict(float)
    for places, expansion in terms:
        for functions, value in expansion.products:
            product = sum(digit * space.strides[variable.moved(places)] for variable, digit in functions)
            coefficients[product] += value
    return Operator(coefficients, sum(expansion.constant for _, expansion in terms))


operators_of = lru_cache(maxsize=32)(Operators)
