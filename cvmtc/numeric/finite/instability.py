"""The first beta at which a finite model's paramagnet loses stability."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.cooling import cooling_step
from cvmtc.numeric.finite.beliefs import Beliefs
from cvmtc.numeric.finite.iteration import SOLVERS, converge
from cvmtc.numeric.finite.network import Network
from cvmtc.numeric.finite.stability import Hessian, SoftMode

_STIFFEST = 2e10
"""Beyond this, rounding errors in the inverse covariances hide the lowest eigenvalue."""
_JUMP = 0.2
"""A correlation that changes by more than this in one step may have jumped to another branch."""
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
        return 1e-15 * self.mode.stiffness


class _Paramagnet:
    """Solutions along the branch, each started from the two nearest of the last few."""

    def __init__(self, network: Network) -> None:
        self.network, self.hessian = network, Hessian(network)
        self.recent: deque[_Point] = deque(maxlen=4)

    def _predict(self, beta: float) -> Beliefs:
        """Any affine mix of solutions keeps sum_r c_r theta_r = beta J."""
        points = sorted(self.recent, key=lambda point: abs(point.beta - beta))
        if len(points) < 2:
            return Beliefs(self.network, beta * self.network.minus_energy, even=True)
        a, b = points[:2]
        if abs(beta - a.beta) > 10 * abs(b.beta - a.beta):  # the slope would be mostly rounding error
            return Beliefs(self.network, a.logs * (beta / a.beta), even=True)
        return Beliefs(self.network, a.logs + (beta - a.beta) / (b.beta - a.beta) * (b.logs - a.logs), even=True)

    def at(self, beta: float) -> _Point:
        progress.report(f"testing the paramagnet: T = {1 / max(beta, 1e-300):.9g}")
        exact = bool(self.recent) and abs(self.recent[-1].mode.eigenvalue) < 1e-4
        point = self._solve(beta, partial(self._predict, beta), 1e-12 if exact else 1e-6)
        if not exact and abs(point.mode.eigenvalue) < 1e-4:  # only here do the digits of the eigenvalue matter
            return self._solve(beta, lambda: Beliefs(self.network, point.logs.copy(), even=True), 1e-12)
        return point

    def _solve(self, beta: float, start: Callable[[], Beliefs], tolerance: float) -> _Point:
        with progress.silence():
            outcome = converge(start, tolerance, 5000, SOLVERS)
        if outcome.status != "ok":
            raise NoAnswerError(outcome.status, f"the paramagnetic solution was lost at beta = {beta:.5g}")
        moments, guess = outcome.beliefs.summary()[1], self.recent[-1].mode if self.recent else None
        return _Point(beta, outcome.beliefs.logs(), moments, self.hessian.softest(moments, guess))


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
            if (step := step / 3) < 1e-3 * last.beta:
                raise NoAnswerError("breakdown", f"the paramagnetic solution ends near beta = {last.beta:.3g}")
            continue
        if point.mode.stiffness > _STIFFEST:
            if step < 0.02 * last.beta or last.mode.stiffness > _STIFFEST / 10:
                break
            step /= 3
            continue
        paramagnet.recent.append(point)
        if point.mode.eigenvalue < -100 * point.noise:
            return _locate(paramagnet, stable, point)
        before, now = (last.beta, last.mode.eigenvalue), (point.beta, point.mode.eigenvalue)
        step = min(cooling_step(before, now, local_field, max(1e-6, 100 * point.noise)), 1.2 * step + 0.01 * point.beta)
        last, lowest = point, min(lowest, point.mode.eigenvalue)
        stable = point if point.mode.eigenvalue > 100 * point.noise else stable
    receding = last.mode.eigenvalue > max(2 * lowest, 1e-3) and last.beta * float(np.median(strengths)) > _SATURATED / 2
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

    beta = brentq(eigenvalue, stable.beta, unstable.beta, xtol=1e-11 * unstable.beta)
    latest = min(paramagnet.recent, key=lambda point: abs(point.beta - beta))
    slope = (stable.mode.eigenvalue - unstable.mode.eigenvalue) / (unstable.beta - stable.beta)
    amplitudes = paramagnet.hessian.site_amplitudes(latest.moments, latest.mode)
    return Instability(beta, amplitudes, accuracy=10 * latest.noise / (slope * beta))
