"""Tell which terms of a model depend on the states in the same way."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import (
    TIME,
    Name,
    Node,
    names_in,
    total,
)
from fracframe.formulas.terms import MOST_MONOMIALS, Monomial, monomials
from fracframe.modeling.structure import Structure
from fracframe.support.validation import Floats

_MOST_CANCELLED = 60  # states in a denominator


class Term(NamedTuple):
    """A monomial in a state's equation, which comes from the written term `origin`."""

    state: str
    origin: Node
    monomial: Monomial
    value: float  # at a sample point
    shape: int  # the same for terms that are multiples of each other
    parameters: frozenset[str]
    inputs: frozenset[str]  # the states, and "t"
    direct: tuple[str, ...]  # the states that are factors

    @property
    def linear_in(self) -> str | None:
        return self.direct[0] if len(self.direct) == 1 and self.shape < 0 else None


class Expander:
    """Makes terms. Their shapes are told by values at two random points, whatever the spelling.

    A shape is 0 for a constant, negative for a multiple of one state, and positive otherwise.
    """

    def __init__(self, structure: Structure, constants: Mapping[str, float], y0: Floats) -> None:
        self._structure = structure
        size = np.abs(y0) + 0.1 * (np.abs(y0).mean() or 1.0)
        points = size[:, None] * np.random.default_rng(0).uniform(0.5, 1.5, (len(y0), 2))
        self.sample = dict(zip(structure.states, points[:, 0].tolist(), strict=True))
        states = dict(zip(structure.states, points, strict=True))
        self._values: dict[str, Any] = {**constants, **states, TIME: 0.7}
        self._expanded: dict[str, list[Monomial]] = {}
        for name, node in structure.constants.items():
            if names_in(node) and evaluate(node, constants) == constants[name]:  # else it was set
                self._expand(name, node)
        for name, node in structure.definitions.items():
            self._values[name] = evaluate(node, self._values)
            self._expand(name, node)
        self._factors: dict[Node, tuple[float, float, frozenset[str]]] = {}
        self._shapes: dict[int, int] = {}
        self._shape(1.0, 0)
        for index, (first, second) in enumerate(points.tolist(), start=1):
            self._shape(first / second, -index)

    def terms(self, state: str, origin: Node) -> Iterator[Term]:
        for monomial in self._reduced(monomials(origin, self._expanded)):
            value, ratio, inputs = monomial.coefficient, 1.0, frozenset[str]()
            parameters, direct = set[str](), []
            for factor in monomial.factors:
                first, second, uses = self._factor(factor)
                value, inputs = value * first, inputs | uses
                if uses - {TIME}:
                    ratio *= first / second if second else math.nan
                    direct += [factor.name] if isinstance(factor, Name) and len(uses) == 1 else []
                else:
                    parameters |= names_in(factor)
            if value and math.isfinite(value) and math.isfinite(ratio):
                shape = self._shape(ratio, len(self._shapes))
                names = tuple(name for name in direct if name in self.sample)
                yield Term(
                    state, origin, monomial, value, shape, frozenset(parameters), inputs, names
                )

    def _reduced(self, expanded: list[Monomial]) -> Iterator[Monomial]:
        """With a common denominator cancelled, as g*I*(S + I + R)/N is g*I."""
        groups: dict[tuple[Node, ...], list[Monomial]] = {}
        for monomial in expanded:
            fixed = (one for one in monomial.factors if not self._factor(one)[2] - {TIME})
            groups.setdefault(tuple(sorted(fixed, key=repr)), []).append(monomial)
        for rate, group in groups.items():
            parts = [tuple(f for f in one.factors if f not in rate) for one in group]
            divides = all(any(getattr(f, "op", "") == "reciprocal" for f in part) for part in parts)
            line = None
            if divides and len(group) > 1:
                pairs = zip(group, parts, strict=True)
                line = self._line(total(*(Monomial(one[0], part).node() for one, part in pairs)))
            yield from group if line is None else (Monomial(k, (*rate, *x)) for k, x in line)

    def _line(self, node: Node) -> list[Monomial] | None:
        """The formula as a constant and multiples of states, if it is that."""
        inputs = self._structure.inputs_of(node)
        if TIME in inputs or len(inputs) > _MOST_CANCELLED:
            return None
        names = sorted(inputs)
        points = np.random.default_rng(0).uniform(0.5, 1.5, (len(names) + 1, len(names) + 3))
        points[0] = 1
        values = {**self._values, **dict(zip(names, points[1:], strict=True))}
        sizes = self._structure.evaluate(node, values)
        if not np.isfinite(sizes).all():
            return None
        slopes = np.linalg.lstsq(points.T, sizes, rcond=None)[0]
        if np.abs(slopes @ points - sizes).max() > 1e-13 * np.abs(sizes).max():
            return None
        factors = [(), *((Name(name),) for name in names)]
        pairs = zip(slopes.tolist(), factors, strict=True)
        least = 1e-9 * np.abs(slopes).max()
        return [Monomial(float(f"{k:.11g}"), x) for k, x in pairs if abs(k) > least]

    def _expand(self, name: str, node: Node) -> None:
        expanded = monomials(node, self._expanded)
        if len(expanded) <= MOST_MONOMIALS and all(len(one.factors) < 50 for one in expanded):
            self._expanded[name] = expanded

    def _factor(self, factor: Node) -> tuple[float, float, frozenset[str]]:
        if factor not in self._factors:
            first, second = np.broadcast_to(evaluate(factor, self._values), 2).tolist()
            self._factors[factor] = first, second, self._structure.inputs_of(factor)
        return self._factors[factor]

    def _shape(self, ratio: float, if_new: int) -> int:
        key = round(math.log(abs(ratio) or 1e-300) * 1e12)
        for near in (key, key - 1, key + 1):
            if near in self._shapes:
                return self._shapes[near]
        return self._shapes.setdefault(key, if_new)
