"""The rows of cells in a text table, a workbook or a DataFrame, before any is interpreted."""

from __future__ import annotations

import csv
import io
import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, NamedTuple

from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.files import decode, read_bytes

MAX_FILE_SIZE = 64 * 2**20
MAX_CELLS = 20_000_000
_SEPARATORS = (",", ";", "\t", "|", " ")


class Sheet(NamedTuple):
    """Rows with their numbers as an editor shows them. `separator` is empty unless it is text."""

    rows: list[tuple[int, list[Any]]]
    separator: str = ""
    name: str = ""


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Name the source in any error that is raised while it is read."""
    label = str(source) if isinstance(source, str | os.PathLike) else "The data"
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if label in str(error) else f"{label}: {error}") from None


def sheets_of(source: Any, sheet: str | None, encoding: str | None) -> Iterator[Sheet]:
    """Each way to see the source as a table."""
    if not isinstance(source, str | os.PathLike):
        yield _from_frame(source)
        return
    content = read_bytes(source, MAX_FILE_SIZE)
    if content.startswith(b"PK\x03\x04"):
        yield from _from_workbook(content, sheet)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or an encrypted Excel file. Save it as .xlsx or CSV.")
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
        text = decode(content.decode("cp1252", "replace").encode())  # digits are safe in any
    if "\0" in text.rstrip("\0"):
        raise InputError("this is not a text file, or not in a known encoding. Give encoding.")
    return text.rstrip("\0")


def _from_text(text: str) -> Iterator[Sheet]:
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)
    for separator in [declared[1]] if declared else _SEPARATORS:
        spaced = (line.strip() if separator == " " else line for line in lines)
        reader = csv.reader(
            (f"{line}\n" for line in spaced), delimiter=separator, skipinitialspace=True
        )
        rows, first = [], 1
        try:
            for row in reader:
                if reader.line_num > first and _swallows_rows(row, separator):
                    raise csv.Error("a quotation mark is never closed")
                rows.append((first, row))
                first = reader.line_num + 1
        except csv.Error as error:
            if (
                separator in lines[min(first, len(lines)) - 1]
                and len(rows[-1][1] if rows else ()) > 1
            ):
                raise InputError(f"row {first}: {error}. Correct that row.") from None
            continue
        yield Sheet(rows, separator)


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines runs to the file's end, or holds what looks like a row."""
    inner = [line for cell in row for line in cell.split("\n")[1:]]
    return row[-1].endswith("\n\n") or any(
        line[:1].isdigit() and line.count(separator) >= max(len(row) - 2, 1) for line in inner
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
            views = (sheet, formulas[sheet.title])
            for view in views:
                view.reset_dimensions()  # some writers state them wrongly
            sheets.append(Sheet([], name=sheet.title))
            pairs = zip(sheet.iter_rows(), views[1].iter_rows(values_only=True), strict=True)
            for number, (row, written) in enumerate(pairs, start=1):
                sheets[-1].rows.append((number, list(map(_value, row, written))))
                if (cells := cells + len(row) + 1) > MAX_CELLS:
                    raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells.")
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"it is no readable .xlsx workbook ({error}). Save it again.") from None
    yield from sheets


def _value(cell: Any, written: Any) -> Any:
    """A formula that no spreadsheet has computed yet is no gap, and stays as its text."""
    return written if cell.value is None and cell.data_type == "n" else cell.value


def _from_frame(source: Any) -> Sheet:
    import pandas as pd

    try:
        if not isinstance(source, pd.DataFrame | pd.Series | Mapping):
            raise ValueError
        frame = pd.DataFrame(source)
    except (ValueError, TypeError):
        raise InputError(
            f"data must be a file or a table of columns, not {shorten(source)}."
        ) from None

    def plainly(cell: Any) -> Any:
        if isinstance(cell, pd.Period):
            return cell.to_timestamp()
        return cell / timedelta(days=1) if isinstance(cell, timedelta) else cell

    header, rows = list(map(str, frame.columns)), frame.astype(object).to_numpy().tolist()
    index = frame.index
    if index.name is not None or not index.equals(pd.RangeIndex(len(index))):
        header.insert(0, str(index.name or "index"))
        rows = [[label, *row] for row, label in zip(rows, index, strict=True)]
    return Sheet(list(enumerate([header, *(list(map(plainly, row)) for row in rows)])))
