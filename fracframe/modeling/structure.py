"""A model's description with every formula parsed and every name resolved."""

from __future__ import annotations

import copy
import json
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from fracframe.formulas.collector import collector_paused
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.lags import Delay
from fracframe.formulas.names import resolve_name, two_readings
from fracframe.formulas.nodes import TIME, Dependencies, Name, Node, Number, names_in
from fracframe.formulas.printing import as_text
from fracframe.modeling.blame import entry
from fracframe.modeling.declarations import DECLARING, scope_of
from fracframe.modeling.delays import as_read, past_inputs, traced_back
from fracframe.modeling.entries import Entries
from fracframe.modeling.keys import Key, flow_sides
from fracframe.modeling.listings import orders_of, populations_of, state_list
from fracframe.modeling.ordering import Ordering, require_modest_size
from fracframe.modeling.transfers import Flow, Reset, Transfer, net_change, triggered
from fracframe.support.errors import InputError, listing, unknown

__all__ = ["Flow", "Reset", "Structure", "Transfer", "net_change"]


class Structure:
    """The parsed form of a model. Its trees are scalar, in flat names such as "C[young, old]".

    `constants` are the parameters that are fixed in a run, and `definitions` hold the rest,
    parameters that vary in time among them. Each is ordered so that an entry comes after those
    that it uses. `rhs` has one formula a state: its flows and its equation together.

    `delays` has those of the states, by names such as "I(t - tau)". Among the definitions each
    is its state, so that the formulas are those of the model with its lags dropped.

    `sums` are the definitions that stand for sums over groups and for their shared parts. Each is
    named by its own text. Those that parameters and initial values use are among the constants.
    `written` has each section's entries with their indices.
    """

    @collector_paused()
    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data = data  # the description, as plain data
        self.names = scope_of(data)
        self.groups, self.families = self.names.groups, self.names.families
        entries = Entries(data, self.names)
        self.written, self.sums = entries.written, entries.sums.keys()
        self.initial, parameters = entries.declared("states"), entries.declared("parameters")
        self._parameter_sums = set(entries.sums)
        definitions = entries.declared("definitions")
        self.states: tuple[str, ...] = tuple(self.initial)
        self.places = {name: place for place, name in enumerate(self.states)}
        self.parameters = parameters.keys()  # as they are declared, constant or not
        self.flows, self.noise = (
            tuple(Flow(source, target, rate) for (source, target), rate in entries.of_states(kind))
            for kind in ("flows", "noise")
        )
        self.equations = {str(state): node for (state,), node in entries.of_states("equations")}
        named = parameters | definitions | entries.sums
        self._sort(named | {name: Name(asked[0].of) for name, asked in entries.delays.items()})
        self.delays = self._delays(named, entries) if entries.delays else {}
        self.history = {str(state): node for (state,), node in entries.of_states("history")}
        self.orders = orders_of(data.get("order"), entries, self.states, self.constants)
        timed, self.transfer_batches = triggered(entries, data.get("transfers", []), "time")
        resets, self.reset_batches = triggered(entries, data.get("transfers", []), "when")
        self.transfers = tuple(map(Transfer._make, timed))
        self.resets = tuple(map(Reset._make, resets))
        with entry("infected"):
            self.infected = state_list(data.get("infected", []), entries)
        self.populations = populations_of(data.get("populations", {}), entries)
        for experiment in data.get("experiments", []):
            with entry("experiments"):
                state_list(experiment["states"], entries)
        if not self.flows and not self.equations:
            raise InputError('A model needs flows or equations, such as "S -> I" = "beta*S*I/N".')
        self.rhs = net_change(self.states, self.flows, self.equations)
        self._require_sound_formulas()
        self.initial_is_fixed = not any(map(names_in, self.initial.values()))

    @cached_property
    def json(self) -> str:
        """The description as text."""
        return json.dumps(self.data)

    @cached_property
    def identity(self) -> str:
        """Text that is equal for equal models, in whatever order their sections stand."""
        return json.dumps(sorted(self.data.items()))

    def note(self, name: str, key: str) -> str:
        """The description, unit or source of a state or a parameter; empty if it has none."""
        base = name.partition("[")[0]
        table = self.data.get(self.names.sections.get(base, ""), {})
        items = (table.get(label) for label in (name, self.general_labels.get(base)))
        return next((str(one[key]) for one in items if isinstance(one, dict) and key in one), "")

    @cached_property
    def general_labels(self) -> dict[str, str]:
        """For each family, the key of its entry for all groups, as written or as it would be."""
        labels = {name: family.key for name, family in self.families.items()}
        for one in (one for section in DECLARING for one in self.written.get(section, ())):
            family = self.families.get(one.label.partition("[")[0])
            if family and one.key.indices and len(one.key.cases) == len(family.members):
                labels[family.name] = one.label
        return labels

    def inputs_of(self, node: Node) -> frozenset[str]:
        """The states that a formula depends on through any definitions, and "t" if on time."""
        return self._ordering.inputs_among(names_in(node))

    def needed_by(self, nodes: Iterable[Node]) -> dict[str, Node]:
        """The definitions that these formulas use, directly or not, in order."""
        return self.dependencies.needed_by(nodes)

    def evaluate(self, node: Node, values: Mapping[str, Any]) -> Any:
        """A formula at `values` of the constants, states, time and any delays; arrays too."""
        if needed := self.needed_by([node]):
            values = _Overlay(values)
            for name, definition in needed.items():
                if not (name in self.delays and name in values.below):
                    values[name] = evaluate(definition, values)
        return evaluate(node, values)

    def constant_values(self, changed: Mapping[str, float]) -> dict[str, float]:
        """Every constant's value when some are changed; those derived from them follow."""
        values, moved = {**self._own_values, **changed}, set(changed)
        for name, sources in self._derived.items() if moved else ():
            if name not in changed and not sources.isdisjoint(moved):
                values[name] = self.number("parameters", name, self.constants[name], values)
                moved.add(name)
        return values

    @cached_property
    def _derived(self) -> dict[str, set[str]]:
        """The constants that have a formula in others, with all the names that it uses."""
        uses = self._ordering.uses
        return {
            name: uses[name].union(*map(self.dependencies.uses, self.needed_by([node])))
            for name, node in self.constants.items()
            if uses.get(name)
        }

    @cached_property
    def _own_values(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for name, node in self.constants.items():
            values[name] = self.number("parameters", name, node, values)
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
        twin.dependencies = Dependencies(twin.definitions)
        return twin

    def initial_values(self, constants: Mapping[str, float]) -> list[float]:
        return [self.number("states", name, node, constants) for name, node in self.initial.items()]

    def number(self, section: str, key: str, node: Node, constants: Mapping[str, float]) -> float:
        """The finite value of a formula in the constants."""
        if isinstance(node, Number):
            return node.value
        value = float(self.evaluate(node, constants))
        if not (math.isfinite(value) or key in self.sums):  # a `where` may leave a sum out
            with entry(section, key):
                about = self.note(key, "description").partition("\n")[0]
                remark = f" ({key}: {about}.)" * bool(about)
                raise InputError(f"The value comes to {value}. It must be a finite number.{remark}")
        return value

    def state(self, name: str) -> str:
        """The one state that a user's `name` stands for."""
        if not isinstance(name, str):
            raise InputError(unknown("state", name, self.states))
        members = (name,) if name in self.initial else self.members(name)
        if len(members) != 1:
            raise InputError(f"{name} has groups. Name one of them: {listing(members)}.")
        return members[0]

    def members(self, name: str, section: str = "states") -> tuple[str, ...]:
        """The flat names that "S", "S[old]" or "S[old, patch]" stands for."""
        return tuple(Key([name], self.names, section, bare=True).members)

    def ends(self, label: str, lone_state: bool = False) -> tuple[str | None, str | None]:
        """Of a flow between single states."""
        source, target = (self.state(x) if x else None for x in flow_sides(label, lone_state))
        if source == target:
            raise InputError("A flow must lead from one state to another.")
        return source, target

    def flows_called(self, label: str, flows: Iterable[Flow]) -> list[Flow]:
        """Those among `flows` that a label means. In "S -> I", a family is any of its members."""
        sides = flow_sides(label)
        if not any(resolve_name(side, self.families) for side in sides):
            cases = Key(sides, self.names, "states").cases
            return [flow for flow in flows if flow[:2] in cases]
        sources, targets = ({*self.members(side)} if side else {None} for side in sides)
        return [flow for flow in flows if flow.source in sources and flow.target in targets]

    def _sort(self, named: Mapping[str, Node]) -> None:
        ordering = self._ordering = Ordering(
            named, self.states, self.parameters, self._parameter_sums
        )
        self.constants, self.definitions = ordering.constants, ordering.definitions
        self.dependencies = Dependencies(self.definitions, ordering.uses)

    def _delays(self, named: Mapping[str, Node], entries: Entries) -> dict[str, Delay]:
        asked, varies = entries.delays, self._ordering.inputs
        for name, (delay, section, key) in asked.items():
            with entry(section, key):
                if delay.of not in varies:
                    raise InputError(two_readings(delay.of, delay.time, self.names.declared))
                if inputs := self.inputs_of(delay.lag):
                    raise InputError(
                        f"The lag of {name} depends on {listing(sorted(inputs))}. A lag must be "
                        f"constant: make {as_text(delay.lag)[:60]} a number or a parameter."
                    )
        varying = {name: node for name, node in self.definitions.items() if name in varies}
        varying |= {name: Name(name) for name in self.states}
        delays, formulas = traced_back({k: one[0] for k, one in asked.items()}, varying)
        self._sort({**named, **formulas, **{name: Name(one.of) for name, one in delays.items()}})
        self.names = self.names.with_delays(tuple(asked))
        entries.allow_delays(self.names)
        return delays

    def _require_sound_formulas(self) -> None:
        for state, node in self.history.items():
            if states := self.inputs_of(node) - {TIME}:
                with entry("history", state):
                    raise InputError(
                        f"A history may use t and parameters only, not {listing(sorted(states))}."
                    )
        for time, _ in self.transfers:
            self._require_constant("transfers", "time", time, "A transfer's time")
        amounts = dict.fromkeys(one.flow.rate for one in self.transfers)
        if self.delays.keys() & {*self.needed_by(amounts)}:
            with entry("transfers", "amount"):
                raise InputError(
                    'At a given time this cannot use a delay. Write when = "t > ..." instead.'
                )
        if not all(self.inputs_of(reset.when) for reset in self.resets):
            with entry("transfers", "when"):
                raise InputError("This condition never changes. Use a state or t in it.")
        watched = (node for when, flow in self.resets for node in (when, flow.rate))
        roots = (*self.rhs, *(flow.rate for flow in self.noise), *amounts, *watched)
        require_modest_size(self.definitions, roots, self.sums)
        for name, node in self.initial.items():
            self._require_constant("states", name, node, "An initial value")

    def _require_constant(self, section: str, key: str, node: Node, what: str) -> None:
        if inputs := self.inputs_of(node):
            with entry(section, key):
                raise InputError(f"{what} may use parameters only, not {listing(sorted(inputs))}.")


class _Overlay(dict[str, Any]):
    """Further values over those `below`, which may be too many to copy."""

    def __init__(self, below: Mapping[str, Any]) -> None:
        self.below = below

    def __missing__(self, name: str) -> Any:
        return self.below[name]
