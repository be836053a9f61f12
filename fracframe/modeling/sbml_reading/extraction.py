"""Take what a file says from libSBML, and refuse by name whatever has no meaning here."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from fracframe.formulas.nodes import TIME, Name, Node, Number
from fracframe.formulas.parser import KEYWORDS
from fracframe.modeling.declarations import MAX_STATES
from fracframe.modeling.sbml_format import ID, Names
from fracframe.modeling.sbml_reading.mathml import Element, MathReader, libsbml
from fracframe.modeling.sbml_reading.remarks import about_model, about_quantity
from fracframe.modeling.sbml_reading.source import Event, Reaction, Source, Species
from fracframe.modeling.sbml_reading.trees import FALSE, TRUE, as_condition, as_number
from fracframe.modeling.schema import MAX_ENTRIES
from fracframe.support.errors import InputError, shorten

RESERVED = (TIME, "t_end", *KEYWORDS)
# libSBML's numbers for faults in metaids, annotations, units, SBO terms and notes, and empty lists.
_HARMLESS = (
    *(10307, 10308, 10309, 10311, 20203, 20409, 21103, 21123),
    *range(10400, 10600),
    *range(10700, 10900),
    *range(99400, 99410),
)
# Faults of a diagram, and more empty lists. Many have only the number of any breach of the schema.
_HARMLESS_WORDS = re.compile(r"\b[Pp]ackage '?(layout|render)|\blistOf\w+ cannot be empty")


class Extraction:
    """`source` is what the file says, and `symbols` has our name for each of its ids."""

    def __init__(self, text: str, default_name: str, known: Mapping[str, str]) -> None:
        self._document = document = libsbml().readSBMLFromString(text)  # it owns every element
        _require_readable(document, text)
        self._model = model = document.getModel()
        if (count := model.getNumSpecies()) > MAX_STATES:
            raise InputError(f"The model has {count:,} species; the limit is {MAX_STATES:,}.")
        if (count := model.getNumParameters() + model.getNumReactions()) > MAX_ENTRIES:
            raise InputError(
                f"The model has {count:,} parameters and reactions; the limit is {MAX_ENTRIES:,}."
            )
        self._declare(known)
        self._math = MathReader(model, self.symbols, self.names)
        self.source = Source(about_model(model, default_name), rates_of=self._math.rates)
        self._quantities()
        self._rules()
        for index, event in enumerate(model.getListOfEvents(), start=1):
            name = event.getId() or f"event_{index}"
            with _within(f"the event {name}"):
                self._event(event, name)
        self._assigned = {
            *self.source.initial_assignments,
            *self.source.assignment_rules,
            *self.source.rate_rules,
            *(name for event in self.source.events for name in event.assignments),
        }
        self._shared = Counter(
            one.getId() for reaction in model.getListOfReactions() for one in _locals(reaction)
        )
        for reaction in model.getListOfReactions():
            with _within(f"the reaction {reaction.getId()}"):
                self._reaction(reaction)
        if wrong := self._assigned - self.source.values.keys():
            raise InputError(f"{min(wrong)} is a reaction, which nothing can assign to.")
        for name in (*self.source.initial_assignments, *self.source.assignment_rules):
            self.source.values[name] = None  # the formula overrides it
            if species := self.source.species.get(name):
                self.source.species[name] = species._replace(given_as_amount=species.is_amount)

    def saved_again(self) -> str:
        return str(libsbml().writeSBMLToString(self._document))

    def _declare(self, known: Mapping[str, str]) -> None:
        model = self._model
        reactions = list(model.getListOfReactions())
        kinds = (
            model.getListOfSpecies(),
            model.getListOfCompartments(),
            model.getListOfParameters(),
        )
        ids = [one.getId() for kind in (*kinds, reactions) for one in kind]
        ids += [one.getId() for r in reactions for _, one in _references(r) if one.isSetId()]
        for symbol, count in Counter(ids).items():
            if count > 1 or not ID.fullmatch(symbol):
                raise InputError(f"The id {shorten(symbol)} is used twice, or is none. Rename it.")
        self.names = Names((*RESERVED, *ids, *known.values()))
        clashing = {*RESERVED, *known.values()}
        self.symbols = {
            symbol: known.get(symbol)
            or (self.names.fresh(f"{symbol}_") if symbol in clashing else symbol)
            for symbol in ids
        }

    def _name(self, symbol: str) -> str:
        if symbol not in self.symbols:
            raise InputError(f"{shorten(symbol)} is the id of no quantity. Declare it.")
        return self.symbols[symbol]

    def _number(self, element: Element, local: Mapping[str, str] | None = None) -> Node | None:
        """Since Level 3.2 any formula may be missing, and its element then has no effect."""
        tree = None if element is None else element.getMath()
        if tree is None and element is not None and element.getLevel() == 1:
            raise InputError(f"The formula {shorten(element.getFormula())} cannot be read.")
        return None if tree is None else as_number(self._math.read(tree, local))

    def _add(self, name: str, element: Element, value: float | None) -> None:
        self.source.values[name] = value
        if notes := about_quantity(element, name):
            self.source.notes[name] = notes

    def _quantities(self) -> None:
        model, points = self._model, set()
        sizes = {}
        for one in model.getListOfCompartments():
            sizes[one.getId()] = one.getSize() if one.isSetSize() or one.getLevel() == 1 else None
            if one.getSpatialDimensionsAsDouble() == 0 and (
                one.getLevel() < 3 or not self._sized(one)
            ):
                points.add(one.getId())
        for one in model.getListOfSpecies():
            with _within(f"the species {one.getId()}"):
                if one.getCompartment() not in sizes:
                    raise InputError(f"There is no compartment {shorten(one.getCompartment())}.")
                factor = one.getConversionFactor() or model.getConversionFactor()
                self.source.species[name := self._name(one.getId())] = Species(
                    compartment=self._name(one.getCompartment()),
                    is_amount=one.getHasOnlySubstanceUnits() or one.getCompartment() in points,
                    given_as_amount=one.isSetInitialAmount(),
                    reacts=not (one.getBoundaryCondition() or one.getConstant()),
                    factor=self._name(factor) if factor else None,
                )
                if one.isSetInitialAmount() and one.isSetInitialConcentration():
                    raise InputError("It has an initial amount and a concentration. Keep one.")
            value = one.getInitialConcentration() if one.isSetInitialConcentration() else None
            self._add(name, one, one.getInitialAmount() if one.isSetInitialAmount() else value)
        for one in model.getListOfCompartments():
            self._add(self._name(one.getId()), one, sizes[one.getId()])
        for one in model.getListOfParameters():
            self._add(self._name(one.getId()), one, one.getValue() if one.isSetValue() else None)

    def _sized(self, compartment: Element) -> bool:
        symbol, model = compartment.getId(), self._model
        given = model.getInitialAssignment(symbol) or model.getRule(symbol)
        return bool(compartment.isSetSize() or given)

    def _rules(self) -> None:
        model, source = self._model, self.source
        for index, rule in enumerate(model.getListOfRules(), start=1):
            if rule.isAlgebraic():
                if rule.isSetMath():
                    raise InputError(
                        f"Rule {index} is an algebraic rule, 0 = {_shown(rule)}, which fracframe "
                        "does not solve. Solve it for one quantity, as an assignment rule."
                    )
                continue
            with _within(f"the rule for {rule.getVariable()}"):
                table = source.rate_rules if rule.isRate() else source.assignment_rules
                self._assign(table, rule.getVariable(), rule)
        for name in source.rate_rules.keys() & source.assignment_rules.keys():
            raise InputError(f"{name} has an assignment rule and a rate rule. Keep one.")
        for one in model.getListOfInitialAssignments():
            with _within(f"the initial assignment to {one.getSymbol()}"):
                self._assign(source.initial_assignments, one.getSymbol(), one)
        for name in source.initial_assignments.keys() & source.assignment_rules.keys():
            raise InputError(f"{name} has an assignment rule and an initial assignment. Keep one.")
        for one in model.getListOfConstraints():
            with _within("a constraint"):
                if one.isSetMath() and as_condition(self._math.read(one.getMath())) != TRUE:
                    raise InputError(
                        f"fracframe does not watch {_shown(one)}. Remove the constraint, and give "
                        "the run a condition to stop on."
                    )

    def _assign(self, table: dict[str, Node], symbol: str, element: Element) -> None:
        if (formula := self._number(element)) is not None:
            if self._name(symbol) in table:
                raise InputError(f"{symbol} is assigned twice. Keep one.")
            table[self._name(symbol)] = formula

    def _event(self, event: Element, name: str) -> None:
        trigger, early = event.getTrigger(), event.getLevel() < 3
        assignments: dict[str, Node] = {}
        for one in event.getListOfEventAssignments():
            self._assign(assignments, one.getVariable(), one)
        for target in assignments.keys() & self.source.assignment_rules.keys():
            raise InputError(f"{target} has an assignment rule, so no event can set it.")
        tree = None if trigger is None else trigger.getMath()
        condition = FALSE if tree is None else as_condition(self._math.read(tree))
        if assignments and condition != FALSE:
            self.source.events.append(
                Event(
                    name=name,
                    trigger=condition,
                    assignments=assignments,
                    delay=self._number(event.getDelay()),
                    priority=self._number(event.getPriority()),
                    fires_at_start=not (early or trigger.getInitialValue()),
                    persistent=early or trigger.getPersistent(),
                    reads_when_triggered=event.getUseValuesFromTriggerTime(),
                )
            )

    def _reaction(self, reaction: Element) -> None:
        if reaction.isSetFast() and reaction.getFast():
            raise InputError(
                "It is marked as fast, an equilibrium that fracframe does not solve. Remove "
                'fast="true", and give it large rate constants.'
            )
        local, name = {}, self._name(reaction.getId())
        for one in _locals(reaction):
            symbol = one.getId()
            if symbol in local or not ID.fullmatch(symbol):
                raise InputError(f"The id {shorten(symbol)} is used twice, or is none. Rename it.")
            shared = self._shared[symbol] > 1 or symbol in self.names
            local[symbol] = self.names.fresh(f"{name}_{symbol}" if shared else symbol)
            self._add(local[symbol], one, one.getValue() if one.isSetValue() else None)
        changes = []
        for sign, one in _references(reaction):
            if self.symbols.get(one.getSpecies()) not in self.source.species:
                raise InputError(f"There is no species {shorten(one.getSpecies())}.")
            changes.append((self._name(one.getSpecies()), sign, self._stoichiometry(one)))
        rate = self._number(reaction.getKineticLaw(), local)
        self.source.reactions[name] = Reaction(rate, tuple(changes), reaction.getReversible())

    def _stoichiometry(self, reference: Element) -> Node:
        given = reference.getLevel() < 3 or reference.isSetStoichiometry()
        value = reference.getStoichiometry() / (reference.getDenominator() or 1) if given else None
        formula = self._number(reference.getStoichiometryMath())
        if formula is None and value is not None:
            formula = Number(value)
        if reference.isSetId():
            self.source.values[name := self._name(reference.getId())] = value
            if name in self._assigned:
                return Name(name)
            if formula is not None:
                self.source.stoichiometries[name] = formula
        if formula is None:
            raise InputError(f"The stoichiometry of {reference.getSpecies()} is not set. Give it.")
        return formula


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place[:200]}: {error}") from None


def _require_readable(document: Element, text: str) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        words = f"package {error.getPackage()} {error.getMessage()}"
        harmless = error.getErrorId() in _HARMLESS or _HARMLESS_WORDS.search(words)
        if (error.isError() or error.isFatal()) and not harmless:
            detail = error.getMessage().strip().rpartition("\n")[2].strip()
            line = "".join(text.split("\n")[max(error.getLine() - 1, 0) :][:1]).strip()
            raise InputError(
                f"Line {error.getLine()} is not valid SBML ({error.getShortMessage()}). "
                f"{'' if detail.startswith('Reference') else detail[:300]}\n    {line[:200]}"
            )
    if document.getModel() is None:
        raise InputError("The file holds no model.")


def _references(reaction: Element) -> Iterator[tuple[int, Element]]:
    yield from ((-1, one) for one in reaction.getListOfReactants())
    yield from ((1, one) for one in reaction.getListOfProducts())


def _locals(reaction: Element) -> list[Element]:
    law = reaction.getKineticLaw()
    return [] if law is None else [law.getParameter(i) for i in range(law.getNumParameters())]


def _shown(element: Element) -> str:
    return shorten(libsbml().formulaToL3String(element.getMath()))[1:].removesuffix("'")
