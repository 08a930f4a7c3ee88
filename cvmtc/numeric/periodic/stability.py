"""Whether a solution is a local minimum of the free energy.

The Hessian in the correlations is H = sum_r c_r C_r^-1, with C_r the covariance of a belief. Let R be the same sum with
positive weights. The *margin* is the lowest eigenvalue of H relative to R: about 1 at infinite temperature, and zero at
an instability. That zero is where the paper's stability determinant vanishes (Sec. IV), for any cluster.

The margin is found by shift and invert. The *resolvent* R (H + shift R)^-1 has the eigenvalues 1 / (margin + shift),
and applying it takes one solve with the Jacobian in the fields. So no covariance is ever inverted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric import work
from cvmtc.numeric.periodic.equations import Equations, Parity, State
from cvmtc.numeric.periodic.linear import SINGULAR, Krylov, arnoldi, solver_for
from cvmtc.numeric.ties import representative

MARGINAL = 1e-10
"""A margin smaller than this in size is rounding error, and no instability."""
DEGENERATE = 1e-7
"""Modes whose margins are this close are equally soft."""
_SHIFT = 0.002
"""The resolvent's shift. It keeps that finite at the instability, and is small, so the softest mode dominates there."""
_ERROR_PER_CONDITION = 1e-14
"""The rounding error of a margin, for a condition number of 1."""
_VISIBLE = 1e-9
"""An eigenvalue of the resolvent that is below this fraction of the largest is noise, of either sign."""

# Arnoldi's iteration, for equations without a matrix.
_ROUGH_ACCURACY = 1e-2
"""The relative accuracy of the softest mode that is enough to choose the next step in temperature."""
_FINE_ACCURACY = 1e-8
"""The relative accuracy of the softest mode that locates the instability. Its eigenvalue is more accurate still."""
_MAX_ARNOLDI = 60
"""The most steps of Arnoldi's iteration, each of which is a whole solve by GMRES."""
_DECAY = 0.1
"""The first vector falls by this factor with each further spin in a product, roughly as a soft mode does."""


def margin(state: State, parity: Parity, cautious: bool = True) -> float:
    """The margin against perturbations that keep the state's spatial symmetry."""
    if not len(state.equations.sectors[parity].slots):
        return np.inf
    if state.equations.is_dense:
        return dense_margin(state, parity, None, cautious)
    return _krylov_margin(state, parity)


def dense_margin(state: State, parity: Parity, phases: Array | None, cautious: bool) -> float:
    """The margin from all eigenvalues of the resolvent; with Bloch `phases`, against that wave.

    At low temperature the equations can be singular to rounding error, which must not pass for an instability. So a
    `cautious` margin, the kind that decides whether there is one, is 0 if it is negative by less than that error.
    """
    resolvent, _, condition = _resolvent(state, parity, phases)
    work.spend(work.units(calls=30, entries=resolvent.nbytes * 4, operations=resolvent.nbytes * len(resolvent)))
    value = float(_margins(np.linalg.eigvals(resolvent)).min())
    error = np.inf if condition > SINGULAR else _ERROR_PER_CONDITION * condition
    return 0.0 if cautious and -error < value < -MARGINAL else value


def dense_mode(state: State, parity: Parity, phases: Array) -> Array:
    """The change of each field in the softest wave."""
    resolvent, changes, _ = _resolvent(state, parity, phases)
    values, vectors = np.linalg.eig(resolvent)
    change = np.zeros(state.equations.size, complex)
    change[state.equations.sectors[parity].slots] = changes @ softest_vector(_margins(values), vectors)
    return np.asarray(change / abs(change).max())


def inverse_susceptibility(state: State, phases: Array) -> tuple[float, Array]:
    """The lowest inverse susceptibility of single spins to a wave, and the change of each field in that response.

    It passes zero with the margin, but is blind to modes that move only rare correlations.
    """
    layout = state.equations.layout
    drives = (layout.orbit[:, None] == np.flatnonzero(layout.site >= 0)) * phases[:, None]
    changes = solver_for(state.jacobian("all", 0.0, phases))(drives)
    values, vectors = np.linalg.eig((state.equations.metric[:, None] * drives.conj()).T @ changes)
    margins = _margins(values) + _SHIFT  # this Jacobian has no shift to take off
    change = changes @ softest_vector(margins, vectors)
    return float(margins.min()), change / abs(change).max()


def softest_vector(margins: Array, vectors: Array) -> Array:
    """The eigenvector of the lowest margin. If that is degenerate, one that does not depend on rounding error."""
    return representative(vectors[:, margins <= margins.min() + DEGENERATE])


def _margins(eigenvalues: Array) -> Array:
    """The margin of each eigenvalue of the resolvent; infinite for those that are noise."""
    values = eigenvalues.real
    visible = abs(values) > _VISIBLE * abs(values).max()
    return np.asarray(np.where(visible, 1 / np.where(visible, values, 1) - _SHIFT, np.inf))


def _resolvent(state: State, parity: Parity, phases: Array | None) -> tuple[Array, Array, float]:
    """R (H + shift R)^-1; the change of theta for a unit drive on each orbit; and that solve's condition number."""
    sector = state.equations.sectors[parity]
    metric = state.equations.metric[sector.slots, None]
    drives = 1 * (sector.orbit[:, None] == np.arange(len(sector.orbits)))
    if phases is None:
        solver = state.solver_for(parity, _SHIFT)
        changes = solver(drives)
        return sector.collect(metric * changes).astype(float), changes, solver.condition
    solver = solver_for(state.jacobian(parity, _SHIFT, phases))
    changes = solver(drives * phases[sector.slots, None])
    return sector.collect(metric * phases[sector.slots, None].conj() * changes), changes, solver.condition


def _krylov_margin(state: State, parity: Parity) -> float:
    """The margin from the resolvent's largest eigenvalue, by Arnoldi's iteration: roughly, then finely if small."""
    sector = state.equations.sectors[parity]
    solver, metric = Krylov(state.jacobian(parity, _SHIFT)), state.equations.metric[sector.slots]
    spins = state.equations.layout.order[sector.orbits]
    likely_size = _DECAY ** (spins - 1) + _DECAY**4
    vector = likely_size * np.random.default_rng(0).uniform(0.5, 1.5, len(spins))

    def dominant(start: Array, tolerance: float) -> tuple[float, Array]:
        """The margin and the vector of the largest eigenvalue."""

        def apply(drive: Array) -> Array:
            return sector.collect(metric * solver(drive[sector.orbit], tolerance / 3))

        for basis, projected in arnoldi(apply, start, _MAX_ARNOLDI):
            values, vectors = np.linalg.eig(projected[:-1])
            best = abs(values).argmax()
            residual = projected[-1, -1] * abs(vectors[-1, best])
            if residual < tolerance * abs(values[best]):
                return 1 / values[best].real - _SHIFT, vectors[:, best].real @ basis
        raise NoAnswerError("not-converged", "the search for the softest mode did not converge")

    value, vector = dominant(vector, _ROUGH_ACCURACY)
    return dominant(vector, _FINE_ACCURACY)[0] if abs(value) < _SHIFT else value


@dataclass(frozen=True, eq=False)
class Mode:
    """The softest perturbation of a state that a search found, with its margin."""

    margin: float
    parity: Parity
    k: Array | None = None
    """The wavevector, in units of the reciprocal vectors of the state's cell; None if no waves were searched."""
    is_susceptibility: bool = False
    """Whether `margin` is the `inverse_susceptibility` instead of an eigenvalue of the Hessian."""


class Probe:
    """Tests the solutions of some equations against perturbations with the lower symmetry of `target`."""

    def __init__(self, equations: Equations, target: Equations) -> None:
        self.target = target
        self._index = None if target is equations else equations.layout.embed(target.layout)

    def _lift(self, state: State) -> State:
        """The state with its fields on the slots of `target`. The drive is left at 0: the Jacobian does not need it."""
        if self._index is None:
            return state
        return State(self.target, np.zeros(len(self.target.in_field)), state.theta[self._index], state.parity)

    def softest(self, state: State, near: Mode | None = None) -> Mode:
        """The softest mode. `near` is one that is known to go unstable: its margin is then not rounded to zero."""
        parity: Parity = "odd" if state.parity == "even" else "all"
        return Mode(margin(self._lift(state), parity, cautious=near is None), parity)
