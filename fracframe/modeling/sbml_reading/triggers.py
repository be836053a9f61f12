"""When an event fires, as formulas in the parameters, if its trigger is linear in time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from fracframe.formulas.nodes import (
    MIRRORED,
    ONE,
    OPPOSITE,
    TIME,
    ZERO,
    Call,
    Name,
    Node,
    Number,
    call,
    names_in,
    product,
    walk,
)
from fracframe.modeling.sbml_reading.draft import Draft
from fracframe.modeling.sbml_reading.source import Event
from fracframe.modeling.sbml_reading.trees import (
    FALSE,
    TRUE,
    all_of,
    any_of,
    compared,
    equal,
    folded,
    minus,
    negated,
    opposite,
    over,
    plus,
    times,
)

# What `t op bound` comes to just before and just after a time, with that time for t.
_BEFORE = {"<": "<=", "<=": "<=", ">": ">", ">=": ">"}
_AFTER = {"<": "<", "<=": "<", ">": ">=", ">=": ">="}
_MOST_BOUNDS = 200
_MOMENT = 1e-10  # of its time, by which a transfer for t > 4 comes after 4


class Firing(NamedTuple):
    time: Node
    just_after: bool  # as for t > 4, which does not hold at 4
    gate: Node  # whether it takes place, which may depend on the parameters


class Schedule(NamedTuple):
    firings: list[Firing]
    lasting: bool  # once the trigger holds, it always does
    assumed: list[Node]  # conditions on the parameters that all this rests on


class _NotLinearError(Exception):
    pass


def schedule(draft: Draft, event: Event) -> Schedule | None:
    """None if the trigger depends on what changes, or on time in another way."""
    if draft.inputs(event.trigger) - {TIME}:
        return None
    assumed: list[Node] = []
    trigger = draft.inlined(event.trigger, {TIME: Name(TIME)})
    try:
        normal = _normal(draft, trigger, True, assumed)
    except _NotLinearError:
        return None
    bounds = list(dict.fromkeys(_bounds(normal)))
    if len(bounds) > _MOST_BOUNDS:
        return None
    firings = [Firing(ZERO, False, _holds(normal, ZERO, {}))] if event.fires_at_start else []
    rising = [(op, time) for op, time in bounds if op in (">", ">=")]
    for index, (op, time) in enumerate(rising):
        sides = ({}, _AFTER) if op == ">" else (_BEFORE, {})
        gate = all_of(
            _holds(normal, time, sides[1]),
            negated(_holds(normal, time, sides[0])),
            compared(">=" if op == ">" else ">", time, ZERO),
            *(negated(equal(time, other)) for same, other in rising[:index] if same == op),
        )
        firings.append(Firing(time, op == ">", gate))
    return Schedule([one for one in firings if one.gate != FALSE], rising == bounds, assumed)


def moment_after(time: Node) -> Node:
    """At the time of a transfer a run shows the new value, and for t > 4 SBML has the old one."""
    return Number(_MOMENT) if time == ZERO else folded(times(time, Number(1 + _MOMENT)))


def postponed(condition: Node) -> Node:
    """The condition, with each comparison of time that turns just after its bound a moment late."""
    if not isinstance(condition, Call):
        return condition
    op, args = condition
    if op in ("and", "or", "not"):
        return Call(op, tuple(map(postponed, args)))
    if args[1] == Name(TIME):
        op, args = MIRRORED[op], args[::-1]
    if args[0] != Name(TIME) or op not in (">", "<="):
        return condition
    bound = moment_after(args[1])
    # A formula may come to 0, and to a run t > 0 holds from the start, so that it never turns.
    return call(op, args[0], bound if isinstance(bound, Number) else plus(bound, Number(_MOMENT)))


def ordered(op: str, left: Node, right: Node) -> Node:
    """A comparison of two times, which is certain if they are one formula."""
    if left == right:
        return TRUE if op.endswith("=") else FALSE
    return compared(op, left, right)


def _normal(draft: Draft, node: Node, holds: bool, assumed: list[Node]) -> Node:
    """The condition, or its opposite, with time only in comparisons `t op bound`, never negated."""
    if not isinstance(node, Call) or TIME not in names_in(node):
        return node if holds else negated(node)
    if node.op == "not":
        return _normal(draft, node.args[0], not holds, assumed)
    op = node.op if holds else OPPOSITE[node.op]
    if op in ("and", "or"):
        return Call(op, tuple([_normal(draft, arg, holds, assumed) for arg in node.args]))
    slope, offset = map(folded, _linear(minus(*node.args)))
    rate = draft.value(slope)
    if rate < 0:
        op, slope, offset = MIRRORED[op], opposite(slope), opposite(offset)
    bound = folded(over(opposite(offset), slope))
    if not (rate and math.isfinite(draft.value(bound))):
        raise _NotLinearError
    assumed.append(compared(">", slope, ZERO))
    return call(op, Name(TIME), draft.named("event_time", bound))


def _linear(node: Node) -> tuple[Node, Node]:
    """The slope in time, and the value at 0."""
    if TIME not in names_in(node):
        return ZERO, node
    if not isinstance(node, Call):
        return ONE, ZERO
    if node.op in ("sum", "negative"):
        slopes, offsets = zip(*map(_linear, node.args), strict=True)
        combined = plus if node.op == "sum" else opposite
        return combined(*slopes), combined(*offsets)
    timed = [arg for arg in node.args if TIME in names_in(arg)]
    if node.op != "product" or len(timed) > 1:
        raise _NotLinearError
    rest = [arg for arg in node.args if arg is not timed[0]]
    slope, offset = _linear(timed[0])
    return product(slope, *rest), product(offset, *rest)


def _bounds(normal: Node) -> Iterator[tuple[str, Node]]:
    for part in walk(normal):
        if isinstance(part, Call) and part.args[0] == Name(TIME):
            yield part.op, part.args[1]


def _holds(normal: Node, time: Node, side: dict[str, str]) -> Node:
    if not isinstance(normal, Call) or TIME not in names_in(normal):
        return normal
    if normal.op in ("and", "or"):
        joined = all_of if normal.op == "and" else any_of
        return joined(*[_holds(arg, time, side) for arg in normal.args])
    return ordered(side.get(normal.op, normal.op), time, normal.args[1])
