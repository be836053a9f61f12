"""The rows below a header, and the picking of some of them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from fracframe.data.cells import (
    Column,
    Mask,
    as_lines,
    header_key,
    is_comment,
    make_column,
    opens_comment,
    tidy,
    trimmed,
)
from fracframe.data.dates import looks_like_date
from fracframe.data.grids import Grid
from fracframe.data.numerals import Notation, column_numbers, is_number, marks_that_fit
from fracframe.data.sheets import Sheet, require_few_cells
from fracframe.support.errors import InputError, unknown
from fracframe.support.validation import Floats, Indices

_TOTALS = re.compile(r"(?i)\W*(grand |sub-?)?(tot|sum|som|gesamt|insgesamt|mean|average|all\b)")
_ONLY_TOTAL = re.compile(
    r"(?i)(grand )?(total[ei]?s?|sum(me)?|somm[ae]|(ins)?gesamt|mean|average):?"
)
_SPILT = re.compile(r"\d{1,3},\d{3}(\.\d+)?")
_ROWS_COMPARED = 50_000
_ROWS_SAMPLED = 2000  # for the decimal mark of the rest of a file


@dataclass(frozen=True)
class Table:
    """`indices` are its rows in the grid, and `header_index` is its header's."""

    sheet: Sheet
    grid: Grid
    header: list[str]
    header_index: int
    indices: Indices
    _columns: dict[int, Column] = field(default_factory=dict)

    @property
    def rows(self) -> Indices:
        """Their numbers, as an editor shows them."""
        return self.grid.numbers[self.indices]

    def taken(self, chosen: Mask | Indices | slice) -> Table:
        indices = self.indices[chosen]
        if np.array_equal(indices, self.indices):
            return self
        top = len(indices) and np.array_equal(indices, self.indices[: len(indices)])
        known = {p: one.head(len(indices)) for p, one in self._columns.items()} if top else {}
        return replace(self, indices=indices, _columns=known)

    def row(self, index: int) -> list[object]:
        """Tidy cells, as many as the header has or more."""
        cells = [tidy(cell) for cell in self.grid.row(self.indices[index])]
        return cells + [None] * (len(self.header) - len(cells))

    def column(self, place: int) -> Column:
        if place not in self._columns:
            cells = self.grid.column(place, self.indices)
            name = self.header[place] if place < len(self.header) else ""
            self._columns[place] = make_column(name, *cells, self.rows)
        return self._columns[place]

    def first_cells(self, place: int, count: int = 3) -> list[object]:
        """A few distinct cells that are not blank, from the top."""
        return self.taken(slice(_ROWS_SAMPLED)).column(place).filled()[:count]

    def has(self, name: str) -> bool:
        return header_key(name) in map(header_key, self.header)

    def place(self, name: str) -> int:
        exact = [i for i, header in enumerate(self.header) if header == name]
        places = exact or [
            i for i, header in enumerate(self.header) if header_key(header) == header_key(name)
        ]
        if not places:
            raise InputError(unknown("column", name, filter(None, self.header)))
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are called {name!r}. Rename all but one.")
        return places[0]

    def numbers(self, place: int, decimal: str | None) -> Floats:
        return column_numbers(self.column(place), self.notation(decimal))

    def notation(self, decimal: str | None) -> Notation:
        def elsewhere() -> set[str]:
            first, end = self.header_index + 1, len(self.grid.numbers)
            sample = range(first, end, 1 + (end - first) // _ROWS_SAMPLED)
            return marks_that_fit(trimmed(cell) for i in sample for cell in self.grid.row(i))

        return Notation(decimal, self.sheet.separator, elsewhere)


def table_below(sheet: Sheet, header_index: int) -> Table:
    """Without blank rows, comments and repeats of the header."""
    grid, cells = sheet.grid(), list(sheet.head[header_index])
    header = ["" if cell is None else str(cell).strip() for cell in cells]
    indices = header_index + 1 + np.flatnonzero(grid.lengths[header_index + 1 :])
    if sheet.separator or sheet.name:  # short rows stand for as many cells as the header has
        require_few_cells((len(indices) - 1) * len(header))
    table = Table(sheet, grid, header, header_index, indices)
    first, name = table.column(0), trimmed(cells[0])
    skipped = first.blank[first.codes]
    for place in range(1, grid.lengths[indices].max(initial=0)):
        if not skipped.any():
            break
        column = table.taken(skipped).column(place)
        skipped[np.flatnonzero(skipped)] = column.blank[column.codes]
    odd, text = np.zeros(len(first.distinct), dtype=bool), as_lines(first.distinct)
    if text is None or "#" in text or "`" in text:
        odd[:] = [type(cell) is str and opens_comment(cell) for cell in first.distinct]
    if name != "" and name in first.distinct:
        odd[first.distinct.index(name)] = True
    for index in np.flatnonzero(odd[first.codes]).tolist():
        row = grid.row(indices[index])
        skipped[index] |= is_comment(row) or row == cells
    return table.taken(~skipped)


def without_footer(table: Table, time: int, values: Sequence[int]) -> Table:
    """Without the totals and remarks at its end, which have no time. Some rows must be left."""

    def is_footer(row: Sequence[object]) -> bool:
        if looks_like_date(row[time]):
            return False
        if is_number(row[time]):  # a spreadsheet adds up the week numbers too
            named = (p for p, cell in enumerate(row) if _ONLY_TOTAL.fullmatch(str(cell)))
            return any(matching(table.column(p), row[p]).sum() == 1 for p in named)
        words = [cell for cell in row if isinstance(cell, str) and not re.search(r"\d", cell)]
        if not values:
            return any(map(_TOTALS.match, words)) or sum(cell is not None for cell in row) < 2
        return any(map(_TOTALS.match, words)) or not any(is_number(row[p]) for p in values)

    end = len(table.indices)
    while end and is_footer(table.row(end - 1)):
        end -= 1
    if not end:
        raise InputError("there are no rows below the header.")
    return table.taken(slice(end))


def require_alignment(table: Table, last_needed: int) -> None:
    """Refuse a row whose cells may have slipped into the next column."""
    separator, lengths = table.sheet.separator, table.grid.lengths[table.indices]
    if not separator or not len(lengths):
        return
    width = max(place for place, name in enumerate(table.header) if name) + 1
    bad = (lengths != len(table.header)) & (separator == " ")
    for place in range(max(width, last_needed + 1), lengths.max()):
        if bad.any():
            break
        column = table.taken(lengths > place).column(place)
        bad[lengths > place] = ~column.blank[column.codes]
    longer, seam = lengths > lengths.min(), min(width - 2, lengths.min() - 1)
    if separator == "," and longer.any() and seam >= 0:
        left, right = (table.taken(longer).column(place) for place in (seam, seam + 1))
        spilt = left.holds(lambda cell: _SPILT.fullmatch(f"{cell},000"))
        bad[longer] |= spilt & right.holds(lambda cell: _SPILT.fullmatch(f"1,{cell}"))
    if bad.any():
        raise InputError(
            f"row {table.rows[bad][0]} has {lengths[bad][0]} cells, and the header {width}. A "
            "number with a comma or a space in it needs quotes; and give all rows as many cells."
        )


def picked(table: Table, where: Mapping[str, object]) -> Mask:
    """The rows that have, in each of these columns, the value or one of the values."""
    chosen = np.ones(len(table.indices), dtype=bool)
    for name, wanted in where.items():
        column = table.column(table.place(str(name)))
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str | bytes)
        found = np.zeros_like(chosen)
        for value in wanted if several and isinstance(wanted, Iterable) else [wanted]:
            own = chosen & matching(column, value)
            if not own.any():
                others = (str(column.distinct[code]) for code in np.unique(column.codes[chosen]))
                raise InputError("in where: " + unknown(column.name, value, filter(None, others)))
            found |= own
        if not found.any():
            raise InputError(f"in where: {name} has no values. Give one.")
        chosen = found
    return chosen


def matching(column: Column, value: object) -> Mask:
    """The rows that hold this value, in any letter case; or else this number, as 01 is 1."""
    key = header_key(trimmed(value))
    found = column.holds(lambda cell: header_key(cell) == key)
    if not found.any() and (number := _as_float(key)) is not None:
        return column.holds(lambda cell: _as_float(cell) == number)
    return found


def _as_float(cell: object) -> float | None:
    with suppress(ValueError):
        return float(str(cell))
    return None


def telling_apart(table: Table, groups: Indices, ignored: Collection[int]) -> list[Column]:
    """The columns of labels that together tell apart the rows within each group."""
    if len(groups) > _ROWS_COMPARED:  # the first few groups say as much as all
        kept = groups <= np.partition(groups, _ROWS_COMPARED)[_ROWS_COMPARED]
        table, groups = table.taken(kept), groups[kept]
    places = [p for p, name in enumerate(table.header) if name and p not in ignored]
    largest = int(np.bincount(groups).max())

    def labels(column: Column) -> bool:
        """Words, or whole numbers that come again from group to group, as counts do not."""
        cells = column.filled()[:20]
        if not all(map(is_number, cells)):
            return True
        whole = all(re.fullmatch(r"\d+(\.0)?", str(cell)) for cell in cells)
        return whole and len(column.distinct) <= min(2 * largest, len(groups) / 2)

    found, candidates = [], list(filter(labels, map(table.column, places)))
    while candidates and (count := len(np.unique(groups))) < len(groups):
        keys = [groups * len(one.distinct) + one.codes for one in candidates]
        sizes = [len(np.unique(own)) for own in keys]
        best = max(range(len(sizes)), key=lambda i: (sizes[i], _has_names(candidates[i])))
        if sizes[best] == count:
            break
        found.append(candidates.pop(best))
        groups = np.unique(keys[best], return_inverse=True)[1]
    return found


def _has_names(column: Column) -> bool:
    """Rather than codes."""
    return not column.blank.any() and any(str(c) != str(c).upper() for c in column.distinct[:3])
