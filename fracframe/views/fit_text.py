"""A fit, and draws from its posterior, as text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fracframe.fitting.observables import Kind
from fracframe.fitting.posterior import draws_of
from fracframe.fitting.result import Fit, diagnoses_of, estimate_of
from fracframe.views.text import error_line, solution_title, table

if TYPE_CHECKING:
    import xarray as xr

_SCORES = {"r_hat": ".3f", "ess_bulk": ",.0f"}


def fit_summary(fit: Fit, intervals: bool, posterior: xr.Dataset | None = None) -> str:
    rows: list[list[object]] = [["", "estimate"], *map(list, fit.estimates.items())]
    if intervals:
        ends = (f"{low:.5g} to {high:.5g}" for low, high in fit.intervals.values())
        rows = [[*row, end] for row, end in zip(rows, ["95% interval", *ends], strict=True)]
    estimate = estimate_of(fit)
    title = f"{solution_title(fit.solution)}, fitted to {estimate.objective.size} values"
    lines = [title, table(rows), *(f"  {line}" for line in _remarks(fit) if line)]
    if posterior is not None:
        lines.append(posterior_summary(draws_of(estimate, posterior)))
    return "\n".join(lines)


def _remarks(fit: Fit) -> Iterator[str | None]:
    estimate = estimate_of(fit)
    law = estimate.objective.likelihood
    yield (
        f"log-likelihood {fit.log_likelihood:.6g}, AIC {fit.aic:.6g}, BIC {fit.bic:.6g}, "
        f"squared error {fit.squared_error:.6g}"
    )
    yield from (f"{law.scatter_name} of {name}: {value:.4g}" for name, value in fit.scatter.items())
    for one, found in zip(estimate.predictor.observables, diagnoses_of(fit), strict=True):
        if one.kind is Kind.TOTAL:
            yield f"{one.name} is a running total, and is fitted by its increments"
        if found.tested:
            scatter = f", {found.scatter:.3g} times Poisson's variance" * (not law.scatter_name)
            doubt = " (see the warnings)" * bool(found.faults)
            scores = f"autocorrelation {found.correlation:.2f}{scatter}"
            yield f"residuals of {one.name}: {scores}{doubt}"
        yield from found.remarks
    yield error_line(fit.solution)
    yield fit.memory


def posterior_summary(draws: xr.Dataset) -> str:
    rows: list[list[object]] = [["", "mean", "sd", "95% interval", "R-hat", "effective draws"]]
    for name, one in draws.data_vars.items():
        values = one.to_numpy()
        low, high = np.quantile(values, [0.025, 0.975])
        row = [name, f"{values.mean():.5g}", f"{values.std():.3g}", f"{low:.5g} to {high:.5g}"]
        scores = [format(one.attrs[k], f) if k in one.attrs else "" for k, f in _SCORES.items()]
        rows.append([*row, *scores])
    size = " by ".join(f"{size:,} {name}s" for name, size in draws.sizes.items())
    return f"posterior, {size}\n{table(rows)}"
