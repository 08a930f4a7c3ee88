"""Numbers and lists of them, as people type them, and the click types that read them.

Items may be separated by commas, semicolons or spaces. Ranges are written out here, so a command gets plain lists.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import click

from cvmtc.errors import InputError, shorten

MAX_LENGTH = 100_000
"""The most values in a list. A mistyped count is refused before it can fill the memory."""
_REAL = re.compile(r"[+-]?([0-9]{1,40}\.?[0-9]{0,400}|\.[0-9]{1,400})([eE][+-]?[0-9]{1,2})?")
"""A decimal number. Its lengths are bounded, since an exact fraction with a huge exponent would take for ever."""
_RANGE_MARK = re.compile(r"\s*(\.{2,3}|[-‐‑‒–—−…]|\bto\b)\s*")
"""The ways to write the dash in a range of whole numbers."""


def _items(text: str) -> list[str]:
    """The entries of a list. Spaces around the `:` or `..` of a range do not separate entries."""
    text = re.sub(r"\s*(:|\.\.)\s*", r"\1", text.strip())
    items = re.split(r"\s*[,;]\s*|\s+", text.rstrip(",;"))
    if not all(items):
        raise InputError(f"{shorten(text)} has an empty entry")
    return items


def _check_length(length: int) -> None:
    if length > MAX_LENGTH:
        raise InputError(
            f"{length:,} values are past the limit of {MAX_LENGTH:,}; ask for fewer, or run the list in parts"
        )


def integers(text: str) -> list[int]:
    """The whole numbers of a list such as `2-6` or `2,3,8-10`."""
    values: list[int] = []
    for item in _items(_RANGE_MARK.sub("-", text)):
        if not (match := re.fullmatch(r"([0-9]{1,18})(?:-([0-9]{1,18}))?", item)):
            raise InputError(f"{shorten(item)} is not a whole number or a range of them; write 2-6 or 2,3,8-10")
        first, last = int(match[1]), int(match[2] or match[1])
        if last < first:
            raise InputError(f"the range {item} runs backwards; write {last}-{first}")
        _check_length(len(values) + last - first + 1)
        values += range(first, last + 1)
    return values


def _exact(text: str) -> Fraction:
    """The number as it was typed, without rounding."""
    if not _REAL.fullmatch(text := re.sub("[−–]", "-", text.strip())):
        raise InputError(f"{shorten(text)} is not a finite number; write one as 2.5, several as 2,2.5,3 or 1.5:3.5:41")
    return Fraction(text)


def real(text: str) -> float:
    """One number."""
    return float(_exact(text))


def reals(text: str) -> list[float]:
    """The numbers of a list such as `2,2.5,3`, or `1.5:3.5:41` for start, stop and count.

    The steps are exact, so 0.1 comes out as 0.1.
    """
    values: list[float] = []
    for item in _items(text):
        if ":" not in item:
            values.append(real(item))
            continue
        if not (match := re.fullmatch(r"([^:]+):([^:]+):0*([1-9][0-9]{0,17})", item)):
            raise InputError(
                f"{shorten(item)} is not start:stop:count with a whole count of 1 or more, as in 1.5:3.5:41"
            )
        start, stop, count = _exact(match[1]), _exact(match[2]), int(match[3])
        if count == 1 and start != stop:
            raise InputError(f"{item} has one point but two ends; the last number is the count, not the step")
        _check_length(len(values) + count)
        values += [float(start + (stop - start) * i / max(count - 1, 1)) for i in range(count)]
    return values


def as_typed(value: object) -> str:
    """A value or a list, as it would be typed: evenly spaced numbers as start:stop:count, if that is shorter."""
    if not isinstance(value, list):
        return f"{value:.15g}" if isinstance(value, float) else str(value)
    items = [as_typed(item) for item in value]
    written_out = ",".join(items)
    if not items or not all(map(_REAL.fullmatch, items)):
        return written_out
    as_range = f"{items[0]}:{items[-1]}:{len(items)}"
    if len(as_range) < len(written_out) and reals(as_range) == value:
        return as_range
    return written_out


def names(text: str) -> list[str]:
    """The names of a list such as `a,b,c`."""
    return [name.strip() for name in text.strip().rstrip(",").split(",")]


def sizes(text: str) -> list[int]:
    """The sides of a size such as `64` or `64x32`."""
    if not re.fullmatch(r"[0-9]{1,18}(\s*[xX×]\s*[0-9]{1,18})*", text.strip()):
        raise InputError(f"{shorten(text)} is not a size; write 64, or one for each dimension, as in 64x32")
    return [int(side) for side in re.findall("[0-9]+", text)]


def disorders(text: str) -> list[str]:
    """`diluted:0.6,0.7` or `pm:0:0.1:6` as one name for each strength; several kinds may follow each other.

    In `binary:0:1:11:0.25`, the last number is the factor.
    """
    expanded: list[str] = []
    for part in re.split(r"\s*,\s*(?=[a-zA-Z])", text):
        kind, colon, strengths = part.partition(":")
        ending = ""
        if kind.strip().lower() == "binary" and ":" in strengths:
            strengths, _, factor = strengths.rpartition(":")
            ending = f":{real(factor)!r}"
        if colon:
            expanded += [f"{kind}:{strength!r}{ending}" for strength in reals(strengths)]
        else:
            expanded.append(kind)
    return expanded


class Parsed(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """The click type of an option whose text the function `parse` reads."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self.parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(value) if isinstance(value, str) else value
        except InputError as error:
            self.fail(str(error), param, ctx)


INTEGERS = Parsed("list", integers)
REAL = Parsed("number", real)
REALS = Parsed("list", reals)
NAMES = Parsed("names", names)
SIZE = Parsed("size", sizes)
DISORDERS = Parsed("kind", disorders)
