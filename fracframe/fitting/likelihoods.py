"""How observations scatter about the model. Each series has its own scatter."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import optimize, special

from fracframe.support.validation import Floats

_TINY = 1e-10
_HUGE = 1e18  # NumPy draws no Poisson count above it
_DISPERSIONS = (math.log(1e-3), math.log(1e7))


class Likelihood(ABC):
    """At a fixed scatter, the squares of the residuals add up to the deviance."""

    counts = True
    scatter_name: str | None = None
    scatter_prior_power = 0.0  # a posterior's default prior is the scatter to this power

    @abstractmethod
    def best_scatter(self, y: Floats, mean: Floats) -> float: ...

    @abstractmethod
    def log_density(self, y: Floats, mean: Floats, scatter: float) -> float: ...

    @abstractmethod
    def variance(self, mean: Floats, scatter: float) -> Floats: ...

    @abstractmethod
    def deviances(self, y: Floats, mean: Floats, scatter: float) -> Floats: ...

    @abstractmethod
    def quantile(self, mean: Floats, scatter: float | Floats, z: float) -> Floats:
        """Of an observation, at the level at which the standard normal law has z."""

    @abstractmethod
    def pooled(self, means: Floats, scatter: float) -> Floats:
        """The scatter of the sums of the first one, two, ... observations."""

    @abstractmethod
    def simulated(
        self, means: Floats, scatter: float | Floats, generator: np.random.Generator
    ) -> Floats: ...

    def valid(self, mean: Floats) -> Floats:
        return np.maximum(mean, _TINY) if self.counts else mean

    def residuals(self, y: Floats, mean: Floats, scatter: float) -> tuple[Floats, Floats]:
        """The deviance residuals, and their slopes in the mean."""
        mean = self.valid(mean)
        variance = self.variance(mean, scatter)
        pearson = (y - mean) / np.sqrt(variance)
        close = np.abs(y - mean) <= 1e-5 * np.abs(mean)  # where the deviance is lost in rounding
        exact = np.sign(y - mean) * np.sqrt(np.maximum(self.deviances(y, mean, scatter), 1e-300))
        values = np.where(close, pearson, exact)
        return values, -np.where(close, 1, pearson / np.where(close, 1, values)) / np.sqrt(variance)


class Normal(Likelihood):
    counts = False
    scatter_name = "sigma"
    scatter_prior_power = -1.0  # flat in its logarithm

    def best_scatter(self, y: Floats, mean: Floats) -> float:
        return float(max(np.sqrt(np.mean((y - mean) ** 2)), 1e-9 * np.abs(y).max(), 1e-100))

    def log_density(self, y: Floats, mean: Floats, scatter: float) -> float:
        squares = float(self.deviances(y, mean, scatter).sum())
        return -(squares + len(y) * math.log(2 * math.pi * scatter**2)) / 2

    def variance(self, mean: Floats, scatter: float) -> Floats:
        return np.full(mean.shape, scatter**2)

    def deviances(self, y: Floats, mean: Floats, scatter: float) -> Floats:
        return ((y - mean) / scatter) ** 2

    def quantile(self, mean: Floats, scatter: float | Floats, z: float) -> Floats:
        return mean + z * scatter

    def pooled(self, means: Floats, scatter: float) -> Floats:
        return np.asarray(scatter * np.sqrt(np.arange(1.0, len(means) + 1)))

    def simulated(
        self, means: Floats, scatter: float | Floats, generator: np.random.Generator
    ) -> Floats:
        return generator.normal(means, scatter)


class Poisson(Likelihood):
    def best_scatter(self, y: Floats, mean: Floats) -> float:
        return 1.0

    def log_density(self, y: Floats, mean: Floats, scatter: float) -> float:
        return float((special.xlogy(y, mean) - mean - special.gammaln(y + 1)).sum())

    def variance(self, mean: Floats, scatter: float) -> Floats:
        return mean

    def deviances(self, y: Floats, mean: Floats, scatter: float) -> Floats:
        return 2 * (special.xlogy(y, y / mean) - (y - mean))

    def quantile(self, mean: Floats, scatter: float | Floats, z: float) -> Floats:
        from scipy.stats import nbinom

        size = 1e8 * (1 + mean) if self.scatter_name is None else scatter  # Poisson's is its limit
        return np.asarray(nbinom.ppf(special.ndtr(z), size, size / (size + mean)), dtype=float)

    def pooled(self, means: Floats, scatter: float) -> Floats:
        return scatter * np.cumsum(means) ** 2 / np.cumsum(means**2)  # which gives their variance

    def simulated(
        self, means: Floats, scatter: float | Floats, generator: np.random.Generator
    ) -> Floats:
        rates = means if self.scatter_name is None else generator.gamma(scatter, means / scatter)
        return np.where(rates < _HUGE, generator.poisson(np.minimum(rates, _HUGE)), rates)


class NegativeBinomial(Poisson):
    """The variance is mean + mean**2/dispersion."""

    scatter_name = "dispersion"
    scatter_prior_power = -1.5  # flat in the relative scatter beyond Poisson's, 1/sqrt(dispersion)

    def best_scatter(self, y: Floats, mean: Floats) -> float:
        found = optimize.minimize_scalar(
            lambda x: -self.log_density(y, mean, math.exp(x)), bounds=_DISPERSIONS, method="bounded"
        )
        return math.exp(found.x)

    def log_density(self, y: Floats, mean: Floats, scatter: float) -> float:
        ways = -special.betaln(scatter, y + 1) - np.log(y + scatter)
        chances = special.xlogy(y, mean / (mean + scatter)) - scatter * np.log1p(mean / scatter)
        return float((ways + chances).sum())

    def variance(self, mean: Floats, scatter: float) -> Floats:
        return mean + mean**2 / scatter

    def deviances(self, y: Floats, mean: Floats, scatter: float) -> Floats:
        pooled = (y + scatter) * np.log1p(np.maximum((y - mean) / (mean + scatter), 1e-16 - 1))
        return 2 * (special.xlogy(y, y / mean) - pooled)


LIKELIHOODS = {"normal": Normal(), "poisson": Poisson(), "negative-binomial": NegativeBinomial()}
