"""Where the batches of a simulation run: on threads, on processes or on a cluster. Finished ones go to a file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from cvmtc.analyses.ensemble.workers import run_tasks
from cvmtc.analyses.truth.samples_file import SamplesFile
from cvmtc.files import FilePath
from cvmtc.numeric.jit import Workers
from cvmtc.numeric.monte_carlo.batches import Batch, Measured


@dataclass(frozen=True)
class Placement:
    """The options `--jobs`, `--scheduler`, `-o` and `--resume`."""

    jobs: int | None = None
    scheduler: str | None = None
    store: FilePath | None = None
    resume: bool = False


@dataclass(frozen=True)
class BatchRunner:
    """Runs the batches that the file does not hold yet.

    Each batch is seeded by its key, so no result depends on where or when it was computed.
    """

    placement: Placement
    file: SamplesFile
    workers: Workers

    def __call__(self, batches: Sequence[Batch]) -> Iterator[Measured]:
        """The results of all the batches, stored or new, in any order."""
        finished = self.file.finished
        new = [batch for batch in batches if batch.key not in finished]
        yield from [finished[batch.key] for batch in batches if batch.key in finished]
        try:
            with self._results(new) as results:
                for result in results:
                    self.file.add(result)
                    yield result
        finally:
            self.file.save()

    @contextmanager
    def _results(self, batches: list[Batch]) -> Iterator[Iterator[Measured]]:
        """Start the batches on processes if those were asked for, and else on the threads."""
        jobs, scheduler = self.placement.jobs, self.placement.scheduler
        if batches and (jobs or scheduler):
            with run_tasks(batches, jobs or 1, scheduler) as results:
                yield results
        else:
            futures = [self.workers.submit(batch) for batch in batches]
            yield (future.result() for future in futures)
