"""Extra states that accumulate a flow under the model's own operator."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fracframe.analysis.infections import flows_called, infection_flows
from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import total
from fracframe.formulas.parser import parse
from fracframe.formulas.printing import as_text
from fracframe.methods.setup import Wishes
from fracframe.modeling.model import Model, structure_of
from fracframe.running.spec import RunSpec
from fracframe.support.spelling import plain


class Counted(NamedTuple):
    """A model with more states, each of which accumulates a flow."""

    model: Model
    entered: Mapping[str, Sequence[str]] = {}  # by each counter, the states that its flows enter
    noises: Sequence[int] = ()  # the earlier ones, that the counters' noises must repeat

    @property
    def latest(self) -> str:
        return structure_of(self.model).states[-1]

    @property
    def wishes(self) -> Wishes:
        return Wishes(repeated_noises=self.noises, counted=self.entered)


def with_counter(counted: Counted, what: str, spec: RunSpec) -> Counted:
    """`what` is a flow such as "S -> I", a rate's formula, or "" for all new infections."""
    model, structure = counted.model, structure_of(counted.model)
    subject = Subject(model, spec.parameters)
    entered = [state for state in structure.states if state not in counted.entered]
    if what.strip() and "->" not in plain(what):
        rate, ends = parse(what, structure.names), set()
    else:
        flows = flows_called(subject, what) if what.strip() else infection_flows(subject)
        rate, ends = total(*(flow.rate for flow in flows)), {flow[:2] for flow in flows}
        entered = list(dict.fromkeys(str(flow.target or flow.source) for flow in flows)) or entered
    name = f"accumulated_{len(model.states)}"
    while name in structure.names:
        name += "_"
    transfers = []
    for item in structure.data.get("transfers", []):
        transfers += [*_counting(model, item, ends, name), item]
    changes: dict[str, object] = {"states": {name: 0}, "equations": {name: as_text(rate)}}
    if shared := [index for index, flow in enumerate(structure.noise) if flow[:2] in ends]:
        changes["noise"] = {name: [as_text(structure.noise[index].rate) for index in shared]}
    if isinstance(structure.data.get("order"), Mapping):
        changes["order"] = {name: structure.orders[entered[0]]}
    return Counted(
        model.replace(transfers=transfers or None, **changes),
        {**counted.entered, name: entered},
        [*counted.noises, *shared],
    )


def _counting(
    model: Model, item: Mapping[str, object], ends: Collection[object], counter: str
) -> list[dict[str, object]]:
    """Transfers that add to the counter what this one is about to move along the flows."""
    structure, flow = structure_of(model), f"-> {counter}"
    if not structure.groups:
        return [{**item, "flow": flow}] * (structure.ends(str(item["flow"])) in ends)
    alone = structure_of(model.replace(transfers=[item]))
    moves = [("time", *one) for one in alone.transfers] + [("when", *one) for one in alone.resets]
    return [
        {key: as_text(trigger), "flow": flow, "amount": as_text(moved.rate)}
        for key, trigger, moved in moves
        if moved[:2] in ends
    ]


def padded_for_counters(spec: RunSpec, counted: Counted) -> RunSpec:
    """The run with a value for each counter, where it has one for each state."""
    extra, keywords, padded = list(counted.entered), spec.keywords(), dict[str, object]()
    size = len(counted.model.states) - len(extra)
    for key in ("initial_slope", "atol"):
        value = keywords.get(key)
        if isinstance(value, Mapping):
            padded[key] = {**value, **dict.fromkeys(extra, 0.0)}
        elif np.ndim(values := np.asarray(value, dtype=object)) and len(values) == size:
            padded[key] = [*values, *[max(values) if key == "atol" else 0.0] * len(extra)]
    return spec.varied(**padded)
