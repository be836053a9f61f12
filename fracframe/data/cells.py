"""A column as its distinct cells, so that each spelling is interpreted once."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe.support.spelling import plain
from fracframe.support.validation import Indices

Mask: TypeAlias = NDArray[np.bool_]

_BLANKS = {"", "-", "--", ".", "..", "na", "n/a", "#n/a", "n.a."}
_BLANKS |= {"nan", "null", "none", "<na>", "nat"}
_LONGEST_BLANK = max(map(len, _BLANKS))
_FAULT = re.compile(r"#[\w/]+[!?]|#N/[A-Z]|#NV|####+")  # as a spreadsheet shows one


class Column(NamedTuple):
    """Row i holds `distinct[codes[i]]`, and an editor numbers it `rows[i]`.

    The distinct cells are in the order of their first rows.
    """

    name: str
    distinct: list[object]
    blank: Mask  # for each distinct cell
    codes: Indices
    rows: Indices

    def cell(self, index: int) -> object:
        return self.distinct[self.codes[index]]

    def head(self, count: int) -> Column:
        codes = self.codes[:count]
        used = slice(int(codes.max()) + 1)
        return Column(self.name, self.distinct[used], self.blank[used], codes, self.rows[:count])

    def filled(self) -> list[object]:
        """The distinct cells that are not blank."""
        if not self.blank.any():
            return self.distinct
        return [self.distinct[code] for code in np.flatnonzero(~self.blank).tolist()]

    def row_of(self, cell: object) -> int:
        """The first row that holds this cell."""
        return int(self.rows[np.argmax(self.codes == self.distinct.index(cell))])

    def holds(self, test: Callable[[object], object]) -> Mask:
        """For each row, whether its cell passes."""
        return np.array([bool(test(cell)) for cell in self.distinct], dtype=bool)[self.codes]


def make_column(name: str, distinct: list[object], codes: Indices, rows: Indices) -> Column:
    text, blank = as_lines(distinct), np.zeros(len(distinct), dtype=bool)
    if text is not None and text.isascii() and not _has_odd_spaces(text):
        lengths = np.diff(np.flatnonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n"))) - 1
        short = np.flatnonzero(lengths <= _LONGEST_BLANK).tolist()
    elif set(map(type, distinct)) <= {int, float}:
        short = [code for code, cell in enumerate(distinct) if cell != cell]
    else:
        places: dict[object, int] = {}
        merged = [places.setdefault(trimmed(cell), len(places)) for cell in distinct]
        distinct, codes = list(places), np.array(merged, dtype=np.intp)[codes]
        short, blank = list(range(len(distinct))), blank[: len(distinct)]
    blank[short] = [str(distinct[code]).lower() in _BLANKS for code in short]
    return Column(name, distinct, blank, codes, rows)


def _has_odd_spaces(text: str) -> bool:
    return (
        "\t" in text
        or "\0" in text
        or (" " in text and any(s in text for s in ("  ", " \n", "\n ")))
    )


def column_of(name: str, cells: Sequence[object], rows: Sequence[int] | Indices) -> Column:
    places: dict[object, int] = {}
    codes = np.array([places.setdefault(cell, len(places)) for cell in cells], dtype=np.intp)
    return make_column(name, list(places), codes, np.asarray(rows, dtype=np.intp))


def as_lines(cells: Sequence[object]) -> str | None:
    """The cells between line feeds, to test them all at once; None unless each is a line."""
    try:
        text = "\n".join(cells)  # type: ignore[arg-type]
    except TypeError:
        return None
    return f"\n{text}\n" if text.count("\n") == len(cells) - 1 else None


def trimmed(cell: object) -> object:
    """Text without its decorations, no text for a missing value, and anything else as it is."""
    if isinstance(cell, str):
        return " ".join(plain(cell).split())
    if type(cell) in (int, float):
        return cell if cell == cell else ""
    return "" if str(cell).lower() in _BLANKS else cell


def tidy(cell: object) -> object:
    """None for a blank, and otherwise the trimmed cell."""
    cell = trimmed(cell)
    return None if isinstance(cell, str) and cell.lower() in _BLANKS else cell


def header_key(name: object) -> str:
    """What is left of a name when letter case, accents' encoding and spacing are ignored."""
    text = unicodedata.normalize("NFKC", plain(str(name))).casefold()
    return re.sub(r"[\s_]+|(?<=[a-z])-(?=[a-z])", " ", text).strip(" #'\"")


def opens_comment(cell: object) -> bool:
    return isinstance(cell, str) and cell.lstrip().startswith(("#", "```"))


def is_comment(row: Sequence[object]) -> bool:
    if not row or not opens_comment(row[0]):
        return False
    return not (len(row) > 1 and _FAULT.fullmatch(str(row[0]).strip()))
