"""The likelihood of the data, and its maximum from one start."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from fracframe.data.cells import Mask
from fracframe.fitting.likelihoods import Likelihood
from fracframe.fitting.predictor import Predictor
from fracframe.fitting.targets import Targets
from fracframe.methods.setup import Mesh
from fracframe.support.errors import FracframeError
from fracframe.support.validation import Floats

_NEAR_BOUND = 2e-3  # of a range
_STEPS_A_SPELL, _ROUGH_SPELLS, _FINE_SPELLS = 30, 2, 14
_ROUGH_TOLERANCE = 1e-6  # from which rough slopes will do
_NO_GAIN = 0.01  # of log-likelihood, in a spell


class Point(NamedTuple):
    """Values of the free quantities, with the scatter that suits them best."""

    shares: Floats
    log_likelihood: float
    means: Floats
    scatters: list[float]
    mesh: Mesh | None


class Objective:
    """`data` has a row for each series, with NaN for gaps."""

    def __init__(self, predictor: Predictor, likelihood: Likelihood, targets: Targets) -> None:
        self.predictor, self.likelihood, self.targets = predictor, likelihood, targets
        self.data, self.windows = targets.values, targets.windows
        self.seen = np.isfinite(self.data)
        self.size = int(self.seen.sum())

    def _pairs(self, means: Floats) -> list[tuple[Floats, Floats]]:
        rows = zip(self.data, self.likelihood.valid(means), self.seen, strict=True)
        return [(y[seen], mean[seen]) for y, mean, seen in rows]

    def log_likelihood(self, means: Floats, scatters: Sequence[float]) -> float:
        pairs = zip(self._pairs(means), scatters, strict=True)
        return sum(self.likelihood.log_density(*pair, scatter) for pair, scatter in pairs)

    def point(self, shares: Floats) -> Point | None:
        """None where the model cannot be solved."""
        try:
            means, mesh = self.predictor.predict(shares, self.windows)
        except FracframeError:
            return None
        scatters = [self.likelihood.best_scatter(*pair) for pair in self._pairs(means)]
        total = self.log_likelihood(means, scatters)
        return Point(shares, total, means, scatters, mesh) if math.isfinite(total) else None

    def residuals(self, means: Floats, scatters: list[float]) -> Floats:
        """Two rows: the deviance residuals, and their slopes in the means."""
        pairs = zip(self._pairs(means), scatters, strict=True)
        return np.hstack([self.likelihood.residuals(*pair, scatter) for pair, scatter in pairs])

    def design(self, point: Point) -> Floats:
        """D, such that D'D is the Fisher information of the shares."""
        slopes = self.predictor.slopes(point.shares, self.windows, point.mesh)[self.seen]
        pairs = zip(self._pairs(point.means), point.scatters, strict=True)
        variances = np.concatenate([self.likelihood.variance(mean, s) for (_, mean), s in pairs])
        return np.asarray(slopes / np.sqrt(variances)[:, None])

    def climb(self, point: Point, moving: Mask, tolerance: float) -> Point:
        """Alternate least squares at a fixed scatter with the best scatter at fixed means."""
        scatter_matters = self.likelihood.scatter_name and (
            self.likelihood.counts or len(self.data) > 1
        )
        for _ in range(30 if moving.any() else 0):
            found = self.point(self._least_squares(point, moving, tolerance))
            if found is None or found.log_likelihood < point.log_likelihood:
                break
            gain, point = found.log_likelihood - point.log_likelihood, found
            if not scatter_matters or gain < 1e3 * tolerance:
                break
        return point

    def polish(self, point: Point, moving: Mask, tolerance: float) -> Point:
        """Climb, then settle on any bound that the optimiser can only creep towards."""
        point = self.climb(point, moving, tolerance)
        near = moving & (np.minimum(point.shares, 1 - point.shares) < _NEAR_BOUND)
        for index in np.flatnonzero(near):
            shares, others = point.shares.copy(), moving.copy()
            shares[index], others[index] = round(shares[index]), False
            if (on_bound := self.point(shares)) is not None:
                on_bound = self.climb(on_bound, others, tolerance)
                if on_bound.log_likelihood >= point.log_likelihood - 1e-6:
                    point, moving = on_bound, others
        return point

    def _least_squares(self, point: Point, moving: Mask, tolerance: float) -> Floats:
        mesh, in_means, rough = point.mesh, np.zeros(self.size), tolerance >= _ROUGH_TOLERANCE

        def whole(x: Floats) -> Floats:
            shares = point.shares.copy()
            shares[moving] = x
            return shares

        def residuals(x: Floats) -> Floats:
            nonlocal mesh, in_means
            try:
                means, mesh = self.predictor.predict(whole(x), self.windows)
            except FracframeError:  # the optimiser takes a shorter step
                return np.full(self.size, np.inf)
            values, in_means = self.residuals(means, point.scatters)
            return np.asarray(values)

        def jacobian(x: Floats) -> Floats:  # SciPy asks for it where it last asked for residuals
            slopes = self.predictor.slopes(whole(x), self.windows, mesh, moving, rough)
            return np.asarray(in_means[:, None] * slopes[self.seen])

        x, cost = point.shares[moving].clip(1e-9, 1 - 1e-9), math.inf
        for _ in range(_ROUGH_SPELLS if tolerance > _ROUGH_TOLERANCE else _FINE_SPELLS):
            try:
                with np.errstate(all="ignore"):
                    found = optimize.least_squares(
                        residuals,
                        x,
                        jacobian,
                        bounds=(0, 1),
                        ftol=tolerance,
                        xtol=1e-10,
                        gtol=1e-12,
                        max_nfev=_STEPS_A_SPELL,
                    )
            except ValueError:  # not even the start can be solved, a hair inside its bounds
                return point.shares
            # Where the model misses the data by far, Gauss-Newton steps creep on for nothing.
            creeping = (cost - found.cost) * self.size / 2 < _NO_GAIN * found.cost
            x, cost = found.x, found.cost
            if found.status or creeping:
                break
        return whole(x)
