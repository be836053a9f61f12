"""A file that we wrote carries its whole model in an annotation, but the SBML has the last word."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from fracframe.formulas.nodes import Name, Node, substitute
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model, structure_of
from fracframe.modeling.sbml_reading.extraction import Extraction
from fracframe.modeling.sbml_reading.source import Source
from fracframe.modeling.sbml_writing.document import sbml_text
from fracframe.modeling.sbml_writing.identifiers import identifiers
from fracframe.modeling.schema import NOTE_KEYS
from fracframe.support.errors import InputError

REMEDY = "Remove fracframe's annotation of the model to read the SBML alone."
_IN_SBML = (
    *("format", "name", "description", "source", "time_unit", "groups", "states", "parameters"),
    *("definitions", "flows", "equations", "history", "transfers"),
)


class Carried:
    """The `model` of an annotation, and the `text` of its SBML. `known` has its names by id."""

    def __init__(self, annotation: str) -> None:
        try:
            data = json.loads(annotation, object_hook=_without_files)
            if not isinstance(data, dict):
                raise InputError("It is no table of a model's keys.")
            self.model = Model(**data)
            self._structure = structure = structure_of(self.model)
            self.text = sbml_text(structure)
        except (ValueError, RecursionError) as error:
            reason = str(error).removesuffix(".")
            raise InputError(f"The annotated model cannot be read: {reason}. {REMEDY}") from None
        ids = identifiers(structure)
        self.grouped = bool(data.get("groups"))
        # Members of groups, and delays, have names that a model cannot declare.
        self._names = {x: ids[x] if x.endswith(("]", ")")) else x for x in ids}
        self.known = {ids[x]: name for x, name in self._names.items()}

    @cached_property
    def _written(self) -> Source:
        return Extraction(self.text, "", self.known).source

    def matching(self, source: Source) -> Model | None:
        """The model, with any numbers that were changed; None if more than those was."""
        written = self._written
        if (
            replace(source, values=written.values) != written
            or source.values.keys() != written.values.keys()
        ):
            return None
        changes: dict[str, dict[str, object]] = {}
        originals = {name: original for original, name in self._names.items()}
        for name in (name for name in source.values if not self._same_value(source, name)):
            original, value = originals.get(name), source.values[name]
            if original is None or value is None:
                return None
            notes = {k: text for k in NOTE_KEYS if (text := self._structure.note(original, k))}
            section = "states" if original in self._structure.initial else "parameters"
            changes.setdefault(section, {})[original] = (
                {"value": value, **notes} if notes else value
            )
        return self.model.replace(**changes) if changes else self.model

    def parameters(self, source: Source) -> Iterator[tuple[str, object]]:
        """The untouched tables over time and orders, which SBML has in another form."""
        written, structure = self._written, self._structure
        touched = {*source.rate_rules, *source.initial_assignments}
        touched.update(name for event in source.events for name in event.assignments)
        for name, entry in structure.data.get("parameters", {}).items():
            is_table = isinstance(entry, dict) and "times" in entry
            if (
                (is_table or name in structure.orders.values())
                and name in source.values.keys() & written.values.keys() - touched
                and self._same_value(source, name)
                and source.assignment_rules.get(name) == written.assignment_rules.get(name)
                and source.notes.get(name) == written.notes.get(name)
            ):
                yield name, entry

    def unsaid(self) -> dict[str, Any]:
        """The keys that SBML has no place for. With groups, in the names of their members."""
        structure, names = self._structure, self._names
        keys = {key: value for key, value in structure.data.items() if key not in _IN_SBML}
        if not self.grouped:
            return keys
        renamed: dict[str, Node] = {old: Name(new) for old, new in names.items()}
        noise: dict[str, list[str]] = {}
        for source, target, strength in structure.noise:
            label = f"{names[source] if source else ''} -> {names[target] if target else ''}"
            noise.setdefault(label.strip(), []).append(as_text(substitute(strength, renamed)))
        flat = {
            "infected": [names[state] for state in structure.infected],
            "populations": {
                k: [names[x] for x in group] for k, group in structure.populations.items()
            },
            "order": {names[state]: names[order] for state, order in structure.orders.items()},
            "noise": noise,
        }
        return {key: flat.get(key, value) for key, value in keys.items()}

    def _same_value(self, source: Source, name: str) -> bool:
        """A tool that saves through libSBML rounds every number to 15 digits."""
        value = self._written.values[name]
        return source.values[name] in (value, value and float(f"{value:.15g}"))


def _without_files(table: dict[str, Any]) -> dict[str, Any]:
    """A saved model holds its numbers, so an entry that names a file is not ours."""
    if isinstance(table.get("file"), str) and "." in table["file"] + ".":
        raise InputError("It names another file, which is never read")
    return table
