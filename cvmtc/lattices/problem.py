"""The physical problem on an infinite lattice, resolved once from whatever the user gave."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

from cvmtc.errors import InputError, real, whole
from cvmtc.files import FilePath
from cvmtc.lattices import catalog
from cvmtc.lattices.lattice import Lattice
from cvmtc.lattices.net import Net

LatticeSpec = FilePath | Lattice
"""A built-in lattice's name, a file's path, or a `Lattice`."""


@dataclass(frozen=True)
class Problem:
    dim: int
    source: Net | None = None
    """None for a hypercubic lattice given by its dimension, which may be too large to write out."""
    coupling: float = 1.0
    """Multiplies every bond of the source."""

    @classmethod
    def of(cls, lattice: LatticeSpec | None, dim: int | None = None, coupling: float = 1.0) -> Problem:
        """From the arguments of a public function."""
        if not 1e-30 <= abs(real("the coupling", coupling)) <= 1e30:
            raise InputError(f"the coupling must be non-zero, from 1e-30 to 1e30 in size, not {coupling:g}")
        if (lattice is None) == (dim is None):
            raise InputError("name one lattice: either --dim D (hypercubic) or --lattice NAME|FILE.toml")
        if isinstance(lattice, str) and (match := re.fullmatch(r"hypercubic-([0-9]{1,12})", lattice.lower())):
            lattice, dim = None, int(match[1])
        if lattice is None:
            return cls(whole("the dimension", dim, 1, catalog.MAX_DIM), None, float(coupling))
        net = catalog.load(lattice)
        return cls(net.dim, net, float(coupling))

    @property
    def name(self) -> str:
        return self.source.name if self.source else catalog.hypercubic_name(self.dim)

    @property
    def is_built_in(self) -> bool:
        return self.source is None or self.source.built_in

    @property
    def has_geometry(self) -> bool:
        """Whether it is solved on its own net. Other hypercubic lattices are solved on the faces of one cube."""
        return self.source is not None or self.dim in (2, 3)

    @cached_property
    def net(self) -> Net:
        """The lattice written out, with its final couplings; not for a large `dim`."""
        return (self.source or catalog.hypercubic(self.dim)).scaled(self.coupling)
