"""The operator or the method that is chosen, with its options."""

from __future__ import annotations

import copy
import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from fracframe.explorer import typed
from fracframe.running import registry
from fracframe.support.errors import InputError, unknown
from fracframe.support.options import REQUIRED, option_defaults


class Option(NamedTuple):
    """`types` are the words of its annotation. `example` is what a required one starts at."""

    name: str
    default: object
    types: frozenset[str]
    choices: tuple[str, ...]
    example: object


class Chosen:
    """One of the registry's operators or methods. Each keeps the options that it was given."""

    def __init__(self, family: str, kind: type, options: Mapping[str, object]) -> None:
        self.family, self.name = family, str(getattr(kind, "name", kind.__name__))
        offers = registry.registry().offers[family].get(self.name, ())
        if not any(offer.item is kind for offer in offers):
            raise InputError(
                f"The explorer chooses each {family} by its name. Call "
                f"fracframe.register({kind.__name__}) first."
            )
        own = {name: value for name, value in options.items() if name in self.options}
        self._given = {self.name: own}

    @property
    def kind(self) -> type:
        found: type = registry.registry().find(self.family, self.name)
        return found

    @property
    def names(self) -> list[str]:
        return registry.registry().names(self.family)

    @property
    def options(self) -> dict[str, Option]:
        """All but the order, which every operator shares."""
        kind = self.kind
        defaults = option_defaults(kind)
        return {
            field.name: Option(
                field.name,
                defaults[field.name],
                frozenset(re.findall(r"\w+", str(field.type))) - {"class", "None"},
                tuple(field.metadata.get("choices", ())),
                field.metadata.get("example"),
            )
            for field in (dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ())
            if field.name in defaults and field.name != "order"
        }

    @property
    def given(self) -> dict[str, object]:
        return self._given.setdefault(self.name, {})

    def values(self) -> dict[str, object]:
        """What a run is given."""
        examples = {
            name: typed.plain_data(one.example, name)
            for name, one in self.options.items()
            if one.default is REQUIRED and one.example is not None
        }
        return examples | {k: v for k, v in self.given.items() if v is not None}

    def choose(self, name: str) -> None:
        registry.registry().find(self.family, name)
        self.name = name

    def set(self, key: str, text: str) -> None:
        """A key such as stages/1/order is one number inside an option. No text is the default."""
        name, *steps = key.split("/")
        if name not in self.options:
            raise InputError(unknown("option", name, self.options))
        if steps:
            whole = copy.deepcopy(self.values().get(name))
            for path, holder, place in numbers_in(whole, name):
                if path == key:
                    holder[place] = typed.number(text, name)
            self.given[name] = whole
        elif not text:
            self.given.pop(name, None)
        elif self.options[name].types == {"str"}:
            self.given[name] = text
        else:
            self.given[name] = typed.option(text, name)


def numbers_in(value: object, path: str) -> Iterator[tuple[str, Any, int | str]]:
    """Each number inside lists and tables: its path, what holds it, and its place there."""
    if isinstance(value, list | dict):
        for place, item in value.items() if isinstance(value, dict) else enumerate(value):
            if type(item) in (int, float):
                yield f"{path}/{place}", value, place
            yield from numbers_in(item, f"{path}/{place}")
