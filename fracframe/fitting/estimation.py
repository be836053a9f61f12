"""Fit a model, and its order, to data."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fracframe.data.observations import Observations, observations
from fracframe.data.reading import READING_OPTIONS, Reading
from fracframe.fitting.likelihoods import LIKELIHOODS, Likelihood
from fracframe.fitting.objective import Objective, Point
from fracframe.fitting.predictor import Predictor
from fracframe.fitting.result import Fit
from fracframe.methods.fixed import chosen_seed
from fracframe.modeling.model import Model, structure_of
from fracframe.running import registry
from fracframe.running.spec import ModelLike, OperatorLike
from fracframe.studies.parallel import in_order
from fracframe.support.errors import InputError, SolverError, listing, shorten, unknown, warn
from fracframe.support.validation import Floats, count

_DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_TRIALS_A_START = 12
_MOST_STARTS = 10_000


def fit(
    model: ModelLike,
    operator: OperatorLike,
    data: Any,
    *,
    observe: Mapping[str, str],
    free: Mapping[str, tuple[float, float]],
    likelihood: str = "normal",
    starts: int = 6,
    seed: int | None = 0,
    workers: int | None = None,
    **keywords: Any,
) -> Fit:
    """Estimate the `free` quantities, within their bounds, by maximum likelihood.

    `observe` maps columns of the data to formulas, in which `incidence(S -> I)` is a flow's total
    since the row before. `likelihood` is "normal", "poisson" or "negative-binomial". Other
    keywords are those of `read_data` and of `run`.
    """
    found = registry.get_model(model)
    series, law = read_observations(found, data, observe, free, likelihood, keywords)
    result = fitted(found, operator, series, observe, free, law, starts, seed, workers, keywords)
    for message in result.warnings:
        warn(message)
    return result


def read_observations(
    model: Model,
    data: Any,
    observe: Mapping[str, str],
    free: Mapping[str, Any],
    likelihood: str,
    keywords: dict[str, Any],
) -> tuple[Observations, Likelihood]:
    """The data in the model's time, checked. Its options are taken out of `keywords`."""
    law = LIKELIHOODS.get(re.sub("[ _]", "-", str(likelihood).lower()))
    if law is None:
        raise InputError(unknown("likelihood", likelihood, LIKELIHOODS))
    if not isinstance(observe, Mapping) or not observe:
        raise InputError(f'observe must be like {{"cases": "I"}}, not {shorten(observe)}.')
    if not isinstance(free, Mapping) or not free:
        raise InputError(f'free must be like {{"beta": (0.1, 5)}}, not {shorten(free)}.')
    if barred := keywords.keys() & {"t_eval", "t_end", "stop"}:
        raise InputError(f"A fit takes its times from the data. Leave out {listing(barred)}.")
    reading = {name: keywords.pop(name) for name in READING_OPTIONS if name in keywords}
    found = observations(data, list(observe), Reading.of(reading))
    unit = structure_of(model).data.get("time_unit", "")
    if found.unit == "week" and unit and days_in_unit(model) != _DAYS_IN["week"]:
        warn(f"The times seem to be weeks, but are taken as they are, as the model's {unit}.")
    if not found.origin and found.t[0] - keywords.get("t_start", 0) > 10 * np.ptp(found.t) > 0:
        warn(f"The data begin at t = {found.t[0]:g}, long after the run does. See t_start.")
    rows, lengths = np.array(found.rows), np.diff(found.t)
    long = lengths > 1.5 * np.median(lengths) if len(lengths) else np.zeros(0, dtype=bool)
    for name, (values, _, _) in found.series.items():
        late = rows[1:][long & np.isfinite(values[1:])]
        if len(late) and re.search(r"incidence|->", str(observe[name])):
            warn(
                f"Rows are missing before row {listing(map(str, late))}, so {name} there is taken "
                "as all cases since the row before. If it is not, add the rows with blank cells."
            )
        if (values < 0).any():
            message = f"{name} is negative in row {listing(map(str, rows[values < 0]))}."
            if law.counts:
                raise InputError(f"{message} A count cannot be. Correct or blank those cells.")
            warn(f"{message} If it is a count, correct or blank those cells.")
        if law.counts and (parts := np.abs(values - np.rint(values)) > 1e-6).any():
            warn(
                f"{name} is no whole number in row {rows[parts][0]}. The {likelihood} likelihood "
                "is meant for counts, so its intervals may mislead."
            )
    return replace(found, t=found.t / days_in_unit(model)) if found.origin else found, law


def days_in_unit(model: Model) -> float:
    return _DAYS_IN.get(
        structure_of(model).data.get("time_unit", "").strip().lower().removesuffix("s"), 1.0
    )


def fitted(
    model: Model,
    operator: OperatorLike,
    data: Observations,
    observe: Mapping[str, str],
    free: Mapping[str, Any],
    law: Likelihood,
    starts: int,
    seed: int | None,
    workers: int | None,
    keywords: Mapping[str, Any],
) -> Fit:
    if count(starts, "starts") > _MOST_STARTS:
        raise InputError(f"starts is {starts:,}; the limit is {_MOST_STARTS:,}.")
    predictor = Predictor(model, operator, observe, free, keywords)
    objective = Objective(predictor, law, *_aligned(predictor, data))
    if objective.size <= len(free) or not objective.seen.any(axis=1).all():
        raise InputError(
            f"{objective.size} values cannot fix {len(free)} free quantities, or a series has "
            "none. Give more data, or free less."
        )
    _require_valid_bounds(predictor, objective.t)
    seed, moving = chosen_seed(seed), np.ones(len(free), dtype=bool)
    points = _starting_points(objective, int(starts), seed)
    if predictor.magnify(max(points, key=lambda point: point.log_likelihood).shares):
        points = _starting_points(objective, int(starts), seed)
    rough = in_order(lambda point: objective.climb(point, moving, 1e-4), points, workers)
    best = objective.polish(max(rough, key=lambda point: point.log_likelihood), moving, 1e-11)
    return Fit(objective, best, data.origin, days_in_unit(model), seed, workers)


def _aligned(predictor: Predictor, data: Observations) -> tuple[Floats, Floats]:
    """The times, after one that opens the first interval, and a row of values for each series."""
    t, values = data.t, np.array([one.values for one in data.series.values()])
    if t[0] < predictor.start or len(t) < 2:
        raise InputError(
            f"The data must have two rows or more, from t = {predictor.start:g} on, but it has "
            f"{len(t)} from t = {t[0]:g}. Give t_start, or an earlier origin."
        )
    if t[0] == predictor.start:  # nothing has accumulated yet
        values[predictor.differenced, 0] = np.nan
    return np.append(max(predictor.start, 2 * t[0] - t[1]), t), values


def _require_valid_bounds(predictor: Predictor, t: Floats) -> None:
    """Raise now what would otherwise pass for trial points that happen to fail."""
    for (label, section, name), (_, high) in zip(predictor.inputs, predictor.bounds, strict=True):
        most = registry.find_operator(predictor.operator).max_order
        if (section, name) == ("option", "order") and high > most:
            raise InputError(f"The bounds of {label} pass {most:g}, this operator's highest order.")
        if (section, name) == ("option", "order") and high > 1:
            predictor.job(
                np.where([one.label == label for one in predictor.inputs], 1 - 1e-6, 0.5), t
            )
    middle, errors = predictor.guess(), []
    for shares in (middle, np.full(len(middle), 1 - 1e-6)):
        try:
            job = predictor.job(shares, t)
            return job.check()
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _starting_points(objective: Objective, starts: int, seed: int) -> list[Point]:
    """The model's own values, and the best of a Latin hypercube."""
    predictor, generator = objective.predictor, np.random.default_rng(seed)
    guess = predictor.guess()
    size = _TRIALS_A_START * starts
    strata = generator.permuted(np.tile(np.arange(size), (len(guess), 1)), axis=1).T
    shares = (strata + generator.random(strata.shape)) / size
    if (from_zero := (predictor.bounds[:, 0] == 0) & np.isinf(predictor.offsets)).any():
        own = from_zero & (generator.random(shares.shape) < 0.5)  # its size may be anything
        shares = np.vstack([shares, np.where(own, 1e-10**shares, shares)])
    trials = filter(None, map(objective.point, shares))
    ranked = sorted(trials, key=lambda point: -point.log_likelihood)
    points = [*filter(None, [objective.point(guess)]), *ranked][:starts]
    if not points:
        reason = "The likelihood is not finite."
        try:
            predictor.predict(guess, objective.t)
        except SolverError as error:
            reason = str(error)
        raise SolverError(f"The model could not be solved anywhere within the bounds. {reason}")
    return points
