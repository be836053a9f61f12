"""The band about a fit and its forecast, from solved runs that the data do not rule out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fracframe.fitting import uncertainty
from fracframe.fitting.objective import Objective, Point
from fracframe.support.errors import FracframeError
from fracframe.support.validation import Floats

_PROBED_TIMES = 16


def bands(
    objective: Objective, best: Point, spread: Floats, plausible: Iterable[Floats], t: Floats
) -> tuple[Floats, Floats]:
    """The means over `t[1:]`; and by series, the fit and the two edges for an observation.

    `plausible` are shares within the likelihood's threshold. Their runs follow a curved ridge of
    the likelihood, on which a band to first order can miss every other outbreak.
    """
    predictor, law = objective.predictor, objective.likelihood
    means, mesh = predictor.predict(best.shares, t)
    slopes = predictor.slopes(best.shares, t, mesh)
    low, high = means.copy(), means.copy()
    for shares in (*plausible, *_extremes(objective, best, spread, slopes)):
        try:
            other = predictor.predict(shares, t)[0]
        except FracframeError:  # it fits the data, and ends before the forecast does
            continue
        low, high = np.minimum(low, other), np.maximum(high, other)
    rows, z = [], math.sqrt(uncertainty.threshold(objective))
    for mean, least, most, scatter in zip(
        *law.valid(np.array([means, low, high])), best.scatters, strict=True
    ):
        below = np.hypot(mean - least, mean - law.quantile(mean, scatter, -z))
        above = np.hypot(most - mean, law.quantile(most, scatter, z) - most)
        rows.append(
            [mean, np.maximum(mean - below, law.quantile(least, scatter, -z)), mean + above]
        )
    return means, np.array(rows)


def _extremes(
    objective: Objective, best: Point, spread: Floats, slopes: Floats
) -> Iterator[Floats]:
    """The shares at the threshold that, to first order, move each of some predictions most."""
    goal = math.sqrt(uncertainty.threshold(objective))
    times = np.unique(np.linspace(0, slopes.shape[1] - 1, _PROBED_TIMES).astype(int))
    for slope in (row for series in slopes for row in series[times]):
        variance = float(slope @ spread @ slope)
        for side in (-1, 1) if variance > 0 else ():
            stride = side * goal * spread @ slope / math.sqrt(variance)
            for _ in range(4):
                point = objective.point((best.shares + stride).clip(0, 1))
                fall = 2 * (best.log_likelihood - point.log_likelihood) if point else 4 * goal**2
                if point and fall <= 1.05 * goal**2:
                    yield point.shares
                    break
                stride *= goal / math.sqrt(fall)
