"""Helpers for numba: decorators that keep a function's type, and threads to run kernels on."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar, cast

import numba

from cvmtc.numeric.kernel_cache import KernelCache

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, **options: bool) -> F:
    """Compile a function that Python calls. It frees the interpreter's lock, and is cached on disk if possible."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError, OSError):  # no folder for the cache can be written
            compiled._cache = KernelCache(compiled)
    return cast(F, compiled)


def lean_kernel(function: F) -> F:
    """Compile a kernel that allocates nothing, so that its calls need not count references to their arrays."""
    return kernel(function, _nrt=False)


def inline(function: F) -> F:
    """Compile a helper of kernels into each one that calls it."""
    return cast(F, numba.njit(function, forceinline=True, error_model="numpy"))


def lean_inline(function: F) -> F:
    """`inline` for a helper that neither allocates nor returns an array. Threads then share no count of references."""
    return cast(F, numba.njit(function, forceinline=True, error_model="numpy", _nrt=False))


class Workers:
    """Threads for kernels. Compiled code does not see Ctrl-C, so the interpreter does not wait for them at exit."""

    def __init__(self, count: int) -> None:
        self._queue: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._count, self._is_closed = count, False
        for _ in range(count):
            threading.Thread(target=self._work, daemon=True).start()

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        for _thread in range(self._count):
            self._queue.put(None)

    def submit(self, call: Callable[[], T]) -> Future[T]:
        """Queue a call for the next free thread."""
        future: Future[T] = Future()
        self._queue.put((call, future))
        return future

    def _work(self) -> None:
        while (job := self._queue.get()) and not self._is_closed:
            call, future = job
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
