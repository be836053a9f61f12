"""A model whose rates hold the derivative's order, at the order that an analysis is asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from fracframe.analysis.subject import Initial, Parameters, Subject
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.kernels import HIGHEST_ORDER, PowerKernel
from fracframe.calculus.operator import Operator
from fracframe.formulas.parser import resolve_name
from fracframe.modeling.model import Model, structure_of
from fracframe.running.composing import operator_and_method
from fracframe.running.orders import tied
from fracframe.running.registry import get_model, get_operator
from fracframe.running.spec import ModelLike, RunSpec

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
