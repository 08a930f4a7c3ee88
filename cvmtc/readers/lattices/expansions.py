"""What the readers of cluster expansions share: turning orbits of clusters, with their ECI, into `[[terms]]`.

The energy of an expansion is plus the sum, over all its clusters, of the ECI times the product of the spins: J = -ECI.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.lattices.net import Cluster, Net
from cvmtc.readers.lattices.definition import MAX_COUPLING_RATIO, Definition, define

_DIGITS = 12
"""Coordinates are rounded to this many places, so that a converted file shows no rounding error."""


@dataclass(frozen=True, eq=False)
class Orbit:
    """The clusters of one cell that share an ECI."""

    clusters: frozenset[Cluster]
    points: Array
    """The Cartesian points of one of them."""
    eci: float


def listed(points: Array) -> Any:
    """An array as the nested lists of a lattice file, rounded, and without negative zeros."""
    return (np.round(points, _DIGITS) + 0.0).tolist()


def check_binary(species_of_sites: list[list[str]]) -> None:
    """Refuse an alloy unless all the sites that mix are shared by the same two species, in one order."""
    first = species_of_sites[0]
    for species in species_of_sites:
        names = [name.lower() for name in species]
        if len(set(names)) > 2:
            raise InputError(f"more than two species are not supported ({', '.join(species)}); give a binary expansion")
        if len(set(names)) == 2 and set(names) != {name.lower() for name in first}:
            raise InputError(
                f"two mixing sublattices are not supported ({','.join(first)} and {','.join(species)}); give an "
                "expansion in which one pair of species mixes"
            )
        if len(set(names)) < len(names) or names != [name.lower() for name in first]:
            raise InputError(f"name each species once, and in one order on all sites: {','.join(dict.fromkeys(first))}")


def with_orbits(bare: Definition, orbits: list[Orbit], constant: float) -> Definition:
    """The lattice `bare`, which has no energy yet, with these orbits as terms. `constant` is the energy per cell."""
    net = bare.geometry
    group = bare.crystal.group(net)
    terms = []
    for orbit in _without_negligible(orbits):
        if set(group.orbit(min(orbit.clusters))) == orbit.clusters:
            terms.append({"points": listed(orbit.points), "J": -orbit.eci})
        else:  # the expansion has another symmetry than a lattice file would be given
            terms += [_single_term(net, cluster, orbit.eci) for cluster in sorted(orbit.clusters)]
    return define(bare.document | {"constant": constant, "terms": terms}, "")


def _single_term(net: Net, cluster: Cluster, eci: float) -> dict[str, Any]:
    """The `[[terms]]` table of one cluster and its translates, without its other images."""
    return {"points": listed(net.positions(np.array(cluster))), "J": -eci, "images": False}


def _without_negligible(orbits: list[Orbit]) -> list[Orbit]:
    """The orbits whose ECI is within `MAX_COUPLING_RATIO` of the strongest, and those of single sites.

    A sparse fit leaves ECI that are zero but for rounding error, and the solvers take no such range of couplings.
    """
    strongest = max((abs(orbit.eci) for orbit in orbits if len(orbit.points) > 1), default=0.0)
    if not strongest:
        raise InputError("no cluster of two or more points has an ECI other than zero, so nothing can order")
    weakest = strongest / MAX_COUPLING_RATIO
    kept = [orbit for orbit in orbits if abs(orbit.eci) >= weakest or len(orbit.points) == 1]
    if len(kept) < len(orbits):
        warnings.warn(f"{len(orbits) - len(kept)} ECI below {weakest:.2g} in size were taken as zero", stacklevel=2)
    return kept
