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
from contextlib import ExitStack, contextmanager, suppress
from typing import Protocol, TypeAlias, TypeVar

from fracframe import _core
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import count

Task = TypeVar("Task")
Result = TypeVar("Result")
_MOST_THREADS = 1024
_QUEUED_ON_AN_EXECUTOR = 1024
_PATIENCE = 0.5  # seconds; Windows cannot interrupt a wait, and a closed client never ends one


class DaskClient(Protocol):
    status: str

    def get_executor(self, *, pure: bool) -> futures.Executor: ...


ExecutorLike: TypeAlias = futures.Executor | DaskClient | None


def thread_count(workers: int | None) -> int:
    if workers is not None:
        return min(count(workers, "workers"), _MOST_THREADS)
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def require_sendable(work: object, executor: ExecutorLike) -> None:
    """Refuse an executor on which every task would fail alike."""
    if _is_closed(executor):
        raise InputError("This Dask client is closed. Make a new one.")
    if not isinstance(executor, futures.ProcessPoolExecutor):
        return
    try:
        sent = pickle.dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise _unsendable(error) from None
    # A function is pickled as its name, which only a worker can tell that it does not know.
    with suppress(RuntimeError):  # a broken pool, whose runs are marked as lost
        trial = executor.submit(_unpickling_error, sent)
        while not trial.done():
            wait([trial], _PATIENCE)
        if reason := trial.result():
            raise _unsendable(reason)


def _unpickling_error(sent: bytes) -> str:
    try:
        pickle.loads(sent)
    except Exception as error:  # importing a user's module may fail in any way
        return f"{type(error).__name__}: {error}"
    return ""


def _unsendable(reason: object) -> InputError:
    return InputError(
        f"The runs cannot be sent to this executor ({str(reason)[:200]}). Define functions and "
        "classes at the top of a module that the workers can import, not in a notebook, or use "
        "threads."
    )


def _is_closed(executor: ExecutorLike) -> bool:
    client = getattr(executor, "_client", executor)  # Dask's executor has no public way to it
    return getattr(client, "status", None) in ("closing", "closed")


def completed(
    work: Callable[[Task], Result],
    tasks: Iterable[Task],
    workers: int | None,
    executor: ExecutorLike = None,
) -> Iterator[tuple[Task, Future[Result]]]:
    """Each task with its finished future. Only so many wait at a time, to bound the memory."""
    with ExitStack() as stack:
        pool, window = _pool(workers, executor, stack)
        pending: dict[Future[Result], Task] = {}
        stack.callback(lambda: [future.cancel() for future in pending if not _is_closed(executor)])
        waiting = iter(tasks)
        while True:
            for task in itertools.islice(waiting, window - len(pending)):
                pending[_submitted(pool, work, task)] = task
            if not pending:
                return
            # `wait` alone overlooks what an executor cancels as it shuts down.
            wait(pending, _PATIENCE, FIRST_COMPLETED)
            closed = _is_closed(executor)
            for future in [future for future in pending if closed or future.done()]:
                yield pending.pop(future), future if future.done() else _failed(_closed())


def _pool(
    workers: int | None, executor: ExecutorLike, stack: ExitStack
) -> tuple[futures.Executor, int]:
    """What takes the tasks, and how many may wait there."""
    if executor is None:
        threads, abandoned = thread_count(workers), threading.Event()
        pool = ThreadPoolExecutor(threads, initializer=_core.serve, initargs=(abandoned,))
        stack.enter_context(pool)
        stack.callback(abandoned.set)
        return pool, 2 * threads
    if workers is not None:
        raise InputError("workers counts threads, and an executor has its own. Give only one.")
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False), _QUEUED_ON_AN_EXECUTOR
    if not hasattr(executor, "submit"):
        raise InputError(
            "executor must be a concurrent.futures.Executor or a Dask client, not "
            f"{shorten(executor)}."
        )
    return executor, _QUEUED_ON_AN_EXECUTOR


def _submitted(
    pool: futures.Executor, work: Callable[[Task], Result], task: Task
) -> Future[Result]:
    if _is_closed(pool):
        return _failed(_closed())
    try:
        return pool.submit(work, task)
    except Exception as error:  # the pool has broken; what it finished is still good
        if isinstance(error, pickle.PicklingError | TypeError) and not _is_closed(pool):
            raise _unsendable(error) from None
        return _failed(error)


def _closed() -> Exception:
    return ConnectionError("the Dask client was closed")


def _failed(error: Exception) -> Future[Result]:
    future: Future[Result] = Future()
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
