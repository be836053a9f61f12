"""Data beside its fit."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from fracframe.fitting.result import Fit
from fracframe.modeling.model import structure_of
from fracframe.support.files import PathLike
from fracframe.views import figures
from fracframe.views.text import solution_title


def plot_fit(fit: Fit, horizon: float, path: PathLike | None) -> Figure:
    objective, predictor = fit._objective, fit._predictor
    t, bands = fit._bands(horizon)
    fine = np.append(t[0], np.linspace(t[0], t[-1], 400))
    smooth = predictor.predict(fit._best.shares, fine)[0]
    observed, count = objective.t[1:], len(bands)
    figure = figures.new_figure(max(4.8 * count, 6.4), 5, path)
    grid = figure.subplots(2, count, sharex=True, squeeze=False, height_ratios=[3, 1])
    label = figures.time_label(structure_of(predictor.model).data.get("time_unit", ""))
    label += f" since {fit._origin:%Y-%m-%d}" if fit._origin else ""
    for index, (top, bottom) in enumerate(grid.T):
        shown = (t > predictor.start) | (not predictor.differenced[index])
        mean, low, high = bands[index][:, shown]
        top.fill_between(
            t[shown], low, high, color=figures.BLUE, alpha=0.18, lw=0, label="95% band"
        )
        curve = (t[shown], mean) if predictor.differenced[index] else (fine[1:], smooth[index])
        top.plot(*curve, color=figures.BLUE, linewidth=1.5, label="fit")
        top.plot(observed, objective.data[index], "o", color="black", markersize=2.8, label="data")
        if horizon:
            top.axvline(observed[-1], color=figures.GREY, linestyle=":", label="forecast from here")
        figures.tidy(top).set_ylabel(figures.plain(predictor.series[index]))
        bottom.axhline(0, color=figures.GREY, linewidth=0.8)
        bottom.plot(observed, fit.residuals.iloc[:, index], "o", color="black", markersize=2.2)
        figures.tidy(bottom).set(xlabel=label, ylabel="data - fit")
    figures.add_legend(figure, grid[0, 0])
    figure.suptitle(figures.plain(solution_title(fit.solution)), fontsize=11.5)
    return figures.finish(figure, path)
