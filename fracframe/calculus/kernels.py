"""Memory kernels, and the sums of exponentials that stand for them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracframe.support.errors import InputError, PluginError, blaming
from fracframe.support.validation import Floats, finite

HIGHEST_ORDER = 2.0  # which is not itself reached


class ExponentialSum(NamedTuple):
    """`sum(weights * exp(-rates * u))`, plus a spike at u = 0 of area `instantaneous`."""

    weights: Floats
    rates: Floats
    instantaneous: float = 0.0


class Kernel(ABC):
    """A memory kernel k(u), which behaves as `u**(order - 1)` near u = 0.

    Subclass it as a frozen dataclass: kernels are compared and hashed to share set-up work.
    """

    order: float

    @abstractmethod
    def __call__(self, u: ArrayLike) -> Floats:
        """k at each u > 0."""

    @abstractmethod
    def exponentials(self, shortest: float, longest: float, tolerance: float) -> ExponentialSum:
        """k as exponentials, within a relative `tolerance` for `shortest <= u <= longest`.

        Terms that have died out by `shortest` may be replaced by their area, as
        `instantaneous`. A kernel of order above 1 gives the sum for its derivative.
        """


@dataclass(frozen=True)
class PowerKernel(Kernel):
    """`u**(order - 1) / Gamma(order)`, for an order between 0 and 2."""

    order: float

    def __post_init__(self) -> None:
        if not 0 < finite(self.order, "order") < HIGHEST_ORDER:
            raise InputError(f"order must be above 0 and below 2, not {self.order:g}.")

    def __call__(self, u: ArrayLike) -> Floats:
        return np.asarray(np.asarray(u, dtype=float) ** (self.order - 1) / math.gamma(self.order))

    def exponentials(self, shortest: float, longest: float, tolerance: float) -> ExponentialSum:
        """The trapezoid rule on k(u) = sin(pi g)/pi * integral of r**-g exp(-r u) dr.

        With r = exp(x - exp(-x)) / longest, the nodes are even in log r where exp(-r u) varies,
        and thin out quickly towards r = 0, where it does not.
        """
        g = self.order - 1 if self.order > 1 else self.order
        if g == 1:
            return ExponentialSum(np.ones(1), np.zeros(1))
        digits = math.log(1 / tolerance)
        spacing = math.pi**2 / (digits + 4)
        first = -math.ceil(math.log(40 / (1 - g)) / spacing)
        # Past x = 37 the nodes are geometric to rounding, so their tail has a closed form.
        last = math.ceil(max(math.log(digits + 4) + math.log(longest / shortest), 0) / spacing) + 1
        x = spacing * np.arange(first, max(last, math.ceil(37 / spacing)))
        squeeze = np.exp(-x)
        logs = x - squeeze - math.log(longest)
        density = spacing * math.sin(math.pi * min(g, 1 - g)) / math.pi * (1 + squeeze)
        slow = int(np.searchsorted(x - squeeze, -digits - 4))
        fast = last - first
        areas = density[fast - 1 :] * np.exp(-g * logs[fast - 1 :])
        tail = areas[1:].sum() + areas[-1] / math.expm1(g * spacing)
        weights = density[:fast] * np.exp((1 - g) * logs[:fast])
        rates = np.exp(logs[slow - 1 : fast])
        rates[0], weights[slow - 1] = 0.0, weights[:slow].sum()
        weights = weights[slow - 1 :]
        # Near g = 1 this term is all of k. Its error would oscillate in g, and spoil gradients.
        weights[0] *= longest ** (g - 1) / math.gamma(g) / (weights @ np.exp(-longest * rates))
        return ExponentialSum(weights, rates, float(tail))


def checked_exponentials(
    kernel: Kernel, shortest: float, longest: float, tolerance: float
) -> ExponentialSum:
    """A kernel's exponentials, refused if the core could not use them."""
    with blaming(f"The kernel {kernel!r}"):
        given = ExponentialSum(*kernel.exponentials(shortest, longest, tolerance))
        weights, rates = (np.array(p, ndmin=1).astype(float, casting="safe") for p in given[:2])
        instantaneous = float(given.instantaneous)
    if not (
        weights.ndim == 1
        and weights.size > 0
        and weights.shape == rates.shape
        and math.isfinite(weights.sum() + rates.sum() + instantaneous)
        and rates.min() >= 0
    ):
        raise PluginError(
            f"{kernel!r}.exponentials must give as many finite weights as rates, none negative."
        )
    return ExponentialSum(weights, rates, instantaneous)
