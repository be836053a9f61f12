"""The constants of Radau IIA with 8 stages, which has order 15."""

from __future__ import annotations

from functools import cache

import numpy as np

from fracframe import _core
from fracframe.validation import Floats

STAGES = 8


@cache
def nodes() -> Floats:
    """The stages' places in a step: the roots of P_8 - P_7, moved to (0, 1]."""
    polynomial = np.polynomial.Legendre([0] * (STAGES - 1) + [-1, 1], domain=[0, 1])
    roots = np.sort(polynomial.roots().real)
    roots -= polynomial(roots) / polynomial.deriv()(roots)
    roots[-1] = 1.0
    return np.asarray(roots, dtype=float)


@cache
def tableau() -> _core.Tableau:
    places = nodes()
    points, weights = np.polynomial.legendre.leggauss(STAGES)
    matrix = np.array([end / 2 * weights @ _basis(end * (points + 1) / 2) for end in places])
    values, vectors = np.linalg.eig(matrix)
    vectors = vectors * np.linalg.solve(vectors, np.ones(STAGES))  # a constant transforms to 1
    upper = values.imag > 0
    backward = np.vstack([2 * vectors[:, upper].real.T, -2 * vectors[:, upper].imag.T])
    eigenvalues = np.concatenate([values[upper].real, values[upper].imag])
    return _core.Tableau(
        places, eigenvalues, np.linalg.inv(backward), backward, _basis(np.zeros(1))[0]
    )


def _basis(points: Floats) -> Floats:
    """The Lagrange polynomials of the stages, with a row for each point."""
    places, same = nodes(), np.eye(STAGES, dtype=bool)
    above = np.where(same, 1.0, points[:, None, None] - places).prod(axis=2)
    return np.asarray(above / np.where(same, 1.0, places[:, None] - places).prod(axis=1))
