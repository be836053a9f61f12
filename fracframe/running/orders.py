"""A run's order for each state, and the model's parameters that are that order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

from fracframe.calculus.operator import Operator, by_state, operator_options, orders_of
from fracframe.formulas.parser import resolve_name
from fracframe.modeling.model import Model, bind, structure_of
from fracframe.modeling.structure import Structure
from fracframe.running import registry
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError, listing
from fracframe.support.options import option_defaults, option_names
from fracframe.support.validation import by_name, finite

REST = "the other states"  # a key of studies in an order by state; its None is the default
_NO_COUNTERS: Mapping[str, Sequence[str]] = MappingProxyType({})


def tied(
    model: Model, spec: RunSpec, counted: Mapping[str, Sequence[str]] = _NO_COUNTERS
) -> RunSpec:
    """The run with the operator's order and the model's in agreement, whichever was given.

    Without either, the model's own values are the order. Of stages, the last one counts. An order
    by state comes back naming every state, the `counted` ones too.
    """
    structure, order = structure_of(model), spec.options.get("order")
    if order is None and isinstance(spec.operator, Operator):
        order = operator_options(spec.operator).get("order")
    if not structure.orders:
        if order is None or isinstance(order, int | float):
            return spec
        return _with_order(spec, _every_order(structure, order, counted), counted)
    kind: type[Operator] = registry.find_operator(spec.operator)
    has_order = "order" in option_defaults(kind) or (
        order is not None and "order" in option_names(kind, spec.options)
    )
    if not has_order:
        options = {k: v for k, v in spec.options.items() if k in option_defaults(kind)}
        operator = registry.get_operator(spec.operator, **options)
        if stages := operator.succession():
            last = tied(model, RunSpec(stages[-1][0], parameters=spec.parameters))
            return replace(spec, parameters=last.parameters)
        if not orders_of(operator):
            return _untied(model, spec, operator.name)
        order = 1.0
    values = _values(structure, order, counted)
    set_too = bind(model, spec.parameters).changed if spec.parameters is not None else {}
    for name, value in values.items():
        if set_too.get(name, value) != value:
            raise InputError(
                f"{name} is the order of the derivative, which is {value:g} in this run under "
                f"{kind.name}, so it cannot be {set_too[name]:g}. "
                + ("Give the order alone." if has_order else "Choose caputo, or leave it out.")
            )
    given = {} if spec.parameters is None else dict(spec.parameters.items())
    parameters = {k: v for k, v in given.items() if resolve_name(k, values) is None} | values
    spec = replace(spec, parameters=parameters)
    if isinstance(order, int | float):
        return spec
    constants = bind(model, parameters).constants
    for name in (name for name in structure.orders.values() if name not in constants):
        raise InputError(f"{name} is the order of the derivative, so it cannot vary in time.")
    whole = {state: constants[name] for state, name in structure.orders.items()}
    if order is None and len(set(whole.values())) == 1:
        return spec.varied(order=whole[structure.states[0]])
    return _with_order(spec, whole, counted)


def _untied(model: Model, spec: RunSpec, operator: str) -> RunSpec:
    changed = bind(model, spec.parameters).changed
    for name in (name for name in structure_of(model).orders.values() if name not in changed):
        raise InputError(
            f"{name} is the model's order, but {operator} has no single order for it to follow. "
            f'Give it a value: parameters={{"{name}": ...}}.'
        )
    return spec


def _named_orders(
    structure: Structure, given: object, counted: Mapping[str, Sequence[str]]
) -> tuple[dict[str, float], float | None]:
    """The orders of the states that are named, and any that is for the rest."""
    own, rest = [state for state in structure.states if state not in counted], None
    if isinstance(given := by_name(given), Mapping):
        rest, named = given.get(REST), dict[object, object]()
        for name in sorted(given.keys() - {REST}, key=lambda name: name in structure.states):
            named |= dict.fromkeys(_members(structure, str(name)), given[name])
        given, own = named, list(structure.states)
    orders = {state: finite(one, "order") for state, one in by_state(given, own).items()}
    return orders, None if rest is None else finite(rest, "order")


def _members(structure: Structure, name: str) -> Sequence[str]:
    try:
        return [name] if name in structure.places else structure.members(name)
    except InputError as error:
        raise InputError(f"In order: {error}") from None


def _every_order(
    structure: Structure, given: object, counted: Mapping[str, Sequence[str]]
) -> dict[str, float]:
    orders, rest = _named_orders(structure, given, counted)
    missing = [state for state in structure.states if state not in orders and state not in counted]
    if missing and rest is None and REST in by_name(given):
        rest = 1.0
    elif missing and rest is None:
        raise InputError(f"order has no value for {listing(missing)}. Name every state.")
    return {state: orders.get(state, rest or 0.0) for state in structure.states}


def _with_order(
    spec: RunSpec, orders: Mapping[str, float], counted: Mapping[str, Sequence[str]]
) -> RunSpec:
    given = spec.options.get("order")
    if not counted and given is not None and not isinstance(by_name(given), Mapping):
        return spec
    whole = dict(orders)
    for counter, states in counted.items():
        if len(theirs := {orders[state] for state in states}) > 1:
            raise InputError(
                f"A flow is accumulated under the order of the state that it enters, but "
                f"{listing(states)} have different orders. Name one flow, such as S -> I."
            )
        whole[counter] = theirs.pop()
    return spec.varied(order=whole)


def _values(
    structure: Structure, given: object, counted: Mapping[str, Sequence[str]]
) -> dict[str, float]:
    """Of the parameters that the run's order settles."""
    names = structure.orders
    if given is None or isinstance(given, int | float):
        return {} if given is None else dict.fromkeys(names.values(), finite(given, "order"))
    orders, rest = _named_orders(structure, given, counted)
    values: dict[str, float] = {}
    for state, value in orders.items():
        if values.setdefault(names[state], value) != value:
            raise InputError(
                f"The states whose order is {names[state]} must have one order, not "
                f"{values[names[state]]:g} and {value:g}. For an order by state, the model needs "
                'a parameter for each: order = { S = "q1", I = "q2" }.'
            )
    return values if rest is None else dict.fromkeys(names.values(), rest) | values
