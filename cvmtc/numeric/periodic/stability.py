"""Is a solution a local minimum of the free energy?

The Hessian in correlation space is H = sum_r c_r C_r^-1, with C_r the covariance of a belief. Let R be the same sum
with positive weights. The *margin* is the lowest eigenvalue of H relative to R: about 1 at infinite temperature, and
zero at an instability. It is found from the Jacobian in the fields, so no covariance is ever inverted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from scipy.optimize import minimize

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.waves import as_fraction, zone_grid
from cvmtc.numeric.periodic.equations import MAX_DENSE_SLOTS, Equations, Parity, State
from cvmtc.numeric.periodic.linear import SINGULAR, Krylov, arnoldi, solver_for
from cvmtc.numeric.periodic.observables import Observables
from cvmtc.numeric.periodic.system import System
from cvmtc.regions.graph import TooLargeError

MARGINAL = 1e-10
"""A margin smaller than this in size is rounding error, and no instability."""
_FINE_SLOTS = 300
"""A supercell with more fields than this has a small zone and a large matrix: only its special points are tested."""
_SHIFT = 0.002  # the eigenvalues computed are 1 / (margin + shift), finite at the instability


def margin(state: State, parity: Parity, cautious: bool = True) -> float:
    """The margin against perturbations that keep the state's spatial symmetry."""
    if not len(state.equations.sectors[parity].slots):
        return np.inf
    if state.equations.is_dense:
        return _dense_margin(state, parity, None, cautious)
    return _krylov_margin(state, parity)


def _dense_margin(state: State, parity: Parity, phases: Array | None, cautious: bool) -> float:
    """At low temperature the equations can be singular to rounding error, which must not pass for an instability.

    So a `cautious` margin, the kind that decides whether there is one, is 0 if it is within that error.
    """
    resolvent, _, condition = _resolvent(state, parity, phases)
    value = float(_margins(np.linalg.eigvals(resolvent)).min())
    doubt = np.inf if condition > SINGULAR else 1e-14 * condition
    return 0.0 if cautious and -doubt < value < -MARGINAL else value


def _margins(eigenvalues: Array) -> Array:
    values = eigenvalues.real
    visible = abs(values) > 1e-9 * abs(values).max()
    return np.asarray(np.where(visible, 1 / np.where(visible, values, 1) - _SHIFT, np.inf))


def _resolvent(state: State, parity: Parity, phases: Array | None) -> tuple[Array, Array, float]:
    """R (H + shift R)^-1, the change of theta for a unit drive on each orbit, and the condition number of that."""
    sector = state.equations.sectors[parity]
    solver, metric = solver_for(state.jacobian(parity, _SHIFT, phases)), state.equations.metric[sector.slots, None]
    drives = 1 * (sector.orbit[:, None] == np.arange(len(sector.orbits)))
    if phases is None:
        changes = solver(drives)
        return sector.collect(metric * changes).astype(float), changes, solver.condition
    changes = solver(drives * phases[sector.slots, None])
    return sector.collect(metric * phases[sector.slots, None].conj() * changes), changes, solver.condition


def _krylov_margin(state: State, parity: Parity) -> float:
    """Lanczos in Arnoldi's form, with GMRES for each step: roughly, then exactly if the margin is small."""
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
        return Mode(margin(self._lift(state), parity, cautious=near is None), parity)


class ZoneProbe(Probe):
    """Tests them against every wave in the Brillouin zone."""

    def __init__(self, system: System, equations: Equations) -> None:
        group = equations.layout.kinds.group
        target = system.equations(group.translations(), MAX_DENSE_SLOTS)
        if not target.is_dense:
            raise TooLargeError(
                f"the cluster {system.cluster} is too large for a search over wavevectors: it has {target.size:,} "
                f"fields in a cell, and the limit is {MAX_DENSE_SLOTS:,}. Choose a smaller cluster"
            )
        super().__init__(equations, target)
        self._coarse = len(group.cell) > 1 and target.size > _FINE_SLOTS
        self._grid = zone_grid(system.lattice, group, self._coarse)
        self._offsets = target.layout.offset @ np.linalg.inv(group.cell.matrix)

    def _dispersion(self, state: State, parity: Parity, cautious: bool = True) -> Callable[[Array], float]:
        return lambda k: _dense_margin(state, parity, np.exp(2j * np.pi * self._offsets @ k), cautious)

    def softest(self, state: State, near: Mode | None = None) -> Mode:
        """The softest mode of the zone; with `near`, the mode at that one's wavevector."""
        state = self._lift(state)
        if near is not None and near.k is not None:
            return Mode(self._dispersion(state, near.parity, cautious=False)(near.k), near.parity, near.k)
        parities: tuple[Parity, ...] = ("odd", "even") if state.parity == "even" else ("all",)
        modes = [self._search(state, parity) for parity in parities if len(self.target.sectors[parity].slots)]
        return min(modes, key=lambda mode: mode.margin)

    def _search(self, state: State, parity: Parity) -> Mode:
        dispersion = self._dispersion(state, parity)
        values = np.array([dispersion(k) for k in self._grid])
        first = int(np.flatnonzero(values <= values.min() + 1e-13)[0])
        best = Mode(float(values[first]), parity, self._grid[first])
        if self._coarse or not -0.05 < best.margin < 0.15 * np.ptp(values) or np.ptp(values) < MARGINAL:
            return best  # no dip between the grid's points can change the verdict
        k, value = min((_descend(dispersion, k, 0.03) for k in self._grid[np.argsort(values)[:3]]), key=itemgetter(1))
        if abs(value) < 1e-3:  # next to the instability, the error in k becomes one in beta
            k, value = _descend(dispersion, k, 0.003, accuracy=1e-7)
        return Mode(value, parity, _tidy(k, dispersion)) if value < best.margin - 1e-12 else best

    def amplitudes(self, state: State, mode: Mode) -> Array:
        """The complex change of magnetization on each site of the cell; zero if the mode moves only correlations."""
        assert mode.k is not None
        state = self._lift(state)
        resolvent, changes, _ = _resolvent(state, mode.parity, np.exp(2j * np.pi * self._offsets @ mode.k))
        values, vectors = np.linalg.eig(resolvent)
        change = np.zeros(self.target.size, complex)
        change[self.target.sectors[mode.parity].slots] = changes @ vectors[:, _margins(values).argmin()]
        amplitudes = Observables(state).amplitudes(change / abs(change).max(), mode.k)
        largest = amplitudes[abs(amplitudes).argmax()]
        return np.asarray(amplitudes / largest if abs(largest) > 1e-9 else 0 * amplitudes)


def _descend(
    dispersion: Callable[[Array], float], k: Array, step: float, accuracy: float = 1e-3
) -> tuple[Array, float]:
    """The nearest minimum. The first simplex is skewed, so that no symmetry holds it on a saddle."""
    simplex = k + step * np.vstack([np.zeros(len(k)), np.eye(len(k)) + 0.13])
    options = {"initial_simplex": simplex, "xatol": accuracy, "fatol": np.inf}
    found = minimize(dispersion, k, method="Nelder-Mead", options=options)
    return found.x, float(found.fun)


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
