"""The kernel that undoes another, so that a derivative is a convolution too."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fracframe.calculus.kernels import ExponentialSum, Kernel, checked_exponentials
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats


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
        rates, place = np.unique(rates[weights > 0], return_inverse=True)
        weights = np.bincount(place, self.scale * weights[weights > 0]).astype(float)
        direct = self.instantaneous + self.scale * spike
        gaps = np.append(np.diff(rates), [2 * weights.sum() / direct] if direct else [])
        zeros, distances = _zeros(weights, rates, direct, gaps)
        residues = 1 / (zeros * ((weights / distances) / distances).sum(axis=1))
        steady = 1 / (direct + (weights / rates).sum()) if rates[0] else 0.0
        return ExponentialSum(
            np.append(steady, residues), np.append(0.0, zeros), 0.0 if direct else 1 / weights.sum()
        )


def _zeros(weights: Floats, rates: Floats, direct: float, gaps: Floats) -> tuple[Floats, Floats]:
    """The x with G(-x) = 0, and rates - x. Each is sought from its nearer pole, to keep digits."""
    index = np.arange(len(gaps))

    def value(anchors: Floats, offsets: Floats) -> Floats:
        return np.asarray(direct + (weights / (anchors - offsets[:, None])).sum(axis=1))

    upper = value(rates - rates[index, None], gaps / 2) < 0
    upper &= index + 1 < len(rates)
    anchors, sides = rates - rates[index + upper, None], np.where(upper, -1.0, 1.0)
    low, high = np.log(gaps) - 250, np.log(gaps) - math.log(2) * (index + 1 < len(rates))
    for _ in range(62):
        middle = (low + high) / 2
        beyond = sides * value(anchors, sides * np.exp(middle)) > 0
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    offsets = sides * np.exp(low)
    return rates[index + upper] + offsets, anchors - offsets[:, None]
