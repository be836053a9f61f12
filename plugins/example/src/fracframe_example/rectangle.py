"""A method, written for clarity: its cost grows with the square of its steps."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import fracframe as ff


@dataclass(frozen=True)
class PlainRectangle(ff.Method):
    """The explicit product rectangle rule, as a plain sum."""

    name = "plain-rectangle"
    step: float

    @classmethod
    def accepts(cls, form: ff.VolterraForm) -> bool:
        power = isinstance(form.kernel, ff.PowerKernel) and form.kernel.order <= 1
        return power and not form.instantaneous and form.weight == "1"

    def solve(self, problem: ff.Problem) -> tuple[ArrayLike, ArrayLike]:
        steps = math.ceil((problem.t_end - problem.t_start) / self.step)
        t = np.linspace(problem.t_start, problem.t_end, steps + 1)
        clock, order = problem.clock(t), problem.form.kernel.order
        scale = problem.form.scale * problem.weight(t[0]) / math.gamma(order + 1)
        y, rates = np.tile(problem.y0, (steps + 1, 1)), np.zeros((steps, len(problem.y0)))
        for n in range(steps):
            rates[n] = problem.rhs(t[n], y[n])
            y[n + 1] -= scale * np.diff((clock[n + 1] - clock[: n + 2]) ** order) @ rates[: n + 1]
        return t, y.T


@ff.hookimpl
def fracframe_methods() -> list[type[ff.Method]]:
    return [PlainRectangle]
