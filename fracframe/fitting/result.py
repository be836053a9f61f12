"""The result of a fit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fracframe.fitting import uncertainty
from fracframe.fitting.bands import bands
from fracframe.fitting.objective import Objective, Point
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution
from fracframe.running.spec import RunSpec
from fracframe.studies.parallel import in_order
from fracframe.support.display import view
from fracframe.support.errors import listing, warn
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats, positive, require_memory

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Fit:
    """Estimates by maximum likelihood. What takes more solving is computed when first asked for."""

    def __init__(
        self,
        objective: Objective,
        best: Point,
        origin: datetime | None,
        days_in_unit: float,
        seed: int,
        workers: int | None,
    ) -> None:
        self._objective, self._predictor, self._best = objective, objective.predictor, best
        self._origin, self._days, self._seed, self._workers = origin, days_in_unit, seed, workers
        names, series = self._predictor.names, self._predictor.series
        self.estimates = dict(zip(names, self._predictor.values(best.shares).tolist(), strict=True))
        scattered = objective.likelihood.scatter_name is not None
        self.scatter = dict(zip(series, best.scatters, strict=True)) if scattered else {}
        self.log_likelihood = best.log_likelihood
        fitted = len(names) + len(self.scatter)
        self.aic = 2 * fitted - 2 * best.log_likelihood
        self.bic = math.log(objective.size) * fitted - 2 * best.log_likelihood
        self.squared_error = float(np.nansum((objective.data - best.means) ** 2))
        self._design = objective.design(best)
        self.warnings = (
            *uncertainty.about_estimates(objective, best, self._design),
            *self._about_signs(objective.t[1:], best.means),
            *self.solution.warnings,
        )

    def _about_signs(self, t: Floats, means: Floats) -> Iterator[str]:
        predictor, sizes = self._predictor, np.abs(self._best.means).max(axis=1)
        for index in np.flatnonzero(predictor.differenced):
            if (below := means[index] < -1e-6 * sizes[index]).any():
                yield (
                    f"The fitted {predictor.series[index]} is negative from t = {t[below][0]:g}: "
                    "under this operator an accumulated flow shrinks once its rate falls fast "
                    "enough. A likelihood for counts takes it as 0. Observe a state, or compare "
                    "operators."
                )

    @cached_property
    def solution(self) -> Solution:
        """The fitted model, up to the last observation."""
        predictor = self._predictor
        settings = predictor.settings(self._best.shares)
        spec = RunSpec.of(predictor.operator, t_end=self._objective.t[-1], **settings)
        return prepare(predictor.model, spec).execute()

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """95% profile-likelihood intervals. An end that the data do not reach is the bound."""
        ends = np.reshape([end for end, _ in self._profiles], (2, len(self.estimates)))
        if free := [
            name for name, *own in zip(self.estimates, *ends, strict=True) if own == [0, 1]
        ]:
            warn(f"The data do not fix {listing(free)}: the interval is the whole range given.")
        low, high = (self._predictor.values(row).tolist() for row in ends)
        return dict(zip(self.estimates, zip(low, high, strict=True), strict=True))

    @cached_property
    def _profiles(self) -> list[tuple[float, list[Floats]]]:
        spread = uncertainty.covariance(self._design)
        return in_order(
            lambda task: uncertainty.profile_end(self._objective, self._best, spread, *task),
            [(index, side) for side in (-1, 1) for index in range(len(self.estimates))],
            self._workers,
        )

    @property
    def residuals(self) -> pd.DataFrame:
        """Data less fit, for each series by t. Gaps are NaN."""
        import pandas as pd

        gaps = self._objective.data - self._best.means
        return pd.DataFrame(
            gaps.T, pd.Index(self._objective.t[1:], name="t"), self._predictor.series
        )

    @cached_property
    def memory(self) -> str | None:
        """Whether a free order fits better than order 1, by the likelihood ratio; else None."""
        predictor, best = self._predictor, self._best
        is_order = np.array([one[1:] == ("option", "order") for one in predictor.inputs])
        if (
            not is_order.any()
            or not predictor.bounds[is_order][0, 0] <= 1 <= predictor.bounds[is_order][0, 1]
        ):
            return None
        values = predictor.values(best.shares)
        order = values[is_order][0]
        if order == 1:
            return "The order ends on 1: memory does not help here."
        found = self._at_order_one(is_order)
        if found is None:
            return None
        ratio = max(2 * (best.log_likelihood - found.log_likelihood), 0)
        if ratio <= uncertainty.threshold(self._objective):
            return (
                f"Order {order:.3g} fits no better than 1 (likelihood ratio {ratio:.3g}): memory "
                "does not help here."
            )
        return (
            f"Order {order:.3g} fits better than 1 (likelihood ratio {ratio:.3g}). Memory may also "
            "stand in for what the model leaves out, such as an intervention."
        )

    def _at_order_one(self, is_order: Any) -> Point | None:
        predictor, objective = self._predictor, self._objective
        one = predictor.shares(np.ones(len(is_order)))
        draws = np.random.default_rng(self._seed).random((40, len(one)))
        points = [objective.point(np.where(is_order, one, s)) for s in (self._best.shares, *draws)]
        ranked = sorted(filter(None, points[1:]), key=lambda point: -point.log_likelihood)
        tops = [objective.climb(p, ~is_order, 1e-6) for p in filter(None, [points[0], *ranked[:3]])]
        return max(tops, key=lambda point: point.log_likelihood, default=None)

    def forecast(self, horizon: float) -> pd.DataFrame:
        """Each series over `horizon` more time, at the data's spacing, indexed by t.

        Beside each are `_low` and `_high`: a 95% band for what would be observed.
        """
        import pandas as pd

        t, edges = self._bands(positive(horizon, "horizon"))
        ahead = slice(len(self._objective.t) - 1, None)
        columns: dict[str, Any] = {}
        if self._origin is not None:
            columns["date"] = pd.Timestamp(self._origin) + pd.to_timedelta(
                t[ahead] * self._days, "D"
            )
        for name, band in zip(self._predictor.series, edges, strict=True):
            columns |= {
                name + end: row[ahead] for end, row in zip(("", "_low", "_high"), band, strict=True)
            }
        return pd.DataFrame(columns, pd.Index(t[ahead], name="t"))

    def _bands(self, horizon: float) -> tuple[Floats, Floats]:
        """The times, and for each series three rows: the fit, and the band's two edges."""
        objective = self._objective
        spacing = float(np.median(np.diff(objective.t[1:])))
        steps = math.ceil(horizon / spacing - 1e-9)
        require_memory(1e3 * steps * len(self.solution.states), "This forecast", "Shorten it.")
        t = np.append(objective.t, objective.t[-1] + spacing * np.arange(1, steps + 1))
        plausible = [shares for _, visited in self._profiles for shares in visited]
        spread, first = uncertainty.covariance(self._design), len(objective.t)
        means, edges = bands(objective, self._best, spread, plausible, t)
        for message in self._about_signs(t[first:], means[:, first - 1 :]):
            warn(message)
        return t[1:], edges

    def plot(self, path: PathLike | None = None, *, horizon: float = 0) -> Figure:
        """The data, the fit with its band and any forecast, and the residuals."""
        return view("figure", self, horizon=horizon and positive(horizon, "horizon"), path=path)

    def summary(self, intervals: bool = True) -> str:
        """The estimates, the scores and the verdict on memory, as text."""
        return view("text", self, intervals=intervals)

    def __repr__(self) -> str:
        return self.summary(intervals="intervals" in vars(self))
