"""The Caputo-Fabrizio derivative."""

from dataclasses import dataclass, field

import fracframe as ff


@dataclass(frozen=True)
class CaputoFabrizio(ff.Operator):
    """Exponential memory."""

    name = "caputo-fabrizio"
    aliases = ("CF", "CFC")
    order: float
    start: str = field(default="continuous", metadata={"choices": ("continuous", "jump")})
    normalization: float | str = 1.0

    def form(self) -> ff.VolterraForm:
        kernel = ff.PowerKernel(1.0)
        return ff.VolterraForm.blend(kernel, self.order, self.normalization, self.start)


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [CaputoFabrizio]
