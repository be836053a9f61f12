"""Errors that name the entry of a model in which they arose."""

from __future__ import annotations

from fracframe.support.errors import InputError


class EntryError(InputError):
    """An error in one entry of a model, which a file's reader can trace to its line."""

    section = ""
    key = ""


class entry:
    """Name the entry in any error raised while it is read."""

    def __init__(self, section: str, key: object = "") -> None:
        self._section, self._key = section, key

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, cause: BaseException | None, traceback: object) -> None:
        if isinstance(cause, InputError) and not isinstance(cause, EntryError):
            section, key = self._section, str(self._key)
            place = f"[{section}] {key[:60]}" if self._key else section
            error = EntryError(f"In {place}: {cause}")
            error.section, error.key = section, key
            raise error from None
