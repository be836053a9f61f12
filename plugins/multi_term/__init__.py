"""A sum of Caputo derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

import fracframe as ff


@dataclass(frozen=True)
class MultiTerm(ff.Operator):
    """A sum of Caputo derivatives of these orders, each times its coefficient (by default 1)."""

    name = "multi-term"
    orders: Sequence[float] = field(
        hash=False, metadata={"example": [0.9, 0.5], "from_order": lambda order: [order]}
    )
    coefficients: Sequence[float] | None = field(default=None, hash=False)

    def form(self) -> ff.VolterraForm:
        if isinstance(self.coefficients, str):
            raise ff.InputError("coefficients must be a list of numbers, one for each order.")
        ones = [1.0] * np.array(self.orders, dtype=object).size
        given = ones if self.coefficients is None else self.coefficients
        return ff.VolterraForm.mixture(self.orders, given)


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [MultiTerm]
