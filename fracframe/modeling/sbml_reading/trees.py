"""Build formulas as a person would write them, with what is certain left out."""

from __future__ import annotations

import graphlib
from collections.abc import Callable, Iterable, Mapping, Sequence

from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import (
    COMPARISONS,
    ONE,
    ZERO,
    Call,
    Name,
    Node,
    Number,
    call,
    is_condition,
    names_in,
    total,
    walk,
)
from fracframe.formulas.parser import MAX_HEIGHT
from fracframe.formulas.terms import unsigned, written_terms
from fracframe.modeling.sbml_format import DELAY
from fracframe.support.errors import InputError

MAX_SIZE = 200_000  # operations of one formula, with its functions written out
MAX_TOTAL_SIZE = 2_000_000
TRUE, FALSE = call("<", ZERO, ONE), call("<", ONE, ZERO)
_MOST_OPENED = 64  # operands of a sum or a product that is merged into another
_LONGEST_CHAIN = 16  # of choices inside each other


def plus(*terms: Node) -> Node:
    return total(*(part for term in terms for part in parts_of(term, "sum")))


def opposite(node: Node) -> Node:
    if isinstance(node, Number):
        return Number(0.0 - node.value)
    signed = map(unsigned, written_terms(node))
    return total(*(size if sign < 0 else call("negative", size) for sign, size in signed))


def minus(left: Node, right: Node) -> Node:
    return left if right == ZERO else plus(left, call("negative", right))


def times(*factors: Node) -> Node:
    """A factor 0 is kept, since another may have no value."""
    kept = [part for factor in factors for part in parts_of(factor, "product") if part != ONE]
    if len(kept) > 1 and kept[0] == Number(-1.0):
        return call("negative", times(*kept[1:]))
    return ONE if not kept else kept[0] if len(kept) == 1 else Call("product", tuple(kept))


def over(above: Node, below: Node) -> Node:
    return above if below == ONE else times(above, call("reciprocal", below))


def folded(node: Node) -> Node:
    """A number, if the formula has no names. Rounded, so that 0.1 + 0.2 is 0.3."""
    if isinstance(node, Call) and not names_in(node):
        return Number(float(f"{evaluate(node, {}):.15g}"))
    return node


def compared(op: str, left: Node, right: Node) -> Node:
    node = call(op, left, right)
    if isinstance(left, Number) and isinstance(right, Number):
        return TRUE if evaluate(node, {}) else FALSE
    return node


def equal(left: Node, right: Node) -> Node:
    return all_of(compared("<=", left, right), compared(">=", left, right))


def all_of(*conditions: Node) -> Node:
    return _joined("and", conditions, TRUE, FALSE)


def any_of(*conditions: Node) -> Node:
    return _joined("or", conditions, FALSE, TRUE)


def negated(condition: Node) -> Node:
    if condition in (TRUE, FALSE):
        return FALSE if condition == TRUE else TRUE
    if isinstance(condition, Call) and condition.op == "not":
        return condition.args[0]
    return call("not", condition)


def choice(condition: Node, chosen: Node, otherwise: Node) -> Node:
    if condition in (TRUE, FALSE):
        return chosen if condition == TRUE else otherwise
    return call("where", condition, chosen, otherwise)


def piecewise(pieces: Sequence[tuple[Node, Node]], otherwise: Node) -> Node:
    """The value of the first piece whose condition holds. Many are halved, to stay shallow."""
    kept = []
    for condition, value in pieces:
        if condition == TRUE:
            otherwise = value
            break
        if condition != FALSE:
            kept.append((condition, value))
    if len(kept) > _LONGEST_CHAIN:
        first, rest = kept[: len(kept) // 2], kept[len(kept) // 2 :]
        among_first = any_of(*(condition for condition, _ in first))
        return choice(among_first, piecewise(first[:-1], first[-1][1]), piecewise(rest, otherwise))
    for condition, value in reversed(kept):
        otherwise = choice(condition, value, otherwise)
    return otherwise


def as_number(node: Node) -> Node:
    return choice(node, ONE, ZERO) if is_condition(node) else node


def as_condition(node: Node) -> Node:
    """SBML takes any number but 0 for true."""
    if isinstance(node, Call) and node.op == "where":
        test, chosen, otherwise = map(as_condition, node.args)
        return any_of(all_of(test, chosen), all_of(negated(test), otherwise))
    return node if is_condition(node) else negated(equal(node, ZERO))


def rebuilt(node: Node, values: Mapping[str, Node]) -> Node:
    """A formula with names replaced, and the choices that this settles made."""
    if not isinstance(node, Call):
        return values.get(node.name, node) if isinstance(node, Name) else node
    args = [rebuilt(arg, values) for arg in node.args]
    if node.op in COMPARISONS:
        return compared(node.op, *args)
    return _BUILDERS[node.op](*args) if node.op in _BUILDERS else Call(node.op, tuple(args))


def with_calls(node: Node, op: str, replacement: Callable[..., Node]) -> Node:
    """A formula with each use of an operation replaced, the inner ones first."""
    if not isinstance(node, Call):
        return node
    args = [with_calls(arg, op, replacement) for arg in node.args]
    return replacement(*args) if node.op == op else Call(node.op, tuple(args))


def has_delay(node: Node) -> bool:
    return any(isinstance(part, Call) and part.op == DELAY for part in walk(node))


def reached(starts: Iterable[str], following: Callable[[str], Iterable[str]]) -> set[str]:
    """These names, and all that they lead to."""
    found = set(starts)
    pending = list(found)
    while pending:
        more = set(following(pending.pop())) - found
        found |= more
        pending += more
    return found


def dependents(roots: Iterable[str], uses: Mapping[str, Iterable[str]]) -> set[str]:
    """These names, and all that use one of them, directly or not."""
    users: dict[str, list[str]] = {}
    for name, used in uses.items():
        for other in used:
            users.setdefault(other, []).append(name)
    return reached(roots, lambda name: users.get(name, ()))


def needed(names: Iterable[str], formulas: Mapping[str, Node]) -> list[str]:
    """The formulas behind these names, each after those that it uses."""
    uses: dict[str, list[str]] = {}

    def following(name: str) -> list[str]:
        uses[name] = sorted(other for other in names_in(formulas[name]) if other in formulas)
        return uses[name]

    reached((name for name in names if name in formulas), following)
    try:
        return list(graphlib.TopologicalSorter(dict(sorted(uses.items()))).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"{cycle[0]} depends on itself ({' -> '.join(cycle[:20])}). That is an algebraic loop, "
            "which fracframe does not solve. Break the cycle."
        ) from None


class Budget:
    """Refuses formulas that grow past the limits as one is written into another."""

    def __init__(self) -> None:
        self._spent = 0
        self._measured: dict[int, tuple[int, int, Node]] = {}  # the node keeps its id taken

    def checked(self, node: Node) -> Node:
        size, height, _ = self._measure(node)
        if size > MAX_SIZE or height > MAX_HEIGHT:
            raise InputError(
                f"Written out, a formula passes the limit of {MAX_SIZE:,} operations, or of "
                f"{MAX_HEIGHT} inside each other. Give its parts rules of their own."
            )
        return node

    def charged(self, node: Node) -> Node:
        """Count a formula that is going to be walked through."""
        self._spent += self._measure(self.checked(node))[0]
        if self._spent > MAX_TOTAL_SIZE:
            raise InputError(
                f"Written out, the formulas pass the limit of {MAX_TOTAL_SIZE:,} operations."
            )
        return node

    def _measure(self, node: Node) -> tuple[int, int, Node]:
        if not isinstance(node, Call):
            return 1, 1, node
        if id(node) not in self._measured:
            sizes, heights, _ = zip(*map(self._measure, node.args), strict=True)
            self._measured[id(node)] = 1 + sum(sizes), 1 + max(heights), node
        return self._measured[id(node)]


def parts_of(node: Node, op: str) -> Sequence[Node]:
    """A long one stays whole, or building it term by term would cost the square of its length."""
    opens = isinstance(node, Call) and node.op == op and len(node.args) < _MOST_OPENED
    return node.args if isinstance(node, Call) and opens else [node]


def _joined(op: str, conditions: Iterable[Node], neutral: Node, decisive: Node) -> Node:
    kept = [part for one in conditions for part in parts_of(one, op) if part != neutral]
    if decisive in kept:
        return decisive
    return neutral if not kept else kept[0] if len(kept) == 1 else Call(op, tuple(kept))


_BUILDERS: dict[str, Callable[..., Node]] = {
    "sum": plus,
    "product": times,
    "and": all_of,
    "or": any_of,
    "not": negated,
    "where": choice,
}
