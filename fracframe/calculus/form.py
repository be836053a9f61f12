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

    `clock` and `weight` are smooth formulas in `t` and the start time `t0`, in which `diff(x)` is
    the derivative of x with respect to t.

    Args:
        kernel: The memory kernel.
        instantaneous: The factor of F that acts at once, which is 0 or more.
        scale: The positive factor of the convolution.
        clock: An increasing formula. The convolution runs over `clock(t) - clock(t0)`.
        weight: The formula that multiplies f.
        start: With "continuous", F(t0) is taken off the instantaneous term. With "jump" it is not,
            and the solution leaves y0 at once.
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

        Args:
            kernel: The memory kernel.
            order: The share that goes through the memory, above 0 and at most 1.
            normalization: M, as a number, or "gamma" for `1 - order + order/Gamma(order)`.
            start: "continuous" or "jump".

        Returns:
            The form.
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
        """A weighted sum or integral of Caputo derivatives.

        Args:
            orders: The orders, from 0 to 1. For an integral, they are its two ends.
            weights: A positive number for each order, or a formula in q that is their density.

        Returns:
            The form.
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
