"""All that the bundled methods need to know of one run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracframe import _core
from fracframe.calculus.groups import Group
from fracframe.calculus.timing import Timing
from fracframe.methods.delays import Delays
from fracframe.modeling.sparsity import dense_jacobian
from fracframe.support.validation import Floats, Indices

NO_TIMES = np.empty(0)
CLOSE_MARGINS = 8  # times that are nearer than so many rounding margins are one
_FIRST_OUTPUT = 1 / 500  # of a run that has no t_eval


class Mesh(NamedTuple):
    """The steps of one adaptive run, for a neighbouring run to take too."""

    shares: Floats  # of the segment that each step is in
    shortest: float  # the kernel's resolution, as a share of the run
    segments: int


class Wishes(NamedTuple):
    """What a study asks of a run, beyond the arguments that a user can give."""

    dense: bool | None = None  # output between the times of t_eval; None: if it costs little
    mesh: Mesh | None = None
    repeated_noises: Sequence[int] = ()  # the last noises take the numbers of these
    counted: Mapping[str, Sequence[str]] = {}  # the states whose order each counter takes


class Schedule(NamedTuple):
    """The times, known beforehand, that no step may pass over."""

    breaks: Floats = NO_TIMES  # f or y jumps
    pulses: Floats = NO_TIMES  # the tops of smooth pulses
    transfer_times: Floats = NO_TIMES
    transfer: Callable[[float, Floats], Floats | None] | None = None  # what is added to y then


class Equations(NamedTuple):
    """The states, and the makers of f. What they make has scratch space, for one thread."""

    states: tuple[str, ...]
    y0: Floats
    make_system: Callable[[bool], _core.System]  # with a Jacobian, or without
    autonomous: bool = False
    traced: Floats = NO_TIMES  # 1 for each state that keeps its digits however small it gets
    make_noise: Callable[[], tuple[_core.Function, Indices, Indices]] | None = None
    make_switched: Callable[[], tuple[_core.System, _core.Function, int]] | None = None
    make_resets: Callable[[], _core.Resets] | None = None
    delays: Delays | None = None  # what is made has its lags dropped, until it is given a past


def rounding_margin(start: float, end: float) -> float:
    """How far from a break f is evaluated, to be sure of the side."""
    return 16 * math.ulp(max(abs(start), abs(end)))


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Equations under an operator, from `t_start` to `t_end`."""

    equations: Equations
    t_start: float
    t_end: float
    groups: tuple[Group, ...]
    operator_name: str = ""
    orders: Sequence[float] = ()  # the operator's own
    t_eval: Floats | None = None
    slopes: Floats | None = None
    schedule: Schedule = Schedule()  # noqa: RUF009 (a tuple)
    wishes: Wishes = Wishes()  # noqa: RUF009
    stage: int = 0  # its place among the stages of a run, each of which has noise of its own

    @property
    def y0(self) -> Floats:
        return self.equations.y0

    @property
    def states(self) -> tuple[str, ...]:
        return self.equations.states

    @property
    def timing(self) -> Timing:
        """The clock, which all groups share, with the first group's weight."""
        return self.groups[0].timing

    @cached_property
    def system(self) -> _core.System:
        return self.equations.make_system(True)

    @property
    def has_transfers(self) -> bool:
        return self.schedule.transfer is not None or self.equations.make_resets is not None

    @property
    def margin(self) -> float:
        return rounding_margin(self.t_start, self.t_end)

    @property
    def unseen(self) -> float:
        """How long a layer at the start is kept out of peaks, events and plots."""
        if not any(group.has_layer for group in self.groups):
            return 0.0
        asked = NO_TIMES if self.t_eval is None else self.t_eval[self.t_eval > self.t_start]
        return min([_FIRST_OUTPUT * self.timing.span, *(asked[:1] - self.t_start)])

    @property
    def first_time(self) -> float:
        """The start, on the later side of any switch that is there."""
        return self.t_start + max(4 * math.ulp(self.t_start), 1e-300)

    def rhs(self, t: float, y: ArrayLike) -> Floats:
        return self.system.f(t, np.ascontiguousarray(y, dtype=float))

    def jacobian(self, t: float, y: ArrayLike) -> Floats:
        return dense_jacobian(self.system, t, np.ascontiguousarray(y, dtype=float))

    def clock(self, t: ArrayLike) -> Floats:
        return self.timing.clock_at(np.subtract(t, self.t_start))

    def start_powers(self) -> Floats | None:
        """For each state d, where its rate starts as clock**(d - 1); None if all are finite."""
        if self.equations.autonomous:
            return None
        f, span = self.equations.make_system(False).f, self.t_end - self.t_start
        nearer = max(self.first_time - self.t_start, 1e-90 * span)
        times = self.t_start + np.array([nearer, nearer ** (2 / 3) * span ** (1 / 3)])
        first, second = (np.abs(f(t, self.y0)) for t in times.tolist())
        if not (steep := (first > 1.2 * second) & (second > 0) & np.isfinite(first)).any():
            return None
        early, late = self.clock(times).clip(1e-300)
        powers = np.ones(len(first))
        powers[steep] -= np.log(first[steep] / second[steep]) / math.log(late / early)
        return powers

    def by_state(self, values: ArrayLike) -> Floats:
        """A value for each state, from one for each group."""
        return np.repeat(np.asarray(values, dtype=float), [group.size for group in self.groups])
