"""Guarding a file that a command is about to replace: a note if it gets shorter, and a copy if the command fails."""

from __future__ import annotations

import filecmp
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path

from cvmtc.files import is_stream, unwritable
from cvmtc.output.writer import say

_CHUNK_BYTES = 1 << 20


def has_contents(path: str) -> bool:
    """Whether writing to this path would destroy something."""
    return not is_stream(path) and Path(path).is_file() and Path(path).stat().st_size > 0


def unused_name(path: str, label: str) -> str:
    """A free path beside this one. For `out.csv` it is `out.LABEL.csv`, or else `out.LABEL-2.csv`, and so on."""
    file = Path(path)
    labels = (label if number == 1 else f"{label}-{number}" for number in count(1))
    names = (file.with_name(f"{file.stem}.{numbered}{file.suffix}") for numbered in labels)
    return str(next(name for name in names if not name.exists()))


def _lines_in(path: str) -> int:
    """The number of lines; zero for a file that is not there or cannot be read."""
    try:
        if not has_contents(path):
            return 0
        with open(path, "rb") as file:
            return sum(chunk.count(b"\n") for chunk in iter(partial(file.read, _CHUNK_BYTES), b""))
    except OSError:
        return 0


@contextmanager
def noting_if_shorter(path: str) -> Iterator[None]:
    """Print a note if the block leaves this file with fewer lines than it had."""
    before = _lines_in(path)
    try:
        yield
    finally:
        if before and (after := _lines_in(path)) < before:
            say(f"note: {path} was replaced by a shorter file: it had {before:,} lines, and now has {after:,}")


@contextmanager
def keeping_copy(path: str) -> Iterator[None]:
    """Keep a copy of a file that the block rewrites as it goes. The copy is deleted if the block succeeds."""
    if not has_contents(path):
        yield
        return
    copy = unused_name(path, "earlier")
    try:
        shutil.copy2(path, copy)
    except OSError as error:
        Path(copy).unlink(missing_ok=True)
        raise unwritable(copy, error) from None
    try:
        yield
    except BaseException:
        if filecmp.cmp(path, copy, shallow=False):
            Path(copy).unlink()
        else:
            say(f"note: what {path} held before this run is kept in {copy}")
        raise
    Path(copy).unlink()
