"""The fractal-fractional derivative, with a power, exponential or Mittag-Leffler kernel."""

import math
from dataclasses import dataclass, field, replace

import fracframe as ff

KERNELS = ("power", "exponential", "mittag-leffler")


@dataclass(frozen=True)
class FractalFractional(ff.Operator):
    """Memory of d t^(d-1) f, where d is dimension (by default the order)."""

    name = "fractal-fractional"
    aliases = ("FF", "FFP", "FFE", "FFM")
    order: float
    dimension: float | None = None
    kernel: str = field(default="power", metadata={"choices": KERNELS})
    normalization: float | str = 1.0

    def form(self) -> ff.VolterraForm:
        d = self.order if self.dimension is None else self.dimension
        if not isinstance(d, int | float) or not 0 < d < math.inf:
            raise ff.InputError(f"dimension must be a number above 0, not {d!r}.")
        weight = "1" if d == 1 else f"{d} * (t - t0)**({d - 1})"
        if self.kernel not in KERNELS:
            raise ff.InputError(
                f"Unknown kernel {self.kernel!r}. Choose from: {', '.join(KERNELS)}."
            )
        if self.kernel != "power":
            kernel = ff.PowerKernel(1.0 if self.kernel == "exponential" else self.order)
            form = ff.VolterraForm.blend(kernel, self.order, self.normalization, "jump")
            return replace(form, weight=weight)
        if self.normalization != 1:
            raise ff.InputError("The power kernel has no normalization. Leave it out.")
        if self.order + d <= 1:
            raise ff.InputError(
                f"fractal-fractional needs order + dimension above 1, or the solution does not "
                f"start from its initial value. They are {self.order} and {d!r}; raise one."
            )
        return ff.VolterraForm(kernel=ff.PowerKernel(self.order), weight=weight)


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [FractalFractional]
