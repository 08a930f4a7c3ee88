"""Rows as CSV: full precision, empty cells for missing values, and no text that a spreadsheet would run."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Sequence


def cell_text(value: object) -> str:
    """A value as text that reads back exactly. A list has spaces between its items."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value) + 0.0)  # adding 0 turns -0 into 0
    if isinstance(value, tuple | list):
        return " ".join(map(cell_text, value))
    return str(value)


def _csv_cell(value: object) -> str:
    """A value as the text of a CSV cell.

    A spreadsheet would take text that starts with =, +, - or @ for a formula, so that gets a leading apostrophe.
    """
    if isinstance(value, str):
        looks_like_formula = re.match(r"\s*[=+\-@\t\r]", value)
        is_number = re.fullmatch(r"[+-][0-9.]+", value)
        if looks_like_formula and not is_number:
            return "'" + value
    return cell_text(value)


def to_csv(columns: Sequence[str], rows: Iterable[Sequence[object]], header: bool = True) -> str:
    """The text of a CSV file with these rows, each in the order of the columns."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(columns)
    writer.writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue()
