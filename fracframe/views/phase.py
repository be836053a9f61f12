"""Phase portraits in two and three dimensions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from mpl_toolkits.mplot3d import proj3d

from fracframe.support.errors import InputError, shorten
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats
from fracframe.views import figures
from fracframe.views.phase_marks import Mark

_ARROWS_AT = (0.2, 0.5, 0.8)  # shares of a path's length
_SHORTEST_WITH_ALL_ARROWS = 0.5  # in widths of the frame
_FARTHEST = 4  # a mark may lie this many times the paths' extent beyond them
_SHAPES = {"disease-free": "s", "single-disease": "^", "endemic": "D"}
_FILLS = {"stable": "full", "unstable": "none", "stable in some runs": "left", "": "none"}


class Orbit(NamedTuple):
    label: str
    points: Floats  # a row for each axis


class _SpatialArrow(FancyArrowPatch):
    """Matplotlib's own arrows in space are distorted where the axes differ in scale."""

    def __init__(self, ends: Floats, **style: Any) -> None:
        super().__init__((0, 0), (0, 0), **style)
        self._ends = ends

    def do_3d_projection(self) -> float:
        x, y, z = proj3d.proj_transform(*self._ends, self.axes.M)  # type: ignore[union-attr]
        self.set_positions((x[0], y[0]), (x[1], y[1]))
        return float(min(z))


def phase_names(phase: object) -> list[str]:
    names = list(phase) if isinstance(phase, list | tuple) else []
    if len(names) not in (2, 3) or not all(isinstance(name, str) for name in names):
        raise InputError(
            f'phase takes two or three states or formulas, as in ["S", "I"], not {shorten(phase)}.'
        )
    return names


def portrait(
    orbits: Sequence[Orbit],
    marks: Sequence[Mark],
    names: Sequence[str],
    path: PathLike | None,
    log: bool,
) -> Figure:
    spatial = len(names) == 3
    figure = figures.new_figure(6.4, 5.8 if spatial else 5, path)
    scaled = [on_scale(orbit.points, log) for orbit in orbits]
    low, high = frame_of(scaled)
    if spatial:
        labels, spans = list(map(figures.symbol, names)), list(zip(low, high, strict=True))
        axes = space(figure.add_subplot(projection="3d"), labels, spans, [log] * 3)
    else:
        axes = _plane(figure, names, log)

    def placed(points: Floats) -> Floats:
        return 10**points if log and not spatial else points  # in space the ticks say it

    for index, (orbit, points) in enumerate(zip(orbits, scaled, strict=True)):
        style = figures.style(index, len(orbits))
        axes.plot(*placed(points), label=figures.legend_label(orbit.label), **style)
        axes.plot(*placed(points[:, :1]), "o", color=style["color"], markersize=4)
        head = {"arrowstyle": "-|>", "mutation_scale": 18, "shrinkA": 0, "shrinkB": 0}
        head |= {"color": style["color"], "linewidth": 0, "zorder": 3}
        for ends in map(placed, arrows(points, high - low)):
            arrow = _SpatialArrow(ends, **head) if spatial else FancyArrowPatch(*ends.T, **head)  # type: ignore[arg-type]
            axes.add_artist(arrow).set_in_layout(False)
    for mark in marks:
        label = ", ".join(filter(None, [f"{mark.kind} equilibrium", mark.verdict]))
        point = on_scale(mark.point[:, None], log)
        if not is_near(point[:, 0], low, high):
            label += f", outside at ({', '.join(f'{value:.4g}' for value in mark.point)})"
            point = point[:, :0]
        shape = _SHAPES.get(mark.kind, "D") if mark.verdict else "X"
        style = {"color": "black", "fillstyle": _FILLS[mark.verdict], "zorder": 4}
        style |= {"markersize": 7.5, "markeredgewidth": 1.2}
        if len(mark.runs) == 1 < len(orbits):
            colour = figures.style(min(mark.runs), len(orbits))["color"]
            axes.plot(*placed(point), shape, **style | {"color": colour})
            point = point[:, :0]  # the legend has one black entry for all runs
        axes.plot(*placed(point), shape, label=label, **style)
    figures.add_legend(figure, axes)
    return figure


def on_scale(points: Floats, log: bool) -> Floats:
    return np.log10(np.where(points > 0, points, np.nan)) if log else points


def frame_of(paths: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The lowest and the highest value on each axis."""
    every = np.hstack(paths)
    every = np.where(np.isfinite(every), every, np.nan)
    return np.fmin.reduce(every, axis=1), np.fmax.reduce(every, axis=1)


def is_near(point: Floats, low: Floats, high: Floats) -> bool:
    """Whether a frame can take this point in, and leave the paths large enough to read."""
    reach = _FARTHEST * (high - low) + 1e-6 * np.abs(high)
    return bool(((low - reach <= point) & (point <= high + reach)).all())


def arrows(points: Floats, extent: Floats) -> Iterator[Floats]:
    """Short steps forward in time, evenly spaced along a path as the eye sees it."""
    points = points[:, np.isfinite(points).all(axis=0)]
    steps = np.diff(points) / np.where(extent > 0, extent, np.inf)[:, None]
    length = np.append(0, np.cumsum(np.linalg.norm(steps, axis=0)))
    shares = _ARROWS_AT if length[-1] > _SHORTEST_WITH_ALL_ARROWS else _ARROWS_AT[1:2]
    for share in shares if length[-1] > 0 else ():
        at = share * length[-1] + np.array([-0.01, 0]) * min(length[-1], 2)
        yield np.array([np.interp(at, length, row) for row in points])


def _plane(figure: Figure, names: Sequence[str], log: bool) -> Axes:
    axes = figures.tidy(figure.add_subplot())
    axes.set_xlabel(figures.symbol(names[0]), fontsize=11)
    figures.label_y(axes, names[1])
    if log:
        axes.set(xscale="log", yscale="log")
    else:
        axes.ticklabel_format(scilimits=(-3, 5), useOffset=False, useMathText=True)
    return axes


def space(
    axes: Any, labels: Sequence[str], spans: Sequence[tuple[float, float]], logs: Sequence[bool]
) -> Axes:
    """Tidy axes in three dimensions. `logs` says which of them hold logarithms."""
    axes.computed_zorder = False
    axes.view_init(elev=24, azim=-128)
    axes.set_box_aspect(None, zoom=0.88)
    three = axes.xaxis, axes.yaxis, axes.zaxis
    for axis, label, span, log in zip(three, labels, spans, logs, strict=True):
        power = 0 if log else _common_power(span)
        axis.set_rotate_label(len(label) > 4 and not label.startswith("$"))
        axis.set_label_text(label + f"\n$(\\times 10^{{{power}}})$" * bool(power), fontsize=11)
        axis.labelpad += 6 * bool(power)
        axis.set_pane_color((0.97, 0.97, 0.98))
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(lambda value, _, unit=10.0**power: f"{value / unit:.6g}")
        if log and np.isfinite(span).all():
            tick_logarithms(axis, *span, most_divided=1.5)
    axes.tick_params(labelsize=8, pad=1)
    plain: Axes = axes
    return plain


def _common_power(span: tuple[float, float]) -> int:
    """Of ten, to take out of ticks that would be long enough to run into their axis's label."""
    top = np.abs(span).max()
    return int(np.floor(np.log10(top))) if 1e-300 < top < 1e-2 or 1e5 <= top < np.inf else 0


def tick_logarithms(axis: Axis, low: float, high: float, most_divided: float = 3) -> None:
    """Tick an axis that holds logarithms with round values: up to so many decades, within each."""
    if high - low > most_divided:
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    elif high - low > 1:
        decades = np.arange(np.floor(low), high + 1)[:, None]
        axis.set_major_locator(FixedLocator((decades + np.log10([1, 2, 5])).ravel().tolist()))
    axis.set_major_formatter(power_of_ten())


def power_of_ten() -> FuncFormatter:
    return FuncFormatter(lambda exponent, _: f"{10.0**exponent:.3g}")
