"""Progress on standard error: only on a terminal, and only once a job has taken a moment.

One line says what is under way. A list has another above it, with the rows that are finished and the time left.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import TYPE_CHECKING

from cvmtc import progress
from cvmtc.output.estimates import Count, clock_text
from cvmtc.output.report import printable

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

_DELAY = 0.7
"""Seconds before anything is drawn, so that a quick command does not flicker."""
_FRAME = 0.1
"""Seconds between two drawings."""
_MANY = 2_000_000
"""A count this large is one of bytes, which mean nothing to the reader, so it is shown as a percentage."""
_BAR_SHARE = 5
"""The width of the window over that of a bar."""
_MARGIN = 4
"""Columns left free for the terminal's echo of ^C, which would otherwise start a line and spoil the erasing."""


class ProgressDisplay:
    """The state of the running job. A thread of its own draws it, so that it moves even while the work is silent."""

    def __init__(self) -> None:
        self.headline = ""
        """What is known already, for a line above the others."""
        self._start = monotonic()
        self._activity, self._step = "working", ""
        self._rows: Count | None = None
        self._count: Count | None = None
        self._live: Live | None = None
        self._drawing = threading.Lock()
        self._hidden_until = self._start + _DELAY

    def count_rows(self, done: int, total: int) -> None:
        """Note that this many rows of a list are finished."""
        self._rows = self._rows or Count(total, self._start)
        self._rows.advance(done, monotonic())
        self._activity, self._step, self._count = "working", "", None

    def listen(self, activity: str, done: int, total: int | None) -> None:
        """Take a report from `cvmtc.progress`: what is under way, and how many of its steps are done."""
        if activity.startswith(progress.INNER):
            self._step = activity
            return
        if activity == progress.ROWS and self._rows:
            return
        self._activity, self._step = activity, ""
        if not total:
            return
        count = self._count
        if count is None or count.total != total or done < count.done:
            count = Count(total, monotonic(), done)
        count.advance(done, monotonic())
        self._count = count if done < total else None

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Clear the lines for a moment, since what is printed now may reach the same terminal, even through a pipe."""
        with self._drawing:
            self._erase()
            yield
            self._hidden_until = max(self._hidden_until, monotonic() + _FRAME)

    def draw_until(self, finished: threading.Event) -> None:
        """Redraw at each frame until the event is set, and then erase the lines."""
        with suppress(OSError):  # the terminal is gone
            while not finished.wait(_FRAME):
                with self._drawing:
                    if monotonic() >= self._hidden_until:
                        self._draw()
            with self._drawing:
                self._erase()

    def _draw(self) -> None:
        from rich.console import Console
        from rich.live import Live

        if self._live is None:
            console = Console(stderr=True)
            self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
            self._live.start()
        self._live.update(self._lines(self._live.console.width - _MARGIN), refresh=True)

    def _erase(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None

    def _lines(self, width: int) -> RenderableType:
        """The line of the current activity. Above it is the count of a list's rows, or else the headline."""
        from rich.console import Group
        from rich.text import Text

        now, rows, count = monotonic(), self._rows, self._count
        elapsed = clock_text(now - self._start)
        left_in_step = count.seconds_left(now) if count else None
        activity = self._activity
        if self._step:
            activity = f"{activity.partition(':')[0]} {self._step}"
        states_time_left = activity.endswith(" left")
        figures = _fraction_done(count) + _time_left(left_in_step) if count and not states_time_left else ""
        if rows is None or rows.done == rows.total:
            known = [Text(printable(self.headline), no_wrap=True, overflow="ellipsis")] if self.headline else []
            return Group(*known, _line(elapsed, count, figures, activity, width))
        summary = f"{rows.done}/{rows.total} rows" + _time_left(rows.seconds_left(now, left_in_step))
        indent = " " * len(elapsed)
        return Group(_line(elapsed, rows, summary, "", width), _line(indent, count, figures, activity, width))


def _fraction_done(count: Count) -> str:
    return f"{count.done / count.total:.0%}" if count.total >= _MANY else f"{count.done}/{count.total}"


def _time_left(seconds: float | None) -> str:
    return "" if seconds is None else f", about {clock_text(seconds)} left"


def _line(clock: str, count: Count | None, figures: str, activity: str, width: int) -> RenderableType:
    """A clock, a bar that pulses if there is no count, and a text that is cut to fit."""
    from rich.progress_bar import ProgressBar
    from rich.table import Column, Table
    from rich.text import Text

    text = Text(printable("  ".join(filter(None, [figures, activity]))), no_wrap=True, overflow="ellipsis")
    bar_width = width // _BAR_SHARE
    bar = ProgressBar(count.total, count.done, bar_width) if count else ProgressBar(None, width=bar_width)
    line = Table.grid(Column(width=len(clock)), Column(width=bar_width), Column(ratio=1), padding=(0, 1), expand=True)
    line.width = width
    line.add_row(clock, bar, text)
    return line


@contextmanager
def progress_bar() -> Iterator[ProgressDisplay | None]:
    """Show the progress of the work inside, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    display, finished = ProgressDisplay(), threading.Event()
    token = progress.listener.set(display.listen)
    painter = threading.Thread(target=display.draw_until, args=(finished,), daemon=True)
    try:
        painter.start()
        yield display
    finally:
        progress.listener.reset(token)
        finished.set()
        painter.join()
