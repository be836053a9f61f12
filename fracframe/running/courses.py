"""All of a run but its equations: the operator, the method and the times, checked.

Runs that differ in their parameters alone share it, which spares a short run a third of its time.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

import numpy as np

from fracframe.calculus.groups import Group, make_groups
from fracframe.calculus.operator import Operator, operator_options, orders_of
from fracframe.methods.base import Method
from fracframe.running import composing, registry
from fracframe.running.hookspecs import PROJECT
from fracframe.running.spec import RunSpec
from fracframe.support.options import options_of
from fracframe.support.validation import Floats, positive, require_memory

_PLAIN = frozenset((float, int, str, bool, np.float64))
_NAMES = (str, type)
_MOST_KEPT = 256
_MOST_TIMES = 2000  # of a course that is kept


class Course(NamedTuple):
    operator: Operator
    method: Method
    start: float
    end: float
    times: Floats | None
    groups: tuple[Group, ...]
    orders: tuple[float, ...]
    slopes: Floats | None
    settings: Mapping[str, object]  # but for t_eval


_kept: dict[Hashable, Course] = {}


def course_of(
    spec: RunSpec, states: tuple[str, ...], own_end: float | None, names: Collection[str]
) -> Course:
    """`own_end` is the model's, and `names` are its parameters, for a message."""
    key = _key(spec, len(states), own_end)
    if (course := _kept.get(key)) is None:
        course = _course(spec, states, own_end, names)
        # A plugin may read more than its options, and a seed that was drawn must be drawn again.
        kinds = type(course.operator), type(course.method)
        bundled = all(registry.distribution_of(kind) == PROJECT for kind in kinds)
        if key and bundled and "seed" not in course.settings:
            if len(_kept) > _MOST_KEPT:
                _kept.clear()
            _kept[key] = course
    return course


def _key(spec: RunSpec, size: int, own_end: float | None) -> Hashable:
    """None for a run that is given anything but names and plain numbers."""
    values = (spec.t_start, spec.t_end or 0, spec.time_scale, *spec.options.values())
    kinds = tuple(map(type, values))
    times: object = spec.t_eval
    named = isinstance(spec.operator, _NAMES) and isinstance(spec.method, _NAMES)
    if not (named and _PLAIN.issuperset(kinds)) or spec.initial_slope is not None:
        return None
    stamp: Hashable = None
    if type(times) is np.ndarray and times.size <= _MOST_TIMES and times.dtype.kind in "if":
        stamp = times.tobytes(), times.dtype, times.shape
    elif type(times) is list and len(times) <= _MOST_TIMES and {*map(type, times)} <= {int, float}:
        stamp = tuple(times)
    elif times is not None:
        return None
    classes = registry.find_operator(spec.operator), registry.find_method(spec.method)
    return classes, values, kinds, tuple(spec.options), spec.t_end, stamp, size, own_end


def _course(
    spec: RunSpec, states: tuple[str, ...], own_end: float | None, names: Collection[str]
) -> Course:
    operator, method = composing.operator_and_method(
        spec.operator, spec.method, spec.options, names
    )
    start, end, times = composing.span_of(spec, own_end)
    if times is not None:
        size = 24.0 * len(times) * len(states)
        require_memory(size, "The output at t_eval", "Ask for fewer times.")
    unit = positive(spec.time_scale, "time_scale")
    groups = make_groups(operator, states, start, end - start, unit)
    composing.require_fit(method, groups, operator)
    slopes = composing.initial_slopes(spec.initial_slope, groups, states)
    settings = {
        "operator": operator.name,
        **operator_options(operator),
        "method": method.name,
        **options_of(method),
        "t_start": start,
        "t_end": end,
        "t_eval": None,
        "time_scale": unit,
        "initial_slope": slopes,
    }
    return Course(
        operator, method, start, end, times, groups, orders_of(operator), slopes, settings
    )
