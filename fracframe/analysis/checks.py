"""Mistakes in a model: states that go negative, people made or lost, unused parameters."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fracframe.analysis.bounds import Bound, population_bounds, sample_region
from fracframe.analysis.growth import spurious_growth
from fracframe.analysis.imbalances import imbalances
from fracframe.analysis.lag_checks import delayed_losses
from fracframe.analysis.subject import Parameters, Subject, derived_constants
from fracframe.analysis.totals import counting_states, proportions
from fracframe.formulas.names import resolve_name
from fracframe.formulas.nodes import TIME, Node, names_behind, names_in, total
from fracframe.formulas.printing import as_text
from fracframe.formulas.terms import unsigned, written_terms
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike
from fracframe.support.display import view
from fracframe.support.spelling import NAME, plain

_EVALUATIONS = 40_000
_MOST_TURNS = 16  # in a larger model, several states are emptied at once


@dataclass(frozen=True)
class Finding:
    """A likely mistake.

    Attributes:
        code: "negative", "unbalanced", "unused" or "undefined".
        message: What is wrong, and how to mend it.
    """

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


class Findings(list[Finding]):
    """A list of findings, empty for a sound model.

    Attributes:
        bounds: How large each population can grow.
        flows: How the equations were read, in the form of a model file's flows. It is empty for
            a model that has only flows.
    """

    def __init__(
        self, findings: Iterable[Finding], bounds: Mapping[str, Bound], flows: Mapping[str, str]
    ) -> None:
        super().__init__(findings)
        self.bounds, self.flows = bounds, flows

    def __repr__(self) -> str:
        return view("text", self)


def check(model: ModelLike, parameters: Parameters = None) -> Findings:
    """Look for the mistakes that papers make in their equations.

    Args:
        model: A model, the name of an installed one, or a file.
        parameters: Values in the place of the model's own.

    Returns:
        The findings, with each population's bound and how the equations were read.
    """
    return findings(Subject(get_model(model), parameters))


def findings(subject: Subject) -> Findings:
    if message := subject.undefined():
        return Findings([Finding("undefined", message)], {}, {})
    bounds = population_bounds(subject)
    counts = counting_states(subject)
    sound = proportions(subject).union(counts) if subject.structure.equations else set()
    unbalanced = dict.fromkeys(
        [*imbalances(subject.ledger, sound, counts), *spurious_growth(subject, sound)]
    )
    found = [
        *(Finding("negative", message) for message in _negative(subject, bounds, counts)),
        *(Finding("negative", message) for message in delayed_losses(subject)),
        *(Finding("unbalanced", message) for message in unbalanced),
        *(Finding("unused", message) for message in _unused(subject)),
    ]
    return Findings(found, bounds, _reading(subject))


def _reading(subject: Subject) -> dict[str, str]:
    rates: dict[str, list[Node]] = {}
    for flow in subject.ledger.flows if subject.structure.equations else ():
        rates.setdefault(flow.label, []).extend(written_terms(flow.rate))
    return {label: as_text(total(*terms)) for label, terms in rates.items()}


def _negative(
    subject: Subject, bounds: Mapping[str, Bound], counts: Collection[str]
) -> Iterator[str]:
    """A state stays non-negative if its rate is, wherever it is 0 and no other is negative."""
    generator = np.random.default_rng(0)
    sizes = {
        name: max(bound.value or 0.0, subject.y0[subject.indices(bound.states)].sum())
        for name, bound in bounds.items()
    }
    points = sample_region(subject, sizes, min(400, _EVALUATIONS // len(subject.states)), generator)
    points[::10] *= 1e-12  # where even a small constant loss outweighs every gain
    times = generator.uniform(0, subject.model.t_end or 100, len(points))
    turns = np.tile(np.arange(len(subject.states)) % _MOST_TURNS, (len(points), 1))
    turns, when_empty = generator.permuted(turns, axis=1), np.empty(points.shape)
    for turn in range(turns.max() + 1):
        faces = zip(np.where(turns == turn, 0.0, points), times, strict=True)
        when_empty[turns == turn] = np.array([subject.f(y, t) for y, t in faces])[turns == turn]
    for index, (name, formula) in enumerate(
        zip(subject.states, subject.structure.rhs, strict=True)
    ):
        if subject.y0[index] < 0:
            yield f"{name} starts at {subject.y0[index]:g}. Give it a value of 0 or more."
        if name in counts:  # it stays above those that it counts
            continue
        rates = when_empty[:, index]
        if not (rates < 0).any():
            continue
        worst = int(np.nanargmin(rates))
        on_face = np.where(turns[worst] == turns[worst, index], 0.0, points[worst])
        values = {**subject.values(on_face), TIME: times[worst]}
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
    roots += [node for one in structure.resets for node in (one.when, one.flow.rate)]
    roots += [*(delay.lag for delay in structure.delays.values()), *structure.history.values()]
    used = set(structure.orders.values()).union(*map(names_in, roots))
    for word in re.findall(NAME, plain(str(structure.data.get("control", "")))):
        if name := resolve_name(word, structure.names.declared):
            used.update(structure.families[name].members if name in structure.families else [name])
    used = names_behind(used, derived_constants(structure) | structure.definitions)
    families = {name.partition("[")[0] for name in used}  # a matrix may well have unused entries
    for name in structure.names.declared_in("parameters"):
        if name not in families:
            yield f"The parameter {name} appears in no rate. Use it where it belongs, or remove it."
