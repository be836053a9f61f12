"""What a plugin's method is given."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fracframe.calculus.form import VolterraForm
from fracframe.methods.setup import Setup
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats


class Problem:
    """`y = y0 + a*F + b*(kernel * F)`, with `F = weight(t)*rhs(t, y)` and the rest as in `form`.

    The convolution runs over `clock(t)`. The runner makes a problem; plugins only read it.
    """

    y0: Floats
    t_start: float
    t_end: float

    def __init__(self, setup: Setup) -> None:
        self.y0, self.t_start, self.t_end = setup.y0.copy(), setup.t_start, setup.t_end
        self._setup = setup

    @property
    def form(self) -> VolterraForm:
        if len(self._setup.groups) > 1:
            raise InputError("This method needs a single order. Use radau for one for each state.")
        return self._setup.groups[0].form

    def rhs(self, t: float, y: ArrayLike) -> Floats:
        """f(t, y)."""
        return self._setup.rhs(t, y)

    def jacobian(self, t: float, y: ArrayLike) -> Floats:
        """The matrix of df_i/dy_j."""
        return self._setup.jacobian(t, y)

    def clock(self, t: ArrayLike) -> Floats:
        """The clock at these times. It is 0 at `t_start`."""
        return self._setup.clock(t)

    def weight(self, t: ArrayLike) -> Floats:
        """The factor of f at these times."""
        return self._setup.timing.native.weight(np.subtract(t, self.t_start))


def setup_of(problem: Problem) -> Setup:
    return problem._setup
