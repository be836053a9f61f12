"""The controls over time, and the states with and without them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracframe.control.result import OptimalControl, optimum_of, problem_of
from fracframe.formulas.nodes import Name, Node, negative
from fracframe.modeling.model import structure_of
from fracframe.running.solution import Solution, trajectory_of
from fracframe.support.errors import InputError, shorten
from fracframe.support.files import PathLike
from fracframe.views import figures
from fracframe.views.curves import draw
from fracframe.views.panels_legend import distinguishing
from fracframe.views.text import solution_title

_MOST_STATES = 16


def plot_control(
    result: OptimalControl,
    path: PathLike | None = None,
    *,
    together: Iterable[OptimalControl] | Mapping[str, OptimalControl] | None = None,
    states: Sequence[str] | str | None = None,
    log: bool = False,
    title: str | None = None,
) -> Figure:
    """One result or, if `together` has several, a line for each of those."""
    if path:
        figures.require_figure_path(path)
    labels, results = _labelled([result] if together is None else together)
    controls = list(dict.fromkeys(name for one in results for name in one.controls))
    names = _chosen(result) if states is None else [states] if isinstance(states, str) else states
    names = [name for name in names if name not in controls]
    formulas = {name: trajectory_of(result.solution).formula(name) for name in names}
    structure = structure_of(result.model)
    unit = figures.time_label(structure.data.get("time_unit", ""))
    figure, panels = figures.panels([*controls, *names], unit, path)
    drawn = {name: axes for name, axes in panels.items() if name in formulas}
    baselines = [one.baseline for one in results if one.baseline is not None]
    shared = all(_same(one, baselines[0]) for one in baselines)
    for index, (label, one) in enumerate(zip(labels, results, strict=True)):
        style = figures.style(index, len(results))
        t = problem_of(one).start + optimum_of(one).guess.knots
        for name, values in zip(one.controls, one.control(t), strict=True):
            if name in panels:
                panels[name].plot(t, values, **style)
        draw(drawn, one.solution, **style)
        panels[controls[0]].plot([], [], label=figures.legend_label(label), **style)
        if one.baseline is not None and not shared:
            draw(drawn, one.baseline, **style | {"linewidth": 0.8, "alpha": 0.45})
    if baselines and drawn:
        faint: dict[str, Any] = {
            "color": figures.GREY,
            "linewidth": 0.9,
            "alpha": 0.8 if shared else 0.45,
        }
        if shared:
            draw(drawn, baselines[0], **faint)
        panels[controls[0]].plot([], [], label="no control" + " (faint)" * (not shared), **faint)
    _mark_limits(panels, formulas, results)
    for axes in drawn.values() if log else ():
        axes.set_yscale("log")
    figures.add_legend(figure, panels[controls[0]])
    if title is None:
        titles = {solution_title(one.solution) for one in results}
        titles = titles if len(titles) == 1 else {one.partition(", ")[0] for one in titles}
        title = f"Optimal control of {titles.pop() if len(titles) == 1 else result.model.name}"
    if title:
        figure.suptitle(figures.plain(title), fontsize=11.5)
    return figures.finish(figure, path)


def _labelled(
    given: Iterable[OptimalControl] | Mapping[str, OptimalControl],
) -> tuple[list[str], list[OptimalControl]]:
    results = list(given.values() if isinstance(given, Mapping) else given)
    if not all(isinstance(one, OptimalControl) for one in results):
        raise InputError(
            f"A figure takes results of optimal control or solutions, not both: {shorten(given)}. "
            "A result's .solution can be drawn among solutions."
        )
    if isinstance(given, Mapping):
        return list(map(str, given)), results
    strategies = [" + ".join(one.controls) for one in results]
    settings = distinguishing([one.solution for one in results])
    differ = len(set(strategies)) > 1
    labels = [
        ", ".join(filter(None, (a * differ, b))) for a, b in zip(strategies, settings, strict=True)
    ]
    if len(set(labels)) < len(labels):
        labels = [
            f"{a}{', ' * bool(a)}cost {b.cost:.5g}" for a, b in zip(labels, results, strict=True)
        ]
    return [label or "optimal control" for label in labels], results


def _chosen(result: OptimalControl) -> list[str]:
    """Every state or, of many, each family's total; failing that, those that count."""
    statement = problem_of(result).statement
    for names in (statement.states, statement.bound.structure.names.declared_in("states")):
        if len(names) <= _MOST_STATES:
            return list(names)
    counted = frozenset().union(*map(statement.inputs_of, statement.quantities))
    names = [*(name for name in statement.states if name in counted), *result.model.infected]
    return list(dict.fromkeys(names or statement.states))[:_MOST_STATES]


def _same(one: Solution, other: Solution) -> bool:
    return one.y.shape == other.y.shape and np.allclose(one.y, other.y, rtol=1e-4, atol=0)


def _mark_limits(
    panels: Mapping[str, Axes], formulas: Mapping[str, Node], results: Sequence[OptimalControl]
) -> None:
    """The bounds of each control where it comes near them, and any ceiling on what is drawn."""
    line: dict[str, Any] = {"color": "black", "linewidth": 0.7, "linestyle": ":", "zorder": 1}
    for name, axes in panels.items():
        formula, (bottom, top) = formulas.get(name, Name(name)), axes.get_ylim()
        limits = {end for one in results for end in one.controls.get(name, ())}
        limits |= {
            limit.sign * limit.limit
            for one in results
            for limit in problem_of(one).statement.constraints
            if limit.kind == "ceiling" and limit.formula in (formula, negative(formula))
        }
        for level in limits:
            if max(bottom - level, level - top) <= 3 * max(top - bottom, abs(top) / 2):
                axes.axhline(level, **line)
