"""The global derivative: a rate of change with respect to a function g(t)."""

from dataclasses import dataclass, field, replace

import fracframe as ff


@dataclass(frozen=True)
class Global(ff.Operator):
    """Exponential, power or Mittag-Leffler memory of g'(t) f."""

    name = "global"
    order: float
    g: str = "t"
    kernel: str = field(
        default="exponential", metadata={"choices": ("exponential", "power", "mittag-leffler")}
    )
    start: str | None = field(default=None, metadata={"choices": ("continuous", "jump")})
    normalization: float | str = 1.0

    def form(self) -> ff.VolterraForm:
        if self.kernel == "power":
            if self.normalization != 1:
                raise ff.InputError("The power kernel has no normalization. Leave it out.")
            form = ff.VolterraForm(ff.PowerKernel(self.order), start=self.start or "continuous")
        elif self.kernel in ("exponential", "mittag-leffler"):
            power, start = (
                (1.0, "continuous") if self.kernel == "exponential" else (self.order, "jump")
            )
            form = ff.VolterraForm.blend(
                ff.PowerKernel(power), self.order, self.normalization, self.start or start
            )
        else:
            raise ff.InputError(
                f"Unknown kernel {self.kernel!r}. Choose from: exponential, power, mittag-leffler."
            )
        return form if self.g == "t" else replace(form, weight=f"diff({self.g})")


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [Global]
