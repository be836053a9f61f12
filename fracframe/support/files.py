"""Reading text as people save it, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import os
import re
import stat
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeAlias

from fracframe.support.errors import InputError, shorten

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

PathLike: TypeAlias = str | os.PathLike[str]

_STEM_BYTES = 150  # of the 255 that a file's name may have
_HELD_IN_MEMORY = 2**28  # bytes of an output that can be rescued; the rest waits on disk
_rescued: ContextVar[frozenset[str]] = ContextVar("rescued", default=frozenset())

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike | Traversable, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with open(path, "rb") if isinstance(path, str | os.PathLike) else path.open("rb") as stream:
            content = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {_reason(error)}. Check the path.") from None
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
        guess = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        with suppress(UnicodeDecodeError):  # other files have many zero bytes too
            content.decode(guess)
            return guess
    return "utf-8"


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text without a byte-order mark, its lines ending in a bare line feed."""
    text = content.decode(encoding or detect_encoding(content))
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def file_stem(text: str) -> str:
    """Any text as the start of a file's name, which every system takes."""
    return _cut(re.sub(r"[^\w-]+", "_", text))


def _cut(name: str) -> str:
    return name.encode(errors="replace")[:_STEM_BYTES].decode(errors="ignore")


def same_file(first: PathLike, second: PathLike) -> bool:
    """Whether two paths are one file here, or would be where letter case does not count."""
    with suppress(OSError, ValueError):
        if os.path.samefile(first, second):
            return True
    folded = {unicodedata.normalize("NFD", os.path.realpath(p)).casefold() for p in (first, second)}
    return len(folded) == 1


def require_writable(path: PathLike) -> None:
    """Refuse a destination before the work that would be written to it."""
    if isinstance(path, str | os.PathLike) and os.fspath(path) in _rescued.get():
        return  # it has been checked, and the work is done by now
    _require_a_place(path)
    if _is_stream(path):
        return
    with _writing(path):
        with suppress(FileNotFoundError):
            os.stat(path)  # it refuses a name that is too long
            open(path, "ab").close()  # os.access does not see that Excel holds a file
        draft = _draft_of(path)
        draft.touch(exist_ok=False)
        draft.unlink()


def _require_a_place(path: PathLike) -> None:
    if not isinstance(path, str | os.PathLike) or str(path) in ("", "-") or "\0" in str(path):
        raise InputError(f"Cannot write to {shorten(path)}. Give the path of a file.")
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    if not os.path.isdir(folder := os.path.dirname(path) or os.curdir):
        raise InputError(f"Cannot write {path}: there is no folder {folder}. Create it.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Name another file.")


def _is_stream(path: PathLike) -> bool:
    inherited = os.fspath(path).startswith(("/dev/std", "/dev/fd/"))
    return inherited or (os.path.exists(path) and not os.path.isfile(path))


def _draft_of(path: PathLike) -> Path:
    target = Path(os.path.realpath(path))
    return target.with_name(f".{_cut(target.name)}.{os.urandom(4).hex()}.part")


def _reason(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return "there is no such file" if isinstance(error, FileNotFoundError) else str(error)


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        held = isinstance(error, PermissionError) and os.path.isfile(path)
        advice = " If it is open in another program, such as Excel, close it." * held
        raise InputError(f"Cannot write {path}: {_reason(error)}.{advice}") from None


@contextmanager
def rescuing(paths: Iterable[PathLike]) -> Iterator[None]:
    """In this block, what cannot be written to one of these paths is kept in another file.

    That is for a command, whose results end with it. The error names the other file.
    """
    token = _rescued.set(_rescued.get().union(os.fspath(path) for path in paths))
    try:
        yield
    finally:
        _rescued.reset(token)


@contextmanager
def whole_file(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream whose content replaces `path` only if the block ends without an error."""
    if not isinstance(path, str | os.PathLike) or os.fspath(path) not in _rescued.get():
        with _replacing(path) as stream:
            yield stream
        return
    import tempfile

    with _writing(path), tempfile.SpooledTemporaryFile(_HELD_IN_MEMORY) as content:
        yield content
        try:
            _copy(content, path)
        except InputError as error:
            stem, suffix = os.path.splitext(os.path.basename(path))
            name = f"{_cut(stem)}.rescued-{os.urandom(3).hex()}{suffix[:10]}"
            for folder in (os.path.dirname(path), os.curdir, tempfile.gettempdir()):
                try:
                    _copy(content, other := Path(folder, name))
                except InputError:
                    continue
                raise InputError(f"{error} The result is kept in {other} instead.") from None
            raise


def _copy(content: IO[bytes], path: PathLike) -> None:
    import shutil

    content.seek(0)
    with _replacing(path) as stream:
        shutil.copyfileobj(content, stream)


@contextmanager
def _replacing(path: PathLike) -> Iterator[IO[bytes]]:
    _require_a_place(path)
    if _is_stream(path):
        with _writing(path), open(path, "ab") as stream:
            yield stream
        return
    target, draft = Path(os.path.realpath(path)), _draft_of(path)
    try:
        with _writing(path):
            with open(draft, "xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            os.replace(draft, target)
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
