"""Read a model's entries into scalar trees, one for each member of their groups."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from fracframe.formulas.groups import Scope
from fracframe.formulas.lags import Delay
from fracframe.formulas.nodes import Call, Name, Node, Number, walk
from fracframe.formulas.parser import parse, parse_condition, parse_indexed
from fracframe.formulas.printing import as_text
from fracframe.formulas.unrolling import Unroller
from fracframe.modeling.arrays import flattened
from fracframe.modeling.blame import entry
from fracframe.modeling.keys import MAX_MEMBERS, Cases, Key, Target, flow_sides, overriding
from fracframe.modeling.tables import table_formula
from fracframe.support.errors import InputError, listing

_WITH_DELAYS = ("definitions", "flows", "equations", "noise")
_TWICE = {
    "flows": "This flow is given twice. Add the rates, or list them.",
    "noise": "This flow is given twice. Add the rates, or list them.",
    "equations": "{} has two equations. Keep one.",
    "history": "{} has two histories. Keep one.",
}


class Entry(NamedTuple):
    """An entry as it is written, with its indices and sums.

    `formulas` has its one formula, a flow's several rates, or none if there is a value for each
    group. `cases` are those of its key that no narrower entry overrides.
    """

    label: str
    key: Key
    formulas: tuple[Node, ...]
    cases: Cases


class Entries:
    """As entries are read, `sums` gains the definitions that unrolling makes, and `delays` each
    delay with the section and the key that first have it."""

    def __init__(self, data: Mapping[str, Any], scope: Scope) -> None:
        self._data, self.scope = data, scope
        self.written: dict[str, list[Entry]] = {}
        self.sums: dict[str, Node] = {}
        self.delays: dict[str, tuple[Delay, str, str]] = {}
        self._new_delays: dict[str, Delay] = {}
        self._naming = Unroller(scope, self._new_delays, self.sums)
        self._naming_constants = Unroller(scope, named=self.sums)
        self._writing_out = Unroller(scope)
        self._listed = 0

    def allow_delays(self, scope: Scope) -> None:
        """From here on, any formula may use the delays that this scope has."""
        self.scope, self._writing_out = scope, Unroller(scope)

    def declared(self, section: str) -> dict[str, Node]:
        """The formula of each state, parameter or definition, with a family's members together."""
        labels: dict[str, list[str]] = {}
        for label in self._data.get(section, {}):
            labels.setdefault(label.partition("[")[0], []).append(label)
        formulas: dict[str, Node] = {}
        for name, own in labels.items():
            found = {target[0]: node for target, node in self._read(section, own, section)}
            family = self.scope.families.get(name)
            members = family.members if family else (name,)
            if len(found) < len(members):
                with entry(section, own[0]):
                    raise InputError(
                        f"There is no value for {listing(x for x in members if x not in found)}. "
                        f'Add them, or an entry "{family and family.key}" for all groups.'
                    )
            formulas |= {member: found[member] for member in members}
        return formulas

    def of_states(self, section: str) -> list[tuple[Target, Node]]:
        """Each flow with its two ends, or each equation or history with its state."""
        return list(self._read(section, self._data.get(section, {}), "states"))

    def _read(self, section: str, labels: Iterable[str], of: str) -> Iterator[tuple[Target, Node]]:
        keys, is_flow = {}, section in ("flows", "noise")
        for label in labels:
            with entry(section, label):
                sides = flow_sides(label, section == "noise") if is_flow else [label]
                keys[label] = Key(sides, self.scope, of)
        left = overriding(keys, section, _TWICE.get(section, "{} is given twice. Keep one."))
        for (label, key), cases in zip(keys.items(), left, strict=True):
            value, formulas = self._data[section][label], []
            if isinstance(value, dict) and "value" in value:
                value = value["value"]
            with entry(section, label):
                if isinstance(value, list) and not is_flow:
                    columns = [self._cells(section, flattened(value), key, cases)]
                else:
                    values = value if isinstance(value, list) else [value]
                    formulas = [self.written_tree(section, one, key) for one in values]
                    for formula in formulas if section == "flows" else ():
                        _require_own_source(key, formula)
                    columns = [self.unrolled(section, one, key, cases.values()) for one in formulas]
            for name, delay in self._new_delays.items():
                self.delays.setdefault(name, (delay, section, label))
            self._new_delays.clear()
            self.written.setdefault(section, []).append(Entry(label, key, (*formulas,), cases))
            for column in columns:
                yield from zip(cases, column, strict=True)

    def written_tree(self, section: str, value: Any, key: Key) -> Node:
        if isinstance(value, dict):
            return table_formula(value)
        if not isinstance(value, str):
            return Number(value)
        if self.scope.groups:
            return parse_indexed(value, self.scope, key.indices, condition=section == "when")
        if section == "when":
            return parse_condition(value, self.scope)
        return parse(
            value, self.scope, delays=self._new_delays if section in _WITH_DELAYS else None
        )

    def unrolled(self, section: str, node: Node, key: Key, cases: Iterable[int]) -> list[Node]:
        if not self.scope.groups:
            return [node]
        unroller = self._naming if section in _WITH_DELAYS else self._writing_out
        if section in ("states", "parameters"):
            unroller = self._naming_constants
        numbers = list(cases)
        node = unroller.prepared(node, key.indices, len(numbers))
        if not isinstance(node, Call):
            return [node] * len(numbers)
        return [unroller.flat(node, key.places(case)) for case in numbers]

    def _cells(self, section: str, cells: list[float | str], key: Key, cases: Cases) -> list[Node]:
        return [
            self.unrolled(section, self.written_tree(section, cell, key), key, [case])[0]
            if isinstance(cell := cells[case], str)
            else Number(cell)
            for case in cases.values()
        ]

    def state_key(self, *sides: str, bare: bool = True) -> Key:
        """A key in a list, whose length is not otherwise held to a limit."""
        key = Key(sides, self.scope, "states", bare)
        self._listed += math.prod(key.shape)
        if self._listed > MAX_MEMBERS:
            raise InputError(
                f"Over all groups, the lists pass the limit of {MAX_MEMBERS:,} states."
            )
        return key


def _require_own_source(key: Key, rate: Node) -> None:
    """A rate in a family's total alone would take from a group more than it has."""
    if isinstance(source := key.sides[0], Call):
        family, parts = source.args[0], list(walk(rate))
        members = (one for one in parts if isinstance(one, Call) and one.op == "at")
        if (
            isinstance(family, Name)
            and family in parts
            and all(m.args[0] != family for m in members)
        ):
            raise InputError(
                f"{family.name} alone is the total of all groups. Write {as_text(source)} for the "
                f"group's own, or sum({family.name}) if the total is meant."
            )
