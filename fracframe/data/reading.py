"""The options that say how a table of data is read."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any

from fracframe.support.errors import InputError, shorten, unknown

_CHOICES = {
    "every": ("day", "week", "month"),
    "weeks": ("iso", "mmwr"),
    "repeats": ("sum", "count"),
    "revisions": ("gap", "spread"),
    "decimal": (".", ","),
}
_SYNONYMS = {"cdc": "mmwr", "daily": "day", "weekly": "week", "monthly": "month"}


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `read_data`."""

    time: str | None = None
    where: Mapping[str, object] = field(default_factory=dict)
    since: str | date | float | None = None
    until: str | date | float | None = None
    every: str | None = None
    weeks: str | None = None
    repeats: str | None = None
    totals: Collection[str] | None = None
    revisions: str | None = None
    origin: str | date | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, object]) -> Reading:
        """From a user's keywords, checked."""
        given: dict[str, Any] = {}
        for name, value in options.items():
            if name not in READING_OPTIONS:
                raise InputError(unknown("option", name, READING_OPTIONS))
            if value is not None:
                given[name] = _checked(name, value)
        return cls(**given)


READING_OPTIONS = tuple(one.name for one in fields(Reading))


def _checked(name: str, value: object) -> object:
    if name in _CHOICES:
        word = _SYNONYMS.get(str(value).lower(), str(value).lower())
        if word not in _CHOICES[name]:
            choices = " or ".join(map(repr, _CHOICES[name]))
            raise InputError(f"{name} must be {choices}, not {shorten(value)}.")
        return word
    if name == "where" and not isinstance(value, Mapping):
        raise InputError(f'where must be like {{"state": "Utah"}}, not {shorten(value)}.')
    if name == "dayfirst" and value not in (True, False):
        raise InputError(f"dayfirst must be True or False, not {shorten(value)}.")
    if name == "totals":
        if not isinstance(value, Collection):
            raise InputError(f'totals must name columns, as ["cases"] does, not {shorten(value)}.')
        return (value,) if isinstance(value, str) else tuple(map(str, value))
    return str(value) if name in ("time", "date_format", "encoding") else value
