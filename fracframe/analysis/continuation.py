"""Bifurcation diagrams, by pseudo-arclength continuation of equilibria in one parameter."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fracframe.analysis.balance import Balance
from fracframe.analysis.equilibria import resting_state, roots, supports
from fracframe.analysis.reproduction_number import matrices
from fracframe.analysis.stability import stability_at
from fracframe.analysis.subject import Subject
from fracframe.calculus.operator import Operator
from fracframe.running.registry import get_model, get_operator
from fracframe.running.spec import ModelLike, OperatorLike
from fracframe.support.display import view
from fracframe.support.errors import InputError
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats, Indices, interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STRETCH = 20.0  # the length of the parameter's range, beside the logarithms of the states
_MOST_POINTS = 3000
_VANISHED = math.log(1e-11)


@dataclass(frozen=True, eq=False)
class Branch:
    """Equilibria along a curve: the parameter's `values`, and each state and verdict there."""

    values: Floats
    states: dict[str, Floats]
    stable: NDArray[np.bool_]
    endemic: bool


@dataclass(frozen=True)
class Fold:
    """Where two equilibria meet and vanish. `r0` is None where it has no meaning."""

    value: float
    state: dict[str, float]
    r0: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation:
    """`thresholds` are the values at which infection can first invade, where R0 is 1.

    `backward` says that endemic equilibria exist where it cannot.
    """

    parameter: str
    branches: list[Branch]
    folds: list[Fold]
    thresholds: list[float]
    backward: bool
    _infected: tuple[str, ...]
    _logarithmic: bool

    def __repr__(self) -> str:
        return view("text", self)

    def plot(self, path: PathLike | None = None, *, state: str | None = None) -> Figure:
        """A state, or all infected, against the parameter. Unstable parts are dashed."""
        return view("figure", self, state=state, path=path)


def bifurcation(
    model: ModelLike,
    parameter: str,
    span: Sequence[float],
    operator: OperatorLike = "classical",
    *,
    parameters: Mapping[str, Any] | None = None,
    **options: Any,
) -> Bifurcation:
    """Follow every equilibrium as a parameter goes over `span`. The operator judges stability."""
    subject = Subject(get_model(model), parameters)
    return diagram(subject, parameter, span, get_operator(operator, **options))


def diagram(
    subject: Subject, parameter: str, span: Sequence[float], operator: Operator
) -> Bifurcation:
    axis = _Axis(subject, parameter, *interval(span, "span"))
    axis.subject(0).require_steady()
    places = np.linspace(0, _STRETCH, 61)
    thresholds = axis.thresholds(places)
    near = [place + side * 1e-3 for place in thresholds for side in (-1, 1)]
    curves: list[_Curve] = []
    for place in np.clip([*np.linspace(1e-3, _STRETCH - 1e-3, 5), *near], 0, _STRETCH):
        here = axis.subject(place)
        resting = resting_state(here)
        for support in supports(here, resting):
            balance = Balance(here, support)
            for x in roots(balance, resting):
                if not any(curve.passes(support, np.append(x, place)) for curve in curves):
                    curves.append(_Curve(axis, balance, np.append(x, place)))
    resting_points = [
        (p, resting_state(axis.subject(p))) for p in np.union1d(places, near).clip(0, _STRETCH)
    ]
    lines = [[(p, y) for p, y in resting_points if y is not None]]
    lines += [[(z[-1], curve.first.state(z[:-1])) for z in curve.points] for curve in curves]
    folds = [axis.fold(z[-1], curve.first.state(z[:-1])) for curve in curves for z in curve.folds]
    backward = any(fold.r0 is not None and fold.r0 < 1 for fold in folds) or any(
        axis.growth(place) < -1e-9 * abs(axis.growth(_STRETCH) - axis.growth(0))
        for line in lines[1:]
        for place, _ in (line[0], line[-1])
        if place in (0, _STRETCH)
    )
    return Bifurcation(
        parameter,
        [axis.branch(line, operator) for line in lines if line],
        sorted(folds, key=lambda fold: fold.value),
        [axis.value(place) for place in thresholds],
        backward,
        subject.structure.infected,
        axis.logarithmic,
    )


class _Axis:
    """The parameter's range, as places from 0 to _STRETCH."""

    def __init__(self, subject: Subject, name: str, low: float, high: float) -> None:
        self.base, self.name, self.low, self.high = subject, name, low, high
        self.logarithmic = 0 < 20 * low <= high

    def value(self, place: float) -> float:
        share = float(place) / _STRETCH
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** share)
        return self.low + (self.high - self.low) * share

    def subject(self, place: float) -> Subject:
        return self.base.at(self.name, self.value(place))

    def growth(self, place: float) -> float:
        """The rate at which infection invades the disease-free state."""
        subject = self.subject(place)
        if (y := resting_state(subject)) is None:
            return math.inf
        jacobian = subject.jacobian(y)[np.ix_(subject.infected, subject.infected)]
        return float(np.linalg.eigvals(jacobian).real.max())

    def thresholds(self, places: Floats) -> list[float]:
        from scipy.optimize import brentq

        rates = np.array([self.growth(place) for place in places])
        cells = np.flatnonzero(
            ((rates[1:] > 0) != (rates[:-1] > 0)) & np.isfinite(rates[1:] + rates[:-1])
        )
        return [brentq(self.growth, places[i], places[i + 1], xtol=1e-14) for i in cells]

    def fold(self, place: float, y: Floats) -> Fold:
        try:
            number = matrices(self.subject(place)).r0
        except InputError:
            number = None
        return Fold(self.value(place), self.base.by_name(y), number)

    def branch(self, line: Sequence[tuple[float, Floats]], operator: Operator) -> Branch:
        rows = np.array([y for _, y in line])
        stable = [
            stability_at(self.subject(p), operator, y, thorough=False).stable for p, y in line
        ]
        return Branch(
            np.array([self.value(place) for place, _ in line]),
            dict(zip(self.base.states, rows.T, strict=True)),
            np.array(stable),
            bool(rows[:, self.base.infected].any()),
        )


class _Curve:
    """The points z = (log y, place) of a branch, traced both ways from one of them."""

    def __init__(self, axis: _Axis, balance: Balance, start: Floats) -> None:
        self.axis, self.first = axis, balance
        self.folds: list[Floats] = []
        tangent = self._tangent(start, np.ones(len(start)))
        ahead, closed = self._trace(start, tangent)
        behind = [] if closed else self._trace(start, -tangent)[0]
        self.points = np.array([*behind[::-1], start, *ahead])

    def passes(self, support: Indices, z: Floats) -> bool:
        if not np.array_equal(support, self.first.support):
            return False
        starts, chords = self.points[:-1], np.diff(self.points, axis=0)
        shares = ((z - starts) * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
        gaps = np.linalg.norm(starts + shares.clip(0, 1)[:, None] * chords - z, axis=1)
        return bool(gaps.min(initial=math.inf) < 0.05)

    def _balance(self, place: float) -> Balance:
        return Balance(self.axis.subject(place), self.first.support, self.first.invariants)

    def _linearised(self, z: Floats) -> tuple[Floats, Floats]:
        balance, x = self._balance(z[-1]), z[:-1]
        residual = balance.residual(x)
        if not np.isfinite(residual).all():
            return residual, np.full((len(residual), len(z)), math.nan)
        shift = 1e-7 * (min(max(z[-1], 1e-6), 1) if z[-1] < _STRETCH / 2 else -1)
        slope = (self._balance(z[-1] + shift).residual(x) - residual) / shift
        return residual, np.column_stack([balance.jacobian(x), slope])

    def _tangent(self, z: Floats, previous: Floats) -> Floats:
        matrix = self._linearised(z)[1]
        if not np.isfinite(matrix).all():  # where a rate, and so a state, vanishes
            return previous / float(np.linalg.norm(previous))
        tangent = np.linalg.svd(matrix)[2][-1]
        return np.asarray(tangent if tangent @ previous > 0 else -tangent)

    def _corrected(self, z: Floats, normal: Floats) -> Floats | None:
        """The point of the branch on the plane through z."""
        for _ in range(8):
            residual, matrix = self._linearised(z)
            if not np.isfinite(matrix).all():
                return None
            step = np.linalg.lstsq(
                np.vstack([matrix, normal]), np.append(residual, 0), rcond=1e-15
            )[0]
            z = np.asarray(z - step)
            if not np.abs(step).max() < 2:
                return None
            if np.abs(step).max() < 1e-8:
                return z
        return None

    def _trace(self, start: Floats, tangent: Floats) -> tuple[list[Floats], bool]:
        """The points one way, and whether they come back to the start."""
        points: list[Floats] = []
        z, stride, across = start, 0.1, np.eye(len(start))[-1]
        while len(points) < _MOST_POINTS and stride > 1e-7:
            guess = z + stride * tangent
            leaves = not 0 <= guess[-1] <= _STRETCH
            if leaves:
                edge = 0.0 if guess[-1] < 0 else _STRETCH
                guess = z + (edge - z[-1]) / tangent[-1] * tangent
                guess[-1] = edge
            reached = self._corrected(guess, across if leaves else tangent)
            turned = None if reached is None else self._tangent(reached, tangent)
            if reached is None or turned is None or turned @ tangent < 0.97:
                stride /= 2
                continue
            if turned[-1] * tangent[-1] < 0 and abs(turned[-1] - tangent[-1]) > 1e-9:
                points.append(self._fold(z, reached, tangent))
                self.folds.append(points[-1])
            if leaves:
                reached[-1] = edge
            points.append(reached)
            z, tangent, sizes = reached, turned, reached[:-1] - math.log(self.first.size)
            stride = min(1.5 * stride, 0.3 / (abs(tangent[-1]) + 0.3))
            if len(points) > 10 and np.linalg.norm(z - start) < stride / 1.5:
                return [*points, start], True
            ended = sizes.min() < _VANISHED and abs(tangent[-1]) < 1e-5
            if leaves or ended or sizes.min() < 4 * _VANISHED or sizes.max() > 40:
                break
        return points, False

    def _fold(self, before: Floats, after: Floats, tangent: Floats) -> Floats:
        from scipy.optimize import brentq

        def point(share: float) -> Floats:
            guess = before + share * (after - before)
            found = self._corrected(guess, after - before)
            return guess if found is None else found

        return point(
            brentq(lambda share: self._tangent(point(share), tangent)[-1], 0, 1, xtol=1e-10)
        )
