"""The hypercubic lattice in any dimension."""

from __future__ import annotations

from itertools import product

from cvmtc.lattices.net import Bond, Net

CUBES = {"pair": 1, "plaquette": 2, "cube": 3, "tesseract": 4}
"""Its clusters, with the dimension of each."""
MAX_DIM = 10**9


def hypercubic_name(dim: int) -> str:
    return {2: "square", 3: "cubic"}.get(dim, f"hypercubic-{dim}")


def hypercubic_net(dim: int) -> Net:
    """The ferromagnet, written out; for small dimensions."""
    axes = tuple(tuple(int(i == j) for j in range(dim)) for i in range(dim))
    clusters = tuple(
        (name, (tuple((*corner, *(0,) * (dim - k), 0) for corner in product((0, 1), repeat=k)),))
        for name, k in CUBES.items()
        if 1 < k <= dim
    )
    bonds = tuple(Bond(0, 0, axis, 1.0) for axis in axes)
    return Net(hypercubic_name(dim), axes, ((0.0,) * dim,), bonds, clusters, built_in=True)
