"""The values of an entry with indices: lists, mappings by label, arrays, frames and files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from fracframe.data.axes import Axis, named_by, require_upright
from fracframe.data.labelled import Choices, Row, array_in, read_array
from fracframe.data.numerals import is_number
from fracframe.formulas.groups import Scope
from fracframe.modeling.keys import Key
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import Floats, finite, finite_array

Cells: TypeAlias = "float | str | list[Cells]"  # numbers or formulas, a level for each index

FILE_KEYS = ("file", *Choices._fields)
_SERIES_TITLE = "the values"
_NOT_LABELS = ("value", "file", "times", "values")


def axes_of(key: Key, scope: Scope) -> list[Axis]:
    return [Axis(group, scope.groups[group]) for group in key.indices.values()]


def is_array(value: object, axes: Sequence[Axis]) -> bool:
    """Whether it has a value for each group, and is not one value for all or a table over time."""
    if not isinstance(value, Mapping):
        return isinstance(value, list | tuple | range | os.PathLike) or bool(np.ndim(value))  # type: ignore[arg-type]
    if axes[0].count(value) == len(value) == len(axes[0].labels):
        return True
    numbered = any(map(is_number, axes[0].labels))
    worded = any(isinstance(key, str | tuple) for key in value)
    return (numbered or worded) and not any(key in value for key in _NOT_LABELS)


def cells(value: Any, axes: Sequence[Axis]) -> Cells:
    """As plain lists, in the order of the groups."""
    if isinstance(value, os.PathLike):
        return from_file({"file": value}, axes)
    if isinstance(value, Mapping) and not any(isinstance(key, tuple) for key in value):
        places = axes[0].places(list(value), "The keys")
        ordered = sorted(zip(places, value.values(), strict=True), key=lambda pair: pair[0])
        return _nested([item for _, item in ordered], axes)
    if isinstance(value, Mapping) or hasattr(value, "to_series") or hasattr(value, "iloc"):
        return _listed(_from_pandas(value, axes))
    if isinstance(value, list | tuple):
        return _nested(value, axes)
    return _listed(_in_order(value, axes))


def from_file(table: Mapping[str, Any], axes: Sequence[Axis]) -> Cells:
    for key in (key for key in FILE_KEYS if key in table):
        if not isinstance(table[key], str | os.PathLike if key == "file" else str):
            raise InputError(f"{key} must be text, not {shorten(table[key])}.")
    if table.get("decimal") not in (None, ".", ","):
        raise InputError("decimal must be '.' or ','.")
    choices = Choices(*map(table.get, Choices._fields))
    return _listed(read_array(table["file"], axes, choices))


def file_entries(data: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The entries of a description that name a file."""
    for section in (data.get(key) for key in ("states", "parameters")):
        for item in section.values() if isinstance(section, dict) else ():
            if isinstance(item, dict) and isinstance(item.get("file"), str):
                yield item


def require_self_contained(data: Mapping[str, Any]) -> None:
    """A description that was saved holds its numbers, and may not have a file opened."""
    for item in file_entries(data):
        raise InputError(f"A saved model cannot refer to the file {shorten(item['file'])}.")


def flattened(value: Cells) -> list[float | str]:
    """In the order of a key's cases."""
    level: list[Any] = [value]
    while isinstance(level[0], list):
        level = [cell for part in level for cell in part]
    return level


def _listed(array: Floats) -> Cells:
    listed: Cells = array.tolist()
    return listed


def _nested(items: Sequence[Any], axes: Sequence[Axis]) -> Cells:
    axis, inner = axes[0], axes[1:]
    if len(items) != len(axis.labels):
        raise InputError(
            f"There are {len(items)} {'rows' if inner else 'values'}, but {axis.group} has "
            f"{len(axis.labels)} labels. {_wanted(axes)}"
        )
    if not inner:
        what = f"A value for one label of {axis.group}"
        return [one if isinstance(one, str) else finite(one, what) for one in items]
    rows: list[Cells] = []
    for name, item in zip(axis.labels, items, strict=True):
        if not is_array(item, inner):
            raise InputError(f"The row of {name} is {shorten(item)}. {_wanted(axes)}")
        try:
            rows.append(cells(item, inner))
        except InputError as error:
            raise InputError(f"In the row of {name}: {error}") from None
    return rows


def _wanted(axes: Sequence[Axis]) -> str:
    parts = ["a row"] * (len(axes) - 1) + ["a value"]
    levels = (f"{part} for each {axis.group}" for part, axis in zip(parts, axes, strict=True))
    return f"Give {', with '.join(levels)}."


def _in_order(array: Any, axes: Sequence[Axis]) -> Floats:
    if (shape := np.shape(array)) != (wanted := tuple(len(axis.labels) for axis in axes)):
        raise InputError(f"The array has the shape {shape}, not {wanted}. {_wanted(axes)}")
    require_upright(_titles(array), axes)
    return finite_array(array, "The array")


def _titles(array: Any) -> Sequence[object]:
    """The names of its axes, if it has any."""
    if hasattr(array, "dims"):
        return tuple(array.dims)
    return [labels.name or "" for labels in getattr(array, "axes", ())]


def _upright(array: Any, axes: Sequence[Axis]) -> Any:
    """With its axes in the order of the groups, if each bears the name of one."""
    places = {named_by(title, axes): place for place, title in enumerate(_titles(array))}
    if None in places or len(places) < len(axes):
        return array
    if hasattr(array, "dims"):
        return array.transpose(*(array.dims[places[k]] for k in range(len(axes))))
    return array.T if places[0] else array


def _from_pandas(value: Any, axes: Sequence[Axis]) -> Floats:
    """By its labels; by position only if it has none but those that pandas counts out itself."""
    import pandas as pd

    if not (hasattr(value, "dims") or isinstance(value, pd.Series | pd.DataFrame)):
        value = pd.Series(value)
    if value.ndim == len(axes) > 1:
        value = _upright(value, axes)
    if hasattr(value, "dims"):  # xarray
        if not value.indexes:
            return _in_order(value, axes)
        value = value.to_pandas() if value.ndim <= 2 else value.to_series()

    def is_counted(labels: Any, axis: Axis) -> bool:
        counted = list(labels) == list(range(len(labels)))
        return counted and axis.count(labels) < len(labels)

    if value.ndim == len(axes) and all(map(is_counted, value.axes, axes)):
        return _in_order(value, axes)
    if value.ndim == len(axes) == 2 and set(axes[0].labels) == set(axes[1].labels):
        require_upright(_titles(value), axes)
    column = _SERIES_TITLE if value.ndim == 1 else None
    frame = value.to_frame(column) if column else value
    lines: Iterable[list[object]] = [list(frame.columns), *frame.to_numpy(object).tolist()]
    if value.ndim == 1 or not is_counted(frame.index, axes[0]):
        levels = frame.index.to_frame().to_numpy(object).tolist()
        margins = [[str(name or "") for name in frame.index.names], *levels]
        lines = ([*margin, *line] for margin, line in zip(margins, lines, strict=True))
    return array_in((Row(number, line) for number, line in enumerate(lines)), axes, Choices(column))
