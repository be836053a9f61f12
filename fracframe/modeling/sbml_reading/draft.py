"""A model on its way from SBML to our own description."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import TIME, Call, Name, Node, names_in
from fracframe.modeling.sbml_format import Names
from fracframe.modeling.sbml_reading.trees import Budget, has_delay, needed, reached, rebuilt
from fracframe.modeling.transfers import Flow


@dataclass
class Draft:
    """A quantity has a formula that holds at all times, or a start that rates and events change.

    The starts of those that nothing changes end up among the formulas.
    """

    names: Names
    notes: dict[str, dict[str, str]]
    formulas: dict[str, Node] = field(default_factory=dict)
    starts: dict[str, Node] = field(default_factory=dict)
    states: list[str] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    equations: dict[str, Node] = field(default_factory=dict)
    history: dict[str, Node] = field(default_factory=dict)
    transfers: list[tuple[str, Node, Flow]] = field(default_factory=list)  # by "time" or "when"
    # The name of the amount of each species that is a concentration in a changing compartment.
    amounts: dict[str, str] = field(default_factory=dict)
    budget: Budget = field(default_factory=Budget)
    _named: dict[Node, Node] = field(default_factory=dict)

    def added(self, stem: str, formula: Node, description: str = "") -> str:
        """The name of a new formula."""
        name = self.names.fresh(stem)
        self.formulas[name] = formula
        if description:
            self.notes[name] = {"description": description}
        return name

    def named(self, stem: str, constant: Node) -> Node:
        """A number or a name as it is, and one name for any other formula, however often asked."""
        if isinstance(constant, Call) and constant not in self._named:
            self._named[constant] = Name(self.added(stem, constant))
        return self._named.get(constant, constant)

    def behind(self, nodes: Iterable[Node]) -> set[str]:
        """Every name that these formulas use, directly or not."""
        formulas, used = self.formulas, set[str]().union(*map(names_in, nodes))
        return reached(used, lambda name: names_in(formulas[name]) if name in formulas else ())

    def inputs(self, *nodes: Node) -> set[str]:
        """The quantities without a formula that these depend on, and time."""
        return {name for name in self.behind(nodes) if name == TIME or name in self.starts}

    def parts(self, *nodes: Node) -> list[Node]:
        """These formulas, and all that they use."""
        return [*nodes, *(self.formulas[x] for x in self.behind(nodes) if x in self.formulas)]

    def has_delays(self) -> bool:
        tables = (self.formulas, self.starts, self.equations)
        return any(has_delay(node) for table in tables for node in table.values())

    def looks_back(self, *nodes: Node) -> bool:
        return any(map(has_delay, self.parts(*nodes)))

    def inlined(
        self, node: Node, known: Mapping[str, Node], formulas: Mapping[str, Node] | None = None
    ) -> Node:
        """A formula with `known` put in. Those that it uses are written out if they change."""
        formulas, values = self.formulas if formulas is None else formulas, dict(known)
        for name in needed(names_in(node), formulas):
            if not names_in(formulas[name]).isdisjoint(values):
                values[name] = self.budget.checked(rebuilt(formulas[name], values))
        return self.budget.charged(rebuilt(node, values))

    def value(self, constant: Node) -> float:
        """The value of a formula without inputs, as the file has it; a condition gives 1 or 0."""
        values: dict[str, float] = {}
        for name in needed(names_in(constant), self.formulas):
            values[name] = evaluate(self.formulas[name], values)
        return float(evaluate(constant, values))
