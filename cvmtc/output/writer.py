"""Sending a report to standard output or a file, and its notes to standard error."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from dataclasses import dataclass

from cvmtc.errors import FAILURES
from cvmtc.files import unwritable, write_atomically
from cvmtc.output import formats
from cvmtc.output.report import Report, Row, printable

_MACHINE = {"csv": formats.as_csv, "json": formats.as_json, "markdown": formats.as_markdown, "latex": formats.as_latex}
FORMATS = ("table", *_MACHINE)
_MAX_NOTES = 12
"""The most notes that are printed. More would push the table off the screen."""
_MAX_VALUES = 8
"""The most values of a parameter that a note lists. If it holds for more, it gives their range."""
_NARROWEST = 40
"""The least width to which prose is wrapped, however narrow the window."""
_WIDTH_OF_FILES = 120
_CHUNK = 4096
"""The most characters in one write. A huge write can end early, unreported, on a closed pipe."""
_BROKEN_PIPE = 141
"""The exit status of a tool that SIGPIPE ends."""


@dataclass(frozen=True)
class Destination:
    """Where a report goes, and in which of the `FORMATS`."""

    format: str = "table"
    path: str | None = None
    """The file to write; None for standard output."""


def write(report: Report, to: Destination) -> None:
    """Write a report's rows. A table has colours only on a terminal."""
    if to.format != "table":
        write_text(_MACHINE[to.format](report), to.path)
        return
    from cvmtc.output.terminal import layout

    on_terminal = to.path is None and sys.stdout.isatty()
    width = max(shutil.get_terminal_size().columns, _NARROWEST) if on_terminal else _WIDTH_OF_FILES
    lines = layout(report, width, unicode=to.path is not None or "utf" in (sys.stdout.encoding or "").lower())
    if on_terminal and not os.environ.get("NO_COLOR"):
        from rich.console import Console
        from rich.text import Text

        Console().print(Text("\n").join(Text(text, style) for text, style in lines), soft_wrap=True)
    else:
        write_text("".join(text + "\n" for text, _ in lines), to.path)


def write_text(text: str, path: str | None) -> None:
    """Write to a file, atomically, or with no path to standard output."""
    try:
        if path is None:
            for start in range(0, len(text), _CHUNK):
                sys.stdout.write(text[start : start + _CHUNK])
            sys.stdout.flush()
        else:
            write_atomically(path, text)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(_BROKEN_PIPE) from None
    except OSError as error:
        raise unwritable("standard output", error) from None


def say(message: str) -> None:
    """Print a line on standard error. If that is full or gone there is no one to tell, and the exit status must do."""
    with suppress(OSError):
        print(printable(message), file=sys.stderr)


def write_notes(report: Report) -> bool:
    """Print each distinct note once; True if some row has no trustworthy answer."""
    rows_with: dict[tuple[object, object], list[Row]] = {}
    for row in sorted(report.rows, key=lambda row: row.get("status") not in FAILURES):
        if row.get("note"):
            kind = row["status"] if row.get("status") in FAILURES else "note"
            rows_with.setdefault((kind, row["note"]), []).append(row)
    notes = [f"{kind}: {_which(report, rows)}{note}" for (kind, note), rows in rows_with.items()]
    for note in notes[:_MAX_NOTES]:
        say(note)
    if len(notes) > _MAX_NOTES:
        say(f"note: {len(notes) - _MAX_NOTES} more are in the note column of --csv")
    if report.remark:
        say(f"note: {report.remark}")
    return report.has_failed or any(row.get("status") in FAILURES or row.get("failed") for row in report.rows)


def _which(report: Report, rows: list[Row]) -> str:
    """The start of a note that holds for only some of the rows, such as "J2 = -0.5, -0.4: "; else empty."""
    if not report.keys or len(rows) == len(report.rows):
        return ""
    values = (_listed(list(dict.fromkeys(report.display(row, key) for row in rows))) for key in report.keys)
    return "; ".join(f"{key} = {listed}" for key, listed in zip(report.keys, values, strict=True)) + ": "


def _listed(values: list[str]) -> str:
    return ", ".join(values) if len(values) <= _MAX_VALUES else f"{len(values)} values from {values[0]} to {values[-1]}"
