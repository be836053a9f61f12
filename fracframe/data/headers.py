"""Find a table's header, among the ways to see a source and below any titles."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from fracframe.data.cells import header_key, is_comment, tidy
from fracframe.data.numerals import is_number
from fracframe.data.reading import Reading
from fracframe.data.sheets import Sheet
from fracframe.data.tables import Table, table_below
from fracframe.data.time_columns import is_time, names_time
from fracframe.support.errors import InputError, listing


class _Candidate(NamedTuple):
    sheet: Sheet
    row: int
    size: int
    wide: bool = False


def undecorated(cell: object) -> object:
    """A header without the X that R puts before a date."""
    return re.sub(r"^\s*X(?=\d+\.\d+\.\d)", "", cell) if isinstance(cell, str) else cell


def dated_places(row: Sequence[object], date_format: str | None) -> list[int]:
    """The places from a row's first date to its last."""

    def dated(cell: object) -> bool:
        with suppress(ValueError, re.error):
            if date_format and datetime.strptime(str(cell), date_format):
                return True
        return is_time(undecorated(cell))

    cells = list(map(tidy, row))
    first = next((place for place, cell in enumerate(cells) if dated(cell)), None)
    if first is None:
        return []
    last = next(place for place in reversed(range(len(cells))) if dated(cells[place]))
    # What lies between is a mistyped date if it has a digit, and else a label or a total.
    return [place for place in range(first, last + 1) if re.search(r"\d", str(cells[place]))]


def located(sheets: Iterable[Sheet], names: Sequence[str], reading: Reading) -> tuple[Table, bool]:
    """The table with these columns, or else the likeliest; and whether its headers are dates."""
    wanted = {header_key(name) for name in (*names, *reading.where, reading.time) if name}
    found, likely = list[_Candidate](), list[_Candidate]()
    for sheet in sheets:
        own = _with_names(sheet, wanted) if names else None
        if own is not None:
            found.append(own)
            if sheet.separator:
                break
        elif (guess := _likeliest(sheet, wanted, reading.date_format)) is not None:
            likely.append(guess)
    if not found and likely:
        best = max(likely, key=lambda one: one.size)
        found = [best] if best.sheet.separator else [one for one in likely if one[2:] == best[2:]]
    if not found:
        raise InputError("there is no header. Put the columns' names above their values.")
    if len(found) > 1:
        titles = listing(one.sheet.name for one in found)
        raise InputError(f"the sheets {titles} all have such a table. Choose with sheet.")
    return table_below(found[0].sheet, found[0].row), found[0].wide


def _with_names(sheet: Sheet, wanted: set[str]) -> _Candidate | None:
    for index, row in enumerate(sheet.head):
        names = [cell for cell in row if tidy(cell) is not None]
        beside_another = len(row) > 1 and (len(names) > 1 or tidy(row[0]) is None)
        if beside_another and wanted <= set(map(header_key, names)):
            if any(map(is_number, names)):  # it may be a label among values, below a row of dates
                above = _likeliest(sheet._replace(head=sheet.head[: index + 1]), set(), None)
                if above and above.wide:
                    return None
            return _Candidate(sheet, index, len(names))
    return None


def _likeliest(sheet: Sheet, wanted: set[str], date_format: str | None) -> _Candidate | None:
    """The fullest row of names, or of dates above numbers, before the values begin."""
    best, rows = None, [[tidy(cell) for cell in row] for row in sheet.head]
    for index, row in enumerate(rows):
        cells = [cell for cell in row if cell is not None]
        if not cells or (is_comment(row) and len(cells) < 2):
            continue
        dates = [row[place] for place in dated_places(row, date_format)]
        below = next((one for one in rows[index + 1 :] if any(one)), None)
        above_numbers = below is None or len(dated_places(below, date_format)) < 2
        numbers = any(is_number(cell) for cell in cells if cell not in dates[:1000])
        wide = len(dates) > 1 and above_numbers and (len(dates) > 1000 or not numbers)
        if not wide and (dates or numbers) and (sheet.separator or sheet.name):
            if best and len(cells) <= len(rows[best.row]) and best.size > 1:
                break
            continue
        size = len(cells) + len(wanted & set(map(header_key, cells)))
        size += len(cells) > 1 and any(names_time(str(cell)) for cell in cells[:100])
        if sheet.separator == " " and not (below and any(map(is_number, below))):
            size = min(size, 1)  # any title has spaces
        if below is not None and len(below) < len(cells) and sheet.separator:
            size -= len(cells) - len(below)
        if (
            best is None
            or size > best.size
            or (size == best.size > 1 and is_comment(rows[best.row]))
        ):
            best = _Candidate(sheet, index, size, wide)
        if wide:
            break
    return best
