"""Hand a study's batches to its workers, and gather and store what they give."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError

from fracframe.studies.batches import (
    Batch,
    Plan,
    Results,
    batch_starts,
    blank_results,
    reason,
    solve_batch,
)
from fracframe.studies.designs import Design
from fracframe.studies.parallel import ExecutorLike, completed, thread_count
from fracframe.studies.store import Store

_TASK_SECONDS = 0.1  # long beside a task's set-up, and little to lose or to wait for


class Execution:
    """On threads, quick batches are joined into longer tasks. That changes no number."""

    def __init__(
        self, plan: Plan, design: Design, store: Store | None, advance: Callable[[int], None]
    ) -> None:
        self._plan, self._design, self._store, self._advance = plan, design, store, advance
        self._starts = batch_starts(design.size)
        self._whole = blank_results(plan, design.size)
        self._runs_in_a_task = 0.0

    def results(self, workers: int | None, executor: ExecutorLike) -> Results:
        threads = thread_count(workers) if executor is None else 0
        lost = [batch for batch, _ in self._lost(self._tasks(threads), workers, executor)]
        # What is lost twice is marked but not stored, so a resume tries again.
        for batch, why in self._lost(lost, workers, executor):
            self._keep(batch.first, blank_results(self._plan, batch.size, why))
        return self._whole

    def _tasks(self, threads: int) -> Iterator[Batch]:
        size, first = self._design.size, 0
        for start in self._starts:
            stop = min(start + self._starts.step, size)
            blank = self._store and blank_results(self._plan, stop - start)
            stored = self._store and blank and self._store.load(start, blank)
            if stored:
                self._keep(start, stored)
            # The last tasks get shorter, so that the threads end together.
            most = min(self._runs_in_a_task, (size - first) / (2 * threads - 1)) if threads else 0
            if stored or stop - first >= most or stop == size:
                if (end := start if stored else stop) > first:
                    yield Batch(self._plan, first, end - first, self._design.columns(first, end))
                first = stop

    def _lost(
        self, tasks: Iterable[Batch], workers: int | None, executor: ExecutorLike
    ) -> Iterator[tuple[Batch, str]]:
        """Keep each task that finishes, and yield each that does not, with the reason."""
        for batch, future in completed(_timed, tasks, workers, executor):
            try:
                part, seconds = future.result()
            except (Exception, CancelledError) as error:
                yield batch, f"The worker was lost: {reason(error)}"
                continue
            self._runs_in_a_task = batch.size * _TASK_SECONDS / max(seconds, 1e-6)
            if self._store:
                for offset in range(0, batch.size, step := self._starts.step):
                    self._store.save(batch.first + offset, part.part(offset, offset + step))
            self._keep(batch.first, part)

    def _keep(self, first: int, part: Results) -> None:
        for whole, piece in zip(
            self._whole.part(first, first + len(part.failure)), part, strict=True
        ):
            whole[...] = piece
        self._advance(len(part.failure))


def _timed(batch: Batch) -> tuple[Results, float]:
    began = time.perf_counter()
    return solve_batch(batch), time.perf_counter() - began
