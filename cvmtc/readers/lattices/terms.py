"""The spins of a lattice file, and its `[[terms]]`."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from cvmtc.errors import InputError, whole
from cvmtc.lattices.crystal import Crystal
from cvmtc.lattices.net import Net, Term
from cvmtc.lattices.spins import ISING, Spin
from cvmtc.lattices.symmetry import Group
from cvmtc.readers.lattices.values import Quantity, checked_table, coupling_of, quantity, sites_at, sites_named

MAX_TERM_SITES = 6
MAX_POWER = 7
"""The highest power of a spin in a term. The largest spin has eight states, so higher powers are sums of these."""
MAX_TERMS = 50_000
"""The most terms in a cell. An expansion of 100 clusters on a cubic lattice has up to 4,800."""

TermEntries = tuple[tuple[tuple[Term, ...], Quantity], ...]
"""The terms of each entry, and their J."""


def _per_site(key: str, value: Any, sites: int, crystal: Crystal) -> list[Any]:
    """A value for each site, from a key that gives one for all, one for each site, or one for each species.

    Those of the species may be a table by name, or a list in the order in which the species first appear.
    """
    kinds = list(dict.fromkeys(crystal.species))
    if isinstance(value, list) and len(value) == len(kinds) != sites:
        value = dict(zip(kinds, value, strict=True))
    if isinstance(value, dict):
        return _by_name(key, value, sites, crystal)
    if not isinstance(value, list):
        return [value] * sites
    if len(value) != sites:
        raise InputError(f"{key}: give one value, or one for each of the {sites} sites, not {len(value)}")
    return value


def _by_name(key: str, table: dict[str, Any], sites: int, crystal: Crystal) -> list[Any]:
    """The value for each site. Of two names for a site, the one with fewer sites wins: a label over its element."""
    named = {name: sites_named(f"{key}: ", name, crystal) for name in table}
    values = {site: table[name] for name in sorted(table, key=lambda name: -len(named[name])) for site in named[name]}
    is_repeated = len(set(map(tuple, named.values()))) < len(named)
    if is_repeated or len(values) < sites:
        raise InputError(f"{key}: give one value for each species: {', '.join(dict.fromkeys(crystal.species))}")
    return [values[site] for site in range(sites)]


def spins_of(table: dict[str, Any], sites: int, crystal: Crystal) -> tuple[Spin, ...]:
    """The spin on each site, from the key `spin` or `potts`; by default s = +1 or -1."""
    if "potts" in table:
        if clash := table.keys() & {"spin", "crystal_field", "terms"}:
            raise InputError(f"potts: Potts states have no values, so they take no {min(clash)}; remove one of the two")
        return (Spin.potts(table["potts"], "potts"),) * sites
    if "spin" in table:
        return tuple(Spin.of_size(size, "spin") for size in _per_site("spin", table["spin"], sites, crystal))
    return (ISING,) * sites


def crystal_fields_of(
    table: dict[str, Any], sites: int, crystal: Crystal, parameters: Collection[str]
) -> tuple[Quantity, ...]:
    """The crystal field D on each site, as a number or the name of a parameter."""
    values = _per_site("crystal_field", table.get("crystal_field", 0.0), sites, crystal)
    return tuple(quantity("crystal_field", value, parameters) for value in values)


def term_entries(lattice: Net, group: Group, tables: Any, parameters: Collection[str]) -> TermEntries:
    """The terms of each `[[terms]]` table, and its J. A table stands for all its images under the group."""
    if not isinstance(tables, list) or not tables:
        raise InputError("terms: write [[terms]] tables, each with points and J")
    seen: dict[Term, int] = {}
    entries = []
    for number, table in enumerate(tables, 1):
        where = f"terms, entry {number}: "
        entry = checked_table(where, table, ("points", "powers", "J", "images"))
        if not isinstance(images := entry.get("images", True), bool):
            raise InputError(f"{where}images is true, or false for the translates alone")
        term = _term(lattice, where, entry)
        terms = tuple(dict.fromkeys(group.term_images(term))) if images else (term,)
        if earlier := next((seen[image] for image in terms if seen.setdefault(image, number) != number), None):
            raise InputError(
                f"{where}this is an image of entry {earlier}, which stands for all its images already. Remove one; "
                "or, if they are meant to differ, give each images = false"
            )
        if len(seen) > MAX_TERMS:
            raise InputError(
                f"{where}this makes {len(seen):,} terms in a cell, and the limit is {MAX_TERMS:,}; leave out the "
                "weakest, or give a smaller cell"
            )
        entries.append((terms, coupling_of(where, entry, parameters)))
    return tuple(entries)


def _term(lattice: Net, where: str, entry: dict[str, Any]) -> Term:
    """The term that one table lists, with J = 1."""
    sites = sites_at(lattice, f"{where}points", entry.get("points"), MAX_TERM_SITES)
    powers = entry.get("powers", [1] * len(sites))
    if not isinstance(powers, list) or len(powers) != len(sites):
        raise InputError(f"{where}powers must list {len(sites)} whole numbers, one for each point")
    checked = tuple(whole(f"{where}each power", power, 1, MAX_POWER) for power in powers)
    return Term((), checked, 1.0).moved(np.array(sites))
