"""Exact derivatives of formulas, by the chain rule on their trees."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

from fracframe.formulas.nodes import (
    ONE,
    ZERO,
    Call,
    Name,
    Node,
    Number,
    call,
    calls,
    difference,
    matrix_row,
    negative,
    product,
    total,
)

_DIFFERENCE_STEP = 2.0**-10
_CENTRAL_WEIGHTS = {1: 45 / 60, 2: -9 / 60, 3: 1 / 60}  # of order 6
_DIGAMMA_SHIFT = 12  # leaves the series an error of 1e-15
_DIGAMMA_SERIES = {1: 1 / 2, 2: 1 / 12, 4: -1 / 120, 6: 1 / 252, 8: -1 / 240, 10: 1 / 132}


def _power(base: Node, exponent: float) -> Node:
    return call("power", base, Number(exponent))


def _digamma(x: Node) -> Node:
    """By its asymptotic series at a shifted argument; below 1/2, by reflection."""

    def above_half(x: Node) -> Node:
        far = total(x, Number(_DIGAMMA_SHIFT))
        series = (product(Number(c), _power(far, -power)) for power, c in _DIGAMMA_SERIES.items())
        near = (call("reciprocal", total(x, Number(k))) for k in range(_DIGAMMA_SHIFT))
        return difference(call("log", far), total(*series, *near))

    pi = Number(math.pi)
    pole = product(pi, call("reciprocal", call("tan", product(pi, x))))
    reflected = difference(above_half(difference(ONE, x)), pole)
    return call("where", call("<", x, Number(0.5)), reflected, above_half(x))


SMOOTH_FUNCTIONS: dict[str, Callable[[Node], Node]] = {
    "exp": lambda x: call("exp", x),
    "log": lambda x: call("reciprocal", x),
    "sqrt": lambda x: product(Number(0.5), call("reciprocal", call("sqrt", x))),
    "sin": lambda x: call("cos", x),
    "cos": lambda x: negative(call("sin", x)),
    "tan": lambda x: _power(call("cos", x), -2),
    "asin": lambda x: _power(difference(ONE, _power(x, 2)), -0.5),
    "acos": lambda x: negative(_power(difference(ONE, _power(x, 2)), -0.5)),
    "atan": lambda x: call("reciprocal", total(ONE, _power(x, 2))),
    "sinh": lambda x: call("cosh", x),
    "cosh": lambda x: call("sinh", x),
    "tanh": lambda x: difference(ONE, _power(call("tanh", x), 2)),
    "erf": lambda x: product(Number(2 / math.sqrt(math.pi)), call("exp", negative(_power(x, 2)))),
    "Gamma": lambda x: product(call("Gamma", x), _digamma(x)),
}


def with_derivatives(
    definitions: Mapping[str, Node], inputs: Iterable[str], prefix: str
) -> tuple[dict[str, Node], dict[str, Node]]:
    """The definitions followed by their rates of change, and the seeds that name those rates.

    The rate of `x` is called `prefix + "x"`. A definition among the `inputs` has its rate given.
    """
    seeds: dict[str, Node] = {name: Name(prefix + name) for name in inputs}
    program = dict(definitions)
    for name, node in definitions.items():
        if name not in seeds and (rate := derivative(node, seeds)) != ZERO:
            program[prefix + name], seeds[name] = rate, Name(prefix + name)
    return program, seeds


def derivative(node: Node, seeds: Mapping[str, Node]) -> Node:
    """The rate of change of `node` when each name in `seeds` changes at the rate given there."""
    if isinstance(node, Name):
        return seeds.get(node.name, ZERO)
    if isinstance(node, Number) or node.op == "floor":
        return ZERO
    op, args = node
    if op == "where":
        return _choice(args[0], *(derivative(arg, seeds) for arg in args[1:]))
    if op == "sum" and (row := matrix_row(node)) and not any(x in seeds for (x,) in row[0]):
        moves = [seeds.get(name, ZERO) for (name,) in row[1]]
        if ZERO not in moves and ONE not in moves:
            return Call("sum", tuple(calls("product", row[0], moves)))
    rates = [derivative(arg, seeds) for arg in args]
    if rates.count(ZERO) == len(rates):
        return ZERO
    match op:
        case "sum":
            return total(*rates)
        case "negative":
            return negative(rates[0])
        case "product":
            return _product_rule(args, rates)
        case "reciprocal":
            return negative(product(node, product(node, rates[0])))
        case "power":
            return _power_rule(node, rates)
        case "abs":
            return product(call("where", call("<", args[0], ZERO), Number(-1.0), ONE), rates[0])
        case "min" | "max":
            return _choice(call("<=" if op == "min" else ">=", *args), *rates)
        case "mittag_leffler":
            return _mittag_leffler_rule(args, rates)
    return product(SMOOTH_FUNCTIONS[op](args[0]), rates[0])


def _choice(condition: Node, chosen: Node, otherwise: Node) -> Node:
    return ZERO if chosen == otherwise == ZERO else call("where", condition, chosen, otherwise)


def _product_rule(factors: tuple[Node, ...], rates: list[Node]) -> Node:
    """By halves, so that a long product does not grow with the square of its length."""
    if len(factors) == 1:
        return rates[0]
    half = len(factors) // 2
    return total(
        product(_product_rule(factors[:half], rates[:half]), *factors[half:]),
        product(*factors[:half], _product_rule(factors[half:], rates[half:])),
    )


def _mittag_leffler_rule(args: tuple[Node, ...], rates: list[Node]) -> Node:
    """Exact in z. No formula gives the slopes in alpha and beta, so those are differences."""
    alpha, beta, z = args

    def at(alpha: Node, beta: Node) -> Node:
        return call("mittag_leffler", alpha, beta, z)

    def slope(moved: Callable[[Node], Node], step: Node) -> Node:
        terms = (
            product(Number(sign * weight), moved(product(Number(sign * reach), step)))
            for reach, weight in _CENTRAL_WEIGHTS.items()
            for sign in (1.0, -1.0)
        )
        return product(total(*terms), call("reciprocal", step))

    raised, lowered, step = total(alpha, beta), difference(beta, ONE), Number(_DIFFERENCE_STEP)
    by_z = at(alpha, alpha if beta == ONE else total(alpha, lowered))
    if beta != ONE:
        by_z = difference(by_z, product(lowered, at(alpha, raised)))
    return total(
        product(slope(lambda by: at(total(alpha, by), beta), product(step, alpha)), rates[0]),
        product(slope(lambda by: at(alpha, total(beta, by)), step), rates[1]),
        product(by_z, call("reciprocal", alpha), rates[2]),
    )


def _power_rule(node: Call, rates: list[Node]) -> Node:
    base, exponent = node.args
    lowered = (
        Number(exponent.value - 1) if isinstance(exponent, Number) else difference(exponent, ONE)
    )
    # base**exponent * log(base) tends to 0 with the base, where the formula gives NaN.
    by_exponent = product(node, call("log", base), rates[1])
    return total(
        product(exponent, call("power", base, lowered), rates[0]),
        _choice(call(">", base, ZERO), by_exponent, ZERO),
    )
