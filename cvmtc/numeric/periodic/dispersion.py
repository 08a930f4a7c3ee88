"""The margin of one state as a function of the wavevector, and the descent to its nearest minimum.

The margin comes from the Hermitian `hessian` while the covariances can be inverted. In a colder state it comes from the
Jacobian in the fields, which is several times slower and gives no gradient. A wavevector k is in units of the
reciprocal vectors of the state's cell.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from cvmtc.arrays import Array
from cvmtc.numeric import work
from cvmtc.numeric.periodic.equations import Parity, State
from cvmtc.numeric.periodic.hessian import Hessian
from cvmtc.numeric.periodic.observables import Observables
from cvmtc.numeric.periodic.stability import MARGINAL, dense_margin, dense_mode, inverse_susceptibility

# The rounding error of a margin.
_LEAST_NOISE = 1e-13
"""The least rounding error that is assumed for a margin, however well conditioned the covariances are."""
_HARMLESS_NOISE = MARGINAL / 100
"""A rounding error in the margin of up to this leaves beta_c its twelve digits."""
_TIE_IN_NOISE = 10
"""Margins that should be equal differ by less than this many rounding errors."""
_SIGN_IN_NOISE = 100
"""A margin within this many rounding errors of zero may have the wrong sign."""

# The descent.
_SKEW = 0.13
"""The axes of a descent are tilted by this much, so that no symmetry of the lattice keeps them."""
_OFF_CENTRE = (0.5, 0.3, 0.2)
"""A descent starts this many first steps along each axis, since the gradient vanishes at a symmetric point."""
_MAX_EVALUATIONS = 60
"""The most margins that a descent along the gradient computes."""
_LIKELY_EVALUATIONS = 25
"""The work of such a descent counts as this many margins, since its true length depends on rounding error."""


@dataclass(frozen=True)
class Descent:
    """The length of the first step of a descent in k, and the accuracy in k at which it stops."""

    first_step: float
    accuracy: float


def is_real_wave(k: Array) -> bool:
    """Whether k is the centre or a corner of the zone, where every Bloch factor is +1 or -1."""
    return not (2 * k % 1).any()


class Dispersion:
    """The margin of a state against waves of one parity. Call it with a wavevector."""

    def __init__(self, state: State, parity: Parity, offsets: Array, hessian: Hessian | None) -> None:
        """`state` has equations without point symmetry, and `offsets` is (slots, dim): the cell of each slot."""
        self.state, self.parity, self._offsets, self._hessian = state, parity, offsets, hessian
        self._noise = max(_LEAST_NOISE, hessian.noise) if hessian else _LEAST_NOISE
        self.tie = _TIE_IN_NOISE * self._noise
        """Margins this close are equal."""
        self.has_hessian = hessian is not None

    def _phases(self, k: Array) -> Array:
        """The Bloch factor of each slot."""
        angles = 2 * np.pi * self._offsets @ k
        return np.asarray(np.cos(angles) if is_real_wave(k) else np.exp(1j * angles))

    def __call__(self, k: Array) -> float:
        return self._hessian.margin(k) if self._hessian else self._from_jacobian(k, cautious=True)

    def on_grid(self, ks: Array) -> Array:
        """The margin at each row of `ks`."""
        return self._hessian.margins(ks) if self._hessian else np.array([self(k) for k in ks])

    def _from_jacobian(self, k: Array, cautious: bool) -> float:
        return dense_margin(self.state, self.parity, self._phases(k), cautious)

    def confirmed(self, k: Array, value: float, cautious: bool) -> float:
        """The margin `value` at k, or the margin computed again from the Jacobian if its sign is in doubt.

        `cautious` is as in `dense_margin`. Without a Hessian, `value` is a cautious margin.
        """
        is_in_doubt = self._noise > _HARMLESS_NOISE and abs(value) < _SIGN_IN_NOISE * self._noise
        if is_in_doubt and self.state.equations.is_dense:
            return self._from_jacobian(k, cautious)
        if self._hessian is None and not cautious:
            return self._from_jacobian(k, cautious)
        return value

    def descend(self, k: Array, descent: Descent) -> tuple[Array, float]:
        """The wavevector and the margin of the minimum nearest to k. A skewed start keeps it off symmetric saddles."""
        axes = descent.first_step * (np.eye(len(k)) + _SKEW)
        if self._hessian is None:
            return self._descend_by_simplex(k, axes, descent)
        return _descend_by_gradient(self._hessian, k, axes, descent)

    def _descend_by_simplex(self, k: Array, axes: Array, descent: Descent) -> tuple[Array, float]:
        """`descend` by Nelder and Mead's simplex method, which needs no gradient."""
        options = {"initial_simplex": np.vstack([k, k + axes]), "xatol": descent.accuracy, "fatol": np.inf}
        work.spend(_MAX_EVALUATIONS * work.units(calls=100, entries=10 * len(self.state.theta) ** 2))
        with work.uncounted():
            minimum = minimize(self, k, method="Nelder-Mead", options=options)
        return minimum.x, float(minimum.fun)

    def moment_changes(self, k: Array) -> dict[int, complex]:
        """How the softest wave moves the means of the functions of one spin, by slot, on a scale of about 1."""
        if self._hessian is None:
            return Observables(self.state).moment_changes(dense_mode(self.state, self.parity, self._phases(k)))
        layout, sector = self.state.equations.layout, self.state.equations.sectors[self.parity]
        moments = self._hessian.mode(k)
        changes = moments[sector.orbit] * self._phases(k)[sector.slots] / abs(moments).max()
        is_one_spin = layout.site[layout.orbit[sector.slots]] >= 0
        return dict(zip(sector.slots[is_one_spin].tolist(), changes[is_one_spin].tolist(), strict=True))


class SpinDispersion(Dispersion):
    """A `Dispersion` that gives the inverse susceptibility of single spins in place of the margin, with no Hessian."""

    def _from_jacobian(self, k: Array, cautious: bool) -> float:
        value, _ = inverse_susceptibility(self.state, self._phases(k))
        return value

    def moment_changes(self, k: Array) -> dict[int, complex]:
        _, change = inverse_susceptibility(self.state, self._phases(k))
        return Observables(self.state).moment_changes(change)


def _descend_by_gradient(hessian: Hessian, k: Array, axes: Array, descent: Descent) -> tuple[Array, float]:
    """`Dispersion.descend` by L-BFGS, in the coordinates of the `axes` around k."""

    def margin_and_gradient(steps: Array) -> tuple[float, Array]:
        wave = hessian.wave(k + steps @ axes)
        return wave.margin, axes @ wave.gradient

    work.spend(_LIKELY_EVALUATIONS * (hessian.work + work.units(calls=80)))
    options = {
        "ftol": descent.accuracy**2,
        "gtol": descent.accuracy * descent.first_step / 100,
        "maxfun": _MAX_EVALUATIONS,
    }
    start = np.array(_OFF_CENTRE[: len(k)])
    minimum = minimize(margin_and_gradient, start, method="L-BFGS-B", jac=True, options=options)
    return k + minimum.x @ axes, float(minimum.fun)
