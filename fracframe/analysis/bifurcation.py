"""Bifurcation diagrams, in a parameter or in the operator's order."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracframe.analysis.balance import Balance
from fracframe.analysis.continuation import STRETCH, Axis, Curve
from fracframe.analysis.equilibria import all_equilibria, resting_state, roots, supports
from fracframe.analysis.generation import Generation
from fracframe.analysis.stability import Complexes, growing_modes, is_dead_end, stability_at
from fracframe.analysis.subject import Parameters, Subject
from fracframe.calculus.operator import Operator, operator_options
from fracframe.modeling.model import Model
from fracframe.running.registry import find_operator, get_model, get_operator
from fracframe.running.spec import ModelLike, OperatorLike
from fracframe.support.display import view
from fracframe.support.errors import InputError
from fracframe.support.files import PathLike
from fracframe.support.options import option_defaults
from fracframe.support.validation import Floats, interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ORDER = "order"
_PLACES = np.linspace(0, STRETCH, 61)
_HALVINGS = 36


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


@dataclass(frozen=True)
class Hopf:
    """Where a pair of complex eigenvalues crosses the edge of the operator's stable region."""

    value: float
    state: dict[str, float]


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
    hopfs: list[Hopf]
    _infected: tuple[str, ...]
    _logarithmic: bool

    def __repr__(self) -> str:
        return view("text", self)

    def plot(self, path: PathLike | None = None, *, state: str | None = None) -> Figure:
        """A state, or all infected, against the parameter. Unstable parts are dashed."""
        drawn = {"infected": self._infected, "logarithmic": self._logarithmic}
        return view("figure", self, state=state, path=path, **drawn)


def bifurcation(
    model: ModelLike,
    parameter: str,
    span: Sequence[float],
    operator: OperatorLike = "classical",
    *,
    parameters: Parameters = None,
    **options: object,
) -> Bifurcation:
    """Follow every equilibrium as a parameter, or "order", goes over `span`.

    The operator judges stability.
    """
    subject = Subject(get_model(model), parameters)
    if is_order(subject.model, parameter) and ORDER in option_defaults(find_operator(operator)):
        options = {ORDER: interval(span, "span")[1], **options}
    return diagram(subject, parameter, span, get_operator(operator, **options))


def is_order(model: Model, parameter: str) -> bool:
    return parameter == ORDER and ORDER not in model.parameters


class _Point(NamedTuple):
    place: float
    y: Floats
    stable: bool
    growing: Complexes | None
    orientation: int  # changes when a real eigenvalue passes 0

    @property
    def verdict(self) -> tuple[bool, int]:
        return self.stable, 0 if self.growing is None else len(self.growing)


class _Line(NamedTuple):
    """A branch, as a function from 0 to `last` whose whole numbers are its known points."""

    at: Callable[[float], tuple[float, Floats | None]]
    last: int


def diagram(
    subject: Subject, parameter: str, span: Sequence[float], operator: Operator
) -> Bifurcation:
    axis = Axis(subject, parameter, *interval(span, "span"))
    in_order = is_order(subject.model, parameter)
    folds, thresholds, backward = list[Fold](), list[float](), False
    if in_order:
        if ORDER not in operator_options(operator):
            raise InputError(f"{operator.name} has no order to vary. Name an operator, as caputo.")
        lines = [_level(one.y) for one in all_equilibria(subject)]
    else:
        thresholds = _thresholds(axis)
        near = [place + side * 1e-3 for place in thresholds for side in (-1, 1)]
        curves = _curves(axis, near)
        places = np.union1d(_PLACES, near).clip(0, STRETCH)
        lines = [_straight(places, lambda place: resting_state(axis.subject(place)))]
        lines += map(_followed, curves)
        folds = [_fold(axis, z[-1], one.first.state(z[:-1])) for one in curves for z in one.folds]
        backward = any(fold.r0 is not None and fold.r0 < 1 for fold in folds) or any(
            _growth(axis, place) < -1e-9 * abs(_growth(axis, STRETCH) - _growth(axis, 0))
            for curve in curves
            for place in curve.points[[0, -1], -1]
            if place in (0, STRETCH)
        )

    def judged(place: float, y: Floats) -> _Point:
        here = subject if in_order else axis.subject(place)
        order = min(axis.value(place), axis.high)
        used = get_operator(operator, order=order) if in_order else operator
        found = stability_at(here, used, y, thorough=False)
        values = found.eigenvalues
        rising = int(np.sum(values.real > 1e-11 * np.abs(values).max(initial=0)))
        return _Point(place, y, found.stable, growing_modes(here, used, values), rising % 2)

    branches, hopfs = [], []
    for line in lines:
        marked = list(_judged_points(line, judged))
        hopfs += [Hopf(axis.value(p.place), subject.by_name(p.y)) for p, hopf in marked if hopf]
        if marked:
            branches.append(_branch(axis, [point for point, _ in marked]))
    return Bifurcation(
        parameter,
        branches,
        sorted(folds, key=lambda fold: fold.value),
        [axis.value(place) for place in thresholds],
        backward,
        sorted(hopfs, key=lambda hopf: hopf.value),
        subject.structure.infected,
        axis.logarithmic,
    )


def _straight(places: Floats, state_at: Callable[[float], Floats | None]) -> _Line:
    def at(position: float) -> tuple[float, Floats | None]:
        place = float(np.interp(position, np.arange(len(places)), places))
        return place, state_at(place)

    return _Line(at, len(places) - 1)


def _level(y: Floats) -> _Line:
    return _straight(_PLACES, lambda _: y)


def _followed(curve: Curve) -> _Line:
    def at(position: float) -> tuple[float, Floats]:
        index, share = int(position), position % 1
        z = curve.points[index]
        z = curve.between(z, curve.points[index + 1], share) if share else z
        return z[-1], curve.first.state(z[:-1])

    return _Line(at, len(curve.points) - 1)


def _judged_points(
    line: _Line, judged: Callable[[float, Floats], _Point]
) -> Iterator[tuple[_Point, bool]]:
    """The known points, and between them the Hopf points, which are marked."""

    def point_at(position: float) -> _Point | None:
        place, y = line.at(position)
        return None if y is None else judged(place, y)

    points = [point_at(index) for index in range(line.last + 1)]
    for index, (first, second) in enumerate(pairwise([*points, None])):
        if first is not None:
            yield first, False
        if first is None or second is None or first.verdict == second.verdict:
            continue
        if abs(first.verdict[1] - second.verdict[1]) == 1:  # a real eigenvalue, as at a fold
            continue
        low, high, passes_zero = float(index), index + 1.0, first.orientation != second.orientation
        for _ in range(_HALVINGS):
            middle = point_at((low + high) / 2) or second
            if middle.verdict == first.verdict:
                low, first = (low + high) / 2, middle
            else:
                high, second = (low + high) / 2, middle
        worse = max(first, second, key=lambda point: (point.verdict[1], not point.stable))
        if worse.growing is None:  # a mode of the operator crosses, and not through 0
            hopf = not passes_zero
        else:
            hopf = first.verdict[1] != second.verdict[1] and bool(worse.growing[0].imag)
        if hopf:
            yield first, True


def _branch(axis: Axis, points: Sequence[_Point]) -> Branch:
    rows = np.array([point.y for point in points])
    return Branch(
        np.array([axis.value(point.place) for point in points]),
        dict(zip(axis.base.states, rows.T, strict=True)),
        np.array([point.stable for point in points]),
        bool(rows[:, axis.base.infected].any()),
    )


def _curves(axis: Axis, near: Sequence[float]) -> list[Curve]:
    curves: list[Curve] = []
    for place in np.clip([*np.linspace(1e-3, STRETCH - 1e-3, 5), *near], 0, STRETCH):
        here = axis.subject(place)
        resting = resting_state(here)
        for support in supports(here, resting):
            balance = Balance(here, support)
            for x in roots(balance, resting):
                if not any(curve.passes(support, np.append(x, place)) for curve in curves):
                    curves.append(Curve(axis, balance, np.append(x, place)))
    return curves


def _growth(axis: Axis, place: float) -> float:
    """The rate at which infection invades the disease-free state."""
    subject = axis.subject(place)
    if (y := resting_state(subject)) is None:
        return math.inf
    jacobian = subject.jacobian(y)[np.ix_(subject.infected, subject.infected)]
    live = [i for i, index in enumerate(subject.infected) if not is_dead_end(subject, index)]
    if not (live and np.isfinite(jacobian).all()):
        return math.inf
    return float(np.linalg.eigvals(jacobian[np.ix_(live, live)]).real.max())


def _thresholds(axis: Axis) -> list[float]:
    from scipy.optimize import brentq

    growth = partial(_growth, axis)
    rates = np.array([growth(place) for place in _PLACES])
    cells = ((rates[1:] > 0) != (rates[:-1] > 0)) & np.isfinite(rates[1:] + rates[:-1])
    return [brentq(growth, _PLACES[i], _PLACES[i + 1], xtol=1e-14) for i in np.flatnonzero(cells)]


def _fold(axis: Axis, place: float, y: Floats) -> Fold:
    try:
        number = Generation(axis.subject(place)).r0
    except InputError:
        number = None
    return Fold(axis.value(place), axis.base.by_name(y), number)
