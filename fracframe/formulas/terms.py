"""Multiply formulas out into terms."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from fracframe.formulas.nodes import (
    ZERO,
    Call,
    Name,
    Node,
    Number,
    negative,
    product,
    total,
)

MOST_MONOMIALS = 6000  # a product with more stays whole


class Monomial(NamedTuple):
    coefficient: float
    factors: tuple[Node, ...]

    def node(self, sign: float = 1.0) -> Node:
        size = product(Number(abs(self.coefficient)), *self.factors)
        return size if sign * self.coefficient > 0 else negative(size)


def written_terms(node: Node) -> Iterator[Node]:
    """The terms of a sum, each with its sign."""
    if isinstance(node, Call) and node.op == "sum":
        for part in node.args:
            yield from written_terms(part)
    elif isinstance(node, Call) and node.op == "negative":
        for part in written_terms(node.args[0]):
            sign, size = unsigned(part)
            yield size if sign < 0 else negative(size)
    elif node != ZERO:
        yield node


def factors_of(node: Node) -> Sequence[Node]:
    return node.args if isinstance(node, Call) and node.op == "product" else [node]


def unsigned(term: Node) -> tuple[int, Node]:
    """The sign that a term is written with, and the rest of it."""
    if isinstance(term, Call) and term.op == "negative":
        sign, size = unsigned(term.args[0])
        return -sign, size
    if isinstance(term, Call) and term.op == "product":
        sign, first = unsigned(term.args[0])
        return sign, Call("product", (first, *term.args[1:]))
    return 1, term


def monomials(
    node: Node,
    expanded: Mapping[str, list[Monomial]],
    stays_whole: Callable[[Call], bool] | None = None,
) -> list[Monomial]:
    """`node` multiplied out, with the names in `expanded` replaced. Some sums may stay whole."""
    if isinstance(node, Number):
        return [Monomial(node.value, ())] if node.value else []
    if isinstance(node, Name) and node.name in expanded:
        return expanded[node.name]
    if isinstance(node, Call) and node.op in ("sum", "negative", "product"):
        if node.op == "sum" and stays_whole and stays_whole(node):
            return [Monomial(1.0, (node,))]
        parts = [monomials(argument, expanded, stays_whole) for argument in node.args]
        if node.op != "product":
            sign = 1 if node.op == "sum" else -1
            return [Monomial(sign * size, factors) for part in parts for size, factors in part]
        if math.prod(map(len, parts)) <= MOST_MONOMIALS:
            return [
                Monomial(
                    math.prod(one.coefficient for one in chosen),
                    tuple(factor for one in chosen for factor in one.factors),
                )
                for chosen in itertools.product(*parts)
            ]
    return [Monomial(1.0, (node,))]


def collected(terms: Sequence[Monomial], sign: float = 1.0) -> Node:
    """The sum of terms, with the factors that all have taken out: (mu + d)*I."""
    if len(terms) == 1:
        return terms[0].node(sign)
    rests, common = [list(term.factors) for term in terms], list[Node]()
    for factor in terms[0].factors:
        if all(factor in rest for rest in rests):
            common.append(factor)
            for rest in rests:
                rest.remove(factor)
    parts = [Monomial(sign * one[0], tuple(rest)) for one, rest in zip(terms, rests, strict=True)]
    parts.sort(key=lambda part: part.coefficient < 0)
    return product(total(*(part.node() for part in parts)), *common)
