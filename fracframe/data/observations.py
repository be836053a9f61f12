"""Case data as people have it, read right or refused with the reason."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fracframe.data.cells import Mask, header_key
from fracframe.data.dates import DAY, moment_of, seconds_of
from fracframe.data.layouts import Records, records_of
from fracframe.data.periods import (
    Series,
    last_of_each,
    months_later,
    period_ends,
    period_starts,
    silent_weekdays,
    summed,
)
from fracframe.data.reading import Reading
from fracframe.data.revisions import looks_like_totals, revised, taken_back
from fracframe.data.sheets import Source, naming, sheets_of
from fracframe.data.times import first_days_of_months, span_of
from fracframe.support.errors import InputError, listing, unknown, warn
from fracframe.support.validation import Floats, Indices

if TYPE_CHECKING:
    import pandas as pd

_LONGEST = {"day": 1, "week": 7, "month": 31}  # in days


@dataclass(frozen=True)
class Observations:
    """Series in the order of time. Times from dates are in days since `origin`.

    With a `period`, each row counts the week or month that begins at its t, and `lag` is how much
    earlier the reports in it do. Times that are numbers have the `unit` that their header names.
    """

    t: Floats
    series: dict[str, Series]
    rows: Indices  # 0 where no one row of the source holds the values
    origin: datetime | None
    period: str | None = None
    lag: float = 0.0
    unit: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def taken(self, chosen: Mask | slice) -> Observations:
        series = {k: Series(*(part[chosen] for part in one)) for k, one in self.series.items()}
        return replace(self, t=self.t[chosen], series=series, rows=self.rows[chosen])

    def places(self, chosen: Mask) -> str:
        """Rows for a message: "in row 4, 7", or by their dates if they are none of the source's."""
        if self.rows[chosen].all():
            return "in row " + listing(map(str, self.rows[chosen]))
        if self.origin is None:
            return "at t = " + listing(f"{t:g}" for t in self.t[chosen])
        return "on " + listing(f"{moment_of(m):%Y-%m-%d}" for m in self.moments(self.t[chosen]))

    def moments(self, t: Floats) -> Floats:
        assert self.origin is not None
        return seconds_of(self.origin) + np.round(t * DAY)

    def dates(self, t: Floats) -> NDArray[np.datetime64]:
        return self.moments(t).astype(np.int64).astype("datetime64[s]")

    @property
    def spacing(self) -> float:
        """The usual time from one row to the next."""
        if self.period == "week":
            return 7.0
        return float(np.median(np.diff(self.t))) if len(self.t) > 1 else 1.0

    def following(self, count: int, level: bool = False) -> tuple[Floats, Floats, Floats]:
        """The t of the rows that would come next, and the times that each opens and closes at."""
        steps = np.arange(count + 2)
        t = self.t[-1] + self.spacing * steps
        if self.origin is not None and (self.period == "month" or self.spacing >= 28):
            for shift in (0, DAY):  # the first days of months, or the last
                if first_days_of_months(moments := self.moments(self.t) + shift):
                    stride = 1 if self.period else round(self.spacing / 30.4)
                    t = (
                        self.t[-1]
                        + (months_later(moments[-1:], stride * steps) - moments[-1]) / DAY
                    )
        if self.period and (self.lag or not level):
            return t[1:-1], t[1:-1] - self.lag, t[2:] - self.lag
        return t[1:-1], t[:-2], t[1:-1]


def read_data(source: Source, columns: Sequence[str] | str, **options: object) -> pd.DataFrame:
    """Read the named columns of a table, as `fit` reads them.

    Args:
        source: A DataFrame, a mapping of columns, or the path of a CSV, TSV or Excel file.
        columns: The names of the series to read.
        **options: What the table leaves open, and which part of it is wanted.

            - `time`: the column of the times.
            - `where`: the rows to pick, as in `{"state": "Utah"}`.
            - `since`, `until`: the first and the last date, week, month or time to keep.
            - `every`: "day", "week" or "month", to sum by.
            - `weeks`: "iso", from Monday, or "mmwr", from Sunday.
            - `repeats`: "sum" or "count", for a date that has several rows.
            - `totals`: the columns that are running totals, and are never summed.
            - `revisions`: "gap" or "spread", for a count that is negative or a total that falls.
            - `origin`: the date at which t is 0.
            - `dayfirst`, `date_format`: how to read dates that are ambiguous.
            - `decimal`: "." or ",".
            - `sheet`: the sheet of a workbook.
            - `encoding`: that of a file which is neither UTF-8 nor UTF-16.

    Returns:
        A frame whose index is t. Its `attrs` have the `origin`, and `notes` on what was assumed.
    """
    import pandas as pd

    names = [columns] if isinstance(columns, str) else list(columns)
    if not names:
        raise InputError("Name a column to read.")
    found = observations(source, names, Reading.of(options))
    for message in found.warnings:
        warn(message)
    values = {name: one.values for name, one in found.series.items()}
    frame = pd.DataFrame(values, pd.Index(found.t, name="t"))
    frame.attrs = {"origin": found.origin, "notes": found.notes + found.warnings}
    return frame


def observations(
    source: Source,
    names: Sequence[str],
    reading: Reading,
    levels: Collection[str] = (),
    start: float = -np.inf,
) -> Observations:
    """With no names, every series.

    `levels` are neither counts nor totals, and are never summed. Sums leave out what was counted
    by the time `start`.
    """
    with naming(source):
        records = records_of(sheets_of(source, reading.sheet, reading.encoding), names, reading)
        keys = {header_key(name): name for name in records.series}
        for name in reading.totals or ():
            if header_key(name) not in keys:
                raise InputError("in totals: " + unknown("column", name, records.series))
        totals = {keys[header_key(name)] for name in reading.totals or ()}
        found = _timed(records, reading, levels)
        if reading.every and reading.every != found.period:
            found = _regrouped(found, reading, totals, levels, start)
        if reading.revisions:
            found = _revised(found, reading.revisions, None if reading.totals is None else totals)
    return found


def _timed(records: Records, reading: Reading, levels: Collection[str]) -> Observations:
    times, moments = records.times, records.moments
    start = span_of("origin", times, reading)[0] if reading.origin is not None else moments[0]
    if times.dated and not (moments % DAY).any():
        start -= start % DAY
    t = (moments - start) / DAY if times.dated else moments
    opens, closes = np.append(2 * t[0] - t[1] if len(t) > 1 else t[0] - 1, t[:-1]), t
    if times.dated and times.period:
        opens, closes = t, (period_ends(moments, times.period) - start) / DAY
    elif times.period and (t == np.rint(t)).all() and 1 in np.diff(t):
        opens = t - 1  # week 5 is one week, whether or not week 4 has a row
    return Observations(
        t,
        {k: Series(v, opens, t if k in levels else closes) for k, v in records.series.items()},
        records.rows,
        moment_of(start) if times.dated else None,
        period=times.period if times.dated else None,
        unit=None if times.dated else times.period,
        notes=tuple(filter(None, [*records.notes, times.note])),
        warnings=tuple(records.warnings),
    )


def _regrouped(
    found: Observations,
    reading: Reading,
    totals: Collection[str],
    levels: Collection[str],
    start: float,
) -> Observations:
    """A row for each whole day, week or month."""
    every, t, spacing = str(reading.every), found.t, found.spacing
    if found.unit == every:
        return found
    if found.period or found.unit or spacing > _LONGEST[every]:
        own = found.period or found.unit
        apart = f"{own}s" if own else f"{spacing:g} days apart"
        raise InputError(f"its rows are {apart}, which do not add up to {every}s. Leave out every.")
    if found.origin is not None:
        moments = period_starts(found.moments(t), every, reading.weeks)
        zero = seconds_of(found.origin)
        starts, ends = (moments - zero) / DAY, (period_ends(moments, every) - zero) / DAY
    elif every == "month":
        raise InputError("months need dates, and its times are numbers. Leave out every.")
    else:
        starts = t - (t - t[0]) % _LONGEST[every]
        ends = starts + _LONGEST[every]
    starts, first, groups = np.unique(starts, return_index=True, return_inverse=True)
    if every == "day" and len(starts) == len(t):
        return found
    ends, lag = ends[first], min(spacing, 1.0)
    whole = np.ones(len(starts), dtype=bool)
    whole[0] &= t[0] - spacing < starts[0] - 1e-9
    whole[-1] &= t[-1] + spacing >= ends[-1] - 1e-9
    if not whole.any():
        raise InputError(f"its rows cover no whole {every}. Leave out every.")
    series, notes, warnings = {}, [f"Each row is one {every}."], list[str]()
    for name, one in found.series.items():
        if name in totals or name in levels:
            # A total that is only renewed on some weekdays is stale on the others.
            rises = np.diff(one.values, prepend=np.nan)
            stale = silent_weekdays(t, rises) & (rises == 0) & (spacing == 1) & (name in totals)
            fresh = one._replace(values=np.where(stale, np.nan, one.values))
            series[name] = last_of_each(fresh, groups, ends - lag)
            notes.append(f"{name} is the last value of each {every}.")
            continue
        silent = silent_weekdays(t, one.values) & (spacing == 1)
        later = one._replace(values=np.where(one.closes <= start, 0, one.values))
        series[name] = summed(later, groups, silent, ends - lag)
        usual = np.floor((ends - starts) / spacing + 1e-9)
        if spacing == 1:  # a weekday that never has a row or a report is not missed
            usual = np.floor(usual * len(np.unique(t[~silent] % 7)) / 7 - (every == "month"))
        counted = np.bincount(groups, np.isfinite(one.values) & ~silent)
        short = whole & (counted > 0) & (counted < usual)
        warnings += _about_sums(name, every, one.values, int(short.sum()))
    if not whole.all():
        cut = np.array(["first", "last"])[~whole[[0, -1]]]
        notes += [f"The {end} {every} is not whole, and is left out." for end in cut]
    return replace(
        found,
        t=starts,
        series=series,
        rows=np.zeros(len(starts), np.intp),
        period=every,
        lag=lag,
        notes=(*found.notes, *notes),
        warnings=(*found.warnings, *warnings),
    ).taken(whole)


def _about_sums(name: str, every: str, values: Floats, short: int) -> Iterator[str]:
    if looks_like_totals(values):
        yield (
            f"{name} keeps rising, as a running total does, and sums of totals mean nothing. If it "
            f"is one, name it in totals (--totals), or in a fit observe it as cumulative(...)."
        )
    elif short:
        yield (
            f"In {short:,} {every}{'s' * (short > 1)}, {name} lacks some values. The sum is of the "
            "others, and is too low unless later reports made up for them."
        )


def _revised(found: Observations, how: str, totals: Collection[str] | None) -> Observations:
    """Unless the `totals` are named, they are the series that look like them."""
    series, said = dict(found.series), []
    for name, one in found.series.items():
        if totals is None:
            total = looks_like_totals(one.values) and not (one.values < 0).any()
        else:
            total = name in totals
        if not (falls := taken_back(one.values, total)).any():
            continue
        values = revised(one.values, total, how)
        series[name] = one._replace(values=values)
        changed = np.isfinite(one.values) & (values != one.values)
        done = (
            f"It is now a gap {found.places(changed)}."
            if how == "gap"
            else f"That is taken from the earlier ones in proportion: {changed.sum():,} change."
        )
        fault = "falls" if total else "is negative"
        said.append(f"{name} {fault} {found.places(falls)}, as a revision makes it. {done}")
    return replace(found, series=series, warnings=(*found.warnings, *said))
