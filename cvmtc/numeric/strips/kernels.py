"""The compiled loops that multiply a vector by a strip's transfer matrix.

The matrix is a product of sparse ones, which `elimination.py` plans. A *step* sums over one site, and a *stage* is a
run of steps. It *touches* only a few sites, and is the same small matrix for every state of the others. Those other
states are split into *blocks*, for the outer loop, and *lanes*, for the inner loop that becomes vector instructions.

An index that is read from an array is cast to unsigned, so that numba does not test whether it counts from the end.
"""

from __future__ import annotations

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.jit import lean_inline, lean_kernel

_CACHE_LINE = 8
"""The number of doubles in a line of the processor's cache."""


@lean_kernel
def run_stage(
    vector: Array,
    result: Array,
    block_offsets: Array,
    touched_offsets: Array,
    lane_offsets: Array,
    shapes: Array,
    sources: Array,
    weights: Array,
    buffer: Array,
    spare: Array,
) -> None:
    """Apply the steps of a stage to some blocks of a vector, and write those one after another into `result`.

    The offsets, `shapes` and `sources` are the fields of an `elimination.Stage`, and `weights` its Boltzmann factors.
    The steps write to `buffer` and `spare` in turn.
    """
    lanes = len(lane_offsets)
    last = len(shapes) - 1
    block_length = shapes[last, 0] * lanes
    for block in range(len(block_offsets)):
        before, after = buffer, spare
        _gather(vector[block_offsets[block] :], touched_offsets, lane_offsets, before)
        start = 0
        for step in range(len(shapes)):
            if step == last:
                after = result[block * block_length :]
            rows, entries = shapes[step, 0], shapes[step, 1]
            _multiply(rows, entries, sources[start:], weights[start:], lanes, before, after)
            start += rows * entries
            before, after = after, before


@lean_inline
def _gather(vector: Array, touched_offsets: Array, lane_offsets: Array, buffer: Array) -> None:
    """buffer[touched, lane] = vector[touched offset + lane offset], eight rows at a time to stay in the cache."""
    lanes, rows = len(lane_offsets), len(touched_offsets)
    for first in range(0, rows, _CACHE_LINE):
        for lane in range(lanes):
            offset = lane_offsets[lane]
            for row in range(first, min(first + _CACHE_LINE, rows)):
                buffer[np.uint64(row * lanes + lane)] = vector[np.uint64(touched_offsets[np.uint64(row)] + offset)]


@lean_inline
def _multiply(rows: int, entries: int, sources: Array, weights: Array, lanes: int, before: Array, after: Array) -> None:
    """after[row, lane] = the sum over a row's entries of weight * before[source, lane]. A row has two or more."""
    for row in range(rows):
        entry = row * entries
        target = after[row * lanes :]
        first, second = before[sources[entry] * lanes :], before[sources[entry + 1] * lanes :]
        first_weight, second_weight = weights[entry], weights[entry + 1]
        for lane in range(lanes):
            target[lane] = first_weight * first[lane] + second_weight * second[lane]
        for further in range(entry + 2, entry + entries):
            source, weight = before[sources[further] * lanes :], weights[further]
            for lane in range(lanes):
                target[lane] += weight * source[lane]


@lean_kernel
def look_up(table: Array, indices: Array, result: Array) -> None:
    """result[i] = table[indices[i]]. numpy would first copy the indices to 64 bits."""
    for i in range(len(indices)):
        result[i] = table[np.uint64(indices[i])]


@lean_kernel
def label_orbits(base: int, orbits: Array, turns: Array, is_first: Array) -> None:
    """Number the orbits of the integers under the rotation of their digits in a base.

    `orbits` is -1 on entry. `turns` gets the rotations that lead to each integer from the first of its orbit,
    and `is_first` marks those first ones.
    """
    top_digit = len(orbits) // base
    count = 0
    for first in range(len(orbits)):
        if orbits[first] >= 0:
            continue
        is_first[first] = True
        state, turn = first, 0
        while orbits[state] < 0:
            orbits[state] = count
            turns[state] = turn
            state = state // base + state % base * top_digit
            turn += 1
        count += 1
