"""Coordinates in which a thin, curved ridge of the posterior is straight.

The order trades off against the rates along such a ridge, and straight strides fall off it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from fracframe.support.validation import Floats

_DEGREE = 3
_DRIVERS = 2  # the loosest coordinates, whose powers the others may follow
_WORTHWHILE = 0.7  # of the variance that a straight line leaves


class _Shear(NamedTuple):
    """What one coordinate owes to some others."""

    place: int
    others: list[int]
    centres: Floats
    widths: Floats
    weights: Floats

    def terms(self, points: Floats) -> Floats:
        """The others; then the powers of the drivers' shares, in which bounds cause no bend."""
        shares = (special.expit(points[:, self.others[:_DRIVERS]]) - self.centres) / self.widths
        powers = [shares**power for power in range(1, _DEGREE + 1)]
        product = shares.prod(axis=1, keepdims=True)
        return np.hstack([np.ones((len(points), 1)), points[:, self.others], *powers, product])


class Straightening:
    """Each shear moves one coordinate by a function of earlier ones, so volumes are kept.

    It is learnt from some points, whose first `free` coordinates are logits.
    """

    def __init__(self, points: Floats, free: int) -> None:
        shares = special.expit(points[:, :free])
        order, self._shears = np.argsort(-shares.std(axis=0)).tolist(), list[_Shear]()
        for rank, place in enumerate(order[1:], 1):
            drivers = shares[:, order[:rank][:_DRIVERS]]
            widths = drivers.std(axis=0) + 1e-12
            shear = _Shear(place, order[:rank], drivers.mean(axis=0), widths, np.empty(0))
            terms, own = shear.terms(points), points[:, place]
            straight, curved = (
                np.linalg.lstsq(part, own, rcond=1e-9)[0] for part in (terms[:, : rank + 1], terms)
            )
            left = np.var(own - terms[:, : rank + 1] @ straight)
            if np.var(own - terms @ curved) < _WORTHWHILE * left:
                self._shears.append(shear._replace(weights=np.asarray(curved)))

    def applied(self, points: Floats) -> Floats:
        moved = points.copy()
        for shear in self._shears:
            moved[:, shear.place] -= shear.terms(points) @ shear.weights
        return moved

    def undone(self, moved: Floats) -> Floats:
        points = moved.copy()
        for shear in self._shears:
            points[:, shear.place] += shear.terms(points) @ shear.weights
        return points
