"""Which flows are new infections."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import Node, total
from fracframe.formulas.parser import parse
from fracframe.modeling.structure import Flow
from fracframe.support.errors import InputError, listing, shorten

NewInfections: TypeAlias = Mapping[str, str] | Sequence[str] | None


def infection_flows(subject: Subject, given: NewInfections = None) -> list[Flow]:
    """The flows into infected states that infect somebody, unless the user names them."""
    infected = set(subject.names(subject.infected))
    if given is None:
        return _inferred(subject, infected)
    structure = subject.structure
    if isinstance(given, Mapping):
        flows = [
            Flow(None, structure.state(name), parse(str(text), structure.names))
            for name, text in given.items()
        ]
    else:
        labels = [given] if isinstance(given, str) else given
        flows = [flow for label in labels for flow in flows_called(subject, label)]
    if others := [str(flow.target) for flow in flows if flow.target not in infected]:
        raise InputError(
            f"New infections must enter infected states, and {listing(others)} is none."
        )
    return flows


def flows_called(subject: Subject, label: str) -> list[Flow]:
    """The flows that a label such as "S -> I" means, declared or inferred from equations."""
    ends = subject.structure.ends(str(label))
    flows = [flow for flow in subject.ledger.flows if flow[:2] == ends]
    if not flows:
        known = dict.fromkeys(label_of(flow) for flow in subject.ledger.flows)
        raise InputError(f"There is no flow {shorten(label)}. Choose from: {listing(known)}.")
    return flows


def label_of(flow: Flow) -> str:
    return f"{flow.source or ''} -> {flow.target or ''}".strip()


def by_target(subject: Subject, flows: Sequence[Flow]) -> list[Node]:
    """The total rate into each infected state."""
    rates: dict[str | None, list[Node]] = {name: [] for name in subject.names(subject.infected)}
    for flow in flows:
        rates[flow.target].append(flow.rate)
    return [total(*parts) for parts in rates.values()]


def _inferred(subject: Subject, infected: set[str]) -> list[Flow]:
    ledger, inputs_of = subject.ledger, subject.structure.inputs_of
    arriving = [
        flow
        for flow in ledger.flows
        if flow.target in infected
        and flow.source not in infected
        and inputs_of(flow.rate) & infected
    ]

    hosts = {ledger.population_of[flow.target or ""] for flow in arriving if flow.source}

    def infects(flow: Flow) -> bool:
        """Shedding into water or air makes no new host, so it counts as a transition."""
        among_hosts = ledger.population_of[flow.target or ""] in hosts
        return bool(among_hosts or inputs_of(flow.rate) - infected or flow[1:] in ledger.fillers)

    return [flow for flow in arriving if infects(flow)] or arriving
