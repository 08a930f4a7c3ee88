"""What speaks against an approximate solution of a finite model.

Regions miss long loops, and that goes wrong in two ways. Each has a cheap sign, whose threshold is set against exact
solutions of random models (`make bench`):

- A domain holds itself magnetized, though the true distribution would flip it freely.
- Nothing freezes, but correlations are so strong that they reach round the loops.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from cvmtc.analyses.sample.solution import Solution
from cvmtc.arrays import Array
from cvmtc.models.model import Model
from cvmtc.numeric.finite.correlations import LONG_RANGE, correlation_strength

_NEGATIVE_ENTROPY = -1e-6
"""An entropy per site counts as negative below this. A smaller shortfall may be rounding error."""
_EXCESS = 0.05
"""A magnetization this far above what its domain's energy allows is suspect."""
_BINDING_ENERGIES = (-np.inf, 0.1, 0.2, 0.4, 0.7, 1.0, 1.5, 2.2, 3.3, 5.0, 8.0)
"""Domains are the pieces held together by bonds whose beta J <s s> is above one of these."""
_POOR_PROBABILITY = 0.05
"""An answer is poor if some probability is off by more than this."""
_POOR_LOG_Z = 0.5
"""An answer is poor if its ln Z is off by more than this."""


def failure_note(solution: Solution) -> str:
    """Why a solution has no numbers, and what to try."""
    if solution.status == "breakdown":
        return "the free energy has no minimum with finite fields: some probabilities run to zero. Try another cluster"
    return "the residual did not reach the tolerance. Raise --max-sweeps, or try another cluster"


def doubts(solution: Solution, moments: list[Array]) -> Iterator[str]:
    """A note for each sign that a converged solution is poor. `moments` has the mean of each of the model's terms."""
    if solution.entropy is not None and solution.entropy < _NEGATIVE_ENTROPY:
        yield "the entropy is negative: this cluster is too small at this temperature"
    model = solution.model
    if not model.tables and (size := _self_sustained_domain(model, solution.beta, moments)):
        yield (
            f"doubtful: a domain of {size:,} spins is magnetized though flipping it costs little, "
            "so this is one state of several"
        )
    elif correlation_strength(model, moments) > LONG_RANGE:
        yield "doubtful: the correlations are strong enough to reach round loops that no region holds"


def disagreement(solution: Solution, exact: Solution) -> str | None:
    """A note if a solution is poor beside the exact one."""
    assert solution.probabilities is not None and solution.log_z is not None and exact.log_z is not None
    gap = float(abs(solution.probabilities - exact.probabilities).max())
    log_z_gap = abs(solution.log_z - exact.log_z)
    if gap <= _POOR_PROBABILITY and log_z_gap <= _POOR_LOG_Z:
        return None
    return f"doubtful: the exact answer differs by {log_z_gap:.2g} in ln Z, and by up to {gap:.2g} in a probability"


def _self_sustained_domain(model: Model, beta: float, moments: list[Array]) -> int:
    """The size of a domain that is more magnetized than it can be, or 0.

    Flipping a domain costs beta <dE> on average, which is also the Kullback-Leibler divergence between the distribution
    and its flipped image. No single spin can show more divergence than that, so 2 m artanh m <= beta <dE> exactly.
    """
    surplus = np.maximum(abs(moments[0]) - _EXCESS, 0)
    if not surplus.any():
        return 0
    divergence = 2 * surplus * np.arctanh(surplus)
    energies = [(sites, beta * values * mean) for (sites, values), mean in zip(model.terms, moments, strict=True)]
    for domain in _domains(model.spins, *energies[1]):
        sizes = np.bincount(domain)
        is_suspect = (divergence > _flip_costs(domain, energies)[domain]) & (surplus > 0) & (sizes[domain] > 1)
        if model.is_symmetric:  # the magnetized state is the one that is wanted
            is_suspect &= 2 * sizes[domain] <= model.spins
        if is_suspect.any():
            return int(sizes[domain[is_suspect]].max())
    return 0


def _domains(sites: int, bonds: Array, bindings: Array) -> Iterator[Array]:
    """The domain of each site, for each of `_BINDING_ENERGIES` from the coarsest division to the finest."""
    counted = 0
    for least in _BINDING_ENERGIES:
        held = bonds[bindings > least]
        if len(held) not in (0, counted):
            links = csr_array((np.ones(len(held)), tuple(held.T)), (sites, sites))
            yield connected_components(links, directed=False)[1]
        counted = len(held)


def _flip_costs(domain: Array, energies: list[tuple[Array, Array]]) -> Array:
    """beta <dE> for flipping each domain. That reverses each term that has an odd number of sites in it."""
    costs = np.zeros(domain.max() + 1)
    for sites, values in energies:
        columns = domain[sites.T]
        for column in columns:
            # A term is met once for each of its sites in the domain, so those share its cost.
            inside = (columns == column).sum(axis=0)
            costs += np.bincount(column, 2 * values * (inside % 2) / inside, len(costs))
    return costs
