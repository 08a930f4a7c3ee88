"""Thermodynamics of a solution, per site.

The free energy is the paper's F_R = -T sum_r c_r ln z_r (Sec. II). The entropy and every mean are the same weighted sum
over the regions' beliefs. The susceptibility and the specific heat come from linear response: one solve with the
Jacobian gives the change of the fields, and the beliefs' covariances turn that into the change of a mean.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cvmtc.arrays import TINY, Array
from cvmtc.lattices.connectivity import connected_dimension
from cvmtc.lattices.moments import site_moments
from cvmtc.numeric.periodic.arithmetic import Number
from cvmtc.numeric.periodic.equations import Parity, State

_FROZEN = 1e-4
"""A state is frozen if no region has more entropy than this."""


class Observables:
    """The thermodynamics of one solution.

    An `operator` is sum_q operator[q] s_q, given by its coefficient on each orbit. ln Z and the means leave out the
    constant part of the energy, which `Equations.offset` gives.
    """

    def __init__(self, state: State) -> None:
        self.state, self.equations = state, state.equations
        self.layout = state.equations.layout
        pairs = zip(self.equations.marginalisers, self.equations.blocks, strict=True)
        self._regions = [marginaliser.distribution(state.theta[block.span]) for marginaliser, block in pairs]

    def _tables(self, theta: Array) -> list[Array]:
        """For each region, sum_q theta[q] s_q in each of its states."""
        pairs = zip(self.equations.marginalisers, self.equations.blocks, strict=True)
        return [marginaliser.log_weights(theta[block.span]) for marginaliser, block in pairs]

    def _total(self, values: list[Number]) -> Number:
        """sum_r c_r values[r], per site."""
        return self.equations.weights @ np.array(values)

    @property
    def log_z(self) -> float:
        """-beta f = sum over regions of c_r ln z_r."""
        return float(self._total([region.log_z for region in self._regions]))

    @property
    def entropy(self) -> float:
        return float(self._total([region.entropy for region in self._regions]))

    def mean(self, operator: Array) -> float:
        """The mean of an operator."""
        tables = self._tables(operator[self.layout.orbit])
        return float(self._total([region.mean(table) for region, table in zip(self._regions, tables, strict=True)]))

    def variance(self, operator: Array) -> tuple[Number, float]:
        """The variance of an operator per site, and the condition number of the solve behind it.

        It is the derivative of the operator's mean as the operator is added to the drive.
        """
        state, source = self.state, operator[self.layout.orbit]
        parities: tuple[Parity, ...] = ("even", "odd") if state.parity == "even" else ("all",)
        change, condition = 0 * state.theta, 1.0
        for parity in parities:
            part = source[self.equations.sectors[parity].slots]
            if part.any():
                solver = state.solver if parity == state.parity else state.solver_for(parity)
                change = change + state.pad(solver(part), parity)
                condition = max(condition, solver.condition)
        return self.change(operator, change), 1.0 if self._is_frozen else condition

    @cached_property
    def _is_frozen(self) -> bool:
        """Whether every region is all but certain of its state, so that a large condition number does no harm.

        The equations are then ill conditioned only in the fields of rare states, on which no response depends. A
        chain is the exception: even in a field, it is close to its critical point at T = 0.
        """
        is_cold = all(region.entropy < _FROZEN for region in self._regions)
        return is_cold and connected_dimension(self.layout.lattice) > 1

    def change(self, operator: Array, theta: Array) -> Number:
        """The change of an operator's mean, to first order, as the fields change by `theta`."""
        tables = zip(self._regions, self._tables(operator[self.layout.orbit]), self._tables(theta), strict=True)
        return self._total([region.covariance(a, b) for region, a, b in tables])

    def _site_functions(self) -> list[tuple[int, int, Array]]:
        """The orbits of functions of one spin, each as (orbit, one of its slots, the function in each state there)."""
        functions = []
        for orbit in np.flatnonzero(self.layout.site >= 0).tolist():
            slot = int(np.flatnonzero(self.layout.orbit == orbit)[-1])
            block = self.layout.block_of[slot]
            unit = self.equations.arithmetic.array(1 * (np.arange(self.equations.size) == slot))
            table = self.equations.marginalisers[block].log_weights(unit[self.equations.blocks[block].span])
            functions.append((orbit, slot, table / int(self.layout.copies[slot])))
        return functions

    @cached_property
    def moments(self) -> Array:
        """(sites of the cell, basis functions): the mean of each basis function of each spin."""
        layout = self.layout
        images = layout.kinds.group.site_permutations()
        values = np.zeros((images.shape[1], site_moments(layout.lattice.spins).width))
        for orbit, slot, table in self._site_functions():
            if self.state.parity == "all" or layout.order[orbit] % 2 == 0:
                mean = self._regions[layout.block_of[slot]].mean(table)
                values[images[:, layout.site[orbit]], layout.order[orbit] - 1] = float(mean)
        return values

    @cached_property
    def magnetizations(self) -> Array:
        """<s> on each site of the cell."""
        return site_moments(self.layout.lattice.spins).magnetizations(self.moments)

    @property
    def mean_square(self) -> float:
        """<s^2>, averaged over the sites."""
        sites = site_moments(self.layout.lattice.spins)
        return float(sites.mean(sites.probabilities(self.moments), 2).mean())

    def moment_changes(self, change: Array) -> dict[int, complex]:
        """The change of the mean of each function of one spin as the fields change, by one slot of its orbit."""
        tables, blocks = self._tables(change), self.layout.block_of
        return {
            slot: self._regions[blocks[slot]].covariance(table, tables[blocks[slot]])
            for _, slot, table in self._site_functions()
        }

    def entropy_bound(self) -> float:
        """An upper bound on the entropy per site of any periodic state with these marginals.

        The entropy per site is that of a site given all earlier ones, and so at most that given the earlier ones in a
        region. A mixture of ordered states, to which CVM can give a spurious entropy, breaks this bound.
        """
        kinds, cell = self.layout.kinds, self.layout.kinds.group.cell
        bound = np.tile(np.log([spin.states for spin in self.layout.lattice.spins]), len(cell))
        block_of_kind = {kind: block for block, kind in enumerate(self.layout.blocks)}
        for index, sites, positions in kinds.members():
            kind = kinds.all[index]
            if kind.region.basic:
                last_site = cell.site_index(sites[-1], kinds.group.per_cell)
                entropy = self._conditional_entropy(block_of_kind[index], positions[-1])
                bound[last_site] = min(bound[last_site], entropy)
        return float(bound.mean())

    def _conditional_entropy(self, block: int, position: int) -> float:
        """The entropy of the spin at one position in a region, given all the region's other variables."""
        marginaliser, space = self.equations.marginalisers[block], self.equations.blocks[block].kind.space
        variable, stride = list(space.strides.items())[position]
        per_state = (self._regions[block].probabilities / marginaliser.degeneracy).astype(float)
        p = np.maximum(per_state[marginaliser.entry], TINY).reshape(-1, variable.states, stride)
        return float(-(p * np.log(p / p.sum(axis=1, keepdims=True))).sum())
