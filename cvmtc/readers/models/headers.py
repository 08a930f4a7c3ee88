"""Which columns of a table are the two sites and the coupling, by their names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import combinations

from cvmtc.errors import InputError, shorten

Columns = tuple[int, ...]
"""The indices of the columns of the two sites and of the coupling."""

_PAIRS = {
    ("source", "target"), ("source", "destination"), ("src", "dst"), ("src", "dest"), ("src", "tgt"), ("from", "to"),
    ("start", "end"), ("head", "tail"), ("row", "col"), ("row", "column"), ("first", "second"), ("u", "v"), ("a", "b"),
}  # fmt: skip
"""The usual names of the two ends of an edge."""
_SITE = r"(site|node|spin|atom|vertex|var|variable|qubit|index|id|end|[sinvq])"
_ENDINGS = {("1", "2"), ("0", "1"), ("a", "b"), ("i", "j"), ("u", "v")}
"""What tells two sites apart after the same word, as in `site1` and `site2`."""
_COUPLING = re.compile(
    r"(j|jij|w|weight|edgeweight|value|val|data|coupling|bias|quadratic|strength|exchange|interaction)s?"
    r"(constant|strength|value|energy|j|ij)?(in)?(k|kelvin|mev|ev|mry|cm1)?"
)
_FIELD = re.compile(r"((local|external|magnetic)?fields?|h[ij12]?|linear|bias|offset)(k|mev|ev|mry)?")
_REMARK = re.compile(
    r"|(bond|edge|row|line)?(id|index|idx|no|nr|num|number|label|name|type)?|unnamed\d*|key|(remark|comment|note)s?"
    r"|description|distance|dist|length|shell|colou?r"
)


def _normalised(name: str) -> str:
    """A name in lower case, without a unit in brackets or after a slash, and without punctuation."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"\(.*?\)|\[.*?\]|/.*", "", name))


def is_coupling(name: str) -> bool:
    return bool(_COUPLING.fullmatch(_normalised(name)))


def is_field(name: str) -> bool:
    return bool(_FIELD.fullmatch(_normalised(name)))


def is_remark(name: str) -> bool:
    """Whether a column with this name cannot be part of the energy."""
    return bool(_REMARK.fullmatch(_normalised(name)))


def _are_sites(first: str, second: str) -> bool:
    """Whether two names are a pair such as `from` and `to`, `source_id` and `target_id`, or `node1` and `node2`."""
    a, b = sorted((_normalised(first), _normalised(second)))
    if {(a, b), (b, a)} & _PAIRS or (a, b) == ("i", "j"):
        return True
    stems = (re.sub(rf"{_SITE}$|^{_SITE}", "", name) for name in (a, b))
    if len(a) > 2 and len(b) > 2 and tuple(stems) in _PAIRS | {pair[::-1] for pair in _PAIRS}:
        return True
    return a[:-1] == b[:-1] and bool(re.fullmatch(_SITE, a[:-1])) and (a[-1], b[-1]) in _ENDINGS


def site_columns(names: Sequence[str]) -> Columns | None:
    """The one pair of columns whose names are those of two sites."""
    pairs = [pair for pair in combinations(range(len(names)), 2) if _are_sites(*(names[index] for index in pair))]
    if len(pairs) == 2 and {_normalised(names[index]) for pair in pairs for index in pair} == {"i", "j"}:
        # In `i, j, J` the site is the one in the letter case of i; in `I, J, J` it is the first.
        pairs = [max(pairs, key=lambda pair: names[pair[0]].islower() == names[pair[1]].islower())]
    return pairs[0] if len(pairs) == 1 else None


def by_names(names: Sequence[str]) -> Columns | None:
    """The columns of the sites and the coupling; None if the names do not settle it.

    If either the sites or the coupling have known names, the rest follows where only one choice is left.
    """
    sites = site_columns(names) or ()
    rest = [index for index, name in enumerate(names) if index not in sites and not is_remark(name)]
    if sites and len(rest) == 1 and not is_field(names[rest[0]]):
        couplings = rest
    else:
        couplings = [index for index in rest if is_coupling(names[index])]
    if len(couplings) != 1:
        return None
    (coupling,) = couplings
    if not sites:
        candidates = range(3) if len(names) == 3 else rest
        sites = tuple(index for index in candidates if index != coupling)
    return (*sites, coupling) if len(sites) == 2 else None


def as_given(given: Sequence[str], names: Sequence[str]) -> Columns | None:
    """The columns that `--columns` names; None if it gives their numbers instead."""
    indices = []
    for wanted in given:
        exact = [index for index, name in enumerate(names) if name == wanted]
        loose = [index for index, name in enumerate(names) if _normalised(name) == _normalised(wanted)]
        if len(matches := exact or loose) == 1:
            indices += matches
    if len(set(indices)) == 3:
        return tuple(indices)
    if all(wanted.isdecimal() for wanted in given):
        return None
    raise InputError(f"--columns must name three different columns of the header, {shorten(', '.join(names))}")


def unsettled(line: int, names: Sequence[str]) -> InputError:
    """The error for a header that does not say which columns to read."""
    return InputError(
        f"line {line}: the header {shorten(', '.join(names))} does not say which columns are the two sites and the "
        "coupling. Name them, or count them from 1, with --columns SITE,SITE,COUPLING"
    )
