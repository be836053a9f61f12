"""Why a solution ends, in words that name the cause and the remedy."""

from __future__ import annotations

import numpy as np

from fracframe import _core
from fracframe.methods.setup import Setup
from fracframe.support.errors import listing
from fracframe.support.validation import Floats

_NEARLY_SINGULAR = 0.05
_LARGEST_EIGENPROBLEM = 1000


@np.errstate(invalid="ignore")  # in a layer the weight can be infinite
def feedback_eigenvalues(setup: Setup, t: float, y: Floats, least: float) -> Floats:
    """The real eigenvalues of a*J, if any can be above `least`."""
    gains = [
        group.form.instantaneous * float(group.timing.native.weight(t - setup.t_start))
        if group.form.instantaneous
        else 0.0
        for group in setup.groups
    ]
    if not any(gains) or len(y) > _LARGEST_EIGENPROBLEM:
        return np.empty(0)
    matrix = setup.by_state(gains)[:, None] * setup.jacobian(t, y)
    diagonal = matrix.diagonal()
    if not least < (np.abs(matrix).sum(axis=0) - np.abs(diagonal) + diagonal).max() < np.inf:
        return np.empty(0)  # by Gershgorin's theorem
    values = np.linalg.eigvals(matrix)
    return np.asarray(values[np.abs(values.imag) <= 1e-6 * np.abs(values)].real)


def explain(outcome: str, setup: Setup, t: float, y: Floats) -> str:
    """The reason for an outcome of the core other than "done"; `y` is the last sound state."""
    if outcome == "exhausted":
        return (
            "The limit on the number of steps is reached. If a rate switches back and forth with "
            "the state, smooth it; otherwise loosen rtol, shorten the run or raise max_steps."
        )
    if outcome == "restless":
        return (
            "Switches or triggered transfers set each other off there without end. Let each "
            "transfer move the state clear of its condition, or smooth the switches."
        )
    rates = setup.rhs(max(t, setup.first_time), y)
    if undefined := [s for s, ok in zip(setup.states, np.isfinite(rates), strict=True) if not ok]:
        return undefined_because(
            setup.system, f"The rate of change of {listing(undefined)} is NaN or infinite there"
        )
    if outcome == "no root" and t == setup.t_start and _jumps(setup):
        return (
            "The jump at the start has no end: as a rises from 0, the root of y = y0 + a*f(y) is "
            'lost. Raise the order, or use start="continuous".'
        )
    worst = int(np.argmax(np.abs(y)))
    growth = abs(y[worst]) / (np.abs(setup.y0).max() or 1)
    near = feedback_eigenvalues(setup, t, y, 1 - _NEARLY_SINGULAR)
    if outcome == "singular" or (np.abs(near - 1) < _NEARLY_SINGULAR).any():
        return singular(setup)
    if growth > 1e3:
        return (
            f"The solution blows up: {setup.states[worst]} has reached {y[worst]:.3g}. Look "
            "for a term that feeds its own growth (fracframe.check finds unbalanced ones), or "
            "end the run earlier."
        )
    if outcome == "undefined":
        return undefined_because(setup.system, "f is NaN or infinite just beyond")
    if outcome == "no root":
        return "The implicit equation has no root that continues the solution. Raise the order."
    return (
        "No step is small enough: the solution blows up or ends here. Look for growth without "
        "bound, a rate that turns infinite or undefined, or a switch that flips back and forth."
    )


def undefined_because(system: _core.System, finding: str) -> str:
    error = system.f.error
    cause = "" if error is None else f", where it raised {type(error).__name__}: {error}"
    return (
        f"{finding}{cause}. Look for a division by zero, or the root or logarithm of a negative "
        "number."
    )


def singular(setup: Setup) -> str:
    remedy = "Raise the order" if _jumps(setup) else 'Use start="jump", or a higher order'
    return (
        "I - aJ turns singular there (a is the operator's instantaneous weight, J the Jacobian), "
        f"so the equation has no unique solution beyond. {remedy}."
    )


def _jumps(setup: Setup) -> bool:
    return any(g.form.instantaneous and g.form.start == "jump" for g in setup.groups)
