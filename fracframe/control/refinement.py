"""The optimum, on meshes that are refined until its cost has settled."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fracframe.control.discrete import Discrete, Price, Trial, Unsolved
from fracframe.control.grid import merged, split
from fracframe.control.problem import MOST_KNOTS, Problem
from fracframe.control.quadratic import PENALTY
from fracframe.control.review import Review, reviewed
from fracframe.control.search import minimised, suits_newton
from fracframe.support.errors import SolverError
from fracframe.support.validation import Floats, Indices

_MOST_ROUNDS = 25
_MOST_CELLS = 20_000
_MOST_PIECES = 5  # of one interval in one round
_MOST_REPAIRS = 12  # of a mesh on which the states have no solution
_AIM = 0.25  # of the tolerance, for the error of the controls and again for that of the states
_DOUBTFUL_GAP = 100  # tolerances; a cost that has settled is believed if the gap is no larger
_UNRESOLVED = 0.02  # of the cost; an optimum that is so far off may be the mesh's own invention
_ROUGH = 1e-3  # the tolerance to which different starts are compared
_LEVELS = (0, 0.05, 0.2, 0.5, 0.8, 1)  # of their ranges, at which constant controls are tried
_MOST_ALONE = 6  # controls that are also tried on their own
_ONE_KNOT = np.zeros(1)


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
    """`error` and `gap` are shares of `size`, and `violation` one of a constraint's scale."""

    guess: Guess
    review: Review
    size: float
    error: float
    gap: float
    violation: float
    converged: bool

    @property
    def cost(self) -> float:
        return self.review.trial.cost

    def rank(self, tolerance: float) -> tuple[float, float]:
        return self.violation * (self.violation > tolerance), self.cost


class Found(NamedTuple):
    best: Optimum
    constant: Optimum
    local_costs: tuple[float, ...]  # of the distinct optima that the starts reached, least first


def search(problem: Problem, starts: int) -> Found:
    """The best constant controls, and from them and any further starts the best over time."""
    tolerance, knots = problem.tolerance, problem.first_knots()
    first, floor = _best_level(problem, knots)
    constant = refined(problem, first, tolerance, floor)
    floor = 1e-4 * constant.review.trial.size or floor
    guess = constant.guess.on(knots)
    if starts == 1:
        best = refined(problem, guess, tolerance, floor)
        return Found(best, constant, (best.cost,))
    rough, optima = max(_ROUGH, tolerance), []
    for x in _starts(problem, guess, starts):
        with suppress(SolverError):
            optima.append(refined(problem, guess._replace(x=x), rough, floor))
    optima.sort(key=lambda one: one.rank(rough))
    best = refined(problem, optima[0].guess if optima else guess, tolerance, floor)
    costs = [best.cost]
    for one in optima[1:]:
        if one.converged and one.cost > costs[-1] + 3 * rough * one.size:
            costs.append(one.cost)
    return Found(best, constant, tuple(costs))


def _starts(problem: Problem, first: Guess, count: int) -> Iterator[Floats]:
    """The best constant, all controls at either bound, then random lines that never change."""
    yield from [first.x, *(np.broadcast_to(e, first.x.shape) for e in (problem.high, problem.low))][
        :count
    ]
    random, corners = np.random.default_rng(0), np.linspace(0, problem.span, 5)
    for _ in range(count - 3):
        x = random.uniform(problem.low, problem.high, (len(corners), len(problem.low)))
        yield first._replace(knots=corners, x=x).on(first.knots).x


def _best_level(problem: Problem, knots: Floats) -> tuple[Guess, float]:
    """The best of a few constants, and a cost that is negligible beside theirs."""
    low, high, edges = problem.low, problem.high, merged(knots, problem.first_edges())
    own = problem.rows(np.zeros(1), 0.0)[0, problem.n + problem.free].clip(low, high)
    count = len(low)
    shares = [*np.outer(_LEVELS, np.ones(count))]
    for alone in np.eye(count)[:_MOST_ALONE]:
        shares += [alone, alone / 2, 1 - alone]
    levels = np.unique([own, *((1 - share) * low + share * high for share in shares)], axis=0)
    task, trials = Discrete(problem, np.union1d(edges, problem.breaks), _ONE_KNOT), []
    for level in levels:
        with suppress(Unsolved):
            trials.append(task.solve(level[None]))
    if not trials:
        task, trial = _solved(problem, Guess(task.grid.edges, _ONE_KNOT, own[None]))
        trials = [trial]
    best = min(trials, key=lambda trial: (trial.violation, trial.cost))
    floor = 1e-6 * min((trial.size for trial in trials if trial.size), default=1.0)
    return Guess(task.grid.edges, _ONE_KNOT, best.x), floor


def _solved(problem: Problem, guess: Guess) -> tuple[Discrete, Trial]:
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


def refined(problem: Problem, guess: Guess, tolerance: float, floor: float) -> Optimum:
    """A local optimum near the guess."""
    optimum, effort, stalls = None, 1e-5, 0
    for turn in range(_MOST_ROUNDS):
        task, trial = _solved(problem, guess)
        if optimum and task.constraints and not suits_newton(task):
            break
        edges, varies = task.grid.edges, len(guess.knots) > 1
        try:
            aim = max(effort * varies, 0.02 * tolerance)
            trial, prices = minimised(task, trial, guess.prices, aim, floor)
            review = reviewed(task, trial, prices)
        except Unsolved as error:
            if optimum or turn > 4:
                if optimum is None:
                    raise _failure(problem, error) from None
                stalls += 1
            if stalls > 2:
                break
            guess = guess._replace(edges=task.grid.halved())
            continue
        size = max(review.trial.size, floor)
        drift = abs(review.trial.cost - trial.cost) / size
        if drift > _UNRESOLVED and len(edges) < _MOST_CELLS / 8 and turn < _MOST_ROUNDS / 2:
            pieces = _pieces(review.cell_errors / size, 1e-4, 7).clip(2)
            guess = guess._replace(edges=_cut(edges, pieces))
            continue
        gaps, errors = review.gaps / size, review.cell_errors / size
        gap, blur = float(gaps.sum()), max(drift, float(errors.sum()))
        violation = max(review.trial.violation, float(review.overshoots.max()))
        change = abs(optimum.cost - review.trial.cost) / size if optimum else np.inf
        settled = gap <= _AIM * tolerance or (
            change <= 2 * _AIM * tolerance and gap <= _DOUBTFUL_GAP * tolerance
        )
        sharp = blur <= _AIM * tolerance and violation <= tolerance / 2
        reached = Guess(edges, guess.knots, trial.x, prices)
        error_share = (min(gap, change) if settled else gap) + drift
        optimum = Optimum(reached, review, size, error_share, gap, violation, settled and sharp)
        # Where a constraint is not met, the errors are mostly those of its penalty.
        unmet = trial.violation * _is_penalised(problem, prices, max(trial.size, floor))
        stalls = stalls + 1 if change <= 0.02 * tolerance else 0
        if optimum.converged or stalls > 2 or PENALTY * unmet > 20 * (gap + blur) + tolerance:
            break
        slack = max(tolerance, PENALTY * unmet / 100)
        loose = max(_AIM * slack, gap / 100)
        pieces = _pieces(errors, loose * min(1, errors.sum() / blur) / 2, 7) if blur > loose else 1
        overshoots = (review.overshoots - trial.violation).clip(0) / max(tolerance / 4, gap / 100)
        pieces = np.maximum(pieces, np.ceil(np.sqrt(overshoots)).clip(1, 8).astype(np.intp))
        guess = reached._replace(edges=_cut(edges, pieces))
        if not settled:
            goal = max(_AIM * slack / 2, gap / 300)
            guess = guess.on(split(guess.knots, _pieces(gaps, goal, 4), problem.narrowest))
        if len(guess.knots) > MOST_KNOTS or len(guess.edges) > _MOST_CELLS:
            break
        effort = min(effort, gap / 3e4)
    if optimum is None:
        raise SolverError("No mesh resolves the states under these controls. Narrow their bounds.")
    return optimum


def _is_penalised(problem: Problem, prices: Sequence[Price], size: float) -> bool:
    paid = sum(one.values.sum() * scale for one, scale in zip(prices, problem.scales, strict=False))
    return bool(paid > PENALTY * size / 2)


def _pieces(errors: Floats, goal: float, order: int) -> Indices:
    """The fewest pieces of each interval that bring errors of this order to the goal in all."""
    roots = errors ** (1 / (order + 1))
    pieces = roots * (roots.sum() / max(goal, 1e-300)) ** (1 / order)
    pieces = np.where(errors > goal / len(errors), np.ceil(pieces - 0.1), 1)
    pieces[errors.argmax()] = max(pieces[errors.argmax()], 2)
    return np.asarray(pieces.clip(1, _MOST_PIECES), dtype=np.intp)


def _cut(edges: Floats, pieces: Indices) -> Floats:
    return split(edges, pieces, np.maximum(1e-13 * edges[1:], 1e-120 * edges[-1]))
