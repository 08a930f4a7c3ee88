"""A report as text for other programs.

CSV and JSON have every column at full precision. Markdown and LaTeX have what people see, with users' text escaped.
"""

from __future__ import annotations

import json
import math
import re
from decimal import Decimal
from fractions import Fraction

from cvmtc.output.report import Formula, Report, Row, printable
from cvmtc.tabular import to_csv

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
_MARKDOWN_SPECIAL = re.compile(r"[\\`*|<>\[\]$&~]|(?<![^\W_])_|_(?![^\W_])")
"""The characters to escape. An underscore inside a word, as in beta_c, needs none."""


def as_csv(report: Report, header: bool = True) -> str:
    return to_csv(report.columns, ([row[name] for name in report.columns] for row in report.rows), header)


def as_json(report: Report) -> str:
    """The report as a JSON list with an object for each row, one a line. A number that is not finite is null."""

    def value(cell: object) -> str:
        if isinstance(cell, Decimal):  # a JSON number may have any number of digits
            return str(cell)
        if isinstance(cell, float):
            return json.dumps(cell + 0.0 if math.isfinite(cell) else None)
        return json.dumps(cell, default=str)

    objects = (", ".join(f'"{name}": {value(row[name])}' for name in report.columns) for row in report.rows)
    return "[\n" + ",\n".join(f"  {{{members}}}" for members in objects) + "\n]\n"


def as_markdown(report: Report) -> str:
    """The report as a Markdown table, and then each footnote as a paragraph."""

    def escape(text: str) -> str:
        return _MARKDOWN_SPECIAL.sub(lambda match: "\\" + match[0], printable(text))

    def cell(row: Row, name: str) -> str:
        value = row[name]
        return f"${value.latex}$" if isinstance(value, Formula) else escape(report.display(row, name))

    lines = [report.shown, ["--:" if report.is_numeric(name) else "---" for name in report.shown]]
    lines += [[cell(row, name) for name in report.shown] for row in report.rows]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return table + "".join(f"\n{escape(note)}\n" for note in report.footnotes)


def as_latex(report: Report) -> str:
    """The report as a LaTeX `tabular`, or as displayed equations; neither needs a package."""

    def escape(text: str) -> str:
        return printable(text).translate(str.maketrans(_LATEX))

    def cell(row: Row, name: str) -> str:
        value, text = row[name], report.display(row, name)
        if isinstance(value, tuple):
            return "$" + text.replace("pi", r"\pi") + "$"
        if isinstance(value, int | float | Decimal | Fraction) and not isinstance(value, bool):
            text = re.sub(r"[eE]\+?(-?)0*([0-9]+)", r" \\times 10^{\1\2}", text)
            return "$" + text.replace("inf", r"\infty") + "$"
        return escape(text)

    formulas = [(row, value) for row in report.rows for value in row.values() if isinstance(value, Formula)]
    if formulas:
        return "".join(f"{cell(row, report.shown[0])}:\n\\[ {formula.latex} \\]\n" for row, formula in formulas)
    lines = [
        *(f"% {printable(note)}" for note in (report.title, *report.footnotes) if note),
        "\\begin{tabular}{" + "".join("r" if report.is_numeric(name) else "l" for name in report.shown) + "}",
        r"\hline",
        " & ".join(map(escape, report.shown)) + r" \\",
        r"\hline",
        *(" & ".join(cell(row, name) for name in report.shown) + r" \\" for row in report.rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
