"""Case data as people have it, read right or refused with the reason."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracframe.data.cells import column_numbers, is_comment, is_number, marks_that_fit, tidy
from fracframe.data.dates import looks_like_date
from fracframe.data.sheets import Sheet, naming, sheets_of
from fracframe.data.times import Column, header_key, names_weeks, time_column, times_of
from fracframe.support.errors import InputError, listing, unknown
from fracframe.support.validation import Floats

if TYPE_CHECKING:
    import pandas as pd

READING_OPTIONS = ("time", "origin", "dayfirst", "date_format", "decimal", "sheet", "encoding")
_TOTALS = re.compile(r"(?i)\W*(grand |sub-?)?(tot|sum|som|gesamt|insgesamt|mean|average|all\b)")
_SPILT = re.compile(r"\d{1,3},\d{3}(\.\d+)?")
_HEADER_ROWS = 200


class Observations(NamedTuple):
    """Series in the order of time, with NaN for blanks. Times from dates are in days."""

    t: Floats
    series: dict[str, Floats]
    rows: list[int]
    origin: datetime | None
    in_weeks: bool = False  # numbers, under a header that says so


def read_data(source: Any, columns: Sequence[str] | str, **options: Any) -> pd.DataFrame:
    """The named columns of a DataFrame, or of a CSV, TSV or Excel file, as `fit` reads them.

    The index is t. The options are time, origin, dayfirst, date_format, decimal, sheet, encoding.
    """
    import pandas as pd

    for name in options:
        if name not in READING_OPTIONS:
            raise InputError(unknown("option", name, READING_OPTIONS))
    found = observations(
        source, [columns] if isinstance(columns, str) else list(columns), **options
    )
    frame = pd.DataFrame(found.series, pd.Index(found.t, name="t"))
    frame.attrs["origin"] = found.origin
    return frame


def observations(
    source: Any,
    columns: Sequence[str],
    *,
    time: str | None = None,
    origin: str | date | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Observations:
    if decimal not in (None, ".", ",") or dayfirst not in (None, True, False) or not columns:
        raise InputError(
            "decimal must be '.' or ',', dayfirst True or False, and a column be named."
        )
    with naming(source):
        table = _Table(
            _with_header(sheets_of(source, sheet, encoding), columns, time), columns, time
        )
        t, start = table.times(origin, dayfirst, date_format, decimal)
        order = np.argsort(t, kind="stable")
        for earlier, later in pairwise(order):
            if t[earlier] == t[later]:
                raise InputError(
                    f"rows {table.rows[earlier]} and {table.rows[later]} repeat the date or time "
                    f"{table.cells(table.time)[later]}. Keep one row for each."
                )
        series = {
            name: np.array(table.numbers(table.place(name), decimal))[order] for name in columns
        }
    in_weeks = start is None and names_weeks(table.header[table.time])
    return Observations(t[order], series, [table.rows[index] for index in order], start, in_weeks)


def _with_header(sheets: Iterable[Sheet], columns: Sequence[str], time: str | None) -> Sheet:
    """The view of the source that has the wanted headers, from the row that holds them."""
    wanted, found, seen = [*columns, *([time] if time else [])], [], list[list[str]]()
    for sheet in sheets:
        for index, (_, row) in enumerate(sheet.rows[:_HEADER_ROWS]):
            names = [str(cell).strip() for cell in row if tidy(cell) is not None]
            beside_another = len(names) > 1 or (len(row) > 1 and tidy(row[0]) is None)
            if beside_another and set(map(header_key, wanted)) <= set(map(header_key, names)):
                found.append(sheet._replace(rows=sheet.rows[index:]))
                break
            if not any(is_number(name) or looks_like_date(name) for name in names):
                seen.append(names if sheet.separator != " " else names[:1])
        if found and sheet.separator:
            break
    if len(found) > 1:
        names = [sheet.name for sheet in found]
        raise InputError(f"the sheets {listing(names)} all have these columns. Choose with sheet.")
    if found:
        return found[0]
    header = max(seen, key=len, default=[])
    if not header:
        raise InputError("there is no header. Put the columns' names above their values.")
    missing = [name for name in wanted if header_key(name) not in map(header_key, header)]
    if not missing:
        raise InputError("there is no column of dates or times beside the values. Add one.")
    hint = "" if "".join(header).isascii() else " If those letters look wrong, give encoding."
    raise InputError(unknown("column", missing[0], header) + hint)


class _Table:
    def __init__(self, sheet: Sheet, columns: Sequence[str], time: str | None) -> None:
        self.separator = sheet.separator
        self.header = ["" if cell is None else str(cell).strip() for cell in sheet.rows[0][1]]
        body = [
            (number, [tidy(cell) for cell in row])
            for number, row in sheet.rows[1:]
            if row != sheet.rows[0][1] and not is_comment(row)
        ]
        body = [(number, row) for number, row in body if any(cell is not None for cell in row)]
        self.rows, self.body = [number for number, _ in body], [row for _, row in body]
        values = [self.place(name) for name in columns]
        free = {p: (name, self.cells(p)) for p, name in enumerate(self.header) if p not in values}
        self.time = self.place(time) if time else time_column(free)
        while self.body and self._is_footer(self.body[-1], values):
            self.body.pop()
            self.rows.pop()
        if not self.body:
            raise InputError("there are no rows below the header.")
        self._require_alignment(max(self.time, *values))

    def place(self, name: str) -> int:
        exact = [i for i, header in enumerate(self.header) if header == name]
        places = exact or [
            i for i, header in enumerate(self.header) if header_key(header) == header_key(name)
        ]
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are called {name!r}. Rename all but one.")
        return places[0]

    def cells(self, place: int) -> list[Any]:
        return [row[place] if place < len(row) else None for row in self.body]

    def _is_footer(self, row: Sequence[Any], values: Sequence[int]) -> bool:
        """A total or a remark: text in the place of a time, or nothing in the place of values."""
        moment = row[self.time] if self.time < len(row) else None
        if moment is not None and (is_number(moment) or looks_like_date(moment)):
            return False
        blank = all(place >= len(row) or not is_number(row[place]) for place in values)
        words = [cell for cell in row if isinstance(cell, str) and not re.search(r"\d", cell)]
        return blank or any(map(_TOTALS.match, words))

    def _require_alignment(self, last_needed: int) -> None:
        width = max(place for place, name in enumerate(self.header) if name) + 1
        shortest = min(map(len, self.body))
        for number, row in zip(self.rows, self.body, strict=True):
            extra = self.separator and any(
                cell is not None for cell in row[max(width, last_needed + 1) :]
            )
            seam = min(width - 2, shortest - 1)
            pair = ",".join(map(str, row[seam : seam + 2]))
            spilt = self.separator == "," and len(row) > shortest and _SPILT.fullmatch(pair)
            if extra or spilt or (self.separator == " " and len(row) != len(self.header)):
                raise InputError(
                    f"row {number} has {len(row)} cells, and the header {width}. A number with a "
                    "comma or a space in it needs quotes; and give all rows as many cells."
                )

    def numbers(self, place: int, decimal: str | None) -> list[float]:
        others = (cell for row in self.body for i, cell in enumerate(row) if i != place)
        elsewhere = set[str]() if decimal else marks_that_fit(others)
        name, cells = self.header[place], self.cells(place)
        return column_numbers(name, cells, self.rows, decimal, elsewhere, self.separator)

    def times(
        self, origin: Any, dayfirst: bool | None, date_format: str | None, decimal: str | None
    ) -> tuple[Floats, datetime | None]:
        columns = {header_key(name): self.cells(place) for place, name in enumerate(self.header)}
        column = Column(self.header[self.time], self.cells(self.time), self.rows, columns)
        numbers = partial(self.numbers, self.time, decimal)
        return times_of(column, numbers, origin, dayfirst, date_format)
