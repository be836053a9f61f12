"""Text to and from a terminal or a file, whose encoding may lack a model's letters."""

from __future__ import annotations

import itertools
import re
import sys
from collections.abc import Iterator
from contextlib import suppress

from fracframe.support.spelling import plain, spelled_out

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_GAP = "  "  # between the columns of a table


def say(text: str, error: bool = False) -> None:
    """Print, with nothing in a user's text left to steer the terminal."""
    if (stream := sys.stderr if error else sys.stdout) is None:
        return
    text, encoding = _CONTROL.sub("?", text), stream.encoding or "utf-8"
    if not _fits(text, encoding):
        blocks = itertools.groupby(text.split("\n"), key=lambda line: _GAP in line.strip())
        text = "\n".join(line for _, lines in blocks for line in _respelt(list(lines), encoding))
    print(text, file=stream)
    stream.flush()


def as_typed(argument: str) -> str:
    """An argument in UTF-8 that Python, in an ASCII locale, has left undecoded."""
    with suppress(UnicodeError):
        return argument.encode(errors="surrogateescape").decode()
    return argument


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _spelt(letter: str, encoding: str) -> str:
    """A Greek letter by its name, which formulas and flags take too. No letter is lost."""
    for form in (letter, plain(letter), spelled_out(plain(letter))):
        if _fits(form, encoding):
            return form
    return letter.encode("ascii", "backslashreplace").decode()


def _respelt(lines: list[str], encoding: str) -> Iterator[str]:
    """The lines in letters that the encoding has, with any columns still aligned."""
    width = max(map(len, lines))
    padded = [line.ljust(width) for line in lines]
    blank = "".join(" " if set(column) == {" "} else "x" for column in zip(*padded, strict=True))
    edges = [0, *(gap.end() for gap in re.finditer(f"{_GAP}+", blank)), width]
    rows = [
        ["".join(_spelt(c, encoding) for c in line[a:b]) for a, b in itertools.pairwise(edges)]
        for line in padded
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("".join(map(str.ljust, row, widths)).rstrip() for row in rows)
