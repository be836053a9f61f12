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

    Args:
        model: A `Model`, a name from `list_models`, or the path of a TOML or SBML file.
        operator: A name from `list_operators`, or what `get_operator` gives.
        data: A CSV, TSV or Excel file, a DataFrame, or a mapping of columns.
        observe: The formula that each column is compared with. In it `incidence(S -> I)` is a
            flow's new cases in each row, and `cumulative(S -> I)` is its running total.
        free: The bounds (low, high) of each quantity to estimate: a parameter, a state's initial
            value, an option such as `order`, or a part of one, such as `order.S`, `orders[0]` or
            `beta.values[1]`.
        likelihood: How the data scatter: "normal" (least squares), "poisson" or
            "negative-binomial".
        starts: How many searches to make: one from the model's values, and the others from the best
            points of a Latin hypercube.
        seed: Fixes those points. None draws new ones.
        workers: How many threads search at once. By default there is one for each core.
        **keywords: Those of `read_data`, such as `where` and `every`, and those of `run`. `rtol` is
            1e-8 by default.

    Returns:
        The fit, with its `estimates`, `intervals`, `forecast` and `posterior`.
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
