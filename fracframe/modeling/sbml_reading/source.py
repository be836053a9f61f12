"""All that an SBML file says about its model, in plain values that can be compared."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fracframe.formulas.nodes import Node, names_in


class Species(NamedTuple):
    compartment: str
    is_amount: bool  # what its name means in formulas; otherwise a concentration
    given_as_amount: bool  # what its value or its initial assignment is
    reacts: bool  # reactions change it
    factor: str | None  # the parameter that converts a reaction's extent to its amount


class Reaction(NamedTuple):
    rate: Node | None
    changes: tuple[tuple[str, int, Node], ...]  # species, sign and stoichiometry
    reversible: bool


class Event(NamedTuple):
    name: str
    trigger: Node
    assignments: dict[str, Node]
    delay: Node | None
    priority: Node | None
    fires_at_start: bool  # if its trigger holds then
    persistent: bool
    reads_when_triggered: bool  # otherwise when it is executed

    def formulas(self) -> Iterator[Node]:
        parts = (self.trigger, self.delay, self.priority, *self.assignments.values())
        return (part for part in parts if part is not None)


@dataclass
class Source:
    """Everything is under the name that it has in our model. A value that is not set is None."""

    about: dict[str, str] = field(default_factory=dict)  # name, description, source, time_unit
    values: dict[str, float | None] = field(default_factory=dict)
    notes: dict[str, dict[str, str]] = field(default_factory=dict)
    species: dict[str, Species] = field(default_factory=dict)
    initial_assignments: dict[str, Node] = field(default_factory=dict)
    assignment_rules: dict[str, Node] = field(default_factory=dict)
    rate_rules: dict[str, Node] = field(default_factory=dict)
    reactions: dict[str, Reaction] = field(default_factory=dict)
    stoichiometries: dict[str, Node] = field(default_factory=dict)  # named, and never assigned
    events: list[Event] = field(default_factory=list)
    rates_of: dict[str, str] = field(default_factory=dict)  # the name that stands for a rateOf

    def reacting(self) -> set[str]:
        """The species that some reaction may change."""
        listed = {change[0] for reaction in self.reactions.values() for change in reaction.changes}
        return {name for name in listed if self.species[name].reacts}

    def uses(self) -> dict[str, set[str]]:
        """The names that each value follows at every instant."""
        uses = {
            name: {species.compartment}
            for name, species in self.species.items()
            if not species.is_amount
        }
        rules = self.assignment_rules | self.stoichiometries
        uses |= {name: names_in(rule) for name, rule in rules.items()}
        uses |= {name: names_in(one.rate) for name, one in self.reactions.items() if one.rate}
        return uses | {rate: {name} for name, rate in self.rates_of.items()}
