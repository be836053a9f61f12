"""The ordinary derivative."""

from dataclasses import dataclass

import fracframe as ff


@dataclass(frozen=True)
class Classical(ff.Operator):
    """The ordinary derivative d/dt."""

    name = "classical"
    aliases = ("ordinary", "ODE", "integer", "d/dt")

    def form(self) -> ff.VolterraForm:
        return ff.VolterraForm(kernel=ff.PowerKernel(1.0))


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [Classical]
