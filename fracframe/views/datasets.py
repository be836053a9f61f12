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
from fracframe.views import figures, maps
from fracframe.views.charts import bars
from fracframe.views.maps_grid import is_geometric
from fracframe.views.panels import by_family
from fracframe.views.phase import Orbit
from fracframe.views.posteriors import plot_pairs
from fracframe.views.text import cell

_SAMPLE_PATHS = 8
_MOST_LINES = 30


def title_of(data: xr.Dataset) -> str:
    title = " under ".join(data.attrs[key] for key in ("model", "operator") if key in data.attrs)
    if "draw" in data.dims:
        return f"Posterior of {title}" if title else "Posterior"
    return title


def plot_dataset(
    data: xr.Dataset, names: Sequence[str] | None, path: PathLike | None, look: maps.Look
) -> Figure:
    if "input" in data.dims:
        _require_flat(look)
        summaries = data if "summary" in data.dims else data.expand_dims("summary")
        return _indices(summaries, names, path)
    data, names = _chosen(data, names)
    if "draw" in data.dims:
        _require_flat(look)
        return plot_pairs(data[names], path)
    data = _by_label(data)
    timed = [name for name in names if "t" in data[name].dims]
    untimed = [name for name in names if name not in timed]
    if not timed or (look.surface and untimed):
        return _summaries(data.drop_dims("t", errors="ignore"), untimed, path, look)
    _require_flat(look)
    figure, panels = figures.panels(
        timed, figures.time_label(data.attrs.get("time_unit", "")), path
    )
    for name, axes in panels.items():
        rows = data[name].transpose(..., "t")
        many = rows.size > _MOST_LINES * len(rows.t) or {"path", "sample"} & set(rows.dims)
        (_bands if many else _lines)(axes, rows)
        if look.log:
            axes.set_yscale("log")
    figures.add_legend(figure, axes)
    return figure


def orbits_of(data: xr.Dataset, names: Sequence[str]) -> list[Orbit]:
    """The path of each run in these states."""
    data = _by_label(_chosen(data, names)[0])
    if not all("t" in data[name].dims for name in names):
        raise InputError("A phase portrait needs states in time. Give the sweep a t_eval.")
    rows = [data[name].transpose(..., "t") for name in names]
    points = np.stack([row.values.reshape(-1, data.sizes["t"]) for row in rows], axis=1)
    if len(points) > _MOST_LINES:
        raise InputError(
            f"A phase portrait shows at most {_MOST_LINES} runs of a Dataset, not "
            f"{len(points):,}. Choose some with .sel() or .isel()."
        )
    return list(map(Orbit, _labels(data, rows[0].dims[:-1]), points))


def _chosen(data: xr.Dataset, names: Sequence[str] | None) -> tuple[xr.Dataset, list[str]]:
    """The variables to draw. A state with groups is its total, unless one group is named."""
    own = list(map(str, data.data_vars))
    members = by_family(name for name in own if "t" in data[name].dims)
    if not names:
        names = [*members, *(name for name in own if "t" not in data[name].dims)]
    for name in (name for name in names if name not in own):
        if name not in members:
            raise InputError(unknown("state or summary", name, dict.fromkeys([*members, *own])))
        data = data.assign({name: data[members[name]].to_dataarray().sum("variable", skipna=False)})
    return data, list(names)


def _require_flat(look: maps.Look) -> None:
    if look.surface:
        raise InputError(maps.NO_SURFACE)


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
    return [", ".join(parts) for parts in itertools.product(*choices)]


def _lines(axes: Axes, rows: xr.DataArray) -> None:
    """A line along the last dimension, for each combination of the others."""
    if rows[rows.dims[-1]].dtype.kind in "if":
        rows = rows.sortby(rows.dims[-1])
        if "t" not in rows.dims and is_geometric(rows[rows.dims[-1]].values):
            axes.set_xscale("log")
    x, labels = rows[rows.dims[-1]].values, _labels(rows, rows.dims[:-1])
    for index, (label, row) in enumerate(zip(labels, rows.values.reshape(-1, len(x)), strict=True)):
        style = figures.style(index, len(labels))
        style |= {"marker": "o" if len(x) < 15 else None, "markersize": 3}
        if x.dtype.kind in "UO":  # nothing lies between two names
            style |= {"marker": "o", "markersize": 6, "linewidth": 0}
        axes.plot(x, row, label=figures.legend_label(label), **style)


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


def _summaries(
    data: xr.Dataset, names: Sequence[str], path: PathLike | None, look: maps.Look
) -> Figure:
    """Histograms over samples, lines along one axis, and maps over two or three."""
    data = data.squeeze([dim for dim in data.dims if data.sizes[dim] == 1][: len(data.dims) - 1])
    dims = data[names[0]].dims
    if not 0 < len(dims) <= 3:
        raise InputError(f"A figure shows 1 to 3 axes, not {len(dims)}. Choose values with .sel().")
    if len(dims) == 3 or (len(dims) == 2 and dims[0] != "operator"):
        return maps.plot_maps(data, names, _labels(data, dims[:-2]), path, look)
    _require_flat(look)
    rows, columns = -(-len(names) // 2), min(len(names), 2)
    figure = figures.new_figure(4.6 * columns + 0.6, 3.4 * rows + 0.4, path)
    for index, name in enumerate(names, start=1):
        axes, values = figures.tidy(figure.add_subplot(rows, columns, index)), data[name]
        if dims[0] in ("path", "sample"):
            axes.hist(values.values[np.isfinite(values.values)], bins=30, color=figures.BLUE)
            axes.set(xlabel=maps.summary_label(name), ylabel="runs")
            continue
        _lines(axes, values)
        axes.set(xlabel=figures.symbol(str(dims[-1])), ylabel=maps.summary_label(name))
        if look.log:
            axes.set_yscale("log")
        edge = maps.threshold_of(values)
        if edge is not None and values.min() < edge < values.max():
            axes.axhline(edge, color=figures.GREY, linestyle=":", linewidth=1)
    figures.add_legend(figure, figure.axes[0])
    return figure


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
