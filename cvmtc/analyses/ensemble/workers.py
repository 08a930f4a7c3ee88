"""Running independent tasks here, on local processes, or on a Dask cluster. Results come in any order."""

from __future__ import annotations

import multiprocessing
import operator
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from cvmtc.analyses.ensemble.dask_cluster import KEPT, on_cluster
from cvmtc.errors import InputError, NoAnswerError, whole

T = TypeVar("T")
_QUEUED_PER_JOB = 4
"""The number of tasks queued for each process. No process then waits for work, and a long list is not copied whole."""


@contextmanager
def run_tasks(tasks: Sequence[Callable[[], T]], jobs: int, scheduler: str | None) -> Iterator[Iterator[T]]:
    """Gives the results of the tasks as they finish. Leaving the context stops those that have not."""
    jobs = whole("the number of jobs", jobs, 1, 1024)
    if scheduler is not None and jobs > 1:
        raise InputError("give either --jobs or --scheduler, not both")
    if scheduler is not None:
        with on_cluster(scheduler, tasks) as results:
            yield results
    elif min(jobs, len(tasks)) > 1:
        with _processes(min(jobs, len(tasks))) as executor:
            yield _completed(executor, tasks, _QUEUED_PER_JOB * jobs)
    else:
        yield (task() for task in tasks)


def _completed(executor: Executor, tasks: Sequence[Callable[[], T]], window: int) -> Iterator[T]:
    """The results as they finish, with at most `window` tasks submitted at a time."""
    queue = iter(tasks)
    running: set[Future[T]] = set()
    while True:
        with _interrupts_held():
            running |= {executor.submit(operator.call, task) for task in islice(queue, window - len(running))}
        if not running:
            return
        done, running = wait(running, return_when=FIRST_COMPLETED)
        yield from (future.result() for future in done)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Hold back Ctrl-C. A process that starts meanwhile inherits this, until it is ready to ignore the signal."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    """A pool of fresh processes, which are stopped at once on any error or on Ctrl-C."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _prepare_worker) as executor:
        try:
            yield executor
        except BrokenProcessPool:
            raise NoAnswerError("not-converged", f"a worker process died, perhaps for lack of memory. {KEPT}") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise
