"""Array types, and the operations on sets of bits that every layer shares.

A state of n spins is an integer whose bit i is set when spin i is down. A subset of them is an integer too, so the
product of the spins in subset q, in state s, is (-1)^popcount(q & s). Variables with more than two states take a digit
each instead of a bit, and their numbers of states are the *radices*.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
TINY = 1e-300
"""A positive number that replaces zero in a logarithm or a denominator."""
_WALSH_BLOCK = 16
"""The size of the Hadamard matrices in `walsh`, which transforms four spins with each matrix product."""


def bits(mask: int) -> list[int]:
    """The positions of the set bits."""
    return [i for i in range(mask.bit_length()) if mask >> i & 1]


def digit_sums(radices: Sequence[int], steps: Sequence[int]) -> Array:
    """The table of the sum over i of digit_i * steps[i], for every number in mixed radix (the lowest digit first)."""
    table = np.zeros(math.prod(radices), np.int64)
    done = 1  # how many entries are filled
    for radix, step in zip(radices, steps, strict=True):
        for digit in range(1, radix):
            np.add(table[:done], digit * step, out=table[digit * done : (digit + 1) * done])
        done *= radix
    return table


@lru_cache(maxsize=4096)
def submasks(mask: int) -> Array:
    """Every subset of a mask, in ascending order: entry k has those of the mask's bits that the bits of k pick."""
    table = digit_sums([2] * mask.bit_count(), [1 << bit for bit in bits(mask)])
    table.flags.writeable = False
    return table


def restrict(radices: Sequence[int], mask: int) -> Array:
    """The table from each state of some variables to the state of those in `mask`."""
    steps, stride = [], 1
    for position, radix in enumerate(radices):
        if mask >> position & 1:
            steps.append(stride)
            stride *= radix
        else:
            steps.append(0)
    return digit_sums(radices, steps)


def spin_products(states: Array, subsets: Array) -> Array:
    """The product of the spins of each subset (columns) in each state (rows)."""
    return np.asarray(1 - 2 * (np.bitwise_count(states[:, None] & subsets) & 1).astype(np.int8))


@cache
def _hadamard(size: int) -> Array:
    return spin_products(np.arange(size), np.arange(size)).astype(float)


def walsh(values: Array) -> Array:
    """The Walsh-Hadamard transform of the last axis: out[s] = sum over q of values[q] (-1)^popcount(q & s).

    It takes fields to log-weights and probabilities to moments.
    """
    size = values.shape[-1]
    done = min(size, _WALSH_BLOCK)
    out = values.reshape(-1, done) @ _hadamard(done)
    while done < size:
        block = min(size // done, _WALSH_BLOCK)
        out = _hadamard(block) @ out.reshape(-1, block, done)
        done *= block
    return np.asarray(out.reshape(values.shape))


def ranges(starts: Array, counts: Array) -> Array:
    """The concatenation of `range(start, start + count)` for each pair."""
    ends = np.cumsum(counts, dtype=np.int64)
    return np.asarray(np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0))


def row_keys(rows: Array) -> Array:
    """One integer per row of non-negative integers, equal for equal rows and ordered as the rows are."""
    keys = np.zeros(len(rows), np.int64)
    base = int(rows.max(initial=0)) + 1
    for column in rows.T:
        if (int(keys.max(initial=0)) + 1) * base >= 1 << 63:  # the next step would overflow: use the ranks
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def unique_rows(rows: Array) -> Array:
    """The distinct rows, sorted; many times faster than `numpy.unique` along an axis."""
    keys = row_keys(rows)
    if rows.shape[1] > 2 or rows.dtype != np.int32:
        return np.asarray(rows[np.unique(keys, return_index=True)[1]])
    keys.sort()  # far quicker than finding the order, and such short rows can be read back from their keys
    keys = keys[np.diff(keys, prepend=-1) != 0]
    digits = np.divmod(keys, int(rows.max(initial=0)) + 1)
    return np.column_stack(digits[-rows.shape[1] :]).astype(np.int32)
