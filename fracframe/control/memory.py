"""An operator's integral on a mesh of cells, by Galerkin's method.

In each cell the rate F is the cubic through four Gauss points, and y is the cubic nearest to the
exact integral of that F. The transpose of this scheme is the same scheme in reversed time, so
the exact adjoint of the discrete cost is also a good approximation of the true adjoint, and the
error of a cost is about the product of the two approximations' errors.

With the kernel as a sum of exponentials, the past is one number for each of them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from fracframe.calculus.form import VolterraForm
from fracframe.calculus.kernels import ExponentialSum, checked_exponentials
from fracframe.support.validation import Floats

POINTS = 4
NODES, WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(POINTS))
NODES = NODES + 0.5
_LAGRANGE = np.linalg.inv(np.vander(NODES, increasing=True))  # a column of powers for each node
_KERNEL_TOLERANCE = 1e-10
_UPWARDS_FROM, _DOWNWARDS_STEPS = 5.0, 32  # where each recurrence of the moments keeps all digits
_SLOW_RATES = 0.02 * np.arange(1, 6)  # over the whole run; they stand for all slower ones


class Weights(NamedTuple):
    """By cell and by form. Where there is an axis of exponentials, it is the last."""

    decay: Floats  # of the memory, over the cell
    outflow: Floats  # from the memory at the cell's start to y at each point
    inflow: Floats  # from F at each point to the memory at the cell's end
    local: Floats  # from F at each point to y at each point
    direct: Floats  # by form alone: the share of F that acts at once


def lagrange(shares: Floats) -> Floats:
    """For each place in a cell, the weights that interpolate there from its points."""
    return np.vander(shares, POINTS, increasing=True) @ _LAGRANGE


def weights_on(widths: Floats, forms: Sequence[VolterraForm], total: float) -> Weights:
    """For cells of these widths on the clock, which ends at `total`."""
    shortest = 10.0 ** math.floor(math.log10(widths.min() / total))
    sums = [_exponentials(form, shortest, total) for form in forms]
    sizes, rates = np.zeros((2, len(sums), max(len(one.rates) for one in sums)))
    for index, one in enumerate(sums):
        sizes[index, : len(one.rates)], rates[index, : len(one.rates)] = one[:2]
    exponents, areas = widths[:, None, None] * rates, widths[:, None, None] * sizes
    decay = np.exp(-exponents)
    moments = _moments(exponents, decay)
    against = np.moveaxis(np.tensordot(_LAGRANGE.T, moments[:POINTS], 1), 0, 2)
    direct = np.array([one.instantaneous for one in sums])
    local = np.tensordot(np.einsum("kcgm,cgm->cgk", moments, areas), _overlaps(), 1)
    return Weights(
        decay,
        np.ascontiguousarray(against / WEIGHTS[:, None]),
        np.ascontiguousarray(against[:, :, ::-1] * areas[:, :, None]),
        local + direct[:, None, None] * np.eye(POINTS),
        direct,
    )


def _moments(x: Floats, decay: Floats) -> Floats:
    """The integrals of s**k exp(-x s) over 0 < s < 1, for each k below twice the points."""
    moments = np.empty((2 * POINTS, *x.shape))
    small, large = np.minimum(x, _UPWARDS_FROM), np.maximum(x, _UPWARDS_FROM)
    moment = np.zeros_like(x)
    for k in range(_DOWNWARDS_STEPS, 0, -1):
        moment = (small * moment + decay) / k
        if k <= len(moments):
            moments[k - 1] = moment
    for k in range(len(moments)):
        moment = ((k * moment if k else 1) - decay) / large
        np.copyto(moments[k], moment, where=x > _UPWARDS_FROM)
    return moments


@cache
def _overlaps() -> Floats:
    """How much point j's polynomial overlaps point i's when it is delayed, by powers of the lag."""
    lags = (1 - np.cos(np.linspace(0, np.pi, 2 * POINTS))) / 2
    sampled = [
        (1 - lag)
        * (lagrange(lag + (1 - lag) * NODES).T * WEIGHTS)
        @ lagrange((1 - lag) * NODES)
        / WEIGHTS[:, None]
        for lag in lags
    ]
    powers = np.linalg.solve(np.vander(lags, increasing=True), np.reshape(sampled, (len(lags), -1)))
    return np.asarray(powers.reshape(-1, POINTS, POINTS), dtype=float)


@lru_cache(maxsize=256)
def _exponentials(form: VolterraForm, shortest: float, total: float) -> ExponentialSum:
    """The scaled kernel, with a term of rate 0 first. All that acts at once is `instantaneous`."""
    weights, rates, spike = checked_exponentials(
        form.kernel, shortest * total, total, _KERNEL_TOLERANCE
    )
    if form.kernel.order > 1:
        weights, rates, spike = _integrated(ExponentialSum(weights, rates, spike), total)
    lasting = rates == 0
    return ExponentialSum(
        form.scale * np.append(weights[lasting].sum(), weights[~lasting]),
        np.append(0.0, rates[~lasting]),
        form.instantaneous + form.scale * spike,
    )


def _integrated(slope: ExponentialSum, total: float) -> ExponentialSum:
    """A kernel from its derivative: each term becomes w (1 - exp(-r u))/r.

    That loses all digits as r tends to 0, so the slow terms are interpolated in r.
    """
    slow = slope.rates * total < _SLOW_RATES[0]
    powers = np.vander(slope.rates[slow] * total, len(_SLOW_RATES)).T @ slope.weights[slow]
    rates = np.append(_SLOW_RATES / total, slope.rates[~slow])
    areas = (
        np.append(np.linalg.solve(np.vander(_SLOW_RATES).T, powers), slope.weights[~slow]) / rates
    )
    return ExponentialSum(np.append(areas.sum() + slope.instantaneous, -areas), np.append(0, rates))
