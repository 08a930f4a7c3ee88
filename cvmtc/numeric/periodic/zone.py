"""The softest wave of a state, anywhere in its Brillouin zone.

A frustrated lattice may order at any wavevector. So the margin is computed on a grid over the zone. If it may reach
zero between the grid's points, descents from the lowest points find its minimum, which is then rounded to a
commensurate wavevector if that is as soft. Of equally soft waves, the first on the grid is taken.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.moments import site_moments
from cvmtc.lattices.waves import K_ACCURACY, as_fraction, zone_grid
from cvmtc.numeric.periodic.dispersion import Descent, Dispersion, SpinDispersion, is_real_wave
from cvmtc.numeric.periodic.equations import MAX_DENSE_SLOTS, Equations, Parity, State
from cvmtc.numeric.periodic.hessian import Stencil
from cvmtc.numeric.periodic.stability import DEGENERATE, MARGINAL, Mode, Probe
from cvmtc.numeric.periodic.system import System
from cvmtc.numeric.ties import first_lowest, largest_entry, levels
from cvmtc.regions.graph import TooLargeError
from cvmtc.regions.periodic import SMALLER_CLUSTER

LONGEST_PERIOD = 12
"""A wavevector that fits no period of up to this many cells is incommensurate."""

# Which points of the grid are tested.
_MANY_SLOTS = 300
"""A supercell with more fields than this has a small zone and a large matrix: only its special points are tested."""
_QUICK_WORK = 1e8
"""Without the Hessian, the grid takes a second when its points times the cube of the number of fields reach this."""
_THINNED_PERIOD = 4
"""Where the grid would take longer than `_QUICK_WORK`, only waves that repeat after this many cells are tested."""
_SAMPLED_PERIOD = 6
"""A fine grid is first sampled at the waves that repeat after this many cells."""
_SAMPLED_DIP = 0.4
"""Between sampled waves the margin dips by less than this fraction of its range. If all are higher, it is stable."""

# When the lowest point of the grid is refined, and how.
_DEEPEST_DIP = 0.15
"""Between grid points the margin dips by less than this fraction of its range. If all are higher, it is stable."""
_LIKELY_DIP = 0.01
"""The fraction that a brief search assumes in place of `_DEEPEST_DIP`."""
_DEEPLY_UNSTABLE = -0.05
"""A margin below this on the grid is far past the instability, and need not be refined."""
_DESCENTS = 3
"""This many of the lowest points are refined, since the deepest valley may lie beside any of them."""
_ROUGH_DESCENT = Descent(first_step=0.03, accuracy=1e-3)
"""The descent from a point of the grid, which is accurate enough to compare the valleys."""
_FINE_DESCENT = Descent(first_step=0.003, accuracy=1e-7)
"""The descent within the deepest valley, to all the digits that the position of a minimum has in doubles."""
_NEARLY_CRITICAL = 1e-3
"""Below this margin an error in k becomes one in beta_c, so the fine descent follows."""

# What kind of mode it is.
_FLAT = 0.02
"""A margin that changes by less than this fraction across the zone belongs to a local mode."""
_NO_SPIN = 1e-9
"""A mode moves only correlations if it moves the spins by less than this, with its largest change scaled to 1."""


class ZoneProbe(Probe):
    """Tests the solutions of some equations against every wave in the zone."""

    def __init__(
        self, system: System, equations: Equations, around: Array | None = None, is_brief: bool = False
    ) -> None:
        """Raises `TooLargeError` if the equations without point symmetry are too large for a matrix.

        Args:
            around: test only the waves of the spins in the valley around this wavevector.
            is_brief: test a supercell only at the centre and the corners of its small zone, and ignore local modes.
        """
        group = equations.layout.kinds.group
        target = system.equations(group.translations(), MAX_DENSE_SLOTS)
        if not target.is_dense and (around is None or not system.lattice.is_ising):
            raise TooLargeError(
                f"the cluster {system.cluster} is too large for a search over wavevectors: {target.why_not_dense}. "
                + SMALLER_CLUSTER
            )
        super().__init__(equations, target)
        self._is_brief = is_brief
        self._is_one_valley = around is not None
        self._is_coarse = len(group.cell) > 1 and (is_brief or target.size > _MANY_SLOTS)
        """Whether the grid has only the special points, and no descent follows."""
        self._grid = zone_grid(system.lattice, group, self._is_coarse) if around is None else around[None]
        self._needs_hessian = system.is_rung and target.size > _MANY_SLOTS and not is_brief
        """Whether to give up when it is too cold for the Hessian, so that a smaller rung can answer."""
        self._may_thin_grid = is_brief or (system.is_rung and target.size**3 * len(self._grid) > _QUICK_WORK)
        """Whether to test only short periods when it is too cold for the Hessian."""
        self._offsets = target.layout.offset @ np.linalg.inv(group.cell.matrix)
        self._stencil = cache(lambda parity: Stencil(target, parity, self._offsets))

    def _dispersion(self, state: State, parity: Parity, is_susceptibility: bool = False) -> Dispersion:
        """The margin against k, of a state that is on the slots of `target` already."""
        if is_susceptibility:
            return SpinDispersion(state, parity, self._offsets, None)
        hessian = self._stencil(parity).hessian(state.theta)
        if hessian is None and self._needs_hessian:
            raise NoAnswerError("not-converged", "this cluster is too large to test against waves when so cold")
        return Dispersion(state, parity, self._offsets, hessian)

    def softest(self, state: State, near: Mode | None = None) -> Mode:
        """The softest mode of the zone. If a mode `near` is given, only its wavevector is tested."""
        state = self._lift(state)
        if near is not None and near.k is not None:
            dispersion = self._dispersion(state, near.parity, near.is_susceptibility)
            return replace(near, margin=dispersion.confirmed(near.k, dispersion(near.k), cautious=False))
        if self._is_brief and state.parity == "all":
            return self._softest_extended(state)
        modes = []
        for parity in self._parities(state):
            if len(self.target.sectors[parity].slots):
                dispersion = self._dispersion(state, parity)
                k, value = self._minimum(dispersion)
                modes.append(Mode(dispersion.confirmed(k, value, cautious=True), parity, k))
        return modes[first_lowest([mode.margin for mode in modes], MARGINAL)]

    def _parities(self, state: State) -> tuple[Parity, ...]:
        """The sectors to test. Odd waves order the spins, and even ones only the bonds or the spins' lengths."""
        if state.parity != "even":
            return ("all",)
        return ("odd",) if self._is_one_valley else ("odd", "even")

    def _softest_extended(self, state: State) -> Mode:
        """The softest mode that is not local.

        When cold, a cluster has unstable modes that move only its rarest states, and are the same at every k. The
        susceptibility of single spins is blind to those, so it takes over where the Hessian shows such a mode.
        """
        dispersion = self._dispersion(state, "all")
        spins = self._dispersion(state, "all", is_susceptibility=True)
        if dispersion.has_hessian:
            k, value = self._minimum(dispersion)
            value = dispersion.confirmed(k, value, cautious=True)
            if value > -MARGINAL:
                return Mode(value, "all", k)
            inverse_susceptibility = spins(k)
            if inverse_susceptibility < 0:
                return Mode(inverse_susceptibility, "all", k, is_susceptibility=True)
            if np.ptp(dispersion.on_grid(self._grid)) > _FLAT * abs(value):
                return Mode(value, "all", k)
        k, value = self._minimum(spins)
        return Mode(value, "all", k, is_susceptibility=True)

    def _minimum(self, dispersion: Dispersion) -> tuple[Array, float]:
        """The softest wavevector and its margin. It is refined off the grid only where that could change the sign."""
        grid = self._grid
        is_thinned = self._may_thin_grid and not dispersion.has_hessian and not self._is_one_valley
        if is_thinned:
            grid = grid[~(_THINNED_PERIOD * grid % 1).any(axis=1)]
        elif not self._is_one_valley and (stable := _clearly_stable(dispersion, grid)):
            return stable
        values = dispersion.on_grid(grid)
        first = first_lowest(values, dispersion.tie)
        best, lowest, spread = grid[first], float(values[first]), np.ptp(values)
        if self._is_coarse or is_thinned:
            return best, lowest
        dip = _LIKELY_DIP if self._is_brief else _DEEPEST_DIP
        may_reach_zero = spread > MARGINAL and _DEEPLY_UNSTABLE < lowest < dip * spread
        if may_reach_zero or self._is_one_valley:
            k, value = _deepest_valley(dispersion, grid, values)
            if value < lowest - dispersion.tie:
                return _rounded(k, dispersion), value
        return best, lowest

    def ties(self, state: State, mode: Mode) -> list[Mode]:
        """The given mode, followed by those at the centre and the corners of the zone that are as soft."""
        dispersion = self._dispersion(self._lift(state), mode.parity, mode.is_susceptibility)
        corners = (k for k in self._grid if is_real_wave(k) and (k != mode.k).any())
        return [mode, *(replace(mode, k=k) for k in corners if dispersion(k) < mode.margin + DEGENERATE)]

    def amplitudes(self, state: State, mode: Mode) -> Array:
        """(sites of the cell, basis functions): the complex change of each moment in a mode, the largest being 1.

        All are zero if the mode moves only correlations.
        """
        assert mode.k is not None
        layout, group = self.target.layout, self.target.layout.kinds.group
        amplitudes = np.zeros((len(group.cell) * group.per_cell, site_moments(layout.lattice.spins).width), complex)
        dispersion = self._dispersion(self._lift(state), mode.parity, mode.is_susceptibility)
        for slot, change in dispersion.moment_changes(mode.k).items():
            cell, orbit = layout.site_slots[slot][:-1], layout.orbit[slot]
            periods = (cell - group.cell.wrap(cell)) @ np.linalg.inv(group.cell.matrix)
            amplitudes[layout.site[orbit], layout.order[orbit] - 1] = change * np.exp(-2j * np.pi * periods @ mode.k)
        largest = largest_entry(amplitudes)
        return np.asarray(amplitudes / largest if abs(largest) > _NO_SPIN else 0 * amplitudes)


def _clearly_stable(dispersion: Dispersion, grid: Array) -> tuple[Array, float] | None:
    """The wavevector and margin of the lowest of a few sampled points, if too high for any wave to be unstable."""
    sample = grid[np.isclose(_SAMPLED_PERIOD * grid, np.rint(_SAMPLED_PERIOD * grid)).all(axis=1)]
    if 2 * len(sample) > len(grid):  # it would save too little
        return None
    values = dispersion.on_grid(sample)
    first = first_lowest(values, dispersion.tie)
    if values[first] > _SAMPLED_DIP * np.ptp(values) + MARGINAL:
        return sample[first], float(values[first])
    return None


def _deepest_valley(dispersion: Dispersion, grid: Array, values: Array) -> tuple[Array, float]:
    """The lowest minimum, with its margin, that descents from the lowest points of the grid reach."""
    lowest_first = np.argsort(levels(values, dispersion.tie), kind="stable")
    valleys = [dispersion.descend(k, _ROUGH_DESCENT) for k in grid[lowest_first[:_DESCENTS]]]
    k, value = valleys[first_lowest([depth for _, depth in valleys], dispersion.tie)]
    if abs(value) < _NEARLY_CRITICAL:
        return dispersion.descend(k, _FINE_DESCENT)
    return k, value


def _rounded(k: Array, dispersion: Dispersion) -> Array:
    """The wavevector with each component rounded to a simple fraction, where that does not raise the margin."""
    lowest = dispersion(k)
    for axis in range(len(k)):
        if fraction := as_fraction(k[axis : axis + 1], LONGEST_PERIOD, _ROUGH_DESCENT.accuracy):
            (numerator,), denominator = fraction
            rounded = k.copy()
            rounded[axis] = numerator / denominator
            if abs(rounded - k).max() < K_ACCURACY or dispersion(rounded) <= lowest + dispersion.tie:
                k = rounded
    return k
