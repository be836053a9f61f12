"""Which operator explains the data best, and which forecasts it best."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fracframe.data.sheets import Source
from fracframe.fitting.estimate import Estimate, estimated
from fracframe.fitting.question import (
    Bounds,
    Question,
    Search,
    checked_bounds,
    likelihood_called,
    run_and_reading,
)
from fracframe.fitting.result import Fit, diagnoses_of
from fracframe.fitting.targets import Targets, targets_of
from fracframe.running import registry
from fracframe.running.spec import ModelLike, OperatorLike
from fracframe.studies.inputs import for_operator, is_the_order, spec_for_operator
from fracframe.support.errors import InputError, SolverError, warn
from fracframe.support.options import option_names, options_of
from fracframe.support.validation import finite

if TYPE_CHECKING:
    import pandas as pd

_ORDERS = (0.3, 1.0)
_TIE = 1e-5  # errors that differ by less are those of one curve, found twice


def rank_operators(
    model: ModelLike,
    operators: Sequence[OperatorLike],
    data: Source,
    *,
    observe: Mapping[str, str],
    free: Bounds,
    likelihood: str = "normal",
    holdout: float = 0.2,
    starts: int = 6,
    seed: int | None = 0,
    workers: int | None = None,
    **keywords: object,
) -> pd.DataFrame:
    """Fit a model under several operators, and rank them by AIC and by their forecasts.

    Args:
        model: A `Model`, a name from `list_models`, or the path of a TOML or SBML file.
        operators: The operators to compare. `classical` is always added.
        data: A CSV, TSV or Excel file, a DataFrame, or a mapping of columns.
        observe: The formula that each column is compared with. In it `incidence(S -> I)` is a
            flow's new cases in each row, and `cumulative(S -> I)` is its running total.
        free: As for `fit`. The order is free from 0.3 to 1, unless it is given or has bounds here.
        likelihood: How the data scatter: "normal" (least squares), "poisson" or
            "negative-binomial".
        holdout: The share of the rows, at the end, that a second fit does not see.
        starts: How many searches to make: one from the model's values, and the others from the best
            points of a Latin hypercube.
        seed: Fixes those points. None draws new ones.
        workers: How many threads search at once. By default there is one for each core.
        **keywords: Those of `read_data`, such as `where` and `every`, and those of `run`. `rtol` is
            1e-8 by default.

    Returns:
        A row for each operator, sorted by `aic`, with `delta_aic`, `bic`, the fitted `order` and
        the `fit` itself. `holdout_rmse` is the second fit's error on the rows that it has not seen,
        and `holdout_rank` ranks that.
    """
    import pandas as pd

    spec, reading = run_and_reading("classical", keywords)
    law, search = likelihood_called(likelihood), Search.of(starts, seed, workers)
    question = Question(registry.get_model(model), spec, observe, checked_bounds(free), law)
    targets, about_data = targets_of(question, data, reading)
    for message in about_data:
        warn(message)
    kept = len(targets.t) - round(finite(holdout, "holdout") * len(targets.t))
    if not 2 <= kept < len(targets.t):
        raise InputError("holdout is the share of the rows to hold back: some, and not nearly all.")
    if np.isnan(targets.values[:, kept:]).all():
        raise InputError("The rows that are held back have no values. Raise holdout.")
    given = [operators] if isinstance(operators, str) else list(operators)
    if registry.find_operator("classical") not in map(registry.find_operator, given):
        given.insert(0, "classical")
    kinds: list[type] = [registry.find_operator(operator) for operator in given]
    rows, fits = list[dict[str, object]](), list[tuple[str, Fit]]()
    for operator, kind in zip(given, kinds, strict=True):
        own = _under(question, operator, kinds)
        name = (
            str(getattr(kind, "name", "")) if isinstance(operator, str | type) else repr(operator)
        )
        try:
            whole = Fit(estimated(own, targets, search), about_data)
            early = estimated(own, targets.head(kept), search)
        except SolverError as error:
            warn(f"{name} could not be fitted, and is ranked last. {error}")
            rows.append({"operator": name, "aic": math.inf, "holdout_rmse": math.inf})
            continue
        fits.append((name, whole))
        scores = {"aic": whole.aic, "bic": whole.bic, "holdout_rmse": _tail_error(early, targets)}
        rows.append({"operator": name, "order": _order_of(whole), **scores, "fit": whole})
    for name, whole in fits:
        # That a beaten operator leaves a pattern in its residuals is no news.
        beaten = whole.aic > min(other.aic for _, other in fits)
        expected = [text for one in diagnoses_of(whole) for text in one.warnings] * beaten
        for message in whole.warnings[len(about_data) :]:
            if message not in expected:
                warn(f"Under {name}: {message}")
    table = pd.DataFrame(rows).set_index("operator").sort_values("aic", kind="stable")
    table.insert(0, "delta_aic", table["aic"] - table["aic"].min())
    errors = table["holdout_rmse"].to_numpy()
    table.insert(1, "holdout_rank", 1 + (errors < (1 - _TIE) * errors[:, None] - 1e-6).sum(axis=1))
    return table


def _under(question: Question, operator: OperatorLike, kinds: Sequence[type]) -> Question:
    """Without what belongs to the other operators, and with an order that is not given free."""
    kind: type = registry.find_operator(operator)
    spec = spec_for_operator(question.spec, kind, kinds).varied(operator=operator)
    free = for_operator(question.free, kind, kinds)
    orders = [key for key in free if is_the_order(question.model, key)]
    named = isinstance(operator, str | type)
    if "order" not in option_names(kind, spec.options if named else options_of(operator)):
        free = {key: ends for key, ends in free.items() if key not in orders}
    elif named and not orders and "order" not in spec.options:
        free["order"] = _ORDERS
    return replace(question, spec=spec, free=free)


def _order_of(fit: Fit) -> float | None:
    """The fitted order, under whatever name; None if there are several, or none."""
    model = fit.solution.model
    found = [value for key, value in fit.estimates.items() if model and is_the_order(model, key)]
    return found[0] if len(found) == 1 else None


def _tail_error(early: Estimate, targets: Targets) -> float:
    """On the rows that `early` has not seen."""
    try:
        means = early.predictor.predict(early.best.shares, targets.windows).means
    except SolverError:
        return math.inf
    return math.sqrt(np.nanmean((targets.values - means)[:, len(early.targets.t) :] ** 2))
