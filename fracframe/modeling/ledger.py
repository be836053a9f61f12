"""Who gains what another loses: the flows and populations behind a model's equations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TypeVar

from fracframe.modeling.nodes import Node, negative, total
from fracframe.modeling.structure import Flow, Structure
from fracframe.modeling.terms import Expander, Term, unsigned, written_terms
from fracframe.validation import Floats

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
    return any(
        loss.parameters <= gain.parameters if loss.parameters else gain.value <= -loss.value
        for loss in losses
        if loss.value < 0
    )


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
    def births(self) -> set[tuple[str, Node]]:
        """Written terms by which a state grows with itself, or with a sum that it is part of."""
        found = set()
        for (state, origin), terms in grouped(self.terms, lambda t: (t.state, t.origin)).items():
            spans = len({term.direct for term in terms if len(term.direct) == 1}) > 1
            for term in terms:
                if term.value > 0 and term.direct == (state,) and (spans or term.linear_in):
                    found.add((state, origin))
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

    def _links(self) -> Iterable[tuple[str, str]]:
        yield from ((f.source, f.target) for f in self.structure.flows if f.source and f.target)
        for shape, by_state in self._by_shape.items():
            source = self._source(shape)
            if source is None:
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
                elif repaid or shape > 0:
                    yield source, state
        yield from self._crossed_links()

    def _crossed_links(self) -> Iterable[tuple[str, str]]:
        """One state loses gamma*I and another gains gamma*S: a flow with a slip in it."""
        linear = [
            term
            for shape, by_state in self._by_shape.items()
            if shape < 0
            for terms in by_state.values()
            for term in terms
            if term.parameters
        ]
        for terms in grouped(linear, lambda term: term.parameters).values():
            one, other = terms[0], terms[-1]
            if len(terms) == 2 and one.value * other.value < 0 and one.shape != other.shape:
                yield one.state, other.state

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
            *(Flow(None, *birth) for birth in sorted(self.births, key=str)),
        ]
        for (state, origin), terms in grouped(self.terms, lambda t: (t.state, t.origin)).items():
            if (state, origin) in self.births:
                continue
            ends = grouped(terms, self._ends(terms))
            for (source, target, matched), part in ends.items():
                sign = 1 if target == state else -1
                rate = total(*(term.monomial.node(sign) for term in part))
                if len(ends) == 1:
                    written, size = unsigned(origin)
                    rate = size if written == sign else negative(size)
                if not matched:
                    flows.append(Flow(source, target, rate))
        return tuple(flows)

    def _ends(
        self, origin: Sequence[Term]
    ) -> Callable[[Term], tuple[str | None, str | None, bool]]:
        """A term's source and target, and whether it is the losing side of another's flow."""
        nets = {shape: net(part) for shape, part in grouped(origin, lambda t: t.shape).items()}

        def ends(term: Term) -> tuple[str | None, str | None, bool]:
            home, source = self.population_of[term.state], self._source(term.shape)
            if nets[term.shape] >= 0:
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
