"""Draws from a posterior, each quantity against each other."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from fracframe.support.errors import warn
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats
from fracframe.views import figures

if TYPE_CHECKING:
    import xarray as xr

_MOST_QUANTITIES = 10
_MOST_POINTS = 2500
_SKEWED = 50  # the ratio of a range's ends from which it is drawn in its logarithm


def plot_pairs(draws: xr.Dataset, path: PathLike | None) -> Figure:
    columns = {str(name): one.to_numpy().ravel() for name, one in draws.data_vars.items()}
    names = [name for name, values in columns.items() if np.ptp(values) > 0] or list(columns)
    if len(names) > _MOST_QUANTITIES:
        warn(f"Only {_MOST_QUANTITIES} of {len(names)} quantities are drawn.")
    names = names[:_MOST_QUANTITIES]
    side = max(1.55 * len(names) + 0.7, 3.6)
    figure = figures.new_figure(side, side, path)
    grid = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    reach = {name: _reach(columns[name]) for name in names}
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        x, y = names[column], names[row]
        figures.tidy(axes).set(xscale=_scale(reach[x]), xlim=reach[x])
        if row == column:
            spaced = np.geomspace if _scale(reach[x]) == "log" else np.linspace
            axes.hist(columns[x], spaced(*reach[x], 31), color=figures.BLUE, alpha=0.75)
            axes.set_yticks([])
            axes.spines["left"].set_visible(False)
        else:
            some = slice(None, None, 1 + len(columns[x]) // _MOST_POINTS)
            style = {"color": figures.BLUE, "alpha": 0.25, "markersize": 2.2, "markeredgewidth": 0}
            axes.plot(columns[x][some], columns[y][some], "o", rasterized=True, **style)
            axes.set(yscale=_scale(reach[y]), ylim=reach[y])
            axes.tick_params(labelleft=not column)
            axes.set_ylabel("" if column else _label(y))
        if _scale(reach[x]) == "linear":
            axes.locator_params(axis="x", nbins=3)
        axes.tick_params(which="minor", labelleft=False, labelbottom=False)
        axes.set_xlabel(_label(x) if row == len(names) - 1 else "")
    return figure


def _reach(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [0.001, 0.999]).tolist()
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def _scale(reach: tuple[float, float]) -> str:
    return "log" if 0 < _SKEWED * reach[0] < reach[1] else "linear"


def _label(name: str) -> str:
    return "$R_0$" if name == "r0" else figures.symbol(name)
