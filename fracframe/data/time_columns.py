"""Which column of a table has the times, and what its header says of them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

import numpy as np

from fracframe.data.cells import Column, header_key
from fracframe.data.dates import looks_like_date
from fracframe.data.numerals import is_number
from fracframe.data.tables import Table
from fracframe.data.weeks import year_and_week
from fracframe.support.errors import InputError, listing
from fracframe.support.validation import Floats

DATE_NAMES = {"date", "dates", "data", "datum", "fecha", "datetime", "timestamp"}
_UNIT_NAMES = {
    "week": "week weeks weekofyear yearweek epiweek isoweek mmwrweek weeknumber weeknum wk kw mw "
    "woche kalenderwoche meldewoche semaine semana settimana",
    "month": "month months yearmonth monat meldemonat mese mois mes",
    "year": "year years epiyear isoyear mmwryear yr jahr meldejahr anno ano année annee año",
    "day": "day days tag jour dia giorno",
}
_UNITS = {name: unit for unit, names in _UNIT_NAMES.items() for name in names.split()}
_TIME_NAMES = DATE_NAMES | {"t", "time", "elapsed"}
_TIME_NAMES |= {name for name, unit in _UNITS.items() if unit in ("week", "day")}
_MEASURES = {"per", "last", "past", "previous", "cases", "rate", "max", "avg", "average"}
_OF_PUBLISHING = re.compile(r"updat|creat|publi|modif|extract|\bas of\b|stand\b")
_OPENING = re.compile(r"start|begin|commenc|\bweek of$|anfang|inizio|inicio|d[eé]but")
_CLOSING = re.compile(r"(\b|week)end(ing|ed|date|e)?\b")


def words_of(name: str) -> set[str]:
    """Those of dateRep are date and rep."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=\w)(?=datum\b|date\b))", " ", name)
    return set(re.findall(r"\w+", f"{header_key(name)} {header_key(spaced)}"))


def unit_of(name: str) -> str | None:
    """The unit of time that a header names: year_week has weeks."""
    words = words_of(name)
    units = {_UNITS[word] for word in words & _UNITS.keys()}
    if words & _MEASURES or re.search("day of week|current week", header_key(name)):
        return None
    return next((unit for unit in ("day", "week", "month", "year") if unit in units), None)


def names_time(name: str) -> bool:
    return bool(words_of(name) & _TIME_NAMES or unit_of(name))


def names_weeks(name: str) -> bool:
    """Whether a header says that its dates stand for weeks, and not that they end them."""
    return unit_of(name) == "week" and not _CLOSING.search(header_key(name))


def opens_weeks(name: str) -> bool:
    """Whether a header says that its dates are the first days of weeks."""
    key = header_key(name)
    return bool(re.search("week|woche|sem[ae]|settim", key) and _OPENING.search(key))


def is_time(cell: object) -> bool:
    return looks_like_date(cell) or year_and_week(cell) is not None or hasattr(cell, "freqstr")


def companion(table: Table, unit: str, name: str) -> int | None:
    """The column of years, say, that goes with the column `name`: ISO_YEAR with ISO_WEEK."""
    places = [
        place
        for place, header in enumerate(table.header)
        if unit_of(header) == unit and header != name and table.first_cells(place)
    ]
    if unit == "year":
        places = [p for p in places if re.fullmatch(r"\d{4}(\.0)?", str(table.first_cells(p)[0]))]
    return max(places, key=lambda p: len(words_of(table.header[p]) & words_of(name)), default=None)


def time_column(table: Table, observed: Collection[int]) -> int:
    """Among the columns that are not observed, the one that has the times."""
    free = [place for place in range(len(table.header)) if place not in observed]
    for candidates in _candidates(table, free):
        if len(candidates) > 1:
            candidates = _narrowed(table, candidates)
        if candidates and all(_same(table, candidates[0], other) for other in candidates[1:]):
            return candidates[0]
        if candidates:
            free = candidates
            break
    raise InputError(
        "it is not clear which column has the times. Name it with time (--time), from: "
        f"{listing(filter(None, (table.header[place] for place in free)))}."
    )


def _candidates(table: Table, free: Sequence[int]) -> Iterator[list[int]]:
    """Sets of columns, from the most telling sign to the least."""
    names, top = table.header, table.taken(slice(2000))
    dated = [place for place in free if any(map(is_time, top.first_cells(place)))]
    named = [place for place in free if header_key(names[place]) in _TIME_NAMES]
    hinted = [place for place in free if words_of(names[place]) & _TIME_NAMES]
    hinted = [p for p in hinted if p in dated or not words_of(names[p]) & _MEASURES] or hinted
    reported = [place for place in dated if not _OF_PUBLISHING.search(header_key(names[place]))]

    def spread(unit: str, *longer: str) -> list[int]:
        """Columns that make a date with others."""
        own = [place for place in free if unit_of(names[place]) == unit]
        return [
            place
            for place in own
            if all(companion(top, one, names[place]) is not None for one in longer)
        ]

    yield [place for place in named if place in dated]
    yield [place for place in spread("day", "month", "year") if place in named]
    yield [place for place in hinted if place in reported]
    yield spread("week", "year")
    yield [place for place in hinted if place in dated]
    # Beside a column of day numbers, dates of another name may be those of something else.
    yield dated + [place for place in named if any(map(is_number, top.first_cells(place)))]
    yield named
    yield hinted
    yield spread("month", "year")
    labels = [place for place in free if names[place] == table.sheet.labels != ""]
    others = [p for p in free if p not in labels and not re.match("index$|Unnamed: ", names[p])]
    others = [place for place in others if names[place]] or others
    if labels == [0]:  # an index that no filtering leaves
        yield [place for place in labels if _counts_on(table.column(place))]
    leading = others and not any(names[p] for p in range(others[0]) if p not in free)
    if len(others) == 1 and leading and _could_be_times(table, others[0], labels):
        yield others
    yield spread("month") or spread("year")
    yield labels * table.sheet.labels_are_times


def _narrowed(table: Table, places: list[int]) -> list[int]:
    """Without the dates of publishing; and of a period's first and last days, the last."""
    keys = {place: header_key(table.header[place]) for place in places}
    weekly = [place for place in places if unit_of(table.header[place]) == "week"]
    if len(places) == 2 and len(weekly) == 1:  # a week's name says more than its day of report
        one, other = map(table.column, places)
        labelled = all(year_and_week(cell, True) for cell in table.first_cells(weekly[0]))
        if labelled and np.array_equal(one.codes, other.codes):
            return weekly
    if all(any(map(is_time, table.first_cells(place))) for place in places):
        places = [place for place in places if not _OF_PUBLISHING.search(keys[place])] or places
    opening = [place for place in places if _OPENING.search(keys[place])]
    closing = [place for place in places if _CLOSING.search(keys[place])]
    return closing if len(places) == 2 and len(opening) == len(closing) == 1 else places


def _same(table: Table, one: int, other: int) -> bool:
    first, second = table.column(one), table.column(other)
    return first.distinct == second.distinct and np.array_equal(first.codes, second.codes)


def _could_be_times(table: Table, place: int, labels: Sequence[int]) -> bool:
    """Of a lone column with no telling name.

    Beside an index that may hold the times, it could as well be a running total. Then it must
    keep step with the index, as the times of evenly spaced rows do after any filter.
    """
    column = table.column(place)
    if not any(re.search(r"\d", str(cell)) for cell in table.first_cells(place)):
        return False
    if not labels or not _counts_on(column):
        return _counts_on(column)
    index, values = _plain_values(table.column(labels[0])), _plain_values(column)
    if np.array_equal(index, np.arange(len(index))) or np.isnan(values).any():
        return True
    if len(index) < 3 or not np.diff(index).all():
        return not table.sheet.labels_are_times
    paces = np.diff(values) / np.diff(index)
    return bool(paces[0] and np.allclose(paces, paces[0]))


def _plain_values(column: Column) -> Floats:
    """NaN for a cell that is no plain number."""
    values = np.full(len(column.distinct), np.nan)
    for code, cell in enumerate(column.distinct):
        with suppress(ValueError, TypeError):
            values[code] = float(cell)  # type: ignore[arg-type]
    return values[column.codes]


def _counts_on(column: Column) -> bool:
    """Whether cells could be times by their order alone. Those that are no plain numbers pass."""
    plain = _plain_values(column)
    steps = np.diff(plain[np.isfinite(plain)])
    return bool((steps >= 0).all() or (steps <= 0).all())
