"""Extra states that accumulate a flow under the model's own operator."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fracframe.analysis.infections import flows_called, infection_flows
from fracframe.analysis.subject import Subject
from fracframe.errors import InputError
from fracframe.modeling.model import Model
from fracframe.modeling.nodes import total
from fracframe.modeling.parser import parse
from fracframe.modeling.printing import as_text
from fracframe.modeling.spelling import plain


def with_counter(model: Model, what: str, keywords: Mapping[str, Any]) -> tuple[Model, str]:
    """The model with a counter, and its name.

    `what` is a flow such as "S -> I", a rate's formula, or "" for all new infections.
    """
    subject = Subject(model, keywords.get("parameters"))
    if isinstance(keywords.get("order"), Mapping | list | tuple):
        raise InputError("A flow is accumulated under one order, not one for each state. Give one.")
    if what.strip() and "->" not in plain(what):
        rate = parse(what, model._structure.names)
    else:
        flows = flows_called(subject, what) if what.strip() else infection_flows(subject)
        rate = total(*(flow.rate for flow in flows))
    name = f"accumulated_{len(model.states)}"
    while name in model._structure.names:
        name += "_"
    return model.replace(states={name: 0}, equations={name: as_text(rate)}), name


def padded_for_counters(
    keywords: Mapping[str, Any], model: Model, counted: Model
) -> dict[str, Any]:
    """A run's keywords, with a value for each counter where they have one for each state."""
    extra, padded = list(counted.states)[len(model.states) :], dict(keywords)
    for key in ("initial_slope", "atol"):
        value = keywords.get(key)
        if isinstance(value, Mapping):
            padded[key] = {**value, **dict.fromkeys(extra, 0.0)}
        elif value is not None and hasattr(value, "__len__") and len(value) == len(model.states):
            padded[key] = [*value, *[max(value) if key == "atol" else 0.0] * len(extra)]
    return padded
