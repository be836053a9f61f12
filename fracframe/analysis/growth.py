"""Classes that grow by themselves, as they do when a loss has the wrong sign."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from fracframe.analysis.subject import Subject
from fracframe.formulas.printing import as_text
from fracframe.modeling.shapes import Term, grouped, net

_HUGE = (1e20, 1e30)  # sizes at which only a rate's highest power counts


def spurious_growth(subject: Subject, sound: Collection[str]) -> Iterator[str]:
    """Only equations are judged. A birth that is declared as a flow is taken at its word."""
    ledger = subject.ledger
    accounts = ledger.accounts
    crowded = grouped(
        (term for term in accounts.terms if term.alone and term in accounts.crowding),
        lambda term: (term.state, id(term.origin)),
    )
    seeds = [*accounts.growth, *(t for terms in crowded.values() if net(terms) > 0 for t in terms)]
    judge, told = _Judge(subject), set(sound)
    for seed in (term for term in seeds if term.value > 0 and term.state not in sound):
        if reason := judge.objection(seed):
            told.add(seed.state)
            alike = [term for term in accounts.siblings(seed) if term.rate == seed.rate]
            yield (
                f"{seed.state} grows by itself at {as_text(ledger.rate_of(alike, 1))}, {reason}. "
                f'Check the sign; if it is a birth, write it as a flow "-> {seed.state}".'
            )
    curved = (t.state for t in accounts.terms if t.alone and t.shape > 0 and t.value > 0)
    for state in dict.fromkeys(curved) if accounts.infected else ():
        if state not in told and _explodes(subject, state):
            yield f"{state} grows ever faster the larger it is. Check the sign of its crowding."


def _explodes(subject: Subject, state: str) -> bool:
    unit = np.isin(subject.states, [state]).astype(float)
    large, larger = (subject.f(size * unit) @ unit / size for size in _HUGE)
    return bool(larger > 1e3 * large > 0)


class _Judge:
    def __init__(self, subject: Subject) -> None:
        self.subject, self.ledger = subject, subject.ledger
        self.accounts = accounts = subject.ledger.accounts
        self.deaths = [
            term
            for term in accounts.terms
            if term.value < 0 and term.alone and term not in accounts.filling
            if not (term.shape < 0 and term not in accounts.births and self.passes_on(term))
        ]

    def passes_on(self, loss: Term) -> bool:
        return any(
            self.ledger.source_of(gain) == loss.state and gain.parameters >= loss.parameters
            for gain in self.accounts.of_shape[loss.shape]
            if gain.value > 0 and (loss.parameters or gain.rate == loss.rate)
        )

    def objection(self, seed: Term) -> str:
        accounts, state = self.accounts, seed.state
        own = accounts.of_state[state]
        declared = [flow for flow in self.ledger.structure.flows if flow.source == state]
        losses = [term for term in own if term.value < 0 and state in term.inputs]
        spans = (
            len({t.linear_in for t in accounts.siblings(seed) if t.rate == seed.rate} - {None}) > 1
        )
        supplied = any(t.value > 0 and not t.alone and t.origin is not seed.origin for t in own)
        if not (losses or declared) and (state in accounts.infected or spans or supplied):
            epidemic = bool(accounts.infected) or any(
                t.value > 0 and t.shape for t in own if not t.alone
            )
            return "and never loses anything" * epidemic
        dies = bool(declared) or any(t.state == state for t in self.deaths) or self.is_limited(seed)
        if not any(term.rate == seed.rate for term in losses) and not (spans and dies):
            if gainer := next((t for t in accounts.twins(seed) if t.value > 0 and not spans), None):
                return f"which {gainer.state} gains too"
            if loser := self.loser_at(seed):
                return f"a rate at which {loser} loses"
        if spans:
            return ""
        if self.takes_births(state):
            return "and has no deaths" if not dies and self.has_other_births(seed) else ""
        return "" if self.is_inherited(seed) else "though others are not born into it"

    def is_limited(self, seed: Term) -> bool:
        own = self.accounts.of_state[seed.state]
        return any(t.value < 0 and t.alone and t.shape > 0 and t.rate >= seed.rate for t in own)

    def loser_at(self, seed: Term) -> str | None:
        home = self.ledger.population_of
        rates = [t for t in self.deaths if t.parameters and t.parameters == seed.parameters]
        kin = (t.state for t in rates if home[t.state] == home[seed.state] or len(rates) == 1)
        return next((state for state in kin if state != seed.state), None)

    def has_other_births(self, seed: Term) -> bool:
        """Whether its class would be kept up without it."""
        gains = self.accounts.gains
        return seed.state != self.members(seed.state)[0] or any(
            self.ledger.source_of(term) is None
            for term in self.accounts.of_state[seed.state]
            if term.value > 0 and not term.rate >= seed.rate
            if not term.shape or term in self.accounts.births or (term in gains and term.linear_in)
        )

    def members(self, state: str) -> Sequence[str]:
        return self.ledger.populations[self.ledger.population_of[state]]

    def takes_births(self, state: str) -> bool:
        """Whether it is a class that the young may join: not one that infection leads to."""
        infected, members = self.accounts.infected, self.members(state)
        if state in infected:
            return infected.issuperset(members)  # a reservoir, or a model without susceptibles
        inflows = [flow for flow in self.ledger.inflows if flow.target == state and flow.source]
        caught = any(f.source == state and f.target in infected for f in self.ledger.inflows)
        if state == next(name for name in members if name not in infected) and (
            caught or not infected
        ):
            return True
        return not inflows or (bool(infected) and all(f.source not in infected for f in inflows))

    def is_inherited(self, seed: Term) -> bool:
        """Whether the young of a later class stay in it, as in vertical transmission."""
        accounts = self.accounts
        if accounts.is_mirrored(seed) or self.is_limited(seed):
            return True
        members = self.members(seed.state)
        births = (t for t in accounts.terms if t in accounts.births or not t.shape)
        rates = {
            t.rate
            for t in births
            if t.value > 0 and t.state in members and self.takes_births(t.state)
        }
        if any(rate <= seed.rate for rate in rates):
            return True
        infectious = any(
            gain.shape > 0
            and gain.state in accounts.infected
            and seed.state in gain.inputs & gain.needs
            for gain in accounts.gains
        )
        borrowed = any(t.parameters and t.parameters < seed.parameters for t in self.deaths)
        return (
            infectious
            and seed.state in accounts.infected
            and len(seed.parameters) > 1
            and not borrowed
        )
