"""Which operator explains the data best, and which forecasts it best."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fracframe.fitting.estimation import fitted, read_observations
from fracframe.fitting.result import Fit
from fracframe.running import registry
from fracframe.running.spec import ModelLike, OperatorLike
from fracframe.studies.inputs import for_operator
from fracframe.support.errors import InputError, SolverError, warn
from fracframe.support.options import option_defaults
from fracframe.support.validation import finite

if TYPE_CHECKING:
    import pandas as pd

_ORDERS = (0.3, 1.0)


def rank_operators(
    model: ModelLike,
    operators: Sequence[OperatorLike],
    data: Any,
    *,
    observe: Mapping[str, str],
    free: Mapping[str, tuple[float, float]],
    likelihood: str = "normal",
    holdout: float = 0.2,
    starts: int = 6,
    seed: int | None = 0,
    workers: int | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Fit each operator, and `classical`, as `fit` does. The table is sorted by AIC.

    `holdout_rmse` is the error on the last `holdout` share of the rows, of a second fit that has
    not seen them. The order is free from 0.3 to 1 unless given. The column `fit` has each Fit.
    """
    import pandas as pd

    found = registry.get_model(model)
    series, law = read_observations(found, data, observe, free, likelihood, keywords)
    kept = len(series.t) - round(finite(holdout, "holdout") * len(series.t))
    if not 2 <= kept < len(series.t):
        raise InputError("holdout is the share of the rows to hold back: some, and not nearly all.")
    head = series.taken(slice(kept))
    given = [operators] if isinstance(operators, str) else list(operators)
    if registry.find_operator("classical") not in map(registry.find_operator, given):
        given.insert(0, "classical")
    kinds: list[type] = [registry.find_operator(operator) for operator in given]
    rows = []
    for operator, kind in zip(given, kinds, strict=True):
        own, settings = (for_operator(table, kind, kinds) for table in (free, keywords))
        unset = isinstance(operator, str | type) and "order" not in own | settings
        own |= {"order": _ORDERS} if unset and "order" in option_defaults(kind) else {}
        name = (
            str(getattr(kind, "name", "")) if isinstance(operator, str | type) else repr(operator)
        )
        try:
            whole, early = (
                fitted(found, operator, part, observe, own, law, starts, seed, workers, settings)
                for part in (series, head)
            )
        except SolverError as error:
            warn(f"{name} could not be fitted, and is ranked last. {error}")
            rows.append({"operator": name, "aic": math.inf, "holdout_rmse": math.inf})
            continue
        for message in whole.warnings:
            warn(f"Under {name}: {message}")
        scores = {
            "aic": whole.aic,
            "bic": whole.bic,
            "holdout_rmse": _tail_error(whole, early, kept),
        }
        rows.append(
            {"operator": name, "order": whole.estimates.get("order"), **scores, "fit": whole}
        )
    table = pd.DataFrame(rows).set_index("operator").sort_values("aic", kind="stable")
    table.insert(0, "delta_aic", table["aic"] - table["aic"].min())
    table.insert(1, "holdout_rank", table["holdout_rmse"].round(6).rank(method="min").astype(int))
    return table


def _tail_error(whole: Fit, early: Fit, kept: int) -> float:
    try:
        means, _ = early._predictor.predict(early._best.shares, whole._objective.t)
    except SolverError:
        return math.inf
    gaps = (whole._objective.data - means)[:, kept:]
    if np.isnan(gaps).all():
        raise InputError("The rows that are held back have no values. Raise holdout.")
    return math.sqrt(np.nanmean(gaps**2))
