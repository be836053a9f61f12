"""The rows of cells in a text table, a workbook or a DataFrame, before any is interpreted."""

from __future__ import annotations

import csv
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fracframe.data.cells import tidy
from fracframe.data.grids import FrameGrid, Grid, RaggedGrid, TextGrid
from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.files import PathLike, decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "PathLike | pd.DataFrame | pd.Series[float] | Mapping[str, ArrayLike]"

MAX_FILE_SIZE = 64 * 2**20
MAX_CELLS = 20_000_000
HEAD_ROWS = 200
_LONGEST_LINE = 2**22
_SEPARATORS = (",", ";", "\t", "|", " ")
_STRAY_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}


class Sheet(NamedTuple):
    """One way to see a source as a table. Only its first rows are read until `grid` is called."""

    head: Sequence[Sequence[object]]
    grid: Callable[[], Grid]
    separator: str = ""  # empty unless it is text
    name: str = ""
    labels: str = ""  # the column, if any, that stands for a DataFrame's unnamed index
    labels_are_times: bool = False


class _BadRowError(InputError):
    """Text that is no table under one separator. `likely` if that seems to be the file's own."""

    likely = False


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Name the source in any error that is raised while it is read."""
    label = str(source) if isinstance(source, str | os.PathLike) else "The data"
    try:
        yield
    except InputError as error:
        error.args = (str(error) if label in str(error) else f"{label}: {error}",)
        raise


def require_few_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"it has more than the limit of {MAX_CELLS:,} cells. Keep only the columns you need."
        )


def sheets_of(source: Source, sheet: str | None, encoding: str | None) -> Iterator[Sheet]:
    """Each way to see the source as a table."""
    if not isinstance(source, str | os.PathLike):
        yield _from_frame(source)
        return
    content = read_bytes(source, MAX_FILE_SIZE)
    if content.startswith(b"PK\x03\x04"):
        yield from _from_workbook(content, sheet)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or an encrypted Excel file. Save it as .xlsx or CSV.")
    elif content.startswith((b"\x1f\x8b", b"\xfd7zXZ")):
        raise InputError("this file is compressed. Unpack it first.")
    else:
        yield from _from_text(_decoded(content, encoding))


def _decoded(content: bytes, encoding: str | None) -> str:
    try:
        text = decode(content, encoding)
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(
                f"it cannot be read as {encoding} ({error}). Change encoding."
            ) from None
        # Digits are safe in any code page, and what is UTF-8 beside a stray byte stays so.
        text = decode(content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES).encode())
    if "\0" in text.rstrip("\0"):
        raise InputError("this is not a text file, or not in a known encoding. Give encoding.")
    return text.rstrip("\0")


def _from_text(text: str) -> Iterator[Sheet]:
    declared = re.match(r'"?sep=(.)"?$', text, re.IGNORECASE | re.MULTILINE)
    for separator in [declared[1]] if declared else _SEPARATORS:
        if len(text) >= MAX_CELLS and separator != " ":
            _require_small(text, separator)
        try:
            head = next(_batches(text, separator), ((), []))[1]
        except _BadRowError as error:
            if error.likely:
                raise
            continue
        yield Sheet(head, partial(_text_grid, text, separator), separator)


def _require_small(text: str, separator: str) -> None:
    if text.count(separator) + text.count("\n") >= MAX_CELLS:
        bare = re.sub(r'"[^"]*"', "", text)
        bare = re.sub("  +", " ", bare) if separator == " " else bare
        require_few_cells(bare.count(separator) + bare.removesuffix("\n").count("\n") + 1)


def _text_grid(text: str, separator: str) -> Grid:
    if separator == " ":  # not before, since the cells of any other table may hold many spaces
        _require_small(text, separator)
    return TextGrid.of(text, separator) or RaggedGrid(_batches(text, separator))


def _batches(text: str, separator: str) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
    """Rows, a few at a time, with their numbers."""
    lines = (f"{line.strip()}\n" for line in _lines(text)) if separator == " " else _lines(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while True:
        first, rows, fault = reader.line_num + 1, list[list[str]](), ""
        try:
            rows.extend(islice(reader, HEAD_ROWS))
        except csv.Error as error:
            fault = str(error)
        if not rows and not fault:
            return
        numbers: Sequence[int] = range(first, first + len(rows))
        if fault or reader.line_num >= first + len(rows):  # a cell has several lines
            numbers = []
            for index, row in enumerate(rows):
                if _swallows_rows(row, separator):
                    fault, rows = "a quotation mark is never closed", rows[:index]
                    break
                numbers.append(first)
                first += 1 + sum(cell.count("\n") for cell in row)
        if fault:
            bad = _BadRowError(f"row {first}: {fault}. Correct that row.")
            line = next(islice(_lines(text), first - 1, None), "")
            bad.likely = separator in line and len(rows[-1] if rows else ()) > 1
            raise bad
        yield numbers, rows


def _lines(text: str) -> Iterator[str]:
    for found in re.finditer(r"(?m)^.*", text):
        if found.end() - found.start() > _LONGEST_LINE:
            raise InputError(f"a line is longer than the limit of {_LONGEST_LINE:,} characters.")
        yield found[0] + "\n"


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines runs to the file's end, or holds what looks like a row."""
    inner = [line for cell in row for line in cell.split("\n")[1:]]
    return bool(inner) and (
        row[-1].endswith("\n\n")
        or any(x[:1].isdigit() and x.count(separator) >= max(len(row) - 2, 1) for x in inner)
    )


def _from_workbook(content: bytes, wanted: str | None) -> Iterator[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 8 * MAX_FILE_SIZE:
                raise InputError(f"unpacked, it passes the limit of {MAX_FILE_SIZE // 2**17} MiB.")
        book, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
            for computed in (True, False)
        )
        if wanted is not None and wanted not in book.sheetnames:
            raise InputError(unknown("sheet", wanted, book.sheetnames))
        sheets, cells = [], 0
        for sheet in book.worksheets if wanted is None else [book[wanted]]:
            views, rows = (sheet, formulas[sheet.title]), list[list[object]]()
            for view in views:
                view.reset_dimensions()  # some writers state them wrongly
            pairs = zip(sheet.iter_rows(), views[1].iter_rows(values_only=True), strict=True)
            for row, written in pairs:
                # A formula that no spreadsheet has computed yet is no gap, and stays as its text.
                rows.append(
                    [
                        text if cell.value is None and cell.data_type == "n" else cell.value
                        for cell, text in zip(row, written, strict=False)
                    ]
                )
                require_few_cells(cells := cells + len(row) + 1)
            grid = partial(RaggedGrid, [(range(1, len(rows) + 1), rows)])
            sheets.append(Sheet(rows[:HEAD_ROWS], grid, name=sheet.title))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"it is no readable .xlsx workbook ({error}). Save it again.") from None
    yield from sheets


def _from_frame(source: object) -> Sheet:
    import pandas as pd

    try:
        if not isinstance(source, pd.DataFrame | pd.Series | Mapping):
            raise ValueError
        frame = pd.DataFrame(source)
    except (ValueError, TypeError):
        raise InputError(
            f"data must be a file or a table of columns, not {shorten(source)}."
        ) from None
    index = frame.index
    if index.name is None and index.nlevels == 1 and index.dtype.kind in "iu":
        given = _made_as_times(frame)
        labels = "" if "index" in frame.columns else "index"
        frame = frame.assign(index=index) if labels else frame
    else:
        labels, given = "index" if index.names == [None] else "", True
        names = [str(name or "index") for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    grid = FrameGrid(frame)
    return Sheet([grid.row(0)], lambda: grid, labels=labels, labels_are_times=bool(given))


def _made_as_times(frame: pd.DataFrame) -> bool:
    """Whether an index of whole numbers shows none of the signs that filtering leaves."""
    import pandas as pd

    labels = frame.index.to_numpy(np.int64)
    if len(labels) < 2 or labels.min() < 0:
        return len(labels) > 1
    # A filter leaves uneven labels or, since pandas 3, a RangeIndex.
    strides = np.unique(np.diff(labels))
    if len(strides) > 1 or strides[0] < 1 or isinstance(frame.index, pd.RangeIndex):
        return False
    if strides[0] == 1 and (labels[0] == 0 or int(pd.__version__.partition(".")[0]) < 3):
        return False
    # Picking one place of a long table leaves a column that has only its name or its code.
    cells = frame.astype(str)
    constant = (cells == cells.iloc[0]).all().to_numpy()
    return not any(tidy(cell) for cell in frame.iloc[0, constant])
