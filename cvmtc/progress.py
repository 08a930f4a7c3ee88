"""Progress reports from long computations, heard only when a front end listens."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, int, int | None], None]

listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(activity: str, done: int = 0, total: int | None = None) -> None:
    """Say what is under way; with `total`, how far along the whole job is."""
    if (listen := listener.get()) is not None:
        listen(activity, done, total)


def track(items: Sequence[T], activity: str) -> Iterator[T]:
    """Iterate over the items, reporting each."""
    for done, item in enumerate(items):
        report(activity, done, len(items))
        yield item


@contextmanager
def silence() -> Iterator[None]:
    """Drop the reports of an inner computation."""
    token = listener.set(None)
    try:
        yield
    finally:
        listener.reset(token)
