"""What a long analysis is doing, shown on a terminal and nowhere else."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")
_LARGE_MODEL = 100  # states
_display: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextmanager
def showing_progress(states: int) -> Iterator[None]:
    """Within this, the steps of a large model's analysis are shown."""
    if _display.get() or states <= _LARGE_MODEL or not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


@contextmanager
def step(description: str) -> Iterator[None]:
    """One that has no parts to count."""
    for _ in counted([None], description):
        yield


def counted(items: Sequence[T], description: str) -> Iterator[T]:
    if (display := _display.get()) is None:
        yield from items
        return
    task = display.add_task(description, total=len(items) if items[1:] else None)
    try:
        for item in items:
            yield item
            display.advance(task)
    finally:
        display.remove_task(task)
