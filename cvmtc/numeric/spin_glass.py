"""Bethe's spin-glass line, where the squared correlations along the bonds stop decaying."""

from __future__ import annotations

import math

import numpy as np

from cvmtc.lattices.disorder import Frozen
from cvmtc.lattices.net import Net
from cvmtc.numeric.failures import root_between

_STEP = 1.2
"""The ratio of successive beta in the search. There is only one root, so the steps can be long."""
_ACCURACY = 1e-13
"""The relative accuracy of the root."""
_NEGATIVE = -(_ACCURACY**0.5)
"""An eigenvalue counts as negative only below this. On a chain it tends to zero, where rounding sets its sign."""
_LARGEST_WEIGHT = 1 - 1e-12
"""The largest weight w of a bond. It is kept below 1, where the matrix has a pole."""
_COLDEST = 0.01
"""The search ends at this fraction of `disorder.coldest`, the temperature at which other searches end."""


def bethe_spin_glass_beta(net: Net, copies: float, disorder: Frozen) -> float:
    """The beta at which the spin-glass susceptibility of Ising spins diverges; infinite if it never does.

    On a regular lattice it is the root of (z - 1) w = 1, with w = E[tanh^2 beta J]. In general, walks that never turn
    back, with the weight w on each bond, stop decaying where a matrix turns singular (Ihara; Bass). That matrix has
    1 + sum w^2 / (1 - w^2) on the diagonal, and -w / (1 - w^2) for a bond. `copies` multiplies the number of bonds.
    """
    ends = np.array([(bond.source, bond.target) for bond in net.bonds])
    strengths = np.array([net.strengths[bond.sites] for bond in net.bonds])

    def lowest_eigenvalue(beta: float) -> float:
        squares = np.tanh(beta * np.outer(strengths, disorder.factors)) ** 2
        w = np.minimum(squares @ disorder.probabilities, _LARGEST_WEIGHT)
        matrix = np.eye(len(net.sites))
        for first, second in (ends.T, ends.T[::-1]):
            np.add.at(matrix, (first, first), copies * w**2 / (1 - w**2))
            np.add.at(matrix, (first, second), -copies * w / (1 - w**2))
        return float(np.linalg.eigvalsh(matrix)[0])

    beta = 1 / (copies * net.local_field * max(map(abs, disorder.factors)))
    while beta * strengths.min() * disorder.coldest * _COLDEST < 1:
        if lowest_eigenvalue(_STEP * beta) < _NEGATIVE:
            return root_between(lowest_eigenvalue, beta, _STEP * beta, _ACCURACY)
        beta *= _STEP
    return math.inf
