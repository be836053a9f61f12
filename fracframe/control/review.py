"""How far the optimum of one mesh is from the true one, and where. A mesh of half cells tells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe.control.discrete import Adjoint, Discrete, Price, Trial
from fracframe.control.memory import NODES, POINTS, WEIGHTS, lagrange
from fracframe.support.validation import Floats

Flags: TypeAlias = NDArray[np.bool_]

# Between the points of a cell and those of its halves: its cubic, and the nearest cubic.
_TO_HALVES = lagrange(np.append(NODES, 1 + NODES) / 2)
_FROM_HALVES = _TO_HALVES.T * np.tile(WEIGHTS, 2) / 2 / WEIGHTS[:, None]
_WATCHED_SHARES = np.linspace(1e-6, 1 - 1e-6, 9)
_STEP_SHARES = 3.0 ** -np.arange(14)
_LEAST_REACH = 1e-3  # of its range, by which a control is tried even where it looks resolved


class Review(NamedTuple):
    """The errors are in units of the cost, and the overshoots are shares of a ceiling's scale."""

    task: Discrete  # on the half cells, as are the next two
    trial: Trial
    adjoint: Adjoint
    drift: float  # of the cost, from whole cells to halves
    cell_errors: Floats
    overshoots: Floats  # by cell
    gaps: Floats  # by interval between knots: what the optimality condition says could be saved
    along_ceiling: bool
    least_stake: float  # of any control: how much of the running cost lies in its own swing


def reviewed(task: Discrete, trial: Trial, prices: Sequence[Price]) -> Review:
    fine = Discrete(task.problem, task.grid.halved(), task.knots)
    closer = fine.solve(trial.x)
    adjoint = fine.adjoint(closer, prices)
    held = _along_ceilings(fine, prices)
    return Review(
        fine,
        closer,
        adjoint,
        abs(closer.cost - trial.cost),
        _cell_errors(task, trial, fine, closer, adjoint),
        _overshoots(fine, closer),
        np.zeros(1) if len(task.knots) == 1 else _gaps(fine, closer, adjoint, held),
        bool(held.any()),
        _least_stake(fine, closer),
    )


def _least_stake(fine: Discrete, trial: Trial) -> float:
    n, stakes = fine.problem.n, []
    for column, x in zip(fine.columns, trial.x.T, strict=True):
        stakes.append(0.0)
        for end in (x.min(), x.max()) if np.ptp(x) else ():
            rows = trial.rows.copy()
            rows[:, column] = end
            change = fine.problem.hamiltonian.values(rows)[:, n] - trial.values[:, n]
            stakes[-1] += fine.grid.dt @ np.abs(change)
    return float(min((stake for stake in stakes if stake > 0), default=np.inf))


def _cell_errors(
    task: Discrete, trial: Trial, fine: Discrete, closer: Trial, adjoint: Adjoint
) -> Floats:
    """What a cubic misses of the states and the rates, weighted by what it misses of the adjoint.

    To that comes the error of the quadrature of the Hamiltonian.
    """
    n, cells, width = task.problem.n, task.grid.cells, trial.rows.shape[1]
    y, weights = closer.rows[:, :n], adjoint.rows[:, width:]
    # Exact halves: in the narrowest cells, the rounding of the real ones would pass for an error.
    ds = np.outer(task.grid.widths, np.tile(WEIGHTS, 2) / 2).ravel()

    def projected(values: Floats) -> Floats:
        return np.asarray(_FROM_HALVES @ values.reshape(cells, 2 * POINTS, -1))

    def rest(values: Floats) -> Floats:
        return np.asarray(values - (_TO_HALVES @ projected(values)).reshape(values.shape))

    def by_cell(measure: Floats, left: Floats, right: Floats) -> Floats:
        return np.asarray((measure * (left * right).sum(axis=1)).reshape(cells, -1).sum(axis=1))

    rows = trial.rows.copy()
    rows[:, :n] = projected(y).reshape(-1, n)
    coarse = np.nan_to_num(task.problem.hamiltonian.values(rows))
    quadrature = by_cell(ds, weights, closer.values)
    quadrature -= by_cell(task.grid.ds, projected(weights).reshape(len(rows), -1), coarse)
    states = by_cell(ds, rest(adjoint.slopes[:, :n]), rest(y))
    rates = by_cell(ds, rest(weights[:, :n]), rest(closer.values[:, :n]))
    return np.asarray(np.maximum(np.abs(quadrature - rates), np.abs(states)) + np.abs(rates))


def _overshoots(fine: Discrete, closer: Trial) -> Floats:
    problem, worst = fine.problem, np.zeros(fine.grid.cells // 2)
    for place, (one, scale) in enumerate(zip(fine.constraints, problem.scales, strict=True)):
        if one.kind == "ceiling":
            values = closer.values[:, problem.n + 2 + place].reshape(-1, POINTS)
            highest = (values @ lagrange(_WATCHED_SHARES).T).reshape(len(worst), -1).max(axis=1)
            worst = np.maximum(worst, (highest - one.limit) / scale)
    return worst


def _gaps(fine: Discrete, trial: Trial, adjoint: Adjoint, along_ceilings: Flags) -> Floats:
    """The integral of how far each control could lower the Hamiltonian, at each time on its own.

    That says too much where the states, and not the Hamiltonian's curvature, fix a control: on a
    singular arc or along a ceiling. There it is moved only as far as its lines may be off.
    """
    problem, interval = fine.problem, np.repeat(fine.interval, POINTS)
    u, slopes = trial.rows[:, fine.columns], adjoint.slopes[:, fine.columns]
    curvatures, ranges = fine.curvatures(adjoint), problem.high - problem.low
    with np.errstate(over="ignore"):
        steps = -slopes / np.maximum(curvatures, 1e-300)
    steps = steps.clip(problem.low - u, problem.high - u)
    spans, x = np.diff(fine.knots)[:, None], trial.x
    turns = np.pad(np.abs(np.diff(np.diff(x, axis=0) / spans, axis=0)), ((1, 1), (0, 0)))
    doubts = spans * np.maximum(turns[:-1], turns[1:]) / 2
    on_bound = (x[:-1] == x[1:]) & ((x[1:] == problem.low) | (x[1:] == problem.high))
    singular = (curvatures <= 0) & ~on_bound[interval]
    reach = np.where(singular, doubts[interval] + _LEAST_REACH * ranges, np.inf)
    held = along_ceilings[interval]
    reach[held] = doubts[interval[held]] / 4
    steps, weights = steps.clip(-reach, reach), adjoint.rows[:, trial.rows.shape[1] :]
    gaps = np.zeros(len(u))
    for column, step, slope in zip(fine.columns, steps.T, slopes.T, strict=True):
        drop, doubtful = np.zeros(len(u)), np.flatnonzero(step)
        for share in _STEP_SHARES:  # the Hamiltonian need not be a parabola, nor even smooth
            rows = trial.rows[doubtful]
            rows[:, column] += share * step[doubtful]
            change = np.nan_to_num(trial.values[doubtful] - problem.hamiltonian.values(rows))
            drop[doubtful] = np.maximum(drop[doubtful], (weights[doubtful] * change).sum(axis=1))
            doubtful = doubtful[drop[doubtful] < -share * (step * slope)[doubtful] / 4]
            if not len(doubtful):
                break
        gaps += drop
    return np.asarray(np.bincount(interval, gaps * fine.grid.ds), dtype=float)


def leaps(review: Review) -> Floats:
    """By control, what a leap to a bound would save beyond all that the slope there foretells.

    Only a Hamiltonian that is not convex has such savings, and no small step finds them.
    """
    fine, trial, adjoint = review[:3]
    problem, weights = fine.problem, adjoint.rows[:, trial.rows.shape[1] :]
    savings = np.zeros((len(fine.columns), len(weights)))
    for ends in (problem.low, problem.high):
        for saving, column, end in zip(savings, fine.columns, ends, strict=True):
            rows = trial.rows.copy()
            rows[:, column] = end
            change = np.nan_to_num(
                trial.values - problem.hamiltonian.values(rows), posinf=0, neginf=0
            )
            foretold = (adjoint.slopes[:, column] * (trial.rows[:, column] - end)).clip(0)
            np.maximum(saving, (weights * change).sum(axis=1) - foretold, out=saving)
    return np.asarray(savings @ fine.grid.ds)


def _along_ceilings(fine: Discrete, prices: Sequence[Price]) -> Flags:
    """For each interval, whether a ceiling binds in it or next to it."""
    touched = np.zeros(max(len(fine.knots), 2) + 1, dtype=bool)
    for one, price in zip(fine.constraints, prices, strict=False):
        if one.kind == "ceiling":
            touched[1 + fine.interval[fine.grid.cell_at(price.places)]] = True
    return touched[:-2] | touched[1:-1] | touched[2:]
