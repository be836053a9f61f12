"""The shape of a model's description: its keys, its limits and its plain-data form."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from fracframe.data.axes import Axis
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.names import resolve_name, split_name
from fracframe.formulas.parser import parse
from fracframe.modeling.arrays import FILE_KEYS, axes_of, cells, from_file, is_array
from fracframe.modeling.blame import (
    EntryError as EntryError,
    entry as entry,
)
from fracframe.modeling.control_table import control_table
from fracframe.modeling.declarations import (
    DECLARING,
    declaring_key,
    group_labels,
    identifier,
    scope_of,
)
from fracframe.modeling.keys import Key
from fracframe.modeling.labels import read_label
from fracframe.modeling.tables import TABLE_KEYS, table_entry
from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.spelling import NAME
from fracframe.support.validation import finite

FORMAT = 1
MAX_ENTRIES = 100_000

NOTE_KEYS = ("description", "unit", "source")
_TEXT_KEYS = ("name", "description", "source", "time_unit")
_TRANSFER_KEYS = ("time", "when", "flow", "amount")
_EXPERIMENT_KEYS = ("name", "description", "operator", "settings", "runs", "states")
# A list under one of these names is taken for a key that has slipped into a section.
_RESERVED_KEYS = (
    *("format", "t_end", "infected", "states", "parameters", "definitions", "flows"),
    *("equations", "noise", "populations", "transfers", "experiments"),
)
KEYS = (*_TEXT_KEYS, *_RESERVED_KEYS, "order", "history", "control", "groups")


def normalised(given: Mapping[str, Any]) -> dict[str, Any]:
    """A private copy of a description, in nothing but dicts, lists, strings and numbers."""
    version = given.get("format", FORMAT)
    if version not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"This model is in format {shorten(version)}, and this release reads format "
            f"{FORMAT}. Upgrade fracframe."
        )
    data: dict[str, Any] = {"format": FORMAT}
    for key, value in given.items():
        with entry(str(key)):
            if key not in KEYS:
                raise InputError(unknown("model key", key, KEYS))
            if key != "format" and value is not None:
                data[key] = _section(key, value)
    if not data.get("states"):
        raise InputError("A model needs states with initial values, such as [states] S = 990.")
    _read_values(data)
    if "equations" in data:
        _read_labels(data)
    return data


def _read_values(data: dict[str, Any]) -> None:
    """Those of the declared names, whose keys must all be known first to tell their shapes."""
    scope = scope_of(data)
    for section in DECLARING:
        for label, value in data.get(section, {}).items():
            with entry(section, label):
                axes = axes_of(Key([label], scope, section), scope) if "[" in label else []
                if section == "definitions":
                    data[section][label] = _values(value, axes)
                else:
                    data[section][label] = quantity(value, axes)


def _read_labels(data: dict[str, Any]) -> None:
    """Key each equation by its state. A key such as D^alpha I also says which the order is."""
    equations, orders = {}, dict[str, str]()
    states, parameters = (
        {key.partition("[")[0] for key in data.get(section, {})} for section in DECLARING[:2]
    )
    for key, formula in data["equations"].items():
        with entry("equations", key):
            state, order = read_label(key, states)
            if state in equations:
                raise InputError(f"{state} has two equations. Keep one.")
            if order is not None and not re.fullmatch(NAME, split_name(order)[0]):
                raise InputError(
                    f"The order {order} belongs to the run. Write D^alpha {state} here, and "
                    f"give the run order={order}, or --order {order}."
                )
            if order and (name := resolve_name(split_name(order)[0], parameters)):
                orders[state] = name + "".join(order.partition("[")[1:])
        equations[state] = formula
    data["equations"] = equations
    if not orders:
        return
    with entry("order"):
        written = set(orders.values())
        stated = data.setdefault("order", orders if len(written) > 1 else written.pop())
        for state, name in orders.items():
            meant = stated if isinstance(stated, str) else stated.get(state, name)
            if resolve_name(split_name(meant)[0], parameters) != split_name(name)[0]:
                raise InputError(f"The equation of {state} has the order {name}, not {meant}.")


def quantity(value: Any, axes: Sequence[Axis] = ()) -> Any:
    """A state's or a parameter's entry: its values, or a table with them and its notes.

    `axes` are the groups of its indices.
    """
    if not hasattr(value, "items") or (axes and is_array(value, axes)):
        return _values(value, axes)
    if not any(isinstance(key, str) for key, _ in value.items()):
        return table_entry(value)
    if "file" in value and not axes:
        raise InputError(
            'A file holds a value for each group. Give the key indices: "C[age, age]".'
        )
    in_file = "file" in value
    _require_keys(
        value, (*FILE_KEYS, *NOTE_KEYS) if in_file else ("value", *NOTE_KEYS, *TABLE_KEYS)
    )
    notes = {key: _text(value[key], key) for key in NOTE_KEYS if key in value}
    if in_file:
        return {"value": from_file(value, axes), **notes} if notes else from_file(value, axes)
    if ("value" in value) == any(key in value for key in TABLE_KEYS):
        raise InputError("Give either value, or times and values.")
    return (
        {"value": _values(value["value"], axes), **notes}
        if "value" in value
        else table_entry(value) | notes
    )


def _values(value: Any, axes: Sequence[Axis]) -> Any:
    """A number or a formula; with indices, one for all groups or one for each."""
    if axes and isinstance(value, str) and value.lower().endswith((".csv", ".xlsx")):
        raise InputError(f'To read a file, write {{ file = "{value[:60]}" }}.')
    return cells(value, axes) if axes and is_array(value, axes) else _formula(value)


def _section(key: str, value: Any) -> Any:
    if key in _TEXT_KEYS:
        return _text(value, key)
    if key == "t_end":
        return finite(evaluate(parse(value, ()), {}) if isinstance(value, str) else value, "t_end")
    if key == "order" and not isinstance(value, Mapping):
        return _order(value)
    if key == "control":
        return control_table(value)
    if key == "infected":
        return _names(value)
    if key in ("transfers", "experiments"):
        return [(_transfer if key == "transfers" else _experiment)(item) for item in _list(value)]
    if not isinstance(value, Mapping):
        raise InputError(f"This must be a table of entries by name, not {shorten(value)}.")
    if len(value) > MAX_ENTRIES:
        raise InputError(f"There are {len(value):,} entries; the limit is {MAX_ENTRIES:,}.")
    table: dict[str, Any] = {}
    for name, item in value.items():
        with entry(key, name):
            label = _text(name, "A name")
            if key in (*DECLARING, "groups"):
                label = identifier(label) if key == "groups" else declaring_key(label)
            if label in table:
                raise InputError(f"The name {label!r} is used twice. Rename one.")
            item = _item(key, name, item)
            table[label] = group_labels(item, value) if key == "groups" else item
    return table


def _item(section: str, name: str, item: Any) -> Any:
    is_group = section == "groups" and name in ("states", "populations")
    if name in _RESERVED_KEYS and (name == "t_end" or isinstance(item, list)) and not is_group:
        raise InputError(f"{name} belongs at the top of the file, above the first [section].")
    if section in (*DECLARING, "groups"):
        return item
    if section == "order":
        return _order(item)
    if section == "populations":
        return _names(item)
    if section in ("flows", "noise") and isinstance(item, list | tuple):
        return [_formula(rate) for rate in item]
    return _formula(item)


def _order(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(
            f'This names the parameter that is the order, as in order = "alpha", not '
            f"{shorten(value)}. Give that parameter the value."
        )
    return value


def _formula(value: Any) -> str | float:
    return value if isinstance(value, str) else finite(value, "The value")


def _text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{what} must be text, not {shorten(value)}.")
    return value


def _list(value: Any) -> list[Any]:
    if isinstance(value, str) or not isinstance(value, Sequence):
        raise InputError(f"This must be a list in square brackets, not {shorten(value)}.")
    return list(value)


def _names(value: Any) -> list[str]:
    return [_text(name, "A state's name") for name in _list(value)]


def _require_keys(table: Any, allowed: Sequence[str], needed: Sequence[str] = ()) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"Expected a table with {', '.join(allowed)}, not {shorten(table)}.")
    for key in table:
        if key not in allowed:
            raise InputError(unknown("key", key, allowed))
    for key in needed:
        if key not in table:
            raise InputError(f"{key} is missing. Each entry needs {', '.join(needed)}.")


def _transfer(item: Any) -> dict[str, Any]:
    _require_keys(item, _TRANSFER_KEYS, ("flow", "amount"))
    if ("time" in item) == ("when" in item):
        raise InputError('A transfer needs either a time, or a condition such as when = "I > 100".')
    trigger: dict[str, object]
    if "when" in item:
        trigger = {"when": _text(item["when"], "when")}
    elif isinstance(item["time"], list | tuple):
        trigger = {"time": [_formula(one) for one in item["time"]]}
    else:
        trigger = {"time": _formula(item["time"])}
    return {**trigger, "flow": _text(item["flow"], "flow"), "amount": _formula(item["amount"])}


def _experiment(item: Any) -> dict[str, Any]:
    _require_keys(item, _EXPERIMENT_KEYS, ("name", "operator", "runs"))
    if not item["runs"]:
        raise InputError("An experiment needs runs, such as [{ order = 0.9 }].")
    return {
        **{key: _text(item.get(key, ""), key) for key in ("name", "description", "operator")},
        "settings": _settings(item.get("settings", {})),
        "runs": [_settings(run) for run in _list(item["runs"])],
        "states": _names(item.get("states", [])),
    }


def _settings(table: Any, nested: bool = False) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"An experiment's settings must be a table, not {shorten(table)}.")
    return {
        _text(key, "A setting's name"): _settings(value, nested=True)
        if isinstance(value, Mapping) and not nested
        else value
        if isinstance(value, int)
        else _formula(value)
        for key, value in table.items()
    }
