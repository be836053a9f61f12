"""Numbers in a column of text, by whichever marks for decimals and thousands the file uses."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fracframe.data.cells import Column, as_lines
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import Floats

# What agencies print for a number that is withheld, not collected or not yet known.
_WITHHELD = re.compile(
    r"(?i)x+|\*+|\?+|:|\.{3,}|-{3,}|\[[a-z]\]|[nsu]|n[cnpr]|n\.?[ad]\.?|k\. ?a\.|missing|unknown"
    r"|suppressed|withheld|unavailable|no data|insufficient data"
    r"|not (available|reported|applicable)"
)
_PLAIN_CHARACTERS = str.maketrans("", "", "0123456789.,eE+-\n")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = f"[{thousands} '\u2019_]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}})"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Notation(NamedTuple):
    """What settles a column's decimal mark where its own cells do not."""

    decimal: str | None
    separator: str
    elsewhere: Callable[[], set[str]]  # the marks that fit the rest of the file


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())
    return isinstance(cell, numbers.Number) and not isinstance(cell, bool)


def is_withheld(cell: object) -> bool:
    return isinstance(cell, str) and bool(_WITHHELD.fullmatch(cell))


def marks_that_fit(cells: Iterable[object]) -> set[str]:
    """The decimal marks under which all of these that are numbers can be read."""
    marked = (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
    marks = set(_NUMBER)
    for text in marked:
        marks &= {mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)} or marks
    return marks


def column_numbers(column: Column, notation: Notation) -> Floats:
    """A number for each row, and NaN for a gap."""
    cells, values = column.filled(), np.full(len(column.distinct), np.nan)
    found = _plain_numbers(cells, notation.decimal)
    values[~column.blank] = _spelled_numbers(column, cells, notation) if found is None else found
    if np.isinf(values).any():
        row = column.row_of(column.distinct[np.isinf(values).argmax()])
        raise InputError(f"row {row}: {column.name} is infinite. Correct or blank it.")
    return values[column.codes]


def _plain_numbers(cells: list[object], decimal: str | None) -> Floats | None:
    """All at once, if the cells are as a program writes them and leave no doubt."""
    text = as_lines(cells)
    with suppress(ValueError, OverflowError):
        if text is None:
            return np.array(cells, dtype=float) if set(map(type, cells)) <= {int, float} else None
        marks = [mark for mark in _NUMBER if mark in text]
        if len(marks) > 1 or text.translate(_PLAIN_CHARACTERS):
            return None
        if marks and marks != [decimal]:
            other = _NUMBER["," if marks == ["."] else "."]
            if decimal or all(map(other.fullmatch, map(str, cells))):
                return None
        lines = text.replace(",", ".").split() if marks == [","] else cells
        return np.fromiter(map(float, lines), float, len(cells))  # type: ignore[arg-type]
    return None


def _spelled_numbers(column: Column, cells: list[object], notation: Notation) -> list[float]:
    gaps = {cell for cell in cells if not is_number(cell)}
    for cell in cells if gaps else ():
        if cell in gaps and not is_withheld(cell):
            raise InputError(
                f"row {column.row_of(cell)}: {column.name} is {shorten(cell)}, no number. Correct "
                "or blank it."
            )
    mark = notation.decimal or _decimal_mark(column, [c for c in cells if c not in gaps], notation)
    plainly = str.maketrans(dict.fromkeys(".,'\u2019_ ") | {mark: "."})

    def value(cell: object) -> float:
        if cell in gaps:
            return math.nan
        if isinstance(cell, str) and not _NUMBER[mark].fullmatch(cell):
            raise InputError(
                f"row {column.row_of(cell)}: {column.name} is {cell!r}, but the decimal mark is "
                f"{mark!r}."
            )
        return float(cell.translate(plainly) if isinstance(cell, str) else cell)  # type: ignore[arg-type]

    return list(map(value, cells))


def _decimal_mark(column: Column, cells: list[object], notation: Notation) -> str:
    marked = [cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)]
    fitting = [mark for mark in _NUMBER if all(map(_NUMBER[mark].fullmatch, marked))]
    if not fitting:
        cell = next(cell for cell in marked if not _NUMBER["."].fullmatch(cell))
        raise InputError(
            f"row {column.row_of(cell)}: {column.name} is {cell!r}, but other rows mark decimals "
            "otherwise."
        )
    if len(fitting) == 1 or not marked:
        return max(fitting)
    # Each mark has three digits after it. Beside whole numbers, those look like thousands.
    dotted, whole = "." in marked[0], len(marked) < len(cells)
    elsewhere, separator = notation.elsewhere(), notation.separator
    if len(elsewhere) == 1 and not (dotted and whole and separator == ";" and "." in elsewhere):
        return max(elsewhere)
    if separator == "," and dotted != whole:
        return "."
    raise InputError(
        f"row {column.row_of(marked[0])}: {column.name} is {marked[0]!r}, which is ambiguous: its "
        "mark may be for decimals or for thousands. Say which marks decimals, with decimal='.' or "
        "decimal=',' (--decimal)."
    )
