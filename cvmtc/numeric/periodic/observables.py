"""Thermodynamics of a solution, per site. The two responses come from the linearised equations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvmtc.arrays import TINY, Array
from cvmtc.numeric.periodic.arithmetic import Number
from cvmtc.numeric.periodic.equations import State


@dataclass(frozen=True, eq=False)
class _Distribution:
    """One region's belief. Sums are relative to its likeliest state, so that tiny excitations keep their digits."""

    probabilities: Array
    likeliest: int
    log_z: Number
    entropy: Number

    def mean(self, values: Array) -> Number:
        return values[self.likeliest] + self.probabilities @ (values - values[self.likeliest])

    def covariance(self, first: Array, second: Array) -> Number:
        a, b = first - first[self.likeliest], second - second[self.likeliest]
        return self.probabilities @ (a * b) - (self.probabilities @ a) * (self.probabilities @ b)


class Observables:
    def __init__(self, state: State) -> None:
        self.state, self.equations = state, state.equations
        self.layout = state.equations.layout
        arithmetic = self.equations.arithmetic
        self._regions = []
        for logs, marginaliser in zip(self._tables(state.theta), self.equations.marginalisers, strict=True):
            top = int(logs.argmax())
            gaps = logs - logs[top]
            weights = marginaliser.degeneracy * arithmetic.exp(gaps)
            excess = arithmetic.log1p(np.delete(weights, top).sum() + (weights[top] - 1))
            p = weights / weights.sum()
            self._regions.append(_Distribution(p, top, logs[top] + excess, excess - p @ gaps))

    def _tables(self, theta: Array) -> list[Array]:
        pairs = zip(self.equations.marginalisers, self.equations.blocks, strict=True)
        return [marginaliser.log_weights(theta[block.span]) for marginaliser, block in pairs]

    def _total(self, values: list[Number]) -> Number:
        return self.equations.weights @ np.array(values)

    @property
    def log_z(self) -> float:
        """-beta f = sum over regions of c_r ln z_r."""
        return float(self._total([region.log_z for region in self._regions]))

    @property
    def entropy(self) -> float:
        return float(self._total([region.entropy for region in self._regions]))

    def mean(self, operator: Array) -> float:
        """The mean of sum_q operator[q] s_q."""
        tables = self._tables(operator[self.layout.orbit])
        return float(self._total([region.mean(table) for region, table in zip(self._regions, tables, strict=True)]))

    def variance(self, operator: Array) -> tuple[Number, float]:
        """The derivative of that mean as the operator is added to the drive, and the condition number of the solve."""
        state = self.state
        parity = "odd" if state.parity == "even" and operator[self.layout.order % 2 == 1].any() else state.parity
        solver = state.solver if parity == state.parity else state.solver_for(parity)
        source = operator[self.layout.orbit]
        change = state.pad(solver(source[self.equations.sectors[parity].slots]), parity)
        tables = zip(self._regions, self._tables(source), self._tables(change), strict=True)
        return self._total([region.covariance(a, b) for region, a, b in tables]), solver.condition

    def _site_spins(self) -> list[tuple[int, int, Array]]:
        """For each orbit of sites: the orbit, a slot of it, and that slot's mean spin in each state of its region."""
        found = []
        for orbit in np.flatnonzero(self.layout.order == 1).tolist():
            slot = int(np.flatnonzero(self.layout.orbit == orbit)[-1])
            block = self.layout.block_of[slot]
            unit = self.equations.arithmetic.array(1 * (np.arange(self.equations.size) == slot))
            table = self.equations.marginalisers[block].log_weights(unit[self.equations.blocks[block].span])
            found.append((orbit, slot, table / int(self.layout.copies[slot])))
        return found

    @cached_property
    def magnetizations(self) -> Array:
        """On each site of the cell."""
        images = self.layout.kinds.group.site_permutations()
        values = np.zeros(images.shape[1])
        if self.state.parity == "all":
            for orbit, slot, spins in self._site_spins():
                values[images[:, self.layout.site[orbit]]] = float(
                    self._regions[self.layout.block_of[slot]].mean(spins)
                )
        return values

    def spin_changes(self, change: Array) -> dict[int, complex]:
        """How a change of the fields moves the mean spin in one slot of each orbit of sites."""
        tables, blocks = self._tables(change), self.layout.block_of
        return {
            slot: self._regions[blocks[slot]].covariance(spins, tables[blocks[slot]])
            for _, slot, spins in self._site_spins()
        }

    def entropy_bound(self) -> float:
        """No periodic state with these marginals has more entropy than this.

        The entropy per site is that of a site given all earlier ones, and so at most that given the earlier ones in a
        region. A mixture of ordered states, to which CVM can give a spurious entropy, breaks this bound.
        """
        kinds, cell = self.layout.kinds, self.layout.kinds.group.cell
        bound = np.full(len(self.magnetizations), np.log(2))
        order = list(self.layout.blocks)
        for index, sites, places in kinds.members():
            if kinds.all[index].region.basic:
                marginaliser = self.equations.marginalisers[order.index(index)]
                p = (self._regions[order.index(index)].probabilities / marginaliser.degeneracy).astype(float)
                p = np.maximum(p[marginaliser.entry], TINY).reshape(-1, 2, 1 << int(places[-1]))
                site = cell.site_index(sites[-1], kinds.group.per_cell)
                bound[site] = min(bound[site], -(p * np.log(p / p.sum(axis=1, keepdims=True))).sum())
        return float(bound.mean())
