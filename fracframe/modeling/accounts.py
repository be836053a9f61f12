"""The part that each term of a model's equations plays: birth, crowding, gain or loss."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from fracframe.formulas.nodes import TIME, Call, Name, Node, negative
from fracframe.formulas.terms import unsigned, written_terms
from fracframe.modeling.shapes import Term, grouped, net
from fracframe.modeling.structure import Structure


def repays(gain: Term, losses: Iterable[Term]) -> bool:
    """Whether a gain is one of these losses, or a share of one, by its parameters."""

    def is_share_of(loss: Term) -> bool:
        within = gain.value <= -loss.value * (1 + 1e-9)  # else it is a yield, as of virus by a cell
        same = loss.parameters == gain.parameters and bool(loss.parameters)
        return same or (loss.parameters <= gain.parameters and within)

    return any(is_share_of(loss) for loss in losses if loss.value < 0)


def lessens(term: Term, other: Term) -> bool:
    """Whether a term only takes a share off another, as -p*k*E does in (1 - p)*k*E."""
    opposed = term.shape == other.shape and term.value * other.value < 0
    return opposed and other.parameters <= term.parameters


def _leaning(terms: Sequence[Term]) -> float:
    """Their sum or, where they cancel as in (1 - p)*k*E at p = 1, that of the plainest."""
    fewest = min(len(term.parameters) for term in terms)
    return net(terms) or net([term for term in terms if len(term.parameters) == fewest])


class Accounts:
    """Terms are read as they stand. Whether the reading makes sense is for the checks to say."""

    def __init__(self, structure: Structure, terms: Sequence[Term]) -> None:
        self.structure, self.terms, self.infected = structure, terms, set(structure.infected)
        self.of_state = grouped(terms, lambda term: term.state)
        self.of_shape = grouped(terms, lambda term: term.shape)
        self._written = grouped(terms, lambda term: (term.state, id(term.origin)))

    def siblings(self, term: Term) -> list[Term]:
        """The terms of the written term that this one comes from."""
        return self._written[term.state, id(term.origin)]

    def twins(self, term: Term) -> list[Term]:
        """The terms of other states that differ from it at most in sign and number."""
        rate = term.rate
        return [t for t in self.of_shape[term.shape] if t.state != term.state and t.rate == rate]

    def is_mirrored(self, term: Term) -> bool:
        return any(twin.value * term.value < 0 for twin in self.twins(term))

    @cached_property
    def fillers(self) -> set[tuple[str, Node]]:
        """Gains from a class that the model leaves out and writes as what remains: N - S - I."""
        structure = self.structure
        written = [
            (state, origin)
            for state, equation in structure.equations.items()
            for origin in written_terms(equation)
        ]
        written += [(flow.target, flow.rate) for flow in structure.flows if flow.target]
        written += [(flow.source, negative(flow.rate)) for flow in structure.flows if flow.source]
        rests = [set(self._remainders(unsigned(origin)[1])) for _, origin in written]
        pairs = list(zip(written, rests, strict=True))
        paid = set[Node]().union(*(rest for (_, origin), rest in pairs if unsigned(origin)[0] < 0))
        return {entry for entry, rest in pairs if rest - paid}

    def counts_out(self, state: str, origin: Node) -> bool:
        """Whether a filler takes the state itself off a total: N - I does, 1 - B/K does not."""
        rests = self._remainders(unsigned(origin)[1])
        return any(negative(Name(state)) in written_terms(rest) for rest in rests)

    def _remainders(self, node: Node) -> Iterator[Node]:
        """The factors that are a constant less some states."""
        if isinstance(node, Name) and node.name in self.structure.definitions:
            yield from self._remainders(self.structure.definitions[node.name])
        elif isinstance(node, Call) and node.op == "product":
            for factor in node.args:
                yield from self._remainders(factor)
        elif isinstance(node, Call) and node.op == "sum":
            signed = [unsigned(part) for part in written_terms(node)]
            if any(sign < 0 for sign, _ in signed):
                inputs_of = self.structure.inputs_of
                kinds = {(sign, bool(inputs_of(size) - {TIME})) for sign, size in signed}
                if kinds >= {(1, False), (-1, True)} and (1, True) not in kinds:
                    yield node

    @cached_property
    def filling(self) -> set[Term]:
        """The terms of the fillers, also of those that are multiplied out: a*y - a*x*y."""
        found = set[Term]()
        for terms in self._written.values() if self.fillers else ():
            plain = all(term.own or not term.shape for term in terms)  # as mu*(1 - S)
            caught = terms[0].state in self.infected and any(  # the susceptibles are not left out
                term.value > 0 and term.needs - self.infected and term.inputs & self.infected
                for term in terms
            )
            if not (plain or caught) and (terms[0].state, terms[0].origin) in self.fillers:
                found.update(term for term in terms if self._fills(term, terms))
        for loss in self.terms:
            if loss.shape > 0 > loss.value and loss.parameters and loss.state in self.infected:
                gains = [
                    gain
                    for gain in self.of_state[loss.state]
                    if gain.value > 0 and gain.linear_in in loss.needs & self.infected
                    if gain.parameters >= loss.parameters and not self.is_mirrored(gain)
                ]
                if gains and not self.is_mirrored(loss):
                    found.update([loss, *gains])
        return found

    def _fills(self, term: Term, siblings: Sequence[Term]) -> bool:
        """In S*(r - d - b*I), the deaths and the infections are no part of what remains."""
        if term.own and term.value < 0:
            return any(
                other.value > 0 and (other.rate <= term.rate or term.rate <= other.rate)
                for other in siblings
                if other.parameters or not term.parameters
            ) or any(other.value > 0 and not other.shape for other in siblings)
        if term.shape <= 0 or term.state in self.infected:
            return True
        if any(other.value > 0 and other.rate <= term.rate for other in siblings):
            return True
        alike = self.of_shape[term.shape]
        return not any(t.value > 0 and t.state in self.infected - {term.state} for t in alike)

    @cached_property
    def growth(self) -> list[Term]:
        """The terms by which a state gains in proportion to itself."""
        return [
            term
            for term in self.terms
            if term.own and term.value > 0 and term not in self.filling
            if not any(
                lessens(term, other) and other.parameters != term.parameters
                for other in self.siblings(term)
            )
        ]

    @cached_property
    def births(self) -> set[Term]:
        """Growth with the state itself or with a sum that it is part of, and what corrects it."""
        found = {*self.filling, *self.growth}
        for seed in self.growth:
            found.update(t for t in self.of_state[seed.state] if self._goes_with(t, seed))
            found.update(t for t in self.twins(seed) if t.value < 0)  # born infected instead
        for constant in self.of_shape.get(0, ()):
            if constant.value > 0 and constant.parameters:
                found.update(
                    term
                    for term in self.of_state[constant.state]
                    if term.linear_in and term.value < 0 and not term.own
                    if term.parameters > constant.parameters
                )
        diverted = [t for t in found if t.value < 0 and t.linear_in in self.infected - {t.state}]
        return found | {
            twin for loss in diverted for twin in self.twins(loss) if not net([loss, twin])
        }

    def _goes_with(self, term: Term, seed: Term) -> bool:
        together = term.origin is seed.origin
        if not (term.rate >= seed.rate and term.shape and (together or seed.parameters)):
            return False
        if term.shape > 0:
            return not self.is_mirrored(term) or (together and term.rate == seed.rate)
        if term.value > 0:
            return True
        return (
            together and term.rate != seed.rate if term.own else together or term.rate != seed.rate
        )

    @cached_property
    def crowding(self) -> set[Term]:
        """Nonlinear terms that a state would have on its own, with their like: m*N*S, all of it."""
        curved = [term for term in self.terms if term.shape > 0 and term not in self.births]
        found = set[Term]()
        for family in grouped(curved, lambda term: (term.state, term.rate)).values():
            if any(term.alone and not self._passes_on(term) for term in family):
                named = bool(family[0].parameters)
                found.update(t for t in family if named or not self.is_mirrored(t))
        rates = {term.parameters for term in found if term.value < 0 and term.parameters}
        return found | {
            term
            for term in curved
            if term.parameters in rates and term.value < 0 and term.state in term.needs
            if not self.is_mirrored(term)
        }

    def _passes_on(self, term: Term) -> bool:
        alike = (other for other in self.of_shape[term.shape] if other not in self.births)
        nets = [net(terms) for terms in grouped(alike, lambda other: other.state).values()]
        return min(nets) < 0 < max(nets)

    @cached_property
    def moving(self) -> list[Term]:
        """The terms that may be one end of a flow between states."""
        return [
            t for t in self.terms if t.shape and t not in self.births and t not in self.crowding
        ]

    @cached_property
    def leads(self) -> dict[Term, Term]:
        """For each term that only lessens another, that other one."""
        found = {}
        for terms in grouped(self.moving, lambda term: term.state).values():
            alike = grouped(terms, lambda term: term.shape)
            for term in terms:
                if not term.own and (lead := self._lead(term, alike[term.shape])):
                    found[term] = lead
        return found

    def _lead(self, term: Term, alike: Sequence[Term]) -> Term | None:
        siblings = self.siblings(term)
        if len(alike) == len(siblings) == 1:
            return None
        if term.shape > 0:  # a contact that something damps: b*(1 - A/(1 + A))*S*I
            for other in siblings:
                if other.shape > 0 and other.needs and other.needs <= term.needs:
                    simpler = len(other.monomial.factors) < len(term.monomial.factors)
                    opposed = other.value * term.value < 0 and other not in self.crowding
                    if simpler and opposed and other.shape != term.shape:
                        return other
        for among in ([other for other in alike if other.origin is term.origin], alike):
            if _leaning(among) * term.value < 0:
                opposed_terms = [other for other in among if other.value * term.value < 0]
                written = opposed_terms[0].origin is term.origin
                if written or any(lessens(term, one) for one in among) or self._echoed(term):
                    return max(opposed_terms, key=lambda other: abs(other.value))
        return None

    def _echoed(self, term: Term) -> bool:
        """Whether the other end of the flow has the same correction."""
        return any(
            twin.value * term.value < 0
            and twin.value * net([t for t in self.of_shape[term.shape] if t.state == twin.state])
            < 0
            for twin in self.twins(term)
            if twin not in self.births
        )

    def principal(self, term: Term) -> Term:
        """The term itself, or the one that it lessens."""
        for _ in range(3):
            term = self.leads.get(term, term)
        return term

    @cached_property
    def gains(self) -> dict[Term, str | None]:
        """The terms of what states gain, each with the state that pays for it, if any does."""
        gaining = [t for t in self.moving if not t.own and self.principal(t).value > 0]
        payers = {term: self._payer(term) for term in gaining if term.value > 0}
        return {term: payers[self.principal(term)] for term in gaining}

    @cached_property
    def losses(self) -> dict[int, dict[str, list[Term]]]:
        """The terms of what states lose, by shape and state."""
        losing = (t for t in self.moving if t.own or self.principal(t).value < 0)
        shapes = grouped(losing, lambda term: term.shape)
        return {shape: grouped(terms, lambda term: term.state) for shape, terms in shapes.items()}

    @cached_property
    def dying(self) -> dict[frozenset[str], set[str]]:
        """By the parameters of a linear loss that no state gains, the states that have it."""
        found: dict[frozenset[str], set[str]] = {}
        for term in self.moving:
            if term.own and term.value < 0 and term.parameters:
                gains = (t for t in self.of_shape[term.shape] if t in self.gains and t.value > 0)
                if not any(gain.parameters >= term.parameters for gain in gains):
                    found.setdefault(term.parameters, set()).add(term.state)
        return found

    def _payer(self, gain: Term) -> str | None:
        """Of several that lose in a contact, as cells and the virus that enters them, the host."""
        losers = {
            state: terms
            for state, terms in self.losses.get(gain.shape, {}).items()
            if state != gain.state and _leaning(terms) < 0 and gain.linear_in in (None, state)
        }
        return min(
            losers,
            key=lambda state: (
                not any(loss.rate == gain.rate for loss in losers[state]),
                not repays(gain, losers[state]),
                state in self.infected,
                state not in gain.needs,
            ),
            default=None,
        )
