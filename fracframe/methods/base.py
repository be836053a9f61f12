"""The contract between the runner and a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracframe import _core
from fracframe.calculus.form import VolterraForm
from fracframe.methods.dense import Dense, Lines
from fracframe.methods.problem import Problem, setup_of
from fracframe.methods.setup import NO_TIMES, Mesh, Setup
from fracframe.support.errors import InputError, PluginError, SolverError, blaming
from fracframe.support.validation import Floats


class Estimate(NamedTuple):
    """The error of a run."""

    rows: Floats | None  # at the times that were asked for
    warnings: tuple[str, ...] = ()
    tolerances: float | None = None  # the largest error, for a method that has them


@dataclass
class Integration:
    """What a bundled method hands back. With a `failure`, `dense` ends early."""

    dense: Dense
    stats: dict[str, float]
    failure: str | None = None
    went_negative: bool = False
    warnings: list[str] = field(default_factory=list)
    mesh: Mesh | None = None
    estimate: Callable[[Floats], Estimate] | None = None  # up to where `dense` then ends
    switch_times: Floats = field(default_factory=lambda: NO_TIMES)  # in time or on a state
    flips: int = 0  # the most of any one jump or reset
    tolerance: tuple[float, Floats | float] = (0.0, 0.0)  # relative and absolute
    traced: Floats = field(default_factory=lambda: NO_TIMES)  # as in `Equations`
    averaged: bool = False  # a switch's flips were, at more than the tolerance
    rebound: float = 1.0  # the most that a traced state has regrown by, in all its waves
    swollen: bool = False  # a state is so large in a layer that the tolerance is at risk after it
    underflowed: bool = False  # a traced state
    past: _core.Past | None = None  # that its delays were read from


class Begun(NamedTuple):
    """A run that is set up. Its `solvers` may be run with others' before it is finished."""

    solvers: list[_core.Radau]
    finish: Callable[[], Integration]


class Method(ABC):
    """A way to step. Subclass it as a frozen dataclass whose fields are its options.

    Set `name` and define `solve`. Override `accepts` if it does not serve every operator.
    `aliases` are what papers call it; a user who asks for one of those is pointed to `name`.
    """

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def accepts(cls, form: VolterraForm) -> bool:
        """Whether this method can solve equations of this form.

        Args:
            form: The operator's integral equation.
        """
        return form.kernel.order <= 1

    @abstractmethod
    def solve(self, problem: Problem) -> tuple[ArrayLike, ArrayLike]:
        """Increasing times from `t_start` to `t_end`, and y there, of shape (states, times).

        The runner interpolates linearly between the times, and ends the solution with a
        `SolverError` at the first value that is not finite.

        Args:
            problem: The equation, its initial values and its span.
        """


class Integrator(ABC):
    """A method as the runner drives it."""

    def check(self, setup: Setup) -> None:  # noqa: B027 (most take anything)
        """Refuse, without solving it, a run that this method cannot take."""

    def begin(self, setup: Setup) -> Begun:
        return Begun([], lambda: self.integrate(setup))

    @abstractmethod
    def integrate(self, setup: Setup) -> Integration: ...

    def as_a_whole(self, setup: Setup, run: Callable[[Integrator], Integration]) -> Integration:
        """`run` solves several setups in turn. Any estimate of the error is to span them all."""
        return run(self)


class BundledMethod(Method, Integrator):
    """A method on the compiled core, which has a dense output of its own."""

    @classmethod
    def accepts(cls, form: VolterraForm) -> bool:
        return True

    def solve(self, problem: Problem) -> tuple[Floats, Floats]:
        result = self.integrate(setup_of(problem))
        if result.failure:
            raise SolverError(result.failure, result.dense.end)
        t, rows = result.dense.default_output()
        return t, rows.T


def integrator_of(method: Method) -> Integrator:
    return method if isinstance(method, Integrator) else _PluginMethod(method)


@dataclass(frozen=True)
class _PluginMethod(Integrator):
    method: Method

    def check(self, setup: Setup) -> None:
        if setup.has_transfers or setup.equations.delays or len(setup.groups) > 1:
            raise InputError(
                f"{self.method.name} takes no transfers or delays, and only one order. Use radau."
            )

    def integrate(self, setup: Setup) -> Integration:
        self.check(setup)
        with blaming(f"The method {self.method.name}"):
            t, y = (np.array(part, dtype=float) for part in self.method.solve(Problem(setup)))
        ends = (setup.t_start, setup.t_end)
        span = setup.t_end - setup.t_start
        if not (
            t.ndim == 1
            and y.shape == (len(setup.y0), len(t))
            and len(t) > 1
            and (np.diff(t) > 0).all()
            and np.allclose(t[[0, -1]], ends, rtol=0, atol=1e-9 * span)
        ):
            raise PluginError(
                f"The method {self.method.name} must return increasing times from {ends[0]:g} to "
                f"{ends[1]:g}, and y of shape (states, times). It gave {t.shape} and {y.shape}."
            )
        t[[0, -1]], after_start = ends, y[:, :1].T.copy()
        y[:, 0] = setup.y0
        finite = np.isfinite(y).all(axis=0)
        kept = len(t) if finite.all() else int(finite.argmin())
        dense = Lines(t[:kept], y.T[:kept], np.zeros(1, dtype=np.intp), np.nan_to_num(after_start))
        failure = None if kept == len(t) else f"{self.method.name} gave values that are not finite."
        return Integration(dense, {"steps": len(t) - 1}, failure, bool(dense.values.min() < 0))
