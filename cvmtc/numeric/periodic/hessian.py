"""The free energy's Hessian for a wave, as a Hermitian matrix over the moments that regions share.

    H(k) = sum_r c_r P_r(k)^* C_r^-1 P_r(k),

where C_r is the covariance of region r's products and P_r(k) gives each of them its moment and its Bloch phase. This
matrix is several times smaller than the Jacobian in the fields, and needs only its lowest eigenvalue. But it inverts
covariances, so it serves only while they are well conditioned.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, get_lapack_funcs
from scipy.sparse import csr_array

from cvmtc.arrays import Array, row_keys, walsh
from cvmtc.numeric import work
from cvmtc.numeric.periodic.equations import Equations, Parity
from cvmtc.numeric.periodic.stability import softest_vector

MAX_CONDITION = 1e11
"""The largest condition number of a covariance. The margin then keeps five digits, enough to find the softest wave."""
_PIECE = 100_000
"""This many entries of Hessians are held at a time, which bounds the memory."""
_BATCH_SIZE = 8
"""Matrices up to this size are diagonalised in one batch: a call of LAPACK for each costs more than its work."""


@dataclass(frozen=True, eq=False)
class Wave:
    """The softest perturbation at one wavevector."""

    margin: float
    gradient: Array
    """d margin / d k."""


class Stencil:
    """Where each entry of each region's C_r^-1 goes in H(k), for equations without point symmetry.

    That depends on the lattice alone, so one stencil serves all temperatures.
    """

    def __init__(self, equations: Equations, parity: Parity, offsets: Array) -> None:
        """`offsets` is (slots, dim): the cell of each slot, which sets its phase."""
        self.equations, sector = equations, equations.sectors[parity]
        self.size = len(sector.orbits)
        self.slots = {
            index: sector.slots[group] - equations.blocks[index].span.start for index, group in sector.groups.items()
        }
        """For each block, its slots in the sector, numbered within the block."""
        first, second = sector.pairs
        cells = np.rint(offsets[sector.slots]).astype(int)
        gaps = cells[second] - cells[first]
        _, distinct, self.step = np.unique(row_keys(gaps - gaps.min()), return_index=True, return_inverse=True)
        self.steps = gaps[distinct]
        """(steps, dim): the distinct translations between two slots of a region; `step` has that of each entry."""
        self.entry = sector.orbit_pairs
        """The index of each entry in the flattened H(k)."""
        sizes = np.array([block.kind.size for block in equations.blocks])
        self.weight = equations.weights[sector.block[first]]
        """The weight of each entry in H(k)."""
        self.reference = 1 / len(sizes) / sizes[sector.block[first]]
        """The positive weight of each entry in R(k), to which the margin is relative."""

    def hessian(self, theta: Array) -> Hessian | None:
        """The Hessian of the state with these fields; None if some covariance is too ill-conditioned to invert."""
        inverses, condition = [], 1.0
        for index, slots in self.slots.items():
            work.spend(work.units(calls=20, entries=15 * len(slots) ** 2, operations=4 * len(slots) ** 3))
            values, vectors = np.linalg.eigh(self._covariance(index, theta[self.equations.blocks[index].span], slots))
            if values[0] * MAX_CONDITION < max(values[-1], 1):
                return None
            condition = max(condition, max(values[-1], 1) / values[0])
            inverses.append((vectors / values @ vectors.T).ravel())
        return Hessian(self, np.concatenate(inverses), condition)

    def _covariance(self, index: int, theta: Array, slots: Array) -> Array:
        """C_r of one block, over the products of these slots."""
        block = self.equations.blocks[index]
        if block.kind.space.is_ising:
            return _ising_covariance(np.append(theta, 0)[block.slot_of], block.products[slots])
        marginaliser = self.equations.tables[index]
        belief = marginaliser.distribution(theta)
        deviations = belief.centred(marginaliser.features[:, slots]) * np.sqrt(belief.probabilities)[:, None]
        return np.asarray(deviations.T @ deviations)


def _ising_covariance(fields: Array, subsets: Array) -> Array:
    """<s_q s_p> - <s_q> <s_p>, from the field on every subset; the product s_q s_p belongs to the subset q xor p."""
    logs = walsh(fields)
    weights = np.exp(logs - logs.max())
    moments = walsh(weights / weights.sum())
    return np.asarray(moments[subsets[:, None] ^ subsets] - np.outer(moments[subsets], moments[subsets]))


def _lowest_eigenvalue(matrix: Array, reference: Array) -> float:
    """The lowest eigenvalue of the generalised problem matrix v = value * reference v, with a positive `reference`.

    LAPACK is called directly, because scipy's `eigh` takes as long again to check its arguments.
    """
    solve = get_lapack_funcs("hegvx" if np.iscomplexobj(matrix) else "sygvx", (matrix,))
    values, _, _, _, failure = solve(matrix, reference, jobz="N", range="I", il=1, iu=1)
    if failure:
        raise np.linalg.LinAlgError("the lowest eigenvalue of the Hessian was not found")
    return float(values[0])


class Hessian:
    """H(k), and the same sum R(k) with positive weights, to which the margin is relative."""

    def __init__(self, stencil: Stencil, inverses: Array, condition: float) -> None:
        self.steps, self.size = stencil.steps, stencil.size
        self.noise = float(np.finfo(float).eps * condition)
        """The rounding error of a margin."""
        indices, shape = (stencil.entry, stencil.step), (self.size**2, len(self.steps))
        self._terms = [csr_array((inverses * w, indices), shape) for w in (stencil.weight, stencil.reference)]
        """The Fourier coefficients of H and of R, each (entries, steps)."""
        self.work = work.units(calls=2, entries=len(inverses) / 2 + 6 * self.size**2, operations=4 * self.size**3)
        """The work of the margin at one wavevector."""

    def _matrices(self, k: Array) -> list[Array]:
        """H(k) and R(k). They are real where 2 k is a reciprocal lattice vector."""
        angles = 2 * np.pi * self.steps @ k
        is_real = not (2 * k % 1).any()
        phases = np.cos(angles) if is_real else np.exp(1j * angles)
        return [np.reshape(terms @ phases, (self.size, self.size)) for terms in self._terms]

    def margin(self, k: Array) -> float:
        """The lowest eigenvalue of H(k) relative to R(k)."""
        work.spend(self.work)
        return _lowest_eigenvalue(*self._matrices(k))

    def margins(self, ks: Array) -> Array:
        """The margin at many wavevectors, in pieces that bound the memory."""
        pieces = np.array_split(ks, min(len(ks), 1 + len(ks) * self.size**2 // _PIECE))
        return np.concatenate([self._margins(piece) for piece in pieces])

    def _margins(self, ks: Array) -> Array:
        """The margins of one piece. Small matrices go through LAPACK together, as L^-1 H L^-* with R = L L^*."""
        work.spend(len(ks) * self.work)
        phases = np.exp(2j * np.pi * self.steps @ ks.T)
        hessians, references = ((terms @ phases).T.reshape(-1, self.size, self.size) for terms in self._terms)
        if self.size > _BATCH_SIZE:
            return np.array(list(map(_lowest_eigenvalue, hessians, references)))
        inverses = np.linalg.inv(np.linalg.cholesky(references))
        return np.asarray(np.linalg.eigvalsh(inverses @ hessians @ inverses.conj().mT)[:, 0])

    def wave(self, k: Array) -> Wave:
        """The margin and its gradient, v^* (dH/dk - margin dR/dk) v with v^* R v = 1 (Hellmann and Feynman)."""
        (margin,), vectors = eigh(*self._matrices(k), subset_by_index=(0, 0), check_finite=False)
        products = np.outer(vectors.conj(), vectors).ravel()
        by_step = self._terms[0].T @ products - margin * (self._terms[1].T @ products)
        slopes = 2j * np.pi * by_step * np.exp(2j * np.pi * self.steps @ k)
        return Wave(float(margin), slopes.real @ self.steps)

    def mode(self, k: Array) -> Array:
        """The change of each orbit's moment in the softest wave."""
        return softest_vector(*eigh(*self._matrices(k), check_finite=False))
