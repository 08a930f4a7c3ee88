"""The stable solution of a finite model at one temperature."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from cvmtc.arrays import Array
from cvmtc.numeric.finite.beliefs import Beliefs
from cvmtc.numeric.finite.iteration import SOLVERS, Outcome, converge
from cvmtc.numeric.finite.network import Network

SECOND_START = 5000
"""Models with fields and up to this many spins are solved from two starts."""


class Solver:
    """Iteration from the paramagnet would stay there in zero field, so it starts from a guess at the ground state."""

    def __init__(self, network: Network) -> None:
        self.network = network
        (_, self.fields), (self.bonds, self.couplings) = network.regions.terms[:2]
        self.fields = self.fields[np.argsort(network.regions.place)]

    @cached_property
    def _guess(self) -> Array:
        """Spins that satisfy the strongest bonds that form no loop, each connected piece turned along its field."""
        n = len(self.fields)
        strength = csr_array((-abs(self.couplings), tuple(self.bonds.T)), shape=(n, n))
        i, j = (index.astype(np.int32) for index in minimum_spanning_tree(strength).nonzero())
        if len(i):
            j = j + n * (csr_array((self.couplings, tuple(self.bonds.T)), shape=(n, n))[i, j] < 0).astype(np.int32)
        # Site i + n is site i flipped; the bonds then join each piece into two components, one for either sign.
        ends = np.concatenate([i, i + n]), np.concatenate([j, (j + n) % (2 * n)])
        label = connected_components(csr_array((np.ones(2 * len(i)), ends), shape=(2 * n,) * 2), directed=False)[1]
        spins, piece = np.where(label[:n] < label[n:], 1.0, -1.0), np.minimum(label[:n], label[n:])
        along_field, along_z = np.bincount(piece, spins * self.fields), np.bincount(piece, spins)
        return np.asarray(spins * np.where(np.where(along_field != 0, along_field, along_z) < 0, -1, 1)[piece])

    def _start(self, beta: float, spins: Array) -> Beliefs:
        """Let the messages form while every spin is pinned, then release the spins."""
        network = self.network
        local = np.bincount(self.bonds.ravel(), np.repeat(abs(self.couplings), 2), len(spins))
        pins = network.field_tables(spins * (beta * local + 0.5))
        beliefs = Beliefs(network, beta * network.minus_energy + pins)
        if not beliefs.sweep() < np.inf:
            return Beliefs(network, beta * network.minus_energy)
        beliefs.load(beliefs.logs() - pins)
        return beliefs

    def solve(self, beta: float, tolerance: float, max_sweeps: int, solvers: tuple[str, ...] = SOLVERS) -> Outcome:
        outcome = converge(partial(self._start, beta, self._guess), tolerance, max_sweeps, solvers)
        if self.fields.any() and len(self.fields) <= SECOND_START:
            aligned = np.where(self.fields, np.sign(self.fields), self._guess)
            other = converge(partial(self._start, beta, aligned), tolerance, max_sweeps, solvers)
            if other.status == "ok" and (
                outcome.status != "ok" or other.beliefs.summary()[0] > outcome.beliefs.summary()[0] + 1e-7
            ):
                return other
        return outcome
