"""Writing a lattice as a commented file that stands by itself."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.net import Cluster, Net
from cvmtc.lattices.shells import Shell, are_nearly_equal, shells
from cvmtc.readers.lattices.bonds import MAX_BONDS, MAX_SHELL
from cvmtc.readers.lattices.definition import FORMATS, Definition

_COMMENTS = {
    "name": "",
    "unit": "of each J and field; temperatures are then in kelvin",
    "energy_sign": '"plus" if the J below are for H = +sum J s s',
    "double_counting": "true if the J of [[bonds]] are for a sum that counts each bond twice",
    "constant": "the energy per cell that depends on no spin",
    "components": "what s = -1 and s = +1 stand for",
    "vectors": "Cartesian",
    "sites": "fractional, numbered from 0",
    "species": "of each site",
    "aliases": "a second name for each site, which between, spin and crystal_field take too",
    "spin": "S, for s = -S, ..., S",
    "crystal_field": "H gains D s^2",
    "potts": "the number of states",
}
"""The plain keys, in the order in which they are written."""
_TABLES = {
    "spectators": "atoms without a spin, which count for the symmetry; fractional",
    "parameters": "--set NAME=LIST gives other values",
    "clusters": "each is a list of basic clusters, of Cartesian points",
}
_OFFERED_SHELLS = 3
"""A structure without couplings gets at least this many shells to fill in. Exchange rarely matters beyond them."""
_DIGITS = 9
"""A distance is written with this many digits, so that rounding moves no pair into another shell."""


def format_lattice(definition: Definition) -> str:
    """The text of a lattice file. A lattice that has no couplings yet is given its first shells, with J = 0."""
    document: dict[str, Any] = dict(definition.document, name=definition.geometry.name, unit=definition.material.unit)
    document["parameters"] = dict(definition.parameters)
    lines = ["# H = -sum J s s' - h sum s, with each bond counted once, unless a key below says otherwise."]
    if origin := definition.crystal.origin:
        lines.append(f"# {_one_line(origin[0].upper() + origin[1:])}.")
    lines.append(f"format = {FORMATS[-1]}")
    for key, comment in _COMMENTS.items():
        if document.get(key) is not None:
            lines.append(_commented(f"{key} = {_value(document[key])}", comment))
    if not document["unit"]:
        lines.append(f'# unit = "meV"  # {_COMMENTS["unit"]}')
    for key, comment in _TABLES.items():
        if document.get(key):
            lines += ["", _commented(f"[{key}]", comment), *_assignments(document[key])]
    for key, entry, comment in _entries(definition):
        lines += ["", _commented(f"[[{key}]]", comment), *_assignments(entry)]
    return "\n".join(lines) + "\n"


def _entries(definition: Definition) -> Iterator[tuple[str, dict[str, Any], str]]:
    """The key, the table and the comment of each `[[bonds]]` and `[[terms]]`."""
    net, document = definition.geometry, definition.document
    for entry, (bonds, _) in zip(document.get("bonds") or (), definition.entries, strict=True):
        yield "bonds", entry, _description(net, [bond.sites for bond in bonds])
    for entry, (terms, _) in zip(document.get("terms", ()), definition.terms, strict=True):
        yield "terms", entry, _description(net, [term.sites for term in terms])
    if not definition.entries and not definition.terms:
        for entry, comment in _offered_bonds(definition):
            yield "bonds", entry | {"J": 0.0}, f"{comment}; give its J"


def _offered_bonds(definition: Definition) -> Iterator[tuple[dict[str, Any], str]]:
    """A table and its comment for each kind of pair in the first shells.

    A file may name a shell only together with any that is nearly as far, so the list goes on to the next clear gap. If
    there is none within the limits, the shells are named by their distances.
    """
    net, crystal = definition.geometry, definition.crystal
    offered = _up_to_a_gap(net)
    if offered is None:
        for shell in shells(net, _OFFERED_SHELLS):
            supports = [bond.sites for bond in shell.bonds]
            lengths = _diameters(net, supports)
            yield (
                {"distance": [round(lengths.min(), _DIGITS), round(lengths.max(), _DIGITS)]},
                _description(net, supports),
            )
        return
    for number, shell in enumerate(offered, 1):
        is_split_off = number > 1 and are_nearly_equal(offered[number - 2], shell, offered[0])
        remark = f", nearly as far as shell {number - 1}" if is_split_off else ""
        for label, bonds in crystal.classes(net, number, shell).items():
            description = _description(net, [bond.sites for bond in bonds])
            comment = ", ".join(filter(None, ["-".join(crystal.pair(bonds[0])), description]))
            yield {"shell": number if label.isdigit() else label}, comment + remark


def _up_to_a_gap(net: Net) -> list[Shell] | None:
    """The first shells, up to one that is clearly nearer than the next; None if there is no such gap in the limits."""
    for count in range(_OFFERED_SHELLS, MAX_SHELL + 1):
        *offered, following = shells(net, count + 1)
        if sum(len(shell.bonds) for shell in offered) > MAX_BONDS:
            break
        if not are_nearly_equal(offered[-1], following, offered[0]):
            return offered
    return None


def _diameters(net: Net, supports: list[Cluster]) -> Array:
    """The largest distance within each of these sets of sites."""
    points = net.positions(np.array(supports))
    return np.asarray(np.linalg.norm(points[:, :, None] - points[:, None], axis=-1).max(axis=(1, 2)))


def _description(net: Net, supports: list[Cluster]) -> str:
    """What the bonds or terms of one table are, and how many, as "pairs at 2.87, 6 in a cell"."""
    size, diameter = len(supports[0]), _diameters(net, supports).max()
    kinds = {1: "a field", 2: f"pairs at {diameter:.4g}"}
    kind = kinds.get(size, f"{size} spins, of diameter {diameter:.4g}")
    return f"{kind}, {len(supports)} in a cell"


def _commented(text: str, comment: str) -> str:
    """The text, with the comment at the end of its first line."""
    first, newline, rest = text.partition("\n")
    return f"{first}  # {_one_line(comment)}{newline}{rest}" if comment else text


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _assignments(table: dict[str, Any]) -> list[str]:
    """The lines `key = value` of a table. A key that TOML does not take bare is quoted."""
    return [f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(table[key])}" for key in table]


def _value(value: Any) -> str:
    """A value in TOML, which writes numbers, strings and lists as JSON does. A list of lists has a row on each line."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, list) and len(value) > 1 and isinstance(value[0], list):
        return "[\n" + "".join(f"  {json.dumps(row)},\n" for row in value) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
