"""The state of single sites: as probabilities, as moments, or as the fields that produce them.

A moment is the mean of one of the orthogonal functions of `spin_basis`; an Ising spin has only one, <s>. Arrays of
moments and of fields are (sites of a supercell, functions), without the constant function. Arrays of probabilities are
(sites, states). A site with fewer states than another is padded with zeros.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.spins import Spin, spin_basis

_PINNED = 0.95
"""The probability that a pinned site follows its pattern. Otherwise it takes any state at random."""


class SiteMoments:
    """Converts among probabilities, moments and fields, for the spins of a primitive cell and any supercell of it."""

    def __init__(self, spins: tuple[Spin, ...]) -> None:
        states = max(spin.states for spin in spins)
        self.width = states - 1
        """The number of moments of a site."""
        self._basis = np.zeros((len(spins), states, self.width))
        self._values = np.zeros((len(spins), states))
        self._uniform = np.zeros((len(spins), states))
        self._components = np.zeros((spins[0].components.shape[1], len(spins), states))
        for site, spin in enumerate(spins):
            self._basis[site, : spin.states, : spin.states - 1] = spin_basis(spin.states)[:, 1:]
            self._values[site, : spin.states] = spin.values
            self._uniform[site, : spin.states] = 1 / spin.states
            self._components[:, site, : spin.states] = spin.components.T
        norms = (self._basis**2).sum(axis=1, keepdims=True)
        self._dual = self._basis / np.where(norms > 0, norms, 1)

    def _tiled(self, per_site: Array, like: Array) -> Array:
        """An array over the sites of the primitive cell, repeated for all the sites that `like` has."""
        return per_site[np.arange(like.shape[-2]) % len(per_site)]

    def of_probabilities(self, probabilities: Array) -> Array:
        """The moments of sites with these probabilities."""
        return np.asarray(np.einsum("ns,nsk->nk", probabilities, self._tiled(self._basis, probabilities)))

    def of_states(self, states: Array) -> Array:
        """The moments of sites that are each in one definite state."""
        return self.of_probabilities(np.eye(self.width + 1)[states])

    def of_fields(self, fields: Array) -> Array:
        """The moments of free sites in these fields."""
        weights = np.exp(np.einsum("nk,nsk->ns", fields, self._tiled(self._basis, fields)))
        weights *= self._tiled(self._uniform, fields)
        return self.of_probabilities(weights / weights.sum(axis=1, keepdims=True))

    def excess(self, moments: Array) -> Array:
        """(sites, states): the probability of each state minus 1 / (the number of states), given the moments."""
        return np.asarray(np.einsum("nk,nsk->ns", moments, self._tiled(self._dual, moments)))

    def probabilities(self, moments: Array) -> Array:
        """The probabilities of sites with these moments."""
        return np.asarray(self._tiled(self._uniform, moments) + self.excess(moments))

    def pins(self, moments: Array) -> Array:
        """The fields that hold free sites close to these moments."""
        probabilities = self.probabilities(_PINNED * moments)
        logs = np.log(np.where(probabilities > 0, probabilities, 1))
        return np.asarray(np.einsum("ns,nsk->nk", logs, self._tiled(self._dual, moments)))

    def mean(self, probabilities: Array, power: int = 1) -> Array:
        """<s^power> on each site; the probabilities may have leading axes."""
        return np.asarray(np.einsum("...ns,ns->...n", probabilities, self._tiled(self._values, probabilities) ** power))

    def mean_components(self, probabilities: Array) -> list[Array]:
        """The mean of each of `Spin.components` on each site; the probabilities may have leading axes."""
        tables = [self._tiled(component, probabilities) for component in self._components]
        return [np.einsum("...ns,ns->...n", probabilities, table) for table in tables]

    def magnetizations(self, moments: Array) -> Array:
        """<s> on each site. It is linear in the moments, so a change of those gives the change of <s>."""
        slopes = np.einsum("ns,nsk->nk", self._values, self._dual)
        return np.asarray((moments * self._tiled(slopes, moments)).sum(axis=1))

    def reversed(self, moments: Array) -> Array:
        """The moments with every spin flipped."""
        return np.asarray(moments * (-1) ** np.arange(1, self.width + 1))


site_moments = lru_cache(maxsize=64)(SiteMoments)
