"""From the rungs of a ladder to any temperature between them: multiple-histogram reweighting.

Ferrenberg and Swendsen, Phys. Rev. Lett. 63, 1195 (1989), in the form without bins of Shirts and Chodera, J. Chem.
Phys. 129, 124105 (2008). A measurement with the energy E has, at beta, the weight

    exp(-beta E) / sum over the rungs r of exp(f_r - beta_r E),

where the free energies f_r are such that the weights at each rung add up to the same.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from cvmtc.arrays import TINY, Array

_NEWTON_STEPS = 3
"""Integrating the mean energy gives the free energies nearly, so that this many steps are enough."""
_DAMPING = 1e-3
"""It keeps Newton's step short between rungs whose energies do not overlap."""
_BINS = 120
"""The number of points of a histogram."""
_SMOOTHING = 0.15
"""A histogram is smoothed over this share of its standard deviation, so that noise makes no second peak."""
_LEAST_PEAK = 0.1
"""A peak must have this share of the height of the other, to count as a phase."""


def weights_at(betas: Array, ladder: Array, energies: Array) -> Array:
    """(betas, *energies.shape): the weights of one sample's (steps, rungs, ladders) energies. They add up to 1."""
    centred = energies - energies.mean()
    exponents = -np.outer(ladder, centred)
    free_energies = cumulative_trapezoid(centred.mean(axis=(0, 2)), ladder, initial=0)
    for _ in range(_NEWTON_STEPS):
        shares = softmax(free_energies[:, None] + exponents, axis=0)
        totals = shares.mean(axis=1)
        hessian = np.diag(totals + _DAMPING / len(ladder)) - shares @ shares.T / centred.size
        free_energies -= np.linalg.solve(hessian, totals - 1 / len(ladder))
    log_mixture = np.logaddexp.reduce(free_energies[:, None] + exponents, axis=0)
    return np.asarray(softmax(-np.outer(betas, centred) - log_mixture, axis=1).reshape(-1, *energies.shape))


def smooth_histogram(values: Array, weights: Array, resolution: float) -> tuple[Array, Array]:
    """Points and their density, smoothed over at least the resolution: the spacing of a quantity's discrete levels."""
    mean = np.average(values, weights=weights)
    width = max(_SMOOTHING * np.sqrt(np.average((values - mean) ** 2, weights=weights)), resolution)
    limits = (values.min() - 3 * width, values.max() + 3 * width)
    density, edges = np.histogram(values, _BINS, limits, weights=weights, density=True)
    return (edges[1:] + edges[:-1]) / 2, gaussian_filter1d(density, width / (edges[1] - edges[0]), mode="constant")


def barrier_height(density: Array) -> float:
    """ln(peak / valley) of a histogram with two peaks, whose geometric mean is taken; 0 if it has one."""
    left = np.maximum.accumulate(density)
    right = np.maximum.accumulate(density[::-1])[::-1]
    is_valley = (np.minimum(left, right) > np.maximum(density, _LEAST_PEAK * density.max())).nonzero()
    heights = np.log(np.sqrt(left * right)[is_valley] / np.maximum(density[is_valley], TINY))
    return float(heights.max(initial=0.0))
