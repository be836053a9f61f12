"""The constants of Radau IIA with 8 stages, which has order 15.

They come from closed forms in 50 digits. An eigenvalue routine would lose four of the sixteen.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal, localcontext
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fracframe import _core
from fracframe.support.validation import Floats

STAGES = 8
_DIGITS = 50


class _Complex(NamedTuple):
    re: Decimal
    im: Decimal = Decimal(0)

    def times(self, other: _Complex) -> _Complex:
        return _Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def over(self, other: _Complex) -> _Complex:
        size = other.re**2 + other.im**2
        return self.times(_Complex(other.re / size, -other.im / size))


@cache
def nodes() -> Floats:
    """The stages' places in a step: the roots of P_8 - P_7, moved to (0, 1]."""
    return np.array([float(root.re) for root in _roots(_node_polynomial())])


@cache
def tableau() -> _core.Tableau:
    """For y' = z*y the stage at c is N(c, z)/N(0, z), whose partial fractions diagonalise it."""
    columns, eigenvalues = [], []
    with localcontext(prec=_DIGITS):
        below = _stage_polynomial(Decimal(0))
        stages = [_stage_polynomial(root.re) for root in _roots(_node_polynomial())]
        for pole in (root for root in _roots(below) if root.im < 0):
            scale = _value(_slope(below), pole).times(pole)
            columns.append([_value(stage, pole).over(scale) for stage in stages])
            eigenvalues.append(_Complex(Decimal(1)).over(pole))
    vectors = np.array(columns, dtype=float)
    backward = np.vstack([-2 * vectors[..., 0], 2 * vectors[..., 1]])
    places = nodes()
    apart = places[:, None] - places + np.eye(STAGES)
    at_start = np.prod(-places) / -places / apart.prod(axis=1)  # each stage's Lagrange polynomial
    return _core.Tableau(
        places,
        np.array(eigenvalues, dtype=float).T.ravel(),
        np.linalg.inv(backward),
        backward,
        at_start,
    )


def _node_polynomial() -> list[Any]:
    """Coefficients from the constant up, as in every list here."""
    return [
        (-1) ** (STAGES - k)
        * sum(math.comb(n, k) * math.comb(n + k, k) for n in (STAGES, STAGES - 1))
        for k in range(STAGES + 1)
    ]


def _stage_polynomial(place: Decimal) -> list[Decimal]:
    """N(place, z): the node polynomial's derivatives there, from the highest down."""
    derivative, values = _node_polynomial(), []
    while derivative:
        values.append(_value(derivative, _Complex(place)).re)
        derivative = _slope(derivative)
    return values[::-1]


def _slope(coefficients: Sequence[Any]) -> list[Any]:
    return [power * coefficient for power, coefficient in enumerate(coefficients)][1:]


def _value(coefficients: Sequence[Any], z: _Complex) -> _Complex:
    total = _Complex(Decimal(0))
    for coefficient in reversed(coefficients):
        re, im = total.times(z)
        total = _Complex(re + coefficient, im)
    return total


def _roots(coefficients: Sequence[Any]) -> list[_Complex]:
    roots, slope = [], _slope(coefficients)
    with localcontext(prec=_DIGITS):
        for rough in np.sort_complex(np.roots(np.array(coefficients[::-1], dtype=float))):
            root = _Complex(Decimal(rough.real), Decimal(rough.imag))
            for _ in range(2):
                step = _value(coefficients, root).over(_value(slope, root))
                root = _Complex(root.re - step.re, root.im - step.im)
            roots.append(root)
    return roots
