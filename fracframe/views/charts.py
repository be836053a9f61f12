"""Figures of an analysis: bars, and bifurcation diagrams."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracframe.support.errors import InputError, unknown
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats
from fracframe.views import figures

if TYPE_CHECKING:
    from fracframe.analysis.bifurcation import Bifurcation


def bars(axes: Axes, names: Sequence[str], series: Mapping[str, Sequence[Floats]]) -> None:
    """Horizontal bars, the largest on top. Each series is values, and perhaps their two ends."""
    order = np.argsort(np.abs(list(series.values())[-1][0]), kind="stable")
    height = 0.8 / len(series)
    for index, (label, (values, *ends)) in enumerate(series.items()):
        errors = np.abs(np.array(ends) - values)[:, order] if ends else None
        signed = np.where(values[order] < 0, figures.RED, figures.BLUE).tolist()
        axes.barh(
            np.arange(len(names)) + 0.4 - height * (index + 0.5),
            values[order],
            height,
            xerr=errors,
            color=signed if len(series) == 1 else ("#7fb2d9", figures.BLUE)[index],
            label=label,
            error_kw={"linewidth": 0.9, "capsize": 2},
        )
    axes.axvline(0, color="black", linewidth=0.8)
    figures.tidy(axes).set_yticks(
        range(len(names)), [figures.symbol(names[i]) for i in order], size=11
    )


def bifurcation_diagram(
    diagram: Bifurcation,
    state: str | None,
    path: PathLike | None,
    infected: Sequence[str],
    logarithmic: bool,
) -> Figure:
    known = diagram.branches[0].states if diagram.branches else {}
    names = [name for name in known if state in (name, name.partition("[")[0])]
    if state is not None and not names:
        raise InputError(unknown("state", state, known))
    names = names or list(infected)
    figure = figures.new_figure(6.4, 4.4, path)
    axes, heights = figures.tidy(figure.add_subplot()), [np.zeros(1)]
    styles = {True: (figures.BLUE, "-"), False: (figures.RED, "--")}
    for branch in diagram.branches:
        heights.append(np.sum([branch.states[name] for name in names], axis=0))
        first = 0
        for stable, run in groupby(branch.stable.tolist()):
            part = slice(max(first - 1, 0), first := first + len(list(run)))
            axes.plot(
                branch.values[part], heights[-1][part], styles[stable][1], color=styles[stable][0]
            )
    for stable, (colour, dashes) in styles.items():
        axes.plot([], [], dashes, color=colour, label="stable" if stable else "unstable")
    for label, marker, points in (("fold", "ko", diagram.folds), ("Hopf", "kD", diagram.hopfs)):
        if points:
            tops = [sum(point.state[name] for name in names) for point in points]
            axes.plot([point.value for point in points], tops, marker, markersize=5, label=label)
    for index, value in enumerate(diagram.thresholds):
        axes.axvline(value, color=figures.GREY, linestyle=":", label=None if index else "$R_0 = 1$")
    top = np.concatenate(heights).max()
    if diagram.backward and top > 0:  # the lower branch is too low to be seen otherwise
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(top) - 6))
        axes.set_ylim(-0.3 * 10 ** np.floor(np.log10(top) - 6), 2 * top)
    axes.set_xscale("log" if logarithmic else "linear")
    if not logarithmic:
        axes.locator_params(axis="x", nbins=6)
    axes.set_xlabel(figures.symbol(diagram.parameter), fontsize=11)
    axes.set_ylabel(f"{'infected' if state is None else figures.symbol(state)} at equilibrium")
    figures.add_legend(figure, axes)
    return figures.finish(figure, path)
