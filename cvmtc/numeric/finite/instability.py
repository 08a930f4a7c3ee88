"""The first beta at which a finite model's paramagnet loses stability.

The paramagnet is followed from infinite temperature in steps of beta, until the lowest eigenvalue of its Hessian turns
negative. Brent's method then finds the zero. This is the paper's condition det K = 0 (section IV), for any graph.
"""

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

# Solving the paramagnet at one temperature.
_NEAR_ZERO = 1e-4
"""An eigenvalue closer to zero than this is needed to all its digits. Elsewhere a rough value will do."""
_FINE = 1e-12
"""The tolerance of the iteration where the eigenvalue is near zero."""
_ROUGH = 1e-6
"""The tolerance of the iteration where the eigenvalue is far from zero."""
_MAX_SWEEPS = 5000
"""A start from nearby solutions that needs more sweeps than this has lost the branch."""
_MAX_EXTRAPOLATION = 10
"""Two solutions are extrapolated by at most this many times their distance, since their slope has rounding error."""

# Rounding error in the eigenvalue.
_ROUNDING = 1e-15
"""The rounding error of the eigenvalue at a `SoftMode.stiffness` of 1. It grows in proportion to the stiffness."""
_SIGNIFICANT = 100
"""The sign of an eigenvalue is certain if it is this many rounding errors from zero."""
_STIFFEST = 2e10
"""Beyond this stiffness, rounding hides the lowest eigenvalue."""

# The steps in beta.
_GROWTH = 1.2
"""A step in beta is at most this many times the last one, plus the share `_LEAST_GROWTH` of beta."""
_LEAST_GROWTH = 0.01
"""The fraction of beta by which a step may always grow, so that steps recover from being tiny."""
_LEAST_MARGIN = 1e-6
"""An eigenvalue smaller than this is not extrapolated to choose a step."""
_MAX_FAILURES = 3
"""This many steps that do not converge are retried shorter."""
_OTHER_BRANCH = 0.2
"""If a correlation changes by more than this in one step, the solution may have left the branch."""
_SHORTEST_STEP = 1e-3
"""The branch has ended if even a step of this fraction of beta changes a correlation by `_OTHER_BRANCH`."""
_LAST_STEP = 0.02
"""The beta at which the Hessian turns too stiff to test is approached to within this fraction."""
_BETA_TOLERANCE = 1e-11
"""The relative accuracy of beta_c."""

# When to conclude that there is no instability.
_SATURATED = 3.0
"""Once beta |J| is this large on every bond, further cooling changes the beliefs by under one per cent."""
_RECEDED = 1e-3
"""An eigenvalue that has doubled since its minimum, and is above this, is taken never to reach zero."""


@dataclass(frozen=True, eq=False)
class Instability:
    """Where the paramagnet turns unstable, and towards what."""

    beta: float
    """The beta of the instability; infinite if there is none."""
    amplitudes: Array | None = None
    """(sites,): the change of each magnetization in the unstable mode."""
    stable_to: float = math.inf
    """If there is no instability, the largest beta at which that was checked."""
    accuracy: float = 0.0
    """The relative error of beta that rounding may cause."""


@dataclass(frozen=True, eq=False)
class _Point:
    """The paramagnet at one temperature."""

    beta: float
    logs: Array
    moments: Array
    mode: SoftMode

    @property
    def rounding(self) -> float:
        """The rounding error of the lowest eigenvalue."""
        return _ROUNDING * self.mode.stiffness


class _Paramagnet:
    """Solutions along the branch, each started from the two nearest of the last few."""

    def __init__(self, network: Network) -> None:
        self.network, self.hessian = network, Hessian(network, odd=True)
        self.recent: deque[_Point] = deque(maxlen=4)
        self.failures = 0

    def _predict(self, beta: float) -> Beliefs:
        """A start at beta, on the line through the two nearest solutions. That keeps sum_r c_r theta_r = beta J."""
        points = sorted(self.recent, key=lambda point: abs(point.beta - beta))
        if len(points) < 2:
            return Beliefs(self.network, self.network.minus_energy(beta), even=True)
        a, b = points[:2]
        if abs(beta - a.beta) > _MAX_EXTRAPOLATION * abs(b.beta - a.beta):
            return Beliefs(self.network, a.logs * (beta / a.beta), even=True)
        return Beliefs(self.network, a.logs + (beta - a.beta) / (b.beta - a.beta) * (b.logs - a.logs), even=True)

    def at(self, beta: float) -> _Point:
        """The solution at beta: rough, unless its eigenvalue is near zero."""
        progress.report(f"testing the paramagnet: T = {1 / beta if beta else math.inf:.9g}")
        is_fine = bool(self.recent) and abs(self.recent[-1].mode.eigenvalue) < _NEAR_ZERO
        point = self._solve(beta, partial(self._predict, beta), _FINE if is_fine else _ROUGH)
        if not is_fine and abs(point.mode.eigenvalue) < _NEAR_ZERO:
            return self._solve(beta, lambda: Beliefs(self.network, point.logs.copy(), even=True), _FINE)
        return point

    def step_from(self, last: _Point, step: float) -> tuple[_Point | None, float]:
        """The next point on the branch, and the step in beta that reached it, which is shortened as needed.

        The point is None if the Hessian is too stiff to go on.
        """
        while True:
            try:
                point = self.at(last.beta + step)
            except NoAnswerError:
                self.failures += 1
                if self.failures > _MAX_FAILURES:
                    raise
                step /= 4
                continue
            if abs(point.moments - last.moments).max() > _OTHER_BRANCH:
                step /= 3
                if step < _SHORTEST_STEP * last.beta:
                    raise NoAnswerError("breakdown", f"the paramagnetic solution ends near beta = {last.beta:.3g}")
            elif point.mode.stiffness > _STIFFEST:
                if step < _LAST_STEP * last.beta or last.mode.stiffness > _STIFFEST / 10:
                    return None, step
                step /= 3
            else:
                self.recent.append(point)
                return point, step

    def _solve(self, beta: float, start: Callable[[], Beliefs], tolerance: float) -> _Point:
        """The paramagnet at beta, iterated from `start()`, with its softest mode."""
        with progress.silence():
            outcome = converge(start, tolerance, _MAX_SWEEPS, ACCELERATED)
        if outcome.status != "ok":
            raise NoAnswerError(outcome.status, f"the paramagnetic solution was lost at beta = {beta:.5g}")
        _, moments = outcome.beliefs.summary()
        guess = self.recent[-1].mode if self.recent else None
        return _Point(beta, outcome.beliefs.logs(), moments, softest_mode(self.hessian, moments, guess))


def first_instability(network: Network) -> Instability:
    """Cool the paramagnet until it turns unstable, or until every bond is saturated. The model has no odd terms."""
    terms = [(sites, abs(values)) for sites, values in network.regions.terms if values.any()]
    if not terms or network.regions.is_convex:
        return Instability(math.inf)
    spins = network.regions.model.spins
    local_fields = sum(np.bincount(sites.ravel(), np.repeat(J, sites.shape[1]), spins) for sites, J in terms)
    local_field = float(np.max(local_fields))
    strengths = np.concatenate([J[J > 0] for _, J in terms])
    weakest = strengths.min()

    paramagnet = _Paramagnet(network)
    last = stable = paramagnet.at(0.0)
    paramagnet.recent.append(last)
    step = 0.5 / local_field  # half way to where mean field could begin to order
    lowest = math.inf
    while last.beta * weakest < 2 * _SATURATED:
        point, step = paramagnet.step_from(last, step)
        if point is None:
            break
        eigenvalue = point.mode.eigenvalue
        uncertain = _SIGNIFICANT * point.rounding
        if eigenvalue < -uncertain:
            return _locate(paramagnet, stable, point)
        if eigenvalue > uncertain:
            stable = point
        before, now = (last.beta, last.mode.eigenvalue), (point.beta, eigenvalue)
        longest = _GROWTH * step + _LEAST_GROWTH * point.beta
        step = min(cooling_step(before, now, local_field, max(_LEAST_MARGIN, uncertain)), longest)
        lowest = min(lowest, eigenvalue)
        last = point

    is_saturated = last.beta * weakest >= _SATURATED
    is_mostly_cold = last.beta * float(np.median(strengths)) > _SATURATED / 2
    has_receded = is_mostly_cold and last.mode.eigenvalue > max(2 * lowest, _RECEDED)
    if not (is_saturated or has_receded):
        raise NoAnswerError(
            "not-converged",
            f"the paramagnet is stable down to T = {1 / last.beta:.4g}; below that, the strongest bonds are too "
            "rigid for the stability to be computed",
        )
    return Instability(math.inf, stable_to=last.beta)


def _locate(paramagnet: _Paramagnet, stable: _Point, unstable: _Point) -> Instability:
    """The zero of the eigenvalue between a stable point and an unstable one."""
    values = {point.beta: point.mode.eigenvalue for point in (stable, unstable)}

    def eigenvalue(beta: float) -> float:
        if beta not in values:
            point = paramagnet.at(beta)
            paramagnet.recent.append(point)
            values[beta] = point.mode.eigenvalue
        return values[beta]

    beta = root_between(eigenvalue, stable.beta, unstable.beta, _BETA_TOLERANCE)
    latest = min(paramagnet.recent, key=lambda point: abs(point.beta - beta))
    slope = (stable.mode.eigenvalue - unstable.mode.eigenvalue) / (unstable.beta - stable.beta)
    amplitudes = site_amplitudes(paramagnet.hessian, latest.moments, latest.mode)
    return Instability(beta, amplitudes, accuracy=10 * latest.rounding / (slope * beta))
