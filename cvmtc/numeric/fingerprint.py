"""A digest of everything that numba compiles into a kernel.

numba copies the values of global constants and the bodies of helpers into the machine code, and turns the fields of a
named tuple into positions. The digest therefore follows every name that a kernel mentions, through any number of
modules. It is taken of the objects in memory, so it also holds when the files change under a running program.

It cannot see an implementation that is registered by `numba.extending.overload` or imported inside a function.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}
"""The modules whose functions and classes enter a digest by name alone, since their versions are part of every one."""
_VERSIONS = (sys.version, llvmlite.__version__, numba.__version__, np.__version__)


def fingerprint(*values: object) -> str:
    """The SHA-256 digest of these values and of all that they refer to. It is the same in every process."""
    digest = hashlib.sha256()
    visited: dict[int, tuple[int, object]] = {}
    pending: list[object] = [_VERSIONS, *values]
    while pending:
        value = pending.pop()
        if callable(value):
            # Only functions and classes form cycles. Holding each one keeps its id from being used again.
            if id(value) in visited:
                digest.update(f"again {visited[id(value)][0]}\n".encode())
                continue
            visited[id(value)] = (len(visited), value)
        label, parts = _describe(value)
        digest.update(f"{label} of {len(parts)}\n".encode())
        pending += parts
    return digest.hexdigest()


def _describe(value: Any) -> tuple[str, list[object]]:
    """A text for the value itself, and the other values that it is made of."""
    if isinstance(value, Dispatcher):
        return "compiled function", [value.py_func, value.targetoptions, value.locals]
    if isinstance(value, _Intrinsic):
        return "intrinsic", [value._defn, value._ctor_kwargs]
    if isinstance(value, numba.types.Type):
        return value.name, [value.key]
    if isinstance(value, ModuleType):
        return value.__name__, []
    if isinstance(value, CodeType):
        arguments = (value.co_argcount, value.co_kwonlyargcount, value.co_varnames)
        return value.co_code.hex(), [value.co_consts, value.co_names, arguments]
    if isinstance(value, np.ndarray):
        return f"array {value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}", []
    if isinstance(value, tuple | list):
        return "sequence", [type(value), *value]
    if isinstance(value, set | frozenset):
        return "set", sorted(value, key=repr)
    if isinstance(value, dict):
        return "dictionary", list(value.items())
    if isinstance(value, property):
        return "property", [value.fget]
    if isinstance(value, staticmethod | classmethod):
        return "method", [value.__func__]
    if callable(value) and _is_from_library(getattr(value, "__module__", None)) and hasattr(value, "__name__"):
        return f"{value.__module__}.{value.__name__}", []
    if isinstance(value, FunctionType):
        return "function", [value.__code__, value.__defaults__, value.__kwdefaults__, *_outer_values(value)]
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}", _members(value)
    if not _is_from_library(type(value).__module__):
        return "instance", [type(value), getattr(value, "__dict__", None) or repr(value)]
    return repr(value), []


def _is_from_library(module: str | None) -> bool:
    return module is not None and module.partition(".")[0] in _LIBRARIES


def _members(kind: Any) -> list[object]:
    """What compiled code, or the code that generates it, can use of a class."""
    if hasattr(kind, "_fields"):
        return [kind._fields, kind._field_defaults]  # numba cannot call the methods of a named tuple
    members = [(name, member) for name, member in vars(kind).items() if callable(member) or not name.startswith("__")]
    return [kind.__bases__, *[(name, member) for name, member in members if name != "_abc_impl"]]


def closure_values(function: Any) -> list[object]:
    """The values that a nested function takes from the function that made it."""
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _outer_values(function: FunctionType) -> list[object]:
    """The values that a function takes from outside: its closure, its globals, and attributes such as `module.NAME`."""
    names = sorted(set(_names(function.__code__)))
    values = closure_values(function)
    values += [function.__globals__[name] for name in names if name in function.__globals__]
    opened = set()
    for value in values:  # the list grows, so that `package.module.NAME` is reached too
        if isinstance(value, ModuleType) and not _is_from_library(value.__name__) and value not in opened:
            opened.add(value)
            values.extend(vars(value)[name] for name in names if name in vars(value))
    return values


def _names(code: CodeType) -> Iterator[str]:
    """The global names and attributes in some code and in the functions nested in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
