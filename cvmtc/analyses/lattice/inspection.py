"""Looking into a user's input: its shells of neighbours, and the lattice file that it amounts to.

Nothing is solved here. A *shell* is all the pairs of sites at one distance. It is split into the classes that the
crystal's symmetry makes equivalent, since each of those may have its own J.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cvmtc.errors import InputError
from cvmtc.lattices.material import checked_unit
from cvmtc.lattices.net import Bond, Net
from cvmtc.lattices.shells import TOLERANCE, shells
from cvmtc.readers.catalog import LatticeSpec, definition_of
from cvmtc.readers.lattices.bonds import MAX_SHELL
from cvmtc.readers.lattices.definition import Definition
from cvmtc.readers.lattices.writer import format_lattice

_FEWEST_SHELLS = 4
"""A listing has at least this many shells, so that a structure without bonds has some to choose from."""
_SHELLS_BEYOND = 1
"""A listing goes this many shells past the longest bond, to show what was left out."""


@dataclass(frozen=True, kw_only=True)
class NeighbourShell:
    """Pairs of sites that the crystal's symmetry makes equivalent, and that have one J."""

    shell: str
    """The shell's name in `[[bonds]]`: a number, with a letter if the pairs at this distance are of several kinds."""
    distance: float
    species: str | None
    count: int
    """The number of such neighbours around the site `source`."""
    J: float | None
    """The coupling as it is solved, for H = -sum J s s' with each bond once. None if the pairs have no bond."""
    per_cell: int
    """The number of such pairs in a cell."""
    source: int
    target: int
    offset: tuple[int, ...]
    """One of the pairs joins the site `source` to the site `target` of the cell at this offset."""
    unit: str | None = None
    symmetry: str | None = None
    """The space group and its tolerance, in words, if the lattice comes from a structure file."""


def _definition(lattice: LatticeSpec, species: Iterable[str] | None, unit: str | None) -> Definition:
    """The lattice as its file defines it, with the user's choice of species and unit."""
    if isinstance(species, str):
        species = [species]
    names = None if species is None else list(species)
    definition = definition_of(lattice, names)
    if names and {name.lower() for name in names} != {name.lower() for name in definition.crystal.species}:
        raise InputError("--species is for a bare CIF or POSCAR; a lattice file has the key species")
    material = definition.material
    return replace(definition, material=material if unit is None else replace(material, unit=checked_unit(unit)))


def convert(lattice: LatticeSpec, *, species: Iterable[str] | None = None, unit: str | None = None) -> str:
    """The text of a lattice file that needs no other file, for any lattice input.

    A bare CIF or POSCAR gets its first shells with J = 0, and spins on `species`: by default the magnetic elements.
    """
    return format_lattice(_definition(lattice, species, unit))


def list_shells(
    lattice: LatticeSpec, *, species: Iterable[str] | None = None, unit: str | None = None
) -> list[NeighbourShell]:
    """The first shells of neighbours, up to one past the longest bond. The arguments are those of `convert`."""
    definition = _definition(lattice, species, unit)
    geometry, crystal, couplings = definition.geometry, definition.crystal, definition.unchecked_net().couplings
    rows = []
    for label, distance, bonds in _classes(definition):
        by_coupling = defaultdict(list)
        for bond in bonds:
            by_coupling[couplings.get(bond.sites)].append(bond)
        for J, coupled in by_coupling.items():
            source, target, offset, _ = coupled[0]
            if source > target:
                source, target, offset = target, source, tuple(-cells for cells in offset)
            rows.append(
                NeighbourShell(
                    shell=label,
                    distance=distance,
                    species="-".join(crystal.species[site] for site in (source, target)) if crystal.species else None,
                    count=_neighbours(geometry, coupled, source),
                    J=J,
                    per_cell=len(coupled),
                    source=source,
                    target=target,
                    offset=offset,
                    unit=definition.material.unit,
                    symmetry=crystal.origin,
                )
            )
    return rows


def _neighbours(net: Net, bonds: list[Bond], site: int) -> int:
    """How many of these bonds end on a site."""
    return len(replace(net, bonds=tuple(bonds)).steps[site])


def _classes(definition: Definition) -> Iterator[tuple[str, float, tuple[Bond, ...]]]:
    """The label, the distance and the pairs of each class of each shell that is listed."""
    net, pairs = definition.geometry, list(definition.unchecked_net().couplings)
    ends = net.positions(np.array(pairs, int).reshape(-1, 2, net.dim + 1))
    longest = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).max(initial=0) * (1 - TOLERANCE)
    count = _FEWEST_SHELLS
    while count < MAX_SHELL and shells(net, count)[-1 - _SHELLS_BEYOND].distance < longest:
        count += 1
    for number, shell in enumerate(shells(net, count), 1):
        for label, bonds in definition.crystal.classes(net, number, shell).items():
            yield label, shell.distance, bonds
