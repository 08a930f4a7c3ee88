"""The hypercubic lattice in any dimension."""

from __future__ import annotations

from itertools import product

from cvmtc.lattices.net import Bond, Cluster, Net

CUBES = {"pair": 1, "plaquette": 2, "cube": 3, "tesseract": 4}
"""The names of the hypercubic lattice's clusters, with the dimension of each."""
MAX_DIM = 10**9


def hypercubic_name(dim: int) -> str:
    return {2: "square", 3: "cubic"}.get(dim, f"hypercubic-{dim}")


def hypercubic_net(dim: int) -> Net:
    """The net of the hypercubic ferromagnet with J = 1. Every bond is listed, so it is for small dimensions."""
    axes = tuple(tuple(int(i == j) for j in range(dim)) for i in range(dim))
    bonds = tuple(Bond(0, 0, axis, 1.0) for axis in axes)
    clusters = tuple((name, (_cube(k, dim),)) for name, k in CUBES.items() if 1 < k <= dim)
    return Net(hypercubic_name(dim), axes, ((0.0,) * dim,), bonds, clusters, built_in=True)


def _cube(k: int, dim: int) -> Cluster:
    """The corners of the unit cube along the first k axes."""
    other_axes = (0,) * (dim - k)
    return tuple((*corner, *other_axes, 0) for corner in product((0, 1), repeat=k))
