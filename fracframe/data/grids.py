"""The cells of a file or a DataFrame, held so that a column comes out at once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import chain
from typing import TYPE_CHECKING, Protocol

import numpy as np

from fracframe.data.spans import Spans
from fracframe.support.validation import Indices

if TYPE_CHECKING:
    import pandas as pd


class Grid(Protocol):
    """Rows, each with its number as an editor shows it and with its count of cells."""

    numbers: Indices
    lengths: Indices

    def row(self, index: int) -> list[object]: ...

    def column(self, place: int, indices: Indices) -> tuple[list[object], Indices]:
        """The distinct cells of these rows, and for each row which of them it has."""


class RaggedGrid:
    """Any rows. All cells are in one array: many lists would keep the garbage collector busy."""

    def __init__(self, batches: Iterable[tuple[Iterable[int], Sequence[Sequence[object]]]]) -> None:
        cells, numbers, lengths = list[object](), list[int](), list[int]()
        for own, rows in batches:
            numbers += own
            lengths += map(len, rows)
            cells += chain.from_iterable(rows)
        cells.append("")  # stands for every cell that a short row lacks
        self.numbers, self.lengths = np.array(numbers, np.intp), np.array(lengths, np.intp)
        self._cells = np.fromiter(cells, dtype=object, count=len(cells))
        self._starts = np.cumsum(self.lengths) - self.lengths

    def row(self, index: int) -> list[object]:
        return list(self._cells[self._starts[index] :][: self.lengths[index]])

    def column(self, place: int, indices: Indices) -> tuple[list[object], Indices]:
        import pandas as pd

        places = np.where(self.lengths[indices] > place, self._starts[indices] + place, -1)
        codes, distinct = pd.factorize(self._cells[places], use_na_sentinel=False)
        return distinct.tolist(), codes


class TextGrid:
    """A text table as the places at which its cells end."""

    def __init__(self, spans: Spans, ends: Indices) -> None:
        self._spans, self._ends, self._starts = spans, ends, np.append(0, ends[:-1] + 1)
        lasts = np.flatnonzero(spans.codes[ends] == ord("\n"))
        self.numbers, self.lengths = np.arange(1, len(lasts) + 1), np.diff(lasts, prepend=-1)
        self._firsts = lasts + 1 - self.lengths

    @classmethod
    def of(cls, text: str, separator: str) -> TextGrid | None:
        """None unless each row is a line, and quotation marks only enclose whole cells."""
        if separator in ' "' or not separator.isascii():
            return None
        spans = Spans(text + "\n")
        ends, codes = spans.places(separator, "\n"), spans.codes
        if '"' in text:
            quotes, borders = spans.places('"'), [ord(c) for c in (separator, "\n", '"')]
            enclosed = quotes.searchsorted(ends) % 2 == 1
            outside = np.append(codes[quotes[::2] - 1], codes[quotes[1::2] + 1])
            if (codes[ends[enclosed]] == ord("\n")).any() or not np.isin(outside, borders).all():
                return None
            ends = ends[~enclosed]
        return cls(spans, ends)

    def row(self, index: int) -> list[object]:
        cells = slice(self._firsts[index], self._firsts[index] + self.lengths[index])
        pairs = zip(self._starts[cells].tolist(), self._ends[cells].tolist(), strict=True)
        return [_unquoted(self._spans.text(*pair)) for pair in pairs]

    def column(self, place: int, indices: Indices) -> tuple[list[object], Indices]:
        present = self.lengths[indices] > place
        cells = (self._firsts[indices] + place) * present
        starts, ends = self._starts[cells] * present, self._ends[cells] * present
        quoted = present & (self._spans.codes[starts] == ord('"'))
        texts, codes = self._spans.distinct(starts + quoted, ends - quoted)
        return [text.replace('""', '"') for text in texts] if quoted.any() else [*texts], codes


def _unquoted(text: str) -> str:
    return text[1:-1].replace('""', '"') if text.startswith('"') else text.lstrip(" ")


class FrameGrid:
    """Row 0 is the header."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        self.numbers = np.arange(len(frame) + 1)
        self.lengths = np.full(len(frame) + 1, frame.shape[1])

    def row(self, index: int) -> list[object]:
        if not index:
            return list(self._frame.columns)
        return list(map(_plainly, self._frame.iloc[index - 1 : index].astype(object).to_numpy()[0]))

    def column(self, place: int, indices: Indices) -> tuple[list[object], Indices]:
        import pandas as pd

        cells = self._frame.iloc[indices - 1, place]
        try:
            codes, distinct = cells.factorize(use_na_sentinel=False)
        except TypeError:  # cells such as lists
            codes, distinct = cells.astype(str).factorize(use_na_sentinel=False)
        if isinstance(distinct, pd.DatetimeIndex):
            moments = distinct.tz_localize(None).to_numpy().astype("datetime64[s]")
            daily = ((moments == moments.astype("datetime64[D]")) | np.isnat(moments)).all()
            return np.datetime_as_string(moments, "D" if daily else "s").tolist(), codes
        values = distinct.tolist()
        return values if distinct.dtype.kind in "iuf" else list(map(_plainly, values)), codes


def _plainly(cell: object) -> object:
    return cell / timedelta(days=1) if isinstance(cell, timedelta) else cell
