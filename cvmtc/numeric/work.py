"""Counting work, so that a search ends at the same point on every machine.

Each costly step declares its work from the size of its arrays. One core does one or two million units a second.
Loops that run until rounding error stops them are left `uncounted`, because their length depends on the processor.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_OPERATIONS_PER_UNIT = 10_000
"""One unit of work is this many multiplications within a product or a factorisation of matrices."""
_ENTRIES_PER_UNIT = 100
"""One unit of work is this many entries of an array that go through a few elementwise operations."""
_UNITS_PER_CALL = 4
"""The units of work that one call of numpy costs, however small its arrays."""


class OutOfWorkError(Exception):
    """A budget is spent. This is no `NoAnswerError`, so no solver takes it for a property of the model."""


@dataclass
class Budget:
    """The units of work that a search may still spend."""

    left: float

    @contextmanager
    def spending(self, at_most: float = math.inf) -> Iterator[None]:
        """Charge the work in the context to this budget alone. Past it, or past `at_most`, raise `OutOfWorkError`."""
        granted = min(self.left, at_most)
        share = Budget(granted)
        try:
            with _counting(share):
                yield
        finally:
            self.left -= granted - share.left


_current: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def _counting(budget: Budget | None) -> Iterator[None]:
    """Within the context, `spend` draws on this budget, or on none."""
    token = _current.set(budget)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def uncounted(applies: bool = True) -> Iterator[None]:
    """A context whose work is charged to no budget. If `applies` is false, the context changes nothing."""
    with _counting(None if applies else _current.get()):
        yield


def units(calls: float = 0, entries: float = 0, operations: float = 0) -> float:
    """The work of this many calls of numpy, entries of arrays, and multiplications in matrices."""
    return calls * _UNITS_PER_CALL + entries / _ENTRIES_PER_UNIT + operations / _OPERATIONS_PER_UNIT


def spend(work: float) -> None:
    """Draw on the current budget, if there is one. Raises `OutOfWorkError` if too little is left."""
    if (budget := _current.get()) is None:
        return
    if work > budget.left:
        budget.left = 0.0
        raise OutOfWorkError
    budget.left -= work
