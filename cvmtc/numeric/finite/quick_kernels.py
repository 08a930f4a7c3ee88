"""The kernels for inner regions of one or two Ising spins, where nearly all the time goes.

They do what those of `kernels` do, with no logarithms: counting numbers are whole, so a sum of fields is a product of
ratios of marginals. A ratio that leaves the range of doubles stops a kernel there, and the caller finishes with the
general one. The branches on a table's length are needed because `vectors` takes only a literal width.
"""

from __future__ import annotations

import math

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.finite.vectors import scale_where, sum_where
from cvmtc.numeric.finite.wiring import LANES, Wiring
from cvmtc.numeric.jit import inline, lean_kernel

_SMALLEST = 1e-100
"""The smallest product of ratios of marginals that can be applied without risk of underflow."""
_LARGEST = 1e100
"""The largest product of ratios of marginals that can be applied without risk of overflow."""

# The value of a spin, repeated in every bit, so that it can be compared with a pattern.
_UP = 0
_DOWN = -1


@inline
def _power(base: float, exponent: int) -> float:
    """base^exponent for a whole exponent that is not negative, by repeated squaring."""
    if exponent == 1:
        return base
    result = 1.0
    while exponent:
        result *= base if exponent & 1 else 1.0
        base *= base
        exponent >>= 1
    return result


@inline
def _root(value: float, degree: float) -> float:
    return math.sqrt(value) if degree == 2 else value ** (1 / degree)


@inline
def _spin(state: int, place: int) -> int:
    """`_UP` or `_DOWN`, for one spin of a state."""
    return -(state >> place & 1)


@inline
def _matching(patterns: Array, chunk: np.uint64, first: int, second: int) -> int:
    """The states of a chunk in which the inner region's spins are `first` and `second`, as bits.

    It takes only the patterns: passing the whole `Wiring` down one more call slows a sweep.
    """
    return int(~(patterns[chunk, 0] ^ first) & ~(patterns[chunk, 1] ^ second))


@inline
def _marginal(tables: Array, w: Wiring, member: int, first: int, second: int) -> float:
    """The weight of a member's states in which the inner region's spins are `first` and `second`: `_UP` or `_DOWN`."""
    view, start = w.view_of[member], np.int64(w.table[member])
    length, at = w.length[view], np.uint64(w.pattern_start[view])
    pattern = _matching(w.patterns, at, first, second)
    if length == LANES:
        return float(sum_where(tables, start, 16, pattern))
    if length == 4:
        return float(sum_where(tables, start, 4, pattern))
    if length == 2:
        return float(sum_where(tables, start, 2, pattern))
    if length == 8:
        return float(sum_where(tables, start, 8, pattern))
    total = 0.0
    for chunk in range(length // LANES):
        pattern = _matching(w.patterns, at + np.uint64(chunk), first, second)
        total += sum_where(tables, start + chunk * LANES, 16, pattern)
    return total


@inline
def _even_over_odd(tables: Array, w: Wiring, member: int, is_pair: bool) -> float:
    """The product of a member's marginals where the inner region's spins multiply to +1, over that for -1."""
    view, start = w.view_of[member], np.int64(w.table[member])
    at = np.uint64(w.pattern_start[view])
    a, b = w.patterns[at, 0], w.patterns[at, 1]
    if w.length[view] == LANES:  # a plaquette, by far the commonest, takes no further branch
        even, odd = sum_where(tables, start, 16, ~a & ~b), sum_where(tables, start, 16, a & ~b)
        if is_pair:
            even, odd = even * sum_where(tables, start, 16, a & b), odd * sum_where(tables, start, 16, ~a & b)
    elif is_pair and w.length[view] == 4:
        even, odd = tables[start] * tables[start + 3], tables[start + 1] * tables[start + 2]
    else:
        even, odd = _marginal(tables, w, member, _UP, _UP), _marginal(tables, w, member, _DOWN, _UP)
        if is_pair:
            even *= _marginal(tables, w, member, _DOWN, _DOWN)
            odd *= _marginal(tables, w, member, _UP, _DOWN)
    return float(even / odd)


@inline
def _scale_state(tables: Array, w: Wiring, member: int, first: int, second: int, factor: float) -> None:
    """Multiply by `factor` the member's weights where the inner region's spins are `first` and `second`."""
    view, start = w.view_of[member], np.int64(w.table[member])
    length, at = w.length[view], np.uint64(w.pattern_start[view])
    for chunk in range(max(length // LANES, 1)):
        pattern = _matching(w.patterns, at + np.uint64(chunk), first, second)
        _scale_chunk(tables, start + chunk * LANES, length, pattern, factor)


@inline
def _scale_odd(tables: Array, w: Wiring, member: int, factor: float) -> None:
    """Multiply by `factor` the member's weights where the inner region's spins multiply to -1."""
    view, start = w.view_of[member], np.int64(w.table[member])
    length, at = w.length[view], np.uint64(w.pattern_start[view])
    _scale_chunk(tables, start, length, w.patterns[at, 0] ^ w.patterns[at, 1], factor)
    for chunk in range(1, length // LANES):
        pattern = w.patterns[at + np.uint64(chunk), 0] ^ w.patterns[at + np.uint64(chunk), 1]
        scale_where(tables, start + chunk * LANES, 16, pattern, factor)


@inline
def _scale_chunk(tables: Array, start: int | np.int64, length: int, pattern: int, factor: float) -> None:
    """Multiply by `factor` those of up to `LANES` entries whose bit is set in `pattern`."""
    if length >= LANES:
        scale_where(tables, start, 16, pattern, factor)
    elif length == 4:
        scale_where(tables, start, 4, pattern, factor)
    elif length == 2:
        scale_where(tables, start, 2, pattern, factor)
    else:
        scale_where(tables, start, 8, pattern, factor)


@lean_kernel
def update(tables: Array, w: Wiring, first: int, last: int, step: int, rate: float, work: Array) -> tuple[float, int]:
    """`kernels.update` for simple regions of one size, at rate 0, 1/2 or 1. Returns the residual and the regions done.

    Let R[p] be the product of member p's marginals where the spins multiply to -1, over that where they multiply to +1.
    Those states of p gain the factor (prod_q R[q]^c_q / R[p])^(rate / sites). `work` holds each 1 / R[p].
    """
    is_pair = w.size[first] == 2
    highest = lowest = 1.0
    done = 0
    for r in range(first, last) if step > 0 else range(last - 1, first - 1, -1):
        begin, end = np.uint64(w.starts[r]), np.uint64(w.starts[r + 1])
        numerator = denominator = 1.0
        for member in range(begin, end):
            work[member - begin] = inverse = _even_over_odd(tables, w, member, is_pair)
            weight = w.weight[member]
            power = _power(inverse, abs(weight))
            if weight > 0:
                denominator *= power
            else:
                numerator *= power
        target = numerator / denominator
        if not (_SMALLEST < target < _LARGEST and _SMALLEST**2 < numerator < _LARGEST**2):
            break
        for member in range(begin, end):
            factor = target * work[member - begin]
            highest, lowest = max(highest, factor), min(lowest, factor)
            if rate:
                factor = math.sqrt(factor) if is_pair else factor
                _scale_odd(tables, w, member, factor if rate == 1 else math.sqrt(factor))
        done += 1
    return math.log(max(highest, 1 / lowest)) / (4 if is_pair else 2), done


@lean_kernel
def double_loop_step(
    tables: Array, source: Array, w: Wiring, first: int, last: int, step: int, outer: bool, even: bool, work: Array
) -> tuple[float, int]:
    """`kernels.double_loop_step` for regions of one size. Returns the largest change and the number of regions done.

    Every marginal is relative to that of all spins up. `work` has rows of four states: the first is the product of the
    marginals to the powers c_p > 0, and each member's marginal follows.
    """
    states = 1 << w.size[first]
    highest = lowest = 1.0
    done = 0
    for r in range(first, last) if step > 0 else range(last - 1, first - 1, -1):
        begin, end, inner_counting = np.uint64(w.starts[r]), np.uint64(w.starts[r + 1]), w.counting[r]
        if outer and inner_counting >= 0:
            done += 1
            continue
        target, total = work[:4], 0
        target[0] = target[1] = target[2] = target[3] = 1.0
        for member in range(begin, end):
            weight, row = w.weight[member], 4 * np.int64(member - begin) + 4
            if weight > 0 or (outer and member + 1 == end):
                up = _marginal(source, w, member, _UP, _UP)
                for state in range(1, states):
                    work[row + state] = _marginal(source, w, member, _spin(state, 0), _spin(state, 1)) / up
                if even:  # flipping every spin changes nothing
                    work[row + states - 1], work[row + 2] = 1.0, work[row + 1]
                if weight > 0:
                    for state in range(1, states):
                        target[state] *= _power(work[row + state], weight)
                    total += weight
        least, most = min(target[1], target[2], target[3]), max(target[1], target[2], target[3])
        if not (least > _SMALLEST**2 and most < _LARGEST**2):
            break
        inner_row = 4 * np.int64(end - begin)  # an inner region is its own last member
        for state in range(1, states):
            common = _root(target[state], total)
            shift = common / work[inner_row + state] if outer else 1.0
            share = _root(shift, total / -inner_counting) if outer else 1.0
            for member in range(begin, end):
                if w.weight[member] > 0 or (outer and member + 1 == end):
                    if outer:
                        factor = shift if member + 1 == end else share
                    else:
                        factor = common / work[4 * np.int64(member - begin) + 4 + state]
                    highest, lowest = max(highest, factor), min(lowest, factor)
                    _scale_state(tables, w, member, _spin(state, 0), _spin(state, 1), factor)
        done += 1
    return math.log(max(highest, 1 / lowest)) / 2, done


@lean_kernel
def normalise(tables: Array, start: int, stop: int, length: int) -> float:
    """Scale each table of `length` entries from `start` to `stop` to sum 1; returns the least entry, or 0 for NaN."""
    smallest = 1.0
    for table in range(start, stop, length):
        total = 0.0
        for entry in range(np.uint64(table), np.uint64(table + length)):
            total += tables[entry]
        scale = 1 / total
        for entry in range(np.uint64(table), np.uint64(table + length)):
            tables[entry] *= scale
            smallest = min(smallest, tables[entry])
        if not 0 < scale < np.inf:
            return 0.0
    return smallest
