"""The step of Newton's method: the least of a quadratic, within bounds and linear constraints.

SciPy has no solver for this that takes a singular or indefinite Hessian, as a cost that is linear
in its controls gives. Its SLSQP, which needs none, takes several times as long to reach the same
optima, and cannot say how near an unmet constraint can come.

This is Mehrotra's interior-point method, on dense matrices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from fracframe.support.validation import Floats, Indices

_LAST_GAP = 1e-13
_MOST_ITERATIONS = 70
_TO_BOUNDARY = 0.995
_ON_BOUND = 1e-7  # of the room between the bounds


class Quadratic(NamedTuple):
    """`gradient @ d + d @ hessian @ d / 2`, with `excess + slopes @ d <= 0`.

    `masses` are the shares of time that the unknowns stand for, so that brief ones count as much.
    Where the constraints cannot be met, a unit of their largest excess costs `penalty`.
    """

    gradient: Floats
    hessian: Floats
    slopes: Floats
    excess: Floats
    masses: Floats
    penalty: float

    def value(self, step: Floats) -> float:
        return float(step @ (self.gradient + self.hessian @ step / 2))

    def violation(self, step: Floats) -> float:
        return float((self.excess + self.slopes @ step).max(initial=0))


def least_step(model: Quadratic, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The step, and the multiplier of each constraint. Those that cannot be met are penalised."""
    reach = model.excess + np.maximum(model.slopes * low, model.slopes * high).sum(axis=1)
    rows = model.excess >= np.minimum(-0.02, model.excess.max(initial=-np.inf) - 0.2)
    rows &= reach > 0
    while True:  # most rows of a ceiling are far from it, and are taken in only if need be
        kept = model._replace(slopes=model.slopes[rows], excess=model.excess[rows])
        step, found = _interior(kept, low, high)
        after = model.excess + model.slopes @ step
        if not (after[~rows] > kept.violation(step)).any():
            multipliers = np.zeros(len(rows))
            multipliers[rows] = found
            return step, multipliers
        rows |= (after > -0.02) & (reach > 0)


def _interior(model: Quadratic, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    gradient, hessian, slopes, excess, masses, penalty = model
    x, count = (low + high) / 2, len(low)
    if len(excess):  # the largest excess is one more unknown, which makes any point feasible
        worst = model.violation(x) + 0.1
        x, low, high = np.append(worst, x), np.append(0, low), np.append(10 * worst + 10, high)
        gradient, masses = np.append(penalty, gradient), np.append(1, masses)
        hessian, slopes = np.pad(hessian, (1, 0)), np.column_stack([-np.ones(len(excess)), slopes])
    size, blocks = len(x), _blocks(slopes)

    def spread(v: Floats) -> Floats:
        return np.concatenate([-v, v, slopes @ v])

    def gathered(z: Floats) -> Floats:
        return np.asarray(z[size : 2 * size] - z[:size] + z[2 * size :] @ slopes)

    slack = np.concatenate([-low, high, -excess]) - spread(x)
    weights = np.concatenate([masses, masses, np.full(len(excess), 1 / max(len(excess), 1))])
    first_gap = np.abs(gradient + hessian @ x) @ np.minimum(x - low, high - x) + 1e-8
    dual, shift, missing = first_gap * weights / slack, 0.0, 1.0
    for _ in range(_MOST_ITERATIONS):
        gap = slack @ dual / weights.sum()
        if gap < _LAST_GAP and missing * first_gap < 1e3 * _LAST_GAP:
            break
        stiffness = dual / slack
        matrix, roots = hessian.copy(), np.sqrt(stiffness[2 * size :, None])
        for rows, block in blocks:
            rooted = block * roots[rows]
            matrix[: block.shape[1], : block.shape[1]] += rooted.T @ rooted
        matrix.flat[:: size + 1] += stiffness[:size] + stiffness[size : 2 * size]
        factor, shift = _cholesky(matrix, masses, shift)
        slope, aim = gradient + hessian @ x, np.zeros(len(slack))
        for corrected in (False, True):
            move = dpotrs(factor, -slope - gathered(aim / slack))[0]
            slack_move = -spread(move)
            dual_move = aim / slack - dual - stiffness * slack_move
            fastest = max((-slack_move / slack).max(), (-dual_move / dual).max(), 1e-9)
            length = min(1, (_TO_BOUNDARY if corrected else 1) / fastest)
            if not corrected:
                left = (slack + length * slack_move) @ (dual + length * dual_move) / (slack @ dual)
                share = max(left**3, 0.3 * (shift > 0), 0.1 * _LAST_GAP / gap)
                aim = share * gap * weights - length * slack_move * dual_move
        if not np.isfinite(move).all():
            break
        x, slack, dual = x + length * move, slack + length * slack_move, dual + length * dual_move
        missing *= 1 - length
    near = _ON_BOUND * (high - low)
    pressed = dual * (high - low)[np.arange(len(dual)) % size] > 1e3 * _LAST_GAP * weights
    x = np.where((x - low < near) & pressed[:size], low, x)
    x = np.where((high - x < near) & pressed[size : 2 * size], high, x)
    active = dual[2 * size :] > 1e-3 * slack[2 * size :]
    return x[-count:], np.where(active, dual[2 * size :], 0.0)


def _blocks(slopes: Floats) -> list[tuple[Indices, Floats]]:
    """Groups of rows without their trailing zeros, since no control acts on its past."""
    lengths = slopes.shape[1] - (slopes[:, ::-1] != 0).argmax(axis=1)
    groups = np.array_split(lengths.argsort(), 1 + min(len(slopes) // 100, 5))
    return [(rows, slopes[rows, : lengths[rows].max()]) for rows in groups if len(rows)]


def _cholesky(matrix: Floats, masses: Floats, last_shift: float) -> tuple[Floats, float]:
    """The factor, with the least shift of the diagonal that makes the matrix definite."""
    diagonal, shift = matrix.diagonal() * (1 + 1e-13), 0.0
    while True:
        np.fill_diagonal(matrix, diagonal + shift * masses)
        factor, failed = dpotrf(matrix.T, clean=False)
        if not failed or not shift < 1e100:
            return factor, shift
        shift = 8 * shift or last_shift / 2 or 1e-6
