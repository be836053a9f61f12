"""One pass of the adaptive core over a run, at one tolerance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracframe import _core
from fracframe.methods import plan
from fracframe.methods.base import Integration
from fracframe.methods.dense import Polynomials, merged, only_start
from fracframe.methods.failures import explain
from fracframe.methods.setup import CLOSE_MARGINS, NO_TIMES, Mesh, Setup
from fracframe.methods.tableau import tableau
from fracframe.support.validation import Floats

TIGHTEST = 4e-14  # asking the steps for more only gathers rounding errors
_LOOSEST = 1e-3  # beyond it the estimates of the error do not hold, and no time is saved
_KERNEL_SHARE = 1 / 50  # of rtol, since the kernel's error is in every step alike
_TIGHTEST_KERNEL = 1e-15
_STORED_NUMBERS = 2**28  # 2 GiB of dense output
_FORCED_STEPS = 25  # at least, where f may change with time in ways that cannot be seen
_JUMPED = -1  # the core's mark for a switch at which y jumps
_ROUNDING = 3e-14  # that the steps through a layer gather
FAR_ABOVE = 10  # tolerances


class Limits(NamedTuple):
    rtol: float
    atol: Floats
    max_step: float | None
    max_steps: int
    until: float = math.inf  # the time past which the run is not needed

    @property
    def working_rtol(self) -> float:
        return min(max(self.rtol, TIGHTEST), _LOOSEST)

    @property
    def kernel_tolerance(self) -> float:
        return max(_KERNEL_SHARE * self.working_rtol, _TIGHTEST_KERNEL)

    def tighter(self, factor: float) -> Limits:
        rtol = max(self.working_rtol / factor, TIGHTEST)
        return self._replace(rtol=rtol, atol=self.atol / factor)


class Attempt:
    """`solver` is set up, and may be run with others' before the `result` is asked for."""

    def __init__(self, setup: Setup, limits: Limits, room: int = 0) -> None:
        """With `room` for so many exponentials, the solver can take other kernels too."""
        self.setup, self.limits, self.rtol = setup, limits, limits.working_rtol
        self.layout = plan.layout_of(setup, limits.kernel_tolerance)
        self.bounds, _, self.share, self.memories, self.mesh = self.layout
        self.solver = self._solver(list(self.memories), room)

    def _solver(self, memories: list[plan.Memory], room: int) -> _core.Radau:
        setup, equations = self.setup, self.setup.equations
        y0, atol, states = setup.y0, self.limits.atol, len(setup.y0)
        switched = equations.make_switched
        if switched is not None:
            self.system, guards, edges = switched()
        else:  # the setup's own has no past, and keeps any error of f for the message
            self.system = equations.make_system(True) if equations.delays else setup.system
            guards, edges = None, 0
        resets = None if equations.make_resets is None else equations.make_resets()
        self.past = None
        if equations.delays is not None:
            close = CLOSE_MARGINS * setup.margin
            self.past = _core.Recall(
                equations.delays.slots(4 * close, setup.margin), y0, setup.t_start, close
            )
            self.past.serve(self.system, resets, guards)
        if extra := self.system.size - states:
            memories.append(plan.positions(states, extra, setup.timing.native))
            y0, atol = np.append(y0, np.zeros(extra)), np.append(atol, np.zeros(extra))
        self.tolerance = _core.Tolerance(self.rtol, atol, equations.traced, y0)
        slopes = NO_TIMES if setup.slopes is None else setup.slopes * setup.timing.unit
        step = _core.Collocation(
            self.system, tableau(), memories, y0, slopes, self.tolerance, states, room
        )
        return _core.Radau(step, self._plan(), guards, edges, resets)

    def _plan(self) -> plan.Plan:
        setup, limits, (times, clock, before, after) = self.setup, self.limits, self.bounds
        steady = setup.equations.autonomous and all(g.timing.plain_weight for g in setup.groups)
        transfer, delays = setup.schedule.transfer, setup.equations.delays
        steady = steady and (delays is None or delays.steady)
        return plan.Plan(
            clock,
            before,
            after,
            None if transfer is None else lambda index, y: transfer(times[index], y),
            setup.t_start,
            setup.margin,
            not steady or delays is not None,
            self.share * setup.timing.total,
            limits.max_step or (math.inf if steady else setup.timing.span / _FORCED_STEPS),
            min(limits.max_steps, _STORED_NUMBERS // (9 * len(setup.y0) + 3)),
            np.ascontiguousarray(self.mesh.shares) if self.mesh else None,
            float(setup.clock(limits.until)) if limits.until < setup.t_end else math.inf,
        )

    def result(self) -> Integration:
        setup, solver = self.setup, self.solver
        outcome = solver.run()
        table, marks, y = solver.results()
        stats: dict[str, float] = {
            "steps": len(table),
            "rejected": solver.rejected,
            "evaluations": self.system.evaluations,
        }
        end, failure = min(setup.t_end, self.limits.until), None
        if outcome != "done":
            end = min(float(self._times(solver.reached)), end)
            failure = explain(outcome, setup, end, y)
        if not len(table):
            return Integration(only_start(setup.t_start, setup.y0), stats, failure)
        dense = Polynomials(table, setup.timing, end, *self._marks(marks), setup.unseen)
        warnings = list(self._about_switches()) if solver.switched else []
        loss, about_loss = self._loss_in_layer(dense) if dense.unseen else (0.0, "")
        if loss > FAR_ABOVE:
            warnings.append(about_loss)
        return Integration(
            dense,
            stats,
            failure,
            self.tolerance.went_negative,
            warnings,
            None if solver.switched or self.past else self._mesh(table),
            switch_times=self._switch_times(marks),
            averaged=solver.ripple > FAR_ABOVE,
            flips=solver.flips(),
            tolerance=(self.rtol, self.limits.atol),
            traced=setup.equations.traced,
            rebound=self.tolerance.rebound,
            swollen=1 < loss <= FAR_ABOVE,
            underflowed=self.tolerance.underflowed,
            past=self.past,
        )

    def _mesh(self, table: Floats) -> Mesh:
        return Mesh(table[:, 2], self.share, self.bounds.shape[1])

    def _times(self, clock: Floats | float) -> Floats:
        return self.setup.t_start + self.setup.timing.native.elapsed(clock)

    def _switch_times(self, marks: Floats) -> Floats:
        breaks = self.setup.schedule.breaks
        if not (self.solver.switched or self.past):
            return breaks
        return merged(breaks, self._times(marks[marks[:, 0] < 0, 1]))

    def _marks(self, marks: Floats) -> tuple[Floats, Floats]:
        """The times after the start at which y may jump; y0, and y after the start and these."""
        setup, rows = self.setup, marks[:, 2:]
        if len(marks) == 1:
            return NO_TIMES, np.concatenate([setup.y0[None], rows])
        bound, times = marks[1:, 0].astype(np.intp), self._times(marks[1:, 1])
        times[bound >= 0] = self.bounds[0, bound[bound >= 0]]
        hard = (bound == _JUMPED) | (times == setup.t_end)
        if len(breaks := setup.schedule.breaks):
            hard |= np.isin(times, breaks)
        times, later = np.maximum.accumulate(times[hard]), rows[1:][hard]
        last = np.ones(len(times), bool)  # of those that the time cannot tell apart
        last[:-1] = times[1:] > times[:-1]
        return times[last], np.concatenate([setup.y0[None], rows[:1], later[last]])

    def _loss_in_layer(self, dense: Polynomials) -> tuple[float, str]:
        """A state that is huge at the start loses digits, and what came before the offset.

        That is given in tolerances, and in words.
        """
        setup = self.setup
        missed = [
            group.form.scale * one.offset / (one.direct * group.timing.weight_power)
            if group.has_layer
            else 0.0
            for group, one in zip(setup.groups, self.memories, strict=True)
        ]
        inside = dense.table[dense.table[:, 0] <= setup.clock(dense.start + dense.unseen)]
        errors = np.abs(dense.after_start() - setup.y0) * setup.by_state(missed)
        errors += _ROUNDING * np.abs(inside[:, 3 : 3 + len(setup.y0)]).max(axis=0)
        seed = np.abs(setup.y0[setup.y0 != 0]).min(initial=math.inf)
        sizes = np.abs(dense(np.array([dense.start + dense.unseen]))[0])
        sizes = np.maximum(sizes, seed / FAR_ABOVE if seed < math.inf else 0)
        excess = errors / (self.limits.atol + self.rtol * sizes + math.ulp(0))
        return float(excess.max()), (
            f"{setup.states[excess.argmax()]} is huge in the layer at the start, where the "
            "weight of f is infinite, and so is good only to about "
            f"{errors[excess.argmax()]:.0e} after it. The power kernel has no layer."
        )

    def _about_switches(self) -> Iterator[str]:
        if self.solver.ripple > FAR_ABOVE:
            yield (
                f"By t = {float(self._times(self.solver.ripple_clock)):.6g} a switch flips too "
                "fast to follow, since it acts on its own condition only through other states. "
                "The run goes on with its average, and leaves out a fading ripple of about "
                f"{self.solver.ripple * self.rtol:.0e} of a state. A smooth switch avoids that."
            )
        if self.solver.has_tie():
            yield (
                "The solution slides along a threshold where several conditions meet, and the "
                "share of each is in doubt. Spell equal conditions alike, and nest those that "
                "exclude each other: where(first, a, where(second, b, c))."
            )
