"""The first beta at which a finite model's paramagnet loses stability."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.cooling import cooling_step
from cvmtc.numeric.failures import root_between
from cvmtc.numeric.finite.beliefs import Beliefs
from cvmtc.numeric.finite.hessian import Hessian
from cvmtc.numeric.finite.iteration import ACCELERATED, converge
from cvmtc.numeric.finite.network import Network
from cvmtc.numeric.finite.stability import SoftMode, site_amplitudes, softest_mode

_STIFFEST = 2e10
"""Beyond this, rounding errors in the inverse covariances hide the lowest eigenvalue."""
_JUMP = 0.2
"""A correlation that changes by more than this in one step may have jumped to another branch."""
_SOFT, _ROUGH, _FINE = 1e-4, 1e-6, 1e-12
"""Only the digits of an eigenvalue below the first matter, so the paramagnet is solved to one of the other two."""
_MAX_SWEEPS = 5000
_ROUNDING, _SIGNIFICANT = 1e-15, 100
"""The eigenvalue's rounding error for a stiffness of 1, and how many of those make its sign certain."""
_LEAST_MARGIN = 1e-6
"""A smaller eigenvalue is not extrapolated to choose a step."""
_SHORTEST_STEP, _LAST_STEP = 1e-3, 0.02
"""As fractions of beta: where following a jump is given up, and where approaching the stiffest point is."""
_GROWTH, _LEAST_GROWTH = 1.2, 0.01
"""A step is at most the first times the last one, plus the second times beta."""
_RECEDED = 1e-3
"""An eigenvalue that has doubled since its minimum, and is above this, will not come back."""
_BETA_TOLERANCE = 1e-11
_SATURATED = 3.0
"""Once beta |J| is this large on every bond, further cooling changes the beliefs by under one per cent."""


@dataclass(frozen=True, eq=False)
class Instability:
    beta: float
    """Infinite if there is none."""
    amplitudes: Array | None = None
    stable_to: float = math.inf
    """With no instability: how far in beta that was checked."""
    accuracy: float = 0.0
    """The relative error of beta that rounding may cause."""


@dataclass(frozen=True, eq=False)
class _Point:
    beta: float
    logs: Array
    moments: Array
    mode: SoftMode

    @property
    def noise(self) -> float:
        return _ROUNDING * self.mode.stiffness


class _Paramagnet:
    """Solutions along the branch, each started from the two nearest of the last few."""

    def __init__(self, network: Network) -> None:
        self.network, self.hessian = network, Hessian(network, odd=True)
        self.recent: deque[_Point] = deque(maxlen=4)

    def _predict(self, beta: float) -> Beliefs:
        """Any affine mix of solutions keeps sum_r c_r theta_r = beta J."""
        points = sorted(self.recent, key=lambda point: abs(point.beta - beta))
        if len(points) < 2:
            return Beliefs(self.network, self.network.minus_energy(beta), even=True)
        a, b = points[:2]
        if abs(beta - a.beta) > 10 * abs(b.beta - a.beta):  # the slope would be mostly rounding error
            return Beliefs(self.network, a.logs * (beta / a.beta), even=True)
        return Beliefs(self.network, a.logs + (beta - a.beta) / (b.beta - a.beta) * (b.logs - a.logs), even=True)

    def at(self, beta: float) -> _Point:
        progress.report(f"testing the paramagnet: T = {1 / beta if beta else math.inf:.9g}")
        exact = bool(self.recent) and abs(self.recent[-1].mode.eigenvalue) < _SOFT
        point = self._solve(beta, partial(self._predict, beta), _FINE if exact else _ROUGH)
        if not exact and abs(point.mode.eigenvalue) < _SOFT:
            return self._solve(beta, lambda: Beliefs(self.network, point.logs.copy(), even=True), _FINE)
        return point

    def _solve(self, beta: float, start: Callable[[], Beliefs], tolerance: float) -> _Point:
        with progress.silence():
            outcome = converge(start, tolerance, _MAX_SWEEPS, ACCELERATED)
        if outcome.status != "ok":
            raise NoAnswerError(outcome.status, f"the paramagnetic solution was lost at beta = {beta:.5g}")
        moments, guess = outcome.beliefs.summary()[1], self.recent[-1].mode if self.recent else None
        return _Point(beta, outcome.beliefs.logs(), moments, softest_mode(self.hessian, moments, guess))


def first_instability(network: Network) -> Instability:
    """The model must have no odd terms."""
    terms = [(sites, abs(values)) for sites, values in network.regions.terms if values.any()]
    if not terms or network.regions.is_convex:
        return Instability(math.inf)
    spins = network.regions.model.spins
    local_field = float(np.max(sum(np.bincount(s.ravel(), np.repeat(J, s.shape[1]), spins) for s, J in terms)))
    strengths = np.concatenate([J[J > 0] for _, J in terms])
    weakest = strengths.min()
    paramagnet = _Paramagnet(network)
    last = stable = paramagnet.at(0.0)
    paramagnet.recent.append(last)
    step, failures, lowest = 0.5 / local_field, 0, math.inf
    while last.beta * weakest < 2 * _SATURATED:
        try:
            point = paramagnet.at(last.beta + step)
        except NoAnswerError:
            if (failures := failures + 1) > 3:
                raise
            step /= 4
            continue
        if abs(point.moments - last.moments).max() > _JUMP:
            if (step := step / 3) < _SHORTEST_STEP * last.beta:
                raise NoAnswerError("breakdown", f"the paramagnetic solution ends near beta = {last.beta:.3g}")
            continue
        if point.mode.stiffness > _STIFFEST:
            if step < _LAST_STEP * last.beta or last.mode.stiffness > _STIFFEST / 10:
                break
            step /= 3
            continue
        paramagnet.recent.append(point)
        if point.mode.eigenvalue < -_SIGNIFICANT * point.noise:
            return _locate(paramagnet, stable, point)
        before, now = (last.beta, last.mode.eigenvalue), (point.beta, point.mode.eigenvalue)
        longest = _GROWTH * step + _LEAST_GROWTH * point.beta
        step = min(cooling_step(before, now, local_field, max(_LEAST_MARGIN, _SIGNIFICANT * point.noise)), longest)
        last, lowest = point, min(lowest, point.mode.eigenvalue)
        stable = point if point.mode.eigenvalue > _SIGNIFICANT * point.noise else stable
    receding = (
        last.mode.eigenvalue > max(2 * lowest, _RECEDED) and last.beta * float(np.median(strengths)) > _SATURATED / 2
    )
    if last.beta * weakest < _SATURATED and not receding:
        raise NoAnswerError(
            "not-converged",
            f"the paramagnet is stable down to T = {1 / last.beta:.4g}; below that, the strongest bonds are too "
            "rigid for the stability to be computed",
        )
    return Instability(math.inf, stable_to=last.beta)


def _locate(paramagnet: _Paramagnet, stable: _Point, unstable: _Point) -> Instability:
    values = {point.beta: point.mode.eigenvalue for point in (stable, unstable)}

    def eigenvalue(beta: float) -> float:
        if beta not in values:
            paramagnet.recent.append(point := paramagnet.at(beta))
            values[beta] = point.mode.eigenvalue
        return values[beta]

    beta = root_between(eigenvalue, stable.beta, unstable.beta, _BETA_TOLERANCE)
    latest = min(paramagnet.recent, key=lambda point: abs(point.beta - beta))
    slope = (stable.mode.eigenvalue - unstable.mode.eigenvalue) / (unstable.beta - stable.beta)
    amplitudes = site_amplitudes(paramagnet.hessian, latest.moments, latest.mode)
    return Instability(beta, amplitudes, accuracy=10 * latest.noise / (slope * beta))
