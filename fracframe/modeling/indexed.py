"""A model's few equations, with their indices and sums, for people to read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fracframe.formulas.groups import Family, Scope
from fracframe.formulas.names import split_name
from fracframe.formulas.nodes import Call, Name, Node, call, negative, total
from fracframe.formulas.subscripts import label, reindexed, shifted, steps_of, text_of
from fracframe.modeling.entries import Entry
from fracframe.modeling.structure import Structure


class Equation(NamedTuple):
    """The derivative of `state`, a Name or a member with subscripts, holds for these `members`.

    It is `whole` if those are all that its subscripts can stand for.
    """

    state: Node
    rhs: Node
    members: tuple[str, ...]
    whole: bool


class _Part(NamedTuple):
    """One side of an entry, which adds to the equations of the states that it names."""

    entry: Entry
    side: int

    @property
    def is_loss(self) -> bool:
        return self.side == 0 and len(self.entry.key.sides) == 2


def indexed_equations(structure: Structure) -> Iterator[Equation]:
    """One for each family, or a few where its groups differ, as the first and last ages do."""
    entries = [*structure.written.get("equations", ()), *structure.written.get("flows", ())]
    parts = [_Part(one, side) for one in entries for side in range(len(one.key.sides))]
    numbers: dict[str | None, list[int]] = {}
    irregular = set[str | None]()  # some terms of a sum are overridden
    for number, (one, side) in enumerate(parts):
        left, every = (Counter(t[side] for t in cases) for cases in (one.cases, one.key.cases))
        for state in left:
            numbers.setdefault(state, []).append(number)
        irregular.update(state for state in left if left[state] != every[state])
    flat = dict(zip(structure.states, structure.rhs, strict=True))
    for name in structure.names.declared_in("states"):
        family = structure.families.get(name)
        alike: dict[tuple[int, ...] | str, list[str]] = {}
        for state in family.members if family else (name,):
            kind = state if state in irregular else tuple(numbers.get(state, ()))
            alike.setdefault(kind, []).append(state)
        for kind, members in alike.items():
            subscripts, count = _subscripts(family, members) if family else ([], 1)
            terms = (
                [flat[kind]]
                if isinstance(kind, str)
                else [x for n in kind for x in _terms(parts[n], subscripts, structure.names)]
            )
            shown = call("at", Name(name), *subscripts) if family else Name(name)
            yield Equation(shown, total(*terms), tuple(members), count == len(members))


def _subscripts(family: Family, members: Sequence[str]) -> tuple[list[Node], int]:
    """A label where they all have the same, else the group; and how many members that covers."""
    subscripts, count = list[Node](), 1
    columns = zip(*(split_name(member)[1] for member in members), strict=True)
    for group, size, labels in zip(family.indices, family.shape, columns, strict=True):
        if len(set(labels)) == 1 < size:
            subscripts.append(label(labels[0], group))
        else:
            subscripts.append(_unused(group, subscripts))
            count *= size
    return subscripts, count


def _unused(index: str, taken: Sequence[Node]) -> Name:
    while Name(index) in taken:
        index += "'"
    return Name(index)


def _terms(part: _Part, subscripts: Sequence[Node], scope: Scope) -> Iterator[Node]:
    """Its rates in the equation's subscripts, summed over the indices of the other side."""
    key, given = part.entry.key, dict[str, Node]()
    own = key.sides[part.side]
    for written, shown in zip(
        own.args[1:] if isinstance(own, Call) else (), subscripts, strict=True
    ):
        if isinstance(written, Name):
            given[written.name] = shown
        elif isinstance(written, Call) and written.op == "shifted":
            given[text_of(written.args[0])] = shifted(shown, -steps_of(written), scope)
    summed = [index for index in key.indices if index not in given]
    for index in summed:
        given[index] = _unused(index, [*subscripts, *given.values()])
    ends = [reindexed(side, given, scope) for side in key.sides if isinstance(side, Call)]
    tests = []
    if len(ends) == 2 and len(summed) == 1:  # none leads from a state to itself
        pairs = zip(*(end.args for end in ends if isinstance(end, Call)), strict=False)
        differing = [pair for pair in pairs if pair[0] != pair[1]]
        if len(differing) == 1 and given[summed[0]] in differing[0]:
            tests = [Call("!=", differing[0][:: 1 if part.side else -1])]
    for formula in part.entry.formulas:
        term = reindexed(formula, given, scope)
        for index in reversed(summed):
            term = call("over", term, given[index], Name(key.indices[index]), *tests)
        yield negative(term) if part.is_loss else term
