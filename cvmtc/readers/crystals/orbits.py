"""Filling a cell: the orbit of each listed site under the space group."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from ase.spacegroup import Spacegroup
from ase.spacegroup.spacegroup import SpacegroupNotFoundError

from cvmtc.arrays import Array
from cvmtc.lattices.crystal import separations
from cvmtc.readers.crystals.cif_sites import Site
from cvmtc.readers.crystals.operations import images
from cvmtc.readers.crystals.structure import (
    COARSE_ROUNDING,
    FULL,
    SAME_SITE,
    Structure,
    centre,
    distances,
    same_sites,
    shortest_steps,
)

_SAME_POINT = 0.02
"""Two ways to compute an atom agree if they put it within this distance, in angstrom."""


@dataclass(frozen=True, eq=False)
class Orbit:
    """The atoms that the space group makes of one listed site."""

    site: Site
    positions: Array
    """The fractional coordinates. Images on one site are replaced by their mean, which mends a typed 0.333."""
    copies: Array
    """The images that fell on the first atom."""


def orbits_of(sites: list[Site], operations: Array, vectors: Array, most: int) -> list[Orbit] | None:
    """The orbit of each site, or None if they hold more than `most` atoms.

    Some programs list every atom, and the operations too. A site that is an image of an earlier one, with the same
    element and occupancy, is left out. Partial sites with the very same coordinates are not: they add up.
    """
    orbits: list[Orbit] = []
    covered: dict[tuple[str, float], Array] = {}
    first_listed = set()
    count = 0
    for site in sites:
        contents = (site.element, site.occupancy)
        earlier = covered.get(contents, np.empty((0, 3)))
        adds_up = site.occupancy < FULL and site.position.tobytes() in first_listed
        if not adds_up and (distances(earlier, site.position, vectors) < _SAME_POINT).any():
            continue
        orbit = orbit_of(site, operations, vectors)
        orbits.append(orbit)
        covered[contents] = np.concatenate([earlier, orbit.positions])
        first_listed.add(site.position.tobytes())
        count += len(orbit.positions)
        if count > most:
            return None
    return orbits


def count_atoms(sites: list[Site], operations: Array, vectors: Array) -> int:
    """How many atoms the orbits hold, without listing them: each has the group's order over that of its stabilizer."""
    staying = (distances(images(operations, site.position), site.position, vectors) < SAME_SITE for site in sites)
    return sum(len(operations) // int(is_staying.sum()) for is_staying in staying)


def orbit_of(site: Site, operations: Array, vectors: Array) -> Orbit:
    """The orbit of a site. Its atoms come in the order of the operations."""
    points = images(operations, site.position)
    groups = same_sites(points, vectors)
    return Orbit(site, np.array([centre(points[group]) for group in groups]), points[groups[0]])


def _occupancy(orbit: Orbit) -> float:
    """The occupancy of each atom of an orbit. One split into close images has their sum, unless that overfills it."""
    is_in_place = abs(shortest_steps(orbit.copies, orbit.copies[0])).max(axis=1) < COARSE_ROUNDING
    total = orbit.site.occupancy * len(orbit.copies) / int(is_in_place.sum())
    return total if total * FULL <= 1 else orbit.site.occupancy


def in_tabulated_order(orbits: list[Orbit], number: int, vectors: Array) -> list[Orbit]:
    """The same orbits, each in the order of ASE's table for that space group if that gives the same atoms.

    Lattice files refer to sites by number, so a CIF that only names its group needs one fixed order.
    """
    tables = [table for setting in (1, 2) if (table := _tabulated_operations(number, setting)) is not None]
    ordered = []
    for orbit in orbits:
        tabulated = (orbit_of(orbit.site, table, vectors) for table in tables)
        matching = (other for other in tabulated if same_points(other.positions, orbit.positions, vectors))
        ordered.append(next(matching, orbit))
    return ordered


def _tabulated_operations(number: int, setting: int) -> Array | None:
    """ASE's operations of a space group in its first or second setting; None if it has no such setting."""
    try:
        pairs = Spacegroup(number, setting).get_symop()
    except SpacegroupNotFoundError:
        return None
    return np.array([np.vstack([np.column_stack(pair), [0, 0, 0, 1]]) for pair in pairs])


def same_points(first: Array, second: Array, vectors: Array) -> bool:
    """Whether two lists of fractional points are the same, in any order and up to translations of the lattice."""
    if len(first) != len(second):
        return False
    return bool((separations(first, second, vectors).min(axis=1, initial=np.inf) < _SAME_POINT).all())


def structure_of(orbits: list[Orbit], vectors: Array) -> Structure:
    """The structure with all the atoms of these orbits. An atom that two listed sites give is there twice."""
    sites = [orbit.site for orbit in orbits for _ in orbit.positions]
    return Structure(
        vectors,
        np.concatenate([orbit.positions for orbit in orbits]),
        np.array([site.element for site in sites]),
        np.array([site.label for site in sites]),
        np.concatenate([np.full(len(orbit.positions), _occupancy(orbit)) for orbit in orbits]),
    )
