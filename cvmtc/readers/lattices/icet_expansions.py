"""A binary `ClusterExpansion` of icet, as the keys of a lattice file. icet itself is never imported.

Its energy per atom is the sum over the orbits of a parameter times the mean product of the spins. Every atom counts,
also one whose site does not mix. The species with the lower atomic number is s = -1. Energies are taken to be in eV.
"""

from __future__ import annotations

import math
from typing import Any, Protocol, runtime_checkable

import numpy as np

from cvmtc.errors import InputError
from cvmtc.lattices.net import Net, at_origin
from cvmtc.readers.lattices.definition import Definition, define
from cvmtc.readers.lattices.expansions import Orbit, check_binary, listed, with_orbits
from cvmtc.readers.lattices.terms import MAX_TERM_SITES
from cvmtc.readers.lattices.values import sites_at

_SAME_ENERGY = 1e-9
"""Two energies agree if they differ by less than this fraction of the sum of the sizes of the parameters."""


@runtime_checkable
class ClusterExpansion(Protocol):
    """What is used of icet's class."""

    @property
    def parameters(self) -> Any: ...

    def get_cluster_space_copy(self) -> Any: ...

    def predict(self, structure: Any) -> float: ...


def from_icet(expansion: ClusterExpansion) -> Definition:
    """The lattice and the energy of an expansion, checked against icet's own energies of the pure components."""
    space = expansion.get_cluster_space_copy()
    atoms = space.primitive_structure
    bare = define(_geometry(atoms, space.chemical_symbols), "")
    constant, *parameters = (len(atoms) * float(parameter) for parameter in expansion.parameters)
    pairs = zip(space.orbit_list.orbits, parameters, strict=True)
    orbits = [_orbit(bare.geometry, orbit, parameter) for orbit, parameter in pairs if parameter]
    _check_convention(expansion, space, bare.material.components, orbits, constant)
    return with_orbits(bare, orbits, constant)


def _geometry(atoms: Any, species_of_sites: list[list[str]]) -> dict[str, Any]:
    """The keys of a lattice file for icet's primitive cell. Sites that hold a single species become spectators."""
    from ase.data import atomic_numbers

    mixing = [sorted(species, key=atomic_numbers.__getitem__) for species in species_of_sites if len(species) > 1]
    check_binary(mixing)
    sites = []
    spectators: dict[str, list[Any]] = {}
    for species, fractions in zip(species_of_sites, listed(atoms.get_scaled_positions(wrap=False)), strict=True):
        if len(species) > 1:
            sites.append(fractions)
        else:
            spectators.setdefault(species[0], []).append(fractions)
    return {
        "name": "-".join(mixing[0]),
        "unit": "eV",
        "vectors": listed(np.array(atoms.cell)),
        "sites": sites,
        "components": mixing[0],
        "spectators": spectators,
    }


def _orbit(net: Net, orbit: Any, parameter: float) -> Orbit:
    """One of icet's orbits. Its `parameter` is an energy per cell, and is shared among the clusters as their ECI."""
    positions = [np.array(cluster.positions) for cluster in orbit.clusters]
    if len(positions[0]) > MAX_TERM_SITES:
        raise InputError(f"a cluster of {len(positions[0])} points is past the limit of {MAX_TERM_SITES}; prune it")
    clusters = frozenset(at_origin(sites_at(net, "icet", listed(points), MAX_TERM_SITES)) for points in positions)
    return Orbit(clusters, positions[0], parameter / len(clusters))


def _check_convention(
    expansion: ClusterExpansion, space: Any, components: tuple[str, ...], orbits: list[Orbit], constant: float
) -> None:
    """Check that the pure components have the energies that icet gives them, in case its conventions have changed."""
    scale = abs(constant) + sum(abs(orbit.eci) * len(orbit.clusters) for orbit in orbits)
    for spin, component in zip((-1, 1), components, strict=True):
        pure = space.primitive_structure.copy()
        pure.set_chemical_symbols([component if len(species) > 1 else species[0] for species in space.chemical_symbols])
        energy = constant + sum(orbit.eci * len(orbit.clusters) * spin ** len(orbit.points) for orbit in orbits)
        if not math.isclose(energy, len(pure) * expansion.predict(pure), abs_tol=_SAME_ENERGY * scale):
            raise InputError(
                f"this version of icet gives pure {component} another energy than its parameters were read to mean; "
                "write the expansion as a lattice file, or use icet 4"
            )
