"""How a file of data was read, as text."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fracframe.data.dates import DAY
from fracframe.data.observations import Observations
from fracframe.data.periods import silent_weekdays
from fracframe.data.revisions import looks_like_totals, taken_back
from fracframe.support.validation import Floats
from fracframe.views.text import table

_MOST_SERIES = 40
_SERIES_IN_THE_EXCERPT = 6
_ROWS_AT_EACH_END = 4


def description(found: Observations, name: str) -> str:
    count, names = len(found.t), list(found.series)
    ends = np.minimum(np.arange(count), np.arange(count)[::-1]) < _ROWS_AT_EACH_END
    header, *rows = rows_of(found.taken(ends), _SERIES_IN_THE_EXCERPT)
    first, last = (f"{row[0]}" if found.origin else f"t = {row[0]}" for row in (rows[0], rows[-1]))
    if not ends.all():
        rows.insert(_ROWS_AT_EACH_END, ["...", *[""] * (len(header) - 1)])
    rows = [["" if cell != cell else cell for cell in row] for row in rows]
    overview: list[list[object]] = [["series", "values", "gaps", "least", "most", ""]]
    overview += [_overview(found, name) for name in names[:_MOST_SERIES]]
    lines = [
        f"{name}: {count:,} rows from {first} to {last}",
        *(f"  {note}" for note in (*found.notes, *_about_times(found))),
        "",
        table(overview),
        *[f"  and {len(names) - _MOST_SERIES:,} more series"] * (len(names) > _MOST_SERIES),
        "",
        table([header, *rows]),
    ]
    return "\n".join(lines)


def rows_of(found: Observations, most: int | None = None) -> list[list[object]]:
    """A header; then for each row its date if it has one, its t, and its values."""
    names = list(found.series)[:most]
    numbers = np.column_stack([found.t, *(found.series[name].values for name in names)]).tolist()
    rows: list[list[object]] = [["t", *names], *(list(map(_whole, row)) for row in numbers)]
    if found.origin is None:
        return rows
    dates = found.dates(found.t)
    if not (found.moments(found.t) % DAY).any():
        dates = dates.astype("datetime64[D]")
    return [[day, *row] for day, row in zip(["date", *map(str, dates)], rows, strict=True)]


def _whole(value: float) -> object:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _about_times(found: Observations) -> Iterator[str]:
    if found.origin:
        yield f"t is in days since {found.origin:%Y-%m-%d}."
    elif found.unit:
        yield f"t is in {found.unit}s, as numbered."
    if found.period:
        yield f"A count belongs to the {found.period} that begins on its date."
    elif len(found.t) > 1:
        yield f"The usual step is {found.spacing:g}. A count covers the time since the row before."
    if longer := np.count_nonzero(np.diff(found.t) > 1.5 * found.spacing):
        yield f"{longer:,} of the steps are longer than usual."


def _overview(found: Observations, name: str) -> list[object]:
    values = found.series[name].values
    known = values[np.isfinite(values)]
    extremes = [_whole(float(f(known))) if len(known) else "" for f in (np.min, np.max)]
    remarks = "; ".join(_remarks(found, values))
    return [name, len(known), len(values) - len(known), *extremes, remarks]


def _remarks(found: Observations, values: Floats) -> Iterator[str]:
    if total := looks_like_totals(values):
        yield "rises like a running total"
    if falls := int(taken_back(values, total).sum()):
        yield f"{'falls' if total else 'is negative'} in {falls:,} row{'s' * (falls > 1)}"
    if not total and found.spacing == 1 and silent_weekdays(found.t, values).any():
        yield "has no reports on some days of the week"
