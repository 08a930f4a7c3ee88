"""Running tasks on a Dask cluster.

Results from different code must not be mixed in one average. So the scheduler and every worker are checked to have this
very cvmtc, and the same Python and Dask, and each task checks its worker again before it runs.
"""

from __future__ import annotations

import asyncio
import logging
import pickle
import re
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from cvmtc import progress
from cvmtc.errors import InputError, NoAnswerError, shorten

T = TypeVar("T")
KEPT = "Finished samples are kept if -o was given; repeat the command with --resume"
"""The advice that ends the message of a run that broke off."""
_CONNECT_TIMEOUT = 10
"""Seconds that a scheduler may take to accept a connection."""
_ANSWER_TIMEOUT = 60
"""Seconds without an answer after which a scheduler or a worker counts as gone."""
_POLL = 1.0
"""Seconds between two looks for new workers."""
_QUEUED = 2000
"""The most tasks that the scheduler holds at a time, which bounds its memory."""
_SAME_EVERYWHERE = ("python", "dask", "distributed")
"""The packages whose versions must be the same on every machine."""


def _portable_functions() -> tuple[Callable[[], str | None], Callable[[str, bytes], bytes | None]]:
    """The functions `installation` and `run_if_same`, which must run on a machine with no cvmtc, or another one.

    They are nested because a nested function is pickled with its code, and a module's function only by name.
    """

    def installation() -> str | None:
        """This machine's version of cvmtc, with a digest of the code, since two checkouts can share a version."""
        import hashlib
        import pathlib

        try:
            import cvmtc
        except ImportError:
            return None
        if cvmtc.__file__ is None:  # a folder of that name
            return None
        home = pathlib.Path(cvmtc.__file__).parent
        code = b"".join(path.read_bytes().replace(b"\r", b"") for path in sorted(home.rglob("*.py")))
        return f"{cvmtc.__version__} ({hashlib.sha256(code).hexdigest()[:8]})"

    def run_if_same(expected: str, task: bytes) -> bytes | None:
        """The pickled result of a pickled task; None, with nothing run, if this machine has another cvmtc."""
        import pickle

        return pickle.dumps(pickle.loads(task)()) if installation() == expected else None

    return installation, run_if_same


@contextmanager
def on_cluster(address: str, tasks: Sequence[Callable[[], T]]) -> Iterator[Iterator[T]]:
    """Connect to the scheduler at `address`, and give the results of the tasks as they finish."""
    match = re.fullmatch(r"((tcp|tls|wss?)://)?[^/\s]+:(?P<port>[0-9]{1,5})", address)
    if match is None or int(match["port"]) > 65535:
        raise InputError(f"{shorten(address)} is not the address of a scheduler; write tcp://HOST:PORT")
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs Dask; in the checkout, run: pip install ".[cluster]"') from None
    with _quiet():
        _check_versions(f"the scheduler at {address}", _scheduler_versions(address))
        client = None
        try:
            client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
            yield _Run(client, address).results(tasks)
        except KilledWorker:
            raise NoAnswerError("not-converged", f"a sample kills its workers; they may lack memory. {KEPT}") from None
        except (OSError, CancelledError):
            raise NoAnswerError("not-converged", f"the scheduler at {address} stopped answering. {KEPT}") from None
        finally:
            with suppress(OSError, CancelledError):
                if client:
                    client.close(timeout=2)


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Dask, which logs tracebacks and tables about what is reported here in one message."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _scheduler_versions(address: str) -> dict[str, Any]:
    """The scheduler's packages. They are asked for without a client, which cannot connect to some other versions."""
    from distributed import Security, rpc

    async def ask() -> Any:
        async with rpc(
            address, connection_args=Security().get_connection_args("client"), timeout=_CONNECT_TIMEOUT
        ) as remote:
            return await asyncio.wait_for(remote.versions(packages=[]), _CONNECT_TIMEOUT + 1)

    progress.report("connecting to the scheduler")
    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own event loop is running in this one
            return dict(thread.submit(asyncio.run, ask()).result())
    except Exception:  # whatever listens there, if anything, may answer with any nonsense
        raise InputError(
            f"no Dask scheduler answers at {shorten(address)}. Start one with `dask scheduler`, and give the "
            "tcp://HOST:PORT that it prints"
        ) from None


def _check_versions(where: str, versions: dict[str, Any]) -> None:
    """Refuse a machine whose Python or Dask differs from ours."""
    from distributed.versions import get_versions

    for name in _SAME_EVERYWHERE:
        theirs, ours = (str(machine["packages"].get(name)) for machine in (versions, get_versions()))
        if name == "python":  # code travels between releases of one minor version
            theirs, ours = (".".join(version.split(".")[:2]) for version in (theirs, ours))
        if theirs != ours:
            raise InputError(f"{where} has {name} {theirs}, and this machine has {ours}. Install one version on both")


class _Run:
    """One list of tasks on a connected cluster."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.installation, self.run_if_same = _portable_functions()
        self.expected = self.installation()
        self.checked: set[str] = set()
        self.finished: SimpleQueue[Any] = SimpleQueue()

    def results(self, tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
        """The results as they finish. Meanwhile the queue is kept full, and new workers are checked."""
        self._check_cvmtc(f"the scheduler at {self.address}", self.client.run_on_scheduler(self.installation))
        waiting = iter(tasks)
        due = 0.0  # the time of the next look for new workers
        running: set[Any] = set()
        while True:
            if time.monotonic() >= due:
                self._check_workers()
                due = time.monotonic() + _POLL
            running |= {self._submit(task) for task in islice(waiting, _QUEUED - len(running))}
            if not running:
                return
            try:
                future = self.finished.get(timeout=_POLL)
            except Empty:
                continue
            running.remove(future)
            if (result := future.result()) is None:
                self._check_workers(again=True)
                raise InputError(f"a worker with another cvmtc than {self.expected} came and went. {KEPT}")
            if not self.checked:  # a first worker can finish a short run between two looks
                self._check_workers()
            yield pickle.loads(result)

    def _submit(self, task: Callable[[], object]) -> Any:
        self._require_scheduler()
        future = self.client.submit(self.run_if_same, self.expected, pickle.dumps(task), pure=False)
        future.add_done_callback(self.finished.put)
        return future

    def _require_scheduler(self) -> None:
        if self.client.status != "running" or self.client.scheduler is None:
            raise ConnectionError

    def _check_workers(self, again: bool = False) -> None:
        """Check the versions of the workers that are new, or of all of them `again`.

        A wrong worker returns no number even before it is seen here, since each task checks it too.
        """
        self._require_scheduler()
        workers = set(self.client.sync(self.client.scheduler.ncores, callback_timeout=_ANSWER_TIMEOUT))
        if not workers:
            progress.report("waiting for a worker to join the scheduler")
        if new := sorted(workers if again else workers - self.checked):
            message = {"op": "versions", "packages": []}
            options = {"workers": new, "on_error": "ignore"}
            replies = self.client.sync(
                self.client.scheduler.broadcast, msg=message, **options, callback_timeout=_ANSWER_TIMEOUT
            )
            for worker, versions in replies.items():
                _check_versions(f"the worker at {worker}", versions)
            for worker, installed in self.client.run(self.installation, **options).items():
                self._check_cvmtc(f"the worker at {worker}", installed)
                self.checked.add(worker)

    def _check_cvmtc(self, where: str, installed: str | None) -> None:
        """Refuse a machine whose `installed` cvmtc differs from ours."""
        if installed != self.expected:
            has = f"has cvmtc {installed}" if installed else "has no cvmtc"
            raise InputError(f"{where} {has}, and this machine has {self.expected}. Install the same there. {KEPT}")
