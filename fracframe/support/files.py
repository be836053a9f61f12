"""Reading text as people save it, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeAlias

from fracframe.support.errors import InputError, shorten

PathLike: TypeAlias = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with open(path, "rb") as stream:
            content = stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 2**20:g} MiB.")
    return content


def detect_encoding(content: bytes) -> str:
    """The Unicode encoding that a file marks or betrays; UTF-8 if none."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text without a byte-order mark, its lines ending in a bare line feed."""
    text = content.decode(encoding or detect_encoding(content))
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def require_writable(path: PathLike) -> None:
    """Refuse a destination before the work that would be written to it."""
    if not isinstance(path, str | os.PathLike) or str(path) == "-":
        raise InputError(f"Cannot write to {shorten(path)}. Give the path of a file.")
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    if not os.path.isdir(folder := os.path.dirname(path) or os.curdir):
        raise InputError(f"Cannot write {path}: there is no folder {folder}. Create it.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Name another file.")


@contextmanager
def whole_file(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream whose content replaces `path` only if the block ends without an error."""
    require_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.part")
    try:
        inherited = os.fspath(path).startswith(("/dev/std", "/dev/fd/"))
        if inherited or (os.path.exists(path) and not os.path.isfile(path)):  # a stream, no file
            with open(path, "ab") as stream:
                yield stream
            return
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with whole_file(path) as stream:
        stream.write(text.encode())


def spreadsheet_text(text: str) -> str:
    """A cell that a spreadsheet shows as text and never runs as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
