"""Reading text as people save it, and writing files atomically.

Reading undoes compression, finds the encoding from a byte order mark or from the zero bytes of UTF-16, and falls back
from UTF-8 to Windows-1252. Writing goes to a temporary file in the same folder, which is then renamed.
"""

from __future__ import annotations

import codecs
import errno
import io
import os
import re
import secrets
import sys
import warnings
import zlib
from importlib import import_module
from pathlib import Path

from cvmtc.errors import InputError

FilePath = str | os.PathLike[str]
MAX_BYTES = 1 << 30
"""The largest input. It is held in memory whole, and parsing it takes several times its size."""
COMPRESSED = {".gz": (rb"\x1f\x8b", "gzip"), ".bz2": (rb"BZh[1-9]1AY&SY", "bz2"), ".xz": (rb"\xfd7zXZ", "lzma")}
"""The formats of compression, by file ending: a pattern for the first bytes, and the module that opens it."""
_ADVICE = {
    errno.ENOSPC: "Free some space there, or write to another disk",
    errno.EDQUOT: "Free some of your quota, or write to another disk",
    errno.ENOENT: "Choose a path in a folder that exists",
    errno.ENOTDIR: "Choose a path in a folder that exists",
    errno.EACCES: "Choose a folder that you may write to",
    errno.EBADF: "Give -o FILE",
}
"""What to do about each error in writing."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
"""The table from Python's escape for each byte that is not UTF-8 to that byte's character in Windows-1252."""
_LOOKALIKES = {"\r\n": "\n", "\r": "\n", "\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}
"""The plain replacements for other line ends, special spaces, the minus sign and invisible characters."""


def display_name(path: FilePath) -> str:
    """What messages call a path."""
    return "standard input" if str(path) == "-" else str(path)


def read_text(path: FilePath, limit: int = MAX_BYTES) -> str:
    """The contents of a file, decompressed and decoded."""
    return decode(read_bytes(path, limit), display_name(path))


def read_bytes(path: FilePath, limit: int = MAX_BYTES) -> bytes:
    """Read a file, or standard input for `-`, undoing gzip, bzip2 or xz."""
    name = display_name(path)
    try:
        if str(path) != "-":
            with open(path, "rb") as file:
                if (size := os.fstat(file.fileno()).st_size) > limit:
                    raise too_large(name, size, limit)
                data = file.read(limit + 1)
        elif sys.stdin is None:
            raise InputError("standard input is closed; give a file, or pipe one in")
        else:
            data = sys.stdin.buffer.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}. Check the path") from None
    if len(data) > limit:
        raise too_large(name, None, limit)
    for signature, module in COMPRESSED.values():
        if re.match(signature, data):
            data = _decompress(data, module, limit, name)
    if len(data) > limit:
        raise too_large(f"{name} unpacked", None, limit)
    return data


def too_large(name: str, size: int | None, limit: int) -> InputError:
    """The refusal of an input of `size` bytes; None for a stream, which is not read to its end."""
    count = f"over {limit:,}" if size is None else f"{size:,}"
    return InputError(
        f"{name} has {count} bytes, and the limit is {limit >> 20:,} MiB. Check that it is the right file, or give a "
        "smaller system"
    )


def _decompress(data: bytes, module: str, limit: int, name: str) -> bytes:
    """The unpacked data, cut at one byte more than the limit, so that the caller can tell a file that is past it."""
    library = import_module(module)
    try:
        return bytes(library.open(io.BytesIO(data)).read(limit + 1))
    except (OSError, EOFError, zlib.error, getattr(library, "LZMAError", OSError)) as error:
        raise InputError(f"{name} is a damaged {module} file ({error}); fetch or compress it again") from None


def decode(data: bytes, name: str) -> str:
    """Undo the encoding, the line ends and the look-alike characters of word processors."""
    text = _decode(data, name)
    if "\0" in text:
        raise InputError(f"{name} is not a text file; save it as plain text")
    for old, new in _LOOKALIKES.items():
        text = text.replace(old, new)
    return text.rstrip("\x1a")  # the end-of-file character of DOS


def _decode(data: bytes, name: str) -> str:
    """The text in the encoding that its first bytes show. Warns if that is not Unicode."""
    encoding = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 3:  # in UTF-16, every other byte of plain text is zero
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("utf-8", "surrogateescape").translate(_WESTERN)
    if "\0" not in text:
        warnings.warn(f"{name} is not UTF-8, so it was read as Western European; only names can differ", stacklevel=2)
    return text


def check_writable(path: FilePath) -> None:
    """Refuse an output path before any time is spent on its contents."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir() or str(path).endswith(os.sep):
            raise InputError(f"cannot write {path}: it is a folder. Give a file name")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied. Choose another path")
        if not is_stream(path):
            probe = _temporary_beside(target)
            probe.touch(exist_ok=False)
            probe.unlink()
    except OSError as error:
        raise unwritable(path, error) from None


def write_atomically(path: FilePath, content: str | bytes) -> None:
    """Replace a file in one step, so that an interruption leaves either the old contents or the new."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    temporary = _temporary_beside(target)
    try:
        if is_stream(path):
            Path(path).write_bytes(data)
            return
        try:
            with temporary.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise unwritable(path, error) from None


def is_stream(path: FilePath) -> bool:
    """Whether the path is a device or a pipe. Those are written to, never replaced."""
    return str(path).startswith(("/dev/std", "/dev/fd/")) or (Path(path).exists() and not Path(path).is_file())


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".cvmtc-{secrets.token_hex(6)}.tmp")


def unwritable(path: FilePath, error: OSError) -> InputError:
    """The error for a failed write, with advice for its cause."""
    advice = _ADVICE.get(error.errno or 0, "Choose another place for it")
    return InputError(f"cannot write {path}: {error.strerror or error}. {advice}")
