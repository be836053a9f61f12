"""The states that the solver holds to its relative tolerance, however small they get."""

from __future__ import annotations

from collections.abc import Collection

from fracframe.formulas.nodes import ZERO, Call, Name, Node, names_in
from fracframe.formulas.terms import unsigned, written_terms
from fracframe.modeling.structure import Structure

_ZERO_AT_ZERO = ("negative", "abs", "sqrt", "power", "sin", "tan", "sinh", "tanh", "atan", "erf")


def traced_states(structure: Structure) -> Collection[str]:
    """The infected states or, if the model names none, those that could be.

    They could be if nothing but each other feeds them, and some through a contact or a season.
    """
    if structure.infected:
        return structure.infected
    closed = _staying_at_zero(structure)
    gains = {
        state: [term for term in written_terms(rate) if unsigned(term)[0] > 0]
        for state, rate in zip(structure.states, structure.rhs, strict=True)
        if state in closed
    }
    if not any(len(structure.inputs_of(term)) > 1 for terms in gains.values() for term in terms):
        return ()
    return [state for state, terms in gains.items() if terms]


def _staying_at_zero(structure: Structure) -> set[str]:
    """The largest set of states, and of definitions, that are seen to stay at 0 together."""
    formulas = {**dict(zip(structure.states, structure.rhs, strict=True)), **structure.definitions}
    users: dict[str, list[str]] = {}
    for name, node in formulas.items():
        for used in names_in(node):
            users.setdefault(used, []).append(name)
    zeros, doubtful = set(formulas), dict.fromkeys(formulas)
    while doubtful:
        name = doubtful.popitem()[0]
        if name in zeros and not _vanishes(formulas[name], zeros):
            zeros.remove(name)
            doubtful.update(dict.fromkeys(users.get(name, ())))
    return zeros


def _vanishes(node: Node, zeros: Collection[str]) -> bool:
    if not isinstance(node, Call):
        return node.name in zeros if isinstance(node, Name) else node == ZERO
    if node.op == "product":
        return any(_vanishes(factor, zeros) for factor in node.args)
    if node.op in ("sum", "min", "max", "where"):
        return all(_vanishes(part, zeros) for part in node.args[node.op == "where" :])
    return node.op in _ZERO_AT_ZERO and _vanishes(node.args[0], zeros)
