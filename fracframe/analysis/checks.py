"""Mistakes in a model: states that go negative, people made or lost, unused parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracframe.analysis.bounds import Bound, population_bounds, sample_region
from fracframe.analysis.imbalances import imbalances
from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import TIME, names_in
from fracframe.formulas.printing import as_text
from fracframe.formulas.terms import unsigned, written_terms
from fracframe.modeling.model import structure_of
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike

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
        *(Finding("unbalanced", message) for message in imbalances(subject.ledger)),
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


def _unused(subject: Subject) -> Iterator[str]:
    structure = subject.structure
    roots = [*structure.rhs, *structure.initial.values(), *(flow.rate for flow in structure.noise)]
    roots += [node for one in structure.transfers for node in (one.time, one.flow.rate)]
    used = set[str]().union(*map(names_in, roots))
    for name, node in reversed({**structure.constants, **structure.definitions}.items()):
        if name in used:
            used |= names_in(node)
    for name in structure_of(subject.model).data.get("parameters", {}):
        if name not in used:
            yield f"The parameter {name} appears in no rate. Use it where it belongs, or remove it."
