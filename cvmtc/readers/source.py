"""What every reader of a model is given: the file's contents, and the user's options."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cvmtc.errors import InputError
from cvmtc.files import COMPRESSED, FilePath, decode, display_name


@dataclass(frozen=True)
class Options:
    """The options of `read_model`, checked."""

    energy_sign: str | None = None
    duplicates: str | None = None
    vartype: str | None = None
    columns: tuple[str, ...] | None = None
    evidence: FilePath | bool = True
    sites: int | None = None

    def adds_repeats(self, vartype: str | None) -> bool:
        """Whether entries for the same bond add up. With a vartype they do by default, as in dimod."""
        return self.duplicates == "sum" if self.duplicates else bool(vartype)


@dataclass(frozen=True, eq=False)
class Source:
    """The file of a finite model."""

    path: FilePath
    data: bytes
    """The contents of the file, already decompressed."""
    options: Options
    is_named: bool = False
    """Whether the user named the format."""

    @property
    def plain_path(self) -> Path:
        """The path without the ending of a compressed file."""
        path = Path(self.path)
        return path.with_suffix("") if path.suffix.lower() in COMPRESSED else path

    @property
    def suffix(self) -> str:
        return self.plain_path.suffix.lower()

    @cached_property
    def text(self) -> str:
        return decode(self.data, display_name(self.path))


@contextmanager
def errors_naming(path: FilePath) -> Iterator[None]:
    """Start the message of an error with the file's name."""
    name = display_name(path)
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(f"{name} ") else f"{name}: {error}") from None
