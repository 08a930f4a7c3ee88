"""Getting the rows of a list to the user: as they come where the format allows, and also if the run is cut short.

A command gathers its results in `FinishedRows`. The `Delivery`, which `options.reporting` makes, prints CSV row by row,
and writes whatever is left when the command ends or stops.
"""

from __future__ import annotations

import math
import os
import stat
import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from time import monotonic
from typing import Any, Generic, TypeVar

import click

from cvmtc import progress
from cvmtc.cli.process import holding_interrupts
from cvmtc.output.formats import as_csv
from cvmtc.output.overwriting import has_contents, unused_name
from cvmtc.output.progress_bar import ProgressDisplay
from cvmtc.output.report import Report
from cvmtc.output.writer import Destination, say, write, write_notes, write_text

T = TypeVar("T")
_AFTER_LAST_ROW = "note: stopped after the last row; a plot, a boundary or a special point may be missing"
_WITHOUT_REFERENCE = "note: stopped before the true T_c was found, so the last row has no reference"
_BATCH_SECONDS = 0.5
"""The seconds for which rows are held to be printed together. Each printing hides the progress bar for a moment."""


class FinishedRows(Generic[T]):
    """The results of the running command so far, one for each row.

    Args:
        total: how many there will be.
        report_of: the report of some consecutive results, given those and the index of the first.
        settle: for rows that depend on others. It is called after each new result, may change the results in place,
            and returns how many of the leading ones will not change again.
    """

    def __init__(
        self, total: int, report_of: Callable[[list[T], int], Report], settle: Callable[[list[T]], int] = len
    ) -> None:
        self.total = total
        self.results: list[T] = []
        self.draft: T | None = None
        """The next result, if all that it lacks is its reference."""
        self.describe_draft: Callable[[T], str] = str
        """The line that shows a draft above the progress bar."""
        self._report_of, self._settle = report_of, settle
        self._delivery: Delivery = click.get_current_context().obj
        self._delivery.expect(self)

    def gather(self, compute: Callable[[], object]) -> None:
        """Call a function that hands its results to `progress.collect`, and take each as it comes."""
        with progress.receiving_rows(self._add, self._hold):
            compute()

    def _hold(self, draft: T) -> None:
        """Keep a row that waits for its reference. If it is the only row, show it above the progress bar."""
        self.draft = draft
        if self._delivery.display and self.total == 1:
            self._delivery.display.headline = self.describe_draft(draft)

    def _add(self, result: T) -> None:
        self.draft = None
        self.results.append(result)
        self._delivery.advance(self._settle(self.results))

    def report(self, start: int = 0, stop: int | None = None) -> Report:
        """The report of these rows; by default, of all that are finished."""
        return self._report_of(self.results[start:stop], start)


class Delivery:
    """The output of one command."""

    def __init__(self, to: Destination) -> None:
        self.to = to
        self.display: ProgressDisplay | None = None
        self._rows: FinishedRows[Any] | None = None
        self._printed = 0
        """How many rows have gone to standard output already."""
        self._printed_at = -math.inf

    def expect(self, rows: FinishedRows[Any]) -> None:
        """Follow these rows from now on."""
        self._rows = rows
        self.advance(0)

    @property
    def is_list(self) -> bool:
        return self._rows is not None and self._rows.total > 1

    def advance(self, settled: int) -> None:
        """Count a finished row, and print the first `settled` ones if they are CSV on standard output."""
        if self._rows is None or not self.is_list:
            return
        if self.display:
            self.display.count_rows(len(self._rows.results), self._rows.total)
        if self.to != Destination("csv") or settled <= self._printed:
            return
        display_to_hide = None if _is_output_a_file() else self.display
        if display_to_hide and monotonic() - self._printed_at < _BATCH_SECONDS:
            return
        text = as_csv(self._rows.report(self._printed, settled), header=not self._printed)
        with holding_interrupts(), display_to_hide.hidden() if display_to_hide else nullcontext():
            write_text(text, None)
            self._printed, self._printed_at = settled, monotonic()

    def finish(self, report: Report) -> bool:
        """Write what is left of the whole report, and its notes; True if some row has no trustworthy answer."""
        for path, text in report.attachments.items():
            write_text(text(), path)
        self._write_rest(report, self.to)
        return write_notes(report)

    def write_unfinished(self) -> None:
        """Write the rows that were finished when the command stopped. A part of a list never replaces a file."""
        if self._rows is None:
            return
        draft = self._rows.draft
        if draft is not None:
            self._rows.results.append(draft)
        if not self._rows.results:
            return
        report, done, total = self._rows.report(), len(self._rows.results), self._rows.total
        if done == total:
            self.finish(report)
            say(_AFTER_LAST_ROW if draft is None else _WITHOUT_REFERENCE)
        else:
            self._write_part(report, f"stopped after {done:,} of {total:,} rows", lacks_reference=draft is not None)

    def _write_part(self, report: Report, summary: str, lacks_reference: bool) -> None:
        """Write the first rows of a list and their attachments, under other names if the files exist, and say where."""
        report = replace(report, footnotes=[*report.footnotes, summary])
        to = replace(self.to, path=self.to.path and _path_for_part(self.to.path))
        self._write_rest(report, to)
        paths = {self.to.path: to.path} if self.to.path else {}
        for path, text in report.attachments.items():
            paths[path] = _path_for_part(path)
            write_text(text(), paths[path])
        write_notes(report)
        say(f"note: {summary}")
        if lacks_reference:
            say(_WITHOUT_REFERENCE)
        for asked, used in paths.items():
            say(f"note: saved them in {used}" + ("" if used == asked else f", and left {asked} as it was"))

    def _write_rest(self, report: Report, to: Destination) -> None:
        """Write the rows that are not printed yet."""
        if self._printed:
            write_text(as_csv(replace(report, rows=report.rows[self._printed :]), header=False), None)
        else:
            write(report, to)


def _path_for_part(path: str) -> str:
    """The path for the first rows of an unfinished list: `path` itself, unless that would destroy a file."""
    return unused_name(path, "partial") if has_contents(path) else path


def _is_output_a_file() -> bool:
    """Whether standard output goes to a regular file, and so cannot reach the terminal."""
    try:
        return stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except OSError:
        return False
