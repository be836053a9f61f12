"""The slopes of one formula in all its names at once, which a contact matrix has thousands of."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

from fracframe.formulas.derivative import derivative
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import ONE, Call, Name, Node, Number


def slopes_in_all(
    formula: Node, definitions: Mapping[str, Node], values: Mapping[str, float]
) -> dict[str, float]:
    """A definition's own entry is the slope in it, as if it were an input."""
    known, arguments = dict(values), dict[int, list[float]]()
    slopes = defaultdict[str, float](float)

    def value(node: Node) -> float:
        if not isinstance(node, Call):
            return known[node.name] if isinstance(node, Name) else node.value
        args = arguments[id(node)] = [value(argument) for argument in node.args]
        if node.op in ("sum", "product"):
            return sum(args) if node.op == "sum" else math.prod(args)
        return float(evaluate(Call(node.op, tuple(map(Number, args))), {}))

    def spread(node: Node, weight: float) -> None:
        if isinstance(node, Name):
            slopes[node.name] += weight
        elif isinstance(node, Call) and weight:
            args = arguments[id(node)]
            for index, argument in enumerate(node.args):
                if not isinstance(argument, Number):
                    spread(argument, weight * _partial(node.op, args, index))

    for name, node in definitions.items():
        known[name] = value(node)
    value(formula)
    spread(formula, 1.0)
    for name, node in reversed([*definitions.items()]):
        spread(node, slopes[name])
    return slopes


def _partial(op: str, args: list[float], index: int) -> float:
    if op in ("sum", "product"):
        return 1.0 if op == "sum" else math.prod(args[:index] + args[index + 1 :])
    return float(evaluate(_rule(op, len(args), index), {str(k): x for k, x in enumerate(args)}))


@lru_cache(maxsize=128)
def _rule(op: str, count: int, index: int) -> Node:
    return derivative(Call(op, tuple(Name(str(k)) for k in range(count))), {str(index): ONE})
