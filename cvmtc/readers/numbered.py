"""Reading a file of fixed layout line by line, so that every error can name its line."""

from __future__ import annotations

import math
import re
from itertools import takewhile

from cvmtc.errors import MAX_VALUE, InputError, shorten
from cvmtc.readers import cells


def words_of(line: str) -> list[str]:
    """The words of a line. A comma separates them, unless the line has no decimal point and a word like 0,5."""
    words = re.findall(r'[^\s;"]+', line)
    has_decimal_commas = "." not in line and any(re.fullmatch(r"[+-]?[0-9]+,[0-9]+([eE].*)?", word) for word in words)
    return words if has_decimal_commas else re.findall(r'[^\s,;"]+', line)


def leading_numbers(line: str) -> list[float]:
    """The numbers at the start of a line, up to its first other word."""
    return list(takewhile(math.isfinite, map(cells.to_float, words_of(line))))


class Lines:
    """The lines of a text that are neither blank nor comments, to be taken in turn, beginning `after` a line.

    Each method that takes one is told `what` the line should hold, for its error.
    """

    def __init__(self, text: str, after: int = 0) -> None:
        self._lines = [row for row in cells.lines(text) if row[0] > after and not cells.is_comment(row[1])]
        self._taken = 0

    def __bool__(self) -> bool:
        return self._taken < len(self._lines)

    @property
    def number(self) -> int:
        """The number of the line taken last."""
        return self._number(0)

    def _number(self, back: int) -> int:
        return self._lines[max(self._taken - 1 - back, 0)][0] if self._lines else 1

    def error(self, message: str, back: int = 0) -> InputError:
        """An error about the line taken last, or the one this many `back` from it."""
        return InputError(f"line {self._number(back)}: {message}")

    def text(self, what: str) -> str:
        """Take the next line."""
        if not self:
            raise self.error(f"the file ends here, without {what}")
        self._taken += 1
        return self._lines[self._taken - 1][1].strip()

    def numbers(self, what: str, *counts: int) -> list[float]:
        """Take the numbers that start the next line. How many there are must be one of `counts`; words may follow."""
        line = self.text(what)
        values = leading_numbers(line)
        if len(values) not in counts or max(map(abs, values)) > MAX_VALUE:
            expected = "1 number" if counts == (1,) else f"{' or '.join(map(str, counts))} numbers"
            raise self.error(f"expected {what}, as {expected}, not {shorten(line)}")
        return values

    def count(self, what: str) -> int:
        """Take the next line, which starts with one whole number."""
        (value,) = self.numbers(what, 1)
        if value < 0 or value % 1:
            raise self.error(f"{what} must be a whole number, not {value:g}")
        return int(value)

    def is_followed_by_numbers(self, count: int) -> bool:
        """Whether the very next line of the file starts with at least `count` numbers."""
        if not self:
            return False
        number, line = self._lines[self._taken]
        return number == self.number + 1 and len(leading_numbers(line)) >= count
