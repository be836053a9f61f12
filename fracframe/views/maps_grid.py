"""A summary over two axes, as a grid that is fine enough to draw smoothly."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fracframe.support.validation import Floats

if TYPE_CHECKING:
    import xarray as xr

FEWEST_FOR_SMOOTH = 5  # values on an axis; between fewer, a curve would be a guess
_FINE = 240  # points on an axis


class Scale(NamedTuple):
    """Where an axis's values are drawn: at themselves, at their logarithms, or in a row."""

    name: str
    values: Floats
    places: Floats
    kind: str  # "linear", "log" or "row"

    @classmethod
    def of(cls, data: xr.Dataset | xr.DataArray, dim: Hashable) -> Scale:
        values = data[dim].values
        if values.dtype.kind not in "if" or not (np.diff(values) > 0).all():
            return cls(str(dim), values, np.arange(len(values), dtype=float), "row")
        if is_geometric(values):
            return cls(str(dim), values, np.log10(values), "log")
        return cls(str(dim), values, values.astype(float), "linear")

    @property
    def smooth(self) -> bool:
        return self.kind != "row" and len(self.values) >= FEWEST_FOR_SMOOTH


class Field(NamedTuple):
    """`z` has a row for each y. It is carried on past its gaps, and `known` says how far.

    `known` is 1 among the values that were computed, and falls to 0 at those that are missing.
    """

    x: Floats
    y: Floats
    z: Floats
    known: Floats

    def shown(self, least: float = 0.5) -> Floats:
        """z, which by default ends half way to each missing value."""
        return np.where(self.known >= least, self.z, np.nan)

    def lines(self, level: float) -> list[Floats]:
        """The curves on which z has this value, each as a row of x and a row of y."""
        from contourpy import contour_generator

        if min(self.z.shape) < 2:
            return []
        z = np.ma.masked_invalid(self.shown())
        found = contour_generator(self.x, self.y, z, line_type="Separate").lines(level)
        return [np.transpose(line) for line in found]  # type: ignore[arg-type]

    def at(self, line: Floats) -> Floats:
        from scipy.interpolate import interpn

        x, y = line[0].clip(self.x[0], self.x[-1]), line[1].clip(self.y[0], self.y[-1])
        return np.asarray(interpn((self.y, self.x), self.shown(), np.column_stack([y, x])))


def is_geometric(values: Floats) -> bool:
    """Whether increasing values are spread as a geometric series is."""
    gaps = np.diff(values)
    return len(values) > 2 and 0 < 20 * values[0] <= values[-1] and gaps[-1] > 5 * gaps[0]


def unsaturated(margins: Floats, x: Scale, y: Scale) -> Floats:
    """Margins of stability with the same signs, which pass 0 where the deciding mode does.

    A margin is the least of all modes'. On the stable side that is soon a slow one, such as the
    death rate, and a line through it would put each edge on the last stable point of the grid.
    So the unstable side is carried on from the nearest edge along a row or a column.
    """
    carried, steps = np.full((4, *margins.shape), np.nan), np.full((4, *margins.shape), np.inf)
    ways = itertools.product([(np.asarray, y), (np.transpose, x)], (1, -1))
    for way, ((turned, scale), sense) in enumerate(ways):
        z, line, count = (turned(one)[::sense] for one in (margins, carried[way], steps[way]))
        places, known = scale.places[::sense], np.where(z <= 0, z, np.nan)
        for row in range(2, len(z)):
            share = (places[row] - places[row - 1]) / (places[row - 1] - places[row - 2])
            ahead = known[row - 1] + share * (known[row - 1] - known[row - 2])
            beyond = (z[row] > 0) & (ahead > 0)
            known[row, beyond] = line[row, beyond] = ahead[beyond]
            count[row, beyond] = np.where(z[row - 1] <= 0, 1, count[row - 1] + 1)[beyond]
    nearest = np.where(steps == steps.min(axis=0), carried, np.nan)
    return np.asarray(np.fmax(margins, np.fmin.reduce(nearest)))


def field_of(z: Floats, x: Scale, y: Scale) -> Field:
    """On smooth axes, by monotone cubics, which never pass beyond the neighbouring values."""
    from scipy.interpolate import PchipInterpolator, make_interp_spline
    from scipy.ndimage import distance_transform_edt

    missing = ~np.isfinite(z)
    known = 1.0 - missing
    if missing.all() or not (x.smooth and y.smooth):
        return Field(x.places, y.places, np.where(missing, np.nan, z), known)
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    z, places = z[tuple(nearest)], []
    for axis, own in enumerate((y.places, x.places)):
        fine = own if len(own) > _FINE else np.linspace(own[0], own[-1], _FINE)
        z = PchipInterpolator(own, z, axis=axis)(fine)
        known = make_interp_spline(own, known, k=1, axis=axis)(fine)
        places.append(fine)
    return Field(places[1], places[0], z, known)
