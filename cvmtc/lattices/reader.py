"""Lattice files. Every error names the file, the key and the fix."""

from __future__ import annotations

import re
import tomllib
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError, real, shorten, suggest, whole
from cvmtc.files import FilePath, display_name, read_text
from cvmtc.lattices.lattice import MAX_CLUSTER_SITES, Bond, Cluster, Lattice, at_origin
from cvmtc.lattices.shells import shells

FORMAT = 1
MAX_SITES = 64
MAX_SHELL = 20
MAX_OFFSET = 20
MAX_BONDS = 2000
MAX_BASIC_CLUSTERS = 500
MAX_COUPLING_RATIO = 1e6


def read_lattice(path: FilePath) -> Lattice:
    text = read_text(path, limit=1 << 20)
    try:
        return parse_lattice(text, default_name="lattice" if str(path) == "-" else Path(path).stem)
    except InputError as error:
        raise InputError(f"{display_name(path)}: {error}") from None


def parse_lattice(text: str, default_name: str) -> Lattice:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}. Write `key = value`, with plain numbers such as 0.5") from None
    table = _table("", document, ("name", "vectors", "sites", "bonds", "clusters", "format"))
    if table.get("format", FORMAT) != FORMAT:
        raise InputError(f"format: this version reads format {FORMAT}; upgrade cvmtc")
    name = table.get("name", default_name)
    if not isinstance(name, str) or not name.strip():
        raise InputError('name: give text in quotes, as in name = "my-lattice"')
    vectors = _vectors(table.get("vectors"))
    sites = _points("sites", table.get("sites", [[0] * len(vectors)]), len(vectors), MAX_SITES)
    _check_distinct(sites, vectors)
    lattice = Lattice(name.strip(), tuple(map(tuple, vectors.tolist())), tuple(map(tuple, sites.tolist())), ())
    return replace(
        lattice, bonds=_bonds(lattice, table.get("bonds")), clusters=_clusters(lattice, table.get("clusters", {}))
    )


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


def _bonds(lattice: Lattice, entries: Any) -> tuple[Bond, ...]:
    if not isinstance(entries, list) or not entries:
        raise InputError("bonds: give at least one [[bonds]] table, for instance with shell = 1 and J = 1.0")
    seen: dict[Cluster, int] = {}
    bonds = []
    for number, entry in enumerate(entries, 1):
        where = f"bonds, entry {number}: "
        for bond in _entry(lattice, where, _table(where, entry, ("shell", "from", "to", "offset", "J"))):
            if bond.sites in seen:
                raise InputError(
                    f"{where}the bond from {bond.source} to {bond.target} at offset {list(bond.offset)} is listed "
                    f"twice: entry {seen[bond.sites]} has it too, perhaps reversed. Remove one"
                )
            seen[bond.sites] = number
            bonds.append(bond)
        if len(bonds) > MAX_BONDS:
            raise InputError(f"{where}there are more bonds in a cell than the limit of {MAX_BONDS}; use fewer")
    strengths = [abs(bond.J) for bond in bonds if bond.J]
    if not strengths:
        raise InputError("bonds: every J is zero; give at least one coupling")
    if max(strengths) > MAX_COUPLING_RATIO * min(strengths):
        raise InputError(f"bonds: the J differ by more than the limit of {MAX_COUPLING_RATIO:g}; set the weakest to 0")
    return tuple(bond for bond in bonds if bond.J)


def _entry(lattice: Lattice, where: str, entry: dict[str, Any]) -> list[Bond]:
    if "J" not in entry:
        raise InputError(f"{where}J is missing; add the coupling, as in J = 1.0")
    J = real(f"{where}J", entry["J"], -1e30, 1e30)
    if ("shell" in entry) == bool(entry.keys() & {"from", "to", "offset"}):
        raise InputError(f"{where}give either shell, or from, to and offset")
    if "shell" in entry:
        return [bond._replace(J=J) for bond in _shell(lattice, where, entry["shell"])]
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
    return [Bond(source, target, cells, J)]


def _shell(lattice: Lattice, where: str, value: Any) -> tuple[Bond, ...]:
    number = whole(f"{where}shell", value, 1, MAX_SHELL)
    found = shells(lattice, number + 1)
    for inner, outer in zip(found[max(number - 2, 0) :], found[max(number - 1, 1) :], strict=False):
        if outer.distance - inner.distance < 0.01 * found[0].distance:
            raise InputError(
                f"{where}shell is ambiguous: the distances {inner.distance:.5g} and {outer.distance:.5g} are nearly "
                "equal. Give vectors and sites more digits, or list the bonds with from, to and offset"
            )
    return found[number - 1].bonds


def _clusters(lattice: Lattice, table: Any) -> tuple[tuple[str, tuple[Cluster, ...]], ...]:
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


def _cluster(lattice: Lattice, key: str, points: Any, spacing: float) -> Cluster:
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
