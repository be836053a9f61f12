"""The conformable derivative in the sense of Liouville and Caputo."""

from dataclasses import dataclass

import fracframe as ff


@dataclass(frozen=True)
class ConformableCaputo(ff.Operator):
    """Caputo on the clock t^p/p, where p is conformable_order (by default the order)."""

    name = "conformable-caputo"
    order: float
    conformable_order: float | None = None

    def form(self) -> ff.VolterraForm:
        p = self.order if self.conformable_order is None else self.conformable_order
        if not isinstance(p, int | float) or not 0 < p <= 1:
            raise ff.InputError(f"conformable_order must be above 0 and at most 1, not {p!r}.")
        clock = "t" if p == 1 else f"(t - t0)**{p} / {p}"
        return ff.VolterraForm(kernel=ff.PowerKernel(self.order), clock=clock)


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [ConformableCaputo]
