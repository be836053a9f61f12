"""The table [control] of a model file, which holds its problem of optimal control."""

from __future__ import annotations

from typing import Any

from fracframe.support.errors import InputError


def control_table(value: object) -> dict[str, Any]:
    """The table as plain data."""
    raise InputError("A model cannot hold a control problem.")
