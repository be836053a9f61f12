"""Trees with indices, as a model with groups is written. Unrolling makes scalar trees of them.

They have these operations besides the usual ones:

- at: the Name of a family, then its subscripts.
- over: what is summed, the Name of the index, the Name of its group, then any comparisons of
  subscripts that choose the terms.
- earlier: a name or a member, and the time at which it is taken.

A subscript is the Name of an index; a `label`, with the Names of the label and of its group; or
`shifted`, with a subscript and a whole Number.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias, cast

from fracframe.formulas.groups import Family, Scope
from fracframe.formulas.names import member_name, unquoted
from fracframe.formulas.nodes import Call, Name, Node, Number, call
from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.spelling import NAME

Indices: TypeAlias = Mapping[str, str]  # the group of each index that is in force

SHIFT = re.compile(rf'({NAME}|"[^"]+") ?([+-]) ?([0-9]{{1,6}})')


def text_of(node: Node) -> str:
    """The text of a part of the tree that is known to be a Name."""
    return cast(Name, node).name


def label(text: str, group: str) -> Call:
    return call("label", Name(text), Name(group))


def shifted(subscript: Node, steps: int, scope: Scope) -> Node:
    """The subscript that many labels further on."""
    if isinstance(subscript, Call) and subscript.op == "shifted":
        steps, subscript = steps + steps_of(subscript), subscript.args[0]
    if isinstance(subscript, Call):
        text, group = map(text_of, subscript.args)
        if 0 <= (place := scope.places[group][text] + steps) < len(scope.groups[group]):
            return label(scope.groups[group][place], group)
    return call("shifted", subscript, Number(steps)) if steps else subscript


def steps_of(shift: Call) -> int:
    return int(cast(Number, shift.args[1]).value)


def repeated(index: str) -> str:
    """The second index of a key such as C[age, age]. While it is in force, `age` is ambiguous."""
    return f"{index}\u2032"  # a formula has only plain primes


def free_indices(node: Node) -> frozenset[str]:
    """The indices that a tree uses and does not sum over."""
    if not isinstance(node, Call):
        return frozenset()
    if node.op == "at":
        return _among(node.args[1:])
    if node.op == "over":
        body, index, _, *tests = node.args
        compared = _among(side for test in tests for side in cast(Call, test).args)
        return (free_indices(body) | compared) - {text_of(index)}
    return frozenset().union(*map(free_indices, node.args))


def _among(subscripts: Iterable[Node]) -> frozenset[str]:
    cores = (s.args[0] if isinstance(s, Call) and s.op == "shifted" else s for s in subscripts)
    return frozenset(core.name for core in cores if isinstance(core, Name))


def reindexed(node: Node, subscripts: Mapping[str, Node], scope: Scope) -> Node:
    """The tree with these subscripts for its indices."""

    def replaced(one: Node) -> Node:
        if isinstance(one, Call) and one.op == "shifted":
            return shifted(replaced(one.args[0]), steps_of(one), scope)
        return subscripts.get(one.name, one) if isinstance(one, Name) else one

    if not isinstance(node, Call):
        return node
    if node.op == "at":
        return call("at", node.args[0], *map(replaced, node.args[1:]))
    if node.op == "over":
        body, index, group, *tests = node.args
        subscripts = {name: one for name, one in subscripts.items() if Name(name) != index}
        kept = [Call(op, tuple(map(replaced, sides))) for op, sides in cast(list[Call], tests)]
        return call("over", reindexed(body, subscripts, scope), index, group, *kept)
    return Call(node.op, tuple([reindexed(arg, subscripts, scope) for arg in node.args]))


def whole_family(family: Family, scope: Scope, time: Node | None = None) -> Node:
    """The sum of a family's members, now or at an earlier time."""
    taken = free_indices(time) if time else ()
    letters = ("jklmnp"[axis] for axis in range(len(family.indices)))
    indices = [Name(_unlike_labels(letter, scope, taken)) for letter in letters]
    node = call("at", Name(family.name), *indices)
    node = node if time is None else call("earlier", node, time)
    for index, group in reversed([*zip(indices, family.indices, strict=True)]):
        node = call("over", node, index, Name(group))
    return node


def _unlike_labels(index: str, scope: Scope, taken: Iterable[str] = ()) -> str:
    """So that a printed label is never read back as an index."""
    while index in taken or any(index in labels for labels in scope.places.values()):
        index += "'"
    return index


def require_rank(family: Family, subscripts: list[str]) -> None:
    if len(subscripts) != len(family.indices):
        raise InputError(
            f"{shorten(member_name(family.name, subscripts))} does not fit {family.key}: it needs "
            "a label or an index for each group. To add a group up, write sum(... for j in "
            f"{family.indices[-1]})."
        )


def require_fit(family: Family, axis: int, index: str, group: str, scope: Scope) -> None:
    """An index may run over a part of the group that it stands for."""
    wanted = family.indices[axis]
    if group != wanted and (group in family.indices or not scope.lies_within(group, wanted)):
        raise InputError(
            f"{index} runs over {group}, but it stands where {family.key} has {wanted}."
        )


def resolved(node: Node, scope: Scope, indices: Indices) -> Node:
    """A tree from the parser, whose subscripts are still text, with their meanings."""
    return _Resolver(scope, indices, {name: name for name in indices}).tree(node)


class _Resolver:
    def __init__(self, scope: Scope, indices: Indices, called: Mapping[str, str]) -> None:
        self.scope, self.indices, self.called = scope, indices, called

    def tree(self, node: Node) -> Node:
        if isinstance(node, Name) and node.name in self.scope.families:
            self.require_plain_total(self.scope.families[node.name])
        if not isinstance(node, Call):
            return node
        if node.op == "at":
            return self.member(self.scope.families[text_of(node.args[0])], node.args[1:])
        if node.op == "over":
            return self.summation(*node.args)
        if node.op == "total":
            return whole_family(self.scope.families[text_of(node.args[0])], self.scope)
        return Call(node.op, tuple([self.tree(arg) for arg in node.args]))

    def require_plain_total(self, family: Family) -> None:
        """Where a parameter's own index is at hand, its total is seldom what was meant."""
        if family.section == "parameters" and set(family.indices) & set(self.indices.values()):
            raise InputError(
                f"{family.name} has a value for each group. Write {family.key} for the group's "
                f"own, or sum({family.name}) for the total."
            )

    def member(self, family: Family, written: tuple[Node, ...]) -> Node:
        texts = list(map(text_of, written))
        require_rank(family, texts)
        subscripts = []
        for axis, (text, group) in enumerate(zip(texts, family.indices, strict=True)):
            subscript, own = self.subscript(text, group)
            require_fit(family, axis, text, own, self.scope)
            subscripts.append(subscript)
        return call("at", Name(family.name), *subscripts)

    def subscript(self, text: str, group: str) -> tuple[Node, str]:
        """With the group that it runs over. `group` is the one that a label must be of."""
        scope = self.scope
        if text in self.indices:
            if repeated(text) in self.indices:
                raise InputError(
                    f"The key has {text} twice, so the formula cannot tell which is meant. Name "
                    f"them in the key, as in [i in {text}, j in {text}]."
                )
            return Name(self.called[text]), self.indices[text]
        if unquoted(text) in scope.places[group]:
            return label(unquoted(text), group), group
        if (shift := SHIFT.fullmatch(text)) and (shift[1] in self.indices or text[0] == '"'):
            start, group = self.subscript(shift[1], group)
            return shifted(start, int(shift[2] + shift[3]), scope), group
        if text in scope.groups or (len(text) == 1 and len(scope.groups[group][0]) > 1):
            raise InputError(
                f"Nothing says which label {text} stands for here. Give one, such as "
                f"{scope.groups[group][0]}, or write sum(... for {text} in {group})."
            )
        raise InputError(unknown(f"label of {group}", text, scope.groups[group]))

    def summation(self, body: Node, index: Node, group: Node, *tests: Node) -> Node:
        name = text_of(index)
        indices = {k: v for k, v in self.indices.items() if k != repeated(name)}
        others = [new for old, new in self.called.items() if old != name]
        called = {**self.called, name: _unlike_labels(name, self.scope, others)}
        inner = _Resolver(self.scope, indices | {name: text_of(group)}, called)
        kept = [inner.comparison(cast(Call, test)) for test in tests]
        return call("over", inner.tree(body), Name(called[name]), group, *kept)

    def comparison(self, test: Call) -> Node:
        texts = list(map(text_of, test.args))
        cores = [shift[1] if (shift := SHIFT.fullmatch(text)) else text for text in texts]
        groups = {self.indices[core] for core in cores if core in self.indices}
        for group, places in self.scope.places.items() if not groups else ():
            if all(unquoted(a) in places or unquoted(b) in places for a, b in zip(texts, cores)):  # noqa: B905
                groups.add(group)
        if len(groups) != 1:
            raise InputError(
                "After 'if', compare an index with a label or another index of its group, not "
                f"{shorten(texts[0])} with {shorten(texts[1])}."
            )
        group = groups.pop()
        return Call(test.op, tuple(self.subscript(text, group)[0] for text in texts))
