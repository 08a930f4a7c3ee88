"""The symmetry that a CIF names: by its Hall symbol, or else its Hermann-Mauguin symbol, or else its group's number."""

from __future__ import annotations

import re
import warnings
from dataclasses import replace

import gemmi

from cvmtc.arrays import Array
from cvmtc.errors import InputError, shorten
from cvmtc.readers.crystals import operations, settings
from cvmtc.readers.crystals.cif_block import Block, Column
from cvmtc.readers.crystals.operations import MISFIT, Symmetry

_SYMBOL_TAGS = (
    "_space_group_name_h-m_alt",
    "_symmetry_space_group_name_h-m",
    "_space_group_name_h-m_full",
    "_space_group_name_h-m_ref",
    "_space_group_name_h-m",
    "_space_group",
)
_HALL_TAGS = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
_NUMBER_TAGS = ("_space_group_it_number", "_symmetry_int_tables_number")
_BNS_NUMBER_TAGS = ("_space_group_magn_number_bns", "_magnetic_space_group_bns_number")
_BNS_SYMBOL_TAGS = ("_space_group_magn_name_bns", "_magnetic_space_group_bns_name")
_CODE_TAGS = ("_space_group_it_coordinate_system_code", "_symmetry_space_group_setting")
_ANY_SYMMETRY = re.compile(r"space_?group(?!_crystal_system)|^_symmetry_(?!cell_setting)")
"""The tags that show that a file has a symmetry, even if it is given in a way that is not read here."""
_TRANSFORM_TAGS = ("_space_group_transform_pp_abc", "_space_group_transform_qq_xyz")
_NO_TRANSFORM = re.compile(r"(a,b,c(;0,0,0)?|x,y,z)?")
_EXACT_FIT = 1e-5
"""Settings whose strains of the cell differ by less than this fit it equally well."""
_REMOVE_ONE = "Remove the symbol that is wrong"
_ADD_OPERATIONS = "list the operations, in a loop with _space_group_symop_operation_xyz"


def group_number(block: Block) -> int | None:
    """The space group's number in the International Tables: as the file gives it, or else that of its symbol."""
    if number := _stated_number(block):
        return number
    named = settings.settings_of_symbol(block.text(*_SYMBOL_TAGS))
    return named[0].number if named else None


def _stated_number(block: Block) -> int | None:
    """The number that the file gives its group, if that is one of the 230."""
    text = block.text(*_NUMBER_TAGS)
    return int(text) if re.fullmatch(r"[0-9]{1,3}", text) and settings.settings_of_number(int(text)) else None


def magnetic_settings(block: Block) -> list[gemmi.SpaceGroup]:
    """The settings of the magnetic group without time reversal, whose number is the first part of the BNS number."""
    if number := re.fullmatch(r"([0-9]{1,3})\.[0-9]+", block.text(*_BNS_NUMBER_TAGS)):
        return settings.settings_of_number(int(number[1]))
    return settings.settings_of_symbol(block.text(*_BNS_SYMBOL_TAGS).replace("'", ""))


def named_symmetries(block: Block, vectors: Array) -> list[Symmetry]:
    """The symmetries that a file may mean if it lists no operations."""
    if hall := _hall(block):
        by_hall = Symmetry(
            f"the Hall symbol {block.text(*_HALL_TAGS)}", operations.operations_of(hall), fix=_REMOVE_ONE
        )
        return _fitting([by_hall, *_contradicting(hall, block)], vectors)
    transform = block.text(*_TRANSFORM_TAGS)
    if not _NO_TRANSFORM.fullmatch(transform.lower().replace(" ", "")):
        raise InputError(f"its setting is given only as the transformation {shorten(transform)}; {_ADD_OPERATIONS}")
    tabulated = named_settings(block, is_strict=True)
    if tabulated:
        return _with_conventions(block, tabulated, vectors)
    if unread := [columns[0] for tag, columns in block.columns.items() if _ANY_SYMMETRY.search(tag)]:
        raise unread[0].error(0, f"the symmetry cannot be worked out from {unread[0].tag}; {_ADD_OPERATIONS}")
    note = "the CIF gives no symmetry, so its atoms were taken to be all those of the cell"
    return [Symmetry("P 1", operations.IDENTITY, note=note)]


def _hall(block: Block) -> gemmi.GroupOps | None:
    """The operations of the file's Hall symbol; None if it has none that can be read."""
    symbol = block.text(*_HALL_TAGS)
    if not symbol:
        return None
    try:
        return gemmi.symops_from_hall(symbol.replace(";", " "))  # Jana separates the axes with semicolons
    except (RuntimeError, ValueError) as error:
        warnings.warn(f"the Hall symbol {shorten(symbol)} of the CIF cannot be read ({error})", stacklevel=2)
        return None


def _contradicting(hall: gemmi.GroupOps, block: Block) -> list[Symmetry]:
    """The settings of the Hermann-Mauguin symbol, if it names another group than the Hall symbol does.

    A smaller group is no contradiction: it is a leftover, such as P 1.
    """
    named = named_settings(block, is_strict=False)
    hall_setting = gemmi.find_spacegroup_by_ops(hall)
    if not named or len(named[0].operations().sym_ops) < len(hall.sym_ops):
        return []
    is_untabulated_setting = hall_setting is None and len(named[0].operations().sym_ops) == len(hall.sym_ops)
    if is_untabulated_setting or (hall_setting and hall_setting.number == named[0].number):
        return []
    return list(map(_of_setting, named))


def _of_setting(setting: gemmi.SpaceGroup) -> Symmetry:
    return Symmetry(settings.name_of(setting), operations.operations_of(setting.operations()))


def named_settings(block: Block, is_strict: bool) -> list[gemmi.SpaceGroup]:
    """The settings that the Hermann-Mauguin symbol, or else the number, and the coordinate system code leave open.

    If `is_strict`, the file has no other source of its symmetry, so an unknown or inconsistent symbol is an error.
    """
    column = block.column(*_SYMBOL_TAGS)
    number = _stated_number(block)
    allowed = settings.settings_of_symbol(column.values[0]) if column else []
    if column and not allowed and is_strict:
        raise column.error(0, f"unknown space group {shorten(column.values[0])}; correct it, or {_ADD_OPERATIONS}")
    if column and allowed and is_strict:
        allowed = _agreed(block, column, allowed)
    if allowed and number and allowed[0].number != number and is_strict:
        warnings.warn(f"the CIF's group {allowed[0].hm} is not its number {number}; the symbol was used", stacklevel=2)
    has_axes = False  # whether the symbol itself fixes the axes
    if allowed:
        standard = settings.settings_of_number(allowed[0].number)[0]
        has_axes = allowed[0].hm != standard.hm or _is_full(block)
    elif number:
        allowed = settings.settings_of_number(number)
    code = block.text(*_CODE_TAGS)
    return settings.with_code(allowed, code, has_axes) if allowed and code else allowed


def _agreed(block: Block, first: Column, allowed: list[gemmi.SpaceGroup]) -> list[gemmi.SpaceGroup]:
    """The settings that every symbol of the file allows, among those `allowed` by the first. All name one group."""
    for column in filter(None, map(block.column, _SYMBOL_TAGS)):
        others = settings.settings_of_symbol(column.values[0])
        if others and others[0].number != allowed[0].number:
            both = f"{shorten(column.values[0])} is not the group {shorten(first.values[0])} of line {first.lines[0]}"
            raise column.error(0, f"{both}. {_REMOVE_ONE}")
        allowed = [setting for setting in allowed if setting in others] or allowed
    return allowed


def _is_full(block: Block) -> bool:
    """Whether a monoclinic symbol shows its unique axis, as P 1 21/c 1 does."""
    return " 1 " in block.text(*_SYMBOL_TAGS)


def _with_conventions(block: Block, tabulated: list[gemmi.SpaceGroup], vectors: Array) -> list[Symmetry]:
    """The settings that fit the cell, marked as conventional or not.

    Where a name leaves the axes open, the first ones that fit the cell are meant. No convention fixes the origin.
    """
    by_name = {settings.name_of(setting): setting for setting in tabulated}
    fitting = _fitting([_of_setting(setting) for setting in tabulated], vectors)
    first = by_name[fitting[0].name]
    has_standard_axes = first.monoclinic_unique_axis() == "b" or not first.qualifier
    if first.hm != tabulated[0].hm or not has_standard_axes:
        return fitting
    readings = [replace(symmetry, is_conventional=by_name[symmetry.name].hm == first.hm) for symmetry in fitting]
    if not block.text(*_SYMBOL_TAGS) and not readings[-1].is_conventional:
        note = f"the CIF gives only the number of its group, and was read in the standard axes, {first.hm}"
        return [replace(symmetry, note=note) if symmetry.is_conventional else symmetry for symmetry in readings]
    return readings


def _fitting(symmetries: list[Symmetry], vectors: Array) -> list[Symmetry]:
    """The symmetries that fit the cell best. Its angles tell hexagonal from rhombohedral axes, and the unique axis."""
    strains = [operations.strains(symmetry.operations, vectors).max() for symmetry in symmetries]
    if min(strains) > MISFIT:
        raise InputError(
            f"the cell's lengths and angles do not fit {symmetries[0].name}; correct them or the symbol, or "
            f"{_ADD_OPERATIONS}"
        )
    return [
        symmetry for symmetry, strain in zip(symmetries, strains, strict=True) if strain < min(strains) + _EXACT_FIT
    ]
