"""Read the parts of a formula that are about groups: subscripts, and the clauses of a sum."""

from __future__ import annotations

import re
from collections.abc import Collection

from fracframe.formulas.groups import Scope
from fracframe.formulas.names import member_name, resolve_name, split_name
from fracframe.formulas.nodes import TIME, Name, Node, call
from fracframe.formulas.tokens import Tokens
from fracframe.support.errors import unknown

_SUBSCRIPTS = re.compile(r"[^][]*")
_FILTER = re.compile(r'(?:"[^"]*"|(?! for )[^])}"])*')
_CONJUNCT = re.compile(r'(?:^| and )((?:"[^"]*"|(?! and ).)*)')
_TEST = re.compile(r'("[^"]*"[^<>=!"]*|[^<>=!"]+)([<>=!]=|[<>]) ?("[^"]*"[^<>=!"]*|[^<>=!"]+)')


def read_subscripts(tokens: Tokens) -> list[str]:
    inside = tokens.verbatim(_SUBSCRIPTS)
    tokens.expect("]")
    return split_name(f"[{inside}]")[1]


def read_flat_member(tokens: Tokens, family: str, names: Collection[str]) -> Node | None:
    """Names that come without their groups may still be those of members."""
    start = tokens.token, tokens.position
    name = resolve_name(member_name(family, [tokens.verbatim(_SUBSCRIPTS)]), names)
    if name and tokens.take().text == "]":
        return Name(name)
    tokens.token, tokens.position = start
    return None


def read_clause(tokens: Tokens, scope: Scope) -> list[Node]:
    """Such as: for j in age if j != old."""
    tokens.take()
    if tokens.token.kind != "name" or tokens.token.text == TIME:
        tokens.fail("The name of an index is needed here, such as j.")
    index = tokens.take().text
    if tokens.token.text != "in":
        tokens.fail("Write each index with its group: for j in age for k in patch.")
    tokens.take()
    if tokens.token.text not in scope.groups:
        tokens.fail(unknown("group", tokens.token.text, scope.groups))
    parts: list[Node] = [Name(index), Name(tokens.take().text)]
    start = tokens.token
    for text in _CONJUNCT.findall(tokens.verbatim(_FILTER)) if start.text == "if" else ():
        if not (test := _TEST.fullmatch(text.strip())):
            tokens.fail("After 'if', compare indices and labels: j != old and j < i.", start)
        parts.append(call(test[2], Name(test[1].strip()), Name(test[3].strip())))
    return parts
