"""Checks on the numbers that users pass in."""

from __future__ import annotations

import math
import numbers
import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe.support.errors import InputError, shorten

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]

_ASSUMED_MEMORY = 16 * 2**30  # where the system does not say
_ALWAYS_FITS = 2**26


def finite(value: object, what: str) -> float:
    """`value` as a finite float."""
    if type(value) not in (float, int):
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"{what} must be a number, not {shorten(value)}.")
    try:
        number = float(value)  # type: ignore[arg-type]
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(
            f"{what} must be a finite number, not {'NaN' if number != number else number}."
        )
    return number


def positive(value: object, what: str) -> float:
    """`value` as a finite float above zero."""
    number = finite(value, what)
    if number <= 0:
        raise InputError(f"{what} must be above 0, not {number:g}.")
    return number


def count(value: object, what: str, least: int = 1) -> int:
    """`value` as a whole number, `least` or more."""
    number = finite(value, what)
    if number != int(number) or number < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {number:g}.")
    return int(value) if isinstance(value, int | np.integer) else int(number)


def finite_array(values: object, what: str) -> Floats:
    """`values` as an array of finite floats, which may share memory with them."""
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "iufO":
            raise TypeError
        array = given.astype(np.float64, copy=False)
        if hasattr(values, "recordmask") and hasattr(values, "mask"):  # its gaps are no numbers
            array = np.where(values.mask, np.nan, array)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must hold real numbers, not {shorten(values)}.") from None
    if not np.isfinite(array).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]))
        raise InputError(f"{what} must be finite, but holds NaN or infinity at index {place}.")
    return array


def finite_vector(values: object, what: str) -> Floats:
    """A private copy of `values` as a non-empty vector of finite floats."""
    array = np.array(finite_array(values, what), ndmin=1)
    if array.ndim != 1 or array.size == 0:
        raise InputError(
            f"{what} must be a flat, non-empty sequence of numbers, not of shape {array.shape}."
        )
    return array


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work that needs `size` bytes if they are more than half the machine's memory."""
    if size < _ALWAYS_FITS:
        return
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        installed = _ASSUMED_MEMORY
    if size > installed / 2:
        raise InputError(
            f"{what} would need {size / 1e9:.3g} GB of memory, and this machine has "
            f"{installed / 1e9:.3g} GB in all. {remedy}"
        )


def by_name(value: Any) -> Any:
    """A pandas Series with names in its index as the mapping that it is; anything else as it is."""
    named = hasattr(value, "items") and all(isinstance(key, str) for key, _ in value.items())
    return dict(value.items()) if named else value


def interval(value: object, what: str) -> tuple[float, float]:
    """`value` as (low, high)."""
    ends = finite_vector(value, what)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"{what} must be (low, high), with low below high, not {shorten(value)}.")
    return float(ends[0]), float(ends[1])
