"""The least cost on one mesh.

SciPy's L-BFGS-B needs only the adjoint, and settles most problems. Newton's method takes over
where that would crawl: under constraints, and where the cost is linear in a control.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from fracframe.control.discrete import Discrete, Price, Trial, Unsolved
from fracframe.control.quadratic import Quadratic, least_step
from fracframe.support.validation import Floats

_MOST_GRADIENTS = 60  # before Newton's method takes over
_MOST_GRADIENTS_ALONE = 400  # where it cannot
_MOST_STEPS = 40
_COLLAPSED = 1e-12  # a trust region, as a share of the ranges
_MOST_UNKNOWNS = 1500
_MOST_SENSITIVITIES = 60_000_000


class Minimum(NamedTuple):
    trial: Trial
    prices: Sequence[Price]
    settled: bool


def suits_newton(task: Discrete) -> bool:
    """Whether its dense matrices are small enough."""
    unknowns = len(task.knots) * len(task.columns)
    each = len(task.rows) * (task.problem.n + len(task.columns) + len(task.constraints))
    return unknowns <= _MOST_UNKNOWNS and unknowns * each <= _MOST_SENSITIVITIES


def minimised(
    task: Discrete, trial: Trial, prices: Sequence[Price], tolerance: float, floor: float
) -> Minimum:
    """To within `tolerance` of the cost's size, which counts as `floor` at least."""
    if task.constraints:
        return _newton(task, trial, prices, tolerance, floor)
    alone = not suits_newton(task)
    found = _quasi_newton(task, trial, tolerance, floor, alone=alone)
    if found.settled or alone:
        return found
    if (found := _newton(task, found.trial, (), tolerance, floor)).settled:
        return found
    # A kink has stopped Newton's method. L-BFGS-B gets further there, though not all the way.
    return _quasi_newton(task, found.trial, tolerance, floor, alone=True)._replace(settled=False)


def _quasi_newton(
    task: Discrete, first: Trial, tolerance: float, floor: float, *, alone: bool
) -> Minimum:
    """In units that make the Hamiltonian's curvature 1, so that no mesh needs more steps."""
    problem, size, adjoint = task.problem, max(first.size, floor), task.adjoint(first)
    curvatures = task.spread @ (task.grid.ds[:, None] * task.curvatures(adjoint)) / size
    least = 1e-6 * task.masses[:, None] / (problem.high - problem.low) ** 2
    if (curvatures <= least).all(axis=0).any() and not alone:
        return Minimum(first, (), False)
    pull = np.abs(adjoint.gradient).sum(axis=0) / size / (problem.high - problem.low)
    typical = np.maximum(np.abs(curvatures).sum(axis=0), pull) * task.masses[:, None]
    units = np.sqrt(np.maximum(curvatures, np.maximum(1e-2 * typical, least)))
    best = first, adjoint.gradient

    def cost_and_gradient(scaled: Floats) -> tuple[float, Floats]:
        nonlocal best
        trial, gradient = best
        if scaled.any():
            moved = first.x + scaled.reshape(units.shape) / units
            moved = np.where(scaled.reshape(units.shape) <= room[0], problem.low, moved)
            moved = np.where(scaled.reshape(units.shape) >= room[1], problem.high, moved)
            trial = task.solve(moved.clip(problem.low, problem.high))
            gradient = task.adjoint(trial).gradient
        if trial.cost < best[0].cost:
            best = trial, gradient
        return (trial.cost - first.cost) / size, (gradient / units).ravel() / size

    room = [(end - first.x) * units for end in (problem.low, problem.high)]
    with suppress(Unsolved):
        minimize(
            cost_and_gradient,
            np.zeros(units.size),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(room[0].ravel(), room[1].ravel()),
            options={
                "gtol": np.sqrt(tolerance / units.size),
                "ftol": 1e-14,
                "maxcor": 30,
                "maxfun": _MOST_GRADIENTS_ALONE if alone else _MOST_GRADIENTS,
            },
        )
    trial, slope = best[0], best[1] / units / size
    step = (-slope).clip((problem.low - trial.x) * units, (problem.high - trial.x) * units)
    gain = -(step * (slope + step / 2)).sum() * size
    return Minimum(trial, (), bool(gain <= tolerance * max(trial.size, floor)))


def _newton(
    task: Discrete, trial: Trial, prices: Sequence[Price], tolerance: float, floor: float
) -> Minimum:
    """Sequential quadratic programming with the exact Hessian, in a trust region."""
    problem, radius, model = task.problem, 1.0, None
    ranges = np.tile(problem.high - problem.low, len(task.knots))
    for _ in range(_MOST_STEPS):
        if model is None:
            size = max(trial.size, floor)
            gradient, hessian, slopes = task.quadratic(task.adjoint(trial, prices))
            model = Quadratic(
                gradient * ranges / size,
                hessian * np.outer(ranges, ranges / size),
                slopes * ranges,
                trial.excess,
                np.repeat(task.masses, len(task.columns)),
                problem.penalty,
            )
        low, high = ((end - trial.x).ravel() / ranges for end in (problem.low, problem.high))
        region = np.maximum(low, -radius), np.minimum(high, radius)
        step, multipliers = least_step(model, *region)
        penalty = min(1 + 2 * multipliers.sum(), problem.penalty)
        promised = penalty * (trial.violation - model.violation(step)) - model.value(step)
        moved, gained = _tried(task, trial, step, size, penalty)
        if moved and task.constraints and gained < promised / 2 and promised > tolerance:
            # The constraints' own curvature would otherwise refuse good steps near the end.
            bent = model._replace(excess=moved.excess - model.slopes @ step)
            second = _tried(task, trial, least_step(bent, *region)[0], size, penalty)
            moved, gained = second if second[1] > gained else (moved, gained)
        settled = abs(promised) <= tolerance * max(1, penalty * trial.violation)
        # A short, free step that gains just what was promised leaves nothing for another.
        cornered = radius < 1 and np.abs(step).max() > 0.99 * radius
        exact = abs(gained - promised) <= tolerance and not cornered
        settled |= exact and 0 < promised < np.sqrt(tolerance) / 10
        if moved and gained > (-tolerance if settled else 0):
            trial, model = moved, None
        if settled or model is None:
            prices = task.prices(multipliers * size)
        if settled or radius < _COLLAPSED:
            break
        if promised < 0 or gained < promised / 4:
            radius = min(radius, np.abs(step).max()) / 4
        elif gained > 0.7 * promised:
            radius = min(3 * radius, 1.0)
    return Minimum(trial, prices, settled and not cornered)


def _tried(
    task: Discrete, trial: Trial, step: Floats, size: float, penalty: float
) -> tuple[Trial | None, float]:
    """The trial after a step, and how much lower its cost and its penalty are."""
    low, high = task.problem.low, task.problem.high
    x = trial.x + step.reshape(trial.x.shape) * (high - low)
    rounding = 1e-14 * (high - low)
    try:
        moved = task.solve(
            np.where(x < low + rounding, low, np.where(x > high - rounding, high, x))
        )
    except Unsolved:
        return None, -np.inf
    return moved, (trial.cost - moved.cost) / size + penalty * (trial.violation - moved.violation)
