"""The breaks and timed transfers of a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from fracframe.formulas.nodes import TIME
from fracframe.methods.setup import CLOSE_MARGINS, NO_TIMES, Schedule, rounding_margin
from fracframe.modeling.model import Bound, compiled_of
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats


def distinct_breaks(times: Floats, start: float, end: float) -> Floats:
    """The breaks inside the run, and one of any that rounding cannot tell apart."""
    close = CLOSE_MARGINS * rounding_margin(start, end)
    times = np.unique(times[(times > start + close) & (times < end - close)])
    return np.asarray(times[np.diff(times, prepend=-np.inf) > close])


def with_breaks(schedule: Schedule, times: Floats, start: float, end: float) -> Schedule:
    """With further breaks, but for those that it has already."""
    close, known = CLOSE_MARGINS * rounding_margin(start, end), schedule.breaks
    times = distinct_breaks(times, start, end)
    new = known.searchsorted(times - close) == known.searchsorted(times + close, "right")
    return schedule._replace(breaks=np.union1d(known, times[new]))


def model_schedule(bound: Bound, start: float, end: float) -> Schedule:
    """A model's switches in time, and its timed transfers."""
    structure, compiled, constants = bound.structure, compiled_of(bound.model), bound.constants
    if compiled.autonomous and not structure.transfers:
        return Schedule()
    breaks, pulses = NO_TIMES, NO_TIMES
    if not compiled.autonomous:
        breaks, pulses = compiled.switches.between(constants, start, end)
    times = np.array(
        [structure.number("transfers", "time", one.time, constants) for one in structure.transfers]
    )
    inside = np.flatnonzero((times >= start) & (times <= end))
    breaks = distinct_breaks(np.concatenate([breaks, times[inside]]), start, end)
    if not len(inside):
        return Schedule(breaks, pulses)
    # A transfer belongs to the nearest bound, which may differ from its time by rounding.
    bounds = np.concatenate([[start], breaks, [end]])
    nearest = bounds[np.searchsorted((bounds[1:] + bounds[:-1]) / 2, times[inside])]
    due: dict[float, list[int]] = {}
    for index, time in zip(inside.tolist(), nearest.tolist(), strict=True):
        due.setdefault(time, []).append(index)
    return Schedule(breaks, pulses, np.unique(nearest), partial(_transferred, bound, due))


def _transferred(
    bound: Bound, due: Mapping[float, Sequence[int]], time: float, y: Floats
) -> Floats | None:
    """What the transfers at this time add to y. Each sees y as those before it leave it."""
    structure = bound.structure
    if time not in due:
        return None
    state = dict(zip(structure.states, y.tolist(), strict=True))
    seen, batch = {**bound.constants, TIME: time}, None
    for index in due[time]:
        source, target, formula = structure.transfers[index].flow
        if structure.transfer_batches[index] != batch:  # the groups of one transfer move at once
            seen, batch = seen | state, structure.transfer_batches[index]
        amount = float(structure.evaluate(formula, seen))
        if not np.isfinite(amount):
            raise InputError(f"The transfer at t = {time:g} comes to {amount}. Correct its amount.")
        for name, change in ((source, -amount), (target, amount)):
            if name is not None:
                state[name] += change
    return np.asarray(np.subtract(list(state.values()), y))
