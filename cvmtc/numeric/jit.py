"""Decorators for numba that keep a function's type."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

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
