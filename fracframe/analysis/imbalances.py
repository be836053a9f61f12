"""People who are made or lost between the equations of a population."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from fracframe.formulas.nodes import TIME, Call, names_in
from fracframe.formulas.printing import as_text
from fracframe.formulas.terms import unsigned
from fracframe.modeling.accounts import repays
from fracframe.modeling.kinship import feeds
from fracframe.modeling.ledger import Ledger
from fracframe.modeling.shapes import Term, grouped, net
from fracframe.support.errors import listing


def imbalances(ledger: Ledger, sound: Collection[str], counts: Collection[str]) -> Iterator[str]:
    """The `sound` states are known to balance, and `counts` are totals that births may follow."""
    declared = ledger.structure.populations
    for source, target, rate in ledger.structure.flows:
        homes = [{name for name in declared if end in declared[name]} for end in (source, target)]
        if all(homes) and not homes[0] & homes[1]:
            yield (
                f"The flow {source} -> {target} takes {as_text(rate)} from {listing(homes[0])} and "
                f"gives it to {listing(homes[1])}. Correct the flow, or the populations."
            )
    for name, states in ledger.populations.items() if ledger.structure.equations else ():
        suspects = [
            terms
            for terms in _Audit(ledger, states).suspects()
            if not all(term.state in sound or term.linear_in in counts for term in terms)
        ]
        if net([term for terms in suspects for term in terms]):  # else they differ only in form
            yield from dict.fromkeys(_described(name, terms) for terms in suspects)


class _Audit:
    """The terms that change one population's size, and are neither its births nor its deaths."""

    def __init__(self, ledger: Ledger, states: Sequence[str]) -> None:
        self.ledger, self.accounts, self.states = ledger, ledger.accounts, set(states)
        written, moving = set(self.accounts.terms), set(self.accounts.moving)
        self.every = ledger.open_terms(states)
        self.declared = {term for term in self.every if term not in written}
        terms = [t for t in self.every if t in moving or (t in self.declared and t.shape)]
        self.shapes = grouped(terms, lambda term: term.shape)

    def suspects(self) -> Iterator[list[Term]]:
        for alike in self.shapes.values():
            source = alike[0].linear_in
            if self.declared.issuperset(alike):
                continue
            if source is None:
                found = self.in_contacts(alike)
            elif source in self.states:
                found = self.in_transitions(alike)
            else:
                found = self.from_outside(alike)
            if net(found) and not self.declared.issuperset(found):
                yield found
        yield from ([term] for term in self.accounts.of_shape.get(0, ()) if self.lacks_state(term))

    def misplaced(self, alike: Sequence[Term]) -> list[Term]:
        """Losses in proportion to a state other than the one that loses."""
        gains = self.accounts.gains
        return [t for t in alike if not (t.own or t in gains or t in self.declared)]

    def in_transitions(self, alike: list[Term]) -> list[Term]:
        """What others gain of a state must be among its losses, whole or in shares."""
        if lost := self.misplaced(alike):
            return lost if net(lost) else []
        if revived := [term for term in alike if self.revives(term)]:
            return revived
        groups = list(grouped(alike, lambda term: term.parameters).values())
        surplus = [terms for terms in groups if net(terms) > 0]
        deficits = [terms for terms in groups if net(terms) < 0]
        unpaid = []
        for terms in surplus:
            if self.declared.issuperset(terms) or self.is_brood(terms):
                continue
            rate = terms[0].parameters
            covers = [lost for lost in deficits if lost[0].parameters < rate or not rate]
            shares = [
                term
                for other in groups
                if any(lost[0].parameters <= other[0].parameters or not rate for lost in covers)
                for term in other
            ]
            if not ((covers and net(shares) <= 0) or self.equals_a_loss(terms, deficits)):
                unpaid += terms
        if unpaid and not net(alike) and not any(map(self.is_common_death, deficits)):
            return []
        return unpaid or next(filter(self.is_counted_twice, deficits), [])

    def equals_a_loss(self, gains: Sequence[Term], deficits: Sequence[list[Term]]) -> bool:
        """Whether one rate is spelt in two ways. A likeness to the death rate is not that."""
        return any(not net([*gains, *lost]) and not self.is_common_death(lost) for lost in deficits)

    def is_common_death(self, terms: Sequence[Term]) -> bool:
        return len(self.accounts.dying.get(terms[0].parameters, set()) & self.states) > 1

    def revives(self, gain: Term) -> bool:
        """Whether a living class gains one other's natural deaths, which births replace anyway."""
        accounts = self.accounts
        dying = accounts.dying.get(gain.parameters, set()) & self.states
        if gain not in accounts.gains or gain.state not in dying or len(dying) < 2:
            return False
        parents = [t for t in accounts.of_state[gain.state] if t.rate == gain.rate and t.value > 0]
        alike = [t for t in accounts.of_shape[gain.shape] if t in accounts.births]
        supplied = any(not term.shape and term.value > 0 for term in self.every)
        return sum(t in accounts.gains for t in parents) == 1 and (
            net(alike) > 0 or (supplied and not alike)
        )

    def is_counted_twice(self, terms: Sequence[Term]) -> bool:
        """Whether a state loses a flow twice over, of which another gains just one."""
        gained = [term for term in terms if not term.own and term.value > 0]
        if net([term for term in terms if term.own]) >= 0:
            return False
        if len(gained) != 1 or not gained[0].parameters or gained[0].monomial.coefficient != 1:
            return False
        times = -net(terms) / gained[0].value
        return abs(times - round(times)) < 1e-9 < times and not self.is_common_death(terms)

    def is_brood(self, terms: Sequence[Term]) -> bool:
        """Births into one class from others: at one rate from several, or the only ones."""
        gain = next(term for term in terms if term.value > 0)
        if any(term.state != gain.state for term in terms):
            return False
        own = self.accounts.of_state.get(gain.state, [])
        parents = {
            term.linear_in
            for term in own
            if term.linear_in and term.value > 0 and term.parameters == gain.parameters
            if not repays(term, self.losses_of(term))
        }
        if len(parents) > 1 and gain.state not in self.accounts.infected:
            return True
        return self.is_only_birth(gain, own)

    def is_only_birth(self, gain: Term, own: Sequence[Term]) -> bool:
        accounts, infected = self.accounts, self.accounts.infected
        if any(t.value > 0 and (not t.shape or t in accounts.births) for t in self.every):
            return False
        first = min(self.states, key=accounts.structure.states.index)
        if gain.state != first or self.is_another_rate(gain):
            return False
        if gain.state in infected:  # the susceptibles are left out, as in a model of the onset
            return all(term.shape < 0 for term in self.every)
        dies = any(t.own and t.value < 0 and not accounts.is_mirrored(t) for t in own)
        after_infection = any(
            t.linear_in in infected and t.value > 0 for t in accounts.of_state[gain.linear_in or ""]
        )
        return dies and gain.linear_in not in infected and not after_infection

    def losses_of(self, gain: Term) -> list[Term]:
        return self.accounts.losses.get(gain.shape, {}).get(gain.linear_in or "", [])

    def is_another_rate(self, gain: Term) -> bool:
        """Whether its parameter is that of a third state's loss, which suggests a slip."""
        return bool(gain.parameters) and any(
            term.value < 0 and term.parameters == gain.parameters
            for term in self.accounts.moving
            if term not in self.accounts.gains
            if term.state not in (gain.state, gain.linear_in) or term.shape > 0
        )

    def from_outside(self, alike: list[Term]) -> list[Term]:
        """A state may be driven by another population, as by shedding, but not drained by it."""
        accounts = self.accounts
        return self.misplaced(alike) or [
            gain
            for gain in alike
            if gain in accounts.gains and gain.value > 0 and gain.state not in self.ledger.inert
            if self.is_another_rate(gain) and not self.is_own_rate(gain)
        ]

    def is_own_rate(self, gain: Term) -> bool:
        """As in xi*(I - W), for a reservoir; or the rate of a loss that the source has."""
        reservoir = len(self.states) == 1 or self.states <= self.accounts.infected
        near = (*(self.accounts.of_state[gain.state] if reservoir else ()), *self.losses_of(gain))
        return any(term.value < 0 and term.parameters == gain.parameters for term in near)

    def in_contacts(self, alike: list[Term]) -> list[Term]:
        """Nonlinear terms must cancel, unless they are with another kind, as in predation."""
        if not net(alike):
            return []
        uneven = grouped(alike, lambda term: term.parameters).values()
        left = [term for terms in uneven if net(terms) for term in terms]
        if not alike[0].inputs & self.states:  # driven from outside
            return alike if net(alike) < 0 else []
        if net(alike) < 0 and any(map(_has_survival_factor, alike)):
            return []
        return [term for term in left if not self.is_natural(term)]

    def is_natural(self, term: Term) -> bool:
        accounts, infected = self.accounts, self.accounts.infected
        outsiders = (term.needs or term.inputs) - self.states - {TIME}
        if term.state in self.ledger.inert and len(self.states) == 1:
            return True
        if accounts.principal(term).value > 0 if term not in self.declared else term.value > 0:
            return bool(outsiders) and self.is_fed(term, outsiders)
        if not infected or term.state not in term.needs:
            return False
        if not outsiders:  # a death rate that another population sets, or one of few classes
            return bool(term.inputs - self.states - {TIME}) and term.needs == {term.state}
        absorbed = any(t.value > 0 and t.state not in self.states for t in accounts.twins(term))
        hunters = {
            name
            for other in accounts.of_state.get(term.state, ())
            if other.rate == term.rate and other.shape > 0
            for name in other.needs - self.states
        }
        return absorbed or bool(hunters - infected) or self.responds(term.state)

    def is_fed(self, gain: Term, outsiders: frozenset[str]) -> bool:
        accounts = self.accounts
        if gain.needs.isdisjoint(self.states):
            return True
        eaten = accounts.losses.get(gain.shape, {}).keys() & outsiders
        return feeds(accounts, accounts.principal(gain)) or bool(
            eaten and gain.state not in accounts.infected
        )

    def responds(self, state: str) -> bool:
        """Whether it is a kind of its own that infection stirs up, and so may also wear out."""
        accounts = self.accounts
        return len(self.states) == 1 and any(
            gain.state == state and gain.inputs & accounts.infected and gain.value > 0
            for gain in accounts.gains
        )

    def lacks_state(self, term: Term) -> bool:
        """Whether a constant is the rate at which another state loses: g in place of g*I."""
        if term.state not in self.states or not term.parameters:
            return False
        losses = (t for t in self.accounts.moving if t.own and t.value < 0)
        losers = {loss.state for loss in losses if loss.parameters == term.parameters}
        if term.state in self.accounts.infected:
            return bool(losers)
        return term.state not in losers and (len(losers) == 1 or (term.value < 0 and bool(losers)))


def _has_survival_factor(term: Term) -> bool:
    """As exp(-mu*tau) is: the share that lives through a stage which the model leaves out."""
    return term.value > 0 and any(
        isinstance(factor, Call) and factor.op == "exp" and names_in(factor) <= term.parameters
        for factor in term.monomial.factors
    )


def _described(population: str, terms: Sequence[Term]) -> str:
    clauses = {True: list[str](), False: list[str]()}
    for (state, origin), part in grouped(terms, lambda term: (term.state, term.origin)).items():
        gains = net(part) > 0
        verb = "gains" if gains else "loses"
        clauses[gains].append(f"{state} {verb} {as_text(unsigned(origin)[1])}")
    gained, lost = (" and ".join(clauses[side]) for side in (True, False))
    if gained and lost:
        fact = f"{lost}, but {gained}"
    else:
        fact = f"{gained}, which no state loses" if gained else f"{lost}, which no state gains"
    return f"People are {'created' if net(terms) > 0 else 'lost'} in {population}: {fact}."
