"""The inner loops, compiled once by numba and cached.

All beliefs lie in one flat array: as weights when `linear`, which is fast, and else as their logarithms, which cannot
underflow. A *frame* is a region on which beliefs are compared, and its *members* are the regions with a non-zero
counting number that contain it, itself included.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.jit import inline, kernel


class Wiring(NamedTuple):
    offset: Array
    """Region r's table is entries `offset[r]:offset[r + 1]`; it is empty if c_r = 0."""
    counting: Array
    frame: Array
    """The region of each frame."""
    size: Array
    """Its number of sites."""
    starts: Array
    """Frame f's members are entries `starts[f]:starts[f + 1]` of `member` and `view_start`."""
    member: Array
    view_start: Array
    """Where in `views` the table from the member's states to the frame's begins. Regions of one shape share it."""
    views: Array
    owned_start: Array
    owned: Array
    """From `owned_start[f]`, whether frame f owns each of its subsets."""


@inline
def _walsh(values: Array, start: int, count: int) -> None:
    half = 1
    while half < count:
        for block in range(start, start + count, 2 * half):
            for i in range(block, block + half):
                values[i], values[i + half] = values[i] + values[i + half], values[i] - values[i + half]
        half *= 2


@inline
def _is_odd(subset: int) -> bool:
    odd = False
    while subset:
        odd, subset = not odd, subset & (subset - 1)
    return odd


@inline
def _log_marginal(table: Array, view: Array, out: Array, scratch: Array, linear: bool) -> None:
    out[:] = 0.0 if linear else -np.inf
    if linear:
        for s in range(len(table)):
            out[view[s]] += table[s]
        for t in range(len(out)):
            out[t] = math.log(out[t])
        return
    scratch[: len(out)] = 0.0
    for s in range(len(table)):
        out[view[s]] = max(out[view[s]], table[s])
    for s in range(len(table)):
        gap = table[s] - out[view[s]]
        if gap > -40:
            scratch[view[s]] += math.exp(gap)
    for t in range(len(out)):
        out[t] += math.log(scratch[t])


@inline
def _tilt(table: Array, view: Array, change: Array, linear: bool) -> None:
    """Add a function of the frame's state to a log-belief. `change` is overwritten."""
    if linear:
        for t in range(len(change)):
            change[t] = math.exp(change[t])
        for s in range(len(table)):
            table[s] *= change[view[s]]
    else:
        for s in range(len(table)):
            table[s] += change[view[s]]


@inline
def _workspace(w: Wiring, first: int, last: int) -> Array:
    need = 1
    for f in range(first, last):
        need = max(need, (w.starts[f + 1] - w.starts[f] + 2) << w.size[f])
    return np.empty(need)


@kernel
def update(tables: Array, w: Wiring, first: int, last: int, step: int, rate: float, linear: bool, even: bool) -> float:
    """The 4M update of a run of frames, forwards or backwards; returns the largest undamped change of a field.

    For each subset q that a frame owns, let phi[p] be the q-field of member p's marginal. Every member's theta[p, q]
    moves by `rate` times sum_p c_p phi[p] - phi[p]. Where the paper's matrix M is regular, this is M dU = w.
    """
    work = _workspace(w, first, last)
    residual = 0.0
    for f in range(first, last) if step > 0 else range(last - 1, first - 1, -1):
        count, begin, members = 1 << w.size[f], w.starts[f], w.starts[f + 1] - w.starts[f]
        target, scratch = work[:count], work[count : 2 * count]
        target[:] = 0.0
        for m in range(members):
            p, phi = w.member[begin + m], work[(m + 2) * count : (m + 3) * count]
            _log_marginal(
                tables[w.offset[p] : w.offset[p + 1]], w.views[w.view_start[begin + m] :], phi, scratch, linear
            )
            _walsh(phi, 0, count)
            for q in range(count):
                target[q] += w.counting[p] * phi[q]
        for m in range(members):
            p, phi = w.member[begin + m], work[(m + 2) * count : (m + 3) * count]
            for q in range(count):
                change = (target[q] - phi[q]) / count
                if not w.owned[w.owned_start[f] + q] or (even and _is_odd(q)):
                    change = 0.0
                residual = max(residual, abs(change)) if change == change else np.inf
                phi[q] = rate * change
            _walsh(phi, 0, count)
            _tilt(tables[w.offset[p] : w.offset[p + 1]], w.views[w.view_start[begin + m] :], phi, linear)
    return residual


@kernel
def update_simple(tables: Array, w: Wiring, first: int, last: int, step: int, rate: float) -> float:
    """`update` on weights, for frames of one or two sites that own only their full product: one logarithm a member."""
    phi = _workspace(w, first, last)
    sums = np.empty(4)
    offset, views = w.offset, w.views
    residual = 0.0
    for f in range(first, last) if step > 0 else range(last - 1, first - 1, -1):
        begin, members, pair = w.starts[f], w.starts[f + 1] - w.starts[f], w.size[f] == 2
        target = 0.0
        for m in range(members):
            p, view = w.member[begin + m], np.uint64(w.view_start[begin + m])
            start = np.uint64(offset[p])
            sums[0] = sums[1] = sums[2] = sums[3] = 0.0
            for s in range(np.uint64(offset[p + 1]) - start):
                sums[views[view + s]] += tables[start + s]
            if pair:
                phi[m] = 0.25 * math.log(sums[0] * sums[3] / (sums[1] * sums[2]))
            else:
                phi[m] = 0.5 * math.log(sums[0] / sums[1])
            target += w.counting[p] * phi[m]
        for m in range(members):
            p, view = w.member[begin + m], np.uint64(w.view_start[begin + m])
            start = np.uint64(offset[p])
            change = target - phi[m]
            residual = max(residual, abs(change)) if change == change else np.inf
            sums[0] = sums[3] = 1.0
            sums[1] = sums[2] = math.exp(-2 * rate * change)
            for s in range(np.uint64(offset[p + 1]) - start):
                tables[start + s] *= sums[views[view + s]]
    return residual


@kernel
def project(
    tables: Array, source: Array, w: Wiring, first: int, last: int, step: int, outer: bool, linear: bool, even: bool
) -> float:
    """A step of the double loop of Heskes, Albers and Kappen; returns the largest change of a log-marginal.

    The entropies with negative counting numbers are replaced by their tangents, which leaves a convex problem. The
    inner step is block coordinate ascent on its dual: the positive members take their common marginal. The `outer`
    step then moves the tangent point of a negative frame to that marginal. Marginals are read from `source`: the tables
    themselves for an inner step, and a copy for an outer one.
    """
    work = _workspace(w, first, last)
    largest = 0.0
    for f in range(first, last) if step > 0 else range(last - 1, first - 1, -1):
        count, begin, members = 1 << w.size[f], w.starts[f], w.starts[f + 1] - w.starts[f]
        own = w.counting[w.frame[f]]
        if outer and own >= 0:
            continue
        target, scratch = work[:count], work[count : 2 * count]
        target[:] = 0.0
        total = 0.0
        for m in range(members):
            p, logs = w.member[begin + m], work[(m + 2) * count : (m + 3) * count]
            if w.counting[p] > 0 or (outer and p == w.frame[f]):
                _log_marginal(
                    source[w.offset[p] : w.offset[p + 1]], w.views[w.view_start[begin + m] :], logs, scratch, linear
                )
                for t in range(count // 2 if even else 0):
                    logs[t] = logs[count - 1 - t]
                mean, weight = logs.sum() / count, max(w.counting[p], 0.0)
                for t in range(count):
                    logs[t] -= mean
                    target[t] += weight * logs[t]
                total += weight
        old = work[(members + 1) * count : (members + 2) * count]  # a frame is its own last member
        for m in range(members):
            p, logs = w.member[begin + m], work[(m + 2) * count : (m + 3) * count]
            if w.counting[p] > 0 or (outer and p == w.frame[f]):
                share = -own / total if outer and p != w.frame[f] else 1.0
                for t in range(count):
                    logs[t] = share * (target[t] / total - (old[t] if outer else logs[t]))
                    largest = max(largest, abs(logs[t])) if logs[t] == logs[t] else np.inf
                _tilt(tables[w.offset[p] : w.offset[p + 1]], w.views[w.view_start[begin + m] :], logs, linear)
    return largest


@kernel
def rescale(tables: Array, offset: Array) -> float:
    """Make the largest weight of each table 1; returns the smallest of all, or 0 if one is not a number."""
    smallest = 1.0
    for r in range(len(offset) - 1):
        start, stop = np.uint64(offset[r]), np.uint64(offset[r + 1])
        top = 0.0
        for s in range(start, stop):
            top = max(top, tables[s])
        scale = 1 / top
        for s in range(start, stop):
            tables[s] *= scale
            smallest = min(smallest, tables[s]) if tables[s] == tables[s] else 0.0
    return smallest


@kernel
def mark_owned(owned: Array, owned_start: Array, region: Array, mask: Array) -> None:
    """Clear the subsets of each subregion `mask` of `region`; -1 in `owned_start` means that it is no frame."""
    for i in range(len(region)):
        if owned_start[region[i]] >= 0:
            subset = mask[i]
            while subset:
                owned[owned_start[region[i]] + subset] = False
                subset = (subset - 1) & mask[i]


@kernel
def colour_runs(w: Wiring, bounds: Array) -> Array:
    """Colour runs of frames so that two of one colour share no member. Colour 63 is for those that fit no other."""
    used = np.zeros(len(w.counting), np.int64)
    colours = np.zeros(len(bounds) - 1, np.int64)
    for run in range(len(colours)):
        members = w.member[w.starts[bounds[run]] : w.starts[bounds[run + 1]]]
        taken = 0
        for p in members:
            taken |= used[p]
        while colours[run] < 63 and taken >> colours[run] & 1:
            colours[run] += 1
        for p in members:
            used[p] |= 1 << min(colours[run], 62)
    return colours
