"""What a name that a study varies stands for: a parameter, an initial value or an option."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from difflib import get_close_matches
from itertools import chain
from typing import Any, NamedTuple

from fracframe.formulas.parser import resolve_name
from fracframe.modeling.model import Model, structure_of
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.options import option_defaults

_RUN_OPTIONS = ("operator", "time_scale")
_ALIKE = 0.8  # difflib's ratio, which one wrong letter in five keeps


class Input(NamedTuple):
    """`label` names it in results; `section` is "parameters", "initial" or "option"."""

    label: str
    section: str
    name: str


def resolve_inputs(model: Model, kinds: Iterable[type], keys: Iterable[str]) -> list[Input]:
    """`kinds` are the operator and method classes, whose options may vary too."""
    known = _known_names(model, kinds)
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
    options = [*_RUN_OPTIONS, *(name for kind in kinds for name in option_defaults(kind))]
    return {
        "parameters": list(structure_of(model).data.get("parameters", {})),
        "initial": list(model.states),
        "option": options,
    }


def _resolved(key: str, known: Mapping[str, list[str]]) -> Input:
    section, dot, name = key.partition(".")
    sections = [section] if dot and section in known else list(known)
    name = name if dot else key
    matches = [(s, found) for s in sections if (found := resolve_name(name, known[s]))]
    if not matches and key.removeprefix("initial_") in known["initial"]:
        return Input(key, "initial", key.removeprefix("initial_"))
    if not matches:
        every = [name for names in known.values() for name in names]
        raise InputError(unknown("parameter, state or option", key, every))
    if len(matches) > 1:
        raise InputError(
            f"{key} is in the model and an option too. Use {matches[0][0]}.{key} or option.{key}."
        )
    return Input(key, *matches[0])


def spec_with(spec: RunSpec, inputs: Iterable[Input], values: Iterable[object]) -> RunSpec:
    """The run with these values for the inputs."""
    tables = {"parameters": spec.parameters, "initial": spec.initial}
    return spec.varied(**applied(tables, inputs, values))


def spec_for_operator(spec: RunSpec, kind: type, compared: Iterable[type]) -> RunSpec:
    """The run without the options that belong only to the other operators of a comparison."""
    return replace(spec, options=for_operator(spec.options, kind, compared))


def applied(
    keywords: Mapping[str, Any], inputs: Iterable[Input], values: Iterable[object]
) -> dict[str, Any]:
    """A run's keywords, with these values for the inputs."""
    changed = dict(keywords)
    for (_, section, name), value in zip(inputs, values, strict=True):
        if section == "option":
            changed[name] = value
        else:
            given = changed.get(section)
            if given is not None and not hasattr(given, "items"):
                raise InputError(
                    f"{section} must be a mapping from names to values, not {shorten(given)}."
                )
            changed[section] = {**dict(() if given is None else given.items()), name: value}
    return changed


def for_operator(
    keywords: Mapping[str, Any], kind: type, compared: Iterable[type]
) -> dict[str, Any]:
    """Without the options that belong only to the other operators of a comparison."""
    foreign = {name for other in compared for name in option_defaults(other)}
    foreign -= option_defaults(kind).keys()
    return {name: value for name, value in keywords.items() if name not in foreign}
