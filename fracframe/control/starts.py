"""Where the search starts: the best constant controls, and any further first guesses."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fracframe.control.discrete import Discrete, Unsolved
from fracframe.control.grid import merged
from fracframe.control.problem import Problem
from fracframe.control.refinement import Guess, Optimum, on_mesh, refined
from fracframe.support.errors import SolverError
from fracframe.support.validation import Floats

_ROUGH = 1e-3  # the tolerance to which different starts are compared
_LEVELS = (0, 0.05, 0.2, 0.5, 0.8, 1)  # of their ranges, at which constant controls are tried
_MOST_ALONE = 6  # controls that are also tried on their own
_SLIGHT = 1e-3
_ONE_KNOT = np.zeros(1)


class Found(NamedTuple):
    best: Optimum
    constant: Optimum
    local_costs: tuple[float, ...]  # of the distinct optima that the starts reached, least first


def search(problem: Problem, starts: int, hint: Guess | None = None) -> Found:
    """The best constant controls; and from them, or from a hint, the best over time."""
    tolerance, knots = problem.tolerance, problem.first_knots()
    first, floor = _best_level(problem, knots)
    constant = refined(problem, first, tolerance, floor)
    floor = floor if constant.size <= floor else _SLIGHT * constant.size
    guess = hint or constant.guess.on(knots)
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
    """The first guess, all controls at either bound, then random lines that never change."""
    extremes = [np.broadcast_to(end, first.x.shape) for end in (problem.high, problem.low)]
    yield from [first.x, *extremes][:count]
    random, corners = np.random.default_rng(0), np.linspace(0, problem.span, 5)
    for _ in range(count - 3):
        x = random.uniform(problem.low, problem.high, (len(corners), len(problem.low)))
        yield first._replace(knots=corners, x=x).on(first.knots).x


def _best_level(problem: Problem, knots: Floats) -> tuple[Guess, float]:
    """The best of a few constants, and a cost that is negligible beside theirs."""
    low, high, edges = problem.low, problem.high, merged(knots, problem.first_edges())
    own = problem.own(np.zeros(1))[0].clip(low, high)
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
        task, trial = on_mesh(problem, Guess(task.grid.edges, _ONE_KNOT, own[None]))
        trials = [trial]
    best = min(trials, key=lambda trial: (trial.violation, trial.cost))
    # A cost can be 0, as where a target is met. It is then measured against a slight miss.
    rows = best.rows.copy()
    rows[:, : problem.n] *= 1 + _SLIGHT
    change = (problem.hamiltonian.values(rows) - best.values)[:, problem.n : problem.n + 2]
    missed = float(np.nan_to_num(task.grid.dt @ np.abs(change[:, 0]) + abs(change[-1, 1])))
    floor = max(missed, 1e-6 * min((trial.size for trial in trials if trial.size), default=1.0))
    return Guess(task.grid.edges, _ONE_KNOT, best.x), floor
