"""A model with some states held at zero."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from fracframe.analysis.subject import Subject
from fracframe.formulas.names import resolve_name
from fracframe.formulas.nodes import TIME, Name
from fracframe.modeling.flat import flat_description, plain_names
from fracframe.modeling.keys import flow_sides
from fracframe.modeling.model import Model
from fracframe.modeling.structure import Structure
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike
from fracframe.support.errors import InputError, listing
from fracframe.support.spelling import NAME, plain

_CALLED = re.compile(rf"(?<![\w.])({NAME})(?:\[[^][]*\])?(?=\s*\()")


def submodel(model: ModelLike, zero: Sequence[str]) -> Model:
    """The model without some states, such as one disease of a co-infection.

    Its delays, its history and any order in its rates stay.

    Args:
        model: A model, the name of an installed one, or a file.
        zero: The states to hold at 0. A family's name stands for all its groups. If only some
            groups are held, the result has none: `S[old]` is then called `S_old`.

    Returns:
        A model of the other states.
    """
    subject = Subject(get_model(model))
    structure, given = subject.structure, [zero] if isinstance(zero, str) else list(zero)
    held = dict.fromkeys(state for name in given for state in structure.members(name))
    y = np.abs(subject.y0) + 1.0
    y[subject.indices(held)] = 0
    rates = np.array([subject.f(y, t) for t in np.linspace(0, subject.model.t_end or 1, 17)])
    if filling := [name for name in held if rates[:, subject.index[name]].any()]:
        raise InputError(
            f"{listing(filling)} would not stay at 0: the other states feed it. Hold at 0 all the "
            "states of that disease."
        )
    gone = dict.fromkeys(name.partition("[")[0] for name in held)
    if not all(held.keys() >= set(structure.members(name)) for name in gone):
        names = plain_names(structure)
        return submodel(Model(**flat_description(structure)), [names[name] for name in held])
    return _without(subject.model, structure, gone, _fixed(structure, held))


def _fixed(structure: Structure, held: Collection[str]) -> dict[str, bool]:
    """For each declared name, whether it no longer varies."""
    found = {}
    for name in structure.names.declared:
        members = structure.families[name].members if name in structure.families else (name,)
        found[name] = all(structure.inputs_of(Name(one)) <= set(held) for one in members)
    return found | {TIME: False}


def _without(
    model: Model, structure: Structure, gone: Collection[str], fixed: dict[str, bool]
) -> Model:
    data = model.to_dict()

    def stays(label: str) -> bool:
        return not label or structure.members(label)[0].partition("[")[0] not in gone

    def kept(labels: Iterable[str]) -> list[str]:
        return [label for label in labels if stays(label)]

    def varies(text: str) -> bool:
        names = (resolve_name(word, fixed) for word in re.findall(NAME, plain(text)))
        return any(name and not fixed[name] for name in names)

    for section in ("states", "equations", "history", "flows", "noise", "definitions"):
        data[section] = {
            one.label: _undelayed(data[section][one.label], fixed)
            for one in structure.written.get(section, ())
            if not any(
                end and end.partition("[")[0] in gone for ends in one.key.cases for end in ends
            )
        }
    zeros = {structure.families[k].key if k in structure.families else k: 0.0 for k in gone}
    groups = {name: kept(states) for name, states in data.get("populations", {}).items()}
    if isinstance(orders := data.get("order"), dict):
        data["order"] = {state: orders[state] for state in kept(orders)}
    data |= {
        "name": f"{model.name} without {listing(gone)}",
        "definitions": zeros | data["definitions"],
        "infected": kept(data.get("infected", [])),
        "populations": {name: states for name, states in groups.items() if states},
        "transfers": [
            {key: _undelayed(value, fixed) for key, value in one.items()}
            for one in data.get("transfers", [])
            if all(map(stays, flow_sides(one["flow"]))) and varies(one.get("when", TIME))
        ],
        "experiments": None,
    }
    if not (data["flows"] or data["equations"]):  # nothing is left to change
        data["equations"] = dict.fromkeys(list(data["states"])[:1], 0)
    return Model(**data)


def _undelayed(formula: object, fixed: dict[str, bool]) -> object:
    """What no longer varies has no past to read: I(t - tau) becomes I."""
    if isinstance(formula, list):
        return [_undelayed(one, fixed) for one in formula]
    if not isinstance(formula, str):
        return formula
    text = plain(formula)
    for match in reversed([*_CALLED.finditer(text)]):
        if fixed.get(resolve_name(match[1], fixed) or ""):
            rest = text[match.end() :].lstrip()
            depths = np.cumsum([(letter == "(") - (letter == ")") for letter in rest])
            end = int(np.argmin(depths > 0)) + 1
            if TIME in re.findall(NAME, rest[:end]):
                text = text[: match.end()] + rest[end:]
    return formula if text == plain(formula) else text
