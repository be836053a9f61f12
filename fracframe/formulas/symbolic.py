"""From trees to SymEngine expressions. SymEngine never sees a user's text or names."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import symengine as se

from fracframe.formulas.evaluate import FLOOR_SLACK, UNDEFINED, evaluate
from fracframe.formulas.nodes import (
    SWITCHING,
    Call,
    Name,
    Node,
    Number,
    is_condition,
    names_in,
)
from fracframe.support.errors import InputError

_LARGEST_EXACT_POWER = 64
_LARGEST_EXACT_BITS = 2048

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": se.Add,
    "product": se.Mul,
    "negative": lambda x: -x,
    "reciprocal": lambda x: 1 / x,
    "<": se.Lt,
    "<=": se.Le,
    ">": se.Gt,
    ">=": se.Ge,
    "and": se.And,
    "or": se.Or,
    "not": se.Not,
    "floor": lambda x: se.floor(x + FLOOR_SLACK * se.Abs(x)),
    "where": lambda condition, a, b: se.Piecewise((a, condition), (b, True)),
    "Gamma": lambda x: se.gamma(se.Float(float(x)) if x.is_Number else x),
    "abs": se.Abs,
    "min": se.Min,
    "max": se.Max,
}


def to_symengine(node: Node, values: Mapping[str, Any]) -> Any:
    """`node` with each name replaced by its entry in `values`."""
    if isinstance(node, Name):
        return values[node.name]
    if isinstance(node, Number):
        return _number(node.value)
    if node.op in SWITCHING and not names_in(node):  # decided as a parameter's formula is
        return _decided(node)
    args = [to_symengine(arg, values) for arg in node.args]
    if all(arg.is_Number for arg in args):
        constant = Call(node.op, tuple(Number(float(arg)) for arg in args))
        if node.op in SWITCHING:  # SymEngine takes 1/2 and 0.5 for unequal
            return _decided(constant)
        if not math.isfinite(evaluate(constant, {})):
            raise InputError(UNDEFINED)
    elif node.op == "reciprocal" and args[0].is_zero:
        raise InputError(UNDEFINED)
    if node.op == "power":
        base, exponent = args
        if exponent.is_Number and abs(float(exponent)) > _LARGEST_EXACT_POWER:
            exponent = se.Float(float(exponent))
        return _bounded(base**exponent)
    result = (_OPERATIONS.get(node.op) or getattr(se, node.op))(*args)
    return _bounded(result) if node.op == "product" else result


def _decided(node: Call) -> Any:
    """A switch between constants."""
    value = evaluate(node, {})
    if is_condition(node):
        return se.true if value else se.false
    if not math.isfinite(value):
        raise InputError(UNDEFINED)
    return _number(float(value))


def _number(value: float) -> Any:
    if value == int(value) and abs(value) < 2**31:
        return se.Integer(int(value))
    return se.Float(value)


def _bounded(expression: Any) -> Any:
    """Refuse a coefficient whose digits repeated powers would multiply without end."""
    coefficient = expression.args[0] if expression.is_Mul else expression
    if coefficient.is_Rational:
        bits = max(int(coefficient.p).bit_length(), int(coefficient.q).bit_length())
        if bits > _LARGEST_EXACT_BITS:
            raise InputError("A formula holds a constant factor that is too large to represent.")
    return expression
