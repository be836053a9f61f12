"""The maximum of the likelihood, the search for it, and its surroundings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fracframe.fitting import uncertainty
from fracframe.fitting.objective import Objective, Point
from fracframe.fitting.predictor import Predictor
from fracframe.fitting.question import Question, Search
from fracframe.fitting.targets import Targets, Windows
from fracframe.running import registry
from fracframe.studies.parallel import in_order
from fracframe.support.errors import InputError, SolverError
from fracframe.support.validation import Floats

_TRIALS_A_START = 12


@dataclass(frozen=True)
class Estimate:
    """`memoryless` is the best point of order 1, if the order is free to be 1."""

    objective: Objective
    best: Point
    search: Search
    memoryless: Point | None

    @property
    def predictor(self) -> Predictor:
        return self.objective.predictor

    @property
    def targets(self) -> Targets:
        return self.objective.targets

    @cached_property
    def design(self) -> Floats:
        return self.objective.design(self.best)

    @cached_property
    def spread(self) -> Floats:
        return uncertainty.covariance(self.design)

    @cached_property
    def profiles(self) -> list[uncertainty.ProfileEnd]:
        """The lower end for each quantity, and then the upper."""
        objective, best, spread = self.objective, self.best, self.spread
        return in_order(
            lambda task: uncertainty.profile_end(objective, best, spread, *task),
            [(index, side) for side in (-1, 1) for index in range(len(best.shares))],
            self.search.workers,
        )


def estimated(question: Question, targets: Targets, search: Search) -> Estimate:
    predictor = Predictor.of(question, targets.start)
    objective, size = Objective(predictor, question.likelihood, targets), len(predictor.inputs)
    if objective.size <= size or not objective.seen.any(axis=1).all():
        raise InputError(
            f"{objective.size} values cannot fix {size} free quantities, or a series has none. "
            "Give more data, or free less."
        )
    _require_valid_bounds(predictor, targets.windows)
    points, moving = _starting_points(objective, search), np.ones(size, dtype=bool)
    ranges = predictor.ranges.magnified(max(points, key=lambda one: one.log_likelihood).shares)
    if ranges is not predictor.ranges:
        objective = Objective(replace(predictor, ranges=ranges), question.likelihood, targets)
        points = _starting_points(objective, search)
    rough = in_order(lambda point: objective.climb(point, moving, 1e-4), points, search.workers)
    best = objective.polish(max(rough, key=lambda point: point.log_likelihood), moving, 1e-11)
    memoryless = _at_order_one(objective, best, search)
    if memoryless is not None and memoryless.log_likelihood > best.log_likelihood:
        best = objective.polish(memoryless, moving, 1e-11)  # the starts all found a lower peak
    return Estimate(objective, best, search, memoryless)


def _at_order_one(objective: Objective, best: Point, search: Search) -> Point | None:
    predictor, is_order = objective.predictor, objective.predictor.is_order
    ranges = predictor.ranges
    if not (is_order & (ranges.low <= 1) & (ranges.high >= 1)).any():
        return None
    if ranges.values(best.shares)[is_order][0] == 1:
        return best
    one = ranges.shares(np.ones(len(is_order)))
    draws = np.random.default_rng(search.seed).random((_TRIALS_A_START * search.starts, len(one)))
    own, *others = (
        objective.point(np.where(is_order, one, shares))
        for shares in (best.shares, predictor.guess(), *draws)
    )
    ranked = sorted(filter(None, others), key=lambda point: -point.log_likelihood)
    starts = filter(None, [own, *ranked[: (search.starts + 1) // 2]])
    tops = in_order(lambda point: objective.climb(point, ~is_order, 1e-6), starts, search.workers)
    return max(tops, key=lambda point: point.log_likelihood, default=None)


def _require_valid_bounds(predictor: Predictor, windows: Windows) -> None:
    """Raise now what would otherwise pass for trial points that happen to fail."""
    most = registry.find_operator(predictor.spec.operator).max_order
    for index in np.flatnonzero(predictor.is_order):
        if predictor.ranges.high[index] > most:
            raise InputError(
                f"The bounds of {predictor.names[index]} pass {most:g}, this operator's highest "
                "order."
            )
        if predictor.ranges.high[index] > 1:
            predictor.job(np.where(predictor.is_order, 1 - 1e-6, 0.5), windows)
    middle, errors = predictor.guess(), []
    for shares in (middle, np.full(len(middle), 1 - 1e-6)):
        try:
            return predictor.job(shares, windows).check()
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _starting_points(objective: Objective, search: Search) -> list[Point]:
    """The model's own values, and the best of a Latin hypercube."""
    predictor, generator = objective.predictor, np.random.default_rng(search.seed)
    guess, ranges = predictor.guess(), predictor.ranges
    size = _TRIALS_A_START * search.starts
    strata = generator.permuted(np.tile(np.arange(size), (len(guess), 1)), axis=1).T
    shares = (strata + generator.random(strata.shape)) / size
    if (from_zero := (ranges.low == 0) & np.isinf(ranges.offsets)).any():
        own = from_zero & (generator.random(shares.shape) < 0.5)  # its size may be anything
        shares = np.vstack([shares, np.where(own, 1e-10**shares, shares)])
    trials = filter(None, map(objective.point, shares))
    ranked = sorted(trials, key=lambda point: -point.log_likelihood)
    points = [*filter(None, [objective.point(guess)]), *ranked][: search.starts]
    if not points:
        reason = "The likelihood is not finite."
        try:
            predictor.predict(guess, objective.windows)
        except SolverError as error:
            reason = str(error)
        raise SolverError(f"The model could not be solved anywhere within the bounds. {reason}")
    return points
