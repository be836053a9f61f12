"""The nearest order, and the nearest lag, at which an equilibrium's stability changes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from fracframe.analysis.characteristic import Characteristic, Linear, Roots, roots_of
from fracframe.analysis.equilibria import followed
from fracframe.analysis.linearisation import linearised, response_of
from fracframe.analysis.order import retied
from fracframe.analysis.subject import Subject, derived_constants
from fracframe.calculus.operator import Operator, operator_options
from fracframe.formulas.nodes import Node, names_behind, names_in
from fracframe.running.registry import get_operator
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats

_HALVINGS = 12  # of a step within which the equilibrium ends
_MOST_STEPS = 150
_LONGEST = 1e3  # times the slowest mode's own time
_HOPELESS = 8  # more growing roots than at the start, past which longer lags only add to them
_EDGE = np.geomspace(1e-6, 1e-2, 9)
_FINE = np.concatenate([_EDGE, np.linspace(0.02, 1, 50), 1 - _EDGE, np.linspace(1, 2 - 1e-9, 26)])
_COARSE = np.append(np.arange(1, 40) / 20, [0.98, 0.995, 1.99])


class Point(NamedTuple):
    """An equilibrium and its roots, at one value of the order or of the longest lag."""

    value: float
    y: Floats
    roots: Roots

    @property
    def stable(self) -> bool:
        return not self.roots.growing


Judge: TypeAlias = Callable[[float, Floats], Point | None]  # from a nearby equilibrium
Stride: TypeAlias = Callable[[Point], float | None]


def _nearest(judge: Judge, start: Point, strides: tuple[Stride, Stride]) -> Point | None:
    """The point at which the verdict changes, on the side where that is nearer."""
    best = None
    for stride in strides:
        last = start
        for _ in range(_MOST_STEPS):
            farthest = math.inf if best is None else abs(best.value - start.value)
            if abs(last.value - start.value) > farthest or (value := stride(last)) is None:
                break
            point = judge(value, last.y)
            if point is None or point.stable != start.stable:
                found = _edge(judge, last, value, point)
                best = found if found and abs(found.value - start.value) < farthest else best
                break
            last = point
    return best


def _edge(judge: Judge, inside: Point, value: float, outside: Point | None) -> Point | None:
    """None if the equilibrium, or the operator's range, ends before the verdict changes."""
    for _ in range(_HALVINGS if outside is None else 0):
        middle = (inside.value + value) / 2
        if (point := judge(middle, inside.y)) is None:
            value = middle
        elif point.stable == inside.stable:
            inside = point
        else:
            return _edge(judge, inside, middle, point)
    if outside is None:
        return None
    from scipy.optimize import brentq

    known = {inside.value: inside, value: outside}

    def margin(at: float) -> float:
        if at not in known:
            known[at] = judge(at, inside.y) or outside._replace(value=at)
        return known[at].roots.margin

    return known[brentq(margin, inside.value, value, xtol=1e-10 * abs(value - inside.value))]


def critical_order(
    subject: Subject, operator: Operator, spec: RunSpec, linear: Linear, start: Point
) -> Point | None:
    """Where the rates hold the order, the equilibrium moves with it."""
    current = operator_options(operator).get("order")
    if not isinstance(current, int | float):
        return None
    response, moves = response_of(subject, operator, spec), bool(subject.structure.orders)
    quick = response.is_one_power and not (len(linear.lags) or moves)
    grid = np.unique(_FINE if quick else _COARSE)
    grid = grid[grid <= operator.max_order]

    def judge(order: float, near: Floats) -> Point | None:
        try:
            other = get_operator(operator, order=order)
            y, own = _moved(retied(subject, other), near) if moves else (near, linear)
            return own and Point(order, y, roots_of(own, response_of(subject, other, spec)))
        except InputError:
            return None  # an order that this operator does not take

    def down(point: Point) -> float | None:
        return max(grid[grid < point.value].tolist(), default=None)

    def up(point: Point) -> float | None:
        return min(grid[grid > point.value].tolist(), default=None)

    return _nearest(judge, start._replace(value=current), (up, down))


def _moved(subject: Subject, near: Floats) -> tuple[Floats, Linear | None]:
    y = followed(subject, near)
    return (near, None) if y is None else (y, linearised(subject, y))


class Stretch:
    """A model with all its lags stretched alike, and with them the parameters that they are."""

    def __init__(self, subject: Subject) -> None:
        structure = subject.structure
        self.subject, lags = subject, [delay.lag for delay in structure.delays.values()]
        names = sorted(_constants_in(subject, lags))
        self.base = {name: subject.constants[name] for name in names}
        if not subject.delayed:  # so that there is something to stretch
            self.base = {name: value or 1.0 for name, value in self.base.items()}
        self.lags = self._lags_at(self.base)
        self.shares = self.lags / self.lags.max() if self.lags.any() else np.ones(len(lags))
        self.powers = {  # -1 for a rate, as in 1/sigma
            name: 1 if (self._lags_at(self.base | {name: 2 * value}) >= self.lags).all() else -1
            for name, value in self.base.items()
        }
        elsewhere = _constants_in(subject, [*structure.rhs, *structure.initial.values()], True)
        self.in_rates = not elsewhere.isdisjoint(names)
        doubled = self._lags_at(self._parameters(2 * self.lags.max())) if names else self.lags
        proportional = self.lags.any() and np.allclose(doubled, 2 * self.lags, rtol=1e-9, atol=0)
        self.moves = bool(proportional and (self.in_rates or subject.has_waiting_totals))

    def _lags_at(self, parameters: dict[str, float]) -> Floats:
        structure = self.subject.structure
        constants = structure.constant_values(self.subject.changed | parameters)
        return np.array(
            [structure.evaluate(one.lag, constants) for one in structure.delays.values()]
        )

    def _parameters(self, longest: float) -> dict[str, float]:
        factor = longest / (self.lags.max() or 1.0) or 1e-300
        return {
            name: float(value * factor ** self.powers[name]) for name, value in self.base.items()
        }

    def at(self, longest: float) -> Subject:
        """Where the model `moves` with its lags."""
        subject = self.subject
        return Subject(subject.model, subject.changed | self._parameters(longest), subject.initial)


def _constants_in(subject: Subject, nodes: list[Node], derived: bool = False) -> set[str]:
    """Those that the formulas name and, if asked, those that they are derived from."""
    structure = subject.structure
    used = set[str]().union(*map(names_in, (*nodes, *structure.needed_by(nodes).values())))
    if derived:
        used = names_behind(used, derived_constants(structure, subject.changed))
    return used & structure.constants.keys()


def critical_delay(
    stretch: Stretch, operator: Operator, spec: RunSpec, start: Point
) -> Point | None:
    """Its value is that of the longest lag."""
    subject, response = stretch.subject, response_of(stretch.subject, operator, spec)
    held = linearised(subject.with_lags(stretch.shares), start.y)
    if held is None or not (len(held.lags) or stretch.moves):
        return None
    current, scale = float(subject.lags.max()), Characteristic(held, response).time_scale()
    brief = 0.05 * (current or min(scale, 1 / np.abs(held.past).max(initial=1 / scale)))
    # Where only the lags change, the frequencies at which a root can cross do not.
    frequency = (
        start.roots.frequency
        if current
        else roots_of(held._replace(lags=brief * held.lags), response).frequency
    )
    if not (frequency or stretch.moves or subject.has_waiting_totals):
        return None
    limit = max(_LONGEST * scale, current + 4 * math.pi / (frequency or math.inf))

    def judge(longest: float, near: Floats) -> Point | None:
        lags = longest * held.lags
        try:
            y, own = (
                _moved(stretch.at(longest), near) if stretch.moves else (near, _lagged(held, lags))
            )
            return own and Point(longest, y, roots_of(own, response))
        except InputError:
            return None

    def step(point: Point) -> float:
        """Short enough for no more than a part of the growing roots to cross back in it."""
        turn = math.pi / 8 / point.roots.frequency if point.roots.frequency else math.inf
        return min(0.25 * point.value + brief, turn * max(point.roots.growing, 1))

    def up(point: Point) -> float | None:
        hopeless = point.roots.growing >= start.roots.growing + _HOPELESS and not stretch.moves
        return None if hopeless or point.value > limit else point.value + step(point)

    def down(point: Point) -> float | None:
        return max(point.value - step(point), 0.0) if point.value else None

    found = _nearest(
        judge, start._replace(value=current), (up, down) if start.stable else (down, up)
    )
    return found and found._replace(value=found.value * (found.value > 1e-8 * brief))


def _lagged(linear: Linear, lags: Floats) -> Linear:
    felt = lags > 0
    return linear._replace(past=linear.past[:, felt], delayed=linear.delayed[felt], lags=lags[felt])
