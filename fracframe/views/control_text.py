"""Optimal controls as text, as a card in a notebook, and as a section of the report."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fracframe.control.measures import course_of
from fracframe.control.optimal import solved
from fracframe.control.problem import Problem
from fracframe.control.result import OptimalControl, optimum_of, problem_of
from fracframe.control.statement import completed
from fracframe.modeling.model import Model, structure_of
from fracframe.running.spec import RunSpec
from fracframe.support.errors import FracframeError
from fracframe.views.text import cell, solution_title, table

if TYPE_CHECKING:
    import pandas as pd
    from markupsafe import Markup

_MOST_STATES = 60  # whose equations a page shows
_UNMET = "does not meet the constraints"


def cost_rows(result: OptimalControl) -> list[list[object]]:
    held = ", ".join(f"{name} = {value:.4g}" for name, value in (result.constant or {}).items())
    breaks = bool(result.constraints and result.baseline)
    breaks = breaks and not course_of(problem_of(result)).is_feasible()
    return [
        ["", "cost", ""],
        ["optimal control", f"{result.cost:.7g}", ""],
        ["best constant control", f"{result.constant_cost:.7g}", held]
        if result.constant
        else ["best constant control", "none", "no constant meets the constraints"],
        ["no control", f"{result.baseline_cost:.7g}", _UNMET * breaks],
    ]


def control_rows(result: OptimalControl) -> list[list[object]]:
    guess, rows = optimum_of(result).guess, list[list[object]]()
    shares = np.diff(guess.knots) / guess.knots[-1]
    for (name, (low, high)), x in zip(result.controls.items(), guess.x.T, strict=True):
        at_bounds = [f"{shares @ ((x[1:] == end) & (x[:-1] == end)):.0%}" for end in (low, high)]
        mean = shares @ (x[1:] + x[:-1]) / 2
        rows.append([name, f"{low:g} to {high:g}", f"{mean:.4g}", f"{x.max():.4g}", *at_bounds])
    return [["control", "bounds", "mean", "highest", "time at low", "time at high"], *rows]


def remarks(result: OptimalControl) -> Iterator[str]:
    optimum, constraints = optimum_of(result), problem_of(result).statement.constraints
    for one, price in zip(constraints, optimum.guess.prices, strict=False):
        worth = price.values.sum()
        effect = f"easing it by 1 would save about {worth:.3g}" if worth else "it does not bind"
        yield f"{one.text} comes to {result.constraints[one.text]:.6g}; {effect}"
    knots, gap = len(optimum.guess.knots), f"{result.optimality:.1g} of the cost"
    if result.converged:
        yield f"converged on {knots} knots, to within about {result.error:.1g} of the optimum"
        yield f"the optimality condition holds to {gap}"
    else:
        yield f"NOT CONVERGED on {knots} knots; the optimality condition is off by {gap}"
    others = ", ".join(f"{cost:.5g}" for cost in result.local_costs[1:])
    if others:
        yield f"the optimum is local: other starts ended at costs of {others}"
    elif result.starts > 1:
        yield f"the optimum is local, but {result.starts} starts found no other"
    else:
        yield "the optimum is local; more starts would look for others"


def describe_control(result: OptimalControl) -> str:
    start, end = (result.solution.settings[key] for key in ("t_start", "t_end"))
    title = f"Optimal control of {solution_title(result.solution)}, t = {start:g} to {end:g}"
    parts = [title, table(cost_rows(result)), table(control_rows(result))]
    return "\n".join([*parts, *(f"  {line}" for line in remarks(result))])


def describe_strategies(frame: pd.DataFrame) -> str:
    """The table of `compare_controls`."""
    numbers = ["cost", "infections", "averted", "effort", "acer", "icer"]
    rows: list[list[object]] = [["strategy", *numbers[:4], "ACER", "ICER", ""]]
    for label, row in frame.iterrows():
        note = f"dominated by {row['dominated_by']}" * bool(row["dominated"])
        note = note if row["feasible"] else _UNMET
        cells = ("" if math.isnan(row[name]) else f"{row[name]:.5g}" for name in numbers)
        rows.append([label, *cells, note])
    return table(rows)


def problem_rows(model: Model) -> list[list[str]]:
    """A model's table [control], in two columns."""
    stated = dict(structure_of(model).data.get("control", {}))
    bounds, limits = stated.pop("controls", {}), stated.pop("constraints", [])
    rows = [[name, f"from {cell(low)} to {cell(high)}"] for name, (low, high) in bounds.items()]
    rows += [[key.replace("_", " "), cell(formula)] for key, formula in stated.items()]
    return rows + [["constraint", text] for text in limits]


def control_html(result: OptimalControl) -> str:
    return _macro("card", _shown(result))


def control_section(subject: Model | OptimalControl, runs: Sequence[RunSpec] = ()) -> Markup:
    """The conditions for the optimum, and a result; for a model, the result under each run."""
    from markupsafe import Markup

    from fracframe.views.control_maths import derivation

    results, notes = [] if isinstance(subject, Model) else [subject], []
    for spec in runs if isinstance(subject, Model) else ():
        assert isinstance(subject, Model)
        try:
            results.append(solved(Problem(subject, spec, completed(subject, None))))
        except FracframeError as error:
            notes.append(str(error))
    if structure_of(subject if isinstance(subject, Model) else subject.model).noise:
        notes.append("The model's noise is left out of this problem.")
    try:
        found = derivation(results[0] if len(results) == 1 else subject)
    except FracframeError as error:
        found, notes = None, [*notes, str(error)]
    if found and len(found.statement.states) > _MOST_STATES:
        found, notes = None, [*notes, "The adjoint equations of so many states are left to LaTeX."]
    image = _image(results) if results else None
    return Markup(_macro("section", found, [*map(_shown, results)], image, [*dict.fromkeys(notes)]))


def _shown(result: OptimalControl) -> dict[str, object]:
    return {
        "title": f"Optimal control of {solution_title(result.solution)}",
        "tables": [cost_rows(result), control_rows(result)],
        "remarks": [f"{line}." for line in remarks(result)],
        "warnings": result.warnings,
    }


def _image(results: Sequence[OptimalControl]) -> str:
    from fracframe.views import figures
    from fracframe.views.control_figures import plot_control

    figure = plot_control(results[0], "", together=results, title="")
    return "data:image/svg+xml;base64," + base64.b64encode(figures.rendered(figure, "svg")).decode()


def _macro(name: str, *arguments: object) -> str:
    from fracframe.views.pages import environment

    return str(getattr(environment().get_template("control.html").module, name)(*arguments))
