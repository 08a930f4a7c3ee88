"""The product of a strip's transfer matrix with a vector. The matrix itself is never stored."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from cvmtc.arrays import Array, digit_sums
from cvmtc.numeric.strips.elimination import Plan, Stage
from cvmtc.numeric.strips.kernels import look_up, run_stage
from cvmtc.numeric.strips.machine import Machine


class TransferMatrix:
    """The matrix that adds one row at an inverse temperature, up to a constant factor."""

    def __init__(self, plan: Plan, beta: float, machine: Machine) -> None:
        self._machine = machine
        self._work = plan.work
        self._weights = [np.exp(-beta * stage.energies) for stage in plan.stages]
        self._stages = plan.stages
        self.log_factor = 0.0
        """The logarithm of the constant factor, beyond the part that makes the largest weight of each step 1."""
        self._vectors = [np.empty(max(plan.longest, math.prod(plan.radices))) for _ in range(2)]
        self._calls = [self._calls_of(index) for index in range(len(plan.stages))]

    def multiply(self, values: Array, labels: Array, outputs: Array, rescale: bool = False) -> Array:
        """The entries `outputs` of the product with the vector values[labels]. `outputs` comes from `output_indices`.

        With `rescale` the constant factor is changed first, so that the largest entry after each stage is 1.
        """
        self._machine.charge(self._work)
        shares = self._machine.shares(len(labels), len(labels))
        self._machine.run([partial(look_up, values, labels[a:b], self._vectors[0][a:b]) for a, b in shares])
        for index, calls in enumerate(self._calls):
            self._machine.run(calls)
            if rescale:
                self._rescale(index)
        return np.asarray(self._vectors[len(self._calls) % 2][outputs])

    def _rescale(self, index: int) -> None:
        """Divide the output of a stage, and the weights of its first step, by that output's largest entry."""
        stage = self._stages[index]
        result = self._vectors[(index + 1) % 2][: len(stage.block_offsets) * _block_length(stage)]
        largest = result.max()
        result /= largest
        self.log_factor -= np.log(largest)
        self._weights[index][: stage.shapes[0].prod()] /= largest

    def _calls_of(self, index: int) -> list[partial[None]]:
        """A call of the kernel for each thread. The stages read and write the two vectors in turn."""
        stage = self._stages[index]
        vector, result = self._vectors[index % 2], self._vectors[(index + 1) % 2]
        length, blocks = _block_length(stage), len(stage.block_offsets)
        buffer_length = max(len(stage.touched_offsets), stage.shapes[:, 0].max()) * len(stage.lane_offsets)
        tables = (stage.touched_offsets, stage.lane_offsets, stage.shapes, stage.sources, self._weights[index])
        calls = []
        for first, end in self._machine.shares(blocks, blocks * length):
            share = (vector, result[first * length :], stage.block_offsets[first:end])
            calls.append(partial(run_stage, *share, *tables, np.empty(buffer_length), np.empty(buffer_length)))
        return calls


def _block_length(stage: Stage) -> int:
    """The length of the output for one block."""
    return int(stage.shapes[-1, 0]) * len(stage.lane_offsets)


def output_indices(plan: Plan, states: Array) -> Array:
    """Where some states of the front lie in the output of the last stage, whose digits are in another order."""
    half = len(plan.radices) // 2
    low = digit_sums(plan.radices[:half], plan.strides[:half])
    high = digit_sums(plan.radices[half:], plan.strides[half:])
    return np.asarray(low[states % len(low)] + high[states // len(low)])
