"""People who are made or lost between the equations of a population."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fracframe.formulas.nodes import TIME, Node
from fracframe.formulas.printing import as_text
from fracframe.formulas.terms import unsigned
from fracframe.modeling.ledger import Ledger, grouped, net, repays
from fracframe.modeling.shapes import Term
from fracframe.support.errors import listing


def imbalances(ledger: Ledger) -> Iterator[str]:
    declared = ledger.structure.populations
    for source, target, rate in ledger.structure.flows:
        homes = [{name for name in declared if end in declared[name]} for end in (source, target)]
        if all(homes) and not homes[0] & homes[1]:
            yield (
                f"The flow {source} -> {target} takes {as_text(rate)} from {listing(homes[0])} and "
                f"gives it to {listing(homes[1])}. Correct the flow, or the populations."
            )
    for name, states in ledger.populations.items() if ledger.structure.equations else ():
        suspects = list(_Audit(ledger, states).suspects())
        cancel_between_shapes = not net([term for terms in suspects for term in terms])
        if not cancel_between_shapes:
            yield from dict.fromkeys(_described(name, terms) for terms in suspects)


class _Audit:
    """The terms that change one population's size, apart from its births."""

    def __init__(self, ledger: Ledger, states: Sequence[str]) -> None:
        self.ledger, self.states, every = ledger, set(states), ledger.open_terms(states)
        self.fertile = {
            (term.state, term.parameters)
            for term in every
            if (term.state, term.origin) in ledger.births and term.parameters and term.value > 0
        }
        self.parts = grouped(every, lambda term: (term.state, term.origin, term.shape))
        self.twins = grouped(every, lambda term: (term.shape, term.parameters))
        terms = [
            term
            for part in self.parts.values()
            if not (net(part) > 0 and any(map(self.is_birth, part)))
            for term in part
            if not self.is_birth(term)
        ]
        self.shapes = grouped(terms, lambda term: term.shape)
        self.losers = grouped((t for t in terms if t.value < 0), lambda term: term.parameters)
        gains = [term for term in terms if term.linear_in and term.value > 0 < self.sign(term)]
        self.unpaid = [term for term in gains if not repays(term, self.shapes[term.shape])]
        self.broods = grouped(self.unpaid, lambda term: (term.state, term.parameters))

    def suspects(self) -> Iterator[list[Term]]:
        """The terms of each shape that neither cancel nor are deaths."""
        written = self.ledger.written.keys()
        for shape, alike in self.shapes.items():
            total = net(alike)
            if shape < 0 and not total and all(map(self.is_common, alike)):
                total = -1.0  # a gain that happens to equal the death rate is not that death
            if not (shape and total) or written.isdisjoint((t.state, t.origin) for t in alike):
                continue
            if not alike[0].inputs & self.states:  # driven from outside, as shedding is
                suspect = alike if total < 0 else []
            elif shape < 0:
                suspect = self.linear_suspects(alike, total)
            else:
                suspect = [term for term in alike if not self.is_natural(term)]
            if net(suspect):
                yield suspect

    def linear_suspects(self, alike: list[Term], total: float) -> list[Term]:
        foreign = [term for term in alike if self.sign(term) < 0 and term.state not in term.inputs]
        if lost := [term for term in foreign if net(self.twins[term.shape, term.parameters])]:
            return lost
        gains = [term for term in alike if term in self.unpaid and (total > 0 or term.parameters)]
        if gains or total < 0:  # one rate of gain from several classes is a birth into another
            return [term for term in gains if len(self.broods[term.state, term.parameters]) == 1]
        return alike

    def is_common(self, term: Term) -> bool:
        """Whether it is a gain, or a loss at a rate that other states die at too."""
        return term.value > 0 or len({one.state for one in self.losers[term.parameters]}) > 1

    def sign(self, term: Term) -> float:
        """Of its shape in the whole written term, of which -p*k*E in (1 - p)*k*E is a part."""
        return net(self.parts[term.state, term.origin, term.shape])

    def is_birth(self, term: Term) -> bool:
        """Or a correction to one: of another class, of vertical transmission, of crowding."""
        return (term.state, term.origin) in self.ledger.births or any(
            rate <= term.parameters and (term.value > 0 or (state == term.state and term.shape > 0))
            for state, rate in self.fertile
        )

    def is_natural(self, term: Term) -> bool:
        """Eating or being eaten, or death by crowding: of a state itself, or of every one alike."""
        infected, others = self.ledger.structure.infected, term.inputs - {TIME, term.state}
        if infected and others and others.isdisjoint(self.states):
            return self.ledger.feeds(term) if term.value > 0 else others.isdisjoint(infected)
        if term.value > 0 or not others <= self.states:
            return False
        return not others or {one.state for one in self.losers[term.parameters]} == self.states


def _described(population: str, terms: Sequence[Term]) -> str:
    written: dict[tuple[str, Node], list[Term]] = grouped(terms, lambda t: (t.state, t.origin))
    clauses = {True: list[str](), False: list[str]()}
    for (state, origin), part in written.items():
        gains = net(part) > 0
        verb = "gains" if gains else "loses"
        clauses[gains].append(f"{state} {verb} {as_text(unsigned(origin)[1])}")
    gained, lost = (" and ".join(clauses[side]) for side in (True, False))
    if gained and lost:
        fact = f"{lost}, but {gained}"
    else:
        fact = f"{gained}, which no state loses" if gained else f"{lost}, which no state gains"
    return f"People are {'created' if net(terms) > 0 else 'lost'} in {population}: {fact}."
