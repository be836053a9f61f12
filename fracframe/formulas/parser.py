"""Turn the text of a formula into a tree. Nothing in the text is ever executed."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Collection
from typing import NamedTuple, NoReturn

from fracframe.formulas.derivative import SMOOTH_FUNCTIONS, derivative
from fracframe.formulas.nodes import (
    COMPARISONS,
    ONE,
    TIME,
    Call,
    Name,
    Node,
    Number,
    call,
    difference,
    height,
    is_condition,
    names_in,
    product,
    walk,
)
from fracframe.support.errors import InputError, unknown
from fracframe.support.spelling import plain, spelled_out

MAX_NESTING = 64
# One bracket may add several levels to the tree, and what reads a tree recurses through them all.
MAX_HEIGHT = 4 * MAX_NESTING + 4
MAX_DIFFERENTIATED = 5000  # operations inside diff, since each diff multiplies their number
MAX_LENGTH = 200_000
KEYWORDS = ("and", "or", "not")

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|\S))"
)
# A raised decimal point, and a positive exponent that has dropped to the line.
_AMBIGUOUS = re.compile(
    r"(?<![\w.])(0\u00b7\d+|\d+\u00b7(0\d+)|[\d.]+\s*\u00d7\s*10[1-9])(?![\d.])"
)
_VARIANTS = {"\u03d1": "vartheta", "\u03d6": "varpi", "\u03f1": "varrho"}
_DOUBLING_DEPTH = 6  # what mod and sign count for, since each holds its argument twice
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SYNONYMS = {"^": "**", "&": "and", "|": "or"}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_ARITY = {
    **dict.fromkeys((*SMOOTH_FUNCTIONS, *_ALIASES, "log10", "log2"), 1),
    **dict.fromkeys(("abs", "sign", "floor", "ceil"), 1),
    "min": None,
    "max": None,
    "pow": 2,
    "mod": 2,
    "where": 3,
}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str, names: Collection[str], *, derivatives: bool = False) -> Node:
    """The tree of a formula that gives a number, in the declared `names`.

    With `derivatives`, `diff(x)` stands for the derivative of x with respect to time.
    """
    return _Parser(text, names, derivatives).whole(condition=False)


def parse_condition(text: str, names: Collection[str]) -> Node:
    """The tree of a formula that is true or false."""
    return _Parser(text, names, derivatives=False).whole(condition=True)


def resolve_name(name: str, names: Collection[str]) -> str | None:
    """The declared name that `name` stands for: itself, or its one Greek or spelled-out twin."""
    if name in names:
        return name
    name = plain(name)
    key = spelled_out(name)
    greek = [spelled_out(letter) for letter in name if not letter.isascii()]
    twins = [
        other
        for other in names
        if spelled_out(other) == key
        and (not other.isascii() or (greek and all(word in other for word in greek)))
    ]
    return name if name in names else twins[0] if len(twins) == 1 else None


class _Parser:
    """Recursive descent, from the loosest binding to the tightest."""

    def __init__(self, text: str, names: Collection[str], derivatives: bool) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"The formula is longer than the limit of {MAX_LENGTH:,} characters. "
                "Split it into definitions."
            )
        if found := _AMBIGUOUS.search(text):
            raise InputError(
                f"{found[0]!r} is ambiguous as it was pasted. Write decimals with a point, a power "
                "of ten as in 2.5e3, and a product with *."
            )
        for letter, word in _VARIANTS.items() if not text.isascii() else ():
            if letter in text and any(name.startswith(word) for name in names):
                text = text.replace(letter, word)
        self.text = " ".join(plain(text).split())
        self.names = names
        self.arity = {**_ARITY, "diff": 1} if derivatives else _ARITY
        self.matches = _TOKEN.finditer(self.text)
        self.depth = 0
        self.token = _Token("end", "", 0)
        self.take()

    def take(self) -> _Token:
        taken, match = self.token, next(self.matches, None)
        if match is None or match.lastgroup is None:
            self.token = _Token("end", "", len(self.text))
        else:
            kind, text = match.lastgroup, match[match.lastgroup]
            self.token = _Token(
                "sign" if text in KEYWORDS else kind, _SYNONYMS.get(text, text), match.start(kind)
            )
        return taken

    def fail(self, message: str, token: _Token | None = None) -> NoReturn:
        position = (token or self.token).start
        first = max(0, position - 50)
        excerpt = "".join(c if c.isprintable() else "?" for c in self.text[first : position + 40])
        raise InputError(f"{message}\n    {excerpt}\n    {' ' * (position - first)}^")

    def unexpected(self, expected: str) -> NoReturn:
        kind, text, _ = self.token
        if kind == "end":
            self.fail(f"The formula ends where {expected} should follow.")
        if text in ("==", "!=", "="):
            self.fail(f"{text!r} is not allowed in a formula. Compare with <, <=, > or >=.")
        if text == ",":
            self.fail("Unexpected ','. Write decimals with a point, and no thousands separator.")
        if kind != "sign" or text in _CLOSERS:
            self.fail(f"An operator is missing before {text!r}. Write * for a product.")
        self.fail(f"Unexpected {text!r} where {expected} should be.")

    def whole(self, condition: bool) -> Node:
        node = self.typed(self.either, condition)
        if self.token.kind != "end":
            self.unexpected("an operator")
        self.require_shallow(node)
        return node

    def require_shallow(self, node: Node) -> None:
        if height(node) > MAX_HEIGHT:
            self.fail(
                f"The formula's operations are nested deeper than the limit of {MAX_HEIGHT}. "
                "Move inner parts into definitions."
            )

    def typed(self, rule: Callable[[], Node], condition: bool = False) -> Node:
        start = self.token
        return self.require(rule(), condition, start)

    def require(self, node: Node, condition: bool, token: _Token) -> Node:
        if condition and self.token.text in ("==", "!=", "="):
            self.unexpected("a comparison")
        if condition and not is_condition(node):
            self.fail("A condition is needed here, such as t < 30.", token)
        if is_condition(node) and not condition:
            self.fail("A condition is not a number. Write where(condition, a, b).", token)
        return node

    def descend(self, levels: int = 1) -> None:
        self.depth += levels
        if self.depth > MAX_NESTING:
            self.fail(
                f"The formula is nested deeper than the limit of {MAX_NESTING}. "
                "Move inner parts into definitions."
            )

    def either(self) -> Node:
        start, groups = self.token, [[self.comparison()]]
        while self.token.text in ("and", "or"):
            self.require(groups[0][0], True, start)
            if self.take().text == "or":
                groups.append([])
            groups[-1].append(self.typed(self.comparison, condition=True))
        return _joined("or", [_joined("and", group) for group in groups])

    def comparison(self) -> Node:
        negations = 0
        while self.token.text == "not":
            self.take()
            negations += 1
        start, left, links = self.token, self.sum(), []
        while self.token.text in COMPARISONS:
            op, right = self.take().text, self.typed(self.sum)
            links.append(call(op, self.require(left, False, start), right))
            left = right
        node = _joined("and", links) if links else left
        if negations:
            self.require(node, True, start)
        return call("not", node) if negations % 2 else node

    def sum(self) -> Node:
        start, terms = self.token, [self.product()]
        while self.token.text in ("+", "-"):
            self.require(terms[0], False, start)
            sign, term = self.take().text, self.typed(self.product)
            terms.append(term if sign == "+" else call("negative", term))
        return _joined("sum", terms)

    def product(self) -> Node:
        start, factors = self.token, [self.power()]
        while self.token.text in ("*", "/"):
            self.require(factors[0], False, start)
            sign, factor = self.take().text, self.typed(self.power)
            factors.append(factor if sign == "*" else call("reciprocal", factor))
        return _joined("product", factors)

    def power(self) -> Node:
        minus = False
        while self.token.text in ("+", "-"):
            minus ^= self.take().text == "-"
        start, node = self.token, self.atom()
        if self.token.text == "**":
            self.take()
            self.descend()
            node = call("power", self.require(node, False, start), self.typed(self.power))
            self.depth -= 1
        return call("negative", self.require(node, False, start)) if minus else node

    def atom(self) -> Node:
        token = self.token
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail("This number is too large.")
            return Number(float(self.take().text))
        if token.kind == "name":
            self.take()
            known = token.text in self.arity and self.token.text in _CLOSERS
            return self.function(token) if known or self.token.text == "(" else self.symbol(token)
        if token.text not in _CLOSERS:
            self.unexpected("a number or a name")
        self.descend()
        self.take()
        node = self.either()
        self.close(_CLOSERS[token.text])
        return node

    def close(self, closer: str) -> None:
        if self.token.text != closer:
            self.unexpected(repr(closer))
        self.take()
        self.depth -= 1

    def symbol(self, token: _Token) -> Node:
        name = resolve_name(token.text, self.names)
        if name is not None:
            return Name(name)
        if token.text in ("pi", "\u03c0"):
            return Number(math.pi)
        hint = " For a power of Euler's number write exp(...)." * (token.text == "e")
        return self.fail(unknown("symbol", token.text, self.names) + hint, token)

    def function(self, token: _Token) -> Node:
        name = token.text
        if name not in self.arity:
            if resolve_name(name, self.names) is not None:
                self.fail(
                    f"{name!r} is not a function. Write {name}*(...), or {name} alone.", token
                )
            self.fail(unknown("function", name, sorted(self.arity)), token)
        extra = (_DOUBLING_DEPTH - 1) * (name in ("mod", "sign"))
        self.descend(1 + extra)
        closer, args = _CLOSERS[self.token.text], list[Node]()
        while not args or self.token.text == ",":
            self.take()
            args.append(self.typed(self.either, condition=name == "where" and not args))
        self.close(closer)
        self.depth -= extra
        arity = self.arity[name]
        if len(args) != arity and (arity is not None or len(args) < 2):
            self.fail(f"{name} takes {arity or '2 or more'} argument(s), not {len(args)}.", token)
        if name == "diff":
            self.require_shallow(args[0])
            if any(itertools.islice(walk(args[0]), MAX_DIFFERENTIATED, None)):
                limit = f"the limit of {MAX_DIFFERENTIATED:,} operations"
                self.fail(f"What diff is given passes {limit}. Write its derivative out.", token)
        return _expanded(_ALIASES.get(name, name), args)


def _joined(op: str, args: list[Node] | list[Call]) -> Node:
    return args[0] if len(args) == 1 else Call(op, tuple(args))


def _expanded(name: str, args: list[Node]) -> Node:
    """A function in terms of the few that every consumer of a tree has to know."""
    x = args[0]
    match name:
        case "min" | "max" if len(args) > 2:
            half = len(args) // 2
            return call(name, *(_expanded(name, part) for part in (args[:half], args[half:])))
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
            below = call("where", call("<", x, Number(0.0)), Number(-1.0), Number(0.0))
            return call("where", call(">", x, Number(0.0)), ONE, below)
        case "diff":
            return derivative(x, dict.fromkeys(names_in(x) & {TIME}, ONE))
    return call(name, *args)
