"""The time of each row: a number, a date, or the start of the week or month that it names."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from fracframe.data.cells import Column, Mask, column_of, header_key
from fracframe.data.dates import (
    DAY,
    column_dates,
    looks_like_date,
    month_number,
    names_month,
    seconds_of,
)
from fracframe.data.numerals import is_number
from fracframe.data.reading import Reading
from fracframe.data.tables import Table
from fracframe.data.time_columns import DATE_NAMES, companion, names_weeks, opens_weeks, unit_of
from fracframe.data.weeks import (
    NUMBERINGS,
    WEEK,
    numbered_weeks,
    start_of_week,
    week_starts,
    year_and_week,
)
from fracframe.support.errors import InputError, listing, shorten
from fracframe.support.validation import Floats, finite

_EXCEL_EPOCH = seconds_of(datetime(1899, 12, 30))
_ONE_COLUMN = "Give whole dates in one column, with date_format (--date-format) if need be."
_OF_THE_CDC = re.compile(r"mmwr|epi ?week|\bcdc\b|region type|ilitotal|weighted ili|epidemiol")
_SHORT_FOR_WEEK = {"se", "sem", "ew"}  # they mean that only above times
_NUMBERED = re.compile(r"(?i)(week|wk|w|kw|se|day) ?\d{1,4}")
_CELLS_SAMPLED = 200


class Times(NamedTuple):
    """`values` are moments if `dated`, and NaN for a blank.

    `period` is the week or month that begins at each moment; for numbers, it is their unit.
    """

    column: Column
    values: Floats
    dated: bool
    period: str | None = None
    numbering: str | None = None
    note: str = ""
    may_wrap: bool = False  # nothing in a cell says when a month or a year has ended

    def taken(self, chosen: Mask) -> Times:
        column = self.column._replace(
            codes=self.column.codes[chosen], rows=self.column.rows[chosen]
        )
        return self._replace(column=column, values=self.values[chosen])


def times_of(table: Table, place: int, reading: Reading) -> Times:
    column = table.column(place)
    if header_key(column.name) in _SHORT_FOR_WEEK:
        column = column._replace(name=f"{column.name} (week)")
    if column.blank.all():
        raise InputError(f"row {column.rows[0]} has no {column.name or 'time'}. Give one.")
    if reading.date_format is None:
        if spread := _from_several_columns(table, column, reading):
            return spread
        sample, unit = column.filled()[:_CELLS_SAMPLED], unit_of(column.name)
        labelled = unit in ("week", "month") and all(year_and_week(c, True) for c in sample)
        numeric = sum(map(is_number, sample)) > len(sample) / 2
        if numeric and not labelled and not all(map(looks_like_date, sample)):
            return _from_numbers(table, column, table.numbers(place, reading.decimal))
        worded = unit in ("week", "day") and all(_NUMBERED.fullmatch(str(c)) for c in sample)
        if worded and (numbers := _whole_numbers(column)) is not None:
            return _from_numbers(table, column, numbers)
    times = labelled_times(column, reading, " ".join(table.header))
    if times.period is None and _begin_their_weeks(table, times):
        return times._replace(period="week", note="Each date begins the week that its row counts.")
    return times


def labelled_times(column: Column, reading: Reading, context: str) -> Times:
    """From cells that each say a whole date, week or month. `context` is the file's header."""
    cells, unit, pattern = column.filled(), unit_of(column.name), reading.date_format
    sample = cells[:_CELLS_SAMPLED]
    if pattern is None and hasattr(sample[0], "freqstr"):  # the periods of pandas
        starts = _by_cell(column, lambda cell: seconds_of(getattr(cell, "start_time")))  # noqa: B009
        return Times(column, starts, True, {"W": "week", "M": "month"}.get(sample[0].freqstr[0]))
    bare = unit in ("week", "month")
    if pattern is None and sum(bool(year_and_week(c, bare)) for c in sample) > len(sample) / 2:
        for cell in (cell for cell in cells if not year_and_week(cell, bare)):
            raise InputError(
                f"row {column.row_of(cell)}: {shorten(cell)} is no {unit or 'week'} as the other "
                "rows spell one. Correct it."
            )
        years, parts = (
            _by_cell(column, lambda cell, i=i: (year_and_week(cell, bare) or (0, 0))[i])  # type: ignore[misc]
            for i in (0, 1)
        )
        if unit == "month" and not year_and_week(sample[0]):
            return Times(column, _calendar_days(column, years, parts, None), True, "month")
        return _weeks(column, years, parts, reading, context)
    values = column_dates(column, reading.dayfirst, pattern)
    if pattern is None:
        monthly = all(map(names_month, sample))
    else:
        monthly = bool(re.search("%[mbB]", pattern)) and not re.search("%-?[dejxcF]", pattern)
    if monthly or (unit == "month" and first_days_of_months(values[np.isfinite(values)])):
        return Times(column, values, True, "month")
    yearless = not all(isinstance(c, date) or re.search(r"\d{4}", str(c)) for c in sample)
    return Times(column, values, True, may_wrap=yearless)


def first_days_of_months(moments: Floats) -> bool:
    stamps = moments.astype(np.int64).astype("datetime64[s]")
    return bool((stamps == stamps.astype("datetime64[M]")).all())


def _by_cell(column: Column, value: Callable[[object], float]) -> Floats:
    values = np.full(len(column.distinct), np.nan)
    values[~column.blank] = list(map(value, column.filled()))
    return values[column.codes]


def _whole_numbers(column: Column) -> Floats | None:
    """Of a column that is one part of a date; None if that is not what it holds."""
    months = unit_of(column.name) == "month"

    def number(cell: object) -> int | None:
        with suppress(ValueError):
            value = float(re.sub(r"^[A-Za-z]{1,4} ?(?=\d)", "", str(cell)))  # as in KW 9
            return int(value) if value.is_integer() and 0 <= value < 10_000 else None
        return month_number(cell) if months else None

    cells = column.filled()
    if (
        sum(number(cell) is None for cell in cells[:_CELLS_SAMPLED])
        > len(cells[:_CELLS_SAMPLED]) / 2
    ):
        return None
    for cell in (cell for cell in cells if number(cell) is None):
        raise InputError(
            f"row {column.row_of(cell)}: {column.name} is {shorten(cell)}, no whole number. "
            "Correct it."
        )
    return _by_cell(column, lambda cell: number(cell) or 0)


def _from_several_columns(table: Table, column: Column, reading: Reading) -> Times | None:
    """From a year and a week, a year and a month, or a year, a month and a day."""
    unit = unit_of(column.name)
    longer = {"week": ["year"], "month": ["year"], "day": ["year", "month"]}.get(unit or "", [])
    places = [companion(table, one, column.name) for one in longer]
    if not places or None in places or any(map(looks_like_date, column.filled()[:3])):
        return None
    others = [table.column(place) for place in places if place is not None]
    parts = [part for part in map(_whole_numbers, [*others, column]) if part is not None]
    if len(parts) <= len(others):
        return None
    years, own = parts[0], parts[-1]
    most = {"week": 53, "month": 12}.get(unit or "", 31)
    if np.count_nonzero(np.unique(own) > most) > 1 or np.nanmin(own) == 0:  # it counts by itself
        return None
    for other in others:
        for row in other.rows[other.blank[other.codes] & np.isfinite(own)][:1]:
            raise InputError(f"row {row} has no {other.name}. Give one.")
    whole = column._replace(name=listing(one.name for one in (*others, column)))
    if unit == "week":
        weeks = _weeks(column, years, own, reading, " ".join(table.header))
        return weeks._replace(column=whole, may_wrap=True)
    values = _calendar_days(column, years, parts[1], own if unit == "day" else None)
    return Times(whole, values, True, "month" if unit == "month" else None, may_wrap=True)


def _weeks(column: Column, years: Floats, weeks: Floats, reading: Reading, context: str) -> Times:
    own, around = header_key(column.name), header_key(context)
    cdc = _OF_THE_CDC.search(own) or (_OF_THE_CDC.search(around) and "iso" not in own)
    starts, numbering, reason = numbered_weeks(
        years, weeks, column.rows, reading.weeks, "mmwr" if cdc else "iso"
    )
    note = f"The weeks are read as {NUMBERINGS[numbering]}, {reason}."
    return Times(column, starts, True, "week", numbering, note)


def _calendar_days(column: Column, years: Floats, months: Floats, days: Floats | None) -> Floats:
    count = 12 * (years - 1970) + months - 1
    start, end = (
        (np.nan_to_num(count) + k).astype(int).astype("datetime64[M]").astype("datetime64[s]")
        for k in (0, 1)
    )
    values = start.astype(float) + 0 * count + (0 if days is None else DAY * (days - 1))
    wrong = (months < 1) | (months > 12) | (years < 1) | (values >= end.astype(float))
    for row in column.rows[wrong | (values < start.astype(float))][:1]:
        raise InputError(f"row {row}: the calendar has no such month or day. Correct it.")
    return np.asarray(values)


def _from_numbers(table: Table, column: Column, values: Floats) -> Times:
    name, unit = column.name, unit_of(column.name)
    low, high = np.nanmin(values), np.nanmax(values)
    says_date = header_key(name) in DATE_NAMES
    if (says_date or re.search("dat(e|um)", header_key(name))) and 10_000 < low <= high < 80_000:
        return Times(column, _EXCEL_EPOCH + np.round(values * DAY), True)
    day_and_month = (re.fullmatch(r"[0-3]\d\.(0[1-9]|1[0-2])\.?", str(c)) for c in column.filled())
    if says_date and (high >= 80_000 or all(day_and_month)):
        raise InputError(
            f"row {column.rows[0]}: {shorten(column.cell(0))} is no whole date. {_ONE_COLUMN}"
        )
    for longer in ("month", "year") if (np.diff(values) < 0).any() and unit else ():
        place = companion(table, longer, name)
        if place is not None and len(table.column(place).distinct) > 1:
            raise InputError(f"{name} starts again with each {longer}. {_ONE_COLUMN}")
    return Times(column, values, False, None if unit == "day" else unit, may_wrap=True)


def _begin_their_weeks(table: Table, times: Times) -> bool:
    """Whether the header says that the dates begin weeks, or a column of week numbers shows it."""
    if opens_weeks(times.column.name):
        return True
    if names_weeks(times.column.name):  # no numbering ends a week on a Monday
        known = times.values[np.isfinite(times.values)]
        if (start_of_week(known, "iso") == known).all():
            return True
    place = companion(table, "week", times.column.name)
    if place is None:
        return False
    rows = np.unique(times.values, return_index=True)[1][:_CELLS_SAMPLED]
    rows = rows[np.isfinite(times.values[rows])]
    starts = times.values[rows]
    if (np.diff(starts) % WEEK).any():
        return False
    cells = map(table.column(place).cell, rows)
    labels = (str((year_and_week(cell, True) or (0, cell))[1]) for cell in cells)
    weeks = np.array(
        [float(label) if re.fullmatch(r"[0-9]{1,2}", label) else 0 for label in labels]
    )
    middles = (starts + 3 * DAY).astype(np.int64).astype("datetime64[s]")
    years = middles.astype("datetime64[Y]").astype(float) + 1970
    return any((week_starts(years, weeks, one) == starts).all() for one in NUMBERINGS)


def require_plausible_order(times: Times) -> None:
    """Refuse rows whose order betrays a year that has ended unsaid, or a mistyped date."""
    column, t = times.column, times.values / (DAY if times.dated else 1)
    steps = np.diff(t)
    if len(t) < 3 or (steps >= 0).all() or (steps <= 0).all():
        return
    if times.may_wrap and (steps < 0).sum() == 1 and t[0] - t[-1] > 3 * steps.max():
        place = int(steps.argmin()) + 1
        raise InputError(
            f"row {column.rows[place]}: {column.name} leaps back to {column.cell(place)}, as at a "
            f"new month or year. Sort the rows if it is right. {_ONE_COLUMN}"
        )
    gaps = np.diff(np.unique(t))
    for end, gap in ((int(t.argmin()), gaps[0]), (int(t.argmax()), gaps[-1])):
        if times.dated and gap > max(300, 20 * np.median(gaps)):
            raise InputError(
                f"row {column.rows[end]}: {column.cell(end)} is {gap:.0f} days from any other "
                "date. Correct it, leave it out with since or until, or sort the rows if it is "
                "right."
            )


def span_of(option: str, times: Times, reading: Reading) -> tuple[float, float]:
    """The first and the last instant of what `since`, `until` or `origin` names."""
    value = getattr(reading, option)
    if not times.dated:
        if option == "origin":
            name = times.column.name
            raise InputError(f"origin is for dates, and {name} holds numbers. Use t_start.")
        plain = isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d*)?", value)
        number = finite(
            float(value) if plain else value, f"Beside times that are numbers, {option}"
        )
        return number, number
    own = Reading(dayfirst=reading.dayfirst, weeks=times.numbering or reading.weeks)
    # Beside weeks that are spelled 2020-09, that is no September.
    spelled = times.column.filled()[0]
    bare = times.period == "week" and year_and_week(spelled, True) and not year_and_week(spelled)
    cell = value if isinstance(value, date) else str(value)
    column = column_of("week" if bare else option, [cell], [0])
    try:
        if column.blank.all():
            raise InputError
        named = labelled_times(column, own, "")
    except InputError:
        raise InputError(
            f"{option} must be a date such as 2020-03-04, not {shorten(value)}."
        ) from None
    start = float(named.values[0])
    if named.period == "month":
        following = np.datetime64(int(start), "s").astype("datetime64[M]") + 1
        return start, float(following.astype("datetime64[s]").astype(float)) - 1
    return start, start if start % DAY else start + (WEEK if named.period else DAY) - 1
