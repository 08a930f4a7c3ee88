"""The built-in lattices, and finding the lattice that a user names."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import cache
from importlib.resources import files
from itertools import product
from pathlib import Path

from cvmtc.errors import InputError, shorten, suggest
from cvmtc.files import FilePath
from cvmtc.lattices.lattice import Lattice, net_of
from cvmtc.lattices.net import Bond, Net

BUILT_IN = ("square", "triangular", "honeycomb", "kagome", "cubic", "bcc", "fcc", "pyrochlore", "diamond")
CUBES = {"pair": 1, "plaquette": 2, "cube": 3, "tesseract": 4}
"""The clusters of a hypercubic lattice, with the dimension of each."""
MAX_DIM = 10**9


def hypercubic_name(dim: int) -> str:
    return {2: "square", 3: "cubic"}.get(dim, f"hypercubic-{dim}")


def load(name: FilePath | Lattice) -> Net:
    """A built-in lattice by its name, a lattice file by its path, or a user's `Lattice`."""
    if isinstance(name, str) and name.strip().lower() in BUILT_IN:
        return _built_in(name.strip().lower())
    return net_of(describe(name))


def describe(name: FilePath | Lattice) -> Lattice:
    """The same, with its parameters still open."""
    if isinstance(name, Lattice):
        return name
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a lattice is a name, a path or a cvmtc.Lattice, not {shorten(name)}")
    if isinstance(name, str) and name.strip().lower() in BUILT_IN:
        return Lattice.read(str(files("cvmtc") / "data" / "lattices" / f"{name.strip().lower()}.toml"))
    if isinstance(name, str) and re.fullmatch(r"\w[\w -]{0,60}|", name) and not Path(name).exists():
        raise InputError(f"unknown lattice {shorten(name)}: {suggest(name, BUILT_IN)}, or the path of a TOML file")
    return Lattice.read(name)


@cache
def _built_in(name: str) -> Net:
    return replace(net_of(describe(name)), built_in=True)


def hypercubic(dim: int) -> Net:
    """The hypercubic ferromagnet, written out; for small dimensions."""
    if hypercubic_name(dim) in BUILT_IN:
        return _built_in(hypercubic_name(dim))
    axes = tuple(tuple(int(i == j) for j in range(dim)) for i in range(dim))
    clusters = tuple(
        (name, (tuple((*corner, *(0,) * (dim - k), 0) for corner in product((0, 1), repeat=k)),))
        for name, k in CUBES.items()
        if 1 < k <= dim
    )
    bonds = tuple(Bond(0, 0, axis, 1.0) for axis in axes)
    return Net(hypercubic_name(dim), axes, ((0.0,) * dim,), bonds, clusters, built_in=True)
