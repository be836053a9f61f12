"""A model's parameters that are the derivative's order, kept equal to the operator's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from fracframe.calculus.kernels import PowerKernel
from fracframe.calculus.operator import Operator, by_state, operator_options
from fracframe.formulas.parser import resolve_name
from fracframe.modeling.model import Model, bind, structure_of
from fracframe.running import registry
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError
from fracframe.support.options import option_defaults
from fracframe.support.validation import by_name, finite


def tied(model: Model, spec: RunSpec) -> RunSpec:
    """The run with the operator's order and the model's in agreement, whichever was given.

    Without either, the model's own values are the order.
    """
    structure = structure_of(model)
    if not structure.orders:
        return spec
    bound = bind(model, spec.parameters)
    kind: type = registry.find_operator(spec.operator)
    options = operator_options(spec.operator) if isinstance(spec.operator, Operator) else {}
    options |= {k: v for k, v in spec.options.items() if k in option_defaults(kind)}
    names = dict.fromkeys(structure.orders.values())
    if "order" not in option_defaults(kind):
        if not _is_ordinary(registry.get_operator(kind, **options)):
            for name in (name for name in names if name not in bound.changed):
                raise InputError(
                    f"{name} is the model's order, but {kind.name} has no single order "  # type: ignore[attr-defined]
                    f'for it to follow. Give it a value: parameters={{"{name}": ...}}.'
                )
            return spec
        options["order"] = 1.0
    values = _values(structure.orders, by_name(options.get("order")))
    for name, value in values.items():
        if bound.changed.get(name, value) != value:
            raise InputError(
                f"{name} is the order of the derivative, which is {value:g} in this run, so it "
                f"cannot be {bound.changed[name]:g}. Give the order alone."
            )
    given = {} if spec.parameters is None else dict(spec.parameters.items())
    parameters = {k: v for k, v in given.items() if resolve_name(k, values) is None} | values
    spec = replace(spec, parameters=parameters)
    if "order" not in option_defaults(kind) or len(values) == len(names):
        return _with_whole_order(spec, structure.orders, values)
    constants = bind(model, parameters).constants
    values = {name: constants[name] for name in names}
    return _with_whole_order(spec.varied(order={}), structure.orders, values)


def _is_ordinary(operator: Operator) -> bool:
    form = operator.form()
    return form.kernel == PowerKernel(1.0) and not form.instantaneous


def _values(orders: Mapping[str, str], given: object) -> dict[str, float]:
    """Of the parameters that the run's order settles."""
    if given is None:
        return {}
    values: dict[str, float] = {}
    for state, order in by_state(given, tuple(orders)).items():
        value = finite(order, "order")
        if values.setdefault(orders[state], value) != value:
            raise InputError(
                f"The states whose order is {orders[state]} must have one order, not "
                f"{values[orders[state]]:g} and {value:g}. For an order by state, the model needs "
                'a parameter for each: order = { S = "q1", I = "q2" }.'
            )
    return values


def _with_whole_order(
    spec: RunSpec, orders: Mapping[str, str], values: Mapping[str, float]
) -> RunSpec:
    """An order by state, which may have named only some, as one number or for every state."""
    if not isinstance(by_name(spec.options.get("order")), Mapping):
        return spec
    distinct = set(values.values())
    whole = {state: values[name] for state, name in orders.items()}
    return spec.varied(order=whole if len(distinct) > 1 else distinct.pop())
