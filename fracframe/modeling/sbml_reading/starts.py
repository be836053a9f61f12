"""Initial values and histories in the parameters alone, where SBML's may use anything."""

from __future__ import annotations

from collections.abc import Collection

from fracframe.formulas.nodes import TIME, ZERO, Name, Node, names_in
from fracframe.modeling.sbml_format import DELAY
from fracframe.modeling.sbml_reading.draft import Draft
from fracframe.modeling.sbml_reading.trees import (
    dependents,
    has_delay,
    minus,
    rebuilt,
    with_calls,
)


def settle_starts(draft: Draft, changed: Collection[str]) -> None:
    """Leave starts only to the quantities that are `changed`, or whose past differs.

    Where a start uses such a quantity X, the new parameter X_initial stands for both.
    """
    before = draft.formulas | draft.starts  # an initial assignment holds for all t <= 0
    with_past = set[str]()
    if draft.has_delays():
        timed = dependents([TIME], {name: names_in(node) for name, node in before.items()})
        with_past = timed & (draft.starts.keys() - draft.formulas.keys())
    uses = {name: names_in(node) for name, node in draft.formulas.items()}
    varying = dependents({TIME, *changed, *with_past}, uses) - {TIME}
    initials: dict[str, str] = {}
    pending: list[str] = []

    def initial(name: str) -> Node:
        if name not in initials:
            initials[name] = draft.added(f"{name}_initial", ZERO, f"{name} at the start")
            pending.append(name)
        return Name(initials[name])

    def frozen(node: Node) -> Node:
        return rebuilt(node, {name: initial(name) for name in sorted(names_in(node) & varying)})

    def earlier(what: Node, lag: Node) -> Node:
        return draft.budget.charged(rebuilt(what, {TIME: minus(Name(TIME), lag)}))

    def past(node: Node) -> Node:
        return frozen(with_calls(draft.inlined(node, {TIME: Name(TIME)}, before), DELAY, earlier))

    def at_start(node: Node) -> Node:
        return rebuilt(past(node) if has_delay(node) else frozen(node), {TIME: ZERO})

    held = [name for name in draft.starts if name not in draft.formulas]
    draft.history = {name: past(Name(name)) for name in held if name in with_past}
    settled = {name: at_start(before[name]) for name in held}
    for name in (name for name in held if name in varying and name not in draft.states):
        initial(name)  # so that the value before any event can be set
    while pending:
        name = pending.pop()
        draft.formulas[initials[name]] = at_start(before[name])
    draft.starts = {}
    for name, node in settled.items():
        if name in varying:
            draft.starts[name] = Name(initials[name]) if name in initials else node
        else:
            draft.formulas[name] = node
