"""A column of dates in any of the usual spellings. One spelling must fit all of them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache

import numpy as np

from fracframe.data.cells import Column, as_lines
from fracframe.data.spans import Spans
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import Floats, Indices

DAY = 86_400.0  # moments are seconds since the epoch, which floats hold exactly
EPOCH = datetime(1970, 1, 1)

# English, German, French, Italian, Spanish and Portuguese, by their first letters.
_MONTHS = (
    "jan gen ene", "feb fev", "mar mrz mae", "apr avr abr", "may mai mag", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|^[a-z]+\.?,? (?=\d+\W+\w+\W+\d+$)")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b")
_NUMERIC_DAY = re.compile(r"(\d+)[-./](\d+)[-./](\d+)", re.ASCII)
_BEFORE_A_CLOCK = "Tt ,"
_ORDERS = ("ymd", "dmy", "mdy")
_DAYS_SAMPLED = 200  # to rule out orders before all days are read in each
_ISO_LINES = re.compile(r"\n(?:[1-9]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?\n)++", re.ASCII)
_YEAR_AND_MONTH = re.compile(
    r"(?P<y>\d{4})(?:[-/]|-?m)(?P<m>\d\d)|(?P<n>\d\d?[/-]|[a-z]+\.?[ -])(?P<z>\d{4})"
    r"|(?P<x>\d{4})[ -](?P<l>[a-z]{3,})"
)


def seconds_of(value: date) -> float:
    """The moment on the clock of its own place."""
    clock = value.time() if isinstance(value, datetime) else time()
    moment = datetime.combine(date(value.year, value.month, value.day), clock)
    return float((moment - EPOCH) // timedelta(seconds=1))


def moment_of(seconds: float) -> datetime:
    return EPOCH + timedelta(seconds=seconds)


def looks_like_date(cell: object) -> bool:
    if isinstance(cell, date):
        return True
    day = re.split(rf"[{_BEFORE_A_CLOCK}]\d\d?:\d\d", str(cell)[:100], maxsplit=1)[0]
    return any(_day(day, order) is not None for order in _ORDERS)


def names_month(cell: object) -> bool:
    """Whether a cell is a year and a month, with no day."""
    return bool(_YEAR_AND_MONTH.fullmatch(_folded(str(cell)))) and looks_like_date(cell)


def month_number(cell: object) -> int | None:
    word = _folded(str(cell))
    numbers = (i for i, names in enumerate(_MONTHS, 1) if word.startswith(tuple(names.split())))
    return next(numbers, None)


def column_dates(column: Column, dayfirst: bool | None, date_format: str | None) -> Floats:
    """The moment of each row, and NaN for a blank."""
    cells, moments = column.filled(), np.full(len(column.distinct), np.nan)
    found = None if date_format else _iso_dates(cells)
    if found is None:
        typed = np.zeros(len(cells), dtype=bool)
        if set(map(type, cells)) != {str}:
            typed[:] = [isinstance(cell, date) for cell in cells]
        texts = [cell for cell in cells if not isinstance(cell, date)] if typed.any() else cells
        if texts and typed.any() and not all(re.match(r"\d{4}", str(x)) for x in texts):
            raise InputError(
                f"row {column.row_of(texts[0])}: {texts[0]!r} is text among cells that are dates, "
                "so a spreadsheet may have swapped days and months in the others. Make them all "
                "alike."
            )
        found = np.empty(len(cells))
        if typed.any():
            found[typed] = [seconds_of(cell) for cell in cells if isinstance(cell, date)]
        if texts:
            readings = _readings(list(map(str, texts)), dayfirst, date_format)
            found[~typed] = _only_reading(readings, texts, column.row_of)
    moments[~column.blank] = found
    return moments[column.codes]


def _iso_dates(cells: Sequence[object]) -> Floats | None:
    with suppress(ValueError):
        if _ISO_LINES.fullmatch(as_lines(cells) or ""):
            return np.array(cells, dtype="datetime64[s]").astype(float)
    return None


def _readings(texts: list[str], dayfirst: bool | None, pattern: str | None) -> dict[str, Floats]:
    """The moments under each possible spelling, with NaN where it does not fit."""
    if pattern is not None:
        readings = {pattern: np.array([_by_format(text, pattern) for text in texts])}
        if np.isnan(readings[pattern]).any() and "%y" not in pattern.lower():  # a leap day
            readings["leap"] = np.array([_by_format(f"{x} 2000", f"{pattern} %Y") for x in texts])
        return readings
    barred = {None: "", True: "mdy", False: "dmy"}[dayfirst]
    (days, day_codes), (clocks, clock_codes) = _days_and_clocks(texts)
    sample = days[:: 1 + len(days) // _DAYS_SAMPLED]
    orders = [o for o in _ORDERS if all(_day(day, o, barred) is not None for day in sample)]
    orders = orders or list(_ORDERS)
    starts = np.array([[_day(day, o, barred) for o in orders] for day in days], dtype=float)
    offsets = np.array(list(map(_clock, clocks)), dtype=float)
    return dict(zip(orders, starts[day_codes].T + offsets[clock_codes], strict=True))


def _days_and_clocks(texts: list[str]) -> list[tuple[list[str], Indices]]:
    """The distinct ones of each, which are few, and which each text has."""
    lines = "\n".join(texts).replace("\0", "?") + "\n"
    spans = Spans(lines if lines.count("\n") == len(texts) else "?\n" * len(texts))
    ends, colons = spans.places("\n"), spans.places(":", "\n")
    starts = np.append(0, ends[:-1] + 1)
    colon = colons[colons.searchsorted(starts)]
    hour = colon - 1 - np.isin(spans.codes[(colon - 2).clip(0)], list(b"0123456789"))
    timed = (colon < ends) & (colon - starts >= 3)
    timed &= np.isin(spans.codes[(hour - 1).clip(0)], list(_BEFORE_A_CLOCK.encode()))
    return [
        spans.distinct(starts, np.where(timed, hour - 1, ends)),
        spans.distinct(np.where(timed, hour, ends), ends),
    ]


def _only_reading(
    readings: Mapping[str, Floats], texts: Sequence[object], row_of: Callable[[object], int]
) -> Floats:
    whole = {order: dates for order, dates in readings.items() if not np.isnan(dates).any()}
    if not whole:
        text = texts[int(min(map(np.isnan, readings.values()), key=np.count_nonzero).argmax())]
        raise InputError(
            f"row {row_of(text)}: {shorten(text)} is no date, or not in the other rows' spelling. "
            "Correct it, or give date_format (--date-format), such as '%d.%m.%Y'."
        )
    # With two-digit years, a reading that takes the days for years spans decades.
    lengths = {order: np.ptp(dates) for order, dates in whole.items()}
    limit = 100 * min(lengths.values()) + 400 * DAY
    whole = {o: dates for o, dates in whole.items() if o != "ymd" or lengths[o] <= limit}
    first, *others = whole.values()
    for other in others:
        for index in np.flatnonzero(first != other)[:1].tolist():
            one, two = moment_of(first[index]), moment_of(other[index])
            raise InputError(
                f"row {row_of(texts[index])}: {texts[index]!r} is an ambiguous date: it may be "
                f"{one:%d %B %Y} or {two:%d %B %Y}. Say which with dayfirst=True or "
                "dayfirst=False (--dayfirst, --monthfirst), or give date_format."
            )
    return first


def _by_format(text: str, date_format: str) -> float:
    with suppress(ValueError, re.error):
        return seconds_of(datetime.strptime(text, date_format))
    return np.nan


def _clock(text: str) -> float | None:
    """Seconds since midnight."""
    if not (clock := _CLOCK.fullmatch(text.lower().strip())):
        return None if text else 0.0
    hours = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    return 3600.0 * hours + 60 * int(clock[2]) + int(clock[3] or 0)


def _folded(text: str) -> str:
    text = unicodedata.normalize("NFKD", text[:100].lower()).encode("ascii", "replace").decode()
    return re.sub(r"(?<=[a-z])\?", "", text).strip(" ,")  # accents


@lru_cache(maxsize=16)
def _parts(text: str) -> float | list[str]:
    """The moment, if the spelling says it alone; else the words and numbers."""
    if numeric := _NUMERIC_DAY.fullmatch(text):
        return list(numeric.groups())
    text = _folded(text)
    with suppress(ValueError):
        if re.fullmatch(r"(19|20)\d{6}|\d{4}-?w\d\d(-?\d)?", text):
            return seconds_of(datetime.fromisoformat(text.upper()))
        if month := _YEAR_AND_MONTH.fullmatch(text):
            word = (month["m"] or month["n"] or month["l"]).strip("./- ")
            number = int(word) if word.isdigit() else month_number(word) or 0
            return seconds_of(date(int(month["y"] or month["z"] or month["x"]), number, 1))
    return re.findall(r"\d+|[a-z]+", _FILLER.sub("", _WEEKDAY.sub("", text)))


def _day(text: str, order: str, barred: str = "") -> float | None:
    parts = _parts(text)
    if isinstance(parts, float):
        return parts
    if len(parts) != len(order):
        return None
    year, month, day = parts[order.index("y")], parts[order.index("m")], parts[order.index("d")]
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    if barred and ((order == barred and month.isdigit()) or (order, len(year)) == ("ymd", 2)):
        return None
    with suppress(ValueError, OverflowError):
        number = int(month) if month.isdigit() else month_number(month) or 0
        century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
        return DAY * (date(century + int(year), number, int(day)).toordinal() - EPOCH.toordinal())
    return None
