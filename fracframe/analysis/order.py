"""The order that an analysis is asked for, or varies, and a model whose rates hold it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from fracframe.analysis.subject import Initial, Parameters, Subject
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.kernels import HIGHEST_ORDER, PowerKernel
from fracframe.calculus.operator import Operator, by_state, operator_options
from fracframe.formulas.parser import resolve_name
from fracframe.modeling.model import Model, structure_of
from fracframe.running.composing import operator_and_method
from fracframe.running.orders import tied
from fracframe.running.registry import find_operator, get_model, get_operator
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.errors import InputError
from fracframe.support.options import option_defaults
from fracframe.support.validation import interval

ORDER = "order"
Order: TypeAlias = float | Sequence[float] | Mapping[str, float] | None


@dataclass(frozen=True)
class _AnyDerivative(Operator):
    """Stands in where only the order matters."""

    name = "a derivative"
    max_order = HIGHEST_ORDER
    order: float

    def form(self) -> VolterraForm:
        return VolterraForm(PowerKernel(self.order))


def at_order(
    model: ModelLike, order: Order, parameters: Parameters = None, initial: Initial = None
) -> Subject:
    """Without an order, or a model that names one, the parameters stay as they are."""
    found = get_model(model)
    if order is not None:
        get_operator(_AnyDerivative, order=order)  # refuses what is no order
        parameters = tied(
            found, RunSpec.of(_AnyDerivative, order=order, parameters=parameters)
        ).parameters
    return Subject(found, parameters, initial)


def under(model: ModelLike, spec: RunSpec) -> tuple[Subject, Operator]:
    """The model and the operator of a run, with their orders in agreement."""
    found = get_model(model)
    spec = tied(found, spec)
    operator, _ = operator_and_method(spec.operator, spec.method, spec.options, found.parameters)
    return Subject(found, spec.parameters, spec.initial), operator


def untied(model: Model, parameters: Parameters) -> dict[str, object]:
    """The parameters but those that are the order."""
    orders = set(structure_of(model).orders.values())
    given = {} if parameters is None else parameters
    return {name: value for name, value in given.items() if not resolve_name(name, orders)}


def retied(subject: Subject, operator: Operator) -> Subject:
    """The same model under an operator of another order."""
    if not subject.structure.orders:
        return subject
    spec = RunSpec(operator, parameters=untied(subject.model, subject.changed))
    return Subject(subject.model, tied(subject.model, spec).parameters, subject.initial)


def ordered_states(model: Model, parameter: str) -> tuple[str, ...]:
    """The states whose order this is; none for an ordinary parameter."""
    structure = structure_of(model)
    orders, (head, dot, state) = structure.orders, parameter.partition(".")
    if head == ORDER and dot:
        members = structure.members(state)
        ties = {orders[name] for name in members if orders}
        return tuple(s for s in orders if orders[s] in ties) or members
    if tie := resolve_name(parameter, set(orders.values())):
        return tuple(s for s in orders if orders[s] == tie)
    return structure.states if parameter == ORDER and ORDER not in model.parameters else ()


def order_with(model: Model, given: object, states: Sequence[str], value: float) -> object:
    if len(states) == len(model.states):
        return value
    others = {} if given is None else by_state(_by_member(model, given), tuple(model.states))
    return others | dict.fromkeys(states, value)


def _by_member(model: Model, given: object) -> object:
    """An order by state, in which a state's own goes before its family's."""
    if not isinstance(given, Mapping):
        return given
    members = {name: structure_of(model).members(name) for name in given}
    ranked = sorted(given, key=lambda name: -len(members[name]))
    return {state: given[name] for name in ranked for state in members[name]}


def _require_order(operator: OperatorLike) -> None:
    kind: type = find_operator(operator)
    if ORDER not in option_defaults(kind):
        name = find_operator(operator).name
        raise InputError(f"{name} has no order to vary. Name an operator, as caputo.")


def at_the_top(model: Model, spec: RunSpec, parameter: str, span: Sequence[float]) -> RunSpec:
    """The run, with an order that is to be varied at the end of its range, so that it has one."""
    if not (states := ordered_states(model, parameter)):
        return spec
    _require_order(spec.operator)
    own = operator_options(spec.operator) if isinstance(spec.operator, Operator) else {}
    given = {**own, **spec.options}.get(ORDER)
    return spec.varied(order=order_with(model, given, states, interval(span, "span")[1]))
