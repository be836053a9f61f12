"""Repeat the experiments that a model describes, beside their converged solutions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np

from fracframe.modeling.model import Model, structure_of
from fracframe.running import registry
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError, SolverError, unknown
from fracframe.support.options import option_defaults

_CONVERGED_RTOL = 1e-10
_LAYER = 0.01  # of the run: the start, where a scheme's first steps cannot be right


class Experiment(TypedDict):
    """An entry of a model's [[experiments]]."""

    name: str
    description: str
    operator: str
    settings: dict[str, object]
    runs: list[dict[str, object]]
    states: list[str]


class Comparison(NamedTuple):
    """One run by the paper's scheme, and by radau. A solution that ended early is partial."""

    label: str
    published: Solution
    converged: Solution
    failure: str
    converged_failure: str

    @property
    def noisy(self) -> bool:
        return "seed" in self.published.settings

    def error(self) -> tuple[float, str]:
        """The largest error after the start, as a share of its state's peak, and that state."""
        dense = trajectory_of(self.converged).dense
        start, end = dense.start, dense.end
        t = self.published.t
        late = (t >= start + _LAYER * (end - start)) & (t <= end)
        exact = self.converged(t[late])
        peaks = np.abs(self.converged.y).max(axis=1) + 1e-300
        errors = np.abs(self.published.y[:, late] - exact).max(axis=1, initial=0) / peaks
        return float(errors.max()), self.published.states[errors.argmax()]


def experiments(model: Model, name: str | None) -> list[Experiment]:
    described = structure_of(model).data.get("experiments", [])
    if not described:
        others = [
            other
            for other, offers in sorted(registry.registry().offers["model"].items())
            if structure_of(offers[0].item).data.get("experiments")
        ]
        raise InputError(
            f"{model.name} describes no experiment. Add [[experiments]] to its file, or choose "
            f"from: {', '.join(others)}."
        )
    chosen = [one for one in described if name in (None, one["name"])]
    if not chosen:
        raise InputError(unknown("experiment", name, [one["name"] for one in described]))
    return chosen


def compare(model: Model, experiment: Experiment) -> list[Comparison]:
    comparisons = []
    for changes in experiment["runs"]:
        spec = RunSpec.of(experiment["operator"], **experiment["settings"] | changes)
        if "model" in spec.options:
            raise InputError("An experiment runs its own model. Leave out the setting model.")
        method: type = registry.find_method(spec.method)
        shared = {k: v for k, v in spec.options.items() if k not in option_defaults(method)}
        exact = replace(spec, method="radau", options=shared | {"rtol": _CONVERGED_RTOL})
        (published, failure), (converged, ended) = _attempt(model, spec), _attempt(model, exact)
        comparisons.append(Comparison(_label(changes), published, converged, failure, ended))
    return comparisons


def _attempt(model: Model, spec: RunSpec) -> tuple[Solution, str]:
    try:
        return prepare(model, spec).execute(), ""
    except SolverError as error:
        assert error.partial is not None
        return error.partial, str(error)


def _label(changes: Mapping[str, object]) -> str:
    return ", ".join(
        _label(value) if isinstance(value, Mapping) else f"{name} = {value}".removesuffix(".0")
        for name, value in changes.items()
    )
