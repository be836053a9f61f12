"""Read formulas into cancelled factors, and write those as an author would print them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction

from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import (
    ONE,
    Call,
    Node,
    Number,
    call,
    is_condition,
    names_in,
    negative,
    product,
    total,
)
from fracframe.formulas.polynomials import NoShortFormError, Polynomial, polynomial, variables_of
from fracframe.formulas.rational import NOTHING, WHOLE, Field, Ratio, constant
from fracframe.formulas.terms import unsigned

_HIGHEST_POWER = 8
_LONGEST_NUMERATOR = 10_000
_MOST_PRINTED_TERMS = 120

# What a reader has to take in, counted in symbols.
_NAMED_SUM = 1.5
_BRACKETS = 1.6
_MINUS = 0.6


class Algebra(Field):
    """Names are printed in the order of `numbers`; in a sum, those in `trailing` come last."""

    def __init__(self, numbers: Mapping[str, float], trailing: Collection[str] = ()) -> None:
        super().__init__(numbers)
        self.nameable: set[Node] = set()  # the sums that count as short
        self._trailing = frozenset(trailing)
        self._meanings: dict[int, Ratio] = {}
        self._spelt: dict[Polynomial, tuple[Fraction, Node]] = {}

    def read(self, node: Node, known: Mapping[str, Ratio], unknowns: Collection[int] = ()) -> Ratio:
        """A formula whose names are `known` or parameters. It must be rational in `unknowns`."""
        self.ring.spend(1)
        if not isinstance(node, Call):
            if isinstance(node, Number):
                return constant(node.value)
            if node.name not in known and node.name not in self.numbers:
                raise NoShortFormError
            return known[node.name] if node.name in known else self.symbol(node)
        if node.op == "product":  # divisors last, so that 0/0 is the 0 that a slope there tends to
            result = WHOLE
            for factor in sorted(node.args, key=lambda one: getattr(one, "op", "") == "reciprocal"):
                result = result.times(self.read(factor, known, unknowns)) if result.size else result
            return result
        args = [self.read(argument, known, unknowns) for argument in node.args]
        if node.op == "sum":
            summed = self.total(args)
            return (
                self.wrapped(summed)
                if _is_complement(node) and names_in(node).isdisjoint(known)
                else summed
            )
        if node.op in ("negative", "reciprocal"):
            return args[0].negated if node.op == "negative" else WHOLE.times(args[0], -1)
        if node.op == "power" and not args[1].powers:
            exponent = args[1].size
            if exponent.denominator == 1 and abs(exponent) <= _HIGHEST_POWER:
                return WHOLE.times(args[0], int(exponent))
        if any(argument.variables.intersection(unknowns) for argument in args):
            raise NoShortFormError
        whole = Call(node.op, tuple(self.tree(self.unwrapped(argument)) for argument in args))
        value = float(evaluate(whole, self.numbers))
        settled = node.op == "power" and args[0] in (NOTHING, WHOLE)
        plain = not names_in(whole) and value in (0, 1) and not is_condition(whole)
        return constant(value) if settled or plain else self.symbol(whole)

    def wrapped(self, ratio: Ratio) -> Ratio:
        """With each sum as a variable of its own, so that no later step multiplies it out."""
        result = Ratio(ratio.size, {f: n for f, n in ratio.powers.items() if len(f) == 1})
        for factor, exponent in ratio.powers.items():
            if len(factor) > 1:
                scale, node = self._spelling(factor)
                self._meanings[self.number_of(node)] = Ratio(1 / scale, {factor: 1})
                result = result.times(self.symbol(node).times(Ratio(scale, {})), exponent)
        return result

    def unwrapped(self, ratio: Ratio) -> Ratio:
        """The reverse, which cancels what the sums hid. A factor keeps its shortest spelling."""
        result = Ratio(ratio.size, {})
        for factor, exponent in ratio.powers.items():
            opened = Ratio(Fraction(1), {factor: 1})
            for number in sorted(variables_of(factor) & self._meanings.keys()):
                opened = self.substituted(opened, number, self._meanings[number])
            if len(factor) > 1 and list(opened.powers.values()) == [1]:
                (plain,), (scale, node) = opened.powers, self._spelling(factor)
                long = len(plain) > _MOST_PRINTED_TERMS
                if long or self.length(node) <= self.length(self._spelling(plain)[1]):
                    self._spelt[plain] = scale / opened.size, node
            result = result.times(opened, exponent)
        return result

    def length(self, node: Node) -> float:
        """The number of symbols that a reader meets, with something for brackets and signs."""
        if not isinstance(node, Call):
            return 1
        if node in self.nameable:
            return _NAMED_SUM
        if _is_complement(node):
            return self.length(unsigned(node.args[1])[1])
        if node.op == "sum" and not any(isinstance(term, Call) for term in node.args):
            return len(node.args)
        extra = {"sum": _BRACKETS, "negative": _MINUS}.get(node.op, 0)
        return extra + sum(map(self.length, node.args))

    def tree(self, ratio: Ratio) -> Node:
        size, factors = ratio.size, []
        for factor, exponent in ratio.powers.items():
            scale, node = self._spelling(factor)
            size *= scale**exponent
            factors.append((node, exponent))
        factors.sort(key=lambda one: self._place(one[0]))
        above, below = (
            [
                node if n == side else call("power", node, Number(abs(n)))
                for node, n in factors
                if n * side > 0
            ]
            for side in (1, -1)
        )
        top, bottom = float(abs(size.numerator)), size.denominator
        if (top > 1 or not factors) and (_is_decimal(size) or top > _LONGEST_NUMERATOR):
            top, bottom = float(abs(size)), 1
        divisors = [Number(float(bottom))] * (bottom > 1) + below
        node = product(Number(top), *above, *(call("reciprocal", one) for one in divisors))
        return negative(node) if size < 0 else node

    def _place(self, node: Node) -> tuple[bool, list[int]]:
        """Symbols before sums, and each in the order of the model's parameters."""
        order, is_sum = list(self.numbers), isinstance(node, Call) and node.op == "sum"
        return is_sum and not _is_complement(node), sorted(map(order.index, names_in(node)))

    def _place_in_sum(self, term: Node) -> tuple[bool, float, bool, tuple[bool, list[int]]]:
        sign, length = unsigned(term)[0], self.length(term)
        return sign < 0, length, not self._trailing.isdisjoint(names_in(term)), self._place(term)

    def _spelling(self, factor: Polynomial) -> tuple[Fraction, Node]:
        """A number and a tree whose product is the factor. The tree's value is positive."""
        if len(factor) == 1:
            return Fraction(1), self.nodes[factor[0][0][0]]
        if factor not in self._spelt:
            if len(factor) > _MOST_PRINTED_TERMS:
                raise NoShortFormError
            sizes = Counter(abs(size) for powers, size in factor if powers)
            unit = max(sizes, key=lambda size: (sizes[size], -size))
            unit = unit if all(_is_decimal(Fraction(size, unit)) for _, size in factor) else 1
            scale = Fraction(-unit if sum(self.term_values(factor)) < 0 else unit)
            terms = sorted(self._gathered(factor, 1 / scale), key=self._place_in_sum)
            self._spelt[factor] = scale, total(*terms)
        return self._spelt[factor]

    def _gathered(self, whole: Polynomial, scale: Fraction) -> list[Node]:
        """Its terms, with those that share a factor gathered where that is shorter."""

        def written(terms: Polynomial) -> Node:
            self.ring.spend(5 * len(terms))
            return self.tree(self.factored(terms).times(Ratio(scale, {})))

        def flat(terms: Polynomial) -> float:
            return sum(self.length(written((term,))) for term in terms)

        best, least = None, flat(whole)
        for group, rest in self._partings(whole):
            if (length := self.length(written(group)) + flat(rest)) < least - 0.01:
                best, least = (group, rest), length
        if best is None:
            return [written((term,)) for term in whole]
        return [written(best[0]), *self._gathered(best[1], scale)]

    def _partings(self, whole: Polynomial) -> Iterator[tuple[Polynomial, Polynomial]]:
        """A multiple of a variable or of a known sum of rates, and the little that is left."""
        counts = Counter(number for powers, _ in whole for number in set(powers))
        for number, count in counts.most_common(3):
            if count > 1:
                group = tuple(term for term in whole if number in term[0])
                yield group, tuple(term for term in whole if number not in term[0])
        for divisor in self.ring.known() if len(whole) > 2 else ():
            simple = all(len(powers) == 1 and size == 1 for powers, size in divisor)
            if not (simple and variables_of(divisor) <= counts.keys() and len(whole[0][0]) > 1):
                continue
            for number in variables_of(divisor):
                rest = self.ring.remainder(whole, divisor, number)
                if 0 < len(rest) <= min(len(whole) // 3, 2):
                    multiple = Counter(dict(whole))
                    multiple.subtract(dict(rest))
                    yield polynomial(multiple), rest


def _is_complement(node: Node) -> bool:
    """Whether it is a share that is left, as 1 - p."""
    if not (isinstance(node, Call) and node.op == "sum" and len(node.args) == 2):
        return False
    sign, share = unsigned(node.args[1])
    return node.args[0] == ONE and sign < 0 and not _is_complement(share)


def _is_decimal(number: Fraction) -> bool:
    return 10**18 % number.denominator == 0
