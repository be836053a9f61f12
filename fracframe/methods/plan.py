"""What the adaptive core is told of a run: its segments, and its memory as exponentials."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracframe import _core
from fracframe.calculus.groups import Group
from fracframe.calculus.kernels import ExponentialSum, Kernel, checked_exponentials
from fracframe.methods.setup import NO_TIMES, Mesh, Setup
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats

_FIRST_LOOK = 1e-3  # of the run: the earliest time after a break that is read, without t_eval
_FASTEST_RATE = 1e4  # times the run's own, that is allowed for
_SPARE_DIGITS = 10  # beyond which a shorter lag is not worth its exponentials
_MOST_DIGITS = 250
_LAG_SHARE = 0.25  # of the kernel's tolerance
_MOST_LAYOUTS = 256
_MOST_SPREAD = 1e12
_LAYER_DIGITS = 9  # that the factor of f in a*F may cost y
_PULSE_GAP = 1e-6  # of the run; a pulse's top nearer than this to a break is left out


class Memory(NamedTuple):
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
    lag_tolerance: float = 0.0  # within which a step may lump the fastest terms


class Plan(NamedTuple):
    """The core's `Radau` describes the first five."""

    clock: Floats
    before: Floats
    after: Floats
    transfer: Callable[[int, Floats], Floats | None] | None
    start: float
    margin: float  # from a break, at which f is taken
    needs_time: bool
    shortest: float
    max_step: float
    max_steps: int
    mesh: Floats | None
    until: float  # a reading of the clock, past which the rest of the run is not needed


class Layout(NamedTuple):
    bounds: Floats
    first_look: float
    share: float  # the shortest lag that is resolved
    memories: tuple[Memory, ...]
    mesh: Mesh | None  # that is followed


_layouts: dict[Hashable, Layout] = {}


def layout_of(setup: Setup, tolerance: float) -> Layout:
    """For a kernel that is good to `tolerance`. Without breaks it is the same for any f."""
    schedule, times = setup.schedule, setup.t_eval
    plain = setup.equations.autonomous and not (len(schedule.breaks) or len(schedule.pulses))
    if setup.wishes.mesh or not plain or setup.timing.weight_power < 1 or setup.groups[1:]:
        return _layout(setup, tolerance)
    first = (
        None
        if times is None
        else times.take(times.searchsorted(setup.t_start, "right"), mode="clip")
    )
    key = tolerance, first, len(setup.y0), setup.groups[0].form, setup.timing.native
    if (layout := _layouts.get(key)) is None:
        if len(_layouts) > _MOST_LAYOUTS:
            _layouts.clear()
        layout = _layouts[key] = _layout(setup, tolerance)
    return layout


def _layout(setup: Setup, tolerance: float) -> Layout:
    bounds, mesh, powers = _segment_bounds(setup), setup.wishes.mesh, setup.start_powers()
    mesh = mesh if mesh and mesh.segments == bounds.shape[1] else None
    groups = setup.groups if powers is None else _singular_groups(setup, powers)
    first, sizes = _first_look(setup, bounds), np.abs(setup.y0[setup.y0 != 0])
    spread = min(sizes.max() / sizes.min(), _MOST_SPREAD) if setup.unseen and len(sizes) else 1.0
    share = mesh.shortest if mesh else shortest_share(groups, first, tolerance, spread)
    # Runs on one mesh are subtracted, and must not differ in what they lump.
    lagging = 0.0 if mesh else _LAG_SHARE * tolerance
    memories = tuple(_memory(g, share * setup.timing.total, tolerance, lagging) for g in groups)
    if powers is not None:
        bounds[3, 0] = max(bounds[3, 0], setup.t_start + max(one.offset for one in memories))
    return Layout(bounds, first, share, memories, mesh)


def _segment_bounds(setup: Setup) -> Floats:
    """Four rows: the ends of the segments, the clock there, and the times just before and after."""
    start, end, inner = setup.t_start, setup.t_end, setup.schedule.breaks
    pulses = setup.schedule.pulses
    for group in setup.groups:
        if len(group.timing.pulses):
            pulses = np.union1d(pulses, group.timing.pulses)
    if len(pulses):
        taken = np.concatenate([[start], inner, [end]])
        place = np.searchsorted(taken, pulses).clip(1, len(taken) - 1)
        gap = np.minimum(pulses - taken[place - 1], taken[place] - pulses)
        inner = np.union1d(inner, pulses[gap > _PULSE_GAP * (end - start)])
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


def _first_look(setup: Setup, bounds: Floats) -> float:
    """The soonest after a bound that y is read, as a share of the clock's whole run."""
    timing, (times, clock) = setup.timing, bounds[:2]
    first = _FIRST_LOOK
    if not timing.plain_clock:  # which may run slowly at first
        first = min(first, float(timing.native.clock(_FIRST_LOOK * timing.span)) / timing.total)
    if (asked := setup.t_eval) is not None:
        following = asked.take(asked.searchsorted(times[:-1], "right"), mode="clip")
        lags = (setup.clock(following) - clock[:-1]).tolist()
        first = min([first, *(lag / timing.total for lag in lags if lag > 0)])
    return first


def shortest_share(
    groups: Sequence[Group], first: float, tolerance: float, spread: float = 1.0
) -> float:
    """The shortest lag that the kernel must resolve, likewise.

    Memory shorter than a lag e acts at once. That is harmless if it moves y by less than the
    tolerance, or if e is that small beside every time that is read. `spread` is the ratio of
    the largest initial value to the smallest.
    """
    digits = 0.0
    for group in groups:
        order, power = group.form.kernel.order, group.timing.weight_power
        brief = -math.log10(tolerance) / power
        if group.has_layer:
            # In it F is as large as the largest state, which may be the seed of the smallest.
            wanted = max(brief, math.log10(spread / tolerance)) - math.log10(first)
            least = -math.log10(tolerance * first)
            digits = max(digits, least, min(wanted, _LAYER_DIGITS / (1 - power)))
            continue
        negligible = -math.log10(tolerance / _FASTEST_RATE) / (min(order, 1) + power - 1)
        digits = max(digits, min(negligible, brief + _SPARE_DIGITS), brief - math.log10(first))
    if digits > _MOST_DIGITS:
        raise InputError(
            "The start is too singular, or the first time in t_eval too early, to be resolved in "
            "double precision. Loosen rtol, or raise the order."
        )
    return 10.0 ** -math.ceil(digits)


def _memory(group: Group, shortest: float, tolerance: float, lag_tolerance: float) -> Memory:
    form, timing = group.form, group.timing
    terms = _scaled_exponentials(form.kernel, form.scale, shortest, timing.total, tolerance)
    return Memory(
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
        lag_tolerance,
    )


def positions(first: int, size: int, timing: _core.Timing) -> Memory:
    """The positions of switches have no memory: each follows its guard at once."""
    return Memory(first, size, 1.0, 1.0, 0.0, 0.0, True, timing, NO_TIMES, NO_TIMES)


@lru_cache(maxsize=256)
def _scaled_exponentials(
    kernel: Kernel, scale: float, shortest: float, longest: float, tolerance: float
) -> ExponentialSum:
    weights, rates, instantaneous = checked_exponentials(kernel, shortest, longest, tolerance)
    return ExponentialSum(scale * weights, rates, scale * instantaneous)
