"""A vector or a matrix in a table, matched to its groups by the labels of its rows and columns."""

from __future__ import annotations

import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fracframe.data.axes import REMARK, Axis, arranged, label_text, named_by, require_upright
from fracframe.data.cells import column_of, header_key, is_comment, trimmed
from fracframe.data.numerals import Notation, column_numbers, is_number
from fracframe.data.sheets import Sheet, naming, sheets_of
from fracframe.support.errors import InputError, listing, shorten, unknown
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats

_ROWS_TRIED = 30  # for a header, and to choose a separator or a sheet


class Row(NamedTuple):
    number: int  # as an editor shows it
    cells: list[object]


class Choices(NamedTuple):
    column: str | None = None  # of the values, where there is a row for each
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None


def read_array(path: PathLike, axes: Sequence[Axis], choices: Choices) -> Floats:
    """The array in a text table or a workbook. Of two axes, the first is that of the rows."""
    with naming(path):
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError("this is no file.")
        sheets = list(sheets_of(path, choices.sheet, choices.encoding))
        scores = [_score(sheet, axes) for sheet in sheets]
        best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
        if not best:
            raise InputError("this is no table.")
        if best[1:] and best[0].name:
            raise InputError(f"choose its sheet, among {listing(one.name for one in best)}.")
        grid = best[0].grid()
        rows = (Row(number, grid.row(i)) for i, number in enumerate(grid.numbers.tolist()))
        return array_in(rows, axes, choices, best[0].separator or "")


def _score(sheet: Sheet, axes: Sequence[Axis]) -> tuple[int, int]:
    """The rows that are only labels and numbers, then the labels that stand in cells."""
    rows = [[trimmed(cell) for cell in row] for row in sheet.head[:_ROWS_TRIED]]
    labels = sum(axis.count(cell for row in rows for cell in row) for axis in axes)

    def is_known(cell: object) -> bool:
        return cell == "" or is_number(cell) or any(a.place(cell) is not None for a in axes)

    whole = sum(any(map(is_number, row)) and all(map(is_known, row[:_ROWS_TRIED])) for row in rows)
    return (0, labels) if sheet.name else (whole, labels)


def array_in(
    rows: Iterable[Row], axes: Sequence[Axis], choices: Choices, separator: str | None = None
) -> Floats:
    """From a table that has labels across, a row for each value, or nothing but numbers.

    Without a `separator` it is from no file, and its first row is known to be a header.
    """
    table = _Table(_filled(rows, axes[0]), axes, Notation(choices.decimal, separator or "", set))
    if not table.rows:
        raise InputError("the table is empty.")
    if choices.column is not None:
        return table.down(choices.column)
    layouts: list[Callable[[], Floats]] = [table.across, table.down]
    if not table.looks_across():
        layouts.reverse()
    layouts.insert(0 if table.looks_bare() else 2, lambda: table.bare(int(separator is None)))
    faults = []
    for layout in layouts:
        try:
            return layout()
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _filled(rows: Iterable[Row], axis: Axis) -> list[Row]:
    """Without comments, remarks, and blank rows and margins."""
    kept = []
    for number, written in rows:
        cells = [trimmed(cell) for cell in written]
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not (is_comment(cells) and axis.count(cells[1:]) < 2):
            kept.append(Row(number, cells))
    blanks = (next(i for i, cell in enumerate(row.cells) if cell != "") for row in kept)
    margin = min(blanks, default=0)
    return [Row(number, cells[margin:]) for number, cells in kept]


def _cell(row: Row, place: int) -> object:
    return row.cells[place] if place < len(row.cells) else ""


def _column(rows: Iterable[Row], place: int) -> list[object]:
    return [_cell(row, place) for row in rows]


def _is_aside(title: object, cells: Iterable[object], in_margin: bool) -> bool:
    """Whether a column without a label holds totals, words, or the numbers of the rows."""
    counts_rows = in_margin and _is_untitled(title)
    return counts_rows or bool(REMARK.fullmatch(str(title))) or not any(map(is_number, cells))


def _is_untitled(title: object) -> bool:
    return title == "" or str(title).startswith("Unnamed:")  # as pandas calls it


class _Table(NamedTuple):
    rows: list[Row]
    axes: Sequence[Axis]
    notation: Notation

    def looks_across(self) -> bool:
        if len(self.axes) > 2:
            return False
        numbers = sum(map(is_number, self.rows[len(self.rows) // 2].cells))
        return numbers > 1 if self.axes[1:] else self._header(self.axes[0])[1] > 1

    def looks_bare(self) -> bool:
        """Labels that are numbers leave it open, and then a table is first taken to have them."""
        numbered = any(is_number(axis.labels[0]) for axis in self.axes)
        return not numbered and all(is_number(row.cells[0]) for row in self.rows)

    def bare(self, headers: int) -> Floats:
        """Without labels, in the order of the groups."""
        numeric = (i for i, row in enumerate(self.rows) if i >= headers and is_number(row.cells[0]))
        start = next(numeric, 0)
        rows, shape = self.rows[start:], [len(axis.labels) for axis in self.axes]
        widths = {len(row.cells) for row in rows}
        found = [len(rows), max(widths)]
        fits = found == shape or (len(shape) == 1 and sorted(found) == [1, *shape])
        labelled = any(self.axes[-1].count(row.cells) for row in self.rows[:start])
        if len(widths) > 1 or not fits or (labelled and not self._in_order(self.rows[start - 1])):
            raise InputError(
                f"the table has {found[0]} rows of {found[1]} numbers and no labels for them, but "
                f"{' by '.join(f'{len(a.labels)} for {a.group}' for a in self.axes)} are needed."
            )
        if start and len(self.rows[start - 1].cells) == found[1] > 1 and not labelled:
            self.axes[-1].places(self.rows[start - 1].cells, "The columns")
        return self._numbers(rows, range(found[1])).reshape(shape)

    def _in_order(self, header: Row) -> bool:
        axis = self.axes[-1]
        return list(map(axis.place, header.cells)) == list(range(len(axis.labels)))

    def _header(self, axis: Axis) -> tuple[int, int]:
        """The row that has the most of its labels, and how many."""
        counts = [axis.count(row.cells) for row in self.rows[:_ROWS_TRIED]]
        return counts.index(max(counts)), max(counts)

    def across(self) -> Floats:
        """With the labels of the last group in a header, and those of any first at the side."""
        if len(self.axes) > 2:
            raise InputError("With three groups or more, the table needs a row for each value.")
        side, top = self.axes[0], self.axes[-1]
        start, count = self._header(top)
        if set(side.labels) != set(top.labels) and count < self._header(side)[1]:
            return self._replace(axes=self.axes[::-1]).across().T
        header = self.rows[start]
        if not count:
            header = next((row for row in self.rows if len(row.cells) > 1), header)
            top.places(header.cells[1:] or header.cells, "The columns")
        body = self._body(start + 1, side, header)
        width = Counter(len(row.cells) for row in body).most_common(1)[0][0] if body else 0
        names = [""] * (width == len(header.cells) + 1) + header.cells  # R leaves out the corner
        others = [i for i, name in enumerate(names) if top.place(name) is None]
        beside = -1
        if self.axes[1:]:
            merits = [(side.count(_column(body, i)), names[i] != "", -i) for i in others]
            if not max(merits, default=(0,))[0] and 0 not in others:
                raise InputError(f"The rows have no labels. Add a column of those of {side.group}.")
            beside = -max(merits)[2] if max(merits)[0] else 0
            if set(side.labels) == set(top.labels):
                require_upright(re.split(r"[/\\]", str(names[beside])), self.axes)
        unused = {beside, *(i for i in others if _is_aside(names[i], _column(body, i), i < beside))}
        columns = [i for i in range(len(names)) if i not in unused]
        order = np.argsort(top.places([names[i] for i in columns], "The columns"))
        for row in (row for row in body if len(row.cells) > len(names)):
            raise InputError(f"row {row.number} is longer than the header. Correct that row.")
        if len(self.axes) == 1:
            if len(body) != 1:
                raise InputError(f"One row of numbers is needed below the labels, not {len(body)}.")
            return np.asarray(self._numbers(body, columns)[0, order])
        down = np.argsort(side.places(_column(body, beside), "The rows"))
        return np.asarray(self._numbers(body, columns)[np.ix_(down, order)])

    def _body(self, start: int, axis: Axis, header: Row | None) -> list[Row]:
        return [
            row
            for row in self.rows[start:]
            if axis.count(row.cells[:2]) or any(map(is_number, row.cells))
            if not axis.is_remark(row.cells[0]) and not (header and row.cells == header.cells)
        ]

    def down(self, column: str | None = None) -> Floats:
        """With a column of labels for each group, and a row for each value."""
        width = Counter(len(row.cells) for row in reversed(self.rows)).most_common(1)[0][0]
        wide = [i for i, row in enumerate(self.rows) if len(row.cells) >= width]
        data = (i for i, row in enumerate(self.rows) if self._is_data(row, width))
        start = next(data, wide[:2][-1])
        while start and is_number(self.rows[start - 1].cells[-1]) and start - 2 in wide:
            start -= 1  # its label is unknown, but a header stands above it
        header = self.rows[start - 1] if start and self.rows[start - 1].cells[1:] else None
        names = [""] * (width - len(header.cells)) + header.cells if header else []
        body = self._body(start, self.axes[0], header)
        if width <= len(self.axes) or not body:
            groups = " and ".join(axis.group for axis in self.axes)
            raise InputError(f"Each row needs a label of {groups}, and a number.")
        chosen = self._label_columns(body, Row(0, names), width, column)
        where = [
            axis.places(_column(body, i), "The rows", once=False)
            for axis, i in zip(self.axes, chosen, strict=True)
        ]
        place = _value_column(body, Row(0, names), set(range(width)) - set(chosen), column)
        for row in (row for row in body if len(row.cells) > max(width, len(names))):
            raise InputError(f"row {row.number} has more cells than the others. Correct that row.")
        return arranged(self._numbers(body, [place])[:, 0], where, self.axes)

    def _is_data(self, row: Row, width: int) -> bool:
        axis, cells = self.axes[0], row.cells
        is_whole = len(cells) >= width and any(map(is_number, cells))
        return axis.count(cells[:-1] if is_whole else cells[:1]) > 0

    def _label_columns(
        self, body: list[Row], names: Row, width: int, values: str | None
    ) -> list[int]:
        """Those that have the most labels. Of equals, the titles decide, and then the order."""
        titles = [str(_cell(names, i)) for i in range(min(width, _ROWS_TRIED))]
        spare = width > len(self.axes) + 1  # then a column without a title may count the rows
        free = [
            i for i, x in enumerate(titles) if not values or header_key(x) != header_key(values)
        ]
        free = free if len(free) >= len(self.axes) else list(range(len(titles)))
        owners, chosen = [named_by(title, self.axes) for title in titles], list[int]()
        for number, axis in enumerate(self.axes):
            merits = {
                i: (
                    axis.count(_column(body, i)),
                    owners[i] == number,
                    owners[i] is None,
                    spare and not _is_untitled(titles[i]),
                    -i,
                )
                for i in free
                if i not in chosen
            }
            chosen.append(max(merits, key=merits.__getitem__))
        for a, b in itertools.combinations(range(len(chosen)), 2):
            if self.axes[a].group == self.axes[b].group:
                chosen[a], chosen[b] = sorted((chosen[a], chosen[b]))
        return chosen

    def _numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
        cells = [_cell(row, i) for row in rows for i in columns]
        column = column_of("a cell", cells, np.repeat([row.number for row in rows], len(columns)))
        values = column_numbers(column, self.notation)
        for gap in np.flatnonzero(np.isnan(values))[:1].tolist():
            row, place = rows[gap // len(columns)], columns[gap % len(columns)]
            raise InputError(
                f"row {row.number} ({shorten(row.cells[0])}) has no number in column {place + 1}. "
                "Fill it in, with 0 if that is meant."
            )
        return values.reshape(len(rows), len(columns))


def _value_column(body: list[Row], names: Row, free: set[int], wanted: str | None) -> int:
    titles = {i: label_text(_cell(names, i)) for i in sorted(free)}
    if wanted is not None:
        fitting = [i for i in titles if header_key(titles[i]) == header_key(wanted)]
        if len(fitting) != 1:
            raise InputError(unknown("column", wanted, filter(None, titles.values())))
        return fitting[0]
    numeric = [i for i in titles if any(map(is_number, _column(body, i)))] or [max(free)]
    named = [i for i in numeric if not _is_untitled(titles[i])]
    if len(named or numeric) > 1:
        raise InputError(
            f"Several columns hold numbers ({listing(titles[i] or '?' for i in numeric)}). Choose "
            'one, as in { file = "...", column = "..." }.'
        )
    return (named or numeric)[0]
