"""The band about a fit and its forecast, from solved runs that the data do not rule out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracframe.fitting import uncertainty
from fracframe.fitting.estimate import Estimate
from fracframe.fitting.observables import Kind
from fracframe.support.errors import FracframeError
from fracframe.support.validation import Floats

_PROBED_TIMES = 16


class Outlook(NamedTuple):
    """Over the data's rows and those that follow, by series. A band is its middle and two edges.

    `bands` are of what the likelihood sees, and `ahead` of what the later rows would show.
    """

    t: Floats
    lengths: Floats  # of each row's interval
    means: Floats
    bands: Floats
    ahead: Floats


def accumulated(estimate: Estimate, rows: Floats, rising: bool = True) -> Floats:
    """The later rows, by series and row, with the increments of each total added up.

    An expected total is `rising`, whatever a fading memory says; scatter may have either sign.
    """
    later = rows[..., len(estimate.targets.t) :].copy()
    for index, one in enumerate(estimate.predictor.observables):
        if one.kind is Kind.TOTAL:
            steps = later[..., index, :]
            later[..., index, :] = np.cumsum(np.maximum(steps, 0) if rising else steps, axis=-1)
    return later


def carried_on(estimate: Estimate, bands: Floats) -> Floats:
    """The bands of the later rows, each total's from its last known value."""
    for band, one in zip(bands, estimate.predictor.observables, strict=True):
        if one.kind is Kind.TOTAL:
            band[:] = np.maximum.accumulate(np.maximum(band, 0), axis=1)
            band += estimate.targets.last_total(one.name)
    return bands


def likelihood_outlook(estimate: Estimate, rows: int) -> Outlook:
    """Runs at shares within the likelihood's threshold give the edges, with the scatter added.

    They follow a curved ridge of the likelihood, on which a band to first order can miss every
    other outbreak.
    """
    predictor, best, law = estimate.predictor, estimate.best, estimate.objective.likelihood
    t, windows = estimate.targets.extended(rows)
    means, mesh = predictor.predict(best.shares, windows)
    slopes = predictor.slopes(best.shares, windows, mesh)
    totals = [index for index, one in enumerate(predictor.observables) if one.kind is Kind.TOTAL]
    slopes[totals, len(t) - rows :] = slopes[totals, len(t) - rows :].cumsum(axis=1)
    runs = [means]
    for shares in (
        *(s for end in estimate.profiles for s in end.visited),
        *_extremes(estimate, slopes),
    ):
        try:
            runs.append(predictor.predict(shares, windows).means)
        except FracframeError:  # it fits the data, and ends before the forecast does
            continue
    scatters: list[float | Floats] = [*best.scatters]
    bands = _edges(estimate, np.array(runs), scatters)
    for index in totals:
        scatters[index] = law.pooled(law.valid(means[index, len(t) - rows :]), best.scatters[index])
    ahead = carried_on(estimate, _edges(estimate, accumulated(estimate, np.array(runs)), scatters))
    lengths = windows.times[windows.closes] - windows.times[windows.opens]
    return Outlook(t, lengths, means, bands, ahead)


def _edges(estimate: Estimate, runs: Floats, scatters: list[float | Floats]) -> Floats:
    """By series, the first run and the two edges for an observation."""
    law, z = estimate.objective.likelihood, math.sqrt(uncertainty.threshold(estimate.objective))
    envelope, rows = law.valid(np.array([runs[0], runs.min(axis=0), runs.max(axis=0)])), []
    for mean, least, most, scatter in zip(*envelope, scatters, strict=True):
        below = np.hypot(mean - least, mean - law.quantile(mean, scatter, -z))
        above = np.hypot(most - mean, law.quantile(most, scatter, z) - most)
        low = np.maximum(mean - below, law.quantile(least, scatter, -z))
        rows.append([mean, np.minimum(low, mean), mean + above])
    return np.array(rows)


def _extremes(estimate: Estimate, slopes: Floats) -> Iterator[Floats]:
    """The shares at the threshold that, to first order, move each of some predictions most."""
    objective, best, spread = estimate.objective, estimate.best, estimate.spread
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
