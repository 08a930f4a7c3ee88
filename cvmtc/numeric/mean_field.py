"""Mean field on any lattice."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from cvmtc.arrays import Array
from cvmtc.lattices.net import Net
from cvmtc.lattices.symmetry import space_group
from cvmtc.lattices.waves import K_ACCURACY, zone_grid

_SKEW = 0.01
"""A search starts this far from a point of the grid, so that no symmetry holds it on a saddle."""
_TIE = 1e-12
"""A wave between the grid's points must be higher by this fraction to replace the simpler one on it."""


@dataclass(frozen=True, eq=False)
class MeanField:
    beta: float
    """No order sets in at a higher temperature than this."""
    k: Array
    amplitudes: Array
    """Of the wave, on each site of the cell."""


def _exchange(net: Net, k: Array) -> Array:
    """J(k)[a, b] = the sum over the bonds from site a to site b of J exp(2 pi i k . offset)."""
    matrix = np.zeros((len(net.sites),) * 2, complex)
    sources, targets, offsets, couplings = map(np.array, zip(*net.bonds, strict=True))
    np.add.at(matrix, (sources, targets), couplings * np.exp(2j * np.pi * offsets @ k))
    return np.asarray(matrix + matrix.conj().T)


@lru_cache(maxsize=8)
def mean_field(net: Net) -> MeanField:
    """T_c is the largest eigenvalue of J(k) in the zone."""

    def depth(k: Array) -> float:
        return -float(np.linalg.eigvalsh(_exchange(net, k))[-1]) / net.local_field

    starts = sorted(zone_grid(net, space_group(net)), key=lambda k: round(depth(k) / _TIE))[:3]
    skew = _SKEW * np.arange(1, net.dim + 1)
    options = {"xatol": K_ACCURACY / 100, "fatol": np.inf}
    valley = min((minimize(depth, k + skew, method="Nelder-Mead", options=options).x for k in starts), key=depth)
    k = valley if depth(valley) < depth(starts[0]) - _TIE else starts[0]
    values, vectors = np.linalg.eigh(_exchange(net, k))
    wave = vectors[:, -1]
    return MeanField(1 / float(values[-1]), k, wave / wave[abs(wave).argmax()])
