"""The runs of a study, in batches that any worker can solve from their description alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fracframe.calculus.operator import Operator
from fracframe.errors import FracframeError
from fracframe.modeling.model import Model
from fracframe.runner import Job, prepare
from fracframe.studies.inputs import Input, applied, for_operator
from fracframe.studies.summaries import Summary, r0_of, summarise
from fracframe.validation import Floats

_BATCHES = 64
_MOST_RUNS_IN_A_BATCH = 200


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
        job = prepare(self.counted, **keywords)
        job.problem._needs_dense |= bool(self.summaries)
        return job


class Batch(NamedTuple):
    plan: Plan
    first: int
    rows: list[tuple[Any, ...]]


class Results(NamedTuple):
    """A row for each run. What a run failed to give is NaN, and `failure` says why."""

    summaries: Floats
    trajectories: Floats  # by state, run and time
    lowest: Floats
    failure: Any
    warning: Any


def blank_results(plan: Plan, runs: int, failure: str = "") -> Results:
    times = 0 if plan.times is None else len(plan.times)
    return Results(
        np.full((runs, len(plan.summaries)), np.nan),
        np.full((len(plan.model.states), runs, times), np.nan),
        np.full(runs, np.nan),
        np.full(runs, failure, dtype=object),
        np.full(runs, "", dtype=object),
    )


def batch_starts(runs: int) -> range:
    """These depend on nothing but the number of runs, so that a study resumes on any workers."""
    return range(0, runs, min(math.ceil(runs / _BATCHES), _MOST_RUNS_IN_A_BATCH))


def solve_batch(batch: Batch) -> Results:
    plan = batch.plan
    results = blank_results(plan, len(batch.rows))
    for row, values in enumerate(batch.rows):
        reasons = list(_fill(plan, plan.keywords_of(batch.first + row, values), results, row))
        results.failure[row] = reasons[0] if reasons else ""
    return results


def _fill(plan: Plan, keywords: Mapping[str, Any], results: Results, row: int) -> Iterator[str]:
    """Do one run, and yield the reason for whatever part of it fails."""
    solution = None
    try:
        solution = plan.job(keywords).execute() if plan.solves else None
    except Exception as error:  # a plugin may fail in any way, and must not lose the other runs
        yield reason(error)
    if solution is not None:
        results.lowest[row] = solution.stats["lowest"]
        results.warning[row] = solution.warnings[0] if solution.warnings else ""
        if plan.times is not None:
            reached = np.searchsorted(plan.times, solution._dense.end * (1 + 1e-12), side="right")
            results.trajectories[:, row, :reached] = solution.y[
                : len(results.trajectories), :reached
            ]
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
