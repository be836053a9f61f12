"""The default method: Radau IIA on a sum of exponentials."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from fracframe import _core
from fracframe.calculus.groups import Group
from fracframe.calculus.kernels import ExponentialSum, Kernel, checked_exponentials
from fracframe.methods.base import Begun, BundledMethod, Integration
from fracframe.methods.dense import Polynomials, only_start
from fracframe.methods.failures import explain
from fracframe.methods.setup import Mesh, Setup
from fracframe.methods.tableau import tableau
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, count, finite, finite_vector, positive

SMALLEST_RTOL = 1e-14
_STORED_NUMBERS = 2**28  # 2 GiB of dense output
_FORCED_STEPS = 25  # at least, where f may change with time in ways that cannot be seen


class _Memory(NamedTuple):
    """A group as the core reads it."""

    first: int
    size: int
    order: float
    direct: float
    lumped: float
    offset: float
    continuous: bool
    timing: _core.Timing
    rates: Floats
    weights: Floats


@dataclass(frozen=True)
class Radau(BundledMethod):
    """Adaptive Radau IIA with error control and dense output; it suits stiff models."""

    name = "radau"
    rtol: float = 1e-6
    atol: float | Sequence[float] = 1e-9
    max_step: float | None = None
    max_steps: int = 200_000

    def __post_init__(self) -> None:
        if not SMALLEST_RTOL <= finite(self.rtol, "rtol") < 1:
            raise InputError(
                f"rtol must be at least {SMALLEST_RTOL:g} and below 1, not {self.rtol:g}."
            )
        usual = type(self.atol) is float and 0 <= self.atol < math.inf
        if not usual and finite_vector(self.atol, "atol").min() < 0:
            raise InputError("atol must be 0 or more.")
        if self.max_step is not None:
            positive(self.max_step, "max_step")
        count(self.max_steps, "max_steps")

    def integrate(self, setup: Setup) -> Integration:
        return self.begin(setup).finish()

    def begin(self, setup: Setup) -> Begun:
        n, timing = len(setup.y0), setup.timing
        rtol = min(max(self.rtol, 4 * SMALLEST_RTOL), 1e-3)
        bounds, clock, before, after = _bounds(setup)
        mesh = (
            setup.wishes.mesh
            if setup.wishes.mesh and setup.wishes.mesh.segments == len(bounds)
            else None
        )
        tolerance = max(rtol / 50, 1e-15)
        powers = setup.start_powers()
        own = setup.groups if powers is None else _singular_groups(setup, powers)
        share = mesh.shortest if mesh else _shortest_share(setup, own, bounds, clock, tolerance)
        groups = [_memory(group, share * timing.total, tolerance) for group in own]
        if powers is not None:
            after[0] = max(after[0], setup.t_start + max(group.offset for group in groups))
        steady = setup.equations.autonomous and all(
            group.timing.plain_weight for group in setup.groups
        )
        zeros, transfer = np.zeros(n), setup.schedule.transfer
        step = _core.Collocation(
            setup.system,
            tableau(),
            groups,
            setup.y0,
            zeros if setup.slopes is None else setup.slopes * timing.unit,
            rtol,
            self._absolute_tolerances(n),
            zeros if setup.equations.infected is None else setup.equations.infected,
        )
        solver = _core.Radau(
            step,
            clock,
            before,
            after,
            setup.t_start,
            not steady,
            None if transfer is None else lambda index, y: transfer(bounds[index], y),
            share * timing.total,
            self.max_step or (math.inf if steady else timing.span / _FORCED_STEPS),
            min(int(self.max_steps), _STORED_NUMBERS // (9 * n + 3)),
            mesh.shares if mesh else None,
        )
        return Begun([] if transfer else [solver], partial(_finished, setup, solver, bounds, share))

    def _absolute_tolerances(self, n: int) -> Floats:
        if type(self.atol) is float:
            return np.array([max(self.atol, 1e-200)] * n)
        values = finite_vector(self.atol, "atol")
        if len(values) not in (1, n):
            raise InputError(f"atol has {len(values)} values for {n} states. Give 1, or {n}.")
        return np.full(n, values.clip(1e-200))


def _finished(setup: Setup, solver: _core.Radau, bounds: Floats, share: float) -> Integration:
    outcome, timing = solver.run(), setup.timing
    table, marks, y = solver.results()
    stats = {
        "steps": len(table),
        "rejected": solver.rejected,
        "evaluations": setup.system.evaluations,
    }
    end, failure = setup.t_end, None
    if outcome != "done":
        end = min(setup.t_start + float(timing.native.elapsed(solver.reached)), end)
        failure = explain(outcome, setup, end, y)
    if not len(table):
        return Integration(only_start(setup.t_start, setup.y0), stats, failure)
    times, marks = bounds[1 : len(marks)], np.concatenate([setup.y0[None], marks])
    if len(setup.schedule.pulses):
        hard = ~np.isin(times, setup.schedule.pulses) | np.isin(times, setup.schedule.breaks)
        times, marks = times[hard], marks[np.append([True, True], hard)]
    dense = Polynomials(table, timing, end, times, marks)
    mesh = Mesh(table[:, 2].copy(), share, len(bounds))
    return Integration(dense, stats, failure, solver.went_negative, mesh=mesh)


def _bounds(setup: Setup) -> Floats:
    """Four rows: the ends of the segments, the clock there, and the times just before and after."""
    start, end, inner = setup.t_start, setup.t_end, setup.schedule.breaks
    if len(setup.schedule.pulses):
        taken = np.concatenate([[start], inner, [end]])
        place = np.searchsorted(taken, setup.schedule.pulses).clip(1, len(taken) - 1)
        gap = np.minimum(
            setup.schedule.pulses - taken[place - 1], taken[place] - setup.schedule.pulses
        )
        inner = np.union1d(inner, setup.schedule.pulses[gap > 1e-6 * (end - start)])
    sides = (setup.first_time, math.nextafter(end, -math.inf))
    rows = np.array([(start, end), (0.0, setup.timing.total), sides, sides])
    if not len(inner):
        return rows
    middle = [inner, setup.clock(inner), inner - setup.margin, inner + setup.margin]
    return np.hstack([rows[:, :1], middle, rows[:, 1:]])


def _singular_groups(setup: Setup, powers: Floats) -> list[Group]:
    """A rate that is infinite at the start is resolved as such a weight is."""
    groups = []
    for group in setup.groups:
        own = powers[group.first : group.first + group.size]
        power, form = group.timing.weight_power + float(own.min()) - 1, group.form
        if power < 1 and (form.instantaneous or min(form.kernel.order, 1) + power <= 1 + 1e-9):
            raise InputError(
                f"The rate of change of {setup.states[group.first + own.argmin()]} is infinite "
                f"at t = {setup.t_start:g}, so much so for this operator that the solution "
                "would be too. Start later, or make the rate finite."
            )
        groups.append(group._replace(timing=group.timing._replace(weight_power=power)))
    return groups


def _shortest_share(
    setup: Setup, groups: Sequence[Group], bounds: Floats, clock: Floats, tolerance: float
) -> float:
    """The shortest lag that the kernel must resolve, as a share of the run.

    Memory shorter than a lag e acts at once. That is harmless if it moves y by less than the
    tolerance (taking rates 1e4 times the run's), or if e is that small beside every time asked for.
    """
    first = 1e-3
    if (times := setup.t_eval) is not None:
        following = times.take(times.searchsorted(bounds[:-1], "right"), mode="clip")
        lags = (setup.clock(following) - clock[:-1]).tolist()
        first = min([first, *(lag / clock[-1] for lag in lags if lag > 0)])
    digits = 0.0
    for group in groups:
        order, power = group.form.kernel.order, group.timing.weight_power
        negligible = -math.log10(1e-4 * tolerance) / (min(order, 1) + power - 1)
        brief = -math.log10(tolerance) / power
        digits = max(digits, min(negligible, brief + 10), brief - math.log10(first))
    if digits > 250:
        raise InputError(
            "The start is too singular, or the first time in t_eval too early, to be resolved in "
            "double precision. Loosen rtol, or raise the order."
        )
    return 10.0 ** -math.ceil(digits)


def _memory(group: Group, shortest: float, tolerance: float) -> _Memory:
    form, timing = group.form, group.timing
    terms = _scaled_exponentials(form.kernel, form.scale, shortest, timing.total, tolerance)
    return _Memory(
        group.first,
        group.size,
        form.kernel.order,
        form.instantaneous,
        terms.instantaneous,
        float(timing.native.elapsed(shortest)) if timing.weight_power < 1 else 0.0,
        form.start == "continuous",
        timing.native,
        terms.rates,
        terms.weights,
    )


@lru_cache(maxsize=256)
def _scaled_exponentials(
    kernel: Kernel, scale: float, shortest: float, longest: float, tolerance: float
) -> ExponentialSum:
    weights, rates, instantaneous = checked_exponentials(kernel, shortest, longest, tolerance)
    return ExponentialSum(scale * weights, rates, scale * instantaneous)
