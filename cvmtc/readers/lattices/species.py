"""Which atoms of a structure carry a spin: those of an element, or those of a site with a label."""

from __future__ import annotations

from typing import Any

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError, shorten, suggest
from cvmtc.lattices.atoms import Atoms
from cvmtc.readers.crystals.structure import FULL, Structure, same_sites
from cvmtc.readers.lattices.values import names_of, spelling

_MAGNETIC = (
    "Ti", "V", "Cr", "Mn", "Fe", "Co", "Ni", "Cu", "Ru", "Os", "Ir",
    "Ce", "Pr", "Nd", "Sm", "Eu", "Gd", "Tb", "Dy", "Ho", "Er", "Tm", "Yb", "U",
)  # fmt: skip
_MOST_SUGGESTED = 30
"""A message lists no more names than this."""


def _distinct(names: Array) -> list[str]:
    return list(dict.fromkeys(names.tolist()))


def likely_species(structure: Structure) -> list[str]:
    """The elements of a structure that usually carry a moment; if it has none of those, all its elements."""
    present = _distinct(structure.elements)
    return [symbol for symbol in present if symbol in _MAGNETIC] or present


def chosen_species(given: Any, structure: Structure, name: str) -> list[str]:
    """The elements and labels that a user gave, as the structure with this name spells them."""
    elements = _distinct(structure.elements)
    if given is None and len(elements) > 1:
        raise InputError(
            f"structure: say which of {', '.join(elements)} carry a spin, as in "
            f'species = ["{likely_species(structure)[0]}"]'
        )
    known = list(dict.fromkeys(elements + _distinct(structure.labels)))
    species = []
    for word in elements if given is None else names_of("species", given):
        spelled = word if word in known else spelling(word, known)
        if spelled is None:
            raise InputError(f"species: {name} has no {shorten(word)}: {suggest(word, known[:_MOST_SUGGESTED])}")
        species.append(spelled)
    return list(dict.fromkeys(species))


def named_atoms(structure: Structure, species: list[str]) -> Atoms:
    """One atom on each site, named by its species if it has a spin, and else by what the site holds.

    A label outranks an element, so `Fe` and `Fe2` are the site Fe2 and all other iron. A name that is both means the
    element. An atom with a spin keeps the other of its two names, label or element, as an alias.
    """
    labels = [name for name in species if name not in structure.elements]
    is_by_label = np.isin(structure.labels, labels)
    names = np.where(is_by_label, structure.labels, structure.elements)
    aliases = np.where(is_by_label, structure.elements, structure.labels)
    has_spin = np.isin(names, species)
    if unused := [name for name in species if name not in names]:
        raise InputError(f"species: every site of {unused[0]} is also named by its label; remove {unused[0]}")
    sites = same_sites(structure.positions, structure.vectors)
    site_names = []
    for atoms in sites:
        is_whole = len(atoms) == 1 and structure.occupancies[atoms[0]] >= FULL
        if is_whole:
            site_names.append(names[atoms[0]])
        elif has_spin[atoms].any():
            raise _partial_occupancy(structure, atoms)
        else:
            shares = sorted(zip(structure.elements[atoms], structure.occupancies[atoms], strict=True))
            site_names.append("".join(f"{symbol}{share:.2f}" for symbol, share in shares))
    first = [atoms[0] for atoms in sites]
    return Atoms(structure.vectors, structure.positions[first], np.array(site_names), aliases[first])


def _partial_occupancy(structure: Structure, atoms: Array) -> InputError:
    """The error for a site that has a spin, and that these atoms share or do not fill."""
    if len(atoms) > 1:
        labels = _distinct(structure.labels[atoms])
        names = labels if len(labels) > 1 else _distinct(structure.elements[atoms])
        what = f"{' and '.join(names)} share a site"
    else:
        what = f"{structure.labels[atoms[0]]} has the occupancy {structure.occupancies[atoms[0]]:g}"
    return InputError(
        f"species: partial occupancy is not supported on a site with a spin: {what}. Give that site one atom, or name "
        "only other sites as the species. Then --disorder sites:P models vacancies, and --composition an alloy"
    )
