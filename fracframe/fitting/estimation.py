"""Fit a model, and its order, to data."""

from __future__ import annotations

from collections.abc import Mapping

from fracframe.data.sheets import Source
from fracframe.fitting.estimate import estimated
from fracframe.fitting.question import (
    Bounds,
    Question,
    Search,
    checked_bounds,
    likelihood_called,
    run_and_reading,
)
from fracframe.fitting.result import Fit
from fracframe.fitting.targets import targets_of
from fracframe.running import registry
from fracframe.running.spec import ModelLike, OperatorLike
from fracframe.support.errors import warn


def fit(
    model: ModelLike,
    operator: OperatorLike,
    data: Source,
    *,
    observe: Mapping[str, str],
    free: Bounds,
    likelihood: str = "normal",
    starts: int = 6,
    seed: int | None = 0,
    workers: int | None = None,
    **keywords: object,
) -> Fit:
    """Estimate the `free` quantities, within their bounds, by maximum likelihood.

    `observe` maps columns of the data to formulas, in which `incidence(S -> I)` is a flow's new
    cases in each row, and `cumulative(S -> I)` is its running total. `likelihood` is "normal",
    "poisson" or "negative-binomial". Other keywords are those of `read_data` and of `run`.
    """
    spec, reading = run_and_reading(operator, keywords)
    law, search = likelihood_called(likelihood), Search.of(starts, seed, workers)
    question = Question(registry.get_model(model), spec, observe, checked_bounds(free), law)
    targets, about_data = targets_of(question, data, reading)
    for message in about_data:  # now, since they may explain why the search fails
        warn(message)
    result = Fit(estimated(question, targets, search), about_data)
    for message in result.warnings[len(about_data) :]:
        warn(message)
    return result
