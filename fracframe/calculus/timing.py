"""An operator's clock and weight over one run, compiled and checked."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracframe import _core
from fracframe.calculus.form import START_TIME, time_formula
from fracframe.formulas.derivative import derivative
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.native import compile_formulas
from fracframe.formulas.nodes import ONE, TIME, Call, Name, Node, Number, names_in, total
from fracframe.formulas.pulses import ingredients, pulse_tops
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats

_ELAPSED = "elapsed time"
_MOST_LITERALS = 30
_NO_PULSES = np.empty(0)
_SAMPLES = np.linspace(0, 1, 257) ** 1.1  # uneven, so that no period hides between them


class Timing(NamedTuple):
    """`native` maps elapsed time to the clock and the weight, both in units of `unit`."""

    clock: str
    weight: str
    start: float
    span: float
    unit: float
    native: _core.Timing
    plain_clock: bool
    plain_weight: bool
    total: float  # the clock at the end
    weight_power: float  # d, for a weight that starts as elapsed**(d - 1); 1 if it is finite
    pulses: Floats  # the times of the weight's tops

    def clock_at(self, elapsed: Floats) -> Floats:
        return elapsed / self.unit if self.plain_clock else self.native.clock(elapsed)

    def __reduce__(self) -> tuple[object, ...]:
        return make_timing, (self.clock, self.weight, self.start, self.span, self.unit)


@lru_cache(maxsize=256)
def make_timing(clock: str, weight: str, start: float, span: float, unit: float) -> Timing:
    formulas = time_formula(clock), time_formula(weight)
    plain_clock, plain_weight = formulas[0] == Name(TIME), formulas[1] == ONE
    code, literals = None, list[float]()
    if not (plain_clock and plain_weight):
        shapes = [_without_literals(formula, literals) for formula in formulas]
        code = _compiled(*shapes, len(literals))
    native = _core.Timing(code, [start / unit, *literals], plain_clock, plain_weight, unit, span)
    if not plain_clock:
        readings = native.clock(span * _SAMPLES)
        if not (np.isfinite(readings).all() and (np.diff(readings) > 0).all()):
            raise InputError(
                f"The clock {clock!r} must be finite and increasing from t = {start:g} to "
                f"{start + span:g}. Change it, or the run's start or end."
            )
    power = 1.0 if plain_weight else _weight_power(native, weight, start, span)
    end = float(native.clock(span))
    pulses = _NO_PULSES if plain_weight else _pulses(formulas[1], start, span, unit)
    return Timing(
        clock, weight, start, span, unit, native, plain_clock, plain_weight, end, power, pulses
    )


def _pulses(weight: Node, start: float, span: float, unit: float) -> Floats:
    def value(node: Node, t: Floats) -> Floats:
        return np.asarray(evaluate(node, {TIME: t / unit, START_TIME: start / unit}))

    parts = [part for part in dict.fromkeys(ingredients(weight)) if not _is_power_law(part)]
    return pulse_tops([weight, *parts], value, start, start + span) if parts else _NO_PULSES


def _is_power_law(node: Node) -> bool:
    """Whether it holds t once at most, and not inside a function that could make a pulse of it."""
    if not isinstance(node, Call):
        return True
    timed = [argument for argument in node.args if TIME in names_in(argument)]
    if not timed:
        return True
    if len(timed) > 1 or node.op not in ("sum", "negative", "product", "reciprocal", "power"):
        return False
    inner = timed[0]
    if node.op in ("reciprocal", "power"):  # of a straight line, and not as in 1/(1 + t^2)
        return not any(TIME in names_in(part) for part in ingredients(inner))
    return _is_power_law(inner)


def _weight_power(native: _core.Timing, weight: str, start: float, span: float) -> float:
    values = native.weight(span * _SAMPLES)
    if not np.isfinite(values[1:]).all() or (values < 0).any() or not values.any():
        raise InputError(
            f"The weight {weight!r} must be finite and positive from t = {start:g} to "
            f"{start + span:g}; a function that it is the derivative of must increase. Change it."
        )
    if math.isfinite(values[0]):
        return 1.0
    near, nearer = native.weight([1e-30 * span, 1e-60 * span])
    if not 0 < near <= nearer < near * 1e30:
        raise InputError(f"The weight {weight!r} has no integral from t = {start:g}. Start later.")
    return min(1 - math.log10(nearer / near) / 30, 1 - 1e-12)


def _without_literals(node: Node, literals: list[float]) -> Node:
    """The formula with inputs for its decimals, so that another order needs no new code."""
    if isinstance(node, Call):
        return Call(node.op, tuple([_without_literals(arg, literals) for arg in node.args]))
    if isinstance(node, Number) and node.value % 1 and len(literals) < _MOST_LITERALS:
        literals.append(node.value)
        return Name(f"literal {len(literals) - 1}")
    return node


@lru_cache(maxsize=64)
def _compiled(clock: Node, weight: Node, literals: int) -> _core.Compiled:
    # With t as a sum, SymEngine cancels t - t0 exactly, and the first tiny steps keep their digits.
    return compile_formulas(
        [_ELAPSED, START_TIME, *(f"literal {index}" for index in range(literals))],
        {TIME: total(Name(START_TIME), Name(_ELAPSED))},
        [clock, derivative(clock, {TIME: ONE}), weight],
    )
