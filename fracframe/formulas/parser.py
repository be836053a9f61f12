"""Turn the text of a formula into a tree. Nothing in the text is ever executed."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Collection
from typing import NamedTuple, NoReturn

from fracframe.formulas.functions import ALSO_SYMBOLS, ARITY, DOUBLING, expanded
from fracframe.formulas.lags import Delay, lag_in
from fracframe.formulas.nodes import (
    COMPARISONS,
    TIME,
    ZERO,
    Call,
    Name,
    Node,
    Number,
    call,
    height,
    is_condition,
    names_in,
    walk,
)
from fracframe.formulas.printing import as_text
from fracframe.support.errors import InputError, unknown
from fracframe.support.spelling import NAME, plain, spelled_out

MAX_NESTING = 64
# One bracket may add several levels to the tree, and what reads a tree recurses through them all.
MAX_HEIGHT = 4 * MAX_NESTING + 4
MAX_DIFFERENTIATED = 5000  # operations inside diff, since each diff multiplies their number
MAX_LENGTH = 200_000
KEYWORDS = ("and", "or", "not")

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<sign>\*\*|\.[*/^]|[<>=!]=|\S))"
)
# A raised decimal point, and a positive exponent that has dropped to the line.
_AMBIGUOUS = re.compile(
    r"(?<![\w.])(0\u00b7\d+|\d+\u00b7(0\d+)|[\d.]+\s*\u00d7\s*10[1-9])(?![\d.])"
)
_VARIANTS = {"\u03d1": "vartheta", "\u03d6": "varpi", "\u03f1": "varrho"}
_DOUBLING_DEPTH = 6  # what a function that holds its argument twice counts for
_LONGEST_GLUED = 40  # letters of an unknown name that is tried as a product
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SYNONYMS = {"^": "**", "&": "and", "|": "or", ".*": "*", "./": "/", ".^": "**"}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(
    text: str,
    names: Collection[str],
    *,
    derivatives: bool = False,
    delays: dict[str, Delay] | None = None,
) -> Node:
    """The tree of a formula that gives a number, in the declared `names`.

    With `derivatives`, `diff(x)` stands for the derivative of x with respect to time. With
    `delays`, the formula may use new ones, which are added there by name.
    """
    return _Parser(text, names, derivatives, delays).whole(condition=False)


def parse_condition(text: str, names: Collection[str]) -> Node:
    """The tree of a formula that is true or false."""
    return _Parser(text, names, derivatives=False, delays=None).whole(condition=True)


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

    def __init__(
        self, text: str, names: Collection[str], derivatives: bool, delays: dict[str, Delay] | None
    ) -> None:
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
        self.names, self.delays = names, delays
        self.arity = {**ARITY, "diff": 1} if derivatives else ARITY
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
            self.fail(
                f"{text!r} is not allowed in a formula. Compare with <, <=, > or >=."
                + " Of an equation, give the right-hand side alone." * (text == "=")
            )
        if text == "\\":
            self.fail("LaTeX is not read. Write beta*S*I/N for \\frac{\\beta S I}{N}.")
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
            if self.token.text not in _CLOSERS:
                return self.symbol(token)
            declared = resolve_name(token.text, self.names)
            if token.text in self.arity and not (declared and token.text in ALSO_SYMBOLS):
                return self.function(token)
            if self.token.text != "(":
                return self.symbol(token)
            if declared is None:
                self.fail(unknown("function", token.text, sorted(self.arity)), token)
            return self.at_time(declared, token)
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
        if factors := _factors(token.text, self.names):
            self.fail(
                f"Unknown symbol {token.text!r}. For a product, write {'*'.join(factors)}. If it "
                "is one quantity, declare it.",
                token,
            )
        hint = " For a power of Euler's number write exp(...)." * (token.text == "e")
        return self.fail(unknown("symbol", token.text, self.names) + hint, token)

    def function(self, token: _Token) -> Node:
        name = token.text
        extra = (_DOUBLING_DEPTH - 1) * (name in DOUBLING)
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
        return expanded(name, args)

    def at_time(self, name: str, token: _Token) -> Node:
        """A declared name before a bracket: S(t), or I(t - tau)."""
        self.descend()
        self.take()
        time = self.typed(self.either)
        self.close(")")
        self.require_shallow(time)
        lag = None if name == TIME else lag_in(time)
        if lag is None:
            self.fail(two_readings(name, time, self.names), token)
        if lag == ZERO:
            return Name(name)
        delay = Delay(name, lag)
        if self.delays is not None:
            self.delays[delay.name] = delay
        elif delay.name not in self.names:
            self.fail(
                f"{delay.name} is a delay, which only a model's flows, equations and definitions "
                "can have. Give it a name among the definitions, and use that here.",
                token,
            )
        return Name(delay.name)


def two_readings(name: str, inside: Node, names: Collection[str]) -> str:
    """What a declared name before a bracket may mean."""
    text = as_text(inside)[:60]
    message = f"{name!r} is not a function. For a product, write {name}*({text})."
    if spelled_out(name).lower() == "gamma":
        rename = f"rename {name}, and " * (resolve_name("Gamma", names) is not None)
        message += f" For the gamma function, {rename}write Gamma({text})."
    if TIME in names_in(inside):
        message += " A delay has a constant lag, and is of something that varies: I(t - tau)."
    elif inside == ZERO:
        message += " For an initial value, declare a parameter."
    return message


def _factors(glued: str, names: Collection[str]) -> list[str]:
    """The fewest declared names that make up this text, as S and I make up SI."""
    best: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(glued), _LONGEST_GLUED) + 1):
        for start, before in list(best.items()):
            shorter = end not in best or len(before) + 1 < len(best[end])
            if shorter and resolve_name(glued[start:end], names):
                best[end] = [*before, glued[start:end]]
    return best.get(len(glued), [])


def _joined(op: str, args: list[Node] | list[Call]) -> Node:
    return args[0] if len(args) == 1 else Call(op, tuple(args))
