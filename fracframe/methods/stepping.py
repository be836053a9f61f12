"""Drive the core's fixed-step loop, in blocks so that a long run needs little memory."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fracframe import _core
from fracframe.calculus.groups import Group
from fracframe.methods.base import Integration
from fracframe.methods.dense import Lines, only_start
from fracframe.methods.differences import Differences, difference_weights
from fracframe.methods.failures import explain, feedback_eigenvalues, undefined_because
from fracframe.methods.grid import ON_NODE, Grid
from fracframe.methods.noise import Noise
from fracframe.methods.radau import Radau
from fracframe.methods.weights import (
    BACKWARD,
    RECTANGLE,
    TRAPEZOID,
    Rule,
    Weights,
    convolution_weights,
    memoryless_height,
)
from fracframe.support.validation import Floats, Indices, require_memory

_BLOCK_NUMBERS = 2**17
_ALWAYS_KEPT_NUMBERS = 2**21
_OUTLINE_NUMBERS = 2**18
_REMEMBERED_STEPS = 2**18  # of a noisy run, whose paths share their blocks


class Scheme(NamedTuple):
    """With no corrections, `corrector` is the only rule: implicit, if it uses the new node."""

    corrector: Rule
    predictor: Rule = RECTANGLE
    corrections: int = 0
    lagged: bool = False  # the term a*F is taken from the step before, as papers do
    restarts: bool = False  # both rules add one step to y, and do not sum the whole past
    heun_steps: int = 0  # at the start, until the rule has the nodes that it needs
    differences: Differences | None = None  # in the place of the rule's own weights
    staged: bool = False  # each step is Runge and Kutta's


class _History(NamedTuple):
    """A group as the core reads it."""

    first: int
    size: int
    direct: float
    continuous: bool
    excess: float
    weights: Weights


class _Block(NamedTuple):
    """What the grid gives for some steps."""

    times: Floats
    gains: Floats
    near: Floats
    amplitudes: Floats | None


class _Rules(NamedTuple):
    """A scheme as the core reads it."""

    lagged: bool
    restarts: bool
    staged: bool
    watched: bool  # for divergence
    tolerance: float  # of Newton's method
    break_share: float  # of the way to its new value, that F moves at a break


class Run:
    """One pass over a grid. With a `guide`, f is evaluated on its rows and not on y."""

    def __init__(
        self,
        name: str,
        grid: Grid,
        scheme: Scheme,
        noise: Noise | None = None,
        guide: Floats | None = None,
    ) -> None:
        self.name, self.grid, self.scheme, self.noise, self.guide = name, grid, scheme, noise, guide
        self.setup = setup = grid.setup
        self.breaks, self.warnings = grid.breaks()
        self.implicit_rule = scheme.corrector in (TRAPEZOID, BACKWARD) and not scheme.corrections
        direct = any(group.form.instantaneous for group in setup.groups)
        solves = guide is None and (self.implicit_rule or (direct and not scheme.lagged))
        self.system = setup.equations.make_system(solves)
        self.kept = self._kept_nodes()
        rows = grid.steps + 1 if self.kept is None else len(self.kept)
        require_memory(
            8.0 * rows * (len(setup.y0) + 2),
            f"Keeping {rows:,} steps",
            "Raise step, or give t_eval so that only those times are kept.",
        )
        self.weights = [self._weights(group) for group in setup.groups]
        self._excesses = [
            noise.excess(group, weights.near[1, 1]) if noise else 0.0
            for group, weights in zip(setup.groups, self.weights, strict=True)
        ]
        self._rows, self._blocks = rows, dict[int, _Block]()
        self.restart()

    def restart(self) -> None:
        """Be ready for a further pass, with other noise. What the grid gives is kept."""
        self.values = np.empty((self._rows, len(self.setup.y0)))
        self.values[0] = self.setup.y0
        self.limits: dict[int, Floats] = {}
        self.past, self._evaluations = self._past(), self.system.evaluations
        self.stepper = self._stepper()

    def pass_over(self) -> str:
        """Fill `values`, and return the core's outcome."""
        setup, stepper, grid = self.setup, self.stepper, self.grid
        first = None if self.guide is None else self.guide[0]
        gains = grid.first_gains(self.scheme.corrector, self.scheme.lagged)
        outcome = stepper.begin(setup.first_time, gains, first)
        if outcome == "done" and 0 in self.breaks:
            outcome = self._cross(0)
        self.limits[0] = stepper.state()
        block = max(_BLOCK_NUMBERS // max(len(setup.y0), 8 * len(setup.groups)), 1)
        stops = {*range(block, grid.steps, block), *self.breaks, self.scheme.heun_steps, grid.steps}
        for stop in sorted(stops):
            if outcome == "done" and 0 < stop <= grid.steps:
                outcome = self._advance(stepper.steps, stop)
        return outcome

    def execute(self) -> Integration:
        outcome, stepper = self.pass_over(), self.stepper
        sound = (
            min(stepper.sound_steps(), stepper.steps) if outcome == "unstable" else stepper.steps
        )
        dense = self._dense(sound)
        stats = {
            "steps": stepper.steps,
            "step": self.grid.step,
            "evaluations": self.system.evaluations - self._evaluations,
        }
        failure = None if outcome == "done" else self._failure(outcome, dense)
        if failure is None and stepper.swells():
            failure = self._outgrown(dense)
        warnings = self.warnings + self.grid.about_clock()
        return Integration(dense, stats, failure, stepper.went_negative, warnings, past=self.past)

    def _kept_nodes(self) -> Indices | None:
        setup, steps = self.setup, self.grid.steps
        dense = setup.wishes.dense
        dense = steps * len(setup.y0) <= _ALWAYS_KEPT_NUMBERS if dense is None else dense
        if setup.t_eval is None or dense or self.guide is not None:
            return None
        below = self.grid.positions(setup.t_eval).astype(np.intp)
        shown = _OUTLINE_NUMBERS // len(setup.y0) if setup.wishes.dense is None else 0
        outline = np.linspace(0, steps, shown)  # for peaks and plots
        nodes = np.concatenate([below, below + 1, [0, 1, steps], list(self.breaks), outline])
        wanted = np.sort(np.minimum(nodes, steps).astype(np.intp))
        return wanted[np.diff(wanted, prepend=-1) > 0]

    def _weights(self, group: Group) -> Weights:
        grid, scheme, form = self.grid, self.scheme, group.form
        h, steps, rules = grid.clock_step, grid.steps, (scheme.predictor, scheme.corrector)
        if scheme.differences is None or memoryless_height(form.kernel) is not None:
            return convolution_weights(form.kernel, form.scale, rules, h, steps)
        implicit = self.implicit_rule
        return difference_weights(scheme.differences, form.kernel, form.scale, implicit, h, steps)

    def _near(self, scheme: Scheme, first: int, stop: int) -> Floats:
        """By step (or once for all), group and rule."""
        if self.grid.even and scheme is self.scheme:
            return np.array([[weights.near for weights in self.weights]])
        return self.grid.near((scheme.predictor, scheme.corrector), first, stop)

    def _past(self) -> _core.Nodes | None:
        setup, grid, delays = self.setup, self.grid, self.setup.equations.delays
        if delays is None:
            return None
        room = grid.steps
        if not (grid.in_clock or setup.wishes.dense):
            room = int(min(delays.lags.max() / grid.step, room))
        require_memory(
            32.0 * room * len(setup.y0), f"Keeping {room:,} steps for the delays", "Raise step."
        )
        close = max(ON_NODE * grid.step, 4 * setup.margin)
        return _core.Nodes(
            delays.slots(2 * close, setup.margin),
            setup.y0,
            setup.t_start,
            close,
            room + 4,
            self.scheme.staged,
        )

    def _stepper(self) -> _core.Stepper:
        setup, grid, scheme = self.setup, self.grid, self.scheme
        groups = []
        for group, weights, excess in zip(setup.groups, self.weights, self._excesses, strict=True):
            form = group.form
            groups.append(
                _History(
                    group.first,
                    group.size,
                    form.instantaneous,
                    form.start == "continuous",
                    excess,
                    weights,
                )
            )
        slopes = np.zeros(len(setup.y0)) if setup.slopes is None else setup.slopes
        rules = _Rules(
            scheme.lagged,
            scheme.restarts,
            scheme.staged,
            self.guide is None and self.noise is None and not self.implicit_rule,
            # Newton's method need be no closer than the noise leaves the scheme itself.
            min(1 / grid.steps, 1e-4) if self.noise else 1e-12,
            # The mean of F's two sides keeps a rule's second order; a rectangle looks only one way.
            {RECTANGLE: 1.0, BACKWARD: 0.0}.get(scheme.corrector, 0.5),
        )
        make_resets = setup.equations.make_resets
        resets = make_resets() if make_resets else None
        if self.past is not None:
            self.past.serve(self.system, resets, self.noise.channels[0] if self.noise else None)
        return _core.Stepper(
            self.system,
            groups,
            setup.y0,
            slopes * (grid.timing.unit * grid.clock_step),
            rules,
            self.noise.channels if self.noise else None,
            resets,
        )

    def _block(self, scheme: Scheme, first: int, stop: int) -> _Block:
        grid, noise = self.grid, self.noise
        if (block := self._blocks.get(first)) is None:
            times = grid.times(np.arange(first + 1.0, stop + 1.0))
            if stop in self.breaks or stop == grid.steps:
                times[-1] = self.breaks.get(stop, times[-1]) - self.setup.margin
            block = _Block(
                times,
                grid.gains(first + 1, stop + 1),
                np.ascontiguousarray(self._near(scheme, first, stop)),
                noise.amplitudes(first, stop) if noise else None,
            )
            if noise and stop <= _REMEMBERED_STEPS:
                self._blocks[first] = block
        return block

    def _advance(self, first: int, stop: int) -> str:
        scheme = Scheme(TRAPEZOID, corrections=1) if stop <= self.scheme.heun_steps else self.scheme
        times, gains, near, amplitudes = self._block(scheme, first, stop)
        rows = slice(first + 1, stop + 1)
        shape = (stop - first, len(self.setup.y0))
        out = self.values[rows] if self.kept is None else np.empty(shape)
        guide = None if self.guide is None else self.guide[rows]
        normals = self.noise.draw(stop - first) if self.noise else None
        outcome = self.stepper.advance(
            times, gains, near, scheme.corrections, out, guide, normals, amplitudes
        )
        if outcome == "done" and stop in self.breaks:
            self.limits[stop] = out[-1].copy()
            outcome = self._cross(stop)
            out[-1] = self.stepper.state()
        if self.kept is not None:
            low, high = np.searchsorted(self.kept, [first + 1, stop + 1])
            self.values[low:high] = out[self.kept[low:high] - first - 1]
        return outcome

    def _cross(self, node: int) -> str:
        setup, time = self.setup, self.breaks[node]
        y = self.stepper.state() if node else setup.y0  # as it was before any jump
        shift = None if setup.schedule.transfer is None else setup.schedule.transfer(time, y)
        shift = np.zeros(len(y)) if shift is None else shift
        return self.stepper.cross(time + setup.margin, shift)

    def _dense(self, sound: int) -> Lines:
        if sound == 0:
            return only_start(self.setup.t_start, self.setup.y0)
        grid = self.grid
        nodes = np.arange(sound + 1.0) if self.kept is None else self.kept[self.kept <= sound]
        at = [node for node in self.limits if node <= sound]
        step = grid.clock_step if grid.in_clock else grid.step
        return Lines(
            grid.times(nodes),
            self.values[: len(nodes)],
            np.searchsorted(nodes, at),
            np.array([self.limits[node] for node in at]),
            grid.timing if grid.in_clock else None,
            math.inf if self.kept is None else 1.5 * step,
            self.noise is not None,
        )

    def _outgrown(self, dense: Lines) -> str | None:
        """End a growing oscillation where it leaves the true solution behind, if it does."""
        truth = Radau(rtol=1e-4).integrate(self.setup)
        if truth.failure:
            return None
        t, rows = dense.sampled()
        beyond = (np.abs(rows) > 3 * np.abs(truth.dense.sampled()[1]).max(axis=0) + 1e-8).any(1)
        if not beyond.any():
            return None
        dense.end = float(t[beyond.argmax()])
        return (
            f"{self.name} diverges with step {self.grid.step:g}: it swings ever wider, and the "
            "true solution does not. Use a smaller step, or radau."
        )

    def _failure(self, outcome: str, dense: Lines) -> str:
        setup = self.setup
        if self.stepper.steps == 0 and not np.isfinite(setup.rhs(dense.start, setup.y0)).all():
            return explain(outcome, setup, dense.start, setup.y0)
        time = float(self.grid.times(np.array([self.stepper.steps]))[0])
        if outcome == "undefined" and self.system.f.error is not None:
            reason = undefined_because(self.system, "f is undefined at the next step")
            return f"{reason} Or {self.name} diverges, and needs a smaller step."
        if outcome == "restless":
            return explain(outcome, setup, time, self.stepper.state())
        if outcome == "no root":
            if len(near := feedback_eigenvalues(setup, time, self.stepper.state(), 0.5)):
                outcome = "singular" if np.abs(near - 1).min() < 0.5 else outcome
            reason = explain(outcome, setup, time, self.stepper.state())
            return (
                f"{reason} Or {self.name} may need a smaller step, or have met a switch on a state "
                "that only radau can slide along; radau tells which it is."
            )
        sign = "swings ever wider" if outcome == "unstable" else "is no longer finite"
        message = (
            f"{self.name} diverges with step {self.grid.step:g}: by t = {time:.6g} it {sign}. "
        )
        if self.scheme.lagged and any(group.form.instantaneous for group in setup.groups):
            return message + (
                "It takes the term a*f from the step before, which is unstable at every step size "
                "once a*|eigenvalue| > 1. Use pece, trapezoid or radau."
            )
        return message + "Use a smaller step, or radau, which tells if the model itself blows up."
