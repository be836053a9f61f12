"""How a journal sets a formula, whatever the markup."""

from __future__ import annotations

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from fracframe.formulas.nodes import ONE, Call, Name, Node, substitute, walk
from fracframe.formulas.parser import parse
from fracframe.formulas.printing import Notation
from fracframe.support.errors import InputError
from fracframe.support.spelling import NAME, spelled_out
from fracframe.views.tex_text import GREEK

ACCENTS = {
    "\u0300": "grave",
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0305": "bar",
    "\u0306": "breve",
    "\u0307": "dot",
    "\u0308": "ddot",
    "\u030c": "check",
}
_MEMBER = rf"{NAME}(?:\[[^][]*\])?"
_SUM = re.compile(rf"sum\((.*) for ({NAME}) in ({NAME})\)")
_LONGEST_EXPONENT = 12  # parts of a tree, beyond which exp(x) reads better than a power of e
_FENCES = {"abs": "||", "floor": "⌊⌋"}


class Symbol(NamedTuple):
    stem: str
    accents: str
    primes: int
    subscripts: list[str]


def symbol_of(name: str) -> Symbol:
    stem, *subscripts = [part for part in name.replace("'", "").split("_") if part] or ["x"]
    if match := re.fullmatch(r"(\D+)(\d+)", stem):
        stem, subscripts = match[1], [match[2], *subscripts]
    if (match := re.fullmatch(r"(\w[a-z]+)([A-Z])", stem)) and match[1] in GREEK:  # as betaH
        stem, subscripts = match[1], [match[2], *subscripts]
    letters = unicodedata.normalize("NFD", stem)
    bare = letters.rstrip("".join(ACCENTS))
    if len(bare) == 1 or bare in GREEK:  # in a word, an accent is only spelling
        return Symbol(bare, letters[len(bare) :], name.count("'"), subscripts)
    return Symbol(stem, "", name.count("'"), subscripts)


@lru_cache(maxsize=256)
def _tree(text: str) -> Node | None:
    """Of a formula that is part of a name, as the time of a delay is."""
    names: dict[str, Node] = {}

    def stand_in(match: re.Match[str]) -> str:
        names[alias := f"x{len(names)}"] = Name(match[0])
        return alias

    try:
        plain = re.sub(rf"(?<![\w.])(?>{_MEMBER}(?:\(t - [^()]*\))?)(?!\()", stand_in, text)
        return substitute(parse(plain, names), names)
    except InputError:
        return None


def digits(value: float) -> tuple[str, str]:
    """The mantissa, and any power of ten."""
    mantissa, _, exponent = f"{value:.10g}".partition("e")
    return mantissa, str(int(exponent)) if exponent else ""


class Typeset(Notation, ABC):
    stacks_fractions = True

    @abstractmethod
    def letters(self, word: str, italic: bool) -> str:
        """Letters and digits, or the name of a Greek letter."""

    @abstractmethod
    def text(self, text: str) -> str:
        """Anything, upright and as it is."""

    @abstractmethod
    def decorated(self, base: str, accents: str, primes: int, below: Sequence[str]) -> str: ...

    @abstractmethod
    def fenced(self, inner: str, fences: str) -> str: ...

    @abstractmethod
    def root(self, inner: str) -> str: ...

    @abstractmethod
    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        """Each value, and when it holds."""

    @abstractmethod
    def large_sum(self, below: Sequence[str], body: str) -> str: ...

    def brackets(self, inner: str) -> str:
        return self.fenced(inner, "()")

    def name(self, name: str) -> str:
        if match := re.fullmatch(rf"({NAME})(?:\[([^][]*)\])?", name):
            labels = match[2].split(", ") if match[2] else []
            return self.member(match[1], [self.label(label) for label in labels])
        if (match := re.fullmatch(rf"({_MEMBER})\((t\b.*)\)", name)) and (time := _tree(match[2])):
            return self.name(match[1]) + self.brackets(self.write(time))
        if (match := _SUM.fullmatch(name)) and (body := _tree(match[1])):  # named by its own text
            return self.summation(body, self.name(match[2]), match[3], [])
        if name.startswith("(") and (body := _tree(name)):
            return self.brackets(self.write(body))
        return self.text(name)

    def label(self, label: str) -> str:
        return self.text(label.strip('"'))

    def member(self, family: str, subscripts: list[str]) -> str:
        stem, accents, primes, own = symbol_of(family)
        below = [self.letters(part, len(part) <= 2 or part in GREEK) for part in own]
        base = self.letters(stem, len(stem) == 1 or spelled_out(stem) in GREEK)
        return self.decorated(base, accents, primes, [*below, *subscripts])

    def summation(self, body: Node, index: str, group: str, tests: list[str]) -> str:
        inner = self.write(body)
        loose = isinstance(body, Call) and body.op in ("sum", "negative")
        below = [index + self.sign("in") + self.text(group), *tests]
        return self.large_sum(below, self.brackets(inner) if loose else inner)

    def function(self, name: str, args: list[str]) -> str:
        if name == "sqrt":
            return self.root(args[0])
        if name in _FENCES:
            return self.fenced(args[0], _FENCES[name])
        spelt = re.sub("^a(?=sin|cos|tan)", "arc", name)
        return self.letters(spelt, italic=False) + self.brackets(self.sign(",").join(args))

    def _call(self, node: Call) -> str:
        op, args = node
        if op == "where":
            return self.cases(self._rows(node))
        if op == "exp" and _is_short(args[0]):
            return self.power(self.letters("e", italic=False), self.write(args[0]))
        if op == "mittag_leffler":
            below = [self.write(one) for one in args[: 1 if args[1] == ONE else 2]]
            symbol = self.decorated(self.letters("E", italic=True), "", 0, below)
            return symbol + self.brackets(self.write(args[-1]))
        return super()._call(node)

    def _rows(self, node: Node) -> list[tuple[str, str]]:
        if not (isinstance(node, Call) and node.op == "where"):
            return [(self.write(node), self.text("otherwise"))]
        condition, chosen, other = node.args
        return [(self.write(chosen), self.write(condition)), *self._rows(other)]


def _is_short(node: Node) -> bool:
    parts = [getattr(part, "op", "") for part in walk(node)]
    plain = {"", "sum", "negative", "product", "at", "label"}
    return len(parts) <= _LONGEST_EXPONENT and plain.issuperset(parts)
