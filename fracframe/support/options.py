"""Operators and methods are dataclasses; their fields are the options that users set."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

from fracframe.support.errors import InputError, unknown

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


def options_of(instance: object) -> dict[str, Any]:
    kind: type = type(instance)
    return {name: getattr(instance, name) for name in option_defaults(kind)}


def build(kind: type[T], options: Mapping[str, object]) -> T:
    """An instance with these options, none of them unknown or missing."""
    plain: type = kind
    defaults, name = option_defaults(plain), getattr(kind, "name", kind.__name__)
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
