"""A model's switches on its states, as guards: formulas that change sign at a switch.

In the equations made here, each comparison of states in a `where` is replaced by a position, an
extra state that blends the two branches. The solver holds it at 0 or 1, or lets it slide.
"""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Hashable

from fracframe.formulas.collector import collector_paused
from fracframe.formulas.nodes import (
    COMPARISONS,
    ONE,
    ZERO,
    Call,
    Name,
    Node,
    Number,
    call,
    difference,
    matrix_row,
    product,
    total,
    walk,
)
from fracframe.formulas.terms import unsigned
from fracframe.modeling.structure import Structure
from fracframe.modeling.thresholds import Thresholds, margin

_BELLS = ("exp", "tanh", "erf", "atan", "cosh", "reciprocal")
_RESTING = Number(-1.0)  # the position while a guard is exactly 0
_MOST_CASES = 4  # splits of one comparison, each of which may double it


class Guarded:
    """`jumps` has the guard of each position, by its name, and inner ones first."""

    @collector_paused()
    def __init__(self, structure: Structure) -> None:
        self._thresholds = Thresholds(structure)
        self._sides: dict[Hashable, tuple[Node, Node]] = {}  # the weights below and above
        self._blends: dict[Node, Node] = {}
        self._watched: set[Node] = set()
        self.jumps: dict[str, Node] = {}
        self.edges: dict[Node, None] = {}  # of jumps that have no position
        self.kinks: dict[Node, None] = {}
        self.definitions: dict[str, Node] = {}
        margins = [margin(reset.when) for reset in structure.resets]
        for name, node in structure.needed_by([*structure.rhs, *margins]).items():
            self.definitions[name] = self._blended(node)
        self.rhs = [self._blended(node) for node in structure.rhs]
        self.margins = [margin(self._blended(reset.when)) for reset in structure.resets]
        # A condition such as 5 < I < 6 holds only near a corner of its margin.
        for node in (node for one in self.margins for node in walk(one)):
            if isinstance(node, Call) and node.op in ("min", "max"):
                self.kinks[difference(*node.args)] = None

    @property
    def guards(self) -> list[Node]:
        """In the core's order."""
        return [*self.jumps.values(), *self.edges, *self.kinks, *self.margins]

    @property
    def ramps(self) -> list[Node]:
        """The equations of the positions. A guard may be undefined where it does not matter."""
        return [call("where", _is_finite(guard), guard, ZERO) for guard in self.jumps.values()]

    def _blended(self, node: Node) -> Node:
        """The formula with positions. Its kinks are noted on the way."""
        if not isinstance(node, Call) or matrix_row(node):
            return node
        on_states = self._thresholds.on_states
        if node.op == "where" and on_states(node.args[0]):
            if node not in self._blends:
                self._blends[node] = self._blend(*node.args)
            return self._blends[node]
        args = tuple([self._blended(arg) for arg in node.args])
        if node.op in ("min", "max", "abs", "floor", *_BELLS) and self._is_new(node):
            if node.op in _BELLS:
                self._watch_centres(node)
            elif node.op == "floor":
                self.edges[call("sin", product(Number(math.pi), args[0]))] = None
            else:
                self.kinks[args[0] if node.op == "abs" else difference(*args)] = None
        return node if all(map(operator.is_, args, node.args)) else Call(node.op, args)

    def _blend(self, condition: Node, *branches: Node) -> Node:
        """A branch may be undefined just short of its threshold. The true one is taken there."""
        weight = self._named(self._weight(condition, _MOST_CASES))
        chosen, otherwise = (self._named(self._blended(branch)) for branch in branches)
        rest = self._third_way(weight, branches[1]) or _share(difference(ONE, weight), otherwise)
        blend = self._named(total(_share(weight, chosen), rest))
        true = call("where", self._blended(condition), chosen, otherwise)
        return self._named(call("where", _is_finite(blend), blend, true))

    def _third_way(self, weight: Node, otherwise: Node) -> Node | None:
        """In where(x > 0, a, where(x < 0, b, c)), as in sign(x), c has a weight only at rest."""
        if not isinstance(otherwise, Call) or otherwise.op != "where":
            return None
        condition, *branches = otherwise.args
        if not isinstance(condition, Call) or condition.op not in ("<", ">"):
            return None
        other = self._weight(condition, _MOST_CASES)
        if not any({weight, other} == {*sides} for sides in self._sides.values()):
            return None
        second, third = map(self._blended, branches)
        return total(_share(other, second), _share(difference(ONE, total(weight, other)), third))

    def _weight(self, condition: Node, splits: int) -> Node:
        """How far a condition holds, from 0 to 1."""
        assert isinstance(condition, Call)
        op, args = condition
        if not self._thresholds.on_states(condition):
            return call("where", condition, ONE, ZERO)
        if op in COMPARISONS:
            return self._comparison(condition, splits)
        weights = [self._weight(part, splits) for part in args]
        if op == "and":
            return product(*weights)
        if op == "not":
            return difference(ONE, weights[0])
        return difference(ONE, product(*(difference(ONE, weight) for weight in weights)))

    def _comparison(self, comparison: Call, splits: int) -> Node:
        thresholds, (op, args) = self._thresholds, comparison
        guard = difference(*(args if op in (">", "<=") else args[::-1]))
        if not thresholds.can_be_flat(guard):
            strict = self._above(guard)
            return strict if op in ("<", ">") else difference(ONE, strict)
        # A guard that can stay at 0 does not tell the side. What it switches on does.
        if (unfloored := thresholds.without_floor(comparison)) is not None:
            return self._weight(unfloored, splits)
        if splits and (cases := thresholds.cases(comparison)) is not None:
            share, chosen, otherwise = (self._weight(one, splits - 1) for one in cases)
            share = self._named(share)
            return total(product(share, chosen), product(difference(ONE, share), otherwise))
        self.edges[self._blended(guard)] = None
        return call("where", self._blended(comparison), ONE, ZERO)

    def _above(self, guard: Node) -> Node:
        """The weight of guard > 0. All multiples of a guard share its position."""
        surface, upright = self._thresholds.surface(guard)
        if surface not in self._sides:
            named = self._named(self._blended(guard))
            position = Name(f"position {len(self.jumps)}")
            self.jumps[position.name] = named
            resting = call("<=", call("abs", difference(position, _RESTING)), ZERO)
            below, above = (
                self._named(call("where", resting, ZERO, weight))
                for weight in (difference(ONE, position), position)
            )
            self._sides[surface] = (below, above) if upright else (above, below)
        return self._sides[surface][upright]

    def _watch_centres(self, bell: Call) -> None:
        """A smooth pulse or step, such as exp(-(x - c)^2), is centred on a difference's 0."""
        parts_of = self._thresholds.parts
        parts = parts_of(bell)
        if bell.op == "reciprocal":  # only of a square, as in 1/(1 + (x - c)^2)
            parts = [one for part in parts if part.op == "power" for one in parts_of(part)]
        for node in parts:
            is_difference = node.op == "sum" and len({unsigned(one)[0] for one in node.args}) > 1
            if is_difference and self._is_new(node):
                self.kinks[self._blended(node)] = None

    def _is_new(self, node: Call) -> bool:
        """Whether it depends on a state, and is not watched yet."""
        if node in self._watched or not self._thresholds.on_states(node):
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


def _is_finite(node: Node) -> Node:
    return call("<=", call("abs", node), Number(sys.float_info.max))


def _share(weight: Node, branch: Node) -> Node:
    """A branch that has no weight may be undefined."""
    if branch == ZERO:
        return ZERO
    return call("where", call(">", call("abs", weight), ZERO), product(weight, branch), ZERO)
