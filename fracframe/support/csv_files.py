"""CSV files that spreadsheets open as they were meant."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence

from fracframe.support.errors import InputError
from fracframe.support.files import PathLike, spreadsheet_text, whole_file
from fracframe.support.validation import Floats


def require_csv_path(path: PathLike) -> None:
    if str(path).lower().endswith((".xlsx", ".xls", ".ods")):
        raise InputError(f"{path} would hold CSV text, which spreadsheets open. End it in .csv.")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write numbers to every digit, NaN as a blank, and text so that it stays text."""

    def written(cell: object) -> object:
        return spreadsheet_text(cell) if isinstance(cell, str) else cell if cell == cell else ""

    require_csv_path(path)
    with whole_file(path) as stream:
        # Spreadsheets read a file as UTF-8 only if it says so.
        encoding = "utf-8" if all(name.isascii() for name in header) else "utf-8-sig"
        text = io.TextIOWrapper(stream, encoding, newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(map(written, row) for row in itertools.chain([header], rows))
        text.flush()
        text.detach()


def timed_rows(t: Floats, y: Floats, *labels: object) -> Iterator[list[object]]:
    """The labels, then a time and its column of y."""
    for time, column in zip(t.tolist(), y.T, strict=True):
        yield [*labels, time, *column.tolist()]
