"""Behaving as a Unix tool when the standard streams are closed or full, and on Ctrl-C."""

from __future__ import annotations

import atexit
import errno
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

INTERRUPTED = 130
interruption = threading.Event()
"""Set by Ctrl-C. A library may turn `KeyboardInterrupt` into another error, above all while it is being imported."""


class _Closed(io.StringIO):
    """Stands for a standard output that is not there."""

    def write(self, text: str) -> int:
        raise OSError(errno.EBADF, "it is closed")


def prepare_streams() -> None:
    for descriptor in range(3):  # a file opened later must not take the number of a closed stream
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, os.O_RDWR)
    sys.stdout = sys.stdout or _Closed()
    sys.stderr = sys.stderr or io.StringIO()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=sys.stdout.encoding if sys.stdout.isatty() else "utf-8", errors="replace")


def flush_streams() -> None:
    """What cannot be written has been reported; the interpreter must not try again on its way out."""
    for descriptor, stream in enumerate((sys.stdout, sys.stderr), 1):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def exit_interrupted() -> None:
    """Without waiting for threads, and without the signal that Python sends itself if Ctrl-C passed an import."""
    atexit._run_exitfuncs()
    os._exit(INTERRUPTED)


@contextmanager
def catching_interrupts() -> Iterator[None]:
    """Inside, the first Ctrl-C unwinds the stack, so that files are saved. Any other ends the process at once."""

    def leave(*_: object) -> None:
        os._exit(INTERRUPTED)

    def unwind(*_: object) -> None:
        interruption.set()
        signal.signal(signal.SIGINT, leave)
        raise KeyboardInterrupt

    def swallowed(unraisable: Any) -> None:  # as when Ctrl-C lands in a destructor or a callback from C
        if unraisable.exc_type is KeyboardInterrupt:
            leave()
        sys.__unraisablehook__(unraisable)

    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # as in a background job
        yield
        return
    sys.unraisablehook = swallowed
    with suppress(KeyboardInterrupt):
        signal.signal(signal.SIGINT, unwind)
        yield
        signal.signal(signal.SIGINT, leave)
