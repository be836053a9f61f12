"""The result of a fit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fracframe.fitting import uncertainty
from fracframe.fitting.bands import Outlook, likelihood_outlook
from fracframe.fitting.density import Priors
from fracframe.fitting.diagnostics import Diagnosis, diagnose
from fracframe.fitting.estimate import Estimate
from fracframe.fitting.memory import verdict
from fracframe.fitting.observables import Kind
from fracframe.fitting.posterior import Effort, posterior_draws, posterior_outlook
from fracframe.methods.fixed import chosen_seed
from fracframe.running.solution import Solution
from fracframe.support.display import view
from fracframe.support.errors import listing, warn
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats, count, positive

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


class Fit:
    """Estimates by maximum likelihood. What takes more solving is computed when first asked for.

    Attributes:
        estimates: The value of each free quantity, by name.
        scatter: The sigma or the dispersion of each series. It is empty for a Poisson likelihood.
        log_likelihood: Its value at the estimates.
        aic: Akaike's information criterion, in which each scatter counts as a parameter.
        bic: The Bayesian information criterion.
        squared_error: The sum of the squared residuals.
        warnings: Those of the data, the estimates, the diagnostics and the fitted run.
    """

    def __init__(self, estimate: Estimate, about_data: Sequence[str] = ()) -> None:
        self._estimate, self._diagnoses = estimate, diagnose(estimate)
        objective, predictor, best = estimate.objective, estimate.predictor, estimate.best
        values = predictor.ranges.values(best.shares).tolist()
        self.estimates = dict(zip(predictor.names, values, strict=True))
        scattered = objective.likelihood.scatter_name is not None
        self.scatter = dict(zip(predictor.series, best.scatters, strict=True)) if scattered else {}
        self.log_likelihood = best.log_likelihood
        fitted = len(self.estimates) + len(self.scatter)
        self.aic = 2 * fitted - 2 * best.log_likelihood
        self.bic = math.log(objective.size) * fitted - 2 * best.log_likelihood
        self.squared_error = float(np.nansum((objective.data - best.means) ** 2))
        self.warnings = (
            *about_data,
            *predictor.warnings,
            *uncertainty.about_estimates(objective, best, estimate.design),
            *_about_signs(estimate, estimate.targets.t, best.means),
            *(message for one in self._diagnoses for message in one.warnings),
            *self.solution.warnings,
        )

    @cached_property
    def solution(self) -> Solution:
        """The fitted model, up to the last observation."""
        estimate = self._estimate
        return estimate.predictor.solution(
            estimate.best.shares, estimate.objective.windows.times[-1]
        )

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """95% profile-likelihood intervals. An end that the data do not reach is the bound."""
        ends = np.reshape([end.share for end in self._estimate.profiles], (2, len(self.estimates)))
        if free := [
            name for name, *own in zip(self.estimates, *ends, strict=True) if own == [0, 1]
        ]:
            warn(f"The data do not fix {listing(free)}: the interval is the whole range given.")
        low, high = self._estimate.predictor.ranges.values(ends).tolist()
        return dict(zip(self.estimates, zip(low, high, strict=True), strict=True))

    @property
    def residuals(self) -> pd.DataFrame:
        """Data less fit, for each series by t; for a total, of its increments. Gaps are NaN."""
        import pandas as pd

        estimate = self._estimate
        gaps = estimate.objective.data - estimate.best.means
        return pd.DataFrame(
            gaps.T, pd.Index(estimate.targets.t, name="t"), estimate.predictor.series
        )

    @cached_property
    def memory(self) -> str | None:
        """Whether a free order fits better than order 1, if the residuals allow a verdict."""
        return verdict(self._estimate, self._diagnoses)

    def posterior(
        self,
        priors: Priors = None,
        *,
        effective: int = 1000,
        max_draws: int = 50_000,
        seed: int | None = 0,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Draw from the posterior of the free quantities, any scatter and R0.

        Args:
            priors: A SciPy distribution by name, which is cut off at the bounds. The default is
                flat.
            effective: Sampling goes on until each quantity has so many effective draws, and an
                R-hat of at most 1.01.
            max_draws: It stops at so many draws all the same, with a warning.
            seed: Fixes the draws, on any number of threads. None draws a new seed.
            workers: The number of threads. By default it is that of the fit.
            progress: Whether to show a bar. By default a terminal gets one.

        Returns:
            A Dataset over (chain, draw). Each variable's attrs have `r_hat`, `ess_bulk` and
            `ess_tail`. `forecast`, `plot` and `summary` take it as `posterior`, and
            `fracframe.plot` draws its pairs.
        """
        effort = Effort(
            count(effective, "effective"),
            count(max_draws, "max_draws"),
            chosen_seed(seed),
            self._estimate.search.workers if workers is None else workers,
            progress,
        )
        faults = [fault for one in self._diagnoses for fault in one.faults]
        return posterior_draws(self._estimate, priors, effort, faults)

    def forecast(self, horizon: float, *, posterior: xr.Dataset | None = None) -> pd.DataFrame:
        """Carry each series on past the data, at the data's spacing.

        Args:
            horizon: How far to go, in the model's unit of time.
            posterior: Draws from `posterior`. The band is then their predictive band.

        Returns:
            A table indexed by t. Beside each series are `_low` and `_high`, a 95% band for what
            would be observed. A total carries on from its last value.
        """
        import pandas as pd

        outlook = outlook_of(self, positive(horizon, "horizon"), posterior)
        targets, columns = self._estimate.targets, dict[str, object]()
        t = outlook.t[len(targets.t) :]
        if targets.data.origin is not None:
            columns["date"] = pd.to_datetime(targets.data.dates(t / targets.scale))
        for name, band in zip(self._estimate.predictor.series, outlook.ahead, strict=True):
            columns |= {
                name + end: row for end, row in zip(("", "_low", "_high"), band, strict=True)
            }
        return pd.DataFrame(columns, pd.Index(t, name="t"))

    def plot(
        self,
        path: PathLike | None = None,
        *,
        horizon: float = 0,
        posterior: xr.Dataset | None = None,
    ) -> Figure:
        """Draw the data, the fit with its band and any forecast, and the residuals.

        Args:
            path: A file that ends in .png, .pdf or .svg. Without one, pyplot holds the figure.
            horizon: How far to forecast, in the model's unit of time.
            posterior: Draws from `posterior`. The band is then their predictive band.

        Returns:
            The Matplotlib figure.
        """
        horizon = horizon and positive(horizon, "horizon")
        return view("figure", self, horizon=horizon, path=path, posterior=posterior)

    def summary(self, intervals: bool = True, *, posterior: xr.Dataset | None = None) -> str:
        """Describe the estimates, the scores, the diagnostics and the verdict on memory.

        Args:
            intervals: Whether to add the profile-likelihood intervals, which take more solving.
            posterior: Draws from `posterior`, which are then described too.

        Returns:
            The text.
        """
        return view("text", self, intervals=intervals, posterior=posterior)

    def __repr__(self) -> str:
        return self.summary(intervals="intervals" in vars(self))


def estimate_of(fit: Fit) -> Estimate:
    return fit._estimate


def diagnoses_of(fit: Fit) -> list[Diagnosis]:
    return fit._diagnoses


def outlook_of(fit: Fit, horizon: float, posterior: xr.Dataset | None) -> Outlook:
    estimate = estimate_of(fit)
    rows, first = estimate.targets.rows_within(horizon), len(estimate.targets.t)
    if posterior is None:
        outlook = likelihood_outlook(estimate, rows)
    else:
        outlook = posterior_outlook(estimate, posterior, rows)
    for message in _about_signs(estimate, outlook.t[first:], outlook.means[:, first:]):
        warn(message)
    return outlook


def _about_signs(estimate: Estimate, t: Floats, means: Floats) -> Iterator[str]:
    sizes = np.abs(estimate.best.means).max(axis=1)
    for one, row, size in zip(estimate.predictor.observables, means, sizes, strict=True):
        if one.kind is not Kind.LEVEL and (below := row < -1e-6 * size).any():
            yield (
                f"The fitted {one.name} {'falls' if one.kind is Kind.TOTAL else 'is negative'} "
                f"from t = {t[below][0]:g}: under this operator an accumulated flow shrinks once "
                "its rate falls fast enough. A likelihood for counts, and a total's forecast, take "
                "that as no cases. Observe a state, or compare operators."
            )
