"""The `[[bonds]]` of a lattice file.

A table names its bonds in one of three ways: a `shell` of neighbours, a `distance` or range of distances, or one bond
by `from`, `to` and `offset`. `between` then keeps only the pairs of two species.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

from cvmtc.errors import InputError, real, shorten, whole
from cvmtc.lattices.crystal import Crystal
from cvmtc.lattices.net import Bond, Cluster, Net
from cvmtc.lattices.shells import advice_to_merge, are_nearly_equal, pairs_between, shells
from cvmtc.readers.lattices.values import Quantity, checked_table, coupling_of, names_of, sites_named

MAX_SHELL = 20
MAX_OFFSET = 20
MAX_BONDS = 2000
"""The most bonds in a cell. Each is compared with its image under every symmetry."""
_MAX_DISTANCE = 1e7
"""The largest `distance` that is accepted. It is beyond the longest vector that a file can give."""
NO_BONDS = "bonds: give at least one [[bonds]] table, for instance with shell = 1 and J = 1.0"
_KEYS = ("shell", "distance", "between", "from", "to", "offset", "J")
_LISTING = "`cvmtc lattices --lattice FILE` lists the shells of a file without [[bonds]] too"

BondEntries = tuple[tuple[tuple[Bond, ...], Quantity], ...]
"""The bonds of each entry, and their J."""


def bond_entries(lattice: Net, crystal: Crystal, tables: Any, parameters: Collection[str]) -> BondEntries:
    """The bonds that each table stands for. No bond may be in two."""
    if not isinstance(tables, list):
        raise InputError(NO_BONDS)
    checked = [checked_table(f"bonds, entry {number}: ", table, _KEYS) for number, table in enumerate(tables, 1)]
    listed = named_shells(tables)
    seen: dict[Cluster, int] = {}
    entries = []
    for number, entry in enumerate(checked, 1):
        where = f"bonds, entry {number}: "
        J = coupling_of(where, entry, parameters)
        bonds = _bonds(lattice, crystal, where, entry, listed)
        if "between" in entry:
            bonds = _between(crystal, where, entry["between"], bonds)
        for bond in bonds:
            if seen.setdefault(bond.sites, number) != number:
                raise InputError(
                    f"{where}the bond from {bond.source} to {bond.target} at offset {list(bond.offset)} is listed "
                    f"twice: entry {seen[bond.sites]} has it too, perhaps reversed. Remove one"
                )
        if len(seen) > MAX_BONDS:
            raise InputError(
                f"{where}this makes {len(seen):,} bonds in a cell, and the limit is {MAX_BONDS:,}; leave out the "
                "longest, or give a smaller cell"
            )
        entries.append((bonds, J))
    return tuple(entries)


def named_shells(tables: list[Any]) -> set[int]:
    """The numbers of the shells that these `[[bonds]]` tables name."""
    labels = (checked_table("bonds: ", table, _KEYS).get("shell") for table in tables)
    numbers = (_shell_label(label)[0] for label in labels)
    return {number for number in numbers if isinstance(number, int)}


def _bonds(lattice: Net, crystal: Crystal, where: str, entry: dict[str, Any], listed: set[int]) -> tuple[Bond, ...]:
    """The bonds of one table, with J = 1. `listed` are the shells that the whole file names."""
    is_single = bool(entry.keys() & {"from", "to", "offset"})
    if ["shell" in entry, "distance" in entry, is_single].count(True) != 1:
        raise InputError(f"{where}give either shell, or distance, or from, to and offset")
    if "shell" in entry:
        return _shell(lattice, crystal, where, entry["shell"], listed)
    if "distance" in entry:
        return _at_distance(lattice, where, entry["distance"])
    return (_single_bond(lattice, where, entry),)


def _single_bond(lattice: Net, where: str, entry: dict[str, Any]) -> Bond:
    """The bond of the keys `from`, `to` and `offset`. With one site in the cell, the offset is enough."""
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
    return Bond(source, target, cells, 1.0)


def _between(crystal: Crystal, where: str, value: Any, bonds: tuple[Bond, ...]) -> tuple[Bond, ...]:
    """Those of the bonds that join the two species that `value` names."""
    names = names_of(f"{where}between", value)
    if len(names) != 2:
        raise InputError(f'{where}between names the species at both ends, as in between = ["Fe", "Co"]')
    first, second = (set(sites_named(where, name, crystal)) for name in names)

    def joins(source: int, target: int) -> bool:
        return source in first and target in second

    if kept := tuple(bond for bond in bonds if joins(bond.source, bond.target) or joins(bond.target, bond.source)):
        return kept
    raise InputError(f"{where}none of these pairs is {'-'.join(names)}; {_LISTING}")


def _shell_label(value: Any) -> tuple[Any, str]:
    """A shell's number, and any letters that pick one kind of pair in it: "2b" is (2, "b")."""
    match = re.fullmatch(r"([0-9]{1,9})([a-z]*)", value.strip().lower()) if isinstance(value, str) else None
    return (int(match[1]), match[2]) if match else (value, "")


def _shell(lattice: Net, crystal: Crystal, where: str, value: Any, listed: set[int]) -> tuple[Bond, ...]:
    """The bonds of a shell. One that nearly coincides with another is ambiguous, unless the file lists both."""
    given, letters = _shell_label(value)
    number = whole(f"{where}shell", given, 1, MAX_SHELL)
    nearest = shells(lattice, number + 1)
    for first in range(max(number - 1, 1), number + 1):
        inner, outer = nearest[first - 1 : first + 1]
        if are_nearly_equal(inner, outer, nearest[0]) and not {first, first + 1} <= listed:
            raise InputError(
                f"{where}shell is ambiguous: the distances {inner.distance:.5g} and {outer.distance:.5g} are nearly "
                f"equal. To tell them apart, list both shells. {advice_to_merge(lattice, inner, outer)}"
            )
    if not letters:
        return nearest[number - 1].bonds
    classes = crystal.classes(lattice, number, nearest[number - 1])
    if f"{number}{letters}" not in classes:
        raise InputError(f"{where}there is no shell {shorten(value)}, only {', '.join(classes)}; {_LISTING}")
    return classes[f"{number}{letters}"]


def _at_distance(lattice: Net, where: str, value: Any) -> tuple[Bond, ...]:
    """The bonds whose lengths are in a range, or equal to one length to the digits that people type."""
    if isinstance(value, list) and len(value) != 2:
        raise InputError(f"{where}distance is one length, or the least and the greatest, as in distance = [0.0, 1.1]")
    ends = value if isinstance(value, list) else [value, value]
    low, high = (real(f"{where}distance", end, 0, _MAX_DISTANCE) for end in ends)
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
