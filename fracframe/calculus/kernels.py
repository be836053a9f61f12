"""Memory kernels, and the sums of exponentials that stand for them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracframe import _core
from fracframe.support.errors import InputError, PluginError, blaming
from fracframe.support.validation import Floats, finite

HIGHEST_ORDER = 2.0  # which is not itself reached


class ExponentialSum(NamedTuple):
    """`sum(weights * exp(-rates * u))`, plus a spike at u = 0 of area `instantaneous`.

    Attributes:
        weights: The factor of each exponential.
        rates: The rate at which each fades, which is 0 or more.
        instantaneous: The area of the spike.
    """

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
        """Write k as a sum of exponentials, which is all that the solvers use.

        A kernel of order above 1 gives the sum for its derivative.

        Args:
            shortest: The least u at which the sum must hold. Terms that have died out by then may
                be replaced by their area, as `instantaneous`.
            longest: The largest such u.
            tolerance: The relative error that is allowed between the two.

        Returns:
            The sum.
        """


@dataclass(frozen=True)
class PowerKernel(Kernel):
    """The power law `u**(order - 1) / Gamma(order)`.

    Args:
        order: Above 0 and below 2. At 1 the kernel is constant, and nothing fades.
    """

    order: float

    def __post_init__(self) -> None:
        if not 0 < finite(self.order, "order") < HIGHEST_ORDER:
            raise InputError(f"order must be above 0 and below 2, not {self.order:g}.")

    def __call__(self, u: ArrayLike) -> Floats:
        return np.asarray(np.asarray(u, dtype=float) ** (self.order - 1) / math.gamma(self.order))

    def exponentials(self, shortest: float, longest: float, tolerance: float) -> ExponentialSum:
        """Write k as exponentials, by the trapezoid rule in the logarithm of the rate.

        The source's ext/memory.pxi derives it.

        Args:
            shortest: The least u at which the sum must hold.
            longest: The largest such u.
            tolerance: The relative error that is allowed between the two.

        Returns:
            The sum.
        """
        return ExponentialSum(*_core.power_exponentials(self.order, shortest, longest, tolerance))


def checked_exponentials(
    kernel: Kernel, shortest: float, longest: float, tolerance: float
) -> ExponentialSum:
    """A kernel's exponentials by rising rate, refused if the core could not use them."""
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
    rising = rates.argsort(kind="stable")
    return ExponentialSum(weights[rising], rates[rising], instantaneous)
