"""The keys of a model that name states: infected, populations and order."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

from fracframe.formulas.names import member_name, resolve_name, split_name
from fracframe.formulas.nodes import Call, Name
from fracframe.formulas.printing import as_text
from fracframe.formulas.subscripts import text_of
from fracframe.modeling.blame import entry
from fracframe.modeling.entries import Entries
from fracframe.modeling.keys import Key, overriding
from fracframe.support.errors import InputError, listing, shorten, unknown


def state_list(names: Iterable[str], entries: Entries) -> tuple[str, ...]:
    """A family stands for all its members."""
    states = tuple(state for name in names for state in entries.state_key(name).members)
    if len(set(states)) < len(states):
        raise InputError("A state is named twice. Name each once.")
    return states


def populations_of(
    table: Mapping[str, Sequence[str]], entries: Entries
) -> dict[str, tuple[str, ...]]:
    """A name such as people[patch] makes a population for each patch."""
    populations, groups = {}, entries.scope.groups
    for label, names in table.items():
        base, indices = split_name(label)
        with entry("populations", label):
            populations[label] = state_list(names, entries)
            if not (indices and groups.keys() >= set(indices)):
                continue
            parts: dict[str, list[str]] = {}
            for key in map(entries.state_key, names):
                if not key.indices.keys() >= set(indices):
                    raise InputError(f"Each of its states needs the index {listing(indices)}.")
                for state, case in zip(key.members, key.cases.values(), strict=True):
                    labels = (groups[index][key.places(case)[index][1]] for index in indices)
                    parts.setdefault(member_name(base, labels), []).append(state)
            del populations[label]
            populations |= {name: tuple(states) for name, states in parts.items()}
    return populations


def orders_of(
    given: str | Mapping[str, str] | None,
    entries: Entries,
    states: Sequence[str],
    constants: Collection[str],
) -> dict[str, str]:
    """The parameter that is each state's order; empty if the model names none."""
    if isinstance(given, str):
        given = dict.fromkeys(entries.scope.declared_in("states"), given)
    if not given:
        return {}
    orders: dict[str, str] = {}
    with entry("order"):
        keys = {label: entries.state_key(label) for label in given}
        left = overriding(keys, "order", "{} has two orders. Keep one.")
        for (label, key), cases in zip(keys.items(), left, strict=True):
            names = _parameters(given[label], key, cases.values(), entries)
            for name in (name for name in names if name not in constants):
                raise InputError(unknown("constant parameter", name, constants))
            orders |= zip((str(target[0]) for target in cases), names, strict=True)
        if missing := [name for name in states if name not in orders]:
            raise InputError(f"No order is named for {listing(missing)}. Name every state.")
    return {name: orders[name] for name in states}


def _parameters(text: str, key: Key, cases: Collection[int], entries: Entries) -> list[str]:
    """The one that `text` names in each case. A family's name alone has the state's indices."""
    scope = entries.scope
    name = resolve_name(split_name(text)[0], scope.declared_in("parameters"))
    if name is None or name not in scope.families:
        return [resolve_name(text, scope.declared) or text] * len(cases)
    node = entries.written_tree("order", text if "[" in text else scope.families[name].key, key)
    if not (isinstance(node, Name) or (isinstance(node, Call) and node.op == "at")):
        raise InputError(f"This must name a parameter, which {shorten(as_text(node))} is not.")
    return list(map(text_of, entries.unrolled("order", node, key, cases)))
