"""Reactions as flows between states, wherever what one loses is what another gains."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

from fracframe.formulas.nodes import ONE, ZERO, Call, Name, Node, Number, call, names_in, total
from fracframe.formulas.terms import factors_of, unsigned, written_terms
from fracframe.modeling.sbml_reading.draft import Draft
from fracframe.modeling.sbml_reading.source import Reaction, Source
from fracframe.modeling.sbml_reading.trees import folded, has_delay, minus, over, plus, times
from fracframe.modeling.transfers import Flow
from fracframe.support.errors import InputError


def add_reactions(draft: Draft, source: Source) -> None:
    """Each reaction's id is a definition of its rate, which its flows refer to."""
    consumed = {
        name for one in source.reactions.values() for name, sign, _ in one.changes if sign < 0
    }
    for name, reaction in source.reactions.items():
        net = _net_changes(reaction, source)
        if reaction.rate is None:
            if net:
                raise InputError(f"The reaction {name} has no kinetic law. Give it a rate.")
            continue
        draft.formulas[name] = reaction.rate
        scales = {species: _scale(draft, source, species) for species in net}
        states = {species: draft.amounts.get(species, species) for species in net}
        counts = {
            states[species]: Fraction(repr(change.value))
            # A product that nothing consumes may only count cases, so it is paired last.
            for species, change in sorted(net.items(), key=lambda one: one[0] not in consumed)
            if isinstance(change, Number) and math.isfinite(change.value)
        }
        if len(counts) == len(net) and len(set(scales.values())) == 1:
            scale = next(iter(scales.values()))
            for sign, rate in _directions(draft, name, reaction):
                for giver, taker, count in _paired({k: sign * v for k, v in counts.items()}):
                    draft.flows.append(Flow(giver, taker, times(Number(float(count)), rate, scale)))
            continue
        for species, change in net.items():  # the analysis finds what passes between these
            sign, size = _signed(change)
            term = times(size, Name(name), scales[species])
            before = draft.equations.get(states[species], ZERO)
            draft.equations[states[species]] = (
                plus(before, term) if sign > 0 else minus(before, term)
            )


def _net_changes(reaction: Reaction, source: Source) -> dict[str, Node]:
    terms: dict[str, list[Node]] = {}
    for species, sign, count in reaction.changes:
        if source.species[species].reacts:
            if species in source.assignment_rules or species in source.rate_rules:
                raise InputError(
                    f"Both a rule and a reaction change {species}. Remove one, or make it a "
                    "boundary species."
                )
            terms.setdefault(species, []).append(count if sign > 0 else call("negative", count))
    net = {species: total(*parts) for species, parts in terms.items()}
    net = {species: node if has_delay(node) else folded(node) for species, node in net.items()}
    return {species: node for species, node in net.items() if node != ZERO}


def _signed(change: Node) -> tuple[int, Node]:
    if isinstance(change, Number):
        return -1 if change.value < 0 else 1, Number(abs(change.value))
    return unsigned(change)


def _scale(draft: Draft, source: Source, name: str) -> Node:
    """How much a species' state changes with a unit of a reaction."""
    species = source.species[name]
    factor = Name(species.factor) if species.factor else ONE
    if species.is_amount or name in draft.amounts:
        return factor
    return over(factor, Name(species.compartment))


def _directions(draft: Draft, name: str, reaction: Reaction) -> list[tuple[int, Node]]:
    """A rate such as V*(k*A - l*B) is split, so that each way is a flow of its own."""
    factors = list(factors_of(draft.formulas[name]))
    sums = [one for one in factors if isinstance(one, Call) and one.op == "sum"]
    products = {species for species, sign, _ in reaction.changes if sign > 0}
    products -= {species for species, sign, _ in reaction.changes if sign < 0}
    if not reaction.reversible or len(sums) != 1:
        return [(1, Name(name))]
    terms = [unsigned(term) for term in written_terms(sums[0])]
    ways = [[size for sign, size in terms if sign == way] for way in (1, -1)]
    if not all(ways) or any(products.isdisjoint(names_in(size)) for size in ways[1]):
        return [(1, Name(name))]
    forward, reverse = (
        Name(draft.added(stem, times(*(total(*way) if f is sums[0] else f for f in factors))))
        for stem, way in zip((f"{name}_forward", f"{name}_reverse"), ways, strict=True)
    )
    draft.formulas[name] = minus(forward, reverse)
    return [(1, forward), (-1, reverse)]


def _paired(counts: Mapping[str, Fraction]) -> Iterator[tuple[str | None, str | None, Fraction]]:
    """What is consumed goes to the products in turn. The rest dies or is born."""
    wanted = {name: count for name, count in counts.items() if count > 0}
    for giver, left in ((name, -count) for name, count in counts.items() if count < 0):
        while left and wanted:
            taker = next(iter(wanted))
            moved = min(left, wanted[taker])
            yield giver, taker, moved
            left, wanted[taker] = left - moved, wanted[taker] - moved
            if not wanted[taker]:
                del wanted[taker]
        if left:
            yield giver, None, left
    for taker, count in wanted.items():
        yield None, taker, count
