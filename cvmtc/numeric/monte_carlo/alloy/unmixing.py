"""The top of a miscibility gap, from the distribution of the composition in a small sample.

Each lane holds another composition and measures the field that it takes. The integral of those fields is ln P(m), the
whole free energy curve (umbrella integration: Kaestner and Thiel, J. Chem. Phys. 123, 144104 (2005)). Two phases
coexist in the field that gives the two peaks of P equal weights (Borgs and Kotecky, Phys. Rev. Lett. 68, 1734 (1992)),
and the mean of each peak is the composition of its phase, with exponentially small corrections.

Close to the critical point the peaks of a small sample overlap. That point is in the Ising class, so it is located by
the universal value of Binder's ratio, and the boundary is continued to it with the universal exponent.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, minimize_scalar
from scipy.special import entr, softmax

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.alloy.ensemble import Box, Ensemble
from cvmtc.numeric.monte_carlo.integration import BLOCKS
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.sizes import Noisy
from cvmtc.numeric.monte_carlo.universality import ISING

MOST_RUNS = 8
"""The most profiles that are measured in one sample."""
_SWEEPS_PER_AREA = {2: 8, 3: 20}
"""A run measures for this many sweeps times the square of the side."""
_SETTLING = 0.4
"""The sweeps that are discarded, as a share of those that are measured."""
_PUREST = 0.98
"""The magnetizations of the lanes reach to plus and minus this."""
_GRID = np.linspace(-0.999, 0.999, 1000)
"""The magnetizations at which P is evaluated."""
_FIELD_TOLERANCE = 1e-4
"""The field of equal weights is found to this share of the range that is searched."""
_SEPARATED = 1 / 8
"""The peaks are apart where Binder's ratio exceeds 1 by only this share of its critical excess."""
_TRUSTED = 0.5
"""A run is carried to other temperatures within this many times L^(-1/nu) of its own."""
_LONGEST_STEP = 0.15
"""From one run to the next, beta changes by at most this share."""
_CONTINUATION_ERROR = 0.15
"""This share of the stretch over which the boundary is continued to the critical point joins the error."""


class Peaks(NamedTuple):
    """P(m) in the field of equal weights."""

    field: float
    binder: float
    low: float
    high: float
    """The mean magnetizations of the two halves."""


@dataclass(frozen=True)
class Gap:
    """The point at which the alloy enters a miscibility gap."""

    beta: Noisy
    field: float
    """The reduced field of the coexistence."""
    other_m: float
    """The magnetization of the phase that appears."""
    is_critical: bool
    """Whether the alloy is at the top of the gap, as far as the simulation can tell."""


@dataclass(frozen=True)
class Unmixed:
    """What one sample gave: the gap, if it was located, and the work."""

    gap: Gap | None
    work: float


class _Profile:
    """ln P(m) at one beta and, to first order, at those near it. Row 0 is from all blocks; others leave one out."""

    def __init__(self, box: Box, beta: float, rng: np.random.Generator) -> None:
        self.box, self.beta = box, beta
        targets = np.linspace(-_PUREST, _PUREST, LANES)
        ensemble = Ensemble(box, rng, targets)
        ensemble.cool(np.full(LANES, beta), round(_SETTLING * _sweeps(box) / 2))
        ensemble.settle(round(_SETTLING * _sweeps(box) / 2))
        averages = ensemble.measure(_sweeps(box))
        ms = averages.magnetization.mean(axis=0)
        excess_fields = CubicSpline(ms, _jackknife(averages.field) - np.arctanh(ms), axis=1)
        ideal_entropy = entr((1 + _GRID) / 2) + entr((1 - _GRID) / 2)
        self._log_p = box.sites * (ideal_entropy - excess_fields.antiderivative()(_GRID))
        self._energies = box.sites * CubicSpline(ms, _jackknife(averages.energy), axis=1)(_GRID)

    def peaks(self, beta: float, row: int = 0) -> Peaks:
        """The peaks of P(m) at a beta near the profile's own."""
        log_p = self._log_p[row] - (beta - self.beta) * self._energies[row]

        def weights(field: float) -> Array:
            return np.asarray(softmax(log_p + self.box.sites * field * _GRID))

        def minus_variance(field: float) -> float:
            p = weights(field)
            return float((p @ _GRID) ** 2 - p @ _GRID**2)

        # At equal weights the variance is largest. The slopes of ln P include a field that is close to that.
        start = min(-np.gradient(log_p, _GRID)[::4] / self.box.sites, key=minus_variance)
        reach = 4 / self.box.sites
        options = {"xatol": _FIELD_TOLERANCE * reach}
        field = minimize_scalar(minus_variance, bounds=(start - reach, start + reach), options=options).x
        p = weights(field)
        deviations = _GRID - p @ _GRID
        low, high = (np.average(_GRID[half], weights=p[half]) for half in (deviations < 0, deviations >= 0))
        return Peaks(float(field), float(p @ deviations**4 / (p @ deviations**2) ** 2), float(low), float(high))


def _jackknife(blocks: Array) -> Array:
    """The mean of all the blocks, followed by the means that leave out each block in turn."""
    total = blocks.sum(axis=0)
    return np.array([total / BLOCKS, *((total - block) / (BLOCKS - 1) for block in blocks)])


def _sweeps(box: Box) -> int:
    return round(_SWEEPS_PER_AREA[box.piece.rank] * box.side**2)


def run_seconds(box: Box) -> float:
    """The nominal work of one profile."""
    return (1 + _SETTLING) * _sweeps(box) * box.sweep_seconds


class _Search:
    """Profiles of one box, at whichever temperatures are needed."""

    def __init__(self, box: Box, beta: float, rng: np.random.Generator) -> None:
        self.box, self.rng = box, rng
        self.profiles = [_Profile(box, beta, rng)]

    def zero_of(self, rising: Callable[[Peaks], float]) -> tuple[Noisy, Peaks] | None:
        """The beta at which a function that rises with beta is zero, and the peaks there."""
        trusted = _TRUSTED * self.box.side ** (-1 / ISING[self.box.piece.rank].nu)
        while True:
            profile = self.profiles[-1]
            beta = self._root(profile, rising, 0)
            if abs(beta / profile.beta - 1) <= trusted:
                roots = [beta, *(self._root(profile, rising, row) for row in range(1, 1 + BLOCKS))]
                return Noisy.of_jackknife(np.array(roots)), profile.peaks(beta)
            if len(self.profiles) == MOST_RUNS:
                return None
            self.profiles.append(_Profile(self.box, beta, self.rng))

    def _root(self, profile: _Profile, rising: Callable[[Peaks], float], row: int) -> float:
        """The zero according to one profile; the end of its range if the zero lies beyond that."""

        def value(beta: float) -> float:
            return rising(profile.peaks(beta, row))

        is_too_cold = value(profile.beta) > 0
        end = profile.beta * (1 - _LONGEST_STEP if is_too_cold else 1 + _LONGEST_STEP)
        if (value(end) > 0) == is_too_cold:
            return end
        return float(brentq(value, profile.beta, end, rtol=_LONGEST_STEP**6))


def binodal(box: Box, m: float, beta: float, rng: np.random.Generator) -> Unmixed:
    """Where the alloy with the magnetization m enters the gap, starting from a guess of that beta."""
    search = _Search(box, beta, rng)
    gap = _gap(search, m)
    return Unmixed(gap, len(search.profiles) * run_seconds(box))


def _gap(search: _Search, m: float) -> Gap | None:
    """The alloy's edge of the gap: from the peaks if they are apart there, and else continued from the top."""
    rank = search.box.piece.rank
    critical_ratio = ISING[rank].binder
    separated_ratio = 1 + _SEPARATED * (critical_ratio - 1)
    if not (found := search.zero_of(lambda peaks: separated_ratio - peaks.binder)):
        return None
    apart, wide = found
    if not wide.low < m < wide.high:
        is_high = m >= wide.high
        if not (found := search.zero_of(lambda peaks: peaks.high - m if is_high else m - peaks.low)):
            return None
        beta, peaks = found
        return Gap(beta, peaks.field, peaks.low if is_high else peaks.high, is_critical=False)
    if not (found := search.zero_of(lambda peaks: critical_ratio - peaks.binder)):
        return None
    return _continued(m, *found, apart, wide, ISING[rank].beta)


def _continued(m: float, critical: Noisy, top: Peaks, apart: Noisy, wide: Peaks, exponent: float) -> Gap:
    """The edge of the gap between its top and a beta at which it is wide.

    There the width is a power of the distance from the top, and the middle is linear in it.
    """

    def middle(share: float) -> float:
        return ((1 - share) * (top.low + top.high) + share * (wide.low + wide.high)) / 2

    def outside(share: float) -> float:
        return float(abs(m - middle(share)) - share**exponent * (wide.high - wide.low) / 2)

    share = float(brentq(outside, 0, 1))
    stretch = share * (apart.value - critical.value)
    error = math.hypot((1 - share) * critical.error, share * apart.error, _CONTINUATION_ERROR * stretch)
    field = (1 - share) * top.field + share * wide.field
    is_critical = abs(m - middle(0)) < 2 / LANES
    return Gap(Noisy(critical.value + stretch, error), field, m if is_critical else 2 * middle(share) - m, is_critical)
