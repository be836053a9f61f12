"""The delays of a model or of a user's function, and what they read before the start."""

from __future__ import annotations

from functools import partial

import numpy as np

from fracframe import _core
from fracframe.formulas.nodes import TIME
from fracframe.methods.delays import Delays
from fracframe.methods.setup import Schedule
from fracframe.modeling.callbacks import python_history
from fracframe.modeling.model import Bound, compiled_of
from fracframe.running.schedules import with_breaks
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, finite_vector

MAX_LAGS = 1000  # of a function, which is given every state at each
_SAMPLES = np.linspace(0, 1, 257)
_FUNCTION_SAMPLES = _SAMPLES[::16]


def model_delays(bound: Bound) -> Delays | None:
    structure, constants = bound.structure, bound.constants
    if not structure.delays:
        return None
    return Delays(
        np.array([structure.places[one.of] for one in structure.delays.values()], dtype=np.intp),
        np.array(structure.lags(constants)),
        partial(compiled_of(bound.model).history, constants),
        not any(map(structure.inputs_of, structure.history.values())),
    )


def with_history(
    schedule: Schedule, bound: Bound, delays: Delays, start: float, span: tuple[float, float]
) -> Schedule:
    """With the times at which f meets a switch or a pulse of the history, which is checked.

    The history ends at `start`, and the schedule is for the `span`.
    """
    structure, reach = bound.structure, np.zeros(len(bound.y0))
    np.maximum.at(reach, delays.states, delays.lags)
    for name, longest in zip(structure.states, reach.tolist(), strict=True):
        if longest and name in structure.history:
            t = start - longest * _SAMPLES[: 1 if delays.steady else None]
            values = structure.evaluate(structure.history[name], {**bound.constants, TIME: t})
            _require_finite(f"The history of {name}", t, np.full(t.shape, values))
    if delays.steady or not reach.any():
        return schedule
    switches = compiled_of(bound.model).history_switches
    breaks, pulses = map(
        delays.echoes, switches.between(bound.constants, start - reach.max(), start)
    )
    pulses = np.union1d(schedule.pulses, pulses[(span[0] < pulses) & (pulses < span[1])])
    return with_breaks(schedule, breaks, *span)._replace(pulses=pulses)


def function_delays(given: object, history: object, start: float, y0: Floats) -> Delays | None:
    """Every state at each lag, by state."""
    if given is None:
        if history is not None:
            raise InputError("A history is only read by delays. Give delays too, such as [2].")
        return None
    lags, size = finite_vector(given, "delays"), len(y0)
    if lags.min() < 0:
        raise InputError(f"delays must be 0 or more, not {lags.min():g}: f cannot read its future.")
    if len(lags) > MAX_LAGS:
        raise InputError(f"There are {len(lags):,} delays; the limit is {MAX_LAGS:,}.")
    make = partial(_core.Function, size) if history is None else python_history(history, size)
    t = start - lags.max() * _FUNCTION_SAMPLES[: None if callable(history) else 1]
    function = make()
    for column in np.array([function(time, y0) for time in t.tolist()]).T:
        _require_finite("The history", t, column)
    states = np.repeat(np.arange(size), len(lags))
    return Delays(states, np.tile(lags, size), make, not callable(history))


def _require_finite(what: str, t: Floats, values: Floats) -> None:
    if (bad := ~np.isfinite(values)).any():
        raise InputError(
            f"{what} is {values[bad][0]} at t = {t[bad][0]:g}. It must be finite from "
            "the start back to the longest lag."
        )
