"""What a command hands to the writer: its rows, and how to show them to people."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from cvmtc.tabular import cell_text

Row = Mapping[str, object]
_PI_DENOMINATORS = (1, 2, 3, 4, 6)
"""The denominators, in multiples of pi, of the special points of square, cubic and hexagonal Brillouin zones."""
_ROUNDING = 1e-9
"""A component of a wavevector this close to a simple fraction of pi is printed as that fraction."""


@dataclass(frozen=True)
class Formula:
    """A cell that holds an equation."""

    text: str
    latex: str
    draw: Callable[[int, bool], str]
    """A function that draws the equation in two dimensions, given a width and whether Unicode may be used."""

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Report:
    """The result of a command. CSV and JSON have all the `columns`; the other formats are for people."""

    columns: Sequence[str]
    rows: Sequence[Row]
    title: str = ""
    footnotes: Sequence[str] = ()
    """Lines below the table for people. CSV and JSON do not have them."""
    details: Sequence[str] = ()
    """Columns that only CSV and JSON have; the footnotes give people their gist."""
    order: Sequence[str] = ()
    """The columns that people see, in their order; by default all the `columns`. Any in `details` are left out."""
    styles: Mapping[str, Callable[[float], str]] = field(default_factory=dict)
    """How people see the numbers of a column, if not to ten digits."""
    keys: Sequence[str] = ()
    """Columns whose values say which row a note on standard error belongs to."""
    remark: str | None = None
    """A note on something that the command wrote beside its rows, such as a phase diagram."""
    has_failed: bool = False
    """Whether something that the command wrote beside its rows has no trustworthy answer."""
    headline: Sequence[str] = ()
    """Lines that lead the table for people. The first is the answer."""
    last_columns: Sequence[str] = ()
    """Columns that come after any that a list or a unit adds, so that those stay where scripts expect them."""
    attachments: Mapping[str, Callable[[], str]] = field(default_factory=dict)
    """Files that belong to the rows: for each path, a function that gives its text."""

    @property
    def shown(self) -> list[str]:
        """The columns that people see. A row's `note` goes to standard error."""
        return [name for name in self.order or self.columns if name not in self.details and name != "note"]

    def display(self, row: Row, column: str) -> str:
        """A cell as people see it."""
        value = row[column]
        if isinstance(value, float):
            return self.styles.get(column, "{:.10g}".format)(value + 0.0) if math.isfinite(value) else str(value)
        if isinstance(value, tuple):
            return wavevector_text(value)
        return printable(cell_text(value))

    def is_numeric(self, column: str) -> bool:
        """Whether a column holds only numbers and gaps, and so is aligned to the right."""
        return not any(isinstance(row[column], str | tuple | list | bool | Formula) for row in self.rows)


def rows_of(results: Iterable[object], columns: Sequence[str]) -> list[Row]:
    """The rows of results whose attributes are the columns."""
    return [{name: getattr(result, name) for name in columns} for result in results]


def printable(text: str) -> str:
    """The text with spaces for its control characters, so that it cannot break a line or drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def wavevector_text(vector: tuple[float, ...]) -> str:
    """A wavevector as people read it, such as (pi, 2pi/3, 0.25)."""
    return f"({', '.join(map(_multiple_of_pi, vector))})"


def _multiple_of_pi(value: float) -> str:
    for denominator in _PI_DENOMINATORS:
        numerator = round(value / math.pi * denominator)
        if numerator and abs(value - numerator * math.pi / denominator) < _ROUNDING:
            factor = {1: "", -1: "-"}.get(numerator, str(numerator))
            return f"{factor}pi/{denominator}" if denominator > 1 else f"{factor}pi"
    return f"{value:.6g}"
