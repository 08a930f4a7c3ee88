"""beta_c of a ferromagnetic lattice file from Wolff updates and Binder crossings.

It is the independent check of `cvmtc extrapolate` on lattices that have no published value.
"""

import numba
import numpy as np
from scipy.optimize import brentq

import cvmtc


@numba.njit
def wolff(neighbour, coupling, beta, samples, seed):
    """The energy and magnetization after every few cluster flips."""
    np.random.seed(seed)
    size = len(neighbour)
    spins, stack, join = np.ones(size), np.empty(size, np.int64), 1 - np.exp(-2 * beta * coupling)
    out = np.empty((samples, 2))
    for sample in range(-samples // 10, samples):
        for _ in range(10):
            stack[0], top = np.random.randint(size), 1
            old = spins[stack[0]]
            spins[stack[0]] = -old
            while top:
                top -= 1
                site = stack[top]
                for k, other in enumerate(neighbour[site]):
                    if spins[other] == old and np.random.random() < join[site, k]:
                        spins[other], stack[top] = -old, other
                        top += 1
        energy = 0.0
        for site in range(size):
            for k, other in enumerate(neighbour[site]):
                energy -= 0.5 * coupling[site, k] * spins[site] * spins[other]
        out[max(sample, 0)] = energy, spins.mean()
    return out


def simulate(lattice, size, beta, samples):
    model = cvmtc.generate(lattice, size=size)
    lists = [[] for _ in range(model.spins)]
    for (i, j), J in zip(model.bonds, model.couplings, strict=True):
        lists[i].append((j, J))
        lists[j].append((i, J))
    table = np.array([own + [(0, 0)] * (max(map(len, lists)) - len(own)) for own in lists])
    return wolff(table[..., 0].astype(int), table[..., 1].copy(), beta, samples, 1)


def crossing(lattice, beta, size, samples=20_000):
    """Where the Binder ratios of a size and of twice that size meet, with its standard error."""
    runs = [simulate(lattice, [n * scale for n in size], beta, samples) for scale in (1, 2)]

    def binder(run, target):
        weights = np.exp(-(target - beta) * (run[:, 0] - run[:, 0].mean()))
        return np.average(run[:, 1] ** 4, weights=weights) / np.average(run[:, 1] ** 2, weights=weights) ** 2

    def root(small, large):
        return brentq(lambda b: binder(small, b) - binder(large, b), 0.995 * beta, 1.005 * beta)

    blocks = [root(*pair) for pair in zip(*(np.array_split(run, 8) for run in runs), strict=True)]
    return root(*runs), np.std(blocks, ddof=1) / np.sqrt(len(blocks))
