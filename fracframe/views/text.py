"""Models, solutions and fits as plain text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model, structure_of
from fracframe.running.solution import Solution, trajectory_of

_MOST_ROWS = 60


def cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float | complex) else str(value)


def table(rows: Iterable[Sequence[Any]], indent: str = "  ") -> str:
    """Aligned columns."""
    cells = [[" ".join(cell(value).split()) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in cells)
    return "\n".join(indent + line.rstrip() for line in lines)


def solution_title(solution: Solution) -> str:
    settings = solution.settings
    order = settings.get("order")
    orders = (
        ""
        if order is None
        else f", order {order:g}"
        if isinstance(order, int | float)
        else ", mixed orders"
    )
    return f"{solution.model.name if solution.model else 'f'} under {settings['operator']}{orders}"


def summary_rows(solution: Solution) -> list[list[Any]]:
    """A header, then a row for each of the first states."""
    final, jump = solution(trajectory_of(solution).dense.end), solution.jump
    rows: list[list[Any]] = [["state", "peak", "at t", "final"]]
    for name, value in zip(solution.states[:_MOST_ROWS], final.tolist(), strict=False):
        time, peak = solution.peak(name)
        rows.append([name, peak, float(f"{time:.5g}") if time > 1e-12 else round(time, 12), value])
    if any(jump.values()):
        for row, size in zip(rows, ["jump at start", *jump.values()], strict=False):
            row.append(size)
    if solution.error is not None and "tolerances" not in solution.stats:
        errors = solution.error.max(axis=1).tolist()
        for row, size in zip(
            rows, ["estimated error", *(f"{e:.1e}" for e in errors)], strict=False
        ):
            row.append(size)
    return rows


def error_line(solution: Solution) -> str:
    """The estimated error in one line; empty if there is no estimate."""
    if solution.error is None:
        return ""
    peaks = np.abs(solution.y).max(axis=1)
    shares = solution.error.max(axis=1) / np.where(peaks > 0, peaks, np.inf)
    line = f"estimated error: at most {shares.max():.1e} of a state's peak"
    if (tolerances := solution.stats.get("tolerances")) is not None:
        line += f", and {tolerances:.2g} times the tolerance"
    return line


def solution_summary(solution: Solution) -> str:
    dense, method = trajectory_of(solution).dense, solution.settings["method"]
    lines = [
        f"{solution_title(solution)}: t = {dense.start:g} to {dense.end:g}, "
        f"{solution.stats['steps']:,} steps of {method}",
        table(summary_rows(solution)),
    ]
    if len(solution.states) > _MOST_ROWS:
        lines.append(f"  and {len(solution.states) - _MOST_ROWS} more states")
    if solution.error is not None:
        lines.append(f"  {error_line(solution)}")
    for name, times in solution.events.items():
        when = "at t = " + ", ".join(f"{t:.6g}" for t in times[:10]) if len(times) else "never"
        lines.append(f"  {name}: {when}{' ...' * (len(times) > 10)}")
    return "\n".join(lines)


def quantity_rows(model: Model, section: str) -> list[list[Any]]:
    """The name, value, unit, description and source of each state or parameter."""
    values, rows = {**model.states, **model.parameters}, []
    for name in structure_of(model).data.get(section, {}):
        item = structure_of(model).data[section][name]
        if name in values:
            value: Any = values[name]
        elif isinstance(item, dict) and "times" in item:
            value = f"a table of {len(item['times'])} values"
        else:
            value = as_text(structure_of(model).definitions[name])
        rows.append(
            [
                name,
                value,
                *(structure_of(model).note(name, k) for k in ("unit", "description", "source")),
            ]
        )
    return rows


def transfer_rows(model: Model) -> list[list[str]]:
    """Each transfer's flow, its amount, and its times or its condition."""
    rows = []
    for item in structure_of(model).data.get("transfers", []):
        times = item["time"] if isinstance(item.get("time"), list) else [item.get("time")]
        made = f"when {item['when']}" if "when" in item else f"at t = {', '.join(map(cell, times))}"
        rows.append([item["flow"], cell(item["amount"]), made])
    return rows


def model_description(model: Model) -> str:
    data = structure_of(model).data
    lines = [f"{model.name}: {model.description}".rstrip(": ")]
    lines += [
        f"{key}: {cell(data[key])}" for key in ("source", "t_end", "time_unit") if key in data
    ]
    if model.infected:
        lines.append(f"infected: {', '.join(model.infected)}")
    sections: dict[str, Any] = {
        **{name: quantity_rows(model, name) for name in ("states", "parameters")},
        **{
            key: data.get(key, {}).items() for key in ("definitions", "flows", "equations", "noise")
        },
        "populations": [(name, ", ".join(group)) for name, group in model.populations.items()],
        "transfers": transfer_rows(model),
        "experiments": [
            (item["name"], item["description"]) for item in data.get("experiments", [])
        ],
    }
    for name, rows in sections.items():
        if rows:
            lines += ["", name, table(rows)]
    return "\n".join(lines)
