"""Series from a table with a row for each date, a column for each date, or a row for each case."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fracframe.data.cells import Column, Mask, column_of, header_key, tidy
from fracframe.data.dates import DAY, moment_of
from fracframe.data.headers import dated_places, located, undecorated
from fracframe.data.numerals import column_numbers, is_number, is_withheld
from fracframe.data.periods import period_starts, starts_between
from fracframe.data.reading import Reading
from fracframe.data.sheets import Sheet
from fracframe.data.tables import (
    Table,
    matching,
    picked,
    require_alignment,
    telling_apart,
    without_footer,
)
from fracframe.data.time_columns import companion, is_time, time_column, unit_of, words_of
from fracframe.data.times import Times, labelled_times, require_plausible_order, span_of, times_of
from fracframe.support.errors import InputError, listing, shorten, unknown
from fracframe.support.validation import Floats, Indices

_OF_A_CASE = {"id", "no", "nr", "number", "age", "zip", "lat", "long", "latitude", "longitude"}
_LONGEST_LABEL = 100
_MOST_ROWS_SHOWN = 300  # of a wide table, when none is named
_COUNT_ROWS = 'If each row is one case, count them by date with repeats="count" (--repeats count).'
_SUM_ROWS = 'add them up with repeats="sum" (--repeats sum)'
FROM_INDEX = (
    "The times are taken from the unnamed index. If a sort and a filter left those labels, they "
    'are no times: keep the column of times. If they are times, say so with time="index".'
)


class RepeatedTimesError(InputError):
    """`where` would pick the first of the series that the rows seem to hold."""

    def __init__(self, message: str, where: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.where = where or {}


class Records(NamedTuple):
    """Series at distinct, increasing times. `times` says what kind of times they are."""

    times: Times
    moments: Floats
    series: dict[str, Floats]
    rows: Indices
    notes: list[str]
    warnings: list[str]


def records_of(sheets: Iterable[Sheet], names: Sequence[str], reading: Reading) -> Records:
    """With no names, all the series that there are."""
    table, wide = located(sheets, names, reading)
    if not len(table.indices):
        raise InputError("there are no rows below the header.")
    if wide:
        return _from_wide(table, names, reading)
    missing = [name for name in names if not table.has(name)]
    if reading.repeats == "count":
        return _counted(table, names or ["count"], reading)
    if missing or not names:
        dates = _dates_that_repeat(table)
        listed = dates and all(words_of(n) & _OF_A_CASE for n in _numeric_columns(table, dates))
        if listed and (not names or (reading.every and len(names) == 1)):
            return _counted(table, names or ["count"], reading)
        if missing:
            hint = " If those letters look wrong, give encoding." * (
                not "".join(table.header).isascii()
            )
            raise InputError(
                unknown("column", missing[0], filter(None, table.header))
                + hint
                + f" {_COUNT_ROWS}" * bool(dates)
            )
    return _from_long(table, names, reading)


def _dates_that_repeat(table: Table) -> list[int]:
    top = table.taken(slice(2000))
    dated = [p for p in range(len(table.header)) if any(map(is_time, top.first_cells(p)))]
    return [place for place in dated if len(top.column(place).distinct) < len(top.indices)]


def _numeric_columns(table: Table, ignored: Sequence[int]) -> list[str]:
    top, names = table.taken(slice(2000)), []
    for place, name in enumerate(table.header):
        cells = [cell for cell in top.column(place).filled() if not is_withheld(cell)]
        numeric = sum(map(is_number, cells)) > len(cells) / 2
        if numeric and name and name != table.sheet.labels and place not in ignored:
            names.append(name)
    return names


def _in_window(times: Times, reading: Reading) -> Mask:
    since = -np.inf if reading.since is None else span_of("since", times, reading)[0]
    until = np.inf if reading.until is None else span_of("until", times, reading)[1]
    inside = (times.values >= since) & (times.values <= until)
    if not inside.any():
        ends = (np.nanmin(times.values), np.nanmax(times.values))
        first, last = (f"{moment_of(end):%Y-%m-%d}" if times.dated else f"{end:g}" for end in ends)
        raise InputError(
            f"no row lies between since and until. The rows run from {first} to {last}."
        )
    return inside


def _without_hours(times: Times) -> Times:
    """The hour of daily reports means nothing."""
    if not times.dated or not (times.values % DAY).any():
        return times
    days = times.values - times.values % DAY
    daily = _count_distinct(days) > 0.6 * _count_distinct(times.values)
    return times._replace(values=days) if daily else times


def _count_distinct(values: Floats) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(values))))


def _from_long(table: Table, names: Sequence[str], reading: Reading) -> Records:
    used = places = [table.place(name) for name in names]
    try:
        time = table.place(reading.time) if reading.time else time_column(table, places)
    except InputError as error:
        by_index = ' If the index has them, give time="index".' * bool(table.sheet.labels)
        if len(places) < sum(name not in ("", table.sheet.labels) for name in table.header):
            raise InputError(f"{error}{by_index}") from None
        raise InputError(
            f"there is no column of dates or times beside the values. Add one.{by_index}"
        ) from error
    if not names:
        parts = [companion(table, unit, table.header[time]) for unit in ("year", "month", "day")]
        picking = [table.place(str(name)) for name in reading.where]
        names = _numeric_columns(table, [time, *picking, *(p for p in parts if p is not None)])
        if not names:
            raise InputError(f"no column holds numbers. {_COUNT_ROWS}")
        places = [table.place(name) for name in names]
    table = without_footer(table, time, places)
    require_alignment(table, max([time, *places]))
    times, chosen = times_of(table, time, reading), picked(table, reading.where)
    for row in table.rows[chosen & np.isnan(times.values)][:1]:
        raise InputError(f"row {row} has no {table.header[time] or 'time'}. Give one.")
    chosen[np.flatnonzero(chosen)] = _in_window(times.taken(chosen), reading)
    table, times = table.taken(chosen), _without_hours(times.taken(chosen))
    moments, first, groups = np.unique(times.values, return_index=True, return_inverse=True)
    repeated = len(moments) < len(groups)
    if repeated and reading.repeats != "sum":
        raise _about_repeats(table, times, groups, [time, *used])
    require_plausible_order(times)
    series = {n: table.numbers(p, reading.decimal) for n, p in zip(names, places, strict=True)}
    notes = [f"The times are in {times.column.name or 'the first column'}."]
    if time and not reading.time and table.header[time] == table.sheet.labels != "":
        notes = [FROM_INDEX]
    if not repeated:
        series = {name: values[first] for name, values in series.items()}
        return Records(times, moments, series, table.rows[first], notes, [])
    warnings = []
    for name, values in series.items():
        series[name], warning = _added(name, values, groups)
        warnings += warning
    if len(sizes := np.unique(np.bincount(groups))) > 1 and reading.totals:
        warnings.append(
            f"Some dates have {sizes[0]} rows and some {sizes[-1]}, so their totals add up "
            "different things."
        )
    notes.append(f"{len(groups):,} rows are added up by date.")
    return Records(times, moments, series, table.rows[first], notes, warnings)


def _added(name: str, values: Floats, groups: Indices) -> tuple[Floats, list[str]]:
    """The sum of each group; and a warning if some lack a part."""
    known, size = np.bincount(groups, np.isfinite(values)), np.bincount(groups)
    sums = np.where(known > 0, np.bincount(groups, np.nan_to_num(values)), np.nan)
    short = np.count_nonzero((known > 0) & (known < size))
    return sums, [f"{short:,} sums of {name} lack a blank row's part, so may be low."] * bool(short)


def _how_to_pick(columns: Sequence[Column], index: int) -> str:
    where = {column.name: str(column.cell(index))[:_LONGEST_LABEL] for column in columns}
    flags = " ".join(f"--where {shlex.quote(f'{name}={value}')}" for name, value in where.items())
    kinds = "; ".join(
        f"{one.name} ({', '.join(shorten(str(c), 30) for c in one.distinct[:4])}"
        f"{', ...' * (len(one.distinct) > 4)})"
        for one in columns
    )
    return f"The rows are told apart by {kinds}. Pick some, as with where={where} ({flags})"


def _about_repeats(
    table: Table, times: Times, groups: Indices, used: Sequence[int]
) -> RepeatedTimesError:
    one, two = np.flatnonzero(groups == np.argmax(np.bincount(groups) > 1))[:2]
    time = f"{moment_of(times.values[two]):%Y-%m-%d}" if times.dated else times.column.cell(two)
    message = f"rows {table.rows[one]} and {table.rows[two]} repeat the date or time {time}."
    if unit_of(times.column.name) and not times.dated:
        message += " If it starts again each year, add a column of years."
    labels = [p for p, name in enumerate(table.header) if name == table.sheet.labels]
    if columns := telling_apart(table, groups, [*used, *labels]):
        message += f" {_how_to_pick(columns[:4], one)}, or {_SUM_ROWS}."
    else:
        message += f" Keep one row for each, or {_SUM_ROWS}."
    of_cases = any(words_of(table.header[place]) & _OF_A_CASE for place in used)
    where = {column.name: str(column.cell(one)) for column in columns}
    return RepeatedTimesError(message + f" {_COUNT_ROWS}" * of_cases, where)


def _counted(table: Table, names: Sequence[str], reading: Reading) -> Records:
    """A name that is a column counts the rows that have it filled in; any other, all rows."""
    own = [table.place(name) for name in names if table.has(name)]
    dated = [place for place in own if any(map(is_time, table.first_cells(place)))]
    if reading.time:
        time = table.place(reading.time)
    elif len(dated) > 1:
        raise InputError("rows are counted by one column of dates. Read them one at a time.")
    else:
        time = dated[0] if dated else time_column(table, own)
    table = without_footer(table, time, [])
    require_alignment(table, time)
    times, chosen = times_of(table, time, reading), picked(table, reading.where)
    undated = np.count_nonzero(chosen & np.isnan(times.values))
    if undated == chosen.sum():
        raise InputError(f"none of these rows has a {table.header[time]}.")
    last = times.values[_in_window(times, reading)].max()  # the list covers the time up to there
    chosen[np.flatnonzero(chosen)] = _in_window(times.taken(chosen), reading)
    table, times = table.taken(chosen), times.taken(chosen)
    require_plausible_order(times)
    period = (times.period or "day") if times.dated else None
    values = times.values if times.period else period_starts(times.values, period, None)
    first = period_starts(values.min(keepdims=True), reading.every or period, reading.weeks)[0]
    moments = starts_between(values.min() if times.period else first, last, period)
    groups, series = moments.searchsorted(values, "right") - 1, {}
    for name in names:
        column = table.column(table.place(name) if table.has(name) else time)
        series[name] = np.bincount(groups, ~column.blank[column.codes], len(moments)).astype(float)
    rows = np.zeros(len(moments), dtype=np.intp)
    rows[groups] = table.rows
    notes = [f"{len(groups):,} rows are counted by {table.header[time]}."]
    warnings = [f"{undated:,} rows have no {table.header[time]}, and are not counted."]
    return Records(times, moments, series, rows, notes, warnings * bool(undated))


def _from_wide(table: Table, names: Sequence[str], reading: Reading) -> Records:
    cells = table.sheet.head[table.header_index]
    places = np.array(dated_places(cells, reading.date_format))
    labels = [p for p in range(len(cells)) if p not in places]
    labels = [p for p in labels if table.header[p] != table.sheet.labels or p == 0]
    number = int(table.grid.numbers[table.header_index])
    header = column_of("", [undecorated(cells[p]) for p in places], [number] * len(places))
    times = labelled_times(header, reading, "")
    inside = _in_window(times, reading)
    times, places = _without_hours(times.taken(inside)), places[inside]
    moments, order = np.unique(times.values, return_index=True)
    if len(moments) < len(places):
        twice = np.setdiff1d(np.arange(len(places)), order)[0]
        raise InputError(f"two columns have the date {times.column.cell(twice)}. Keep one.")
    require_plausible_order(times)
    table = table.taken(picked(table, reading.where))
    series, warnings, rows = {}, [], list[int]()
    if not names and reading.repeats != "sum" and len(table.indices) > _MOST_ROWS_SHOWN:
        warnings.append(
            f"Only the first {_MOST_ROWS_SHOWN} of {len(table.indices):,} series are read. Name "
            "others by their labels."
        )
        table = table.taken(slice(_MOST_ROWS_SHOWN))
    for name, own in _labelled_rows(table, labels, names, reading).items():
        require_alignment(own, 0)
        lines = [own.row(index) for index in range(len(own.indices))]
        found = [line[place] for line in lines for place in places[order].tolist()]
        column = column_of(name, found, own.rows.repeat(len(order)))
        values = column_numbers(column, table.notation(reading.decimal))
        series[name], warning = _added(name, values, np.tile(np.arange(len(order)), len(lines)))
        warnings += warning
        rows += own.rows.tolist()
    notes = [f"The dates are the headers, and the values in row {listing(map(str, rows))}."]
    return Records(times, moments, series, np.zeros(len(order), np.intp), notes, warnings)


def _labelled_rows(
    table: Table, labels: Sequence[int], names: Sequence[str], reading: Reading
) -> dict[str, Table]:
    """The rows that each name labels. A lone name may also be given to the rows of `where`."""
    columns = [table.column(place) for place in labels]
    worded = [one for one in columns if not all(map(is_number, one.filled()))] or columns
    if not names and reading.repeats != "sum":
        parts = ([tidy(one.cell(i)) for one in worded] for i in range(len(table.indices)))
        titles = [", ".join(str(part) for part in own if part) or "values" for own in parts]
        filled = [any(map(is_number, table.row(i))) for i in range(len(titles))]
        return {name: table.taken(slice(i, i + 1)) for i, name in enumerate(titles) if filled[i]}
    found = {}
    for name in names or ["sum"]:
        masks = [
            mask for one in columns if (mask := matching(one, name)).any() and header_key(name)
        ]
        chosen = np.any(masks, axis=0) if masks else np.ones(len(table.indices), dtype=bool)
        if not masks and names and (len(names) > 1 or not (reading.where or len(chosen) == 1)):
            known = dict.fromkeys(str(cell) for one in worded[::-1] for cell in one.filled())
            raise InputError(
                "the headers are dates, so a series is named by a row's label, or picked with "
                "where (--where). " + unknown("label", name, known)
            )
        found[name] = own = table.taken(chosen)
        alike = all(np.array_equal(mask, chosen) for mask in masks)
        if len(own.indices) > 1 and not (reading.repeats == "sum" and alike):
            others = [place for place in range(len(table.header)) if place not in labels]
            apart = telling_apart(own, np.zeros(len(own.indices), np.intp), others)
            remedy = _how_to_pick(apart, 0) if apart else "Keep one"
            raise InputError(
                f"{name} has rows {listing(map(str, own.rows))}. {remedy}"
                + (f", or {_SUM_ROWS}." if alike else ".")
            )
    return found
