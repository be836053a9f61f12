"""A sweep's table of samples, from a file."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from fracframe.data.cells import column_of, is_comment, tidy
from fracframe.data.numerals import Notation, column_numbers, is_number, marks_that_fit
from fracframe.data.sheets import Sheet, naming, sheets_of
from fracframe.support.errors import InputError
from fracframe.support.files import PathLike


def read_samples(path: PathLike, known: Sequence[str]) -> list[dict[str, object]]:
    """The rows of a file whose header names the quantities to vary, `known` ones in any case."""
    with naming(path):
        tables = ((_from_header(one, known), one.separator) for one in sheets_of(path, None, None))
        table, separator = next((one for one in tables if one[0]), ([], ""))
        if not table:
            raise InputError("it needs a header of names, and below it rows of as many values.")
        numbers, rows = zip(*table, strict=True)
        marks = marks_that_fit(cell for row in rows for cell in row)
        notation, columns = Notation(None, separator, lambda: marks), dict[str, list[object]]()
        for header, *cells in zip(*rows, strict=True):
            alike = [name for name in known if name.casefold() == header.casefold()]
            name = alike[0] if len(alike) == 1 else header
            if name in columns:
                raise InputError(f"two columns are called {name!r}. Keep one.")
            filled = [cell for cell in cells if cell is not None]
            if not alike and 2 * sum(map(is_number, filled)) <= len(filled):  # remarks
                cells = ["" if cell is None else str(cell) for cell in cells]
            elif any(map(is_number, cells)):
                values = column_numbers(column_of(name, cells, numbers[1:]), notation).tolist()
                cells = [None if math.isnan(value) else value for value in values]
            if None in cells:
                raise InputError(f"row {numbers[1 + cells.index(None)]} has no {name}. Give one.")
            columns[name] = cells
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _from_header(sheet: Sheet, known: Sequence[str]) -> list[tuple[int, list[object]]]:
    """The table without blank rows and titles, if this view of the file has one."""
    grid, keys = sheet.grid(), {name.casefold() for name in known}
    rows = [(int(number), list(map(tidy, grid.row(i)))) for i, number in enumerate(grid.numbers)]
    rows = [(number, row) for number, row in rows if not is_comment(row)]
    rows = [(number, row) for number, row in rows if any(cell is not None for cell in row)]
    for first, (_, header) in enumerate(rows[:-1]):
        if any(map(is_number, header)):
            break
        skip = int(header[0] is None)  # the index, as pandas writes it
        width = max(place for place, cell in enumerate(header) if cell is not None) + 1
        named = all(re.fullmatch(r"[\w.]+", str(cell or "")) for cell in header[skip:width])
        named |= None not in header[skip:width] and any(str(c).casefold() in keys for c in header)
        if named and all(len(r) >= width and set(r[width:]) <= {None} for _, r in rows[first:]):
            return [(number, row[skip:width]) for number, row in rows[first:]]
    return []
