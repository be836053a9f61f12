"""A paper's scheme beside the converged solution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fracframe.running.solution import trajectory_of
from fracframe.studies.reproduction import Comparison, Experiment
from fracframe.support.files import PathLike
from fracframe.views import figures
from fracframe.views.curves import draw, solution_panels
from fracframe.views.text import table


def describe(experiment: Experiment, comparisons: Sequence[Comparison]) -> str:
    rows = [(one.label, _verdict(one)) for one in comparisons]
    head = f"{experiment['name']}: {_setting(comparisons[0])}"
    return "\n".join(filter(None, [head, f"  {experiment['description']}".rstrip(), table(rows)]))


def _setting(comparison: Comparison) -> str:
    settings = comparison.published.settings
    step = f", step {settings['step']:g}" if "step" in settings else ""
    return f"{settings['operator']} by {settings['method']}{step}"


def _verdict(comparison: Comparison) -> str:
    if comparison.converged_failure:
        return f"no converged solution: {comparison.converged_failure}"
    if comparison.failure:
        return f"diverged after t = {trajectory_of(comparison.published).dense.end:.4g}"
    error, state = comparison.error()
    what = "the noise moves it by" if comparison.noisy else "error"
    return f"{what} {error:.1e} of the peak of {state}"


def plot(experiment: Experiment, comparisons: Sequence[Comparison], path: PathLike) -> None:
    first = comparisons[0]
    figure, panels = solution_panels(first.converged, experiment["states"], path)
    for index, one in enumerate(comparisons):
        colour = figures.style(index, len(comparisons))["color"]
        label = figures.plain(one.label + " (diverged)" * bool(one.failure))
        draw(panels, one.converged, color=colour, linewidth=3.5, alpha=0.25)
        draw(panels, one.published, color=colour, linewidth=0.9, label=label)
        for name, axes in panels.items() if one.failure else ():
            axes.plot(one.published.t[-1], one.published[name][-1], "x", color=colour)
    axes = next(iter(panels.values()))
    truth = "without noise" if first.noisy else "converged"
    axes.plot(np.nan, color=figures.GREY, linewidth=3.5, alpha=0.3, label=truth)
    figures.add_legend(figure, axes)
    assert first.published.model is not None
    title = f"{first.published.model.name} under {_setting(first)}"
    figure.suptitle(figures.plain(title), fontsize=11.5)
    figures.finish(figure, path)
