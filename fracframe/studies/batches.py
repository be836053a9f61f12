"""The runs of a study, in batches that any worker can solve from their description alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracframe import _core
from fracframe.calculus.operator import Operator, operator_class
from fracframe.methods.batch import WENT_NEGATIVE
from fracframe.methods.fixed import EulerMaruyama
from fracframe.modeling.model import Model, structure_of
from fracframe.running.job import Job
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import RunSpec
from fracframe.studies.counters import Counted
from fracframe.studies.designs import Column
from fracframe.studies.inputs import Input, spec_for_operator, spec_with
from fracframe.studies.summaries import Peaks, Summary, of_the_model, summarise
from fracframe.studies.together import Runs, Solved, Wanted, solve_together
from fracframe.support.errors import FracframeError
from fracframe.support.validation import Floats, Indices, count

_BATCHES = 64
_MOST_RUNS_IN_A_BATCH = 200
_STATES_SOLVED_TOGETHER = 400
_READINGS = {"peak": 0, "peak_time": 1, "final": 2, "final_size": 2}  # in a table's numbers


@dataclass(frozen=True)
class Plan:
    """What all runs share. Operators and methods are classes, so a worker needs no registry."""

    model: Model
    counted: Counted  # with the counters that summaries need
    operators: Mapping[object, type[Operator] | Operator]  # by the value that stands for each
    spec: RunSpec
    inputs: Sequence[Input]
    summaries: Sequence[Summary]
    times: Floats | None  # at which trajectories are kept
    noisy: bool

    @property
    def solves(self) -> bool:
        return self.times is not None or any(one.needs_a_run for one in self.summaries)

    @property
    def seed(self) -> int | None:
        return count(self.spec.options["seed"], "seed", least=0) if self.noisy else None

    def spec_of(self, index: int, values: Sequence[object]) -> RunSpec:
        """The run with this number, and these values of the inputs."""
        spec = self.spec
        if self.noisy and "path" not in spec.options:
            spec = spec.varied(path=index)
        spec = spec_with(spec, self.inputs, values)
        if None in self.operators:
            return spec
        operator = self.operators[spec.operator]
        compared = map(_class_of, self.operators.values())
        return spec_for_operator(spec.varied(operator=operator), _class_of(operator), compared)

    def job(self, spec: RunSpec) -> Job:
        wishes = self.counted.wishes._replace(dense=bool(self.summaries))
        return prepare(self.counted.model, spec, wishes)


def _class_of(operator: type[Operator] | Operator) -> type[Operator]:
    return operator if isinstance(operator, type) else operator_class(operator)


class Batch(NamedTuple):
    plan: Plan
    first: int
    size: int
    columns: Sequence[Column]

    def spec(self, row: int) -> RunSpec:
        return self.plan.spec_of(self.first + row, [column.item(row) for column in self.columns])


class Results(NamedTuple):
    """A row for each run. What a run failed to give is NaN, and `failure` says why."""

    summaries: Floats
    trajectories: Floats  # by state, run and time
    negative: NDArray[np.bool_]
    failure: NDArray[np.object_ | np.str_]
    warning: NDArray[np.object_ | np.str_]

    def part(self, first: int, stop: int) -> Results:
        """A view of these runs."""
        runs = slice(first, stop)
        return Results(self[0][runs], self[1][:, runs], self[2][runs], self[3][runs], self[4][runs])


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
    """These depend on nothing but the number of runs, so that a study resumes on any workers.

    Stores name their files by them, so they must never change.
    """
    return range(0, runs, min(math.ceil(runs / _BATCHES), _MOST_RUNS_IN_A_BATCH))


def solve_batch(batch: Batch) -> Results:
    plan, results = batch.plan, blank_results(batch.plan, batch.size)
    alone = np.full(batch.size, plan.solves)
    if plan.solves and not any(callable(one.of) for one in plan.summaries):
        formulas = [one for one in plan.summaries if one.needs_a_run]
        peaked = {one.of for one in formulas if one.kind.startswith("peak")}
        wanted = [Wanted(of, of in peaked) for of in dict.fromkeys(one.formula for one in formulas)]
        runs = Runs(plan.inputs, batch.columns, batch.spec, plan.job)
        for solved in solve_together(runs, wanted):
            alone[_taken(plan, solved, wanted, results)] = False
    done = _solve_paths(batch, results) if plan.solves and plan.noisy and not plan.inputs else 0
    _solve_alone(batch, np.flatnonzero(alone)[done:].tolist(), results)
    if analysed := [k for k, one in enumerate(plan.summaries) if not one.needs_a_run]:
        specs = [batch.spec(row) for row in range(batch.size)]
        for column in analysed:
            results.summaries[:, column], reasons = of_the_model(
                plan.summaries[column], plan.model, specs
            )
            results.failure[:] = np.where(results.failure == "", reasons, results.failure)
    return results


def _taken(plan: Plan, solved: Solved, wanted: Sequence[Wanted], results: Results) -> Indices:
    """Keep the runs that have no flag, and return their rows."""
    y, numbers, flags = solved.table
    structure, places = structure_of(plan.model), [one.formula for one in wanted]
    harmless = 0 if structure.flows or structure.infected else WENT_NEGATIVE
    values = {
        column: numbers[:, places.index(one.formula), _READINGS[one.kind]]
        for column, one in enumerate(plan.summaries)
        if one.needs_a_run
    }
    sound = flags & ~harmless == 0
    for place, one in enumerate(wanted):
        sound &= np.isfinite(numbers[:, place, 0 if one.peaked else 2 :]).all(axis=1)
    rows: Indices = solved.rows[sound]
    for column, own in values.items():
        results.summaries[rows, column] = own[sound]
    if plan.times is not None:
        results.trajectories[:, rows] = y[sound, :, : len(structure.states)].transpose(2, 0, 1)
    results.negative[rows] = flags[sound] != 0
    return rows


def _solve_paths(batch: Batch, results: Results) -> int:
    """The paths of an ensemble share their set-up. Return how many are done so."""
    done = 0
    with suppress(FracframeError):  # the rest are tried alone, each for its own reason
        job = batch.plan.job(batch.spec(0))
        if type(job.method) is not EulerMaruyama or job.stages or "path" in batch.plan.spec.options:
            return 0
        numbers = range(batch.first, batch.first + batch.size)
        for number, path in zip(numbers, job.method.paths(job.setup, numbers), strict=True):
            _core.stop_if_abandoned()
            own = job._replace(settings={**job.settings, "path": number})
            _fill(batch.plan, partial(own.solution, path), results, done)
            done += 1
    return done


def _solve_alone(batch: Batch, rows: Sequence[int], results: Results) -> None:
    """A few runs at a time are set up, solved without the GIL, and read out.

    So one thread's Python overlaps another's solving, rather than meeting it at every run.
    """
    plan = batch.plan
    few = max(_STATES_SOLVED_TOGETHER // len(structure_of(plan.model).states), 1)
    for first in range(0, len(rows), few):
        solvers: list[_core.Radau] = []
        pending = {row: _begun(plan, batch.spec(row), solvers) for row in rows[first : first + few]}
        _core.run_together(solvers)
        for row, finish in pending.items():
            _core.stop_if_abandoned()
            _fill(plan, finish, results, row)


def _begun(plan: Plan, spec: RunSpec, solvers: list[_core.Radau]) -> Callable[[], Solution] | str:
    """What finishes a run, or else why it cannot start."""
    try:
        job = plan.job(spec)
        begun = job.begin()
    except Exception as error:  # a plugin may fail in any way, and must not lose the other runs
        return reason(error)
    solvers += begun.solvers
    return lambda: job.solution(begun.finish())


def _fill(plan: Plan, finish: Callable[[], Solution] | str, results: Results, row: int) -> None:
    reasons = list(_read_out(plan, finish, results, row))
    results.failure[row] = reasons[0] if reasons else ""


def _read_out(
    plan: Plan,
    finish: Callable[[], Solution] | str,
    results: Results,
    row: int,
) -> Iterator[str]:
    """Read out one run, and yield the reason for whatever part of it fails."""
    solution = None
    try:
        if callable(finish):
            solution = finish()
        else:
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
    peaks: Peaks = {}
    for column, summary in enumerate(plan.summaries):
        try:
            if solution is not None and summary.needs_a_run:
                results.summaries[row, column] = summarise(summary, solution, peaks)
        except Exception as error:
            yield reason(error)


def reason(error: BaseException) -> str:
    return str(error) if isinstance(error, FracframeError) else f"{type(error).__name__}: {error}"
