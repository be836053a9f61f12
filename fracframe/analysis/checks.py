"""Mistakes in a model: states that go negative, people made or lost, unused parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracframe.analysis.bounds import Bound, population_bounds, sample_region
from fracframe.analysis.subject import Subject
from fracframe.errors import listing
from fracframe.modeling.ledger import Ledger, grouped, net, repays
from fracframe.modeling.nodes import TIME, Node, names_in
from fracframe.modeling.printing import as_text
from fracframe.modeling.terms import Term, unsigned, written_terms
from fracframe.registry import get_model
from fracframe.runner import ModelLike

_EVALUATIONS = 40_000


@dataclass(frozen=True)
class Finding:
    """`code` is "negative", "unbalanced" or "unused"."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


class Findings(list[Finding]):
    """A list of findings, empty for a sound model. `bounds` has each population's."""

    def __init__(self, findings: Iterable[Finding], bounds: Mapping[str, Bound]) -> None:
        super().__init__(findings)
        self.bounds = bounds

    def __repr__(self) -> str:
        bounds = (f"{name}: {bound}" for name, bound in self.bounds.items())
        return "\n".join([*(map(str, self) if self else ["no findings"]), *bounds])


def check(model: ModelLike, parameters: Mapping[str, Any] | None = None) -> Findings:
    """Look for the mistakes that papers make in their equations."""
    return findings(Subject(get_model(model), parameters))


def findings(subject: Subject) -> Findings:
    found = [
        *(Finding("negative", message) for message in _negative(subject)),
        *(Finding("unbalanced", message) for message in _unbalanced(subject.ledger)),
        *(Finding("unused", message) for message in _unused(subject)),
    ]
    return Findings(found, population_bounds(subject))


def _negative(subject: Subject) -> Iterator[str]:
    """A state stays non-negative if its rate is, wherever it is 0 and no other is negative."""
    generator = np.random.default_rng(0)
    points = sample_region(subject, min(400, _EVALUATIONS // len(subject.states)), generator)
    times = generator.uniform(0, subject.model.t_end or 100, len(points))
    for index, (name, formula) in enumerate(
        zip(subject.states, subject.structure.rhs, strict=True)
    ):
        if subject.y0[index] < 0:
            yield f"{name} starts at {subject.y0[index]:g}. Give it a value of 0 or more."
        on_face = points.copy()
        on_face[:, index] = 0
        rates = np.array([subject.f(y, t)[index] for y, t in zip(on_face, times, strict=True)])
        if not (rates < 0).any():
            continue
        worst = int(np.nanargmin(rates))
        values = {**subject.values(on_face[worst]), TIME: times[worst]}
        terms = {term: subject.structure.evaluate(term, values) for term in written_terms(formula)}
        if rates[worst] < -1e-12 * sum(map(abs, terms.values())):
            drains = [as_text(unsigned(term)[1]) for term, value in terms.items() if value < 0]
            yield (
                f"{name} can go negative: it still loses {' and '.join(drains)} when it is 0. "
                f"A loss needs {name} as a factor; check the term's state and sign."
            )


def _unbalanced(ledger: Ledger) -> Iterator[str]:
    declared = ledger.structure.populations
    for source, target, rate in ledger.structure.flows:
        homes = [{name for name in declared if end in declared[name]} for end in (source, target)]
        if all(homes) and not homes[0] & homes[1]:
            yield (
                f"The flow {source} -> {target} takes {as_text(rate)} from {listing(homes[0])} and "
                f"gives it to {listing(homes[1])}. Correct the flow, or the populations."
            )
    for name, states in ledger.populations.items() if ledger.structure.equations else ():
        reports: dict[str, None] = {}
        suspects = list(_suspects(ledger, states))
        if net(
            [term for terms, _ in suspects for term in terms]
        ):  # else they cancel between shapes
            reports = dict.fromkeys(_described(name, *suspect) for suspect in suspects)
        yield from reports


def _suspects(ledger: Ledger, states: Sequence[str]) -> Iterator[tuple[list[Term], float]]:
    """The terms of each shape that neither cancel nor are births or deaths, and their sum."""
    every = ledger.open_terms(states)
    written = {(term.state, term.origin) for term in ledger.terms}
    fertile = {
        (term.state, term.parameters)
        for term in every
        if (term.state, term.origin) in ledger.births and term.parameters and term.value > 0
    }

    def is_birth(term: Term) -> bool:
        """Or a correction to one: of another class, of vertical transmission, of crowding."""
        return (term.state, term.origin) in ledger.births or any(
            rate <= term.parameters and (term.value > 0 or (state == term.state and term.shape > 0))
            for state, rate in fertile
        )

    terms = [term for term in every if not is_birth(term)]
    shapes = grouped(terms, lambda term: term.shape)
    losers = grouped((term for term in terms if term.value < 0), lambda term: term.parameters)
    unpaid = [t for t in terms if t.linear_in and t.value > 0 and not repays(t, shapes[t.shape])]
    broods = grouped(unpaid, lambda term: (term.state, term.parameters))
    for shape, alike in shapes.items():
        total, inputs = net(alike), alike[0].inputs - {TIME}
        if not (shape and total) or not any((t.state, t.origin) in written for t in alike):
            continue
        if not inputs & set(states):  # driven from outside, as shedding is
            suspect = alike if total < 0 else []
        elif shape < 0:
            by_state = grouped(alike, lambda term: term.state).values()
            suspect = [
                t for own in by_state if net(own) < 0 for t in own if t.state not in t.inputs
            ]
            if total > 0 and not suspect:
                # One rate of gain from several classes is a birth into another class.
                gains = [t for t in alike if t in unpaid]
                lone = [t for t in gains if len(broods[t.state, t.parameters]) == 1]
                suspect = lone if gains else alike
        else:
            deaths = inputs <= set(states) and all(
                term.value < 0
                and (
                    inputs == {term.state}
                    or {other.state for other in losers[term.parameters]} == set(states)
                )
                for term in alike
            )
            suspect = [] if deaths else alike
        if suspect:
            yield suspect, total


def _described(population: str, terms: Sequence[Term], total: float) -> str:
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
    return f"People are {'created' if total > 0 else 'lost'} in {population}: {fact}."


def _unused(subject: Subject) -> Iterator[str]:
    structure = subject.structure
    roots = [*structure.rhs, *structure.initial.values(), *(flow.rate for flow in structure.noise)]
    roots += [node for one in structure.transfers for node in (one.time, one.flow.rate)]
    used = set[str]().union(*map(names_in, roots))
    for name, node in reversed({**structure.constants, **structure.definitions}.items()):
        if name in used:
            used |= names_in(node)
    for name in subject.model._data.get("parameters", {}):
        if name not in used:
            yield f"The parameter {name} appears in no rate. Use it where it belongs, or remove it."
