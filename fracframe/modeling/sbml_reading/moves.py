"""An event's assignments to states, which are simultaneous, as transfers, which take turns."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping

from fracframe.formulas.nodes import ZERO, Name, Node, total
from fracframe.formulas.terms import unsigned, written_terms
from fracframe.modeling.sbml_reading.draft import Draft
from fracframe.modeling.sbml_reading.trees import choice, minus, opposite
from fracframe.modeling.transfers import Flow


def moves(draft: Draft, event: str, values: Mapping[str, Node], gate: Node) -> list[Flow]:
    """Transfers that give the states these values, all computed beforehand, if the gate holds."""
    flows = [
        flow._replace(rate=choice(gate, flow.rate, ZERO))
        for flow in _paired({name: _change(name, value) for name, value in values.items()})
    ]
    mover = {end: index for index, flow in enumerate(flows) for end in flow[:2] if end}
    sorter = graphlib.TopologicalSorter[int]()
    for index, flow in enumerate(flows):
        sorter.add(index)
        for name in sorted(draft.inputs(flow.rate) & mover.keys()):
            if mover[name] != index:
                sorter.add(mover[name], index)
    try:
        return [flows[index] for index in sorter.static_order()]
    except graphlib.CycleError:  # as when two states swap their values
        kept = [keeping(draft, event, flow.rate) for flow in flows]
        pairs = zip(flows, kept, strict=True)
        return [*kept, *(flow._replace(rate=Name(str(one.target))) for flow, one in pairs)]


def keeping(draft: Draft, event: str, value: Node) -> Flow:
    """A transfer to a new state, which keeps a value until it is needed."""
    name = draft.names.fresh(f"kept_by_{event}")
    draft.states.append(name)
    draft.starts[name] = ZERO
    draft.notes[name] = {"description": f"a value that the event {event} computes beforehand"}
    return Flow(None, name, minus(value, Name(name)))


def _change(name: str, value: Node) -> Node:
    terms = list(written_terms(value))
    if Name(name) not in terms:
        return minus(value, Name(name))
    terms.remove(Name(name))
    return total(*terms)


def _paired(changes: Mapping[str, Node]) -> list[Flow]:
    """What one state loses and another gains is one transfer."""
    flows, left = [], dict(changes)
    for name, change in changes.items():
        if all(unsigned(term)[0] < 0 for term in written_terms(change)) and name in left:
            amount = opposite(left.pop(name))
            taker = next((other for other, gain in left.items() if gain == amount), None)
            left.pop(taker or "", None)
            flows.append(Flow(name, taker, amount))
    return flows + [Flow(None, name, change) for name, change in left.items()]
