"""A model with groups, written again as one without."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from fracframe.formulas.lags import Delay
from fracframe.formulas.nodes import Name, Node, Number, substitute
from fracframe.formulas.printing import as_text
from fracframe.modeling.schema import NOTE_KEYS
from fracframe.modeling.structure import Flow, Structure
from fracframe.support.spelling import NAME

_KEPT = ("format", "name", "description", "source", "time_unit", "t_end")


def plain_names(structure: Structure) -> dict[str, str]:
    """For each state, constant and definition, a name without brackets: S_old for S[old]."""
    every = [*structure.states, *structure.constants, *structure.definitions]
    names = {name: name for name in every if re.fullmatch(NAME, name)}
    taken = set(names)
    for number, name in enumerate(every):
        if name not in names and name not in structure.delays:
            is_member = name in structure.names and name.endswith("]")
            new = re.sub(r"[^\w']+", "_", name).strip("_") if is_member else f"sum_{number}"
            while new in taken:
                new += "_"
            taken.add(names.setdefault(name, new))
    return names


def flat_description(structure: Structure) -> dict[str, Any]:
    """The keywords of a model that has the `plain_names`, and no experiments or control."""
    names = plain_names(structure)
    renamed: dict[str, Node] = {old: Name(new) for old, new in names.items()}
    for name, (of, lag) in structure.delays.items():
        renamed[name] = Name(Delay(names[of], substitute(lag, renamed)).name)

    def text(node: Node) -> str | float:
        return node.value if isinstance(node, Number) else as_text(substitute(node, renamed))

    def noted(name: str, node: Node) -> object:
        notes = {key: note for key in NOTE_KEYS if (note := structure.note(name, key))}
        return {"value": text(node), **notes} if notes else text(node)

    def label(flow: Flow) -> str:
        return " -> ".join(names[end] if end else "" for end in flow[:2]).strip()

    def listed(flows: Iterable[Flow]) -> dict[str, list[str | float]]:
        table: dict[str, list[str | float]] = {}
        for flow in flows:
            table.setdefault(label(flow), []).append(text(flow.rate))
        return table

    formulas = structure.constants | structure.definitions
    parameters = dict.fromkeys((*structure.parameters, *structure.constants))
    triggers = (("time", structure.transfers), ("when", structure.resets))
    sections = {
        "infected": [names[name] for name in structure.infected],
        "order": {names[state]: names[name] for state, name in structure.orders.items()},
        "states": {names[name]: noted(name, node) for name, node in structure.initial.items()},
        "parameters": {names[name]: noted(name, formulas[name]) for name in parameters},
        "definitions": {
            names[name]: text(node)
            for name, node in structure.definitions.items()
            if name in names and name not in structure.parameters
        },
        "flows": listed(structure.flows),
        "noise": listed(structure.noise),
        "equations": {names[name]: text(node) for name, node in structure.equations.items()},
        "history": {names[name]: text(node) for name, node in structure.history.items()},
        "populations": {k: [names[x] for x in own] for k, own in structure.populations.items()},
        "transfers": [
            {key: text(trigger), "flow": label(flow), "amount": text(flow.rate)}
            for key, transfers in triggers
            for trigger, flow in transfers
        ],
    }
    kept = {key: structure.data[key] for key in _KEPT if key in structure.data}
    return kept | {key: section for key, section in sections.items() if section}
