"""Checking the tables of a lattice file, or the same given in Python. Every error names the key and the fix.

The result is a `Definition`, in which each table of bonds or terms is written out but its J may still be the name of a
parameter. `Definition.net` puts the numbers in.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import MAX_VALUE, InputError, real, shorten
from cvmtc.lattices.crystal import Crystal
from cvmtc.lattices.material import Material
from cvmtc.lattices.net import MAX_CLUSTER_SITES, Bond, Cluster, Net, as_rows, at_origin
from cvmtc.lattices.symmetry import Group
from cvmtc.readers.lattices.bonds import NO_BONDS, BondEntries, bond_entries, named_shells
from cvmtc.readers.lattices.material import Conventions, conventions_of, crystal_of, material_of
from cvmtc.readers.lattices.structure_keys import expand_structure
from cvmtc.readers.lattices.terms import TermEntries, crystal_fields_of, spins_of, term_entries
from cvmtc.readers.lattices.values import MAX_SITES, Quantity, checked_points, checked_table, sites_at

FORMATS = (1, 2)
"""The versions of the lattice file. Format 2 only adds keys, so one reader serves both."""
KEYS = (
    "name", "vectors", "sites", "bonds", "clusters", "parameters", "format", "spin", "potts", "crystal_field", "terms",
    "structure", "species", "spectators", "tolerance", "unit", "energy_sign", "double_counting", "constant",
    "components", "aliases",
)  # fmt: skip
MAX_FILE_BYTES = 1 << 20
"""The largest lattice file. One that describes a cell is far smaller, so a larger one is probably a finite sample."""
MAX_BASIC_CLUSTERS = 500
MAX_COUPLING_RATIO = 1e6
"""The largest ratio of the strongest J to the weakest. A bond that is weaker still should be left out."""
_FLATTEST = 1e-4
"""The least volume of a cell, as a fraction of that of a box with the same edges."""
_DUPLICATE = 1e-3
"""Sites closer than this fraction of the shortest vector are one site, listed twice."""


@dataclass(frozen=True)
class Definition:
    """A lattice whose couplings may still be the names of parameters."""

    geometry: Net
    """The net with its sites and spins, but without bonds or terms."""
    parameters: tuple[tuple[str, float], ...]
    crystal_fields: tuple[Quantity, ...]
    crystal: Crystal
    material: Material
    conventions: Conventions
    document: dict[str, Any] = field(compare=False)
    """The checked keys, with a structure written out."""
    entries: BondEntries = ()
    terms: TermEntries = ()

    def with_parameters(self, values: dict[str, float]) -> Definition:
        return replace(self, parameters=tuple((dict(self.parameters) | values).items()))

    def net(self) -> Net:
        """The net at the parameters' values. It must have a coupling, and none that is vanishingly weak."""
        if not (self.entries or self.terms):
            raise InputError(NO_BONDS)
        net = self.unchecked_net()
        strengths = [abs(link.J) for link in net.links]
        if not strengths:
            raise InputError("bonds: every J is zero; give at least one coupling")
        if max(strengths) > MAX_COUPLING_RATIO * min(strengths):
            raise InputError(
                f"bonds: the J differ by a factor of {max(strengths) / min(strengths):.3g}, more than the limit of "
                f"{MAX_COUPLING_RATIO:g}; set the weakest to 0"
            )
        return net

    def unchecked_net(self) -> Net:
        """The net at the parameters' values, which may have no bond at all."""
        values = {name: real(f"the parameter {name}", value, -MAX_VALUE, MAX_VALUE) for name, value in self.parameters}
        return self._with_values(values)

    def _with_values(self, values: dict[str, float]) -> Net:
        """The net at these values of the parameters, in our conventions and without the couplings that are zero."""

        def number(given: Quantity) -> float:
            return values[given] if isinstance(given, str) else given

        sign, copies = self.conventions.sign, self.conventions.copies
        bonds = {bond.sites: bond._replace(J=sign * copies * number(J)) for entry, J in self.entries for bond in entry}
        terms = []
        listed_terms = [term._replace(J=sign * number(J)) for entry, J in self.terms for term in entry]
        for term in listed_terms:
            if term.powers == (1, 1):  # a term s s' is a bond, and adds to any bond between the same sites
                (*_, source), (*offset, target) = term.sites
                bond = bonds.get(term.sites, Bond(source, target, tuple(offset), 0.0))
                bonds[term.sites] = bond._replace(J=bond.J + term.J)
            elif term.J:
                terms.append(term)
        crystal_fields = zip(self.geometry.spins, self.crystal_fields, strict=True)
        spins = tuple(replace(spin, crystal_field=number(D)) for spin, D in crystal_fields)
        nonzero = tuple(bond for bond in bonds.values() if bond.J)
        return replace(self.geometry, bonds=nonzero, terms=tuple(terms), spins=spins)

    def group(self) -> Group:
        """The symmetries that keep the atoms, the spins and the bonds, whatever values the parameters take."""
        # Values that equal neither each other nor any number that a file can give.
        unequal = {name: (2 + index) * MAX_VALUE for index, (name, _) in enumerate(self.parameters)}
        return self.crystal.group(self._with_values(unequal))


def define(document: dict[str, Any], default_name: str, folder: Path = Path()) -> Definition:
    """Check the keys of a lattice file, and write out its sites, bonds and terms. A structure is sought in `folder`."""
    table = checked_table("", document, KEYS)
    if table.get("format", FORMATS[0]) not in FORMATS:
        raise InputError(f"format: give a number up to {FORMATS[-1]}, without quotes; for a later one, upgrade cvmtc")
    name = table.get("name", default_name)
    if not isinstance(name, str) or not name.strip():
        raise InputError('name: give text in quotes, as in name = "my-lattice"')
    origin = None
    if "structure" in table:
        table, origin = expand_structure(table, folder)
    elif "tolerance" in table:
        raise InputError("tolerance: it is for symmetrising a structure; remove it")
    vectors = _vectors(table.get("vectors"))
    sites = checked_points("sites", table.get("sites", [[0] * len(vectors)]), len(vectors), MAX_SITES)
    _check_distinct(sites, vectors)
    crystal = crystal_of(table, len(sites), len(vectors), origin)
    lattice = Net(name.strip(), as_rows(vectors), as_rows(sites), (), spins=spins_of(table, len(sites), crystal))
    parameters = _parameters(table.get("parameters", {}))
    conventions = conventions_of(table)
    definition = Definition(
        lattice,
        tuple(parameters.items()),
        crystal_fields_of(table, len(sites), crystal, parameters),
        crystal,
        material_of(table, len(sites), conventions),
        conventions,
        table,
        bond_entries(lattice, crystal, table.get("bonds", []), parameters),
    )
    if "terms" in table:
        definition = replace(definition, terms=term_entries(lattice, definition.group(), table["terms"], parameters))
    used = {*definition.crystal_fields, *(J for _, J in (*definition.entries, *definition.terms))}
    if unused := parameters.keys() - used:
        raise InputError(f'parameters: no bond uses {min(unused)}; write J = "{min(unused)}" in one, or remove it')
    clusters = _clusters(lattice, table.get("clusters", {}))
    shells = tuple(sorted(named_shells(table.get("bonds", []))))
    return replace(definition, geometry=replace(lattice, clusters=clusters, named_shells=shells))


def _vectors(value: Any) -> Array:
    if not isinstance(value, list) or not 1 <= len(value) <= 3:
        raise InputError(
            "vectors: give one to three primitive vectors, as in vectors = [[1.0, 0.0], [0.0, 1.0]] "
            "(for hypercubic lattices in more dimensions, use --dim)"
        )
    vectors = checked_points("vectors", value, len(value), 3)
    if abs(np.linalg.det(vectors)) <= _FLATTEST * np.linalg.norm(vectors, axis=1).prod():
        raise InputError("vectors: they are linearly dependent; give independent primitive vectors")
    return vectors


def _check_distinct(sites: Array, vectors: Array) -> None:
    for i, j in combinations(range(len(sites)), 2):
        gap = sites[i] - sites[j]
        if np.linalg.norm((gap - np.rint(gap)) @ vectors) < _DUPLICATE * np.linalg.norm(vectors, axis=1).min():
            raise InputError(f"sites: sites {i} and {j} are duplicates, or whole cells apart; remove one")


def _parameters(table: Any) -> dict[str, float]:
    """The `[parameters]` table, checked."""
    if not isinstance(table, dict):
        raise InputError("parameters: write a [parameters] table, with lines such as J2 = -0.4")
    for name in table:
        if not name.isidentifier():
            raise InputError(f"parameters: {shorten(name)} is not a name; use letters, digits and _, as in J2")
        if sum(other.lower() == name.lower() for other in table) > 1:
            raise InputError(f"parameters: {name} is given twice, in different letter case; rename one")
    return {name: real(f"parameters: {name}", value, -MAX_VALUE, MAX_VALUE) for name, value in table.items()}


def _clusters(lattice: Net, table: Any) -> tuple[tuple[str, tuple[Cluster, ...]], ...]:
    """The basic clusters of each named approximation, moved to the origin."""
    if not isinstance(table, dict):
        raise InputError("clusters: write a [clusters] table, with a line for each approximation")
    named: dict[str, tuple[Cluster, ...]] = {}
    for given, basics in table.items():
        name, key = given.strip().lower().replace("_", "-"), f"clusters.{given}"
        if name in named:
            raise InputError(f"{key}: this name is given twice; rename one")
        if (name == "pair" and basics != []) or re.match(r"loops ?[:=]", name):
            raise InputError(f"{key}: this name is reserved; rename the cluster")
        if not isinstance(basics, list) or not (name == "pair" or basics):
            raise InputError(f"{key}: give a list of 1 to {MAX_BASIC_CLUSTERS} basic clusters, each a list of points")
        if len(basics) > MAX_BASIC_CLUSTERS:
            raise InputError(
                f"{key}: {len(basics):,} basic clusters are past the limit of {MAX_BASIC_CLUSTERS}; list only one of "
                "those that the symmetry makes equivalent"
            )
        if any(isinstance(points, list) and points and not isinstance(points[0], list) for points in basics):
            raise InputError(f"{key}: this is one list of points; put a pair of brackets around it")
        named[name] = tuple(at_origin(sites_at(lattice, key, points, MAX_CLUSTER_SITES)) for points in basics)
    return tuple(named.items())
