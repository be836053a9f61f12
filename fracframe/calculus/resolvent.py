"""The kernel that undoes another, so that a derivative is a convolution too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fracframe.calculus.kernels import ExponentialSum, Kernel, checked_exponentials
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats

_MOST_ITERATIONS = 100
_NEARLY = 1e-9  # a correction this small leaves its square


@dataclass(frozen=True)
class Resolvent(Kernel):
    """R such that F = R * y' solves y - y0 = a*F + b*(kernel * F).

    Its transform is 1/(p G), with G(p) = a + sum(w/(p + r)). The zeros of G lie between the
    poles, one in each gap, so R is a sum of exponentials again. For a kernel of order above 1 it
    is the resolvent of the kernel's derivative, and acts on y''.
    """

    kernel: Kernel
    instantaneous: float
    scale: float
    order: float = 0.5  # says only that it has a memory, and is not a slope's

    def __call__(self, u: ArrayLike) -> Floats:
        lags = np.asarray(u, dtype=float)
        weights, rates, _ = self.exponentials(1e-10 * lags.min(), lags.max(), 1e-10)
        return np.asarray(np.exp(-lags[..., None] * rates) @ weights)

    def exponentials(self, shortest: float, longest: float, tolerance: float) -> ExponentialSum:
        weights, rates, spike = checked_exponentials(self.kernel, shortest, longest, tolerance)
        if weights.min() < 0:
            raise InputError(
                "A derivative needs a kernel whose exponentials have positive weights."
            )
        direct = self.instantaneous + self.scale * spike
        return resolved(ExponentialSum(self.scale * weights, rates, direct))


def resolved(terms: ExponentialSum) -> ExponentialSum:
    """The sum whose transform is 1/(p G), for the transform G of this one."""
    alive, direct = terms.weights > 0, terms.instantaneous
    rates, place = np.unique(terms.rates[alive], return_inverse=True)
    weights = np.bincount(place, terms.weights[alive]).astype(float)
    gaps = np.append(np.diff(rates), [2 * weights.sum() / direct] if direct else [])
    zeros, distances = _zeros(weights, rates, direct, gaps)
    residues = 1 / ((weights / distances) * (zeros[:, None] / distances)).sum(axis=1)
    if rates[0]:
        steady = 1 / (direct + (weights / rates).sum())
        residues, zeros = np.append(steady, residues), np.append(0.0, zeros)
    elif not len(zeros):
        residues = zeros = np.zeros(1)
    return ExponentialSum(residues, zeros, 0.0 if direct else 1 / weights.sum())


def _zeros(weights: Floats, rates: Floats, direct: float, gaps: Floats) -> tuple[Floats, Floats]:
    """The x with G(-x) = 0, and rates - x. Each is sought from its nearer pole, to keep digits.

    G times the distance from that pole is smooth, so Newton's method within a bracket is quick.
    """
    index = np.arange(len(gaps))
    inner = index + 1 < len(rates)
    middles = direct + (weights / (rates - rates[index, None] - gaps[:, None] / 2)).sum(axis=1)
    upper = inner & (middles < 0)
    anchors, sides = rates - rates[index + upper, None], np.where(upper, -1.0, 1.0)
    own, others = weights[index + upper], np.where(anchors == 0, 0.0, weights)
    low, high = np.zeros(len(gaps)), np.where(inner, gaps / 2, gaps)
    x = high / 2
    for _ in range(_MOST_ITERATIONS):
        inverses = 1 / (anchors - (sides * x)[:, None])
        terms = others * inverses
        rest = sides * (direct + terms.sum(axis=1))
        bend = (terms * (x[:, None] * inverses)).sum(axis=1)
        beyond = x * rest > own
        low, high = np.where(beyond, low, x), np.where(beyond, x, high)
        with np.errstate(all="ignore"):
            better = (own + x * bend) / (rest + bend)
        settled = np.abs(better - x) <= _NEARLY * x
        x = np.where(settled | ((low <= better) & (better <= high)), better, (low + high) / 2)
        if settled.all():
            break
    return rates[index + upper] + sides * x, anchors - (sides * x)[:, None]
