"""The kinds of value that several keys of a lattice file take: tables, points, names and couplings.

An argument `where` is the start of an error message, such as "bonds, entry 2: ", and a `key` is the name alone.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import MAX_VALUE, InputError, real, shorten, suggest
from cvmtc.lattices.crystal import Crystal
from cvmtc.lattices.net import Net, Site
from cvmtc.lattices.shells import spacing

MAX_SITES = 64
"""The most sites in a cell. The search for shells and for symmetry compares every pair of them."""
_MISS = 0.02
"""A point may lie this far from its site, in units of the distance between neighbours."""
_MAX_COORDINATE = 1e6
"""The largest coordinate. Much further out, rounding error would blur which site a point is."""

Quantity = float | str
"""A number, or the name of a parameter."""


def checked_table(where: str, value: Any, keys: tuple[str, ...]) -> dict[str, Any]:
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


def checked_points(key: str, value: Any, dim: int, limit: int) -> Array:
    """The value of a key that lists 1 to `limit` points, as an array of shape (points, dim)."""
    if not isinstance(value, list) or not value or any(not isinstance(p, list) or len(p) != dim for p in value):
        raise InputError(f"{key}: give a list of points with {dim} coordinates each, as in [{[0.0] * dim}]")
    if len(value) > limit:
        raise InputError(f"{key}: {len(value)} points are past the limit of {limit}; use fewer")
    return np.array(
        [[real(f"{key}: a coordinate", x, -_MAX_COORDINATE, _MAX_COORDINATE) for x in point] for point in value]
    )


def sites_at(lattice: Net, key: str, points: Any, limit: int) -> list[Site]:
    """The distinct sites at some Cartesian points, in their order."""
    sites = []
    for point in checked_points(key, points, lattice.dim, limit):
        site, miss = lattice.nearest_site(point)
        if miss > _MISS * spacing(lattice):
            nearest = lattice.positions(np.array(site)).round(6).tolist()
            raise InputError(f"{key}: the point {point.tolist()} is no site. Points are Cartesian; one is at {nearest}")
        if site in sites:
            raise InputError(f"{key}: the point {point.tolist()} is listed twice; remove one")
        sites.append(site)
    return sites


def names_of(key: str, value: Any) -> list[str]:
    """One name, or a list of them."""
    names = value if isinstance(value, list) else [value]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f'{key}: give names in quotes, as in ["Fe", "Co"]')
    return [name.strip() for name in names]


def sites_named(where: str, name: str, crystal: Crystal) -> list[int]:
    """The sites that a species, or an alias, stands for."""
    if sites := crystal.sites_named(name):
        return sites
    known = dict.fromkeys(crystal.species + crystal.aliases)
    advice = suggest(name, known) if known else "name each site's with the key species"
    raise InputError(f"{where}no site with a spin has the species {shorten(name)}: {advice}")


def spelling(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that equals `name` but for letter case; None if there is none."""
    return next((known for known in names if known.lower() == name.strip().lower()), None)


def quantity(name: str, value: Any, parameters: Collection[str]) -> Quantity:
    """A number, or the name of one of the parameters in its own spelling."""
    if not isinstance(value, str):
        return real(name, value, -MAX_VALUE, MAX_VALUE)
    if parameter := spelling(value, parameters):
        return parameter
    known = ", ".join(parameters) or "there are none"
    raise InputError(
        f"{name} must be a finite number without quotes, or a name from [parameters] ({known}), not "
        f"{shorten(value)}. Nothing is evaluated"
    )


def coupling_of(where: str, entry: dict[str, Any], parameters: Collection[str]) -> Quantity:
    """The J of a table of bonds or terms."""
    if "J" not in entry:
        raise InputError(f"{where}J is missing; add the coupling, as in J = 1.0")
    return quantity(f"{where}J", entry["J"], parameters)
