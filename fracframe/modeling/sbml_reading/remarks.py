"""Descriptions, units and sources, from the names, notes and annotations of SBML."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from fracframe.modeling.sbml_format import SOURCE, UNIT
from fracframe.modeling.sbml_reading.mathml import Element, libsbml

_BLOCKS = ("p", "div", "br", "li", "tr", "h1", "h2", "h3", "h4", "h5", "h6", "pre")
_BREAK = "\0"
_REFERENCE = re.compile(r"(biomodels\.db|pubmed|doi)[:/](\S+)")
_REGISTERS = {"biomodels.db": "BioModels", "pubmed": "PubMed", "doi": "doi"}
_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def about_model(model: Element, default_name: str) -> dict[str, str]:
    notes = _notes(model, "")
    about = {
        "name": model.getName() or model.getId() or default_name,
        "description": notes["description"],
        "source": notes["source"] or ", ".join(dict.fromkeys(_references(model))),
        "time_unit": _time_unit(model) or notes["unit"],
    }
    return {key: text for key, text in about.items() if text}


def about_quantity(element: Element, name: str) -> dict[str, str]:
    """`name` is ours for it, which its label need not repeat."""
    label = element.getName()
    notes = _notes(element, "" if label in (name, element.getId()) else label)
    if element.getElementName() != "species" and (unit := element.getUnits()):
        definition = element.getModel().getUnitDefinition(unit)
        notes["unit"] = (definition.getName() if definition else "") or unit
    return {key: text for key, text in notes.items() if text}


def _notes(element: Element, label: str) -> dict[str, str]:
    text = "".join(_texts(element.getNotes())) if element.isSetNotes() else ""
    paragraphs = [label, *(" ".join(part.split()) for part in text.split(_BREAK))]
    prose = [one for one in paragraphs if one and not one.startswith((UNIT, SOURCE))]
    notes = {"description": "\n".join(prose)}
    for key, start in (("unit", UNIT), ("source", SOURCE)):
        notes[key] = "; ".join(one[len(start) :] for one in paragraphs if one.startswith(start))
    return notes


def _texts(root: Element) -> Iterator[str]:
    pending = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, str):
            yield node
        elif node.isText():
            yield node.getCharacters()
        elif node.getName() not in ("head", "style", "script"):
            edge = _BREAK if node.getName() in _BLOCKS else ""
            pending += [edge, *map(node.getChild, reversed(range(node.getNumChildren()))), edge]


def _references(model: Element) -> Iterator[str]:
    """Where the model is kept, and the papers that describe it."""
    sbml = libsbml()
    for term in map(model.getCVTerm, range(model.getNumCVTerms())):
        own = term.getModelQualifierType() in (sbml.BQM_IS, sbml.BQM_IS_DESCRIBED_BY)
        if own or term.getBiologicalQualifierType() == sbml.BQB_IS_DESCRIBED_BY:
            for address in map(term.getResourceURI, range(term.getNumResources())):
                if found := _REFERENCE.search(address):
                    yield f"{_REGISTERS[found[1]]} {found[2]}"


def _time_unit(model: Element) -> str:
    symbol = model.getTimeUnits() if model.getLevel() > 2 else "time"
    definition = model.getUnitDefinition(symbol)
    if definition is None or definition.getNumUnits() != 1 or not definition.getUnit(0).isSecond():
        return "seconds" if symbol == "second" else ""
    unit = definition.getUnit(0)
    size = unit.getMultiplier() * float(f"1e{unit.getScale()}")
    named = (name for name, seconds in _SECONDS.items() if math.isclose(size, seconds))
    return next(named, f"{size:g} seconds")
