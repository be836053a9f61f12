"""Turn the text of a formula into a tree. Nothing in the text is ever executed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection

from fracframe.formulas.clauses import read_clause, read_flat_member, read_subscripts
from fracframe.formulas.functions import ALSO_SYMBOLS, ARITY, DOUBLING, expanded, miscounted
from fracframe.formulas.groups import Scope
from fracframe.formulas.lags import Delay, delay_name, lag_in
from fracframe.formulas.names import (
    glued_names,
    resolve_name as resolve_name,
    two_readings,
)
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
    walk,
)
from fracframe.formulas.printing import as_text
from fracframe.formulas.subscripts import Indices, resolved, text_of
from fracframe.formulas.tokens import CLOSERS, KEYWORDS as KEYWORDS, Token, Tokens
from fracframe.formulas.unrolling import Unroller
from fracframe.support.errors import InputError, unknown

MAX_NESTING = 64
# One bracket may add several levels to the tree, and what reads a tree recurses through them all.
MAX_HEIGHT = 4 * MAX_NESTING + 4
MAX_DIFFERENTIATED = 5000  # operations inside diff, since each diff multiplies their number

_DOUBLING_DEPTH = 6  # what a function that holds its argument twice counts for
_SUM_DEPTH = 4  # and each index of a sum


def parse(
    text: str,
    names: Collection[str],
    *,
    derivatives: bool = False,
    delays: dict[str, Delay] | None = None,
) -> Node:
    """The scalar tree of a formula that gives a number, in the declared `names`.

    With `derivatives`, `diff(x)` stands for the derivative of x with respect to time. With
    `delays`, the formula may use new ones, which are added there by name.
    """
    return _scalar(_Parser(text, names, derivatives, delays), condition=False)


def parse_condition(text: str, names: Collection[str]) -> Node:
    """The scalar tree of a formula that is true or false."""
    return _scalar(_Parser(text, names, derivatives=False, delays=None), condition=True)


def parse_indexed(text: str, scope: Scope, indices: Indices, condition: bool = False) -> Node:
    """The tree of a formula as it is written, with its sums and these indices."""
    parser = _Parser(text, scope, derivatives=False, delays=None)
    return resolved(parser.whole(condition), scope, indices)


def _scalar(parser: _Parser, condition: bool) -> Node:
    node = parser.whole(condition)
    if parser.scope is None:
        return node
    unroller = Unroller(parser.scope, parser.delays)
    return unroller.flat(unroller.prepared(resolved(node, parser.scope, {}), {}), {})


class _Parser(Tokens):
    """Recursive descent, from the loosest binding to the tightest."""

    def __init__(
        self, text: str, names: Collection[str], derivatives: bool, delays: dict[str, Delay] | None
    ) -> None:
        self.scope = names if isinstance(names, Scope) and names.groups else None
        self.names = names.declared if isinstance(names, Scope) else names
        self.every_name, self.delays = names, delays
        self.arity = {**ARITY, "diff": (1, 1)} if derivatives else ARITY
        self.depth = 0
        super().__init__(text, self.names)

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

    def require(self, node: Node, condition: bool, token: Token) -> Node:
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
            return self.before_bracket(token) if self.token.text in CLOSERS else self.symbol(token)
        if token.text not in CLOSERS:
            self.unexpected("a number or a name")
        self.descend()
        self.take()
        node = self.either()
        self.close(CLOSERS[token.text])
        return node

    def close(self, closer: str) -> None:
        self.expect(closer)
        self.depth -= 1

    def before_bracket(self, token: Token) -> Node:
        declared, bracket = resolve_name(token.text, self.names), self.token.text
        if self.scope and bracket == "[" and declared in self.scope.families:
            member = call("at", Name(str(declared)), *map(Name, read_subscripts(self)))
            return self.at_time(member, token) if self.token.text == "(" else member
        if self.scope and token.text == "sum" and not (declared and bracket == "["):
            return self.summation(self.scope)
        if (
            bracket == "["
            and not declared
            and (flat := read_flat_member(self, token.text, self.names))
        ):
            return flat
        if token.text in self.arity and not (declared and token.text in ALSO_SYMBOLS):
            return self.function(token)
        if self.scope and declared and bracket == "[":
            self.fail(
                f"{declared} has no groups. For a value by group, declare it as "
                f'"{declared}[{next(iter(self.scope.groups))}]". For a product, write *.',
                token,
            )
        if bracket != "(":
            return self.symbol(token)
        if declared is None:
            hint = " A sum needs the model's [groups]." * (token.text == "sum")
            self.fail(unknown("function", token.text, sorted(self.arity)) + hint, token)
        return self.at_time(Name(declared), token)

    def summation(self, scope: Scope) -> Node:
        depth = self.depth
        self.descend()
        closer, node = CLOSERS[self.take().text], self.typed(self.either)
        if self.token.text != "for":
            if not (isinstance(node, Name) and node.name in scope.families):
                self.fail(f"Say what the sum runs over: for j in {next(iter(scope.groups))}.")
            node = call("total", node)
        clauses: list[list[Node]] = []
        while self.token.text == "for" or (clauses and self.token.text == ","):
            self.descend(_SUM_DEPTH)
            clauses.append(read_clause(self, scope))
        for clause in reversed(clauses):
            node = call("over", node, *clause)
        self.expect(closer)
        self.depth = depth
        return node

    def symbol(self, token: Token) -> Node:
        name = resolve_name(token.text, self.names)
        if name is not None:
            return Name(name)
        if token.text in ("pi", "\u03c0"):
            return Number(math.pi)
        if factors := glued_names(token.text, self.names):
            self.fail(
                f"Unknown symbol {token.text!r}. For a product, write {'*'.join(factors)}. If it "
                "is one quantity, declare it.",
                token,
            )
        hint = " For a power of Euler's number write exp(...)." * (token.text == "e")
        return self.fail(unknown("symbol", token.text, self.names) + hint, token)

    def function(self, token: Token) -> Node:
        name = token.text
        extra = (_DOUBLING_DEPTH - 1) * (name in DOUBLING)
        self.descend(1 + extra)
        closer, args = CLOSERS[self.token.text], list[Node]()
        while not args or self.token.text == ",":
            self.take()
            args.append(self.typed(self.either, condition=name == "where" and not args))
        self.close(closer)
        self.depth -= extra
        if fault := miscounted(name, len(args), self.arity[name]):
            self.fail(fault, token)
        if name == "diff":
            self.require_shallow(args[0])
            if any(itertools.islice(walk(args[0]), MAX_DIFFERENTIATED, None)):
                limit = f"the limit of {MAX_DIFFERENTIATED:,} operations"
                self.fail(f"What diff is given passes {limit}. Write its derivative out.", token)
        return expanded(name, args)

    def at_time(self, of: Node, token: Token) -> Node:
        """A declared name before a bracket: S(t), or I(t - tau)."""
        self.descend()
        self.take()
        time = self.typed(self.either)
        self.close(")")
        self.require_shallow(time)
        lag = None if of == Name(TIME) else lag_in(time)
        if lag is None:
            self.fail(two_readings(as_text(of), time, self.names), token)
        if lag == ZERO:
            return of
        if self.scope:
            return call("earlier", of, time)
        try:
            return Name(delay_name(Delay(text_of(of), lag), self.every_name, self.delays))
        except InputError as error:
            self.fail(str(error), token)


def _joined(op: str, args: list[Node] | list[Call]) -> Node:
    return args[0] if len(args) == 1 else Call(op, tuple(args))
