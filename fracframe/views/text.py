"""Models, solutions and fits as plain text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fracframe.formulas.nodes import Node
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model, structure_of
from fracframe.running.solution import Solution, trajectory_of
from fracframe.views.written import brief, conventions, firsts

_MOST_ROWS = 60
_FEW = 3


def cell(value: Any) -> str:
    if isinstance(value, Node):
        return as_text(value)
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
    name = solution.model.name if solution.model else "f"
    return f"{name} under {settings['operator']}{orders_text(settings)}"


def orders_text(settings: Mapping[str, Any]) -> str:
    if stages := settings.get("stages"):
        names = [str(getattr(one["operator"], "name", one["operator"])) for one in stages]
        own = [
            name + orders_text(one).replace(", order", "")
            for name, one in zip(names, stages, strict=True)
        ]
        return f", {', then '.join(own) if len(own) <= _FEW else f'{len(own)} stages'}"
    if np.ndim(orders := settings.get("orders", ())) == 1 and 0 < len(orders) <= _FEW:
        between = " to " if "density" in settings else ", "
        return f", orders {between.join(map(cell, orders))}"
    if (order := settings.get("order")) is None:
        return ""
    return f", order {order:g}" if isinstance(order, int | float) else ", mixed orders"


def _shown_states(solution: Solution) -> dict[str, list[int]]:
    """The places of each state, or of each family's members."""
    places: dict[str, list[int]] = {}
    for place, name in enumerate(solution.states):
        places.setdefault(name.partition("[")[0] if solution.model else name, []).append(place)
    return places


def summary_rows(solution: Solution) -> list[list[Any]]:
    """A header, then a row for each of the first states, or for each family's total."""
    dense, shown = trajectory_of(solution).dense, [*_shown_states(solution).items()][:_MOST_ROWS]
    final, jumps = solution(dense.end), np.array(list(solution.jump.values()))
    rows: list[list[Any]] = [["state", "peak", "at t", "final"]]
    for name, places in shown:
        time, peak = solution.peak(name)
        time = float(f"{time:.5g}") if time > 1e-12 else round(time, 12)
        rows.append([name, peak, time, float(final[places].sum())])
    columns: list[list[object]] = []
    if jumps.any() and not dense.unseen:  # else y only passes through where it jumps to
        columns.append(["jump at start", *(float(jumps[places].sum()) for _, places in shown)])
    if solution.error is not None and "tolerances" not in solution.stats:
        errors = (solution.error[places].sum(axis=0).max() for _, places in shown)
        columns.append(["estimated error", *(f"{error:.1e}" for error in errors)])
    return [[*row, *more] for row, *more in zip(rows, *columns, strict=True)]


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
    if (more := len(_shown_states(solution)) - _MOST_ROWS) > 0:
        lines.append(f"  and {more} more states")
    if len(_shown_states(solution)) < len(solution.states):
        lines.append("  each row is the total over its groups")
    if solution.error is not None:
        lines.append(f"  {error_line(solution)}")
    for name, times in solution.events.items():
        when = "at t = " + ", ".join(f"{t:.6g}" for t in times[:10]) if len(times) else "never"
        lines.append(f"  {name}: {when}{' ...' * (len(times) > 10)}")
    return "\n".join(lines)


def quantity_rows(model: Model, section: str) -> list[list[Any]]:
    """The name, value, unit, description and source of each entry among states or parameters."""
    structure, rows = structure_of(model), []
    values = model.states if section == "states" else model.parameters
    for one in structure.written.get(section, ()):
        item, names = structure.data[section][one.label], [str(name) for (name,) in one.key.cases]
        numbers = [values[str(name)] for (name,) in one.cases if name in values]
        if isinstance(item, dict) and "times" in item:
            value: str | float | Node = f"a table of {len(item['times'])} values"
        elif len(numbers) == len(one.cases) and len(set(numbers)) == 1:
            value = numbers[0]
        elif one.formulas:
            value = one.formulas[0]
        elif len(numbers) == len(names) <= 2 * _FEW and len(one.key.shape) == 1:
            value = ", ".join(map(cell, numbers))
        else:
            span = f", from {cell(min(numbers))} to {cell(max(numbers))}" if numbers else ""
            value = f"{' by '.join(map(str, one.key.shape))} values{span}"
        notes = (structure.note(one.label, key) for key in ("unit", "description", "source"))
        rows.append([one.label, value, *notes])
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
    structure = structure_of(model)
    data = structure.data
    lines = [f"{model.name}: {model.description}".rstrip(": ")]
    lines += [
        f"{key}: {cell(data[key])}" for key in ("source", "t_end", "time_unit") if key in data
    ]
    lines += conventions(model)
    if model.infected:
        lines.append(f"infected: {', '.join(brief(structure, model.infected))}")
    sections: dict[str, Any] = {
        **{name: quantity_rows(model, name) for name in ("states", "parameters")},
        **{
            key: data.get(key, {}).items()
            for key in ("definitions", "flows", "equations", "noise", "history")
        },
        "populations": [
            (name, ", ".join(brief(structure, model.populations[name])))
            for name in firsts(model.populations)
        ],
        "transfers": transfer_rows(model),
        "experiments": [
            (item["name"], item["description"]) for item in data.get("experiments", [])
        ],
    }
    for name, rows in sections.items():
        if rows:
            lines += ["", name, table(rows)]
    return "\n".join(lines)
