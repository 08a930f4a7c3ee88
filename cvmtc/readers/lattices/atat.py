"""A binary cluster expansion of ATAT, as the keys of a lattice file.

Its energy per cell is plus the sum of multiplicity x ECI x correlation, so J = -ECI. The first species is s = -1.
"""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import MAX_VALUE, InputError, shorten
from cvmtc.files import read_text
from cvmtc.lattices.crystal import separations
from cvmtc.lattices.net import Cluster, Net, at_origin
from cvmtc.lattices.symmetry import Group
from cvmtc.readers.lattices.definition import MAX_FILE_BYTES, Definition, define
from cvmtc.readers.lattices.expansions import Orbit, check_binary, listed, with_orbits
from cvmtc.readers.lattices.terms import MAX_TERM_SITES
from cvmtc.readers.lattices.values import sites_at
from cvmtc.readers.numbered import Lines, leading_numbers, words_of
from cvmtc.readers.source import errors_naming

LATTICE = "lat.in"
CLUSTERS = "clusters.out"
INTERACTIONS = "eci.out"
_THERMAL_INTERACTIONS = "teci.out"
_OCCUPANCY = re.compile(r"=[^,/]*(/[0-9.]+(?=[,/]|$))?")
"""The occupancy after a species in lat.in, such as =0.5 or =1/3."""
_SAME_DIAMETER = 0.01
"""The diameter that clusters.out lists may differ by this fraction from that of the cluster's points."""
_TOLERANCES = (math.inf, 1e-3, 1e-4, 1e-6)
"""The tolerances, as lengths, that ATAT may have used to find the symmetry.

They are as loose as a lattice file's, ATAT's default, and two finer ones. The first that gives the listed
multiplicities is taken.
"""


@dataclass(frozen=True, eq=False)
class _Cluster:
    """One entry of clusters.out, which starts on this `line`."""

    line: int
    multiplicity: int
    diameter: float
    points: Array
    """The Cartesian points, with shape (points, 3)."""


def file_in(folder: Path, name: str) -> Path:
    """The path of the file with this name in a folder, whatever its letter case."""
    exact = folder / name
    return exact if exact.exists() else next((path for path in folder.iterdir() if path.name.lower() == name), exact)


def read_expansion(folder: Path) -> Definition:
    """The lattice and the energy of the lat.in, clusters.out and eci.out in a folder."""
    paths = {name: file_in(folder, name) for name in (LATTICE, CLUSTERS, INTERACTIONS)}
    _check_files(folder, paths)
    lines = {name: Lines(read_text(path, MAX_FILE_BYTES)) for name, path in paths.items()}
    with errors_naming(paths[LATTICE]):
        axes, document = _lattice(lines[LATTICE])
        bare = define(document | {"name": folder.resolve().name or "alloy", "unit": "eV"}, "")
    with errors_naming(paths[CLUSTERS]):
        clusters = _clusters(lines[CLUSTERS], axes)
    with errors_naming(paths[INTERACTIONS]):
        ecis = dict(zip(clusters, _interactions(lines[INTERACTIONS], len(clusters)), strict=True))
    constant = sum(eci * cluster.multiplicity for cluster, eci in ecis.items() if not len(cluster.points))
    used = {cluster: eci for cluster, eci in ecis.items() if eci and len(cluster.points)}
    with errors_naming(paths[CLUSTERS]):
        return with_orbits(bare, _orbits(bare, used), constant)


def _check_files(folder: Path, paths: dict[str, Path]) -> None:
    """Refuse a folder that lacks a file. ATAT's own Monte Carlo would prefer a teci.out, so that gets a warning."""
    thermal = file_in(folder, _THERMAL_INTERACTIONS)
    for name, path in paths.items():
        if path.exists():
            continue
        if name == INTERACTIONS and thermal.exists():
            raise InputError(
                f"{path} is missing, and the ECI of {thermal.name} depend on the temperature, which is not supported. "
                f"Copy those of one temperature near the transition into {INTERACTIONS}"
            )
        raise InputError(f"{path} is missing. An ATAT expansion is a folder with {', '.join(paths)}")
    if thermal.exists():
        warnings.warn(
            f"{thermal} is not used: the ECI are those of {INTERACTIONS} at every temperature. To use those of a "
            f"temperature near the transition, copy them into {INTERACTIONS}",
            stacklevel=2,
        )


def _lattice(lines: Lines) -> tuple[Array, dict[str, Any]]:
    """The axes of lat.in's coordinate system, and the keys of a lattice file for its geometry.

    ATAT gives the lattice vectors, the sites and the clusters all in that coordinate system.
    """
    first = lines.numbers("the coordinate system", 3, 6)
    rest = [] if len(first) == 6 else [lines.numbers("an axis of the coordinate system", 3) for _ in range(2)]
    axes = np.array([first, *rest]) if rest else _axes(first[:3], first[3:])
    if not abs(np.linalg.det(axes)) > 0:
        raise lines.error("these axes span no volume")
    cell = np.array([lines.numbers("a lattice vector", 3) for _ in range(3)])
    if np.linalg.matrix_rank(cell) < 3:
        raise lines.error("the lattice vectors are linearly dependent")
    sites: list[Any] = []
    components: list[str] = []
    spectators: dict[str, list[Any]] = {}
    while lines or not sites:
        point, names = _site(lines)
        fractions = listed(np.linalg.solve(cell.T, point))
        if len(names) == 1:
            spectators.setdefault(names[0], []).append(fractions)
            continue
        components = components or names
        try:
            check_binary([components, names])
        except InputError as error:
            raise lines.error(str(error)) from None
        sites.append(fractions)
    return axes, {"vectors": listed(cell @ axes), "sites": sites, "components": components, "spectators": spectators}


def _axes(lengths: list[float], angles: list[float]) -> Array:
    """The axes with these lengths and angles in degrees, as rows, with a along x and b in the xy plane."""
    alpha, beta, gamma = np.cos(np.radians(angles))
    try:
        directions = np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    except np.linalg.LinAlgError:
        directions = np.zeros((3, 3))
    return np.asarray(directions * np.array(lengths)[:, None])


def _site(lines: Lines) -> tuple[Array, list[str]]:
    """Take the coordinates and the species of a site.

    Commas or slashes separate the species. Each may carry an occupancy, as in Cu=0.5, which is not used.
    """
    line = lines.text("a site that two species share, such as 0 0 0 Cu,Au")
    point = leading_numbers(line)
    species = ",".join(words_of(line.partition("#")[0])[3:])
    words = re.split("[,/]", _OCCUPANCY.sub("", species))
    names = [word for word in words if word]
    if len(point) != 3 or not names:
        raise lines.error(f"expected a site, as three coordinates and its species, not {shorten(line)}")
    return np.array(point), names


def _clusters(lines: Lines, axes: Array) -> list[_Cluster]:
    """The entries of clusters.out."""
    clusters: list[_Cluster] = []
    while lines or not clusters:
        multiplicity, line = lines.count(f"the multiplicity of cluster {len(clusters) + 1}"), lines.number
        (diameter,) = lines.numbers("the cluster's diameter", 1)
        size = lines.count("the cluster's number of points")
        points = [_point(lines, f"point {point + 1} of {size}") for point in range(size)]
        clusters.append(_Cluster(line, multiplicity, diameter, np.reshape(points, (size, 3)) @ axes))
    return clusters


def _point(lines: Lines, what: str) -> list[float]:
    """Take the three coordinates of a cluster's point.

    Two more numbers may follow: the site's count of species less two, and its basis function. In a binary both are 0.
    """
    values = lines.numbers(what, 3, 5)
    if any(values[3:]):
        raise lines.error("this point is for a site with more than two species; give a binary expansion")
    return values[:3]


def _orbits(bare: Definition, ecis: dict[_Cluster, float]) -> list[Orbit]:
    """The images of each cluster, under the symmetry that gives them all their listed multiplicities."""
    sites = {cluster: _sites_of(cluster, bare.geometry) for cluster in ecis}
    group = bare.crystal.group(bare.geometry)
    misfits = _misfits(bare, group)
    mismatches = []
    for tolerance in _TOLERANCES:
        subgroup = group.subgroup(misfits <= tolerance)
        images = {cluster: frozenset(subgroup.orbit(sites[cluster])) for cluster in ecis}
        wrong = next((cluster for cluster in ecis if len(images[cluster]) != cluster.multiplicity), None)
        if wrong is None:
            _check_distinct(images)
            return [Orbit(images[cluster], cluster.points, eci) for cluster, eci in ecis.items()]
        mismatches.append((wrong, len(images[wrong])))
    wrong, count = max(mismatches, key=lambda mismatch: mismatch[0].line)
    raise InputError(
        f"line {wrong.line}: the multiplicity is {wrong.multiplicity}, but the symmetry of {LATTICE} gives this "
        f"cluster {count}. Check that both files are from one run"
    )


def _sites_of(cluster: _Cluster, net: Net) -> Cluster:
    """The sites at a cluster's points, moved to the origin. The points must span the listed diameter."""
    where, points = f"line {cluster.line}", cluster.points
    if len(points) > MAX_TERM_SITES:
        raise InputError(
            f"{where}: a cluster of {len(points)} points is past the limit of {MAX_TERM_SITES}, unless its ECI is "
            "zero; fit without it"
        )
    sites = sites_at(net, where, listed(points), MAX_TERM_SITES)
    diameter = np.linalg.norm(points[:, None] - points, axis=-1).max()
    if not np.isclose(cluster.diameter, diameter, rtol=_SAME_DIAMETER):
        raise InputError(
            f"{where}: the diameter is {cluster.diameter:g}, but in the coordinates of {LATTICE} the points span "
            f"{diameter:g}. Check that both files are from one run"
        )
    return at_origin(sites)


def _misfits(bare: Definition, group: Group) -> Array:
    """How far each operation is from a true symmetry, as a length.

    That is the most by which it changes a length of the cell, or by which an atom's image misses the nearest atom.
    """
    vectors, sites = np.array(bare.geometry.vectors), np.array(bare.geometry.sites)
    axes = np.eye(len(vectors))
    edges = np.array([*axes, *(first - second for first, second in combinations(axes, 2))])
    lengths = np.linalg.norm(edges @ group.rotations @ vectors, axis=-1)
    misfits = [abs(lengths - np.linalg.norm(edges @ vectors, axis=-1)).max(axis=1)]
    shifts = sites[group.images[:, 0, -1]] - sites[0] @ group.rotations
    for atoms in (sites, *(np.array(points) for _, points in bare.crystal.spectators)):
        images = atoms @ group.rotations + shifts[:, None]
        misfits.append([separations(image, atoms, vectors).min(axis=1).max() for image in images])
    return np.asarray(np.max(misfits, axis=0))


def _check_distinct(images: dict[_Cluster, frozenset[Cluster]]) -> None:
    """Refuse two clusters that lie in the same orbit."""
    lines: dict[Cluster, int] = {}
    for cluster, orbit in images.items():
        earlier = lines.setdefault(min(orbit), cluster.line)
        if earlier != cluster.line:
            raise InputError(
                f"line {cluster.line}: this cluster is an image of that on line {earlier}; list each orbit once"
            )


def _interactions(lines: Lines, count: int) -> list[float]:
    """One ECI for each cluster, with any number of them on a line."""
    values: list[float] = []
    while len(values) < count:
        what = f"ECI {len(values) + 1} of the {count} that {CLUSTERS} needs"
        line = lines.text(what)
        numbers = leading_numbers(line)
        if not numbers or max(map(abs, numbers)) > MAX_VALUE:
            raise lines.error(f"expected {what}, as a number, not {shorten(line)}")
        values += numbers
    if len(values) == count and not lines:
        return values
    if len(values) == count:
        lines.text("one more")  # so that the error names that line
    raise lines.error(f"there are more ECI than the {count} clusters of {CLUSTERS}")
