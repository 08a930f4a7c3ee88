"""What `solve` returns, and the thermodynamics that follow from ln Z and the moments."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import Status
from cvmtc.models.model import Model

_UNMAGNETIZED = 1e-6
"""In zero field, magnetizations that are all below this are a remnant of the start, and are set to zero."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """A finite model at one temperature. `log_z` is for the whole system, and the other quantities are per site."""

    beta: float
    spins: int
    cluster: str
    log_z: float | None = None
    free_energy: float | None = None
    energy: float | None = None
    entropy: float | None = None
    magnetization: float | None = None
    sweeps: int
    residual: float
    """The largest change of a field that an undamped sweep would make."""
    solver: str
    status: Status
    temperature: float
    edwards_anderson: float | None = None
    """The Edwards-Anderson order parameter: the mean of the squared magnetizations."""
    note: str | None = None
    model: Model = field(repr=False)
    magnetizations: Array | None = field(default=None, repr=False)
    """<s_i>, in the order of `model.labels`; NaN where a variable has more than two states."""
    correlations: Array | None = field(default=None, repr=False)
    """<s_i s_j>, in the order of `model.bonds`; NaN where either variable has more than two states."""
    probabilities: Array | None = field(default=None, repr=False)
    """The marginals, as (variables, states), padded with zeros. Of two states, the first is spin -1."""


def with_observables(solution: Solution, log_z: float, moments: list[Array]) -> Solution:
    """The solution with its numbers filled in.

    `log_z` leaves out the model's constant. `moments` has the mean of each of the model's terms, or the probability of
    each entry of its tables. The entropy is ln Z + beta E.
    """
    model, beta = solution.model, solution.beta
    if model.tables:
        probabilities, m, free_correlations = _from_tables(model, moments)
        values = [tables.values for tables in model.tables]
    else:
        is_unmagnetized = model.is_symmetric and abs(moments[0]).max() < _UNMAGNETIZED
        m = np.zeros(model.spins) if is_unmagnetized else np.clip(moments[0], -1, 1)
        m[list(model.observed)] = list(model.observed.values())
        probabilities, free_correlations = np.column_stack([1 - m, 1 + m]) / 2, moments[1]
        values = [J for _, J in model.terms]
        log_z -= len(model.observed) * math.log(2)  # the solver summed over each observed spin as a free one
    correlations = m[model.bonds].prod(axis=1)
    correlations[model.free_bonds] = np.clip(free_correlations, -1, 1)
    log_z += beta * model.constant
    minus_energy = model.constant + sum(float((J * mean).sum()) for J, mean in zip(values, moments, strict=True))
    m.flags.writeable = correlations.flags.writeable = probabilities.flags.writeable = False
    has_spins = probabilities.shape[1] <= 2
    return replace(
        solution,
        log_z=log_z,
        free_energy=-log_z / beta / model.spins,
        energy=-minus_energy / model.spins,
        entropy=(log_z - beta * minus_energy) / model.spins,
        magnetization=float(m.mean()) if has_spins else None,
        edwards_anderson=float((m * m).mean()) if has_spins else None,
        magnetizations=m,
        correlations=correlations,
        probabilities=probabilities,
    )


def _from_tables(model: Model, entries: list[Array]) -> tuple[Array, Array, Array]:
    """The sites' probabilities, <s_i>, and <s_i s_j> of the free bonds, from those of the tables' entries."""
    assert model.states is not None
    probabilities = np.zeros((model.spins, max(model.states.max(), 2)))
    has_state = np.arange(probabilities.shape[1]) < model.free_states[:, None]
    probabilities[has_state] = np.minimum(entries[0], 1)
    probabilities[list(model.observed)] = np.eye(probabilities.shape[1])[list(model.observed.values())]
    m = np.where(model.states <= 2, probabilities[:, 1] - probabilities[:, 0], np.nan)
    pairs = model.tables[1]
    correlations = entries[1][pairs.starts[:-1, None] + np.arange(4)] @ [1, -1, -1, 1]
    return probabilities, m, np.where((model.states[pairs.sites] == 2).all(axis=1), correlations, np.nan)
