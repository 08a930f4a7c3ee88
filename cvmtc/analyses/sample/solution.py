"""What `solve` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import Status
from cvmtc.models.model import Model

_UNMAGNETIZED = 1e-6
"""In zero field, magnetizations that are all below this are what is left of the start."""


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
    """The mean of the squared magnetizations."""
    note: str | None = None
    model: Model = field(repr=False)
    magnetizations: Array | None = field(default=None, repr=False)
    """<s_i>, in the order of `model.labels`."""
    correlations: Array | None = field(default=None, repr=False)
    """<s_i s_j>, in the order of `model.bonds`."""


def measured(solution: Solution, log_z: float, moments: list[Array]) -> Solution:
    """With its numbers, from ln Z without the constant and the mean of each of the model's terms."""
    model, beta = solution.model, solution.beta
    m = (
        np.zeros(model.spins)
        if model.is_symmetric and abs(moments[0]).max() < _UNMAGNETIZED
        else np.clip(moments[0], -1, 1)
    )
    m[list(model.observed)] = list(model.observed.values())
    correlations = m[model.bonds].prod(axis=1)
    correlations[model.free_bonds] = np.clip(moments[1], -1, 1)
    log_z += beta * model.constant - len(model.observed) * math.log(2)
    total = model.constant + sum(float((J * mean).sum()) for (_, J), mean in zip(model.terms, moments, strict=True))
    m.flags.writeable = correlations.flags.writeable = False
    return replace(
        solution,
        log_z=log_z,
        free_energy=-log_z / beta / model.spins,
        energy=-total / model.spins,
        entropy=(log_z - beta * total) / model.spins,
        magnetization=float(m.mean()),
        edwards_anderson=float((m * m).mean()),
        magnetizations=m,
        correlations=correlations,
    )
