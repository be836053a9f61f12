"""The runs of a study, in batches that any worker can solve from their description alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fracframe import _core
from fracframe.calculus.operator import Operator
from fracframe.methods.setup import Wishes
from fracframe.modeling.model import Model
from fracframe.running.job import Job
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import RunSpec
from fracframe.studies.inputs import Input, applied, for_operator
from fracframe.studies.summaries import Summary, r0_of, summarise
from fracframe.support.errors import FracframeError
from fracframe.support.validation import Floats

_BATCHES = 64
_MOST_RUNS_IN_A_BATCH = 200
_STATES_SOLVED_TOGETHER = 400


@dataclass(frozen=True)
class Plan:
    """What all runs share. Operators and methods are classes, so a worker needs no registry."""

    model: Model
    counted: Model  # with the counters that summaries need
    operators: Mapping[Any, type[Operator] | Operator]
    keywords: Mapping[str, Any]
    inputs: Sequence[Input]
    summaries: Sequence[Summary]
    times: Floats | None  # at which trajectories are kept
    noisy: bool
    repeated_noises: Sequence[int]

    @property
    def solves(self) -> bool:
        return self.times is not None or any(one.kind != "r0" for one in self.summaries)

    def keywords_of(self, index: int, values: Sequence[Any]) -> dict[str, Any]:
        keywords = applied(self.keywords, self.inputs, values)
        operator = keywords["operator"] = self.operators[keywords.get("operator")]
        if len(self.operators) > 1:
            kinds = [one if isinstance(one, type) else type(one) for one in self.operators.values()]
            keywords = for_operator(
                keywords, kinds[[*self.operators.values()].index(operator)], kinds
            )
        return {"path": index} | keywords if self.noisy else keywords

    def job(self, keywords: Mapping[str, Any]) -> Job:
        wishes = Wishes(dense=bool(self.summaries), repeated_noises=self.repeated_noises)
        return prepare(self.counted, RunSpec.of(**keywords), wishes)


class Batch(NamedTuple):
    plan: Plan
    first: int
    rows: list[tuple[Any, ...]]


class Results(NamedTuple):
    """A row for each run. What a run failed to give is NaN, and `failure` says why."""

    summaries: Floats
    trajectories: Floats  # by state, run and time
    negative: Any
    failure: Any
    warning: Any


def blank_results(plan: Plan, runs: int, failure: str = "") -> Results:
    times = 0 if plan.times is None else len(plan.times)
    return Results(
        np.full((runs, len(plan.summaries)), np.nan),
        np.full((len(plan.model.states), runs, times), np.nan),
        np.zeros(runs, dtype=bool),
        np.full(runs, failure, dtype=object),
        np.full(runs, "", dtype=object),
    )


def batch_starts(runs: int) -> range:
    """These depend on nothing but the number of runs, so that a study resumes on any workers."""
    return range(0, runs, min(math.ceil(runs / _BATCHES), _MOST_RUNS_IN_A_BATCH))


def solve_batch(batch: Batch) -> Results:
    """A few runs at a time are set up, solved without the GIL, and read out.

    So one thread's Python overlaps another's solving, rather than meeting it at every run.
    """
    plan = batch.plan
    results = blank_results(plan, len(batch.rows))
    together = max(_STATES_SOLVED_TOGETHER // len(plan.model.states), 1)
    for first in range(0, len(batch.rows), together):
        rows = range(first, min(first + together, len(batch.rows)))
        keywords = [plan.keywords_of(batch.first + row, batch.rows[row]) for row in rows]
        solvers: list[_core.Radau] = []
        pending = [_begun(plan, own, solvers) for own in keywords]
        _core.run_together(solvers)
        for row, own, finish in zip(rows, keywords, pending, strict=True):
            _core.stop_if_abandoned()
            reasons = list(_fill(plan, own, finish, results, row))
            results.failure[row] = reasons[0] if reasons else ""
    return results


def _begun(
    plan: Plan, keywords: Mapping[str, Any], solvers: list[_core.Radau]
) -> Callable[[], Solution] | str:
    """What finishes a run, or else why it cannot start; nothing if no run is needed."""
    if not plan.solves:
        return ""
    try:
        job = plan.job(keywords)
        begun = job.begin()
    except Exception as error:  # a plugin may fail in any way, and must not lose the other runs
        return reason(error)
    solvers += begun.solvers
    return lambda: job.solution(begun.finish())


def _fill(
    plan: Plan,
    keywords: Mapping[str, Any],
    finish: Callable[[], Solution] | str,
    results: Results,
    row: int,
) -> Iterator[str]:
    """Read out one run, and yield the reason for whatever part of it fails."""
    solution = None
    try:
        if callable(finish):
            solution = finish()
        elif finish:
            yield finish
    except Exception as error:
        yield reason(error)
    if solution is not None:
        results.negative[row] = trajectory_of(solution).went_negative
        results.warning[row] = solution.warnings[0] if solution.warnings else ""
        if plan.times is not None:
            states, reached = len(results.trajectories), len(plan.times)
            if solution.events:  # a stop may have ended it early
                reached = int(plan.times.searchsorted(solution.t[-1], "right"))
            results.trajectories[:, row, :reached] = solution.y[:states, :reached]
    peaks: dict[Any, tuple[float, float]] = {}
    for column, summary in enumerate(plan.summaries):
        try:
            if summary.kind == "r0":
                results.summaries[row, column] = r0_of(plan.model, keywords)
            elif solution is not None:
                results.summaries[row, column] = summarise(summary, solution, peaks)
        except Exception as error:
            yield reason(error)


def reason(error: BaseException) -> str:
    return str(error) if isinstance(error, FracframeError) else f"{type(error).__name__}: {error}"
