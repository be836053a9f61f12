"""Make scalar trees, in the flat names of members, from trees with indices."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

from fracframe.formulas.groups import Family, Scope
from fracframe.formulas.lags import Delay, delay_name, lag_in
from fracframe.formulas.nodes import (
    ZERO,
    Call,
    Name,
    Node,
    call,
    calls,
    negative,
    product,
    total,
    walk,
)
from fracframe.formulas.printing import as_text
from fracframe.formulas.subscripts import (
    Indices,
    free_indices,
    label,
    reindexed,
    steps_of,
    text_of,
    whole_family,
)
from fracframe.formulas.terms import factors_of, unsigned, written_terms
from fracframe.support.errors import InputError

Places: TypeAlias = Mapping[str, tuple[str, int]]  # each index's group, and its place there

MAX_UNROLLED = 10_000_000  # operations
_TESTS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Unroller:
    """With `named`, each sum becomes a definition there, whose name is its own text.

    So does the part of a term that several sums share, and a sum of the form C[i, j]*x[j] is then
    a row of a matrix product. New delays are added to `delays`, or refused if that is None.
    """

    def __init__(
        self,
        scope: Scope,
        delays: dict[str, Delay] | None = None,
        named: dict[str, Node] | None = None,
    ) -> None:
        self._scope, self._delays, self._named = scope, delays, named
        self._members: dict[str, list[Node]] = {}
        self._parts: dict[Node, tuple[list[str], dict[tuple[object, ...], Node]]] = {}
        self._columns: dict[tuple[object, ...], list[Node]] = {}
        self._operations = 0

    def prepared(self, node: Node, indices: Indices, copies: int = 1) -> Node:
        """The tree in the form that `flat` takes, unless it is too large for so many copies."""
        node = self._factored(node)
        sizes = {index: len(self._scope.groups[group]) for index, group in indices.items()}
        self._operations += self._cost(node, sizes, copies)
        if self._operations > MAX_UNROLLED:
            raise InputError(
                f"Over all their groups, the formulas pass the limit of {MAX_UNROLLED:,} "
                "operations. Use fewer groups, or make definitions of inner sums."
            )
        return node

    def flat(self, node: Node, places: Places) -> Node:
        if not isinstance(node, Call):
            return node
        match node.op:
            case "at":
                family = self._scope.families[text_of(node.args[0])]
                return self._names(family)[self._offset(node, family, places)]
            case "over" | "shared" | "total":
                return self._once(node, places)
            case "earlier":
                lag = lag_in(Unroller(self._scope).flat(node.args[1], places)) or ZERO
                delay = Delay(text_of(self.flat(node.args[0], places)), lag)
                return Name(delay_name(delay, self._scope, self._delays))
        return Call(node.op, tuple([self.flat(arg, places) for arg in node.args]))

    def _factored(self, node: Node) -> Node:
        """With totals marked, and each sum split by terms and rid of the factors that it can be."""
        families = self._scope.families
        if isinstance(node, Name) and node.name in families:
            return call("total", whole_family(families[node.name], self._scope), node)
        if not isinstance(node, Call) or node.op == "at":
            return node
        if node.op == "earlier":
            of, time = node.args[0], self._factored(node.args[1])
            if isinstance(of, Name) and of.name in families:
                return whole_family(families[of.name], self._scope, time)
            return call("earlier", of, time)
        if node.op != "over":
            return Call(node.op, tuple([self._factored(arg) for arg in node.args]))
        body, index, group, *tests = node.args
        sums = []
        for sign, term in map(unsigned, written_terms(self._factored(body))):
            inside, outside = list[Node](), list[Node]()
            for factor in factors_of(term):
                varies = tests or text_of(index) in free_indices(factor)
                (inside if varies else outside).append(factor)
            summed = call("over", self._with_shared(inside, text_of(index)), index, group, *tests)
            sums.append(
                product(*outside, summed) if sign > 0 else negative(product(*outside, summed))
            )
        return total(*sums)

    def _with_shared(self, factors: Sequence[Node], index: str) -> Node:
        """Their product, with those marked that stay the same along some index of a parameter."""
        uses = [free_indices(factor) for factor in factors]
        for factor, used in zip(factors, uses, strict=True):
            at = isinstance(factor, Call) and factor.op == "at"
            family = self._scope.families[text_of(cast(Call, factor).args[0])] if at else None
            for outer in sorted(used - {index}) if family and family.section != "states" else ():
                own = [one for one, its in zip(factors, uses, strict=True) if outer in its]
                rest = [one for one, its in zip(factors, uses, strict=True) if outer not in its]
                if rest:
                    is_name = not rest[1:] and getattr(rest[0], "op", "at") in ("at", "over")
                    return product(*own, rest[0] if is_name else call("shared", product(*rest)))
        return product(*factors)

    def _cost(self, node: Node, sizes: Mapping[str, int], copies: int) -> int:
        if not isinstance(node, Call) or node.op == "at":
            return copies
        if node.op not in ("over", "shared"):
            return copies + sum(self._cost(arg, sizes, copies) for arg in node.args)
        inner = copies if self._named is None else math.prod(sizes[i] for i in free_indices(node))
        if node.op == "over":
            terms = len(self._scope.groups[text_of(node.args[2])])
            sizes, inner = {**sizes, text_of(node.args[1]): terms}, inner * terms
        return copies + self._cost(node.args[0], sizes, inner)

    def _names(self, family: Family) -> list[Node]:
        if family.name not in self._members:
            self._members[family.name] = list(map(Name, family.members))
        return self._members[family.name]

    def _offset(self, member: Call, family: Family, places: Places) -> int:
        if (offset := offset_of(member, places, self._scope)) is None:
            where = (f"{i} is {as_text(one)}" for i, one in self._labels(member, places).items())
            raise InputError(
                f"{as_text(member)} lies outside {family.key} when {' and '.join(where)}. Give "
                "that group an entry of its own, or leave it out of the sum with 'if'."
            )
        return offset

    def _labels(self, node: Node, places: Places) -> dict[str, Node]:
        used = ((index, *places[index]) for index in sorted(free_indices(node)))
        return {index: label(self._scope.groups[group][k], group) for index, group, k in used}

    def _once(self, node: Call, places: Places) -> Node:
        """A part that is the same for many members is made once."""
        if node not in self._parts:
            self._parts[node] = sorted(free_indices(node)), {}
        used, made = self._parts[node]
        key = tuple([places[index] for index in used])
        if key not in made:
            made[key] = (
                self._made(node, places) if self._named is None else self._name(node, places)
            )
        return made[key]

    def _name(self, node: Call, places: Places) -> Node:
        assert self._named is not None
        name = as_text(_unmarked(reindexed(node, self._labels(node, places), self._scope)))
        name = f"({name})" if node.op == "shared" else name
        if name not in self._named:
            made = self._made(node, places)
            if not isinstance(made, Call):
                return made
            self._named[name] = made
        return Name(name)

    def _made(self, node: Call, places: Places) -> Node:
        if node.op == "total":
            return self._made(cast(Call, node.args[0]), places)
        if node.op == "shared":
            return self.flat(node.args[0], places)
        body, index, group = node.args[0], text_of(node.args[1]), text_of(node.args[2])
        chosen: Sequence[int] = range(len(self._scope.groups[group]))
        for op, sides in cast(tuple[Call, ...], node.args[3:]):
            cases = ({**places, index: (group, place)} for place in chosen)
            chosen = [
                case[index][1]
                for case in cases
                if _TESTS[op](*(_place(side, case, self._scope)[1] for side in sides))
            ]
        return total(*self._along(body, places, (index, group), chosen)) if chosen else ZERO

    def _along(
        self, node: Node, places: Places, axis: tuple[str, str], chosen: Sequence[int]
    ) -> list[Node]:
        """The tree at each chosen place of an index, made a whole column at a time."""
        index, group = axis
        if not isinstance(node, Call) or index not in free_indices(node):
            return [self.flat(node, places)] * len(chosen)
        if node.op == "at":
            family = self._scope.families[text_of(node.args[0])]
            axes = [n for n, one in enumerate(node.args[1:]) if Name(index) in walk(one)]
            if all(family.indices[n] == group and node.args[n + 1] == Name(index) for n in axes):
                first = self._offset(node, family, {**places, index: (group, 0)})
                names, stride = self._names(family), sum(family.strides[n] for n in axes)
                return [names[first + stride * place] for place in chosen]
        if node.op in ("over", "shared"):
            others = (places[other] for other in sorted(free_indices(node) - {index}))
            if (key := (node, axis, tuple(chosen), *others)) not in self._columns:
                self._columns[key] = [
                    self.flat(node, {**places, index: (group, k)}) for k in chosen
                ]
            return self._columns[key]
        if node.op in ("at", "earlier"):
            return [self.flat(node, {**places, index: (group, place)}) for place in chosen]
        return calls(node.op, *(self._along(arg, places, axis, chosen) for arg in node.args))


def offset_of(member: Call, places: Places, scope: Scope) -> int | None:
    """Its place among its family's members; None if a shift leads out of the group."""
    family, offset = scope.families[text_of(member.args[0])], 0
    for one, wanted, stride in zip(member.args[1:], family.indices, family.strides, strict=True):
        group, place = _place(one, places, scope)
        if not 0 <= place < len(scope.groups[group]):
            return None
        if group != wanted:
            place = scope.places[wanted][scope.groups[group][place]]
        offset += stride * place
    return offset


def _place(subscript: Node, places: Places, scope: Scope) -> tuple[str, int]:
    if not isinstance(subscript, Call):
        return places[text_of(subscript)]
    if subscript.op == "shifted":
        group, place = _place(subscript.args[0], places, scope)
        return group, place + steps_of(subscript)
    text, group = map(text_of, subscript.args)
    return group, scope.places[group][text]


def _unmarked(node: Node) -> Node:
    if not isinstance(node, Call):
        return node
    if node.op in ("shared", "total"):
        return _unmarked(node.args[-1])
    return Call(node.op, tuple(map(_unmarked, node.args)))
