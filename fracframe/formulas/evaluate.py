"""Evaluate formulas with NumPy, for set-up and output rather than for stepping."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracframe.formulas.nodes import Call, Name, Node, Number
from fracframe.support.validation import Floats

FLOOR_SLACK = 2.0**-51  # so that 49*(1/49), or log10(1000), is the whole number that was meant
UNDEFINED = (
    "A formula holds a constant part that has no finite real value, such as 1/0 or sqrt(-1). "
    "Correct the formula."
)


def _gamma(x: float) -> float:
    try:
        return math.gamma(x)
    except (OverflowError, ValueError):
        return math.inf if x > 0 else math.nan


def _mittag_leffler(*arguments: ArrayLike) -> Floats:
    from fracframe import _program

    arrays = np.broadcast_arrays(*arguments)
    values = _program.mittag_leffler(*(np.array(one, dtype=float).ravel() for one in arrays))
    return values.reshape(arrays[0].shape)[()]


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: functools.reduce(np.add, terms),
    "and": lambda *parts: functools.reduce(np.logical_and, parts),
    "or": lambda *parts: functools.reduce(np.logical_or, parts),
    "not": np.logical_not,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "floor": lambda x: np.floor(x + FLOOR_SLACK * np.abs(x)),
    "min": np.minimum,
    "max": np.maximum,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "Gamma": np.vectorize(_gamma, otypes=[float]),
    "mittag_leffler": _mittag_leffler,
}


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """The value of a formula, for numbers or arrays. Undefined results are NaN or infinite."""
    with np.errstate(all="ignore"):
        return _value(node, values)


def _value(node: Node, values: Mapping[str, Any]) -> Any:
    if isinstance(node, Number):
        return float(node.value)
    if isinstance(node, Name):
        return values[node.name]
    if node.op == "product":
        result: Any = 1.0
        for factor in node.args:  # a true division, so that 1/3*3 is what it is in Python
            if isinstance(factor, Call) and factor.op == "reciprocal":
                result = np.divide(result, _value(factor.args[0], values))
            else:
                result = np.multiply(result, _value(factor, values))
        return result
    operation = _OPERATIONS.get(node.op) or getattr(np, node.op)
    return operation(*[_value(arg, values) for arg in node.args])
