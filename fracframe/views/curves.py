"""The figure that papers print: a panel for each compartment, a line for each run."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracframe.modeling.model import structure_of
from fracframe.running.solution import Solution, trajectory_of
from fracframe.support.errors import InputError, shorten
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats
from fracframe.views import figures
from fracframe.views.text import cell, solution_title

if TYPE_CHECKING:
    import xarray as xr

_MOST_POINTS = 2000


def plot(
    results: Solution | Iterable[Solution] | Mapping[str, Solution] | xr.Dataset,
    path: PathLike | None = None,
    *,
    states: Sequence[str] | str | None = None,
    log: bool = False,
    title: str | None = None,
) -> Figure:
    """Draw solutions, or the Dataset of a sweep, an ensemble, a sensitivity study or a posterior.

    `states` chooses the panels: states, formulas, or a Dataset's summaries. With a `path` that
    ends in .png, .pdf or .svg the figure is written there; without, pyplot holds it.
    """
    if path:
        figures.require_figure_path(path)
    names = None if states is None else [states] if isinstance(states, str) else list(states)
    if hasattr(results, "data_vars"):
        from fracframe.views.datasets import plot_dataset

        figure, default_title = plot_dataset(cast("xr.Dataset", results), names, path)
    else:
        figure, default_title = _plot_solutions(_labelled(results), names, path)
    for axes in figure.axes if log else ():
        if axes.lines:
            axes.set_yscale("log")
    if title := default_title if title is None else title:
        figure.suptitle(figures.plain(title), fontsize=11.5)
    return figures.finish(figure, path)


def _labelled(
    results: Solution | Iterable[Solution] | Mapping[str, Solution],
) -> list[tuple[str, Solution]]:
    if isinstance(results, Solution):
        results = [results]
    solutions = list(results.values() if isinstance(results, Mapping) else results)
    if not solutions or not all(isinstance(one, Solution) for one in solutions):
        raise InputError(f"plot takes solutions, or a study's Dataset, not {shorten(results)}.")
    labels = map(str, results) if isinstance(results, Mapping) else distinguishing(solutions)
    return list(zip(labels, solutions, strict=True))


def distinguishing(solutions: Sequence[Solution]) -> list[str]:
    """For each solution, the settings in which it differs from the others."""
    facts: list[dict[str, str]] = []
    for one in solutions:
        settings = {key: value for key, value in one.settings.items() if key != "t_eval"}
        initial = {f"{name}(0)": value for name, value in settings.pop("initial", {}).items()}
        changed = {name for other in solutions for name in other.settings.get("parameters", ())}
        settings.pop("parameters", None)
        parameters = {
            name: value for name, value in trajectory_of(one).constants.items() if name in changed
        }
        model = {"model": one.model.name} if one.model else {}
        facts.append({k: cell(v) for k, v in (model | settings | parameters | initial).items()})

    def differs(key: str) -> bool:
        values = {fact[key] for fact in facts if key in fact}
        return len(values) > 1 or (key == "order" and not all(key in fact for fact in facts))

    bare = ("model", "operator", "method")
    return [
        ", ".join(v if k in bare else f"{k} = {v}" for k, v in fact.items() if differs(k))
        for fact in facts
    ]


def curve_times(solution: Solution) -> Floats:
    """Enough times for a smooth line that shows every feature."""
    dense = trajectory_of(solution).dense
    t = dense.samples()
    if dense.curved:
        t = np.union1d(t, np.linspace(dense.start, dense.end, 300))
    if len(t) > 4 * _MOST_POINTS:
        t = t[np.linspace(0, len(t) - 1, _MOST_POINTS).astype(int)]
    return t


def draw(axes_by_name: Mapping[str, Axes], solution: Solution, **style: Any) -> None:
    t, path = curve_times(solution), trajectory_of(solution)
    y = solution(t)
    for name, axes in axes_by_name.items():
        axes.plot(t, path.evaluate(path.formula(name), t, y), **style)


def solution_panels(
    solution: Solution, names: Sequence[str] | None, path: PathLike | None
) -> tuple[Figure, dict[str, Axes]]:
    model = solution.model
    for name in names or ():
        trajectory_of(solution).formula(name)
    unit = structure_of(model).data.get("time_unit", "") if model else ""
    figure, panels = figures.panels(names or solution.states, figures.time_label(unit), path)
    for name, axes in panels.items() if model else ():
        assert model is not None
        description = textwrap.shorten(
            structure_of(model).note(name, "description"), 46, placeholder=" ..."
        )
        axes.set_title(figures.plain(description), fontsize=8.5, color="#333333", loc="right")
    return figure, panels


def _plot_solutions(
    labelled: Sequence[tuple[str, Solution]], names: Sequence[str] | None, path: PathLike | None
) -> tuple[Figure, str]:
    figure, panels = solution_panels(labelled[0][1], names, path)
    for index, (label, solution) in enumerate(labelled):
        shown = " " * label.startswith("_") + figures.plain(label)  # or the legend hides it
        draw(panels, solution, label=shown, **figures.style(index, len(labelled)))
    figures.add_legend(figure, next(iter(panels.values())))
    titles = [solution_title(solution) for _, solution in labelled]
    for cut in (None, ", order", " under "):  # the longest part that all share
        shared = {title.partition(cut)[0] if cut else title for title in titles}
        if len(shared) == 1:
            return figure, shared.pop()
    return figure, ""
