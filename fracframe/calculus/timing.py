"""An operator's clock and weight over one run, compiled and checked."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fracframe import _core
from fracframe.calculus.form import START_TIME, time_formula
from fracframe.formulas.derivative import derivative
from fracframe.formulas.native import compile_formulas
from fracframe.formulas.nodes import ONE, TIME, Call, Name, Node, Number, total
from fracframe.support.errors import InputError

_ELAPSED = "elapsed time"
_MOST_LITERALS = 30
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

    def __reduce__(self) -> tuple[Any, ...]:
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
    return Timing(clock, weight, start, span, unit, native, plain_clock, plain_weight, end, power)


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
