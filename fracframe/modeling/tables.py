"""A parameter given as a table over time."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from fracframe.formulas.nodes import Node
from fracframe.formulas.piecewise import Piece, piecewise
from fracframe.support.errors import InputError, unknown
from fracframe.support.validation import finite_vector

MAX_ROWS = 5000
TABLE_KEYS = ("times", "values", "interpolation")


def table_entry(table: Any) -> dict[str, Any]:
    """A table in the form of the model file, from that form or from {time: value}."""
    if not (isinstance(table, Mapping) and any(key in table for key in TABLE_KEYS)):
        rows = list(table.items())
        table = {"times": [row[0] for row in rows], "values": [row[1] for row in rows]}
    if "times" not in table or "values" not in table:
        raise InputError("A table needs both times and values.")
    lists = (table[key] for key in ("times", "values") if isinstance(table[key], list))
    if any(isinstance(cell, bool) for cells in lists for cell in cells):
        raise InputError("A table's times and values must be numbers, not true or false.")
    times = finite_vector(table["times"], "The table's times").tolist()
    values = finite_vector(table["values"], "The table's values").tolist()
    interpolation = table.get("interpolation", "step")
    if interpolation not in ("step", "linear"):
        raise InputError(unknown("interpolation", interpolation, ("step", "linear")))
    if len(times) != len(values):
        raise InputError(f"The table has {len(times)} times but {len(values)} values.")
    if len(times) > MAX_ROWS:
        raise InputError(f"The table has {len(times):,} rows; the limit is {MAX_ROWS:,}.")
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise InputError(f"The table's times must increase, but {later:g} follows {earlier:g}.")
    return {"times": times, "values": values, "interpolation": interpolation}


def table_formula(table: Mapping[str, Any]) -> Node:
    """The table as a formula in time. Its first and last values hold outside its range."""
    times, values = table["times"], table["values"]
    if table["interpolation"] == "step":
        return piecewise(times[1:], [Piece(value) for value in values])
    ramps = [
        Piece(v0, (v1 - v0) / (t1 - t0), t0)
        for (t0, v0), (t1, v1) in pairwise(zip(times, values, strict=True))
    ]
    return piecewise(times, [Piece(values[0]), *ramps, Piece(values[-1])])
