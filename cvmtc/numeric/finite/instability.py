"""The first beta at which a finite model's paramagnet loses stability."""

from __future__ import annotations

import math
from dataclasses import dataclass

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
    def __init__(self, network: Network) -> None:
        self.network, self.hessian = network, Hessian(network)

    def at(self, beta: float, near: _Point | None) -> _Point:
        network = self.network
        progress.report(f"testing the paramagnet: T = {1 / max(beta, 1e-300):.9g}")

        def start() -> Beliefs:
            logs = beta * network.minus_energy if near is None or not near.beta else near.logs * (beta / near.beta)
            return Beliefs(network, logs, even=True)

        with progress.silence():
            outcome = converge(start, 1e-12, 5000, SOLVERS)
        if outcome.status != "ok":
            raise NoAnswerError(outcome.status, f"the paramagnetic solution was lost at beta = {beta:.5g}")
        moments = outcome.beliefs.summary()[1]
        return _Point(beta, outcome.beliefs.logs(), moments, self.hessian.softest(moments, near.mode if near else None))


def first_instability(network: Network) -> Instability:
    """The model must have no odd terms."""
    terms = [(sites, abs(values)) for sites, values in network.regions.terms if values.any()]
    if not terms or network.regions.is_convex:
        return Instability(math.inf)
    spins = network.regions.model.spins
    local_field = np.max(sum(np.bincount(s.ravel(), np.repeat(J, s.shape[1]), spins) for s, J in terms))
    weakest = min(J[J > 0].min() for _, J in terms)
    paramagnet = _Paramagnet(network)
    last = stable = paramagnet.at(0.0, None)
    step, failures = 0.5 / local_field, 0
    while last.beta * weakest < 2 * _SATURATED:
        try:
            point = paramagnet.at(last.beta + step, last)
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
            if step < 0.02 * last.beta:
                break
            step /= 3
            continue
        if point.mode.eigenvalue < -100 * point.noise:
            return _locate(paramagnet, stable, point)
        before, now = (last.beta, last.mode.eigenvalue), (point.beta, point.mode.eigenvalue)
        step, last = cooling_step(before, now, local_field, 1e-3), point
        stable = point if point.mode.eigenvalue > 100 * point.noise else stable
    if last.beta * weakest < _SATURATED:
        raise NoAnswerError(
            "not-converged",
            f"the paramagnet is stable down to T = {1 / last.beta:.4g}; below that, the strongest bonds are too "
            "rigid for the stability to be computed",
        )
    return Instability(math.inf, stable_to=last.beta)


def _locate(paramagnet: _Paramagnet, stable: _Point, unstable: _Point) -> Instability:
    values = {point.beta: point.mode.eigenvalue for point in (stable, unstable)}
    latest = unstable

    def eigenvalue(beta: float) -> float:
        nonlocal latest
        if beta not in values:
            latest = paramagnet.at(beta, latest)
            values[beta] = latest.mode.eigenvalue
        return values[beta]

    beta = brentq(eigenvalue, stable.beta, unstable.beta, xtol=1e-11 * unstable.beta)
    latest = latest if abs(latest.beta - beta) < 1e-9 * beta else paramagnet.at(beta, latest)
    slope = (stable.mode.eigenvalue - unstable.mode.eigenvalue) / (unstable.beta - stable.beta)
    amplitudes = paramagnet.hessian.site_amplitudes(latest.moments, latest.mode)
    return Instability(beta, amplitudes, accuracy=10 * latest.noise / (slope * beta))
