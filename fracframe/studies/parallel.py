"""Hand tasks to threads, or to a user's executor, and collect them as they finish."""

from __future__ import annotations

import itertools
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from fracframe import _core
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import count

Task = TypeVar("Task")
Result = TypeVar("Result")
_MOST_THREADS = 1024
_QUEUED_ON_AN_EXECUTOR = 1024


def thread_count(workers: int | None) -> int:
    if workers is not None:
        return min(count(workers, "workers"), _MOST_THREADS)
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def require_sendable(work: object, executor: Any) -> None:
    """A process pool pickles its work, and would fail on every task alike."""
    if isinstance(executor, futures.ProcessPoolExecutor):
        try:
            pickle.dumps(work)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"The runs cannot be sent to this executor ({error}). Define functions and "
                "classes at the top of a module, or use threads."
            ) from None


def completed(
    work: Callable[[Task], Result], tasks: Iterable[Task], workers: int | None, executor: Any = None
) -> Iterator[tuple[Task, Future[Result]]]:
    """Each task with its finished future. Only so many wait at a time, to bound the memory."""
    with ExitStack() as stack:
        window = _QUEUED_ON_AN_EXECUTOR
        if executor is None:
            threads, abandoned = thread_count(workers), threading.Event()
            pool = ThreadPoolExecutor(threads, initializer=_core.serve, initargs=(abandoned,))
            executor, window = stack.enter_context(pool), 2 * threads
            stack.callback(abandoned.set)
        elif workers is not None:
            raise InputError("workers counts threads, and an executor has its own. Give only one.")
        elif hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        elif not hasattr(executor, "submit"):
            raise InputError(
                "executor must be a concurrent.futures.Executor or a Dask client, not "
                f"{shorten(executor)}."
            )
        pending: dict[Future[Result], Task] = {}
        stack.callback(lambda: [future.cancel() for future in pending])
        waiting = iter(tasks)
        while True:
            for task in itertools.islice(waiting, window - len(pending)):
                pending[_submitted(executor, work, task)] = task
            if not pending:
                return
            # With a timeout, since Windows cannot interrupt a wait.
            for future in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future


def _submitted(executor: Any, work: Callable[[Task], Result], task: Task) -> Future[Result]:
    future: Future[Result]
    try:
        future = executor.submit(work, task)
    except RuntimeError as error:  # the pool has broken; what it finished is still good
        future = Future()
        future.set_exception(error)
    return future


def in_order(
    work: Callable[[Task], Result], tasks: Iterable[Task], workers: int | None
) -> list[Result]:
    """The results of a few tasks, on threads."""
    done = completed(lambda numbered: work(numbered[1]), enumerate(tasks), workers)
    results = {index: future.result() for (index, _), future in done}
    return [results[index] for index in sorted(results)]


@contextmanager
def progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[int], None]]:
    """A function to report finished runs to. By default the bar shows only on a terminal."""
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=wanted is None) as progress:
        task = progress.add_task("runs", total=total)
        yield lambda runs: progress.advance(task, runs)
