"""Operators and methods are dataclasses; their fields are the options that users set."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any, TypeVar

from fracframe.support.errors import InputError, unknown
from fracframe.support.validation import finite

T = TypeVar("T")
REQUIRED = dataclasses.MISSING


@cache
def option_defaults(kind: type) -> dict[str, object]:
    """Each option of a class with its default, which is REQUIRED where it has none."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {
        field.name: field.default if field.default_factory is REQUIRED else field.default_factory()
        for field in fields
        if field.init
    }


@cache
def _from_order(kind: type) -> dict[str, Callable[[float], object]]:
    """The options that a bare `order` can stand for, each with what makes it from that."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {one.name: one.metadata["from_order"] for one in fields if "from_order" in one.metadata}


def option_names(kind: type, given: Collection[str] = ()) -> list[str]:
    """Those that a class takes. `order` may be one only until what it stands for is given."""
    makers = _from_order(kind)
    stands_in = bool(makers) and makers.keys().isdisjoint(given)
    return [*option_defaults(kind), *["order"] * stands_in]


def options_of(instance: object) -> dict[str, Any]:
    kind: type = type(instance)
    return {name: getattr(instance, name) for name in option_defaults(kind)}


def build(kind: type[T], options: Mapping[str, object]) -> T:
    """An instance with these options, none of them unknown or missing."""
    plain: type = kind
    defaults, name = option_defaults(plain), getattr(kind, "name", kind.__name__)
    if "order" in options and "order" not in defaults and "order" in option_names(plain, options):
        options = dict(options)
        order = finite(options.pop("order"), "order")
        options |= {option: make(order) for option, make in _from_order(plain).items()}
    for option in options:
        if option not in defaults:
            raise InputError(f"For {name}: " + unknown("option", option, defaults))
    for option, default in defaults.items():
        if default is REQUIRED and option not in options:
            raise InputError(f"{name} needs the option {option}. Give it a value.")
    return kind(**options)


def summary_line(kind: type) -> str:
    """The first line of a class's docstring."""
    return (kind.__doc__ or "").strip().partition("\n")[0]
