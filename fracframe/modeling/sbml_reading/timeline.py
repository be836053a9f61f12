"""Events at given times: a parameter that they set is a formula in t, and a state gets transfers.

The times stay formulas in the parameters, so that a run or a fit can move them. The order of events
that bear on each other is the file's, and a derived parameter refuses values that would change it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

from fracframe.formulas.nodes import ONE, TIME, ZERO, Name, Node, Number
from fracframe.modeling.sbml_reading.draft import Draft
from fracframe.modeling.sbml_reading.moves import keeping, moves
from fracframe.modeling.sbml_reading.source import Event
from fracframe.modeling.sbml_reading.trees import (
    FALSE,
    TRUE,
    all_of,
    any_of,
    as_number,
    compared,
    folded,
    negated,
    over,
    parts_of,
    piecewise,
    plus,
    rebuilt,
)
from fracframe.modeling.sbml_reading.triggers import Firing, Schedule, moment_after, ordered
from fracframe.modeling.transfers import Flow
from fracframe.support.errors import InputError, listing

_MOST_ASSUMED = 5000


class Effect(NamedTuple):
    """`writes` has the new values, in terms of the present ones and of the event's `values`."""

    event: Event
    values: dict[str, Node]
    writes: dict[str, Node]

    def at_once(self) -> dict[str, Node]:
        return {name: rebuilt(node, self.values) for name, node in self.writes.items()}


class _Step(NamedTuple):
    """A firing reads its values, or is executed."""

    firing: Firing  # with the step's own time
    number: int  # of the firing
    effect: Effect
    priority: Node | None
    reads: set[str]
    writes: dict[str, Node]  # empty if it only reads


class Timeline:
    def __init__(self, draft: Draft, timed: Sequence[tuple[Effect, Schedule]]) -> None:
        self._draft, self._states, self._numbers = draft, set(draft.states), count()
        self._assumed = [condition for _, plan in timed for condition in plan.assumed]
        steps = [step for effect, plan in timed for step in self._steps_of(effect, plan)]
        self._steps = sorted(steps, key=self._place)
        self._set: dict[str, list[tuple[Firing, Node]]] = {
            name: [] for name in draft.starts if name not in self._states
        }

    def write(self) -> None:
        """Put the events into the draft."""
        draft, read = self._draft, dict[int, dict[str, Node]]()
        self._require_order()
        for index, step in enumerate(self._steps):
            if step.writes:
                self._execute(step, read.get(step.number) or self._values(step))
            else:
                read[step.number] = self._kept(index, self._values(step))
        for name, changes in self._set.items():
            pieces = [
                (
                    all_of(
                        compared(">" if one.just_after else ">=", Name(TIME), one.time), one.gate
                    ),
                    x,
                )
                for one, x in reversed(changes)
            ]
            draft.formulas[name] = piecewise(pieces, draft.starts.pop(name))
        if (assumed := all_of(*dict.fromkeys(self._assumed))) != TRUE:
            draft.added(
                "events_must_keep_their_order",
                over(ONE, as_number(assumed)),
                "infinite, and so refused, if events that bear on each other change places",
            )

    def _steps_of(self, effect: Effect, plan: Schedule) -> Iterator[_Step]:
        draft, event = self._draft, effect.event
        delay = ZERO if event.delay is None else event.delay
        if inputs := draft.inputs(delay) - {TIME}:
            raise InputError(
                f"The delay of the event {event.name} depends on {listing(sorted(inputs))}, which "
                "changes. fracframe needs to know an event's time beforehand."
            )
        if delay != ZERO and not (event.persistent or plan.lasting):
            raise InputError(
                f"The event {event.name} has a delay and is not persistent, so it could be called "
                "off, which fracframe cannot do. Put the delay into its trigger."
            )
        early, late = draft.inputs(*effect.values.values()), draft.inputs(*effect.writes.values())
        for firing in plan.firings:
            wait, number = folded(draft.inlined(delay, {TIME: firing.time})), next(self._numbers)
            self._assumed.append(compared(">=", wait, ZERO))
            if not 0 <= draft.value(wait) < float("inf"):
                raise InputError(f"The delay of the event {event.name} is negative or not finite.")
            due, priority = firing._replace(time=folded(plus(firing.time, wait))), None
            if event.priority is not None and not draft.inputs(event.priority) - {TIME}:
                priority = folded(draft.inlined(event.priority, {TIME: due.time}))
            if event.reads_when_triggered:
                yield _Step(firing, number, effect, None, early, {})
            reads = late if event.reads_when_triggered else early | late
            yield _Step(due, number, effect, priority, reads, effect.at_once())

    def _place(self, step: _Step) -> tuple[float, bool, bool, float]:
        value = self._draft.value
        rank = 0.0 if step.priority is None else -value(step.priority)
        return value(step.firing.time), step.firing.just_after, bool(step.writes), rank

    def _require_order(self) -> None:
        readers, writers = defaultdict[str, list[_Step]](list), defaultdict[str, list[_Step]](list)
        for step in self._steps:
            for name in sorted(step.reads | step.writes.keys()):
                for first in (*writers[name], *(readers[name] if name in step.writes else ())):
                    self._require_before(first, step, name)
                (writers if name in step.writes else readers)[name].append(step)

    def _require_before(self, first: _Step, second: _Step, name: str) -> None:
        one, other = first.firing, second.firing
        if (
            isinstance(one.time, Number)
            and isinstance(other.time, Number)
            and one.time != other.time
        ):
            return
        value = first.writes.get(name)
        alike = isinstance(value, Number) and value == second.writes.get(name)
        if first.number == second.number or (alike and name not in first.reads | second.reads):
            return
        in_a_tie: Node = FALSE if first.writes else TRUE
        if first.priority and second.priority and one.just_after == other.just_after:
            in_a_tie = compared(">", first.priority, second.priority)
        earlier, both = ordered("<", one.time, other.time), all_of(one.gate, other.gate)
        if earlier in parts_of(both, "and"):
            return
        tied = all_of(ordered("<=", one.time, other.time), in_a_tie)
        condition = any_of(tied if in_a_tie == TRUE else any_of(earlier, tied), negated(both))
        if not self._draft.value(condition):
            raise InputError(
                f"The events {first.effect.event.name} and {second.effect.event.name} both use "
                f"{name} at t = {self._draft.value(one.time):g}, and no fixed priorities say which "
                "comes first. Give them different times, or different constant priorities."
            )
        if name not in self._states and condition != TRUE:  # a run puts transfers in order itself
            self._assumed.append(condition)
            if len(self._assumed) > _MOST_ASSUMED + 2 * len(self._steps):
                raise InputError(f"Too many events set {name} at times that are no plain numbers.")

    def _now(self, step: _Step, node: Node) -> Node:
        """A formula as it stands at a step: in the states, and in constants."""
        known = {TIME: step.firing.time}
        for name in self._draft.inputs(node) & self._set.keys():
            pieces = [(firing.gate, value) for firing, value in reversed(self._set[name])]
            known[name] = piecewise(pieces, self._draft.starts[name])
        return self._draft.inlined(node, known)

    def _values(self, step: _Step) -> dict[str, Node]:
        return {key: self._now(step, node) for key, node in step.effect.values.items()}

    def _kept(self, index: int, values: dict[str, Node]) -> dict[str, Node]:
        """Values of states that change before they are used are kept in states of their own."""
        step, changed = self._steps[index], set[str]()
        for later in self._steps[index + 1 :]:
            if later.number == step.number:
                changed |= self._states if later.firing.time != step.firing.time else set()
                break
            changed |= later.writes.keys()
        for key, node in values.items():
            if self._draft.inputs(node) & changed:
                flow = keeping(self._draft, step.effect.event.name, node)
                self._transfer(step.firing, flow)
                values[key] = Name(str(flow.target))
        return values

    def _execute(self, step: _Step, values: dict[str, Node]) -> None:
        draft, event = self._draft, step.effect.event.name
        new = {k: rebuilt(self._now(step, x), values) for k, x in step.effect.writes.items()}
        for name in (name for name in new if name in self._set):
            self._set[name].append((step.firing, draft.named(f"{name}_after_{event}", new[name])))
        states = {name: node for name, node in new.items() if name in self._states}
        for flow in moves(draft, event, states, step.firing.gate):
            self._transfer(step.firing, flow)

    def _transfer(self, firing: Firing, flow: Flow) -> None:
        time = moment_after(firing.time) if firing.just_after else firing.time
        self._draft.transfers.append(("time", time, flow))
