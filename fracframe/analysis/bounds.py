"""How large each population can grow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fracframe.analysis.subject import Subject
from fracframe.analysis.waiting import lags_in
from fracframe.formulas.nodes import TIME, Name, Node, call, quotient, total
from fracframe.formulas.printing import as_text
from fracframe.formulas.terms import Monomial
from fracframe.modeling.shapes import Term, grouped, net
from fracframe.support.validation import Floats

_INITIAL = "its initial size"


@dataclass(frozen=True)
class Bound:
    """The sum of `states` never passes the larger of `value` and its initial value.

    Attributes:
        states: A population.
        value: None where no such bound was found.
        formula: The value in the parameters, or else why there is none.
    """

    states: tuple[str, ...]
    value: float | None
    formula: str

    def __str__(self) -> str:
        if self.value is None:
            return f"no bound found: {self.formula}"
        value = " = ".join(dict.fromkeys([self.formula, f"{self.value:.6g}"]))
        return f"at most {value}" + ", once it is that low" * (self.formula != _INITIAL)


def population_bounds(subject: Subject) -> dict[str, Bound]:
    return {name: _bound(subject, states) for name, states in subject.ledger.populations.items()}


def _bound(subject: Subject, states: tuple[str, ...]) -> Bound:
    """From the sum of the equations: if that is at most L - m*N, then N stays below L/m."""
    active = [term for term in subject.ledger.open_terms(states) if not term.idle]
    if subject.delayed:
        alike = grouped(active, lambda term: (lags_in(subject.structure, term.origin), term.shape))
        if any(lags and net(terms) for (lags, _), terms in alike.items()):
            return Bound(states, None, "it gains or loses with a delay")
    shapes = grouped(active, lambda term: term.shape)
    linear = {state: shapes.pop(-1 - subject.index[state], []) for state in states}
    inflow = shapes.pop(0, [])
    if any(TIME in term.inputs for terms in (inflow, *linear.values()) for term in terms):
        return Bound(states, None, "its births or deaths depend on time")
    if any(net(terms) > 0 for terms in (*shapes.values(), *linear.values())):
        return Bound(states, None, "it gains at a rate that depends on the states")
    if net(inflow) <= 0:
        return Bound(states, float(subject.y0[subject.indices(states)].sum()), _INITIAL)
    rates = {s: -net(terms) / subject.ledger.expander.sample[s] for s, terms in linear.items()}
    slowest = min(states, key=lambda state: float(f"{rates[state]:.10g}"))
    if rates[slowest] == 0:
        return Bound(states, None, f"it has births, but nothing leaves it from {slowest}")
    formula = quotient(_sum(inflow, 1), _sum(linear[slowest], -1, slowest))
    return Bound(states, net(inflow) / rates[slowest], as_text(formula))


def _sum(terms: Sequence[Term], sign: int, without: str = "") -> Node:
    """The terms that do not cancel, with one factor taken out."""
    kept = []
    for alike in grouped(terms, lambda term: term.parameters).values():
        for size, factors in (term.monomial for term in alike if net(alike)):
            rest = [factor for factor in factors if factor != Name(without)]
            # A compartment's volume, for one, stands above and below in a reaction.
            for factor in factors:
                if factor in rest and (inverse := call("reciprocal", factor)) in rest:
                    rest.remove(factor)
                    rest.remove(inverse)
            kept.append(Monomial(size, tuple(rest)).node(sign))
    return total(*kept)


def sample_region(
    subject: Subject, sizes: Mapping[str, float], count: int, generator: np.random.Generator
) -> Floats:
    """Rows of positive states, spread over every scale, with each population within its size."""
    points = np.empty((count, len(subject.states)))
    for name, states in subject.ledger.populations.items():
        members, size = subject.indices(states), sizes[name] or 1e-3 * subject.size
        shape = (count, len(members) + 1)  # the last share is what the population falls short by
        shares = generator.exponential(size=shape)
        shares *= 10 ** (-6 * generator.random(shape) * (generator.random(shape) < 0.4))
        points[:, members] = size * shares[:, :-1] / shares.sum(axis=1, keepdims=True)
    return points
