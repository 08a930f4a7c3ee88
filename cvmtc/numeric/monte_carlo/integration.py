"""The quadrature rules of thermodynamic integration. Each lane simulates one node, so one run gives the integral."""

from __future__ import annotations

import numpy as np

from cvmtc.arrays import Array

BLOCKS = 8
"""A measurement is made in this many blocks, whose scatter gives its error."""
_FULLY_PINNED = 12.0
"""The strongest pinning exceeds the largest cost of a flip by this, so that e^-12 of the sites are left unpinned."""


def gauss_rule(count: int) -> tuple[Array, Array]:
    """The nodes and the weights of the Gauss-Legendre rule from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def pinning_rule(count: int, largest_cost: float) -> tuple[Array, Array]:
    """The strengths and the weights for an integral over the pinning, from 0 to where every site is pinned.

    `largest_cost` bounds the change of beta E in a flip. Most of the integral comes from weak pinning, so the strength
    is the cube of the variable of integration.
    """
    nodes, weights = gauss_rule(count)
    strongest = largest_cost + _FULLY_PINNED
    return strongest * nodes**3, 3 * strongest * nodes**2 * weights
