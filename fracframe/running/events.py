"""Threshold crossings, found on a solution's dense output."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fracframe.formulas.nodes import TIME, Node, names_in
from fracframe.formulas.parser import parse_condition
from fracframe.formulas.pulses import SAMPLES
from fracframe.methods.base import Integration
from fracframe.modeling.model import structure_of
from fracframe.modeling.thresholds import margin
from fracframe.running.spec import EventsLike
from fracframe.running.trajectory import Trajectory
from fracframe.support.errors import InputError, shorten
from fracframe.support.search import changes, turning_points
from fracframe.support.validation import Floats, count, finite

Curve: TypeAlias = Node | Callable[[float, Floats], float]
_FUNCTION_SAMPLES = 2001
_TOUCH = 0.03  # of the tolerance; steps land far nearer than this to a switch


class Event(NamedTuple):
    """A condition, which occurs when it turns true, or a function, when it changes sign."""

    name: str
    test: Curve
    ends_at: int  # the occurrence that ends the run; 0 if none does
    direction: float = 0.0  # the sign of a function after a change that counts; 0 for either


def parse_events(
    given: EventsLike, names: Collection[str], what: str, args: Sequence[object] = ()
) -> list[Event]:
    """Events from one condition or function, a list of them, or a mapping by name.

    `what` is "events" or "stop". A function may take `args`, and have SciPy's attributes.
    """
    if given is None:
        return []
    if not isinstance(given, Mapping):
        items: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
        labels = [item if isinstance(item, str) else f"{what} {i}" for i, item in enumerate(items)]
        given = dict(zip(labels, items, strict=True))
    events, ends_at = [], int(what == "stop")
    for name, test in given.items():
        if not (isinstance(test, str) or callable(test)):
            raise InputError(
                f'{what} takes conditions such as "I > 100", or functions of (t, y), '
                f"not {shorten(test)}."
            )
        try:
            events.append(
                _function_event(str(name), test, args, ends_at)
                if callable(test)
                else Event(str(name), parse_condition(test, names), ends_at)
            )
        except InputError as error:
            raise InputError(f"In {what}: {error}") from None
    return events


def occurrences(event: Event, path: Trajectory, result: Integration) -> Floats:
    """The times at which an event occurs."""
    test, dense = event.test, path.dense

    def along(node: Curve, times: Floats) -> Floats:
        flat = times.ravel()
        return _values(node, path, flat, dense(flat)).reshape(times.shape)

    # A threshold that is only grazed is passed between samples, at a turning point of the margin.
    curve = test if callable(test) else margin(test)
    grid = dense.samples()
    if callable(test) or _varies_with_time(test, path):  # the steps follow y alone
        samples = _FUNCTION_SAMPLES if callable(test) else SAMPLES
        grid = np.union1d(grid, np.linspace(dense.start, dense.end, samples))
    grid = np.union1d(grid, turning_points(partial(along, curve), grid))
    if callable(test) and along(test, grid[:1])[0] == 0:
        grid = grid[1:]
    times = changes(lambda times: along(test, times) > 0, grid) if len(grid) else grid
    if len(times) and (event.direction or not callable(test)):
        times = times[(along(test, times) > 0) == (event.direction >= 0)]
    if not len(result.switch_times) or not result.tolerance[0]:
        return times
    wanted = event.direction if callable(test) else 1.0
    return _with_touches(times, partial(_values, curve, path), wanted, result)


def _values(curve: Curve, path: Trajectory, t: Floats, rows: Floats) -> Floats:
    if callable(curve):
        return np.array([curve(time, y) for time, y in zip(t.tolist(), rows, strict=True)])
    return path.evaluate(curve, t, rows.T)


def _with_touches(
    times: Floats, values: Callable[[Floats, Floats], Floats], wanted: float, result: Integration
) -> Floats:
    """A threshold that a switch holds, or resets from, is only touched. That counts once."""
    dense, switches, (rtol, atol) = result.dense, result.switch_times, result.tolerance
    rounding = 64 * np.spacing(max(abs(dense.start), dense.end))
    before = switches[(dense.start + 2 * rounding < switches) & (switches <= dense.end)] - rounding
    t = np.union1d(dense.samples(), before)
    rows = dense(t)
    value, errors = values(t, rows), _TOUCH * (atol + rtol * np.abs(rows))
    shares = np.random.default_rng(0).uniform(-1, 1, (3, rows.shape[1]))
    reach = np.sum([np.abs(values(t, rows + one * errors) - value) for one in shares], axis=0)
    last = t.searchsorted(before)
    reach[last] += 2 * np.abs(values(before - rounding, dense(before - rounding)) - value[last])
    near = np.abs(value) <= reach
    edges = np.flatnonzero(np.diff(near, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        touches = before[(first <= last) & (last < stop)] + rounding
        if first and len(touches):
            end = t[min(stop, len(t) - 1)]
            times = times[(times <= t[first - 1]) | (times > end)]
            if value[first - 1] * wanted <= 0:
                times = np.union1d(times, touches[:1])
    return times


def holds_at_start(event: Event, path: Trajectory) -> bool:
    start = np.array([path.dense.start])
    return not callable(event.test) and bool(path.along(event.test, start)[0])


def _function_event(
    name: str, function: Callable[..., object], args: Sequence[object], ends_at: int
) -> Event:
    terminal = getattr(function, "terminal", None) or 0
    terminal = int(terminal) if isinstance(terminal, bool | np.bool_) else terminal
    direction = finite(getattr(function, "direction", 0), f"The direction of {name}")
    return Event(
        name,
        partial(_number, name, function, args if _takes(function, 2 + len(args)) else ()),
        count(terminal, f"The attribute terminal of {name}", least=0) or ends_at,
        direction,
    )


def _takes(function: Callable[..., object], arguments: int) -> bool:
    """SciPy hands `args` to every event. One that has no place for them gets (t, y) alone."""
    import inspect

    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # a built-in, which does not say
        pass
    return True


def _number(
    name: str, function: Callable[..., object], args: Sequence[object], t: float, y: Floats
) -> float:
    value = function(t, y, *args)
    if isinstance(value, float):
        return value
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "iufb":
        raise InputError(
            f"The event {name!r} must return one number, but it returned {shorten(value)}. Give "
            "a function for each crossing."
        )
    return float(array.item())


def _varies_with_time(condition: Node, path: Trajectory) -> bool:
    inputs_of = structure_of(path.model).inputs_of if path.model else names_in
    return TIME in inputs_of(condition)
