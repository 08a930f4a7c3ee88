"""The states of a strip, sorted by their momentum around it.

Turning a strip about its axis commutes with the transfer matrix, so each eigenvector has a momentum.

A vector of one momentum is fixed by its entry for one state of each orbit. That makes it shorter by the number of
turns, and the eigenvalues of other momenta no longer slow the iteration down.
"""

from __future__ import annotations

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.strips.elimination import Plan
from cvmtc.numeric.strips.kernels import label_orbits
from cvmtc.numeric.strips.transfer import TransferMatrix, output_indices


class Orbits:
    """The states of a front that is a ring of `count` equal parts, grouped by turning it a part at a time."""

    def __init__(self, plan: Plan, part_states: int, count: int) -> None:
        self.count = count
        self._labels = np.full(part_states**count, -1, np.int32)
        self._turns = np.zeros(len(self._labels), np.int8)
        is_first = np.zeros(len(self._labels), bool)
        label_orbits(part_states, self._labels, self._turns, is_first)
        self._outputs = output_indices(plan, np.flatnonzero(is_first))

    def __len__(self) -> int:
        return len(self._outputs)

    def multiply(self, matrix: TransferMatrix, vector: Array, rescale: bool = False) -> Array:
        """The product of the matrix with a vector of momentum zero, which has one entry for each orbit."""
        return matrix.multiply(vector, self._labels, self._outputs, rescale)

    def allowed(self, momentum: int) -> Array:
        """For each orbit, whether the phases of this momentum close around it."""
        return np.asarray(np.bincount(self._labels) * momentum % self.count == 0)

    def multiply_with_momentum(self, matrix: TransferMatrix, vector: Array, momentum: int) -> Array:
        """The product of the matrix with a vector that a turn multiplies by exp(2 pi i momentum / count)."""
        phases = np.exp(2j * np.pi * momentum * np.arange(self.count) / self.count)
        values = np.outer(vector, phases).ravel()
        labels = self._labels * np.int32(self.count) + self._turns
        real = matrix.multiply(values.real.copy(), labels, self._outputs)
        imaginary = matrix.multiply(values.imag.copy(), labels, self._outputs)
        return np.asarray(real + 1j * imaginary)
