"""Sweeps and ensembles, as labelled Datasets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fracframe.calculus.operator import Operator
from fracframe.methods.base import Method
from fracframe.methods.fixed import chosen_seed
from fracframe.methods.grid import step_count
from fracframe.modeling.model import Model, structure_of
from fracframe.running import composing, registry
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.studies.batches import Batch, Plan, Results
from fracframe.studies.counters import padded_for_counters
from fracframe.studies.designs import Column, Design, Points, design_of, with_labels, within_limit
from fracframe.studies.execution import Execution
from fracframe.studies.inputs import names_no_input, resolve_inputs
from fracframe.studies.parallel import ExecutorLike, progress_bar, require_sendable
from fracframe.studies.store import Store
from fracframe.studies.summaries import Summaries, Summary, of_the_model, parse_summaries
from fracframe.support.errors import InputError, listing, warn
from fracframe.support.files import PathLike
from fracframe.support.options import option_defaults, option_names
from fracframe.support.validation import Floats, count, finite, positive, require_memory

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_TIMES = 201
_TRIAL_RUNS = 50


def sweep(
    model: ModelLike,
    operator: OperatorLike | Sequence[OperatorLike],
    over: Points,
    *,
    summaries: Summaries | None = None,
    workers: int | None = None,
    executor: ExecutorLike = None,
    store: PathLike | None = None,
    progress: bool | None = None,
    **keywords: object,
) -> xr.Dataset:
    """Run a model over a grid, or over a table of samples.

    Args:
        model: A `Model`, a name from `list_models`, or the path of a TOML or SBML file.
        operator: A name from `list_operators`, or what `get_operator` gives. A list of them is one
            more axis of the grid.
        over: A mapping of names to values is a grid, and a DataFrame or a list of mappings has a
            run in each row. A name is a parameter, a state (for its initial value), an option such
            as `order`, or a part of one, such as `order.S` or `stages[0].until`.
        summaries: The numbers to keep of each run: "peak(I)", "peak_time(I)", "final(R)",
            "final_size", "r0", "stability(disease-free)", "stability(endemic)" or a function of the
            solution. Give one, a list, or a mapping by name. With them, trajectories are kept only
            if there is a `t_eval`.
        workers: The number of threads. By default there is one for each core.
        executor: A `concurrent.futures` executor or a Dask client, to do the work instead.
        store: A folder in which finished work is kept, so that the same call resumes.
        progress: Whether to show a bar. By default a terminal gets one.
        **keywords: Those of `run`, which hold for every run.

    Returns:
        A Dataset with a variable for each state and summary. A run that fails is NaN, and the
        coordinate `failure` has its reason.
    """
    if isinstance(operator, list | tuple):
        if not isinstance(over, Mapping):
            raise InputError("With a table of samples, give the operators as its column operator.")
        over, operator = {"operator": operator, **over}, operator[0] if operator else ""
    assert not isinstance(operator, Sequence) or isinstance(operator, str)
    study = _Study(model, operator, design_of(over), summaries, keywords, store)
    return study.dataset(study.execute(workers, executor, progress), "sweep")


def ensemble(
    model: ModelLike,
    operator: OperatorLike = "classical",
    *,
    step: float,
    paths: int = 100,
    seed: int | None = None,
    summaries: Summaries | None = None,
    workers: int | None = None,
    executor: ExecutorLike = None,
    store: PathLike | None = None,
    progress: bool | None = None,
    **keywords: object,
) -> xr.Dataset:
    """Run many paths of a model with noise, by euler-maruyama.

    Args:
        model: A `Model`, a name from `list_models`, or the path of a TOML or SBML file.
        operator: A name from `list_operators`, or what `get_operator` gives.
        step: The length of a step.
        paths: How many paths to run.
        seed: Path k is `run(..., method="euler-maruyama", seed=seed, path=k)`, on any workers. By
            default a seed is drawn, and kept in the result's attrs.
        summaries: The numbers to keep of each run: "peak(I)", "peak_time(I)", "final(R)",
            "final_size", "r0", "stability(disease-free)", "stability(endemic)" or a function of the
            solution. Give one, a list, or a mapping by name. With them, trajectories are kept only
            if there is a `t_eval`.
        workers: The number of threads. By default there is one for each core.
        executor: A `concurrent.futures` executor or a Dask client, to do the work instead.
        store: A folder in which finished work is kept, so that the same call resumes.
        progress: Whether to show a bar. By default a terminal gets one.
        **keywords: Those of `run`, which hold for every run.

    Returns:
        A Dataset along the dimension `path`. Its coordinate `negative` marks the paths that go
        below 0.
    """
    design = within_limit(Design({}, "path", (count(paths, "paths"),)))
    if "path" in keywords:
        raise InputError("An ensemble numbers its own paths. For one of them, give path to run.")
    keywords = {"method": "euler-maruyama", **keywords, "step": step, "seed": seed}
    study = _Study(model, operator, design, summaries, keywords, store)
    return study.dataset(study.execute(workers, executor, progress), "ensemble")


def _plan(
    model: Model, spec: RunSpec, design: Design, summaries: Summaries | None, store: Store | None
) -> Plan:
    method: type = registry.find_method(spec.method)
    operators = _operators(spec, design)
    kinds = [method, *map(registry.find_operator, operators.values())]
    inputs = resolve_inputs(model, kinds, design.values)
    for name in spec.options.keys() - {name for kind in kinds for name in option_names(kind)}:
        raise InputError(composing.unknown_option(name, kinds[1], method, model.parameters))
    spec = spec.varied(
        operator=next(iter(operators.values())),
        method=spec.method if isinstance(spec.method, Method) else method,
    )
    noisy = {"seed", "path"} <= option_defaults(method).keys()
    if noisy and spec.options.get("seed") is None:
        recorded = store.manifest.seed if store and store.manifest else None
        own = getattr(spec.method, "seed", None) if isinstance(spec.method, Method) else None
        spec = spec.varied(seed=chosen_seed(recorded if own is None else own))
    parsed, counted = parse_summaries([] if summaries is None else summaries, model, spec)
    spec, times = _with_output(padded_for_counters(spec, counted), model, parsed, noisy)
    return Plan(model, counted, operators, spec, inputs, parsed, times, noisy)


def _operators(spec: RunSpec, design: Design) -> dict[object, type[Operator] | Operator]:
    """By the value that stands for each in the design; by None if the operator is not varied."""
    varied = design.values.get("operator", design.values.get("option.operator"))
    given = {None: spec.operator} if varied is None else {one: one for one in varied.tolist()}
    return {
        key: one if isinstance(one, Operator) else registry.find_operator(one)
        for key, one in given.items()
    }


def _with_output(
    spec: RunSpec, model: Model, summaries: Sequence[Summary], noisy: bool
) -> tuple[RunSpec, Floats | None]:
    """The run with no more output than is needed, and the times at which that is kept."""
    times, end = composing.output_times(spec.t_eval), spec.t_end or model.t_end
    if times is None and end is not None and all(one.kind != "function" for one in summaries):
        start, end = finite(spec.t_start, "t_start"), finite(end, "t_end")
        if summaries:
            return spec.varied(t_eval=[start, end]), None
        times = _default_times(start, end, spec.options.get("step") if noisy else None)
        spec = spec.varied(t_eval=times)
    if times is None and not summaries:
        raise InputError(f"{model.name} does not say when to end. Give t_end.")
    return spec, times


class _Study:
    def __init__(
        self,
        model: ModelLike,
        operator: OperatorLike,
        design: Design,
        summaries: Summaries | None,
        keywords: Mapping[str, object],
        folder: PathLike | None,
    ) -> None:
        found, spec = registry.get_model(model), RunSpec.of(operator, **keywords)
        operators = map(registry.find_operator, _operators(spec, design).values())
        kinds: list[type] = [registry.find_method(spec.method), *operators]
        design = with_labels(design, partial(names_no_input, found, kinds))
        self.design, self.given = design, tuple(keywords)
        self.store = None if folder is None else Store(folder)
        self.plan = _plan(found, spec, design, summaries, self.store)
        self.labels = [
            f"initial_{one.name}" if one.section == "initial" else one.label
            for one in self.plan.inputs
        ]
        self._require_distinct_names()
        self._require_sound_inputs()

    def _require_distinct_names(self) -> None:
        plan = self.plan
        names = [*self.labels, *(one.label for one in plan.summaries), "failure", "warning"]
        names += [self.design.dimension or "t"] + ["negative"] * plan.noisy + [*self.design.labels]
        names += [] if plan.times is None else plan.model.states
        if twice := {name for name in names if names.count(name) > 1}:
            raise InputError(
                f"The result would have two things called {listing(twice)}. Rename one."
            )

    def _require_sound_inputs(self) -> None:
        """An error that every run would have is raised now, rather than marked on each."""
        plan, size, errors = self.plan, self.design.size, []
        kept = 0 if plan.times is None else len(plan.times) * len(plan.model.states)
        require_memory(
            8.0 * size * (kept + len(plan.summaries) + 4),
            f"The results of {size:,} runs",
            "Keep summaries alone, or fewer times.",
        )
        for index in np.unique(np.linspace(0, size - 1, _TRIAL_RUNS).astype(int)).tolist():
            spec = Batch(plan, index, 1, self.design.columns(index, index + 1)).spec(0)
            try:
                if plan.solves:
                    plan.job(spec).check()
                for summary in plan.summaries if not plan.solves else ():
                    for reason in filter(None, of_the_model(summary, plan.model, [spec])[1]):
                        raise InputError(reason)
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def execute(
        self, workers: int | None, executor: ExecutorLike, progress: bool | None
    ) -> Results:
        require_sendable(self.plan, executor)
        store = self.store and self.store.claimed(self.plan, self.design, self.given)
        with progress_bar(self.design.size, progress) as advance:
            return Execution(self.plan, self.design, store, advance).results(workers, executor)

    def dataset(self, results: Results, kind: str) -> xr.Dataset:
        import xarray as xr

        from fracframe.studies.netcdf import writable

        plan, design = self.plan, self.design
        dims = [design.dimension] if design.dimension else self.labels
        coords: dict[str, object] = (
            {design.dimension: np.arange(design.size)} if design.dimension else {}
        )
        for label, values in zip(self.labels, design.values.values(), strict=True):
            shown = values if values.dtype != object else [_shown(value) for value in values]
            coords[label] = (design.dimension or label, shown)
        coords |= {name: (dims, texts) for name, texts in design.labels.items()}
        variables: dict[str, object] = {}
        if plan.times is not None:
            coords["t"] = plan.times
            for name, rows in zip(plan.model.states, results.trajectories, strict=True):
                variables[name] = ([*dims, "t"], rows.reshape(*design.shape, -1))
        for summary, column in zip(plan.summaries, results.summaries.T, strict=True):
            variables[summary.label] = (dims, column.reshape(design.shape), summary.attributes)
        # As coordinates, these stay out of the way of arithmetic on the whole Dataset.
        marks: dict[str, Column] = {"failure": results.failure, "warning": results.warning}
        attrs = {
            "kind": kind,
            "model": plan.model.name,
            "failed": int(np.count_nonzero(results.failure)),
        }
        attrs["time_unit"] = structure_of(plan.model).data.get("time_unit", "")
        if design.labels:
            attrs["labels"] = "\n".join(design.labels)
        if None in plan.operators:
            attrs["operator"] = plan.operators[None].name
        if plan.noisy:
            marks["negative"] = results.negative
            attrs |= {
                "seed": plan.spec.options["seed"],
                "negative_paths": int(results.negative.sum()),
            }
        coords |= {name: (dims, mark.reshape(design.shape)) for name, mark in marks.items()}
        for name, verb in (("failure", "failed and are NaN"), ("warning", "have a warning")):
            if len(marked := np.flatnonzero(marks[name])):
                warn(
                    f"{len(marked):,} of {design.size:,} runs {verb}; a sweep's coordinate "
                    f"{name!r} has each reason. The first: {marks[name][marked[0]]}"
                )
        return writable(xr.Dataset(variables, coords, attrs))


def _default_times(start: float, end: float, step: object) -> Floats:
    """Even times or, for noisy paths, the steps nearest to them."""
    if step is None or not end > start:
        return np.linspace(start, end, _DEFAULT_TIMES)
    steps = step_count(end - start, positive(step, "step"))
    nodes = np.unique(np.rint(np.linspace(0, steps, _DEFAULT_TIMES)))
    return np.asarray(np.append(start + nodes[:-1] * (end - start) / steps, end))


def _shown(value: object) -> str:
    return str(getattr(value, "name", value) if isinstance(value, type) else value)
