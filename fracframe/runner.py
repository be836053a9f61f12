"""Compose any model, operator and method, and solve."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fracframe import cautions, composing
from fracframe.calculus.groups import make_groups
from fracframe.calculus.operator import Operator, operator_options
from fracframe.errors import InputError, SolverError, shorten, warn
from fracframe.events import Event, holds_at_start, occurrences, parse_events
from fracframe.files import PathLike
from fracframe.methods.base import Integration, Method
from fracframe.methods.problem import Problem
from fracframe.methods.radau import Radau
from fracframe.modeling.callbacks import callback_system
from fracframe.modeling.model import Bound, Model, bind
from fracframe.modeling.nodes import TIME
from fracframe.options import options_of
from fracframe.registry import get_model
from fracframe.solution import Solution, evaluate_on
from fracframe.validation import Floats, finite, finite_vector, positive, require_memory

ModelLike: TypeAlias = Model | PathLike
OperatorLike: TypeAlias = Operator | type[Operator] | str
MethodLike: TypeAlias = Method | type[Method] | str
_STEP_BUDGETS = (200, 2000, 20_000)


def run(
    model: ModelLike,
    operator: OperatorLike = "classical",
    *,
    t_end: float | None = None,
    t_start: float = 0.0,
    t_eval: ArrayLike | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    method: MethodLike = "radau",
    time_scale: float = 1.0,
    initial_slope: ArrayLike | Mapping[str, float] | None = None,
    events: Any = None,
    stop: Any = None,
    **options: Any,
) -> Solution:
    """Solve a model under an operator.

    `options` go to the operator (`order`, ...) and to the method (`rtol`, `atol`, `step`, ...).
    `events` are conditions such as "I > 100" whose times are recorded; `stop` also ends the run.
    `time_scale` is the time, in the model's unit, at which the operator's own unit is 1.
    """
    shared = (t_start, t_end, t_eval, method, time_scale, initial_slope, events, stop)
    return _model_job(model, operator, parameters, initial, *shared, options).execute_and_warn()


def solve(
    f: Any,
    t_span: Sequence[float],
    y0: ArrayLike,
    operator: OperatorLike = "classical",
    *,
    jac: Any = None,
    jac_sparsity: Any = None,
    args: Sequence[Any] = (),
    names: Sequence[str] | None = None,
    breaks: ArrayLike | None = None,
    t_eval: ArrayLike | None = None,
    method: MethodLike = "radau",
    time_scale: float = 1.0,
    initial_slope: ArrayLike | Mapping[str, float] | None = None,
    events: Any = None,
    stop: Any = None,
    **options: Any,
) -> Solution:
    """Solve "the operator applied to y equals f(t, y, *args)", for a function of your own.

    f and `jac` are Python or native functions. `breaks` are times at which f jumps. The states are
    called y0, y1, ... unless there are `names`. The rest is as for `run`.
    """
    start = finite_vector(y0, "y0")
    span = finite_vector(t_span, "t_span")
    if len(span) != 2:
        raise InputError(f"t_span must be (start, end), not {shorten(t_span)}. See also t_eval.")
    states = tuple(f"y{i}" for i in range(len(start))) if names is None else tuple(map(str, names))
    if len(set(states) - {TIME}) != len(states) or len(states) != len(start):
        raise InputError(f"names must be {len(start)} different names, one a state, and not t.")
    extra = tuple(args) if isinstance(args, tuple | list) else (args,)
    make_system = partial(callback_system, f, jac, jac_sparsity, extra, len(start))
    times = composing.output_times(t_eval)
    shared = (span[0], span[1], times, method, time_scale, initial_slope, events, stop)
    job = _job(None, states, start, make_system, operator, *shared, options)
    if breaks is not None and np.size(breaks):
        job.settings["breaks"] = finite_vector(breaks, "breaks")
        composing.add_breaks(job.problem, job.settings["breaks"])
    return job.execute_and_warn()


@dataclass
class Job:
    """A run whose arguments are checked. `execute` keeps its warnings in the solution."""

    problem: Problem
    operator: Operator
    method: Method
    bound: Bound | None
    settings: dict[str, Any]
    events: list[Event] = field(default_factory=list)
    stops: list[Event] = field(default_factory=list)

    def execute(self) -> Solution:
        if self.stops and isinstance(self.method, Radau):
            # A stop is found afterwards, so short attempts spare most of the way past it.
            for budget in (n for n in _STEP_BUDGETS if n < self.method.max_steps):
                with suppress(SolverError):
                    brief = replace(self.method, max_steps=budget)
                    return self.solution(brief._integrate(self.problem))
        return self.solution(self.method._integrate(self.problem))

    def solution(self, result: Integration) -> Solution:
        problem = self.problem
        found = self._find_events(result) if self.events or self.stops else {}
        dense = result.dense
        if problem._t_eval is None:
            t, rows = dense.default_output()
        else:
            t = problem._t_eval
            if dense.end < problem.t_end:
                t = t[t <= dense.end]
                if not result.failure and dense.end not in t:  # the moment of the stop
                    t = np.append(t, dense.end)
            rows = dense(t)
        solution = Solution(
            t=t,
            y=rows.T,
            states=problem._states,
            model=self.bound.model if self.bound else None,
            settings=self.settings,
            stats=result.stats,
            events=found,
            error=_estimated_error(rows, *(finer(t) for finer in result.finer)),
            warnings=(*result.warnings, *self._cautions(result)),
            _dense=dense,
            _constants=self.bound.constants if self.bound else {},
            _mesh=result.mesh,
            _went_negative=result.went_negative,
        )
        if result.failure:
            message = f"The solution ends at t = {dense.end:.6g}. {result.failure}"
            raise SolverError(message, dense.end, solution)
        return solution

    def execute_and_warn(self) -> Solution:
        """Execute, and raise the warnings, also those of a run that fails."""
        try:
            solution = self.execute()
        except SolverError as error:
            for message in error.partial.warnings if error.partial else ():
                warn(message)
            raise
        for message in solution.warnings:
            warn(message)
        return solution

    def _find_events(self, result: Integration) -> dict[str, Floats]:
        """Each event's times. The first stop ends the solution, and any failure after it."""
        model, constants = self.bound[:2] if self.bound else (None, {})
        evaluate = partial(evaluate_on, model, constants, self.problem._states)
        dense, watched = result.dense, (*self.stops, *self.events)
        timed = [TIME]
        if model is not None:
            structure = model._structure
            timed += [k for k, v in structure.definitions.items() if TIME in structure.inputs_of(v)]
        found = {event.name: occurrences(event, dense, evaluate, timed) for event in watched}
        result.warnings += [
            f"{event.name} holds from the start, and never turns true after it."
            for event in watched
            if not len(found[event.name]) and holds_at_start(event, dense, evaluate)
        ]
        if ends := [found[stop.name][0] for stop in self.stops if len(found[stop.name])]:
            dense.end, result.failure = float(min(ends)), None
        return {name: times[times <= dense.end] for name, times in found.items()}

    def _cautions(self, result: Integration) -> list[str]:
        problem = self.problem
        found = list(cautions.about_start(problem, result.dense))
        if self.bound is not None:
            structure = self.bound.model._structure
            found += cautions.about_balance(problem, self.bound)
            if (structure.flows or structure.infected) and result.went_negative:
                atol = float(np.max(getattr(self.method, "atol", 0.0)))
                found += cautions.about_signs(problem, result.dense, atol)
        return found


def prepare(model: ModelLike, operator: OperatorLike = "classical", **keywords: Any) -> Job:
    """The job that `run` would execute for these arguments."""
    defaults = run.__kwdefaults__ or {}
    given = {name: keywords.pop(name, default) for name, default in defaults.items()}
    return _model_job(model, operator, **given, options=keywords)


def _model_job(
    model: ModelLike,
    operator: OperatorLike,
    parameters: Mapping[str, Any] | None,
    initial: Mapping[str, float] | None,
    t_start: float,
    t_end: float | None,
    t_eval: ArrayLike | None,
    method: MethodLike,
    time_scale: float,
    initial_slope: Any,
    events: Any,
    stop: Any,
    options: Mapping[str, Any],
) -> Job:
    bound = bind(get_model(model), parameters, initial)
    model, constants, y0, _ = bound
    structure, compiled = model._structure, model._compiled
    times = composing.output_times(t_eval)
    if t_end is None:
        if times is None and model.t_end is None:
            raise InputError(f"{model.name} does not say when to end. Give t_end.")
        t_end = max(
            end for end in (model.t_end, None if times is None else times[-1]) if end is not None
        )
    shared = (t_start, t_end, times, method, time_scale, initial_slope, events, stop)
    make_system = partial(compiled.system, constants)
    job = _job(bound, structure.states, y0, make_system, operator, *shared, options)
    if parameters is not None:  # any formula or table among them is part of the model by now
        job.settings["parameters"] = bound.changed
    if initial is not None:
        job.settings["initial"] = dict(initial)
    problem = job.problem
    problem._autonomous, problem._infected = compiled.autonomous, compiled.infected
    if structure.noise:
        problem._make_noise = partial(compiled.noise, constants)
    if structure.transfers or not compiled.autonomous:
        composing.add_interventions(problem, bound)
    return job


def _job(
    bound: Bound | None,
    states: tuple[str, ...],
    y0: Floats,
    make_system: Callable[[bool], Any],
    operator: OperatorLike,
    t_start: float,
    t_end: float,
    times: Floats | None,
    method: MethodLike,
    time_scale: float,
    initial_slope: Any,
    events: Any,
    stop: Any,
    options: Mapping[str, Any],
) -> Job:
    names = bound.model._structure.names if bound else (*states, TIME)
    operator, method = composing.operator_and_method(
        operator, method, options, bound.constants if bound else ()
    )
    start, end = finite(t_start, "t_start"), finite(t_end, "t_end")
    composing.require_span(start, end, times)
    if times is not None:
        require_memory(24.0 * len(times) * len(y0), "The output at t_eval", "Ask for fewer times.")
    unit = positive(time_scale, "time_scale")
    groups = make_groups(operator, states, start, end - start, unit)
    composing.require_fit(method, groups, operator)
    slopes = composing.initial_slopes(initial_slope, groups, states)
    problem = Problem(y0, start, end, states, operator.name, groups, make_system, times, slopes)
    settings = {
        "operator": operator.name,
        **operator_options(operator),
        "method": method.name,
        **options_of(method),
        "t_start": start,
        "t_end": end,
        "t_eval": times,
        "time_scale": unit,
        "initial_slope": slopes,
    }
    job = Job(problem, operator, method, bound, settings)
    for what, given, found in (("events", events, job.events), ("stop", stop, job.stops)):
        if given is not None:
            found += parse_events(given, names, what)
            settings[what], problem._dense_wanted = given, True
    return job


def _estimated_error(rows: Floats, *finer: Floats) -> Floats | None:
    """Richardson's estimate, at the order that the three runs show."""
    if not finer:
        return None
    half, quarter = finer
    first, second = (np.abs(gap).max(axis=0) for gap in (rows - half, half - quarter))
    ratio = np.minimum(second / np.maximum(first, 1e-300), 0.8)
    return np.asarray(np.abs(rows - quarter + (half - quarter) * ratio / (1 - ratio)).T)
