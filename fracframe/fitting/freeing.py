"""Give every free quantity a parameter of its own, so that trying a value compiles nothing."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fracframe.fitting.question import Question
from fracframe.fitting.ranges import Ranges
from fracframe.formulas.parser import resolve_name
from fracframe.modeling.model import Model, bind, structure_of
from fracframe.running import registry
from fracframe.running.spec import RunSpec
from fracframe.studies.inputs import Input, resolve_inputs
from fracframe.support.errors import InputError, unknown
from fracframe.support.options import option_names
from fracframe.support.validation import interval

_ENTRY = re.compile(r"(?P<table>[^.]+)\.(?P<column>values|times)(?:\[(?P<row>-?\d+)\])?")
_MOST_FREE_ROWS = 200


class Freed(NamedTuple):
    """`spec` has only numbers for parameters: its formulas and tables are part of `model`."""

    model: Model
    spec: RunSpec
    inputs: list[Input]
    ranges: Ranges
    warnings: list[str]


class _Entry(NamedTuple):
    table: str
    column: str
    row: int


def freed(question: Question) -> Freed:
    kind: type = registry.find_operator(question.spec.operator)
    bounds = {str(k): interval(ends, f"The bounds of {k}") for k, ends in question.free.items()}
    model = _with_new_names(question, bounds, option_names(kind))
    bound = bind(model, question.spec.parameters)
    model, numbers = bound.model, bound.changed
    entries: dict[str, _Entry] = {}
    for label, ends in list(bounds.items()):
        del bounds[label]
        own = _entries(model, label)
        bounds |= dict.fromkeys(own or [label], ends)
        entries |= own
    if len(set(entries.values())) < len(entries):
        raise InputError("One entry of a table is free under two names. Keep one.")
    model, names = _with_named_entries(model, entries, bounds)
    found = resolve_inputs(model, [kind], [names.get(label, label) for label in bounds])
    inputs = [one._replace(label=label) for one, label in zip(found, bounds, strict=True)]
    varying = [
        one
        for one in inputs
        if one.section == "parameters" and one.name not in structure_of(model).constants
    ]
    if varying:
        middles = {one.name: sum(bounds[one.label]) / 2 for one in varying}
        model = model.replace(parameters=middles)
    warnings = [
        f"{one.name} varies in time, but is fitted as one constant. To keep it varying, free the "
        f"parameters in its formula or, if it is a table, {one.name}.values."
        for one in varying
    ]
    low, high = np.reshape(list(bounds.values()), (len(bounds), 2)).T
    spec = question.spec.varied(parameters=numbers or None)
    return Freed(model, spec, inputs, Ranges.between(low, high), warnings)


def _with_new_names(
    question: Question, bounds: Mapping[str, tuple[float, float]], options: Iterable[str]
) -> Model:
    """With the free names that only an observed formula, or one given for a parameter, uses."""
    given = question.spec.parameters
    formulas = (
        [v for v in given.values() if isinstance(v, str)] if isinstance(given, Mapping) else []
    )
    new = bounds.keys() - {*structure_of(question.model).names, *options}

    def used(texts: Iterable[str]) -> list[str]:
        return sorted(new & {word for text in texts for word in re.findall(r"\w+", str(text))})

    values = {name: sum(bounds[name]) / 2 for name in used(formulas)}
    values |= dict.fromkeys(used(question.observe.values()), 1.0)  # as a reporting rate may be
    return question.model.replace(parameters=values) if values else question.model


def _entries(model: Model, label: str) -> dict[str, _Entry]:
    """What beta.values[1], beta.times[1] or beta.values stands for; nothing for other labels."""
    match, declared = _ENTRY.fullmatch(label), structure_of(model).data.get("parameters", {})
    if match is None or match["table"] in ("parameters", "initial", "option"):
        return {}
    tables = [name for name, item in declared.items() if isinstance(item, dict) and "times" in item]
    name, column = resolve_name(match["table"], tables), match["column"]
    if name is None:
        raise InputError(f"In {label}: " + unknown("table over time", match["table"], tables))
    size = len(declared[name]["times"])
    if size > _MOST_FREE_ROWS:
        raise InputError(
            f"{name} has {size:,} rows; a fit frees tables of up to {_MOST_FREE_ROWS}."
        )
    if match["row"] is None and column == "values":
        return {f"{label}[{row}]": _Entry(name, column, row) for row in range(size)}
    if match["row"] is None or not -size <= int(match["row"]) < size:
        raise InputError(f"{label} must name a row, from {name}.{column}[0] to [{size - 1}].")
    return {label: _Entry(name, column, int(match["row"]) % size)}


def _with_named_entries(
    model: Model, entries: Mapping[str, _Entry], bounds: Mapping[str, tuple[float, float]]
) -> tuple[Model, dict[str, str]]:
    """Each table with free entries as a formula; and the parameter that each label now has."""
    structure, names, changes = structure_of(model), {}, dict[str, object]()
    for name in dict.fromkeys(entry.table for entry in entries.values()):
        table = structure.data["parameters"][name]
        cells = {key: [f"({value!r})" for value in table[key]] for key in ("times", "values")}
        reach = [(time, time) for time in table["times"]]
        for label, (_, column, row) in ((k, e) for k, e in entries.items() if e.table == name):
            own = f"{name}_{column.removesuffix('s')}_{row}"
            while own in structure.names:
                own += "_"
            names[label], cells[column][row], changes[own] = own, own, table[column][row]
            reach[row] = bounds[label] if column == "times" else reach[row]
        for row, (earlier, later) in enumerate(pairwise(reach)):
            if earlier[1] > later[0]:
                raise InputError(
                    f"Within their bounds, {name}.times[{row}] may reach {earlier[1]:g} and "
                    f"{name}.times[{row + 1}] {later[0]:g}, but they must stay in order. "
                    "Narrow the bounds."
                )
        changes[name] = _table_text(cells["times"], cells["values"], table["interpolation"])
    return model.replace(parameters=changes) if changes else model, names


def _table_text(times: Sequence[str], values: Sequence[str], interpolation: str) -> str:
    if interpolation == "step":
        return _search(times[1:], values)
    ramps = [
        f"{v0} + ({v1} - {v0})*(t - {t0})/({t1} - {t0})"
        for (t0, v0), (t1, v1) in pairwise(zip(times, values, strict=True))
    ]
    return _search(times, [values[0], *ramps, values[-1]])


def _search(times: Sequence[str], pieces: Sequence[str]) -> str:
    if not times:
        return pieces[0]
    middle = len(times) // 2
    before = _search(times[:middle], pieces[: middle + 1])
    after = _search(times[middle + 1 :], pieces[middle + 1 :])
    return f"where(t < {times[middle]}, {before}, {after})"
