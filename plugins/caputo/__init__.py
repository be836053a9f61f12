"""The Caputo derivative."""

from dataclasses import dataclass

import fracframe as ff


@dataclass(frozen=True)
class Caputo(ff.Operator):
    """Power-law memory. An order between 1 and 2 needs an initial slope."""

    name = "caputo"
    aliases = ("C", "LC", "liouville-caputo")
    max_order = 2.0
    order: float

    def form(self) -> ff.VolterraForm:
        return ff.VolterraForm(kernel=ff.PowerKernel(self.order))


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [Caputo]
