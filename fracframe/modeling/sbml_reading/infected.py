"""The infected states of a model that does not name them, if its flows and its names agree."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from fracframe.formulas.nodes import TIME, Node
from fracframe.modeling.ledger import Ledger
from fracframe.modeling.model import Model, bind
from fracframe.modeling.sbml_reading.trees import reached
from fracframe.modeling.transfers import Flow
from fracframe.support.validation import Floats

_MOST_STATES = 300
_TAIL = r"(_\w+|[a-z]?\d*|[AHMSV]\d?)$"  # as in I_h, Iv, I2 and IH
_INFECTIOUS = re.compile(rf"^[Ii]{_TAIL}|(?i:(?<!un)(?<!dis)(?<!non.)(?<!non)infect|symptom)")
_EXPOSED = re.compile(rf"^E{_TAIL}|(?i:(?<!un)exposed|latent|incubat)")
_HEALTHY = re.compile(rf"^S{_TAIL}|(?i:suscep|uninfect|healthy)")
_COUNTER = re.compile("(?i)cumul|total")


class _Contact(NamedTuple):
    """A flow that stops unless one of the `drivers` is there, beside its source."""

    source: str
    target: str
    drivers: set[str]


def inferred(model: Model) -> list[str]:
    """The states that infect, those that lead to one, and any others that are called infected.

    Predators and rumours spread just as diseases do, so each cycle of contacts must hold a state
    whose name says that it is infected. The list is empty if there is any doubt.
    """
    if len(model.states) > _MOST_STATES:
        return []
    probe = _Probe(model)
    infectious, healthy = probe.called(_INFECTIOUS), probe.called(_HEALTHY)
    if not infectious:
        return []
    contacts, feeders = list[_Contact](), {name: set[str]() for name in model.states}
    for flow in probe.ledger.inflows:
        if isinstance(found := probe.causes(flow), _Contact):
            contacts.append(found)
        else:
            feeders[str(flow.target)] |= found

    def leading_to(names: Iterable[str]) -> set[str]:
        return reached(names, feeders.__getitem__)

    while True:
        infected = leading_to(name for contact in contacts for name in contact.drivers)
        renewing = [contact for contact in contacts if contact.target in infected]
        if renewing == contacts:
            break
        contacts = renewing
    if (
        infected & healthy
        or all(contact.source in infected for contact in contacts)
        or any(infectious.isdisjoint({one.target, *leading_to(one.drivers)}) for one in contacts)
    ):
        return []
    leaving = {flow.source for flow in probe.ledger.flows}
    named = (infectious | probe.called(_EXPOSED)) & leaving - healthy - probe.called(_COUNTER)
    for candidate in (infected | named, infected):
        if probe.stays_empty(candidate):
            return [name for name in model.states if name in candidate]
    return []


class _Probe:
    """Tries the rates with some states empty, and the others at sizes that are nothing special."""

    def __init__(self, model: Model) -> None:
        bound = bind(model)
        self._structure, self._constants = bound.structure, bound.constants
        self._initial = model.states
        self.ledger = Ledger(bound.structure, bound.constants, bound.y0)
        count = len(bound.y0)
        shares = np.random.default_rng(0).uniform(0.5, 1, count) / count
        self._sizes = dict(zip(model.states, shares * (np.abs(bound.y0).max() or 1), strict=True))

    def called(self, pattern: re.Pattern[str]) -> set[str]:
        return {
            name
            for name in self._sizes
            if pattern.search(name)
            or pattern.search(self._structure.note(name, "description").partition("\n")[0])
        }

    def stays_empty(self, states: Collection[str]) -> bool:
        rates = zip(self._sizes, self._structure.rhs, strict=True)
        return all(self._rates(rate, [states])[0] == 0 for name, rate in rates if name in states)

    def causes(self, flow: Flow) -> _Contact | set[str]:
        """The contact that a flow is, or else the states that feed it by themselves."""
        source, rate = flow.source, flow.rate
        inputs = sorted(self._structure.inputs_of(rate) - {TIME})
        whole, *without = self._rates(rate, [(), *([name] for name in inputs)])
        if whole == 0:
            return set()
        needs = [name for name, value in zip(inputs, without, strict=True) if value == 0]
        if source is None and len(needs) > 1:  # its loss is written elsewhere
            source = max(needs, key=self._initial.__getitem__)
        drivers = self._drivers(rate, [name for name in inputs if name != source])
        if source is None:
            return drivers
        return _Contact(source, str(flow.target), drivers) if drivers else {source}

    def _drivers(self, rate: Node, candidates: list[str]) -> set[str]:
        """Those that each keep a rate going which stops without them all."""
        absent: list[str] = []
        while (rest := self._rates(rate, [absent])[0]) != 0:
            others = [name for name in candidates if name not in absent]
            values = self._rates(rate, [[*absent, name] for name in others])
            raising = [name for name, x in zip(others, values, strict=True) if x < rest]
            stopping = [name for name, x in zip(others, values, strict=True) if x == 0]
            if not raising:
                return set()
            absent += stopping[:1] or raising
        values = self._rates(rate, [set(absent) - {name} for name in absent])
        return {name for name, value in zip(absent, values, strict=True) if value > 0}

    def _rates(self, rate: Node, empty: list[Collection[str]]) -> Floats:
        """A rate with each of these sets of states empty."""
        values = {
            name: np.array([0.0 if name in states else self._sizes[name] for states in empty])
            for name in self._structure.inputs_of(rate) - {TIME}
        }
        found = self._structure.evaluate(rate, {**self._constants, **values, TIME: 0.0})
        return np.broadcast_to(found, len(empty))
