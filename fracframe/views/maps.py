"""A sweep's summaries over two axes: contour maps, surfaces and maps of stability."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fracframe.support.errors import InputError
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats
from fracframe.views import figures
from fracframe.views.maps_grid import FEWEST_FOR_SMOOTH, Field, Scale, field_of, unsaturated
from fracframe.views.phase import on_scale, power_of_ten, space, tick_logarithms

if TYPE_CHECKING:
    import xarray as xr

NO_SURFACE = (
    f"A surface shows a sweep's summary over two axes, each of {FEWEST_FOR_SMOOTH} numbers or "
    "more. Vary two quantities, and name a summary such as r0."
)
_FREE, _ENDEMIC = "disease-free", "endemic"
_STABILITY = re.compile(r"stability\((.+)\)")
_BANDS = 14
_MISSING = "#dddddd"
_STABLE = {_FREE: "#bcd9ee", _ENDEMIC: "#f6cfa5"}
_BOTH, _NEITHER = "#c3b1dc", "#e9938a"
_ON_COLOURS = "#ff4d3d"  # which no shade of the colour scale hides


class Look(NamedTuple):
    log: bool = False
    surface: bool = False


class _Plane(NamedTuple):
    """One map's axes, and the summaries over them."""

    data: xr.Dataset
    x: Scale
    y: Scale

    @property
    def smooth(self) -> bool:
        return self.x.smooth and self.y.smooth

    def field(self, name: str, log: bool = False) -> Field:
        return field_of(on_scale(self._values(name), log), self.x, self.y)

    def margin(self, name: str) -> Field:
        """A field of which only the sign counts."""
        return field_of(unsaturated(self._values(name), self.x, self.y), self.x, self.y)

    def _values(self, name: str) -> Floats:
        return self.data[name].transpose(self.y.name, self.x.name).values.astype(float)


def summary_label(name: str) -> str:
    return "$R_0$" if name.strip().lower() == "r0" else figures.plain(name)


def threshold_of(values: xr.DataArray) -> float | None:
    """The value at which a summary means a change: 1 for R0, and 0 for a margin of stability."""
    return 1.0 if _meaning(values) == "r0" else 0.0 if _equilibrium(values) else None


def _meaning(values: xr.DataArray) -> str:
    return "".join(str(values.attrs.get("summary", values.name)).lower().split()).removesuffix("()")


def _equilibrium(values: xr.DataArray) -> str:
    """The one whose stability this summary is; empty for any other summary."""
    match = _STABILITY.fullmatch(_meaning(values))
    return match[1].replace("_", "-") if match else ""


def plot_maps(
    data: xr.Dataset, names: Sequence[str], facets: Sequence[str], path: PathLike | None, look: Look
) -> Figure:
    """A map for each summary, and for each value of any third axis. Stabilities share one."""
    dims = data[names[0]].dims
    data = data.sortby([dim for dim in dims[-2:] if data[dim].dtype.kind in "if"])
    y, x = (Scale.of(data, dim) for dim in dims[-2:])
    if look.surface and not (x.smooth and y.smooth):
        raise InputError(NO_SURFACE)
    margins = {_equilibrium(data[name]): name for name in names if not look.surface}
    margins = {kind: name for kind, name in margins.items() if kind in _STABLE}
    shown = [name for name in names if name not in margins.values()] + [""] * bool(margins)
    columns = len(facets) if len(dims) == 3 else min(len(shown), 2)
    rows = -(-len(shown) * len(facets) // columns)
    figure = figures.new_figure(
        4.8 * columns + 1, (4.4 if look.surface else 3.7) * rows + 0.7, path
    )
    panels = []
    for place, (name, facet) in enumerate(itertools.product(shown, range(len(facets))), start=1):
        axes = figure.add_subplot(rows, columns, place, projection="3d" if look.surface else None)
        plane = _Plane(data.isel(dict.fromkeys(dims[:-2], facet)), x, y)
        if not name:
            _stability_map(axes, plane, margins)
        else:
            field, levels = plane.field(name, look.log), _levels(data[name].values, look.log)
            if look.surface:
                _surface(axes, plane, field, levels, name, look.log)
            else:
                scale = _colours(axes, plane, field, levels)
                ticks = power_of_ten() if look.log else None
                figure.colorbar(scale, ax=axes, label=summary_label(name), format=ticks)
            if _equilibrium(data[name]) and not look.log:
                _edge(axes, plane.margin(name).lines(0), "edge of stability", field, look.surface)
        for own in [one for one in map(str, data.data_vars) if _meaning(data[one]) == "r0"][:1]:
            lines = plane.field(own).lines(1)
            _edge(axes, lines, "$R_0 = 1$", field if name else None, look.surface, dashed=not name)
        if not look.surface:
            _frame(axes, plane)
        axes.set_title(figures.plain(facets[facet]), fontsize=10)
        panels.append(axes)
    figures.add_legend(figure, *panels)
    return figure


def _levels(values: Floats, log: bool) -> Floats:
    """Round numbers that span the values."""
    values = on_scale(values.astype(float), log)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    if high - low <= 1e-9 * abs(high):  # a constant, but for rounding
        low, high = low - 0.05 * (abs(low) or 1), high + 0.07 * (abs(high) or 1)
    return np.asarray(MaxNLocator(_BANDS, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def _colours(axes: Axes, plane: _Plane, field: Field, levels: Floats) -> ScalarMappable:
    z = np.ma.masked_invalid(field.shown())
    if not plane.smooth or z.mask.all():
        cells = axes.pcolormesh(field.x, field.y, z, shading="nearest", rasterized=True)
        cells.set_clim(levels[0], levels[-1])
        return cells
    bands = axes.contourf(field.x, field.y, z.clip(levels[0], levels[-1]), levels)
    bands.set(edgecolor=(1, 1, 1, 0.45), linewidth=0.4)
    return bands


def _surface(axes: Any, plane: _Plane, field: Field, levels: Floats, name: str, log: bool) -> None:
    labels = [figures.symbol(plane.x.name), figures.symbol(plane.y.name), summary_label(name)]
    spans = [(own[0], own[-1]) for own in (field.x, field.y, levels)]
    space(axes, labels, spans, [plane.x.kind == "log", plane.y.kind == "log", log])
    z = field.shown()
    # Seen from its lowest corner, a surface hides least of itself.
    slopes = [np.nansum(np.diff(z, axis=axis)) for axis in (1, 0)]
    corners = {(True, True): -128, (False, True): -52, (True, False): 128, (False, False): 52}
    axes.view_init(elev=24, azim=corners[bool(slopes[0] >= 0), bool(slopes[1] >= 0)])
    colouring = {"cmap": "viridis", "vmin": levels[0], "vmax": levels[-1]}
    if np.isfinite(z).any():
        drawn = axes.plot_surface(
            *np.meshgrid(field.x, field.y), z, rcount=60, ccount=60, antialiased=False, **colouring
        )
        drawn.set_rasterized(True)
    axes.set_zlim(levels[0], levels[-1])


def _edge(
    axes: Axes,
    lines: Sequence[Floats],
    label: str,
    over: Field | None = None,
    spatial: bool = False,
    dashed: bool = False,
) -> None:
    """Lines on a map, or lifted onto a surface."""
    for line in lines:
        points = [*line, over.at(line)] if spatial and over else line
        axes.plot(
            *points,
            color=_ON_COLOURS if over else "black",
            linewidth=2 if over else 1.5,
            linestyle=(0, (1, 2)) if dashed else "-",
            label=label + " " * dashed,  # an entry of its own, beside any solid one
            zorder=5,
        )


def _stability_map(axes: Axes, plane: _Plane, margins: Mapping[str, str]) -> None:
    fields = {kind: plane.margin(name) for kind, name in margins.items()}
    shape = max((field.z.shape for field in fields.values()), key=np.prod)
    # A margin that is missing everywhere has no fine grid, and nothing to draw.
    fields = {kind: field for kind, field in fields.items() if field.z.shape == shape}
    signs = {kind: field.shown() for kind, field in fields.items()}
    highest = np.fmax.reduce(list(signs.values()))
    unstable = "neither is stable" if len(margins) > 1 else f"{next(iter(margins))} unstable"
    regions = [(unstable, _NEITHER, -highest)]
    if len(fields) > 1:
        # Where one equilibrium hands its stability to the other, no gap is to be left between.
        free, endemic = signs[_FREE], fields[_ENDEMIC].shown(1e-9 if plane.smooth else 0.5)
        regions[0] = (unstable, _NEITHER, -np.fmax(free, endemic))
        both = np.minimum(free, fields[_ENDEMIC].shown(1 - 1e-9))
        signs = {_ENDEMIC: endemic, _FREE: free}
    regions += [(f"{kind} stable", _STABLE[kind], sign) for kind, sign in signs.items()]
    if len(fields) > 1:
        regions.append(("both are stable", _BOTH, both))
    grid, painted = next(iter(fields.values())), np.full(shape, -1)
    for index, (_, colour, inside) in enumerate(regions):
        painted[inside > 0] = index
        if plane.smooth and (inside > 0).any():
            depth = np.ma.masked_invalid(inside)
            axes.contourf(grid.x, grid.y, depth, [0, 2 * depth.max()], colors=[colour])
    if not plane.smooth:
        palette = ListedColormap([_MISSING, *(colour for _, colour, _ in regions)])
        limits = {"vmin": -1.5, "vmax": len(regions) - 0.5}
        axes.pcolormesh(grid.x, grid.y, painted, shading="nearest", cmap=palette, **limits)  # type: ignore[arg-type]
    absent = "no endemic equilibrium" if _FREE not in margins else "no verdict"
    for index, (label, colour, _) in [*enumerate(regions), (-1, (absent, _MISSING, None))]:
        if (painted == index).any():
            axes.fill([], [], color=colour, label=label)
    for field in fields.values():
        _edge(axes, field.lines(0), "edge of stability")


def _frame(axes: Axes, plane: _Plane) -> None:
    axes.set_facecolor(_MISSING)  # shows through where a run failed
    axes.tick_params(labelsize=8.5)
    for axis, scale in ((axes.xaxis, plane.x), (axes.yaxis, plane.y)):
        axis.set_label_text(figures.symbol(scale.name), fontsize=11)
        numeric = scale.values.dtype.kind in "if"
        if scale.kind == "row" or (not plane.smooth and len(scale.values) <= 6):
            chosen = slice(None, None, len(scale.values) // 7 + 1 if numeric else 1)
            labels = [f"{v:.3g}" if numeric else figures.plain(v) for v in scale.values]
            axis.set_ticks(scale.places[chosen], labels[chosen])
        elif scale.kind == "log":
            tick_logarithms(axis, scale.places[0], scale.places[-1])
    if plane.smooth:
        axes.set(xlim=plane.x.places[[0, -1]], ylim=plane.y.places[[0, -1]])
