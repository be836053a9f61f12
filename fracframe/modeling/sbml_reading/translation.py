"""From what an SBML file says to a draft of our own model."""

from __future__ import annotations

from collections.abc import Collection

from fracframe.formulas.functions import ARITY
from fracframe.formulas.lags import Delay
from fracframe.formulas.nodes import TIME, ZERO, Name, Node, Number, call, names_in
from fracframe.modeling.sbml_format import DELAY, Names
from fracframe.modeling.sbml_reading.draft import Draft
from fracframe.modeling.sbml_reading.events import add_events
from fracframe.modeling.sbml_reading.reactions import add_reactions
from fracframe.modeling.sbml_reading.source import Source
from fracframe.modeling.sbml_reading.starts import settle_starts
from fracframe.modeling.sbml_reading.trees import (
    choice,
    dependents,
    has_delay,
    minus,
    needed,
    over,
    times,
    with_calls,
)
from fracframe.modeling.transfers import net_change
from fracframe.support.errors import InputError, listing

_BEFORE_THE_START = call("<", Name(TIME), ZERO)


def translated(source: Source, names: Names) -> Draft:
    """The operator takes the place of d/dt in every rate rule, and in the reactions' equations.

    Those are equations for amounts, so in a compartment that changes, the amount is the state.
    """
    draft = Draft(names, dict(source.notes))
    assigned = {name for event in source.events for name in event.assignments}
    moving = dependents({TIME, *assigned, *source.rate_rules, *source.reacting()}, source.uses())
    _add_quantities(draft, source, moving)
    draft.equations = dict(source.rate_rules)
    add_reactions(draft, source)
    rated = {*draft.equations, *(end for flow in draft.flows for end in flow[:2] if end)}
    draft.states = [name for name in draft.starts if name in rated]
    changed = rated | {draft.amounts.get(name, name) for name in assigned}
    _add_rates_of(draft, source, moving)
    _require_values(draft, source, changed)
    needed(draft.formulas, draft.formulas)
    settle_starts(draft, changed)
    if unknown := draft.behind(map(Name, source.rates_of)) & draft.history.keys():
        raise InputError(
            f"The file has delays, and rateOf depends on {listing(sorted(unknown))}, whose initial "
            "assignment varies before the start. Write the derivative out."
        )
    add_events(draft, source)
    for name in [name for name in draft.history if name in draft.formulas]:
        past = draft.history.pop(name)
        draft.formulas[name] = choice(_BEFORE_THE_START, past, draft.formulas[name])
    _name_delays(draft)
    return draft


def _add_quantities(draft: Draft, source: Source, moving: Collection[str]) -> None:
    draft.formulas |= source.assignment_rules | source.stoichiometries
    for name, value in source.values.items():
        start = source.initial_assignments.get(name, None if value is None else Number(value))
        if start is None or name in draft.formulas:
            continue
        draft.starts[name] = start
        if (species := source.species.get(name)) is None:
            continue
        size = Name(species.compartment)
        amount = start if species.given_as_amount else times(start, size)
        if species.is_amount != species.given_as_amount:
            draft.starts[name] = amount if species.is_amount else over(start, size)
        if species.compartment in moving and not (species.is_amount or name in source.rate_rules):
            draft.amounts[name] = carrier = draft.names.fresh(f"{name}_amount")
            draft.starts[carrier], draft.formulas[name] = amount, over(Name(carrier), size)
            draft.notes[carrier] = {"description": f"the amount of {name}"}


def _add_rates_of(draft: Draft, source: Source, moving: Collection[str]) -> None:
    """rateOf is the right-hand side, whatever the operator."""
    if not source.rates_of:
        return
    ends = {end for flow in draft.flows for end in flow[:2] if end}
    states = [*ends, *draft.equations.keys() - ends]
    rates = dict(zip(states, net_change(states, draft.flows, draft.equations), strict=True))

    def rate(name: str) -> Node:
        if name in draft.amounts:
            size = source.species[name].compartment
            dilution = ZERO if rate(size) == ZERO else times(Name(name), rate(size))
            return over(minus(rate(draft.amounts[name]), dilution), Name(size))
        if name in draft.formulas and name in moving:
            raise InputError(
                f"rateOf needs the rate of {name}, which a formula gives. SBML defines it only for "
                "what reactions and rate rules change. Write the derivative out."
            )
        return rates.get(name, ZERO)

    draft.formulas |= {symbol: rate(name) for name, symbol in source.rates_of.items()}
    if draft.has_delays():  # nothing changes before the start
        for symbol in source.rates_of.values():
            draft.formulas[symbol] = choice(_BEFORE_THE_START, ZERO, draft.formulas[symbol])


def _require_values(draft: Draft, source: Source, changed: Collection[str]) -> None:
    """A quantity that has no value is left out, unless something needs it."""
    nodes = [*draft.formulas.values(), *draft.starts.values(), *draft.equations.values()]
    nodes += [flow.rate for flow in draft.flows]
    nodes += [node for event in source.events for node in event.formulas()]
    used = set(changed).union(*map(names_in, nodes))
    if missing := used - {TIME, *draft.formulas, *draft.starts}:
        raise InputError(
            f"The file gives no value, size or kinetic law for {listing(sorted(missing))}, and "
            "the model needs it. Set it there."
        )


def _name_delays(draft: Draft) -> None:
    """delay(I, tau) becomes I(t - tau). What depends on time alone is simply taken earlier."""
    behind: dict[str, Node] = {}  # what each new name is a delay of

    def inputs(node: Node) -> set[str]:
        delayed = (behind[name] for name in draft.behind([node]) if name in behind)
        return draft.inputs(node).union(*map(inputs, delayed))

    def named(node: Node, owner: str) -> Node:
        def delayed(what: Node, lag: Node) -> Node:
            if not inputs(what) - {TIME}:
                return draft.inlined(what, {TIME: minus(Name(TIME), lag)})
            if varying := inputs(lag):
                raise InputError(
                    f"A delay in the formula for {owner} has a lag that depends on "
                    f"{listing(sorted(varying))}. fracframe solves constant lags only."
                )
            if not isinstance(what, Name) or what.name in ARITY or what.name in behind:
                what = Name(draft.added(f"delayed_in_{owner}", what))
            name = Delay(what.name, lag).name
            behind[name] = what
            return Name(name)

        return with_calls(node, DELAY, delayed) if has_delay(node) else node

    for name in needed(draft.formulas, draft.formulas):
        draft.formulas[name] = named(draft.formulas[name], name)
    draft.equations = {name: named(node, name) for name, node in draft.equations.items()}
