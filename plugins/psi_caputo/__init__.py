"""The Caputo derivative with respect to another function."""

from dataclasses import dataclass

import fracframe as ff


@dataclass(frozen=True)
class PsiCaputo(ff.Operator):
    """Caputo on the clock psi(t): "log(1 + t)" is Hadamard's, "t**r/r" Katugampola's."""

    name = "psi-caputo"
    order: float
    psi: str = "t"

    def form(self) -> ff.VolterraForm:
        return ff.VolterraForm(kernel=ff.PowerKernel(self.order), clock=self.psi)


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [PsiCaputo]
