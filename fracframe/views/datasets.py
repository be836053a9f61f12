"""Figures of sweeps, ensembles, sensitivity studies and posteriors."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracframe.support.errors import InputError, unknown
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats
from fracframe.views import figures
from fracframe.views.charts import bars
from fracframe.views.posteriors import plot_pairs
from fracframe.views.text import cell

_SAMPLE_PATHS = 8
_MOST_LINES = 30


def plot_dataset(
    data: xr.Dataset, names: Sequence[str] | None, path: PathLike | None
) -> tuple[Figure, str]:
    """The figure, and its title."""
    title = " under ".join(data.attrs[key] for key in ("model", "operator") if key in data.attrs)
    if "input" in data.dims:
        return _indices(
            data if "summary" in data.dims else data.expand_dims("summary"), names, path
        ), title
    for name in names or ():
        if name not in data.data_vars:
            raise InputError(unknown("state or summary", name, map(str, data.data_vars)))
    names = names or list(map(str, data.data_vars))
    if "draw" in data.dims:
        return plot_pairs(
            data[list(names)], path
        ), f"Posterior of {title}" if title else "Posterior"
    data = _by_label(data)
    timed = [name for name in names if "t" in data[name].dims]
    if not timed:
        return _summaries(data, names, path), title
    figure, panels = figures.panels(
        timed, figures.time_label(data.attrs.get("time_unit", "")), path
    )
    for name, axes in panels.items():
        rows = data[name].transpose(..., "t")
        many = rows.size > _MOST_LINES * len(rows.t) or {"path", "sample"} & set(rows.dims)
        (_bands if many else _lines)(axes, rows)
    figures.add_legend(figure, axes)
    return figure, title


def _by_label(data: xr.Dataset) -> xr.Dataset:
    """A few samples that each have a name are scenarios to compare, and no distribution."""
    for name in data.coords.keys() & set(data.attrs.get("labels", "").split("\n")[:1]):
        if data[name].ndim and len(set(data[name].values)) == data[name].size <= _MOST_LINES:
            return data.swap_dims(sample=name)
    return data


def _labels(values: xr.Dataset | xr.DataArray, dims: Sequence[Hashable]) -> list[str]:
    """A label for each combination along these dimensions."""
    choices = [
        [
            cell(value) if dim == "operator" else f"{dim} = {cell(value)}"
            for value in values[dim].values
        ]
        for dim in dims
    ]
    return [figures.plain(", ".join(parts)) for parts in itertools.product(*choices)]


def _scale(values: Floats) -> str:
    """Logarithmic for increasing values that are spread as a geometric series is."""
    wide = len(values) > 2 and 0 < 20 * values[0] <= values[-1]
    gaps = np.diff(values)
    return "log" if wide and gaps[-1] > 5 * gaps[0] else "linear"


def _lines(axes: Axes, rows: xr.DataArray) -> None:
    """A line along the last dimension, for each combination of the others."""
    if rows[rows.dims[-1]].dtype.kind in "if":
        rows = rows.sortby(rows.dims[-1])
        axes.set_xscale("linear" if "t" in rows.dims else _scale(rows[rows.dims[-1]].values))
    x, labels = rows[rows.dims[-1]].values, _labels(rows, rows.dims[:-1])
    for index, (label, row) in enumerate(zip(labels, rows.values.reshape(-1, len(x)), strict=True)):
        style = figures.style(index, len(labels))
        style |= {"marker": "o" if len(x) < 15 else None, "markersize": 3}
        if x.dtype.kind in "UO":  # nothing lies between two names
            style |= {"marker": "o", "markersize": 6, "linewidth": 0}
        axes.plot(x, row, label=label, **style)


def _bands(axes: Axes, rows: xr.DataArray) -> None:
    t, values = rows.t.values, rows.values.reshape(-1, len(rows.t))
    values = values[np.isfinite(values).all(axis=1)]
    if not len(values):
        raise InputError("No run reached the end, so there are no bands to draw.")
    low, lower, median, upper, high = np.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    axes.fill_between(
        t, low, high, color=figures.BLUE, alpha=0.15, linewidth=0, label="95% of runs"
    )
    axes.fill_between(
        t, lower, upper, color=figures.BLUE, alpha=0.3, linewidth=0, label="50% of runs"
    )
    picked = values[np.unique(np.linspace(0, len(values) - 1, _SAMPLE_PATHS).astype(int))]
    lines = axes.plot(t, picked.T, color=figures.GREY, linewidth=0.45, alpha=0.8)
    lines[0].set_label("single runs")
    axes.plot(t, median, color=figures.BLUE, linewidth=1.6, label="median")


def _summaries(data: xr.Dataset, names: Sequence[str], path: PathLike | None) -> Figure:
    """Histograms over samples, lines along one axis, and heat maps over two or three."""
    data = data.squeeze([dim for dim in data.dims if data.sizes[dim] == 1][: len(data.dims) - 1])
    dims = data[names[0]].dims
    if not 0 < len(dims) <= 3:
        raise InputError(f"A figure shows 1 to 3 axes, not {len(dims)}. Choose values with .sel().")
    facets = _labels(data, dims[:-2])
    rows, columns = (
        (len(names), len(facets)) if len(dims) == 3 else (-(-len(names) // 2), min(len(names), 2))
    )
    figure = figures.new_figure(4.6 * columns + 0.6, 3.4 * rows + 0.4, path)
    for index, (name, facet) in enumerate(itertools.product(names, range(len(facets)))):
        axes, values = figure.add_subplot(rows, columns, index + 1), data[name]
        if dims[0] in ("path", "sample"):
            axes.hist(values.values[np.isfinite(values.values)], bins=30, color=figures.BLUE)
            figures.tidy(axes).set(xlabel=figures.plain(name), ylabel="runs")
        elif len(dims) == 1 or (len(dims) == 2 and dims[0] == "operator"):
            _lines(axes, values)
            figures.tidy(axes).set(xlabel=figures.symbol(str(dims[-1])), ylabel=figures.plain(name))
        else:
            limits = float(values.min()), float(values.max())
            _heat_map(axes, values[facet] if len(dims) == 3 else values, limits)
            axes.set_title(facets[facet], fontsize=10)
    figures.add_legend(figure, figure.axes[0])
    return figure


def _heat_map(axes: Axes, values: xr.DataArray, limits: tuple[float, float]) -> None:
    numeric = [dim for dim in values.dims if values[dim].dtype.kind in "if"]
    values = values.sortby(numeric) if numeric else values
    places = []
    for axis, dim in zip((axes.yaxis, axes.xaxis), values.dims, strict=True):
        coordinates = values[dim].values
        linear = dim in numeric and _scale(coordinates) == "linear"
        places.append(coordinates if linear else np.arange(len(coordinates)))
        if not linear or len(coordinates) <= 6:
            shown = slice(None, None, len(coordinates) // 7 + 1 if dim in numeric else 1)
            labels = [f"{v:.3g}" if dim in numeric else figures.plain(v) for v in coordinates]
            axis.set_ticks(places[-1][shown], labels[shown])
        axis.set_label_text(figures.symbol(str(dim)))
    axes.set_facecolor("#dddddd")  # shows through where a run failed
    mesh = axes.pcolormesh(*places[::-1], values.values, shading="nearest", rasterized=True)
    mesh.set_clim(*np.nan_to_num(limits))
    axes.figure.colorbar(mesh, ax=axes, label=figures.plain(values.name))


def _indices(data: xr.Dataset, names: Sequence[str] | None, path: PathLike | None) -> Figure:
    known = [str(name) for name in data.summary.values]
    for name in set(names or ()) - set(known):
        raise InputError(unknown("summary", name, known))
    names = names or known
    kinds = [kind for kind in ("prcc", "first_order", "total_order") if kind in data]
    figure = figures.new_figure(
        4.2 * len(names) + 1, 1.8 + 0.25 * len(kinds) * len(data.input), path
    )
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        one = data.sel(summary=name)
        series = {
            kind.replace("_", " "): [one[kind + end].values for end in ("", "_low", "_high")]
            for kind in kinds
        }
        bars(axes, list(map(str, data.input.values)), series)
        what = "PRCC" if kinds == ["prcc"] else "Sobol index"
        axes.set_xlabel(f"{what} of {figures.plain(name)}, with 95% interval")
    if len(kinds) > 1:
        figures.add_legend(figure, axes)
    return figure
