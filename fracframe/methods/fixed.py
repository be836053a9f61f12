"""The fixed-step methods of the literature. Each is a choice of rules for one shared loop."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fracframe.calculus.form import VolterraForm
from fracframe.calculus.kernels import PowerKernel
from fracframe.methods.base import BundledMethod, Integration
from fracframe.methods.grid import Grid
from fracframe.methods.noise import Noise
from fracframe.methods.setup import Setup
from fracframe.methods.stepping import Run, Scheme
from fracframe.methods.weights import RECTANGLE, THREE_STEP, TRAPEZOID, TWO_STEP, memoryless_height
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import count, positive, require_memory

_MOST_REPEATS = 10_000


@dataclass(frozen=True)
class FixedStep(BundledMethod):
    step: float
    estimate_error: bool = False

    def __post_init__(self) -> None:
        positive(self.step, "step")
        if not isinstance(self.estimate_error, bool | np.bool_):
            raise InputError(
                f"estimate_error must be True or False, not {shorten(self.estimate_error)}."
            )

    @abstractmethod
    def _scheme(self) -> Scheme: ...

    def _run(self, grid: Grid) -> Integration:
        return Run(self.name, grid, self._scheme()).execute()

    def _refined(self, step: float) -> Self:
        return replace(self, step=step)

    def integrate(self, setup: Setup) -> Integration:
        grid = Grid(setup, self.step)
        result = self._run(grid)
        if self.estimate_error and not result.failure:
            half = self._refined(grid.step / 2)
            for method in (half, half._refined(grid.step / 4)):
                finer = method._run(Grid(setup, method.step))
                if finer.failure:
                    return finer
                result.finer += (finer.dense,)
        return result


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
    corrections: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        _repeats(self.corrections, "corrections")

    def _scheme(self) -> Scheme:
        return Scheme(TRAPEZOID, corrections=int(self.corrections))


class Euler(FixedStep):
    """The explicit product rectangle rule."""

    name = "euler"

    def _scheme(self) -> Scheme:
        return Scheme(RECTANGLE)


class Trapezoid(FixedStep):
    """The implicit product trapezoid rule."""

    name = "trapezoid"

    def _scheme(self) -> Scheme:
        return Scheme(TRAPEZOID)


class ToufikAtangana(FixedStep):
    """The explicit two-step Lagrange rule, for power kernels."""

    name = "toufik-atangana"

    @classmethod
    def accepts(cls, form: VolterraForm) -> bool:
        return isinstance(form.kernel, PowerKernel)

    def _scheme(self) -> Scheme:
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

    def _scheme(self) -> Scheme:
        rule = (RECTANGLE, TWO_STEP, THREE_STEP)[int(self.steps) - 1]
        return Scheme(rule, lagged=True, restarts=True, heun_steps=2 * (self.steps == 3))


class AdamsPece(_Memoryless):
    """Two-step Adams-Bashforth with a one-step Adams-Moulton corrector, for constant kernels."""

    name = "adams-pece"

    def _scheme(self) -> Scheme:
        return Scheme(TRAPEZOID, TWO_STEP, corrections=1, lagged=True, restarts=True)


class AtanganaSeda(_Memoryless):
    """The Newton-polynomial rule, with weights 23/12, -4/3 and 5/12, for constant kernels."""

    name = "atangana-seda"

    def _scheme(self) -> Scheme:
        return AdamsBashforth(self.step, steps=3)._scheme()


@dataclass(frozen=True)
class Picard(FixedStep):
    """Sweeps of the integral equation from y = y0: the partial sums of a Laplace series."""

    name = "picard"
    iterations: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        _repeats(self.iterations, "iterations")

    def _scheme(self) -> Scheme:
        return Scheme(TRAPEZOID)

    def _refined(self, step: float) -> Self:
        return replace(self, step=step, iterations=min(2 * self.iterations, _MOST_REPEATS))

    def _run(self, grid: Grid) -> Integration:
        setup = grid.setup
        if setup.schedule.transfer is not None:
            raise InputError("picard cannot make timed transfers. Use radau or pece.")
        size = 24.0 * grid.steps * len(setup.y0)
        require_memory(size, f"Sweeping {grid.steps:,} steps", "Raise step.")
        iterate = np.tile(setup.y0, (grid.steps + 1, 1))
        for _ in range(int(self.iterations)):
            run = Run(self.name, grid, self._scheme(), guide=iterate)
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

    def _generator(self) -> np.random.Generator:
        entropy = np.random.SeedSequence(self.seed, spawn_key=(int(self.path),))
        return np.random.Generator(np.random.SFC64(entropy))

    def check(self, setup: Setup) -> None:
        Noise(Grid(setup, self.step), self._generator()).grid.breaks()

    def integrate(self, setup: Setup) -> Integration:
        grid = Grid(setup, self.step)
        return Run(self.name, grid, Scheme(RECTANGLE), Noise(grid, self._generator())).execute()


def chosen_seed(seed: int | None) -> int:
    """The seed, or a fresh one that can be recorded, so that the numbers can be had again."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return count(seed, "seed", least=0)
