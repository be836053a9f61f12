"""Turn the arguments of a run into a problem and a method, or say what is wrong with them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from fracframe.calculus.groups import Group
from fracframe.calculus.operator import Operator
from fracframe.methods.base import Method
from fracframe.modeling.model import Model
from fracframe.running import registry
from fracframe.running.spec import RUN_KEYWORDS, MethodLike, ModelLike, OperatorLike, RunSpec
from fracframe.support.errors import (
    FracframeError,
    InputError,
    blaming,
    listing,
    shorten,
    unknown,
    warn,
)
from fracframe.support.options import build, option_defaults, option_names, options_of
from fracframe.support.validation import Floats, by_name, finite, finite_vector

_SBML_END = 100.0


def operator_and_method(
    operator: OperatorLike,
    method: MethodLike,
    options: Mapping[str, object],
    model_names: Collection[str] = (),
) -> tuple[Operator, Method]:
    """Both, each with the options that are its own."""
    operator_kind: type = registry.find_operator(operator)
    method_kind: type = registry.find_method(method)
    of_operator, of_method = option_names(operator_kind, options), option_defaults(method_kind)
    for name in options:
        if name in of_operator and name in of_method:
            raise InputError(
                f"Both the operator and the method have an option {name}. Pass them as objects."
            )
        if name not in of_operator and name not in of_method:
            raise InputError(unknown_option(name, operator_kind, method_kind, model_names))
    for_method = {name: value for name, value in options.items() if name in of_method}
    if isinstance(method, Method):
        for_method = options_of(method) | for_method
    for_operator = {name: value for name, value in options.items() if name in of_operator}
    return registry.get_operator(operator, **for_operator), build(method_kind, for_method)


def unknown_option(name: str, operator: Any, method: Any, model_names: Collection[str]) -> str:
    if name in model_names:
        return f'{name} is no option but a name in the model. Use parameters={{"{name}": ...}}.'
    for kind, used in (("method", method), ("operator", operator)):
        owners = [
            other
            for other, offers in sorted(registry.registry().offers[kind].items())
            if name in option_defaults(offers[0].item)
        ]
        if owners:
            return (
                f"The {kind} {used.name} has no option {name}. Leave it out, or choose one of "
                f"the {kind}s that have it: {listing(owners)}."
            )
    known = [*option_defaults(operator), *option_defaults(method), *RUN_KEYWORDS]
    return unknown("option", name, known)


def require_fit(method: Method, groups: Sequence[Group], operator: Operator) -> None:
    def fits(kind: Any) -> bool:
        with blaming(f"The method {kind.name}"):
            return all(kind.accepts(group.form) for group in groups)

    if not fits(method):
        fitting = []
        for name, offers in sorted(registry.registry().offers["method"].items()):
            with suppress(FracframeError):
                fitting += [name] * fits(offers[0].item)
        raise InputError(
            f"The method {method.name} does not fit this {operator.name} operator. "
            f"These do: {listing(fitting)}."
        )


def assumed_end(given: ModelLike, model: Model) -> float:
    """For a model that does not say when to end. Only SBML has no way to."""
    if not registry.is_sbml(given):
        raise InputError(f"{model.name} does not say when to end. Give t_end.")
    warn(f"SBML does not say when to end, so this run ends at t = {_SBML_END:g}. Give t_end.")
    return _SBML_END


def output_times(t_eval: object) -> Floats | None:
    if t_eval is None:
        return None
    times = finite_vector(t_eval, "t_eval")
    if (times[1:] < times[:-1]).any():
        raise InputError("t_eval must be in increasing order. Sort it.")
    return times


def span_of(spec: RunSpec, own_end: float | None) -> tuple[float, float, Floats | None]:
    """The start, the end and the output times. Without t_end, the run covers the model's own."""
    times, end = output_times(spec.t_eval), spec.t_end
    if end is None:
        end = max(one for one in (own_end, None if times is None else times[-1]) if one is not None)
    start, end = finite(spec.t_start, "t_start"), finite(end, "t_end")
    _require_span(start, end, times)
    return start, end, times


def _require_span(start: float, end: float, times: Floats | None) -> None:
    if not end > start:
        raise InputError(
            f"The run must end after it starts, but t_end is {end:g} and t_start {start:g}."
        )
    if not max(1e-12 * abs(start), 1e-30) < end - start < 1e30:
        raise InputError(
            f"A run of {end - start:g} from {start:g} cannot be resolved. Rescale time."
        )
    if times is not None:
        slack = 1e-12 * (end - start)  # as np.arange leaves it
        if times[0] < start - slack or times[-1] > end + slack:
            raise InputError(
                f"t_eval runs from {times[0]:g} to {times[-1]:g}, outside the run from {start:g} "
                f"to {end:g}. Change one of them."
            )


def initial_slopes(given: Any, groups: Sequence[Group], states: Sequence[str]) -> Floats | None:
    """The slope of each state whose order is above 1, and 0 for the rest."""
    needed = [
        index
        for group in groups
        if group.form.kernel.order > 1
        for index in range(group.first, group.first + group.size)
    ]
    if given is None and not needed:
        return None
    given = {} if given is None else by_name(given)
    if not isinstance(given, Mapping):
        values = np.array(given, dtype=object)
        values = values if values.ndim else np.full(len(states), values)
        if values.shape != (len(states),):
            raise InputError(
                f"initial_slope must have a value for each of the {len(states)} states, or be a "
                f"mapping by name, not {shorten(given)}."
            )
        given = dict(zip(states, values, strict=True))
    for name in given:
        if name not in states:
            raise InputError("In initial_slope: " + unknown("state", name, states))
    if not needed:
        return None
    if missing := [states[index] for index in needed if states[index] not in given]:
        raise InputError(
            "With an order above 1, y0 alone does not fix the solution: its slope at the start is "
            f"needed too. Give initial_slope for {listing(missing)}; 0 means a start at rest."
        )
    slopes = np.zeros(len(states))
    slopes[needed] = [finite(given[states[i]], f"The initial_slope of {states[i]}") for i in needed]
    return slopes
