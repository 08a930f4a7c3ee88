"""A progress bar on standard error: only on a terminal, and only once a job has taken a moment."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from cvmtc import progress

if TYPE_CHECKING:
    from rich.progress import Progress

_DELAY = 0.7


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
    bar.add_task("", total=None, count="")
    return bar


@contextmanager
def progress_bar() -> Iterator[None]:
    due = time.monotonic() + _DELAY
    bar: Progress | None = None
    counted: tuple[int, int | None] = (0, None)

    def listen(activity: str, done: int, total: int | None) -> None:
        nonlocal bar, counted
        counted = (done, total) if total else counted
        if bar is None and (time.monotonic() > due or activity == "samples"):
            bar = stack.enter_context(_new_bar())
        if bar is not None:
            count = f"{counted[0]}/{counted[1]}" if counted[1] else ""
            bar.update(bar.task_ids[0], description=activity, completed=counted[0], total=counted[1], count=count)

    with ExitStack() as stack:
        stack.callback(progress.listener.reset, progress.listener.set(listen if sys.stderr.isatty() else None))
        yield
