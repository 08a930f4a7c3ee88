"""Is a solution a local minimum of the free energy?

The Hessian in correlation space is H = sum_r c_r C_r^-1, with C_r the covariance of a belief. Let R be the same sum
with positive weights. The *margin* is the lowest eigenvalue of H relative to R: about 1 at infinite temperature, and
zero at an instability. It is found from the Jacobian in the fields, so no covariance is ever inverted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.waves import as_fraction, zone_grid
from cvmtc.numeric.periodic.equations import Equations, Parity, State
from cvmtc.numeric.periodic.linear import Krylov, arnoldi, solver_for
from cvmtc.numeric.periodic.observables import Observables
from cvmtc.numeric.periodic.system import System
from cvmtc.regions.graph import TooLargeError

MARGINAL = 1e-10
"""A margin smaller than this in size is rounding error, and no instability."""
MAX_BLOCH_SLOTS = 1500
_SHIFT = 0.002  # the eigenvalues computed are 1 / (margin + shift), finite at the instability


def margin(state: State, parity: Parity) -> float:
    """The margin against perturbations that keep the state's spatial symmetry."""
    if not len(state.equations.sectors[parity].slots):
        return np.inf
    if state.equations.is_dense:
        return float(_margins(np.linalg.eigvals(_resolvent(state, parity)[0])).min())
    return _krylov_margin(state, parity)


def _margins(eigenvalues: Array) -> Array:
    values = eigenvalues.real
    visible = abs(values) > 1e-9 * abs(values).max()
    return np.asarray(np.where(visible, 1 / np.where(visible, values, 1) - _SHIFT, np.inf))


def _resolvent(state: State, parity: Parity, phases: Array | None = None) -> tuple[Array, Array]:
    """R (H + shift R)^-1, and the change of theta for a unit drive on each orbit."""
    sector = state.equations.sectors[parity]
    jacobian, metric = state.jacobian(parity, _SHIFT, phases), state.equations.metric[sector.slots, None]
    drives = 1 * (sector.orbit[:, None] == np.arange(len(sector.orbits)))
    if phases is None:
        changes = solver_for(jacobian)(drives)
        return sector.collect(metric * changes).astype(float), changes
    try:
        changes = np.linalg.solve(jacobian, drives * phases[sector.slots, None])
    except np.linalg.LinAlgError:
        changes = np.linalg.lstsq(jacobian, drives * phases[sector.slots, None])[0]
    return sector.collect(metric * phases[sector.slots, None].conj() * changes), changes


def _krylov_margin(state: State, parity: Parity) -> float:
    """Arnoldi's form of the Lanczos iteration, with GMRES for each step: roughly, then exactly if the margin is small."""
    sector = state.equations.sectors[parity]
    solver, metric = Krylov(state.jacobian(parity, _SHIFT)), state.equations.metric[sector.slots]
    vector = np.random.default_rng(0).uniform(0.5, 1.5, len(sector.orbits))
    vector *= 0.1 ** (state.equations.layout.order[sector.orbits] - 1) + 1e-4

    def dominant(start: Array, tolerance: float) -> tuple[float, Array]:
        def apply(drive: Array) -> Array:
            return sector.collect(metric * solver(drive[sector.orbit], tolerance / 3))

        for basis, projected in arnoldi(apply, start, 60):
            values, vectors = np.linalg.eig(projected[:-1])
            best = abs(values).argmax()
            if projected[-1, -1] * abs(vectors[-1, best]) < tolerance * abs(values[best]):
                return 1 / values[best].real - _SHIFT, vectors[:, best].real @ basis
        raise NoAnswerError("not-converged", "the search for the softest mode did not converge")

    value, vector = dominant(vector, 1e-2)
    return dominant(vector, 1e-8)[0] if abs(value) < _SHIFT else value


@dataclass(frozen=True, eq=False)
class Mode:
    """The softest perturbation found."""

    margin: float
    parity: Parity
    k: Array | None = None
    """In units of the reciprocal vectors of the state's cell."""


class Probe:
    """Tests the solutions of some equations against perturbations with the lower symmetry of `target`."""

    def __init__(self, equations: Equations, target: Equations) -> None:
        self.target = target
        self._index = None if target is equations else equations.layout.embed(target.layout)

    def _lift(self, state: State) -> State:
        if self._index is None:
            return state
        return State(self.target, np.zeros(len(self.target.spins)), state.theta[self._index], state.parity)

    def softest(self, state: State, near: Mode | None = None) -> Mode:
        parity: Parity = "odd" if state.parity == "even" else "all"
        return Mode(margin(self._lift(state), parity), parity)


class ZoneProbe(Probe):
    """Tests them against every wave in the Brillouin zone."""

    def __init__(self, system: System, equations: Equations) -> None:
        group = equations.layout.kinds.group
        target = system.equations(group.translations(), MAX_BLOCH_SLOTS)
        if not target.is_dense:
            raise TooLargeError(
                f"the cluster {system.cluster} is too large for a search over wavevectors: it has {target.size:,} "
                f"fields in a cell, and the limit is {MAX_BLOCH_SLOTS:,}. Choose a smaller cluster"
            )
        super().__init__(equations, target)
        self._grid = zone_grid(system.lattice, group)
        self._offsets = target.layout.offset @ np.linalg.inv(group.cell.matrix)

    def _dispersion(self, state: State, parity: Parity) -> Callable[[Array], float]:
        def at(k: Array) -> float:
            resolvent, _ = _resolvent(state, parity, np.exp(2j * np.pi * self._offsets @ k))
            return float(_margins(np.linalg.eigvals(resolvent)).min())

        return at

    def softest(self, state: State, near: Mode | None = None) -> Mode:
        """The softest mode of the zone; with `near`, the mode at that one's wavevector."""
        state = self._lift(state)
        if near is not None and near.k is not None:
            return Mode(self._dispersion(state, near.parity)(near.k), near.parity, near.k)
        parities: tuple[Parity, ...] = ("odd", "even") if state.parity == "even" else ("all",)
        modes = [self._search(state, parity) for parity in parities if len(self.target.sectors[parity].slots)]
        return min(modes, key=lambda mode: mode.margin)

    def _search(self, state: State, parity: Parity) -> Mode:
        dispersion = self._dispersion(state, parity)
        values = np.array([dispersion(k) for k in self._grid])
        first = int(np.flatnonzero(values <= values.min() + 1e-13)[0])
        best = Mode(float(values[first]), parity, self._grid[first])
        if not -0.05 < best.margin < 0.15 * np.ptp(values) or np.ptp(values) < MARGINAL:
            return best  # no dip between the grid's points can change the verdict
        dim = self._grid.shape[1]
        for start in self._grid[np.argsort(values, kind="stable")[:3]]:
            simplex = start + np.vstack([np.zeros(dim), 0.03 * np.eye(dim) + 0.004])
            options = {"initial_simplex": simplex, "xatol": 1e-7 if best.margin < 1e-7 else 1e-3, "fatol": np.inf}
            found = minimize(dispersion, start, method="Nelder-Mead", options=options)
            if found.fun < best.margin - 1e-12:
                best = Mode(float(found.fun), parity, _tidy(found.x, dispersion))
        return best

    def amplitudes(self, state: State, mode: Mode) -> Array:
        """The complex change of magnetization on each site of the cell; zero if the mode moves only correlations."""
        assert mode.k is not None
        state = self._lift(state)
        resolvent, changes = _resolvent(state, mode.parity, np.exp(2j * np.pi * self._offsets @ mode.k))
        values, vectors = np.linalg.eig(resolvent)
        change = np.zeros(self.target.size, complex)
        change[self.target.sectors[mode.parity].slots] = changes @ vectors[:, _margins(values).argmin()]
        amplitudes = Observables(state).amplitudes(change / abs(change).max(), mode.k)
        largest = amplitudes[abs(amplitudes).argmax()]
        return np.asarray(amplitudes / largest if abs(largest) > 1e-9 else 0 * amplitudes)


def _tidy(k: Array, dispersion: Callable[[Array], float]) -> Array:
    """Round each component to a simple fraction where that costs no margin."""
    lowest = dispersion(k)
    for axis in range(len(k)):
        if fraction := as_fraction(k[axis : axis + 1], 12, 1e-3):
            rounded = k.copy()
            rounded[axis] = fraction[0][0] / fraction[1]
            if dispersion(rounded) <= lowest + 1e-13:
                k = rounded
    return k
