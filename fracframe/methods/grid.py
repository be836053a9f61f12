"""The nodes of a fixed-step run, and what the operator gives at each."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fracframe.methods.setup import Setup
from fracframe.methods.weights import (
    RECTANGLE,
    Rule,
    cell_moments,
    local_weights,
    memoryless_height,
)
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, Indices

MAX_STEPS = 2_000_000_000
ON_NODE = 1e-6  # of a step
_MOST_ECHOES = 200  # a later one has faded, or is passed as a switch between steps is


def step_count(span: float, step: float) -> int:
    return max(math.ceil(span / step - ON_NODE), 1)


class Grid:
    """Equal steps in t or, where a memory runs on another clock, as many equal steps of that."""

    def __init__(self, setup: Setup, step: float) -> None:
        self.setup = setup
        self.timing = timing = setup.timing
        if not timing.span / step <= MAX_STEPS:
            raise InputError(
                f"A step of {step:g} makes {timing.span / step:.3g} steps, past the limit of "
                f"{MAX_STEPS:,} and any memory to hold them. Raise step, or use radau."
            )
        if (powers := setup.start_powers()) is not None:
            raise InputError(
                f"The rate of change of {setup.states[powers.argmin()]} is infinite at t = "
                f"{setup.t_start:g}, where a fixed-step rule needs it. Use radau, or start later."
            )
        self.steps = step_count(timing.span, step)
        self.heights = [memoryless_height(group.form.kernel) for group in setup.groups]
        self.in_clock = not timing.plain_clock and None in self.heights
        self.even = timing.plain_clock or self.in_clock  # in the clock
        self.asked, self.step = step, timing.span / self.steps
        self.clock_step = timing.total / self.steps

    def elapsed(self, nodes: Floats | Indices) -> Floats:
        if self.in_clock:
            return self.timing.native.elapsed(nodes * self.clock_step)
        return np.multiply(nodes, self.step, dtype=np.float64)

    def times(self, nodes: Floats | Indices) -> Floats:
        """The times of increasing nodes."""
        times = self.elapsed(nodes)
        times += self.setup.t_start
        if nodes[-1] == self.steps:
            times[-1] = self.setup.t_end
        return times

    def positions(self, t: Floats) -> Floats:
        """Where times lie, counted in steps."""
        elapsed = t - self.setup.t_start
        if self.in_clock:
            return self.timing.native.clock(elapsed) / self.clock_step
        return elapsed / self.step

    def breaks(self) -> tuple[dict[int, float], list[str]]:
        """The time of each break by its node, and a warning if any lie between nodes."""
        setup = self.setup
        times = np.union1d(setup.schedule.breaks, setup.schedule.transfer_times)
        if not len(times):
            return self._with_echoes({}), []
        positions = self.positions(times)
        nodes = np.rint(positions).astype(int)
        missed = np.abs(positions - nodes) > ON_NODE
        remedy = "Use radau" + ("." if self.in_clock else ", or a step that divides that time.")
        if not self.in_clock and self.step < self.asked * (1 - 1e-9):
            remedy += f" It must divide the run too, for which it has shrunk to {self.step:.6g}."
        if len(lost := np.intersect1d(times[missed], setup.schedule.transfer_times)):
            raise InputError(f"The transfer at t = {lost[0]:g} falls between two steps. {remedy}")
        warnings = [
            f"A rate switches at t = {time:g}, between two steps, which costs accuracy and may "
            f"miss a short switch altogether. {remedy}"
            for time in times[missed][:1]
        ]
        met = dict(zip(nodes[~missed].tolist(), times[~missed].tolist(), strict=True))
        return self._with_echoes(met), warnings

    def _with_echoes(self, breaks: dict[int, float]) -> dict[int, float]:
        """A jump of y comes back in f a lag later and, through a term a*F, again and again."""
        setup, delays = self.setup, self.setup.equations.delays
        if delays is None:
            return breaks
        found, latest = dict(breaks), np.array([setup.t_start, *breaks.values()])
        while len(latest) and len(found) < len(breaks) + _MOST_ECHOES:
            times = delays.echoes(latest)
            positions = self.positions(times := times[times < setup.t_end])
            nodes = np.rint(positions).astype(int)
            met = (np.abs(positions - nodes) <= ON_NODE / 2) & (nodes > 0) & (nodes < self.steps)
            new = dict(zip(nodes[met].tolist(), times[met].tolist(), strict=True))
            latest = np.array([time for node, time in new.items() if node not in found])
            found = new | found
            if not any(group.form.instantaneous for group in setup.groups):
                break
        return found

    def about_clock(self) -> list[str]:
        """A warning if equal steps of the clock are, somewhere, long ones in time."""
        if not self.in_clock:
            return []
        nodes = np.rint(np.linspace(0, self.steps - 1, 33))
        starts = self.elapsed(nodes)
        widths = self.elapsed(nodes + 1) - starts
        if widths.max() < max(10 * self.step, 0.01 * self.timing.span):
            return []
        return [
            f"The steps are equal in the operator's clock, so the one from t = "
            f"{self.timing.start + starts[widths.argmax()]:.4g} is {widths.max():.3g} long, not "
            f"{self.step:.3g}. Values there are rough; radau has no such limit."
        ]

    def near(self, rules: tuple[Rule, Rule], first: int, stop: int) -> Floats:
        """The weights of memoryless rules, by step, group and rule."""
        groups, native = self.setup.groups, self.timing.native
        moments = cell_moments(native.slope, self.step, first, stop)
        moments[:, 0] = np.diff(native.clock(np.arange(first, stop + 1) * self.step))
        scales = [g.form.scale * (k or 0) for g, k in zip(groups, self.heights, strict=True)]
        return np.asarray(local_weights(rules, moments)[:, None] * np.reshape(scales, (-1, 1, 1)))

    def gains(self, first: int, stop: int) -> Floats:
        """The weight by node (or once for all) and group."""
        groups = self.setup.groups
        if all(group.timing.plain_weight for group in groups):
            return np.full((1, len(groups)), self.timing.unit)
        elapsed = self.elapsed(np.arange(first, stop))
        return np.stack([group.timing.native.weight(elapsed) for group in groups], axis=1)

    def first_gains(self, rule: Rule, published: bool) -> Floats:
        """The weight at the start. For an infinite one, the value that gives the right integral.

        That value is the leading term of the Euler-Maclaurin formula for a power singularity.
        Where there is a term a*F, the `published` schemes leave it out instead.
        """
        gains = self.gains(0, 1)[0]
        for index, group in enumerate(self.setup.groups):
            if published and group.has_layer:
                gains[index] = 0.0
            elif (power := group.timing.weight_power) < 1:
                from scipy.special import zeta

                factor = 1 / 2 - zeta(1 - power) if rule == RECTANGLE else -2 * zeta(1 - power)
                gains[index] = factor * self.gains(1, 2)[0, index]
        return np.asarray(gains)

    def integrals(self, density: Callable[[Floats], Floats], first: int, stop: int) -> Floats:
        """The integral over time, in each of these steps, of a function of the elapsed time."""
        if not self.in_clock:
            return cell_moments(density, self.step, first, stop)[:, 0]
        native = self.timing.native

        def per_tick(clock: Floats) -> Floats:
            elapsed = native.elapsed(clock)
            return density(elapsed) / native.slope(elapsed)

        return cell_moments(per_tick, self.clock_step, first, stop)[:, 0]
