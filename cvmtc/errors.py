"""The two ways a call can fail, and the checks that every entry point shares.

A check returns the value that it was given, or raises `InputError`. Its `name` is what the message calls the value.
"""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Literal, Protocol, TypeVar

Status = Literal["ok", "no-transition", "breakdown", "not-converged"]
FAILURES = ("breakdown", "not-converged")
"""The statuses of a row that has no trustworthy answer."""
_QUOTED_LENGTH = 60
"""The most characters of a user's value that a message quotes."""
MAX_VALUE = 1e30
"""The largest coupling, field or parameter in any input. Products and squares of these stay far from overflow."""
_LARGEST_FLOAT = 1e308
"""The largest size of a number that counts as finite. A Python integer can be too large to convert to a float."""
_MIN_SCALE = 1e-40
"""The smallest temperature or beta: the inverse of the largest."""
_MAX_SCALE = 1e40
"""The largest temperature or beta. Its products with couplings, and their squares, stay far from overflow."""


class InputError(ValueError):
    """The input is wrong or past a limit. The message names the cause and the fix."""


class NoAnswerError(RuntimeError):
    """There is no trustworthy answer. `status` is `breakdown` or `not-converged`."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(status, reason)
        self.status = status
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.status}: {self.reason}"


def shorten(value: object) -> str:
    """Quote a user's value for a message, cut to fit on a line."""
    text = repr(value)
    return text if len(text) <= _QUOTED_LENGTH else text[: _QUOTED_LENGTH - 3] + "..."


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, and the list."""
    names = list(choices)
    spelling = {name.lower(): name for name in names}
    near = difflib.get_close_matches(word.lower(), spelling, n=1, cutoff=0.5)
    guess = f"did you mean {spelling[near[0]]!r}? " if near else ""
    return f"{guess}Choose from: {', '.join(names)}"


def choice(name: str, value: str, choices: Iterable[str]) -> str:
    """Match a name whatever its letter case, with `-` and `_` alike."""
    known = {option.lower().replace("_", "-"): option for option in choices}
    key = str(value).strip().lower().replace("_", "-")
    if key not in known:
        raise InputError(f"unknown {name} {shorten(value)}. {suggest(key, known.values()).replace('did', 'Did', 1)}")
    return known[key]


def whole(name: str, value: object, low: int, high: int, instead: str = "") -> int:
    """Check that a value is an integer from `low` to `high`. `instead` is the advice for one that is too large."""
    message = f"{name} must be a whole number from {low} to {high:,}, not {shorten(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < low:
        raise InputError(message)
    if int(value) > high:
        raise InputError(f"{message}; {instead or 'give a smaller one'}")
    return int(value)


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Check that a value is a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(value) < _LARGEST_FLOAT:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {shorten(value)}")
    if not low <= float(value) <= high:
        kind = "positive, " if low > 0 else ""
        advice = "give a larger value" if float(value) < low else "give a smaller value"
        raise InputError(f"{name} must be {kind}from {low:g} to {high:g}, not {float(value):g}; {advice}")
    return float(value)


def reals(name: str, values: float | Iterable[float], low: float, high: float) -> list[float]:
    """Check one number or several, each finite and from `low` to `high`, and return them as a list."""
    checked = [real(name, value, low, high) for value in (values if isinstance(values, Iterable) else [values])]
    if not checked:
        raise InputError(f"give at least one {name}")
    return checked


def scales(name: str, values: float | Iterable[float]) -> list[float]:
    """Check temperatures or their inverses: the range is the same for both."""
    return reals(name, values, _MIN_SCALE, _MAX_SCALE)


def joined(*notes: str | None) -> str | None:
    """The notes of a row as one text, without repeats; None if there are none."""
    return "; ".join(dict.fromkeys(filter(None, notes))) or None


class _Answer(Protocol):
    @property
    def status(self) -> Status: ...

    @property
    def note(self) -> str | None: ...


_A = TypeVar("_A", bound=_Answer)


def checked(answer: _A, strict: bool) -> _A:
    """Return the answer, or raise `NoAnswerError` if `strict` is set and its status is one of the `FAILURES`."""
    if strict and answer.status in FAILURES:
        raise NoAnswerError(answer.status, answer.note or "")
    return answer
