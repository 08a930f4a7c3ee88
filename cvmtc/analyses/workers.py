"""Running independent tasks here, on local processes, or on a Dask cluster. Results come in any order."""

from __future__ import annotations

import multiprocessing
import operator
import os
import re
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from cvmtc import progress
from cvmtc.errors import InputError, NoAnswerError, shorten, whole

T = TypeVar("T")
_LOST = "Finished samples are kept if -o was given; repeat the command with --resume"


@contextmanager
def run_tasks(tasks: Sequence[Callable[[], T]], jobs: int, scheduler: str | None) -> Iterator[Iterator[T]]:
    jobs = whole("the number of jobs", jobs, 1, 1024)
    if scheduler is not None and jobs > 1:
        raise InputError("give either --jobs or --scheduler, not both")
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            yield _completed(executor, tasks, 2000)
    elif min(jobs, len(tasks)) > 1:
        with _processes(min(jobs, len(tasks))) as executor:
            yield _completed(executor, tasks, 4 * jobs)
    else:
        yield (task() for task in tasks)


def _completed(executor: Executor, tasks: Sequence[Callable[[], T]], window: int) -> Iterator[T]:
    queue = iter(tasks)
    running: set[Future[T]] = set()
    while running := running | {executor.submit(operator.call, task) for task in islice(queue, window - len(running))}:
        done, running = wait(running, return_when=FIRST_COMPLETED)
        yield from (future.result() for future in done)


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
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _prepare_worker) as executor:
        try:
            yield executor
        except BrokenProcessPool:
            raise NoAnswerError(
                "not-converged", f"a worker process died, perhaps for lack of memory. {_LOST}"
            ) from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    if not (match := re.fullmatch(r"((tcp|tls|wss?)://)?[^/\s]+:([0-9]{1,5})", address)) or int(match[3]) > 65535:
        raise InputError(f"{shorten(address)} is not the address of a scheduler; write tcp://HOST:PORT")
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs Dask; in the checkout, run: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"no Dask scheduler answers at {shorten(address)}. Start one with `dask scheduler`, and give the "
            "tcp://HOST:PORT that it prints"
        ) from None
    with client:
        if not client.nthreads():
            progress.report("waiting for a worker to join the scheduler")
        try:
            yield client.get_executor(pure=False)
        except (KilledWorker, OSError, ImportError, CancelledError) as error:
            raise NoAnswerError("not-converged", f"the cluster failed ({shorten(error)}). {_LOST}") from None
