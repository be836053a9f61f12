"""Errors that name the entry of a model in which they arose."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from fracframe.support.errors import InputError


class EntryError(InputError):
    """An error in one entry of a model, which a file's reader can trace to its line."""

    section = ""
    key = ""


@contextmanager
def entry(section: str, key: object = "") -> Iterator[None]:
    """Name the entry in any error raised while it is read."""
    try:
        yield
    except EntryError:
        raise
    except InputError as cause:
        error = EntryError(f"In {f'[{section}] {str(key)[:60]}' if key else section}: {cause}")
        error.section, error.key = section, str(key)
        raise error from None
