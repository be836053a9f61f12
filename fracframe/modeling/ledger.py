"""Who gains what another loses: the flows and populations behind a model's equations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from fracframe.formulas.nodes import Node, negative
from fracframe.formulas.terms import Monomial, collected, unsigned, written_terms
from fracframe.modeling.accounts import Accounts, repays
from fracframe.modeling.kinship import links
from fracframe.modeling.shapes import Expander, Term, grouped, net
from fracframe.modeling.structure import Flow, Structure
from fracframe.support.validation import Floats

_LONGEST_LABEL = 5  # states


class Ledger:
    def __init__(self, structure: Structure, constants: Mapping[str, float], y0: Floats) -> None:
        self.structure, self._constants, self._y0 = structure, constants, y0

    @cached_property
    def expander(self) -> Expander:
        return Expander(self.structure, self._constants, self._y0)

    @cached_property
    def accounts(self) -> Accounts:
        """The terms of the equations, and the part that each plays."""
        terms = [
            term
            for state, equation in self.structure.equations.items()
            for origin in written_terms(equation)
            for term in self.expander.terms(state, origin)
        ]
        return Accounts(self.structure, terms)

    @cached_property
    def inert(self) -> set[str]:
        """States that no rate depends on, such as counters."""
        used = set[str]().union(*map(self.structure.inputs_of, self.structure.rhs))
        return set(self.structure.states) - used

    @cached_property
    def populations(self) -> dict[str, tuple[str, ...]]:
        """Those declared; then the other states, grouped by the flows between them."""
        declared = dict(self.structure.populations)
        named = {state for group in declared.values() for state in group}
        group_of = {state: [state] for state in self.structure.states if state not in named}
        pairs = [(flow.source or "", flow.target or "") for flow in self.structure.flows]
        for source, target in (*pairs, *links(self.accounts, self.inert)) if group_of else ():
            if source in group_of and target in group_of:
                large, small = sorted((group_of[source], group_of[target]), key=len, reverse=True)
                if large is not small:
                    large += small
                    group_of |= dict.fromkeys(small, large)
        members: dict[int, list[str]] = defaultdict(list)
        for state, group in group_of.items():
            members[id(group)].append(state)
        for group in members.values():
            short = len(group) <= _LONGEST_LABEL
            declared[" + ".join(group if short else [group[0], "...", group[-1]])] = tuple(group)
        return declared

    @cached_property
    def population_of(self) -> dict[str, str]:
        """The first population that each state is in."""
        groups = reversed(self.populations.items())
        return {state: name for name, states in groups for state in states}

    def source_of(self, gain: Term) -> str | None:
        """The state of its own population that a gain comes from."""
        payer, home = self.accounts.gains.get(gain), self.population_of
        return (
            payer if payer and home[payer] == home[gain.state] and gain not in self._young else None
        )

    @cached_property
    def _young(self) -> set[Term]:
        """Gains of one healthy class in proportion to another that loses nothing by it."""
        accounts, found = self.accounts, set()
        for gain, payer in accounts.gains.items():
            if payer and gain.linear_in and accounts.infected.isdisjoint([payer, gain.state]):
                losses, lead = accounts.losses[gain.shape][payer], accounts.principal(gain)
                if not repays(lead, losses) and all(net([lead, loss]) for loss in losses):
                    found.add(gain)
        return found if accounts.infected else set()

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """The declared flows, and those that the equations amount to."""
        return (*self.inflows, *(f for f in self.structure.flows if not f.target), *self._deaths())

    @cached_property
    def inflows(self) -> tuple[Flow, ...]:
        """The flows that enter a state."""
        accounts, found = self.accounts, [flow for flow in self.structure.flows if flow.target]
        entering = [term for term in accounts.terms if self._enters(term)]
        parts = grouped(entering, lambda term: (self.source_of(term), term.state, id(term.origin)))
        for (source, target, _), terms in parts.items():
            found.append(Flow(source, target, self.rate_of(terms, 1)))
        return tuple(found)

    def _enters(self, term: Term) -> bool:
        accounts = self.accounts
        if term in accounts.births or term in accounts.gains:
            return True
        if term in accounts.crowding:
            return net([t for t in accounts.siblings(term) if t in accounts.crowding]) > 0
        return not term.shape and net([t for t in accounts.siblings(term) if not t.shape]) > 0

    def _deaths(self) -> Iterator[Flow]:
        """What each state loses, less what others gain of it."""
        accounts = self.accounts
        passed = grouped(accounts.gains, lambda gain: (self.source_of(gain), gain.shape))
        for state, terms in accounts.of_state.items():
            kept, rests = list[Term](), list[Monomial]()
            leaving = (term for term in terms if not self._enters(term))
            for (shape, crowded), lost in grouped(
                leaving, lambda term: (term.shape, term in accounts.crowding)
            ).items():
                gained = [] if crowded else passed.get((state, shape), [])
                if gained and not net([*lost, *gained]):
                    continue
                for alike in grouped([*lost, *gained], lambda term: term.parameters).values():
                    if all(term.state == state for term in alike):
                        kept += alike
                    elif left := net(alike):
                        size, factors = alike[0].monomial
                        rests.append(
                            Monomial(float(f"{size * left / alike[0].value:.11g}"), factors)
                        )
            if rests:
                yield Flow(state, None, collected([*(t.monomial for t in kept), *rests], -1))
            else:
                for part in grouped(kept, lambda term: id(term.origin)).values():
                    yield Flow(state, None, self.rate_of(part, -1))

    def rate_of(self, terms: Sequence[Term], sign: int) -> Node:
        """Terms of one written term, or their negative, as near to its spelling as can be."""
        siblings, chosen = self.accounts.siblings(terms[0]), set(terms)
        if len(chosen) == len(siblings):
            shown, size = unsigned(terms[0].origin)
            return size if shown == sign else negative(size)
        parts: list[Monomial] = []
        for piece in grouped(siblings, lambda term: id(term.piece)).values():
            own = [term.monomial for term in piece if term in chosen]
            parts += [piece[0].piece] if len(own) == len(piece) else own
        return collected(parts, sign)

    def open_terms(self, members: Sequence[str]) -> list[Term]:
        """Every term that may change a population's size."""
        inside = set(members)
        terms = [term for term in self.accounts.terms if term.state in inside]
        for source, target, rate in self.structure.flows:
            if target in inside and source not in inside:
                terms += self.expander.terms(target or "", rate)
            elif source in inside and target not in inside:
                terms += self.expander.terms(source or "", negative(rate))
        return terms
