"""Decorators for numba that keep a function's type."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compiled, free of the interpreter's lock, and cached on disk wherever there is a writable folder."""
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


def inline(function: F) -> F:
    """A helper of kernels."""
    return cast(F, numba.njit(function, forceinline=True, error_model="numpy"))
