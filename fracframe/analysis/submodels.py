"""A model with some states held at zero."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from fracframe.analysis.subject import Subject
from fracframe.formulas.parser import parse_condition
from fracframe.modeling.model import Model
from fracframe.modeling.structure import Structure
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike
from fracframe.support.errors import InputError, listing


def submodel(model: ModelLike, zero: Sequence[str]) -> Model:
    """The model without the states in `zero`, such as one disease of a co-infection."""
    subject = Subject(get_model(model))
    structure, data = subject.structure, subject.model.to_dict()
    held = dict.fromkeys(map(structure.state, [zero] if isinstance(zero, str) else zero), 0.0)
    y = np.abs(subject.y0) + 1.0
    y[subject.indices(held)] = 0
    rates = np.array([subject.f(y, t) for t in np.linspace(0, subject.model.t_end or 1, 17)])
    if filling := [name for name in held if rates[:, subject.index[name]].any()]:
        raise InputError(
            f"{listing(filling)} would not stay at 0: the other states feed it. Hold at 0 all the "
            "states of that disease."
        )

    def kept(names: Sequence[str]) -> list[str]:
        return [name for name in names if structure.state(name) not in held]

    for key in ("states", "equations"):
        data[key] = {name: data[key][name] for name in kept(list(data.get(key, {})))}
    for key in ("flows", "noise"):
        data[key] = {k: v for k, v in data.get(key, {}).items() if _apart(structure, k, held)}
    groups = {name: kept(states) for name, states in structure.populations.items()}
    data |= {
        "name": f"{subject.model.name} without {listing(held)}",
        "definitions": {**held, **data.get("definitions", {})},
        "infected": kept(structure.infected),
        "populations": {name: states for name, states in groups.items() if states},
        "transfers": [t for t in data.get("transfers", []) if _still_made(structure, t, held)],
        "experiments": None,
    }
    return Model(**data)


def _still_made(structure: Structure, transfer: Mapping[str, str], held: dict[str, float]) -> bool:
    """A condition on held states alone never turns true."""
    if "when" in transfer:
        condition = parse_condition(transfer["when"], structure.names)
        if structure.inputs_of(condition) <= held.keys():
            return False
    return _apart(structure, transfer["flow"], held)


def _apart(structure: Structure, label: str, held: dict[str, float]) -> bool:
    return not held.keys() & structure.ends(label, lone_state=True)
