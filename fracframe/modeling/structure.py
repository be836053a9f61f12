"""A model's description with every formula parsed and every name resolved."""

from __future__ import annotations

import copy
import graphlib
import json
import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.lags import Delay
from fracframe.formulas.nodes import (
    TIME,
    Call,
    Name,
    Node,
    Number,
    names_in,
    negative,
    total,
)
from fracframe.formulas.parser import parse, parse_condition, resolve_name, two_readings
from fracframe.formulas.printing import as_text
from fracframe.modeling.delays import as_read, past_inputs, traced_back
from fracframe.modeling.schema import entry
from fracframe.modeling.tables import table_formula
from fracframe.support.errors import InputError, listing, unknown
from fracframe.support.spelling import plain

# Of the formulas with their definitions written out.
MAX_DEPTH = 2000
MAX_OPERATIONS = 20_000_000
_WITH_DELAYS = ("definitions", "flows", "equations", "noise")


class Flow(NamedTuple):
    """A total rate from `source` to `target`. None stands for the world outside the model."""

    source: str | None
    target: str | None
    rate: Node


class Transfer(NamedTuple):
    """A flow whose `rate` is an amount, moved at one instant."""

    time: Node
    flow: Flow


class Reset(NamedTuple):
    """A transfer that is made whenever its condition turns true."""

    when: Node
    flow: Flow


class Structure:
    """The parsed form of a model.

    `constants` are the parameters that are fixed in a run, and `definitions` hold the rest,
    parameters that vary in time among them. Each is ordered so that an entry comes after those
    that it uses. `rhs` has one formula a state: its flows and its equation together.

    `delays` has those of the states, by names such as "I(t - tau)". Among the definitions each
    is its state, so that the formulas are those of the model with its lags dropped.
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data = data  # the description, as plain data
        self.states: tuple[str, ...] = tuple(data["states"])
        self._state_names = dict.fromkeys(self.states)
        self._sections = _declared(data)
        self.names: Collection[str] = {**self._sections, TIME: ""}.keys()
        self._asked: dict[str, tuple[Delay, str, str]] = {}  # with the entry that first has it
        named = {
            name: self._parsed(section, name, data[section][name])
            for name, section in self._sections.items()
        }
        self.initial = {name: named.pop(name) for name in self.states}
        self.flows = self._flows("flows", data.get("flows", {}))
        self.noise = self._flows("noise", data.get("noise", {}))
        self.equations = self._equations(data.get("equations", {}))
        self._sort(named | {name: Name(asked[0].of) for name, asked in self._asked.items()})
        self.delays = self._delays(named) if self._asked else {}
        self.history = self._history(data.get("history", {}))
        self.orders = self._orders(data.get("order"))
        self.transfers = self._transfers(data.get("transfers", []))
        self.resets = self._resets(data.get("transfers", []))
        self.infected = self._group("infected", "", data.get("infected", []))
        self.populations = {
            name: self._group("populations", name, members)
            for name, members in data.get("populations", {}).items()
        }
        for experiment in data.get("experiments", []):
            self._group("experiments", "", experiment["states"])
        if not self.flows and not self.equations:
            raise InputError('A model needs flows or equations, such as "S -> I" = "beta*S*I/N".')
        self.rhs = net_change(self.states, self.flows, self.equations)
        self._require_modest_size()
        for name, node in self.initial.items():
            self._require_constant("states", name, node, "An initial value")
        self._derived = [name for name in self.constants if self._uses[name]]
        self._independent = {  # with a place for the derived ones too, which keeps the order
            name: math.nan if self._uses[name] else self.number("parameters", name, node, {})
            for name, node in self.constants.items()
        }
        self.initial_is_fixed = not any(map(names_in, self.initial.values()))

    @cached_property
    def json(self) -> str:
        """The description as text, which is equal for equal models."""
        return json.dumps(self.data)

    def note(self, name: str, key: str) -> str:
        """The description, unit or source of a state or a parameter; empty if it has none."""
        item = self.data["states"].get(name, self.data.get("parameters", {}).get(name))
        return str(item.get(key, "")) if isinstance(item, dict) else ""

    def inputs_of(self, node: Node) -> frozenset[str]:
        """The states that a formula depends on through any definitions, and "t" if on time."""
        return frozenset().union(*(self._inputs.get(name, ()) for name in names_in(node)))

    def needed_by(self, nodes: Iterable[Node]) -> dict[str, Node]:
        """The definitions that these formulas use, directly or not, in order."""
        needed = set().union(*map(names_in, nodes))
        for name in reversed(self.definitions):
            if name in needed:
                needed |= self._uses[name]
        return {name: node for name, node in self.definitions.items() if name in needed}

    def evaluate(self, node: Node, values: Mapping[str, Any]) -> Any:
        """A formula at `values` of the constants, states, time and any delays; arrays too."""
        known = dict(values)
        for name, definition in self.needed_by([node]).items():
            if not (name in self.delays and name in known):
                known[name] = evaluate(definition, known)
        return evaluate(node, known)

    def constant_values(self, changed: Mapping[str, float]) -> dict[str, float]:
        """Every constant's value when some are changed; those derived from them follow."""
        values = {**self._independent, **changed}
        for name in self._derived:
            if name not in changed:
                values[name] = self.number("parameters", name, self.constants[name], values)
        return values

    def lags(self, constants: Mapping[str, float]) -> list[float]:
        """The lag of each delay."""
        values = {}
        for name, (_, lag) in self.delays.items():
            if lag not in values:
                values[lag] = value = float(self.evaluate(lag, constants))
                if not 0 <= value < math.inf:
                    raise InputError(
                        f"The lag of {name} is {value:g}. It must be finite, and 0 or more: a "
                        "model cannot read its future."
                    )
        return [values[lag] for _, lag in self.delays.values()]

    def reading_its_past(self) -> Structure:
        """As the core solves it: the delays come from inputs, which follow the constants."""
        if not self.delays:
            return self
        twin, inputs = copy.copy(self), past_inputs(self.delays)
        twin.definitions = self.definitions | as_read(self.delays)
        twin.constants = self.constants | {name: Name(name) for name in inputs}
        twin._uses = self._uses | {name: names_in(twin.definitions[name]) for name in self.delays}
        return twin

    def initial_values(self, constants: Mapping[str, float]) -> list[float]:
        return [self.number("states", name, node, constants) for name, node in self.initial.items()]

    def number(self, section: str, key: str, node: Node, constants: Mapping[str, float]) -> float:
        """The finite value of a formula in the constants."""
        if isinstance(node, Number):
            return node.value
        value = float(self.evaluate(node, constants))
        if not math.isfinite(value):
            with entry(section, key):
                raise InputError(f"The value comes to {value}. It must be a finite number.")
        return value

    def state(self, name: str) -> str:
        """The state that a user's `name` stands for."""
        found = resolve_name(name, self._state_names) if isinstance(name, str) else None
        if found is None:
            raise InputError(unknown("state", name, self.states))
        return found

    def _parsed(self, section: str, key: str, value: Any) -> Node:
        if isinstance(value, dict):
            if "times" in value:
                return table_formula(value)
            value = value["value"]
        if not isinstance(value, str):
            return Number(value)
        delays: dict[str, Delay] | None = {} if section in _WITH_DELAYS else None
        with entry(section, key):
            node = parse(value, self.names, delays=delays)
        for name, delay in (delays or {}).items():
            self._asked.setdefault(name, (delay, section, key))
        return node

    def _delays(self, named: Mapping[str, Node]) -> dict[str, Delay]:
        for name, (delay, section, key) in self._asked.items():
            with entry(section, key):
                if not self._inputs[delay.of]:
                    raise InputError(two_readings(delay.of, delay.time, self.names))
                if inputs := self.inputs_of(delay.lag):
                    raise InputError(
                        f"The lag of {name} depends on {listing(sorted(inputs))}. A lag must be "
                        f"constant: make {as_text(delay.lag)[:60]} a number or a parameter."
                    )
        varying = {name: node for name, node in self.definitions.items() if self._inputs[name]}
        varying |= {name: Name(name) for name in self.states}
        delays, formulas = traced_back({k: one[0] for k, one in self._asked.items()}, varying)
        self._sort({**named, **formulas, **{name: Name(one.of) for name, one in delays.items()}})
        self.names = dict.fromkeys((*self.names, *self._asked)).keys()
        return delays

    def _history(self, table: Mapping[str, Any]) -> dict[str, Node]:
        history = {}
        for label, formula in table.items():
            with entry("history", label):
                state, node = self.state(label), self._parsed("history", label, formula)
                if state in history:
                    raise InputError(f"{state} has two histories. Keep one.")
                if states := self.inputs_of(node) - {TIME}:
                    raise InputError(
                        f"A history may use t and parameters only, not {listing(sorted(states))}."
                    )
            history[state] = node
        return history

    def _orders(self, given: str | Mapping[str, str] | None) -> dict[str, str]:
        """The parameter that is each state's order; empty if the model names none."""
        table = dict.fromkeys(self.states, given) if isinstance(given, str) else given or {}
        with entry("order"):
            found = {name: resolve_name(name, self.constants) for name in set(table.values())}
            for name in (name for name in table.values() if found[name] is None):
                raise InputError(unknown("constant parameter", name, self.constants))
            orders = {self.state(state): str(found[name]) for state, name in table.items()}
            if orders and (missing := [name for name in self.states if name not in orders]):
                raise InputError(f"No order is named for {listing(missing)}. Name every state.")
        return orders and {name: orders[name] for name in self.states}

    def _sort(self, named: Mapping[str, Node]) -> None:
        self._uses = {name: names_in(node) for name, node in named.items()}
        self.constants: dict[str, Node] = {}
        self.definitions: dict[str, Node] = {}
        self._inputs = {name: frozenset([name]) for name in (*self.states, TIME)}
        graph = {name: sorted(used for used in self._uses[name] if used in named) for name in named}
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            with entry(self._sections.get(cycle[0], "definitions"), cycle[0]):
                raise InputError(
                    f"{cycle[0]} depends on itself ({' -> '.join(cycle[:20])}). Break the cycle."
                ) from None
        for name in order:
            self._inputs[name] = inputs = self.inputs_of(named[name])
            section = self._sections.get(name, "definitions")
            if section == "parameters" and inputs - {TIME}:
                with entry(section, name):
                    raise InputError(
                        f"A parameter cannot depend on {listing(sorted(inputs - {TIME}))}, or on "
                        "any state. Move it to the definitions."
                    )
            fixed = section == "parameters" and not inputs
            (self.constants if fixed else self.definitions)[name] = named[name]

    def _require_constant(self, section: str, key: str, node: Node, what: str) -> None:
        if inputs := self.inputs_of(node):
            with entry(section, key):
                raise InputError(f"{what} may use parameters only, not {listing(sorted(inputs))}.")

    def ends(self, label: str, lone_state: bool = False) -> tuple[str | None, str | None]:
        sides = [side.strip() for side in plain(label).split("->")]
        if lone_state and len(sides) == 1:
            sides.insert(0, "")
        if len(sides) != 2 or not any(sides):
            raise InputError('Write a flow as "S -> I", a birth as "-> S", a death as "S ->".')
        source, target = (self.state(side) if side else None for side in sides)
        if source == target:
            raise InputError("A flow must lead from one state to another.")
        return source, target

    def _flows(self, section: str, table: Mapping[str, Any]) -> tuple[Flow, ...]:
        flows, seen = [], set()
        for label, rates in table.items():
            with entry(section, label):
                ends = self.ends(label, lone_state=section == "noise")
                if ends in seen:
                    raise InputError("This flow is given twice. Add the rates, or list them.")
            seen.add(ends)
            for rate in rates if isinstance(rates, list) else [rates]:
                flows.append(Flow(*ends, self._parsed(section, label, rate)))
        return tuple(flows)

    def _equations(self, table: Mapping[str, Any]) -> dict[str, Node]:
        equations = {}
        for label, formula in table.items():
            with entry("equations", label):
                state = self.state(label)
                if state in equations:
                    raise InputError(f"{state} has two equations. Keep one.")
            equations[state] = self._parsed("equations", label, formula)
        return equations

    def _transfers(self, items: Iterable[Mapping[str, Any]]) -> tuple[Transfer, ...]:
        transfers = []
        for item in (item for item in items if "time" in item):
            flow = self._moved(item)
            if self.delays.keys() & {*self.needed_by([flow.rate])}:
                with entry("transfers", "amount"):
                    raise InputError(
                        'At a given time this cannot use a delay. Write when = "t > ..." instead.'
                    )
            for time in item["time"] if isinstance(item["time"], list) else [item["time"]]:
                node = self._parsed("transfers", "time", time)
                self._require_constant("transfers", "time", node, "A transfer's time")
                transfers.append(Transfer(node, flow))
        return tuple(transfers)

    def _resets(self, items: Iterable[Mapping[str, Any]]) -> tuple[Reset, ...]:
        resets = []
        for item in (item for item in items if "when" in item):
            with entry("transfers", "when"):
                condition = parse_condition(item["when"], self.names)
                if not self.inputs_of(condition):
                    raise InputError("This condition never changes. Use a state or t in it.")
            resets.append(Reset(condition, self._moved(item)))
        return tuple(resets)

    def _moved(self, item: Mapping[str, Any]) -> Flow:
        with entry("transfers", "flow"):
            ends = self.ends(item["flow"])
        return Flow(*ends, self._parsed("transfers", "amount", item["amount"]))

    def _group(self, section: str, key: str, members: Iterable[str]) -> tuple[str, ...]:
        with entry(section, key):
            group = tuple(self.state(name) for name in members)
            if len(set(group)) < len(group):
                raise InputError("A state is named twice. Name each once.")
        return group

    def _require_modest_size(self) -> None:
        measured: dict[str, tuple[int, int]] = {}
        for name, node in self.definitions.items():
            depth, size = _extent(node, measured)
            measured[name] = depth, min(size, MAX_OPERATIONS)
        moved = dict.fromkeys(one.flow for kind in (self.transfers, self.resets) for one in kind)
        rates = [*(flow.rate for flow in (*self.noise, *moved)), *(one.when for one in self.resets)]
        depth, size = _extent(Call("sum", (*self.rhs, *rates)), measured)
        if depth > MAX_DEPTH or size > MAX_OPERATIONS:
            raise InputError(
                "With their definitions written out, the formulas pass the limit of "
                f"{MAX_DEPTH:,} levels of nesting or {MAX_OPERATIONS:,} operations. "
                "Shorten the chains of definitions."
            )


def net_change(
    states: Iterable[str], flows: Iterable[Flow], equations: Mapping[str, Node]
) -> tuple[Node, ...]:
    """For each state, its equation plus what flows in, less what flows out."""
    terms: dict[str, list[Node]] = {
        name: [equations[name]] if name in equations else [] for name in states
    }
    for source, target, rate in flows:
        if source is not None:
            terms[source].append(negative(rate))
        if target is not None:
            terms[target].append(rate)
    return tuple(total(*parts) for parts in terms.values())


def _declared(data: Mapping[str, Any]) -> dict[str, str]:
    """The section that declares each name."""
    sections: dict[str, str] = {}
    for section in ("states", "parameters", "definitions"):
        for name in data.get(section, {}):
            if name in sections:
                with entry(section, name):
                    raise InputError(
                        f"The name {name!r} is used twice: it is also in [{sections[name]}]. "
                        "Rename one."
                    )
            sections[name] = section
    return sections


def _extent(node: Node, measured: Mapping[str, tuple[int, int]]) -> tuple[int, int]:
    """The depth of a tree and its number of nodes."""
    if isinstance(node, Call):
        depths, sizes = zip(*[_extent(arg, measured) for arg in node.args], strict=True)
        return 1 + max(depths), 1 + sum(sizes)
    return measured.get(node.name, (1, 1)) if isinstance(node, Name) else (1, 1)
