"""A finished draft as the keys of a model file."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import TIME, Node, Number, names_in, walk
from fracframe.formulas.printing import Notation
from fracframe.modeling.sbml_reading.draft import Draft
from fracframe.modeling.sbml_reading.source import Source
from fracframe.modeling.sbml_reading.trees import needed
from fracframe.support.errors import InputError


class _Notation(Notation):
    def number(self, value: float) -> str:
        return super().number(value) if math.isfinite(value) else "(1/0)"

    def sign(self, op: str) -> str:
        return "not " if op == "not" else super().sign(op)

    def write(self, node: Node, binding: int = 0) -> str:
        if isinstance(node, Number) and math.isnan(node.value):
            return "(0/0)"
        return super().write(node, binding)


_text = _Notation().write


def described(draft: Draft, source: Source) -> dict[str, Any]:
    """What depends on no state is a parameter, so that a run can set it."""
    _require_finite(draft)
    parameters = _parameters(draft.formulas) - {*source.reactions, *source.stoichiometries}
    order = dict.fromkeys((*source.values, *source.reactions, *draft.formulas))
    formulas = {name: draft.formulas[name] for name in order if name in draft.formulas}

    def entry(name: str, node: Node) -> object:
        notes = draft.notes.get(name)
        return {"value": _value(node), **notes} if notes else _value(node)

    flows: dict[str, list[str]] = {}
    for flow in draft.flows:
        flows.setdefault(flow.label, []).append(_text(flow.rate))
    data: dict[str, Any] = {
        "states": {name: entry(name, draft.starts[name]) for name in draft.states},
        "parameters": {k: entry(k, node) for k, node in formulas.items() if k in parameters},
        "definitions": {k: _value(node) for k, node in formulas.items() if k not in parameters},
        "flows": {label: rates if rates[1:] else rates[0] for label, rates in flows.items()},
        "equations": {name: _value(node) for name, node in draft.equations.items()},
        "history": {name: _value(node) for name, node in draft.history.items()},
        "transfers": [
            {key: _value(trigger), "flow": flow.label, "amount": _value(flow.rate)}
            for key, trigger, flow in draft.transfers
        ],
    }
    if not draft.states:
        note = "a model needs a state, and nothing in the file has a rate of change"
        data["states"] = {draft.names.fresh("unchanged"): {"value": 0.0, "description": note}}
    if not (draft.flows or draft.equations):
        data["equations"] = dict.fromkeys(data["states"], 0.0)
    return source.about | {key: section for key, section in data.items() if section}


def _value(node: Node) -> str | float:
    return node.value if isinstance(node, Number) and math.isfinite(node.value) else _text(node)


def _parameters(formulas: Mapping[str, Node]) -> set[str]:
    """The formulas in time alone, and the constants that are finite."""
    values: dict[str, float] = {}
    free = {TIME}
    for name in needed(formulas, formulas):
        used = names_in(formulas[name])
        if used <= values.keys():
            values[name] = evaluate(formulas[name], values)
        if used <= free:
            free.add(name)
    return {name for name in free if math.isfinite(values.get(name, 0))}


def _require_finite(draft: Draft) -> None:
    """INF and NaN may be reported, but no rate can be compiled with them."""
    compiled = [*draft.equations.values(), *(flow.rate for flow in draft.flows)]
    compiled += [
        x for key, when, flow in draft.transfers if key == "when" for x in (when, flow.rate)
    ]
    used = {name: draft.formulas[name] for name in draft.behind(compiled) & draft.formulas.keys()}
    for name, node in (*sorted(used.items()), *draft.equations.items()):
        if any(isinstance(x, Number) and not math.isfinite(x.value) for x in walk(node)):
            raise InputError(
                f"{name} has INF or NaN in its value or its rate, and the equations need it. Use "
                "a finite number."
            )
