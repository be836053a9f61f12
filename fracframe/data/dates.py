"""A column of dates in any of the usual spellings. One spelling must fit all of them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any

from fracframe.support.errors import InputError, shorten

# English, German, French, Italian, Spanish and Portuguese, by their first letters.
_MONTHS = (
    "jan gen ene", "feb fev", "mar mrz mae", "apr avr abr", "may mai mag", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_CLOCK = re.compile(
    r"[t ,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|^[a-z]+\.?,? (?=\d+\W+\w+\W+\d+$)")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b")
_ORDERS = ("ymd", "dmy", "mdy")


def looks_like_date(cell: Any) -> bool:
    return isinstance(cell, date) or any(_parsed(str(cell), order) for order in _ORDERS)


def column_dates(
    cells: Sequence[Any], rows: Sequence[int], dayfirst: bool | None, date_format: str | None
) -> list[datetime]:
    texts = [
        (row, str(cell))
        for row, cell in zip(rows, cells, strict=True)
        if not isinstance(cell, date)
    ]
    if date_format is not None:
        readings = {date_format: [_by_format(text, date_format) for _, text in texts]}
        if not all(readings[date_format]) and "%y" not in date_format.lower():  # a leap day
            readings["leap"] = [_by_format(f"{x} 2000", f"{date_format} %Y") for _, x in texts]
    else:
        barred = {None: "", True: "mdy", False: "dmy"}[dayfirst]
        readings = {o: [_parsed(text, o, barred) for _, text in texts] for o in _ORDERS}
    if 0 < len(texts) < len(cells) and not all(re.match(r"\d{4}", text) for _, text in texts):
        raise InputError(
            f"row {texts[0][0]}: {texts[0][1]!r} is text among cells that are dates, so a "
            "spreadsheet may have swapped days and months in the others. Make them all alike."
        )
    chosen = iter(_only_reading(readings, texts))
    return [as_datetime(cell) if isinstance(cell, date) else next(chosen) for cell in cells]


def as_datetime(value: date) -> datetime:
    clock = value.time() if isinstance(value, datetime) else time()
    return datetime.combine(date(value.year, value.month, value.day), clock)


def _only_reading(
    readings: dict[str, list[datetime | None]], texts: Sequence[tuple[int, str]]
) -> list[datetime]:
    whole = {order: [d for d in dates if d] for order, dates in readings.items() if all(dates)}
    if not whole:
        best = min(readings.values(), key=lambda dates: dates.count(None))
        row, text = texts[best.index(None)]
        raise InputError(
            f"row {row}: {shorten(text)} is no date, or not in the other rows' spelling. Correct "
            "it, or give date_format (--date-format), such as '%d.%m.%Y'."
        )
    if texts:  # with two-digit years, a reading that takes the days for years spans decades
        spans = {order: max(dates) - min(dates) for order, dates in whole.items()}
        limit = 100 * min(spans.values()) + timedelta(days=400)
        whole = {o: dates for o, dates in whole.items() if o != "ymd" or spans[o] <= limit}
    first, *others = whole.values()
    for other in others:
        for (row, text), one, two in zip(texts, first, other, strict=True):
            if one != two:
                raise InputError(
                    f"row {row}: {text!r} is an ambiguous date: it may be {one:%d %B %Y} or "
                    f"{two:%d %B %Y}. Say which with dayfirst=True or dayfirst=False (--dayfirst, "
                    "--monthfirst), or give date_format."
                )
    return first


def _by_format(text: str, date_format: str) -> datetime | None:
    with suppress(ValueError, re.error):
        return as_datetime(datetime.strptime(text, date_format))
    return None


def _parsed(text: str, order: str, barred: str = "") -> datetime | None:
    text = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "replace").decode()
    text = re.sub(r"(?<=[a-z])\?", "", text).strip()  # accents
    offset = timedelta()
    if clock := _CLOCK.search(text):
        hours = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        offset = timedelta(hours=hours, minutes=int(clock[2]), seconds=int(clock[3] or 0))
        text = text[: clock.start()]
    with suppress(ValueError, OverflowError, StopIteration):
        if re.fullmatch(r"(19|20)\d{6}|\d{4}-?w\d\d(-?\d)?", text):
            return datetime.fromisoformat(text.upper()) + offset
        if re.fullmatch(r"\d{4}-\d\d", text):
            text += "-01"
        if re.fullmatch(r"[a-z]+\.? \d{4}", text):
            text = f"1 {text}"
        parts = re.findall(r"\d+|[a-z]+", _FILLER.sub("", _WEEKDAY.sub("", text)))
        fields = dict(zip(order, parts, strict=True))
        year, month, day = (fields[key] for key in "ymd")
        if len(year) not in (2, 4) or len(day) > 2:
            return None
        if barred and ((order == barred and month.isdigit()) or (order, len(year)) == ("ymd", 2)):
            return None
        number = int(month) if month.isdigit() else _month(month)
        century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
        return datetime(century + int(year), number, int(day)) + offset
    return None


def _month(word: str) -> int:
    return next(i for i, names in enumerate(_MONTHS, 1) if word.startswith(tuple(names.split())))
