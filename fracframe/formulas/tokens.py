"""The text of a formula, read one token at a time."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple, NoReturn

from fracframe.support.errors import InputError
from fracframe.support.spelling import NAME, plain

MAX_LENGTH = 200_000
KEYWORDS = ("and", "or", "not")
CLOSERS = {"(": ")", "[": "]", "{": "}"}

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<sign>\*\*|\.[*/^]|[<>=!]=|\S))"
)
# A raised decimal point, and a positive exponent that has dropped to the line.
_AMBIGUOUS = re.compile(
    r"(?<![\w.])(0\u00b7\d+|\d+\u00b7(0\d+)|[\d.]+\s*\u00d7\s*10[1-9])(?![\d.])"
)
_VARIANTS = {"\u03d1": "vartheta", "\u03d6": "varpi", "\u03f1": "varrho"}
_SYNONYMS = {"^": "**", "&": "and", "|": "or", ".*": "*", "./": "/", ".^": "**"}


class Token(NamedTuple):
    kind: str
    text: str
    start: int


class Tokens:
    """`token` is the one that is next to be taken."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"The formula is longer than the limit of {MAX_LENGTH:,} characters. "
                "Split it into definitions."
            )
        if not text.isascii() and (found := _AMBIGUOUS.search(text)):
            raise InputError(
                f"{found[0]!r} is ambiguous as it was pasted. Write decimals with a point, a power "
                "of ten as in 2.5e3, and a product with *."
            )
        for letter, word in _VARIANTS.items() if not text.isascii() else ():
            if letter in text and any(name.startswith(word) for name in names):
                text = text.replace(letter, word)
        self.text, self.position = " ".join(plain(text).split()), 0
        self.token = Token("end", "", 0)
        self.take()

    def take(self) -> Token:
        taken, match = self.token, _TOKEN.match(self.text, self.position)
        if match is None or match.lastgroup is None:
            self.token = Token("end", "", len(self.text))
        else:
            kind, text, self.position = match.lastgroup, match[match.lastgroup], match.end()
            self.token = Token(
                "sign" if text in KEYWORDS else kind, _SYNONYMS.get(text, text), match.start(kind)
            )
        return taken

    def verbatim(self, pattern: re.Pattern[str]) -> str:
        """Take the token, and the text after it as it stands: a label such as 75+ is no formula."""
        match = pattern.match(self.text, self.position)
        text = match[0] if match else ""
        self.position += len(text)
        self.take()
        return text

    def expect(self, text: str) -> None:
        if self.token.text != text:
            self.unexpected(repr(text))
        self.take()

    def fail(self, message: str, token: Token | None = None) -> NoReturn:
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
        if text == "\u221a":
            self.fail("The reach of a root sign is ambiguous. Write sqrt(...).")
        if text == ",":
            self.fail("Unexpected ','. Write decimals with a point, and no thousands separator.")
        if text == "for":
            self.fail("'for' belongs in a sum over a group: sum(I[j] for j in age).")
        if kind != "sign" or text in CLOSERS:
            self.fail(f"An operator is missing before {text!r}. Write * for a product.")
        self.fail(f"Unexpected {text!r} where {expected} should be.")
