"""The one equation that every operator is solved as."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from fracframe.calculus.kernels import Kernel, PowerKernel
from fracframe.calculus.mixture import Mixture, terms_of, terms_of_density
from fracframe.formulas.nodes import SWITCHING, TIME, Call, Node, names_in, walk
from fracframe.formulas.parser import parse
from fracframe.support.errors import InputError, shorten, unknown
from fracframe.support.validation import finite, positive

START_TIME = "t0"
_STARTS = ("continuous", "jump")


@dataclass(frozen=True)
class VolterraForm:
    """`y = y0 + instantaneous*F + scale*(kernel * F)`, with `F = weight(t) f(t, y)`.

    The convolution runs over `clock(t) - clock(t0)`. With `start="continuous"`, F(t0) is taken
    off the instantaneous term. `clock` and `weight` are formulas in `t` and the start time `t0`,
    in which `diff(x)` is the derivative of x with respect to t.
    """

    kernel: Kernel
    instantaneous: float = 0.0
    scale: float = 1.0
    clock: str = "t"
    weight: str = "1"
    start: str = "continuous"

    def __post_init__(self) -> None:
        if not isinstance(self.kernel, Kernel):
            raise InputError(f"kernel must be a fracframe.Kernel, not {shorten(self.kernel)}.")
        if finite(self.instantaneous, "instantaneous") < 0:
            raise InputError(f"instantaneous must be 0 or more, not {self.instantaneous:g}.")
        positive(self.scale, "scale")
        if self.start not in _STARTS:
            raise InputError(unknown("start", self.start, _STARTS))
        if self.kernel.order > 1 and self.instantaneous:
            raise InputError("A kernel of order above 1 cannot have an instantaneous term.")
        for what, formula in (("clock", self.clock), ("weight", self.weight)):
            if not isinstance(formula, str):
                raise InputError(f"The {what} must be a formula in t, not {shorten(formula)}.")
            time_formula(formula)

    @classmethod
    def blend(
        cls, kernel: Kernel, order: float, normalization: float | str, start: str
    ) -> VolterraForm:
        """`(1 - order)/M` of F now and `order/M` of its past, as non-singular kernels give.

        M is `normalization`: a number, or "gamma" for `1 - order + order/Gamma(order)`.
        """
        if normalization == "gamma":
            size = 1 - order + order / math.gamma(order)
        elif isinstance(normalization, str):
            raise InputError(f'normalization must be a number or "gamma", not {normalization!r}.')
        else:
            size = positive(normalization, "normalization")
        return cls(kernel, instantaneous=(1 - order) / size, scale=order / size, start=start)

    @classmethod
    def mixture(cls, orders: Sequence[float], weights: Sequence[float] | str) -> VolterraForm:
        """A weighted sum of Caputo derivatives, of orders from 0 to 1.

        If `weights` is a formula in q, it is their density from `orders[0]` to `orders[1]`.
        """
        terms = (
            terms_of_density(orders, weights)
            if isinstance(weights, str)
            else terms_of(orders, weights)
        )
        if len(terms) > 1:
            return cls(Mixture(tuple(terms), tuple(terms.values())))
        ((order, weight),) = terms.items()
        return cls(PowerKernel(order), scale=1 / weight)


@lru_cache(maxsize=256)
def time_formula(text: str) -> Node:
    """The tree of a clock or a weight."""
    formula = parse(text, (TIME, START_TIME), derivatives=True)
    for node in walk(parse(re.sub(r"\bdiff\b", "", text), (TIME, START_TIME))):
        if isinstance(node, Call) and node.op in SWITCHING and TIME in names_in(node):
            raise InputError(
                f"An operator's clock and weight must be smooth, and {shorten(text)} switches in "
                "time. Put the switch into the model's rates."
            )
    return formula
