"""The stationarity conditions of the CVM free energy, with the beliefs' fields as the unknowns.

In the paper, the belief of a region r is its Boltzmann factor times the maximal messages that enter it, Eq. (7), and a
message is the exponential of moment-matching fields (Definition 2). Adding up all that multiplies each product s_q,

    b_r = exp(sum_q theta[r, q] s_q) / z_r.

The theta are solved for, instead of the messages. They meet two conditions for each q, with sums over the regions that
hold q:

1. sum_r c_r theta[r, q] = g[q], where the drive g is the coefficient of s_q in -beta H. Each interaction is counted
   once, Eq. (2), and each message drops out, Eq. (4).
2. The beliefs are consistent, Eq. (8), which makes the free energy stationary, Eq. (6). Let phi[r, q] be the field on
   s_q in the marginal of b_r on the owner of q. Then phi[r, q] is the same for all r.

Since sum_r c_r = 1 by Eq. (3), the two conditions are one equation for each slot:

    residual[r, q] = phi[r, q] - g[q] - sum_p c_p (phi[p, q] - theta[p, q]) = 0.

Subtracting the residual from theta is the undamped 4M update. These unknowns are gauge-free for every set of clusters,
including those where the paper's fields are not.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.sparse.linalg import LinearOperator

from cvmtc.arrays import Array
from cvmtc.numeric import work
from cvmtc.numeric.periodic.arithmetic import DOUBLE, Arithmetic, Number
from cvmtc.numeric.periodic.beliefs import Belief, Marginaliser, Tabulated, Transformed
from cvmtc.numeric.periodic.cascade import Cascade
from cvmtc.numeric.periodic.linear import Solver, solver_for
from cvmtc.numeric.periodic.sectors import Eliminated, Sector
from cvmtc.numeric.periodic.stacks import Stacks
from cvmtc.regions.operators import Operator
from cvmtc.regions.orbits import Block, Layout

Parity = Literal["even", "odd", "all"]
"""Which products are varied. Spin-flip symmetric states have only even fields, and the two parities decouple there."""

# When the Jacobian is stored as a matrix. Otherwise it is only applied to vectors, in Krylov methods.
DENSE_SLOTS = 500
"""The most unknowns for which the Jacobian is stored. Up to this many, a matrix is quicker than Krylov steps."""
MAX_DENSE_SLOTS = 1500
"""The limit in place of `DENSE_SLOTS` where all regions are small, as on a supercell, so that tables are cheap."""
_SMALL_BLOCK = 100
"""A region with up to this many unknowns is small."""
_TABLE_ENTRIES = 20_000_000
"""The largest table of marginals that one kind of region may have, which bounds the memory."""

# When such a matrix is solved by block elimination, which is quicker than LU factorisation and less accurate.
_ELIMINATION_SLOTS = 120
"""Above this many unknowns it pays to eliminate region by region."""
_ELIMINATION_CONDITION = 1e7
"""The largest condition number at which elimination is accurate enough for a margin or a response."""
_NEWTON_CONDITION = 1e11
"""The largest condition number at which elimination serves for a step of Newton's method, which the next corrects."""

_CALLS_TO_SET_UP = 200
"""About this many calls of numpy set up a region, and a quarter as many each of its frames."""
_TANGENT_ACCURACY = 1e-3
"""The relative accuracy of a tangent. It only makes a prediction, which Newton's method corrects."""


class Equations:
    """The stationarity conditions of one approximation and one symmetry. A `State` adds the drive and the fields."""

    def __init__(self, layout: Layout, arithmetic: Arithmetic = DOUBLE, dense_slots: int = DENSE_SLOTS) -> None:
        """With more unknowns than `dense_slots` no matrix is stored; 0 asks for Krylov methods at any size."""
        self.layout, self.arithmetic = layout, arithmetic
        self.blocks = list(layout.blocks.values())
        self.size = len(layout.orbit)
        """The number of slots."""
        self._sector_entries: dict[Parity, Array] = {}
        work.spend(sum(_work_to_set_up(block) for block in self.blocks))
        if dense_slots and max(len(block.products) for block in self.blocks) <= _SMALL_BLOCK:
            dense_slots = MAX_DENSE_SLOTS
        self.why_not_dense = _why_not_dense(self.blocks, dense_slots) if arithmetic.is_double else None
        self.is_dense = self.why_not_dense is None
        """Whether the Jacobian is stored as a matrix."""
        with arithmetic.active():
            self.weights = arithmetic.array([block.weight for block in self.blocks])
            """For each block, the counting number c_r times the number of such regions per site."""
            share = self.weights[layout.block_of] * layout.copies.astype(self.weights.dtype)
            self.per_site = self.collect(share)
            """How many products of each orbit there are per site."""
            self.counting = share / self.per_site[layout.orbit]
            """For each slot, the sum of the counting numbers of its regions that hold one given product."""
            sizes = np.array([block.kind.size for block in self.blocks])
            self.metric = arithmetic.array(layout.copies / sizes[layout.block_of] / len(sizes))
            self.metric /= self.per_site[layout.orbit]
            """For each slot, a weight like `counting` but positive for every kind of region. It scales the margin."""
            self.noise = arithmetic.epsilon * self.collect(abs(self.counting)).max()
            """The rounding error of the residual, for fields of order 1."""
            self.minus_energy, self._energy_constant = self._lattice_sum([block.minus_energy for block in self.blocks])
            """The coefficient of each orbit in -H without the uniform field."""
            self.in_field, self._field_constant = self._lattice_sum([block.in_field for block in self.blocks])
            """The coefficient of each orbit in what the uniform field multiplies: sum s, for Ising spins."""
            self.bonds_per_site = float(self.per_site[(self.minus_energy != 0) & (layout.site < 0)].sum())

    def _lattice_sum(self, operators: list[Operator]) -> tuple[Array, float]:
        """sum_r c_r O_r, as in Eq. (2), from O_r on each block: the coefficient of each orbit, and a constant per site.

        Each coefficient is read as the decimal number that it prints as. The sum is taken of the differences from an
        orbit's first slot, so it has no rounding error where all regions agree.
        """
        pairs = list(zip(operators, self.blocks, strict=True))
        values = np.concatenate([operator.at(block.products) for operator, block in pairs])
        distinct, index = np.unique(values, return_inverse=True)
        by_slot = self.arithmetic.array([repr(value) for value in distinct.tolist()])[index]
        first = by_slot[self.layout.first]
        constant = sum(Fraction(operator.constant) * block.weight for operator, block in pairs if operator.constant)
        return first + self.collect(self.counting * (by_slot - first[self.layout.orbit])), float(constant)

    def offset(self, field: float) -> float:
        """The constant part of the energy per site, which no product carries."""
        return -self._energy_constant - field * self._field_constant

    @cached_property
    def marginalisers(self) -> list[Marginaliser]:
        """For each block, what turns its fields into a belief."""
        if self.is_dense:
            return list(self.tables)
        return [Transformed(block, self.layout.lattice.disorder) for block in self.blocks]

    @cached_property
    def tables(self) -> list[Tabulated]:
        """For each block, the tables that give its belief and its marginals. Dense equations use these."""
        return [Tabulated(block, self.layout.lattice.disorder, self.arithmetic) for block in self.blocks]

    @cached_property
    def marginalise(self) -> Stacks | Cascade:
        """The function from theta to phi, on all the slots."""
        return Stacks(self.blocks, self.tables) if self.is_dense else Cascade(self.blocks, self.marginalisers)

    def collect(self, values: Array) -> Array:
        """The sums of `values` over the slots of each orbit."""
        return self.sectors["all"].collect(values)

    def drive(self, beta: Number, field: float) -> Array:
        """g: the coefficient of each orbit in -beta H, in this uniform field."""
        return np.asarray((self.minus_energy + self.in_field * field) * beta)

    def beta_of(self, drive: Array) -> float:
        """The beta of a drive, read off the strongest interaction that no field changes."""
        orbit = abs(self.minus_energy * (self.in_field == 0)).argmax()
        return float(drive[orbit] / self.minus_energy[orbit])

    def field_of(self, drive: Array) -> float:
        """The uniform field of a drive."""
        orbit = abs(self.in_field).argmax()
        return float((drive[orbit] / self.beta_of(drive) - self.minus_energy[orbit]) / self.in_field[orbit])

    @cached_property
    def sectors(self) -> dict[Parity, Sector]:
        """The slots and the orbits of each parity."""

        def sector(chosen: Array) -> Sector:
            (slots,) = np.nonzero(chosen[self.layout.orbit])
            orbit = (np.cumsum(chosen) - 1)[self.layout.orbit[slots]]  # numbered within the sector
            return Sector(slots, np.flatnonzero(chosen), orbit, self.layout.block_of[slots])

        order = self.layout.order
        return {"even": sector(order % 2 == 0), "odd": sector(order % 2 == 1), "all": sector(order > 0)}

    def sector_entries(self, parity: Parity) -> Array:
        """The indices of a sector's entries among those of a block-diagonal matrix over all the slots."""
        if parity not in self._sector_entries:
            is_inside = np.isin(np.arange(self.size), self.sectors[parity].slots)
            rows, columns = self.sectors["all"].pairs
            self._sector_entries[parity] = np.flatnonzero(is_inside[rows] & is_inside[columns])
        return self._sector_entries[parity]

    def free(self, parity: Parity) -> State:
        """The solution at infinite temperature."""
        drive = 0 * self.in_field
        return State(self, drive, drive[self.layout.orbit], parity)

    def pinned(self, pins: Array) -> State:
        """The exact solution for free spins in the fields `pins`, of shape (sites of the cell, basis functions)."""
        drive, is_site = 0 * self.in_field, self.layout.site >= 0
        drive[is_site] += pins[self.layout.site[is_site], self.layout.order[is_site] - 1]
        return State(self, drive, drive[self.layout.orbit], "all")


def _work_to_set_up(block: Block) -> float:
    """The work of finding a region's slots and of tabulating its marginals."""
    return work.units(calls=_CALLS_TO_SET_UP, entries=block.kind.space.size) * (1 + len(block.frames) / 4)


def _why_not_dense(blocks: list[Block], most_slots: int) -> str | None:
    """The limit that keeps the Jacobian from being a matrix, in words; None if there is none."""
    if (slots := blocks[-1].span.stop) > most_slots:
        return f"it has {slots:,} fields in a cell, and the limit is {most_slots:,}"
    if (entries := max(map(_table_entries, blocks))) > _TABLE_ENTRIES:
        return f"the table of its marginals has {entries:,} entries, and the limit is {_TABLE_ENTRIES:,}"
    return None


def _table_entries(block: Block) -> int:
    """An estimate of the size of a block's `Tabulated.counts`."""
    rows = sum(block.kind.space.part(frame.mask).size for frame in block.frames)
    return max(rows, 1) * len(block.slot_of) // len(block.kind.stabiliser)


@dataclass(frozen=True, eq=False)
class State:
    """Trial fields theta at one drive. Only those of the `parity` are unknowns, and the others are 0.

    What is derived from them is computed on demand, once.
    """

    equations: Equations
    drive: Array
    theta: Array
    parity: Parity

    @cached_property
    def belief(self) -> Belief:
        return self.equations.marginalise(self.theta)

    @cached_property
    def residual(self) -> Array:
        """The residual of the stationarity conditions, defined at the top of this module, on the unknown slots."""
        equations = self.equations
        phi = self.belief.phi
        target = self.drive + equations.collect(equations.counting * (phi - self.theta))
        return np.asarray((phi - target[equations.layout.orbit])[equations.sectors[self.parity].slots])

    def _slope_entries(self, parity: Parity) -> Array:
        """The entries of d phi / d theta within a sector, in the order of its `pairs`."""
        return np.asarray(self.belief.slope[self.equations.sector_entries(parity)])

    def jacobian(self, parity: Parity, shift: float = 0.0, phases: Array | None = None) -> Array | LinearOperator:
        """d residual / d theta, (slots, slots), with `shift` times the metric added to the counting numbers of theta.

            S - E collect(c S - (c + shift metric)),    with S = d phi / d theta, and E copying an orbit to its slots.

        `phases` gives each slot a Bloch factor, for a perturbation that is a wave.
        """
        equations = self.equations
        sector = equations.sectors[parity]
        shifted = equations.counting + shift * equations.metric
        if equations.is_dense:
            slots = sector.slots
            slope = np.zeros((len(slots), len(slots)), self.theta.dtype)
            slope[sector.pairs] = self._slope_entries(parity)
            terms = equations.counting[slots, None] * slope - np.diag(shifted[slots])
            if phases is None:
                return slope - sector.collect(terms)[sector.orbit]
            return slope - phases[slots, None] * sector.collect(phases[slots, None].conj() * terms)[sector.orbit]

        def apply(change: Array) -> Array:
            theta = self.pad(change, parity)
            phi = self.belief.slope(theta)
            target = equations.collect(equations.counting * phi - shifted * theta)
            return np.asarray((phi - target[equations.layout.orbit])[sector.slots])

        return LinearOperator((len(sector.slots),) * 2, apply, dtype=float)

    @cached_property
    def solver(self) -> Solver:
        """A solver of linear systems with the Jacobian, in the sector of the state's parity."""
        return self.solver_for(self.parity)

    @cached_property
    def newton_solver(self) -> Solver:
        """A quicker `solver` that may be good to a few digits only, which is enough for Newton's method."""
        return self.solver_for(self.parity, most_condition=_NEWTON_CONDITION)

    def solver_for(self, parity: Parity, shift: float = 0.0, most_condition: float = _ELIMINATION_CONDITION) -> Solver:
        """A solver for the matrix of `jacobian`: by block elimination if that pays and is well enough conditioned."""
        equations, sector = self.equations, self.equations.sectors[parity]
        if equations.is_dense and equations.arithmetic.is_double and len(sector.slots) > _ELIMINATION_SLOTS:
            slopes = self._slope_entries(parity)
            counting = equations.counting[sector.slots]
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                solver = Eliminated(sector, slopes, counting, counting + shift * equations.metric[sector.slots])
                if solver.condition < most_condition:
                    return solver
        return solver_for(self.jacobian(parity, shift))

    def pad(self, values: Array, parity: Parity) -> Array:
        """Values on a sector's slots, with zeros on the others."""
        padded = np.zeros(self.equations.size, self.theta.dtype)
        padded[self.equations.sectors[parity].slots] = values
        return padded

    def tangent(self, change: Array) -> Array:
        """The change of theta that a change of the drive causes, to first order and a few digits."""
        slots = self.equations.sectors[self.parity].slots
        source = change[self.equations.layout.orbit[slots]]
        return self.pad(self.newton_solver(source, _TANGENT_ACCURACY), self.parity)

    def bare(self) -> State:
        """The same state without its cached beliefs and factorisations, so that keeping it takes little memory."""
        return replace(self)
