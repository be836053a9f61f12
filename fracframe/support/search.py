"""Find where a function of time peaks or changes sign, for many brackets at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe.support.validation import Floats

Curve: TypeAlias = Callable[[Floats], Floats]
_ZOOM = np.linspace(0, 1, 17)
_FINE = np.linspace(0, 1, 129)
_MOST_TURNS = 20_000
_MOST_RIVALS = 200
_ROUNDING = 1e-15


def highest(curve: Curve, grid: Floats, values: Floats) -> tuple[float, float]:
    """The time and the value of a curve's maximum, from its `values` on a grid. NaN is lowest.

    Each top of the grid is refined that could pass the highest, were it as steep as its flanks.
    """
    values = np.nan_to_num(values, nan=-np.inf, posinf=np.inf, neginf=-np.inf)
    best = int(values.argmax())
    gaps = np.diff(grid)
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / gaps
        reach = values[1:-1] + np.maximum(slopes[:-1] * gaps[1:], -slopes[1:] * gaps[:-1])
    rivals = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0) & (reach > values[best]))
    tops = np.union1d(rivals[np.argsort(-reach[rivals])[:_MOST_RIVALS]] + 1, [best])
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]

    def defined(times: Floats) -> Floats:
        return np.asarray(np.fmax(curve(times), -np.inf))

    times = _zoom_to_maxima(defined, low, high, _FINE, 4)
    found = defined(times)
    if found.max() > values[best] + _ROUNDING * abs(values[best]):
        return float(times[found.argmax()]), float(found.max())
    return float(grid[best]), float(values[best])


def _zoom_to_maxima(
    curve: Curve, low: Floats, high: Floats, zoom: Floats = _ZOOM, rounds: int = 8
) -> Floats:
    """Where `curve` is largest in each bracket. It gets a row of times for each of them."""
    rows = np.arange(len(low))
    for _ in range(rounds):
        times = low[:, None] + (high - low)[:, None] * zoom
        times[:, -1] = high
        best = np.argmax(curve(times), axis=1)
        low = times[rows, np.maximum(best - 1, 0)]
        high = times[rows, np.minimum(best + 1, len(zoom) - 1)]
    return np.asarray(times[rows, best])


def turning_points(curve: Curve, grid: Floats) -> Floats:
    """The local extrema that the grid shows, refined."""
    values = np.asarray(curve(grid), dtype=float)
    with np.errstate(all="ignore"):
        rises = np.diff(values)
        moving = np.flatnonzero(np.abs(rises) > 1e-12 * np.abs(values[1:]))
    signs = np.sign(rises[moving])
    turns = np.flatnonzero(signs[1:] != signs[:-1])[:_MOST_TURNS]
    if not len(turns):
        return np.empty(0)
    low, high = grid[moving[turns]], grid[moving[turns + 1] + 1]
    return _zoom_to_maxima(lambda times: signs[turns, None] * curve(times), low, high)


def changes(level: Callable[[Floats], NDArray[np.generic]], grid: Floats) -> Floats:
    """The first time at which a piecewise constant `level` has each new value on the grid."""
    values = np.asarray(level(grid))
    cells = np.flatnonzero(values[1:] != values[:-1])
    low, high, old, rows = grid[cells], grid[cells + 1], values[cells], np.arange(len(cells))
    for _ in range(16 if len(cells) else 0):
        times = low[:, None] + (high - low)[:, None] * _ZOOM
        times[:, -1] = high
        first = np.maximum(np.argmax(level(times) != old[:, None], axis=1), 1)
        low, high = times[rows, first - 1], times[rows, first]
    return high
