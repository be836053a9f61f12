"""The operations of SBML's MathML, in terms of our own."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from fracframe.formulas.functions import expanded
from fracframe.formulas.nodes import ONE, ZERO, Call, Node, Number, call
from fracframe.modeling.sbml_format import DELAY
from fracframe.modeling.sbml_reading.trees import (
    FALSE,
    TRUE,
    all_of,
    any_of,
    as_condition,
    as_number,
    choice,
    compared,
    equal,
    minus,
    negated,
    over,
    piecewise,
    plus,
    times,
)
from fracframe.support.errors import InputError

RATE_OF = "rate_of"
CONSTANTS: dict[str, Node] = {
    "e": Number(math.e),
    "pi": Number(math.pi),
    "true": TRUE,
    "false": FALSE,
    "avogadro": Number(6.02214179e23),  # as the specification fixes it
}
_TWO, _HALF = Number(2.0), Number(0.5)
_RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_SAME = ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_RENAMED = ("ln", "arcsin", "arccos", "arctan")  # which formulas take as they are spelt here
_RECIPROCALS = {
    "sec": "cos",
    "csc": "sin",
    "cot": "tan",
    "sech": "cosh",
    "csch": "sinh",
    "coth": "tanh",
}


def operation(name: str, args: Sequence[Node]) -> Node:
    """By libSBML's name for it. A truth and a number may stand for each other."""
    if name == "piecewise":
        return _piecewise(args)
    if name in ("and", "or", "xor", "not", "implies"):
        return _logical(name, [as_condition(arg) for arg in args])
    args = [as_number(arg) for arg in args]
    if name in _RELATIONS and args:
        return all_of(*(compared(_RELATIONS[name], *pair) for pair in pairwise(args)))
    match name, args:
        case "eq", [_, *_]:
            return all_of(*(equal(*pair) for pair in pairwise(args)))
        case "plus", _:
            return plus(*args)
        case "times", _:
            return times(*args)
        case "min" | "max", [_, *_]:
            return expanded(name, list(args))
        case _, [x] if (node := _unary(name, x)) is not None:
            return node
        case _, [x, y] if name in _BINARY:
            return _BINARY[name](x, y)
    raise InputError(f"{name} with {len(args)} argument(s) is no operation that fracframe reads.")


def _unary(name: str, x: Node) -> Node | None:
    if name in (*_SAME, *_RENAMED):
        return expanded(name, [x])
    if name.removeprefix("arc") in _RECIPROCALS:
        other = _RECIPROCALS[name.removeprefix("arc")]
        if name.startswith("arc"):
            return _unary(f"arc{other}", call("reciprocal", x))
        return call("reciprocal", call(other, x))
    square = call("power", x, _TWO)
    match name:
        case "minus":
            return Number(0.0 - x.value) if isinstance(x, Number) else call("negative", x)
        case "ceiling":
            return expanded("ceil", [x])
        case "factorial":
            return call("Gamma", plus(x, ONE))
        case "root" | "log":
            return _BINARY[name](_TWO if name == "root" else Number(10.0), x)
        case "arcsinh":  # odd, since the logarithm alone loses its digits below 0
            size = call("log", plus(call("abs", x), call("sqrt", plus(square, ONE))))
            return choice(compared("<", x, ZERO), call("negative", size), size)
        case "arccosh":
            return call("log", plus(x, times(*(call("sqrt", f(x, ONE)) for f in (plus, minus)))))
        case "arctanh":
            return times(_HALF, call("log", over(plus(ONE, x), minus(ONE, x))))
        case "rate_of":
            return call(RATE_OF, x)
    return None


def _quotient(x: Node, y: Node) -> Node:
    """Rounded towards 0."""
    ratio = over(x, y)
    return choice(compared("<", ratio, ZERO), expanded("ceil", [ratio]), call("floor", ratio))


_BINARY: dict[str, Callable[[Node, Node], Node]] = {
    "minus": minus,
    "divide": over,
    "power": lambda x, y: call("power", x, y),
    "root": lambda n, x: call("sqrt", x) if n == _TWO else call("power", x, over(ONE, n)),
    "log": lambda base, x: over(call("log", x), call("log", base)),
    "quotient": _quotient,
    "rem": lambda x, y: minus(x, times(y, _quotient(x, y))),
    "neq": lambda x, y: negated(equal(x, y)),
    "delay": lambda x, lag: call(DELAY, x, lag),
}


def _logical(name: str, args: Sequence[Node]) -> Node:
    match name, args:
        case "and", _:
            return all_of(*args)
        case "or", _:
            return any_of(*args)
        case "not", [x]:
            return negated(x)
        case "implies", [x, y]:
            return any_of(negated(x), y)
        case "xor", [] | [_]:
            return any_of(*args)
        case "xor", _:
            x, y = (_logical(name, half) for half in (args[::2], args[1::2]))
            return any_of(all_of(x, negated(y)), all_of(negated(x), y))
    raise InputError(f"{name} cannot have {len(args)} argument(s).")


def _piecewise(args: Sequence[Node]) -> Node:
    values = [as_number(arg) for arg in args[::2]]
    pieces = list(zip(map(as_condition, args[1::2]), values, strict=False))
    if len(args) % 2:
        otherwise = values[-1]
        while isinstance(otherwise, Call) and otherwise.op == "where":
            pieces.append((otherwise.args[0], otherwise.args[1]))
            otherwise = otherwise.args[2]
        return piecewise(pieces, otherwise)
    if not pieces:
        return Number(math.nan)
    # Where no piece applies there is no value. A plain 0/0 would not compile.
    condition, value = pieces.pop()
    unless_undefined = call("sqrt", choice(condition, ONE, Number(-1.0)))
    return piecewise(pieces, value if condition == TRUE else times(value, unless_undefined))
