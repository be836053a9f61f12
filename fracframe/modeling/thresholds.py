"""Comparisons of states: which surface each stands for, and how far it is from holding."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Hashable

from fracframe.formulas.nodes import (
    MIRRORED,
    ONE,
    OPPOSITE,
    TIME,
    ZERO,
    Call,
    Name,
    Node,
    Number,
    call,
    difference,
    negative,
    total,
    walk,
)
from fracframe.formulas.terms import Monomial, monomials
from fracframe.modeling.structure import Structure

_FAR = 1e150
_MOST_TERMS = 200  # of a definition that is multiplied out


class Thresholds:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._flat: dict[str, bool] = {}
        self._terms: dict[str, list[Monomial]] = {}

    def on_states(self, node: Node) -> bool:
        inputs = self._structure.inputs_of(node)
        return len(inputs) > (TIME in inputs)

    def parts(self, formula: Node) -> list[Call]:
        """Its operations and those of its definitions, the outer ones first."""
        roots = (formula, *reversed(self._structure.needed_by([formula]).values()))
        return [node for root in roots for node in walk(root) if isinstance(node, Call)]

    def surface(self, guard: Node) -> tuple[Hashable, bool]:
        """What is equal for all multiples of a guard, and which of the two signs this one has."""
        for name, node in self._structure.needed_by([guard]).items():
            if name not in self._terms:
                terms = monomials(node, self._terms)
                brief = sum(1 + len(term.factors) for term in terms) <= _MOST_TERMS
                self._terms[name] = terms if brief else [Monomial(1.0, (Name(name),))]
        sums: dict[Hashable, float] = {}
        for coefficient, factors in monomials(guard, self._terms):
            key = frozenset(Counter(factors).items())
            sums[key] = sums.get(key, 0.0) + coefficient
        sums = {key: value for key, value in sums.items() if value}
        unit = sums[min(sums, key=hash)] if sums else 1.0
        return frozenset((key, f"{value / unit:.14e}") for key, value in sums.items()), unit > 0

    def can_be_flat(self, formula: Node) -> bool:
        """Whether it stays constant over some range of the states, as max(I - 5, 0) does."""
        for name, node in self._structure.needed_by([formula]).items():
            if name not in self._flat:
                self._flat[name] = self._is_flat(node)
        return self._is_flat(formula)

    def _is_flat(self, node: Node) -> bool:
        if not isinstance(node, Call):
            return isinstance(node, Number) or self._flat.get(node.name, not self.on_states(node))
        if node.op in ("where", "min", "max"):
            return any(map(self._is_flat, node.args[-2:]))
        return node.op == "floor" or all(map(self._is_flat, node.args))

    def without_floor(self, comparison: Call) -> Node | None:
        """floor(x) against a bound, as x against one; None for any other comparison."""
        op, sides = comparison.op, [self._resolved(side) for side in comparison.args]
        if self.on_states(sides[1]):
            op, sides = MIRRORED[op], sides[::-1]
        rounded, bound = sides
        if isinstance(rounded, Call) and rounded.op == "negative":
            op, rounded, bound = MIRRORED[op], self._resolved(rounded.args[0]), negative(bound)
        if not isinstance(rounded, Call) or rounded.op != "floor" or self.on_states(bound):
            return None
        if op in (">", "<="):
            above = total(call("floor", bound), ONE)
            return call(">=" if op == ">" else "<", rounded.args[0], above)
        return call(op, rounded.args[0], negative(call("floor", negative(bound))))

    def cases(self, comparison: Call) -> tuple[Node, Node, Node] | None:
        """The condition of the outermost choice in a comparison, and the comparison either way."""
        for choice in self.parts(comparison):
            if choice.op in ("where", "min", "max") and self.on_states(choice):
                condition = choice.args[0]
                if choice.op != "where":
                    condition = Call(">" if choice.op == "max" else "<", choice.args)
                first, second = (self._with(comparison, choice, one) for one in choice.args[-2:])
                return condition, first, second
        return None

    def _with(self, node: Node, part: Call, replacement: Node) -> Node:
        """The formula with a part replaced, also in the definitions that it uses."""
        if node == part:
            return replacement
        if isinstance(node, Call):
            return Call(node.op, tuple([self._with(arg, part, replacement) for arg in node.args]))
        if (meaning := self._resolved(node)) is not node and part in self.parts(meaning):
            return self._with(meaning, part, replacement)
        return node

    def _resolved(self, node: Node) -> Node:
        while isinstance(node, Name) and node.name in self._structure.definitions:
            node = self._structure.definitions[node.name]
        return node


def margin(condition: Node, holds: bool = True, among: str = "") -> Node:
    """A formula that is positive just where the condition holds, or fails if not `holds`."""
    assert isinstance(condition, Call)
    op, args = condition
    if op == "not":
        return margin(args[0], not holds, among)
    op = op if holds else OPPOSITE[op]
    if op in ("and", "or"):
        half = len(args) // 2
        parts = (args[:half], args[half:])
        halves = (one[0] if len(one) == 1 else Call(condition.op, one) for one in parts)
        inner = "and" if "and" in (op, among) else op
        return call("min" if op == "and" else "max", *(margin(one, holds, inner) for one in halves))
    gap = difference(*args) if op in (">", ">=") else difference(args[1], args[0])
    if op in ("<", ">"):
        return gap
    # An equality that lasts, as a counter's does, must not hide the margins beside it.
    equal = Number(_FAR if among == "and" else sys.float_info.min)
    return call("where", call("<=", call("abs", gap), ZERO), equal, gap)
