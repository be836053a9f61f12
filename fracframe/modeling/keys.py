"""What a key such as S[age, north] or "S[age] -> S[age + 1]" stands for."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TypeAlias

from fracframe.formulas.groups import Family, Scope
from fracframe.formulas.names import resolve_name, split_name, unquoted
from fracframe.formulas.nodes import Call, Name, Node, call
from fracframe.formulas.subscripts import (
    SHIFT,
    label,
    repeated,
    require_fit,
    require_rank,
    shifted,
    text_of,
)
from fracframe.formulas.unrolling import Places, offset_of
from fracframe.modeling.blame import entry
from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.spelling import NAME, plain

Target: TypeAlias = tuple[str | None, ...]  # one flat name, or the two ends of a flow
Cases: TypeAlias = dict[Target, int]  # each with its number, which `Key.places` reads

MAX_MEMBERS = 2_000_000
_EXPLICIT = re.compile(rf"({NAME}) in ({NAME})")


def named_group(subscript: str, scope: Scope) -> str | None:
    """The group that an index such as age, age' or `i in age` names."""
    if explicit := _EXPLICIT.fullmatch(subscript):
        subscript = explicit[2]
    return next((one for one in (subscript, subscript.rstrip("'")) if one in scope.groups), None)


def flow_sides(text: str, lone_state: bool = False) -> list[str]:
    """The source and the target. One may be empty."""
    sides = [side.strip() for side in plain(text).split("->")]
    if lone_state and len(sides) == 1:
        sides.insert(0, "")
    if len(sides) != 2 or not any(sides):
        raise InputError('Write a flow as "S -> I", a birth as "-> S", a death as "S ->".')
    return sides


class Key:
    """`sides` has a Name, a member with its subscripts, or None for each of the texts.

    `indices` has the group of each index, in the order in which they are written. With `bare`, a
    family's name alone stands for all its members.
    """

    def __init__(
        self, texts: Sequence[str], scope: Scope, section: str, bare: bool = False
    ) -> None:
        self._scope = scope
        self.indices: dict[str, str] = {}
        self.sides = tuple(
            self._side(text, section, bare) if text or not texts[1:] else None for text in texts
        )
        self.shape = tuple(len(scope.groups[group]) for group in self.indices.values())
        if math.prod(self.shape) > MAX_MEMBERS:
            raise InputError(f"Over all its groups, this passes the limit of {MAX_MEMBERS:,}.")
        if self.sides[1:] == self.sides[:1]:
            between = ' Between groups, write "S[i] -> S[j]".' * bool(self.indices)
            raise InputError(f"A flow must lead from one state to another.{between}")

    def places(self, case: int) -> Places:
        places = {}
        for (index, group), size in zip(reversed(self.indices.items()), self.shape[::-1]):  # noqa: B905
            case, place = divmod(case, size)
            places[index] = group, place
        return places

    @cached_property
    def cases(self) -> Cases:
        """Without those that a shift takes out of a group, or that lead from a state to itself."""
        if not any(isinstance(side, Call) for side in self.sides):
            return {tuple([side and text_of(side) for side in self.sides]): 0}
        targets = enumerate(zip(*map(self._names, self.sides), strict=True))
        return {one: k for k, one in targets if "" not in one and one[1:] != one[:1]}

    @property
    def members(self) -> list[str]:
        return [str(target[0]) for target in self.cases]

    def _names(self, side: Node | None) -> Sequence[str | None]:
        size = math.prod(self.shape)
        if not isinstance(side, Call):
            return [side and text_of(side)] * size
        family = self._scope.families[text_of(side.args[0])]
        whole = side.args[1:] == tuple(map(Name, self.indices))
        if whole and family.indices == tuple(self.indices.values()):
            return family.members
        offsets = (offset_of(side, self.places(case), self._scope) for case in range(size))
        return ["" if offset is None else family.members[offset] for offset in offsets]

    def _side(self, text: str, section: str, bare: bool) -> Node:
        base, texts = split_name(plain(text))
        known = self._scope.declared_in(section)
        if (name := resolve_name(base, known)) is None:
            raise InputError(unknown(section[:-1], base, known))
        if (family := self._scope.families.get(name)) is None:
            if texts:
                raise InputError(f"{name} has no groups. Write {name}, not {shorten(text)}.")
            return Name(name)
        if not (texts or bare):
            raise InputError(f"{name} has groups. Write {family.key}, or name one of them.")
        texts = texts or list(family.indices)
        require_rank(family, texts)
        here: list[str] = []
        subscripts = [self._subscript(one, family, axis, here) for axis, one in enumerate(texts)]
        return call("at", Name(name), *subscripts)

    def _subscript(self, text: str, family: Family, axis: int, here: list[str]) -> Node:
        scope, wanted = self._scope, family.indices[axis]
        if unquoted(text) in scope.places[wanted]:
            return label(unquoted(text), wanted)
        shift = SHIFT.fullmatch(text)
        core = shift[1] if shift else text
        index = explicit[1] if (explicit := _EXPLICIT.fullmatch(core)) else core
        group = named_group(core, scope) or self.indices.get(index)
        if group is None and not _is_index_letter(index, scope.groups[wanted]):
            raise InputError(
                unknown(f"label of {wanted}", text, scope.groups[wanted])
                + f" For all of them, write {wanted}, or an index such as j."
            )
        while index in here and index in scope.groups:
            index = repeated(index)
        here.append(index)
        group = self.indices.setdefault(index, group or wanted)
        require_fit(family, axis, index, group, scope)
        return shifted(Name(index), int(shift[2] + shift[3]) if shift else 0, scope)


def _is_index_letter(text: str, labels: Sequence[str]) -> bool:
    """Any other word is taken for a misspelt label."""
    lettered = any(len(one) == 1 and one.isalpha() for one in labels)
    return len(text) == 1 and text != "t" and (text in "ijk" if lettered else text.isalpha())


def overriding(keys: dict[str, Key], section: str, twice: str) -> Iterator[Cases]:
    """The cases that are left to each key, when the narrower of two takes those that they share.

    `twice` says what is wrong if neither is narrower, and has {} for the case.
    """
    if len(keys) == 1:
        return (key.cases for key in keys.values())
    if sum(math.prod(key.shape) for key in keys.values()) > 2 * MAX_MEMBERS:
        raise InputError(f"Over all groups, [{section}] passes the limit of {2 * MAX_MEMBERS:,}.")
    every = [key.cases for key in keys.values()]
    if len(set[Target]().union(*every)) == sum(map(len, every)):
        return iter(every)
    claims: dict[Target, list[str]] = {}
    for text in sorted(keys, key=lambda text: (len(keys[text].cases), len(keys[text].indices))):
        for target in keys[text].cases:
            claims.setdefault(target, []).append(text)
    checked = set[tuple[str, ...]]()
    for target, (own, *others) in claims.items():
        for other in (other for other in others if (own, other) not in checked):
            narrow, wide = keys[own], keys[other]
            same = (len(narrow.cases), len(narrow.indices)) == (len(wide.cases), len(wide.indices))
            if same or not narrow.cases.keys() <= wide.cases.keys():
                case = " -> ".join(name or "" for name in target).strip()
                overlap = f"{own} and {other} both cover {case}. Give it an entry of its own."
                with entry(section, other):
                    equal = narrow.cases.keys() == wide.cases.keys()
                    raise InputError(twice.format(case) if equal else overlap)
            checked.add((own, other))
    return (
        {target: case for target, case in key.cases.items() if claims[target][0] == text}
        for text, key in keys.items()
    )
