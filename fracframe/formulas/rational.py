"""Arithmetic on formulas that are kept as cancelled products of irreducible factors."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple, TypeVar

from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import (
    Node,
)
from fracframe.formulas.polynomials import (
    UNIT,
    NoShortFormError,
    Polynomial,
    Powers,
    Ring,
    by_power,
    polynomial,
    variable,
    variables_of,
)

T = TypeVar("T")

WORK = 150_000  # terms handled in one attempt, which takes about a second


class Ratio(NamedTuple):
    """A number times powers of irreducible polynomials."""

    size: Fraction
    powers: Mapping[Polynomial, int]

    def times(self, other: Ratio, power: int = 1) -> Ratio:
        """This, times a power of the other."""
        if not other.size and power < 0:
            raise NoShortFormError
        size, powers = self.size * other.size**power, dict(self.powers)
        for factor, exponent in other.powers.items():
            powers[factor] = powers.get(factor, 0) + power * exponent
        return Ratio(size, {factor: n for factor, n in powers.items() if n and size})

    @property
    def negated(self) -> Ratio:
        return Ratio(-self.size, self.powers)

    @property
    def variables(self) -> set[int]:
        return set[int]().union(*map(variables_of, self.powers))


def constant(value: float) -> Ratio:
    if not math.isfinite(value):
        raise NoShortFormError
    return Ratio(Fraction(repr(float(value))), {})


NOTHING, WHOLE = constant(0), constant(1)


class Field:
    """A variable stands for a name, a function that is not algebraic, or a sum kept whole.

    `numbers` has the value of every name.
    """

    def __init__(self, numbers: Mapping[str, float]) -> None:
        self.numbers, self.ring = dict(numbers), Ring()
        self.nodes: list[Node] = []
        self.values: list[float] = []
        self._numbered: dict[Node, int] = {}

    def attempt(self, work: Callable[[], T], allowance: int = WORK) -> T | None:
        """None if there is no short form. An attempt within another has an allowance of its own."""
        outer, self.ring.allowance = self.ring.allowance, allowance
        try:
            return work()
        except (NoShortFormError, ArithmeticError):
            return None
        finally:
            self.ring.allowance = outer

    def number_of(self, node: Node) -> int:
        if node not in self._numbered:
            self._numbered[node] = len(self.nodes)
            self.nodes.append(node)
            self.values.append(float(evaluate(node, self.numbers)))
        return self._numbered[node]

    def symbol(self, node: Node) -> Ratio:
        return Ratio(Fraction(1), {variable(self.number_of(node)): 1})

    def factored(self, whole: Polynomial) -> Ratio:
        if not whole:
            return NOTHING
        content, powers = self.ring.factors(whole)
        return Ratio(Fraction(content), dict(powers))

    def total(self, ratios: Iterable[Ratio]) -> Ratio:
        terms = [ratio for ratio in ratios if ratio.size]
        if len(terms) < 2:
            return terms[0] if terms else NOTHING
        factors = dict.fromkeys(factor for term in terms for factor in term.powers)
        shared = {factor: min(term.powers.get(factor, 0) for term in terms) for factor in factors}
        scale = math.lcm(*(term.size.denominator for term in terms))
        summed: dict[Powers, int] = defaultdict(int)
        for term in terms:
            rest = UNIT
            for factor in sorted(factors, key=len):
                for _ in range(term.powers.get(factor, 0) - shared[factor]):
                    rest = self.ring.times(rest, factor)
            for powers, size in rest:
                summed[powers] += size * int(term.size * scale)
        return self.factored(polynomial(summed)).times(Ratio(Fraction(1, scale), shared))

    def value(self, ratio: Ratio, values: list[float] | None = None) -> float:
        factors = (sum(self.term_values(f, values)) ** n for f, n in ratio.powers.items())
        return float(ratio.size) * math.prod(factors)

    def term_values(self, whole: Polynomial, values: list[float] | None = None) -> list[float]:
        at = values or self.values
        return [size * math.prod(at[number] for number in powers) for powers, size in whole]

    def substituted(self, ratio: Ratio, number: int, value: Ratio) -> Ratio:
        result = Ratio(ratio.size, {})
        for factor, exponent in ratio.powers.items():
            changed = Ratio(Fraction(1), {factor: 1})
            if number in variables_of(factor):
                parts = by_power(factor, number).items()
                changed = self.total(self.factored(part).times(value, n) for n, part in parts)
            result = result.times(changed, exponent)
        return result
