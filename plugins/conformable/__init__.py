"""The conformable derivative."""

from dataclasses import dataclass

import fracframe as ff


@dataclass(frozen=True)
class Conformable(ff.Operator):
    """d/dt on the clock t^order/order; it has no memory."""

    name = "conformable"
    order: float

    def form(self) -> ff.VolterraForm:
        clock = "t" if self.order == 1 else f"(t - t0)**{self.order} / {self.order}"
        return ff.VolterraForm(kernel=ff.PowerKernel(1.0), clock=clock)


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [Conformable]
