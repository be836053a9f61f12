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
from fracframe.analysis.characteristic import Roots, roots_of
from fracframe.analysis.continuation import STRETCH, Axis, Curve
from fracframe.analysis.equilibria import all_equilibria, roots
from fracframe.analysis.faces import supports
from fracframe.analysis.generation import Generation
from fracframe.analysis.linearisation import linearised, response_of
from fracframe.analysis.order import ORDER, at_the_top, order_with, ordered_states, under
from fracframe.analysis.stability import is_dead_end, is_degenerate
from fracframe.analysis.subject import Parameters, Subject
from fracframe.calculus.operator import Operator, operator_options
from fracframe.running.registry import get_model, get_operator
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.display import view
from fracframe.support.errors import InputError
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats, interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLACES = np.linspace(0, STRETCH, 61)
_HALVINGS = 36


@dataclass(frozen=True, eq=False)
class Branch:
    """Equilibria along a curve.

    Attributes:
        values: The parameter at each point.
        states: Each state there.
        stable: The operator's verdict there.
        endemic: Whether anybody is infected along it.
    """

    values: Floats
    states: dict[str, Floats]
    stable: NDArray[np.bool_]
    endemic: bool


@dataclass(frozen=True)
class Fold:
    """Where two equilibria meet and vanish.

    Attributes:
        value: The parameter there.
        state: The equilibrium.
        r0: R0 there; None where it has no meaning.
    """

    value: float
    state: dict[str, float]
    r0: float | None


@dataclass(frozen=True)
class Hopf:
    """Where a pair of complex roots crosses the edge of stability.

    Attributes:
        value: The parameter there.
        state: The equilibrium.
    """

    value: float
    state: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation:
    """The equilibria over a range of one parameter.

    Attributes:
        parameter: Its name.
        branches: The curves of equilibria.
        folds: Where a curve turns back.
        thresholds: The values at which infection can first invade, where R0 is 1.
        backward: Whether endemic equilibria exist where it cannot.
        hopfs: Where oscillations set in or die out.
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
        """A state, or all infected, against the parameter. Unstable parts are dashed.

        Args:
            path: A file that ends in .png, .pdf or .svg. Without one, pyplot holds the figure.
            state: The state to draw; by default the sum of the infected ones.

        Returns:
            The figure.
        """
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
    """Follow every equilibrium as a parameter, a lag or the order goes over a range.

    Args:
        model: A model, the name of an installed one, or a file.
        parameter: A parameter's name, "order", or one state's order as "order.I". Rates that
            hold the order follow it.
        span: The lowest value and the highest.
        operator: The operator that judges stability, or its name.
        parameters: Values of the other parameters, in the place of the model's own.
        **options: The operator's, such as `order`, which may be given by state.

    Returns:
        The branches, with their folds, thresholds and Hopf points.
    """
    found = get_model(model)
    spec = at_the_top(
        found, RunSpec.of(operator, parameters=parameters, **options), parameter, span
    )
    return diagram(*under(found, spec), parameter, span, spec)


class _Point(NamedTuple):
    place: float
    y: Floats
    stable: bool
    roots: Roots

    @property
    def verdict(self) -> tuple[bool, float]:
        return self.stable, self.roots.growing


class _Line(NamedTuple):
    """A branch, as a function from 0 to `last` whose whole numbers are its known points."""

    at: Callable[[float], tuple[float, Floats | None]]
    last: int


def diagram(
    subject: Subject, operator: Operator, parameter: str, span: Sequence[float], spec: RunSpec
) -> Bifurcation:
    ordered, ties = ordered_states(subject.model, parameter), subject.structure.orders
    names = {ties[state] for state in ordered if ties} if ordered else {parameter}
    axis = Axis(subject, names, *interval(span, "span"))
    folds, thresholds, backward = list[Fold](), list[float](), False
    if not names:
        lines = [_level(one.y) for one in all_equilibria(subject)]
    else:
        thresholds = _thresholds(axis)
        near = [place + side * 1e-3 for place in thresholds for side in (-1, 1)]
        curves = _curves(axis, near)
        places = np.union1d(_PLACES, near).clip(0, STRETCH)
        lines = [_straight(places, axis.resting)]
        lines += map(_followed, curves)
        folds = [_fold(axis, z[-1], one.first.state(z[:-1])) for one in curves for z in one.folds]
        backward = any(fold.r0 is not None and fold.r0 < 1 for fold in folds) or any(
            _growth(axis, place) < -1e-9 * abs(_growth(axis, STRETCH) - _growth(axis, 0))
            for curve in curves
            for place in curve.points[[0, -1], -1]
            if place in (0, STRETCH)
        )

    fixed = response_of(subject, operator, spec)

    def judged(place: float, y: Floats) -> _Point:
        here, response = axis.subject(place), fixed
        if ordered:
            given, value = operator_options(operator)[ORDER], min(axis.value(place), axis.high)
            used = get_operator(operator, order=order_with(subject.model, given, ordered, value))
            response = response_of(here, used, spec)
        if (linear := linearised(here, y)) is None:
            return _Point(place, y, False, Roots(0, 0.0, False))
        found = roots_of(linear, response)
        return _Point(place, y, not (found.growing or is_degenerate(here, y, linear)), found)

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
        if abs(first.verdict[1] - second.verdict[1]) <= 1:  # a real root, as at a fold
            continue
        low, high = float(index), index + 1.0
        for _ in range(_HALVINGS):
            middle = point_at((low + high) / 2) or second
            if middle.verdict == first.verdict:
                low, first = (low + high) / 2, middle
            else:
                high, second = (low + high) / 2, middle
        if first.roots.oscillating and second.roots.oscillating:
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
        resting = axis.resting(place)
        for support in supports(here, resting):
            balance = Balance(here, support)
            for x in roots(balance, resting):
                if not any(curve.passes(support, np.append(x, place)) for curve in curves):
                    curves.append(Curve(axis, balance, np.append(x, place)))
    return curves


def _growth(axis: Axis, place: float) -> float:
    """The rate at which infection invades the disease-free state."""
    subject = axis.subject(place)
    if (y := axis.resting(place)) is None:
        return math.inf
    if np.isin(subject.waiting, subject.infected).any():  # whose slopes cancel without the lags
        return Generation(subject).r0 - 1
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
