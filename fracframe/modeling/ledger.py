"""Who gains what another loses: the flows and populations behind a model's equations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TypeVar

from fracframe.formulas.nodes import TIME, Call, Name, Node, negative, total
from fracframe.formulas.terms import unsigned, written_terms
from fracframe.modeling.shapes import Expander, Term
from fracframe.modeling.structure import Flow, Structure
from fracframe.support.validation import Floats

Key = TypeVar("Key", bound=Hashable)


def grouped(terms: Iterable[Term], key: Callable[[Term], Key]) -> dict[Key, list[Term]]:
    groups: dict[Key, list[Term]] = defaultdict(list)
    for term in terms:
        groups[key(term)].append(term)
    return dict(groups)


def net(terms: Sequence[Term]) -> float:
    """The sum of terms of one shape; 0 where they cancel to rounding."""
    value = sum(term.value for term in terms)
    return (
        value if abs(value) > 1e-11 * max((abs(term.value) for term in terms), default=0) else 0.0
    )


def repays(gain: Term, losses: Iterable[Term]) -> bool:
    """Whether a gain is one of these losses, or a share of one, by its parameters."""

    def is_share_of(loss: Term) -> bool:
        within = gain.value <= -loss.value * (1 + 1e-9)  # else it is a yield, as of virus by a cell
        same = loss.parameters == gain.parameters and bool(loss.parameters)
        return same or (loss.parameters <= gain.parameters and within)

    return any(is_share_of(loss) for loss in losses if loss.value < 0)


class Ledger:
    def __init__(self, structure: Structure, constants: Mapping[str, float], y0: Floats) -> None:
        self.structure, self._constants, self._y0 = structure, constants, y0

    @cached_property
    def expander(self) -> Expander:
        return Expander(self.structure, self._constants, self._y0)

    @cached_property
    def terms(self) -> list[Term]:
        """The terms of the equations."""
        return [
            term
            for state, equation in self.structure.equations.items()
            for origin in written_terms(equation)
            for term in self.expander.terms(state, origin)
        ]

    @cached_property
    def written(self) -> dict[tuple[str, Node], list[Term]]:
        """The terms by their state, and by the written term that they come from."""
        return grouped(self.terms, lambda term: (term.state, term.origin))

    @cached_property
    def births(self) -> set[tuple[str, Node]]:
        """Written terms by which a state grows with itself, or with a sum that it is part of."""
        found = set(self.fillers)
        for (state, origin), terms in self.written.items():
            spans = len({term.direct for term in terms if len(term.direct) == 1}) > 1
            own = [term for term in terms if term.direct == (state,)]
            if spans and unsigned(origin)[0] > 0:
                grows = any(term.value > 0 for term in own)
            else:
                grows = net([term for term in own if term.linear_in]) > 0
            if grows and self._slips.keys().isdisjoint(own):
                found.add((state, origin))
        return found

    @cached_property
    def fillers(self) -> set[tuple[str, Node]]:
        """Gains from a class that the model leaves out and writes as what remains: N - S - I."""
        written = [
            (state, origin)
            for state, equation in self.structure.equations.items()
            for origin in written_terms(equation)
        ]
        written += [(flow.target, flow.rate) for flow in self.structure.flows if flow.target]
        written += [
            (flow.source, negative(flow.rate)) for flow in self.structure.flows if flow.source
        ]
        rests = {origin: set(self._remainders(unsigned(origin)[1])) for _, origin in written}
        paid = set[Node]().union(*(rests[origin] for origin in rests if unsigned(origin)[0] < 0))
        return {(state, origin) for state, origin in written if rests[origin] - paid}

    def _remainders(self, node: Node) -> Iterator[Node]:
        """The factors that are a constant less some states."""
        if isinstance(node, Name) and node.name in self.structure.definitions:
            yield from self._remainders(self.structure.definitions[node.name])
        elif isinstance(node, Call) and node.op == "product":
            for factor in node.args:
                yield from self._remainders(factor)
        elif isinstance(node, Call) and node.op == "sum":
            inputs_of = self.structure.inputs_of
            kinds = {(unsigned(t)[0], bool(inputs_of(t) - {TIME})) for t in written_terms(node)}
            if kinds >= {(1, False), (-1, True)} and (1, True) not in kinds:
                yield node

    @cached_property
    def _slips(self) -> dict[Term, Term]:
        """Gains, each with the other end of its flow, that name the wrong state or sign."""
        found = {}
        for terms in grouped(self.terms, lambda term: term.parameters).values():
            if len(terms) == 2 and terms[0].parameters and terms[0].state != terms[1].state:
                for gain, other in (terms, terms[::-1]):
                    if gain.linear_in and other.linear_in and gain.value > 0:
                        crossed = other.value < 0 and gain.shape != other.shape
                        twice = gain.value == other.value and gain.linear_in == gain.state
                        if crossed or (twice and gain.state in self.structure.infected):
                            found[gain] = other
        return found

    @cached_property
    def inert(self) -> set[str]:
        """States that no rate depends on, such as counters."""
        used = set[str]().union(*map(self.structure.inputs_of, self.structure.rhs))
        return set(self.structure.states) - used

    @cached_property
    def _by_shape(self) -> dict[int, dict[str, list[Term]]]:
        """The terms that are no births, by shape and state."""
        kept = (term for term in self.terms if (term.state, term.origin) not in self.births)
        shapes = grouped(kept, lambda term: term.shape)
        return {shape: grouped(terms, lambda term: term.state) for shape, terms in shapes.items()}

    def _source(self, shape: int) -> str | None:
        """The state that loses most in this shape."""
        loss, state = min((net(terms), state) for state, terms in self._by_shape[shape].items())
        return state if loss < 0 and shape else None

    def _corrects(self, loss: Term) -> bool:
        """Whether it only lessens a gain, as the second term of b*S*I - e*b*S*I does."""
        by_state = self._by_shape[loss.shape]
        own = by_state[loss.state]
        if loss.shape <= 0 or net(own) <= 0:
            return False
        mirrored = any(
            net(terms) < 0 and net([loss, term]) == 0
            for terms in by_state.values()
            for term in terms
        )
        return mirrored or any(t.value > 0 and t.parameters <= loss.parameters for t in own)

    def feeds(self, term: Term) -> bool:
        """Whether an uninfected state gains in proportion to itself, as a predator does."""
        infected = self.structure.infected
        return bool(infected) and term.state in set(term.direct) - set(infected) and term.value > 0

    def _payer(self, gain: Term) -> str | None:
        """The state that loses just this; or else the one that loses most in its shape."""
        for state, terms in self._by_shape[gain.shape].items():
            if net(terms) < 0 and any(net([gain, t]) == 0 and t.parameters for t in terms):
                return state
        return self._source(gain.shape)

    def _links(self) -> Iterable[tuple[str, str]]:
        yield from ((f.source, f.target) for f in self.structure.flows if f.source and f.target)
        for shape, by_state in self._by_shape.items():
            source = self._source(shape)
            if source is None:
                yield from self._contact_links(by_state) if shape > 0 else ()
                continue
            gains = {state: terms for state, terms in by_state.items() if net(terms) > 0}
            left = -net(by_state[source])
            for state in sorted(gains, key=lambda state: state in self.inert):
                repaid = any(repays(gain, by_state[source]) for gain in gains[state])
                left -= net(gains[state]) * (repaid or shape > 0)
                overdrawn = left < 1e-9 * net(by_state[source])
                if state in self.inert:  # a second gain of what another state has is a tally
                    if not (repaid and overdrawn and len(gains) > 1):
                        yield source, state
                elif repaid or (shape > 0 and not any(map(self.feeds, gains[state]))):
                    yield source, state
        yield from ((gain.state, other.state) for gain, other in self._slips.items())
        yield from self._mortal_links()

    def _contact_links(self, by_state: Mapping[str, list[Term]]) -> Iterable[tuple[str, str]]:
        """Those who are infected at b*S*I come from S, even if its loss is forgotten."""
        infected = set(self.structure.infected)
        for state in by_state.keys() & infected:
            for term in by_state[state]:
                others = set(term.direct) - infected
                if term.value > 0 and len(others) == 1 and term.inputs & infected:
                    yield others.pop(), state

    def _mortal_links(self) -> Iterable[tuple[str, str]]:
        """A state that gains from another, and dies at the same rate, is of its kind."""
        deaths = defaultdict(set)
        for term in self.terms:
            if term.linear_in == term.state and term.value < 0 and term.parameters:
                deaths[term.state].add(term.parameters)
        for term in self.terms:
            gains = term.value > 0 and (term.state, term.origin) not in self.births
            if gains and term.linear_in and deaths[term.state] & deaths[term.linear_in]:
                yield term.linear_in, term.state

    @cached_property
    def populations(self) -> dict[str, tuple[str, ...]]:
        """Those declared; then the other states, grouped by the flows between them."""
        declared = dict(self.structure.populations)
        named = {state for group in declared.values() for state in group}
        group_of = {state: [state] for state in self.structure.states if state not in named}
        for source, target in self._links():
            if source in group_of and target in group_of:
                large, small = sorted((group_of[source], group_of[target]), key=len, reverse=True)
                if large is not small:
                    large += small
                    group_of |= dict.fromkeys(small, large)
        members: dict[int, list[str]] = defaultdict(list)
        for state, group in group_of.items():
            members[id(group)].append(state)
        for group in members.values():
            label = " + ".join(group) if len(group) < 6 else f"{group[0]} + ... + {group[-1]}"
            declared[label] = tuple(group)
        return declared

    @cached_property
    def population_of(self) -> dict[str, str]:
        """The first population that each state is in."""
        groups = reversed(self.populations.items())
        return {state: name for name, states in groups for state in states}

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """The declared flows, and those that the equations amount to."""
        flows = [
            *self.structure.flows,
            *(Flow(None, *birth) for birth in sorted(self.births & self.written.keys(), key=str)),
        ]
        for (state, origin), terms in self.written.items():
            if (state, origin) in self.births:
                continue
            ends = grouped(terms, self._ends(terms))
            for (source, target, matched), part in ends.items():
                sign = 1 if target == state else -1
                rate = total(*(term.monomial.node(sign) for term in part))
                if len(ends) == 1:
                    shown, size = unsigned(origin)
                    rate = size if shown == sign else negative(size)
                if not matched:
                    flows.append(Flow(source, target, rate))
        return tuple(flows)

    def _ends(
        self, origin: Sequence[Term]
    ) -> Callable[[Term], tuple[str | None, str | None, bool]]:
        """A term's source and target, and whether it is the losing side of another's flow."""
        nets = {shape: net(part) for shape, part in grouped(origin, lambda t: t.shape).items()}

        def ends(term: Term) -> tuple[str | None, str | None, bool]:
            home = self.population_of[term.state]
            if nets[term.shape] >= 0 or self._corrects(term):
                source = self._payer(term)
                inside = (
                    source not in (None, term.state) and self.population_of[source or ""] == home
                )
                return source if inside else None, term.state, False
            gains = [
                gain
                for state, terms in self._by_shape[term.shape].items()
                if state != term.state and self.population_of[state] == home and net(terms) > 0
                for gain in terms
            ]
            matched = any(term.shape > 0 or repays(gain, [term]) for gain in gains)
            return term.state, None, matched and term.shape != 0

        return ends

    def open_terms(self, members: Sequence[str]) -> list[Term]:
        """Every term that may change a population's size."""
        inside = set(members)
        terms = [term for term in self.terms if term.state in inside]
        for source, target, rate in self.structure.flows:
            if target in inside and source not in inside:
                terms += self.expander.terms(target or "", rate)
            elif source in inside and target not in inside:
                terms += self.expander.terms(source or "", negative(rate))
        return terms
