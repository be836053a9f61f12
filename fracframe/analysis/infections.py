"""Which flows are new infections."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe.analysis.subject import Subject
from fracframe.analysis.waiting import delayed_terms, lags_in, opposite
from fracframe.formulas.nodes import (
    ONE,
    TIME,
    Name,
    Node,
    difference,
    negative,
    product,
    quotient,
    total,
)
from fracframe.formulas.parser import parse
from fracframe.formulas.terms import written_terms
from fracframe.modeling.shapes import Term, grouped
from fracframe.modeling.structure import Flow
from fracframe.support.errors import InputError, listing, shorten
from fracframe.support.validation import Indices

NewInfections: TypeAlias = Mapping[str, str] | Sequence[str] | None


def infection_flows(subject: Subject, given: NewInfections = None) -> list[Flow]:
    """The flows into infected states that infect somebody, unless the user names them."""
    infected = set(subject.names(subject.infected))
    if given is None:
        return list(_inferred(subject))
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
    flows = subject.structure.flows_called(str(label), subject.ledger.flows)
    if not flows:
        known = dict.fromkeys(flow.label for flow in subject.ledger.flows)
        raise InputError(f"There is no flow {shorten(label)}. Choose from: {listing(known)}.")
    return flows


def by_target(subject: Subject, flows: Sequence[Flow]) -> list[Node]:
    """The total rate into each infected state."""
    rates: dict[str | None, list[Node]] = {name: [] for name in subject.names(subject.infected)}
    for flow in flows:
        rates[flow.target].append(flow.rate)
    return [total(*parts) for parts in rates.values()]


def split(
    subject: Subject, flows: Sequence[Flow], whole: bool = False
) -> tuple[list[Node], list[Node]]:
    """Each infected state's rate, as new infections less transitions.

    A delayed copy of a new infection moves that infection on, from one infected state to the next
    or out of them, unless the flows are said to be `whole`.
    """
    structure, infected = subject.structure, subject.names(subject.infected)
    moved, is_copy = list(flows), _copies_of(subject, flows)
    for flow in subject.ledger.flows if structure.delays and not whole else ():
        passes = flow.source in infected and lags_in(structure, flow.rate) and flow not in flows
        if passes and is_copy(flow.rate):
            moved.append(Flow(None, flow.source, negative(flow.rate)))
            moved += [flow] * (flow.target in infected)
    gains = by_target(subject, moved)
    losses = [
        _transitions(structure.rhs[i], r) for i, r in zip(subject.infected, gains, strict=True)
    ]
    for place in np.flatnonzero(np.isin(subject.infected, subject.waiting)):
        # With the lags dropped nothing would enter or leave it, though it holds lag times flow.
        terms = delayed_terms(structure)[subject.infected[place]]
        stay = max(
            (lag for lag, _ in terms), key=lambda lag: structure.evaluate(lag, subject.constants)
        )
        entering = [
            (is_copy(term), product(ONE if lag == stay else quotient(lag, stay), opposite(term)))
            for lag, term in terms
        ]
        gains[place] = total(*(rate for new, rate in entering if new))
        others = total(*(rate for new, rate in entering if not new))
        losses[place] = difference(quotient(Name(infected[place]), stay), others)
    return gains, losses


def _transitions(rate: Node, new_infections: Node) -> Node:
    """What a state loses, less what it gains other than by new infections."""
    terms, unmatched = list(written_terms(rate)), []
    for gain in written_terms(new_infections):  # cancelled as written, since F may dwarf V
        terms.remove(gain) if gain in terms else unmatched.append(gain)
    return difference(total(*unmatched), total(*terms))


def _copies_of(subject: Subject, flows: Sequence[Flow]) -> Callable[[Node], bool]:
    """Tells whether a rate, with its lags dropped, is a multiple of some of these flows."""

    def terms(rate: Node) -> list[Term]:
        expander, state = subject.ledger.expander, subject.states[0]
        return [term for part in written_terms(rate) for term in expander.terms(state, part)]

    @cache
    def known() -> dict[int, list[Term]]:
        return grouped((term for flow in flows for term in terms(flow.rate)), lambda t: t.shape)

    def is_copy(rate: Node) -> bool:
        return all(  # a multiple of one state may as well be a recovery: its parameters tell
            any(term.shape > 0 or other.rate <= term.rate for other in known().get(term.shape, ()))
            for term in terms(rate)
        )

    return is_copy


def arriving_flows(subject: Subject) -> list[Flow]:
    """The flows that infection drives into infected states from outside them."""
    infected, inputs_of = set(subject.names(subject.infected)), subject.structure.inputs_of
    return [
        flow
        for flow in subject.ledger.inflows
        if flow.target in infected and flow.source not in infected
        if inputs_of(flow.rate) & infected
    ]


@lru_cache(maxsize=2)
def _inferred(subject: Subject) -> list[Flow]:
    """All that arrives among hosts is new infection. What arrives in a reservoir makes no host.

    So shedding and a pathogen's own growth are transitions, whether or not they saturate, unless
    nothing else would keep that infection going.
    """
    arriving, home = arriving_flows(subject), subject.ledger.population_of
    infected = set(subject.names(subject.infected))
    hosts = {home[flow.target or ""] for flow in arriving if flow.source}
    doubtful = [flow for flow in arriving if home[flow.target or ""] not in hosts]
    hosts |= {home[f.target or ""] for f in doubtful if _takes_susceptibles(subject, f, infected)}
    if all(home[flow.target or ""] in hosts for flow in doubtful):
        return arriving
    names = subject.names(subject.infected)
    links = np.zeros((len(names), len(names)), dtype=bool)
    for _, target, rate in subject.ledger.inflows:
        if target in infected:
            links[names.index(target)] |= np.isin(names, list(subject.structure.inputs_of(rate)))
    counted = {name for name in names if home[name] in hosts}
    entered = {flow.target for flow in arriving} & counted
    for block in strong_blocks(links):
        cycle = {names[index] for index in block}
        if cycle.isdisjoint(entered) and links[np.ix_(block, block)].any():
            counted |= cycle
    return [flow for flow in arriving if flow.target in counted] or arriving


def _takes_susceptibles(subject: Subject, flow: Flow, infected: set[str]) -> bool:
    """Whether a gain needs an uninfected class, be it one that is written as what remains."""
    accounts, target = subject.ledger.accounts, flow.target or ""
    others = infected - {target}
    for term in accounts.filling:
        driven = term.value > 0 and target not in term.needs and term.inputs & others
        crowded = (target, term.origin) in accounts.fillers and not accounts.counts_out(
            target, term.origin
        )
        if driven and term.state == target and not crowded:
            return True
    inputs = subject.structure.inputs_of(flow.rate) - {TIME}
    full = subject.values(np.full(len(subject.states), 1e-3 * subject.size))

    def lasts_without(states: Iterable[str]) -> bool:
        values = {**full, **dict.fromkeys(states, 0.0)}
        return bool(np.nan_to_num(subject.structure.evaluate(flow.rate, values)))

    if flow[1:] in accounts.fillers and accounts.counts_out(target, flow.rate):
        return lasts_without([target])
    return not inputs <= infected and not lasts_without(inputs - infected)


def strong_blocks(linked: NDArray[np.bool_]) -> list[Indices]:
    """The sets of indices that can all reach each other."""
    reach = linked | np.eye(len(linked), dtype=bool)
    while not np.array_equal(reach, wider := reach.astype(np.float32) @ reach > 0):
        reach = wider
    labels = (reach & reach.T).argmax(axis=1)
    return [np.flatnonzero(labels == label) for label in sorted(set(labels.tolist()))]
