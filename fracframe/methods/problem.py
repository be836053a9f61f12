"""What a method is given."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracframe import _core
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.groups import Group
from fracframe.errors import InputError
from fracframe.modeling.sparsity import dense_jacobian
from fracframe.validation import Floats, Indices

NO_TIMES = np.empty(0)


class Mesh(NamedTuple):
    """The steps of one adaptive run, for a neighbouring run to take too."""

    shares: Floats  # of the segment that each step is in
    shortest: float  # the kernel's resolution, as a share of the run
    segments: int


@dataclass
class Problem:
    """`y = y0 + a*F + b*(kernel * F)`, with `F = weight(t)*rhs(t, y)` and the rest as in `form`.

    The convolution runs over `clock(t)`. Members with a leading underscore are not for plugins.
    """

    y0: Floats
    t_start: float
    t_end: float
    _states: tuple[str, ...]
    _operator_name: str
    _groups: tuple[Group, ...]
    _make_system: Callable[[bool], _core.System]  # with a Jacobian, or without
    _t_eval: Floats | None = None
    _slopes: Floats | None = None
    _autonomous: bool = False
    _infected: Floats | None = None
    _breaks: Floats = field(default_factory=lambda: NO_TIMES)
    _pulses: Floats = field(default_factory=lambda: NO_TIMES)
    _transfer_times: Floats = field(default_factory=lambda: NO_TIMES)
    _transfer: Callable[[float, Floats], Floats | None] | None = None
    _make_noise: Callable[[], tuple[_core.Function, Indices, Indices]] | None = None
    _repeated_noises: Sequence[int] = ()  # the last noises take the numbers of these
    _mesh: Mesh | None = None
    _dense_wanted: bool | None = None  # between the times of t_eval; None: if it costs little

    @property
    def form(self) -> VolterraForm:
        if len(self._groups) > 1:
            raise InputError("This method needs a single order. Use radau for one for each state.")
        return self._groups[0].form

    def rhs(self, t: float, y: ArrayLike) -> Floats:
        """f(t, y)."""
        return self._system.f(t, np.ascontiguousarray(y, dtype=float))

    def jacobian(self, t: float, y: ArrayLike) -> Floats:
        """The matrix of df_i/dy_j."""
        return dense_jacobian(self._system, t, np.ascontiguousarray(y, dtype=float))

    def clock(self, t: ArrayLike) -> Floats:
        """The clock at these times. It is 0 at `t_start`."""
        return self._groups[0].timing.native.clock(np.subtract(t, self.t_start))

    def weight(self, t: ArrayLike) -> Floats:
        """The factor of f at these times."""
        return self._groups[0].timing.native.weight(np.subtract(t, self.t_start))

    @cached_property
    def _system(self) -> _core.System:
        return self._make_system(True)

    @property
    def _margin(self) -> float:
        """How far from a break f is evaluated, to be sure of the side."""
        return 16 * math.ulp(max(abs(self.t_start), abs(self.t_end)))

    @property
    def _first_time(self) -> float:
        """The start, on the later side of any switch that is there."""
        return self.t_start + max(4 * math.ulp(self.t_start), 1e-300)

    def _start_powers(self) -> Floats | None:
        """For each state d, where its rate starts as clock**(d - 1); None if all are finite."""
        if self._autonomous:
            return None
        f, span = self._make_system(False).f, self.t_end - self.t_start
        nearer = max(self._first_time - self.t_start, 1e-90 * span)
        times = self.t_start + np.array([nearer, nearer ** (2 / 3) * span ** (1 / 3)])
        first, second = (np.abs(f(t, self.y0)) for t in times.tolist())
        if not (steep := (first > 1.2 * second) & (second > 0) & np.isfinite(first)).any():
            return None
        early, late = self.clock(times).clip(1e-300)
        powers = np.ones(len(first))
        powers[steep] -= np.log(first[steep] / second[steep]) / math.log(late / early)
        return powers

    def _by_state(self, values: ArrayLike) -> Floats:
        """A value for each state, from one for each group."""
        return np.repeat(np.asarray(values, dtype=float), [group.size for group in self._groups])
