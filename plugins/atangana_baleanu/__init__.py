"""The Atangana-Baleanu derivative in the sense of Caputo."""

from dataclasses import dataclass, field

import fracframe as ff


@dataclass(frozen=True)
class AtanganaBaleanu(ff.Operator):
    """Mittag-Leffler memory."""

    name = "atangana-baleanu"
    aliases = ("ABC", "AB", "atangana-baleanu-caputo")
    order: float
    start: str = field(default="jump", metadata={"choices": ("jump", "continuous")})
    normalization: float | str = 1.0

    def form(self) -> ff.VolterraForm:
        kernel = ff.PowerKernel(self.order)
        return ff.VolterraForm.blend(kernel, self.order, self.normalization, self.start)


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [AtanganaBaleanu]
