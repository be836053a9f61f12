"""The labels of a group, as the cells of a table spell them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from fracframe.data.cells import header_key, trimmed
from fracframe.support.errors import InputError, listing, shorten
from fracframe.support.validation import Floats

REMARK = re.compile(r"(?i)(grand |row |column )?(totals?|sum|all( \w+)?)|(source|note)s?\b.*")


class Axis:
    """A group, whose labels are found whatever their letter case and spacing."""

    def __init__(self, group: str, labels: Sequence[str]) -> None:
        self.group, self.labels = group, labels
        self._places = {label: place for place, label in enumerate(labels)}
        keys = [loose_key(label) for label in labels]
        counts = Counter(keys)
        self._loose = {key: place for place, key in enumerate(keys) if counts[key] == 1}

    def place(self, cell: object) -> int | None:
        text = label_text(cell)
        return self._places[text] if text in self._places else self._loose.get(loose_key(text))

    def count(self, cells: Iterable[object]) -> int:
        """How many of its labels are among these."""
        return len({self.place(cell) for cell in set(cells)} - {None})

    def is_called(self, title: object) -> bool:
        """Whether a title such as "Patch", "patch_id" or "age group" names it."""
        word = re.escape(header_key(self.group)).replace(r"\ ", " ?")
        return bool(re.search(rf"(?<![^\W\d]){word}(e?s|id|group)?\b", header_key(title)))

    def is_remark(self, cell: object) -> bool:
        return self.place(cell) is None and bool(REMARK.fullmatch(str(cell)))

    def places(self, cells: Sequence[object], where: str, once: bool = True) -> list[int]:
        """Of cells that must hold all its labels, and no others."""
        found = {cell: self.place(cell) for cell in dict.fromkeys(cells)}
        seen = set(found.values())
        missing = [label for place, label in enumerate(self.labels) if place not in seen]
        lacks = f"{listing(missing)} of {self.group} {'are' if missing[1:] else 'is'} missing"
        if strangers := [label_text(cell)[:40] for cell in found if found[cell] is None]:
            raise InputError(
                f"{where} have {listing(map(repr, strangers))}, which {self.group} has not"
                + (f", and {lacks}." if missing else f". Its labels are {listing(self.labels)}.")
            )
        if missing:
            raise InputError(f"In {where[0].lower()}{where[1:]}, {lacks}.")
        places = [found[cell] or 0 for cell in cells]
        if once and len(places) > len(self.labels):
            twice = self.labels[Counter(places).most_common(1)[0][0]]
            raise InputError(f"{where} have {twice} twice. Keep one.")
        return places


def named_by(title: object, axes: Sequence[Axis]) -> int | None:
    """The axis that a title names, if it names just one."""
    named = [k for k, axis in enumerate(axes) if axis.is_called(title)]
    if named[1:]:  # as "to_patch" names both patch and to_patch
        named = [k for k in named if loose_key(axes[k].group) == loose_key(str(title))]
    return named[0] if len(named) == 1 else None


def require_upright(titles: Sequence[object], axes: Sequence[Axis]) -> None:
    """For a table whose labels cannot tell that it is transposed: its axes' titles might."""
    for title, axis in zip(titles, axes, strict=False):
        if (named := named_by(title, axes)) is not None and axes[named].group != axis.group:
            raise InputError(
                f"The title {shorten(title)} stands where {axis.group} belongs, so the table may "
                "be transposed. Change the order of the indices or, if the table is right, that "
                "title."
            )


def label_text(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else trimmed(cell))


def loose_key(text: str) -> str:
    return header_key(text).replace(" ", "").removesuffix(".0")


def arranged(values: Floats, places: Sequence[Sequence[int]], axes: Sequence[Axis]) -> Floats:
    """Values with their places along each axis, as an array. Each place must have one."""
    shape = tuple(len(axis.labels) for axis in axes)
    flat = np.ravel_multi_index(tuple(places), shape)
    counts = np.bincount(flat, minlength=int(np.prod(shape)))
    for wrong in np.flatnonzero(counts != 1)[:1]:
        where = zip(axes, np.unravel_index(wrong, shape), strict=True)
        labels = ", ".join(axis.labels[place] for axis, place in where)
        raise InputError(f"There are {counts[wrong]} rows for {labels}. Give one.")
    return values[np.argsort(flat)].reshape(shape)
