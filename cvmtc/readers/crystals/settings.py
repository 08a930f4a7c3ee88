"""The settings of a space group that a name may stand for: its axes and its origin.

The table is gemmi's, which holds all those of the International Tables for Crystallography.
"""

from __future__ import annotations

import re
from functools import cache

import gemmi

from cvmtc.lattices.symmetry import ask_spglib

_HALL_NUMBERS = range(1, 531)
"""spglib's numbers for the 530 settings of the space groups."""
_TWO_SETTINGS_WITH_E = (67, 68)
"""In these groups a symbol with the double glide e stands for two settings, as C m m e does for C m m a and C m m b."""
_SUFFIXES = {
    "1": "1",
    "2": "2",
    "s": "1",
    "z": "2",
    "h": "H",
    "r": "R",
    "hr": "H",
    "hexagonal": "H",
    "rhombohedral": "R",
}
"""gemmi's name for each choice of origin or of axes. S and Z are the ICSD's."""
_SUFFIX = re.compile(
    r"(?P<name>.+?)\s*(?:"
    r":\s*(?P<after_colon>[12hr])"
    r"|(?P<letters>hr|[szhr])"
    r"|[(,:]?\s*(?:origin|setting|o)(?: choice)?\s*(?P<origin>[12])\)?"
    r"|[(,:]?\s*(?P<axes>hexagonal|rhombohedral)(?: axes| setting)?\)?"
    r")"
)
_NUMBER_IN_BRACKETS = re.compile(r"\s\((?:no\.?|#)?\s*[0-9]{2,3}\)")
_CODE = re.compile(r"(?P<choice>[12hr])?(?P<axes>.*)")


def settings_of_number(number: int) -> list[gemmi.SpaceGroup]:
    """Every setting of the space group with this number. The standard one comes first."""
    return [setting for setting in gemmi.spacegroup_table_itb() if setting.number == number]


def settings_of_symbol(symbol: str) -> list[gemmi.SpaceGroup]:
    """The settings that a Hermann-Mauguin symbol, short or full, leaves open; none if it is unknown."""
    symbol = _NUMBER_IN_BRACKETS.sub("", symbol.strip().lower())
    suffix = _SUFFIX.fullmatch(symbol)
    if not suffix:
        return _settings_of_name(symbol)
    choice = _SUFFIXES[suffix["after_colon"] or suffix["letters"] or suffix["origin"] or suffix["axes"]]
    settings = _settings_of_name(suffix["name"])
    if suffix["letters"] != "s" and choice in "1H" and not any(map(choice_of, settings)):
        return settings  # there is nothing to choose; but the ICSD's S would mark an origin that is in no table
    return [setting for setting in settings if choice_of(setting) == choice]


def name_of(setting: gemmi.SpaceGroup) -> str:
    """A setting's name as a CIF would give it: F d -3 m :2 has the second origin."""
    return setting.xhm().replace(":", " :")


def choice_of(setting: gemmi.SpaceGroup) -> str:
    """1 or 2 for the origin, H or R for the axes of a rhombohedral group, or nothing if the group has no choice."""
    return setting.ext.strip("\0")


def with_code(settings: list[gemmi.SpaceGroup], code: str, has_axes: bool) -> list[gemmi.SpaceGroup]:
    """The settings that a coordinate system code such as `2`, `r`, `b2` or `1cab` picks among these.

    If the symbol itself `has_axes`, or its origin, it outranks the code.
    """
    parts = _CODE.fullmatch(code.strip().lower())
    assert parts
    if parts["axes"] and not has_axes:
        settings = _with_axes(settings_of_number(settings[0].number), parts["axes"], settings)
    elif parts["axes"]:
        settings = [setting for setting in settings if setting.qualifier == parts["axes"]] or settings
    chosen = [setting for setting in settings if choice_of(setting) == (parts["choice"] or "").upper()]
    return chosen or settings


def _with_axes(every: list[gemmi.SpaceGroup], axes: str, named: list[gemmi.SpaceGroup]) -> list[gemmi.SpaceGroup]:
    """The members of `every` that have these axes, and the origin of one of the `named` settings.

    Where several codes describe one setting, gemmi's table has only one of them. Any other code leaves all axes open.
    """
    choices = set(map(choice_of, named))
    every = [setting for setting in every if choice_of(setting) in choices]
    for qualifier in (axes.replace("abc", ""), axes.lstrip("-"), axes.strip("-123")):
        if matching := [setting for setting in every if setting.qualifier == qualifier]:
            return matching
    return every


def _compact(name: str) -> str:
    """A symbol without its spaces, and without the marks of subscripts."""
    return re.sub(r"[\s_(){}~$]", "", name.lower())


def _settings_of_name(name: str) -> list[gemmi.SpaceGroup]:
    """The settings of a symbol that has no suffix. A short monoclinic one, such as P 21/n, leaves the axis open."""
    compact = _compact(name)
    if not compact[:1].isalpha():
        return []
    table = list(gemmi.spacegroup_table())
    monoclinic = [setting for setting in table if setting.crystal_system_str() == "monoclinic"]
    if short := [setting for setting in monoclinic if _compact(re.sub(r" 1\b", "", setting.hm)) == compact]:
        return short
    by_name = gemmi.find_spacegroup_by_name
    group = by_name(name) or by_name(compact) or _full_symbols().get(compact)
    if not group:
        return []
    if "e" in compact and group.number in _TWO_SETTINGS_WITH_E:
        return [setting for setting in settings_of_number(group.number) if setting.hm[0] == group.hm[0]]
    return [setting for setting in table if setting.hm == group.hm]


@cache
def _full_symbols() -> dict[str, gemmi.SpaceGroup]:
    """The setting of each full symbol. gemmi knows `P n m a`, and spglib knows that it is `P 21/n 21/m 21/a`."""
    table: dict[str, gemmi.SpaceGroup] = {}
    for number in _HALL_NUMBERS:
        kind = ask_spglib("get_spacegroup_type", number)
        setting = gemmi.find_spacegroup_by_ops(gemmi.symops_from_hall(kind.hall_symbol))
        table.setdefault(_compact(kind.international_full), setting)
    return table
