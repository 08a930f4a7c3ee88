"""Helpers for numba: decorators that keep a function's type, and a way to stop a long kernel."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar, cast

import numba

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, **options: bool) -> F:
    """Compiled, free of the interpreter's lock, and cached on disk wherever there is a writable folder."""
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy", **options))
    except RuntimeError:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy", **options))


def recursive_kernel(function: F) -> F:
    """A kernel that allocates nothing, so that its calls need not count references to their arrays."""
    return kernel(function, _nrt=False)


def inline(function: F) -> F:
    """A helper of kernels."""
    return cast(F, numba.njit(function, forceinline=True, error_model="numpy"))


def interruptibly(call: Callable[[], T]) -> T:
    """Compiled code does not see Ctrl-C, so it runs on a thread that the interpreter need not wait for."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future.result()
