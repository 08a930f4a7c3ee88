"""A progress bar on standard error: only on a terminal, and only once a job has taken a moment."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from cvmtc import progress

if TYPE_CHECKING:
    from rich.progress import Progress

_DELAY = 0.7
_MANY = 2_000_000
"""A count this large is one of bytes, which mean nothing to the reader."""


def _new_bar() -> Progress:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[count]}"),
        bars.TimeElapsedColumn(),
    )
    bar = bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task("working", total=None, count="")
    return bar


@contextmanager
def progress_bar() -> Iterator[None]:
    """A timer starts it, so it shows even while the work reports nothing."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.progress import TaskID

    bar, finished = _new_bar(), threading.Event()

    def listen(activity: str, done: int, total: int | None) -> None:
        bar.update(TaskID(0), description=activity)
        if total:
            bar.update(TaskID(0), completed=done, total=total, count=f"{done}/{total}" if total < _MANY else "")

    def show() -> None:
        if not finished.wait(_DELAY):
            with bar:
                finished.wait()

    token = progress.listener.set(listen)
    (timer := threading.Thread(target=show, daemon=True)).start()
    try:
        yield
    finally:
        progress.listener.reset(token)
        finished.set()
        timer.join()
