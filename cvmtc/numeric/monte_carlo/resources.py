"""Where the work of a simulation runs, and how much of it is left."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from cvmtc import progress
from cvmtc.numeric.jit import Workers
from cvmtc.numeric.monte_carlo.batches import Batch, Measured

HOPELESS = 0.05
"""The largest relative uncertainty with which a number is given. Beyond it the error bar itself cannot be trusted."""
MORE_TIME = "a finer --precision allows more time"


def rough_temperature(beta: float) -> str:
    """1 / beta to three digits, for a note. Thousands of kelvin are written out, and not as a power of ten."""
    return f"{float(f'{1 / beta:.3g}'):g}"


class _Counted(Protocol):
    """A result that says how much work it took."""

    @property
    def work(self) -> float: ...


T = TypeVar("T", bound=_Counted)


@dataclass
class Resources:
    """Runs tasks on the threads, seeds them, and counts their work against the budget."""

    run_batches: Callable[[Sequence[Batch]], Iterable[Measured]]
    """It runs batches, and may store them or send them to other machines. The results come in any order."""
    workers: Workers
    seed: int
    budget: float
    """The work allowed, in nominal seconds of one core."""
    spent: float = 0.0
    expected: float = 0.0
    """The work that the whole simulation will probably take."""

    @property
    def left(self) -> float:
        """The nominal seconds that may still be spent."""
        return self.budget - self.spent

    def generator(self, *purpose: int) -> np.random.Generator:
        """Random numbers that depend only on the seed and on the purpose."""
        return np.random.default_rng([self.seed, *purpose])

    def measure(self, batches: Sequence[Batch]) -> list[Measured]:
        """Run batches. The results are in the same order."""
        activity = f"samples of {batches[0].order.piece.sites(batches[0].shape):,} sites"
        self._report(activity, self.spent)
        finished: dict[str, Measured] = {}
        for result in self.run_batches(batches):
            finished[result.key] = result
            self._report(activity, self.spent + len(finished) * result.work)
        return self._charged([finished[batch.key] for batch in batches])

    def run(self, tasks: Sequence[Callable[[], T]], activity: str) -> list[T]:
        """Run tasks whose results are not stored, on the threads. `activity` is for the progress bar."""
        self._report(activity, self.spent)
        futures = [self.workers.submit(task) for task in tasks]
        return self._charged([future.result() for future in futures])

    def _charged(self, results: list[T]) -> list[T]:
        self.spent += sum(result.work for result in results)
        return results

    def _report(self, activity: str, done: float) -> None:
        if done < self.expected:
            progress.report(f"Monte Carlo, {activity}", round(100 * done / self.expected), 100)
        else:
            progress.report(f"Monte Carlo, {activity}")
