"""The error of a whole run of radau, from comparing it with a tighter one.

Each step holds the tolerance, but a model may amplify the steps' errors. Recurring waves do, and
switches that flip to and fro.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from fracframe.methods.attempt import FAR_ABOVE, TIGHTEST, Attempt, Limits
from fracframe.methods.base import Estimate, Integration
from fracframe.methods.dense import Dense
from fracframe.methods.growth import regrow
from fracframe.methods.setup import Setup
from fracframe.support.validation import Floats

Run: TypeAlias = Callable[[Limits], Integration]

_TIGHTER = 1000  # the error falls about as the tolerance does, so this leaves a wide margin
_MORE_STEPS = 4  # that a tighter run may take
REBOUND = 1e3  # of an infected state in later waves, beyond which a run is checked unasked
FLIPS = 10  # and likewise of switches, each of which passes its error on to the next
_NEAR = 3  # tolerances; an error above this makes way for the tighter run
_ROUNDING_BITES = 1e-10  # below this rtol, a failure may be due to rounding
_LOOSER = 30
_MANY_STEPS = 100_000
_LITTLE_WAY = 0.01  # of the run
_SMALLEST_ERROR = 1e-290  # that the solver tells from 0
_MOST_PLACES = 4000  # at which two runs are compared


def vouched_for(attempt: Attempt, estimate_error: bool, whole: bool = True) -> Integration:
    """The attempt's result, or that at another tolerance which comes nearer to the one asked.

    What is not a `whole` run, but a stage of one, is checked with the others.
    """
    setup, asked = attempt.setup, attempt.limits
    result, used = attempt.result(), asked
    if attempt.mesh is not None:
        return result
    sunk = attempt.tolerance.sunk()
    if sunk and regrow(setup, result.dense, np.array(sunk), asked.atol / attempt.rtol):
        traced = np.zeros(len(setup.y0))
        traced[np.flatnonzero(setup.equations.traced)] = traced[sunk] = 1
        setup = replace(setup, equations=setup.equations._replace(traced=traced))
        result = Attempt(setup, asked).result()
    if result.failure:
        result, used = _loosened(setup, asked, result)
    elif whole and _needs_a_check(result):
        return _tightened(
            setup, asked, result, estimate_error, lambda limits: Attempt(setup, limits).result()
        )
    if estimate_error:
        result.estimate = partial(_estimate, setup, asked, used, result, None)
    return result


def in_stages(setup: Setup, asked: Limits, run: Run, estimate_error: bool) -> Integration:
    """The same for a run of several stages, where one may amplify the error of another."""
    result = run(asked)
    if not result.failure and _needs_a_check(result):
        return _tightened(setup, asked, result, estimate_error, run)
    if estimate_error:
        result.estimate = lambda t: _estimate(setup, asked, asked, result, run(_checking(asked)), t)
    return result


def _needs_a_check(result: Integration) -> bool:
    amplifies = result.rebound > REBOUND or result.flips > FLIPS or result.swollen
    return amplifies and not result.averaged


def _loosened(setup: Setup, asked: Limits, failed: Integration) -> tuple[Integration, Limits]:
    """Rounding, which a model may amplify, can leave no step that passes a tight tolerance."""
    limits = asked._replace(rtol=max(asked.rtol, TIGHTEST))
    out_of_steps = failed.stats["steps"] == asked.max_steps < _MANY_STEPS  # as the user wished
    while limits.rtol < _ROUNDING_BITES and not out_of_steps:
        limits = limits.tighter(1 / _LOOSER)
        if not (result := Attempt(setup, limits).result()).failure:
            result.warnings.append(
                f"Rounding errors in this model leave no room for rtol={asked.rtol:g}. The run is "
                f"at its floor, rtol={limits.rtol:.1g}."
            )
            return result, limits
    return failed, asked


def _tightened(
    setup: Setup, asked: Limits, result: Integration, show: bool, run: Run
) -> Integration:
    """Tighten the steps until the whole run holds the tolerance, or rounding ends that."""
    used = asked
    while True:
        limits = _checking(used)
        check = run(limits)
        if check.failure or check.averaged or used.rtol <= TIGHTEST:
            break
        if _worst(asked, result, check.dense)[0] <= _NEAR:
            break
        result, used = check, limits
    estimate = partial(_estimate, setup, asked, used, result, check)
    result.estimate = estimate if show else lambda t: estimate(t)._replace(rows=None)
    return result


def _checking(limits: Limits) -> Limits:
    """Tighter limits or, at the floor, slightly looser ones, whose rounding errors are others."""
    factor = _TIGHTER if limits.rtol > 2 * TIGHTEST else 1 / 3
    return limits.tighter(factor)._replace(max_steps=_MORE_STEPS * limits.max_steps)


def _estimate(
    setup: Setup,
    asked: Limits,
    used: Limits,
    result: Integration,
    check: Integration | None,
    t: Floats,
) -> Estimate:
    dense = result.dense
    check = check or Attempt(setup, _checking(used)._replace(until=dense.end)).result()
    if check.dense.end < dense.end:
        warning = (
            f"The error could not be estimated, and the result is in doubt: at a tighter "
            f"tolerance the solution ends at t = {check.dense.end:.6g}. {check.failure}"
        )
        return Estimate(None, (warning,))
    size, state, time = _worst(asked, result, check.dense)
    rows = _gap(asked, result, check.dense, t)
    if size <= FAR_ABOVE or result.averaged:  # which has its own warning
        return Estimate(rows, (), size)
    factor = size * _NEAR
    if check.averaged:
        remedy = "A switch flips ever faster, and a smooth one would avoid that"
    elif used.rtol / factor > TIGHTEST:
        remedy = f"Use rtol={used.rtol / factor:.0e} and atol={used.atol.min() / factor:.0e}"
    else:
        remedy = "No tolerance can cure that: shorten the run, or trust only its general course"
    warning = (
        f"The error of {setup.states[state]} reaches {size:.2g} times the tolerance, at t = "
        f"{time:.6g}, since this model amplifies small errors. {remedy}."
    )
    return Estimate(rows, (warning,), size)


def _worst(limits: Limits, result: Integration, check: Dense) -> tuple[float, int, float]:
    """The largest error in tolerances, its state and its time.

    A state that passes 0, or meets it at a switch, is held to its size a little way off.
    """
    dense = result.dense
    t = dense.landmarks(_MOST_PLACES)
    rows = dense(t)
    size, way = np.abs(rows), _LITTLE_WAY * (dense.end - dense.start)
    passing = np.diff(np.sign(rows), axis=0) != 0
    across = np.where(passing, np.maximum(size[1:], size[:-1]), 0)
    for side in (size[1:], size[:-1]):
        np.maximum(side, across, out=side)
    switches = result.switch_times
    near = switches.searchsorted(t + way) > switches.searchsorted(t - way)
    for shift in (-way, way) if near.any() else ():
        off = dense((t[near] + shift).clip(dense.start, dense.end))
        size[near] = np.maximum(size[near], np.abs(off))
    allowed = limits.atol + max(limits.rtol, TIGHTEST) * size + _SMALLEST_ERROR
    errors = _gap(limits, result, check, t) / allowed
    row, state = np.unravel_index(errors.argmax(), errors.shape)
    return float(errors[row, state]), int(state), float(t[row])


def _gap(limits: Limits, result: Integration, check: Dense, t: Floats) -> Floats:
    """The difference of two runs. At a switch y is right if the time is, to the tolerance."""
    rows, switches, slack = result.dense(t), result.switch_times, _slack(limits, result.dense)
    gap = np.abs(rows - check(t))
    near = switches.searchsorted(t + slack) > switches.searchsorted(t - slack)
    if near.any():
        around = [check((t[near] + k * slack).clip(check.start, check.end)) for k in (-1, 0, 1)]
        reach = np.ptp(around, axis=0)
        gap[near] = np.maximum(gap[near] - 2 * reach, np.minimum(gap[near], limits.rtol * reach))
    return np.asarray(gap)


def _slack(limits: Limits, dense: Dense) -> float:
    return max(limits.rtol, 1000 * TIGHTEST) * (dense.end - dense.start)
