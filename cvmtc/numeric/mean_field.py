"""Mean field on any lattice: the spins are independent, and beta F = beta <H> + sum over sites of p ln p is minimised.

A continuous transition is where the disordered state turns unstable. Its temperature is the largest eigenvalue, over
all wave vectors k, of the couplings J(k) times the covariance of the free spins. A first-order transition comes
earlier, where an ordered minimum falls below the disordered one.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax, xlogy

from cvmtc.arrays import TINY, Array
from cvmtc.lattices.moments import site_moments
from cvmtc.lattices.net import Net
from cvmtc.lattices.patterns import Pattern, energy, sites_in
from cvmtc.lattices.supercell import Supercell
from cvmtc.lattices.symmetry import space_group
from cvmtc.lattices.waves import K_ACCURACY, zone_grid
from cvmtc.numeric.failures import root_between
from cvmtc.numeric.ties import first_lowest, largest_entry, ranked, representative

_SKEW = 0.01
"""A search starts this far from a point of the grid, so that no symmetry holds it on a saddle."""
_TIE = 1e-12
"""Free energies, or eigenvalues, that differ by less than this fraction are equal.

So a wave between the grid's points must be better by this much to replace the simpler one on the grid.
"""
_DEGENERATE = 1e-7
"""Eigenvalues closer than this fraction of the local field are equal."""
_SEARCHES = 3
"""The best wave is looked for near this many of the best points of the grid."""
_STEP = 1.25
"""The ratio of successive beta in a search."""
_STEPS = 25
"""The number of steps in a search. They reach down to a temperature of about a 200th of the local field."""
_ACCURACY = 1e-11
"""The relative accuracy of beta, and the gradient at which a minimum counts as reached."""
_SEED = 0.99
"""An ordered start has the moments of its pattern times this, so that no state has a probability of zero."""


@dataclass(frozen=True, eq=False)
class MeanField:
    """The first instability of the disordered state."""

    beta: float
    """The beta at which the disordered state turns unstable; infinite if it never does."""
    k: Array
    """The wave vector of the unstable mode, in units of the reciprocal cell."""
    amplitudes: Array
    """The complex amplitude of the mode on each moment of each site of the cell, the largest being 1."""


def _averaged(table: Array, probabilities: list[Array], kept: tuple[int, ...]) -> Array:
    """A term's table, averaged over all its sites but the kept ones. Each probability is (translates, states)."""
    axes = list(range(1, table.ndim + 1))
    translates = 0  # the label of that axis for einsum; the table's are 1, 2, ...
    operands: list[Any] = [table, axes, np.ones(len(probabilities[0])), [translates]]
    for position, p in enumerate(probabilities):
        if position not in kept:
            operands += [p, [translates, axes[position]]]
    return np.asarray(np.einsum(*operands, [translates, *(axes[position] for position in kept)]))


class _Spins:
    """Independent spins on a supercell, as (sites, states) probabilities."""

    def __init__(self, net: Net, cell: Supercell) -> None:
        self.net, self.cell = net, cell
        sites = site_moments(net.spins)
        self.uniform = sites.probabilities(np.zeros((len(cell) * len(net.sites), sites.width)))
        self.terms: list[tuple[Array, Array]] = []
        """Each term's table, padded to the most states that a site has, and the sites of each of its translates."""
        for support, table in net.factors.items():
            padding = [(0, sites.width + 1 - length) for length in table.shape]
            self.terms.append((np.pad(table, padding), sites_in(cell, net, [support])[0]))

    def _free_energy(self, logs: Array, beta: float) -> tuple[float, Array]:
        """beta F of the cell, and its gradient with respect to the log-probabilities."""
        p = self._probabilities(logs)
        slopes = np.zeros(self.uniform.shape)  # d (beta F) / d p, up to a constant on each site
        for table, index in self.terms:
            for position, sites in enumerate(index.T):
                slopes[sites] -= beta * _averaged(table, list(p[index.T]), (position,))
        slopes += np.log(p + TINY)
        value = beta * len(p) * float(energy(self.net, self.cell, p)) + xlogy(p, p).sum()
        return value, (p * (slopes - (p * slopes).sum(axis=1, keepdims=True))).ravel()

    def _probabilities(self, logs: Array) -> Array:
        """The probabilities, as (sites, states): normalised on each site, and zero for states that are only padding."""
        allowed_logs = np.where(self.uniform > 0, logs.reshape(self.uniform.shape), -np.inf)
        return np.asarray(softmax(allowed_logs, axis=1))

    def relaxed(self, start: Array, beta: float) -> tuple[float, Array]:
        """beta f per site, and the probabilities, at the nearest minimum."""
        logs, options = np.log(start + TINY).ravel(), {"ftol": 0, "gtol": _ACCURACY}
        minimum = minimize(self._free_energy, logs, (beta,), "L-BFGS-B", jac=True, options=options)
        return float(minimum.fun) / len(start), self._probabilities(minimum.x)


class _Waves:
    """L^T J(k) L, where J(k) couples the sites' probabilities and L L^T is their covariance in the disordered state."""

    def __init__(self, spins: _Spins, p: Array) -> None:
        self.net = spins.net
        roots = np.sqrt(p)
        self.roots = np.eye(p.shape[1]) * roots[:, None] - p[:, :, None] * roots[:, None]
        """(sites, states, states): L for each site."""
        ends, self.offsets, blocks = [], [], []
        for support, (table, index) in zip(self.net.factors, spins.terms, strict=True):
            for i, j in permutations(range(len(support)), 2):
                a, b = support[i][-1], support[j][-1]
                ends.append((a, b))
                self.offsets.append(np.subtract(support[j], support[i])[:-1])
                blocks.append(self.roots[a].T @ _averaged(table, list(p[index.T]), (i, j))[0] @ self.roots[b])
        self.ends, self.blocks = tuple(np.array(ends).T), np.array(blocks)

    def _matrix(self, k: Array) -> Array:
        """L^T J(k) L, with a row for each state of each site of the cell."""
        sites, states = self.roots.shape[:2]
        matrix = np.zeros((sites, sites, states, states), complex)
        phases = np.exp(2j * np.pi * np.array(self.offsets) @ k)
        np.add.at(matrix, self.ends, self.blocks * phases[:, None, None])
        return matrix.transpose(0, 2, 1, 3).reshape(sites * states, -1)

    def strongest(self) -> MeanField:
        """The wave with the largest eigenvalue, which is the temperature at which this state would turn unstable."""
        net = self.net

        def depth(k: Array) -> float:
            return -float(np.linalg.eigvalsh(self._matrix(k))[-1]) / net.local_field

        starts = ranked(zone_grid(net, space_group(net)), depth, _TIE)[:_SEARCHES]
        skew = _SKEW * np.arange(1, net.dim + 1)
        options = {"xatol": K_ACCURACY / 100, "fatol": np.inf}
        valleys = [minimize(depth, k + skew, method="Nelder-Mead", options=options).x for k in starts]
        valley = ranked(valleys, depth, _TIE)[0]
        k = valley if depth(valley) < depth(starts[0]) - _TIE else starts[0]
        values, vectors = np.linalg.eigh(self._matrix(k))
        vector = representative(vectors[:, values >= values[-1] - _DEGENERATE * net.local_field])
        changes = np.einsum("nst,nt->ns", self.roots, vector.reshape(len(self.roots), -1))
        wave = site_moments(net.spins).of_probabilities(changes)
        return MeanField(1 / max(float(values[-1]), TINY), k, wave / (largest_entry(wave) or 1))


def _cooling(net: Net) -> list[float]:
    """The values of beta that a search visits, from just above the temperature where order could begin."""
    return [_STEP**step / net.local_field for step in range(-1, _STEPS)]


@lru_cache(maxsize=8)
def mean_field(net: Net) -> MeanField:
    """The first instability of the disordered state."""
    spins = _Spins(net, Supercell.primitive(net.dim))
    if not net.terms and not net.onsite_field:  # the disordered state is the same at every temperature
        return _Waves(spins, spins.uniform).strongest()

    @lru_cache(None)
    def wave(beta: float) -> MeanField:
        return _Waves(spins, spins.relaxed(spins.uniform, beta)[1]).strongest()

    colder = next((beta for beta in _cooling(net) if wave(beta).beta < beta), None)
    if colder is None:
        return MeanField(math.inf, np.zeros(net.dim), 0 * wave(_cooling(net)[0]).amplitudes)
    return wave(root_between(lambda beta: beta / wave(beta).beta - 1, colder / _STEP, colder, _ACCURACY))


def first_order_transition(net: Net, patterns: Iterable[Pattern]) -> tuple[float, Pattern] | None:
    """A first-order transition that comes before the instability: its beta and its ordered state; None if none does.

    The ordered states are the minima reached from the patterns. The crossing of free energies is found by bisection.
    """
    sites = site_moments(net.spins)
    disordered = _Spins(net, Supercell.primitive(net.dim))
    instability = mean_field(net).beta
    seeds = [(_Spins(net, pattern.cell), sites.probabilities(_SEED * pattern.moments)) for pattern in patterns]

    def stable_order(beta: float) -> Pattern | None:
        """The ordered state of lowest free energy, if that is below the disordered state's."""
        minima = [(*spins.relaxed(start, beta), spins.cell) for spins, start in seeds]
        lowest, p, cell = minima[first_lowest([free_energy for free_energy, _, _ in minima], _TIE)]
        of_disordered, _ = disordered.relaxed(disordered.uniform, beta)
        is_lower = lowest < of_disordered - _TIE * (1 + abs(lowest))
        return Pattern.of(cell, sites.of_probabilities(p)) if is_lower else None

    betas = [beta for beta in _cooling(net) if beta < instability]
    if instability < math.inf:
        betas.append(instability * (1 - K_ACCURACY))
    colder = next((beta for beta in betas if stable_order(beta)), None)
    if colder is None:
        return None
    warmer = colder / _STEP
    while colder - warmer > _ACCURACY * colder:
        middle = (warmer + colder) / 2
        if stable_order(middle):
            colder = middle
        else:
            warmer = middle
    order = stable_order(colder)
    assert order is not None
    return colder, order
