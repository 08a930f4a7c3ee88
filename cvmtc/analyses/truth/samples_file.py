"""`FILE.samples.csv`: the finished batches of a simulation, from which it can be resumed.

A row is a batch, with the fields of `Measured` as numbers between spaces. Its `run` is the version of the format and a
digest of the model. Rows of version 1 have fewer columns. They stay in the file, and `samples_v1.py` uses them.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from cvmtc.analyses.ensemble.store import PacedFile, csv_rows
from cvmtc.analyses.truth.samples_v1 import RowV1
from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.files import FilePath, check_writable, read_text
from cvmtc.numeric.monte_carlo.batches import GRID_POINTS, Measured
from cvmtc.numeric.monte_carlo.lanes import DISTINCT_LANES
from cvmtc.readers.cells import to_float
from cvmtc.tabular import to_csv

_V1_COLUMNS = ("key", "squares", "fourths", "variances", "slowness", "work", "run")
_NUMBERS = tuple(field.name for field in fields(Measured) if field.name != "key")
_COLUMNS = ("key", *_NUMBERS, "run")
"""`run` is the last, so that a line that was cut short is noticed."""
_SUMS = ("weights", "squares", "fourths", "variances")
_SINGLE_NUMBERS = ("rivalry", "barrier", "slowness", "work")
_KEY_PREFIX = "k"
"""A spreadsheet would take some keys for numbers."""


class SamplesFile:
    """The finished batches by their keys, kept in step with the file."""

    def __init__(self, path: FilePath | None, model: str, resume: bool) -> None:
        """Without a path, the batches are only kept in memory. `model` is any text that identifies the run."""
        self.finished: dict[str, Measured] = {}
        self.v1_rows: dict[str, RowV1] = {}
        self._path = path
        self._digest = hashlib.sha256(model.encode()).hexdigest()[:12]
        self._file = PacedFile(path, self._text)
        if path is None:
            return
        check_writable(path)
        if Path(path).is_file() and (text := read_text(path)).strip():
            if not resume:
                raise InputError(f"{path} holds an earlier run. Add --resume to use it, or delete it first")
            self._load(text)

    def add(self, result: Measured) -> None:
        """Keep a finished batch. The file is written now and then."""
        self.finished[result.key] = result
        self._file.changed()

    def save(self) -> None:
        self._file.save()

    def _text(self) -> str:
        rows = [self._cells(row, "v1") for row in self.v1_rows.values()]
        rows += [self._cells(result, "v2") for result in self.finished.values()]
        return to_csv(_COLUMNS, ([cells.get(name) for name in _COLUMNS] for cells in rows))

    def _cells(self, batch: Measured | RowV1, version: str) -> dict[str, object]:
        numbers = {name: np.ravel(value).tolist() for name, value in vars(batch).items() if name != "key"}
        return {**numbers, "key": _KEY_PREFIX + batch.key, "run": f"{version}-{self._digest}"}

    def _load(self, text: str) -> None:
        reader = csv_rows(text)
        if not set(_V1_COLUMNS) <= set(reader.fieldnames or ()):
            raise InputError(
                f"{self._path} holds no batches of extrapolate, so it cannot be resumed; choose another file"
            )
        for row in reader:
            if any(str(cell or "").strip() for cell in row.values()):
                cells = {name: (row.get(name) or "").strip().lower() for name in _COLUMNS}
                if not self._read_row(cells):
                    raise InputError(
                        f"{self._path}: line {reader.line_num} is damaged. Delete that line, and it is computed again"
                    )

    def _read_row(self, cells: dict[str, str]) -> bool:
        """Keep the batch of one row. It returns False if the row is damaged."""
        version, _, digest = cells["run"].partition("-")
        if len(digest) != len(self._digest):
            return False
        if digest != self._digest:
            raise InputError(
                f"{self._path} was made for another model or seed. Repeat the original command, or delete it"
            )
        key = cells["key"].removeprefix(_KEY_PREFIX)
        numbers = {name: np.array([to_float(word) for word in cells[name].split()]) for name in _NUMBERS}
        if not all(np.isfinite(values).all() for values in numbers.values()):
            return False
        if version == "v1" and (row := _as_v1_row(key, numbers)):
            self.v1_rows[key] = row
            return True
        if version == "v2" and (result := _as_measured(key, numbers)):
            self.finished[key] = result
            return True
        return False


def _as_v1_row(key: str, numbers: dict[str, Array]) -> RowV1 | None:
    """The row of version 1 that these numbers make; None if they make none."""
    squares, fourths, variances, slowness, work = (numbers[name] for name in _V1_COLUMNS[1:-1])
    has_curves = len(squares) == len(fourths) == len(variances) > 1
    has_singles = len(slowness) == len(work) == 1
    if not (has_curves and has_singles) or np.concatenate([squares, fourths, variances, slowness, work]).min() < 0:
        return None
    return RowV1(key, squares, fourths, variances, slowness.item(), work.item())


def _as_measured(key: str, numbers: dict[str, Array]) -> Measured | None:
    """The batch that these numbers make; None if they make none."""
    shape = (DISTINCT_LANES, GRID_POINTS)
    has_sums = all(len(numbers[name]) == math.prod(shape) and numbers[name].min() >= 0 for name in _SUMS)
    has_singles = all(len(numbers[name]) == 1 for name in _SINGLE_NUMBERS)
    if not (has_sums and has_singles and len(numbers["peak"]) and len(numbers["histogram"]) % 2 == 0):
        return None
    values: dict[str, Any] = {name: numbers[name].reshape(shape) for name in _SUMS}
    values |= {name: numbers[name].item() for name in _SINGLE_NUMBERS}
    return Measured(key=key, histogram=numbers["histogram"].reshape(2, -1), peak=numbers["peak"], **values)
