"""Operators: which derivative is meant."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from fracframe.calculus.form import VolterraForm
from fracframe.calculus.kernels import HIGHEST_ORDER, PowerKernel
from fracframe.support.errors import InputError, blaming, listing, unknown
from fracframe.support.options import build, option_defaults, options_of
from fracframe.support.validation import by_name, finite


class Operator(ABC):
    """A derivative. Subclass it as a frozen dataclass whose fields are its options.

    Set `name`, and state the equivalent integral equation in `form`. A field called `order` is
    checked to lie above 0 and not above `max_order`. `aliases` are what papers call it; a user who
    asks for one of those is pointed to `name`.
    """

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    max_order: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        for option, value in options_of(self).items():
            if isinstance(value, np.generic):  # a formula would spell it "np.float64(...)"
                object.__setattr__(self, option, value.item())
        if hasattr(self, "order"):
            order, open_end = finite(self.order, "order"), self.max_order == HIGHEST_ORDER
            if not 0 < order <= self.max_order or order >= self.max_order == HIGHEST_ORDER:
                limit = f"below {HIGHEST_ORDER:g}" if open_end else f"at most {self.max_order:g}"
                raise InputError(
                    f"The order of {self.name} must be above 0 and {limit}, not {order:g}."
                )
        with blaming(f"The operator {self.name}"):
            if not self.succession() and not isinstance(self.form(), VolterraForm):
                raise TypeError("form must return a VolterraForm")

    @abstractmethod
    def form(self) -> VolterraForm:
        """The integral equation that "this operator applied to y equals f" stands for."""

    def succession(self) -> Sequence[tuple[Operator, float]]:
        """For an operator that is others in turn: each, with the time until which it holds.

        Each stage is a run of its own, from the last one's final state. Most operators have none.
        """
        return ()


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


def orders_of(operator: Operator) -> tuple[float, ...]:
    """Its order, or that of each state. The ordinary derivative has 1, and a mixture none."""
    if isinstance(operator, OrderPerState):
        return tuple(order for member in operator.members for order in orders_of(member))
    if hasattr(operator, "order"):
        return (operator.order,)
    form = operator.form()
    return (1.0,) if form.kernel == PowerKernel(1.0) and not form.instantaneous else ()


def operator_class(operator: Operator) -> type[Operator]:
    return type(operator.members[0] if isinstance(operator, OrderPerState) else operator)


def make_operator(kind: type[Operator], options: Mapping[str, Any]) -> Operator:
    """An operator with these options; `order` may be a sequence, or a mapping by state."""
    order = by_name(options.get("order"))
    if isinstance(order, Mapping):
        states, orders = tuple(order), list(order.values())
    elif order is not None and _is_sequence(order):
        states, orders = None, list(order)
    else:
        return build(kind, options)
    if "order" not in option_defaults(kind):
        raise InputError(f"{kind.name} takes no order for each state. Choose caputo for that.")
    if not orders:
        raise InputError("order is empty. Give one order, or one for each state.")
    orders = [finite(one, "Each order") for one in orders]
    made = {one: build(kind, {**options, "order": one}) for one in orders}
    return OrderPerState(tuple(made[one] for one in orders), states)


def by_state(given: Any, states: Sequence[str]) -> dict[str, Any]:
    """One order, a sequence of them, or a mapping that may name only some states."""
    if isinstance(given, Mapping):
        for name in (name for name in given if name not in states):
            raise InputError("In order: " + unknown("state", name, states))
        return dict(given)
    if not _is_sequence(given):
        return dict.fromkeys(states, given)
    if len(given) != len(states):
        raise InputError(
            f"order has {len(given)} values for {len(states)} states ({listing(states)}). Give "
            "one order, or one for each state."
        )
    return dict(zip(states, given, strict=True))


def _is_sequence(order: object) -> bool:
    return isinstance(order, list | tuple) or (isinstance(order, np.ndarray) and order.ndim > 0)


def forms_by_state(operator: Operator, states: Sequence[str]) -> tuple[VolterraForm, ...]:
    """The form of each state's equation."""
    if not isinstance(operator, OrderPerState):
        return (operator.form(),) * len(states)
    forms = {member: member.form() for member in set(operator.members)}
    given = operator.members
    named = given if operator.states is None else dict(zip(operator.states, given, strict=True))
    members = by_state(named, states)
    if missing := [name for name in states if name not in members]:
        raise InputError(f"order has no value for {listing(missing)}. Name every state.")
    return tuple(forms[members[name]] for name in states)
