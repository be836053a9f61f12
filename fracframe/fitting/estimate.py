"""The maximum of the likelihood, the search for it, and its surroundings."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fracframe.data.cells import Mask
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
_WORTH_A_MOVE = 0.01  # of log-likelihood
_ROUGH, _FINE = 1e-4, 1e-11  # the tolerances of the climbs from all starts, and of the last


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
    moving = np.ones(size, dtype=bool)
    points = _solvable_points(objective, search)
    ranges = predictor.ranges.magnified(_highest(points).shares)
    if ranges is not predictor.ranges:
        objective = Objective(replace(predictor, ranges=ranges), question.likelihood, targets)
        points = _solvable_points(objective, search)
    top = _summit(objective, points, moving, search)
    memoryless = _at_order_one(objective, top, search)
    # Freeing the order must never make a fit worse.
    best = objective.polish(_highest(filter(None, [top, memoryless])), moving, _FINE)
    return Estimate(objective, best, search, memoryless)


def _highest(points: Iterable[Point]) -> Point:
    return max(points, key=lambda point: point.log_likelihood)


def _summit(objective: Objective, points: list[Point], moving: Mask, search: Search) -> Point:
    """The highest of the climbs from these points."""
    top = _highest(in_order(lambda p: objective.climb(p, moving, _ROUGH), points, search.workers))
    # The likelihood has a kink, and often a small peak, wherever a switch passes a row's time.
    for index in np.flatnonzero(objective.predictor.is_switch & moving).tolist():
        for side in (-1, 1):
            while (other := _past_a_row(objective, top, moving, index, side)) is not None:
                top = other
    return top


def _past_a_row(
    objective: Objective, point: Point, moving: Mask, index: int, side: int
) -> Point | None:
    """The peak with one switch a row earlier or later, if that is higher."""
    ranges, targets = objective.predictor.ranges, objective.targets
    own = np.arange(len(moving)) == index
    values = ranges.values(point.shares) + side * targets.data.spacing * targets.scale
    other = objective.point(np.where(own, ranges.shares(values), point.shares))
    if other is None or other.shares[index] == point.shares[index]:
        return None
    other = objective.climb(objective.climb(other, moving & ~own, _ROUGH), moving, _ROUGH)
    return other if other.log_likelihood > point.log_likelihood + _WORTH_A_MOVE else None


def _at_order_one(objective: Objective, near: Point, search: Search) -> Point | None:
    """By a search of its own, since the peak with memory may lie far from it."""
    predictor, is_order = objective.predictor, objective.predictor.is_order
    can_be_one = (predictor.ranges.low <= 1) & (predictor.ranges.high >= 1)
    if not (is_order.any() and can_be_one[is_order].all()):
        return None
    one = predictor.ranges.shares(np.ones(len(is_order)))
    points = _starting_points(
        objective, search, np.where(is_order, one, predictor.guess()), ~is_order
    )
    points += filter(None, [objective.point(np.where(is_order, one, near.shares))])
    if not points:
        return None
    return objective.climb(_summit(objective, points, ~is_order, search), ~is_order, 1e-6)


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


def _starting_points(
    objective: Objective, search: Search, guess: Floats, moving: Mask
) -> list[Point]:
    """The guess, and the best of a Latin hypercube in the quantities that move."""
    ranges, generator = objective.predictor.ranges, np.random.default_rng(search.seed)
    size, width = _TRIALS_A_START * search.starts, int(moving.sum())
    strata = generator.permuted(np.tile(np.arange(size), (width, 1)), axis=1).T
    drawn = (strata + generator.random(strata.shape)) / size
    if (from_zero := ((ranges.low == 0) & np.isinf(ranges.offsets))[moving]).any():
        own = from_zero & (generator.random(drawn.shape) < 0.5)  # its size may be anything
        drawn = np.vstack([drawn, np.where(own, 1e-10**drawn, drawn)])
    shares = np.tile(guess, (len(drawn) if width else 0, 1))
    shares[:, moving] = drawn[: len(shares)]
    trials = filter(None, map(objective.point, shares))
    ranked = sorted(trials, key=lambda point: -point.log_likelihood)
    return [*filter(None, [objective.point(guess)]), *ranked][: search.starts]


def _solvable_points(objective: Objective, search: Search) -> list[Point]:
    guess, reason = objective.predictor.guess(), "The likelihood is not finite."
    if points := _starting_points(objective, search, guess, np.ones(len(guess), dtype=bool)):
        return points
    try:
        objective.predictor.predict(guess, objective.windows)
    except SolverError as error:
        reason = str(error)
    raise SolverError(f"The model could not be solved anywhere within the bounds. {reason}")
