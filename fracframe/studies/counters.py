"""Extra states that accumulate a flow under the model's own operator."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fracframe.analysis.infections import flows_called, infection_flows
from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import total
from fracframe.formulas.parser import parse
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model, structure_of
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError
from fracframe.support.spelling import plain


class Counted(NamedTuple):
    """A model with one more state, whose noises must repeat these earlier ones."""

    model: Model
    name: str
    noises: list[int]


def with_counter(model: Model, what: str, keywords: Mapping[str, object]) -> Counted:
    """`what` is a flow such as "S -> I", a rate's formula, or "" for all new infections."""
    subject = Subject(model, RunSpec.of(**keywords).parameters)
    if isinstance(keywords.get("order"), Mapping | list | tuple):
        raise InputError("A flow is accumulated under one order, not one for each state. Give one.")
    if what.strip() and "->" not in plain(what):
        rate, ends = parse(what, structure_of(model).names), set()
    else:
        flows = flows_called(subject, what) if what.strip() else infection_flows(subject)
        rate, ends = total(*(flow.rate for flow in flows)), {flow[:2] for flow in flows}
    name = f"accumulated_{len(model.states)}"
    while name in structure_of(model).names:
        name += "_"
    structure, transfers = structure_of(model), []
    for item in structure_of(model).data.get("transfers", []):
        counted = structure.ends(item["flow"]) in ends
        transfers += [{**item, "flow": f"-> {name}"}] * counted + [item]
    changes: dict[str, object] = {"states": {name: 0}, "equations": {name: as_text(rate)}}
    if shared := [index for index, flow in enumerate(structure.noise) if flow[:2] in ends]:
        changes["noise"] = {name: [as_text(structure.noise[index].rate) for index in shared]}
    return Counted(model.replace(transfers=transfers or None, **changes), name, shared)


def padded_for_counters(
    keywords: Mapping[str, object], model: Model, counted: Model
) -> dict[str, object]:
    """A run's keywords, with a value for each counter where they have one for each state."""
    extra, padded = list(counted.states)[len(model.states) :], dict(keywords)
    for key in ("initial_slope", "atol"):
        value = keywords.get(key)
        if isinstance(value, Mapping):
            padded[key] = {**value, **dict.fromkeys(extra, 0.0)}
        elif np.ndim(values := np.asarray(value, dtype=object)) and len(values) == len(
            model.states
        ):
            padded[key] = [*values, *[max(values) if key == "atol" else 0.0] * len(extra)]
    return padded
