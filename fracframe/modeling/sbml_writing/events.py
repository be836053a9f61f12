"""Transfers as SBML's events."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fracframe.formulas.nodes import TIME, ZERO, Name, Node, Number, call
from fracframe.modeling.structure import Structure
from fracframe.modeling.transfers import Flow
from fracframe.support.errors import InputError


class Event(NamedTuple):
    trigger: Node
    fires_at_start: bool  # if its trigger holds then
    flows: list[Flow]  # whose amounts are all computed before any is moved


def events_of(structure: Structure) -> Iterator[Event]:
    """In the order in which they take turns. One entry over all its groups is one event."""
    constants = structure.constant_values({})
    for batch in _batches(structure.transfers, structure.transfer_batches):
        due: dict[float, list[Flow]] = {}
        for time, flows in batch.items():
            others = due.setdefault(structure.number("transfers", "time", time, constants), [])
            _require_independent(structure, others, flows)
            others += flows
            trigger = call(">=", Name(TIME), time)
            if not (isinstance(time, Number) and time.value >= 0):
                trigger = call("and", trigger, call(">=", time, ZERO))
            yield Event(trigger, True, flows)
    for batch in _batches(structure.resets, structure.reset_batches):
        yield from (Event(when, False, flows) for when, flows in batch.items())


def _batches(
    transfers: Sequence[tuple[Node, Flow]], numbers: Sequence[int]
) -> list[dict[Node, list[Flow]]]:
    batches: dict[int, dict[Node, list[Flow]]] = {}
    for (trigger, flow), number in zip(transfers, numbers, strict=True):
        batches.setdefault(number, {}).setdefault(trigger, []).append(flow)
    return list(batches.values())


def _require_independent(structure: Structure, first: list[Flow], later: list[Flow]) -> None:
    moved = {end for flow in first for end in flow[:2] if end}
    for flow in later:
        if shared := moved & structure.inputs_of(flow.rate):
            raise InputError(
                f"A transfer has a time for each group, and moves {min(shared)} just as another "
                "group reads it, which SBML cannot say. Give it one time for all, or save as TOML."
            )
