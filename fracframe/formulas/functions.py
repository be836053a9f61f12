"""The functions that a formula may call."""

from __future__ import annotations

import math

from fracframe.formulas.derivative import SMOOTH_FUNCTIONS, derivative
from fracframe.formulas.nodes import (
    ONE,
    TIME,
    ZERO,
    Node,
    Number,
    call,
    difference,
    names_in,
    product,
)

_ALIASES = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "Heaviside": "heaviside",
    **dict.fromkeys(("gamma", "\u0393"), "Gamma"),
}
ARITY: dict[str, tuple[int, float]] = {  # the fewest arguments, and the most
    **dict.fromkeys((*SMOOTH_FUNCTIONS, *_ALIASES, "log10", "log2"), (1, 1)),
    **dict.fromkeys(("abs", "sign", "heaviside", "floor", "ceil"), (1, 1)),
    **dict.fromkeys(("min", "max"), (2, math.inf)),
    **dict.fromkeys(("pow", "mod"), (2, 2)),
    "where": (3, 3),
    "mittag_leffler": (2, 3),
}
DOUBLING = ("mod", "sign", "heaviside", "Heaviside")  # each holds its argument twice
# Models use these for their own quantities too, and `gamma(1 - p)` then has two readings.
ALSO_SYMBOLS = ("gamma", "Gamma", "\u0393", "heaviside", "Heaviside")


def miscounted(name: str, given: int, arity: tuple[int, float]) -> str:
    """What is wrong with this number of arguments, if anything."""
    fewest, most = arity
    more = "" if most == fewest else " or more" if most == math.inf else f" or {most}"
    wrong = not fewest <= given <= most
    return f"{name} takes {fewest}{more} argument(s), not {given}." if wrong else ""


def expanded(name: str, args: list[Node]) -> Node:
    """A function in terms of the few that every consumer of a tree has to know."""
    name, x = _ALIASES.get(name, name), args[0]
    match name:
        case "min" | "max" if len(args) > 2:
            half = len(args) // 2
            return call(name, *(expanded(name, part) for part in (args[:half], args[half:])))
        case "min" | "max" if len(args) == 1:
            return x
        case "pow":
            return call("power", *args)
        case "log10" | "log2":
            return product(call("log", x), Number(1 / math.log(int(name[3:]))))
        case "ceil":
            return call("negative", call("floor", call("negative", x)))
        case "mod":
            turns = call("floor", call("product", x, call("reciprocal", args[1])))
            return difference(x, product(args[1], turns))
        case "sign":
            return _by_sign(x, Number(-1.0), ZERO)
        case "heaviside":
            return _by_sign(x, ZERO, Number(0.5))
        case "mittag_leffler" if len(args) == 2:
            return call(name, x, ONE, args[1])
        case "diff":
            return derivative(x, dict.fromkeys(names_in(x) & {TIME}, ONE))
    return call(name, *args)


def _by_sign(x: Node, below: Node, at_zero: Node) -> Node:
    return call("where", call(">", x, ZERO), ONE, call("where", call("<", x, ZERO), below, at_zero))
