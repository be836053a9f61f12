"""An integral of Caputo derivatives over their order."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import fracframe as ff


@dataclass(frozen=True)
class DistributedOrder(ff.Operator):
    """Caputo derivatives of every order q between two orders, weighted by a density in q."""

    name = "distributed-order"
    orders: Sequence[float] = field(
        hash=False, metadata={"example": [0.5, 0.9], "from_order": lambda order: [order]}
    )
    density: str | float = "1"

    def form(self) -> ff.VolterraForm:
        if not isinstance(self.density, str | int | float):
            raise ff.InputError('density must be a formula in the order q, such as "2*q".')
        if self.density == "1" and isinstance(self.orders, list) and len(self.orders) == 1:
            return ff.VolterraForm.mixture(self.orders, [1.0])  # which has all the weight
        return ff.VolterraForm.mixture(self.orders, str(self.density))


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [DistributedOrder]
