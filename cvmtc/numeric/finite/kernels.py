"""The 4M update and the double loop, compiled by numba, for inner regions of any size and any number of states.

All beliefs lie in one flat array, `tables`: as weights when `linear`, and else as their logarithms. `w` is the
`Wiring`. A kernel takes the inner regions from `first` up to `last`: forwards if `step` is 1, and backwards if it is
-1.
"""

from __future__ import annotations

import math

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.finite.wiring import Wiring
from cvmtc.numeric.jit import inline, kernel

_NEGLIGIBLE = -40
"""A term this far below the largest, as a logarithm, adds nothing to a sum of doubles."""
LAST_COLOUR = 62
"""The highest colour that `colour_runs` gives, since it keeps a set of colours as the bits of one integer."""


@inline
def _member(tables: Array, w: Wiring, member: int) -> tuple[Array, Array, Array]:
    """A member's table; the inner region's state in each of its states; and which are allowed, or empty if all are."""
    start, view = w.table[member], w.view_of[member]
    stop = start + w.length[view]
    return tables[start:stop], w.states[w.state_start[view] :], w.allowed[start:stop]


@inline
def _radices(w: Wiring, region: int) -> Array:
    """The number of states of each site of an inner region; empty for Ising spins."""
    return w.radices[w.radix_start[region] : w.radix_start[region] + w.size[region]] if len(w.radices) else w.radices


@inline
def _state_count(w: Wiring, region: int) -> int:
    if len(w.radices):
        return int(_radices(w, region).prod())
    return int(1 << w.size[region])


@inline
def _transform_fields(values: Array, radices: Array, inverse: bool) -> None:
    """In place: from a function of an inner region's state to its fields, or back if `inverse`.

    For Ising spins this is the Walsh-Hadamard transform. For more states, a function along each site is written as its
    mean and the deviations from that mean of all its states but the first.
    """
    if not len(radices):
        _walsh(values, 0, len(values))
        if not inverse:
            values *= 1 / len(values)
    stride = 1
    for radix in radices:
        for block in range(0, len(values), stride * radix):
            for first in range(block, block + stride):
                rest = 0.0
                for state in range(1, radix):
                    rest += values[first + state * stride]
                mean = values[first] if inverse else (values[first] + rest) / radix
                for state in range(1, radix):
                    values[first + state * stride] += mean if inverse else -mean
                values[first] = mean - rest if inverse else mean
        stride *= radix


@inline
def _sites_of_field(field: int, radices: Array) -> int:
    """The sites, as bits, on which the field with this index depends."""
    if not len(radices):
        return field
    subset = 0
    for place, radix in enumerate(radices):
        if field % radix > 0:
            subset |= 1 << place
        field //= radix
    return subset


@inline
def _walsh(values: Array, start: int, count: int) -> None:
    """The Walsh-Hadamard transform of `count` values from `start`, in place."""
    half = 1
    while half < count:
        for block in range(start, start + count, 2 * half):
            for i in range(block, block + half):
                values[i], values[i + half] = values[i] + values[i + half], values[i] - values[i + half]
        half *= 2


@inline
def _is_odd(subset: int) -> bool:
    """Whether a subset has an odd number of sites."""
    odd = False
    while subset:
        odd = not odd
        subset &= subset - 1  # drop the lowest bit
    return odd


@inline
def _log_marginal(member: tuple[Array, Array, Array], out: Array, scratch: Array, linear: bool) -> None:
    """Fill `out` with ln of a member's weights, summed over its sites outside the inner region: a side of Eq. (8)."""
    table, view, allowed = member
    out[:] = 0.0 if linear else -np.inf
    if linear:
        for s in range(len(table)):
            if not len(allowed) or allowed[s]:
                out[view[s]] += table[s]
        for t in range(len(out)):
            out[t] = math.log(out[t])
    else:
        scratch[: len(out)] = 0.0
        for s in range(len(table)):
            if not len(allowed) or allowed[s]:
                out[view[s]] = max(out[view[s]], table[s])
        for s in range(len(table)):
            gap = table[s] - out[view[s]]
            if gap > _NEGLIGIBLE and (not len(allowed) or allowed[s]):
                scratch[view[s]] += math.exp(gap)
        for t in range(len(out)):
            out[t] += math.log(scratch[t])
    if len(allowed):
        _fill_forbidden(out)


@inline
def _fill_forbidden(logs: Array) -> None:
    """Give the forbidden states the mean of the others. All members forbid the same ones, so they then agree there."""
    total, count = 0.0, 0
    for value in logs:
        if value != -np.inf:
            total, count = total + value, count + 1
    for t in range(len(logs)):
        if logs[t] == -np.inf:
            logs[t] = total / count


@inline
def _add_to_logs(member: tuple[Array, Array, Array], change: Array, linear: bool) -> None:
    """Add a function of the inner region's state to a member's log-belief. `change` is overwritten."""
    table, view, _ = member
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
    """Room for a function of the inner region's state for each member, and for two more."""
    need = 1
    for r in range(first, last):
        need = max(need, (w.starts[r + 1] - w.starts[r] + 2) * _state_count(w, r))
    return np.empty(need)


@kernel
def update(tables: Array, w: Wiring, first: int, last: int, step: int, rate: float, linear: bool, even: bool) -> float:
    """The 4M update of some inner regions; returns the largest undamped change of a field.

    For each product q that an inner region owns, let phi[p] be the field of q in member p's marginal. Every member's
    theta[p, q] moves by `rate` times (sum_p' c_p' phi[p']) - phi[p]. The c_p add up to 1, so this keeps Eq. (4), and it
    vanishes where the marginals agree. For plaquettes it has the fixed points of the paper's Eq. (14).
    """
    work = _workspace(w, first, last)
    residual = 0.0
    for r in range(first, last) if step > 0 else range(last - 1, first - 1, -1):
        count = _state_count(w, r)
        begin = w.starts[r]
        members = w.starts[r + 1] - begin
        target, scratch, radices = work[:count], work[count : 2 * count], _radices(w, r)
        target[:] = 0.0
        for m in range(members):
            p, phi = begin + m, work[(m + 2) * count : (m + 3) * count]
            _log_marginal(_member(tables, w, p), phi, scratch, linear)
            _transform_fields(phi, radices, False)
            for q in range(count):
                target[q] += w.weight[p] * phi[q]
        for m in range(members):
            p, phi = begin + m, work[(m + 2) * count : (m + 3) * count]
            for q in range(count):
                change = target[q] - phi[q]
                if not w.owned[w.owned_start[r] + _sites_of_field(q, radices)] or (even and _is_odd(q)):
                    change = 0.0
                residual = np.inf if math.isnan(change) else max(residual, abs(change))
                phi[q] = rate * change
            _transform_fields(phi, radices, True)
            _add_to_logs(_member(tables, w, p), phi, linear)
    return residual


@kernel
def double_loop_step(
    tables: Array, source: Array, w: Wiring, first: int, last: int, step: int, outer: bool, linear: bool, even: bool
) -> float:
    """A step of the double loop of Heskes, Albers and Kappen (UAI 2003); returns the largest change of a log-marginal.

    The entropies with negative counting numbers are replaced by their tangents, which leaves a convex problem. The
    inner step is block coordinate ascent on its dual: the members with c > 0 take their common marginal. The `outer`
    step then moves the tangent point of an inner region with c < 0 to that marginal. Marginals are read from `source`:
    the tables themselves for an inner step, and a copy for an outer one.
    """
    work = _workspace(w, first, last)
    largest = 0.0
    for r in range(first, last) if step > 0 else range(last - 1, first - 1, -1):
        count = _state_count(w, r)
        begin = w.starts[r]
        members = w.starts[r + 1] - begin
        inner_counting = w.counting[r]
        if outer and inner_counting >= 0:
            continue
        target, scratch = work[:count], work[count : 2 * count]
        target[:] = 0.0
        total = 0.0
        for m in range(members):
            p, logs = begin + m, work[(m + 2) * count : (m + 3) * count]
            if w.weight[p] > 0 or (outer and m == members - 1):
                _log_marginal(_member(source, w, p), logs, scratch, linear)
                if even:  # make the marginal exactly symmetric under flipping every spin
                    for t in range(count // 2):
                        logs[t] = logs[count - 1 - t]
                mean, weight = logs.sum() / count, max(w.weight[p], 0)
                for t in range(count):
                    logs[t] -= mean
                    target[t] += weight * logs[t]
                total += weight
        old = work[(members + 1) * count : (members + 2) * count]  # an inner region is its own last member
        for m in range(members):
            p, logs = begin + m, work[(m + 2) * count : (m + 3) * count]
            if w.weight[p] > 0 or (outer and m == members - 1):
                share = -inner_counting / total if outer and m != members - 1 else 1.0
                for t in range(count):
                    logs[t] = share * (target[t] / total - (old[t] if outer else logs[t]))
                    largest = np.inf if math.isnan(logs[t]) else max(largest, abs(logs[t]))
                _add_to_logs(_member(tables, w, p), logs, linear)
    return largest


@kernel
def forbid_unsupported(w: Wiring) -> bool:
    """Forbid in all members each state of an inner region that one forbids. Returns whether anything changed."""
    has_changed = False
    for r in range(len(w.size)):
        supporters = np.zeros(_state_count(w, r), np.int64)  # how many members in a row allow each state
        for rank, member in enumerate(range(w.starts[r], w.starts[r + 1])):
            _, view, allowed = _member(w.allowed, w, member)
            for s in range(len(allowed)):
                if allowed[s] and supporters[view[s]] == rank:
                    supporters[view[s]] += 1
        for member in range(w.starts[r], w.starts[r + 1]):
            _, view, allowed = _member(w.allowed, w, member)
            for s in range(len(allowed)):
                if allowed[s] and supporters[view[s]] < w.starts[r + 1] - w.starts[r]:
                    allowed[s], has_changed = False, True
    return has_changed


@kernel
def centre(logs: Array, start: int, stop: int, length: int) -> float:
    """Shift each table of `length` entries between `start` and `stop` to mean zero; returns the largest |entry|."""
    largest = 0.0
    for table in range(start, stop, length):
        total = 0.0
        for entry in range(np.uint64(table), np.uint64(table + length)):
            total += logs[entry]
        mean = total / length
        for entry in range(np.uint64(table), np.uint64(table + length)):
            logs[entry] -= mean
            largest = max(largest, abs(logs[entry]))
        if math.isnan(mean):
            largest = np.inf
    return largest


@kernel
def colour_runs(w: Wiring, bounds: Array, entries: int) -> Array:
    """Colour the runs of inner regions between `bounds`, greedily, so that two of one colour share no member.

    Runs with the colour `LAST_COLOUR` may share some.
    """
    used = np.zeros(entries // 2 + 1, np.int64)  # by the start of a table
    colours = np.zeros(len(bounds) - 1, np.int64)
    for run in range(len(colours)):
        tables = w.table[w.starts[bounds[run]] : w.starts[bounds[run + 1]]]
        taken = 0
        for table in tables:
            taken |= used[table >> 1]
        while colours[run] < LAST_COLOUR and taken >> colours[run] & 1:
            colours[run] += 1
        for table in tables:
            used[table >> 1] |= 1 << colours[run]
    return colours
