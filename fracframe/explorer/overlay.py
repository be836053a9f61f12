"""A data file that is laid over the curves."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fracframe.data.layouts import RepeatedTimesError
from fracframe.data.observations import Observations, observations
from fracframe.data.reading import Reading
from fracframe.data.sheets import Source
from fracframe.explorer import typed
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats

_MOST_COLUMNS = 30


class Points(NamedTuple):
    column: str
    t: Floats
    values: Floats


class Overlay:
    """`pairs` says which column goes with each series. `source` may be a file's content."""

    def __init__(self, name: str, source: Source | bytes, options: Mapping[str, object]) -> None:
        self.name, self._source, self.options = name, source, options
        self.columns: dict[str, Points] = {}
        self.pairs: dict[str, str] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @classmethod
    def of(cls, source: Source, options: Mapping[str, object]) -> Overlay:
        """One that has been read."""
        name = os.path.basename(source) if isinstance(source, str | os.PathLike) else "the data"
        overlay = cls(name, source, options)
        overlay.read()
        return overlay

    def set_options(self, text: str) -> None:
        example = 'where = {state = "Utah"}, every = "week"'
        options = typed.toml(f"{{{text}}}", "the options of read_data", example)
        assert isinstance(options, dict)
        self.options = options
        self.read()

    def read(self) -> None:
        self.columns, self.notes, self.warnings = {}, [], []
        with ExitStack() as stack:
            source = self._source
            if isinstance(source, bytes):  # under a name of ours, whatever the browser calls it
                path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "data")
                path.write_bytes(source)
                source = path
            try:
                found = self._observations(source)
            except InputError as error:
                raise InputError(self._renamed(str(error), source)) from None
        self.warnings = [self._renamed(text, source) for text in found.warnings]
        self.notes = [f"t = 0 is {found.origin:%Y-%m-%d}."] if found.origin else []
        self.notes += found.notes
        if len(found.series) > _MOST_COLUMNS:
            self.notes.append(
                f"These are the first {_MOST_COLUMNS} of {len(found.series)} columns."
            )
        for name, series in list(found.series.items())[:_MOST_COLUMNS]:
            known = np.isfinite(series.values)
            self.columns[name] = Points(name, found.t[known], series.values[known])

    def _observations(self, source: Source) -> Observations:
        reading = Reading.of(self.options)
        try:
            return observations(source, (), reading)
        except RepeatedTimesError as error:
            if not error.where:
                raise
            found = observations(
                source, (), replace(reading, where={**reading.where, **error.where})
            )
            warning = f"{error} Only that first choice is shown."
            return replace(found, warnings=(warning, *found.warnings))

    def _renamed(self, text: str, source: Source) -> str:
        return text.replace(str(source), self.name) if isinstance(source, Path) else text

    def match(self, series: Sequence[str], otherwise: str) -> None:
        """Keep the pairs that still hold. Without any, go by name, or take the first column."""
        by_name = {column.casefold(): column for column in self.columns}
        self.pairs = (
            {k: v for k, v in self.pairs.items() if k in series and v in self.columns}
            or {name: by_name[name.casefold()] for name in series if name.casefold() in by_name}
            or dict(zip([otherwise], self.columns, strict=False))
        )

    def pair(self, column: str, name: str) -> None:
        """With no name, the column is hidden."""
        self.pairs = {k: v for k, v in self.pairs.items() if v != column}
        if name and column in self.columns:
            self.pairs[name] = column

    def points(self) -> dict[str, Points]:
        return {k: self.columns[v] for k, v in self.pairs.items() if v in self.columns}
