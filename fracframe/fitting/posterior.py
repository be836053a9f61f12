"""Draws from a fit's posterior, as a Dataset; and what they predict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fracframe.fitting import convergence
from fracframe.fitting.bands import Outlook, accumulated, carried_on
from fracframe.fitting.density import Density, Priors, variable_names
from fracframe.fitting.estimate import Estimate
from fracframe.fitting.r0_draws import r0_draws
from fracframe.fitting.uncertainty import LEVEL
from fracframe.running.registry import find_operator
from fracframe.studies.parallel import progress_bar
from fracframe.support.errors import FracframeError, InputError, SolverError, listing, warn
from fracframe.support.validation import Floats, require_memory

if TYPE_CHECKING:
    import xarray as xr

_PREDICTING_DRAWS = 500
_OBSERVATIONS_A_DRAW = 8
_ENOUGH_IN_TAILS = 0.2  # of the effective draws that are asked for


class Effort(NamedTuple):
    """How long to sample, and on what."""

    effective: int
    most: int
    seed: int
    workers: int | None
    progress: bool | None


def posterior_draws(
    estimate: Estimate, priors: Priors, effort: Effort, faults: Sequence[str]
) -> xr.Dataset:
    """`faults` are what the fit's diagnostics found."""
    import xarray as xr

    from fracframe.fitting.sampler import GOOD_R_HAT, sample
    from fracframe.studies.netcdf import writable

    density = Density(estimate, priors, effort.workers)
    require_memory(80.0 * effort.most * len(density.names), "So many draws", "Lower max_draws.")
    with progress_bar(effort.effective, effort.progress) as done:
        points = sample(density, effort.effective, effort.most, effort.seed, done)
    values = density.values(points)
    columns = dict(zip(density.names, values.transpose(2, 0, 1), strict=True))
    with suppress(FracframeError):  # not every model has an R0
        free = values[..., : len(estimate.predictor.names)]
        columns.setdefault("r0", r0_draws(estimate.predictor, free))
    scores = {name: _scores(draws) for name, draws in columns.items()}
    poor = [
        f"{name} (R-hat {own['r_hat']:.3f}, {own['ess_bulk']:.0f} effective draws)"
        for name, own in scores.items()
        if name in density.names
        and (
            own["r_hat"] > GOOD_R_HAT
            or own["ess_bulk"] < effort.effective
            or own["ess_tail"] < _ENOUGH_IN_TAILS * effort.effective
        )
    ]
    warnings = list(_about_draws(poor, faults))
    for message in warnings:
        warn(message)
    draws = xr.Dataset(
        {name: (("chain", "draw"), own, scores[name]) for name, own in columns.items()},
        {"chain": np.arange(points.shape[0]), "draw": np.arange(points.shape[1])},
        {
            "model": estimate.predictor.plain.name,
            "operator": find_operator(estimate.predictor.spec.operator).name,
            "r_hat": max(scores[name]["r_hat"] for name in density.names),
            "ess_bulk": min(scores[name]["ess_bulk"] for name in density.names),
            "seed": str(effort.seed),
            "warnings": "\n".join(warnings),
        },
    )
    return writable(draws)


def _scores(draws: Floats) -> Mapping[str, float]:
    return {
        "r_hat": convergence.r_hat(draws),
        "ess_bulk": convergence.bulk_size(draws),
        "ess_tail": convergence.tail_size(draws),
    }


def _about_draws(poor: Sequence[str], faults: Sequence[str]) -> Iterator[str]:
    if poor:
        yield (
            f"The draws have not settled for {listing(poor)}, so they may not show the posterior. "
            "Raise max_draws, narrow the priors, or fix what the data cannot tell apart."
        )
    if faults:
        yield f"The posterior may be too narrow, as the intervals are: {'; '.join(faults)}."


def draws_of(estimate: Estimate, given: object) -> xr.Dataset:
    """What a user has passed as this fit's posterior, checked."""
    import xarray as xr

    names = variable_names(estimate)
    if not isinstance(given, xr.Dataset) or not set(names) <= set(given.data_vars):
        raise InputError(
            f"posterior must be the Dataset from this fit's posterior(), with {listing(names)}."
        )
    return given


def posterior_outlook(estimate: Estimate, draws: xr.Dataset, rows: int) -> Outlook:
    """The median of the draws' runs, and the quantiles of observations simulated from them."""
    predictor, law = estimate.predictor, estimate.objective.likelihood
    columns = draws_of(estimate, draws)[variable_names(estimate)].data_vars.values()
    values = np.column_stack([one.to_numpy().ravel() for one in columns])
    generator, free = np.random.default_rng(estimate.search.seed), len(predictor.names)
    values = generator.permutation(values)[:_PREDICTING_DRAWS]
    t, windows = estimate.targets.extended(rows)
    size = 32.0 * _OBSERVATIONS_A_DRAW * len(values) * windows.closes.size
    require_memory(size, "This band", "Shorten the forecast.")
    shares = predictor.ranges.shares(values[:, :free])
    means = predictor.predict_many(shares, windows, estimate.search.workers)
    solved = np.isfinite(means).all(axis=(1, 2))
    if not solved.any():
        raise SolverError("No draw can be solved to the end of the forecast. Shorten it.")
    if not solved.all():
        warn(f"{(~solved).mean():.1%} of the draws end before the forecast does, and are left out.")
    means, scatters = means[solved], values[solved, free:, None] if values.shape[1] > free else 1.0
    many = np.broadcast_to(law.valid(means), (_OBSERVATIONS_A_DRAW, *means.shape))
    seen = law.simulated(many, scatters, generator).reshape(-1, *means.shape[1:])

    def band(middles: Floats, observations: Floats) -> Floats:
        edges = np.quantile(observations, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
        middle = np.median(law.valid(middles), axis=0)
        return np.stack(
            [middle, np.minimum(edges[0], middle), np.maximum(edges[1], middle)], axis=1
        )

    lengths = windows.times[windows.closes] - windows.times[windows.opens]
    ahead = carried_on(
        estimate, band(accumulated(estimate, means), accumulated(estimate, seen, False))
    )
    return Outlook(t, lengths, np.median(means, axis=0), band(means, seen), ahead)
