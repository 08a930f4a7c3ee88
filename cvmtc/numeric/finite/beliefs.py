"""The beliefs of all regions, and one sweep of each kind over them.

Every step keeps sum_r c_r theta[r, q] = beta J_q, so consistent beliefs are a stationary point of the free energy.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.finite import kernels
from cvmtc.numeric.finite.network import Network

_LINEAR_RANGE = 130
"""Weights are used while every table spans less than e to this power, and logarithms beyond."""


class Beliefs:
    def __init__(self, network: Network, logs: Array, even: bool = False) -> None:
        """`logs` becomes the tables. With `even`, the odd fields are never updated and stay zero."""
        self.network, self.even = network, even
        self.sweeps = 0
        self.load(logs)

    def load(self, logs: Array) -> None:
        for _, block in self.network.blocks(logs):
            block -= block[:, :1].copy()
        self.linear = bool(np.ptp(logs) < _LINEAR_RANGE)
        self.tables = np.exp(logs, out=logs) if self.linear else logs

    def logs(self) -> Array:
        """The log-beliefs, each with mean zero."""
        logs = np.log(self.tables) if self.linear else self.tables.copy()
        for _, block in self.network.blocks(logs):
            block -= block @ np.full((block.shape[1], 1), 1 / block.shape[1])
        return logs

    def span(self) -> float:
        """The range of the log-beliefs."""
        if self.linear:
            return math.log(self.tables.max() / self.tables.min())
        return float(np.ptp(self.logs()))

    def sweep(self, rate: float = 1.0) -> float:
        """Update every frame, from large to small; returns the undamped residual. A rate of 0 only measures it."""
        network, step = self.network, self._direction()
        residual = 0.0
        for level in network.levels:
            if self.even and level.size == 1:
                continue
            if level.simple and self.linear:
                job = partial(kernels.update_simple, self.tables, network.wiring, step=step, rate=rate)
            else:
                options: dict[str, Any] = {"step": step, "rate": rate, "linear": self.linear, "even": self.even}
                job = partial(kernels.update, self.tables, network.wiring, **options)
            residual = max(residual, network.run(level, step, job))
        return residual if self._rescale() else np.inf

    def project(self, outer: bool) -> float:
        """An inner or an outer step of the double loop; returns the largest change."""
        network, step = self.network, 1 if self.sweeps % 2 else -1
        self.sweeps += 1
        options: dict[str, Any] = {"step": step, "outer": outer, "linear": self.linear, "even": self.even}
        job = partial(
            kernels.project, self.tables, self.tables.copy() if outer else self.tables, network.wiring, **options
        )
        change = max((network.run(level, step, job) for level in network.levels), default=0.0)
        return change if self._rescale() else np.inf

    def _direction(self) -> int:
        """Going back and forth solves a tree in a few sweeps; with frames of several sizes, one way is faster."""
        self.sweeps += 1
        return 1 if self.sweeps % 2 or len(self.network.levels) > 1 else -1

    def _rescale(self) -> bool:
        """Keep the weights in range; False if one was lost."""
        if self.linear:
            smallest = kernels.rescale(self.tables, self.network.offset)
            if smallest < 1e-290:
                return False
            if smallest < np.exp(-_LINEAR_RANGE):
                self.linear = False
                np.log(self.tables, out=self.tables)
        return True

    def summary(self) -> tuple[float, Array]:
        """ln Z = sum_r c_r ln z_r, which is stationary in the messages, and every region's moments."""
        tables, log_z = self.logs(), 0.0
        for regions, block in self.network.blocks(tables):
            top = block.max(axis=1, keepdims=True)
            block -= top
            total = np.exp(block, out=block).sum(axis=1, keepdims=True)
            block /= total
            log_z += float((self.network.graph.counting[regions] * (top + np.log(total))[:, 0]).sum())
        return log_z, self.network.transform(tables)
