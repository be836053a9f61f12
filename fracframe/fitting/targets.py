"""The data in the model's time, as the likelihood sees them: totals become their increments."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracframe.data.cells import Mask
from fracframe.data.layouts import FROM_INDEX
from fracframe.data.observations import Observations, observations
from fracframe.data.periods import silent_weekdays
from fracframe.data.reading import Reading
from fracframe.data.revisions import REMEDY, looks_like_totals, taken_back
from fracframe.data.sheets import Source
from fracframe.fitting.observables import Kind, kind_of
from fracframe.fitting.question import Question
from fracframe.modeling.model import Model, structure_of
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, Indices, finite, require_memory

BY_WEEK = 'Sum by week, with every="week" (--every week).'
_DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_SHORT_UNITS = {"h": "hour", "hr": "hour", "d": "day", "wk": "week", "y": "year", "yr": "year"}


class Windows(NamedTuple):
    """By series and row, the places among `times` at which an observation opens and closes."""

    times: Floats
    opens: Indices
    closes: Indices

    @classmethod
    def between(cls, opens: Floats, closes: Floats) -> Windows:
        times = np.union1d(opens, closes)
        return cls(times, times.searchsorted(opens), times.searchsorted(closes))


@dataclass(frozen=True)
class Targets:
    """`scale` is the model's time in a unit of the data's, and the run begins at `start`."""

    data: Observations
    kinds: Mapping[str, Kind]
    scale: float
    start: float

    @property
    def t(self) -> Floats:
        return self.data.t * self.scale

    @cached_property
    def values(self) -> Floats:
        """A row for each series, with NaN for gaps and for what has no interval."""
        rows = []
        for name, (values, _, closes) in self.data.series.items():
            own, known = values.copy(), np.isfinite(values)
            if self.kinds[name] is Kind.TOTAL:
                own[known] = np.diff(values[known], prepend=np.nan)
            elif self.kinds[name] is Kind.COUNT:
                own[closes * self.scale <= self.start] = np.nan
            rows.append(own)
        return np.array(rows)

    @cached_property
    def windows(self) -> Windows:
        return self.extended(0)[1]

    def rows_within(self, horizon: float) -> int:
        rows = math.ceil(horizon / (self.data.spacing * self.scale) - 1e-9)
        require_memory(1e4 * rows * len(self.kinds), "This forecast", "Shorten it.")
        return rows

    def extended(self, rows: int) -> tuple[Floats, Windows]:
        """The t and the windows of the data's rows, and of so many that would follow."""
        opens, closes = [], []
        for name, series in self.data.series.items():
            t, begins, ends = self.data.following(rows, self.kinds[name] is Kind.LEVEL)
            begins, ends = np.append(series.opens, begins), np.append(series.closes, ends)
            if self.kinds[name] is Kind.TOTAL:  # each follows on from the last that is known
                known = np.append(np.isfinite(series.values), np.ones(rows, dtype=bool))
                since = np.maximum.accumulate(np.where(known, ends, -np.inf))[:-1]
                begins[1:] = np.where(np.isfinite(since), since, begins[1:])
            opens.append(ends if self.kinds[name] is Kind.LEVEL else begins)
            closes.append(ends)
        first, last = (np.maximum(np.array(x) * self.scale, self.start) for x in (opens, closes))
        return np.append(self.t, t * self.scale), Windows.between(first, last)

    def last_total(self, name: str) -> float:
        values = self.data.series[name].values
        return float(values[np.isfinite(values)][-1])

    def head(self, rows: int) -> Targets:
        return replace(self, data=self.data.taken(slice(rows)))


def targets_of(question: Question, source: Source, reading: Reading) -> tuple[Targets, list[str]]:
    """With warnings of whatever in the data may not be what the question takes it for."""
    kinds = {name: kind_of(text) for name, text in question.observe.items()}
    totals, levels = ([k for k in kinds if kinds[k] is one] for one in (Kind.TOTAL, Kind.LEVEL))
    start, days = finite(question.spec.t_start, "t_start"), _days_in_unit(question.model)
    reading = replace(reading, totals=totals)
    data = observations(source, list(kinds), reading, levels, start * (days or 1))
    scale, warnings = 1.0, [*data.warnings] + [FROM_INDEX] * (FROM_INDEX in data.notes)
    if data.origin:
        scale = 1 / (days or 1)
    elif data.unit and days:
        scale = _DAYS_IN[data.unit] / days
        if scale != 1 and not start:  # week 40 begins a season, not 39 weeks after it
            start = max(float(data.t[0]) - 1, 0) * scale
    elif data.unit == "week":
        warnings.append(
            "The times are weeks, and the model does not say its unit, so its rates are taken to "
            "be by the week. Give the model a time_unit."
        )
    targets = Targets(data, kinds, scale, start)
    t = targets.t
    if t[0] < start or len(t) < 2:
        raise InputError(
            f"The data must have two rows or more, from t = {start:g} on, but it has {len(t)} from "
            f"t = {t[0]:g}. Give t_start, or an earlier origin."
        )
    if not data.origin and t[0] - start > 10 * np.ptp(t):
        warnings.append(f"The data begin at t = {t[0]:g}, long after the run does. See t_start.")
    for name, kind in kinds.items():
        warnings += _about_values(data, name, kind, question)
        warnings += _about_counts(data, name) if kind is Kind.COUNT else ()
    return targets, warnings


def _days_in_unit(model: Model) -> float | None:
    unit = structure_of(model).data.get("time_unit", "").strip().lower().removesuffix("s")
    return _DAYS_IN.get(_SHORT_UNITS.get(unit, unit))


def _about_values(data: Observations, name: str, kind: Kind, question: Question) -> Iterator[str]:
    values, counts = data.series[name].values, question.likelihood.counts
    total = kind is Kind.TOTAL
    if (falls := taken_back(values, total)).any():
        remedy = "If it is a count, correct or blank those cells." if kind is Kind.LEVEL else REMEDY
        if total and falls.sum() > np.isfinite(values).sum() / 4:
            remedy = "If it holds new cases, observe it as incidence(...)."
        message = f"{name} {'falls' if total else 'is negative'} {data.places(falls)}."
        if counts:
            raise InputError(
                f"{message} A {'total cannot' if total else 'count cannot be'}. {remedy}"
            )
        yield f"{message} {remedy}"
    parts: Mask = np.abs(values - np.rint(values)) > 1e-6
    if counts and parts.any():
        yield (
            f"{name} is no whole number {data.places(parts & (parts.cumsum() == 1))}. This "
            "likelihood is meant for counts, so its intervals may mislead."
        )


def _about_counts(data: Observations, name: str) -> Iterator[str]:
    values, opens, closes = data.series[name]
    if looks_like_totals(values):
        falls = "hardly ever" if taken_back(values, True).any() else "never"
        yield (
            f"{name} {falls} falls, like a running total, but is fitted as new cases. If it "
            "is a total, observe it as cumulative(...) in place of incidence(...)."
        )
    late = (closes - opens > 1.5 * data.spacing) & np.isfinite(values)
    if late[1:].any():
        yield (
            f"Rows are missing before {data.places(late).partition(' ')[2]}, so {name} there is "
            "taken as all cases since the row before. If it is not, add the rows with blank cells."
        )
    if data.spacing == 1 and not data.unit and silent_weekdays(data.t, values).any():
        yield (
            f"{name} has no reports on some days of each week, as at weekends. If later rows make "
            f"up for them, the fit is biased. {BY_WEEK}"
        )
