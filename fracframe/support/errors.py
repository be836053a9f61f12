"""Errors and warnings, and the wording that they share."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_NAMES_LISTED = 30


class FracframeError(Exception):
    """Base of every error that fracframe raises."""


class InputError(FracframeError, ValueError):
    """A model, option or file that cannot be used as given."""


class PluginError(FracframeError):
    """A plugin that was asked for is broken, or two plugins claim its name."""


class SolverError(FracframeError, RuntimeError):
    """The solution ends before the end of the run.

    Args:
        message: The cause and the remedy.
        time: Where it ends. This is kept as an attribute.
        partial: The `Solution` up to there, which is kept likewise.
    """

    def __init__(self, message: str, time: float | None = None, partial: Any = None) -> None:
        super().__init__(message)
        self.time = time
        self.partial = partial


class FracframeWarning(UserWarning):
    """A result that is computed as asked, but may not mean what was intended."""


def warn(message: str) -> None:
    """Warn at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FracframeWarning, stacklevel=level)


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Name a plugin's code as the cause of any error of its own."""
    try:
        yield
    except (FracframeError, MemoryError, Warning):
        raise
    except Exception as error:
        raise PluginError(f"{what} is broken: {type(error).__name__}: {error}") from error


def shorten(value: object, width: int = 60) -> str:
    """The repr of a user's value, cut to fit in a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an integer of thousands of digits, or deep nesting
        text = f"<{type(value).__name__}, too large to show>"
    return text if len(text) <= width else text[: width - 3] + "..."


def listing(names: Iterable[str]) -> str:
    """Names for a message, the tail of a long list left out."""
    every = list(names)
    more = len(every) - _NAMES_LISTED
    return ", ".join(every[:_NAMES_LISTED]) + (f" and {more} more" if more > 0 else "")


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest name and the choices."""
    import difflib

    choices = list(known)
    folded = {choice.lower(): choice for choice in reversed(choices)}
    near = difflib.get_close_matches(str(name)[:100].lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    rest = f" Choose from: {listing(choices)}." if choices else " There are none to choose from."
    return f"Unknown {kind} {shorten(name)}.{hint}{rest}"
