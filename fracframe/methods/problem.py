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

    Attributes:
        y0: The initial values.
        t_start: Where the run starts.
        t_end: Where it ends.
    """

    y0: Floats
    t_start: float
    t_end: float

    def __init__(self, setup: Setup) -> None:
        self.y0, self.t_start, self.t_end = setup.y0.copy(), setup.t_start, setup.t_end
        self._setup = setup

    @property
    def form(self) -> VolterraForm:
        """The operator's integral equation."""
        if len(self._setup.groups) > 1:
            raise InputError("This method needs a single order. Use radau for one for each state.")
        return self._setup.groups[0].form

    def rhs(self, t: float, y: ArrayLike) -> Floats:
        """Evaluate f(t, y).

        Args:
            t: The time.
            y: A value for each state.

        Returns:
            A rate for each state.
        """
        return self._setup.rhs(t, y)

    def jacobian(self, t: float, y: ArrayLike) -> Floats:
        """Evaluate the Jacobian of f.

        Args:
            t: The time.
            y: A value for each state.

        Returns:
            The matrix that has df_i/dy_j in row i and column j.
        """
        return self._setup.jacobian(t, y)

    def clock(self, t: ArrayLike) -> Floats:
        """Read the operator's clock, which is 0 at `t_start`.

        Args:
            t: Times of the run.

        Returns:
            The clock at each.
        """
        return self._setup.clock(t)

    def weight(self, t: ArrayLike) -> Floats:
        """Evaluate the operator's factor of f.

        Args:
            t: Times of the run.

        Returns:
            The factor at each.
        """
        return self._setup.timing.native.weight(np.subtract(t, self.t_start))


def setup_of(problem: Problem) -> Setup:
    return problem._setup
