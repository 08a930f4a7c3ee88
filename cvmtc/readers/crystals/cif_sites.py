"""The cell of a CIF, and the sites that it lists: one atom of each orbit of the space group."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from ase.cell import Cell

from cvmtc.arrays import Array
from cvmtc.errors import InputError, shorten
from cvmtc.readers.crystals.cif_block import Block, Column
from cvmtc.readers.crystals.elements import element_of_label, shares_of_type
from cvmtc.readers.crystals.structure import check_atom_count

_LENGTHS = ("_cell_length_a", "_cell_length_b", "_cell_length_c")
_ANGLES = ("_cell_angle_alpha", "_cell_angle_beta", "_cell_angle_gamma")
_MULTIPLICITIES = (
    "_atom_site_site_symmetry_multiplicity",
    "_atom_site_symmetry_multiplicity",
    "_atom_site_wyckoff_symbol",
    "_atom_site_wyckoff_label",
)
"""The tags that give a site's multiplicity. A Wyckoff symbol does if it starts with it, as `16d` and `.16d` do."""
_FLATTEST = 1e-8
"""A cell counts as flat if the determinant of the cosines between its axes is below this."""


@dataclass(frozen=True, eq=False)
class Site:
    """One element on one row of the CIF's loop of atoms."""

    label: str
    element: str
    position: Array
    """The fractional coordinates."""
    occupancy: float
    multiplicity: int | None
    """The number of atoms of this site in the cell, if the file says."""


def read_cell(block: Block) -> Array:
    """The lattice vectors as rows, with a along x and b in the xy plane."""
    parameters = []
    for tag in (*_LENGTHS, *_ANGLES):
        column = block.column(tag)
        if column is None:
            raise InputError(f"{tag} must be given, as a number")
        if column.number() <= 0:
            raise column.error(0, f"{tag} must be positive, not {column.values[0]}")
        parameters.append(column.number())
    cos_bc, cos_ac, cos_ab = np.cos(np.radians(parameters[3:]))
    if np.linalg.det([[1, cos_ab, cos_ac], [cos_ab, 1, cos_bc], [cos_ac, cos_bc, 1]]) < _FLATTEST:
        raise InputError("no cell has the angles {:g}, {:g} and {:g}; give them in degrees".format(*parameters[3:]))
    return np.array(Cell.fromcellpar(parameters))


def read_sites(block: Block, vectors: Array, expected: Collection[str]) -> list[Site]:
    """The sites that hold an atom. `expected` are the elements of the formula, which help to read the labels."""
    is_cartesian = block.column("_atom_site_fract_x") is None
    axes = _coordinates(block, "cartn" if is_cartesian else "fract")
    count = len(axes[0].values)
    check_atom_count(count)
    labels = _per_site(block, count, "_atom_site_label")
    types = _per_site(block, count, "_atom_site_type_symbol")
    occupancies = _per_site(block, count, "_atom_site_occupancy")
    multiplicities = _per_site(block, count, *_MULTIPLICITIES)
    flags = _per_site(block, count, "_atom_site_calc_flag")
    sites = []
    for row in range(count):
        occupancy = occupancies.number(row) if occupancies.values[row] else 1.0
        is_dummy_atom = flags.values[row].lower() == "dum"
        if occupancy == 0 or is_dummy_atom:
            continue
        label, kind = labels.values[row], types.values[row]
        shares = _shares(label, kind, expected)
        if not shares:
            advice = "give an element's symbol, as _atom_site_type_symbol"
            raise axes[0].error(row, f"unknown species {shorten(kind or label)}; {advice}")
        position = np.array([axis.number(row) for axis in axes])
        stated = re.match(r"\.?([1-9][0-9]{0,5})", multiplicities.values[row])
        multiplicity = int(stated[1]) if stated else None
        sites += [Site(label or name, name, position, occupancy * share, multiplicity) for name, share in shares]
    check_atom_count(len(sites))
    return _in_fractions(sites, vectors, is_cartesian)


def _shares(label: str, kind: str, expected: Collection[str]) -> list[tuple[str, float]]:
    """The elements of a site and their shares: by its type symbol, or else by its label. Empty if it is unknown."""
    if kind:
        return shares_of_type(kind, expected)
    symbol = element_of_label(label, expected)
    return [(symbol, 1.0)] if symbol else []


def _in_fractions(sites: list[Site], vectors: Array, is_cartesian: bool) -> list[Site]:
    """The sites with fractional positions. Those that have them already go through Cartesian ones too, as in ASE.

    Rounding decides whether an image on a face of the cell is at 0 or at 1. The `offset` of a bond in a user's lattice
    file counts from there, so this arithmetic has to stay as it is.
    """
    given = np.array([site.position for site in sites])
    fractions = Cell(vectors).scaled_positions(given if is_cartesian else np.dot(given, vectors))
    return [replace(site, position=position) for site, position in zip(sites, fractions, strict=True)]


def _coordinates(block: Block, system: str) -> list[Column]:
    """The columns of x, y and z. `system` is `fract` or `cartn`."""
    columns: list[Column] = []
    for tag in (f"_atom_site_{system}_{axis}" for axis in "xyz"):
        column = block.column(tag)
        if column is None or (columns and len(column.values) != len(columns[0].values)):
            raise InputError(f"{tag} must be a number for each atom; add it to their loop")
        columns.append(column)
    return columns


def _per_site(block: Block, count: int, *tags: str) -> Column:
    """An optional column of the loop of atoms; all its values are empty if the file lacks it."""
    column = block.column(*tags) or Column(tags[0], ("",) * count, ())
    if len(column.values) != count:
        raise column.error(0, f"{column.tag} has {len(column.values)} values for {count} atoms; put it in their loop")
    return column
