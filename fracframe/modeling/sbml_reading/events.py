"""SBML's events: those at given times, and those on a condition that no other event bears on."""

from __future__ import annotations

from collections.abc import Sequence

from fracframe.formulas.nodes import TIME, ZERO, Call, Name, Node, walk
from fracframe.modeling.sbml_reading.draft import Draft
from fracframe.modeling.sbml_reading.moves import moves
from fracframe.modeling.sbml_reading.source import Event, Source
from fracframe.modeling.sbml_reading.timeline import Effect, Timeline
from fracframe.modeling.sbml_reading.trees import TRUE, dependents, minus, over, plus, times
from fracframe.modeling.sbml_reading.triggers import postponed, schedule
from fracframe.support.errors import InputError, listing

MAX_EVENTS = 1000
_INSTEAD = "fracframe honours an event on a condition only if it stands alone, and acts at once."


def add_events(draft: Draft, source: Source) -> None:
    """A quantity that an event sets from the states, or on a condition, becomes a state.

    It has no rate, so under any operator it stays as the last transfer left it.
    """
    if len(source.events) > MAX_EVENTS:
        raise InputError(f"There are {len(source.events):,} events; the limit is {MAX_EVENTS:,}.")
    effects = [_effect(draft, source, event) for event in source.events]
    plans = [schedule(draft, event) for event in source.events]
    timed = [(one, plan) for one, plan in zip(effects, plans, strict=True) if plan is not None]
    conditional = [one for one, plan in zip(effects, plans, strict=True) if plan is None]
    _require_alone(draft, conditional, effects)
    uses: dict[str, set[str]] = {}
    for effect in effects:
        for name, node in effect.at_once().items():
            uses.setdefault(name, set()).update(draft.inputs(node))
    moved = dependents([*draft.states, *(x for one in conditional for x in one.writes)], uses)
    draft.states = [name for name in draft.starts if name in moved]
    for effect in conditional:
        event, values = effect.event, effect.at_once()
        if event.fires_at_start:
            flows = moves(draft, event.name, values, event.trigger)
            draft.transfers += [("time", ZERO, flow) for flow in flows]
        flows = moves(draft, event.name, values, TRUE)
        draft.transfers += [("when", postponed(event.trigger), flow) for flow in flows]
    Timeline(draft, timed).write()
    _begin_after_events(draft)


def _begin_after_events(draft: Draft) -> None:
    """At t = 0 a run shows its initial values, and SBML those that the first events leave."""
    first = [flow for key, time, flow in draft.transfers if (key, time) == ("time", ZERO)]
    draft.transfers = [one for one in draft.transfers if one[:2] != ("time", ZERO)]
    has_past = bool(first) and draft.has_delays()
    for source, target, rate in first:
        amount = draft.inlined(rate, {TIME: ZERO, **draft.starts})
        for name, change in ((source, minus), (target, plus)):
            if name is not None:
                if has_past:
                    draft.history.setdefault(name, draft.starts[name])
                draft.starts[name] = change(draft.starts[name], amount)


def _effect(draft: Draft, source: Source, event: Event) -> Effect:
    """A concentration is set at the old size of its compartment, and a new size keeps amounts."""
    if draft.looks_back(*event.formulas()):
        raise InputError(f"The event {event.name} uses the function delay, which events cannot.")
    values = {f"#{name}": node for name, node in event.assignments.items()}
    writes: dict[str, Node] = {}
    for name in event.assignments:
        if name in draft.amounts:
            size = Name(source.species[name].compartment)
            writes[draft.amounts[name]] = times(Name(f"#{name}"), size)
        else:
            writes[name] = Name(f"#{name}")
    assigned = dict(writes)
    for name in source.rate_rules:
        if name in source.species and not source.species[name].is_amount:
            size = Name(source.species[name].compartment)
            if (new_size := draft.inlined(size, assigned)) != size:
                writes[name] = over(times(assigned.get(name, Name(name)), size), new_size)
    return Effect(event, values, writes)


def _require_alone(draft: Draft, conditional: Sequence[Effect], effects: Sequence[Effect]) -> None:
    reads = [draft.inputs(*one.at_once().values()) for one in effects] if conditional else []
    for effect in conditional:
        event = effect.event
        if event.delay not in (None, ZERO):
            raise InputError(f"The event {event.name} has a delay and no given time. {_INSTEAD}")
        _require_no_equality(draft, event)
        own = draft.inputs(event.trigger, *effect.at_once().values())
        for other, theirs in zip(effects, reads, strict=True):
            shared = own & other.writes.keys() | theirs & effect.writes.keys()
            if event.priority and other.event.priority:
                shared |= effect.writes.keys() & other.writes.keys()
            if shared and other is not effect:
                raise InputError(
                    f"The event {event.name} has no given time, and shares "
                    f"{listing(sorted(shared))} with the event {other.event.name}. {_INSTEAD}"
                )


def _require_no_equality(draft: Draft, event: Event) -> None:
    """What moves continuously is equal to a value only for an instant, which steps pass over."""
    calls = {x for root in draft.parts(event.trigger) for x in walk(root) if isinstance(x, Call)}
    for part in (x for x in calls if x.op == "<=" and Call(">=", x.args) in calls):
        if draft.inputs(part) & {TIME, *draft.states}:
            raise InputError(
                f"The event {event.name} waits for an equality, which a run can pass unseen. "
                "Compare with < or > instead."
            )
