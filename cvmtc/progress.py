"""Progress reports and finished rows from long computations, for a front end that listens.

Solvers call `report` or `track`, and public functions pass their rows through `collect`. The listeners are context
variables, which the command line sets. Without a listener, as in a user's program, these calls do nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Listener = Callable[[str, int, int | None], None]
"""A callback for progress. It takes the activity, the number of steps done, and the total if that is known."""

ROWS = "rows"
"""The activity of going through the rows of a result."""
INNER = "> "
"""The prefix of an activity that is only a step of the one last reported."""

listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_row_listener: ContextVar[Callable[[Any], None] | None] = ContextVar("row_listener", default=None)
_draft_listener: ContextVar[Callable[[Any], None] | None] = ContextVar("draft_listener", default=None)


def report(activity: str, done: int = 0, total: int | None = None) -> None:
    """Say what is under way; with `total`, how far along it is."""
    if (listen := listener.get()) is not None:
        listen(activity, done, total)


def track(items: Sequence[T], activity: str) -> Iterator[T]:
    """Iterate over the items and report the count after each. With a single item nothing is reported."""
    if len(items) == 1:
        yield items[0]
        return
    for done, item in enumerate(items):
        report(activity, done, len(items))
        yield item
    report(activity, len(items), len(items))


@contextmanager
def silence() -> Iterator[None]:
    """Drop the counts of an inner computation, and mark its activities as steps of the outer one."""
    outer = listener.get()

    def inner(activity: str, done: int, total: int | None) -> None:
        if outer is not None and activity != ROWS:
            outer(INNER + activity.removeprefix(INNER), 0, None)

    with _setting(listener, inner if outer else None):
        yield


def collect(rows: Iterable[T]) -> list[T]:
    """The rows of a public function as a list, each handed to the front end as soon as it is computed.

    `rows` should be lazy. Any lists that are collected on the way to a row are not handed over.
    """
    listen = _row_listener.get()
    collected = []
    with _setting(_row_listener, None):
        for row in rows:
            collected.append(row)
            if listen is not None:
                listen(row)
    return collected


def draft(row: object) -> None:
    """Hand over a row that lacks only a slow addition, for the front end to show meanwhile or to fall back on."""
    if (listen := _draft_listener.get()) is not None:
        listen(row)


@contextmanager
def receiving_rows(listen: Callable[[Any], None], listen_to_drafts: Callable[[Any], None]) -> Iterator[None]:
    """A context in which `collect` calls `listen` with each row, and `draft` calls `listen_to_drafts`."""
    with _setting(_row_listener, listen), _setting(_draft_listener, listen_to_drafts):
        yield


@contextmanager
def _setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    """A context in which a context variable has this value."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
