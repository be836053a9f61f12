"""A model as its author wrote it, for every view that shows its equations."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from fracframe.formulas.nodes import TIME, Name, Node, call
from fracframe.formulas.terms import unsigned, written_terms
from fracframe.modeling.indexed import indexed_equations
from fracframe.modeling.model import Model, structure_of
from fracframe.modeling.structure import Structure
from fracframe.support.errors import listing

_FEW = 4
_MOST_LABELS = 20


class Equation(NamedTuple):
    left: Node
    terms: list[Node]
    states: tuple[str, ...] = ()  # whose derivative it is
    only: str = ""  # for which of them, if the left side does not tell


def gains_first(formula: Node) -> list[Node]:
    return sorted(written_terms(formula), key=lambda term: -unsigned(term)[0])


@lru_cache(maxsize=4)
def equations(model: Model) -> Sequence[Equation]:
    """Each state's, and then each definition."""
    structure = structure_of(model)
    found = [
        Equation(state, gains_first(rate), members, "" if whole else _named(members))
        for state, rate, members, whole in indexed_equations(structure)
    ]
    return found + _entries(structure, "definitions")


def _named(members: Sequence[str]) -> str:
    labels = [member.partition("[")[2][:-1] for member in members]
    return "for " + ("; " if "," in labels[0] else ", ").join(_ends(labels, _FEW))


def _ends(labels: Sequence[str], most: int) -> Sequence[str]:
    return labels if len(labels) <= most else [*labels[:2], "...", labels[-1]]


def _entries(structure: Structure, section: str) -> list[Equation]:
    found = []
    for one in structure.written.get(section, ()):
        left = one.key.sides[0]
        assert left is not None
        if one.formulas:
            found.append(Equation(left, list(written_terms(one.formulas[0]))))
        else:  # each group has its own
            trees = structure.history if section == "history" else structure.definitions
            names = [str(name) for (name,) in one.cases]
            found += [Equation(Name(name), list(written_terms(trees[name]))) for name in names]
    return found


def history(model: Model) -> list[Equation]:
    rows = _entries(structure_of(model), "history")
    return [row._replace(left=call("earlier", row.left, Name(TIME))) for row in rows]


def conventions(model: Model) -> list[str]:
    """What a reader of the equations has to be told."""
    structure = structure_of(model)
    found = [
        f"The index {group} runs over {', '.join(_ends(labels, _MOST_LABELS))}."
        for group, labels in structure.groups.items()
    ]
    states: dict[str, list[str]] = {}
    for state, name in structure.orders.items():
        states.setdefault(name, []).append(state)
    for name in firsts(states):
        of = listing(brief(structure, states[name])) if len(states) > 1 else "the derivative"
        found.append(f"The parameter {name} is the order of {of}.")
    return found


def brief(structure: Structure, states: Iterable[str]) -> list[str]:
    """With a family's name in the place of all its members."""
    return list(totals(structure, dict.fromkeys(states, 0.0)))


def totals(structure: Structure, values: Mapping[str, float]) -> dict[str, float]:
    """With a family's total in the place of all its members."""
    whole = {k for k, one in structure.families.items() if values.keys() >= set(one.members)}
    found: dict[str, float] = {}
    for name, value in values.items():
        key = family if (family := name.partition("[")[0]) in whole else name
        found[key] = found.get(key, 0.0) + value
    return found


def firsts(texts: Iterable[str]) -> dict[str, int]:
    """Of texts that differ only in their groups the first, and how many there are."""
    alike: dict[str, list[str]] = {}
    for text in texts:
        kind = re.sub(r"\[[^][]*\]|\b\d[\d.e+-]*", "", text) if "[" in text else text
        alike.setdefault(kind, []).append(text)
    return {same[0]: len(same) for same in alike.values()}


def filled_columns(rows: Sequence[Sequence[object]]) -> list[int]:
    return [index for index, cells in enumerate(zip(*rows, strict=True)) if set(cells) != {""}]
