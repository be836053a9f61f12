"""What the parts of a saved solution must be, so that a bad one is refused as it loads.

Each check raises a ValueError that names the part.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe.methods.dense import Dense, Lines, Polynomials, Stages
from fracframe.support.validation import Floats

Arrays: TypeAlias = Mapping[str, NDArray[np.generic]]
_Test: TypeAlias = Callable[[object], bool]
_SLACK = 1e-9  # of a run's length, by which rounding may put a time outside it


def _number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max


def _text(value: object) -> bool:
    return isinstance(value, str)


def _list_of(test: _Test) -> _Test:
    return lambda value: isinstance(value, list) and all(map(test, value))


def _table_of(test: _Test, **needed: _Test) -> _Test:
    return lambda value: (
        isinstance(value, dict)
        and all(map(test, value.values()))
        and all(fits(value.get(key)) for key, fits in needed.items())
    )


def _or_none(test: _Test) -> _Test:
    return lambda value: value is None or test(value)


def _anything(_: object) -> bool:
    return True


def _clock(value: object) -> bool:
    match value:
        case [str(), start, int() | float() as span, int() | float() as unit]:
            return all(map(_number, (start, span, unit))) and span > 0 and unit > 0
    return False


_UNSEEN = _or_none(lambda value: isinstance(value, int | float) and _number(value) and value >= 0)
_DENSE: dict[str, _Test] = {
    "end": _number,
    "clock": _or_none(_clock),
    "widest": _or_none(_number),
    "rough": lambda value: isinstance(value, bool),
}
_HEADER: dict[str, _Test] = {
    "states": _list_of(_text),
    "model": _or_none(_table_of(_anything)),
    "constants": _table_of(_number),
    "settings": _table_of(
        _anything,
        operator=_text,
        method=_text,
        order=lambda order: not isinstance(order, int) or _number(order),
        t_start=_number,
        t_end=_number,
        parameters=_or_none(_table_of(_anything)),
        initial=_or_none(_table_of(_anything)),
    ),
    "stats": _table_of(_anything, steps=_number),
    "events": _table_of(_list_of(_number)),
    "warnings": _list_of(_text),
    **_DENSE,
}
_OPTIONAL: dict[str, _Test] = {
    "unseen": _UNSEEN,
    "stages": _or_none(_list_of(_table_of(_anything, unseen=_UNSEEN, **_DENSE))),
    "later_constants": _or_none(_list_of(_table_of(_number))),
}


def require(holds: object, part: str) -> None:
    if not holds:
        raise ValueError(f"{part} cannot be right")


def check_parts(header: Mapping[str, object], arrays: Arrays) -> None:
    """Each part on its own."""
    for key, fits in _HEADER.items():
        require(key in header and fits(header[key]), f"its entry {key}")
    for key, fits in _OPTIONAL.items():
        require(fits(header.get(key)), f"its entry {key}")
    for name, array in arrays.items():
        kinds = "iu" if name.endswith("limits_at") else "f"
        require(array.dtype.kind in kinds and np.isfinite(array).all(), f"its array {name}")


def check_output(t: Floats, y: Floats, error: Floats | None, dense: Dense, size: int) -> None:
    slack = _SLACK * (dense.end - dense.start)
    inside = (dense.start - slack <= t) & (t <= dense.end + slack)
    require(_ascends(t) and inside.all(), "its array t")
    require(size and y.shape == (size, len(t)), "its array y")
    require(error is None or error.shape == y.shape, "its array error")


def check_dense(dense: Lines | Polynomials, size: int) -> None:
    """The parts that give y at any time, against each other and the number of states."""
    if isinstance(dense, Polynomials):
        table, last = dense.table, dense.start + dense.timing.span
        require(table.ndim == 2 and _ascends(table[:, 0]), "its array pieces")
        require(len(table) and (table[:, 1] > 0).all(), "its array pieces")
        require(_ascends(dense.mark_times), "its array mark_times")
        require(dense.marks.shape == (len(dense.mark_times) + 2, size), "its array marks")
    else:
        nodes, at, last = len(dense.times), dense.limits_at, float(dense.times[-1])
        require(_ascends(dense.times) and dense.values.shape == (nodes, size), "its nodes")
        require(_ascends(at) and len(at) and at[0] == 0 and at[-1] < nodes, "its array limits_at")
        require(dense.limits.shape == (len(at), size), "its array limits")
        require(dense.widest > 0, "its entry widest")
    require(dense.start <= dense.end <= last + _SLACK * (last - dense.start), "its entry end")
    with np.errstate(all="ignore"):
        ends = dense(np.array([dense.start, dense.end]))
    require(ends.shape == (2, size) and np.isfinite(ends).all(), "its values between the steps")


def check_stages(dense: Stages, end: float, later_constants: int) -> None:
    """A run that ends early has constants for stages that it never reached."""
    joined = all(one.end == other.start for one, other in pairwise(dense.parts))
    require(joined and dense.start <= end <= dense.end, "its entry stages")
    require(not 0 < later_constants < len(dense.parts) - 1, "its entry later_constants")


def _ascends(values: NDArray[np.number]) -> bool:
    return values.ndim == 1 and bool((values[1:] >= values[:-1]).all())
