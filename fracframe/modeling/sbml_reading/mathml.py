"""From libSBML's trees to ours, with the file's own functions written out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

from fracframe.formulas.nodes import TIME, ZERO, Name, Node, Number
from fracframe.modeling.sbml_format import Names
from fracframe.modeling.sbml_reading.operations import CONSTANTS, RATE_OF, operation
from fracframe.modeling.sbml_reading.trees import Budget, as_number, rebuilt, with_calls
from fracframe.support.errors import InputError, shorten

Element: TypeAlias = Any  # of libSBML, which has no annotations

MAX_CALL_DEPTH = 40  # of functions that call each other
_KINDS_OF_TYPE = ("FUNCTION_", "LOGICAL_", "RELATIONAL_", "CONSTANT_", "NAME_")
_DERIVATIVE = "en.wikipedia.org/wiki/Derivative"  # how COPASI marks its rateOf before Level 3.2
_DISTRIBUTION = "sbml.org/annotations/distribution"


def libsbml() -> ModuleType:
    try:
        import libsbml as module
    except ImportError:
        raise InputError(
            "Reading SBML needs python-libsbml. Install it with: pip install 'fracframe[sbml]'"
        ) from None
    found: ModuleType = module
    return found


@cache
def _type_names() -> dict[int, str]:
    names = {}
    for label, value in vars(libsbml()).items():
        if label.startswith("AST_") and not label.startswith("AST_TYPECODE"):
            kind = next((one for one in _KINDS_OF_TYPE if label.startswith(one, 4)), "")
            names[value] = label[4 + len(kind) :].lower()
    return names


class _Function(NamedTuple):
    arguments: list[str]
    body: Node


class MathReader:
    """Reads the formulas of one model. `rates` has the name that stands for each rateOf."""

    def __init__(self, model: Element, symbols: Mapping[str, str], names: Names) -> None:
        self.rates: dict[str, str] = {}
        self._model, self._symbols, self._names = model, symbols, names
        self._definitions = {one.getId(): one for one in model.getListOfFunctionDefinitions()}
        self._functions: dict[str, _Function] = {}
        self._calling: list[str] = []
        self._budget = Budget()

    def read(self, tree: Element, local: Mapping[str, str] | None = None) -> Node:
        """A number or a condition. `local` has names that hide the model's."""
        return with_calls(self._budget.charged(self._tree(tree, local or {})), RATE_OF, self._rate)

    def _rate(self, of: Node) -> Node:
        if isinstance(of, Number):
            return ZERO
        if not isinstance(of, Name) or of.name == TIME:
            raise InputError("rateOf takes the id of a quantity, and no formula.")
        if of.name not in self.rates:
            self.rates[of.name] = self._names.fresh(f"rate_of_{of.name}")
        return Name(self.rates[of.name])

    def _tree(self, root: Element, local: Mapping[str, str]) -> Node:
        """Without recursion, since libSBML nests a long sum term by term."""
        done: list[Node] = []
        pending: list[tuple[Element, int | None]] = [(root, None)]
        while pending:
            tree, count = pending.pop()
            if count is None:
                places = range(tree.getNumChildren())
                pending.append((tree, len(places)))
                pending += [(tree.getChild(place), None) for place in reversed(places)]
            else:
                first = len(done) - count
                done[first:] = [self._budget.checked(self._node(tree, done[first:], local))]
        return done[0]

    def _node(self, tree: Element, args: list[Node], local: Mapping[str, str]) -> Node:
        kind = _type_names().get(tree.getType(), "unknown")
        if kind == "real_e":  # libSBML's own value is rounded twice
            digits, _, shift = repr(tree.getMantissa()).partition("e")
            exponent = tree.getExponent() + int(shift or 0)
            return Number(float(f"{digits}e{exponent}" if digits[-1].isdigit() else digits))
        if kind == "rational":
            below = tree.getDenominator()
            return Number(tree.getNumerator() / below if below else math.nan)
        if kind in ("integer", "real"):
            return Number(float(tree.getValue()))
        if kind == "time":
            return Name(TIME)
        if kind == "name":
            return self._symbol(tree.getName(), local)
        if kind == "pi" and self._model.getLevel() == 1:  # its parser takes any pi for the number
            for symbol in (one for one in (*local, *self._symbols) if one.lower() == kind):
                return self._symbol(symbol, local)
        if kind in CONSTANTS:
            return CONSTANTS[kind]
        if kind == "function":
            return self._called(tree.getName(), args)
        return operation(tree.getName() or kind if kind == "csymbol_function" else kind, args)

    def _symbol(self, symbol: str, local: Mapping[str, str]) -> Node:
        name = local.get(symbol) or self._symbols.get(symbol)
        if name is None:
            raise InputError(f"{shorten(symbol)} is the id of no quantity. Declare it.")
        return Name(name)

    def _called(self, symbol: str, args: list[Node]) -> Node:
        if symbol not in self._functions:
            self._functions[symbol] = self._function(symbol)
        arguments, body = self._functions[symbol]
        if len(args) != len(arguments):
            raise InputError(f"{symbol} takes {len(arguments)} argument(s), not {len(args)}.")
        values = dict(zip(arguments, map(as_number, args), strict=True))
        return rebuilt(self._budget.charged(body), values)

    def _function(self, symbol: str) -> _Function:
        definition = self._definitions.get(symbol)
        remarks = definition.getAnnotationString() if definition else ""
        if _DISTRIBUTION in remarks:
            raise InputError(f"The function {symbol} draws random numbers, which formulas cannot.")
        if _DERIVATIVE in remarks:
            return _Function(["#0"], operation(RATE_OF, [Name("#0")]))
        if definition is None or definition.getBody() is None:
            raise InputError(f"The function {shorten(symbol)} has no formula. Define it.")
        if symbol in self._calling or len(self._calling) >= MAX_CALL_DEPTH:
            raise InputError(
                f"The function {symbol} calls itself, or passes the limit of {MAX_CALL_DEPTH} "
                "functions that call each other."
            )
        places = range(definition.getNumArguments())
        local = {definition.getArgument(place).getName(): f"#{place}" for place in places}
        self._calling.append(symbol)
        body = self._tree(definition.getBody(), local)
        self._calling.pop()
        return _Function([f"#{place}" for place in places], body)
