"""Whether a solution's correlations are strong enough to reach round loops that no region holds.

A loop's share of ln Z is about the product of its bonds' correlation coefficients (Chertkov and Chernyak's loop
series). So what matters is the sum of their squares over the bonds of a site.
"""

from __future__ import annotations

import numpy as np

from cvmtc.arrays import Array
from cvmtc.models.model import Model

LONG_RANGE = 1.8
"""A higher `correlation_strength` is suspect: from about 2, the sum over paths does not decay with their length."""
_LEAST_VARIANCE = 1e-6
"""The term added to a variance or a probability before dividing by it, since a frozen variable's is rounding error."""


def correlation_strength(model: Model, means: list[Array]) -> float:
    """The sum over a site's bonds of their squared correlation coefficients, averaged over the sites.

    `means` are those of `Network.means`.
    """
    total = _of_tables(model, means[1]) if model.tables else _of_spins(model, means[0], means[1])
    return 2 * total / model.spins


def _of_spins(model: Model, magnetizations: Array, correlations: Array) -> float:
    """The sum over all bonds of the squared correlation coefficient of their Ising spins."""
    bonds, _ = model.terms[1]
    first, second = magnetizations[bonds.T]
    variances = (1 - first**2 + _LEAST_VARIANCE) * (1 - second**2 + _LEAST_VARIANCE)
    return float(((correlations - first * second) ** 2 / variances).sum())


def _of_tables(model: Model, pair_probabilities: Array) -> float:
    """The sum over all bonds of their largest canonical correlation squared, for any number of states."""
    pairs = model.tables[1]
    shapes = model.free_states[pairs.sites]
    total = 0.0
    for shape in np.unique(shapes, axis=0):
        (chosen,) = np.nonzero((shapes == shape).all(axis=1))
        entries = pairs.starts[chosen, None] + np.arange(shape.prod())
        joint = pair_probabilities[entries].reshape(-1, *shape[::-1])
        first, second = joint.sum(axis=1, keepdims=True), joint.sum(axis=2, keepdims=True)
        scale = np.sqrt((first + _LEAST_VARIANCE) * (second + _LEAST_VARIANCE))
        canonical = np.linalg.norm((joint - first * second) / scale, 2, axis=(1, 2))
        total += float((canonical**2).sum())
    return total
