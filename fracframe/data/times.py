"""Which column of a table has the times, and what they are."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from fracframe.data.cells import is_number
from fracframe.data.dates import as_datetime, column_dates, looks_like_date
from fracframe.support.errors import InputError, listing, shorten
from fracframe.support.validation import Floats

_DATE_NAMES = {"date", "dates", "data", "datum", "fecha", "datetime", "timestamp"}
_WEEK_NAMES = {"week", "weeks", "yearweek", "epiweek", "woche", "semaine", "semana", "settimana"}
_TIME_NAMES = (
    _DATE_NAMES | _WEEK_NAMES | {"t", "time", "day", "days", "tag", "jour", "dia", "giorno"}
)
_LONGER_NAMES = {"year", "month", "jahr", "monat", "anno", "mese", "mois", "mes"}
_EXCEL_EPOCH = datetime(1899, 12, 30)
_ONE_COLUMN = "Give whole dates in one column, with date_format (--date-format) if need be."


class Column(NamedTuple):
    """The time column, and the whole table by its headers' keys."""

    name: str
    cells: list[Any]
    rows: Sequence[int]
    table: Mapping[str, list[Any]]


def header_key(name: Any) -> str:
    """What is left of a header when letter case, accents' encoding and spacing are ignored."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\s_\u200b\ufeff]+", " ", text).strip(" #'\"")


def _words(name: str) -> set[str]:
    return set(re.findall(r"\w+", header_key(name)))


def names_weeks(name: str) -> bool:
    return bool(_words(name) & _WEEK_NAMES)


def _counts_on(cells: Sequence[Any]) -> bool:
    """Whether cells could be times by their order alone. Those that are no plain numbers pass."""
    plain = [float(cell) for cell in cells if re.fullmatch(r"-?\d+(\.\d+)?", str(cell))]
    return plain in (sorted(plain), sorted(plain, reverse=True))


def time_column(free: Mapping[int, tuple[str, list[Any]]]) -> int:
    """Among the columns that are not observed, by place, the one that has the times."""
    named = [place for place, (name, _) in free.items() if header_key(name) in _TIME_NAMES]
    dated = [place for place, (_, cells) in free.items() if any(map(looks_like_date, cells[:3]))]
    hinted = [place for place, (name, _) in free.items() if _words(name) & _TIME_NAMES]
    alone = [0] if 0 in free and (len(free) == 1 or free[0][0] == "index") else []
    alone = alone if alone and _counts_on(free[0][1]) else []
    # Beside a column of day numbers, dates of another name may be those of something else.
    counted = [place for place in named if any(map(is_number, free[place][1][:3]))]
    either = [place for place in hinted if place in dated] or dated + counted
    for candidates in ([p for p in named if p in dated], either, named, hinted, alone):
        if len({tuple(free[place][1]) for place in candidates}) == 1:
            return candidates[0]
        if candidates:
            break
    raise InputError(
        "it is not clear which column has the times. Name it with time (--time), from: "
        f"{listing(name for name, _ in free.values())}."
    )


def times_of(
    column: Column,
    numbers: Callable[[], list[float]],
    origin: Any,
    dayfirst: bool | None,
    date_format: str | None,
) -> tuple[Floats, datetime | None]:
    """t for each row and, if the column has dates, the one that is t = 0."""
    name, cells, rows, _ = column
    if None in cells:
        raise InputError(f"row {rows[cells.index(None)]} has no {name or 'time'}. Give one.")
    cells = cells if date_format else _whole_dates(column)
    numeric = sum(map(is_number, cells)) > len(cells) / 2 and date_format is None
    if numeric and not all(map(looks_like_date, cells)):
        values = np.array(numbers())
        if not (header_key(name) in _DATE_NAMES and 10_000 < min(values) <= max(values) < 80_000):
            _require_plain_numbers(column, values)
            if origin is not None:
                raise InputError(f"origin is for dates, and {name} holds numbers. Use t_start.")
            return values, None
        cells = [_EXCEL_EPOCH + timedelta(days=value) for value in values.tolist()]
    dates = column_dates(cells, rows, dayfirst, date_format)
    days = [as_datetime(moment.date()) for moment in dates]
    start = min(dates) if origin is None else _origin(origin, dayfirst)
    if len(set(days)) > 0.6 * len(days):  # daily reports, whose hour means nothing
        dates, start = days, as_datetime(start.date())
    t = np.array([(moment - start) / timedelta(days=1) for moment in dates])
    if not all(isinstance(cell, date) or re.search(r"\d{4}", str(cell)) for cell in cells):
        _require_no_wrap(column, t)
    _require_no_stray(column, t)
    return t, start


def _whole_dates(column: Column) -> list[Any]:
    """The cells as text for a date, where a date is spread over columns or is a year's week."""
    name, cells, _, table = column

    def joined(form: str, *keys: str) -> list[Any]:
        rows = list(zip(*(table[key] for key in keys), cells, strict=True))
        whole = [[re.fullmatch(r"(\d+)(\.0)?", str(cell)) for cell in row] for row in rows]
        if not all(map(all, whole)):
            return cells
        return [form.format(*(int(match[1]) for match in row if match)) for row in whole]

    months = [re.fullmatch(r"((?:19|20)\d\d)(0[1-9]|1[0-2])", str(cell)) for cell in cells]
    if _words(name) & {"month", "yearmonth"} and all(months):
        return [f"{month[1]}-{month[2]}" for month in months if month]
    if header_key(name) == "day" and table.keys() >= {"year", "month"}:
        return joined("{}-{:02}-{:02}", "year", "month")
    if names_weeks(name):
        weeks = [re.fullmatch(r"((?:19|20)\d\d)[-/ ]?(\d\d)", str(cell)) for cell in cells]
        if all(weeks):
            return [f"{week[1]}-W{week[2]}" for week in weeks if week]
        if len(set(table.get("year", ()))) > 1:
            return joined("{}-W{:02}", "year")
    return cells


def _require_plain_numbers(column: Column, values: Floats) -> None:
    name, cells, rows, table = column
    day_and_month = all(re.fullmatch(r"[0-3]\d\.(0[1-9]|1[0-2])\.?", str(cell)) for cell in cells)
    if header_key(name) in _DATE_NAMES and (day_and_month or values.max() >= 80_000):
        raise InputError(f"row {rows[0]}: {shorten(cells[0])} is no whole date. {_ONE_COLUMN}")
    for longer in sorted((_LONGER_NAMES & table.keys()) - {header_key(name)}):
        if len(set(table[longer])) > 1 and (np.diff(values) <= 0).any():
            raise InputError(f"{name} starts again with each {longer}. {_ONE_COLUMN}")
    _require_no_wrap(column, values)


def _require_no_wrap(column: Column, t: Floats) -> None:
    """Rows that run on but for one long leap back have passed the end of a month or a year."""
    steps = np.diff(t)
    if len(t) > 2 and (steps < 0).sum() == 1 and t[0] - t[-1] > 3 * steps.max():
        place = int(steps.argmin()) + 1
        raise InputError(
            f"row {column.rows[place]}: {column.name} leaps back to {column.cells[place]}, as at a "
            f"new month or year. Sort the rows if it is right. {_ONE_COLUMN}"
        )


def _require_no_stray(column: Column, t: Floats) -> None:
    """A date that is out of order, and far from all the others, is mistyped."""
    steps, gaps = np.diff(t), np.diff(np.sort(t))
    in_order = (steps >= 0).all() or (steps <= 0).all()
    for end, gap in ((int(t.argmin()), gaps[:1]), (int(t.argmax()), gaps[-1:])):
        if not in_order and gap[0] > max(300, 20 * np.median(gaps)):
            raise InputError(
                f"row {column.rows[end]}: {column.cells[end]} is {gap[0]:.0f} days from any other "
                "date. Correct it, or sort the rows if it is right."
            )


def _origin(origin: Any, dayfirst: bool | None) -> datetime:
    try:
        return column_dates([origin], [0], dayfirst, None)[0]
    except InputError:
        raise InputError(
            f"origin must be a date such as 2020-03-04, not {shorten(origin)}."
        ) from None
