"""The Atangana-Baleanu derivative in the sense of Caputo."""

from dataclasses import dataclass

import fracframe as ff


@dataclass(frozen=True)
class AtanganaBaleanu(ff.Operator):
    """Mittag-Leffler memory."""

    name = "atangana-baleanu"
    order: float
    start: str = "jump"
    normalization: float | str = 1.0

    def form(self) -> ff.VolterraForm:
        kernel = ff.PowerKernel(self.order)
        return ff.VolterraForm.blend(kernel, self.order, self.normalization, self.start)


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [AtanganaBaleanu]
