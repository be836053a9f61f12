"""Days, weeks and months: where they begin and end, and sums over them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fracframe.data.cells import Mask
from fracframe.data.dates import DAY
from fracframe.data.weeks import WEEK, start_of_week
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, Indices

_MOST_PERIODS = 1_000_000
_WEEKS_TO_TELL = 3  # that a weekday never has a report


class Series(NamedTuple):
    """Values by row, with NaN for gaps.

    A count covers the time from `opens` to `closes`. A total or a level stands at `closes`.
    """

    values: Floats
    opens: Floats
    closes: Floats


def months_later(moments: Floats, count: int | Indices) -> Floats:
    """The first day of the month that is `count` after each moment's."""
    months = moments.astype(np.int64).astype("datetime64[s]").astype("datetime64[M]")
    return np.asarray((months + count).astype("datetime64[s]").astype(float))


def period_starts(moments: Floats, period: str | None, numbering: str | None) -> Floats:
    """With no period, the times are numbers, and a whole number begins a period."""
    if period == "month":
        return months_later(moments, 0)
    if period == "week":
        return start_of_week(moments, numbering or "iso")
    return moments - moments % (DAY if period else 1)


def period_ends(starts: Floats, period: str) -> Floats:
    if period == "month":
        return months_later(starts, 1)
    return starts + (WEEK if period == "week" else DAY)


def starts_between(first: float, last: float, period: str | None) -> Floats:
    """Of the periods from the one that begins at `first` to the one that holds `last`."""
    length = {None: 1, "day": DAY, "week": WEEK, "month": 28 * DAY}[period]
    if (last - first) / length > _MOST_PERIODS:
        raise InputError(
            f"the rows span more than {_MOST_PERIODS:,} periods. Give since and until."
        )
    steps = np.arange(int((last - first) // length) + 1)
    starts = months_later(np.array(first), steps) if period == "month" else first + length * steps
    return np.asarray(starts[starts <= last])


def silent_weekdays(days: Floats, values: Floats) -> Mask:
    """The rows of daily counts that fall on a day of the week that never has a report."""
    weekdays, reported = (days % 7).astype(int), np.nan_to_num(values) != 0
    rows, reports = np.bincount(weekdays, minlength=7), np.bincount(weekdays, reported, 7)
    silent = (rows >= _WEEKS_TO_TELL) & (reports == 0)
    # Where cases are rare, a weekday may have none by chance.
    if reports[~silent].sum() < max(0.6 * rows[~silent].sum(), 1):
        silent[:] = False
    return np.asarray(silent[weekdays])


def summed(series: Series, groups: Indices, silent: Mask, ends: Floats) -> Series:
    """By group. A sum closes with its last report, and the next covers the time since."""
    known = np.isfinite(series.values)
    sums = np.bincount(groups, np.nan_to_num(series.values))
    closes = np.full(len(sums), -np.inf)
    np.maximum.at(closes, groups[known & ~silent], series.closes[known & ~silent])
    blank = np.bincount(groups, known) == 0
    closes = np.where(np.isinf(closes), ends, closes)
    return Series(np.where(blank, np.nan, sums), np.append(series.opens[0], closes[:-1]), closes)


def last_of_each(series: Series, groups: Indices, ends: Floats) -> Series:
    """By group, for a running total or a level, which no sum suits."""
    known = np.flatnonzero(np.isfinite(series.values))
    last = np.full(len(ends), -1)
    np.maximum.at(last, groups[known], known)
    closes = np.where(last < 0, ends, series.closes[last])
    values = np.where(last < 0, np.nan, series.values[last])
    return Series(values, np.append(series.opens[0], closes[:-1]), closes)
