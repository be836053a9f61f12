"""A file that we wrote carries its whole model in an annotation, but the SBML has the last word."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from fracframe.modeling.arrays import require_self_contained
from fracframe.modeling.flat import flat_description, plain_names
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
            data = json.loads(annotation)
            if not isinstance(data, dict):
                raise InputError("It is no table of a model's keys.")
            require_self_contained(data)
            self.model = Model(**data)
            self._structure = structure = structure_of(self.model)
            self.text = sbml_text(structure)
        except (ValueError, RecursionError) as error:
            reason = str(error).removesuffix(".")
            raise InputError(f"The annotated model cannot be read: {reason}. {REMEDY}") from None
        ids = identifiers(structure)
        self._names = ids | plain_names(structure)
        self.known = {ids[x]: name for x, name in self._names.items()}

    @cached_property
    def _versions(self) -> list[Source]:
        """What we wrote, and what is left when a tool saves it: libSBML keeps 15 digits."""
        exact = Extraction(self.text, "", self.known)
        return [exact.source, Extraction(exact.saved_again(), "", self.known).source]

    def matching(self, source: Source) -> Model | None:
        """The model, with any numbers that were changed; None if more than those was."""
        if source.values.keys() != self._versions[0].values.keys() or not any(
            replace(source, values=one.values) == one for one in self._versions
        ):
            return None
        changes: dict[str, dict[str, object]] = {}
        originals = {name: original for original, name in self._names.items()}
        for name, value in source.values.items():
            if any(value == one.values[name] for one in self._versions):
                continue
            if (original := originals.get(name)) is None or value is None:
                return None
            notes = {k: text for k in NOTE_KEYS if (text := self._structure.note(original, k))}
            section = "states" if original in self._structure.initial else "parameters"
            changes.setdefault(section, {})[original] = (
                {"value": value, **notes} if notes else value
            )
        return self.model.replace(**changes) if changes else self.model

    def parameters(self, source: Source) -> Iterator[tuple[str, object]]:
        """The untouched tables over time and orders, which SBML has in another form."""
        structure = self._structure
        touched = {*source.rate_rules, *source.initial_assignments}
        touched.update(name for event in source.events for name in event.assignments)
        declared = structure.data.get("parameters", {})
        entries = {
            k: one for k, one in declared.items() if isinstance(one, dict) and "times" in one
        }
        for name in map(self._names.__getitem__, structure.orders.values()):
            entries[name] = self._flat["parameters"][name]
        for name in entries.keys() & source.values.keys() - touched:
            if any(_about(source, name) == _about(one, name) for one in self._versions):
                yield name, entries[name]

    def unsaid(self) -> dict[str, Any]:
        """The keys that SBML has no place for. With groups, in the names of their members."""
        keys = {key: value for key, value in self._structure.data.items() if key not in _IN_SBML}
        return {key: self._flat.get(key, keys[key]) for key in keys} if self.model.groups else keys

    @cached_property
    def _flat(self) -> dict[str, Any]:
        return flat_description(self._structure)


def _about(source: Source, name: str) -> tuple[object, ...]:
    return source.values.get(name), source.assignment_rules.get(name), source.notes.get(name)
