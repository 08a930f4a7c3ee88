"""Behaving as a Unix tool when the standard streams are closed or full, and on Ctrl-C.

The first Ctrl-C raises `KeyboardInterrupt`, so that the command can save its finished rows. The process then says
"interrupted" and exits with status 130.
"""

from __future__ import annotations

import atexit
import errno
import io
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from cvmtc.output.writer import say

INTERRUPTED = 130
"""The exit status by which a shell knows Ctrl-C: 128 plus the number of SIGINT."""
interruption = threading.Event()
"""Set by Ctrl-C. A library may turn `KeyboardInterrupt` into another error, above all while it is being imported."""
_holding = threading.Event()
"""Set while Ctrl-C has to wait."""
_held = threading.Event()
"""Set by a Ctrl-C that is waiting."""
_DOUBLE_PRESS = 1.0
"""The seconds within which another Ctrl-C is the same request: a key that repeats, or a wrapper that passes it on."""
_RETRY = 0.05
"""Seconds before a Ctrl-C that Python had to ignore is raised again."""


class _Closed(io.StringIO):
    """A stand-in for a standard output that is closed."""

    def write(self, text: str) -> int:
        raise OSError(errno.EBADF, "it is closed")


def prepare_streams() -> None:
    """Give each closed standard stream a stand-in, and write UTF-8 to anything but a terminal."""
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
    """Flush standard output and error. What cannot be written is discarded, so that Python does not retry at exit."""
    for descriptor, stream in enumerate((sys.stdout, sys.stderr), 1):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def exit_interrupted() -> None:
    """Print "interrupted" and exit at once.

    A normal exit would wait for threads, or die of SIGINT if Ctrl-C hit an import.
    """
    say("interrupted")
    atexit._run_exitfuncs()
    os._exit(INTERRUPTED)


@contextmanager
def holding_interrupts() -> Iterator[None]:
    """Make Ctrl-C wait until the end of the block, so that no row is cut short or written twice."""
    _holding.set()
    try:
        yield
    finally:
        _holding.clear()
    if _held.is_set():
        _held.clear()
        raise KeyboardInterrupt


@contextmanager
def catching_interrupts() -> Iterator[None]:
    """Let the first Ctrl-C in the block unwind the stack, so that finished work is saved. A later one exits at once."""
    first_at, is_awaited = 0.0, True

    def leave(*_: object) -> None:
        os._exit(INTERRUPTED)

    def unwind(*_: object) -> None:
        nonlocal first_at, is_awaited
        if not is_awaited:
            if time.monotonic() - first_at > _DOUBLE_PRESS:
                leave()
            return
        first_at, is_awaited = time.monotonic(), False
        interruption.set()
        if not _holding.is_set():
            raise KeyboardInterrupt
        _held.set()

    def raise_again(unraisable: Any) -> None:
        """Repeat a Ctrl-C that Python ignored, as it does in a destructor, or in a callback while numba compiles."""
        nonlocal is_awaited
        if unraisable.exc_type is not KeyboardInterrupt:
            sys.__unraisablehook__(unraisable)
            return
        is_awaited = True
        threading.Timer(_RETRY, os.kill, (os.getpid(), signal.SIGINT)).start()

    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # as in a background job
        yield
        return
    sys.unraisablehook = raise_again
    with suppress(KeyboardInterrupt):
        signal.signal(signal.SIGINT, unwind)
        yield
        signal.signal(signal.SIGINT, leave)
