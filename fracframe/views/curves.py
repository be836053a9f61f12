"""The figure that papers print: a panel for each compartment, a line for each run."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fracframe.modeling.model import structure_of
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.trajectory import Trajectory
from fracframe.support.display import view
from fracframe.support.errors import InputError, shorten
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats
from fracframe.views import figures
from fracframe.views.maps import NO_SURFACE, Look
from fracframe.views.panels import (
    Panel,
    PanelLike,
    default_panels,
    line_colours,
    panels_of,
    places_of,
)
from fracframe.views.panels_legend import distinguishing as distinguishing, shared_title
from fracframe.views.phase import Orbit, phase_names, portrait
from fracframe.views.phase_marks import marks_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MOST_POINTS = 2000
_DATA_MARKERS = "os^Dv"
_NUMBERS = ("integer", "floating", "mixed-integer-float")  # as pandas calls an index


def plot(
    results: Solution | Iterable[Solution] | Mapping[str, Solution] | xr.Dataset,
    path: PathLike | None = None,
    *,
    states: Sequence[PanelLike] | str | None = None,
    log: bool = False,
    title: str | None = None,
    phase: Sequence[str] | None = None,
    surface: bool = False,
    data: Mapping[str, pd.Series[float]] | pd.DataFrame | None = None,
) -> Figure:
    """Draw solutions, or the Dataset of a sweep, an ensemble, a sensitivity study or a posterior.

    Args:
        results: One solution, several, a mapping from the legend's labels to solutions, or a
            Dataset. A sweep's summaries over two axes become contour maps. Results of
            `optimal_control` may stand in the place of solutions.
        path: Where to write the figure; it ends in .png, .pdf or .svg. Without one, pyplot
            holds the figure.
        states: What each panel shows: a state, a formula or a Dataset's summary. For solutions,
            an inner list shares one panel, and "I[age]" is a line for each group, where "I" is
            the total. By default there is a panel for each state.
        log: Whether the values are on a logarithmic scale.
        title: The title, in the place of the model's and the operator's names.
        phase: Two or three states or formulas, to draw against each other as a phase portrait,
            with the model's equilibria marked.
        surface: Whether summaries over two axes are drawn as surfaces in three dimensions.
        data: Points to lay over solutions' curves. By the state or formula that it goes with,
            each is a pandas Series whose index is the time, as a column of `read_data` is.

    Returns:
        The Matplotlib figure, which can be changed further.
    """
    if path:
        figures.require_figure_path(path)
    chosen = None if states is None else [states] if isinstance(states, str) else list(states)
    if phase is not None and (chosen or surface or data is not None):
        raise InputError("phase chooses what is drawn. Leave out states, surface and data.")
    if hasattr(results, "data_vars"):
        from fracframe.views import datasets

        dataset = cast("xr.Dataset", results)
        names = [name for name in chosen or () if isinstance(name, str)]
        if data is not None or len(names) < len(chosen or ()):
            raise InputError("Shared panels and data go with solutions, not with a Dataset.")
        if phase is None:
            figure = datasets.plot_dataset(dataset, names, path, Look(log, surface))
        else:
            names = phase_names(phase)
            figure = portrait(datasets.orbits_of(dataset, names), [], names, path, log)
        default_title = datasets.title_of(dataset)
    else:
        if surface:
            raise InputError(NO_SURFACE)
        keys, every = _listed(results)
        if every and all(hasattr(one, "baseline_cost") for one in every):
            if phase is not None or data is not None:
                raise InputError("phase and data go with solutions. Plot the control's .solution.")
            options = {"path": path, "states": states, "log": log, "title": title}
            together = results if keys else None if every[0] is results else every
            return view("figure", every[0], together=together, **options)
        labelled = _labelled(every, keys)
        if phase is None:
            figure = _plot_solutions(labelled, chosen, path, log, {} if data is None else data)
        else:
            figure = _plot_phase(labelled, phase_names(phase), path, log)
        default_title = shared_title([solution for _, solution in labelled])
    if title := default_title if title is None else title:
        figure.suptitle(figures.plain(title), fontsize=11.5)
    return figures.finish(figure, path)


def _listed(results: object) -> tuple[list[object] | None, list[object]]:
    """Any labels, and the results."""
    if isinstance(results, Mapping):
        return list(results), list(results.values())
    several = isinstance(results, Iterable) and not isinstance(results, str)
    return None, list(cast("Iterable[object]", results)) if several else [results]


def _labelled(
    results: Sequence[object], keys: Iterable[object] | None
) -> list[tuple[str, Solution]]:
    solutions = [one for one in results if isinstance(one, Solution)]
    if not solutions or len(solutions) < len(results):
        odd = next((one for one in results if not isinstance(one, Solution)), results)
        raise InputError(f"plot takes solutions, or a study's Dataset, not {shorten(odd)}.")
    labels = distinguishing(solutions) if keys is None else map(str, keys)
    return list(zip(labels, solutions, strict=True))


def curve_times(solution: Solution) -> Floats:
    """Enough times for a smooth line that shows every feature."""
    dense = trajectory_of(solution).dense
    t = dense.samples()
    if dense.curved:
        t = np.union1d(t, np.linspace(dense.start, dense.end, 300))
    if len(t) > 4 * _MOST_POINTS:
        t = t[np.linspace(0, len(t) - 1, _MOST_POINTS).astype(int)]
    return t


def for_log_scale(t: Floats, values: Floats) -> Floats:
    """A curve that starts at 0 begins a moment later, or its rise would fill most of the scale."""
    early = t < t[0] + (t[-1] - t[0]) / _MOST_POINTS
    return np.where((values > 0) & ~(early & (values[0] <= 0)), values, np.nan)


def draw(axes_by_name: Mapping[str, Axes], solution: Solution, **style: Any) -> None:
    t, path = curve_times(solution), trajectory_of(solution)
    y = solution(t)
    for name, axes in axes_by_name.items():
        axes.plot(t, path.evaluate(path.formula(name), t, y), **style)


def solution_panels(
    solution: Solution, names: Sequence[str] | None, path: PathLike | None
) -> tuple[Figure, dict[str, Axes]]:
    """An empty panel for each state or formula."""
    return _empty_panels(solution, panels_of(trajectory_of(solution), names), path)


def _empty_panels(
    solution: Solution, panels: Sequence[Panel], path: PathLike | None
) -> tuple[Figure, dict[str, Axes]]:
    structure = structure_of(solution.model) if solution.model else None
    by_name = {panel.name: panel for panel in panels}
    unit = structure.data.get("time_unit", "") if structure else ""
    figure, found = figures.panels(list(by_name), figures.time_label(unit), path)
    for name, axes in found.items():
        figures.label_y(axes, label := by_name[name].label)
        note = structure.note(label, "description") if structure else ""
        note = textwrap.shorten(note, 46, placeholder=" ...")
        axes.set_title(figures.plain(note), fontsize=8.5, color="#333333", loc="right")
    return figure, found


def _plot_solutions(
    labelled: Sequence[tuple[str, Solution]],
    chosen: Sequence[PanelLike] | None,
    path: PathLike | None,
    log: bool,
    data: Mapping[str, pd.Series[float]] | pd.DataFrame,
) -> Figure:
    """Runs differ in colour. Where a panel has several curves, those do, and runs in dashes."""
    first = trajectory_of(labelled[0][1])
    chosen = chosen or default_panels(first, by_group=len(labelled) == 1)
    panels = panels_of(first, chosen)
    points = _points(data, first, panels)
    figure, axes_of = _empty_panels(labelled[0][1], panels, path)
    colours, runs = line_colours(panels), []
    for index, (label, solution) in enumerate(labelled):
        style = figures.style(index, len(labelled))
        if colours:
            style = {"color": "#333333", "linestyle": figures.dashes(index), "linewidth": 1.4}
        if label:
            runs.append(Line2D([], [], label=figures.legend_label(label), **style))
        t, trajectory = curve_times(solution), trajectory_of(solution)
        y = solution(t)
        for panel in (one for one in panels_of(trajectory, chosen) if one.name in axes_of):
            for line, node in panel.lines.items():
                values = trajectory.evaluate(node, t, y)
                values = for_log_scale(t, values) if log else values
                (drawn,) = axes_of[panel.name].plot(t, values, **style)
                drawn.set_label(figures.legend_label(label))
                if line in colours:
                    shown = figures.legend_label(line) if panel.label else figures.symbol(line)
                    drawn.set(color=colours[line], label=None if index else shown)
                elif colours:
                    drawn.set_label(None)
    for index, (name, line, series) in enumerate(points):
        if name in axes_of:
            axes_of[name].plot(
                *series[1:],
                _DATA_MARKERS[index % len(_DATA_MARKERS)],
                color=colours.get(line, "#333333"),
                markersize=3.5,
                markerfacecolor="white",
                label=figures.legend_label(series.label),
            )
    for axes in axes_of.values() if log else ():
        axes.set_yscale("log", nonpositive="mask")
    figures.add_legend(figure, *axes_of.values(), first=runs)
    return figure


class _Series(NamedTuple):
    label: str
    t: Floats
    values: Floats


def _points(
    data: Mapping[str, pd.Series[float]] | pd.DataFrame, path: Trajectory, panels: Sequence[Panel]
) -> list[tuple[str, str, _Series]]:
    """Each series of data, with the panel and the line that it goes with."""
    if not hasattr(data, "items"):
        raise InputError(f'data must be like {{"I": table["cases"]}}, not {shorten(data)}.')
    found = []
    for name, series in data.items():
        places = places_of(path.formula(str(name)), panels)
        if not places:
            raise InputError(f"There are data for {name}, which is not drawn. Add it to states.")
        if getattr(getattr(series, "index", None), "inferred_type", "") not in _NUMBERS:
            raise InputError(
                f"The data for {name} must be a pandas Series whose index is the time in "
                "numbers, as a column of read_data is."
            )
        label = f"{name if series.name is None else series.name} (data)"
        points = _Series(label, np.asarray(series.index, float), np.asarray(series, float))
        found += [(panel, line, points) for panel, line in places]
    return found


def _plot_phase(
    labelled: Sequence[tuple[str, Solution]], names: Sequence[str], path: PathLike | None, log: bool
) -> Figure:
    orbits = []
    for label, solution in labelled:
        t, trajectory = curve_times(solution), trajectory_of(solution)
        points = [trajectory.along(trajectory.formula(name), t) for name in names]
        points = [for_log_scale(t, row) if log else row for row in points]
        orbits.append(Orbit(label, np.array(points)))
    return portrait(orbits, marks_of([one for _, one in labelled], names), names, path, log)
