"""The chemical element that a name in a structure file stands for, and the elements of a formula."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection

from ase.data import atomic_numbers, chemical_symbols

_HYDROGEN_ISOTOPE = "D"
_HEAVIEST_IN_CRYSTALS = atomic_numbers["Cf"]
"""The heaviest element that a label is likely to mean, so that `Og1` and `Hs2` are oxygen and hydrogen."""
_WATER = re.compile(r"wat|wa$", re.IGNORECASE)
_VACANCY = re.compile(r"vac", re.IGNORECASE)
_FORM_FACTOR = re.compile(r"[MJ]([A-Z]{1,2})[0-9]", re.IGNORECASE)
"""The name of a form factor, which FullProf gives as a magnetic atom's type: MFE3, or JHO3 for a rare earth."""
_SHARE = re.compile(r"\s*([0-9]*\.[0-9]+|[01])(?:\([0-9]+\))?\s*([A-Za-z].*)")
_FORMULA_TOKEN = re.compile(
    r"([A-Z][a-z]?)([0-9]+\.?[0-9]*|\.[0-9]+)?"  # an element and its count
    r"|(\()"
    r"|(\))([0-9]+\.?[0-9]*)?"  # the end of a group, and its count
    r"|(\S)"  # anything else
)


def _letters(word: str) -> str:
    return re.split(r"[^A-Za-z]", word, maxsplit=1)[0]


def element(word: str) -> str | None:
    """The element whose symbol is all the leading letters of a word, such as `Fe_pv`, `FE2+` or `D1`."""
    symbol = _letters(word).capitalize()
    if symbol == _HYDROGEN_ISOTOPE:
        return "H"
    return symbol if symbol in chemical_symbols[1:] else None


def element_of_type(word: str, expected: Collection[str]) -> str | None:
    """The element of a CIF's type symbol. `expected` are those of its formula."""
    if word.startswith(("OH", "NH")):  # hydroxyl, water and ammonium, and not nihonium
        return word[0]
    if symbol := element(word):
        return symbol
    if form_factor := _FORM_FACTOR.fullmatch(word):
        return element(form_factor[1]) or element_of_label(word, expected)
    return element_of_label(word, expected)


def shares_of_type(word: str, expected: Collection[str]) -> list[tuple[str, float]]:
    """The elements of a type symbol with their shares, as in the Pauling File's `0.8Nb + 0.2Zr`. Empty if unknown."""
    if symbol := element_of_type(word, expected):
        return [(symbol, 1.0)]
    shares = []
    for part in word.split(" + "):
        share = _SHARE.fullmatch(part)
        symbol = element_of_type(share[2], expected) if share else None
        if not share or not symbol:
            return []
        shares.append((symbol, float(share[1])))
    return shares


def element_of_label(label: str, expected: Collection[str]) -> str | None:
    """The element of a site's label, which may go on in letters, as `FeB` and `Ow` do.

    Two letters are tried before one, and the `expected` elements first: `CO1` is cobalt, unless the formula has only
    carbon. Water counts as its oxygen.
    """
    letters = _letters(label)
    is_water_by_formula = letters == "W" and "O" in expected and "W" not in expected
    if _WATER.match(letters) or is_water_by_formula:
        return "O"
    if _VACANCY.match(letters):
        return None
    readings = [symbol for length in (2, 1) if (symbol := element(letters[:length]))]
    likely = [symbol for symbol in readings if symbol in expected]
    possible = [symbol for symbol in readings if atomic_numbers[symbol] <= _HEAVIEST_IN_CRYSTALS]
    return next(iter(likely + possible + readings), None)


def with_letter_case(formula: str, expected: Collection[str]) -> str:
    """A formula in one letter case, such as `FEF2`, with the expected elements spelt as usual."""
    if not expected or not (formula.isupper() or formula.islower()):
        return formula
    symbols = "|".join(sorted(expected, key=len, reverse=True))
    return re.sub(symbols, lambda match: match[0].capitalize(), formula, flags=re.IGNORECASE)


def parse_formula(text: str) -> dict[str, float] | None:
    """The atoms of each element in a formula such as `Fe2 O4 Zn` or `Ca (O H)2`; None if it is not of that form."""
    if text.islower() or (text.isupper() and " " in text):
        text = " ".join(word.capitalize() if element(word) else word for word in text.split())
    groups: list[Counter[str]] = [Counter()]  # the whole formula, and each bracket that is open
    for symbol, count, opening, closing, repeats, _ in _FORMULA_TOKEN.findall(text):
        if opening:
            groups.append(Counter())
        elif closing and len(groups) > 1:
            inner = groups.pop()
            groups[-1].update({name: atoms * float(repeats or 1) for name, atoms in inner.items()})
        elif known := element(symbol):
            groups[-1].update({known: float(count or 1)})
        else:
            return None
    return {name: atoms for name, atoms in groups[0].items() if atoms} if len(groups) == 1 else None
