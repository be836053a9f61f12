"""The default method: Radau IIA on a sum of exponentials."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracframe.methods import accuracy
from fracframe.methods.attempt import Attempt, Limits
from fracframe.methods.base import Begun, BundledMethod, Integration, Integrator
from fracframe.methods.setup import Setup
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import Floats, count, finite, finite_vector, positive

SMALLEST_RTOL = 1e-14


@dataclass(frozen=True)
class Radau(BundledMethod):
    """Adaptive Radau IIA with error control and dense output; it suits stiff models."""

    name = "radau"
    aliases = ("ode45", "ode15s", "dde23", "RK45", "LSODA")
    rtol: float = 1e-6
    atol: float | Sequence[float] = 1e-9
    max_step: float | None = None
    max_steps: int = 200_000
    estimate_error: bool = False

    def __post_init__(self) -> None:
        if not 0 < finite(self.rtol, "rtol") < 1:
            raise InputError(f"rtol must be above 0 and below 1, not {self.rtol:g}.")
        usual = type(self.atol) is float and 0 <= self.atol < math.inf
        if not usual and finite_vector(self.atol, "atol").min() < 0:
            raise InputError("atol must be 0 or more.")
        if self.max_step is not None:
            positive(self.max_step, "max_step")
        count(self.max_steps, "max_steps")
        require_flag(self.estimate_error)

    def integrate(self, setup: Setup) -> Integration:
        return self.begin(setup).finish()

    def begin(self, setup: Setup) -> Begun:
        attempt = Attempt(setup, self.limits(len(setup.y0)))
        solvers = [] if setup.schedule.transfer else [attempt.solver]
        return Begun(solvers, partial(self._finished, attempt))

    def as_a_whole(self, setup: Setup, run: Callable[[Integrator], Integration]) -> Integration:
        asked = self.limits(len(setup.y0))
        return self._noting_floor(
            accuracy.in_stages(setup, asked, lambda own: run(_Stage(own)), self.estimate_error)
        )

    def limits(self, states: int) -> Limits:
        atol = self._absolute_tolerances(states)
        return Limits(self.rtol, atol, self.max_step, int(self.max_steps))

    def _finished(self, attempt: Attempt) -> Integration:
        return self._noting_floor(accuracy.vouched_for(attempt, self.estimate_error))

    def _noting_floor(self, result: Integration) -> Integration:
        if self.rtol < SMALLEST_RTOL:
            result.warnings.append(
                f"rtol={self.rtol:g} is below what rounding allows. The run is at the floor, "
                f"{SMALLEST_RTOL:g}, where the error is about 1e-13."
            )
        return result

    def _absolute_tolerances(self, n: int) -> Floats:
        if type(self.atol) is float:
            return np.array([self.atol] * n)
        values = finite_vector(self.atol, "atol")
        if len(values) not in (1, n):
            raise InputError(f"atol has {len(values)} values for {n} states. Give 1, or {n}.")
        return np.full(n, values)


@dataclass(frozen=True)
class _Stage(Integrator):
    limits: Limits

    def integrate(self, setup: Setup) -> Integration:
        return accuracy.vouched_for(Attempt(setup, self.limits), estimate_error=False, whole=False)


def require_flag(value: object, what: str = "estimate_error") -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be True or False, not {shorten(value)}.")
