"""The posterior density, over coordinates that have no bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fracframe.fitting.estimate import Estimate
from fracframe.support.errors import InputError, listing, shorten, unknown
from fracframe.support.validation import Floats

_INSIDE = 1e-9  # of a range, so that a start on a bound has a coordinate
_SCATTER_REACH = 30.0  # of its logarithm, either way from the estimate
_PRIOR_TRIALS = 2000


class Distribution(Protocol):
    """A continuous distribution of SciPy's, such as scipy.stats.norm(2, 1)."""

    def logpdf(self, x: Floats, /) -> ArrayLike: ...


Priors: TypeAlias = Mapping[str, Distribution] | None


class _Prior(NamedTuple):
    label: str
    distribution: Distribution
    of_inverse: bool = False

    def log_density(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            own = np.asarray(self.distribution.logpdf(1 / values if self.of_inverse else values))
        return own - 2 * np.log(values) if self.of_inverse else own


def variable_names(estimate: Estimate) -> list[str]:
    """The free quantities; then any scatters, named after their series if there are several."""
    predictor, scatter = estimate.predictor, estimate.objective.likelihood.scatter_name
    if scatter is None:
        return predictor.names
    if len(predictor.series) == 1 and scatter not in predictor.names:
        return [*predictor.names, scatter]
    return [*predictor.names, *(f"{scatter}_{name}".replace("/", "_") for name in predictor.series)]


class Density:
    """A point has the logit of each free quantity's share, and the logarithm of each scatter."""

    def __init__(self, estimate: Estimate, priors: Priors, workers: int | None) -> None:
        self.estimate, self.names, self._workers = estimate, variable_names(estimate), workers
        self._free = len(estimate.predictor.names)
        self._log_scatters = np.log(estimate.best.scatters)[: len(self.names) - self._free]
        if not isinstance(priors, Mapping | None):
            raise InputError(
                f'priors must be like {{"beta": scipy.stats.norm(2, 1)}}, not {shorten(priors)}.'
            )
        self._priors: dict[int, _Prior] = {}
        for label, distribution in (priors or {}).items():
            self._add(str(label), distribution)

    def _add(self, label: str, distribution: Distribution) -> None:
        name = label.replace(" ", "").removeprefix("1/") if label not in self.names else label
        scatter = self.estimate.objective.likelihood.scatter_name
        places = [self.names.index(name)] if name in self.names else []
        places = places or list(range(self._free, len(self.names))) * (name == scatter)
        if not places:
            raise InputError("In priors: " + unknown("free quantity", name, self.names))
        prior = _Prior(label, distribution, label not in self.names and name != label)
        if (
            prior.of_inverse
            and places[0] < self._free
            and self.estimate.predictor.ranges.low[places[0]] < 0
        ):
            raise InputError(f"A prior for {label} needs bounds that keep {name} above 0.")
        try:
            if hasattr(distribution, "freeze") or prior.log_density(np.ones(2)).shape != (2,):
                raise TypeError
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"The prior for {label} must be a continuous distribution of one number, with its "
                f"own parameters, such as scipy.stats.norm(2, 1), not {shorten(distribution)}."
            ) from None
        for place in places:
            if self._priors.setdefault(place, prior) is not prior:
                raise InputError(f"{self.names[place]} has two priors. Keep one.")

    def values(self, points: Floats) -> Floats:
        free = self.estimate.predictor.ranges.values(special.expit(points[..., : self._free]))
        return np.concatenate([free, np.exp(points[..., self._free :].clip(-700, 700))], axis=-1)

    def log_priors(self, points: Floats) -> Floats:
        """By point and coordinate, with the stretch of that coordinate."""
        objective, values = self.estimate.objective, self.values(points)
        logits, logs = points[:, : self._free], points[:, self._free :]
        stretch = objective.predictor.ranges.log_stretch(special.expit(logits))
        terms = np.hstack([stretch + special.log_expit(logits) + special.log_expit(-logits), logs])
        for place in range(len(self.names)):
            if place in self._priors:
                terms[:, place] += self._priors[place].log_density(values[:, place])
            elif place >= self._free:
                terms[:, place] += objective.likelihood.scatter_prior_power * points[:, place]
        terms[:, self._free :][np.abs(logs - self._log_scatters) > _SCATTER_REACH] = -np.inf
        return np.where(np.isfinite(terms), terms, -np.inf)

    def __call__(self, points: Floats) -> Floats:
        objective, totals = self.estimate.objective, self.log_priors(points).sum(axis=1)
        possible = np.flatnonzero(np.isfinite(totals))
        shares = special.expit(points[possible, : self._free])
        means = objective.predictor.predict_many(shares, objective.windows, self._workers)
        for index, own in zip(possible, means, strict=True):
            scatters = np.exp(points[index, self._free :]).tolist() or self.estimate.best.scatters
            totals[index] += objective.log_likelihood(own, scatters)
        return np.where(np.isnan(totals), -np.inf, totals)

    def near_the_maximum(self, count: int, generator: np.random.Generator) -> Floats:
        """Points spread as the Fisher information says, and moved to where the priors allow."""
        estimate = self.estimate
        shares = generator.multivariate_normal(
            estimate.best.shares, estimate.spread, count, check_valid="ignore"
        )
        shares = (1 - np.abs(shares % 2 - 1)).clip(_INSIDE, 1 - _INSIDE)  # reflected at the bounds
        width = math.sqrt(2 * len(estimate.objective.data) / estimate.objective.size)
        logs = generator.normal(self._log_scatters, width, (count, len(self._log_scatters)))
        points = np.hstack([special.logit(shares), logs])
        barred = np.isinf(self.log_priors(points))
        if barred.any():
            trials = generator.uniform(-1, 1, (_PRIOR_TRIALS, len(self.names)))
            trials[:, : self._free] = special.logit((1 + trials[:, : self._free]) / 2)
            trials[:, self._free :] = self._log_scatters + _SCATTER_REACH * trials[:, self._free :]
            allowed = np.isfinite(self.log_priors(trials))
            if not allowed.any(axis=0).all():
                labels = (self._priors[int(p)].label for p in np.flatnonzero(~allowed.any(axis=0)))
                raise InputError(
                    f"The prior for {listing(labels)} has no weight within the bounds, or hardly "
                    "any. Change it, or the bounds in free."
                )
            for place, rows in enumerate(barred.T):
                points[rows, place] = generator.choice(trials[allowed[:, place], place], rows.sum())
        return points
