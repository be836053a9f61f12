"""Threshold crossings, found on a solution's dense output."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from fracframe.errors import InputError, shorten
from fracframe.methods.dense import Dense
from fracframe.modeling.nodes import Call, Node, call, difference, names_in, negative
from fracframe.modeling.parser import parse_condition
from fracframe.modeling.switches import SAMPLES
from fracframe.search import changes, turning_points
from fracframe.validation import Floats

Evaluate = Callable[[Node, Floats, Floats], Any]
_FUNCTION_SAMPLES = 2001


class Event(NamedTuple):
    """A condition, which occurs when it turns true, or a function, when it changes sign."""

    name: str
    test: Node | Callable[..., float]


def parse_events(given: Any, names: Collection[str], what: str) -> list[Event]:
    """Events from one condition or function, a list of them, or a mapping by name."""
    if not isinstance(given, Mapping):
        items = given if isinstance(given, list | tuple) else [given]
        labels = [item if isinstance(item, str) else f"{what} {i}" for i, item in enumerate(items)]
        given = dict(zip(labels, items, strict=True))
    events = []
    for name, test in given.items():
        if not (isinstance(test, str) or callable(test)):
            raise InputError(
                f'{what} takes conditions such as "I > 100", or functions of (t, y), '
                f"not {shorten(test)}."
            )
        try:
            events.append(
                Event(str(name), test if callable(test) else parse_condition(test, names))
            )
        except InputError as error:
            raise InputError(f"In {what}: {error}") from None
    return events


def occurrences(event: Event, dense: Dense, evaluate: Evaluate, timed: Collection[str]) -> Floats:
    """The times at which an event occurs. The names in `timed` vary with t, not only through y."""
    test = event.test

    def along(node: Node | Callable[..., float], times: Floats) -> Any:
        flat = times.ravel()
        if callable(node):
            values = [float(node(t, y)) for t, y in zip(flat.tolist(), dense(flat), strict=True)]
            return np.reshape(values, times.shape)
        return np.broadcast_to(evaluate(node, flat, dense(flat).T), flat.shape).reshape(times.shape)

    # A threshold that is only grazed is passed between samples, at a turning point of the margin.
    margin = test if callable(test) else _margin(test)
    grid = dense.samples()
    if callable(test) or not names_in(test).isdisjoint(timed):  # the steps follow y alone
        count = _FUNCTION_SAMPLES if callable(test) else SAMPLES
        grid = np.union1d(grid, np.linspace(dense.start, dense.end, count))
    grid = np.union1d(grid, turning_points(lambda times: along(margin, times), grid))
    if callable(test):
        grid = grid[1:] if along(test, grid[:1])[0] == 0 else grid
        return changes(lambda times: along(test, times) > 0, grid) if len(grid) else grid
    times = changes(lambda times: along(test, times), grid)
    return np.asarray(times[along(test, times)]) if len(times) else times


def holds_at_start(event: Event, dense: Dense, evaluate: Evaluate) -> bool:
    start = np.array([dense.start])
    return not callable(event.test) and bool(np.all(evaluate(event.test, start, dense(start).T)))


def _margin(condition: Node) -> Node:
    """A formula that is positive where the condition holds."""
    assert isinstance(condition, Call)
    op, args = condition
    if op in ("and", "or"):
        rest = args[1] if len(args) == 2 else Call(op, args[1:])
        return call("min" if op == "and" else "max", _margin(args[0]), _margin(rest))
    if op == "not":
        return negative(_margin(args[0]))
    return difference(*args) if op in (">", ">=") else difference(args[1], args[0])
