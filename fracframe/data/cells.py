"""Numbers in a column of text, by whichever marks for decimals and thousands the file uses."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any

from fracframe.support.errors import InputError, shorten
from fracframe.support.spelling import plain

_BLANKS = {"", "-", "--", ".", "..", "na", "n/a", "#n/a", "n.a."}
_BLANKS |= {"nan", "null", "none", "<na>", "nat"}
_FAULT = re.compile(r"#[\w/]+[!?]|#N/[A-Z]|#NV|####+")  # as a spreadsheet shows one


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = f"[{thousands} '\u2019_]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}})"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def tidy(cell: Any) -> Any:
    """None for a blank; text without its decorations; anything else as it is."""
    if isinstance(cell, str):
        text = " ".join(plain(cell).split())
        return None if text.lower() in _BLANKS else text
    return None if cell is None or str(cell).lower() in _BLANKS else cell


def is_comment(row: Sequence[Any]) -> bool:
    first = str(row[0]).strip() if row else ""
    return first.startswith(("#", "```")) and not (len(row) > 1 and _FAULT.fullmatch(first))


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())
    return isinstance(cell, numbers.Number) and not isinstance(cell, bool)


def marks_that_fit(cells: Iterable[Any]) -> set[str]:
    """The decimal marks under which all of these that are numbers can be read."""
    texts = {cell for cell in cells if isinstance(cell, str) and is_number(cell)}
    return {mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, texts))}


def column_numbers(
    name: str,
    cells: Sequence[Any],
    rows: Sequence[int],
    decimal: str | None,
    elsewhere: set[str],
    separator: str,
) -> list[float]:
    """NaN for blanks. `elsewhere` has the marks that fit the file's other columns."""
    for row, cell in zip(rows, cells, strict=True):
        if cell is not None and not is_number(cell):
            raise InputError(
                f"row {row}: {name} is {shorten(cell)}, no number. Correct or blank it."
            )
    mark = decimal or _decimal_mark(name, cells, rows, elsewhere, separator)
    values = []
    for row, cell in zip(rows, cells, strict=True):
        if isinstance(cell, str):
            if not _NUMBER[mark].fullmatch(cell):
                raise InputError(
                    f"row {row}: {name} is {cell!r}, but the decimal mark is {mark!r}."
                )
            cell = re.sub(rf"[^\deE+{mark}-]", "", cell).replace(",", ".")
        values.append(math.nan if cell is None else float(cell))
        if math.isinf(values[-1]):
            raise InputError(f"row {row}: {name} is infinite. Correct or blank it.")
    return values


def _decimal_mark(
    name: str, cells: Sequence[Any], rows: Sequence[int], elsewhere: set[str], separator: str
) -> str:
    marked = [
        (r, c)
        for r, c in zip(rows, cells, strict=True)
        if isinstance(c, str) and re.search("[.,]", c)
    ]
    fitting = marks_that_fit(cells)
    if not fitting:
        row, cell = next((r, c) for r, c in marked if not _NUMBER["."].fullmatch(c))
        raise InputError(f"row {row}: {name} is {cell!r}, but other rows mark decimals otherwise.")
    if len(fitting) == 1 or not marked:
        return max(fitting)
    # Each mark has three digits after it. Beside whole numbers, those look like thousands.
    dotted, whole = "." in marked[0][1], len(marked) < sum(cell is not None for cell in cells)
    if len(elsewhere) == 1 and not (dotted and whole and separator == ";" and "." in elsewhere):
        return max(elsewhere)
    if separator == "," and dotted != whole:
        return "."
    row, cell = marked[0]
    raise InputError(
        f"row {row}: {name} is {cell!r}, which is ambiguous: its mark may be for decimals or for "
        "thousands. Say which marks decimals, with decimal='.' or decimal=',' (--decimal)."
    )
