"""The rows of an ensemble, and the CSV file that lets a run be resumed.

The `run` column is `v1-` and a digest of the parameters. The 1 is the version of this format.
"""

from __future__ import annotations

import csv
import hashlib
import io
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import Any, get_args

from cvmtc.errors import InputError, Status
from cvmtc.files import FilePath, check_writable, read_text, write_atomically
from cvmtc.tabular import to_csv

CRITICAL = ("beta_c", "t_c", "participation_ratio")
"""The quantities in the row of a sample's critical point."""
THERMAL = ("free_energy", "energy", "entropy", "magnetization", "edwards_anderson")
"""The quantities in the row of a sample at one temperature."""
_TEXT = ("lattice", "size", "couplings", "cluster", "note")
_TIME_PER_WRITE = 20
"""The run time that must pass between two writes, over that of one write. Writing then takes 5% of a run at most."""
_SEPARATOR_SEARCH = 200
"""The number of characters at the start of a file, which hold the header, in which the separators are counted."""
_HEADER_SEARCH = 500
"""The number of characters at the start of a file that hold all the columns' names, even if they are quoted."""


@dataclass(frozen=True, kw_only=True)
class SampleResult:
    """One sample's critical point, or its thermodynamics per site at one temperature."""

    sample: int
    seed: int
    lattice: str
    size: str
    couplings: str
    cluster: str
    status: Status = "ok"
    beta_c: float | None = None
    t_c: float | None = None
    participation_ratio: float | None = None
    temperature: float | None = None
    free_energy: float | None = None
    energy: float | None = None
    entropy: float | None = None
    magnetization: float | None = None
    edwards_anderson: float | None = None
    note: str | None = None
    total_rows: int = 0
    """How many rows the whole ensemble has."""
    run: str = ""
    """The format's version and a digest of the parameters."""


def columns(thermal: bool) -> tuple[str, ...]:
    """The columns of a file of critical points, or of thermodynamics."""
    results = ("temperature", *THERMAL, "status") if thermal else ("beta_c", "t_c", "status", "participation_ratio")
    return ("sample", "seed", *results, *_TEXT, "total_rows", "run")


def check_companion(path: FilePath, store: FilePath, resume: bool) -> None:
    """Refuse to overwrite `path` if that could lose an earlier run.

    `path` is a summary or another format of the samples, and `store` is the path of the samples themselves.
    """
    if Path(path).is_file() and Path(path).stat().st_size:
        if not resume:
            _protect(path, read_text(path))
        elif not Path(store).is_file():
            raise InputError(
                f"{path} cannot be resumed: {store} is missing. Repeat the original --format and --summary options, "
                "or choose another file"
            )


def csv_rows(text: str) -> csv.DictReader[str]:
    """The rows of a file that a spreadsheet may have saved with another separator, or its header in capitals."""
    separator = max(",;\t", key=text[:_SEPARATOR_SEARCH].count)
    reader = csv.DictReader(io.StringIO(text.lstrip()), delimiter=separator)
    reader.fieldnames = [name.strip().lower() for name in reader.fieldnames or ()]
    return reader


def _protect(path: FilePath, text: str) -> None:
    """Refuse to overwrite an unfinished run."""
    rows = list(csv_rows(text)) if "total_rows" in text[:_HEADER_SEARCH] else []
    if rows and (rows[0].get("total_rows") or "").isdigit() and len(rows) < int(rows[0]["total_rows"]):
        raise InputError(f"{path} holds an unfinished run. Add --resume to complete it, or delete it first")


class PacedFile:
    """A file that follows a changing text, but is not rewritten so often that writing takes much of the time.

    It is replaced whole, so a kill at any moment leaves a valid one.
    """

    def __init__(self, path: FilePath | None, text: Callable[[], str]) -> None:
        self.path, self._text = path, text
        self._due, self._is_stale = 0.0, False

    def changed(self) -> None:
        """Note that the text has changed, and write it if a write is due."""
        self._is_stale = True
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """Write any change now."""
        if self.path is not None and self._is_stale:
            start = time.monotonic()
            write_atomically(self.path, self._text())
            self._due = start + _TIME_PER_WRITE * (time.monotonic() - start)
            self._is_stale = False


class Store:
    """The finished samples of a run, by their kind of couplings and their number, and the file that keeps them."""

    def __init__(
        self,
        path: FilePath | None,
        parameters: str,
        kinds: list[str],
        samples: int,
        temperatures: Sequence[float],
        resume: bool,
    ) -> None:
        """`parameters` is a text that identifies the run. With `resume`, the samples already at `path` are loaded."""
        self.path, self.kinds, self.samples = path, kinds, samples
        self.run = "v1-" + hashlib.sha256(parameters.encode()).hexdigest()[:12]
        self.columns = columns(thermal=bool(temperatures))
        self.rows_per_sample = max(len(temperatures), 1)
        self.run_columns: dict[str, Any] = {"total_rows": len(kinds) * samples * self.rows_per_sample, "run": self.run}
        self.finished: dict[tuple[str, int], list[SampleResult]] = {}
        self._file = PacedFile(path, lambda: to_csv(self.columns, map(attrgetter(*self.columns), self.rows())))
        if path is not None:
            check_writable(path)
            if Path(path).is_file() and (text := read_text(path)).strip():
                if resume:
                    self._load(text)
                else:
                    _protect(path, text)

    def rows(self) -> list[SampleResult]:
        """All rows, in an order that does not depend on when they were finished."""
        order = sorted(self.finished, key=lambda key: (self.kinds.index(key[0]), key[1]))
        return [row for key in order for row in self.finished[key]]

    def add(self, rows: list[SampleResult]) -> None:
        """Keep the rows of one sample."""
        self.finished[rows[0].couplings, rows[0].sample] = [replace(row, **self.run_columns) for row in rows]
        self._file.changed()

    def save(self) -> None:
        self._file.save()

    def _load(self, text: str) -> None:
        """Take the complete samples from an earlier file of this run. A file of any other run is refused."""
        reader = csv_rows(text)
        if "run" not in (reader.fieldnames or ()):
            raise InputError(f"{self.path} is not a file of ensemble samples, so it cannot be resumed; choose another")
        cut_line = None if text.endswith("\n") else text.lstrip().count("\n") + 1
        for cells in reader:
            run = (cells["run"] or "").strip().lower()
            is_empty = not any(str(cell or "").strip() for cell in cells.values())
            # `run` is the last column, so a line that was cut short holds only the start of it.
            is_cut_short = reader.line_num == cut_line and self.run.startswith(run) and run != self.run
            if is_empty or is_cut_short:  # the sample of a last line that was cut short is computed again
                continue
            if run.startswith("v") and run != self.run:
                raise InputError(
                    f"{self.path} was made with other parameters (line {reader.line_num}), or by a newer cvmtc. "
                    "Repeat the original command, or choose another file"
                )
            row = self._parse(cells, reader.line_num)
            if row.sample >= self.samples:
                raise InputError(f"{self.path} was made with other parameters: it has more samples. Raise --samples")
            rows = self.finished.setdefault((row.couplings, row.sample), [])
            if any(other.temperature == row.temperature for other in rows):
                raise InputError(f"{self.path}: line {reader.line_num} repeats sample {row.sample}; remove it")
            rows.append(row)
        self.finished = {key: rows for key, rows in self.finished.items() if len(rows) == self.rows_per_sample}
        self._file.changed()

    def _parse(self, cells: dict[str, str], line: int) -> SampleResult:
        """The row on one line of the file, which is refused if it is damaged."""
        with suppress(KeyError, ValueError, AttributeError):  # a missing column, a bad number, a missing cell
            values = {name: _read_cell(name, cells[name]) for name in self.columns if name not in self.run_columns}
            if self._is_valid(values) and cells["run"].strip().lower() == self.run:
                return SampleResult(**values, **self.run_columns)
        raise InputError(f"{self.path}: line {line} is damaged. Delete that line, and its sample is computed again")

    def _is_valid(self, values: dict[str, Any]) -> bool:
        """Whether a row could be one of this run, and has all its numbers if its status is `ok`."""
        if values["status"] not in get_args(Status) or values["couplings"] not in self.kinds or values["sample"] < 0:
            return False
        numbers = [values[name] for name in (*CRITICAL, *THERMAL) if name in values]
        return values["status"] != "ok" or all(value is not None and math.isfinite(value) for value in numbers)


def _read_cell(name: str, cell: str) -> Any:
    """The value in one column. A spreadsheet may have left a decimal comma, or an apostrophe before a text."""
    text = cell.strip()
    if name in ("sample", "seed"):
        return int(text)
    if name in (*_TEXT, "status"):
        return text.removeprefix("'") or None
    return float(text.replace(",", ".")) if text else None
