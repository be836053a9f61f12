"""Compose any model, operator and method, and solve."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracframe.calculus.operator import Operator, operator_options
from fracframe.formulas.nodes import TIME
from fracframe.methods.setup import NO_TIMES, Equations, Schedule, Setup, Wishes
from fracframe.modeling.callbacks import Callbacks
from fracframe.modeling.changes import initial_changes
from fracframe.modeling.model import Bound, Model, bind, compiled_of
from fracframe.running import composing
from fracframe.running.courses import course_of
from fracframe.running.events import parse_events
from fracframe.running.histories import function_delays, model_delays, with_history
from fracframe.running.job import Job
from fracframe.running.orders import tied
from fracframe.running.registry import find_operator, get_model
from fracframe.running.schedules import distinct_breaks, model_schedule
from fracframe.running.solution import Solution
from fracframe.running.spec import (
    EventsLike,
    MethodLike,
    ModelLike,
    OperatorLike,
    RunSpec,
    SlopesLike,
)
from fracframe.running.stages import Stage, spans
from fracframe.support.errors import InputError, shorten
from fracframe.support.options import option_names
from fracframe.support.validation import finite_vector


class _Source(NamedTuple):
    """Where f comes from: a model, or a user's function."""

    equations: Equations
    schedule: Callable[[float, float], Schedule]  # from the start and the end
    settings: Mapping[str, object]
    bound: Bound | None = None
    args: Sequence[object] = ()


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
    initial_slope: SlopesLike = None,
    events: EventsLike = None,
    stop: EventsLike = None,
    **options: Any,
) -> Solution:
    """Solve a model under an operator.

    Args:
        model: A `Model`, a name from `list_models`, or the path of a TOML or SBML file.
        operator: A name from `list_operators`, or what `get_operator` gives.
        t_end: Where the run ends. By default that is the model's own end, or the last time of
            `t_eval` if that is later.
        t_start: Where the run starts, and its memory with it.
        t_eval: The increasing times of the output. By default `radau` gives 501 even times, and a
            fixed-step method its own steps.
        parameters: Changes to the model's parameters, by name: numbers, formulas in `t`, or tables
            over time. One that has groups may get a vector or a matrix.
        initial: Changes to the initial values, by name.
        method: A name from `list_methods`. Only `radau` controls its error.
        time_scale: The time, in the model's unit, at which the operator's own unit is 1.
        initial_slope: The slope at the start of each state whose order is above 1.
        events: Conditions such as "I > 100", or functions of (t, y) that change sign, whose times
            go into the solution's `events`. Give one, a list, or a mapping by name.
        stop: Such events, the first of which also ends the run.
        **options: Those of the operator, such as `order`, which may be a mapping by state; and
            those of the method. `radau` has `rtol` (1e-6), `atol` (1e-9), `max_step`, `max_steps`
            and `estimate_error`, and a fixed-step method has `step`.

    Returns:
        The solution, which can be read at any time of the run.

    Raises:
        InputError: If the model or an argument cannot be used. The message names the remedy.
        SolverError: If the solution ends early. Its `partial` is the solution up to there.
    """
    spec = RunSpec(
        operator,
        t_start=t_start,
        t_end=t_end,
        t_eval=t_eval,
        parameters=parameters,
        initial=initial,
        method=method,
        time_scale=time_scale,
        initial_slope=initial_slope,
        events=events,
        stop=stop,
        options=options,
    )
    return prepare(model, spec).execute_and_warn()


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
    delays: ArrayLike | None = None,
    history: Callable[[float], ArrayLike] | ArrayLike | None = None,
    t_eval: ArrayLike | None = None,
    method: MethodLike = "radau",
    time_scale: float = 1.0,
    initial_slope: SlopesLike = None,
    events: EventsLike = None,
    stop: EventsLike = None,
    **options: Any,
) -> Solution:
    """Solve "the operator applied to y equals f(t, y)", for a function of your own.

    Args:
        f: A function `f(t, y, *args)` that gives a rate for each state. It may be native: a Numba
            cfunc, a ctypes function or a `LowLevelCallable`, as `f(t, y, out)`.
        t_span: The start and the end.
        y0: The initial values.
        operator: As for `run`.
        jac: The Jacobian of f: a function with its arguments, or a fixed matrix. By default it is
            found by differences.
        jac_sparsity: A matrix that is nonzero wherever the Jacobian can be.
        args: Further arguments of f, `jac` and any events.
        names: What the states are called. By default they are y0, y1 and so on.
        breaks: Times at which f jumps, so that no step passes over one.
        delays: Constant lags, each 0 or more. With them f is a Python function
            `f(t, y, past, *args)`, and `past[i, k]` is state i at `t - delays[k]`.
        history: The states before the start: a function of t, or constant values. By default
            they are `y0`.
        t_eval: As for `run`.
        method: As for `run`.
        time_scale: As for `run`.
        initial_slope: As for `run`.
        events: As for `run`.
        stop: As for `run`.
        **options: As for `run`.

    Returns:
        The solution.
    """
    start = finite_vector(y0, "y0")
    span = finite_vector(t_span, "t_span")
    if len(span) != 2:
        raise InputError(f"t_span must be (start, end), not {shorten(t_span)}. See also t_eval.")
    states = tuple(f"y{i}" for i in range(len(start))) if names is None else tuple(map(str, names))
    if len(set(states) - {TIME}) != len(states) or len(states) != len(start):
        raise InputError(f"names must be {len(start)} different names, one a state, and not t.")
    extra = tuple(args) if isinstance(args, tuple | list) else (args,)
    lagged = function_delays(delays, history, span[0], start)
    lags = 0 if lagged is None else len(lagged.lags) // len(start)
    callbacks = Callbacks(f, jac, jac_sparsity, extra, (span[0], start), lags)
    jumps = NO_TIMES if breaks is None or not np.size(breaks) else finite_vector(breaks, "breaks")
    given = {"breaks": jumps if len(jumps) else None, "delays": delays, "history": history}
    source = _Source(
        Equations(states, start, callbacks.system, delays=lagged),
        lambda first, last: Schedule(distinct_breaks(jumps, first, last) if len(jumps) else jumps),
        {name: value for name, value in given.items() if value is not None},
        args=extra,
    )
    spec = RunSpec(
        operator,
        t_start=span[0],
        t_end=span[1],
        t_eval=t_eval,
        method=method,
        time_scale=time_scale,
        initial_slope=initial_slope,
        events=events,
        stop=stop,
        options=options,
    )
    with callbacks.catching_errors():
        return _composed(lambda own: (source, own), spec, None, Wishes()).execute_and_warn()


def prepare(model: ModelLike, spec: RunSpec, wishes: Wishes = Wishes()) -> Job:  # noqa: B008
    """The job that `run` would execute."""
    given, model = model, get_model(model)
    end = model.t_end
    if end is None and spec.t_end is None and spec.t_eval is None:
        end = composing.assumed_end(given, model)
    return _composed(partial(_from_model, model, wishes, spec.t_start), spec, end, wishes)


def _from_model(
    model: Model, wishes: Wishes, t_start: float, given: RunSpec
) -> tuple[_Source, RunSpec]:
    """`t_start` is that of the whole run, where `given` is one of its stages."""
    spec = tied(model, given, wishes.counted)
    bound = bind(model, spec.parameters, spec.initial)
    constants, structure = bound.constants, bound.structure
    compiled, delays, settings = compiled_of(bound.model), model_delays(bound), dict[str, object]()
    equations = Equations(
        structure.states,
        bound.y0,
        partial(compiled.system, constants),
        compiled.autonomous,
        compiled.traced,
        partial(compiled.noise, constants) if structure.noise else None,
        partial(compiled.switched, constants) if compiled.has_guards else None,
        partial(compiled.resets, constants) if structure.resets else None,
        delays,
    )
    if given.parameters is not None:  # any formula or table among them is part of the model by now
        following = () if spec is given else structure.orders.values()
        settings["parameters"] = {k: v for k, v in bound.changed.items() if k not in following}
    if spec.initial is not None:
        settings["initial"] = initial_changes(structure, spec.initial)

    def schedule(start: float, end: float) -> Schedule:
        own = model_schedule(bound, start, end)
        return own if delays is None else with_history(own, bound, delays, t_start, (start, end))

    return _Source(equations, schedule, settings, bound), spec


def _composed(
    source_for: Callable[[RunSpec], tuple[_Source, RunSpec]],
    spec: RunSpec,
    own_end: float | None,
    wishes: Wishes,
) -> Job:
    kind: type[Operator] = find_operator(spec.operator)
    if kind.succession is Operator.succession:
        return _job(*source_for(spec), own_end, wishes)
    operator = composing.operator_and_method(spec.operator, spec.method, spec.options)[0]
    start, end, times = composing.span_of(spec, own_end)
    options = {k: v for k, v in spec.options.items() if k not in option_names(kind)}
    jobs: list[Job] = []
    for own, first, last in spans(operator, start, end):
        inside = NO_TIMES if times is None else times[(first <= times) & (times <= last)]
        stage = replace(spec, operator=own, options=options, t_start=first, t_end=last)
        stage = replace(stage, t_eval=inside if len(inside) else None)
        jobs.append(_job(*source_for(stage), None, wishes._replace(dense=True, mesh=None)))
    lead = jobs[0]
    settings = {k: v for k, v in lead.settings.items() if k not in operator_options(lead.operator)}
    settings |= {"operator": operator.name, **operator_options(operator)}
    return lead._replace(
        setup=replace(lead.setup, t_end=end, t_eval=times),
        operator=operator,
        settings=settings | {"t_end": end, "t_eval": times},
        stages=[Stage(job.setup, job.bound) for job in jobs],
    )


def _job(source: _Source, spec: RunSpec, own_end: float | None, wishes: Wishes) -> Job:
    bound, states = source.bound, source.equations.states
    course = course_of(spec, states, own_end, bound.constants if bound else ())
    times = None if course.times is None else course.times.copy()  # the solution's own
    settings, events = {**course.settings, "t_eval": times}, []
    for what, given in (("stop", spec.stop), ("events", spec.events)):
        if given is not None:
            names = bound.structure.names if bound else (*states, TIME)
            events += parse_events(given, names, what, source.args)
            settings[what], wishes = given, wishes._replace(dense=True)
    setup = Setup(
        equations=source.equations,
        t_start=course.start,
        t_end=course.end,
        groups=course.groups,
        operator_name=course.operator.name,
        orders=course.orders,
        t_eval=times,
        slopes=course.slopes,
        schedule=source.schedule(course.start, course.end),
        wishes=wishes,
    )
    return Job(
        setup, course.operator, course.method, bound, {**settings, **source.settings}, events
    )
