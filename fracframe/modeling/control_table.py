"""The table [control] of a model file, which holds its problem of optimal control."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.validation import by_name, finite

CONTROL_KEYS = ("controls", "cost", "final_cost", "constraints")
MAX_CONSTRAINTS = 100


def control_table(value: object) -> dict[str, Any]:
    """The table as plain data. Its keys are the keywords of `optimal_control`."""
    if not isinstance(value, Mapping):
        raise InputError(f"This must be a table with controls and cost, not {shorten(value)}.")
    table: dict[str, Any] = {}
    for key, item in value.items():
        if key not in CONTROL_KEYS:
            hint = f" Bounds go inside controls, as in controls = {{ {key} = [0, 1] }}."
            raise InputError(unknown("key", key, CONTROL_KEYS) + hint * _is_pair(item))
        if item is not None:
            read = {"controls": _controls, "constraints": _constraints}.get(key)
            table[key] = read(item) if read else _formula(item, key)
    return table


def _controls(given: object) -> dict[str, list[str | float]]:
    given = by_name(given)
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "controls must give the bounds of each control by its name, as in "
            f'{{"v": [0, 0.05]}}, not {shorten(given)}.'
        )
    for name, bounds in given.items():
        if not isinstance(name, str):
            raise InputError(f"A control's name must be text, not {shorten(name)}.")
        if not _is_pair(bounds):
            raise InputError(f"The bounds of {name} must be (low, high), not {shorten(bounds)}.")
        if any(isinstance(end, float) and np.isinf(end) for end in bounds):
            raise InputError(f"The bounds of {name} must be finite. Give wide ones instead.")
    return {
        name: [_formula(end, f"A bound of {name}") for end in bounds]
        for name, bounds in given.items()
    }


def _constraints(given: object) -> list[str]:
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise InputError(
            'constraints must be a list such as ["I <= 100", "integral(v*S) <= 300"], not '
            f"{shorten(given)}."
        )
    if len(texts) > MAX_CONSTRAINTS:
        raise InputError(f"There are {len(texts):,} constraints; the limit is {MAX_CONSTRAINTS}.")
    return list(texts)


def _is_pair(item: object) -> bool:
    return (
        item.shape == (2,)
        if isinstance(item, np.ndarray)
        else (isinstance(item, list | tuple) and len(item) == 2)
    )


def _formula(value: object, what: str) -> str | float:
    if callable(value):
        raise InputError(f"{what} must be a formula as text, which can be differentiated exactly.")
    return value if isinstance(value, str) else finite(value, what)
