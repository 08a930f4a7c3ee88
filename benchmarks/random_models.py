"""Random finite models that are small enough to solve exactly, from easy ones to strongly coupled ones."""

from __future__ import annotations

import numpy as np

import cvmtc

GRAPHS = {
    "square torus": lambda rng: {"lattice": "square", "size": int(rng.integers(6, 10))},
    "open square": lambda rng: {"lattice": "square", "size": int(rng.integers(8, 15)), "periodic": False},
    "open cubic": lambda rng: {"lattice": "cubic", "size": (4, 4, int(rng.integers(3, 6))), "periodic": False},
    "triangular torus": lambda rng: {"lattice": "triangular", "size": int(rng.integers(5, 9))},
    "honeycomb torus": lambda rng: {"lattice": "honeycomb", "size": int(rng.integers(5, 8))},
    "random graph": None,
}


def random_model(seed: int) -> tuple[str, cvmtc.Model]:
    """To be solved at beta = 1. The couplings' scale is log-uniform from 0.1 to 5, and the fields' from 0.02 to 2."""
    rng = np.random.default_rng(seed)
    graph = list(GRAPHS)[seed % len(GRAPHS)]
    if GRAPHS[graph]:
        bonds = cvmtc.generate(**GRAPHS[graph](rng)).bonds
    else:
        sites = int(rng.integers(30, 61))
        bonds = np.argwhere(np.tri(sites, k=-1) * (rng.random((sites, sites)) < rng.uniform(2.5, 4) / sites))
    size = len(bonds)
    kinds = [
        rng.uniform(0.5, 1.5, size),
        rng.choice([-1.0, 1.0], size),
        rng.normal(size=size),
        rng.uniform(-2, 2, size),
    ]
    couplings = 0.1 * 50 ** rng.random() * kinds[rng.integers(len(kinds))]
    fields = 0.02 * 100 ** rng.random() * rng.normal(size=bonds.max() + 1)
    return graph, cvmtc.Model(range(len(fields)), bonds, couplings, fields)
