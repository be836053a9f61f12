"""The kernel of a weighted sum, or an integral, of Caputo derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from fracframe.calculus.kernels import ExponentialSum, Kernel, PowerKernel
from fracframe.calculus.resolvent import resolved
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import SWITCHING, ZERO, Call, Node, call, walk
from fracframe.formulas.parser import parse
from fracframe.formulas.pulses import SAMPLES, ingredients, pulse_tops
from fracframe.support.errors import InputError, shorten
from fracframe.support.search import changes
from fracframe.support.validation import Floats, finite_vector, interval

MAX_TERMS = 1000
_FINER = 1e-5  # of the shortest lag: what is lumped in the derivative blurs its inverse that far
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_WIDEST_PANEL = 0.25  # of orders; s**q is then a polynomial to rounding, over 70 decades of s
_PANEL_ERROR = 1e-13  # of the whole integral
_NARROWEST_PANEL = 1e-15
_LAST_ERROR = 1e-7  # that such a panel may still have
_MOST_PANELS = 400
_PEAK_WIDTHS = 0.25 ** np.arange(2, 9)


@dataclass(frozen=True)
class Mixture(Kernel):
    """The kernel whose Laplace transform is 1/sum(weights * s**orders)."""

    orders: tuple[float, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", max(self.orders))

    def __repr__(self) -> str:
        return (
            f"<Mixture of {len(self.orders)} orders, from {min(self.orders):g} to {self.order:g}>"
        )

    def __call__(self, u: ArrayLike) -> Floats:
        lags = np.asarray(u, dtype=float)
        weights, rates, _ = self.exponentials(lags.min(), lags.max(), 1e-12)
        return np.asarray(np.exp(-lags[..., None] * rates) @ weights)

    def exponentials(self, shortest: float, longest: float, tolerance: float) -> ExponentialSum:
        """The derivatives are one convolution of y', which this undoes.

        The kernel's own spectrum can have peaks too sharp for any quadrature.
        """
        parts = [
            PowerKernel(1 - order).exponentials(_FINER * shortest, longest, tolerance / 10)
            if order < 1
            else ExponentialSum(np.zeros(1), np.zeros(1), 1.0)
            for order in self.orders
        ]
        weighted = list(zip(self.weights, parts, strict=True))
        weights, rates, spike = resolved(
            ExponentialSum(
                np.concatenate([weight * part.weights for weight, part in weighted]),
                np.concatenate([part.rates for part in parts]),
                sum(weight * part.instantaneous for weight, part in weighted),
            )
        )
        dead = rates * shortest > math.log(1 / tolerance) + 6
        dead[0] = False
        spike += float((weights[dead] / rates[dead]).sum())
        return ExponentialSum(weights[~dead], rates[~dead], spike)


def terms_of(orders: object, coefficients: object) -> dict[float, float]:
    """The weight of each order, none of them 0."""
    given, weights = finite_vector(orders, "orders"), finite_vector(coefficients, "coefficients")
    if len(given) != len(weights) or len(given) > MAX_TERMS:
        raise InputError(
            f"There are {len(given):,} orders and {len(weights):,} coefficients. Give a "
            f"coefficient for each order, and {MAX_TERMS:,} at most."
        )
    _require_orders(given.tolist())
    if weights.min() < 0:
        raise InputError(f"coefficients must be positive, not {weights.min():g}.")
    return _merged(given, weights)


def terms_of_density(orders: object, density: str) -> dict[float, float]:
    """A quadrature of the density, a formula in q, between the two orders."""
    low, high = interval(orders, "orders")
    _require_orders((low, high))
    return _quadrature(low, high, density)


def _require_orders(orders: Sequence[float]) -> None:
    if min(orders) < 0 or max(orders) > 1:
        raise InputError(f"orders must lie from 0 to 1, which {shorten(orders)} do not.")


def _merged(orders: Floats, weights: Floats) -> dict[float, float]:
    terms: dict[float, float] = {}
    for order, weight in zip(orders.tolist(), weights.tolist(), strict=True):
        if weight:
            terms[order] = terms.get(order, 0.0) + weight
    if not any(terms):
        raise InputError("No order above 0 has any weight, so there is no derivative. Add one.")
    return terms


@lru_cache(maxsize=64)
def _quadrature(low: float, high: float, text: str) -> dict[float, float]:
    try:
        formula = parse(text, ("q",))
    except InputError as error:
        raise InputError(f"In density, a formula in the order q: {error}") from None

    def density(q: Floats) -> Floats:
        values = np.broadcast_to(evaluate(formula, {"q": q}), q.shape)
        if (bad := ~(values >= 0)).any():
            raise InputError(
                f"The density is {values[bad][0]:g} at q = {q[bad][0]:.6g}. It must be 0 or more."
            )
        return values

    pending = list(pairwise(_edges(formula, low, high).tolist()))
    whole, panels = sum(_panel(density, *ends)[1].sum() for ends in pending), []
    while pending:
        left, right = pending.pop()
        halves = [(left, (left + right) / 2), ((left + right) / 2, right)]
        panel, last = (
            _panel(density, left, right),
            right - left < _NARROWEST_PANEL * (1 + 64 * left),
        )
        miss = abs(panel[1].sum() - sum(_panel(density, *ends)[1].sum() for ends in halves))
        if miss <= (_LAST_ERROR if last else _PANEL_ERROR) * whole < math.inf:
            panels.append(panel)
        elif last or len(panels) + len(pending) > _MOST_PANELS:
            raise InputError(
                f"The density {shorten(text)} has no integral that settles, near q = {left:.6g}. "
                "Make it finite and smoother there."
            )
        else:
            pending += halves
    return _merged(*np.hstack(panels))


def _edges(formula: Node, low: float, high: float) -> Floats:
    """Of the first panels. Gauss's points would not see a switch near an end, or a narrow peak."""

    def value(node: Node, q: Floats) -> Floats:
        return np.broadcast_to(evaluate(node, {"q": q}), np.shape(q))

    grid = np.linspace(low, high, SAMPLES)
    edges = [np.linspace(low, high, math.ceil((high - low) / _WIDEST_PANEL) + 1)]
    for node in (one for one in walk(formula) if isinstance(one, Call) and one.op in SWITCHING):
        level = node if node.op == "floor" else call(">", *(*node.args, ZERO)[:2])
        edges.append(changes(partial(value, level), grid))
    for part in dict.fromkeys((formula, *ingredients(formula))):
        for top in pulse_tops([part], value, low, high)[:_MOST_PANELS]:
            for side in (top - _PEAK_WIDTHS, top + _PEAK_WIDTHS):
                edges.append(side[np.abs(value(part, side)) < np.abs(value(part, top)) / 2])
    return np.unique(np.concatenate(edges).clip(low, high))


def _panel(density: Callable[[Floats], Floats], left: float, right: float) -> Floats:
    """Gauss's orders, and their weights."""
    orders = left + (right - left) * (_POINTS + 1) / 2
    return np.array([orders, (right - left) / 2 * _WEIGHTS * density(orders)])
