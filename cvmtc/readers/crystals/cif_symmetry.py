"""The symmetry of a CIF: the operations that it lists, ordinary or magnetic, or else the group that it names."""

from __future__ import annotations

import re
import warnings
from dataclasses import replace

import gemmi
import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import shorten
from cvmtc.readers.crystals import operations, settings
from cvmtc.readers.crystals.cif_block import Block, Column
from cvmtc.readers.crystals.cif_symbols import magnetic_settings, named_settings, named_symmetries
from cvmtc.readers.crystals.operations import MISFIT, Symmetry

_OPERATION_TAGS = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz", "_space_group_generator_xyz")
_MAGNETIC_OPERATIONS = re.compile(r"_(magnetic_)?(super)?space_group_symop_(?!.*_og_).*(xyz|algebraic)")
"""The tags of magnetic operations and centrings, in space and in superspace. Each program spells them its own way."""
_COMPLETE_THE_LIST = "Complete the list of operations; or remove the list or the symbol, whichever is wrong"


def is_magnetic(block: Block) -> bool:
    return bool(_magnetic_columns(block))


def lists_ordinary_operations(block: Block) -> bool:
    return block.column(*_OPERATION_TAGS) is not None


def possible_symmetries(block: Block, vectors: Array) -> list[Symmetry]:
    """Every symmetry that the file may mean and that fits its cell."""
    ordinary = [column for tag in _OPERATION_TAGS if (column := block.column(tag))]
    magnetic = _magnetic_columns(block)
    if not ordinary and not magnetic:
        return named_symmetries(block, vectors)
    listed = [_listed("the listed operations", [column], vectors) for column in ordinary]
    listed[1:] = [replace(other, name="its other list of operations") for other in listed[1:]]
    if not magnetic:
        return [*_with_completions(listed[0], named_settings(block, is_strict=False), vectors), *listed[1:]]
    if any("algebraic" in column.tag.lower() for column in magnetic):
        warnings.warn("the CIF is of a modulated structure, and its average structure was read", stacklevel=2)
    if all(_is_centring(column.tag) for column in magnetic):
        return [_listed("the listed operations", ordinary + magnetic, vectors)]
    nontrivial = [symmetry for symmetry in listed if len(symmetry.operations) > 1]
    product = _listed("the magnetic operations", magnetic, vectors)
    return [*nontrivial, *_with_completions(product, magnetic_settings(block), vectors)]


def _is_centring(tag: str) -> bool:
    return "cent" in tag.lower()


def _magnetic_columns(block: Block) -> list[Column]:
    """The columns that list magnetic operations, and then those that list magnetic centrings."""
    tags = [tag for tag in block.columns if _MAGNETIC_OPERATIONS.fullmatch(tag) and tag not in _OPERATION_TAGS]
    return [column for tag in sorted(tags, key=_is_centring) if (column := block.column(tag))]


def _listed(name: str, columns: list[Column], vectors: Array) -> Symmetry:
    """The group that the operations of these columns generate."""
    matrices = []
    for column in columns:
        for row, text in enumerate(column.values):
            matrix = operations.parse_operation(text)
            if matrix is None:
                raise column.error(row, f"{shorten(text)} is no symmetry operation; write one as '-y, x-y, z+1/2'")
            if operations.strains(matrix[None], vectors)[0] > MISFIT:
                raise column.error(row, f"the operation {shorten(text)} does not fit the cell's lengths and angles")
            matrices.append(matrix)
    return Symmetry(name, operations.generated_group(np.array(matrices)), is_listed=True, fix=_COMPLETE_THE_LIST)


def _with_completions(listed: Symmetry, named: list[gemmi.SpaceGroup], vectors: Array) -> list[Symmetry]:
    """The listed group, and each setting of the file's symbol that contains it: the list may have been cut short.

    A list that lacks only the inversion is a custom, from SHELX, and then the whole group is meant.
    """
    count = len(listed.operations)
    larger = []
    for setting in named:
        full = operations.operations_of(setting.operations())
        fits_cell = operations.strains(full, vectors).max() <= MISFIT
        if fits_cell and len(full) > count and operations.is_subset(listed.operations, full):
            name = settings.name_of(setting)
            note = f"the CIF lists only {count} of the {len(full)} operations of {name}; the rest were added"
            inverted = operations.INVERSION @ listed.operations
            lacks_inversion = len(full) == 2 * count and operations.is_subset(inverted, full)
            if lacks_inversion and not operations.is_subset(inverted, listed.operations):
                listed = replace(listed, is_conventional=False)
                full = inverted
            completed = operations.generated_group(np.concatenate([listed.operations, full]))
            larger.append(Symmetry(f"the whole of {name}", completed, note=note))
    return [listed, *larger]
