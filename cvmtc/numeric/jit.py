"""Helpers for numba: decorators that keep a function's type, and a way to stop a long kernel."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's own stops the program if the disk is full, or if an entry was cut short."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*arguments)


def kernel(function: F, **options: bool) -> F:
    """Compiled, free of the interpreter's lock, and cached on disk wherever there is a writable folder."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    with suppress(RuntimeError, OSError):  # there is no such folder
        compiled._cache = _ForgivingCache(function)
    return cast(F, compiled)


def lean_kernel(function: F) -> F:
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
