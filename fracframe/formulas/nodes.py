"""The tree of a formula."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias


class Number(NamedTuple):
    value: float


class Name(NamedTuple):
    name: str


class Call(NamedTuple):
    """An operation. Sums and products hold all their terms, so long ones stay shallow.

    `op` is a function's name, a comparison, or one of: sum, negative, product, reciprocal,
    power, and, or, not.
    """

    op: str
    args: tuple[Node, ...]


Node: TypeAlias = Number | Name | Call

ZERO, ONE = Number(0.0), Number(1.0)
TIME = "t"
COMPARISONS = ("<", "<=", ">", ">=")
SWITCHING = (*COMPARISONS, "min", "max", "abs", "floor")
CONDITIONS = (*COMPARISONS, "and", "or", "not")


def call(op: str, *args: Node) -> Call:
    return Call(op, args)


def total(*terms: Node) -> Node:
    kept = tuple(term for term in terms if term != ZERO)
    return ZERO if not kept else kept[0] if len(kept) == 1 else Call("sum", kept)


def product(*factors: Node) -> Node:
    if ZERO in factors:
        return ZERO
    kept = tuple(factor for factor in factors if factor != ONE)
    return ONE if not kept else kept[0] if len(kept) == 1 else Call("product", kept)


def negative(node: Node) -> Node:
    return ZERO if node == ZERO else call("negative", node)


def quotient(above: Node, below: Node) -> Node:
    """With `below` cancelled, if it is a factor of `above`."""
    factors = list(above.args) if isinstance(above, Call) and above.op == "product" else [above]
    if below not in factors:
        return product(*factors, call("reciprocal", below))
    factors.remove(below)
    return product(*factors)


def difference(left: Node, right: Node) -> Node:
    return total(left, negative(right))


def is_condition(node: Node) -> bool:
    return isinstance(node, Call) and node.op in CONDITIONS


def walk(node: Node) -> Iterator[Node]:
    """Every node of a tree, parents before their children."""
    pending = [node]
    while pending:
        current = pending.pop()
        yield current
        if isinstance(current, Call):
            pending.extend(reversed(current.args))


def height(node: Node) -> int:
    """The number of levels in a tree, found without recursion."""
    level, levels = [node], 0
    while level:
        below = {id(arg): arg for part in level if isinstance(part, Call) for arg in part.args}
        level, levels = list(below.values()), levels + 1
    return levels


def names_in(node: Node) -> set[str]:
    return {part.name for part in walk(node) if isinstance(part, Name)}


def substitute(node: Node, replacements: Mapping[str, Node]) -> Node:
    if isinstance(node, Call):
        return Call(node.op, tuple([substitute(arg, replacements) for arg in node.args]))
    return replacements.get(node.name, node) if isinstance(node, Name) else node
