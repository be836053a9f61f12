"""Errors in native functions, which cannot pass through C.

Numba, ctypes and Cython hand such an error to `sys.unraisablehook`, and return as if all were well.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from fracframe import _core

_lock = threading.Lock()
_running: list[tuple[int, Sequence[_core.NativeFunction]]] = []  # by thread
_usual_hook = sys.unraisablehook


@contextmanager
def claiming_errors(functions: Sequence[_core.NativeFunction]) -> Iterator[None]:
    """Give each such error on this thread to the function that it happened in."""
    global _usual_hook
    entry = (threading.get_ident(), functions)
    with _lock:
        if sys.unraisablehook is not _hook:
            _usual_hook, sys.unraisablehook = sys.unraisablehook, _hook
        _running.append(entry)
    try:
        yield
    finally:
        with _lock:
            _running.remove(entry)
            if not _running and sys.unraisablehook is _hook:
                sys.unraisablehook = _usual_hook


def _hook(report: sys.UnraisableHookArgs) -> None:
    thread = threading.get_ident()
    own = (one for owner, functions in _running[::-1] if owner == thread for one in functions)
    if not any(function.claim(report.exc_value) for function in own):
        _usual_hook(report)
