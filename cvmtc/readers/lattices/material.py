"""The keys of a lattice file that describe a real material: its atoms, its unit and its conventions."""

from __future__ import annotations

from typing import Any, NamedTuple

from cvmtc.errors import MAX_VALUE, InputError, real, shorten
from cvmtc.lattices.atoms import MAX_ATOMS
from cvmtc.lattices.crystal import Crystal
from cvmtc.lattices.material import Material, checked_unit
from cvmtc.lattices.net import as_rows
from cvmtc.readers.lattices.values import checked_points, names_of, spelling

_SIGNS = {"minus": 1, "plus": -1}
"""The factor on J for each `energy_sign`. Our own H is minus the sum, so "minus" changes nothing."""


class Conventions(NamedTuple):
    """The factors that turn a file's J into ours."""

    sign: int
    """-1 if the file's energy is plus the sum, and else 1."""
    copies: int
    """2 if the file's sum counts each bond twice, and else 1. It does not apply to `[[terms]]`."""


def conventions_of(table: dict[str, Any]) -> Conventions:
    """The conventions that the keys `energy_sign` and `double_counting` state."""
    sign, is_twice = table.get("energy_sign", "minus"), table.get("double_counting", False)
    if str(sign).strip().lower() not in _SIGNS:
        raise InputError(f'energy_sign: give "minus" for H = -sum J s s or "plus" for +sum J s s, not {shorten(sign)}')
    if not isinstance(is_twice, bool):
        raise InputError("double_counting: give true if the sum counts each bond twice, without quotes; else false")
    return Conventions(_SIGNS[sign.strip().lower()], 2 if is_twice else 1)


def material_of(table: dict[str, Any], sites: int, conventions: Conventions) -> Material:
    """The material of the keys `unit`, `constant` and `components`. The constant is read per cell, kept per site."""
    components = names_of("components", table["components"]) if "components" in table else []
    if len(components) not in (0, 2):
        raise InputError('components: name what s = -1 and s = +1 stand for, as in components = ["Cu", "Au"]')
    # These words end up in the line that states the Hamiltonian below a table.
    changes = {"reversed in sign": conventions.sign < 0, "doubled for bonds": conventions.copies > 1}
    return Material(
        checked_unit(table["unit"], "unit") if "unit" in table else None,
        real("constant", table.get("constant", 0.0), -MAX_VALUE, MAX_VALUE) / sites,
        tuple(components),
        tuple(change for change, is_made in changes.items() if is_made),
    )


def crystal_of(table: dict[str, Any], sites: int, dim: int, origin: str | None) -> Crystal:
    """The atoms of the keys `species`, `aliases` and `spectators`.

    An alias is a second name for a site, such as its label in a CIF, and a spectator is an atom without a spin.
    `origin` names any structure that they came from.
    """
    species = names_of("species", table["species"]) if "species" in table else []
    if len(species) == 1:
        species *= sites
    if len(species) not in (0, sites):
        raise InputError(f"species: give one name, or one for each of the {sites} sites, not {len(species)}")
    aliases = names_of("aliases", table["aliases"]) if "aliases" in table else []
    if aliases and len(aliases) != len(species):
        raise InputError(f"aliases: give species too, and a second name for each of the {sites} sites")
    spectators = table.get("spectators", {})
    if not isinstance(spectators, dict):
        raise InputError("spectators: write a [spectators] table, with lines such as O = [[0.5, 0.0], [0.0, 0.5]]")
    atoms = tuple(
        (name, as_rows(checked_points(f"spectators.{name}", points, dim, MAX_ATOMS)))
        for name, points in spectators.items()
    )
    in_one_letter_case = tuple(spelling(name, species) or name for name in species)  # "ni" after "Ni" is "Ni"
    return Crystal(in_one_letter_case, atoms, origin, tuple(aliases))
