"""Weeks by their numbers. ISO's begin on a Monday, and the CDC's (MMWR) on a Sunday."""

from __future__ import annotations

import re

import numpy as np

from fracframe.data.dates import DAY
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, Indices

WEEK = 7 * DAY
NUMBERINGS = {"iso": "ISO weeks, from Monday", "mmwr": "MMWR weeks, from Sunday"}
_FIRST_WEEKDAY = {"iso": 4 * DAY, "mmwr": 3 * DAY}  # the first such day after the epoch
_YEAR, _WORD = r"(?P<year>(?:18|19|20)\d\d)", r"(?:[ek]?w|wk|week|se?)[ .-]?"
_WORDED = (rf"{_YEAR}[-/_ ,]*{_WORD}(?P<week>\d\d?)", rf"{_WORD}(?P<week>\d\d?)[-/_ ,]+{_YEAR}")
_BARE = (
    rf"{_YEAR}(?P<week>\d\d)(?:\.0)?",
    rf"{_YEAR}[-/_ ](?P<week>\d\d?)",
    rf"(?P<week>\d\d?)[-/_ ]{_YEAR}",
)


def year_and_week(cell: object, bare: bool = False) -> tuple[int, int] | None:
    """Of a label such as 2020-W09; if `bare`, also of one such as 2020-09 or 202009."""
    for pattern in _WORDED + _BARE * bare:
        if found := re.fullmatch(pattern, str(cell), re.IGNORECASE | re.ASCII):
            return int(found["year"]), int(found["week"])
    return None


def start_of_week(moments: Floats, numbering: str) -> Floats:
    return moments - (moments - _FIRST_WEEKDAY[numbering]) % WEEK


def week_starts(years: Floats, weeks: Floats, numbering: str) -> Floats:
    """NaN for a week that its year does not have. Under both, week 1 holds 4 January."""

    def first_week(year: Floats) -> Floats:
        new_year = (np.nan_to_num(year) - 1970).astype(int).astype("datetime64[Y]")
        return start_of_week(new_year.astype("datetime64[s]").astype(float) + 3 * DAY, numbering)

    starts = first_week(years) + WEEK * (weeks - 1)
    return np.where((weeks >= 1) & (starts < first_week(years + 1)), starts, np.nan)


def numbered_weeks(
    years: Floats, weeks: Floats, rows: Indices, given: str | None, likelier: str
) -> tuple[Floats, str, str]:
    """The start of each week; the numbering under which they follow on best; and why that one."""
    named = np.isfinite(years + weeks)
    tried = [given] if given else sorted(NUMBERINGS, key=lambda name: name != likelier)
    starts = {name: week_starts(years, weeks, name) for name in tried}
    lacking = {name: named & np.isnan(found) for name, found in starts.items()}
    gaps = {
        name: np.count_nonzero(np.diff(np.unique(found[named])) > WEEK)
        for name, found in starts.items()
        if not lacking[name].any()
    }
    if not gaps:
        name = min(tried, key=lambda name: lacking[name].sum())
        index = lacking[name].argmax()
        raise InputError(
            f"row {rows[index]}: {years[index]:.0f} has no week {weeks[index]:.0f} in "
            f"{NUMBERINGS[name]}. Correct it{', or change weeks (--weeks)' if given else ''}."
        )
    best = min(gaps, key=lambda name: gaps[name])
    if given:
        return starts[best], best, "as asked"
    if list(gaps.values()).count(gaps[best]) == 1:
        return starts[best], best, "since they follow on best so"
    return starts[best], best, "though the other numbering fits too: see weeks (--weeks)"
