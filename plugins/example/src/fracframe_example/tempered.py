"""An operator with a kernel that the core does not know."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

import fracframe as ff


@dataclass(frozen=True)
class TemperedKernel(ff.Kernel):
    """u**(order - 1) * exp(-tempering*u) / Gamma(order)."""

    order: float
    tempering: float

    def __call__(self, u: ArrayLike) -> NDArray[np.float64]:
        lags = np.asarray(u, dtype=float)
        return np.asarray(ff.PowerKernel(self.order)(lags) * np.exp(-self.tempering * lags))

    def exponentials(self, shortest: float, longest: float, tolerance: float) -> ff.ExponentialSum:
        power = ff.PowerKernel(self.order).exponentials(shortest, longest, tolerance)
        return power._replace(rates=power.rates + self.tempering)


@dataclass(frozen=True)
class Tempered(ff.Operator):
    """Power-law memory that fades at the rate tempering."""

    name = "tempered"
    order: float
    tempering: float = 0.01

    def form(self) -> ff.VolterraForm:
        if not 0 <= self.tempering < math.inf:
            raise ff.InputError(f"tempering must be 0 or more, not {self.tempering}.")
        return ff.VolterraForm(kernel=TemperedKernel(self.order, self.tempering))


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [Tempered]
