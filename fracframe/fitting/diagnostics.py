"""Whether the residuals behave as the likelihood assumes: independent, and of its scatter."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from fracframe.data.revisions import looks_like_totals
from fracframe.fitting.estimate import Estimate
from fracframe.fitting.likelihoods import Likelihood
from fracframe.fitting.observables import Kind
from fracframe.fitting.targets import BY_WEEK
from fracframe.support.validation import Floats

_FALSE_ALARMS = 0.002  # the level of each test
_EXACT = 1e-5  # of the largest value: residuals below it are the solver's, or a file's last digit
_HARMLESS = 1.3  # a variance so much too small shortens an interval by an eighth
_TOTALS_CORRELATION = 0.2  # enough to warn of whole numbers that also rise like a total
_FEWEST_RESIDUALS = 6
_FEWEST_WEEKS = 3


class Diagnosis(NamedTuple):
    """Of one series. `scatter` is its residuals' variance over what the likelihood allows."""

    name: str
    correlation: float = 0.0  # of each residual with the next
    bias: float = 0.0  # fitting takes out the slowest movements, which lowers that by so much
    scatter: float = 1.0
    faults: tuple[str, ...] = ()  # in a few words each
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    tested: bool = False

    @property
    def persistence(self) -> float:
        """How much that correlation multiplies the variance of a slowly varying effect."""
        correlation = min(max(self.correlation + self.bias, 0), 0.99)
        return (1 + correlation) / (1 - correlation)


def diagnose(estimate: Estimate) -> list[Diagnosis]:
    return [_diagnosis(estimate, index) for index in range(len(estimate.predictor.series))]


def _diagnosis(estimate: Estimate, index: int) -> Diagnosis:
    objective, law = estimate.objective, estimate.objective.likelihood
    name, kind, _ = estimate.predictor.observables[index]
    y, means = objective.data[index], law.valid(estimate.best.means[index])
    # Where a count is all but sure to be 0, it says nothing of scatter.
    used = objective.seen[index] & (not law.counts or (np.maximum(means, np.nan_to_num(y)) >= 1))
    y, means, size = y[used], means[used], int(used.sum())
    spent = len(estimate.best.shares) * objective.seen[index].sum() / objective.size
    if size < max(_FEWEST_RESIDUALS, spent + 2) or _is_exact(y, means):
        return Diagnosis(name)
    scatter = estimate.best.scatters[index]
    excess = 1.0
    if law.counts:
        excess = float(law.deviances(y, means, scatter).sum() / (size - spent))
    variances = law.variance(means, scatter) if law.counts else _fitted_variances(y, means)
    scores = _normal_scores((y - means) / np.sqrt(variances))
    correlation = float(scores[1:] @ scores[:-1] / (scores @ scores))
    found = Diagnosis(name, correlation, (1 + spent) / size, excess, tested=True)
    findings = dict(_about_correlation(estimate, found, kind, correlation * math.sqrt(size)))
    findings |= _about_scatter(found, law, size - spent)
    if kind is not Kind.LEVEL:
        findings |= _about_weekdays(estimate, name, scores, estimate.targets.data.t[used])
    return found._replace(
        faults=tuple(findings),
        warnings=tuple(findings.values()),
        remarks=() if law.counts else tuple(_about_evenness(name, y, means)),
    )


def _is_exact(y: Floats, means: Floats) -> bool:
    gap = np.sqrt(np.mean((y - means) ** 2))
    rounded = (y == np.rint(y)).all() and np.abs(y - means).max() < 0.75 and np.ptp(y) > 10
    return bool(gap <= _EXACT * np.abs(y).max() or rounded)


def _fitted_variances(y: Floats, means: Floats) -> Floats:
    """A constant, with parts that grow as the mean and as its square, as the residuals suggest."""
    squares, sizes = (y - means) ** 2, np.abs(means) / max(np.abs(means).max(), 1e-300)
    terms = np.vander(sizes, 3)
    variances = np.full(len(y), squares.mean())
    for _ in range(3):
        weights = optimize.nnls(terms * (squares.mean() / variances)[:, None], squares / variances)[
            0
        ]
        variances = np.maximum(terms @ weights, 1e-4) * squares.mean()
    return variances


def _normal_scores(values: Floats) -> Floats:
    """By rank, so that no outlier and no skew makes or hides a pattern."""
    ranks = values.argsort(kind="stable").argsort()
    return np.asarray(special.ndtri((ranks + 1) / (len(values) + 1)))


def _about_correlation(
    estimate: Estimate, found: Diagnosis, kind: Kind, z: float
) -> Iterator[tuple[str, str]]:
    name, data = found.name, estimate.targets.data
    follow = special.ndtr(-z) < _FALSE_ALARMS and found.scatter * found.persistence > _HARMLESS
    total = kind is Kind.LEVEL and looks_like_totals(data.series[name].values)
    counted = not np.nansum(data.series[name].values % 1)
    if total and (follow or (counted and found.correlation + found.bias > _TOTALS_CORRELATION)):
        remedy = (
            "It rises like a running total, in which each error stays for good. If it is one, "
            "observe it as cumulative(...), such as cumulative(S -> I)."
        )
    elif follow:
        remedy = (
            "The model misses something that lasts, such as an intervention or a change in "
            "reporting. Let a rate change in time, or fit a shorter window (since, until)."
        )
        if kind is not Kind.LEVEL and data.origin and data.spacing < 7:
            remedy += ' If reports are smoothed or come in batches, sum them with every="week".'
    else:
        return
    yield (
        f"the residuals of {name} follow each other",
        f"The residuals of {name} follow each other (autocorrelation {found.correlation:.2f}), so "
        f"the intervals are too short, and memory may be found where there is none. {remedy}",
    )


def _about_scatter(found: Diagnosis, law: Likelihood, freedom: float) -> Iterator[tuple[str, str]]:
    fixed = law.counts and law.scatter_name is None
    rare = special.chdtrc(freedom, found.scatter * freedom) < _FALSE_ALARMS
    if fixed and rare and found.scatter > _HARMLESS:
        yield (
            f"{found.name} scatters more than the likelihood allows",
            f"{found.name} scatters more than Poisson counts do: it is overdispersed, with "
            f"{found.scatter:,.1f} times their variance, so the intervals are too short. Use the "
            'negative binomial: likelihood="negative-binomial" (--likelihood).',
        )


def _about_weekdays(
    estimate: Estimate, name: str, scores: Floats, days: Floats
) -> Iterator[tuple[str, str]]:
    data = estimate.targets.data
    if not data.origin or data.spacing != 1 or len(days) < 7 * _FEWEST_WEEKS:
        return
    weekdays = np.unique(np.floor(days) % 7, return_inverse=True)[1]
    sizes = np.bincount(weekdays)
    between = np.sum(np.bincount(weekdays, scores) ** 2 / sizes) / scores.var()
    if special.chdtrc(max(len(sizes) - 1, 1), between) < _FALSE_ALARMS:
        yield (
            f"{name} depends on the day of the week",
            f"{name} is high on some days of the week and low on others, which the likelihood "
            f"takes for chance. {BY_WEEK}",
        )


def _about_evenness(name: str, y: Floats, means: Floats) -> Iterator[str]:
    sizes, gaps = _normal_scores(np.abs(means)), _normal_scores(np.abs(y - means))
    if special.ndtr(-(sizes @ gaps) / (sizes @ sizes) * math.sqrt(len(y) - 1)) < _FALSE_ALARMS:
        yield (
            f"The scatter of {name} grows with its size, and the normal likelihood takes it as "
            'even. For counts, likelihood="negative-binomial" gives truer intervals.'
        )
