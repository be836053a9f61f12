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


def top_between(curve: Curve, low: float, high: float) -> tuple[float, float]:
    """The time and the value of a smooth maximum, by a parabola through close samples."""
    times = low + (high - low) * _FINE
    values = curve(times)
    best = min(max(int(values.argmax()), 1), len(times) - 2)
    left, middle, right = values[best - 1 : best + 2].tolist()
    bend = 2 * middle - left - right
    shift = min(max((right - left) / (2 * bend), -1), 1) if bend > 0 else 0
    time = float(times[best] + shift * (times[1] - times[0]))
    return time, float(curve(np.array([time]))[0])


def _zoom_to_maxima(curve: Curve, low: Floats, high: Floats) -> Floats:
    """Where `curve` is largest in each bracket. It gets a row of times for each of them."""
    rows = np.arange(len(low))
    for _ in range(8):
        times = low[:, None] + (high - low)[:, None] * _ZOOM
        times[:, -1] = high
        best = np.argmax(curve(times), axis=1)
        low = times[rows, np.maximum(best - 1, 0)]
        high = times[rows, np.minimum(best + 1, len(_ZOOM) - 1)]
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
