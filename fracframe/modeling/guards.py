"""A model's switches on its states, as guards: formulas that change sign at a switch.

In the equations made here, each comparison of states in a `where` is replaced by a position, an
extra state that blends the two branches. The solver holds it at 0 or 1, or lets it slide.
"""

from __future__ import annotations

import math

from fracframe.formulas.nodes import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Call,
    Name,
    Node,
    Number,
    call,
    difference,
    negative,
    product,
    total,
    walk,
)
from fracframe.formulas.terms import unsigned
from fracframe.modeling.structure import Structure

_BELLS = ("exp", "tanh", "erf", "atan", "cosh", "reciprocal")
_RESTING = Number(-1.0)  # the position while a guard is exactly 0


class Guarded:
    """`jumps` has the guard of each position, by its name, and inner ones first."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._weights: dict[tuple[Node, Node], Node] = {}
        self._watched: set[Node] = set()
        self.jumps: dict[str, Node] = {}
        self.kinks: dict[Node, None] = {}
        self.definitions: dict[str, Node] = {}
        margins = [margin(reset.when) for reset in structure.resets]
        for name, node in structure.needed_by([*structure.rhs, *margins]).items():
            self.definitions[name] = self._blended(node)[0]
        self.rhs = [self._blended(node)[0] for node in structure.rhs]
        for node in margins:
            self._watch_floors(node)
        self.margins = [self._blended(node)[0] for node in margins]

    @property
    def guards(self) -> list[Node]:
        """In the core's order."""
        return [*self.jumps.values(), *self.kinks, *self.margins]

    def _blended(self, node: Node) -> tuple[Node, bool]:
        """The formula with positions, and whether it depends on a state."""
        if not isinstance(node, Call):
            return node, self._on_states(node)
        if node.op == "where" and self._on_states(node.args[0]):
            weight = self._named(self._weight(node.args[0]))
            chosen, otherwise = (self._blended(branch)[0] for branch in node.args[1:])
            return total(_share(weight, chosen), _share(difference(ONE, weight), otherwise)), True
        args, on_states = zip(*[self._blended(arg) for arg in node.args], strict=True)
        if node.op in ("min", "max", "abs") and any(on_states):
            self.kinks[args[0] if node.op == "abs" else difference(*args)] = None
        if node.op in _BELLS and any(on_states) and self._is_new(node):
            self._watch_centres(node)
        return Call(node.op, args), any(on_states)

    def _on_states(self, node: Node) -> bool:
        inputs = self._structure.inputs_of(node)
        return len(inputs) > (TIME in inputs)

    def _weight(self, condition: Node) -> Node:
        """How far a condition holds, from 0 to 1."""
        assert isinstance(condition, Call)
        op, args = condition
        if not self._on_states(condition):
            return call("where", condition, ONE, ZERO)
        if op in COMPARISONS:
            strict = self._above(*(args if op in (">", "<=") else args[::-1]))
            return strict if op in ("<", ">") else difference(ONE, strict)
        weights = [self._weight(part) for part in args]
        if op == "and":
            return product(*weights)
        if op == "not":
            return difference(ONE, weights[0])
        return difference(ONE, product(*(difference(ONE, weight) for weight in weights)))

    def _above(self, left: Node, right: Node) -> Node:
        """The weight of left > right. It shares its position with left < right."""
        if (left, right) not in self._weights:
            guard = self._named(difference(self._blended(left)[0], self._blended(right)[0]))
            self._watch_floors(difference(left, right))
            position = Name(f"position {len(self.jumps)}")
            self.jumps[position.name] = guard
            resting = call("<=", call("abs", difference(position, _RESTING)), ZERO)
            below = call("where", resting, ZERO, difference(ONE, position))
            self._weights[right, left] = self._named(below)
            self._weights[left, right] = self._named(call("where", resting, ZERO, position))
        return self._weights[left, right]

    def _watch_floors(self, guard: Node) -> None:
        """A guard jumps where a floor in it does, and may come and go between two stages."""
        for node in self._parts(guard):
            if node.op == "floor" and self._is_new(node):
                turns = product(Number(math.pi), self._blended(node.args[0])[0])
                self.kinks[call("sin", turns)] = None

    def _watch_centres(self, bell: Call) -> None:
        """A smooth pulse or step, such as exp(-(x - c)^2), is centred on a difference's 0."""
        parts = self._parts(bell)
        if bell.op == "reciprocal":  # only of a square, as in 1/(1 + (x - c)^2)
            parts = [one for part in parts if part.op == "power" for one in self._parts(part)]
        for node in parts:
            is_difference = node.op == "sum" and len({unsigned(one)[0] for one in node.args}) > 1
            if is_difference and self._is_new(node):
                self.kinks[self._blended(node)[0]] = None

    def _parts(self, formula: Node) -> list[Call]:
        roots = (formula, *self._structure.needed_by([formula]).values())
        return [node for root in roots for node in walk(root) if isinstance(node, Call)]

    def _is_new(self, node: Call) -> bool:
        """Whether it depends on a state, and is not watched yet."""
        if node in self._watched or not self._on_states(node):
            return False
        self._watched.add(node)
        return True

    def _named(self, node: Node) -> Node:
        """A name for a formula that is used twice, so that nesting does not double the tree."""
        if not isinstance(node, Call):
            return node
        name = f"part {len(self.definitions)}"
        self.definitions[name] = node
        return Name(name)


def margin(condition: Node) -> Node:
    """A formula that is positive where the condition holds."""
    assert isinstance(condition, Call)
    op, args = condition
    if op in ("and", "or"):
        half = len(args) // 2
        parts = (one[0] if len(one) == 1 else Call(op, one) for one in (args[:half], args[half:]))
        return call("min" if op == "and" else "max", *map(margin, parts))
    if op == "not":
        return negative(margin(args[0]))
    return difference(*args) if op in (">", ">=") else difference(args[1], args[0])


def _share(weight: Node, branch: Node) -> Node:
    """A branch that has no weight may be undefined."""
    if branch == ZERO:
        return ZERO
    return call("where", call(">", call("abs", weight), ZERO), product(weight, branch), ZERO)
