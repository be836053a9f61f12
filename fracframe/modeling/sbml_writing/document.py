"""A model as the text of SBML Level 3 Version 2.

The text is written directly, since libSBML keeps only 15 digits of a number.
"""

from __future__ import annotations

import html
import json
import re
from collections.abc import Iterable, Iterator

from fracframe.formulas.nodes import (
    ONE,
    TIME,
    ZERO,
    Name,
    Node,
    Number,
    call,
    names_in,
)
from fracframe.modeling.sbml_format import ANNOTATION, DELAY, SOURCE, UNIT, Names, require_small
from fracframe.modeling.sbml_writing.events import events_of
from fracframe.modeling.sbml_writing.identifiers import as_id, identifiers
from fracframe.modeling.sbml_writing.mathml import MathWriter
from fracframe.modeling.structure import Structure
from fracframe.modeling.transfers import Flow, net_change

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_STARTS = {"description": "", "unit": UNIT, "source": SOURCE}


def sbml_text(structure: Structure) -> str:
    """SBML says what the classical equations are. An annotation holds the whole description."""
    return _Document(structure).text()


class _Document:
    def __init__(self, structure: Structure) -> None:
        self._structure, self._ids = structure, identifiers(structure)
        self._names = Names(self._ids.values())
        self._math = MathWriter(self._ids, self._names)
        self._compartment = self._names.fresh("population")
        self._reacting = {end for flow in structure.flows for end in flow[:2] if end}
        self._states, self._size = set(structure.states), 0
        self._starts = {name: self._start(name, node) for name, node in structure.initial.items()}
        orders = set(structure.orders.values())  # d/dt has the order 1
        for name, node in structure.constants.items():
            self._starts[name] = ONE if name in orders else self._start(name, node)

    def text(self) -> str:
        structure, data = self._structure, self._structure.data
        name, about = str(data.get("name", "model")), {**data, "unit": data.get("time_unit", "")}
        # libSBML, in a tool that saves the file again, would decode &amp;lt; twice.
        whole = re.sub("[<>&]", lambda sign: f"\\u{ord(sign[0]):04x}", structure.json)
        head = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">',
            f'  <model id="{self._names.fresh(as_id(name))}" name="{_escaped(name)}">',
            f"    {_notes({key: about.get(key, '') for key in _STARTS})}",
            f'    <annotation><model xmlns="{ANNOTATION}">{whole}</model></annotation>',
        ]
        size = 'spatialDimensions="3" size="1" constant="true"'
        parameters = map(self._parameter, (*structure.constants, *structure.definitions))
        body = [
            *self._listed("Compartments", [f'<compartment id="{self._compartment}" {size}/>']),
            *self._listed("Species", map(self._species, structure.states)),
            *self._listed("Parameters", parameters),
            *self._listed("InitialAssignments", self._initial_assignments()),
            *self._listed("Rules", self._rules()),
            *self._listed("Reactions", self._reactions()),
            *self._listed("Events", self._events()),
        ]
        functions = self._listed("FunctionDefinitions", self._math.function_definitions())
        lines = (*head, *functions, *body, "  </model>", "</sbml>")
        return "".join(f"{line}\n" for line in lines if line.strip())

    def _listed(self, kind: str, elements: Iterable[str]) -> list[str]:
        lines = []
        for element in elements:
            lines.append(f"      {element}")
            self._size += len(element)
            require_small(self._size, "SBML")
        return lines and [f"    <listOf{kind}>", *lines, f"    </listOf{kind}>"]

    def _start(self, name: str, node: Node) -> Node:
        """In SBML an initial assignment holds for all t <= 0, and so is the history too."""
        if not names_in(node):
            node = Number(self._structure.number("parameters", name, node, {}))
        history = self._structure.history.get(name)
        return (
            node if history is None else call("where", call("<", Name(TIME), ZERO), history, node)
        )

    def _quantity(self, tag: str, name: str, attributes: str, value_attribute: str) -> str:
        start = self._starts.get(name)
        if isinstance(start, Number):
            attributes = f'{value_attribute}="{float(start.value)!r}" {attributes}'
        head = f'{tag} id="{self._ids[name]}" name="{_escaped(name)}" {attributes}'
        notes = _notes({key: self._structure.note(name, key) for key in _STARTS})
        return f"<{head}>{notes}</{tag}>" if notes else f"<{head}/>"

    def _species(self, name: str) -> str:
        attributes = (
            f'compartment="{self._compartment}" hasOnlySubstanceUnits="true" '
            'boundaryCondition="false" constant="false"'
        )
        return self._quantity("species", name, attributes, "initialAmount")

    def _parameter(self, name: str) -> str:
        constant = f'constant="{json.dumps(name in self._starts)}"'
        return self._quantity("parameter", name, constant, "value")

    def _assigning(self, tag: str, attribute: str, name: str, node: Node) -> str:
        return f'<{tag} {attribute}="{self._ids[name]}">{self._math.math(node)}</{tag}>'

    def _initial_assignments(self) -> Iterator[str]:
        for name, node in self._starts.items():
            if not isinstance(node, Number):
                yield self._assigning("initialAssignment", "symbol", name, node)

    def _rules(self) -> Iterator[str]:
        structure = self._structure
        for name, node in structure.definitions.items():
            delay = structure.delays.get(name)
            formula = call(DELAY, Name(delay.of), delay.lag) if delay else node
            yield self._assigning("assignmentRule", "variable", name, formula)
        for name in (name for name in structure.states if name not in self._reacting):
            yield self._assigning("rateRule", "variable", name, structure.equations.get(name, ZERO))

    def _reactions(self) -> Iterator[str]:
        """No species may have both a rate rule and reactions, so there its equation is one more."""
        for flow in self._structure.flows:
            yield self._reaction(flow, self._title(flow), reversible=False)
        for name, node in self._structure.equations.items():
            if name in self._reacting:
                yield self._reaction(Flow(None, name, node), f"equation_of_{self._ids[name]}", True)

    def _title(self, flow: Flow) -> str:
        source, target = (self._ids[end] if end else "" for end in flow[:2])
        if source and target:
            return f"{source}_to_{target}"
        return f"into_{target}" if target else f"out_of_{source}"

    def _reaction(self, flow: Flow, title: str, reversible: bool) -> str:
        parts = [
            f'<reaction id="{self._names.fresh(title)}" reversible="{json.dumps(reversible)}">'
        ]
        for kind, end in (("Reactants", flow.source), ("Products", flow.target)):
            if end:
                attributes = f'species="{self._ids[end]}" stoichiometry="1" constant="true"'
                parts.append(f"<listOf{kind}><speciesReference {attributes}/></listOf{kind}>")
        if modifiers := sorted(names_in(flow.rate) & self._states - {*flow[:2]}):
            each = (f'<modifierSpeciesReference species="{self._ids[one]}"/>' for one in modifiers)
            parts.append(f"<listOfModifiers>{''.join(each)}</listOfModifiers>")
        parts.append(f"<kineticLaw>{self._math.math(flow.rate)}</kineticLaw>")
        return "\n        ".join(parts) + "\n      </reaction>"

    def _events(self) -> Iterator[str]:
        """Transfers at one time take turns, so each has a priority and reads its values late."""
        events, math = list(events_of(self._structure)), self._math.math
        for index, (trigger, fires_at_start, flows) in enumerate(events):
            states = list(dict.fromkeys(end for flow in flows for end in flow[:2] if end))
            assignments = (
                self._assigning("eventAssignment", "variable", state, value)
                for state, value in zip(
                    states, net_change(states, flows, {x: Name(x) for x in states}), strict=True
                )
            )
            symbol = self._names.fresh(f"transfer_{self._title(flows[0])}")
            parts = (
                f'<event id="{symbol}" useValuesFromTriggerTime="false">',
                f'<trigger initialValue="{json.dumps(not fires_at_start)}" persistent="true">'
                f"{math(trigger)}</trigger>",
                f"<priority>{math(Number(len(events) - index))}</priority>",
                f"<listOfEventAssignments>{''.join(assignments)}</listOfEventAssignments>",
            )
            yield "\n        ".join(parts) + "\n      </event>"


def _notes(notes: dict[str, str]) -> str:
    lines = (_STARTS[key] + line for key, text in notes.items() for line in text.splitlines())
    if body := "".join(f"<p>{_escaped(line)}</p>" for line in lines):
        return f'<notes><body xmlns="http://www.w3.org/1999/xhtml">{body}</body></notes>'
    return ""


def _escaped(text: str) -> str:
    return html.escape(_NOT_IN_XML.sub("\ufffd", text))
