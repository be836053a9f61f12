"""Data beside its fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracframe.fitting.bands import Outlook
from fracframe.fitting.estimate import Estimate
from fracframe.fitting.observables import Kind
from fracframe.fitting.result import Fit, estimate_of, outlook_of
from fracframe.fitting.targets import Windows
from fracframe.modeling.model import structure_of
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats
from fracframe.views import figures
from fracframe.views.text import solution_title

if TYPE_CHECKING:
    import xarray as xr

_CURVE_POINTS = 400


def plot_fit(
    fit: Fit,
    path: PathLike | None,
    horizon: float = 0,
    posterior: xr.Dataset | None = None,
) -> Figure:
    estimate, title = estimate_of(fit), solution_title(fit.solution)
    outlook, observables = outlook_of(fit, horizon, posterior), estimate.predictor.observables
    has_totals = any(one.kind is Kind.TOTAL for one in observables)
    heights = [2.2, 2.2, 1] if has_totals else [3, 1]
    figure = figures.new_figure(max(4.8 * len(observables), 6.4), 5 + 1.5 * has_totals, path)
    grid = figure.subplots(
        len(heights), len(observables), sharex=True, squeeze=False, height_ratios=heights
    )
    origin = estimate.targets.data.origin
    label = figures.time_label(_unit(estimate)) + (f" since {origin:%Y-%m-%d}" if origin else "")
    for index, (*above, middle, bottom) in enumerate(grid.T):
        _draw_fit(estimate, outlook, index, (middle, bottom), smooth=posterior is None)
        if observables[index].kind is Kind.TOTAL:
            _draw_totals(estimate, outlook, index, above[0])
        elif above:
            above[0].set_axis_off()
        for axes in (axes for axes in (*above, middle) if horizon and axes.axison):
            end = estimate.targets.t[-1]
            axes.axvline(end, color=figures.GREY, linestyle=":", label="forecast from here")
        bottom.set_xlabel(label)
    figures.add_legend(figure, grid[-2, 0])
    figure.suptitle(figures.plain(title), fontsize=11.5)
    return figures.finish(figure, path)


def _unit(estimate: Estimate) -> str:
    return str(structure_of(estimate.predictor.model).data.get("time_unit", ""))


def _draw_band(axes: Axes, t: Floats, band: Floats) -> None:
    axes.fill_between(t, *band[1:], color=figures.BLUE, alpha=0.18, lw=0, label="95% band")


def _draw_data(axes: Axes, t: Floats, values: Floats) -> None:
    axes.plot(t, values, "o", color="black", markersize=2.8 if len(t) < 300 else 1.2, label="data")


def _draw_fit(
    estimate: Estimate, outlook: Outlook, index: int, panels: tuple[Axes, Axes], smooth: bool
) -> None:
    (name, kind, _), targets, (top, bottom) = (
        estimate.predictor.observables[index],
        estimate.targets,
        panels,
    )
    values, lengths, count = targets.values[index], outlook.lengths[index], len(targets.t)
    shown, scale = (lengths > 0) | (kind is Kind.LEVEL), np.ones(len(lengths))
    if kind is Kind.TOTAL:  # its rows may be uneven, so increments are drawn as rates
        shown[:count] &= np.isfinite(values)
        step = targets.data.spacing * targets.scale
        scale = step / np.where(shown, lengths, step)
        name = f"its increase in {step:.3g} {_unit(estimate)}" if step != 1 else "its increase"
    t, band = outlook.t[shown], (outlook.bands[index] * scale)[:, shown]
    _draw_band(top, t, band)
    curve = t, band[0]
    if kind is Kind.LEVEL and smooth and not targets.data.lag:
        fine = np.tile(np.linspace(t[0], t[-1], _CURVE_POINTS), (len(targets.values), 1))
        means = estimate.predictor.predict(estimate.best.shares, Windows.between(fine, fine)).means
        curve = fine[0], means[index]
    top.plot(*curve, color=figures.BLUE, linewidth=1.5, label="fit")
    _draw_data(top, targets.t, values * scale[:count])
    figures.tidy(top).set_ylabel(figures.plain(name))
    bottom.axhline(0, color=figures.GREY, linewidth=0.8)
    _draw_data(bottom, targets.t, (values - outlook.means[index, :count]) * scale[:count])
    figures.tidy(bottom).set_ylabel("data - fit")


def _draw_totals(estimate: Estimate, outlook: Outlook, index: int, axes: Axes) -> None:
    name, targets = estimate.predictor.series[index], estimate.targets
    totals, count = targets.data.series[name].values, len(targets.t)
    known = np.flatnonzero(np.isfinite(totals))
    fitted = totals[known[0]] + np.append(0, np.cumsum(outlook.means[index, known[1:]]))
    axes.plot(targets.t[known], fitted, color=figures.BLUE, linewidth=1.5)
    t = np.append(targets.t[known[-1]], outlook.t[count:])
    ahead = np.insert(outlook.ahead[index], 0, totals[known[-1]], axis=1)
    _draw_band(axes, t, ahead)
    axes.plot(t, ahead[0], color=figures.BLUE, linewidth=1.5)
    _draw_data(axes, targets.t, totals)
    figures.tidy(axes).set_ylabel(figures.plain(name))
