"""Rates that repeat: their period, the disease-free orbit, and R0 by Floquet's theory.

R0 is the number by which new infections must be divided for a small outbreak neither to grow nor
to shrink over a period (Bacaer and Guernaoui 2006; Wang and Zhao 2008).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from fracframe.analysis.healthy import UNBOUNDED, Fate, Healthy
from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import COMPARISONS, TIME, Call, Name, Node
from fracframe.modeling.model import compiled_of
from fracframe.support.errors import InputError, listing
from fracframe.support.validation import Floats, Indices

_TURNS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0}
_MOST_CYCLES = 1000  # of the shortest period in the common one
_MOST_STEPS = 200_000
_MOST_ENTRIES = 4_000_000  # of all the matrices over one period
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_BLEND = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6


class Period(NamedTuple):
    length: float
    cycles: int  # of the fastest part


class _Drift:
    """The mean slope in time of each formula: 0 if it is periodic, and NaN if it has none."""

    def __init__(self, subject: Subject) -> None:
        self.structure, self.constants = subject.structure, subject.constants
        self.periods: set[float] = set()
        self.known = {TIME: 1.0}
        for name, node in self.structure.needed_by(self.structure.rhs).items():
            self.known[name] = self.of(node)

    def of(self, node: Node) -> float:
        if not isinstance(node, Call):
            return self.known.get(node.name, 0.0) if isinstance(node, Name) else 0.0
        op, drifts = node.op, [self.of(argument) for argument in node.args]
        if not any(drifts):
            return 0.0
        if op in _TURNS and math.isfinite(drifts[0]):
            self.periods.add(_TURNS[op] / abs(drifts[0]))
            return drifts[0] if op == "floor" else 0.0
        if op == "sum" or op in COMPARISONS:
            left = sum(drifts) if op == "sum" else drifts[0] - drifts[1]
            cancels = abs(left) < 1e-12 * max(map(abs, drifts))
            return 0.0 if cancels else left if op == "sum" else math.nan
        if op == "product":
            first = next(index for index, drift in enumerate(drifts) if drift)
            rest = Call(op, node.args[:first] + node.args[first + 1 :])
            if not self.structure.inputs_of(rest):
                factor = float(self.structure.evaluate(rest, self.constants))
                return factor and drifts[first] * factor
        return -drifts[0] if op == "negative" else math.nan


def common_period(subject: Subject) -> Period:
    drift = _Drift(subject)
    varying = listing(subject.varying)
    if subject.delayed:
        raise InputError(
            f"The rates of {varying} depend on time, and R0 then depends on the lags in a way that "
            f"is not computed. Set {subject.forcing} to numbers, or the lags to 0."
        )
    if any(drift.of(rate) for rate in subject.structure.rhs):
        raise InputError(
            f"The rates of {varying} depend on time and do not repeat, so there is no R0. Set "
            f"{subject.forcing} to numbers, or write it with sin, cos or mod of t."
        )
    shortest = min(drift.periods, default=1.0)
    cycles = 1
    for period in drift.periods:
        ratio = Fraction(period / shortest).limit_denominator(_MOST_CYCLES)
        exact = math.isclose(ratio, period / shortest, rel_tol=1e-10)
        cycles = math.lcm(cycles, ratio.numerator if exact else _MOST_CYCLES + 1)
    if cycles > _MOST_CYCLES:
        periods = listing(f"{period:.10g}" for period in sorted(drift.periods))
        raise InputError(
            f"The rates of {varying} depend on time with the periods {periods}, which have no "
            f"common one within {_MOST_CYCLES:,} cycles, so there is no R0. Round one of them."
        )
    return Period(shortest * cycles, cycles)


def settled_orbit(healthy: Healthy, period: float) -> tuple[Floats, Fate]:
    """The start of the periodic solution that a run nears, by shooting."""
    x = healthy.start[healthy.moving]
    for periods in (3, 30, 300):
        solution, ended = healthy.run(x, periods * period, 1e-8, _MOST_STEPS)
        x = x if solution is None else solution.y[:, -1].copy()
        if not (ended and np.abs(x).max() < UNBOUNDED * healthy.size):
            break
        root = _closed(healthy, x, period)
        if root is not None:
            near = np.abs(root - x).max() < 0.01 * np.abs(x).max() + 1e-9 * healthy.size
            if healthy.affine or near or periods == 300:
                return root, Fate.RESTS
    return x, Fate.RUNS_AWAY


def _closed(healthy: Healthy, x: Floats, period: float) -> Floats | None:
    """A state near x to which a stable solution returns after a period."""

    def after(state: Floats) -> Floats:
        solution, ended = healthy.run(state, period, 1e-11, _MOST_STEPS)
        return solution.y[:, -1] if solution and ended else np.full(len(state), np.nan)

    units = np.eye(len(x))
    for _ in range(12):
        size, end = max(np.abs(x).max(), healthy.size), after(x)
        shift = size * (1.0 if healthy.affine else 1e-4)
        turn = np.transpose([(after(x + shift * unit) - end) / shift for unit in units])
        if not np.isfinite(turn).all():
            return None
        left, singular, _ = np.linalg.svd(units - turn)
        neutral = left[:, singular < (1e-9 if healthy.affine else 1e-6)]
        step = np.linalg.lstsq(units - turn + neutral @ neutral.T, end - x, rcond=None)[0]
        x = np.where(x + step < 1e-9 * size, 0.0, x + step)
        if np.abs(end - x).max() < 1e-8 * size > np.abs(step).max():
            live = np.ix_(*[(x > 0) | (healthy.start[healthy.moving] > 0)] * 2)
            return x if np.abs(np.linalg.eigvals(turn[live])).max(initial=0) < 1 + 1e-6 else None
    return None


class Seasons:
    """F and V over a period, at the two Gauss points of each cell of ever finer meshes."""

    def __init__(
        self, subject: Subject, period: Period, matrices: Callable[[Floats], tuple[Floats, Floats]]
    ) -> None:
        breaks = compiled_of(subject.model).switches.between(subject.constants, 0, period.length)[0]
        self.period, self._matrices = period, matrices
        self._bounds = np.concatenate([[0], breaks, [period.length]])
        self.level = cache(self._level)
        widths, self.gains, self.moves = self.level(0)
        self.F, self.V = (
            np.tensordot(widths, matrix.mean(axis=1), 1) / period.length
            for matrix in (self.gains, self.moves)
        )

    def _level(self, halvings: int) -> tuple[Floats, Floats, Floats]:
        lengths = np.diff(self._bounds)
        cells = np.ceil(max(64, 8 * self.period.cycles) * lengths / self.period.length).astype(int)
        widths = np.repeat(lengths / (cells << halvings), cells << halvings)
        times = (np.cumsum(widths) - widths)[:, None] + widths[:, None] * _GAUSS
        gains, moves = (
            m.reshape(*times.shape, *m.shape[1:]) for m in self._matrices(times.ravel())
        )
        return widths, gains, moves

    def growth(self, block: Indices, factor: float, halvings: int = 0) -> float:
        """The log of what a period does to a small outbreak, with new infections times `factor`.

        Each cell takes two exponentials, which is of order 4 and bears any stiffness.
        """
        from scipy.linalg import expm

        widths, gains, moves = self.level(halvings)
        rates = (factor * gains - moves)[..., block[:, None], block]
        exponents = np.einsum("c,hg,cgij->chij", widths, _BLEND, rates).reshape(
            -1, *rates.shape[2:]
        )
        shifts = np.linalg.eigvals(exponents).real.max(axis=1)
        steps = np.asarray(expm(exponents - shifts[:, None, None] * np.eye(len(block))))
        log = float(shifts.sum())
        while len(steps) > 1:
            paired = len(steps) // 2 * 2
            steps = np.concatenate([steps[1:paired:2] @ steps[:paired:2], steps[paired:]])
            sizes = np.abs(steps).max(axis=(1, 2)) + 1e-300
            steps, log = steps / sizes[:, None, None], log + float(np.log(sizes).sum())
        return log + math.log(np.abs(np.linalg.eigvals(steps[0])).max() + 1e-300)

    def r0(self, block: Indices, guess: float) -> float:
        if self.growth(block, 0.0) >= 0:
            raise InputError(
                "Over a period, infection persists or grows without any new infection, so R0 has "
                "no meaning. Change the parameters, or give new_infections."
            )
        log, change, halvings = self._root(block, math.log(guess or 1.0), 0.5, 0), math.inf, 0
        while change > 3e-8 and math.isfinite(log):
            halvings += 1
            if (self.gains.size << halvings > _MOST_ENTRIES and halvings > 2) or halvings > 9:
                if change < 1e-5:
                    break
                raise InputError("The rates vary too sharply for R0 to be found. Smooth them.")
            finer = self._root(block, log, min(change, 1e-3), halvings)
            log, change = finer, abs(finer - log)
        return math.exp(log)

    def _root(self, block: Indices, log: float, reach: float, halvings: int) -> float:
        from scipy.optimize import brentq

        growth = cache(lambda at: self.growth(block, math.exp(-at), halvings))
        side = 1 if growth(log) > 0 else -1
        while side * growth(log + side * reach) > 0:
            log, reach = log + side * reach, min(4 * reach, 2)
            if log < -40:
                return -math.inf
        return float(brentq(growth, log, log + side * reach, xtol=1e-12))
