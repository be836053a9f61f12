"""Formulas as SBML's MathML, with every digit of their numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from fracframe.formulas.nodes import ONE, TIME, Call, Name, Node, Number
from fracframe.formulas.parser import parse
from fracframe.modeling.sbml_format import DELAY, MATHML, Names
from fracframe.support.errors import InputError

_SYMBOL = (
    '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{0}">{0}</csymbol>'
)
_OPERATORS = {
    "sum": "plus",
    "negative": "minus",
    "log": "ln",
    "sqrt": "root",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "<": "lt",
    "<=": "leq",
    ">": "gt",
    ">=": "geq",
    **{op: op for op in ("power", "and", "or", "not", "min", "max", "abs", "floor", "exp")},
    **{op: op for op in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_MOST_TERMS = 200  # side by side, since libSBML nests them one by one


def _erf() -> str:
    """The trapezoid rule, with step 1/4, on (2/pi) * integral of exp(-u^2) sin(2xu)/u."""
    waves = (f"{math.exp(-n * n / 16) / n!r}*sin({n / 2}*x)" for n in range(1, 25))
    return f"where(x > 6, 1, where(x < -6, -1, 2/pi*(x/4 + {' + '.join(waves)})))"


def _gamma() -> str:
    """Stirling's series at a shifted argument, and by reflection below 1/2."""

    def above_half(x: str) -> str:
        z = f"({x} + 12)"
        series = f"1/(12*{z}) - 1/(360*{z}^3) + 1/(1260*{z}^5) - 1/(1680*{z}^7) + 1/(1188*{z}^9)"
        shift = "*".join(f"({x} + {k})" for k in range(12))
        return f"sqrt(2*pi)*exp(({z} - 0.5)*log({z}) - {z} + {series} - log({shift}))"

    return f"where(x < 0.5, pi/(sin(pi*x)*{above_half('1 - x')}), {above_half('x')})"


_LACKING = {"erf": _erf, "Gamma": _gamma}  # in MathML; these formulas are good to 13 digits


class MathWriter:
    def __init__(self, ids: Mapping[str, str], names: Names) -> None:
        self._ids, self._names = ids, names
        self._functions: dict[str, str] = {}

    def math(self, node: Node) -> str:
        return f'<math xmlns="{MATHML}">{self._written(node, self._ids)}</math>'

    def function_definitions(self) -> Iterator[str]:
        """For the functions that the formulas so far have used, and MathML lacks."""
        for op, symbol in self._functions.items():
            body = self._written(parse(_LACKING[op](), ["x"]), {"x": "x"})
            yield (
                f'<functionDefinition id="{symbol}"><math xmlns="{MATHML}"><lambda>'
                f"<bvar><ci>x</ci></bvar>{body}</lambda></math></functionDefinition>"
            )

    def _written(self, node: Node, ids: Mapping[str, str]) -> str:
        if isinstance(node, Name):
            return _SYMBOL.format("time") if node.name == TIME else f"<ci>{ids[node.name]}</ci>"
        if isinstance(node, Number):
            mantissa, _, exponent = repr(float(node.value)).removesuffix(".0").partition("e")
            if exponent:
                return f'<cn type="e-notation">{mantissa}<sep/>{int(exponent)}</cn>'
            return f"<cn>{mantissa}</cn>"
        if node.op in ("product", "reciprocal"):
            sides: tuple[list[str], list[str]] = [], []
            for one in node.args if node.op == "product" else [node]:
                if isinstance(one, Call) and one.op == "reciprocal":
                    sides[1].append(self._written(one.args[0], ids))
                else:
                    sides[0].append(self._written(one, ids))
            above, below = (_joined("times", side or [self._written(ONE, ids)]) for side in sides)
            return f"<apply><divide/>{above}{below}</apply>" if sides[1] else above
        args = [self._written(arg, ids) for arg in node.args]
        if node.op in ("sum", "and", "or"):
            return _joined(_OPERATORS[node.op], args)
        if node.op == "where":
            piece = f"<piece>{args[1]}{args[0]}</piece>"
            return f"<piecewise>{piece}<otherwise>{args[2]}</otherwise></piecewise>"
        return f"<apply>{self._head(node.op)}{''.join(args)}</apply>"

    def _head(self, op: str) -> str:
        if op in (DELAY, *_OPERATORS):
            return _SYMBOL.format(op) if op == DELAY else f"<{_OPERATORS[op]}/>"
        if op not in _LACKING:
            raise InputError(f"SBML has no function {op}. Save this model as TOML.")
        if op not in self._functions:
            self._functions[op] = self._names.fresh(f"{op}_function")
        return f"<ci>{self._functions[op]}</ci>"


def _joined(operator: str, args: Sequence[str]) -> str:
    if len(args) > _MOST_TERMS:
        starts = range(0, len(args), _MOST_TERMS)
        return _joined(operator, [_joined(operator, args[i : i + _MOST_TERMS]) for i in starts])
    return args[0] if len(args) == 1 else f"<apply><{operator}/>{''.join(args)}</apply>"
