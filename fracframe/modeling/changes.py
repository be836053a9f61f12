"""Changes to a model's entries, and to the numbers of one run."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from fracframe.formulas.names import resolve_name, split_name
from fracframe.modeling.arrays import axes_of, flattened
from fracframe.modeling.blame import entry
from fracframe.modeling.declarations import DECLARING, declaring_key, group_labels
from fracframe.modeling.keys import Cases, Key, overriding
from fracframe.modeling.labels import read_label
from fracframe.modeling.schema import NOTE_KEYS, quantity
from fracframe.modeling.structure import Structure
from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.spelling import plain
from fracframe.support.validation import finite


def merged(
    structure: Structure, section: str, old: Mapping[str, Any], changes: Mapping[Any, Any]
) -> dict[str, Any]:
    """A section with changes, whose keys may be spelt otherwise than the entries that they mean.

    A family's name alone stands for all its entries.
    """
    table, labels = dict(old), {"".join(plain(key).split()): key for key in old}
    families = {k for k, one in structure.families.items() if one.section == section}
    for given, item in changes.items():
        key = given
        if (
            isinstance(given, str)
            and section in DECLARING
            and (name := resolve_name(given, families))
        ):
            key = structure.general_labels[name]
            table = {key if x.startswith(f"{name}[") else x: one for x, one in table.items()}
        elif isinstance(given, str) and given not in old:
            given = read_label(given, structure.names).state if section == "equations" else given
            key = labels.get("".join(plain(given).split())) or resolve_name(given, old) or given
        if item is not None:
            table[key] = item
        elif table.pop(key, None) is None:
            raise InputError(f"Nothing to remove from {section}. " + unknown("entry", given, old))
    return table


def regrouped(structure: Structure, groups: Mapping[str, Any]) -> dict[str, Any]:
    """The description, in which values will follow any labels that these `groups` move."""
    moved = set()
    for group in (group for group in structure.groups if groups.get(group) is not None):
        with entry("groups", group):
            places, labels = structure.names.places[group], group_labels(groups[group], ())
        if any(places.get(label, place) != place for place, label in enumerate(labels)):
            moved.add(group)

    def by_label(value: Any, indices: Sequence[str]) -> Any:
        if isinstance(value, dict) and "value" in value:
            return value | {"value": by_label(value["value"], indices)}
        if not isinstance(value, list):
            return value
        rows = [by_label(row, indices[1:]) for row in value]
        labels = structure.groups[indices[0]]
        return dict(zip(labels, rows, strict=True)) if indices[0] in moved else rows

    data = dict(structure.data)
    for section in data.keys() & DECLARING:
        indices = {x.label: [*x.key.indices.values()] for x in structure.written.get(section, ())}
        data[section] = {key: by_label(item, indices[key]) for key, item in data[section].items()}
    return data


def parameter_changes(structure: Structure, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Numbers by flat name, and formulas or tables by the key of their entry."""
    single, wide = _sorted_out(structure, parameters, "parameters")
    changes: dict[str, Any] = {}
    for label, value, cases in wide:
        if (numbers := _numbers(value, cases)) is None:
            changes[label] = value
        else:
            changes |= numbers
    for name, value in single.items():
        if isinstance(value, str) or hasattr(value, "items"):
            with entry("parameters", name):
                changes[name] = quantity(value)
        else:
            changes[name] = finite(value, f"The parameter {name}")
    return changes


def initial_changes(structure: Structure, initial: Mapping[str, Any]) -> dict[str, float]:
    """The initial values that a run sets, by flat name."""
    single, wide = _sorted_out(structure, initial, "states")
    changes: dict[str, float] = {}
    for label, value, cases in wide:
        if (numbers := _numbers(value, cases)) is None:
            raise InputError(f"The initial values of {label} must be numbers.")
        changes |= numbers
    return changes | {k: finite(x, f"The initial value of {k}") for k, x in single.items()}


def as_entries(structure: Structure, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Changed parameters for `replace`, which keep their notes, and which nothing overrides."""
    entries: dict[str, Any] = {}
    for label in (label for label in changes if label not in structure.parameters):
        cases = Key([label], structure.names, "parameters").cases.keys()
        old = structure.written["parameters"]
        entries |= {one.label: None for one in old if one.key.cases.keys() <= cases}
    for label, value in changes.items():
        kept = {key: note for key in NOTE_KEYS[:2] if (note := structure.note(label, key))}
        entries[label] = kept | (value if isinstance(value, dict) else {"value": value})
    return entries


def _sorted_out(
    structure: Structure, table: Mapping[str, Any], section: str
) -> tuple[dict[str, Any], Iterable[tuple[str, Any, Cases]]]:
    """The values for single names; and those for several groups, with the cases left to each."""
    known: Collection[str] = structure.initial if section == "states" else structure.parameters
    if type(table) is dict and all(map(known.__contains__, table)):
        return table, ()
    if not hasattr(table, "items"):
        what = "initial" if section == "states" else section
        raise InputError(f"{what} must be a mapping from names to values, not {shorten(table)}.")
    single, keys, values = dict[str, Any](), dict[str, Key](), dict[str, Any]()
    for given, value in table.items():
        name = given
        if not (isinstance(given, str) and given in known):
            key = _key(structure, given, section)
            name = _wide_label(structure, given, value) if key.indices else key.members[0]
        if name in single or name in keys:
            raise InputError(
                f"The {section[:-1]} {name} is given twice, in two spellings. Keep one."
            )
        if name in known:
            single[name] = value
        else:
            keys[name], values[name] = Key([name], structure.names, section), value
    return single, _wide(structure, section, keys, values) if keys else ()


def _wide(
    structure: Structure, section: str, keys: dict[str, Key], values: Mapping[str, Any]
) -> Iterator[tuple[str, Any, Cases]]:
    left = overriding(keys, section, "{} is given twice. Keep one.")
    for (label, key), cases in zip(keys.items(), left, strict=True):
        with entry(section, label):
            value = quantity(values[label], axes_of(key, structure.names))
        yield label, value, cases


def _key(structure: Structure, given: object, section: str) -> Key:
    scope = structure.names
    if not isinstance(given, str):
        raise InputError(unknown(section[:-1], given, scope.declared_in(section)))
    if section == "parameters" and split_name(given)[0] in scope.declared_in("states"):
        raise InputError(f"{given} is a state, not a parameter. Set it with initial.")
    return Key([given], scope, section, bare=True)


def _wide_label(structure: Structure, given: str, value: object) -> str:
    base, subscripts = split_name(plain(given))
    family = structure.families[str(resolve_name(base, structure.families))]
    if subscripts:
        return declaring_key(f"{family.name}[{', '.join(subscripts)}]")
    if family.section == "states" and family.members[1:] and _is_amount(value):
        raise InputError(
            f"{value} may be the total of {given}, or the value in each group. For each, write "
            f'"{family.key}". Or name one, as "{family.members[0]}", or give a value for each.'
        )
    return structure.general_labels[family.name]


def _is_amount(value: object) -> bool:
    try:
        return finite(value, "") != 0
    except InputError:
        return False


def _numbers(value: Any, cases: Cases) -> dict[str, float] | None:
    """By flat name, unless it holds a formula or a table over time."""
    if isinstance(value, dict):
        value = value.get("value")
    cells: list[Any] = flattened(value)
    if not all(type(cell) is float for cell in cells):
        return None
    is_array = isinstance(value, list)
    return {str(target[0]): cells[case * is_array] for target, case in cases.items()}
