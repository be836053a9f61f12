"""The report's figures, as coordinates for its templates.

Matplotlib takes longer to lay out their thirty panels than the whole analysis does.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fracframe.analysis.characteristic import Complexes, Response
from fracframe.running.solution import Solution, trajectory_of
from fracframe.support.validation import Floats

_COLOURS = ("#0b5c9c", "#c2401c", "#14866d", "#8a4fa3", "#c98a00", "#3a9bd1", "#333333")
_DASHES = ("none", "7 2.5", "7 2 1.5 2", "1.8 1.8")
_WIDTH, _HEIGHT = 190, 120  # of a panel's frame, in pixels
_SQUARE = 200
_FINEST = 2.5  # pixels between the points of a line


class Stroke(NamedTuple):
    label: str
    colour: str
    dashes: str


class Panel(NamedTuple):
    title: str
    width: int
    height: int
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    power: int = 0  # of ten, by which the labels of y are to be multiplied
    lines: Sequence[tuple[Stroke, str]] = ()
    region: str = ""
    crosses: Sequence[tuple[float, float]] = ()


class Curves(NamedTuple):
    panels: list[Panel]
    legend: list[Stroke]


def points(x: Floats, y: Floats) -> str:
    """As SVG lists them."""
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))


def curves(solutions: Mapping[str, Solution], names: Sequence[str]) -> Curves:
    """A panel for each state or total, with a line for each run."""
    legend = [
        Stroke(label, _COLOURS[index % len(_COLOURS)], _DASHES[index % len(_DASHES)])
        for index, label in enumerate(solutions)
    ]
    runs = []
    for solution in solutions.values():
        path = trajectory_of(solution)
        t = np.union1d(path.dense.samples(), np.linspace(path.dense.start, path.dense.end, 200))
        y = solution(t)
        runs.append((t, {name: path.evaluate(path.formula(name), t, y) for name in names}))
    panels = [_panel(name, [(t, values[name]) for t, values in runs], legend) for name in names]
    return Curves(panels, legend)


def _panel(name: str, lines: list[tuple[Floats, Floats]], legend: list[Stroke]) -> Panel:
    start, end = min(t[0] for t, _ in lines), max(t[-1] for t, _ in lines)
    low, high = min(y.min() for _, y in lines), max(y.max() for _, y in lines)
    room = 0.05 * max(high - low, 1e-3 * max(abs(low), abs(high))) or 1.0
    low, high = low - room, high + room
    size = max(-low, high)
    power = 0 if 1e-2 < size < 1e5 else math.floor(math.log10(size))

    def across(t: Floats) -> Floats:
        return np.asarray(_WIDTH * (t - start) / ((end - start) or 1))

    def down(y: Floats) -> Floats:
        return np.asarray(_HEIGHT * (high - y) / (high - low))

    times, levels = _ticks(start, end), _ticks(low, high)
    return Panel(
        name,
        _WIDTH,
        _HEIGHT,
        _labelled(across(times), times),
        _labelled(down(levels), levels / 10.0**power),
        power,
        [(one, _thinned(across(t), down(y))) for one, (t, y) in zip(legend, lines, strict=True)],
    )


def _ticks(low: float, high: float) -> Floats:
    """At most six round numbers."""
    unit = 10.0 ** math.floor(math.log10((high - low) / 5 or 1))
    step = next(unit * k for k in (1, 2, 5, 10) if (high - low) / (unit * k) < 5.5)
    counts = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return np.asarray(counts * step, dtype=float)


def _labelled(places: Floats, values: Floats) -> list[tuple[float, str]]:
    labels = (f"{value + 0:g}".replace("-", "\u2212") for value in values.tolist())
    return list(zip(places.round(1).tolist(), labels, strict=True))


def _thinned(x: Floats, y: Floats) -> str:
    along = np.cumsum(np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0])))
    kept = np.append(np.unique(along // _FINEST, return_index=True)[1], len(x) - 1)
    return points(x[kept], y[kept])


def spectrum(title: str, values: Complexes, response: Response) -> Panel:
    """Eigenvalues, over the region in which the operator makes them grow if it has one."""
    sizes, direct = np.abs(values[values != 0]), float(response.direct[0])
    lowest = math.floor(math.log10(sizes.min()))
    reach = 3 * max(sizes.max(), 1 / (direct or math.inf), 10.0 ** (lowest + 1) / 2)
    top = math.floor(math.log10(reach))

    def place(value: Floats) -> Floats:
        share = np.arcsinh(value / 10.0**lowest) / math.asinh(reach / 10.0**lowest)
        return np.asarray(_SQUARE * (1 + share) / 2)

    region = ""
    if response.is_one_power:  # the image of a sector under l = z/(1 + a z)
        angle = response.kinds[0][0].kernel.order * math.pi / 2
        ray = np.geomspace(10.0 ** (lowest - 2), 100 * reach, 120) * np.exp(1j * angle)
        arc = 100 * reach * np.exp(1j * np.linspace(angle, -angle, 13))
        edge = np.concatenate([ray, arc, ray[::-1].conj()])
        edge /= 1 + direct * edge
        region = points(place(edge.real).clip(0, _SQUARE), place(edge.imag).clip(0, _SQUARE))
    marks = 10.0 ** np.unique([top, (top + lowest + 1) // 2 if top > lowest + 2 else top])
    ticks = np.concatenate([-marks[::-1], [0], marks])
    crosses = np.unique(np.round([place(values.real), place(values.imag)], 1).T, axis=0)
    labels = _labelled(place(ticks), ticks), _labelled(place(-ticks), ticks)
    return Panel(title, _SQUARE, _SQUARE, *labels, region=region, crosses=crosses.tolist())
