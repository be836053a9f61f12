"""Events that only record values, such as the time of a peak, which no equation uses."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, TypeVar

from fracframe.formulas.nodes import names_in
from fracframe.modeling.sbml_reading.source import Source
from fracframe.modeling.sbml_reading.trees import dependents, reached

_Value = TypeVar("_Value")


class Reduced(NamedTuple):
    source: Source
    events: list[str]  # those that are left out, or that lose an assignment
    quantities: list[str]


def without_records(source: Source) -> Reduced | None:
    """The file without what events only record, so that nothing has a wrong value.

    None if there is no such thing, or if no species would be left to run.
    """
    uses = source.uses()
    for name, node in (*source.initial_assignments.items(), *source.rate_rules.items()):
        uses[name] = uses.get(name, set()) | names_in(node)
    for event in source.events:
        used = set[str]().union(*map(names_in, event.formulas()))
        for name in event.assignments:
            uses[name] = uses.get(name, set()) | used
    essential = {*source.species, *source.reactions, *source.rate_rules}
    essential |= {x for one in source.species.values() for x in (one.compartment, one.factor) if x}
    for reaction in source.reactions.values():
        essential = essential.union(*(names_in(count) for _, _, count in reaction.changes))
    essential = reached(essential, lambda name: uses.get(name, ()))
    recorded = {name for event in source.events for name in event.assignments} - essential
    if not recorded or not (source.reacting() or source.species.keys() & source.rate_rules.keys()):
        return None
    gone = dependents(recorded, uses)
    still_used = essential.union(*(used for name, used in uses.items() if name not in gone))

    def kept(table: dict[str, _Value]) -> dict[str, _Value]:
        return {name: value for name, value in table.items() if name not in gone}

    events = [event._replace(assignments=kept(event.assignments)) for event in source.events]
    reduced = replace(
        source,
        values=kept(source.values),
        initial_assignments=kept(source.initial_assignments),
        assignment_rules=kept(source.assignment_rules),
        events=[event for event in events if event.assignments],
        rates_of={of: name for of, name in source.rates_of.items() if name in still_used},
    )
    touched = [event.name for event in source.events if not gone.isdisjoint(event.assignments)]
    return Reduced(reduced, touched, [name for name in source.values if name in gone])
