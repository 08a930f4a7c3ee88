"""Checking the tables of a lattice file, or the same given in Python. Every error names the key and the fix."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError, real, shorten, suggest, whole
from cvmtc.lattices.net import MAX_CLUSTER_SITES, Bond, Cluster, Net, as_rows, at_origin
from cvmtc.lattices.shells import advice_to_merge, pairs_between, shells

FORMAT = 1
MAX_SITES = 64
MAX_SHELL = 20
MAX_OFFSET = 20
MAX_BONDS = 2000
MAX_BASIC_CLUSTERS = 500
MAX_COUPLING_RATIO = 1e6
_AMBIGUOUS = 0.01
"""Shells closer than this fraction of the nearest distance may be one shell, typed with too few digits."""


@dataclass(frozen=True)
class Definition:
    """A lattice whose couplings may still be the names of parameters."""

    geometry: Net
    """Without bonds."""
    entries: tuple[tuple[tuple[Bond, ...], float | str], ...]
    """The bonds of each entry, and their J."""
    parameters: tuple[tuple[str, float], ...]

    def parameter(self, name: str) -> str | None:
        """The parameter with this name, in any letter case."""
        return next((known for known, _ in self.parameters if known.lower() == name.strip().lower()), None)

    def with_parameters(self, values: dict[str, float]) -> Definition:
        return replace(self, parameters=tuple((dict(self.parameters) | values).items()))

    def net(self) -> Net:
        values = {name: real(f"the parameter {name}", value, -1e30, 1e30) for name, value in self.parameters}
        numeric = [(bonds, values[J] if isinstance(J, str) else J) for bonds, J in self.entries]
        strengths = [abs(J) for _, J in numeric if J]
        if not strengths:
            raise InputError("bonds: every J is zero; give at least one coupling")
        if max(strengths) > MAX_COUPLING_RATIO * min(strengths):
            raise InputError(
                f"bonds: the J differ by more than the limit of {MAX_COUPLING_RATIO:g}; set the weakest to 0"
            )
        return replace(self.geometry, bonds=tuple(bond._replace(J=J) for bonds, J in numeric if J for bond in bonds))


def define(document: dict[str, Any], default_name: str) -> Definition:
    table = _table("", document, ("name", "vectors", "sites", "bonds", "clusters", "parameters", "format"))
    if table.get("format", FORMAT) != FORMAT:
        raise InputError(f"format: this version reads format {FORMAT}; upgrade cvmtc")
    name = table.get("name", default_name)
    if not isinstance(name, str) or not name.strip():
        raise InputError('name: give text in quotes, as in name = "my-lattice"')
    vectors = _vectors(table.get("vectors"))
    sites = _points("sites", table.get("sites", [[0] * len(vectors)]), len(vectors), MAX_SITES)
    _check_distinct(sites, vectors)
    lattice = Net(name.strip(), as_rows(vectors), as_rows(sites), ())
    definition = Definition(lattice, (), _parameters(table.get("parameters", {})))
    entries = _entries(definition, table.get("bonds"))
    if unused := dict(definition.parameters).keys() - {J for _, J in entries}:
        raise InputError(f'parameters: no bond uses {min(unused)}; write J = "{min(unused)}" in one, or remove it')
    geometry = replace(lattice, clusters=_clusters(lattice, table.get("clusters", {})))
    return replace(definition, geometry=geometry, entries=entries)


def _table(where: str, value: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    """A table with known keys, whatever their letter case."""
    if not isinstance(value, dict):
        raise InputError(f"{where}expected a table with the keys {', '.join(keys)}")
    known = {key.lower(): key for key in keys}
    table = {}
    for key, item in value.items():
        if key.lower() not in known:
            raise InputError(f"{where}unknown key {shorten(key)}: {suggest(key, keys)}")
        if known[key.lower()] in table:
            raise InputError(f"{where}the key {key!r} is given twice; keep one")
        table[known[key.lower()]] = item
    return table


def _points(key: str, value: Any, dim: int, limit: int) -> Array:
    if not isinstance(value, list) or not value or any(not isinstance(p, list) or len(p) != dim for p in value):
        raise InputError(f"{key}: give a list of points with {dim} coordinates each, as in [{[0.0] * dim}]")
    if len(value) > limit:
        raise InputError(f"{key}: {len(value)} points are past the limit of {limit}; use fewer")
    return np.array([[real(f"{key}: a coordinate", x, -1e6, 1e6) for x in point] for point in value])


def _vectors(value: Any) -> Array:
    if not isinstance(value, list) or not 1 <= len(value) <= 3:
        raise InputError(
            "vectors: give one to three primitive vectors, as in vectors = [[1.0, 0.0], [0.0, 1.0]] "
            "(for hypercubic lattices in more dimensions, use --dim)"
        )
    vectors = _points("vectors", value, len(value), 3)
    if abs(np.linalg.det(vectors)) <= 1e-4 * np.linalg.norm(vectors, axis=1).prod():
        raise InputError("vectors: they are linearly dependent; give independent primitive vectors")
    return vectors


def _check_distinct(sites: Array, vectors: Array) -> None:
    for i, j in combinations(range(len(sites)), 2):
        gap = sites[i] - sites[j]
        if np.linalg.norm((gap - np.rint(gap)) @ vectors) < 1e-3 * np.linalg.norm(vectors, axis=1).min():
            raise InputError(f"sites: sites {i} and {j} are duplicates, or whole cells apart; remove one")


def _parameters(table: Any) -> tuple[tuple[str, float], ...]:
    if not isinstance(table, dict):
        raise InputError("parameters: write a [parameters] table, with lines such as J2 = -0.4")
    for name in table:
        if not name.isidentifier():
            raise InputError(f"parameters: {shorten(name)} is not a name; use letters, digits and _, as in J2")
        if sum(other.lower() == name.lower() for other in table) > 1:
            raise InputError(f"parameters: {name} is given twice, in different letter case; rename one")
    return tuple((name, real(f"parameters: {name}", value, -1e30, 1e30)) for name, value in table.items())


def _entries(definition: Definition, tables: Any) -> tuple[tuple[tuple[Bond, ...], float | str], ...]:
    if not isinstance(tables, list) or not tables:
        raise InputError("bonds: give at least one [[bonds]] table, for instance with shell = 1 and J = 1.0")
    seen: dict[Cluster, int] = {}
    entries = []
    for number, table in enumerate(tables, 1):
        where = f"bonds, entry {number}: "
        entry = _table(where, table, ("shell", "distance", "from", "to", "offset", "J"))
        J, bonds = _coupling(definition, where, entry), _bonds(definition.geometry, where, entry)
        for bond in bonds:
            if seen.setdefault(bond.sites, number) != number:
                raise InputError(
                    f"{where}the bond from {bond.source} to {bond.target} at offset {list(bond.offset)} is listed "
                    f"twice: entry {seen[bond.sites]} has it too, perhaps reversed. Remove one"
                )
        if len(seen) > MAX_BONDS:
            raise InputError(f"{where}there are more bonds in a cell than the limit of {MAX_BONDS}; use fewer")
        entries.append((bonds, J))
    return tuple(entries)


def _coupling(definition: Definition, where: str, entry: dict[str, Any]) -> float | str:
    if "J" not in entry:
        raise InputError(f"{where}J is missing; add the coupling, as in J = 1.0")
    if not isinstance(entry["J"], str):
        return real(f"{where}J", entry["J"], -1e30, 1e30)
    if name := definition.parameter(entry["J"]):
        return name
    known = ", ".join(dict(definition.parameters)) or "there are none"
    raise InputError(
        f"{where}J must be a finite number without quotes, or a name from [parameters] ({known}), not "
        f"{shorten(entry['J'])}. Nothing is evaluated"
    )


def _bonds(lattice: Net, where: str, entry: dict[str, Any]) -> tuple[Bond, ...]:
    if ("shell" in entry) + ("distance" in entry) + bool(entry.keys() & {"from", "to", "offset"}) != 1:
        raise InputError(f"{where}give either shell, or distance, or from, to and offset")
    if "shell" in entry:
        return _shell(lattice, where, entry["shell"])
    if "distance" in entry:
        return _at_distance(lattice, where, entry["distance"])
    last = len(lattice.sites) - 1
    if last and not entry.keys() >= {"from", "to"}:
        raise InputError(f"{where}give both from and to, as site numbers from 0 to {last}")
    source, target = (whole(f"{where}{key} (a site number)", entry.get(key, 0), 0, last) for key in ("from", "to"))
    offset = entry.get("offset", [0] * lattice.dim)
    if not isinstance(offset, list) or len(offset) != lattice.dim:
        raise InputError(f"{where}offset must list {lattice.dim} whole numbers of cells")
    cells = tuple(whole(f"{where}each offset", n, -MAX_OFFSET, MAX_OFFSET) for n in offset)
    if source == target and not any(cells):
        raise InputError(f"{where}this joins a site to itself; change to or offset")
    return (Bond(source, target, cells, 1.0),)


def _shell(lattice: Net, where: str, value: Any) -> tuple[Bond, ...]:
    number = whole(f"{where}shell", value, 1, MAX_SHELL)
    found = shells(lattice, number + 1)
    for inner, outer in zip(found[max(number - 2, 0) :], found[max(number - 1, 1) :], strict=False):
        if outer.distance - inner.distance < _AMBIGUOUS * found[0].distance:
            raise InputError(
                f"{where}shell is ambiguous: the distances {inner.distance:.5g} and {outer.distance:.5g} are nearly "
                f"equal. {advice_to_merge(lattice, inner, outer)}"
            )
    return found[number - 1].bonds


def _at_distance(lattice: Net, where: str, value: Any) -> tuple[Bond, ...]:
    """A range, or one length that is good to the digits that people type."""
    if isinstance(value, list) and len(value) != 2:
        raise InputError(f"{where}distance is one length, or the least and the greatest, as in distance = [0.0, 1.1]")
    ends = value if isinstance(value, list) else [value, value]
    low, high = (real(f"{where}distance", end, 0, 1e7) for end in ends)
    if low > high:
        raise InputError(f"{where}distance runs backwards; write [{high:g}, {low:g}]")
    try:
        bonds = pairs_between(lattice, low, high, MAX_BONDS)
    except InputError as error:
        raise InputError(f"{where}{error}") from None
    if not bonds:
        nearest = ", ".join(f"{shell.distance:.5g}" for shell in shells(lattice, 4))
        raise InputError(f"{where}no two sites are that far apart. The first distances are {nearest}")
    return bonds


def _clusters(lattice: Net, table: Any) -> tuple[tuple[str, tuple[Cluster, ...]], ...]:
    if not isinstance(table, dict):
        raise InputError("clusters: write a [clusters] table, with a line for each approximation")
    spacing = shells(lattice, 1)[0].distance
    named: dict[str, tuple[Cluster, ...]] = {}
    for given, basics in table.items():
        name, key = given.strip().lower().replace("_", "-"), f"clusters.{given}"
        if name in named:
            raise InputError(f"{key}: this name is given twice; rename one")
        if (name == "pair" and basics != []) or re.match(r"loops ?[:=]", name):
            raise InputError(f"{key}: this name is reserved; rename the cluster")
        if not isinstance(basics, list) or not (name == "pair" or 0 < len(basics) <= MAX_BASIC_CLUSTERS):
            raise InputError(f"{key}: give a list of 1 to {MAX_BASIC_CLUSTERS} basic clusters, each a list of points")
        if any(isinstance(points, list) and points and not isinstance(points[0], list) for points in basics):
            raise InputError(f"{key}: this is one list of points; put a pair of brackets around it")
        named[name] = tuple(_cluster(lattice, key, points, spacing) for points in basics)
    return tuple(named.items())


def _cluster(lattice: Net, key: str, points: Any, spacing: float) -> Cluster:
    sites = []
    for point in _points(key, points, lattice.dim, MAX_CLUSTER_SITES):
        site, miss = lattice.nearest_site(point)
        if miss > 0.02 * spacing:
            nearest = lattice.positions(np.array(site)).round(6).tolist()
            raise InputError(f"{key}: the point {point.tolist()} is no site. Points are Cartesian; one is at {nearest}")
        if site in sites:
            raise InputError(f"{key}: the point {point.tolist()} is listed twice; remove one")
        sites.append(site)
    return at_origin(sites)
