"""Operators: which derivative is meant."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from fracframe.calculus.form import VolterraForm
from fracframe.support.errors import InputError, blaming, listing, unknown
from fracframe.support.options import build, options_of
from fracframe.support.validation import by_name, finite


class Operator(ABC):
    """A derivative. Subclass it as a frozen dataclass whose fields are its options.

    Set `name`, and state the equivalent integral equation in `form`. A field called `order` is
    checked to lie above 0 and not above `max_order`.
    """

    name: ClassVar[str]
    max_order: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        for option, value in options_of(self).items():
            if isinstance(value, np.generic):  # a formula would spell it "np.float64(...)"
                object.__setattr__(self, option, value.item())
        if hasattr(self, "order") and not 0 < finite(self.order, "order") <= self.max_order:
            raise InputError(
                f"The order of {self.name} must be above 0 and at most {self.max_order:g}, "
                f"not {self.order:g}."
            )
        with blaming(f"The operator {self.name}"):
            if not isinstance(self.form(), VolterraForm):
                raise TypeError("form must return a VolterraForm")

    @abstractmethod
    def form(self) -> VolterraForm:
        """The integral equation that "this operator applied to y equals f" stands for."""


@dataclasses.dataclass(frozen=True)
class OrderPerState(Operator):
    """One kind of operator, at an order of its own for each state."""

    members: tuple[Operator, ...]
    states: tuple[str, ...] | None  # None: in the order of the model's states

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.members[0].name)

    def form(self) -> VolterraForm:
        raise InputError("This needs a single order, not an order for each state.")


def operator_options(operator: Operator) -> dict[str, Any]:
    """The options from which `make_operator` makes this operator again."""
    if not isinstance(operator, OrderPerState):
        return options_of(operator)
    orders = [options_of(member)["order"] for member in operator.members]
    order = orders if operator.states is None else dict(zip(operator.states, orders, strict=True))
    return {**options_of(operator.members[0]), "order": order}


def operator_class(operator: Operator) -> type[Operator]:
    return type(operator.members[0] if isinstance(operator, OrderPerState) else operator)


def make_operator(kind: type[Operator], options: Mapping[str, Any]) -> Operator:
    """An operator with these options; `order` may be a sequence, or a mapping by state."""
    order = by_name(options.get("order"))
    if isinstance(order, Mapping):
        states, orders = tuple(order), list(order.values())
    elif isinstance(order, list | tuple) or (isinstance(order, np.ndarray) and order.ndim):
        states, orders = None, list(order)
    else:
        return build(kind, options)
    if not orders:
        raise InputError("order is empty. Give one order, or one for each state.")
    orders = [finite(one, "Each order") for one in orders]
    made = {one: build(kind, {**options, "order": one}) for one in orders}
    return OrderPerState(tuple(made[one] for one in orders), states)


def forms_by_state(operator: Operator, states: Sequence[str]) -> tuple[VolterraForm, ...]:
    """The form of each state's equation."""
    if not isinstance(operator, OrderPerState):
        return (operator.form(),) * len(states)
    forms = {member: member.form() for member in set(operator.members)}
    if operator.states is None:
        if len(operator.members) != len(states):
            raise InputError(
                f"order has {len(operator.members)} values for {len(states)} states "
                f"({listing(states)}). Give one order, or one for each state."
            )
        return tuple(forms[member] for member in operator.members)
    members = dict(zip(operator.states, operator.members, strict=True))
    for name in members:
        if name not in states:
            raise InputError("In order: " + unknown("state", name, states))
    if missing := [name for name in states if name not in members]:
        raise InputError(f"order has no value for {listing(missing)}. Name every state.")
    return tuple(forms[members[name]] for name in states)
