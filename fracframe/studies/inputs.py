"""What a name that a study varies stands for: a parameter, an initial value or an option."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields, replace
from difflib import get_close_matches
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fracframe.calculus.operator import Operator, operator_options
from fracframe.formulas.parser import resolve_name
from fracframe.modeling.model import Model, structure_of
from fracframe.running.orders import REST
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.options import option_defaults, option_names
from fracframe.support.validation import by_name

_RUN_OPTIONS = ("operator", "time_scale")
_ENTRY = re.compile(r"(?P<option>\w+)\[(?P<index>\d{1,4})\](?:\.(?P<key>\w+))?")
_SECTIONS = {
    "states": "initial",
    "state": "initial",
    "parameter": "parameters",
    "options": "option",
}
_ALIKE = 0.8  # difflib's ratio, which one wrong letter in five keeps


class Input(NamedTuple):
    """`label` names it in results; `section` is "parameters", "initial" or "option"."""

    label: str
    section: str
    name: str

    @property
    def option(self) -> str:
        """The option that it is, or is a part of."""
        return _option_in(self.name) if self.section == "option" else ""

    @property
    def is_a_part(self) -> bool:
        return self.section == "option" and self.option != self.name

    @property
    def is_an_order(self) -> bool:
        return self.option == "order" or (self.is_a_part and self.name.endswith(".order"))


def _option_in(name: str) -> str:
    return name.partition(".")[0].partition("[")[0]


def resolve_inputs(model: Model, kinds: Iterable[type], keys: Collection[str]) -> list[Input]:
    """`kinds` are the operator and method classes, whose options may vary too."""
    known = _known_names(model, kinds)
    if "order" in known["option"]:
        tied = structure_of(model).orders.values()
        own = ["option.order" if key == "order" and key in tied else key for key in map(str, keys)]
        inputs = [_as_order(model, _resolved(key, known)) for key in own]
        inputs = [one._replace(label=str(key)) for one, key in zip(inputs, keys, strict=True)]
    else:
        inputs = [_resolved(str(key), known) for key in keys]
    if len({one[1:] for one in inputs}) < len(inputs):
        raise InputError("One quantity is varied under two names. Keep one.")
    return inputs


def names_no_input(model: Model, kinds: Iterable[type], key: str) -> bool:
    """Whether a name is unlike all that a run takes, so that it is no slip for one of them."""
    known = _known_names(model, kinds)
    names = [*chain(*known.values()), *(one.name for one in fields(RunSpec)), "model"]
    if "." in key or resolve_name(key.removeprefix("initial_"), names):
        return False
    return not get_close_matches(key.casefold(), [n.casefold() for n in names], 1, _ALIKE)


def _known_names(model: Model, kinds: Iterable[type]) -> dict[str, list[str]]:
    options = [*_RUN_OPTIONS, *(name for kind in kinds for name in option_names(kind))]
    structure = structure_of(model)
    families = structure.families.values()
    return {
        "parameters": [
            *structure.parameters,
            *(f.name for f in families if f.section == "parameters"),
        ],
        "initial": [*structure.states, *(f.key for f in families if f.section == "states")],
        "option": options,
    }


def _resolved(key: str, known: Mapping[str, list[str]]) -> Input:
    section, dot, name = key.partition(".")
    section = _SECTIONS.get(section, section)
    sections, name = ([section], name) if dot and section in known else (list(known), key)
    matches = [(s, found) for s in sections if (found := resolve_name(name, known[s]))]
    if not matches and key.removeprefix("initial_") in known["initial"]:
        return Input(key, "initial", key.removeprefix("initial_"))
    if not matches and "option" in sections and (part := _part_of_option(name, known)):
        return Input(key, "option", part)
    if not matches:
        every = [name for names in known.values() for name in names]
        raise InputError(unknown("parameter, state or option", key, every))
    if len(matches) > 1:
        raise InputError(
            f"{key} is in the model and an option too. Use {matches[0][0]}.{key} or option.{key}."
        )
    return Input(key, *matches[0])


def _part_of_option(name: str, known: Mapping[str, list[str]]) -> str | None:
    """One state's order, as order.S, or an entry of a list, as orders[0] and stages[1].until."""
    option, _, state = name.partition(".")
    if option == "order" and option in known["option"] and state:
        families = [key.partition("[")[0] for key in known["initial"]]
        if (found := resolve_name(state, [*dict.fromkeys([*known["initial"], *families])])) is None:
            raise InputError(f"In {name}: " + unknown("state", state, known["initial"]))
        return f"order.{found}"
    match = _ENTRY.fullmatch(name)
    return name if match and match["option"] in known["option"] else None


def _as_order(model: Model, one: Input) -> Input:
    """A parameter that is the order is varied as the order, under whatever operator."""
    orders = structure_of(model).orders
    if one.section != "parameters" or one.name not in orders.values():
        return one
    if len(set(orders.values())) == 1:
        return Input(one.label, "option", "order")
    state = next(state for state, name in orders.items() if name == one.name)
    return Input(one.label, "option", f"order.{state}")


def is_the_order(model: Model, key: str) -> bool:
    """Whether a name stands for the order, or for that of some states."""
    names = structure_of(model).orders.values()
    tied = resolve_name(key.removeprefix("parameters."), set(names)) is not None
    return tied or key.removeprefix("option.").partition(".")[0] == "order"


def spec_with(spec: RunSpec, inputs: Iterable[Input], values: Iterable[object]) -> RunSpec:
    """The run with these values for the inputs."""
    changed: dict[str, Any] = {}
    pairs = sorted(zip(inputs, values, strict=True), key=lambda pair: pair[0].is_a_part)
    for one, value in pairs:
        if one.section != "option":
            given = changed.get(one.section, getattr(spec, one.section))
            if given is not None and not hasattr(given, "items"):
                raise InputError(
                    f"{one.section} must be a mapping from names to values, not {shorten(given)}."
                )
            changed[one.section] = {**dict(() if given is None else given.items()), one.name: value}
        elif one.is_a_part:
            whole = changed.get(one.option, _option(spec, one.option))
            changed[one.option] = _with_part(whole, one.name, value)
        else:
            changed[one.name] = value
    return spec.varied(**changed)


def _option(spec: RunSpec, name: str) -> object:
    made = isinstance(spec.operator, Operator) and name not in spec.options
    return (operator_options(spec.operator) if made else spec.options).get(name)  # type: ignore[arg-type]


def _with_part(whole: Any, name: str, value: object) -> object:
    match = _ENTRY.fullmatch(name)
    if match is None:
        whole = by_name(whole)
        if not isinstance(whole, Mapping | int | float | None):
            raise InputError(f"To vary {name}, give order as one number, or by the states' names.")
        named = whole if isinstance(whole, Mapping) else {REST: whole}
        return {**named, name.partition(".")[2]: value}
    entries, index = (
        list(whole) if np.ndim(np.array(whole, dtype=object)) else [],
        int(match["index"]),
    )
    if index >= len(entries) or bool(match["key"]) != isinstance(entries[index], Mapping):
        raise InputError(
            f"{name} is no number in {match['option']}, which is {shorten(whole)}. Give that "
            "option whole, and count its entries from 0."
        )
    entries[index] = {**entries[index], match["key"]: value} if match["key"] else value
    return entries


def spec_for_operator(spec: RunSpec, kind: type, compared: Iterable[type]) -> RunSpec:
    """The run without the options that belong only to the other operators of a comparison."""
    return replace(spec, options=for_operator(spec.options, kind, compared))


def for_operator(
    keywords: Mapping[str, Any], kind: type, compared: Iterable[type]
) -> dict[str, Any]:
    """Without the options that belong only to the other operators of a comparison."""
    foreign = {name for other in compared for name in option_defaults(other)}
    foreign -= {*option_names(kind, [*map(_option_in, keywords)])}
    return {name: value for name, value in keywords.items() if _option_in(name) not in foreign}
