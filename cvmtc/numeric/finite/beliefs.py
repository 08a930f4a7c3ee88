"""The beliefs of all regions, Eq. (7) of the paper, and one sweep of each kind over them.

Every step keeps sum_r c_r theta[r, q] = beta J_q, so consistent beliefs are a stationary point of the free energy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.finite import kernels, quick_kernels
from cvmtc.numeric.finite.network import Network

_LINEAR_RANGE = 130
"""The tables hold weights while the logarithms in each span less than this, and else the logarithms themselves."""
_UNDERFLOW = 1e-290
"""A weight this small has lost its digits."""
_NORMALISE_AFTER = 1.0
"""Weights are normalised again once the residuals since the last time add up to this."""
DAMPED = 0.5
"""The rate of a damped sweep. It is the one rate between 0 and 1 that the quick kernels take, as a square root."""


class Beliefs:
    """One table for each region, laid out by a `Network`, and the number of sweeps that they have had.

    The tables hold unnormalised weights while `linear` is true, which is fast, and else logarithms, which cannot
    underflow.
    """

    def __init__(self, network: Network, logs: Array, even: bool = False) -> None:
        """Takes over the log-beliefs `logs`. With `even`, the fields of odd products stay zero, as in a paramagnet."""
        self.network, self.even = network, even
        self.sweeps = 0
        self.load(logs)

    def load(self, logs: Array) -> None:
        """Take over an array of log-beliefs as the tables, without copying it."""
        self.linear = 2 * self.network.centre(logs) < _LINEAR_RANGE
        self.tables = np.exp(logs, out=logs) if self.linear else logs
        self._drift = 0.0

    def overwrite(self, logs: Array) -> None:
        """Copy an array of log-beliefs into the tables."""
        np.copyto(self.tables, logs)
        self.load(self.tables)

    def logs(self, out: Array | None = None) -> Array:
        """The log-beliefs, each with mean zero."""
        logs = self.network.empty_tables() if out is None else out
        if self.linear:
            np.log(self.tables, out=logs)
        else:
            np.copyto(logs, self.tables)
        self.network.centre(logs)
        return logs

    def copy(self) -> Beliefs:
        """A copy of the beliefs, with no sweeps counted."""
        return Beliefs(self.network, self.logs(), self.even)

    def push(self, fields: Array) -> None:
        """Add a field to each site, in the graph's numbering, in every table that holds it."""
        logs = self.logs(out=self.tables)
        self.network.add_fields(logs, fields)
        self.load(logs)

    def span(self) -> float:
        """The largest entry of the log-beliefs minus the smallest."""
        if self.linear:
            return math.log(self.tables.max()) - math.log(self.tables.min())
        return float(np.ptp(self.logs()))

    def sweep(self, rate: float = 1.0) -> float:
        """The 4M update of every inner region, from large to small; returns the undamped residual.

        The fields move by `rate` times their update, so a rate of 0 only measures the residual. It is infinite on
        overflow.
        """
        network, wiring = self.network, self.network.wiring
        step = self._direction()
        general = partial(kernels.update, self.tables, wiring, step=step, rate=rate, linear=self.linear, even=self.even)

        def quick(first: int, last: int) -> tuple[float, int]:
            return quick_kernels.update(self.tables, wiring, first, last, step, rate, network.workspace())

        residual = 0.0
        for level in network.levels:
            if not (self.even and level.size == 1):
                job = partial(_quick_then_general, quick, general, step) if level.is_simple and self.linear else general
                residual = max(residual, network.run(level, step, job))
        return residual if self._keep_in_range(residual) else np.inf

    def double_loop_step(self, outer: bool) -> float:
        """An inner or an outer step of the double loop; returns the largest change of a log-marginal."""
        network = self.network
        step = 1 if self.sweeps % 2 else -1
        self.sweeps += 1
        source = self.tables.copy() if outer else self.tables
        arrays = (self.tables, source, network.wiring)
        general = partial(kernels.double_loop_step, *arrays, step=step, outer=outer, linear=self.linear, even=self.even)

        def quick(first: int, last: int) -> tuple[float, int]:
            return quick_kernels.double_loop_step(*arrays, first, last, step, outer, self.even, network.workspace())

        change = 0.0
        for level in network.levels:
            is_quick = level.size <= 2 and self.linear and network.is_ising
            job = partial(_quick_then_general, quick, general, step) if is_quick else general
            change = max(change, network.run(level, step, job))
        return change if self._keep_in_range(change) else np.inf

    def _direction(self) -> int:
        """Count a sweep, and return 1 to go forwards or -1 to go backwards.

        Going back and forth solves a tree in a few sweeps. With inner regions of several sizes, one way is faster.
        """
        self.sweeps += 1
        return 1 if self.sweeps % 2 or not self.network.alternates else -1

    def _keep_in_range(self, change: float) -> bool:
        """Normalise the weights when due, and change to logarithms if they are tiny. False if one has underflowed."""
        self._drift += change
        if not self.linear or self._drift < _NORMALISE_AFTER:
            return True
        self._drift = 0.0
        smallest = min(quick_kernels.normalise(self.tables, *span) for span in self.network.spans)
        if _UNDERFLOW < smallest < math.exp(-_LINEAR_RANGE):
            self.linear = False
            np.log(self.tables, out=self.tables)
        return smallest > _UNDERFLOW

    def summary(self, in_place: bool = False) -> tuple[float, Array]:
        """ln Z = sum_r c_r ln z_r, and the moments of every region, laid out like the tables.

        This form of ln Z is stationary in the messages, Eq. (6), so its error is of second order in the residual.
        `in_place` saves a copy of the tables, and leaves the beliefs useless.
        """
        tables = self.logs(self.tables if in_place else None)
        allowed = self.network.wiring.allowed
        if len(allowed):
            tables[~allowed] = -np.inf
        log_z = 0.0
        for regions, block in self.network.blocks(tables):
            if not self.linear:
                top = block.max(axis=1)
                block -= top[:, None]
                log_z += float((self.network.graph.counting[regions] * top).sum())
            total = np.exp(block, out=block) @ np.ones(block.shape[1])
            block /= total[:, None]
            log_z += float((self.network.graph.counting[regions] * np.log(total)).sum())
        return log_z, self.network.transform(tables)


def _quick_then_general(
    quick: Callable[[int, int], tuple[float, int]],
    general: Callable[[int, int], float],
    step: int,
    first: int,
    last: int,
) -> float:
    """Run the quick kernel on some inner regions, and the general one on any that it had to leave."""
    change, done = quick(first, last)
    if done == last - first:
        return change
    return max(change, general(first + done, last) if step > 0 else general(first, last - done))
