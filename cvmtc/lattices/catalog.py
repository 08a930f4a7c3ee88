"""The built-in lattices, and finding the lattice that a user names."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache
from importlib.resources import files
from itertools import product
from pathlib import Path

from cvmtc.errors import InputError, real, shorten, suggest, whole
from cvmtc.files import FilePath
from cvmtc.lattices.lattice import Bond, Lattice
from cvmtc.lattices.reader import parse_lattice, read_lattice

BUILT_IN = ("square", "triangular", "honeycomb", "kagome", "cubic", "bcc", "fcc", "pyrochlore", "diamond")
CUBES = {"pair": 1, "plaquette": 2, "cube": 3, "tesseract": 4}
"""The clusters of a hypercubic lattice, with the dimension of each."""
MAX_DIM = 10**9


def hypercubic_name(dim: int) -> str:
    return {2: "square", 3: "cubic"}.get(dim, f"hypercubic-{dim}")


def dimension_of(lattice: FilePath | None, dim: int | None) -> int | None:
    """The dimension, if the user named a hypercubic lattice by it; None for any other lattice."""
    if (lattice is None) == (dim is None):
        raise InputError("name one lattice: either --dim D (hypercubic) or --lattice NAME|FILE.toml")
    if match := re.fullmatch(r"hypercubic-([0-9]{1,12})", str(lattice).lower()):
        dim = int(match[1])
    return None if dim is None else whole("the dimension", dim, 1, MAX_DIM)


def check_coupling(coupling: float) -> float:
    if not 1e-30 <= abs(real("the coupling", coupling)) <= 1e30:
        raise InputError(f"the coupling must be non-zero, from 1e-30 to 1e30 in size, not {coupling:g}")
    return float(coupling)


def resolve(lattice: FilePath | None, dim: int | None) -> Lattice | int:
    """The lattice that the options name; a hypercubic one stays a dimension, since that may be huge."""
    return dimension_of(lattice, dim) or load(lattice or "")


def load(name: FilePath) -> Lattice:
    """A built-in lattice by its name, or a lattice file by its path."""
    if isinstance(name, str) and name.strip().lower() in BUILT_IN:
        return _built_in(name.strip().lower())
    if isinstance(name, str) and re.fullmatch(r"\w[\w -]{0,60}|", name) and not Path(name).exists():
        raise InputError(f"unknown lattice {shorten(name)}: {suggest(name, BUILT_IN)}, or the path of a TOML file")
    return read_lattice(name)


@cache
def _built_in(name: str) -> Lattice:
    text = (files("cvmtc") / "data" / "lattices" / f"{name}.toml").read_text(encoding="utf-8")
    return replace(parse_lattice(text, name), built_in=True)


def hypercubic(dim: int) -> Lattice:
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
    return Lattice(hypercubic_name(dim), axes, ((0.0,) * dim,), bonds, clusters, built_in=True)
