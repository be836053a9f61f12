"""Sweeps and ensembles, as labelled Datasets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any

import numpy as np

from fracframe.calculus.operator import Operator
from fracframe.methods.base import Method
from fracframe.methods.fixed import chosen_seed
from fracframe.methods.grid import step_count
from fracframe.modeling.model import structure_of
from fracframe.running import composing, registry
from fracframe.running.spec import RUN_KEYWORDS, ModelLike, OperatorLike
from fracframe.studies import batches
from fracframe.studies.batches import Batch, Plan, Results
from fracframe.studies.counters import padded_for_counters
from fracframe.studies.designs import Design, design_of, within_limit
from fracframe.studies.inputs import resolve_inputs
from fracframe.studies.parallel import completed, progress_bar, require_sendable
from fracframe.studies.store import Store
from fracframe.studies.summaries import Summaries, parse_summaries, r0_of
from fracframe.support.errors import InputError, listing, warn
from fracframe.support.files import PathLike
from fracframe.support.options import option_defaults
from fracframe.support.validation import Floats, count, finite, positive, require_memory

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_TIMES = 201
_TRIAL_RUNS = 50


def sweep(
    model: ModelLike,
    operator: OperatorLike | Sequence[OperatorLike],
    over: Any,
    *,
    summaries: Summaries | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: PathLike | None = None,
    progress: bool | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Run a model over a grid (a mapping of names to values) or a table of samples.

    Names are parameters, states (for their initial values) and options; a list of operators is
    one more axis. With `summaries`, trajectories are kept only if there is a `t_eval`. A `store`
    is a folder in which the work survives and resumes. Other keywords are those of `run`.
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
    executor: Any = None,
    store: PathLike | None = None,
    progress: bool | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Many paths of a model with noise, by euler-maruyama. The rest is as for `sweep`.

    Path k is `run(..., method="euler-maruyama", seed=seed, path=k)`, on any workers.
    """
    design = within_limit(Design({}, "path", (count(paths, "paths"),)))
    if "path" in keywords:
        raise InputError("An ensemble numbers its own paths. For one of them, give path to run.")
    keywords = {"method": "euler-maruyama", **keywords, "step": step, "seed": seed}
    study = _Study(model, operator, design, summaries, keywords, store)
    return study.dataset(study.execute(workers, executor, progress), "ensemble")


class _Study:
    def __init__(
        self,
        model_like: ModelLike,
        operator: OperatorLike,
        design: Design,
        summaries: Summaries | None,
        keywords: dict[str, Any],
        folder: PathLike | None,
    ) -> None:
        model, self.design = registry.get_model(model_like), design
        self.store = None if folder is None else Store(folder)
        method = keywords.get("method", "radau")
        method_kind: type = registry.find_method(method)
        keywords["method"] = method if isinstance(method, Method) else method_kind
        operators = {
            key: one if isinstance(one, Operator) else registry.find_operator(one)
            for key, one in (
                ((one, one) for one in design.values["operator"])
                if "operator" in design.values
                else [(None, operator)]
            )
        }
        kinds = [method_kind, *map(registry.find_operator, operators.values())]
        inputs = resolve_inputs(model, kinds, design.values)
        known = [*RUN_KEYWORDS, *(k for kind in kinds for k in option_defaults(kind))]
        for name in keywords.keys() - known:
            raise InputError(composing.unknown_option(name, kinds[1], kinds[0], model.parameters))
        noisy = {"seed", "path"} <= option_defaults(method_kind).keys()
        if noisy and keywords.get("seed") is None:
            recorded = self.store.manifest.get("seed") if self.store else None
            keywords["seed"] = chosen_seed(getattr(method, "seed", recorded))
        wanted = [] if summaries is None else summaries
        parsed, counted, repeated = parse_summaries(wanted, model, keywords)
        keywords = padded_for_counters(keywords, model, counted)
        times = composing.output_times(keywords.get("t_eval"))
        end = keywords.get("t_end", None) or model.t_end
        reads_output = any(summary.kind == "function" for summary in parsed)
        if times is None and end is not None and not reads_output:
            start = finite(keywords.get("t_start", 0.0), "t_start")
            step = keywords.get("step") if noisy else None
            end = finite(end, "t_end")
            keywords["t_eval"] = [start, end] if parsed else _default_times(start, end, step)
            times = None if parsed else keywords["t_eval"]
        if times is None and not parsed:
            raise InputError(f"{model.name} does not say when to end. Give t_end.")
        self.plan = Plan(
            model, counted, operators, keywords, inputs, parsed, times, noisy, repeated
        )
        self.labels = [f"initial_{i.name}" if i.section == "initial" else i.label for i in inputs]
        self._require_distinct_names()
        self._require_sound_inputs()

    def _require_distinct_names(self) -> None:
        plan = self.plan
        names = [*self.labels, *(one.label for one in plan.summaries), "failure", "warning"]
        names += [self.design.dimension or "t"] + ["negative"] * plan.noisy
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
            keywords = plan.keywords_of(index, self.design.rows(index, index + 1)[0])
            try:
                if not plan.solves:
                    r0_of(plan.model, keywords)
                else:
                    job = plan.job(keywords)
                    job.check()
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def execute(self, workers: int | None, executor: Any, progress: bool | None) -> Results:
        plan, design, store = self.plan, self.design, self.store
        require_sendable(plan, executor)
        if store:
            shared = {"model": plan.model, "operator": list(plan.operators.values())}
            varied = {
                "values": list(design.values.items()),
                "size": [design.dimension, design.shape],
            }
            inputs = {**plan.keywords, **shared, **varied, "summaries": plan.summaries}
            store.claim(inputs | {"trajectories": plan.times}, plan.keywords.get("seed"))
        results, starts = (
            batches.blank_results(plan, design.size),
            batches.batch_starts(design.size),
        )
        with progress_bar(design.size, progress) as advance:

            def keep(first: int, part: Results) -> None:
                runs = slice(first, first + len(part.failure))
                for whole, piece in zip(results, part, strict=True):
                    whole[(slice(None), runs) if whole.ndim == 3 else runs] = piece
                advance(len(part.failure))

            def unfinished() -> Iterator[Batch]:
                for first in starts:
                    if store and (part := store.load(first)):
                        keep(first, part)
                    else:
                        yield Batch(plan, first, design.rows(first, first + starts.step))

            def solve(tasks: Iterable[Batch]) -> Iterator[tuple[Batch, str]]:
                """Keep each batch that finishes, and yield each that is lost, with the reason."""
                for batch, future in completed(batches.solve_batch, tasks, workers, executor):
                    try:
                        part = future.result()
                    except (Exception, CancelledError) as error:
                        yield batch, f"The worker was lost: {batches.reason(error)}"
                        continue
                    if store:
                        store.save(batch.first, part)
                    keep(batch.first, part)

            # What is lost twice is marked but not stored, so a resume tries again.
            for batch, reason in solve([batch for batch, _ in solve(unfinished())]):
                keep(batch.first, batches.blank_results(plan, len(batch.rows), reason))
        return results

    def dataset(self, results: Results, kind: str) -> xr.Dataset:
        import xarray as xr

        plan, design = self.plan, self.design
        dims = [design.dimension] if design.dimension else self.labels
        coords: dict[str, Any] = (
            {design.dimension: np.arange(design.size)} if design.dimension else {}
        )
        for label, values in zip(self.labels, design.values.values(), strict=True):
            shown = values if values.dtype != object else [_shown(value) for value in values]
            coords[label] = (design.dimension or label, shown)
        variables: dict[str, Any] = {}
        if plan.times is not None:
            coords["t"] = plan.times
            for name, rows in zip(plan.model.states, results.trajectories, strict=True):
                variables[name] = ([*dims, "t"], rows.reshape(*design.shape, -1))
        for summary, column in zip(plan.summaries, results.summaries.T, strict=True):
            variables[summary.label] = (dims, column.reshape(design.shape))
        # As coordinates, these stay out of the way of arithmetic on the whole Dataset.
        marks = {"failure": results.failure, "warning": results.warning}
        attrs = {
            "kind": kind,
            "model": plan.model.name,
            "failed": int(np.count_nonzero(results.failure)),
        }
        attrs["time_unit"] = structure_of(plan.model).data.get("time_unit", "")
        if None in plan.operators:
            attrs["operator"] = plan.operators[None].name
        if plan.noisy:
            marks["negative"] = results.negative
            attrs |= {"seed": plan.keywords["seed"], "negative_paths": int(marks["negative"].sum())}
        coords |= {name: (dims, mark.reshape(design.shape)) for name, mark in marks.items()}
        for name, verb in (("failure", "failed and are NaN"), ("warning", "have a warning")):
            if len(marked := np.flatnonzero(marks[name])):
                warn(
                    f"{len(marked):,} of {design.size:,} runs {verb}; a sweep's coordinate "
                    f"{name!r} has each reason. The first: {marks[name][marked[0]]}"
                )
        return xr.Dataset(variables, coords, attrs)


def _default_times(start: float, end: float, step: float | None) -> Floats:
    """Even times or, for noisy paths, the steps nearest to them."""
    if step is None or not end > start:
        return np.linspace(start, end, _DEFAULT_TIMES)
    steps = step_count(end - start, positive(step, "step"))
    nodes = np.unique(np.rint(np.linspace(0, steps, _DEFAULT_TIMES)))
    return np.asarray(np.append(start + nodes[:-1] * (end - start) / steps, end))


def _shown(value: Any) -> str:
    return str(getattr(value, "name", value) if isinstance(value, type) else value)
