"""The product of a few tables over a bucket's states, summed over the bucket's own spin or shared out again.

Every table holds that spin as its bit 0. The other spins are split into low and high bits, and a *chunk* is the states
with the same high ones. One table is usually as large as the bucket: it is streamed, while the product of the small
ones seldom changes from one chunk to the next.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array, restrict
from cvmtc.numeric.jit import inline, kernel

_LOW_BITS = 10
"""The number of low bits. A chunk with this many stays in the processor's fastest cache."""


@cache
def _places(size: int, mask: int) -> Array:
    """For each state of `size` spins, the state of those in `mask`."""
    return restrict([2] * size, mask)


class Product(NamedTuple):
    """Tables to be multiplied, with the look-ups that find a state of the bucket in each."""

    small: Array
    """All tables but the last, end to end."""
    large: Array
    """The last table."""
    low: Array
    """Each table's offset for each state of the low bits, as (tables, states of the low bits)."""
    high: Array
    """Each table's offset for each chunk, as (tables, chunks). A state's index is `low` + `high` + its bit 0."""
    linear: bool
    """Whether the tables hold weights, or else their logarithms."""


def product_of(tables: list[Array], masks: list[int], size: int, linear: bool) -> Product:
    """The `Product` of some tables, the largest last. Each mask has a table's spins among the bucket's `size`."""
    low_bits = min(size - 1, _LOW_BITS)
    high_bits = size - 1 - low_bits
    starts = [*np.cumsum([0, *map(len, tables)])[:-2], 0]  # the large table has an array of its own
    low, high = [], []
    for start, mask in zip(starts, masks, strict=True):
        low_mask = (mask >> 1) & ((1 << low_bits) - 1)
        high_mask = mask >> (1 + low_bits)
        low.append(2 * _places(low_bits, low_mask))
        high.append(start + (2 << low_mask.bit_count()) * _places(high_bits, high_mask))
    return Product(np.concatenate([np.zeros(0), *tables[:-1]]), tables[-1], np.array(low), np.array(high), linear)


@inline
def _small_ones_change(p: Product, chunk: int) -> bool:
    """Whether the product of the small tables differs between the chunk before and this one. True at both ends."""
    if chunk == 0 or chunk == p.high.shape[1]:
        return True
    changes = False
    for table in range(len(p.high) - 1):
        changes |= p.high[table, chunk] != p.high[table, chunk - 1]
    return changes


@inline
def _multiply_small(p: Product, chunk: int, product: Array) -> None:
    """Fill `product` with that of the small tables, over the states of a chunk."""
    product[:] = 1.0 if p.linear else 0.0
    for table in range(len(p.low) - 1):
        for state in range(len(product)):
            value = p.small[np.uint64(p.high[table, chunk] + p.low[table, state >> 1] + (state & 1))]
            product[state] = product[state] * value if p.linear else product[state] + value


@inline
def _is_whole(p: Product) -> bool:
    """Whether the large table has all the low bits, so that a chunk of it lies in one piece."""
    return bool(p.low[-1, -1] == 2 * p.low.shape[1] - 2)


@inline
def _large_chunk(p: Product, chunk: int, room: Array) -> Array:
    """The large table over the states of a chunk: a view if they lie together, and else a copy in `room`."""
    part = p.large[p.high[-1, chunk] :]
    if _is_whole(p):
        return part
    for state in range(len(room)):
        room[state] = part[np.uint64(p.low[-1, state >> 1] + (state & 1))]
    return room


@kernel
def sum_out(p: Product, sums: Array) -> None:
    """Fill `sums` with a weight, or its logarithm, for each state of the other spins."""
    width = p.low.shape[1]
    small, room = np.empty(2 * width), np.empty(2 * width)
    for chunk in range(p.high.shape[1]):
        if _small_ones_change(p, chunk):
            _multiply_small(p, chunk, small)
        large, out = _large_chunk(p, chunk, room), sums[chunk * width :]
        if p.linear:
            for i in range(width):
                out[i] = small[2 * i] * large[2 * i] + small[2 * i + 1] * large[2 * i + 1]
        else:
            for i in range(width):
                out[i] = np.logaddexp(small[2 * i] + large[2 * i], small[2 * i + 1] + large[2 * i + 1])


@inline
def _condition(given: Array, small: Array, large: Array, linear: bool, joint: Array) -> None:
    """Fill `joint` with the probabilities of a chunk's states, `given` those of all its spins but the bucket's own."""
    if linear:
        for i in range(len(joint) // 2):
            up, down = small[2 * i] * large[2 * i], small[2 * i + 1] * large[2 * i + 1]
            share = given[i] / (up + down)
            joint[2 * i], joint[2 * i + 1] = share * up, share * down
    else:
        for i in range(len(joint) // 2):
            odds = small[2 * i] + large[2 * i] - small[2 * i + 1] - large[2 * i + 1]
            joint[2 * i], joint[2 * i + 1] = given[i] / (1 + math.exp(-odds)), given[i] / (1 + math.exp(odds))


@inline
def _scatter(joint: Array, places: Array, marginal: Array) -> None:
    """Add the probabilities of a chunk's states to the marginal over one table's spins."""
    for state in range(len(joint)):
        marginal[np.uint64(places[state >> 1] + (state & 1))] += joint[state]


@inline
def _add(joint: Array, total: Array) -> None:
    for state in range(len(joint)):
        total[state] += joint[state]


@kernel
def share_out(p: Product, probabilities: Array, of_small: Array, of_large: Array) -> None:
    """The backward step: from the `probabilities` of the separator's states, add up the marginal of each table."""
    width = p.low.shape[1]
    small, room, joint = np.empty(2 * width), np.empty(2 * width), np.empty(2 * width)
    pending = np.zeros(2 * width)  # the sum of the chunks that have the same states of the small tables
    for chunk in range(p.high.shape[1]):
        if _small_ones_change(p, chunk):
            _multiply_small(p, chunk, small)
        _condition(probabilities[chunk * width :], small, _large_chunk(p, chunk, room), p.linear, joint)
        _add(joint, pending)
        if _is_whole(p):
            _add(joint, of_large[p.high[-1, chunk] :])
        else:
            _scatter(joint, p.low[-1], of_large[p.high[-1, chunk] :])
        if _small_ones_change(p, chunk + 1):
            for table in range(len(p.low) - 1):
                _scatter(pending, p.low[table], of_small[p.high[table, chunk] :])
            pending[:] = 0
