"""The fractal-fractional derivative with a power-law kernel."""

import math
from dataclasses import dataclass

import fracframe as ff


@dataclass(frozen=True)
class FractalFractional(ff.Operator):
    """Power-law memory of d t^(d-1) f, where d is dimension (by default the order)."""

    name = "fractal-fractional"
    order: float
    dimension: float | None = None

    def form(self) -> ff.VolterraForm:
        d = self.order if self.dimension is None else self.dimension
        if not isinstance(d, int | float) or not 1 < self.order + d < math.inf:
            raise ff.InputError(
                f"fractal-fractional needs order + dimension above 1, or the solution does not "
                f"start from its initial value. They are {self.order} and {d!r}; raise one."
            )
        weight = "1" if d == 1 else f"{d} * (t - t0)**({d - 1})"
        return ff.VolterraForm(kernel=ff.PowerKernel(self.order), weight=weight)


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [FractalFractional]
