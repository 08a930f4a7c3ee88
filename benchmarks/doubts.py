"""How well `solve` knows when it is wrong, on random models that are small enough to solve exactly."""

import numpy as np

import cvmtc

HELD_OUT = range(10_000, 11_000)
"""The thresholds of the note were set on seeds below 1,100."""

GRAPHS = {
    "square torus": lambda rng: {"lattice": "square", "size": int(rng.integers(6, 10))},
    "open square": lambda rng: {"lattice": "square", "size": int(rng.integers(8, 15)), "periodic": False},
    "open cubic": lambda rng: {"lattice": "cubic", "size": (4, 4, int(rng.integers(3, 6))), "periodic": False},
    "triangular torus": lambda rng: {"lattice": "triangular", "size": int(rng.integers(5, 9))},
    "honeycomb torus": lambda rng: {"lattice": "honeycomb", "size": int(rng.integers(5, 8))},
    "random graph": None,
}


def random_model(seed):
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
    return cvmtc.Model(range(len(fields)), bonds, couplings, fields)


def trial(seed):
    """Whether the default's answer is doubted, the error of ln Z, and the largest error of a magnetization."""
    model = random_model(seed)
    solution, truth = cvmtc.solve(model, 1, threads=1), cvmtc.solve(model, 1, cluster="exact")
    error = abs(solution.magnetizations - truth.magnetizations).max()
    return "doubtful" in (solution.note or ""), abs(solution.log_z - truth.log_z), error


def hit_rates():
    """(kind of answer, how many there are, the share that is doubted)."""
    doubted, log_z, m = np.array([trial(seed) for seed in HELD_OUT]).T
    for kind, chosen in {
        "bad: some m off by over 0.3, or ln Z by over 1.5": (m > 0.3) | (log_z > 1.5),
        "poor: some m off by over 0.1, or ln Z by over 0.5 (the bad included)": (m > 0.1) | (log_z > 0.5),
        "the others": (m <= 0.1) & (log_z <= 0.5),
    }.items():
        yield kind, chosen.sum(), doubted[chosen].mean()
