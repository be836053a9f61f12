"""The points of a sweep: a grid, or a table of samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import finite_array

if TYPE_CHECKING:
    import pandas as pd

MAX_RUNS = 100_000_000
Points: TypeAlias = "Mapping[str, object] | pd.DataFrame | Sequence[Mapping[str, object]]"
Column: TypeAlias = NDArray[np.generic]


@dataclass(frozen=True)
class Design:
    """Each input's values. With a `dimension` they are the columns of a table; else axes.

    `labels` are a table's columns of text that only describe its samples.
    """

    values: Mapping[str, Column]
    dimension: str | None
    shape: tuple[int, ...]
    labels: Mapping[str, Column] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def columns(self, first: int, stop: int) -> list[Column]:
        """Each input's value in these runs."""
        runs = np.arange(first, min(stop, self.size))
        places = [runs] * len(self.values) if self.dimension else np.unravel_index(runs, self.shape)
        return [values[place] for values, place in zip(self.values.values(), places, strict=True)]


def design_of(over: Points) -> Design:
    if isinstance(over, Mapping) and over:
        values = {str(key): _column(key, column) for key, column in over.items()}
        design = Design(values, None, tuple(map(len, values.values())))
    elif hasattr(over, "columns") and hasattr(over, "items") and len(over.columns):
        design = Design({str(k): _column(k, v) for k, v in over.items()}, "sample", (len(over),))
    elif isinstance(over, Sequence) and over and all(isinstance(row, Mapping) for row in over):
        if any(row.keys() != over[0].keys() for row in over):
            raise InputError("The samples must all name the same quantities.")
        columns = {str(key): _column(key, [row[key] for row in over]) for key in over[0]}
        design = Design(columns, "sample", (len(over),))
    else:
        raise InputError(
            'Give a grid, as {"beta": [0.2, 0.3]}, or a table of samples, as a DataFrame or a list '
            f"of mappings; not {shorten(over)}."
        )
    return within_limit(design)


def with_labels(design: Design, is_no_input: Callable[[str], bool]) -> Design:
    labels = {}
    for name, column in design.values.items() if design.dimension else ():
        if column.dtype == object and is_no_input(name):
            import pandas as pd

            blank = pd.isna(column)
            if all(isinstance(cell, str) for cell in column[~blank]):
                labels[name] = np.where(blank, "", column).astype(str)
    values = {name: column for name, column in design.values.items() if name not in labels}
    return replace(design, values=values, labels=labels) if values else design


def within_limit(design: Design) -> Design:
    if design.size > MAX_RUNS:
        raise InputError(f"This is {design.size:,} runs; the limit is {MAX_RUNS:,}. Use fewer.")
    return design


def _column(key: object, values: object) -> Column:
    column = np.array(values, dtype=object, ndmin=1)
    if column.ndim != 1 or not len(column):
        raise InputError(f"{key} needs a flat, non-empty list of values, not {shorten(values)}.")
    if all(isinstance(value, int | float | np.number) for value in column):
        finite_array(column, f"The values of {key}")
        return np.array(column.tolist())
    return column
