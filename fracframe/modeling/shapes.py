"""Tell which terms of a model depend on the states in the same way."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import TIME, Call, Name, Node, Number, names_in, total, walk
from fracframe.formulas.terms import MOST_MONOMIALS, Monomial, monomials, written_terms
from fracframe.modeling.structure import Structure
from fracframe.support.validation import Floats

Key = TypeVar("Key", bound=Hashable)

_MOST_PROBED = 60  # states in one factor
_SAMPLE_TIME = 0.7
_OTHER_TIMES = np.geomspace(1e-3, 1e5, 97)  # for a rate that is switched off at the sample time
_STAND_IN = 1e-6  # for a parameter that is 0, so that its terms are still read
_ROUNDING = 1e-14
_ARITHMETIC = ("sum", "negative", "product")


@dataclass(eq=False, slots=True)
class Term:
    """A monomial in a state's equation.

    It comes from the written term `origin`, and from `piece` of it: that term multiplied out with
    its definitions left as names.
    """

    state: str
    origin: Node
    piece: Monomial
    monomial: Monomial
    value: float  # at a sample point
    shape: int  # the same for terms that are multiples of each other
    parameters: frozenset[str]
    inputs: frozenset[str]  # the states, and "t"
    needs: frozenset[str]  # the states without which it is 0
    alone: bool  # whether its own state keeps it going when every other is 0
    idle: bool  # whether a parameter of 0 switches it off; `value` is then a stand-in
    linear_in: str | None

    @property
    def rate(self) -> frozenset[str]:
        """What tells it from other terms of its shape: its parameters, or else its number."""
        return self.parameters or frozenset([f"{abs(self.monomial.coefficient):.9g}"])

    @property
    def own(self) -> bool:
        """Whether it is a multiple of its own state."""
        return self.linear_in == self.state


def grouped(terms: Iterable[Term], key: Callable[[Term], Key]) -> dict[Key, list[Term]]:
    groups: dict[Key, list[Term]] = defaultdict(list)
    for term in terms:
        groups[key(term)].append(term)
    return dict(groups)


def net(terms: Sequence[Term]) -> float:
    """The sum of terms of one shape; 0 where they cancel to rounding."""
    values = [term.value for term in terms]
    value = sum(values)
    return value if abs(value) > 1e-11 * max(map(abs, values), default=0) else 0.0


def _cancelled(pairs: list[tuple[Monomial, Monomial]]) -> list[tuple[Monomial, Monomial]]:
    """Pieces and their monomials, without what is taken off a definition again, as S in N - S."""
    if len({monomial.coefficient > 0 for _, monomial in pairs}) < 2:
        return pairs
    unmatched: dict[Hashable, list[int]] = defaultdict(list)
    gone = set[int]()
    for index, (piece, (size, factors)) in enumerate(pairs):
        key = frozenset(Counter(factors).items())
        opposed = unmatched[-size, key]
        if opposed and (pairs[opposed[-1]][0] != pairs[opposed[-1]][1] or piece.factors != factors):
            gone |= {index, opposed.pop()}
        else:
            unmatched[size, key].append(index)
    broken = {id(pairs[index][0]) for index in gone}
    return [
        (monomial if id(piece) in broken else piece, monomial)
        for index, (piece, monomial) in enumerate(pairs)
        if index not in gone
    ]


class _Factor(NamedTuple):
    first: float  # its values at the two sample points
    second: float
    inputs: frozenset[str]
    names: frozenset[str] = frozenset()  # of its parameters, if it holds no state
    needs: frozenset[str] = frozenset()
    kept_by: frozenset[str] | None = None  # the states that alone keep it from 0; None for any
    idle: bool = False

    @property
    def fixed(self) -> bool:
        return self.inputs <= {TIME}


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
        self._values: dict[str, float | Floats] = {**constants, **states, TIME: _SAMPLE_TIME}
        self._factors: dict[Node, _Factor] = {}
        self._expanded: dict[str, list[Monomial]] = {}
        for name, node in structure.definitions.items():
            self._values[name] = evaluate(node, self._values)
        for name, node in structure.constants.items():
            derived = not isinstance(node, Number) and names_in(node)
            if derived and evaluate(node, self._values) == constants[name]:  # else it was set
                self._expand(name, node)
        for name, node in structure.definitions.items():
            self._expand(name, node)
        self._shapes: dict[int, int] = {}
        self._shape(1.0, 0)
        for index, (name, (first, second)) in enumerate(zip(states, points.tolist(), strict=True)):
            self._shape(first / second, -1 - index)
            own = frozenset([name])
            self._factors[Name(name)] = _Factor(first, second, own, needs=own, kept_by=own)

    def terms(self, state: str, origin: Node) -> Iterator[Term]:
        pairs = [
            (piece, monomial)
            for piece in monomials(origin, {}, self._vanishes_as_a_whole)
            for monomial in self._written_out(piece)
        ]
        for piece, monomial in self._reduced(_cancelled(pairs)):
            if term := self._term(state, origin, piece, monomial):
                yield term

    def _written_out(self, piece: Monomial) -> list[Monomial]:
        if any(isinstance(one, Name) and one.name in self._expanded for one in piece.factors):
            return monomials(piece.node(), self._expanded, lambda _: True)
        return [piece]

    def _term(self, state: str, origin: Node, piece: Monomial, monomial: Monomial) -> Term | None:
        value, ratio, alone, idle = monomial.coefficient, 1.0, True, False
        parameters = inputs = needs = frozenset[str]()
        for factor in map(self._factor, monomial.factors):
            value, inputs, idle = value * factor.first, inputs | factor.inputs, idle or factor.idle
            if factor.fixed:
                parameters |= factor.names
            else:
                ratio *= factor.first / factor.second if factor.second else math.nan
                needs |= factor.needs
                alone &= factor.kept_by is None or state in factor.kept_by
        if not (value and math.isfinite(value) and math.isfinite(ratio)):
            return None
        shape = self._shape(ratio, len(self._shapes))
        return Term(
            state,
            origin,
            piece,
            monomial,
            value,
            shape,
            parameters=parameters,
            inputs=inputs,
            needs=needs,
            alone=alone and state in inputs,
            idle=idle,
            linear_in=self._structure.states[-1 - shape] if shape < 0 else None,
        )

    def _vanishes_as_a_whole(self, node: Call) -> bool:
        """As 1 - exp(-b*I) does without I, while its terms do not."""
        inputs_of = self._structure.inputs_of
        curved = (p for p in walk(node) if isinstance(p, Call) and p.op not in _ARITHMETIC)
        if all(inputs_of(part) <= {TIME} for part in curved):
            return False
        states = inputs_of(node) - {TIME}
        for absent in (states, states.intersection(self._structure.infected)):  # I/N needs an N
            values = {**self._values, **dict.fromkeys(absent, 0.0)}
            parts = np.broadcast_arrays(*(self._structure.evaluate(p, values) for p in node.args))
            if absent and np.all(parts) and np.all(abs(sum(parts)) < _ROUNDING * abs(parts[0])):
                return True
        return False

    def _reduced(
        self, pairs: list[tuple[Monomial, Monomial]]
    ) -> Iterator[tuple[Monomial, Monomial]]:
        """With a common denominator cancelled, as g*I*(S + I + R)/N is g*I."""
        groups: dict[tuple[Node, ...], list[tuple[Monomial, Monomial]]] = {}
        for pair in pairs:
            factors = pair[1].factors
            if len(pairs) > 1 and any(map(self._divides, factors)):
                fixed = sorted((one for one in factors if self._factor(one).fixed), key=repr)
                groups.setdefault(tuple(fixed), []).append(pair)
            else:
                yield pair
        for rate, group in groups.items():
            parts = [
                Monomial(size, tuple(factor for factor in factors if factor not in rate)).node()
                for _, (size, factors) in group
            ]
            line = self._line(total(*parts)) if len(group) > 1 else None
            if line is None:
                yield from group
            for size, factors in line or ():
                yield (whole := Monomial(size, (*rate, *factors))), whole

    def _divides(self, factor: Node) -> bool:
        return getattr(factor, "op", "") == "reciprocal" and not self._factor(factor).fixed

    def _line(self, node: Node) -> list[Monomial] | None:
        """The formula as a constant and multiples of states, if it is that."""
        inputs = self._structure.inputs_of(node)
        if TIME in inputs or len(inputs) > _MOST_PROBED:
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
        expanded = monomials(node, self._expanded, self._vanishes_as_a_whole)
        if len(expanded) <= MOST_MONOMIALS and all(len(one.factors) < 50 for one in expanded):
            self._expanded[name] = expanded

    def _factor(self, node: Node) -> _Factor:
        if (known := self._factors.get(node)) is None:
            inputs = self._structure.inputs_of(node)
            measure = self._fixed_factor if inputs <= {TIME} else self._state_factor
            known = self._factors[node] = measure(node, inputs)
        return known

    def _fixed_factor(self, node: Node, inputs: frozenset[str]) -> _Factor:
        value = float(
            self._values[node.name] if isinstance(node, Name) else evaluate(node, self._values)
        )
        size = value or _STAND_IN * (1 + math.sin(len(self._factors)) / 2)
        return _Factor(size, size, inputs, frozenset(names_in(node)), idle=not (value or inputs))

    def _state_factor(self, node: Node, inputs: frozenset[str]) -> _Factor:
        structure, values = self._structure, self._values
        sizes = np.broadcast_to(evaluate(node, values), 2)
        if TIME in inputs and not sizes.any():
            later = structure.evaluate(node, {**values, TIME: _OTHER_TIMES[:, None]})
            moment = int(np.argmax(later.any(axis=1)))
            sizes, values = later[moment], {**values, TIME: _OTHER_TIMES[moment]}
        first, second = sizes.tolist()
        names = sorted(inputs - {TIME})
        if getattr(node, "op", "") == "reciprocal" or len(names) > _MOST_PROBED:
            return _Factor(first, second, inputs)
        each = np.eye(len(names))
        present = np.hstack([1 - each, each, 0 * each[:, :1]])  # all but each, each alone, none
        points = {name: self.sample[name] * row for name, row in zip(names, present, strict=True)}
        found = np.nan_to_num(structure.evaluate(node, {**values, **points}))
        if getattr(node, "op", "") == "sum":
            lead = structure.evaluate(next(written_terms(node)), {**values, **points})
            found[np.abs(found) < _ROUNDING * np.abs(lead)] = 0
        *probed, empty = found.tolist()
        needs = frozenset(name for name, size in zip(names, probed, strict=False) if not size)
        only = zip(names, probed[len(names) :], strict=True)
        kept_by = None if empty else frozenset(name for name, size in only if size)
        return _Factor(first, second, inputs, needs=needs, kept_by=kept_by)

    def _shape(self, ratio: float, if_new: int) -> int:
        key = round(math.log(abs(ratio) or 1e-300) * 1e12)
        for near in (key, key - 1, key + 1):
            if near in self._shapes:
                return self._shapes[near]
        return self._shapes.setdefault(key, if_new)
