"""The fixed-step methods of the literature. Each is a choice of rules for one shared loop."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from fracframe.calculus.form import VolterraForm
from fracframe.calculus.kernels import PowerKernel
from fracframe.methods.base import BundledMethod, Estimate, Integration, Integrator
from fracframe.methods.dense import Dense
from fracframe.methods.differences import grunwald_letnikov, l1
from fracframe.methods.grid import Grid
from fracframe.methods.noise import Noise
from fracframe.methods.radau import require_flag
from fracframe.methods.setup import Setup
from fracframe.methods.stepping import Run, Scheme
from fracframe.methods.weights import (
    BACKWARD,
    RECTANGLE,
    THREE_STEP,
    TRAPEZOID,
    TWO_STEP,
    Rule,
    memoryless_height,
)
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, count, positive, require_memory

_MOST_REPEATS = 10_000
_SLOWEST_CONVERGENCE = 0.8  # of the error, that halving the step is taken to leave


@dataclass(frozen=True)
class FixedStep(BundledMethod):
    step: float
    estimate_error: bool = False

    def __post_init__(self) -> None:
        positive(self.step, "step")
        require_flag(self.estimate_error)

    @abstractmethod
    def scheme(self) -> Scheme: ...

    def run(self, grid: Grid) -> Integration:
        return Run(self.name, grid, self.scheme()).execute()

    def halved(self) -> Self:
        return replace(self, step=self.step / 2)

    def integrate(self, setup: Setup) -> Integration:
        grid = Grid(setup, self.step)
        dividing = replace(self, step=grid.step) if self.estimate_error else self
        return dividing._estimated(self.run(grid), lambda finer: finer.integrate(setup))

    def as_a_whole(self, setup: Setup, run: Callable[[Integrator], Integration]) -> Integration:
        return self._estimated(run(replace(self, estimate_error=False)), run)

    def _estimated(
        self, result: Integration, run: Callable[[Integrator], Integration]
    ) -> Integration:
        if self.estimate_error and not result.failure:
            method, finer = replace(self, estimate_error=False), []
            for _ in range(2):
                method = method.halved()
                if (again := run(method)).failure:
                    return again
                finer.append(again.dense)
            result.estimate = partial(_extrapolated_error, result.dense, finer[0], finer[1])
        return result


def _extrapolated_error(whole: Dense, half: Dense, quarter: Dense, t: Floats) -> Estimate:
    """Richardson's estimate, at the order that runs at these shares of the step show."""
    rows, finer, finest = whole(t), half(t), quarter(t)
    first, second = (np.abs(gap).max(axis=0) for gap in (rows - finer, finer - finest))
    ratio = np.minimum(second / np.maximum(first, 1e-300), _SLOWEST_CONVERGENCE)
    return Estimate(np.abs(rows - finest + (finer - finest) * ratio / (1 - ratio)))


class _Memoryless(FixedStep):
    @classmethod
    def accepts(cls, form: VolterraForm) -> bool:
        return memoryless_height(form.kernel) is not None


def _repeats(value: int, what: str) -> None:
    if count(value, what) > _MOST_REPEATS:
        raise InputError(f"{what} is {value:,}; the limit is {_MOST_REPEATS:,}.")


@dataclass(frozen=True)
class Pece(FixedStep):
    """The Diethelm-Ford-Freed predictor-corrector: a rectangle rule, then a trapezoid rule."""

    name = "pece"
    aliases = ("fde12", "ABM", "adams-bashforth-moulton", "predictor-corrector", "diethelm")
    corrections: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        _repeats(self.corrections, "corrections")

    def scheme(self) -> Scheme:
        return Scheme(TRAPEZOID, corrections=int(self.corrections))


class Euler(FixedStep):
    """The explicit product rectangle rule."""

    name = "euler"

    def scheme(self) -> Scheme:
        return Scheme(RECTANGLE)


class Trapezoid(FixedStep):
    """The implicit product trapezoid rule."""

    name = "trapezoid"

    def scheme(self) -> Scheme:
        return Scheme(TRAPEZOID)


class ToufikAtangana(FixedStep):
    """The explicit two-step Lagrange rule, for power kernels."""

    name = "toufik-atangana"

    @classmethod
    def accepts(cls, form: VolterraForm) -> bool:
        return isinstance(form.kernel, PowerKernel)

    def scheme(self) -> Scheme:
        return Scheme(TWO_STEP, lagged=True)


@dataclass(frozen=True)
class AdamsBashforth(_Memoryless):
    """The explicit Adams rule with 1, 2 or 3 steps, for constant kernels."""

    name = "adams-bashforth"
    steps: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if count(self.steps, "steps") > 3:
            raise InputError(f"steps is the length of the rule: 1, 2 or 3, not {self.steps}.")

    def scheme(self) -> Scheme:
        rule = (RECTANGLE, TWO_STEP, THREE_STEP)[int(self.steps) - 1]
        return Scheme(rule, lagged=True, restarts=True, heun_steps=2 * (self.steps == 3))


class AdamsPece(_Memoryless):
    """Two-step Adams-Bashforth with a one-step Adams-Moulton corrector, for constant kernels."""

    name = "adams-pece"

    def scheme(self) -> Scheme:
        return Scheme(TRAPEZOID, TWO_STEP, corrections=1, lagged=True, restarts=True)


class AtanganaSeda(_Memoryless):
    """The Newton-polynomial rule, with weights 23/12, -4/3 and 5/12, for constant kernels."""

    name = "atangana-seda"

    def scheme(self) -> Scheme:
        return AdamsBashforth(self.step, steps=3).scheme()


class RungeKutta(FixedStep):
    """The classical Runge-Kutta rule of order 4, for d/dt."""

    name = "rk4"
    aliases = ("runge-kutta", "runge-kutta-4")

    @classmethod
    def accepts(cls, form: VolterraForm) -> bool:
        plain = (form.clock, form.weight, form.instantaneous) == ("t", "1", 0)
        return plain and memoryless_height(form.kernel) is not None

    def scheme(self) -> Scheme:
        return Scheme(RECTANGLE, staged=True)


@dataclass(frozen=True)
class _Differences(FixedStep):
    implicit: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag(self.implicit, "implicit")

    @classmethod
    def accepts(cls, form: VolterraForm) -> bool:
        return form.kernel.order <= 1 and not form.instantaneous

    @property
    def rule(self) -> Rule:
        return BACKWARD if self.implicit else RECTANGLE


class GrunwaldLetnikov(_Differences):
    """Grunwald and Letnikov's differences of y - y0, with f from the step before."""

    name = "grunwald-letnikov"
    aliases = ("GL", "grunwald")

    def scheme(self) -> Scheme:
        return Scheme(self.rule, differences=grunwald_letnikov)


@dataclass(frozen=True)
class L1(_Differences):
    """The derivative of the straight lines through y, with f at the new node."""

    name = "l1"
    implicit: bool = True

    def scheme(self) -> Scheme:
        return Scheme(self.rule, differences=l1)


@dataclass(frozen=True)
class Picard(FixedStep):
    """Sweeps of the integral equation from y = y0: the partial sums of a Laplace series."""

    name = "picard"
    iterations: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        _repeats(self.iterations, "iterations")

    def scheme(self) -> Scheme:
        return Scheme(TRAPEZOID)

    def halved(self) -> Self:
        return replace(self, step=self.step / 2, iterations=min(2 * self.iterations, _MOST_REPEATS))

    def run(self, grid: Grid) -> Integration:
        setup = grid.setup
        if setup.has_transfers:
            raise InputError("picard cannot make transfers. Use radau or pece.")
        size = 24.0 * grid.steps * len(setup.y0)
        require_memory(size, f"Sweeping {grid.steps:,} steps", "Raise step.")
        iterate = np.tile(setup.y0, (grid.steps + 1, 1))
        for _ in range(int(self.iterations)):
            run = Run(self.name, grid, self.scheme(), guide=iterate)
            result = run.execute()
            if result.failure:
                result.failure = "The picard sweeps diverge. Shorten the run, or use radau."
                return result
            previous, iterate = iterate, np.vstack([run.limits[0], run.values[1:]])
        scale = np.maximum.accumulate(np.abs(iterate).max(axis=1)) + 1e-300
        moved = np.abs(iterate - previous).max(axis=1) / scale
        if moved.max() > 1e-3:
            time = grid.times(np.array([np.argmax(moved > 1e-3)]))[0]
            result.warnings.append(
                f"From t = {time:.4g} on, the last of {self.iterations} picard sweeps still moved "
                "the solution by over 0.1%: this is an iterate, not the solution. Raise iterations."
            )
        return result


@dataclass(frozen=True)
class EulerMaruyama(BundledMethod):
    """euler with the model's noise: one path, which `seed` and `path` fix."""

    name = "euler-maruyama"
    step: float
    seed: int | None = None
    path: int = 0

    def __post_init__(self) -> None:
        positive(self.step, "step")
        count(self.path, "path", least=0)
        object.__setattr__(self, "seed", chosen_seed(self.seed))

    def _generator(self, path: int, stage: int) -> np.random.Generator:
        entropy = np.random.SeedSequence(self.seed, spawn_key=(path, stage) if stage else (path,))
        return np.random.Generator(np.random.SFC64(entropy))

    def check(self, setup: Setup) -> None:
        Noise(Grid(setup, self.step), self._generator(0, 0)).grid.breaks()

    def integrate(self, setup: Setup) -> Integration:
        return next(self.paths(setup, [int(self.path)]))

    def paths(self, setup: Setup, numbers: Sequence[int]) -> Iterator[Integration]:
        """These paths in turn, set up once."""
        grid = Grid(setup, self.step)
        noise = Noise(grid, self._generator(numbers[0], setup.stage))
        run = Run(self.name, grid, Scheme(RECTANGLE), noise)
        yield run.execute()
        for number in numbers[1:]:
            noise.generator = self._generator(number, setup.stage)
            run.restart()
            yield run.execute()


def chosen_seed(seed: int | None) -> int:
    """The seed, or a fresh one that can be recorded, so that the numbers can be had again."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return count(seed, "seed", least=0)
