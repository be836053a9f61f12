"""The optimum, on meshes that are refined until its cost has settled."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fracframe.control.discrete import Discrete, Price, Trial, Unsolved
from fracframe.control.grid import merged, split
from fracframe.control.problem import MOST_KNOTS, Problem
from fracframe.control.review import Review, reviewed
from fracframe.control.search import minimised, suits_newton
from fracframe.support.errors import SolverError
from fracframe.support.validation import Floats, Indices

_MOST_ROUNDS = 25
_MOST_CELLS = 20_000
_MOST_PIECES = 5  # of one interval in one round
_MOST_REPAIRS = 12  # of a mesh on which the states have no solution
_MOST_STALLS = 2  # rounds in a row that gain nothing
_HOPELESS_KNOTS = 80  # more will not help a search that fails twice on its own mesh
_FIRST_AIM = 1e-5  # of the cost, for the search on the first mesh
_AIM = 0.25  # of the tolerance, for the error of the controls and again for that of the states
_AIM_ON_CEILING = 0.8  # where the error falls only with the square of the knots' distance
_DOUBTFUL_GAP = 100  # tolerances; a cost that has settled is believed if the gap is no larger
_UNRESOLVED = 0.02  # of the cost; an optimum that is so far off may be the mesh's own invention
_CLEARLY_UNMET = 100  # tolerances
_NEAR_MISS = 1e-2  # of a constraint's scale; no penalty that is too low leaves more than this
# A cheap control can be far off at little cost. Its shape gets some more rounds, within limits.
_SHAPE_ROUNDS, _SHAPE_KNOTS, _SHAPE_GAIN = 3, 250, 1e-3


class Guess(NamedTuple):
    """Where a search starts."""

    edges: Floats
    knots: Floats
    x: Floats
    prices: Sequence[Price] = ()

    def on(self, knots: Floats) -> Guess:
        x = np.column_stack([np.interp(knots, self.knots, column) for column in self.x.T])
        return self._replace(knots=knots, x=x)


class Optimum(NamedTuple):
    """The errors are shares of `size`, and `violation` is one of a constraint's scale."""

    guess: Guess
    review: Review
    size: float
    error: float  # for want of knots: the gap, or less if the cost has settled
    gap: float  # in the optimality condition
    blur: float  # for want of cells
    violation: float
    converged: bool
    unmet: bool = False  # the search could not meet the constraints even on its own mesh

    @property
    def cost(self) -> float:
        return self.review.trial.cost

    def rank(self, tolerance: float) -> tuple[float, float]:
        return self.violation * (self.violation > tolerance), self.cost


def refined(problem: Problem, guess: Guess, tolerance: float, floor: float) -> Optimum:
    """A local optimum near the guess. A cost below `floor` is measured against that."""
    found = _refined(problem, guess, tolerance, floor)
    if found.unmet and found.violation < _NEAR_MISS:
        # To keep all but 100 of ten million well is dear beside the size of that limit.
        with suppress(SolverError):
            again = _refined(problem.stricter(), guess, tolerance, floor)
            return min(found, again, key=lambda one: (one.unmet, one.violation))
    return found


def _refined(problem: Problem, guess: Guess, tolerance: float, floor: float) -> Optimum:
    optimum, aim, wanted, stalls, shaping = None, _FIRST_AIM, tolerance, 0, 0
    for turn in range(_MOST_ROUNDS):
        task, trial = on_mesh(problem, guess)
        if optimum and task.constraints and not suits_newton(task):
            break
        try:
            closeness = max(aim * (len(guess.knots) > 1), wanted / 50)
            trial, prices, settled = minimised(task, trial, guess.prices, closeness, floor)
            review = reviewed(task, trial, prices)
        except Unsolved as error:
            stalls += 1
            if stalls > _MOST_STALLS and optimum:
                break
            if stalls > 2 * _MOST_STALLS:
                raise _failure(problem, error) from None
            guess = guess._replace(edges=task.grid.halved())
            continue
        reached = Guess(task.grid.edges, guess.knots, trial.x, prices)
        last, found = optimum, _judged(reached, review, optimum, tolerance, floor)
        penalised = _is_penalised(problem, prices, max(trial.size, floor))
        if trial.violation > (0 if penalised else _CLEARLY_UNMET * tolerance):
            found = found._replace(unmet=True)
        if review.drift > _UNRESOLVED * found.size and task.grid.cells < _MOST_CELLS / 8:
            pieces = _pieces(review.cell_errors / found.size, 1e-4, 7).clip(2)
            guess = guess._replace(edges=_cut(task.grid.edges, pieces))
            if turn < _MOST_ROUNDS / 2:
                continue
        optimum = last if last and last.converged and not found.converged else found
        if optimum.converged:
            wanted = tolerance * np.clip(10 * review.least_stake / found.size, _SHAPE_GAIN, 1)
            shaping += 1
            fine = found.gap <= wanted or len(guess.knots) > _SHAPE_KNOTS
            if fine or shaping > _SHAPE_ROUNDS or review.along_ceiling:
                break
        stalls = stalls + 1 if last and (not settled or _is_stuck(last, found, wanted)) else 0
        if stalls > 1 and not settled and len(guess.knots) > _HOPELESS_KNOTS:
            break
        # Where a constraint is not met, the errors are mostly those of its penalty.
        penalty = problem.penalty * trial.violation * penalised
        if stalls > _MOST_STALLS or penalty > 20 * (found.gap + found.blur) + tolerance:
            break
        guess = _finer(problem, found, trial, max(wanted, penalty / 100), tolerance)
        if len(guess.knots) > MOST_KNOTS or len(guess.edges) > _MOST_CELLS:
            break
        aim = min(aim, found.gap / 3e4)
    if optimum is None:
        raise SolverError("No mesh resolves the states under these controls. Narrow their bounds.")
    return optimum


def _judged(
    reached: Guess, review: Review, last: Optimum | None, tolerance: float, floor: float
) -> Optimum:
    size = max(review.trial.size, floor)
    gap = float(review.gaps.sum()) / size
    blur = max(review.drift, float(review.cell_errors.sum())) / size
    violation = max(review.trial.violation, float(review.overshoots.max()))
    error = gap
    if last and len(last.guess.knots) < len(reached.knots) and gap <= _DOUBTFUL_GAP * tolerance:
        error = min(gap, abs(last.cost - review.trial.cost) / size / 2)
    elif last and len(last.guess.knots) == len(reached.knots):
        error = min(gap, last.error)
    converged = error <= _aim(review) * tolerance and blur <= _AIM * tolerance
    converged &= violation <= tolerance / 2
    return Optimum(reached, review, size, error, gap, blur, violation, converged)


def _is_stuck(last: Optimum, found: Optimum, wanted: float) -> bool:
    """Whether a round gained nothing, or many more knots hardly narrowed the gap."""
    growth = len(found.guess.knots) / len(last.guess.knots)
    futile = growth > 1.5 and found.gap > last.gap / growth
    return futile or abs(last.cost - found.cost) < wanted * found.size / 50


def _aim(review: Review) -> float:
    return _AIM_ON_CEILING if review.along_ceiling else _AIM


def _finer(
    problem: Problem, found: Optimum, trial: Trial, wanted: float, tolerance: float
) -> Guess:
    """More cells and more knots where the errors are. Neither is far ahead of the other."""
    guess, review, gap = found.guess, found.review, found.gap
    over = (review.overshoots - trial.violation).clip(0) / max(tolerance / 4, gap / 100)
    pieces = np.ceil(np.sqrt(over)).clip(1, 8).astype(np.intp)
    if found.blur > (allowed := max(_AIM * max(wanted, tolerance), gap / 100)):
        errors = review.cell_errors / found.size
        pieces = np.maximum(pieces, _pieces(errors, allowed * errors.sum() / found.blur / 2, 7))
    guess = guess._replace(edges=_cut(guess.edges, pieces))
    if (gap if found.converged else found.error) <= _aim(review) * wanted:
        return guess
    pieces = _pieces(review.gaps / found.size, max(_aim(review) * wanted / 2, gap / 300), 4)
    return guess.on(split(guess.knots, pieces, problem.narrowest))


def _is_penalised(problem: Problem, prices: Sequence[Price], size: float) -> bool:
    paid = sum(one.values.sum() * scale for one, scale in zip(prices, problem.scales, strict=False))
    return bool(paid > problem.penalty * size / 2)


def on_mesh(problem: Problem, guess: Guess) -> tuple[Discrete, Trial]:
    """The guess on its mesh, with any cell that is too long to be solved cut up."""
    edges = merged(np.union1d(guess.knots, [0, *problem.breaks, problem.span]), guess.edges)
    for repair in range(_MOST_REPAIRS + 1):
        task = Discrete(problem, edges, guess.knots)
        try:
            trial = task.solve(guess.x)
            task.adjoint(trial)
        except Unsolved as error:
            if repair == _MOST_REPAIRS:
                raise _failure(problem, error) from None
            failed = edges[1:-1].searchsorted(error.time or 0.0, "right")
            near = np.abs(np.arange(len(edges) - 1) - failed) <= 1
            edges = _cut(edges, np.where(near, _MOST_PIECES, 1 + (repair % 4 == 1)))
        else:
            break
    return task, trial


def _failure(problem: Problem, error: Unsolved) -> SolverError:
    time = problem.start + (error.time or 0.0)
    return SolverError(
        f"The search for the controls cannot go on: near t = {time:.6g}, {error}. Look for a "
        "solution that blows up, a division by zero, or the root or logarithm of a state or a "
        "control that reaches 0; or narrow the bounds.",
        time,
    )


def _pieces(errors: Floats, goal: float, order: int) -> Indices:
    """The fewest pieces of each interval that bring errors of this order to the goal in all."""
    roots = errors ** (1 / (order + 1))
    pieces = roots * (roots.sum() / max(goal, 1e-300)) ** (1 / order)
    pieces = np.where(errors > goal / len(errors), np.ceil(pieces - 0.1), 1)
    pieces[errors.argmax()] = max(pieces[errors.argmax()], 2)
    return np.asarray(pieces.clip(1, _MOST_PIECES), dtype=np.intp)


def _cut(edges: Floats, pieces: Indices) -> Floats:
    return split(edges, pieces, np.maximum(1e-13 * edges[1:], 1e-120 * edges[-1]))
