"""The tree of a formula."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import repeat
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
LONG_SUM = 6  # terms
COMPARISONS = ("<", "<=", ">", ">=")
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "and": "or", "or": "and"}
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
SWITCHING = (*COMPARISONS, "min", "max", "abs", "floor")
CONDITIONS = (*COMPARISONS, "and", "or", "not")


def call(op: str, *args: Node) -> Call:
    return Call(op, args)


def total(*terms: Node) -> Node:
    kept = tuple([term for term in terms if term != ZERO])
    return ZERO if not kept else kept[0] if len(kept) == 1 else Call("sum", kept)


def product(*factors: Node) -> Node:
    if ZERO in factors:
        return ZERO
    kept = tuple([factor for factor in factors if factor != ONE]) if ONE in factors else factors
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


def calls(op: str, *columns: Iterable[Node]) -> list[Node]:
    """The operation on each row of arguments, without a call of Python code for each."""
    rows = zip(*columns, strict=True)
    return list(map(tuple.__new__, repeat(Call), zip(repeat(op), rows)))


def matrix_row(node: Node) -> tuple[Sequence[Name], Sequence[Name]] | None:
    """The first and the second factors, if it is a long sum of products of two names."""
    if type(node) is not Call or node.op != "sum" or len(node.args) < LONG_SUM:
        return None
    pairs = [term[1] for term in node.args if type(term) is Call and term[0] == "product"]
    if len(pairs) < len(node.args) or set(map(len, pairs)) != {2}:
        return None
    left, right = zip(*pairs, strict=True)
    return (left, right) if {*map(type, left), *map(type, right)} == {Name} else None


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
    if row := matrix_row(node):
        return {name for factors in row for (name,) in factors}
    names, pending = set(), [node]
    for part in pending:
        if type(part) is Name:
            names.add(part.name)
        elif isinstance(part, Call):
            pending += part.args
    return names


def names_behind(used: Iterable[str], definitions: Mapping[str, Node]) -> set[str]:
    """These names and all that they use. Each definition comes after those that it uses."""
    found = set(used)
    for name, node in reversed([*definitions.items()]):
        if name in found:
            found |= names_in(node)
    return found


class Dependencies:
    """Which definitions use which. Each of the `definitions` comes after those that it uses."""

    def __init__(self, definitions: Mapping[str, Node], uses: Mapping[str, set[str]] = {}) -> None:
        self.definitions, self._uses = definitions, dict(uses)
        self._rank = {name: rank for rank, name in enumerate(definitions)}

    def uses(self, name: str) -> set[str]:
        if name not in self._uses:
            self._uses[name] = names_in(self.definitions[name])
        return self._uses[name]

    def needed_by(self, nodes: Iterable[Node]) -> dict[str, Node]:
        """The definitions that these formulas use, directly or not, in order."""
        rank, needed = self._rank, set[str]()
        used = set[str]().union(*map(names_in, nodes))
        while new := [name for name in used if name in rank and name not in needed]:
            needed.update(new)
            used = set[str]().union(*map(self.uses, new))
        return {name: self.definitions[name] for name in sorted(needed, key=rank.__getitem__)}


def substitute(node: Node, replacements: Mapping[str, Node]) -> Node:
    if isinstance(node, Call):
        return Call(node.op, tuple([substitute(arg, replacements) for arg in node.args]))
    return replacements.get(node.name, node) if isinstance(node, Name) else node
